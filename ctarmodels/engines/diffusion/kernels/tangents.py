"""The solutions ``psi`` and ``phi`` at observed levels, with their derivatives in the coefficients.

This serves a diffusion whose pieces are all plain. `transforms` has the formulas and the terms. A
*coefficient* is one of the ``PER_PIECE`` numbers of a piece. The derivative ``v`` of a solution
``u`` in one of them, its *tangent*, solves::

    P v'' + mu v' - s v = -dP u'' - dmu u'

The right side is zero outside that coefficient's piece. So in any piece all tangents follow from
five series: ``u``, a particular solution for each of the piece's own three sources, and a second
solution ``free`` of the equation of ``u``. Then ``v = alpha u + beta free + particular``.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion.kernels.cells import (
    KEPT_REACH,
    KEPT_TERMS,
    SPARE,
    Contour,
    size_of,
)
from ctarmodels.engines.diffusion.kernels.coefficients import (
    CONST,
    DRIFT_SERIES,
    LOWER,
    SLOPE_FACTOR,
    UPPER,
    expand,
    local,
    piece_of,
)
from ctarmodels.engines.diffusion.kernels.transforms import (
    CROSSED_REACH,
    CROSSED_TERMS,
    NODES,
    cross_cell,
    growth,
    outer_start,
)
from ctarmodels.numerics.complexes import Complexes, divide, filled, l1_norms, load, store
from ctarmodels.numerics.jit import inlined, subroutine

NO_ALLOCATION = True

#: A piece's coefficients: the drift's constant and rate, ``log P``, and the piece's upper edge.
BY_CONST, BY_RATE, BY_VARIANCE, BY_EDGE, PER_PIECE = range(5)

# The series, in order: u, the three particular solutions, and the free one.
_FREE, _SERIES = 4, 5
# Slots of the work array: each series' Taylor terms; its value and slope where the sweep stands;
# and from _WEIGHTS on, alpha and beta for each coefficient.
_TERMS = SPARE + KEPT_TERMS
_VALUES = _TERMS + _SERIES * CROSSED_TERMS
_SLOPES, _WEIGHTS = _VALUES + _SERIES, _VALUES + 2 * _SERIES
# Tangents are needed to 1e-9 and not to 1e-13, so their series are this much shorter.
_SHORTER = 3


def work_slots(coefficients: int) -> int:
    return _WEIGHTS + 2 * coefficients


@inlined
def _tangent(work: FloatArray, first: int, piece: int, coefficient: int) -> Complexes:
    """A tangent's value or slope, from those of the five series at the slots from ``first``."""
    weights, own = _WEIGHTS + 2 * coefficient, coefficient - PER_PIECE * piece
    total = load(work, weights) * load(work, first)
    total = total + load(work, weights + 1) * load(work, first + _FREE)
    return total + load(work, first + 1 + own) if 0 <= own < BY_EDGE else total


@inlined
def _restart(work: FloatArray, value: Complexes, slope: Complexes) -> None:
    """Begin a piece, in which ``u`` has this value and slope."""
    for series in range(_SERIES):
        store(work, _VALUES + series, filled(0.0))
        store(work, _SLOPES + series, filled(1.0 if series == _FREE else 0.0))
    store(work, _VALUES, value)
    store(work, _SLOPES, slope)


