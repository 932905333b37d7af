"""The solutions ``psi`` and ``phi`` as Taylor series, *kept* in cells over a range of levels.

Any step within that range then only evaluates polynomials. `transforms` has the formulas and terms.
The array ``cells`` describes the kept cells, and ``work`` holds their series.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.kernels.coefficients import (
    DIFFUSION_SERIES,
    DRIFT_SERIES,
    LOWER,
    SLOPE_FACTOR,
    UPPER,
    expand,
    local,
    piece_of,
)
from ctarmodels.engines.diffusion.kernels.transforms import (
    FREE,
    NODES,
    RECIPROCALS,
    cross_cell,
    growth,
    lay_contour,
    march,
    near_start,
    outer_start,
)
from ctarmodels.numerics.complexes import (
    STRIDE,
    WIDTH,
    Complexes,
    divide,
    filled,
    l1_norms,
    lane_sum,
    load,
    store,
)
from ctarmodels.numerics.jit import inlined, subroutine

NO_ALLOCATION = True

# As CROSSED_TERMS and CROSSED_REACH. Kept cells are short, so that their series are cheap.
KEPT_TERMS, KEPT_REACH = 16, 1.25
# Kept solutions are not rescaled, and stay far from overflow across this many cells.
MAX_CELLS = 224

# Further slots of the work array: the weights times exp(s t), a partial product and room for a
# series; then for each kept cell the series of psi, the series of phi, and 1 / w.
WEIGHTED, PRODUCT, SPARE = range(FREE, FREE + 3)
_CELLS = SPARE + KEPT_TERMS
_CELL_SLOTS = 2 * KEPT_TERMS + 1
# The size of that array, with room to start it on a cache line.
WORK = (_CELLS + MAX_CELLS * _CELL_SLOTS) * STRIDE + 8

# Columns of ``cells``. _BALANCE is sqrt(|psi / phi|) at the cell's left edge, for the bound on the
# numerical error. The series of 1 / (P w) begins at _SPEED, and that of 1 / w at _FLUX.
EDGE, _INVERSE_WIDTH, _PIECE, _BALANCE, _SPEED = range(5)
_FLUX = _SPEED + KEPT_TERMS
CELLS_SHAPE = (MAX_CELLS + 1, _FLUX + KEPT_TERMS)


class Contour(NamedTuple):
    """The nodes ``s = (opening + i v)^2 / (2 gap)``, with ``v`` in equal ``step``.

    ``coarseness`` multiplies the widths of cells. An error in the slope with which a solution
    starts shrinks by ``exp(-depth)`` before it reaches them.
    """

    gap: float
    opening: float
    step: float
    coarseness: float
    depth: float


@inlined
def contour_for_band(gap: float, coarseness: float, depth: float) -> Contour:
    """The contour that serves all gaps between the two powers of 2 on either side of ``gap``."""
    return Contour(math.ldexp(0.5, math.frexp(gap)[1]), 2.2, 0.42, coarseness, depth)


@inlined
def contour_for_gaps(shortest: float, longest: float) -> Contour:
    """The accurate contour for one gap, or else for the band of the ``shortest``."""
    if longest > 1.001 * shortest:
        return contour_for_band(shortest, 1.0, 26.0)
    return Contour(shortest, 3.0, 0.48, 1.0, 26.0)


@inlined
def lay_exponential(work: FloatArray, gap: float) -> None:
    """Keep the Taylor series of ``exp(s t / 32)`` in ``t / gap``, for `exponential_at`."""
    term = filled(1.0)
    for k in range(KEPT_TERMS):
        store(work, SPARE + k, term)
        term = term * load(work, NODES) * (gap / 32.0 * RECIPROCALS[k])


@inlined
def exponential_at(work: FloatArray, share: float) -> Complexes:
    """``exp(s t)`` for this ``share`` of the gap of `lay_exponential`."""
    exponential = filled(0.0)
    for k in range(KEPT_TERMS - 1, -1, -1):
        exponential = exponential * share + load(work, SPARE + k)
    for _ in range(5):
        exponential = exponential * exponential
    return exponential


@inlined
def aliasing_of(contour: Contour) -> float:
    """The share of the residues on the negative axis that the contour's sum takes in."""
    opening, step = contour.opening, contour.step
    return math.exp(-opening * (2.0 * math.pi / step + 0.5 * opening)) * 5.0 * opening / step


