"""A law as weights on *nodes*, carried over one gap by the exact transition density.

Nodes are the points of Gauss-Legendre rules that end where the pieces do; a level that is known is
one node. The transform of a step is ``psi`` at its lower end times ``phi`` at its upper one, so
running sums carry ``n`` nodes to ``m`` others in ``n + m`` evaluations.

The kept solutions (see `cells`) of earlier steps wait in a `Store`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.kernels.cells import (
    EDGE,
    PRODUCT,
    SPARE,
    WEIGHTED,
    Contour,
    aliasing_of,
    arrival,
    balance_between,
    contour_for_band,
    departure,
    error_of_sum,
    keep_solutions,
    lay_cells,
)
from ctarmodels.engines.diffusion.kernels.coefficients import LOWER, UPPER, local, piece_of
from ctarmodels.engines.diffusion.kernels.transforms import NODE_WEIGHTS, NODES
from ctarmodels.numerics.complexes import (
    STRIDE,
    WIDTH,
    divide,
    filled,
    lane_sum,
    load,
    real_parts,
    store,
)
from ctarmodels.numerics.jit import inlined, subroutine

NO_ALLOCATION = True

#: Rows of an array of nodes. `carry` writes the last four: the predictive density, its numerical
#: error, and the probabilities below and above the node.
LEVEL, WEIGHT, DENSITY, ERROR, BELOW, ABOVE, ROWS = range(7)
MOST_NODES = 1024

#: ``_RULES[n]`` has the points and the weights of the rule with ``n`` points on [0, 1].
_RULES = np.zeros((33, 2, 32))
for _size in range(1, len(_RULES)):
    _RULES[_size, :, :_size] = np.add(np.polynomial.legendre.leggauss(_size), [[1], [0]]) / 2

#: A store has a place for each of eight bands of gaps, and a last one for a step's own contour.
OWN = 8
#: Columns of a store's ``labels``: which coefficients the solutions belong to, the gap and opening
#: of their contour, the number of cells, and the gap at which the contour is weighted. A band's
#: solutions are first kept from LOWEST to HIGHEST, if that is a range.
STAMP, _TUNED, _OPENING, _COUNT, _WEIGHTED_GAP, LOWEST, HIGHEST, LABELS = range(8)
#: A band's contour is tried for steps of up to this many standard deviations, and its result is
#: taken at this relative error.
_NEAR, _SHARED_ERROR = 5.5, 3e-7
#: The filter's cells are wider than `shared_contour`'s by this factor, and their series have this
#: relative error. Its solutions start at this depth, and cross at most this many kept cells.
_COARSE, _NOISE, _DEPTH, _MOST_CELLS = 2.0, 1e-10, 16.0, 150


class Store(NamedTuple):
    """Each array has a row for each place."""

    work: FloatArray
    cells: FloatArray
    labels: FloatArray


@subroutine
def lay_nodes(
    table: FloatArray,
    curves: FloatArray,
    low: float,
    high: float,
    precision: float,
    gap: float,
    nodes: FloatArray,
) -> int:
    """Write nodes from ``low`` to ``high`` with their weights; 0 if there would be too many.

    They integrate, to about 1e-7, a normal density of this ``precision`` times that of a step over
    ``gap``.
    """
    count, y, piece = 0, low, piece_of(table, low)
    while y < high:
        while y >= table[piece, UPPER]:
            piece += 1
        diffusion, _, _, roughness = local(table, curves, piece, y)
        fineness = math.sqrt(precision + 0.5 / (diffusion * gap))
        width = min(min(high, table[piece, UPPER]) - y, 20.0 / fineness, 0.6 / roughness)
        size = min(int(width * (1.25 * fineness + 10.0 * roughness) + 4.0), len(_RULES) - 1)
        if not (y + width > y and 0 < size <= MOST_NODES - count):
            return 0
        for k in range(size):
            nodes[LEVEL, count + k] = y + width * _RULES[size, 0, k]
            nodes[WEIGHT, count + k] = width * _RULES[size, 1, k]
        end = min(high, table[piece, UPPER])
        y, count = end if width == end - y else y + width, count + size
    return count


@inlined
def _cell_of(cells: FloatArray, count: int, y: float) -> int:
    cell = 0
    while count > 1:
        half = count >> 1
        cell += half * (cells[cell + half, EDGE] < y)
        count -= half
    return cell


@inlined
def _weigh(work: FloatArray, contour: Contour, gap: float) -> None:
    """Multiply the contour's weights by ``exp(s gap)``; `SPARE` gets ``1 / s``."""
    time, step = gap / contour.gap, contour.step
    angle = 0.5 * contour.opening * step * time
    turn, ratio = complex(math.cos(angle), math.sin(angle)), math.exp(-step * step * time)
    value = turn * math.exp(0.5 * time * (contour.opening**2 - 0.25 * step * step))
    turn = turn * turn
    for lane in range(WIDTH):
        work[WEIGHTED * STRIDE + lane] = value.real
        work[WEIGHTED * STRIDE + WIDTH + lane] = value.imag
        turn *= ratio
        value *= turn
    store(work, WEIGHTED, load(work, WEIGHTED) * load(work, NODE_WEIGHTS))
    store(work, SPARE, divide(filled(1.0), load(work, NODES)))


