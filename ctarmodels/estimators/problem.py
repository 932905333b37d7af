"""A sample and a specification, joined to the standard units in which all the work is done."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Design, Sample
from ctarmodels.data.groups import stacked
from ctarmodels.estimators.closed_form.regression import Regression
from ctarmodels.estimators.linear import mle as linear_mle
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.likelihoods.euler import Euler
from ctarmodels.likelihoods.exact import Exact
from ctarmodels.likelihoods.held import HeldRegime
from ctarmodels.likelihoods.hyndman import Chain, SquaredError
from ctarmodels.likelihoods.integrated import Integrated
from ctarmodels.likelihoods.kalman.likelihood import LinearLikelihood
from ctarmodels.likelihoods.kalman.stepwise import Rounded, Stepwise
from ctarmodels.likelihoods.moment_filter import Filter
from ctarmodels.processes.recursion import METHODS
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.scaling import Scaling


def _linear_estimates(sample: Sample, specification: Any) -> FloatArray:
    return linear_mle.fit(sample, specification, Options()).params


def _linear_likelihood(sample: Sample, specification: Any) -> Any:
    if not specification.by_kalman:
        return Filter(sample, specification, "piecewise")
    kalman = LinearLikelihood(sample, specification, _linear_estimates)
    if specification.estimates_weekend or specification.ties:
        return Stepwise(kalman)
    return kalman if sample.cells is None else Rounded(kalman)


def _exact_likelihood(sample: Sample, specification: Any) -> Any:
    """Where the regime holds over each gap, the filter is Kalman's."""
    if specification.has_linear_steps:
        return HeldRegime(sample, specification)
    if specification.switching.held:
        return Filter(sample, specification, "gaussian")
    return Exact(sample, specification)


#: The likelihoods of each family, by name. Each is made from a sample and a specification.
LIKELIHOODS: dict[str, dict[str, Any]] = {
    "linear": {"mle": _linear_likelihood, "restricted": partial(LinearLikelihood, restricted=True)},
    "threshold": {
        "mle": _exact_likelihood,
        "euler": Euler,
        "hyndman": Chain,
        "min_mse": SquaredError,
        **{name: partial(Filter, method=name) for name in METHODS},
    },
}


