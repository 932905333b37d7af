"""Tests of linearity where the delay is searched."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import random_times, study
from tests.forms import TWO

GAP = 0.5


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
