"""The coverage of the 95% intervals of half-lives and long-run means, near a unit root."""

from functools import partial

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import covers, study

#: The spans, in time constants of the slowest regime, and the observations in each.
SPANS, COUNT = (5, 20, 100), 250

LINEAR = ct.CARProcess(1, 1, mean=2)
ONE_MEAN = ct.CTARProcess([1, 2], 0, [1, 1.5], 0)
TWO_MEANS = ct.CTARProcess([1, 1], [-0.5, 0.5], [0.8, 1.3], 0)

#: Each design's process, its fit, and the runs.
DESIGNS = {
    "CAR(1)": (LINEAR, ct.CAR, 1000),
    "CAR(1), trend": (LINEAR, partial(ct.CAR, trend="ct"), 300),
    "CAR(2), real roots": (ct.CARProcess([6, 5], 1), partial(ct.CAR, order=2), 300),
    "CAR(2), double root": (ct.CARProcess([2, 1], 1), partial(ct.CAR, order=2), 300),
    "CAR(2), cycle": (ct.CARProcess([2, 10], 1), partial(ct.CAR, order=2), 300),
    "CTAR, given threshold": (ONE_MEAN, partial(ct.CTAR, thresholds=0), 400),
    "CTAR, given threshold, two means": (TWO_MEANS, partial(ct.CTAR, thresholds=0), 400),
}


def true_values(process):
    """Each regime's half-life and own mean."""
    a = np.atleast_2d(process.a)
    with np.errstate(divide="ignore", invalid="ignore"):
        lives = np.log(2) / np.abs(np.atleast_2d(process.roots)[:, 0].real)
        return lives, process.const / a[:, -1] if len(a) > 1 else np.array([process.mean])


def design_rows(settings, name, span):
    process, model, runs = DESIGNS[name]
    lives, means = true_values(process)

    def run(rng):
        y = process.simulate(np.linspace(0, span, COUNT), rng)
        try:
            fit = model(y).fit()
        except ValueError:  # A short path may hardly enter a regime.
            return np.full((4, len(lives)), np.nan)
        found, ends = fit.half_lives(), ["lower", "upper"]
        rates = fit.conf_int().filter(regex="^(a1|rate)", axis=0)
        normal = covers(rates, np.log(2) / lives[np.isfinite(lives)][: len(rates)])
        columns = [
            covers(found[ends], lives),
            np.isinf(found["upper"]),
            np.resize(normal, len(lives)) if process.order == 1 else lives * np.nan,
            covers(fit.long_run_means()[ends], means) if "trend" not in name else lives * np.nan,
        ]
        return np.where(found["upper"].isna(), np.nan, np.array(columns, float))

    draws = np.array(settings.repeat(run, runs, f"{name} {span}"))
    for regime in np.flatnonzero(np.isfinite(lives)):
        kept = draws[~np.isnan(draws[:, 0, regime]), :, regime]
        labels = "Half-life", "No upper end", "Normal interval", "Long-run mean"
        row = {"Design": name, "Regime": int(regime), "Span": span, "Runs": len(kept)}
        row |= zip(labels, kept.mean(axis=0).tolist(), strict=True)
        yield row | {"Met": 0.92 <= row["Half-life"] <= 0.98}


@study("accuracy")
def half_life_coverage(settings):
    rows = (design_rows(settings, name, span) for name in DESIGNS for span in SPANS)
    return pd.DataFrame([row for group in rows for row in group])