@inlined
def size_of(contour: Contour) -> float:
    """The ``|s|`` at which a series' error counts most, where ``|s|^terms |exp(s t)|`` peaks."""
    return 0.5 * max(float(KEPT_TERMS), contour.opening**2 + 4.0) / contour.gap


@subroutine
def lay_cells(
    table: FloatArray,
    curves: FloatArray,
    contour: Contour,
    low: float,
    high: float,
    most: int,
    cells: FloatArray,
) -> int:
    """Cover ``[low, high]`` with cells that end where pieces do; 0 if ``most`` are too few."""
    piece, size = piece_of(table, low), size_of(contour)
    y, count = low, 0
    while y < high or count == 0:
        while y >= table[piece, UPPER] and count:
            piece += 1
        steepness = growth(local(table, curves, piece, y), size, float(KEPT_TERMS))
        width = KEPT_REACH * contour.coarseness / steepness
        if count == 0:
            y = max(y - 0.05 * width, table[piece, LOWER])
        edge = min(y + width, table[piece, UPPER])
        if count == most or not y < edge < math.inf:
            return 0
        cells[count, EDGE], cells[count, _INVERSE_WIDTH] = y, 1.0 / (edge - y)
        cells[count, _PIECE] = piece
        y, count = edge, count + 1
    cells[count, EDGE] = y
    return count


@subroutine
def _sweep(
    table: FloatArray,
    curves: FloatArray,
    work: FloatArray,
    cells: FloatArray,
    count: int,
    downward: int,
    slope: Complexes,
    tails: bool,
) -> None:
    """Keep the series of ``psi`` at each left edge, or if ``downward`` of ``phi`` at each right."""
    s, value = load(work, NODES), filled(1.0)
    weight = table[piece_of(table, cells[count * downward, EDGE]), SLOPE_FACTOR]
    for k in range(count):
        cell = count - 1 - k if downward else k
        slot, piece = _CELLS + cell * _CELL_SLOTS, int(cells[cell, _PIECE])
        y = cells[cell + downward, EDGE]
        width, at_y = cells[cell + 1 - downward, EDGE] - y, local(table, curves, piece, y)
        degree = expand(table, curves, work, piece, y, width, at_y, np.intp(KEPT_TERMS))
        slope = slope * (width * weight / table[piece, SLOPE_FACTOR])
        weight = table[piece, SLOPE_FACTOR]
        value, slope = cross_cell(
            work, slot + downward * KEPT_TERMS, np.intp(KEPT_TERMS), degree,
            s * (width / at_y[0] * width), value, slope, None,
        )  # fmt: skip
        if downward:
            psi = load(work, slot)
            wronskian = load(work, slot + 1) * value + psi * slope
            store(work, slot + 2 * KEPT_TERMS, divide(filled(1.0), wronskian))
            cells[cell, _BALANCE] = math.sqrt(l1_norms(psi)[0] / l1_norms(value)[0])
        else:
            # 1 / (P w) is proportional to the speed density, with (P speed)' = mu speed. The tails
            # need 1 / w, which is proportional to flux = P speed, with P flux' = mu flux.
            cells[cell, _SPEED], cells[cell, _FLUX] = width / at_y[0], 1.0
            for n in range(KEPT_TERMS - 1):
                speed = flux = 0.0
                for j in range(min(n, degree), -1, -1):
                    m, p = work[DRIFT_SERIES + j] * RECIPROCALS[n], work[DIFFUSION_SERIES + j + 1]
                    speed += (m - p) * cells[cell, _SPEED + n - j]
                    if tails:
                        flux += (m - p * (n - j) * RECIPROCALS[n]) * cells[cell, _FLUX + n - j]
                cells[cell, _SPEED + n + 1], cells[cell, _FLUX + n + 1] = speed, flux
        slope = slope * (1.0 / width)


