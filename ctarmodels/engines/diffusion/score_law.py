"""The law of an observation given those before it, under the exact filter."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion.kernels.recursion import CHORD
from ctarmodels.engines.diffusion.recursion import FARTHEST, ExactFilter
from ctarmodels.engines.laws import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class ScoreLaw(Law):
    """The law at the end of each of the gaps ``rows``: that of ``Q(s)``, where the score ``s`` has
    the shocks' law and ``Q`` is the exact quantile at ``Phi(s)``.
    """

    def __init__(self, source: ExactFilter, rows: IntArray) -> None:
        self.source, self.rows = source, rows
        self.law, self.shape = source.shocks.law, source.shape

    def take(self, rows: slice) -> Law:
        return ScoreLaw(self.source, self.rows[rows])

    def _at(self, points: FloatArray | float, inverse: bool = False) -> FloatArray:
        """`ExactFilter.ask`, for points whose last axis has the rows."""
        shape = np.broadcast_shapes(np.shape(points), self.rows.shape)
        asked = np.broadcast_to(points, shape).reshape(-1, len(self.rows)).T
        found = self.source.ask(self.rows, np.where(np.isinf(asked), np.nan, asked), inverse)
        if inverse:
            return found.T.reshape(shape)
        found[0, np.isinf(asked)], found[1] = -np.inf, np.where(np.isinf(asked), asked, found[1])
        return found.transpose(0, 2, 1).reshape(2, *shape)

    def quantile(self, probability: float) -> FloatArray:
        return self.at_probabilities(np.array([probability]))

    def at_probabilities(self, probabilities: FloatArray) -> FloatArray:
        """The quantiles at a probability for each time, or at rows of such probabilities."""
        return self._at(self.law.ppf(probabilities, *self.shape), inverse=True)

    def cdf(self, level: float | FloatArray) -> FloatArray:
        return self.law.cdf(self._at(level)[1], *self.shape)

    def log_density(self, levels: FloatArray) -> FloatArray:
        """At a level for each time, or at rows of such levels."""
        return self.source.log_density(*self._at(levels))

    def pdf(self, levels: FloatArray) -> FloatArray:
        return np.exp(self.log_density(levels[:, np.newaxis])).T

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        scores = self.law.ppf(special.ndtr(np.linspace(-4.5, 4.5, 601)), *self.shape)
        for row in range(len(self.rows)):
            own = ScoreLaw(self.source, self.rows[row : row + 1])
            grid = own._at(scores[:, np.newaxis], inverse=True)[:, 0]
            grid = grid[np.isfinite(grid)]
            grid = np.union1d(grid, self.source.regimes.grid(grid[0], grid[-1], 2))
            yield grid, own.pdf(grid)[0]

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        """By Gauss-Legendre rules in ``asinh(s / scale)``, cut where ``Q`` meets a threshold.

        The weights are tilted so that ``s`` has its mean and variance. If the volatility grows with
        the level, fat tails can leave ``Q(s)`` with no moments; it is linear beyond `FARTHEST`.
        """
        regimes, count = self.source.regimes, len(self.rows)
        scale = np.ptp(self.law.ppf(np.array([0.25, 0.75]), *self.shape)) / 2
        farthest = min(
            FARTHEST, np.abs(self.law.ppf(np.array([1e-9, 1 - 1e-9]), *self.shape)).max()
        )
        cuts = np.linspace(-1, 1, 5)[:, np.newaxis] * np.full(count, np.arcsinh(farthest / scale))
        if not regimes.switching.held and len(regimes.thresholds):
            own = np.nan_to_num(self._at(regimes.thresholds[:, np.newaxis])[1])
            cuts = np.sort(np.vstack([cuts, np.arcsinh(own.clip(-farthest, farthest) / scale)]), 0)
        widths = np.diff(cuts, axis=0)[:, np.newaxis]
        u = (cuts[:-1, np.newaxis] + widths * _NODES[:, np.newaxis]).reshape(-1, count)
        weights = (widths * _WEIGHTS[:, np.newaxis]).reshape(-1, count) * scale * np.cosh(u)
        ends = farthest * np.array([-1.0, -CHORD, CHORD, 1.0])[:, np.newaxis] * np.ones(count)
        scores = scale * np.sinh(u)
        values = self._at(np.vstack([np.where(weights > 0, scores, np.nan), ends]), inverse=True)
        values, (low, lower, higher, high) = np.where(weights > 0, values[:-4], 0.0), values[-4:]

        # The tails, in farthest / s.
        beyond = farthest / _NODES[:, np.newaxis] * np.ones(count)
        outer, steps = (
            beyond * (_WEIGHTS / _NODES)[:, np.newaxis],
            (beyond / farthest - 1) / (1 - CHORD),
        )
        floor = -regimes.shift if regimes.positive else -np.inf
        below = np.maximum(low - steps * (lower - low), floor)
        values = np.vstack([values, below, high + steps * (high - higher)])
        scores, weights = np.vstack([scores, -beyond, beyond]), np.vstack([weights, outer, outer])
        weights *= np.exp(self.law.log_density(scores, *self.shape))
        powers = scores ** np.arange(3)[:, np.newaxis, np.newaxis]
        gram = np.einsum("ajn,bjn,jn->nab", powers, powers, weights)
        tilt = np.linalg.solve(gram, np.tile([[1.0], [0.0], [1.0]], (count, 1, 1)))[..., 0]
        weights *= np.einsum("ajn,na->jn", powers, tilt)
        with np.errstate(all="ignore"):
            mean = (weights * values).sum(axis=0)
            return mean, (weights * (values - mean) ** 2).sum(axis=0)