class Problem:
    """``sample`` and ``specification`` are in the user's units, as are all ``params`` here.

    ``design`` is the formula that made the sample, if one did. Unless the problem ``has_data``,
    its sample is only the last observation, and those that a delay will reach.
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
        self._delayed: dict[float, Problem] = {}
        #: How far each group's effect lies from its mean, under the parameters that gave that.
        self.levels: Any = 0.0
        self._effects_of: FloatArray | None = None

    @classmethod
    def standard(cls, sample: Sample, specification: Specification) -> Problem:
        """The problem for a sample that is in standard units already."""
        width = sample.exog.shape[1]
        problem = cls(
            sample, specification, Scaling(0.0, 1.0, 1.0, np.zeros(width), np.ones(width))
        )
        problem.net = problem.keyed = problem.standard_sample = sample
        problem.standard_specification = specification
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
        sample, switching = self.sample, self.specification.switching

        def end_of(series: Sample) -> Sample:
            reached = switching.rows_read(series.times)[-1] if switching.delay else series.nobs - 1
            return series.tail(series.nobs - reached)

        if sample.grouped:
            ends = {label: end_of(sample.group(k)) for k, label in enumerate(sample.groups)}
        kept = stacked(ends, sample) if sample.grouped else end_of(sample)
        return Problem(kept, self.specification, self.scaling, design, False)

    def with_values(self, standard: FloatArray) -> Problem:
        """This problem, in the same units, for other values that are in standard ones."""
        sample = self.sample.observing(self.scaling.original(standard))
        return Problem(sample, self.specification, self.scaling)

    @cached_property
    def without_effects(self) -> Problem:
        """The problem of the values less any entity effects, which it takes as known."""
        single = replace(self.specification, entity_effects=False)
        return Problem(self.net, single, self.scaling, self.design, self.has_data)

    def by_group(self) -> list[Problem]:
        """The problem of each group of a panel, net of any effects and in the panel's units."""
        net, single = self.net, self.without_effects.specification
        return [Problem(net.group(k), single, self.scaling) for k in range(len(net.groups))]

    def at_delay(self, delay: float | None) -> Problem:
        """This problem with one of its delays, on the rows and in the units that all share."""
        switching = self.specification.switching
        if delay is None or delay == switching.delay:
            return self
        if delay not in self._delayed:
            model = replace(self.specification, switching=replace(switching, delay=delay))
            self._delayed[delay] = Problem(
                self.sample, model, self.scaling, self.design, self.has_data
            )
        return self._delayed[delay]

    def at_each_delay(self) -> list[Problem]:
        return [self.at_delay(delay) for delay in self.specification.switching.delays] or [self]

    def at_best_delay(self, name: str, substeps: int, standard: FloatArray) -> Problem:
        """The one of `at_each_delay` at which a likelihood is highest for these parameters."""
        if not self.specification.switching.delays:
            return self
        each = self.at_each_delay()
        totals = [x.likelihood(name, substeps).totals(standard[np.newaxis]) for x in each]
        return each[int(np.argmax(totals))]

    def given(self, params: FloatArray) -> Problem:
        """This problem at the speed of weekends, or the effects, that go with ``params``."""
        if self.specification.entity_effects and self.has_data:
            return self._at_effects(params)
        if not self.specification.estimates_weekend:
            return self
        sample = self.sample.with_weekend(float(params[self.specification.added[-1]]))
        if sample is self.sample:
            return self
        return Problem(sample, self.specification, self.scaling, self.design, self.has_data)

    def _at_effects(self, params: FloatArray) -> Problem:
        if self._effects_of is not None and np.array_equal(params, self._effects_of):
            return self
        model = self.specification
        name = "mle" if model.exog_in_mean or model.has_exact_density else "gaussian"
        found = self.likelihood(name).effects(self.standardise(params)) * self.scaling.scale
        problem = Problem(self.sample, model, self.scaling, self.design)
        problem.levels, problem._effects_of = self.levels + found, params.copy()
        return problem

    @cached_property
    def scaling(self) -> Scaling:
        return self.specification.scaling_for(self.net)

    @cached_property
    def net(self) -> Sample:
        """The sample without any entity effects, in the user's units."""
        net = self.specification.net(self.sample)
        if self._effects_of is None:
            return net
        return replace(net, values=net.values - np.repeat(self.levels, net.group_sizes))

    @cached_property
    def keyed(self) -> Sample:
        """The sample with its threshold variable, in the user's units."""
        return self.specification.switching.keyed(self.net)

    @cached_property
    def standard_sample(self) -> Sample:
        return self.scaling.sample(self.keyed)

    @cached_property
    def standard_specification(self) -> Any:
        return self.specification.rescaled(self.scaling)

    def standardise(self, params: FloatArray) -> FloatArray:
        return self.specification.rescale(params, self.scaling)

    def original(self, standard: FloatArray) -> FloatArray:
        """The inverse of `standardise`, which keeps held values to the last digit."""
        specification, standard = (
            self.specification,
            self.standard_specification.constraints.follow(standard),
        )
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
            candidates=None if candidates is None else self.scaling.keys.levels(candidates),
        )

    def restore(self, estimate: PointEstimate) -> PointEstimate:
        """An estimate in the user's units; its objective is kept."""
        specification, keys = self.specification, self.scaling.keys
        params, profiles = self.original(estimate.params), []
        searched = specification.threshold_positions[specification.searched]
        if len(searched) and self.standard_specification.plain_thresholds:
            variable = self.at_delay(estimate.delay).keyed.variable
            params[searched] = [keys.same_split(variable, x) for x in estimate.params[searched]]
            params = specification.constraints.follow(params)
        for at, x in zip(searched, estimate.profiles, strict=False):
            profiles.append(x.moved(specification.scaling_of(at, keys).original))
        return replace(estimate, params=params, profiles=tuple(profiles), refits=None)

    def regression(self, max_increment: float | None = None) -> Regression:
        """The regression of the closed forms, in standard units."""
        if max_increment not in self._regressions:
            sample, model = self.standard_sample, self.specification
            regression = Regression.of(sample, model.order, max_increment, model.powers)
            self._regressions[max_increment] = regression
        return self._regressions[max_increment]

    def release(self) -> None:
        """Free the regressions and the other delays, which only a fit needs."""
        self._delayed.clear()
        self._regressions.clear()

    def likelihood(self, name: str, substeps: int = Options.substeps) -> Any:
        """A likelihood in standard units."""
        if (name, substeps) not in self._likelihoods:
            build = LIKELIHOODS[self.specification.family][name]
            more = {"substeps": substeps} if build in (Chain, SquaredError) else {}
            sample, specification = self.standard_sample, self.standard_specification
            at_levels = partial(build, **more)
            if specification.entity_effects and not specification.concentrates_effects:
                at_levels = partial(Integrated, build=at_levels)
            self._likelihoods[name, substeps] = at_levels(sample, specification)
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
        place, log = np.cumsum(specification.regular) - 1, math.log(self.scaling.scale)
        gammas, sigmas = specification.at("gamma"), specification.at("sigma")
        for number, at in enumerate(place[gammas]):
            # The standard sigma is proportional to sigma scale^gamma, which bends in gamma.
            own = sigmas[number : number + 1] if len(gammas) > 1 else sigmas
            pull = likelihood.scores(standard).sum(axis=0)[place[own]] * standard[own]
            hessian[place[own], at] += pull * log / params[own]
            hessian[at, place[own]] += pull * log / params[own]
            hessian[at, at] += pull.sum() * log**2
        return hessian
