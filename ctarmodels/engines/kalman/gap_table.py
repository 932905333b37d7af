"""The transition matrices over all the gaps of one sample, computed cheaply for any coefficients.

Over a gap the state is multiplied by ``I + E`` and gains noise of covariance ``L D L'``. Calendar
data have few distinct gaps, and each is computed once. Where there are many, the transition is
interpolated in the gap: each octave (a range from ``2^k`` to ``2^(k+1)``) is cut into *cells*, and
each cell that holds a gap gets a polynomial through Chebyshev nodes. The interpolation error is
estimated for each set of coefficients. If it is too large, as for a fast oscillation that is barely
damped, finer cells are tried, and then every gap is computed.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.kalman.kernels import TERMS, row_length
from ctarmodels.numerics.linear import CHUNK
from ctarmodels.numerics.transitions import complex_transitions, transitions
from ctarmodels.numerics.vectors import aligned

#: An octave has ``2^resolution`` cells, and for long gaps up to ``2^_MOST_FINER`` times as many.
_RESOLUTIONS, _MOST_FINER = (4, 7), 4
_MANTISSA_BITS, _OCTAVES = 52, 2048
#: One node more than a polynomial has coefficients, so that its error can be estimated.
_NODES = np.cos(np.pi * (np.arange(TERMS, -1, -1) + 0.5) / (TERMS + 1))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS))
_TO_POWERS = np.linalg.solve(
    np.vander(_NODES[1:]), chebyshev.chebvander(_NODES[1:], TERMS - 1) @ _TO_CHEBYSHEV[:-1]
)
#: The largest relative error of an interpolated entry.
_TOLERANCE = 1e-12
#: With fewer distinct gaps than this, interpolation cannot pay.
_FEW = 1024
_NO_PLACES = np.empty(0)


class Stretch(NamedTuple):
    """The transitions of the steps from ``start`` on, in the form that the filter takes."""

    table: FloatArray
    codes: IntArray
    places: FloatArray
    start: int

    def cut(self, first: int, stop: int) -> Stretch:
        """The steps from ``first`` to ``stop`` of these."""
        rows = slice(first, stop)
        return Stretch(self.table, self.codes[rows], self.places[rows], self.start + first)


class _Cells(NamedTuple):
    """The nodes of the occupied cells, and each gap's cell and place in it, from -1 to 1."""

    nodes: FloatArray
    codes: IntArray
    places: FloatArray


