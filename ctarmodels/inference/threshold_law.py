"""Confidence intervals for a threshold: from the limit law of its estimate, or from its profile.

Su and Chan's Theorem 4 prints the one-sided law with a random sign, whose 95% interval covers
91.7%. The law of the maximiser that the theorem defines is Bai's (1997), and is the one used
unless the printed one is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.record import Profile
from ctarmodels.estimators.regression import Regression, coefficients_of
from ctarmodels.processes import stationary
from ctarmodels.processes.regimes import Regimes

INTERVAL_METHODS = ("su_chan", "su_chan_printed", "profile")
#: Where `tail` is 0.025 for equal variances.
_USUAL_REACH = 11.03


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


def scales(sample: Sample, regimes: Regimes) -> FloatArray:
    """For each threshold, ``s = v / (T f^2 pi)`` below it and above it.

    ``v`` is the variance, ``f`` the jump of the drift and ``pi`` the density of the level. With
    derivatives or regressors in the drift, ``f^2`` is its mean over the steps near the threshold.

    Above order 1 a row of the regression spans ``2 p`` observations, which may lie on both sides of
    the threshold. That biases the estimate by a step or two of the level, so ``s`` grows by what
    moves each end of the 95% interval out by ``2 p`` such steps.
    """
    plain = regimes.order == 1 and not regimes.beta.size
    law = stationary.StationaryLaw(regimes) if plain and stationary.is_stationary(regimes) else None
    regression = Regression.of(sample, regimes.order) if law is None else None
    jumps, found = np.diff(coefficients_of(regimes), axis=0), []
    for number, (level, jump) in enumerate(zip(regimes.thresholds, jumps, strict=True)):
        variance = (regimes.sigma[number : number + 2] * level**regimes.gamma) ** 2
        squared, blur = (jump[0] + jump[1] * level) ** 2, 0.0
        if law is not None:
            density = law.pdf(np.array([level, np.nextafter(level, np.inf)]))
        else:
            assert regression is not None
            distance = regression.level - level
            reach = np.quantile(np.abs(distance), min(len(distance) ** -0.25, 1.0))
            reach = max(reach, np.abs(distance[distance != 0]).min(initial=np.inf))
            near = np.abs(distance) <= reach
            squared = np.mean((jump[0] + jump[1] * level + regression.extra[near] @ jump[2:]) ** 2)
            # At order 1 the variance times the density is continuous; above it the density is.
            shape = 1 / variance if regimes.order == 1 else np.ones(2)
            share = regression.weight[near].sum() / regression.weight.sum()
            density = share / reach * shape / shape.sum()
            if regimes.order > 1:
                steps = regression.extra[near, 0] * sample.gaps[: len(near)][near]
                blur = 2 * regimes.order * np.sqrt(np.mean(steps**2)) / _USUAL_REACH
        with np.errstate(divide="ignore", invalid="ignore"):
            found.append(variance / (sample.span * squared * density) + blur)
    return np.nan_to_num(np.array(found).reshape(-1, 2), nan=np.inf, posinf=np.inf)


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


def cutoff(spread: FloatArray, alpha: float) -> float:
    """The ``c`` for which ``(1 - exp(-c / v-)) (1 - exp(-c / v+)) = 1 - alpha``."""
    largest = float(spread.max())
    return largest * _crossing(lambda c: 1 - np.expm1(-c * largest / spread).prod(), alpha)


def profile_interval(profile: Profile, alpha: float) -> tuple[float, float]:
    """The hull of the levels whose objective is within the cut-off of the best."""
    levels, drop, cut = profile.levels, profile.drop, cutoff(profile.spread, alpha)
    first, last = np.flatnonzero(drop <= cut)[[0, -1]]

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(levels):
            return float(profile.limits[int(outside > inside)])
        if profile.stepwise:
            return float(levels[max(inside, outside)])
        return float(np.interp(cut, drop[[inside, outside]], levels[[inside, outside]]))

    return edge(first, first - 1), edge(last, last + 1)
