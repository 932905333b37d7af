"""Confidence intervals for a threshold: from its likelihood, or from the law of a closed form.

In the limit, locating a threshold is a location problem, whether the log-likelihood is a random
walk or a parabola. So the central part of the likelihood's integral has its stated coverage.

Su and Chan's Theorem 4 prints the one-sided law with a random sign, whose 95% interval covers
91.7%. The law of the maximiser that the theorem defines is Bai's (1997). Both are laws for a
continuous record; `finite_gap` has the one for observations at gaps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ctarmodels._typing import FloatArray
from ctarmodels.classic.finite_gap import FiniteGapLaw, share_above
from ctarmodels.classic.regression import Regression, coefficients_of
from ctarmodels.data import Sample
from ctarmodels.data.time.spacing import stride_for
from ctarmodels.engines.diffusion import stationary
from ctarmodels.engines.estimate import Profile
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Regimes

INTERVAL_METHODS = (
    "integrated",
    "profile",
    "hansen",
    "su_chan",
    "su_chan_continuous",
    "su_chan_printed",
)
#: The offsets at which the smear is tabulated, in standard deviations of a step.
_OFFSETS = np.sinh(np.linspace(-2.5, 2.5, 61))


@dataclass(frozen=True, eq=False)
class ThresholdEstimate:
    """One searched threshold, with what its intervals need.

    ``scales`` and ``smear`` are those of `local_law`, if the drift jumps at the present level.
    ``closed_form`` says whether the profile is that of least squares or of a likelihood.
    """

    level: float
    profile: Profile
    scales: FloatArray = field(default_factory=lambda: np.full(2, np.inf))
    smear: FloatArray = field(default_factory=lambda: np.zeros((2, 1)))
    closed_form: bool = False

    @cached_property
    def law(self) -> FiniteGapLaw | None:
        """The law at a finite gap; there is none if the drift does not jump."""
        if not (np.isfinite(self.scales).all() and self.scales.min() > 0):
            return None
        return FiniteGapLaw(self.scales, self.profile.spread, self.smear)

    def interval(self, alpha: float, method: str) -> tuple[float, float]:
        """The interval by one of `INTERVAL_METHODS`, which always holds the estimate."""
        profile, law = self.profile, self.law if method == "su_chan" or self.closed_form else None
        if method in ("integrated", "profile") and not self.closed_form:
            ends = integrated_interval(profile, alpha)
        elif method == "profile" and law is not None:
            ends = profile_interval(profile, law.cutoff(alpha))
        elif method in ("profile", "hansen"):
            ends = profile_interval(profile, hansen_cutoff(profile.spread, alpha))
        elif method == "su_chan":
            low, high = (-np.inf, np.inf) if law is None else law.errors(alpha)
            ends = self.level - high, self.level - low
        else:
            ratio, printed = profile.spread[1] / profile.spread[0], method == "su_chan_printed"
            ends = limit_interval(self.level, self.scales, ratio, alpha, printed)
        return min(ends[0], self.level), max(ends[1], self.level)


def integrated_interval(profile: Profile, alpha: float) -> tuple[float, float]:
    """The central ``1 - alpha`` of the weight.

    An end is open if the profile at that limit of the search is within half the chi-square point of
    its top, as the threshold may then lie beyond the limit.
    """
    assert profile.distribution is not None
    ends = np.interp([alpha / 2, 1 - alpha / 2], *profile.distribution[::-1])
    low, high = np.where(
        profile.drop[[0, -1]] < special.chdtri(1, alpha) / 2, [-np.inf, np.inf], ends
    )
    return float(low), float(high)


def within_data(
    specification: Specification,
    thresholds: tuple[ThresholdEstimate, ...],
    extent: FloatArray,
    alpha: float,
    method: str,
) -> FloatArray:
    """A row for each interval. An open end stops at the data's ``extent``, or at a neighbour's."""
    ends = np.reshape([x.interval(alpha, method) for x in thresholds], (-1, 2))
    if specification.band:
        bounds = np.array([extent, [0.0, np.ptp(extent) / 2]])[specification.searched[: len(ends)]]
        return np.clip(ends, bounds[:, :1], bounds[:, 1:])
    lower, upper = np.clip(ends, *extent).T
    return np.column_stack([np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]])


def tail(x: float, ratio: float) -> float:
    """The chance that the estimate errs to one side by more than ``x`` times that side's scale.

    ``ratio`` is the objective's variance on that side over its variance on the other.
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


def _crossing(falling: Callable[[float], float], probability: float) -> float:
    """Where a tail probability falls to ``probability``; 0 if it starts below."""
    if falling(0.0) <= probability:
        return 0.0
    return optimize.brentq(lambda x: falling(x) - probability, 0.0, 6000.0, xtol=1e-12)


def local_law(sample: Sample, regimes: Regimes, number: int) -> tuple[FloatArray, FloatArray]:
    """``s = v / (T f^2 pi)`` below and above one threshold, and how steps smear the jump there.

    ``v`` is the variance, ``f`` the jump of the drift and ``pi`` the density of the level. With
    derivatives or regressors in the drift, ``f^2`` is its mean over the steps near the threshold.
    The smear is a row of offsets from the threshold, and a row with the share of the jump that a
    step from each shows.
    """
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
        smear = _smooth_smear(near, jumps) if derivatives else None
    if smear is None:
        smear = rough_smear(volatility, sample.steps.gaps)
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = volatility**2 / (sample.span * np.mean(jumps.sum(axis=1) ** 2) * density)
    return np.nan_to_num(scales, nan=np.inf, posinf=np.inf), smear


def rough_smear(volatility: FloatArray, gaps: FloatArray) -> FloatArray:
    """The smear at order 1, where a path near the threshold is a Brownian motion."""
    gaps = np.sort(gaps[:: stride_for(len(gaps))])
    gaps = gaps[(np.arange(1, 100, 2) * len(gaps)) // 100]
    offsets = _OFFSETS * volatility[(_OFFSETS > 0).astype(int)] * np.sqrt(gaps @ gaps / gaps.sum())
    return np.array([offsets, share_above(offsets, volatility, gaps)])


def _smooth_smear(near: Regression, jumps: FloatArray) -> FloatArray:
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
        down = up = _crossing(printed_tail, alpha / 2)
    else:
        down = _crossing(lambda x: tail(x, ratio), alpha / 2)
        up = _crossing(lambda x: tail(x, 1 / ratio), alpha / 2)
    return estimate - (down and down * sides[1]), estimate + (up and up * sides[0])


def hansen_cutoff(spread: FloatArray, alpha: float) -> float:
    """Hansen's (2000) ``c``, for which ``(1 - exp(-c / v-)) (1 - exp(-c / v+)) = 1 - alpha``."""
    largest = float(spread.max())
    return largest * _crossing(lambda c: 1 - np.expm1(-c * largest / spread).prod(), alpha)


def profile_interval(profile: Profile, cut: float) -> tuple[float, float]:
    """The hull of the levels whose objective is within ``cut`` of the best."""
    levels, drop = profile.levels, profile.drop
    first, last = np.flatnonzero(drop <= cut)[[0, -1]]

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(levels):
            return float(profile.limits[int(outside > inside)])
        if profile.stepwise:
            return float(levels[max(inside, outside)])
        # The root of a smooth drop is linear in the level.
        power, pair = (1 + profile.roughness) / 2, [inside, outside]
        return float(np.interp(cut**power, drop[pair] ** power, levels[pair]))

    return edge(first, first - 1), edge(last, last + 1)
