"""Least squares by regime, from running sums over the sorted levels.

``data`` is `Regression.data`, and ``size`` is `jit.static` of the number ``q`` of regressors. The
*sums* of a set of steps fill a ``(q + 2, q)`` array: the Gram matrix ``G = sum x x' weight``, the
moments ``b = sum x response``, and a last row that starts with ``sum response^2 / weight`` and the
count. ``held`` has the value of each fixed coefficient, and NaN for each free one.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.numerics.jit import inlined, kernel
from ctarmodels.numerics.threads import spans

#: A pivot below this share of its diagonal entry marks collinear regressors.
COLLINEAR = 1e-11
_BLOCK = 512


@inlined
def _add(
    size: tuple,
    level: float,
    response: float,
    weight: float,
    extra: FloatArray,
    paired: FloatArray,
    row: int,
    sums: FloatArray,
    at: int,
) -> None:
    q = len(size)
    for i in range(q):
        left = 1.0 if i == 0 else level if i == 1 else extra[row, i - 2]
        for j in range(i + 1):
            right = 1.0 if j == 0 else level if j == 1 else extra[row, j - 2]
            sums[at, i, j] += weight * left * right
        sums[at, q, i] += left * (response if i < 2 else paired[row, i - 2])
    sums[at, q + 1, 0] += response * response / weight
    sums[at, q + 1, 1] += 1.0


@inlined
def _gain(
    size: tuple,
    sums: FloatArray,
    upper: int,
    lower: int,
    held: FloatArray,
    regime: int,
    switching: bool,
    work: FloatArray,
) -> float:
    """The maximum of ``b't - t'Gt / 2`` for the steps in ``sums[upper] - sums[lower]``.

    If ``switching``, the Euler log-likelihood with a variance of their own.
    """
    q = len(size)
    for i in range(q + 1):
        for j in range(min(i + 1, q)):
            work[i, j] = sums[upper, i, j] - sums[lower, i, j]
    gain = 0.0
    for k in range(q):
        value, share = held[regime, k], 0.0
        if value != value:
            if not work[k, k] > COLLINEAR * (sums[upper, k, k] - sums[lower, k, k]) > 0.0:
                return -np.inf
            share = 1.0 / work[k, k]
            value = work[q, k] * share
        gain += value * (work[q, k] - 0.5 * value * work[k, k])
        for i in range(k + 1, q):
            work[q, i] -= value * work[i, k]
            for j in range(k + 1, i + 1):
                work[i, j] -= share * work[i, k] * work[j, k]
    if not switching:
        return gain
    squares = sums[upper, q + 1, 0] - sums[lower, q + 1, 0]
    count = sums[upper, q + 1, 1] - sums[lower, q + 1, 1]
    if not squares > 0.0:
        return -np.inf
    return -0.5 * count * np.log(max(squares - 2.0 * gain, 0.01 * squares) / count)


def _cost(size: tuple) -> float:
    """The work of one `_add` and two of `_gain`, in the units of `threads.spans`."""
    return 0.25 + len(size) ** 3 / 500


def regime_sums(size: tuple, data: tuple, thresholds: FloatArray) -> FloatArray:
    """The sums of each regime; only the lower triangle of a Gram matrix is filled."""
    sums = np.zeros((len(thresholds) + 1, len(size) + 2, len(size)))
    for first, stop in spans(len(data[0]), _cost(size)):
        _add_by_regime(size, data, thresholds, first, stop, sums)
    return sums


@kernel
def _add_by_regime(
    size: tuple, data: tuple, thresholds: FloatArray, first: int, stop: int, sums: FloatArray
) -> None:
    level, response, weight, extra, paired, key = data
    for row in range(np.uintp(first), np.uintp(stop)):
        regime = 0
        for k in range(len(thresholds)):
            regime += key[row] > thresholds[k]
        _add(size, level[row], response[row], weight[row], extra, paired, row, sums, regime)


@kernel
def regime_totals(
    level: FloatArray, thresholds: FloatArray, first: FloatArray, second: FloatArray
) -> FloatArray:
    """Rows with each regime's count, sum of ``first`` and sum of ``first * second``."""
    totals = np.zeros((3, len(thresholds) + 1))
    for row in range(len(level)):
        regime = 0
        for k in range(len(thresholds)):
            regime += level[row] > thresholds[k]
        totals[0, regime] += 1.0
        totals[1, regime] += first[row]
        totals[2, regime] += first[row] * second[row]
    return totals