@subroutine
def keep_solutions(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    contour: Contour,
    work: FloatArray,
    cells: FloatArray,
    count: int,
    tails: bool,
    budget: float,
) -> bool:
    """Fill ``count`` laid cells with their series. Say whether the ``budget`` sufficed."""
    gap, opening, step, coarseness, depth = contour
    root, vertex = 1.0 / math.sqrt(gap), 0.5 * opening * opening / gap
    lay_contour(work, vertex, opening * root, step * root, 0.0)
    for downward in range(2):
        edge, side = cells[count * downward, EDGE], 2.0 * downward - 1.0
        y, slope = math.nan, load(work, NODES)
        if coarseness > 1.0:
            y, slope = near_start(table, curves, gamma, work, vertex, edge, side, depth)
        if math.isnan(y):
            y, slope = outer_start(
                table, curves, gamma, load(work, NODES), vertex, edge, side, depth, budget
            )
        slope, _, _, budget = march(
            table, curves, work, 2.0 * size_of(contour), coarseness, y, edge, slope,
            np.bool_(False), budget,
        )  # fmt: skip
        _sweep(table, curves, work, cells, count, downward, slope, tails)
    return budget >= 0.0


@inlined
def departure(work: FloatArray, cells: FloatArray, cell: int, x: float, down: int) -> Complexes:
    """``psi(x)``, or for a step ``down`` ``phi(x)``."""
    z = abs(x - cells[cell + down, EDGE]) * cells[cell, _INVERSE_WIDTH]
    slot, total = _CELLS + cell * _CELL_SLOTS + down * KEPT_TERMS, filled(0.0)
    for k in range(KEPT_TERMS - 1, -1, -1):
        total = total * z + load(work, slot + k)
    return total


@inlined
def arrival(
    work: FloatArray, cells: FloatArray, cell: int, y: float, down: int, tail: bool
) -> tuple[Complexes, float]:
    """``phi(y) / (P w)``, or for a ``tail`` ``-phi'(y) / w``, as a product of two factors.

    A step ``down`` has ``psi`` in place of ``phi``.
    """
    z = abs(y - cells[cell + 1 - down, EDGE]) * cells[cell, _INVERSE_WIDTH]
    inside = (y - cells[cell, EDGE]) * cells[cell, _INVERSE_WIDTH]
    first = _CELLS + cell * _CELL_SLOTS
    slot, total, factor = first + (1 - down) * KEPT_TERMS, filled(0.0), 0.0
    if tail:
        for k in range(KEPT_TERMS - 1, 0, -1):
            total = total * z + load(work, slot + k) * float(k)
    else:
        for k in range(KEPT_TERMS - 1, -1, -1):
            total = total * z + load(work, slot + k)
    column = _FLUX if tail else _SPEED
    for k in range(KEPT_TERMS - 1, -1, -1):
        factor = factor * inside + cells[cell, column + k]
    return total * load(work, first + 2 * KEPT_TERMS), factor


@inlined
def balance_between(cells: FloatArray, origin: int, cell: int) -> float:
    """The ratio of ``sqrt(|psi / phi|)`` in two cells."""
    return cells[cell, _BALANCE] / cells[origin, _BALANCE]


@inlined
def error_of_sum(terms: Complexes, balance: float, aliasing: float, noise: float) -> float:
    """The error of a sum over the contour whose series have this relative ``noise``.

    The poles on the negative axis alias into the sum. By Cauchy-Schwarz their residues add up to at
    most ``sqrt(p(x, x) p(y, y) speed(y) / speed(x))``, which the transform at the vertex gives,
    with the ratio of ``sqrt(|psi / phi|)`` at the step's ends as the ``balance``.
    """
    sizes = l1_norms(terms)
    residues = sizes[0] * max(balance, 1.0 / balance)
    return noise * lane_sum(sizes) + 0.04 * sizes[WIDTH - 1] + aliasing * residues
