"""The coverage of 95% forecast intervals on real daily series, at 1, 20 and 250 trading days.

Each model is fitted once, to the first half of its series, and forecasts from origins in the
second. The variance ratio is the mean square of a year's sum of standardised shocks there, over
their number. It is 1 under the model. Above that, the model's forecasts of a year are too narrow.
"""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import study, tbill
from benchmarks.studies.real_shocks import real_series

HORIZONS = np.array([1, 20, 250])
#: The rows between origins, and the paths from each. With 399, the 10th is an exact 2.5% point.
EVERY, PATHS = 60, 399
SHOCKS = {"dist": "t", "volatility": "score"}


def _covered(fit, y, origin, horizons, rng):
    """Whether each interval holds the outcome, and the widths."""
    rows = origin + horizons
    forecast = fit.apply(y.iloc[: origin + 1]).get_forecast(
        y.index[rows], repetitions=PATHS, rng=rng
    )
    lower, upper = forecast.conf_int().to_numpy().T
    outcomes = y.iloc[rows].to_numpy()
    return (lower <= outcomes) & (outcomes <= upper), upper - lower


def _row(settings, series, label, fit, y, days=1):
    """``days`` is the number of trading days in a row of ``y``."""
    half, horizons = len(y) // 2, np.rint(HORIZONS / days).astype(int)
    kept, year = horizons > 0, horizons[-1]
    origins = range(half - 1, len(y) - year, round(EVERY / days))
    found = settings.each(
        lambda origin, rng: _covered(fit, y, origin, horizons[kept], rng), origins, series + label
    )
    hits, widths = np.transpose(found, (1, 0, 2))
    shares = np.full(len(HORIZONS), np.nan)
    shares[kept] = hits.mean(axis=0)
    # One step ahead, every row is an origin at no further cost.
    shocks = fit.apply(y).standardized_resid.to_numpy()[half:]
    shares[horizons == 1] = np.mean(np.abs(shocks) < 1.959964)
    row = {"Series": series, "Model": label, "Origins": len(found)}
    row |= zip(("1 day", "20 days", "250 days"), shares.round(2).tolist(), strict=True)
    ratio = np.mean(np.convolve(shocks, np.ones(year), "valid") ** 2) / year
    return row | {
        "Width at 250": round(np.median(widths[:, -1]), 2),
        "Variance ratio": round(ratio, 1),
    }


def _half_simulated(fit, y, rng):
    """``y`` with its second half simulated from the fit, at the same times."""
    half = len(y) // 2
    return pd.concat([y.iloc[:half], fit.simulate(y.index[half:], rng=rng)])


@study("forecasts")
def real_forecast_coverage(settings):
    def short_rate(y, **options):
        early, form = y.iloc[: len(y) // 2], {"gamma": 0.5, "k_regimes": 1, "time_unit": "Y"}
        return ct.ThresholdDiffusion(early, **form, **options).fit("mle")

    rate, name = tbill("2007"), "T-bill to 2007"
    months, rich = rate.iloc[::21], short_rate(rate, weekend=0.2, **SHOCKS)
    simulated = _half_simulated(rich, rate, np.random.default_rng(settings.seed))
    rows = [
        _row(settings, name, "CIR", short_rate(rate), rate),
        _row(settings, name, "CIR, t, score", rich, rate),
        _row(settings, name, "CIR, every 21st day", short_rate(months), months, 21),
        _row(settings, "simulated from that fit", "CIR, t, score", rich, simulated),
    ]
    rows.insert(2, rows.pop())
    for name, y in real_series().items():
        for label, options in {"CAR(1)": {}, "CAR(1), t, score": SHOCKS}.items():
            if name.startswith("log"):
                fit = ct.CAR(y.iloc[: len(y) // 2], weekend=0.2, **options).fit()
                rows.append(_row(settings, name, label, fit, y))
    return pd.DataFrame(rows)
