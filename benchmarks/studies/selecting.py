"""The choice of ``select_model``: out of sample against arch's best, and on linear series."""

import time
from itertools import product

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import reference, study
from benchmarks.studies.discrete import draw_weights, garch_t, path
from benchmarks.studies.real_shocks import real_series
from ctarmodels.selection import select_model

#: The most lags of the peer, and the most rows of a series, which are its last.
_LAGS, _LONGEST = 12, 4000


def series():
    from arch.data import core_cpi, sp500
    from statsmodels.datasets import nile, sunspots

    pound, yields = reference("sterling.csv"), reference("zeroyld.csv")
    found = real_series() | {
        "log S&P 500": np.log(sp500.load()["Adj Close"]),
        "core inflation": 1200 * np.log(core_cpi.load().iloc[:, 0]).diff(),
        "industrial production": reference("iipus.csv").growth,
        "unemployment": reference("unemployment_1956.csv").rate,
        "GNP growth": 400 * np.log(reference("gnp.csv").gnp).diff(),
        "one-year yield": yields.r12,
        "real pound": np.log(pound.s * pound.ukwpi / pound.uswpi),
        "sunspots": sunspots.load_pandas().data.SUNACTIVITY,
        "log lynx": np.log(ct.datasets.load_lynx()),
        "Nile": nile.load_pandas().data.volume,
    }
    return {name: y.dropna().to_numpy(float)[-_LONGEST:] for name, y in found.items()}


def best_of_arch(y, half):
    """The mean log score after ``half`` of arch's best model by BIC before it, and its name."""
    from arch import arch_model

    scale = np.diff(y[:half]).std()
    z, fits = (y - y[:half].mean()) / scale, []
    rules = {"constant": {"vol": "Constant"}, "GARCH": {}, "GJR": {"o": 1}}
    for lags, rule, dist in product(range(_LAGS + 1), rules, ("normal", "t", "skewt")):
        options = {"mean": "AR", "lags": lags, "dist": dist, "hold_back": _LAGS} | rules[rule]
        fit = arch_model(z[:half], rescale=False, **options).fit(disp="off", show_warning=False)
        fits.append((fit.bic, f"AR({lags}), {dist}, {rule}", fit.params.to_numpy(), options))
    _, name, params, options = min(fits, key=lambda fit: np.nan_to_num(fit[0], nan=np.inf))
    model = arch_model(z, rescale=False, **options)
    whole, law = model.fix(params), model.distribution
    errors, variances = whole.resid[half:], whole.conditional_volatility[half:] ** 2
    terms = law.loglikelihood(params[len(params) - law.num_params :], errors, variances, True)
    return terms.mean() - np.log(scale), name


def scores_of(name, y):
    half, start = len(y) // 2, time.process_time()
    selection = select_model(y[:half], progress=False)
    spent = time.process_time() - start
    ours, (theirs, peer) = selection.best.evaluate(y[half:]).log_score.mean(), best_of_arch(y, half)
    row = {"Series": name, "n": f"{len(y):,}", "Chosen": f"``{selection.table.index[0]}``"}
    row |= {"arch's best": peer, "Gain": round(ours - theirs, 3), "Seconds": round(spent)}
    return row | {"Met": bool(ours > theirs - 0.05 and spent < 30)}


@study("shocks")
def selected_log_scores(settings):
    select_model(np.log(ct.datasets.load_lynx()), progress=False)  # Compile, or load the code.
    cases = list(series().items())
    table = pd.DataFrame(settings.each(lambda case, rng: scores_of(*case), cases, "selected"))
    mean = {
        "Series": "mean",
        "Gain": round(table.Gain.mean(), 3),
        "Met": bool(table.Gain.mean() > 0),
    }
    return pd.concat([table, pd.DataFrame([mean])])


@study("shocks")
def selected_thresholds(settings):
    def regimes(rng):
        count, alpha = int(rng.integers(300, 1500)), rng.uniform(0.04, 0.15)
        shocks = garch_t(
            rng, count + 200, alpha, rng.uniform(0.93, 0.99) - alpha, rng.uniform(4, 10)
        )
        weights = draw_weights(rng, rng.integers(1, 4))
        y = path(rng, count, [weights] * 2, [0, 0], [1, 1], 0, shocks)
        return select_model(y, progress=False).k_regimes

    found = np.array(settings.repeat(regimes, 60, "linear series"))
    share = float(np.mean(found > 1))
    return pd.DataFrame([{"Runs": len(found), "With a threshold": share, "Met": share < 0.05}])
