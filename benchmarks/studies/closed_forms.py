"""The closed forms on paths of the continuous process: thresholds, and rates near zero."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import DESIGN_X, DESIGN_Y, covers, grid, study

TOWARD = ct.ThresholdDiffusionProcess([1, -1], [-0.2, -0.2], 1.0, 0)
_METHODS = {"Default": None} | {x: x for x in ("su_chan", "profile", "su_chan_continuous")}


@study("accuracy")
def finite_gap_coverage(settings):
    designs = {"X": DESIGN_X, "Y": DESIGN_Y, "toward": TOWARD}
    # Under Y and "toward" each run fits the exact likelihood too, on up to 500,000 observations.
    cases = [("X", 0.001, 200), ("X", 0.01, 500), ("X", 0.05, 500)]
    cases += [("Y", 0.001, 80), ("Y", 0.01, 60), ("Y", 0.05, 120), ("toward", 0.05, 60)]
    rows = []
    for name, gap, runs in cases:
        process = designs[name]

        def run(rng, name=name, process=process, gap=gap):
            y = process.simulate(grid(500, gap), rng)
            fit = ct.ThresholdDiffusion(y, switching_variance=name == "Y").fit()
            ends = np.vstack([fit.threshold_conf_int(method=x) for x in _METHODS.values()])
            return [*covers(ends, 0), np.ptp(ends[0])]

        draws = np.array(settings.repeat(run, runs, f"{name} {gap}"))
        shares = dict(zip(_METHODS, draws[:, :-1].mean(axis=0), strict=True))
        row = {"Design": name, "h": gap, "Runs": len(draws), "Width": np.median(draws[:, -1])}
        rows.append(row | shares | {"Met": bool(shares["Default"] >= 0.9)})
    return pd.DataFrame(rows)


def square_root_path(feller, rng, count=1000, gap=1 / 12, rate=0.5, const=0.02):
    """Exact draws of Cox, Ingersoll and Ross's process, where ``feller = 2 const / sigma^2``."""
    scale, values = const / feller * -np.expm1(-rate * gap) / (2 * rate), [const / rate]
    for _ in range(count - 1):
        centre = values[-1] * np.exp(-rate * gap) / scale
        values.append(scale * rng.noncentral_chisquare(2 * feller, centre))
    return np.array(values)


@study("accuracy")
def square_root_coverage(settings):
    """How often each method covers ``const``, and the default AIC prefers the true model."""
    methods, rows = ("qmle", "weighted", "mle"), []
    for feller in (0.4, 1.0, 4.0):
        for digits in (None, 4):

            def run(rng, feller=feller, digits=digits):
                y = square_root_path(feller, rng)
                y = y if digits is None else y.round(digits)
                normal, root = (
                    ct.ThresholdDiffusion(y, dt=1 / 12, k_regimes=1, gamma=x) for x in (0, 0.5)
                )
                fits = [root.fit(method) for method in methods]
                hits = [covers(fit.conf_int().iloc[:1], 0.02)[0] for fit in fits]
                return [*hits, fits[0].aic < normal.fit().aic]

            *shares, preferred = np.mean(settings.repeat(run, 150, f"{feller} {digits}"), axis=0)
            row = {"Feller ratio": feller, "Rounded": digits is not None}
            row |= dict(zip(methods, shares, strict=True)) | {"AIC right": preferred}
            rows.append(row | {"Met": bool(min(shares) >= 0.88 and preferred >= 0.95)})
    return pd.DataFrame(rows)
