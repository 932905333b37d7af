"""The closed forms on paths of the continuous process: thresholds, and rates near zero."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import DESIGN_X, DESIGN_Y, covers, grid, study

TOWARD = ct.ThresholdDiffusionProcess([1, -1], [-0.2, -0.2], 1.0, 0)
_METHODS = {"Default": None} | {x: x for x in ("su_chan", "profile", "su_chan_continuous")}


@study("accuracy")
def finite_gap_coverage(settings):
    designs = {"X": (DESIGN_X, 0.93, 0.98), "Y": (DESIGN_Y, 0.92, 1), "toward": (TOWARD, 0.92, 1)}
    cases = [("X", 0.001, 400), ("X", 0.01, 1000), ("X", 0.05, 1000)]
    cases += [(name, gap, 150) for name in ("Y", "toward") for gap in (0.001, 0.01, 0.05)]
    rows = []
    for name, gap, runs in cases:
        process, least, most = designs[name]

        def run(rng, name=name, process=process, gap=gap):
            y = process.simulate(grid(500, gap), rng)
            fit = ct.ThresholdDiffusion(y, switching_variance=name == "Y").fit()
            ends = np.vstack([fit.threshold_conf_int(method=x) for x in _METHODS.values()])
            return [*covers(ends, 0), np.ptp(ends[0])]

        draws = np.array(settings.repeat(run, runs, f"{name} {gap}"))
        shares = dict(zip(_METHODS, draws[:, :-1].mean(axis=0), strict=True))
        row = {"Design": name, "h": gap, "Runs": len(draws), "Width": np.median(draws[:, -1])}
        rows.append(row | shares | {"Met": bool(least <= shares["Default"] <= most)})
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
