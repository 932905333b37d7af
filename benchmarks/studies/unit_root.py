"""The size of test_unit_root and compare_lr_test at the 5% level, and the power of the first."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import adfuller

import ctarmodels as ct
from benchmarks.studies.common import random_times, study
from ctarmodels.inference.hypotheses.unit_root import unit_root

COUNT = 250


def rejects(model, reps, rng):
    """The decision of ``model.fit().test_unit_root(reps=reps)``, which does not need the fit."""
    return unit_root(model._problem, None, None, reps, rng).pvalue <= 0.05


def adf_rejects(y, lags=None):
    """By default with the lags that ``adfuller`` chooses."""
    return adfuller(np.asarray(y), lags, autolag="AIC" if lags is None else None)[1] <= 0.05


def normal(rng, count=COUNT):
    return rng.standard_normal(count).cumsum()


def garch_t(rng):
    """t(5) shocks under GARCH (0.03, 0.10, 0.87)."""
    shocks, variance = rng.standard_t(5, COUNT + 200) * np.sqrt(0.6), 1.0
    for t in range(len(shocks)):
        shocks[t] *= np.sqrt(variance)
        variance = 0.03 + 0.10 * shocks[t] ** 2 + 0.87 * variance
    return shocks[200:].cumsum()


def falling_volatility(rng):
    return (rng.standard_normal(COUNT) * np.where(np.arange(COUNT) < COUNT / 5, 4, 1)).cumsum()


def switching_volatility(rng):
    process = ct.CTARProcess([0.0, 0.0], 0, [1, 2], 0)
    return process.simulate(COUNT, rng, initial=0.0)


def irregular(rng):
    times = random_times(COUNT, 1.0, rng)
    steps = rng.standard_normal(COUNT) * np.sqrt(np.diff(times, prepend=0))
    return pd.Series(steps.cumsum(), times)


def integrated(rng):
    """The integral of an Ornstein-Uhlenbeck process, at irregular times."""
    process = ct.CARProcess([0.7, 0.0], 1)
    return process.simulate(random_times(COUNT, 1.0, rng), rng, initial=[0.0, 0.0])


def noisy(rng):
    return normal(rng) + rng.standard_normal(COUNT)


def averaged(rng):
    """The means of a walk over adjacent periods, each of 20 steps."""
    return normal(rng, 20 * COUNT).reshape(COUNT, 20).mean(axis=1)


@study("tests")
def unit_root_size(settings):
    """With 19 walks a test at 5% has the size that it has with more."""
    models = {
        "CAR": ct.CAR,
        "CTAR": ct.CTAR,
        "band": ct.CTAR.band,
        "CTAR, 3 delays": partial(ct.CTAR, threshold_variable="change", delay=[1, 2, 3]),
        "CAR(2)": partial(ct.CAR, order=2),
        "CAR with noise": partial(ct.CAR, measurement_error=True),
        "CAR of averages": partial(ct.CAR, average=True),
    }
    targets = [
        *((name, normal, "normal") for name in list(models)[:4]),
        *((name, garch_t, "GARCH-t") for name in list(models)[:4]),
        *((name, irregular, "irregular times") for name in ("CAR", "band")),
        ("band", falling_volatility, "sigma falls from 4 to 1"),
        ("CAR(2)", integrated, "integrated OU, irregular times"),
        ("CAR with noise", noisy, "noise as large as a step"),
        ("CAR of averages", averaged, "normal, averaged"),
    ]
    others = [
        ("band", lambda rng: normal(rng) + 0.2 * np.arange(COUNT), "drift of 0.2"),
        ("CTAR", switching_volatility, "sigma doubles above 0"),
    ]
    rows = []
    for case in targets + others:
        name, walk, label = case

        def run(rng, model=models[name], walk=walk):
            y = walk(rng)
            return rejects(model(y), 19, rng), adf_rejects(y, 0 if model is ct.CAR else None)

        outcomes = settings.repeat(run, 2000, f"unit root {name} {label}")
        share, adf = np.mean(outcomes, axis=0)
        row = {"Model": name, "Walk": label, "Runs": len(outcomes), "Rejected": share, "ADF": adf}
        rows.append(row | {"Met": bool(0.03 <= share <= 0.07) if case in targets else np.nan})
    return pd.DataFrame(rows)


@study("tests")
def unit_root_power(settings):
    """Bands with a unit sigma. ADF has a constant, and either no lags or those that AIC chooses."""
    rows = []
    for target, half_width, rate in [
        ("edge", 3, 0.1),
        ("edge", 5, 0.3),
        ("edge", 8, 1.0),
        ("centre", 5, 0.05),
        ("centre", 10, 0.3),
    ]:
        pull = rate * half_width * (target == "edge")
        process = ct.CTARProcess([rate, 0, rate], [-pull, 0, pull], 1, [-half_width, half_width])

        def run(rng, process=process, target=target):
            y = process.simulate(COUNT, rng)
            return rejects(ct.CTAR.band(y, target=target), 99, rng), *map(
                partial(adf_rejects, y), (0, None)
            )

        outcomes = settings.repeat(run, 400, f"band power {target} {half_width}")
        share, plain, adf = np.mean(outcomes, axis=0)
        row = {"Return to": target, "Half-width": half_width, "Rate": rate, "Runs": len(outcomes)}
        shares = {"Rejected": share, "ADF, no lags": plain, "ADF": adf}
        rows.append(row | shares | {"Met": bool(share > max(plain, adf))})
    return pd.DataFrame(rows)


@study("tests")
def likelihood_ratio_size(settings):
    """Runs that the test refuses, as for a fit that is not stationary, are counted apart."""
    equal_rates = ct.CTARProcess([0.5, 0.5], [-0.3, 0.3], [0.7, 1.4], 0)
    linear = ct.CARProcess([0.5], 1)

    def regressor(rng):
        y = linear.simulate(random_times(COUNT, 1.0, rng), rng)
        return ct.CAR(y, rng.standard_normal((COUNT, 2))).fit(), ct.CAR(y).fit()

    def known_threshold(rng):
        y = linear.simulate(COUNT, rng)
        return ct.CTAR(y, thresholds=0).fit(), ct.CTAR(y, k_regimes=1).fit()

    def searched_threshold(rng):
        model = ct.CTAR(equal_rates.simulate(np.arange(500) * 0.5, rng))
        return model.fit(), model.fit_constrained("a1[0] = a1[1]")

    cases = [
        ("CAR, irregular, n = 250", "two regressors are idle", regressor, 1000),
        ("CTAR, known threshold, n = 250", "one regime", known_threshold, 600),
        ("CTAR, searched threshold, n = 500", "equal rates", searched_threshold, 300),
    ]
    rows = []
    for design, null, fits, runs in cases:

        def run(rng, fits=fits):
            large, small = fits(rng)
            try:
                return large.compare_lr_test(small)[1]
            except ValueError:
                return np.nan

        pvalues = np.array(settings.repeat(run, runs, "likelihood ratio " + design))
        refused = np.isnan(pvalues)
        share = np.mean(pvalues[~refused] <= 0.05)
        row = {"Model": design, "Null": null, "Runs": len(pvalues), "Refused": int(refused.sum())}
        rows.append(row | {"Rejected": share, "Met": bool(0.03 <= share <= 0.07)})
    return pd.DataFrame(rows)
