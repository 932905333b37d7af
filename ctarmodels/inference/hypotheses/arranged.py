"""Tong and Yeung's tests of linearity, on the innovations arranged by the level before them.

The innovations of a fitted model are not independent: they are orthogonal to the derivatives of
the predictions in the parameters. So, as in the arranged autoregressions of Petruccelli and Davies
(1986) and Tsay (1989), the tests use recursive residuals from a regression on those derivatives,
which are independent under linearity.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ctarmodels._typing import FloatArray
from ctarmodels.inference.cautions.shocks import Rejection, rejection
from ctarmodels.inference.hypotheses.linear_null import LinearNull
from ctarmodels.inference.hypotheses.outcome import HypothesisTest, doubt_about

ARRANGED_TESTS = ("cusum", "reverse_cusum", "f")
_BLOCK = 20_000


def arranged_test(nulls: list[LinearNull], name: str) -> HypothesisTest:
    """One of `ARRANGED_TESTS` on the one-regime model, with Bonferroni's bound over delays."""
    title, statistic, pvalue, law = min((_test(x, name) for x in nulls), key=lambda test: test[2])
    process = nulls[0].process
    found, rule = rejection(process), process.problem.specification.shocks.rule
    # Fat tails alone do little to a sum of many residuals.
    doubt = doubt_about(name, Rejection(clustering=found.clustering), found.options)
    level = process.problem.specification.switching.kind == "level"
    return HypothesisTest(
        f"{title} test on arranged innovations",
        f"the process is linear, with {rule.title} volatility",
        f"the drift changes with the {'level' if level else 'threshold variable'}",
        statistic,
        min(pvalue * len(nulls), 1.0),
        law + f", times {len(nulls)} delays" * (len(nulls) > 1) + doubt,
    )


def _test(null: LinearNull, name: str) -> tuple[str, float, float, str]:
    """The title, the statistic, the p-value and its law."""
    _, residuals, regressors = arranged_residuals(null)
    count, width = regressors.shape
    residuals = residuals / np.sqrt(np.mean(residuals**2))
    if name == "f":
        explained = np.sum(
            (regressors @ np.linalg.lstsq(regressors, residuals, rcond=None)[0]) ** 2
        )
        statistic = explained / width / ((count - explained) / (count - width))
        pvalue = stats.f.sf(statistic, width, count - width)
        title, law = "F", f"F({width}, {count - width})"
    elif name == "cusum":
        statistic = np.abs(np.cumsum(residuals)).max() / np.sqrt(count)
        odd = 2 * np.arange(200) + 1
        pvalue = min(4 * ((-1) ** (odd // 2) * special.ndtr(-odd * statistic)).sum(), 1.0)
        title, law = "CUSUM", "largest excursion of Brownian motion"
    else:
        statistic = (np.abs(np.cumsum(residuals[::-1])) / _boundary(count)).max()
        pvalue = min(_crossing_chance(statistic), 1.0)
        title, law = "Reverse CUSUM", "Brownian motion crossing a widening band"
    return title, float(statistic), float(pvalue), law


def arranged_residuals(null: LinearNull) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The sorted levels, the recursive residuals of the steps from them, and their regressors."""
    count, width = null.slopes.shape
    start = count // 10 + width
    if count - start < 2 * width + 5:
        raise ValueError(f"{count} steps are too few for a test on arranged innovations.")
    residuals = _recursive_residuals(null.slopes, null.shocks)
    return null.keys[start:], residuals[start:], null.slopes[start:]


def _recursive_residuals(regressors: FloatArray, response: FloatArray) -> FloatArray:
    """Each row's error of prediction from the rows before it, scaled to a common variance."""
    width = regressors.shape[1]
    rows = np.column_stack([regressors, response])
    sums = 1e-12 * np.eye(width, width + 1)
    residuals = []
    for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
        x, products = block[:, :width], block[:, :width, np.newaxis] * block[:, np.newaxis]
        running = np.cumsum(np.concatenate([sums[np.newaxis], products]), axis=0)
        gain = np.linalg.solve(running[:-1, :, :width], x[:, :, np.newaxis])[:, :, 0]
        error = block[:, width] - (gain * running[:-1, :, width]).sum(axis=1)
        residuals.append(error / np.sqrt(1 + np.maximum((gain * x).sum(axis=1), 0)))
        sums = running[-1]
    return np.concatenate(residuals)


def _boundary(count: int) -> FloatArray:
    """The shape of Brown, Durbin and Evans's band."""
    return np.sqrt(count) + 2 * np.arange(1, count + 1) / np.sqrt(count)


def _crossing_chance(height: float) -> float:
    """The chance that Brownian motion leaves ``height`` times that band."""
    return 2 * (special.ndtr(-3 * height) + np.exp(-4 * height**2) * special.ndtr(height))


def _smirnov_bound(tail: float, count: int) -> float:
    """The one-sided Kolmogorov-Smirnov quantile; its limit where the exact one is slow."""
    if count <= 1000:
        return stats.ksone.isf(tail, count)
    return np.sqrt(-np.log(tail) / (2 * count)) - 1 / (6 * count)


def cusum_paths(residuals: pd.Series, alpha: float) -> pd.DataFrame:
    """The CUSUM and CUSUMSQ of Brown, Durbin and Evans (1975), with their bands."""
    count, values = len(residuals), residuals.to_numpy()
    band = _boundary(count) * optimize.brentq(lambda x: _crossing_chance(x) - alpha, 0.0, 20.0)
    line = np.arange(1, count + 1) / count
    reach = _smirnov_bound(alpha / 2, max(count // 2 - 1, 1))
    columns = {
        "cusum": np.cumsum(values) / values.std(),
        "cusum_lower": -band,
        "cusum_upper": band,
        "cusumsq": np.cumsum(values**2) / np.sum(values**2),
        "cusumsq_lower": line - reach,
        "cusumsq_upper": line + reach,
    }
    return pd.DataFrame(columns, index=residuals.index)