@subroutine
def _change_piece(
    table: FloatArray,
    curves: FloatArray,
    power: float,
    work: FloatArray,
    count: int,
    old: int,
    new: int,
    y: float,
) -> None:
    """Pass the edge at ``y``. There ``u`` and ``SLOPE_FACTOR u'`` are continuous, wherever the edge
    is, and the factor is proportional to ``P^power``.
    """
    value, slope = load(work, _VALUES), load(work, _SLOPES)
    ratio, inverse = table[old, SLOPE_FACTOR] / table[new, SLOPE_FACTOR], divide(filled(1.0), value)
    for coefficient in range(count):
        piece, own = divmod(coefficient, PER_PIECE)
        height = _tangent(work, np.intp(_VALUES), old, coefficient)
        rise = _tangent(work, np.intp(_SLOPES), old, coefficient) * ratio
        if own == BY_VARIANCE:
            rise = rise + slope * (ratio * power * ((piece == old) - (piece == new)))
        if own == BY_EDGE and piece == min(old, new):
            before, after = local(table, curves, old, y), local(table, curves, new, y)
            height = height + slope * (1.0 - ratio)
            rise = rise + load(work, NODES) * value * (ratio / before[0] - 1.0 / after[0])
            rise = rise + slope * (ratio * (after[1] / after[0] - before[1] / before[0]))
        alpha = height * inverse
        store(work, _WEIGHTS + 2 * coefficient, alpha)
        store(work, _WEIGHTS + 2 * coefficient + 1, rise - alpha * slope * ratio)
    _restart(work, value, slope * ratio)


@subroutine
def _advance(
    table: FloatArray,
    curves: FloatArray,
    work: FloatArray,
    piece: int,
    y: float,
    width: float,
    terms: int,
    carried: int,
) -> float:
    """Carry so many series across a cell. Returns the growth of ``u``, which divides them all."""
    at_y = local(table, curves, piece, y)
    degree, unit = expand(table, curves, work, piece, y, width, at_y, terms), width / at_y[0]
    forcing, factor = load(work, NODES) * (unit * width), 1.0
    for series in range(carried):
        # The source's weights on u', z u' and the forcing times u.
        source = np.intp(_TERMS), 0.0, 0.0, 0.0
        if series == 1 + BY_CONST:
            source = source[0], -unit, 0.0, 0.0
        elif series == 1 + BY_RATE:
            source = source[0], unit * y, unit * width, 0.0
        elif series == 1 + BY_VARIANCE:
            source = source[0], work[DRIFT_SERIES], work[DRIFT_SERIES + 1], -1.0
        slot, length = _TERMS + series * CROSSED_TERMS, terms - _SHORTER * (series > 0)
        value, slope = load(work, _VALUES + series), load(work, _SLOPES + series) * width
        if 0 < series < _FREE:
            value, slope = cross_cell(work, slot, length, degree, forcing, value, slope, source)
        else:
            value, slope = cross_cell(work, slot, length, degree, forcing, value, slope, None)
        if series == 0:
            factor = l1_norms(value)[0]
        store(work, _VALUES + series, value * (1.0 / factor))
        store(work, _SLOPES + series, slope * (1.0 / (factor * width)))
    return factor


@inlined
def _series_at(work: FloatArray, series: int, terms: int, z: float) -> Complexes:
    total = filled(0.0)
    for k in range(terms - 1, -1, -1):
        total = total * z + load(work, _TERMS + series * CROSSED_TERMS + k)
    return total


@subroutine
def _keep_tangents(
    work: FloatArray,
    kept: FloatArray,
    slot: int,
    piece: int,
    z: float,
    terms: int,
    carried: int,
    count: int,
) -> None:
    """After ``u`` at the place ``z`` of the last cell, keep each tangent there over ``u``."""
    inverse, free = divide(filled(1.0), load(kept, slot)), filled(0.0)
    if carried == _SERIES:
        free = _series_at(work, np.intp(_FREE), terms - _SHORTER, z) * inverse
    for coefficient in range(count):
        weights, own = _WEIGHTS + 2 * coefficient, coefficient - PER_PIECE * piece
        ratio = load(work, weights) + load(work, weights + 1) * free
        if 0 <= own < BY_EDGE:
            ratio = ratio + _series_at(work, 1 + own, terms - _SHORTER, z) * inverse
        store(kept, slot + 1 + coefficient, ratio)


