"""Predictive distributions of the level at several times, behind one interface.

`NormalLaw` is normal, `OneShockLaw` has a fat-tailed or reflected shock, `SimulatedLaw` is that of
simulated paths, and `JoinedLaw` concatenates others. The exact ones are in `diffusion.laws`.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.hdr import hdr
from ctarmodels.numerics.sample_density import sample_density
from ctarmodels.specification.shocks import Shocks


class Law:
    """A distribution for each of several times. Each method gives an entry, or a row, for each."""

    @property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance."""
        raise NotImplementedError

    def quantile(self, probability: float) -> FloatArray:
        raise NotImplementedError

    def cdf(self, level: float) -> FloatArray:
        raise NotImplementedError

    def take(self, rows: slice) -> Law:
        """The law at some of the times."""
        raise NotImplementedError

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """For each time, a grid and the density on it. A jump repeats its grid point."""
        raise NotImplementedError

    def pdf(self, levels: FloatArray) -> FloatArray:
        return np.array([np.interp(levels, *curve, left=0, right=0) for curve in self.curves()])

    def regions(self, alpha: float) -> list[FloatArray]:
        """For each time, the highest density region, as rows of ``(lower, upper, probability)``."""
        return [
            hdr(density, grid, alpha).to_numpy()
            if grid[-1] > grid[0]
            else np.array([[*grid[:2], 1]])
            for grid, density in self.curves()
        ]


