"""Transitions of a linear process over arbitrary gaps.

The state is ``x = (X, DX, ..., D^(p-1) X)``, where ``a(D) X = DW``. Over a gap it moves to
``x + E x`` plus noise of covariance ``Q``. Nothing is diagonalised, so repeated roots are no
special case: ``E`` and ``Q`` come from a Taylor series over a short cell, and then from doubling,

    E(2t) = 2 E + E E,        Q(2t) = Q + (I + E) Q (I + E)'.

Nothing cancels in the second sum. Keeping ``E`` apart from ``I`` keeps the digits of a slow root
beside a fast one.

Gaps are worked on ``WIDTH`` at a time, along the last axis of a *stack*
``[part, row, column, gap]``. A *lane* is one row of ``a``.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import inlined, kernel
from ctarmodels.numerics.vectors import WIDTH, aligned, load, store, where

#: Over a quarter of the fastest time constant, the series is exact to 1e-16 after this many terms.
_TERMS = 17
_CELLS_PER_TIME_CONSTANT = 4.0
#: No ratio of two floats is larger than two to this power.
_MOST_DOUBLINGS = 2100
#: Stands for a variance of zero, so that ratios of variances exist.
TINY = 1e-280

_CHANGE, _COVARIANCE, _NEW_CHANGE, _PRODUCT = 0, 1, 2, 3


@inlined
def _taylor_series(a: FloatArray, lane: int, cell: float, series: FloatArray) -> None:
    """Coefficients ``[power, E or Q, row, column]`` in the gap measured in cells.

    They follow from ``F' = A F`` and ``Q' = A Q + Q A' + e e'``, with ``A`` the companion matrix.
    """
    p = a.shape[1]
    for power in range(1, len(series)):
        scale = cell / power
        for part in range(2):
            for j in range(p):
                last = 0.0
                for i in range(p):
                    entry = series[power - 1, part, i, j]
                    if power == 1 and part == _CHANGE and i == j:
                        entry = 1.0
                    last -= a[lane, p - 1 - i] * entry
                    if i > 0:
                        series[power, part, i - 1, j] = entry * scale
                series[power, part, p - 1, j] = last * scale
        for i in range(p):
            for j in range(i + 1):
                both = series[power, _COVARIANCE, i, j] + series[power, _COVARIANCE, j, i]
                series[power, _COVARIANCE, i, j] = series[power, _COVARIANCE, j, i] = both
        series[1, _COVARIANCE, p - 1, p - 1] = cell


@kernel
def _complex_series(a: np.ndarray, lane: int, cell: float, series: np.ndarray) -> None:
    _taylor_series(a, lane, cell, series)


@inlined
def _sum_series(series: FloatArray, cells: FloatArray, stack: FloatArray) -> None:
    """Fill ``stack`` with the transitions over fractions of a cell."""
    p, fraction = series.shape[2], load(cells, (0,))
    for part in range(2):
        for i in range(p):
            for j in range(p):
                total = fraction * 0.0
                for power in range(len(series) - 1, -1, -1):
                    total = total * fraction + series[power, part, i, j]
                store(stack, (part, i, j), total)


@inlined
def _double(stack: FloatArray) -> None:
    """Replace each transition by the one over twice its gap."""
    p = stack.shape[1]
    for i in range(p):
        for j in range(p):
            change = load(stack, (_CHANGE, i, j)) * 2.0
            product = load(stack, (_COVARIANCE, i, j))
            for k in range(p):
                entry = load(stack, (_CHANGE, i, k))
                change = change + entry * load(stack, (_CHANGE, k, j))
                product = product + entry * load(stack, (_COVARIANCE, k, j))
            store(stack, (_NEW_CHANGE, i, j), change)
            store(stack, (_PRODUCT, i, j), product)
    for i in range(p):
        for j in range(i + 1):
            total = load(stack, (_PRODUCT, i, j))
            for k in range(p):
                entry = load(stack, (_PRODUCT, i, k))
                total = total + entry * load(stack, (_CHANGE, j, k))
            total = total + load(stack, (_COVARIANCE, i, j))
            store(stack, (_COVARIANCE, i, j), total)
            store(stack, (_COVARIANCE, j, i), total)
    for i in range(p):
        for j in range(p):
            store(stack, (_CHANGE, i, j), load(stack, (_NEW_CHANGE, i, j)))


@inlined
def _factor(stack: FloatArray) -> None:
    """Replace ``Q`` by ``L D L'``: ``D`` on the diagonal, ``L`` below it and zeros above."""
    p = stack.shape[1]
    for j in range(p):
        # A pivot below the rounding error of its variance is raised to that error.
        least = load(stack, (_COVARIANCE, j, j)) * 1e-16 + TINY
        for i in range(j, p):
            total = load(stack, (_COVARIANCE, i, j))
            for k in range(j):
                entry = load(stack, (_PRODUCT, i, k))
                total = total - entry * load(stack, (_COVARIANCE, j, k))
            if i == j:
                total = where(total < least, least, total)
            else:
                store(stack, (_PRODUCT, i, j), total)
                store(stack, (_COVARIANCE, j, i), total * 0.0)
                total = total / load(stack, (_COVARIANCE, j, j))
            store(stack, (_COVARIANCE, i, j), total)


