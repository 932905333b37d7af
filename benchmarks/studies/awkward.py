"""Awkward series through each default fit: no foreign exception, no hang, no unexplained NaN."""

import time
import warnings

import numpy as np
import pandas as pd
from numba.core import event

import ctarmodels as ct
from benchmarks.studies.common import study

KINDS = ("short", "unit root", "white noise", "heavy tails", "few levels", "huge gap", "outlier")
MODELS = {
    "CAR(1)": ct.CAR,
    "CAR(2)": lambda y: ct.CAR(y, order=2),
    "CTAR(1)": ct.CTAR,
    "CTAR(2)": lambda y: ct.CTAR(y, order=2),
    "ThresholdDiffusion": ct.ThresholdDiffusion,
}


def awkward_series(kind, rng):
    count = int(rng.integers(4, 70) if kind == "short" else rng.integers(60, 300))
    memory = {"unit root": rng.choice([0.999, 1.0, 1.01]), "white noise": 0.0}.get(
        kind, rng.uniform(0.3, 0.95)
    )
    values = rng.standard_t(1.5, count) if kind == "heavy tails" else rng.standard_normal(count)
    for row in range(1, count):
        values[row] += memory * values[row - 1]
    gaps = rng.exponential(1, count) if rng.random() < 0.5 else np.ones(count)
    if kind == "few levels":
        values = np.round(values / values.std() * rng.uniform(0.5, 2))
    if kind == "huge gap":
        gaps[rng.integers(1, count)] = 10 ** rng.uniform(3, 8)
    if kind == "outlier":
        values[rng.integers(count)] += 10 ** rng.uniform(1, 6)
    return pd.Series(values, np.cumsum(gaps))


def outcome(model, y):
    """What became of one fit and its summary: "clean", "warned", "refused" or a fault."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = model(y).fit()
            fit.summary().as_text()
        except Exception as error:
            frame = error.__traceback__
            while frame.tb_next:
                frame = frame.tb_next
            ours = frame.tb_frame.f_globals["__name__"].startswith("ctarmodels")
            return (
                "refused"
                if ours and type(error) in (ValueError, ct.exceptions.EstimationError)
                else repr(error)
            )
    foreign = [w for w in caught if not issubclass(w.category, ct.exceptions.CTARModelsWarning)]
    if foreign:
        return repr(foreign[0].message)
    explained = any("standard error" in note for note in fit.notes)
    errors = fit.bse.drop(fit.thresholds.index)
    if not np.isfinite([*fit.params, fit.llf_obs.sum(skipna=False)]).all() or (
        errors.isna().any() and not explained
    ):
        return "unexplained NaN"
    return "warned" if caught else "clean"


@study("robustness")
def awkward_fits(settings):
    def run(rng):
        y, found = awkward_series(rng.choice(KINDS), rng), []
        for name, model in MODELS.items():
            start = time.process_time()
            with event.install_listener("numba:compiler_lock", timer := event.TimingListener()):
                result = outcome(model, y)
            spent = time.process_time() - start - (timer.duration if timer.done else 0.0)
            found.append((name, result, max(spent, 0.0), len(y) // 100))
        return found

    runs = settings.repeat(run, 200, "awkward")
    columns = ["model", "outcome", "time", "size"]
    frame = pd.DataFrame([row for found in runs for row in found], columns=columns)
    rows = []
    for name, own in frame.groupby("model", sort=False):
        counts = {
            word.capitalize(): (own.outcome == word).sum()
            for word in ("clean", "warned", "refused")
        }
        faults = len(own) - sum(counts.values())
        row = {"Model": name, **counts, "Faults": faults, "Longest, s": round(own.time.max(), 1)}
        fitted = own[own.outcome != "refused"]
        ratios = fitted.time / fitted.groupby("size").time.transform("median")
        row |= {"Times the median": round(ratios.max()), "Over 20 times": (ratios > 20).sum()}
        rows.append(row | {"Met": faults == 0 and ratios.max() <= 20})
    return pd.DataFrame(rows)
