"""Tong and Yeung's tests of linearity, on the innovations arranged by the level before them.

The innovations of a fitted model are not independent: they are orthogonal to the derivatives of
the predictions in the parameters. So, as in the arranged autoregressions of Petruccelli and Davies
(1986) and Tsay (1989), the tests use recursive residuals from a regression on those derivatives,
which are independent under linearity.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import choose_method
from ctarmodels.estimators.problem import Problem
from ctarmodels.families import condition, family_of
from ctarmodels.hypotheses.outcome import HypothesisTest
from ctarmodels.inference.record import FitRecord

ARRANGED_TESTS = ("cusum", "reverse_cusum", "f")
_BLOCK = 20_000


def arranged_test(problem: Problem, fit: FitRecord, name: str) -> HypothesisTest:
    """One of `ARRANGED_TESTS`, on the one-regime version of the model."""
    _, residuals, regressors = arranged_residuals(problem, fit)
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
    return HypothesisTest(
        f"{title} test on arranged innovations",
        "the process is linear",
        "the drift changes with the level",
        float(statistic),
        float(pvalue),
        law,
    )


def arranged_residuals(
    problem: Problem, fit: FitRecord
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The sorted levels, the recursive residuals of the steps from them, and their regressors."""
    specification, name = family_of(problem).without_thresholds(problem.specification)
    null = Problem(problem.sample, specification)
    method = choose_method(name, null)
    params = method.solve(null, replace(fit.options, replicate=True)).params

    def predict(standard: FloatArray) -> tuple[FloatArray, FloatArray]:
        return condition(null, method, fit.options.substeps, null.original(standard)).one_step()

    moving = specification.free.copy()
    moving[specification.at("sigma", "noise_sd", "gamma")] = False
    mean, variance = predict(params)
    # Larger coefficients keep a nearly undamped root on the stationary side.
    steps = np.diag(1e-5 * np.where(params == 0, 1.0, params))[moving]
    slopes = [predict(params + step)[0] - mean for step in steps]
    values = null.standard_sample.values
    rows = 1 + np.argsort(null.standard_sample.steps.start, kind="stable")
    rows = rows[variance[rows] > 0]
    columns = np.column_stack([values - mean, *slopes, *[np.ones(len(mean))] * (not slopes)])
    columns = columns[rows] / np.sqrt(variance[rows, np.newaxis])
    sizes = np.linalg.norm(columns[:, 1:], axis=0)
    basis, singular, _ = np.linalg.svd(columns[:, 1:] / (sizes + 1e-300), full_matrices=False)
    basis = basis[:, singular > 1e-5 * singular[0]]
    start = len(rows) // 10 + basis.shape[1]
    if len(rows) - start < 2 * basis.shape[1] + 5:
        raise ValueError(f"{len(rows)} steps are too few for a test on arranged innovations.")
    residuals = _recursive_residuals(basis, columns[:, 0])[start:]
    return problem.sample.values[rows[start:] - 1], residuals, basis[start:]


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