class GapTable:
    """Factored transitions over ``gaps``; an infinite gap starts the process afresh."""

    def __init__(self, gaps: FloatArray) -> None:
        self.gaps = np.array(gaps, float) + 0.0
        #: The distinct gaps in order, if there are few.
        self.distinct: FloatArray | None = None
        self._cells: dict[int, _Cells] = {}
        breaks, shortest = self.gaps == np.inf, self.gaps.min()
        if (breaks | (self.gaps == shortest)).all() and shortest < self.gaps[0] == np.inf:
            self.distinct, self._codes = np.array([shortest, np.inf]), breaks.astype(np.int64)
            return
        probe = self.gaps[:: max(len(gaps) // (2 * _FEW), 1)]
        if len(gaps) <= 4 * _FEW or len(np.unique(probe)) <= _FEW // 2:
            codes, distinct = pd.factorize(self.gaps, sort=True)
            if len(distinct) <= 4 * _FEW:
                self.distinct, self._codes = distinct, codes.astype(np.int64, copy=False)

    def whole(self, a: FloatArray, initial: FloatArray) -> Stretch | None:
        """The transitions of all steps for each row of ``a``, if one small table holds them.

        ``initial`` holds, for each row, the covariance of the state after an infinite gap.
        """
        if self.distinct is not None:
            table = _tabulate(a, self.distinct, initial)[:, :, np.newaxis]
            return Stretch(table, self._codes, _NO_PLACES, 0)
        for resolution in _RESOLUTIONS:
            nodes, codes, places = self._cut(resolution)
            if nodes.size > len(self.gaps):
                break
            values = _tabulate(a, nodes.ravel(), initial).reshape(len(a), *nodes.shape, -1)
            if (polynomials := _interpolate(values, a.shape[1])) is not None:
                return Stretch(polynomials, codes, places, 0)
        return None

    def one_by_one(self, a: FloatArray, initial: FloatArray) -> Iterator[Stretch]:
        """The same with every gap computed, a stretch of steps at a time."""
        for start in range(0, len(self.gaps), CHUNK):
            gaps = self.gaps[start : start + CHUNK]
            table = _tabulate(a, gaps, initial)[:, :, np.newaxis]
            yield Stretch(table, np.arange(len(gaps), dtype=np.int64), _NO_PLACES, start)

    @property
    def rows(self) -> int:
        """The most transitions that a stretch holds for one row of ``a``, apart from fine cells."""
        return CHUNK if self.distinct is None else len(self.distinct)

    def _cut(self, resolution: int) -> _Cells:
        """Assign gaps to cells. A float's leading bits name its cell, and the rest its place."""
        if resolution not in self._cells:
            bits = self.gaps.view(np.int64)
            octaves = bits >> _MANTISSA_BITS
            # Above the usual gap the cells stop growing, as an oscillation needs.
            usual = int(np.median(octaves[:: len(octaves) // _FEW + 1]))
            finer = (np.arange(_OCTAVES) - usual - 1).clip(0, _MOST_FINER)
            shifts = _MANTISSA_BITS - resolution - finer
            counts = (np.bincount(octaves, minlength=_OCTAVES) > 0) << resolution + finer
            offsets = np.cumsum(counts) - counts - (np.arange(_OCTAVES) << resolution + finer)
            shift = shifts[octaves]
            leading = bits >> shift
            names = offsets[octaves] + leading
            corners = np.full(counts.sum(), -1, np.int64)
            corners[names] = leading << shift
            codes = (np.cumsum(corners >= 0, dtype=np.int64) - 1)[names]
            corners = corners[corners >= 0]
            lower, steps = corners.view(float), 2.0 ** shifts[corners >> _MANTISSA_BITS]
            places = (bits - corners[codes]) * (2.0 / steps)[codes] - 1.0
            # The cells of zero and of infinity hold that gap alone.
            width = np.spacing(np.where(lower < np.inf, lower, 0.0)) * steps
            width[(lower == 0) | (lower == np.inf)] = 0.0
            nodes = lower[:, np.newaxis] + np.outer(width, 0.5 * (_NODES + 1.0))
            self._cells[resolution] = _Cells(nodes, codes, places)
        return self._cells[resolution]


def _tabulate(a: FloatArray, gaps: FloatArray, initial: FloatArray) -> FloatArray:
    if a.dtype == complex:
        return complex_transitions(a, gaps, initial)
    return transitions(a, gaps, initial, factored=True, length=row_length(a.shape[1]))


def _interpolate(values: FloatArray, order: int) -> FloatArray | None:
    """Polynomials through ``values[lane, cell, node, entry]``, or None if they are too rough.

    An error in ``D`` is judged against ``D``. An error in entry ``i, j`` of ``E`` or ``L`` is
    judged against that entry plus ``sqrt(D[i] / D[j])``, its natural size.
    """
    middle = values[:, :, TERMS // 2]
    shape, size = (*middle.shape[:2], 2, order, order), 2 * order * order
    with np.errstate(all="ignore"):
        values = values - middle[:, :, np.newaxis]
        error = np.abs(_TO_CHEBYSHEV[-1] @ values)[..., :size].reshape(shape)
        entries = np.abs(middle[..., :size]).reshape(shape)
        deviations = np.sqrt(np.einsum("lcii->lci", entries[:, :, 1]))
        ratios = deviations[..., np.newaxis] / deviations[..., np.newaxis, :]
        entries[:, :, 0] += ratios
        entries[:, :, 1] += np.tril(ratios, -1)
        # The cell of the infinite gap is NaN for a process that is not stationary and has no value.
        rough = (error > _TOLERANCE * entries).any(axis=(1, 2, 3, 4))
        if (rough & ~np.isnan(entries[:, -1, 1, 0, 0])).any():
            return None
        shape = *middle.shape[:2], TERMS, middle.shape[2]
        polynomials = np.empty(shape, complex) if values.dtype == complex else aligned(shape)
        np.matmul(_TO_POWERS, values, out=polynomials)
        polynomials[:, :, -1] += middle
    return polynomials
