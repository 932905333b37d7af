"""What a fit keeps: estimates, covariance, notes, and all that its intervals need."""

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
from ctarmodels.inference.regression_sigmas import (
    SIGMA_POWER,
    has_regression_sigmas,
    with_degrees_of_freedom,
)
from ctarmodels.inference.threshold_intervals import ThresholdEstimate, clipped_intervals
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

    - ``origin`` is ``"fit"``, ``"given"`` by the user, or ``"other data"`` for a new sample.
    - ``likelihood`` names the one that ``llf`` reports, and ``delay`` is the best of several.
    - ``thresholds`` has each searched one, and ``interval_method`` names their default interval.
      A closed form gets its ``"integrated"`` intervals from ``by_likelihood``.
    - ``extent`` is the range of the threshold variable in the data that gave the estimates.
    - ``lowest`` is the least value in those data, above whose negative any shift must lie.
    - ``mixture`` is the law of the estimates, if that is averaged over the thresholds.
    - ``correction`` was added to the method's estimates, and came from ``simulations`` series.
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
    lowest: float = 0.0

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
        return self.mixture or Mixture(np.ones(1), self.params[None], self.covariance[None])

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
    def deferred_notes(self) -> tuple[Note, ...]:
        """The notes on default intervals that are computed when they are first needed."""
        deferred = self.by_likelihood if self.interval_method == "integrated" else None
        return deferred.found[1] if deferred else ()

    def without_data(self) -> FitRecord:
        """Compute any deferred default intervals, and then drop the data that they needed."""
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
        return clipped_intervals(specification, thresholds, self.extent, alpha, method)

    def parameter_intervals(
        self, specification: Specification, alpha: float, df: float | None, times: tuple[float, ...]
    ) -> FloatArray:
        """The interval of each parameter under `law`, stretched if need be to hold the estimate.

        A shift's is symmetric in the log of ``lowest + shift``, to which a small power tends.
        ``times`` are those in each regime, which give a regression's sigma its degrees of freedom.
        """
        origins, law = np.zeros(len(self.params)), self.law
        origins[specification.at("shift")] = self.lowest
        powers = {"shift": 1e-4}
        if has_regression_sigmas(specification):
            steps = np.array(times) / specification.dynamics.gap
            law, powers = with_degrees_of_freedom(law, specification, steps), {"sigma": SIGMA_POWER}
        blocks = tuple(
            x._replace(normal_power=powers.get(x.key, x.normal_power)) for x in specification.blocks
        )
        low, high = law._replace(means=law.means + origins).intervals(blocks, alpha, df).T - origins
        return np.column_stack([np.minimum(low, self.params), np.maximum(high, self.params)])
