"""A sample and a specification, joined to the standard units in which all the work is done."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Design, Sample
from ctarmodels.estimators.closed_form.regression import Regression
from ctarmodels.estimators.linear import mle as linear_mle
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.likelihoods.euler import Euler
from ctarmodels.likelihoods.exact import Exact
from ctarmodels.likelihoods.hyndman import Chain, SquaredError
from ctarmodels.likelihoods.kalman.likelihood import LinearLikelihood
from ctarmodels.likelihoods.kalman.weekends import OverWeekends
from ctarmodels.likelihoods.moment_filter import Filter
from ctarmodels.processes.recursion import METHODS
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.scaling import Scaling


def _linear_estimates(sample: Sample, specification: Any) -> FloatArray:
    return linear_mle.fit(sample, specification, Options()).params


def _linear_likelihood(sample: Sample, specification: Any) -> Any:
    if not specification.shocks.brownian:
        return Filter(sample, specification, "piecewise")
    kalman = LinearLikelihood(sample, specification, _linear_estimates)
    return OverWeekends(kalman) if specification.estimates_weekend else kalman


#: The likelihoods of each family, by name. Each is made from a sample and a specification.
LIKELIHOODS: dict[str, dict[str, Any]] = {
    "linear": {"mle": _linear_likelihood},
    "threshold": {
        "mle": Exact,
        "euler": Euler,
        "hyndman": Chain,
        "min_mse": SquaredError,
        **{name: partial(Filter, method=name) for name in METHODS},
    },
}


class Problem:
    """``sample`` and ``specification`` are in the user's units, as are all ``params`` here.

    ``design`` is the formula that made the sample, if one did. Unless the problem ``has_data``,
    its sample is only the last observation.
    """

    def __init__(
        self,
        sample: Sample,
        specification: Specification,
        scaling: Scaling | None = None,
        design: Design | None = None,
        has_data: bool = True,
    ) -> None:
        self.sample, self.specification = sample, specification
        self.design, self.has_data = design, has_data
        if scaling is not None:
            self.scaling = scaling
        self._likelihoods: dict[tuple[str, int], Any] = {}
        self._regressions: dict[float | None, Regression] = {}

    @classmethod
    def standard(cls, sample: Sample, specification: Specification) -> Problem:
        """The problem for a sample that is in standard units already."""
        width = sample.exog.shape[1]
        problem = cls(
            sample, specification, Scaling(0.0, 1.0, 1.0, np.zeros(width), np.ones(width))
        )
        problem.standard_sample, problem.standard_specification = sample, specification
        return problem

    def __reduce__(self) -> tuple:
        return Problem, (self.sample, self.specification, self.scaling)

    def require_data(self) -> Problem:
        if not self.has_data:
            raise ValueError(
                "The data were removed, and this needs them. The summary, tests on the parameters "
                "and forecasts still work, and apply(data) attaches data again."
            )
        return self

    def without_data(self) -> Problem:
        design = None if self.design is None else self.design.without_data()
        return Problem(self.sample.tail(1), self.specification, self.scaling, design, False)

    def on_clock_of(self, params: FloatArray) -> Problem:
        """This problem with its weekends at the speed in ``params``, if they hold one."""
        if not self.specification.estimates_weekend:
            return self
        sample = self.sample.with_weekend(float(params[self.specification.added[-1]]))
        if sample is self.sample:
            return self
        return Problem(sample, self.specification, self.scaling, self.design, self.has_data)

    @cached_property
    def scaling(self) -> Scaling:
        return self.specification.scaling_for(self.sample)

    @cached_property
    def standard_sample(self) -> Sample:
        return self.scaling.sample(self.sample)

    @cached_property
    def standard_specification(self) -> Any:
        return self.specification.rescaled(self.scaling)

    def standardise(self, params: FloatArray) -> FloatArray:
        return self.specification.rescale(params, self.scaling)

    def original(self, standard: FloatArray) -> FloatArray:
        """The inverse of `standardise`, which keeps held values to the last digit."""
        specification = self.specification
        return specification.constraints.impose(
            specification.rescale(standard, self.scaling.inverse)
        )

    def standard_options(self, options: Options) -> Options:
        start, limit, candidates = options.start, options.max_increment, options.candidates
        if start is not None:
            start = self.standardise(self.specification.constraints.impose(start))
        return replace(
            options,
            start=start,
            # A change of exactly the limit is left out, however the two values round.
            max_increment=None if limit is None else limit / self.scaling.scale * (1 - 1e-9),
            candidates=None if candidates is None else self.scaling.levels(candidates),
        )

    def restore(self, estimate: PointEstimate) -> PointEstimate:
        """An estimate in the user's units; its objective is kept."""
        specification, scaling = self.specification, self.scaling
        params = self.original(estimate.params)
        for at in specification.threshold_positions[specification.searched]:
            variable = specification.switching_rule.variable(self.sample)
            params[at] = scaling.same_split(variable, estimate.params[at])
        profiles = tuple(
            x._replace(levels=scaling.original(x.levels), limits=scaling.original(x.limits))
            for x in estimate.profiles
        )
        return replace(estimate, params=params, profiles=profiles, between=None)

    def regression(self, max_increment: float | None = None) -> Regression:
        """The regression of the closed forms, in standard units."""
        if max_increment not in self._regressions:
            sample, order = self.standard_sample, self.specification.order
            self._regressions[max_increment] = Regression.of(sample, order, max_increment)
        return self._regressions[max_increment]

    def release(self) -> None:
        """Free the regressions, which only a fit needs."""
        self._regressions.clear()

    def likelihood(self, name: str, substeps: int = Options.substeps) -> Any:
        """A likelihood in standard units."""
        if (name, substeps) not in self._likelihoods:
            build = LIKELIHOODS[self.specification.family][name]
            more = {"substeps": substeps} if build in (Chain, SquaredError) else {}
            sample, specification = self.standard_sample, self.standard_specification
            self._likelihoods[name, substeps] = build(sample, specification, **more)
        return self._likelihoods[name, substeps]

    def loglike(self, likelihood: Any, params: FloatArray) -> float:
        total = likelihood.loglike(self.standardise(params))
        return total - self.sample.nobs * math.log(self.scaling.scale)

    def loglikeobs(self, likelihood: Any, params: FloatArray) -> FloatArray:
        return likelihood.loglikeobs(self.standardise(params)) - math.log(self.scaling.scale)

    def scores(self, likelihood: Any, params: FloatArray) -> FloatArray:
        """The derivatives of `loglikeobs` in the regular parameters."""
        jacobian = self.specification.jacobian(params, self.scaling)
        return likelihood.scores(self.standardise(params)) @ jacobian

    def hessian(self, likelihood: Any, params: FloatArray) -> FloatArray:
        """The second derivatives of `loglike` in the regular parameters; none may be held."""
        specification, standard = self.specification, self.standardise(params)
        jacobian = specification.jacobian(params, self.scaling)
        hessian = jacobian.T @ likelihood.hessian(standard) @ jacobian
        for at in specification.at("gamma"):
            # The standard sigma is proportional to sigma scale^gamma, which bends in gamma.
            sigmas, log = specification.at("sigma"), math.log(self.scaling.scale)
            pull = likelihood.scores(standard).sum(axis=0)[sigmas] * standard[sigmas]
            hessian[sigmas, at] += pull * log / params[sigmas]
            hessian[at, sigmas] += pull * log / params[sigmas]
            hessian[at, at] += pull.sum() * log**2
        return hessian
