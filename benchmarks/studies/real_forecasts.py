"""The coverage of 95% forecast intervals on real daily series, at 1, 20 and 250 trading days.

A model is fitted to the first half of its series, and forecasts from origins in the second. One
that is refitted at each origin also allows for the uncertainty of its parameters.

The variance ratio is the mean square of a year's sum of standardised shocks in the second half,
over their number. It is 1 under the model. Above that, its forecasts of a year are too narrow.
"""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import study, tbill
from benchmarks.studies.real_shocks import real_series

HORIZONS = np.array([1, 20, 250])
#: The most days between origins, and the paths from each; the 10th of 399 is an exact 2.5% point.
EVERY, PATHS = 60, 399
SHOCKS = {"dist": "t", "volatility": "score"}


def _covered(fit, y, origin, horizons, rng, refit):
    """Whether each interval holds the outcome, and the widths."""
    rows, past = origin + horizons, y.iloc[: origin + 1]
    forecast = (refit(past) if refit else fit.apply(past)).get_forecast(
        y.index[rows], parameter_uncertainty=bool(refit), repetitions=PATHS, rng=rng
    )
    lower, upper = forecast.conf_int().to_numpy().T
    outcomes = y.iloc[rows].to_numpy()
    return (lower <= outcomes) & (outcomes <= upper), upper - lower


def _row(settings, series, label, fit, y, days=1, refit=None):
    """A row of ``y`` is ``days`` trading days. Any ``refit`` takes the data up to each origin."""
    half, horizons = len(y) // 2, np.rint(HORIZONS / days).astype(int)
    kept, year = horizons > 0, horizons[-1]
    origins = range(half - 1, len(y) - year, min(round(EVERY / days), half // 50))
    found = settings.each(
        lambda origin, rng: _covered(fit, y, origin, horizons[kept], rng, refit),
        origins,
        series + label,
    )
    hits, widths = np.transpose(found, (1, 0, 2))
    shares = np.full(len(HORIZONS), np.nan)
    shares[kept] = hits.mean(axis=0)
    # One step ahead, every row is an origin at no further cost.
    shocks = fit.apply(y).standardized_resid.to_numpy()[half:]
    if not refit:
        shares[horizons == 1] = np.mean(np.abs(shocks) < 1.959964)
    row = {"Series": series, "Model": label, "Origins": len(found)}
    row |= zip(("1 day", "20 days", "250 days"), shares.round(2).tolist(), strict=True)
    ratio = np.nan if refit else np.mean(np.convolve(shocks, np.ones(year), "valid") ** 2) / year
    return row | {
        "Width at 250": round(np.median(widths[:, -1]), 2),
        "Variance ratio": round(ratio, 1),
    }


def _half_simulated(fit, y, rng):
    """``y`` with its second half simulated from the fit, at the same times."""
    half = len(y) // 2
    return pd.concat([y.iloc[:half], fit.simulate(y.index[half:], rng=rng)])


def short_rate_rows(settings):
    def cir(y, **options):
        early, form = y.iloc[: len(y) // 2], {"gamma": 0.5, "k_regimes": 1, "time_unit": "Y"}
        return ct.ThresholdDiffusion(early, **form, **options).fit("mle")

    rate, name = tbill("2007"), "T-bill to 2007"
    months, rich = rate.iloc[::21], cir(rate, weekend=0.2, **SHOCKS)
    simulated = _half_simulated(rich, rate, np.random.default_rng(settings.seed))
    yield _row(settings, name, "CIR", cir(rate), rate)
    yield _row(settings, name, "CIR, t, score", rich, rate)
    yield _row(settings, "simulated from that fit", "CIR, t, score", rich, simulated)
    yield _row(settings, name, "CIR, every 21st day", cir(months), months, 21)


def price_rows(settings):
    def car(y, **options):
        return ct.CAR(y, weekend=0.2, **options).fit()

    for name in ("log VIX", "log WTI"):
        y = real_series()[name]
        plain, rich = (car(y.iloc[: len(y) // 2], **options) for options in ({}, SHOCKS))
        yield _row(settings, name, "CAR(1)", plain, y)
        yield _row(settings, name, "CAR(1), t, score", rich, y)
        yield _row(settings, name, "CAR(1), refitted", plain, y, refit=car)


@study("forecasts")
def real_forecast_coverage(settings):
    return pd.DataFrame([*short_rate_rows(settings), *price_rows(settings)])
