"""The sampling distribution of a closed form's threshold estimate.

Let ``T`` be the span, ``f`` the jump of the drift, and ``pi`` and ``v`` the density of the level
and the variance on each side. For a continuous record, ``estimate - threshold`` tends to the
maximiser of a two-sided Brownian motion with drift (Su and Chan 2015, Theorem 4). `tail` is its
exact law (Bai 1997), on the *scale* ``v / (T f^2 pi)``, and `printed_tail` is the law that they
print.

`FiniteGapLaw` is our extension to discrete observations. A step that starts at a distance ``x``
from the threshold spends a share ``g(x)`` of its time above it. This function, the *smear*, smooths
the jump. The estimation error is then the maximiser of ``Z``, where::

    dZ(x) = -T pi f^2 (g(x) - 1/2) dx + sqrt(T pi f^2 (g v+ + (1 - g) v-)) dW(x)

The most that ``Z`` gains beyond ``x`` is a reflected diffusion in ``x``, so its distribution
function solves a heat equation. The maximiser's density is half the variance of ``dZ`` times the
slopes at zero of the two such functions, one for each direction.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special
from scipy.linalg.lapack import dgtsv

from ctarmodels._typing import FloatArray
from ctarmodels.classic.regression import Regression, coefficients_of
from ctarmodels.data import Sample
from ctarmodels.data.time.spacing import stride_for
from ctarmodels.engines.diffusion import stationary
from ctarmodels.specification.coefficients import Regimes

#: The numbers of grid points on each side of the threshold, and for the gain of ``Z``.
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
    """The law of the estimation error, and of the objective's fall at the true threshold.

    ``scales`` holds the scale below and above, ``spread`` each ``v`` in the units of the objective,
    and ``smear`` a row of offsets ``x`` and a row of ``g(x)``.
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
        """The ``alpha / 2`` and ``1 - alpha / 2`` quantiles of the estimation error."""
        return np.interp([alpha / 2, 1 - alpha / 2], self.below, self.edges)

    def cutoff(self, alpha: float) -> float:
        """The ``c`` for which the thresholds within ``c`` of the best cover with ``1 - alpha``.

        Their range misses the truth if the best gain on one side passes that on the other by ``c``.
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

    Each move has a ``drift`` and a ``variance``; the first drift is negative. The finite
    differences are exact for an exponential in the gain, and backward of order two between moves.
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


#: The offsets at which the smear is tabulated, in standard deviations of a step.
_OFFSETS = np.sinh(np.linspace(-2.5, 2.5, 61))


def tail(x: float, ratio: float) -> float:
    """The probability that the estimate is more than ``x`` scales to one side of the threshold.

    ``k = ratio`` is the objective's variance on that side over its variance on the other. With
    ``w = (2k + 1) / (k (k + 1))`` it is ::

        (x/2 - 2 + (2k + 1) w) Phi(-sqrt(x) / 2) - sqrt(x / (2 pi)) exp(-x/8)
        - w exp(k (k + 1) x / 2) Phi(-(k + 1/2) sqrt(x))
    """
    k, root = ratio, math.sqrt(x)
    # erfcx folds the growing exponential into the normal tail that it multiplies.
    near, far = (special.erfcx(slope * root / math.sqrt(2)) / 2 for slope in (0.5, k + 0.5))
    weight = (2 * k + 1) / (k * (k + 1))
    bracket = (
        (x / 2 - 2 + (2 * k + 1) * weight) * near - weight * far - root / math.sqrt(2 * math.pi)
    )
    return float(bracket * math.exp(-x / 8))


def printed_tail(x: float) -> float:
    """`tail` by the printed density ``phi(sqrt u) / sqrt u - Phi(-sqrt u)``, at ``u = x / 4``."""
    root = math.sqrt(x / 4)
    normal = math.exp(-(root**2) / 2) / math.sqrt(2 * math.pi)
    return float((1 + root**2) * special.ndtr(-root) - root * normal)


def tail_quantile(falling: Callable[[float], float], probability: float) -> float:
    """Where a tail probability falls to ``probability``; 0 if it starts below."""
    if falling(0.0) <= probability:
        return 0.0
    return optimize.brentq(lambda x: falling(x) - probability, 0.0, 6000.0, xtol=1e-12)


def local_law(sample: Sample, regimes: Regimes, number: int) -> tuple[FloatArray, FloatArray]:
    """The scales below and above one threshold, and the smear there, as `FiniteGapLaw` takes them.

    With derivatives or regressors in the drift, ``f^2`` is its mean over the steps near the
    threshold. Then, and for a fit that is not stationary, ``pi`` is estimated from the data.
    """
    if regimes.shift:
        sample, regimes = replace(sample, values=sample.values + regimes.shift), regimes.unshifted
    level, jump = regimes.thresholds[number], np.diff(coefficients_of(regimes), axis=0)[number]
    volatility = regimes.sigma[number : number + 2] * level**regimes.gamma
    jumps, smear = np.array([[jump[0] + jump[1] * level]]), None
    if regimes.order == 1 and not regimes.beta.size and stationary.is_stationary(regimes):
        density = stationary.StationaryLaw(regimes).pdf([level, np.nextafter(level, np.inf)])
    else:
        regression = Regression.of(sample, regimes.order, None, regimes.powers)
        distance = np.abs(regression.level - level)
        reach = np.quantile(distance, min(len(distance) ** -0.25, 1.0))
        reach = max(reach, distance[distance != 0].min(initial=np.inf))
        near = regression.select(distance <= reach)
        # At order 1 the variance times the density is continuous; above it the density is.
        shape = volatility**-2.0 if regimes.order == 1 else np.ones(2)
        density = near.weight.sum() / regression.weight.sum() / reach * shape / shape.sum()
        parts, derivatives = near.extra * jump[2:], regimes.order - 1
        own = jumps[0] + parts[:, derivatives:].sum(axis=1)
        jumps = np.column_stack([own, parts[:, :derivatives]])
        smear = _higher_order_smear(near, jumps) if derivatives else None
    if smear is None:
        smear = first_order_smear(volatility, sample.steps.gaps)
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = volatility**2 / (sample.span * np.mean(jumps.sum(axis=1) ** 2) * density)
    return np.nan_to_num(scales, nan=np.inf, posinf=np.inf), smear


def first_order_smear(volatility: FloatArray, gaps: FloatArray) -> FloatArray:
    """The smear at order 1, where a path near the threshold is a Brownian motion."""
    gaps = np.sort(gaps[:: stride_for(len(gaps))])
    gaps = gaps[(np.arange(1, 100, 2) * len(gaps)) // 100]
    offsets = _OFFSETS * volatility[(_OFFSETS > 0).astype(int)] * np.sqrt(gaps @ gaps / gaps.sum())
    return np.array([offsets, share_above(offsets, volatility, gaps)])


def _higher_order_smear(near: Regression, jumps: FloatArray) -> FloatArray:
    """The smear above order 1, where a path crosses at its velocity.

    Column ``k`` of ``jumps`` is the part of each row's jump that is due to derivative ``k``. It is
    paired with an increment that averages the drift from ``k`` to ``k + p`` steps later.
    """
    rows, order = slice(None, None, 1 + len(jumps) // 1000), near.order
    moves, jumps = (near.extra[:, 0] * near.weight)[rows], jumps[rows]
    weights = jumps * (jumps.sum(axis=1) * near.weight[rows])[:, np.newaxis]
    lags = np.add.outer(np.arange(order) + order / 2, np.array([-1, 0, 1]) * np.sqrt(order / 8))
    offsets = _OFFSETS * order * np.sqrt(np.mean(moves**2))
    above = offsets[:, None, None, None] + moves[:, None, None] * lags > 0
    shares = (above.mean(axis=3) * weights).sum(axis=(1, 2)) / (weights.sum() + 1e-300)
    return np.array([offsets, shares])


def limit_interval(
    estimate: float, sides: FloatArray, ratio: float, alpha: float, printed: bool
) -> tuple[float, float]:
    """The equal-tailed interval; ``ratio`` is the objective's variance above over that below."""
    if printed:
        down = up = tail_quantile(printed_tail, alpha / 2)
    else:
        down = tail_quantile(lambda x: tail(x, ratio), alpha / 2)
        up = tail_quantile(lambda x: tail(x, 1 / ratio), alpha / 2)
    return estimate - (down * sides[1] if down else 0), estimate + (up * sides[0] if up else 0)
