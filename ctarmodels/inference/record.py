"""The record of a whole fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, Profile
from ctarmodels.exceptions import Note
from ctarmodels.inference.thresholds import intervals as threshold_law
from ctarmodels.inference.thresholds.intervals import ThresholdEstimate
from ctarmodels.inference.thresholds.second_opinion import LikelihoodProfiles


class PanelFit(NamedTuple):
    """What intervals need of the panel that gave the estimates.

    That is its number of groups, whether they have effects, and whether those were integrated out
    on a grid. If the likelihood scores the groups' first values, ``a`` and ``covariance`` are the
    rates and their covariance without those terms.
    """

    groups: int
    effects: bool
    integrated: bool
    a: FloatArray | None = None
    covariance: FloatArray | None = None

    @classmethod
    def of(cls, problem: Problem) -> PanelFit | None:
        model, effects = problem.specification, problem.specification.entity_effects
        if not problem.sample.grouped:
            return None
        return cls(len(problem.sample.groups), effects, effects and not model.concentrates_effects)


@dataclass(frozen=True, eq=False)
class FitRecord:
    """Parameters and all that is known of their accuracy, in the user's units.

    ``origin`` is ``"fit"``, ``"given"`` for parameters that the user chose, or ``"other data"``
    for estimates that were carried to a new sample. ``likelihood`` names the one that is reported.
    ``thresholds`` has an entry for each searched one. Their default interval is that of
    ``interval_method``, joined to that of any ``second_opinion``. ``extent`` is the range of the
    threshold variable in the data that gave the estimates, and ``delay`` the best of several.
    ``correction`` is what was added to the method's own estimates, against their bias.
    """

    method: Method
    options: Options
    cov_type: str
    params: FloatArray
    covariance: FloatArray
    origin: str
    likelihood: str
    converged: bool
    iterations: int
    notes: tuple[Note, ...]
    extent: FloatArray
    interval_method: str
    thresholds: tuple[ThresholdEstimate, ...] = ()
    second_opinion: LikelihoodProfiles | None = None
    delay: float | None = None
    widths: tuple[Profile, ...] = ()
    correction: FloatArray | None = None
    panel: PanelFit | None = None

    @property
    def cluster_df(self) -> int | None:
        """One less than the number of groups, if the covariance is clustered."""
        return self.panel.groups - 1 if self.panel and self.cov_type == "cluster" else None

    @property
    def profiles(self) -> tuple[Profile, ...]:
        return tuple(threshold.profile for threshold in self.thresholds)

    def width_intervals(self, alpha: float) -> FloatArray:
        """A row with the ends of each free width's profile interval."""
        cuts = (threshold_law.likelihood_cutoff(profile, alpha) for profile in self.widths)
        return np.array(list(map(threshold_law.profile_interval, self.widths, cuts)))

    def intervals(self, alpha: float, method: str | None) -> FloatArray:
        """A row with the ends of an interval for each searched threshold, within the data."""
        rows = [x.interval(alpha, method or self.interval_method) for x in self.thresholds]
        if method is None and self.second_opinion is not None:
            for k, profile in enumerate(self.second_opinion.profiles):
                cut = threshold_law.likelihood_cutoff(profile, alpha)
                ends = *rows[k], *threshold_law.profile_interval(profile, cut)
                rows[k] = min(ends), max(ends)
        return np.clip(np.reshape(rows, (-1, 2)), *self.extent)
