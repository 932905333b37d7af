"""The law of the time ``T`` at which a diffusion first reaches a level.

As a function of the start, the Laplace transform ``u = E exp(-s T)`` solves ::

    variance u'' / 2 + drift u' = s u,        u(level) = 1

The coordinate is the distance from the level toward the start, in logs for a positive process. It
is cut into *cells* of constant drift and variance, in which ``u`` is a sum of two exponentials.
Results for two sizes of cell are extrapolated by Richardson's rule, and the transform is inverted
by Abate and Whitt's alternating series. A cell's *tilt* is its outward drift over its variance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ctarmodels._typing import FloatArray
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Regimes

#: The cells end where the speed density, or the chance of return, has fallen by this in logs.
_DEPTH = 25.0
#: The farthest cell: in logs, or as a multiple of the distance to the start or a threshold.
_FARTHEST_LOG, _FARTHEST = 150.0, 1e30
#: The most by which the tilt times the width, and the log of the variance, change across a cell.
_BEND, _STRETCH = 0.01, 0.1
_MOST_CELLS = 20_000


class Cells(NamedTuple):
    """The cells in order of their distance from the level; the first ``inner`` reach the start.

    From a cell to the one before it, the slope of the scale function is multiplied by ``jumps``.
    The last cell is unbounded, unless its far end ``reflects``.
    """

    widths: FloatArray
    tilts: FloatArray
    variances: FloatArray
    jumps: FloatArray
    inner: int
    reflects: bool

    @property
    def escapes(self) -> bool:
        """Whether a path may never come back."""
        return bool(self.tilts[-1] > 0 and not self.reflects)

    def walled(self) -> Cells:
        """With a last cell whose drift sweeps every path away."""
        wall = self.widths[-1], 1e60 / self.widths.sum(), self.variances[-1], 1.0
        widths, tilts, variances, jumps = map(np.append, self[:4], wall)
        return Cells(widths, tilts, variances, jumps, self.inner, False)

    def log_transform(self, rates: np.ndarray) -> np.ndarray:
        """``log E exp(-rate T)`` where ``Re(rate) > 0``, by carrying ``-u' / u`` inward."""
        widths, tilts, variances = (x[:, np.newaxis] for x in self[:3])
        killing = 2 * rates / variances
        root = np.sqrt(tilts**2 + killing)
        larger = root + np.abs(tilts)
        smaller = killing / larger
        falling, rising = np.where(tilts > 0, [larger, smaller], [smaller, larger])
        lost = -np.expm1(-2 * root * widths)
        constant, gain = rising + falling * (1 - lost), falling + rising * (1 - lost)
        slope, source = 0.0 if self.reflects else falling[-1], killing * lost
        for k in range(len(widths) - 1, -1, -1):
            constant[k] += slope * lost[k]
            slope = (source[k] + slope * gain[k]) * self.jumps[k] / constant[k]
        inner = slice(self.inner)
        logs = falling[inner] * widths[inner] + np.log(constant[inner] / (2 * root[inner]))
        return -logs.sum(axis=0)

    def mean(self) -> float:
        """The integral, from the level to the start, of the speed measure's mass further out."""
        growth = 2 * self.tilts * self.widths
        if not self.reflects and (
            self.tilts[-1] >= 0 or growth[-2:].mean() >= np.diff(np.log(self.variances[-2:]))[0]
        ):
            return np.inf
        mass, total = 0.0 if self.reflects else -1 / (self.tilts * self.variances)[-1], 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            first, sources = special.exprel(growth), 2 * self.widths / self.variances
            second = np.where(np.abs(growth) < 1e-5, 0.5 + growth / 6, (first - 1) / growth)
            for k in range(len(growth) - 1, -1, -1):
                if k < self.inner:
                    total += self.widths[k] * (mass * first[k] + sources[k] * second[k])
                mass = (mass * np.exp(growth[k]) + sources[k] * first[k]) * self.jumps[k]
        return np.inf if np.isnan(total) else float(total)


