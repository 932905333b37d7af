"""Tests of linearity that need only a one-regime fit: sup-LM, and those on arranged innovations.

All start from `linear_nulls`, which sorts the steps by the threshold variable (their *key*). For a
step, ``e`` is its standardised innovation, and ``x`` the derivatives of its standardised prediction
in the parameters of the drift. A threshold shows as a change in the regression of ``e`` on ``x``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.engines.catalogue import HELD_FIRST_ORDER
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method, choose_method
from ctarmodels.inference.cautions.shocks import Rejection, rejection
from ctarmodels.inference.hypotheses.outcome import (
    HypothesisTest,
    at_any_delay,
    simulated_pvalue,
    warn_if_not_robust,
)
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import read_rng

#: The least share of the steps on each side of a threshold, and the most levels that are tried.
_TRIM, _LEVELS = 0.1, 200
#: The most random signs that are in memory at once.
_CHUNK = 5_000_000

ARRANGED_TESTS = ("cusum", "reverse_cusum", "f")
_BLOCK = 20_000


class LinearNull(NamedTuple):
    """The one-regime fit, with its steps sorted by ``keys``.

    ``shocks`` holds ``e``, the columns of ``slopes`` are an orthonormal basis for ``x``, and
    ``rows`` are the observations at which the steps end.
    """

    process: Forecaster
    keys: FloatArray
    shocks: FloatArray
    slopes: FloatArray
    rows: IntArray


def linear_nulls(problem: Problem, fit: FitRecord) -> list[LinearNull]:
    """One arrangement of the steps for each delay that was searched, the fitted one first."""
    null, method = _without_thresholds(problem)
    specification = null.specification
    params = method.solve(null, replace(fit.options, replicate=True)).params

    def process_at(standard: FloatArray) -> Forecaster:
        return method.forecaster(null, null.original(standard), fit.options)

    moving = specification.free.copy()
    moving[specification.at("sigma", "noise_sd", "gamma", "shift")] = moving[
        specification.added
    ] = False
    process = process_at(params)
    mean, variance = process.one_step()
    # Larger coefficients keep a nearly undamped root on the stationary side.
    steps = np.diag(1e-5 * np.where(params == 0, 1.0, params))[moving]
    slopes = [process_at(params + step).one_step()[0] - mean for step in steps]
    innovations = null.standard_sample.values - mean
    columns = np.column_stack([innovations, *(slopes or [np.ones(len(mean))])])
    nulls = []
    for each in sorted(problem.at_each_delay(), key=lambda each: each is not problem):
        keys, ends = each.keyed.variable, np.arange(len(mean))[each.keyed.step_ends]
        rows = ends[np.argsort(keys[ends - 1], kind="stable")]
        rows = rows[variance[rows] > 0]
        own = columns[rows] / np.sqrt(variance[rows, np.newaxis])
        basis = orthonormal_basis(own[:, 1:])
        nulls.append(LinearNull(process, keys[rows - 1], own[:, 0], basis, rows))
    return nulls


def _without_thresholds(problem: Problem) -> tuple[Problem, Method]:
    """The one-regime model, and a method that fits it quickly."""
    model: Any = problem.specification
    if not model.is_car:
        model = model.with_regimes(1).changed(boundary="A")
    null = Problem(problem.sample, model)
    # With one regime the moment filter's means are exact, and faster than the transition law's.
    by_filter = model.model == "CTAR" and null.engine is not HELD_FIRST_ORDER
    by_filter |= not (model.is_car or model.shocks.brownian) and model.dynamics.shift == 0
    by_filter &= not model.discrete
    return null, choose_method("gaussian" if by_filter else None, null)


def orthonormal_basis(columns: FloatArray) -> FloatArray:
    """Orthonormal columns with the same span, but for directions that are rounding error."""
    if not columns.any():
        return columns[:, :0]
    sizes = np.linalg.norm(columns, axis=0)
    basis, singular, _ = np.linalg.svd(columns / (sizes + 1e-300), full_matrices=False)
    return basis[:, singular > 1e-5 * singular[0]]


def sup_lm(nulls: list[LinearNull], reps: int, rng: Seed) -> HypothesisTest:
    """Hansen's (1996) sup-LM test for a threshold in the drift.

    With ``P(r) = sum x x' 1(key <= r)``, the score for a threshold at ``r`` is
    ``S(r) = sum (1(key <= r) - P(r)) x e``, and its variance ``V(r)`` sums the squares of those
    terms. The statistic is the largest ``S' V^-1 S`` over ``r`` and over the delays (``nulls``).
    Its null law comes from giving each step's term a random sign, the same at every delay. So only
    the mean need be right, though a fitted volatility adds power.

    The score of a t law would add more power. But under skewed shocks its mean moves with the
    volatility, and a volatility that depends on the level would then pass for a threshold.
    """
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    count, place = len(nulls[0].rows), np.argsort(nulls[0].rows)
    orders = [place[np.argsort(np.argsort(null.rows))] for null in nulls[1:]]
    first, *others = map(_statistics, nulls)

    def largest(signs: FloatArray) -> FloatArray:
        rest = (each(signs[:, order]) for each, order in zip(others, orders, strict=True))
        return np.max([first(signs), *rest], axis=0)

    observed, size = float(largest(np.ones((1, count)))[0]), max(_CHUNK // max(count, 2000), 1)
    shapes = ((min(size, reps - done), count) for done in range(0, reps, size))
    simulated = np.concatenate([largest(np.where(rng.random(x) < 0.5, -1.0, 1.0)) for x in shapes])
    return HypothesisTest(
        "Robust sup-LM test",
        "1 regime in the drift",
        "2 regimes in the drift" + at_any_delay(len(nulls)),
        observed,
        simulated_pvalue(observed, simulated),
        f"{reps} draws of random signs",
        simulated,
    )


def _statistics(null: LinearNull) -> Callable[[FloatArray], FloatArray]:
    """The function that gives the sup-LM statistic for each row of signs."""
    edges, x = _edges(null.keys, null.slopes.shape[1]), null.slopes
    residuals = null.shocks - x @ (x.T @ null.shocks)
    terms, parts = x * residuals[:, np.newaxis], [slice(*pair) for pair in pairwise(edges)]
    # The slopes are orthonormal, so their running products are the projection.
    projection = np.cumsum([x[at].T @ x[at] for at in parts], axis=0)[:-1]
    squares = np.cumsum([terms[at].T @ terms[at] for at in parts], axis=0)
    mixed = squares[:-1] @ projection
    variance = (
        squares[:-1] - mixed - mixed.transpose(0, 2, 1) + projection @ squares[-1] @ projection
    )
    precision = np.linalg.pinv(variance, 1e-9, hermitian=True)

    def statistics(signs: FloatArray) -> FloatArray:
        sums = np.cumsum([signs[:, at] @ terms[at] for at in parts], axis=0)
        scores = sums[:-1] - sums[-1] @ projection
        return (scores @ precision * scores).sum(axis=2).max(axis=0)

    return statistics


def _edges(keys: FloatArray, width: int) -> IntArray:
    """0, the number of the sorted ``keys`` at or below each level to try, and their count."""
    count, least = len(keys), max(int(_TRIM * len(keys)), 5 * width)
    places = np.linspace(least, count - least, _LEVELS).astype(int)
    below = np.unique(np.searchsorted(keys, keys[np.clip(places, 1, count) - 1], side="right"))
    below = below[(below >= least) & (below <= count - least)]
    if not len(below):
        raise ValueError(
            f"The sup-LM test needs a level with {least} steps from each side, and the {count} "
            "steps of this series have none."
        )
    return np.concatenate([[0], below, [count]])


def arranged_test(nulls: list[LinearNull], name: str) -> HypothesisTest:
    """Tong and Yeung's (1991) tests, with Bonferroni's bound over several delays.

    Fitted innovations are orthogonal to ``x``, and so not independent. As in Petruccelli and Davies
    (1986) and Tsay (1989), the tests therefore use the ``n`` recursive residuals of ``e`` on ``x``,
    which are independent under linearity. With ``W(k)`` the sum of the first ``k``, standardised:

    - ``"cusum"`` is ``max |W(k)| / sqrt(n)``, which tends to the maximum of ``|Brownian motion|``.
    - ``"reverse_cusum"`` sums from the other end, and divides by `_boundary` instead.
    - ``"f"`` is the F test of their regression on ``x``.
    """
    title, statistic, pvalue, law = min((_test(x, name) for x in nulls), key=lambda test: test[2])
    process = nulls[0].process
    found, rule = rejection(process), process.problem.specification.shocks.rule
    # Fat tails alone do little to a sum of many residuals.
    doubt = warn_if_not_robust(name, Rejection(clustering=found.clustering), found.options)
    level = process.problem.specification.switching.kind == "level"
    law += f", times {len(nulls)} delays" if len(nulls) > 1 else ""
    return HypothesisTest(
        f"{title} test on arranged innovations",
        f"the process is linear, with {rule.title} volatility",
        f"the drift changes with the {'level' if level else 'threshold variable'}",
        statistic,
        min(pvalue * len(nulls), 1.0),
        law + doubt,
    )


def _test(null: LinearNull, name: str) -> tuple[str, float, float, str]:
    """The title, the statistic, the p-value and its law."""
    _, residuals, regressors = arranged_residuals(null)
    count, width = regressors.shape
    residuals = residuals / np.sqrt(np.mean(residuals**2))
    if name == "f":
        coefficients = np.linalg.lstsq(regressors, residuals, rcond=None)[0]
        explained = np.sum((regressors @ coefficients) ** 2)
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
    """The sorted keys, recursive residuals and regressors, without the first tenth of the steps."""
    count, width = null.slopes.shape
    start = count // 10 + width
    if count - start < 2 * width + 5:
        raise ValueError(f"{count} steps are too few for a test on arranged innovations.")
    residuals = _recursive_residuals(null.slopes, null.shocks)
    return null.keys[start:], residuals[start:], null.slopes[start:]


def _recursive_residuals(regressors: FloatArray, response: FloatArray) -> FloatArray:
    """``(y - x'b) / sqrt(1 + x' (X'X)^-1 x)``, with ``b`` and ``X`` from the earlier rows."""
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
    """The shape of the band of Brown, Durbin and Evans (1975): ``sqrt(n) + 2 k / sqrt(n)``."""
    return np.sqrt(count) + 2 * np.arange(1, count + 1) / np.sqrt(count)


def _crossing_chance(height: float) -> float:
    """The chance that Brownian motion leaves ``height`` times that band."""
    return 2 * (special.ndtr(-3 * height) + np.exp(-4 * height**2) * special.ndtr(height))


def cusum_paths(residuals: pd.Series, alpha: float) -> pd.DataFrame:
    """The CUSUM and CUSUMSQ of Brown, Durbin and Evans (1975), with their bands.

    They are the running sum of the residuals over their standard deviation, and the running share
    of their sum of squares.
    """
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


def _smirnov_bound(tail: float, count: int) -> float:
    """The one-sided Kolmogorov-Smirnov quantile; its limit where the exact one is slow."""
    if count <= 1000:
        return stats.ksone.isf(tail, count)
    return np.sqrt(-np.log(tail) / (2 * count)) - 1 / (6 * count)
