"""The law of a closed form's threshold estimate when the process is observed at gaps.

Su and Chan's limit assumes a continuous record. A step that starts at a distance ``x`` from the
threshold spends a share ``g(x)`` of its time above it, which smears the jump ``f`` of the drift.
The error of the estimate is then the maximiser of ``Z``, where::

    dZ(x) = -T pi f^2 (g(x) - 1/2) dx + sqrt(T pi f^2 (g v+ + (1 - g) v-)) dW(x)

``T`` is the span, ``pi`` the density of the level and ``v`` the variance on each side. The most
that ``Z`` gains beyond ``x`` is a reflected diffusion in ``x``, so its distribution function solves
a heat equation. The maximiser's density is half the variance of ``dZ`` times the slopes at zero of
the two such functions, one for each direction.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, special
from scipy.linalg.lapack import dgtsv

from ctarmodels._typing import FloatArray

#: The nodes on each side of the threshold, and those for the gain.
_LEVELS, _GAINS = 120, 90


def share_above(offsets: FloatArray, sigma: FloatArray, gaps: FloatArray) -> FloatArray:
    """``g`` at order 1, for a volatility of ``sigma`` below and above, averaged over time."""
    reach = sigma[(offsets > 0).astype(int), np.newaxis] * np.sqrt(gaps)
    z = np.abs(offsets)[:, np.newaxis] / reach
    # The chance of having met the threshold, averaged over the step.
    met = 2 * ((1 + z**2) * special.ndtr(-z) - z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    met, upward = met @ gaps / gaps.sum(), sigma[0] / sigma.sum()
    return np.where(offsets > 0, 1 - (1 - upward) * met, upward * met)


class FiniteGapLaw:
    """The law of the estimate's error, and of how far the objective falls at the true threshold.

    ``scales`` holds ``v / (T f^2 pi)`` below and above, ``spread`` each ``v`` in the units of the
    objective, and ``smear`` a row of offsets ``x`` and a row of ``g(x)``.
    """

    def __init__(self, scales: FloatArray, spread: FloatArray, smear: FloatArray) -> None:
        blur = np.abs(smear[0]).max() / 4
        widths = scales + np.cbrt(scales * blur**2)
        reach = 90 * scales + 6 * widths + blur
        turns = np.arcsinh(2 * reach / widths)
        places = (np.arange(_LEVELS) + 0.5) / _LEVELS
        side = np.repeat([0, 1], _LEVELS)
        angles = np.concatenate([-places[::-1], places]) * turns[side]
        self.offsets = np.sinh(angles) * widths[side] / 2
        lengths = np.cosh(angles) * (widths * turns)[side] / (2 * _LEVELS)
        share = np.interp(self.offsets, smear[0], smear[1], left=0.0, right=1.0)
        pace = (spread / scales)[side] * lengths
        drift, variance = pace * (0.5 - share), pace * np.interp(share, [0, 1], spread)
        # Z rises by at most this much on its way to the top from a likely estimate.
        height = 20 * spread.max() + 12 * np.sqrt(spread.max() * (spread * widths / scales).max())
        turn = np.arcsinh(height / spread.min())
        self.gains = spread.min() * np.sinh(np.linspace(0, turn, _GAINS + 1))
        rightward = _gain_laws(drift[::-1], variance[::-1], self.gains)[::-1]
        leftward = _gain_laws(-drift, variance, self.gains)
        slopes = [(laws[1:, 1] + laws[:-1, 1]) / 2 for laws in (rightward, leftward)]
        masses = np.maximum(variance * slopes[0] * slopes[1], 0.0)
        self.edges = np.concatenate([[-reach[0]], (self.offsets[1:] + self.offsets[:-1]) / 2])
        self.edges = np.append(self.edges, reach[1])
        self.edges[_LEVELS] = 0.0
        self.below = np.append(0.0, np.cumsum(masses)) / masses.sum()
        self.at_truth = leftward[_LEVELS], rightward[_LEVELS]

    def errors(self, alpha: float) -> FloatArray:
        """The errors that leave ``alpha / 2`` below and above."""
        return np.interp([alpha / 2, 1 - alpha / 2], self.below, self.edges)

    def cutoff(self, alpha: float) -> float:
        """The ``c`` for which the hull of the levels within ``c`` of the best has this level.

        The hull misses the truth if the best gain on one side passes that on the other by ``c``.
        """
        middles = (self.gains[1:] + self.gains[:-1]) / 2

        def misses(c: float) -> float:
            pairs = self.at_truth, self.at_truth[::-1]
            return sum(
                np.diff(one) @ (1 - np.interp(middles + c, self.gains, other))
                for one, other in pairs
            )

        return max(optimize.brentq(lambda c: misses(c) - alpha, -self.gains[-1], self.gains[-1]), 0)


def _gain_laws(drift: FloatArray, variance: FloatArray, gains: FloatArray) -> FloatArray:
    """The distribution function of a diffusion reflected at zero, before and after each move.

    Each move has a ``drift`` and a ``variance``; the first drift is negative. The differences in
    the gain are exact for an exponential, and those between moves are backward and of order two.
    """
    widths, pull = np.diff(gains), (2 * drift / variance)[:, np.newaxis]
    cells = (widths[1:] + widths[:-1]) / 2
    peclet = np.clip(pull * widths, -500, 500)
    diffusion = variance[:, np.newaxis] / 2
    up = diffusion / (special.exprel(peclet) * widths)
    down = diffusion / (special.exprel(-peclet) * widths)
    up, down = up[:, 1:] / cells, down[:, :-1] / cells
    laws = np.ones((len(drift) + 2, len(gains)))
    laws[:, 0], laws[:2, :-1] = 0.0, -np.expm1(pull[0] * gains[:-1])
    for k, (over, under) in enumerate(zip(up, down, strict=True)):
        known = 2 * laws[k + 1, 1:-1] - laws[k, 1:-1] / 2
        known[-1] += over[-1]
        laws[k + 2, 1:-1] = dgtsv(-under[1:], 1.5 + over + under, -over[:-1], known)[3]
    return laws[1:]
