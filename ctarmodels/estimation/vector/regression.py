"""Closed forms: regressions at a given or a reduced rank, and their continuous counterparts."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.specification.vector import System

#: A discrete root that is this close to the negative half-line is taken to lie on it.
_ON_AXIS = 1e-6


def canonical(
    changes: FloatArray, levels: FloatArray, others: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Johansen's (1991) eigenvalues, largest first, and a column of weights for each.

    They are the squared canonical correlations of ``changes`` and ``levels``, given ``others``.
    Leading axes are kept.
    """
    first, size = others.shape[-1], levels.shape[-1]
    table = np.concatenate([others, levels, changes], axis=-1)
    triangle = np.asarray(np.linalg.qr(table, mode="r"))[..., first:, first:]
    basis = np.linalg.qr(triangle[..., size:])[0][..., :size, :]
    vectors, correlations, _ = np.linalg.svd(basis)
    return correlations**2, np.linalg.solve(triangle[..., :size, :size], vectors)


def normalised(vectors: FloatArray, rank: int) -> FloatArray:
    """The first ``rank`` columns, combined so that their first rows are the identity."""
    return vectors[:, :rank] @ np.linalg.pinv(vectors[:rank, :rank], 1e-300)


def parts(design: FloatArray, size: int, intercept: bool) -> tuple[FloatArray, FloatArray]:
    """The levels of a `VectorProblem.design`, and its other columns that the model has."""
    others = np.concatenate([design[..., : int(intercept)], design[..., 1 + size :]], axis=-1)
    return design[..., 1 : 1 + size], others


def regressors(design: FloatArray, beta: FloatArray, intercept: bool) -> FloatArray:
    """A column for each term of an equation."""
    size = len(beta)
    columns = design[:, : int(intercept)], design[:, 1 : 1 + size] @ beta, design[:, 1 + size :]
    return np.hstack(columns)


def least_squares(
    problem: VectorProblem,
    beta: FloatArray,
    regimes: IntArray | None = None,
    table: tuple[FloatArray, FloatArray] | None = None,
) -> System:
    """The regression of each regime's changes, with no thresholds or noise filled in.

    ``table`` has a design and changes to take the place of the problem's.
    """
    model, first = problem.specification, int(problem.specification.intercept)
    design, changes = table or (problem.design, problem.changes)
    columns, fits, squares = regressors(design, beta, model.intercept), [], []
    regimes = np.zeros(len(changes), np.int64) if regimes is None else regimes
    counts = np.bincount(regimes)
    for own in (regimes == j for j in range(len(counts))):
        fits.append(np.linalg.lstsq(columns[own], changes[own], None)[0].T)
        left = changes[own] - columns[own] @ fits[-1].T
        squares.append(left.T @ left)
    drift, covariance = np.array(fits), np.array(squares) / counts[:, np.newaxis, np.newaxis]
    if not model.switching_variance:
        covariance[:] = sum(squares) / len(changes)
    return System(
        drift[..., :first].sum(axis=-1),
        drift[..., first : first + model.rank],
        drift[..., first + model.rank :],
        beta,
        covariance,
        np.zeros(model.size),
        np.zeros(0),
    )


def shock_covariance(matrix: FloatArray, step: FloatArray) -> FloatArray:
    """The covariance of the shocks under which a unit gap has the covariance ``step``.

    That of the gap is the integral of ``exp(s (A + A))``, a Kronecker sum, times the shocks'.
    """
    count, unit = matrix.size, np.eye(len(matrix))
    block = np.eye(2 * count, k=count)
    block[:count, :count] = np.kron(matrix, unit) + np.kron(unit, matrix)
    found = np.linalg.lstsq(linalg.expm(block)[:count, count:], step.ravel(), None)[0]
    return found.reshape(step.shape)


def embedded(system: System, j: int = 0) -> System | str:
    """The continuous system that a discrete regime is over a unit gap, or why there is none."""
    size, inputs = len(system.beta), np.column_stack([system.const[j], system.others[j]])
    block = np.eye(size + inputs.shape[1])
    block[:size] += np.hstack([system.matrix[j], inputs])
    roots = np.linalg.eigvals(block[:size, :size])
    if (negative := (np.abs(roots.imag) < _ON_AXIS) & (roots.real < _ON_AXIS)).any():
        return f"a negative root ({roots.real[negative].min():.2g})"
    found = linalg.logm(block).real[np.newaxis, :size]
    covariance = shock_covariance(found[0, :, :size], system.covariance[j])
    if np.linalg.eigvalsh(covariance).min() <= 0:
        return "a covariance that no continuous shocks give"
    return system._replace(
        const=found[..., size],
        loadings=found[..., : system.beta.shape[1]],
        others=found[..., size + 1 :],
        covariance=covariance[np.newaxis],
    )


def _rough_steps(problem: VectorProblem) -> tuple[FloatArray, FloatArray, float]:
    """A design and changes for any pattern of cells, scaled to their mean gap; and that gap.

    The steps join the observations of the rarest series, and the others are interpolated there.
    """
    sample, values = problem.sample, problem.values.copy()
    times = sample.rows.times / problem.units.time
    for column, seen in zip(values.T, sample.observed.T, strict=True):
        column[~seen] = np.interp(times[~seen], times[seen], column[seen])
    rows = np.flatnonzero(sample.observed[:, sample.observed.sum(axis=0).argmin()])
    within = np.diff(sample.firsts[rows]) == 0
    if within.sum() < 2 * (len(problem.specification.terms) + values.shape[1]):
        rows, within = np.arange(len(values)), problem.gaps < np.inf
    start, end = rows[:-1][within], rows[1:][within]
    gaps = times[end] - times[start]
    roots = np.sqrt(gaps / gaps.mean())[:, np.newaxis]
    design = np.column_stack([np.ones(len(gaps)), values[start], problem.exog[start]])
    return design * roots, (values[end] - values[start]) / roots, float(gaps.mean())


def linear_start(problem: VectorProblem) -> FloatArray:
    """A start for one regime. It is the maximum on regular and complete rows, where that exists."""
    model = problem.specification
    exact = model.lags is not None or problem.is_regression
    design, changes, gap = (
        (problem.design, problem.changes, 1.0) if exact else _rough_steps(problem)
    )
    params = problem.standardise(np.nan_to_num(model.constraints.known))
    if len(free := model.free("beta")):
        vectors = canonical(changes, *parts(design, model.size, model.intercept))[1]
        estimated = normalised(vectors, model.rank)[model.rank :].ravel()
        params[free] = estimated[model.constraints.free[model.positions["beta"]]]
    system = least_squares(problem, model.beta(params), table=(design, changes))
    if model.lags is None and not isinstance(found := embedded(system), str):
        system = found
    # A little of each shock is taken for noise, so that the search starts off its bound.
    noise = 0.1 * np.diag(system.covariance[0]) / gap
    rates = {name: getattr(system, name) / gap for name in ("const", "loadings", "others")}
    return model.pack(system._replace(**rates, covariance=system.covariance / gap, noise=noise))
