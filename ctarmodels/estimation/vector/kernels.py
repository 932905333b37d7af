"""The compiled sweep of a discrete model's likelihood over a threshold, by running sums."""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.numerics.jit import inlined, kernel

#: A regressor is collinear if the earlier ones leave less than this share of its sum of squares.
_COLLINEAR = 1e-10


@inlined
def _eliminate(work: FloatArray, sums: FloatArray, first: int, last: int) -> float:
    """Eliminate some columns from a lower triangle; return the log product of their pivots."""
    product = 1.0
    for at in range(first, last):
        pivot = work[at, at]
        if pivot > _COLLINEAR * sums[at, at]:
            product *= pivot
            for i in range(at + 1, len(work)):
                slope = work[i, at] / pivot
                for j in range(at + 1, i + 1):
                    work[i, j] -= slope * work[j, at]
        else:
            product = math.nan
    return math.log(product) if last == len(work) else 0.0


@kernel
def sweep(
    table: FloatArray, width: int, cuts: IntArray, others: FloatArray, pooled: bool, out: FloatArray
) -> None:
    """``sum n log det(squares / n)`` for two regimes that part after each of ``cuts`` rows.

    The rows of ``table`` have ``width`` regressors and then the changes. ``squares`` are the
    products of the residuals: of each regime, or if ``pooled`` of both and of ``others``, in which
    case the factor and the divisor ``n`` are left to the caller.
    """
    count, size = table.shape
    below, above = np.zeros((size, size)), np.zeros((size, size))
    lower, upper = np.empty((size, size)), np.empty((size, size))
    for row in range(count):
        for i in range(size):
            for j in range(i + 1):
                above[i, j] += table[row, i] * table[row, j]
    done = 0
    for at in range(len(cuts)):
        for row in range(done, cuts[at]):
            for i in range(size):
                for j in range(i + 1):
                    product = table[row, i] * table[row, j]
                    below[i, j] += product
                    above[i, j] -= product
        done = cuts[at]
        for i in range(size):
            for j in range(i + 1):
                lower[i, j], upper[i, j] = below[i, j], above[i, j]
        _eliminate(lower, below, 0, width)
        _eliminate(upper, above, 0, width)
        if pooled:
            for i in range(width, size):
                for j in range(width, i + 1):
                    lower[i, j] += upper[i, j] + others[i - width, j - width]
            out[at] = _eliminate(lower, below, width, size)
        else:
            rest, series = count - done, size - width
            out[at] = done * (_eliminate(lower, below, width, size) - series * math.log(done))
            out[at] += rest * (_eliminate(upper, above, width, size) - series * math.log(rest))
