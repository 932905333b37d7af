"""The record of a whole fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Options, Profile
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method
from ctarmodels.exceptions import Note
from ctarmodels.inference.by_likelihood import LikelihoodThresholds
from ctarmodels.inference.mixture import Mixture
from ctarmodels.inference.threshold_intervals import ThresholdEstimate, within_data
from ctarmodels.specification.base import Specification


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
        effects = problem.specification.observation.entity_effects
        if not problem.sample.grouped:
            return None
        return cls(len(problem.sample.groups), effects, problem.integrates_effects)


@dataclass(frozen=True, eq=False)
class FitRecord:
    """Parameters and all that is known of their accuracy, in the user's units.

    ``origin`` is ``"fit"``, ``"given"`` for parameters that the user chose, or ``"other data"``
    for estimates that were carried to a new sample. ``likelihood`` names the one that is reported.
    ``thresholds`` has an entry for each searched one, whose default interval is that of
    ``interval_method``; a closed form has its ``"integrated"`` ones ``by_likelihood``. ``extent``
    is the range of the threshold variable in the data that gave the estimates, and ``delay`` the
    best of several. There is a ``mixture`` if the errors are averaged over the thresholds.
    ``correction`` is what was added to the method's own estimates, from so many ``simulations``.
    """

    #: The fit was saved in format 1 or 2.
    earlier: ClassVar[bool] = False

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
    by_likelihood: LikelihoodThresholds | None = None
    mixture: Mixture | None = None
    delay: float | None = None
    correction: FloatArray | None = None
    simulations: int = 0
    panel: PanelFit | None = None

    @property
    def cluster_df(self) -> int | None:
        """One less than the number of groups, if the covariance is clustered."""
        return self.panel.groups - 1 if self.panel and self.cov_type == "cluster" else None

    @property
    def profiles(self) -> tuple[Profile, ...]:
        return tuple(threshold.profile for threshold in self.thresholds)

    @property
    def maximum(self) -> FloatArray:
        """The parameters at which the log-likelihood is reported: those before any correction."""
        return self.params if self.correction is None else self.params - self.correction

    @property
    def law(self) -> Mixture:
        return self.mixture or Mixture.single(self.params, self.covariance)

    def forecaster(self, problem: Problem, params: FloatArray | None = None) -> Forecaster:
        """The process at the estimates, or at other ``params``, given the problem's sample."""
        params = self.params if params is None else params
        return self.method.forecaster(problem, params, self.options)

    def located(self, method: str | None = None) -> tuple[ThresholdEstimate, ...]:
        """The estimates from which the intervals of ``method`` come."""
        if self.by_likelihood and (method or self.interval_method) == "integrated":
            return self.by_likelihood.found[0]
        return self.thresholds

    @property
    def later_notes(self) -> tuple[Note, ...]:
        """The notes on default intervals that are computed when they are first needed."""
        deferred = self.by_likelihood if self.interval_method == "integrated" else None
        return deferred.found[1] if deferred else ()

    def without_data(self) -> FitRecord:
        """The fit with its default intervals settled, and without the data for any others."""
        if self.by_likelihood is None:
            return self
        known = self.by_likelihood.found if self.interval_method == "integrated" else None
        return replace(
            self, by_likelihood=LikelihoodThresholds(None, self.options, self.params, known)
        )

    def interval_name(self, specification: Specification) -> str:
        """What the default interval of a threshold is."""
        if self.by_likelihood and self.interval_method == "integrated":
            return f"{self.likelihood}'s integrated"
        return self.interval_method

    def threshold_intervals(
        self, specification: Specification, alpha: float, df: float | None, method: str | None
    ) -> FloatArray:
        """A row with the ends of an interval for each searched threshold."""
        thresholds, method = self.located(method), method or self.interval_method
        return within_data(specification, thresholds, self.extent, alpha, method)

    def parameter_intervals(
        self, specification: Specification, alpha: float, df: float | None
    ) -> FloatArray:
        """The same for every parameter by the `law`, stretched if need be to hold the estimate."""
        low, high = self.law.intervals(specification.blocks, alpha, df).T
        return np.column_stack([np.minimum(low, self.params), np.maximum(high, self.params)])