class NormalLaw(Law):
    def __init__(self, mean: FloatArray, variance: FloatArray) -> None:
        self.mean, self.variance = mean, np.maximum(variance, 0.0)
        self.sd = np.sqrt(self.variance)

    @property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        return self.mean, self.variance

    def take(self, rows: slice) -> Law:
        return NormalLaw(self.mean[rows], self.variance[rows])

    def quantile(self, probability: float) -> FloatArray:
        return self.mean + self.sd * special.ndtri(probability)

    def cdf(self, level: float | FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self.sd > 0, special.ndtr((level - self.mean) / self.sd), self.mean <= level
            )

    def pdf(self, levels: FloatArray) -> FloatArray:
        deviation, sd = levels - self.mean[:, np.newaxis], self.sd[:, np.newaxis]
        with np.errstate(all="ignore"):
            density = np.exp(-0.5 * (deviation / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        return np.where(sd > 0, density, np.where(deviation == 0, np.inf, 0.0))

    def regions(self, alpha: float) -> list[FloatArray]:
        ends = self.quantile(alpha / 2), self.quantile(1 - alpha / 2)
        return list(np.column_stack([*ends, np.where(self.sd > 0, 1 - alpha, 1.0)])[:, np.newaxis])


class JoinedLaw(Law):
    """The times of several laws, one after another, whose ``moments`` are known."""

    def __init__(self, moments: tuple[FloatArray, FloatArray], *parts: Law) -> None:
        self._moments, self.parts = moments, parts

    @property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        return self._moments

    @classmethod
    def of(cls, *parts: Law) -> JoinedLaw:
        mean, variance = np.hstack([part.moments for part in parts])
        return cls((mean, variance), *parts)

    def take(self, rows: slice) -> Law:
        """Only for two parts: a normal law at the first times, and any law at the others."""
        (first, later), (mean, variance) = self.parts, self._moments
        count = len(first.moments[0])
        parts = [first.take(rows)] if rows.start < count else []
        if rows.stop > count:
            parts.append(later.take(slice(max(rows.start - count, 0), rows.stop - count)))
        return JoinedLaw((mean[rows], variance[rows]), *parts)

    def quantile(self, probability: float) -> FloatArray:
        return np.concatenate([part.quantile(probability) for part in self.parts])

    def cdf(self, level: float) -> FloatArray:
        return np.concatenate([part.cdf(level) for part in self.parts])

    def pdf(self, levels: FloatArray) -> FloatArray:
        return np.vstack([part.pdf(levels) for part in self.parts])

    def regions(self, alpha: float) -> list[FloatArray]:
        return [region for part in self.parts for region in part.regions(alpha)]


class SimulatedLaw(Law):
    """The law of ``draws``, which has a row for each path."""

    def __init__(self, draws: FloatArray) -> None:
        self.draws = draws

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        return self.draws.mean(axis=0), self.draws.var(axis=0, ddof=1)

    def mean_is_unreliable(self, independent: int) -> bool:
        """Whether a few exploding paths make the simulated mean unreliable.

        That is so if its Monte Carlo standard error passes a tenth of the central 90% range. Paths
        that share a draw of the parameters count as one of the ``independent`` paths.
        """
        with np.errstate(all="ignore"):
            standard_errors = np.sqrt(self.moments[1] / independent)
        if not standard_errors.size:
            return False
        some = self.draws[:: max(len(self.draws) // 1000, 1)]
        low, high = np.quantile(some, [0.05, 0.95], axis=0)
        return bool((~(standard_errors <= 0.1 * (high - low)) & (high > low)).any())

    def quantile(self, probability: float) -> FloatArray:
        return np.quantile(self.draws, probability, axis=0)

    def cdf(self, level: float | FloatArray) -> FloatArray:
        return (self.draws <= level).mean(axis=0)

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        return iter(self._curves)

    @cached_property
    def _curves(self) -> list[tuple[FloatArray, FloatArray]]:
        return [sample_density(draws) for draws in self.draws.T]


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class OneShockLaw(Law):
    """The law of ``centre + sd * e``, or if ``reflected`` of its absolute value.

    The shock ``e`` has the standardised law ``dist``, with the parameters ``shape``.
    """

    def __init__(
        self, centre: FloatArray, sd: FloatArray, dist: str, shape: FloatArray, reflected: bool
    ) -> None:
        self.centre, self.sd, self.dist, self.shape = centre, sd, dist, shape
        self.reflected, self.law = reflected, Shocks(dist).law

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        if not self.reflected:
            return self.centre, self.sd**2
        # The mean gains twice the integral of the distribution function below zero.
        edge = (self.centre / self.sd)[:, np.newaxis]
        reach = np.abs(edge) + 1
        below = self.law.cdf(-edge - reach * (1 / _NODES - 1), *self.shape) * reach / _NODES**2
        gain = 2 * self.sd * (below @ _WEIGHTS)
        return self.centre + gain, self.sd**2 - gain * (2 * self.centre + gain)

    def take(self, rows: slice) -> Law:
        return OneShockLaw(self.centre[rows], self.sd[rows], self.dist, self.shape, self.reflected)

    def tails(self, level: float | FloatArray) -> tuple[FloatArray, FloatArray]:
        """The chances of a value below ``level`` and above it."""
        shocks = (level - self.centre) / self.sd
        lower, upper = self.law.cdf(shocks, *self.shape), self.law.sf(shocks, *self.shape)
        if not self.reflected:
            return lower, upper
        beyond = self.law.cdf((-level - self.centre) / self.sd, *self.shape)
        return np.maximum(lower - beyond, 0.0), np.minimum(upper + beyond, 1.0)

    def cdf(self, level: float | FloatArray) -> FloatArray:
        return self.tails(level)[0]

    def quantile(self, probability: float) -> FloatArray:
        level = self.centre + self.sd * self.law.ppf(np.array([probability]), *self.shape)
        if not self.reflected:
            return level
        bounds = self.law.ppf(np.array([0.5 - probability / 2, 0.5 + probability / 2]), *self.shape)
        low, high = np.maximum(level, 0.0), np.abs(self.centre) + self.sd * np.abs(bounds).max()
        for _ in range(50):  # Bisection, as scipy 1.13 has no bracketing solver for arrays.
            middle = (low + high) / 2
            low, high = np.where(self.tails(middle)[0] < probability, [middle, high], [low, middle])
        return high

    def log_density(self, levels: FloatArray) -> FloatArray:
        """At a level for each time, or at rows of such levels."""
        logs = self.law.log_density((levels - self.centre) / self.sd, *self.shape)
        if self.reflected:
            mirrored = self.law.log_density((-levels - self.centre) / self.sd, *self.shape)
            logs = np.where(levels >= 0, np.logaddexp(logs, mirrored), -np.inf)
        return logs - np.log(self.sd)

    def pdf(self, levels: FloatArray) -> FloatArray:
        return np.exp(self.log_density(levels[:, np.newaxis])).T

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        shocks = self.law.ppf(special.ndtr(np.linspace(-5.5, 5.5, 2001)), *self.shape)
        for row, (centre, sd) in enumerate(zip(self.centre, self.sd, strict=True)):
            grid = centre + sd * shocks
            if self.reflected and grid[0] < 0:
                grid = np.unique(np.append(np.abs(grid), 0.0))
            yield grid, self.take(slice(row, row + 1)).pdf(grid)[0]
