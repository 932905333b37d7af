"""The intervals of fits that were saved in formats 1 and 2.

A loaded fit must report what it did when it was saved, so no formula or constant here may change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.catalogue import EXACT_FILTER, MOMENTS
from ctarmodels.engines.estimate import Profile
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.threshold_intervals import profile_interval
from ctarmodels.specification.base import Specification


@dataclass(frozen=True, eq=False)
class EarlierFit(FitRecord):
    """A fit with the interval rules of formats 1 and 2.

    ``leverages`` widen Su and Chan's interval for each threshold, by up to a fifth. A default
    interval is widened to cover that of any ``second`` profile, which is the likelihood's beside a
    closed form's. With ``by_weight``, a profile's interval also covers the central part of its
    integral. ``widths`` has the profile of each estimated transition width.
    """

    earlier = True

    leverages: tuple[float, ...] = ()
    by_weight: bool = False
    second: tuple[Profile, ...] = ()
    widths: tuple[Profile, ...] = ()

    @property
    def maximum(self) -> FloatArray:
        return self.params

    def forecaster(self, problem: Problem, params: FloatArray | None = None) -> Forecaster:
        """Where there is now an exact filter, the fit keeps the moment filter that it had."""
        if problem.engine is not EXACT_FILTER:
            return super().forecaster(problem, params)
        params, method = self.params if params is None else params, self.method
        return MOMENTS.forecaster(
            problem.given(params), params, method.predictor, self.options.substeps
        )

    def interval_name(self, specification: Specification) -> str:
        name = self.interval_method + (" and likelihood" if self.second else "")
        return f"{name} and normal" if specification.smooth_in_thresholds else name

    def threshold_intervals(
        self, specification: Specification, alpha: float, df: float | None, method: str | None
    ) -> FloatArray:
        if method == "integrated":
            raise ValueError("This fit was saved without the weights of its thresholds. Refit it.")
        rows = [
            self._own(k, alpha, method or self.interval_method) for k in range(len(self.profiles))
        ]
        ends = np.reshape(rows, (-1, 2))
        if method is None and self.second:
            ends = _spanning(ends, [_hull(profile, alpha) for profile in self.second])
        if method is None and specification.smooth_in_thresholds and rows:
            at = specification.threshold_positions[specification.searched]
            normal = self.law.intervals(specification.blocks, alpha, df)[at]
            widths = np.array(specification.names)[at, np.newaxis] == "half_width"
            ends = _spanning(ends, np.where(widths, normal.clip(0), normal))
        return np.clip(ends, *self.extent)

    def parameter_intervals(
        self, specification: Specification, alpha: float, df: float | None, times: tuple[float, ...]
    ) -> FloatArray:
        ends = super().parameter_intervals(specification, alpha, df, times)
        at = specification.at("width")
        if self.widths:
            at = at[specification.free[at]]
            ends[at] = _spanning(ends[at], [_hull(profile, alpha) for profile in self.widths])
        return ends

    def _own(self, k: int, alpha: float, method: str) -> tuple[float, float]:
        threshold = self.thresholds[k]
        if method == "su_chan" and threshold.law is not None:
            flattening = self.leverages[k] * float(np.ptp(threshold.law.errors(0.05))) / 2
            errors = threshold.law.errors(alpha) * (1 + 0.2 * min(flattening / 0.55, 1.0) ** 2)
            ends = [*(threshold.level - errors)]
        elif method == "profile" and not (threshold.closed_form and threshold.law is not None):
            ends = [*_hull(threshold.profile, alpha)]
            ends += _central(threshold.profile, alpha) if self.by_weight else []
        else:
            return threshold.interval(alpha, method)
        return min(*ends, threshold.level), max(*ends, threshold.level)


def _spanning(ends: FloatArray, others: list | FloatArray) -> FloatArray:
    """Each row of ``ends``, widened to cover the same row of ``others``."""
    both = np.hstack([ends, others])
    return np.column_stack([np.fmin.reduce(both, axis=1), np.fmax.reduce(both, axis=1)])


def _hull(profile: Profile, alpha: float) -> tuple[float, float]:
    """The profile interval, at a cut-off from ``chi2 / 2`` if smooth to ``-log alpha`` if rough."""
    smooth, rough = special.ndtri(alpha / 2) ** 2 / 2, -math.log(alpha)
    cut = profile.spread.max() * (smooth + (rough - smooth) * profile.roughness**0.7)
    return profile_interval(profile, float(cut))


def _central(profile: Profile, alpha: float) -> list[float]:
    """The central ``1 - alpha`` of ``exp(-drop)``, with the drop linear or stepwise in levels."""
    levels, drop = profile.levels, np.minimum(profile.drop, 700.0)
    low, high = np.where(drop[[0, -1]] < 5.0, profile.limits, levels[[0, -1]])
    levels = np.array([min(low, levels[0]), *levels, max(high, levels[-1])])
    if levels[0] == levels[-1]:
        return [low, high]
    drop = np.pad(drop, 1, mode="edge")
    rises = np.diff(drop) * (not profile.stepwise)
    masses = np.diff(levels) * np.exp(-drop[:-1]) * special.exprel(-rises)
    below = np.append(0.0, np.cumsum(masses)) / masses.sum()
    wanted = np.array([alpha / 2, 1 - alpha / 2])
    cells = np.clip(np.searchsorted(below, wanted) - 1, 0, len(masses) - 1)
    if profile.stepwise:
        return [levels[cells[0]], levels[cells[1] + 1]]
    share, rise = (wanted - below[cells]) / np.diff(below)[cells], rises[cells] + 1e-12
    return [*levels[cells] - np.diff(levels)[cells] * np.log1p(share * np.expm1(-rise)) / rise]
