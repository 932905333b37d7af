"""The coverage of forecast regions, and a rolling comparison with discrete-time models."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import ctarmodels as ct
from benchmarks.studies.common import ORDER_TWO, covers, study, tbill, truth
from benchmarks.studies.intervals import TWO_SIGMAS


@study("forecasts")
def forecast_coverage(settings):
    """At the true parameters, after 150 observations."""
    horizons, rows = [1, 15], []
    for process in (TWO_SIGMAS, ORDER_TWO):
        model = ct.CTAR(process.simulate(500, 0), order=process.order)
        known = model.filter(truth(process))

        def run(rng, process=process, known=known):
            y = process.simulate(165, rng)
            times = [149.0 + horizon for horizon in horizons]
            forecast = known.apply(y.iloc[:150]).get_forecast(times, repetitions=2000, rng=rng)
            later, hits = y.loc[times].to_numpy(), []
            for alpha in (0.5, 0.05):
                regions = forecast.hdr(alpha)[["lower", "upper"]]
                hits.append(covers(forecast.conf_int(alpha), later))
                hits.append(
                    [covers(regions.loc[t], x).any() for t, x in zip(times, later, strict=True)]
                )
            return hits

        shares = np.mean(settings.repeat(run, 4000, f"forecast {process.order}"), axis=0)
        for horizon, own in zip(horizons, shares.T, strict=True):
            cells = dict(
                zip(("50% interval", "50% region", "95% interval", "95% region"), own, strict=True)
            )
            met = np.abs(own - [0.5, 0.5, 0.95, 0.95]).max() <= 0.02
            rows.append({"Order": process.order, "Horizon": horizon, **cells, "Met": met})
    return pd.DataFrame(rows)


def mixture(y, weights, means, sds):
    """The log density and the distribution function of a normal mixture at each value."""
    density = np.logaddexp.reduce(np.log(weights) + stats.norm.logpdf(y, means, sds), axis=0)
    return density, (weights * stats.norm.cdf(y, means, sds)).sum(axis=0)


def autoregression(y, half):
    (const, slope), variance = (fit := AutoReg(y[:half], 1).fit()).params, fit.sigma2
    return mixture(y[half:], np.ones((1, 1)), const + slope * y[half - 1 : -1], np.sqrt(variance))


def markov_switching(y, half):
    z = (y - y[:half].mean()) / y[:half].std()
    options = {"k_regimes": 2, "order": 1, "switching_variance": True}
    # Its own start and EM steps fail on the T-bill, so it starts from the linear fit.
    slope = np.corrcoef(z[1:half], z[: half - 1])[0, 1]
    start = [0.95, 0.05, 0, 0, 0.3 * (1 - slope**2), 3 * (1 - slope**2), slope, slope]
    params = MarkovAutoregression(z[:half], **options).fit(start, em_iter=0, maxiter=500).params
    model = MarkovAutoregression(z, **options)
    weights = model.filter(params).predicted_joint_probabilities.reshape(4, -1)[:, half - 1 :]
    means = model.predict_conditional(params).reshape(4, -1)[:, half - 1 :]
    sds = np.sqrt(np.repeat(params[model.parameters["variance"]], 2))[:, np.newaxis]
    density, cdf = mixture(z[half:], weights, means, sds)
    return density - np.log(y[:half].std()), cdf


@study("forecasts")
def rolling_forecasts(settings):
    """Each model is fitted once, to the first half, and then forecasts each later value."""
    furnace, rate = ct.datasets.load_furnace().dropna(), tbill("2007")
    clocks = {"furnace": (furnace, {"time_unit": "6min"}), "T-bill to 2007": (rate, {"dt": 0.046})}
    rows = []
    for name, (y, clock) in clocks.items():
        half = len(y) // 2
        early = y.iloc[:half]
        fits = {
            "CAR(1)": ct.CAR(early, **clock).fit(),
            "CTAR(1)": ct.CTAR(early, **clock).fit(),
            "ThresholdDiffusion, gamma = 0.5, mle": ct.ThresholdDiffusion(
                early, gamma=0.5, **clock
            ).fit("mle"),
        }
        scores = {}
        for label, fit in fits.items():
            whole = fit.append(y.iloc[half:])
            scores[label] = (
                whole.llf_obs.iloc[half:],
                stats.norm.cdf(whole.standardized_resid.iloc[half:]),
            )
        scores["AutoReg(1)"] = autoregression(y.to_numpy(), half)
        scores["MarkovAutoregression"] = markov_switching(y.to_numpy(), half)
        for label, (density, cdf) in scores.items():
            inside = {
                f"{level:.0%} covers": np.mean(np.abs(cdf - 0.5) <= level / 2)
                for level in (0.5, 0.95)
            }
            rows.append({"Series": name, "Model": label, "Log score": np.mean(density), **inside})
    return pd.DataFrame(rows)
