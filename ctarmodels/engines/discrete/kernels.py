"""The compiled loops of the discrete model: least squares by rows, volatility, and paths."""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.moments.kernels import volatility
from ctarmodels.numerics.jit import kernel
from ctarmodels.numerics.vectors import every, load, store, where

#: In standard units, what the earlier columns leave of a collinear one is below this.
_COLLINEAR = 1e-9


@kernel
def sweep(
    tables: FloatArray, orders: IntArray, squares: FloatArray, counts: IntArray, found: FloatArray
) -> None:
    """Regress the last column of each table on the others, as its rows join in the given order.

    The tables are taken in blocks of lanes. ``squares[block, k, lane]`` gets the residual sum of
    squares of the first ``k`` rows, and ``found[block, :, :, lane]`` the coefficients at each of
    the increasing ``counts``; that of a collinear regressor is zero. The running sums are kept as
    ``R' D R``, by Gentleman's (1973) rotations, which lose no digits to squaring.
    """
    width, lanes = tables.shape[2] - 1, squares.shape[2]
    row = np.empty((width + 1, lanes))
    for block in range(len(squares)):
        # The diagonal of R is all ones, so D takes its place.
        triangle, solved, left = np.zeros((width, width + 1, lanes)), 0, every(0.0)
        store(squares, (block, 0), left)
        for count in range(1, orders.shape[1] + 1):
            for lane in range(lanes):
                own = min(block * lanes + lane, len(tables) - 1)
                joining = tables[own, orders[own, count - 1]]
                for k in range(width + 1):
                    row[k, lane] = joining[k]
            weight = every(1.0)
            for i in range(width):
                pivot, diagonal = load(row, (i,)), load(triangle, (i, i))
                pivot = where(diagonal > 0.0, pivot, where(abs(pivot) > _COLLINEAR, pivot, 0.0))
                total = diagonal + weight * pivot * pivot
                inverse = 1.0 / where(total > 0.0, total, 1.0)
                gain, kept = weight * pivot * inverse, where(total > 0.0, diagonal * inverse, 1.0)
                weight = weight * kept
                store(triangle, (i, i), total)
                for k in range(i + 1, width + 1):
                    entry, known = load(row, (k,)), load(triangle, (i, k))
                    store(row, (k,), entry - pivot * known)
                    store(triangle, (i, k), kept * known + gain * entry)
            residual = load(row, (width,))
            left = left + weight * residual * residual
            store(squares, (block, count), left)
            while solved < len(counts) and counts[solved] == count:
                for i in range(width - 1, -1, -1):
                    value = load(triangle, (i, width))
                    for k in range(i + 1, width):
                        value = value - load(triangle, (i, k)) * load(found, (block, solved, k))
                    store(found, (block, solved, i), value)
                solved += 1


@kernel
def follow_volatility(
    rule: int,
    scalars: FloatArray,
    gap: float,
    edges: IntArray,
    parts: FloatArray,
    errors: FloatArray,
    standardised: bool,
) -> None:
    """Replace ``errors[block, step, lane]``, in units of sigma, by the factor on their variance.

    Each run of steps between two ``edges`` starts from ``parts[block, run, :, lane]``, and leaves
    its last parts there. Errors that are ``standardised`` have been divided by the factor's root.
    """
    for block in range(len(errors)):
        own = scalars[block]
        lost = volatility.decays(own, every(gap))
        for run in range(len(edges) - 1):
            fast, slow = load(parts, (block, run, 0)), load(parts, (block, run, 1))
            for step in range(edges[run], edges[run + 1]):
                fast, slow, factor = volatility.fade(rule, fast, slow, lost)
                shock = load(errors, (block, step))
                if not standardised:
                    shock = shock / math.sqrt(factor)
                store(errors, (block, step), factor)
                fast, slow = volatility.respond(rule, own, fast, slow, shock)
            store(parts, (block, run, 0), fast)
            store(parts, (block, run, 1), slow)


@kernel
def advance(
    paths: FloatArray,
    weights: FloatArray,
    intercepts: FloatArray,
    sd: FloatArray,
    thresholds: FloatArray,
    keys: FloatArray,
    rule: IntArray,
) -> None:
    """Turn the shocks at the end of each row of ``paths`` into values that follow those before.

    A value is ``intercepts[step, j] + weights[j] @ (y[t], y[t-1], ...) + sd[j] shock``. Regime
    ``j`` is set by ``keys[step]``, or if that is NaN by ``rule[0] y[t] + rule[1] y[t - rule[2]]``.
    """
    first = paths.shape[1] - len(keys)
    for path in paths:
        for step in range(len(keys)):
            now, key, j = first + step - 1, keys[step], 0
            if math.isnan(key):
                key = rule[0] * path[now] + rule[1] * path[now - rule[2]]
            while j < len(thresholds) and key > thresholds[j]:
                j += 1
            value = intercepts[step, j] + sd[j] * path[now + 1]
            for k in range(weights.shape[1] - 1, -1, -1):
                value += weights[j, k] * path[now - k]
            path[now + 1] = value
