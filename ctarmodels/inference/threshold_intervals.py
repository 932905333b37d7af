"""Confidence intervals for a threshold ``r``, with profile log-likelihood ``l(r)``.

``"integrated"``
    The central ``1 - alpha`` of the weight ``exp(l(r)) dr``. In the limit, estimating ``r`` is a
    location problem, whether ``l`` is a random walk or a parabola, so this has its stated coverage.
``"hansen"``
    The hull of the levels at which ``l`` is within `hansen_cutoff` of its maximum (Hansen 2000).
``"profile"``
    For a closed form, that hull at the cut-off of `FiniteGapLaw`; otherwise ``"integrated"``.
``"su_chan"``
    Equal tails of the law of Su and Chan's (2015) limit process, at the data's gaps.
``"su_chan_continuous"``, ``"su_chan_printed"``
    The same for a continuous record, whose law is Bai's (1997); and the law that their Theorem 4
    prints, which is the one-sided law with a random sign and covers 91.7% at a nominal 95%.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.classic.threshold_law import FiniteGapLaw, limit_interval, tail_quantile
from ctarmodels.engines.estimate import Profile
from ctarmodels.specification.base import Specification

INTERVAL_METHODS = (
    "integrated",
    "profile",
    "hansen",
    "su_chan",
    "su_chan_continuous",
    "su_chan_printed",
)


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
    is_open = profile.drop[[0, -1]] < special.chdtri(1, alpha) / 2
    low, high = np.where(is_open, [-np.inf, np.inf], ends)
    return float(low), float(high)


def clipped_intervals(
    specification: Specification,
    thresholds: tuple[ThresholdEstimate, ...],
    extent: FloatArray,
    alpha: float,
    method: str,
) -> FloatArray:
    """Each threshold's interval, clipped to the data's ``extent`` and to its neighbours' ends."""
    ends = np.reshape([x.interval(alpha, method) for x in thresholds], (-1, 2))
    if specification.band:
        bounds = np.array([extent, [0.0, np.ptp(extent) / 2]])[specification.searched[: len(ends)]]
        return np.clip(ends, bounds[:, :1], bounds[:, 1:])
    lower, upper = np.clip(ends, *extent).T
    return np.column_stack([np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]])


def hansen_cutoff(spread: FloatArray, alpha: float) -> float:
    """Hansen's (2000) ``c``, for which ``(1 - exp(-c / v-)) (1 - exp(-c / v+)) = 1 - alpha``."""
    largest = float(spread.max())
    return largest * tail_quantile(lambda c: 1 - np.expm1(-c * largest / spread).prod(), alpha)


def profile_interval(profile: Profile, cut: float) -> tuple[float, float]:
    """The hull of the levels whose objective is within ``cut`` of the best."""
    levels, drop = profile.levels, profile.drop
    first, last = np.flatnonzero(drop <= cut)[[0, -1]]

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(levels):
            return float(profile.limits[int(outside > inside)])
        if profile.stepwise:
            return float(levels[max(inside, outside)])
        # The square root of a smooth drop is linear in the level; a rough drop is itself linear.
        power, pair = (1 + profile.roughness) / 2, [inside, outside]
        return float(np.interp(cut**power, drop[pair] ** power, levels[pair]))

    return edge(first, first - 1), edge(last, last + 1)