def sweep(
    size: tuple,
    data: tuple,
    keys: FloatArray,
    rows: np.ndarray,
    sums: FloatArray,
    held: FloatArray,
    switching: bool,
) -> FloatArray:
    """The objective of two regimes as each of ``rows`` joins the lower one.

    ``sums`` holds zeros, the sums of the lower regime at the start, and those of both regimes.
    ``keys`` has the rows' levels and one more; within a run of ties the objective is -inf.
    """
    gains = np.empty(len(rows))
    for first, stop in spans(len(rows), _cost(size)):
        _sweep(size, data, keys[first:], rows[first:stop], sums, held, switching, gains[first:])
    return gains


@kernel
def _sweep(
    size: tuple,
    data: tuple,
    keys: FloatArray,
    rows: np.ndarray,
    sums: FloatArray,
    held: FloatArray,
    switching: bool,
    gains: FloatArray,
) -> None:
    level, response, weight, extra, paired, key = data
    own = level.ctypes.data == key.ctypes.data
    work, gathered = np.empty((len(size) + 1, len(size))), np.empty((2, _BLOCK))
    for start in range(0, len(rows), _BLOCK):
        stop = min(start + _BLOCK, len(rows))
        # A loop of nothing but loads lets the cache misses overlap.
        for i in range(start, stop):
            gathered[0, i - start], gathered[1, i - start] = response[rows[i]], weight[rows[i]]
        for i in range(start, stop):
            step = i - start
            here = keys[i] if own else level[rows[i]]
            _add(size, here, gathered[0, step], gathered[1, step], extra, paired, rows[i], sums, 1)
            gains[i] = -np.inf
            if keys[i] < keys[i + 1]:
                gains[i] = _gain(size, sums, 1, 0, held, 0, switching, work)
                gains[i] += _gain(size, sums, 2, 1, held, 1, switching, work)


def partition(
    size: tuple,
    data: tuple,
    rows: np.ndarray,
    cuts: IntArray,
    allowed: np.ndarray,
    least: int,
    held: FloatArray,
    switching: bool,
) -> IntArray:
    """The best end of each regime among ``cuts``, by dynamic programming; -1 if there is none.

    ``cuts`` counts sorted rows, from 0 to all of them, and ``allowed[j]`` marks those at which
    regime ``j`` may end.
    """
    q, regimes = len(size), len(held)
    sums = np.zeros((len(cuts), q + 2, q))
    for first, stop in spans(len(rows), _cost(size)):
        _add_by_cut(size, data, rows, cuts, first, stop, sums)
    sums = sums.cumsum(axis=0)
    best, origin = np.full((regimes + 1, len(cuts)), -np.inf), np.full((regimes, len(cuts)), -1)
    best[0, 0] = 0.0
    for j in range(regimes):
        for span in spans(len(cuts), len(cuts) * _cost(size)):
            _extend(size, sums, cuts, allowed, least, held, switching, j, *span, best, origin)
    ends, end = np.empty(regimes, np.int64), len(cuts) - 1
    for j in range(regimes - 1, -1, -1):
        found = end >= 0 and origin[j, end] >= 0
        ends[j], end = (cuts[end], origin[j, end]) if found else (-1, -1)
    return ends


@kernel
def _add_by_cut(
    size: tuple,
    data: tuple,
    rows: np.ndarray,
    cuts: IntArray,
    first: int,
    stop: int,
    sums: FloatArray,
) -> None:
    """Add each of ``rows[first:stop]`` to the sums of the first cut that lies above it."""
    level, response, weight, extra, paired, _ = data
    for cut in range(1, len(cuts)):
        for row in rows[max(cuts[cut - 1], first) : min(cuts[cut], stop)]:
            _add(size, level[row], response[row], weight[row], extra, paired, row, sums, cut)


@kernel
def _extend(
    size: tuple,
    sums: FloatArray,
    cuts: IntArray,
    allowed: np.ndarray,
    least: int,
    held: FloatArray,
    switching: bool,
    j: int,
    first: int,
    stop: int,
    best: FloatArray,
    origin: IntArray,
) -> None:
    """Find the best start of regime ``j`` for each of its ends from ``first`` to ``stop``."""
    work = np.empty((len(size) + 1, len(size)))
    for end in range(first, stop):
        for start in range(end if allowed[j, end] else 0):
            if cuts[end] - cuts[start] >= least and best[j, start] > -np.inf:
                total = best[j, start] + _gain(size, sums, end, start, held, j, switching, work)
                if total > best[j + 1, end]:
                    best[j + 1, end], origin[j, end] = total, start