def cells_of(
    regimes: Regimes, start: float, level: float, end: float | None = None
) -> tuple[Cells, Cells]:
    """Cells fine enough for the coefficients wherever a path goes, and the same cells halved.

    No path comes back from an ``end`` on the far side of the start.
    """
    side = Side(regimes, level, 1.0 if start > level else -1.0)
    distance = float(side.distance(np.array(max(start, 1e-30 * level) if side.logs else start)))
    edges = side.first_edges(distance)
    if end is not None:
        wall = side.distance(np.array(end))
        edges = np.union1d(edges[edges < wall], np.linspace(distance, wall, 9))
    for _ in range(200):
        cells, (near, far) = side.cells(edges, distance), side.at_quarters(edges)
        bend = 2 * np.abs(far[0] - near[0]) * cells.widths
        rough = bend > _BEND * np.maximum(1.0, 2 * np.abs(cells.tilts) * cells.widths)
        rough |= 2 * np.abs(np.log(far[1] / near[1])) > _STRETCH
        count = _count_that_matter(cells) if end is None else len(rough)
        if not rough[:count].any():
            edges = edges[: count + 1]
            coarse, fine = side.cells(edges, distance), side.cells(halved(edges), distance)
            return (coarse, fine) if end is None else (coarse.walled(), fine.walled())
        edges = _split(edges, np.flatnonzero(rough[:count]))
        if len(edges) > _MOST_CELLS:
            break
    raise ValueError(
        f"The level {level:g} and the start {start:g} are too far apart, against the scale of the "
        "process, for the law of the passage to be computed."
    )


def _split(edges: FloatArray, which: slice | np.ndarray) -> FloatArray:
    return np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[which])


def halved(edges: FloatArray) -> FloatArray:
    return _split(edges, slice(None))


def _count_that_matter(cells: Cells) -> int:
    """The number of cells up to the last from which a path may return, or in which it stays."""
    rises = (2 * cells.tilts * cells.widths)[cells.inner :]
    depths = np.append(0.0, rises.cumsum()[:-1])
    if not cells.escapes:
        variances = cells.variances[cells.inner :]
        depths = np.log(variances / variances[0]) - depths
    beyond = np.flatnonzero(depths < _DEPTH)[-1] + 3
    return min(cells.inner + int(beyond), len(cells.widths))


