"""The search for two thresholds against a grid of both."""

import itertools

import numpy as np
import pandas as pd
from statsmodels import datasets

import ctarmodels as ct
from benchmarks.studies.common import ORDER_TWO, random_times, study
from ctarmodels.estimators.methods import choose_method
from ctarmodels.estimators.record import Options

_GRID = 18


def real_series():
    from arch.data import default, vix, wti

    yields, macro = default.load(), datasets.macrodata.load_pandas().data
    return {
        "BAA less AAA": (yields.BAA - yields.AAA).round(2).to_numpy(),
        "log AAA": np.log(yields.AAA).to_numpy()[-600:],
        "log VIX": np.log(vix.load().vix.dropna()).to_numpy()[:600],
        "log WTI, weekly": np.log(wti.load().iloc[:, 0].dropna()).to_numpy()[:3000:5],
        "furnace": ct.datasets.load_furnace().dropna().to_numpy()[:600],
        "log lynx": np.log(ct.datasets.load_lynx()).to_numpy(),
        "sunspots": ct.datasets.load_sunspots().to_numpy(),
        "Nile": datasets.nile.load_pandas().data.volume.to_numpy(),
        **{name: macro[name].to_numpy() for name in ("unemp", "tbilrate", "infl", "realint")},
    }


def simulated_series(number, rng):
    """Three regimes with random coefficients; every sixth series is of order 2."""
    levels = np.sort(rng.uniform(-1, 1, 2)) + np.array([-0.15, 0.15])
    sigma = rng.uniform(0.6, 1.5, 3) if number % 2 else 1.0
    times = random_times(400, 0.5, rng) if number % 3 else np.arange(400) * 0.5
    if number % 6 == 5:
        a = ORDER_TWO.a[[0, 1, 0]]
        return ct.CTARProcess(a, [0.3, 0, -0.3], sigma, levels).simulate(times, rng), 2
    a, const = rng.uniform([0.3, 0, 0.3], 1.5), rng.uniform(-0.8, 0.8, 3)
    return ct.CTARProcess(a, const, sigma, levels).simulate(times, rng), 1


def most_likely(model):
    """The greatest log-likelihood, without the cost of standard errors."""
    problem = model._problem
    method = choose_method(None, problem)
    return model.loglike(problem.restore(method.solve(problem, Options(replicate=True))).params)


def best_of_grid(y, order):
    starts = np.asarray(y)[:-1]
    levels = np.unique(np.quantile(starts, np.linspace(0.03, 0.97, _GRID), method="lower"))
    least, best = max(0.02 * len(starts), 5 * (order + 2)), -np.inf
    for pair in itertools.combinations(levels, 2):
        if np.bincount(np.searchsorted(pair, starts), minlength=3).min() >= least:
            try:
                best = max(best, most_likely(ct.CTAR(y, order=order, thresholds=pair)))
            except ct.exceptions.EstimationError:
                continue
    return best


@study("accuracy")
def three_regime_search(settings):
    """By how much the fit beats the grid, and the fit with two regimes."""
    real = real_series()
    names = [*real, *(f"simulated {number}" for number in range(30 - len(real)))]

    def run(name, rng):
        y, order = (real[name], 1) if name in real else simulated_series(int(name[10:]), rng)
        two, three = (ct.CTAR(y, order=order, k_regimes=k).fit().llf for k in (2, 3))
        return name in real, three - best_of_grid(y, order), three - two

    runs = pd.DataFrame(settings.each(run, names, "three"), columns=["real", "grid", "two"])
    rows = [
        {
            "Series": "real" if real else "simulated",
            "Count": len(part),
            "Least gain on the grid": part["grid"].min(),
            "Median gain": part["grid"].median(),
            "Least gain on two regimes": part["two"].min(),
            "Met": part["grid"].min() > -0.5 and part["two"].min() > -1e-6,
        }
        for real, part in runs.groupby("real")
    ]
    return pd.DataFrame(rows)
