"""The quasi-Newton step of `ascent`, on matrices so small that numpy's calls would cost most."""

from __future__ import annotations

import math

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import kernel, subroutine

NO_ALLOCATION = True

#: The least pivot of a curvature matrix that has a unit diagonal.
_LEAST_PIVOT = 1e-11


@subroutine
def _update(
    curvature: FloatArray, move: FloatArray, change: FloatArray, expected: FloatArray
) -> None:
    """The BFGS update for a ``move`` over which the gradient fell by ``change``."""
    size, modelled, measured = len(move), 0.0, 0.0
    for i in range(size):
        expected[i] = 0.0
        for j in range(size):
            expected[i] += curvature[i, j] * move[j]
        modelled, measured = modelled + move[i] * expected[i], measured + move[i] * change[i]
    if not modelled > 1e-100:
        return
    share = 1.0
    if measured < 0.2 * modelled:  # Powell's damping keeps the matrix positive.
        share, measured = 0.8 * modelled / (modelled - measured), 0.2 * modelled
    for i in range(size):
        row = (share * change[i] + (1.0 - share) * expected[i]) / measured
        for j in range(size):
            curvature[i, j] += row * (share * change[j] + (1.0 - share) * expected[j])
            curvature[i, j] -= expected[i] * expected[j] / modelled


@subroutine
def _solve(
    curvature: FloatArray,
    weights: FloatArray,
    gradient: FloatArray,
    root: FloatArray,
    step: FloatArray,
) -> None:
    """``curvature^-1 gradient`` by Cholesky's method. A coordinate of weight zero stays put."""
    size = len(step)
    for i in range(size):
        for j in range(i + 1):
            rest = curvature[i, j] * weights[i] * weights[j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(max(rest, _LEAST_PIVOT)) if i == j else rest / root[j, j]
        rest = gradient[i] * weights[i]
        for k in range(i):
            rest -= root[i, k] * step[k]
        step[i] = rest / root[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= root[k, i] * step[k]
        step[i] /= root[i, i]
    for i in range(size):
        step[i] *= weights[i]


@kernel
def quasi_newton_step(
    x: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    gradient: FloatArray,
    information: FloatArray,
    secants: FloatArray,
    work: FloatArray,
    step: FloatArray,
) -> float:
    """Fill in the ``step`` in the coordinates that no bound holds back; return its predicted gain.

    Each of the ``secants`` has a move and the fall of the gradient over it. ``work`` has room for
    two square matrices and two more rows.
    """
    size = len(x)
    curvature, root, weights, spare = work[:size], work[size:], work[-1], work[-2]
    for i in range(size):
        for j in range(size):
            curvature[i, j] = information[i, j]
        curvature[i, i] += 1e-10 * information[i, i] + 1e-4 / (1.0 + abs(x[i])) ** 2
        weights[i], step[i] = 1.0 / math.sqrt(curvature[i, i]), gradient[i]
    for k in range(len(secants)):
        _update(curvature, secants[k, 0], secants[k, 1], spare)
    solved = False
    while True:
        for i in range(size):
            if (x[i] <= lower[i] and step[i] < 0.0) or (x[i] >= upper[i] and step[i] > 0.0):
                weights[i], solved = 0.0, False
        if solved:
            break
        _solve(curvature, weights, gradient, root, step)
        solved = True
    gain = 0.0
    for i in range(size):
        gain += 0.5 * gradient[i] * step[i]
    return gain