class Side:
    """The levels above ``level`` if ``sign`` is 1, or below it if -1."""

    def __init__(self, regimes: Regimes, level: float, sign: float) -> None:
        self.regimes, self.level, self.sign, self.logs = regimes, level, sign, regimes.positive

    def distance(self, levels: FloatArray) -> FloatArray:
        return self.sign * (np.log(levels / self.level) if self.logs else levels - self.level)

    def first_edges(self, distance: float) -> FloatArray:
        regimes, marks = self.regimes, self.regimes.thresholds
        if regimes.smooth and regimes.extension is not None:
            multiples = np.outer([-1, 1], 2.0 ** np.arange(-1, 5)).ravel()
            marks = np.append(marks, marks + np.outer(multiples, regimes.extension.widths))
        marks = self.distance(marks[marks > 0] if self.logs else marks)
        size = max(distance, marks.max(initial=0.0))
        reach = _FARTHEST_LOG if self.logs else _FARTHEST * size
        if self.logs:  # No power of the level may overflow.
            reach /= max(np.abs(regimes.powers).max(initial=0.0) / 2, 1.0)
        outer = np.geomspace(distance / 8, reach, int(np.log2(8 * reach / distance)) + 2)
        edges = np.linspace(0, distance, 9), distance + outer, marks[marks > 0]
        return np.unique(np.concatenate(edges))

    def coefficients(self, distances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The tilt and the variance, with Itô's correction if the coordinate is a logarithm."""
        moves = self.sign * distances
        levels = self.level * np.exp(moves) if self.logs else self.level + moves
        with np.errstate(over="ignore"):
            drift, volatility = self.regimes.drift(levels), self.regimes.volatility(levels)
            if self.logs:
                drift, volatility = drift / levels, volatility / levels
            tilts = self.sign * (drift / volatility**2 - (0.5 if self.logs else 0.0))
        return np.clip(tilts, -1e140, 1e140), volatility**2

    def at_quarters(self, edges: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        return [self.coefficients(edges[:-1] + share * np.diff(edges)) for share in (0.25, 0.75)]

    def cells(self, edges: FloatArray, distance: float) -> Cells:
        regimes, (tilts, variances) = self.regimes, self.coefficients((edges[:-1] + edges[1:]) / 2)
        power = BOUNDARY_POWER[regimes.boundary] / 2 - 1
        jumps = np.append(1.0, (variances[:-1] / variances[1:]) ** power)
        reflects = False
        if self.logs and self.sign < 0:
            tiny = np.array(1e-30 * self.level)
            pushes = regimes.drift(tiny) > 1e15 * tiny * np.abs(regimes.a).max()
            reflects = bool(regimes.gammas[regimes.regime_of(tiny)] < 0.5 or pushes)
        inner = int(np.searchsorted(edges, distance))
        return Cells(np.diff(edges), tilts, variances, jumps, inner, reflects)


#: The inversion is accurate to ``exp(-_DAMPING)``. It averages 12 partial sums, by these weights.
_DAMPING, _EULER_WEIGHTS = 20.0, special.comb(11, np.arange(12)) / 2**11
#: The numbers of terms that are tried in turn; a more concentrated law needs more.
_TERMS = (32, 128, 512, 2048, 8192)
#: The most cells times terms that are held at once.
_CHUNK = 200_000


def extrapolated(coarse: np.ndarray | float, fine: np.ndarray | float) -> np.ndarray:
    """Richardson's rule, for an error in the square of the cells' width."""
    return np.asarray(4 * fine - coarse) / 3


@dataclass(frozen=True, eq=False)
class ExactPassage:
    """The law of the time from ``start`` to a different ``level``, for a process of order 1.

    A path that first meets an ``end``, on the other side of the start, never arrives.
    """

    regimes: Regimes
    start: float
    level: float
    end: float | None = None

    @cached_property
    def _grids(self) -> tuple[Cells, Cells]:
        levels = (
            x + self.regimes.shift for x in (self.start, self.level, self.end) if x is not None
        )
        return cells_of(self.regimes.unshifted, *levels)

    @property
    def escapes(self) -> bool:
        return self._grids[1].escapes

    @cached_property
    def probability(self) -> float:
        if not self.escapes:
            return 1.0
        least = np.array([1e-100 * self._grids[1].variances[0] / self._grids[1].widths[0] ** 2])
        return min(math.exp(extrapolated(*(x.log_transform(least)[0] for x in self._grids))), 1.0)

    @cached_property
    def mean(self) -> float:
        means = np.array([cells.mean() for cells in self._grids])
        return math.exp(extrapolated(*np.log(means))) if np.isfinite(means).all() else math.inf

    def _transform(self, rates: np.ndarray) -> np.ndarray:
        pieces = np.array_split(rates, 1 + len(rates) * len(self._grids[1].widths) // _CHUNK)
        found = ([np.exp(cells.log_transform(x)) for x in pieces] for cells in self._grids)
        return extrapolated(*map(np.concatenate, found))

    def cdf(self, times: FloatArray) -> FloatArray:
        """At positive and finite ``times``."""
        found, left = np.empty(len(times)), np.arange(len(times))
        for terms in _TERMS:
            points = _DAMPING / 2 + 1j * np.pi * np.arange(terms)
            rates = points / np.clip(times[left, np.newaxis], 1e-100, 1e100)
            series = (self._transform(rates.ravel()).reshape(rates.shape) / points).real
            series[:, 0] /= 2
            sums = math.exp(_DAMPING / 2) * (series * (-1.0) ** np.arange(terms)).cumsum(axis=1)
            found[left] = sums[:, -len(_EULER_WEIGHTS) :] @ _EULER_WEIGHTS
            earlier = sums[:, terms // 2 :][:, : len(_EULER_WEIGHTS)] @ _EULER_WEIGHTS
            if not len(left := left[np.abs(found[left] - earlier) > 1e-6]):
                break
        return np.clip(found, 0.0, self.probability)

    def quantile(self, chances: FloatArray) -> FloatArray:
        """At ``chances`` between 0 and `probability`."""
        return np.array([self._quantile(chance) for chance in chances])

    def _quantile(self, chance: float) -> float:
        def excess(log_time: float) -> float:
            return self.cdf(np.exp([log_time]))[0] - chance

        cells = self._grids[0]
        guess = (cells.widths / np.sqrt(cells.variances))[: cells.inner].sum() ** 2
        near = math.log(self.mean if self.mean < math.inf else guess)
        step = -1.0 if excess(near) > 0 else 1.0
        while excess(near + step) * step < 0:
            near, step = near + step, 2 * step
            if abs(near + step) > 700:
                return math.inf if step > 0 else 0.0
        return math.exp(optimize.brentq(excess, *sorted((near, near + step)), xtol=1e-8))
