"""Record what every method gives under every option, to compare across a change of structure.

Run ``python -m benchmarks.snapshot FILE`` before the change, which writes the file, and again
after it, which lists the answers that differ.
"""

import argparse
import pickle
import zlib
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.studies.common import quietly
from tests.laws.cases import AHEAD, KINDS, LAGGED, draw_case, with_data

METHODS = {
    "CAR": ["mle", "girsanov", "yule_walker", "yule_walker_derivative", "arma"],
    "CTAR": ["mle", "gaussian", "girsanov", "piecewise", "tong_yeung", "hyndman", "min_mse"],
    "band": ["mle", "gaussian"],
    "diffusion": ["qmle", "weighted", "mle", "gaussian", "euler"],
}
#: These take seconds, so they are tried only where they have something of their own to do.
SLOW, THEIR_OPTIONS = ("tong_yeung", "hyndman", "min_mse"), {"order", "boundary", "regressor"}
DRAWN = 40


def cases():
    """Each option alone under each method, and drawn combinations under the default method."""
    for model, kinds in KINDS.items():
        alone = {str(x): x for x in [{}, *(x for choices in kinds.values() for x in choices)]}
        for label, options in alone.items():
            case = with_data(model, options, np.random.default_rng(zlib.crc32(label.encode())))
            if not options:
                case = type(case)(model, {}, case.data.reset_index(drop=True), case.later)
            for method in METHODS[model]:
                if method not in SLOW or set(options) <= THEIR_OPTIONS:
                    yield case, method
    for model, options in LAGGED:
        yield (
            with_data(model, options, np.random.default_rng(zlib.crc32(str(options).encode()))),
            None,
        )
    for number in range(DRAWN):
        case = draw_case(np.random.default_rng([25, number]))
        if case.regimes < 3:
            yield case, None


def questions(case, fit):
    own = fit.get_group("b") if case.panel else fit
    future = case.future("b" if case.panel else None)
    ahead = {"steps": AHEAD, "repetitions": 200} | {k: x.to_numpy() for k, x in future.items()}
    times = own.resid.index
    return {
        "params": lambda: fit.params,
        "intervals": lambda: fit.summary_frame().select_dtypes("number"),
        "llf": lambda: fit.llf,
        "terms": lambda: fit.llf_obs,
        "fitted": lambda: fit.fittedvalues,
        "residuals": lambda: fit.standardized_resid,
        "states": lambda: fit.states,
        "forecast": lambda: own.get_forecast(**ahead).summary_frame(),
        "paths": lambda: own.simulate(**ahead | {"repetitions": 2}, rng=0),
        "one step": lambda: own.get_prediction(start=20, end=22).summary_frame(),
        "between": lambda: own.predict(times[20] + (times[21] - times[20]) / 2),
        "half-lives": lambda: own.half_lives().select_dtypes("number"),
        "sup_lm": lambda: fit.test_linearity("sup_lm", reps=9, rng=0).statistic,
        "summary": lambda: fit.summary().as_text(),
        "methodology": lambda: fit.methodology(),
        "discrete": lambda: own.discrete(),
        "process": lambda: repr(own.process),
    }


def answers(case, method):
    """An array or a text for each question; a refusal counts as an answer."""
    try:
        fit, found = case.build().fit(method), {}
    except ValueError:
        return {"fit": "refused"}
    for name, ask in questions(case, fit).items():
        try:
            answer = ask()
        except ValueError:
            answer = "refused"
        found[name] = answer if isinstance(answer, str) else np.asarray(answer, float)
    return found


def agree(old, new, tolerance):
    if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
        return type(old) is type(new) and old == new
    return old.shape == new.shape and np.allclose(old, new, tolerance, tolerance, equal_nan=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.snapshot", description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only each n-th fit")
    parser.add_argument("--tolerance", type=float, default=1e-9)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    chosen = list(cases())[:: arguments.every]
    found = Parallel(arguments.jobs)(delayed(quietly)(answers, *pair) for pair in chosen)
    found = dict(zip(map(str, chosen), found, strict=True))
    fits = sum("params" in x for x in found.values())
    if not arguments.file.exists():
        arguments.file.write_bytes(pickle.dumps(found))
        print(f"Recorded {fits} fits and {len(found) - fits} refusals.")
        return
    before, differing = pickle.loads(arguments.file.read_bytes()), 0
    for label, new in found.items():
        old = before.get(label, {})
        names = [k for k in old | new if not agree(old.get(k), new.get(k), arguments.tolerance)]
        differing += bool(names)
        if names:
            print(label, "differs in", ", ".join(names))
    print(f"{differing} of {fits} fits and {len(found) - fits} refusals differ.")
    raise SystemExit(bool(differing))


if __name__ == "__main__":
    main()