@subroutine
def _keep_top(work: FloatArray, kept: FloatArray, slot: int, piece: int, count: int) -> None:
    """Keep ``u`` and ``u'``, and then the same of each tangent, where the sweep stands."""
    for k in range(2):
        first = np.intp(_VALUES + k * _SERIES)
        store(kept, slot + k, load(work, first))
        for coefficient in range(count):
            store(kept, slot + 2 * coefficient + 2 + k, _tangent(work, first, piece, coefficient))


@subroutine
def sweep(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    power: float,
    contour: Contour,
    levels: FloatArray,
    uses: IntArray,
    down: int,
    count: int,
    work: FloatArray,
    kept: FloatArray,
    scales: FloatArray,
    budget: float,
) -> bool:
    """Carry ``psi`` up the sorted ``levels``, or ``phi`` ``down``, with ``count`` tangents.

    A level has ``uses`` 1 if a step needs ``psi`` there, and 2 for ``phi``; the first and the last
    have some. ``kept`` gets `_keep_top` at the highest level, and then for each level ``u`` and
    `_keep_tangents`. Its values are in units of ``exp(scales)``, whose last entry belongs to
    `_keep_top`. Returns whether the ``budget`` of cells sufficed.
    """
    s, side, top, size = load(work, NODES), 1 - 2 * down, levels[-1], size_of(contour)
    vertex, n = 0.5 * contour.opening**2 / contour.gap, (len(levels) - 1) * down
    y, slope = outer_start(
        table, curves, gamma, s, vertex, levels[n], -1.0 * side, contour.depth, budget
    )
    piece, scale, carried = piece_of(table, y), 0.0, _FREE if count else 1
    _restart(work, filled(1.0), slope)
    for slot in range(_WEIGHTS, _WEIGHTS + 2 * count):
        store(work, slot, filled(0.0))
    if count and gamma > 0.0 and vertex * y * y < 1e-10 * local(table, curves, piece, y)[0]:
        # A start at a reflecting zero is not forgotten. From gamma = 1/2 its slope is s / const.
        if gamma < 0.5:
            return False
        if table[piece, CONST] > 0.0:
            store(work, _SLOPES + 1 + BY_CONST, slope * (-1.0 / table[piece, CONST]))
    while 0 <= n < len(levels):
        while y <= table[piece, LOWER] if down else y >= table[piece, UPPER]:
            _change_piece(table, curves, power, work, count, piece, piece + side, y)
            piece, carried = piece + side, _SERIES if count else 1
        if y == top:
            _keep_top(work, kept, np.intp(0), piece, count)
            scales[-1] = scale
        at_y, terms = local(table, curves, piece, y), np.intp(KEPT_TERMS)
        width = KEPT_REACH / growth(at_y, size, float(KEPT_TERMS))
        distance = abs(levels[n] - y)
        if distance > 2.0 * width:  # A cell without levels may be wide.
            terms = np.intp(CROSSED_TERMS)
            width = min(CROSSED_REACH / growth(at_y, 2.0 * size, float(CROSSED_TERMS)), distance)
        if down:
            edge = max(y - width, table[piece, LOWER], top if y > top else -math.inf)
        else:
            edge = min(y + width, table[piece, UPPER], top)
        budget -= 1.0
        if not (0.0 < abs(edge - y) < math.inf and budget > 0.0):
            return False
        factor = _advance(table, curves, work, piece, y, edge - y, terms, carried)
        while 0 <= n < len(levels) and (levels[n] > edge) == (down == 1):
            scales[n] = scale
            if uses[n] & (1 + down):
                z, slot = (levels[n] - y) / (edge - y), (n + 2) * (count + 1)
                store(kept, slot, _series_at(work, np.intp(0), terms, z))
                if count:
                    _keep_tangents(work, kept, slot, piece, z, terms, carried, count)
            n += side
            while 0 <= n < len(levels) and not uses[n]:
                n += side
        y, scale = edge, scale + math.log(factor)
    if not down:
        _keep_top(work, kept, np.intp(0), piece, count)
        scales[-1] = scale
    return True
