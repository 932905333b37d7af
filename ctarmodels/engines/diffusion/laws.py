"""Exact predictive distributions at order 1: after an observation, and between two of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.laws import Law
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.specification.coefficients import Regimes


class TransitionLaw(Law):
    """The transition distribution from each of ``starts`` over the matching one of ``horizons``."""

    def __init__(self, regimes: Regimes, starts: FloatArray, horizons: FloatArray) -> None:
        self.regimes, self.starts, self.horizons = regimes, starts, horizons

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        return transition.conditional_moments(self.regimes, self.starts, self.horizons)

    def take(self, rows: slice) -> Law:
        return TransitionLaw(self.regimes, self.starts[rows], self.horizons[rows])

    def quantile(self, probability: float) -> FloatArray:
        probabilities = np.full(len(self.horizons), probability)
        return transition.quantile(self.regimes, self.starts, probabilities, self.horizons)

    def cdf(self, level: float | FloatArray) -> FloatArray:
        ends = np.full(len(self.horizons), level)
        return transition.tail_probabilities(self.regimes, self.starts, ends, self.horizons)[0]

    def pdf(self, levels: FloatArray) -> FloatArray:
        return np.array([self._density(levels, row) for row in range(len(self.horizons))])

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        return iter(self._curves)

    @cached_property
    def _curves(self) -> list[tuple[FloatArray, FloatArray]]:
        if shift := self.regimes.shift:
            moved = TransitionLaw(self.regimes.unshifted, self.starts + shift, self.horizons)
            return [(grid - shift, density) for grid, density in moved.curves()]
        # Equal numbers of points between these quantiles make the grid fine where the mass is.
        marks = np.array([self.quantile(p) for p in (1e-7, 0.002, 0.1, 0.5, 0.9, 0.998, 1 - 1e-7)])
        places = np.linspace(0, len(marks) - 1, 901)
        curves: list[tuple[FloatArray, FloatArray]] = []
        for row, levels in enumerate(marks.T):
            if self.regimes.positive and levels[-1] < 1e-100:  # It is absorbed at zero.
                curves.append((np.zeros(2), np.zeros(2)))
                continue
            if self.regimes.positive:
                levels = _above_zero(levels)
                # The density may be unbounded at zero.
                grid = np.exp(np.interp(places, np.arange(len(marks)), np.log(levels)))
            else:
                grid = np.interp(places, np.arange(len(marks)), levels)
            grid = np.union1d(grid, self.regimes.grid(levels[0], levels[-1], 2))
            density = self._density(grid, row)
            curves.append((grid, density / _integral(grid, density)[-1]))
        return curves

    def _density(self, levels: FloatArray, row: int) -> FloatArray:
        starts, gaps = (np.full(len(levels), x[row]) for x in (self.starts, self.horizons))
        return np.exp(transition.log_density(self.regimes, starts, levels, gaps)[0])


def _above_zero(quantiles: FloatArray) -> FloatArray:
    """Move quantiles that fall on an atom at zero just above it, so that they have logarithms."""
    floor = 1e-30 * quantiles[-1] + 1e-200
    if quantiles[1] <= floor:
        message = "The process may be absorbed at zero; a region leaves that out, so use quantile."
        warn([Note.warning(ApproximationWarning, message)])
    return np.maximum(quantiles, floor)


class BridgeLaw(Law):
    """The law between two observations, with density proportional to ``p(start, y) p(y, end)``.

    ``p`` is the transition density. Each time lies ``before`` after its start and ``after`` before
    its end, and its row of ``intercepts`` replaces ``const``. ``extent`` is the range of the data.
    """

    _BLOCK, _COARSE, _FINE = 200, 41, 201

    def __init__(
        self,
        regimes: Regimes,
        steps: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
        intercepts: FloatArray,
        extent: tuple[float, float],
    ) -> None:
        self.regimes, self.intercepts, self.extent = regimes, intercepts, extent
        self.start, self.end, self.before, self.after = steps

    @classmethod
    def within(
        cls, sample: Sample, regimes: Regimes, row: IntArray, offset: FloatArray, exog: FloatArray
    ) -> BridgeLaw:
        """The law at ``offset`` after each ``row`` of a sample."""
        values, last = sample.values, np.minimum(row, sample.nobs - 2)
        after = np.maximum(sample.gaps[last] - offset, 1e-12 * sample.gaps[last])
        steps = values[row], values[last + 1], offset, after
        return cls(regimes, steps, regimes.intercepts(exog), (values.min(), values.max()))

    @property
    def steps(self) -> tuple[FloatArray, ...]:
        """The argument of that name, which a saved law records."""
        return self.start, self.end, self.before, self.after

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        changes = np.flatnonzero(np.diff(self.intercepts, axis=0).any(axis=1)) + 1
        edges = np.union1d(np.arange(0, len(self.start), self._BLOCK), changes)
        for rows in np.split(np.arange(len(self.start)), edges[1:]):
            between = rows[self.before[rows] > 0]
            found = zip(*self._densities(between), strict=True) if len(between) else iter(())
            for row in rows:
                if self.before[row] > 0:
                    yield next(found)
                else:  # The time is that of an observation, so the law is a point mass.
                    yield np.full(2, self.start[row]), np.zeros(2)

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        mean, variance = self.start.copy(), np.zeros(len(self.start))
        for row, (grid, density) in enumerate(self.curves()):
            if grid[-1] > grid[0]:
                mean[row] = _integral(grid, density * grid)[-1]
                variance[row] = _integral(grid, density * (grid - mean[row]) ** 2)[-1]
        return mean, variance

    def quantile(self, probability: float) -> FloatArray:
        return np.array([np.interp(probability, _integral(x, y), x) for x, y in self.curves()])

    def cdf(self, level: float) -> FloatArray:
        def below(grid: FloatArray, density: FloatArray) -> float:
            return 1.0 if level >= grid[-1] else np.interp(level, grid, _integral(grid, density))

        return np.array([below(*curve) for curve in self.curves()])

    def _densities(self, rows: np.ndarray) -> tuple[FloatArray, FloatArray]:
        """Narrow a wide grid twice to where the mass is, then fill it finely."""
        regimes, shift = (
            replace(self.regimes, const=self.intercepts[rows[0]]).unshifted,
            self.regimes.shift,
        )
        start, end = self.start[rows] + shift, self.end[rows] + shift
        before, after = self.before[rows], self.after[rows]
        top, reach = np.maximum(start, end), 3 * (self.extent[1] - self.extent[0])
        volatility = (regimes.sigma * np.maximum(top, 0.1 * reach)[:, None] ** regimes.gammas).max(
            1
        )
        margin = np.minimum(10 * volatility * np.sqrt(np.minimum(before, after)), reach)
        low, high = np.minimum(start, end) - margin, top + margin
        if regimes.positive:
            # The density may be unbounded at zero, and a step to zero is the limit from above.
            low = np.maximum(low, np.minimum(1e-3 * high, 0.1 * top + 1e-6 * high))
            end = np.maximum(end, 1e-9 * high)
        for size in (self._COARSE, self._COARSE, self._FINE):
            grid = regimes.grid(low, high, size)
            first, last, there, back = (
                np.repeat(x, grid.shape[1]) for x in (start, end, before, after)
            )
            logs = transition.log_density(regimes, first, grid.ravel(), there)[0]
            logs += transition.log_density(regimes, grid.ravel(), last, back)[0]
            logs = logs.reshape(grid.shape)
            peaks = logs.max(axis=1, keepdims=True)
            if not np.isfinite(peaks).all():
                raise ValueError(
                    "At these parameters the process cannot get from one observation to the next, "
                    "as from a zero at which it is absorbed, so it has no law between them."
                )
            logs -= peaks
            step, massive = (high - low) / (size - 1), np.where(logs > -20, grid, np.nan)
            low = np.maximum(np.nanmin(massive, axis=1) - step, low)
            high = np.minimum(np.nanmax(massive, axis=1) + step, high)
        density = np.exp(logs)
        return grid - shift, density / _integral(grid, density)[:, -1:]


def _integral(grid: FloatArray, values: FloatArray) -> FloatArray:
    return cumulative_trapezoid(values, grid, initial=0.0)
