"""Hansen and Seo's (2002) robust sup-LM test for a threshold in the drift of several series.

Under the linear null, let ``e`` be the standardised innovation of a cell and ``x`` its derivative
in the coefficients of the drift, with ``beta`` at its estimate. With ``P(r)`` the regression of
``1(key <= r) x`` on ``x``, each row has the term ``sum (1(key <= r) - P(r)) x e`` over its cells.
The statistic is the largest ``S' V^-1 S`` over ``r``, where ``S`` sums those terms and ``V`` their
squares. Its null law comes from giving each row's term a random sign, so only the mean need be
right. On regular and complete rows this is their statistic exactly.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.engines.vector.kalman import KalmanLikelihood
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.estimation.vector.regression import regressors
from ctarmodels.inference.hypotheses.linearity import orthonormal_basis
from ctarmodels.inference.hypotheses.outcome import HypothesisTest, simulated_pvalue
from ctarmodels.inference.vector.fitting import linear_top
from ctarmodels.processes.arguments import read_rng

#: The size of Hansen and Seo's grid.
_LEVELS = 300
#: So many signs are drawn at a time.
_CHUNK = 2_000_000


def as_discrete(problem: VectorProblem) -> VectorProblem:
    """The linear model, and where the rows allow it the discrete one, which has closed forms."""
    model = problem.specification
    lags = model.lags or 0 if problem.is_regression else model.lags
    return problem.with_model(model.linear(lags=lags))


def _of_regression(
    null: VectorProblem, params: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    model, system = null.specification, null.specification.unpack(params)
    whiten = np.linalg.inv(np.linalg.cholesky(system.covariance[0]))
    slopes = np.kron(regressors(null.design, system.beta, model.intercept), whiten)
    errors = (null.changes - null.design @ system.drift[0].T) @ whiten.T
    return slopes, errors.ravel(), null.starts.repeat(model.size)


def _of_filter(null: VectorProblem, params: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The derivatives are those of terms added to the drift, at the filtered levels."""
    model, likelihood = null.specification, KalmanLikelihood(null)
    states = likelihood.predictions(params).states
    design = np.column_stack([np.ones(len(states)), states, null.exog])
    errors, variances = (each[0] for each in likelihood.innovations(params[np.newaxis]))
    shifts = likelihood.shifts(params, regressors(design, model.beta(params), model.intercept))
    return (shifts / np.sqrt(variances)).T, errors / np.sqrt(variances), likelihood.rows - 1


def _cuts(keys: FloatArray, rows: int, trim: float, least: int, tied: float) -> IntArray:
    """How many of the sorted ``keys`` lie at or below each level of Hansen and Seo's grid."""
    places = np.rint(np.linspace(trim * rows, (1 - trim) * rows, _LEVELS)).astype(int)
    below = np.unique(np.searchsorted(keys, keys[places.clip(1, len(keys)) - 1] + tied, "right"))
    below = below[np.minimum(below, len(keys) - below) > max(trim * len(keys), least)]
    if not len(below):
        raise ValueError(
            f"The sup-LM test needs a level with over {least} steps on each side, and the "
            f"{len(keys)} steps of these series have none."
        )
    return below


def sup_lm(problem: VectorProblem, reps: int, rng: Seed) -> HypothesisTest:
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    null = as_discrete(problem)
    model, params = null.specification, linear_top(null)[1].params
    if not model.terms:
        raise ValueError("The model has no drift, so there is none in which to test a threshold.")
    slopes, errors, starts = (_of_filter if model.lags is None else _of_regression)(null, params)
    basis = orthonormal_basis(slopes)
    errors = errors - basis @ (basis.T @ errors)
    keys = null.keys(model.beta(params))[starts]
    order = np.lexsort([starts, keys])
    basis, errors = basis[order], errors[order]
    firsts = np.flatnonzero(np.diff(starts[order], prepend=-1))
    terms, count = np.add.reduceat(basis * errors[:, np.newaxis], firsts), len(firsts)
    rows, least = count + 1 + (model.lags or 0), 2 * len(model.terms)
    edges = np.r_[0, _cuts(keys[order][firsts], rows, model.trim, least, null.tied), count]

    parts, cells = np.split(terms, edges[1:-1]), np.split(basis, firsts[edges[1:-1]])
    projection = np.cumsum([x.T @ x for x in cells], axis=0)[:-1]
    squares = np.cumsum([x.T @ x for x in parts], axis=0)
    mixed = squares[:-1] @ projection
    variance = squares[:-1] - mixed - mixed.swapaxes(1, 2) + projection @ squares[-1] @ projection
    precision = np.linalg.pinv(variance, 1e-11, hermitian=True)
    ranks = np.argsort(np.argsort(starts[order][firsts]))  # The signs are drawn in time order.

    def largest(signs: FloatArray) -> FloatArray:
        pairs = zip(np.split(signs[:, ranks], edges[1:-1], axis=1), parts, strict=True)
        sums = np.cumsum([own @ part for own, part in pairs], axis=0)
        scores = sums[:-1] - sums[-1] @ projection
        return (scores @ precision * scores).sum(axis=2).max(axis=0)

    observed = float(largest(np.ones((1, count)))[0])
    size = max(_CHUNK // max(count, len(edges) * terms.shape[1]), 1)
    shapes = ((min(size, reps - done), count) for done in range(0, reps, size))
    simulated = np.concatenate([largest(random_signs(rng, shape)) for shape in shapes])
    return HypothesisTest(
        "Hansen and Seo's robust sup-LM test",
        "1 regime in the drift",
        f"2 regimes in the drift, set by {model.variable_title}",
        observed,
        simulated_pvalue(observed, simulated),
        f"{reps} draws of random signs",
        simulated,
    )


def random_signs(rng: np.random.Generator, shape: tuple[int, ...]) -> FloatArray:
    return np.where(rng.random(shape) < 0.5, -1.0, 1.0)