@kernel
def _fill(
    a: FloatArray,
    stationary: FloatArray,
    gaps: FloatArray,
    factored: bool,
    series: FloatArray,
    stack: FloatArray,
    entries: FloatArray,
    cells: FloatArray,
    out: FloatArray,
) -> None:
    """The loop of `transitions`; ``entries`` is a flat view of ``stack``, which is scratch."""
    p = a.shape[1]
    for lane in range(len(a)):
        # No root is more than twice as large as this rate.
        rate = 0.0
        for k in range(p):
            rate = max(rate, abs(a[lane, k]) ** (1.0 / (k + 1)))
        if rate == 0.0:  # The series then ends by itself, and one cell may span every gap.
            for gap in gaps:
                rate = max(rate, gap) if gap < np.inf else rate
            rate = 1.0 / rate if rate else 1.0
        cell = 1.0 / (_CELLS_PER_TIME_CONSTANT * rate)
        _taylor_series(a, lane, cell, series)
        for first in range(0, len(gaps), WIDTH):
            count, longest = min(WIDTH, len(gaps) - first), 0.0
            for g in range(len(cells)):
                cells[g] = gaps[first + g] if g < count and gaps[first + g] < np.inf else 0.0
                longest = max(longest, cells[g])
            doublings, width = 0, cell
            while width < longest and doublings < _MOST_DOUBLINGS:
                doublings, width = doublings + 1, 2.0 * width
            store(cells, (0,), load(cells, (0,)) / width)
            _sum_series(series, cells, stack)
            for _ in range(doublings):
                _double(stack)
            for g in range(count):
                if gaps[first + g] == np.inf:
                    for i in range(p):
                        for j in range(p):
                            stack[_CHANGE, i, j, g] = -1.0 if i == j else 0.0
                            stack[_COVARIANCE, i, j, g] = stationary[lane, i, j]
            if factored:
                _factor(stack)
            for entry in range(2 * p * p):
                for g in range(np.uint64(count)):
                    out[lane, np.uint64(first) + g, entry] = entries[entry, g]


def complex_transitions(a: np.ndarray, gaps: FloatArray, stationary: np.ndarray) -> np.ndarray:
    """The factored `transitions` in complex arithmetic, which carries a derivative along."""
    (lanes, p), finite = a.shape, np.where(gaps < np.inf, gaps, 0.0)
    series, out = np.zeros((2 * p + _TERMS, 2, p, p), complex), []
    for lane in range(lanes):
        rate = (np.abs(a[lane]) ** (1.0 / np.arange(1, p + 1))).max()
        doublings = max(int(np.frexp(_CELLS_PER_TIME_CONSTANT * rate * finite.max())[1]), 0)
        longest = finite.max() or 1.0
        _complex_series(a, lane, np.ldexp(longest, -doublings), series)
        change, spread = np.tensordot(
            series, np.vander(finite / longest, len(series), True), (0, 1)
        )
        for _ in range(doublings):
            product = spread + np.einsum("ikg,kjg->ijg", change, spread)
            spread = spread + product + np.einsum("ikg,jkg->ijg", product, change)
            change = 2.0 * change + np.einsum("ikg,kjg->ijg", change, change)
        change[:, :, gaps == np.inf] = -np.eye(p)[:, :, np.newaxis]
        spread[:, :, gaps == np.inf] = stationary[lane, :, :, np.newaxis]
        least = np.einsum("iig->ig", spread.real) * 1e-16 + TINY
        for j in range(p):
            spread[j, j] = np.where(spread[j, j].real < least[j], least[j], spread[j, j])
            column = spread[j + 1 :, j] / spread[j, j]
            spread[j + 1 :, j + 1 :] -= column[:, np.newaxis] * spread[j + 1 :, j]
            spread[j + 1 :, j], spread[j, j + 1 :] = column, 0.0
        out.append(np.concatenate([change, spread]).reshape(2 * p * p, -1).T)
    return np.array(out, order="C")


def transitions(
    a: FloatArray, gaps: FloatArray, stationary: FloatArray, *, factored: bool, length: int = 0
) -> FloatArray:
    """``E`` and ``Q`` for each row of ``a`` and each gap; sorted gaps take least time.

    Parameters
    ----------
    stationary
        For each row of ``a``, the ``Q`` of an infinite gap.
    factored
        Give ``Q = L D L'`` as one matrix, with ``D`` on the diagonal of the unit triangle ``L``.
    length
        The last axis is filled with zeros up to this length.

    Returns
    -------
    ndarray
        ``[row of a, gap, entry]``, with the ``p * p`` entries of ``E`` and then those of ``Q``.
    """
    lanes, p = a.shape
    out = np.zeros((lanes, len(gaps), max(2 * p * p, length)))
    series, stack = np.zeros((2 * p + _TERMS, 2, p, p)), aligned((4, p, p, WIDTH))
    work = series, stack, stack.reshape(-1, WIDTH), np.empty(WIDTH)
    a, gaps = np.array(a, float, order="C"), np.array(gaps, float)
    _fill(a, stationary, gaps, factored, *work, out)
    return out
