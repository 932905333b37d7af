"""Forecast densities on real series, against arch's GARCH and statsmodels' Markov switching."""

from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import ctarmodels as ct
from benchmarks.studies.common import study, tbill

#: A series is long if its second half has this many observations.
_LONG = 2000


def real_series():
    from arch.data import crude, default, vix, wti

    bonds, oils = default.load(), crude.load()
    return {
        "furnace": ct.datasets.load_furnace().dropna(),
        "T-bill to 2007": tbill("2007"),
        "log VIX": np.log(vix.load()["vix"].dropna()),
        "log WTI": np.log(wti.load().iloc[:, 0].dropna()),
        "BAA less AAA": bonds["BAA"] - bonds["AAA"],
        "Brent less WTI": oils["Brent"] - oils["WTI"],
    }


def best_by_bic(y):
    """The best `CAR` of order 1 or 2 with any options, or a `CTAR` with those if it is better."""
    daily = isinstance(y.index, pd.DatetimeIndex) and y.index.to_series().diff().median().days == 1
    clocks = [{"dt": 1}, *[{"weekend": "estimate"}] * daily]
    rules = [("constant", False), *product(("garch", "score"), (False, True))]
    grid = [
        {"order": order, "dist": dist, "volatility": rule, "leverage": leverage} | clock
        for order, dist, (rule, leverage), clock in product(
            (1, 2), ("normal", "t", "skewt"), rules, clocks
        )
    ]
    linear, options = min(((ct.CAR(y, **x).fit(), x) for x in grid), key=lambda pair: pair[0].bic)
    fit = min(linear, ct.CTAR(y, **options).fit(), key=lambda fit: fit.bic)
    words = [f"{type(fit.model).__name__}({options['order']})", options["dist"]]
    words += [options["volatility"], *["leverage"] * options["leverage"]]
    return fit, ", ".join(words + ["weekend"] * ("weekend" in options))


def peer_scores(y, half):
    """The log scores of AR(1)-GARCH-t and of a Markov autoregression on the second half."""
    from arch import arch_model
    from arch.univariate import StudentsT
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

    scale = np.diff(y[:half]).std()
    z = (y - y[:half].mean()) / scale
    model = arch_model(z, mean="AR", lags=1, dist="t", rescale=False)
    params = model.fit(last_obs=half, disp="off").params
    whole = arch_model(z, mean="AR", lags=1, dist="t", rescale=False).fix(params)
    errors, variances = whole.resid[half:], whole.conditional_volatility[half:] ** 2
    garch = StudentsT().loglikelihood(params.to_numpy()[-1:], errors, variances, individual=True)
    first, both = (MarkovAutoregression(x, 2, 1, switching_variance=True) for x in (y[:half], y))
    # The default start leaves both regimes alike on some of these series.
    start = [0.95, 0.05, *[y[:half].mean()] * 2, scale**2 / 2, 2 * scale**2, 0.95, 0.95]
    fits = []
    for options in ({}, {"start_params": start}, {"start_params": start, "em_iter": 0}):
        with suppress(np.linalg.LinAlgError, RuntimeError):
            fits.append(first.fit(disp=False, cov_type="none", **options))
    markov = both.loglikeobs(max(fits, key=lambda fit: np.nan_to_num(fit.llf, nan=-np.inf)).params)
    return garch.mean() - np.log(scale), markov[half - 1 :].mean()


def scores_of(name, y):
    half = len(y) // 2
    fit, words = best_by_bic(y.iloc[:half])
    later = fit.apply(y)
    ours, (garch, markov) = later.llf_obs.iloc[half:].mean(), peer_scores(y.to_numpy(), half)
    sizes = later.standardized_resid.iloc[half:].abs()
    covered = {
        f"{level:.0%}": np.mean(sizes < special.ndtri(0.5 + level / 2)) for level in (0.5, 0.95)
    }
    calibrated = abs(covered["50%"] - 0.5) <= 0.05 and abs(covered["95%"] - 0.95) <= 0.02
    met = ours > garch - 0.05 and (calibrated or len(sizes) < _LONG)
    row = {"Series": name, "n": len(y), "Chosen": words, "Ours": ours, "GARCH-t": garch}
    return row | {"Markov": markov, **covered, "Met": bool(met)}


@study("shocks")
def real_log_scores(settings):
    cases = list(real_series().items())
    table = pd.DataFrame(settings.each(lambda case, rng: scores_of(*case), cases, "log scores"))
    means = table[["Ours", "GARCH-t", "Markov"]].mean()
    met = means["Ours"] >= means["GARCH-t"] + 0.015 and (table.Ours > table.Markov).sum() >= 5
    table["n"] = table["n"].map("{:,}".format)
    return pd.concat([table, pd.DataFrame([{"Series": "mean", **means, "Met": bool(met)}])])
