"""A threshold autoregression by a plain loop, and its least squares by statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from tests.series import doubts_ignored

#: For each regime: the constant, L1, L2 and sigma. The regime is that of y(t - 2) against 3.
TRUTH = np.array([[1.3, 0.5, 0.2, 0.7], [1.0, 0.9, -0.4, 1.0]])


def series(count=400, seed=0):
    y, shocks = np.full(count + 50, 3.0), np.random.default_rng(seed).standard_normal(count + 50)
    for t in range(2, len(y)):
        y[t] = TRUTH[int(y[t - 2] > 3)] @ [1, y[t - 1], y[t - 2], shocks[t]]
    return pd.Series(y[50:], pd.date_range("1980", periods=count, freq="MS"), name="y")


def table(y, order, delay=0):
    """Each value, those before it, and the threshold variable; only complete rows."""
    columns = {"y": y, "const": 1.0} | {f"L{k}": y.shift(k) for k in range(1, order + 1)}
    return pd.DataFrame(columns | {"key": y.shift(delay + 1)}).dropna()


def regressions(rows, threshold):
    parts = rows[rows.key <= threshold], rows[rows.key > threshold]
    return [sm.OLS(part.y, part.drop(columns=["y", "key"])).fit() for part in parts]


def fit_of(build, *arguments, constraints=None, known=False, **options):
    with doubts_ignored():
        model, settings = build(*arguments, **options), {"threshold_uncertainty": not known}
        return (
            model.fit_constrained(constraints, **settings) if constraints else model.fit(**settings)
        )