@subroutine
def _sum_over_contour(
    work: FloatArray,
    cells: FloatArray,
    count: int,
    errors: tuple[float, float],
    nodes: FloatArray,
    ranges: tuple[int, int, int, int],
    tails: bool,
) -> None:
    """Carry a range of ``nodes[0]`` to a range of ``nodes[1]``: the steps up, then those down."""
    first_in, stop_in, first_out, stop_out = ranges
    for n in range(first_out, stop_out):
        for row in range(DENSITY, ROWS):
            nodes[1, row, n] = 0.0
    for down in range(2):
        mass, used, origin = 0.0, 0, 0
        store(work, PRODUCT, filled(0.0))
        for k in range(stop_out - first_out):
            n = stop_out - 1 - k if down else first_out + k
            y = nodes[1, LEVEL, n]
            while used < stop_in - first_in:
                i = stop_in - 1 - used if down else first_in + used
                x, weight = nodes[0, LEVEL, i], nodes[0, WEIGHT, i]
                if np.intp(x > y) != down:
                    break
                origin, mass, used = _cell_of(cells, count, x), mass + weight, used + 1
                term = departure(work, cells, origin, x, down) * load(work, WEIGHTED)
                store(work, PRODUCT, load(work, PRODUCT) + term * weight)
            if not used:
                continue
            cell = _cell_of(cells, count, y)
            terms, speed = arrival(work, cells, cell, y, down, False)
            terms = terms * load(work, PRODUCT)
            nodes[1, DENSITY, n] += lane_sum(real_parts(terms)) * speed
            balance = balance_between(cells, origin, cell)
            nodes[1, ERROR, n] += error_of_sum(terms, balance, *errors) * speed
            if tails:
                terms, flux = arrival(work, cells, cell, y, down, True)
                terms = terms * load(work, PRODUCT) * load(work, SPARE)
                beyond = lane_sum(real_parts(terms)) * flux
                nodes[1, ABOVE - down, n] += beyond
                nodes[1, BELOW + down, n] += mass - beyond


@subroutine
def carry(
    table: FloatArray,
    curves: FloatArray,
    gamma: float,
    kept: Store,
    stamp: float,
    gap: float,
    distance: float,
    nodes: FloatArray,
    ranges: tuple[int, int, int, int],
    tails: bool,
) -> bool:
    """Write the predictive law at a range of ``nodes[1]``, from a range of ``nodes[0]``.

    The steps that matter are ``distance`` standard deviations long. Coefficients that recur have a
    ``stamp`` from zero up, and any others a negative one. Returns False if the range is too wide.
    """
    first_in, stop_in, first_out, stop_out = ranges
    low = min(nodes[0, LEVEL, first_in], nodes[1, LEVEL, first_out])
    high = max(nodes[0, LEVEL, stop_in - 1], nodes[1, LEVEL, stop_out - 1])
    labels = kept.labels
    for own in range(0 if stamp >= 0.0 and distance < _NEAR else 1, 2):
        contour, place = (
            contour_for_band(gap, _COARSE, _DEPTH),
            (math.frexp(gap)[1] + 4 * int(stamp)) & 7,
        )
        if own:
            opening, place = max(distance, 3.0), OWN
            if abs(opening - labels[OWN, _OPENING]) < 1.0 and labels[OWN, STAMP] == stamp:
                opening = labels[OWN, _OPENING]
            contour = Contour(gap, opening, 0.48, _COARSE, _DEPTH)
        work, cells, count = kept.work[place], kept.cells[place], int(labels[place, _COUNT])
        same = labels[place, STAMP] == stamp and labels[place, _TUNED] == contour.gap
        count = count if same and labels[place, _OPENING] == contour.opening else 0
        if not (count and cells[0, EDGE] < low and high <= cells[count, EDGE]):
            least, greatest = labels[place, LOWEST], labels[place, HIGHEST]
            if count and not (own and stamp >= 0.0):  # Widen the kept range, with a margin.
                least, greatest = min(low, cells[0, EDGE]), max(high, cells[count, EDGE])
                margin = 0.3 * (greatest - least)
                if least == low:
                    least = max(least - margin, 0.5 * least if gamma > 0.0 else -math.inf)
                greatest += margin * (greatest == high)
            count, most, labels[place, LOWEST] = 0, np.intp(_MOST_CELLS), math.inf
            if least < greatest:
                least, greatest = min(least, low), max(greatest, high)
                count = lay_cells(table, curves, contour, least, greatest, most, cells)
            if not count:
                count = lay_cells(table, curves, contour, low, high, most, cells)
            if count:
                count *= keep_solutions(
                    table, curves, gamma, contour, work, cells, count, tails, 400.0
                )
            labels[place, STAMP], labels[place, _TUNED] = stamp, contour.gap
            labels[place, _OPENING], labels[place, _COUNT] = contour.opening, count
            labels[place, _WEIGHTED_GAP] = 0.0
        if not count:
            continue
        if labels[place, _WEIGHTED_GAP] != gap:
            labels[place, _WEIGHTED_GAP] = gap
            _weigh(work, contour, gap)
        errors = aliasing_of(contour), _NOISE
        _sum_over_contour(work, cells, count, errors, nodes, ranges, tails)
        total = error = 0.0
        for n in range(first_out, stop_out):
            total += nodes[1, WEIGHT, n] * nodes[1, DENSITY, n]
            error += nodes[1, WEIGHT, n] * nodes[1, ERROR, n]
        if own or error < _SHARED_ERROR * total:
            return True
    return False


@inlined
def volatility_range(
    table: FloatArray, curves: FloatArray, low: float, high: float
) -> tuple[float, float, float]:
    """The least and the greatest ``P`` from ``low`` to ``high``, and the greatest ``|mu|``."""
    least, greatest, strongest = math.inf, 0.0, 0.0
    for piece in range(piece_of(table, low), piece_of(table, high) + 1):
        for y in (max(low, table[piece, LOWER]), min(high, table[piece, UPPER])):
            diffusion, drift, _, _ = local(table, curves, piece, y)
            least, greatest = min(least, diffusion), max(greatest, diffusion)
            strongest = max(strongest, abs(drift))
    return least, greatest, strongest
