"""Each form of threshold model, fitted to Euler paths of 250 steps a gap from known parameters."""

from itertools import product

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import covers, random_times, study
from tests.forms import DESIGNS, TWO, paths

GAP = 0.5

#: The designs whose fits are quick have longer series, and more of them.
QUICK = ("Outside", "Tied", "Kink", "Powers, one")


def draw(settings, name, regular):
    """The series of one design, and their outside variables."""
    count, runs = (3000, 200) if name.startswith(QUICK) else (1500, 100)
    rng = np.random.default_rng([settings.seed, list(DESIGNS).index(name), regular])
    times = np.arange(count) * GAP if regular else random_times(count, GAP, rng)
    return paths(DESIGNS[name], times, runs, rng)


def truth_of(name):
    return pd.Series(DESIGNS[name].truth).drop("delay", errors="ignore")


def largest_bias(estimates, truth):
    """The cells for the largest bias over 2.5 Monte Carlo errors, and whether it is small."""
    # A true value of zero is a band's centre, whose scale is the half-width of one.
    errors = (estimates - truth) / truth.where(truth != 0, 1.0)
    clear = errors.mean()[errors.mean().abs() > 2.5 * errors.sem()]
    if not len(clear):
        return {"Largest clear bias": "none", "Its median": ""}, True
    name = clear.abs().idxmax()
    cells = {
        "Largest clear bias": f"{name} {clear[name]:.1%}",
        "Its median": f"{errors[name].median():.1%}",
    }
    return cells, abs(clear[name]) < 0.05


def recovery(settings, name, regular):
    design, truth = DESIGNS[name], truth_of(name)
    values, outside = draw(settings, name, regular)

    def run(pair, _):
        fit = design.fit(*pair)
        covered = covers(fit.conf_int().loc[truth.index], truth)
        return fit.params[truth.index], covered, fit.delay == design.truth.get("delay", 0)

    found = settings.each(run, [(values[k], outside[k]) for k in values], f"{name} {regular}")
    estimates, covered, delays = map(pd.DataFrame, zip(*found, strict=True))
    (bias, small), coverage = largest_bias(estimates, truth), covered.mean()
    delay = delays.mean().item()
    row = {
        "Design": name,
        "Times": "regular" if regular else "random",
        "n": len(values),
        "Runs": len(estimates),
        **bias,
        "Mean coverage": round(coverage.mean(), 3),
        "Least": f"{coverage.idxmin()} {coverage.min():.3f}",
        "Most": f"{coverage.idxmax()} {coverage.max():.3f}",
        "True delay": f"{delay:.0%}" if "delay" in design.truth else "",
    }
    met = small and coverage.between(0.92, 0.98).all() and delay >= 0.9
    return row | {"Met": met}


@study("forms")
def form_recovery(settings):
    cases = product(DESIGNS, (True, False))
    return pd.DataFrame([recovery(settings, *case) for case in cases])


@study("forms")
def delay_tests(settings):
    """The size of each test when four delays are searched on a linear process."""
    linear, rows = ct.CARProcess([TWO["a1[0]"]], 1.0), []
    for regular in (True, False):

        def run(rng, regular=regular):
            times = np.arange(400) * GAP if regular else random_times(400, GAP, rng)
            options = {"threshold_variable": "change", "delay": [0.5, 1, 2, 4], "trim": 0.15}
            fit = ct.CTAR(linear.simulate(times, rng), **options).fit()
            ratio = fit.test_linearity(reps=1, rng=rng, progress=False)
            quick = [fit.test_linearity(name, rng=rng).pvalue for name in ("sup_lm", "f")]
            return ratio.statistic, ratio.simulated[0], *quick, fit.test_normality("ks").pvalue

        observed, simulated, *others = np.array(settings.repeat(run, 200, f"delays {regular}")).T
        sizes = [
            np.mean(observed > np.quantile(simulated, 0.95)),
            *np.mean(np.less_equal(others, 0.05), 1),
        ]
        row = dict(zip(("sup_lr", "sup_lm", "f", "ks"), np.round(sizes, 3), strict=True))
        rows.append({"Times": "regular" if regular else "random", **row, "Met": max(sizes) <= 0.08})
    return pd.DataFrame(rows)
