"""A sample and a model, with their engine and the standard units in which it works.

In *standard units* the series has about zero mean and unit variance, and the typical gap is one.
The sample passes through three stages on the way there: `net`, `keyed` and `standard_sample`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Design, Sample
from ctarmodels.data.groups import stacked
from ctarmodels.engines.catalogue import Engine, engines_of, unsupported
from ctarmodels.engines.effects import Integrated
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.specification.base import Specification
from ctarmodels.specification.scaling import Scaling


class Problem:
    """What a fit works on. ``sample``, ``specification`` and ``params`` are in the user's units.

    ``design`` is the formula that made the sample, if one did. Unless the problem ``has_data``, its
    sample is only the last observation, and those that a delay will reach.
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
        #: Kept for `ctarmodels.classic.regression.regression_of`.
        self.regressions: dict[float | None, Any] = {}
        self._delayed: dict[float, Problem] = {}
        #: Each group's entity effect less its sample mean, at the parameters ``_effects_of``.
        self.levels: Any = 0.0
        self._effects_of: FloatArray | None = None

    @classmethod
    def standard(cls, sample: Sample, specification: Specification) -> Problem:
        """The problem for a sample that is in standard units already."""
        width = sample.exog.shape[1]
        unchanged = Scaling(0.0, 1.0, 1.0, np.zeros(width), np.ones(width))
        problem = cls(sample, specification, unchanged)
        problem.net = problem.keyed = problem.standard_sample = sample
        problem.standard_specification = specification
        return problem

    def _like(self, sample: Sample, specification: Specification) -> Problem:
        return Problem(sample, specification, self.scaling, self.design, self.has_data)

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
            return Problem(stacked(ends, sample), self.specification, self.scaling, design, False)
        return Problem(end_of(sample), self.specification, self.scaling, design, False)

    def with_values(self, standard: FloatArray) -> Problem:
        """This problem with other observed values, which are given in standard units."""
        sample = self.sample.with_simulated(self.scaling.original(standard))
        return Problem(sample, self.specification, self.scaling)

    @cached_property
    def without_effects(self) -> Problem:
        """The problem of the values less any entity effects, which it takes as known."""
        single = self.specification.changed(entity_effects=False)
        return self._like(self.net, single)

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
            self._delayed[delay] = self._like(self.sample, model)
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
        """This problem with the speed of weekends, or the entity effects, that ``params`` imply."""
        if self.specification.observation.entity_effects and self.has_data:
            return self._at_effects(params)
        if not self.specification.observation.estimates_weekend:
            return self
        sample = self.sample.with_weekend(float(params[self.specification.added[-1]]))
        return self if sample is self.sample else self._like(sample, self.specification)

    def _at_effects(self, params: FloatArray) -> Problem:
        if self._effects_of is not None and np.array_equal(params, self._effects_of):
            return self
        found = self.likelihood().effects(self.standardise(params)) * self.scaling.scale
        problem = Problem(self.sample, self.specification, self.scaling, self.design)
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
        return self.specification.keyed(self.net)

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
        standard = self.standard_specification.constraints.follow(standard)
        params = self.specification.rescale(standard, self.scaling.inverse)
        return self.specification.constraints.impose(params)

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
        """The estimate in the user's units, without refits. Its objective stays as it is."""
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

    def release(self) -> None:
        """Free the closed forms' regressions and the other delays, which only a fit needs."""
        self._delayed.clear()
        self.regressions.clear()

    @cached_property
    def features(self) -> frozenset[str]:
        """The features of the model and of the data, all of which an engine must support."""
        sample = self.sample
        of_data = {
            "groups": sample.grouped,
            "irregular times": not sample.is_regular,
            "measurement_error": sample.errors is not None,
        }
        return self.specification.features | {name for name, used in of_data.items() if used}

    @cached_property
    def engine(self) -> Engine:
        """The most accurate engine that supports the model."""
        engines = engines_of(self.specification.model)
        for engine in engines:
            if self.features <= engine.supports:
                return engine
        missing = unsupported(self.features, [engine.supports for engine in engines])
        able = [engine.supports for engine in engines if engine.supports.issuperset(missing)]
        others = unsupported(self.features, able) if able else []
        raise ValueError(
            f"No method of a {self.specification.model} takes {' or '.join(missing)}"
            + (f" together with {' and '.join(others)}. Leave out one of these." if able else ".")
        )

    def _engine_of(self, method: str | None) -> Engine:
        """The first engine of this method that supports the model, or else its last.

        `choose_method` has checked the user's model. A smaller one inside it takes the same method.
        """
        if method is None:
            return self.engine
        engines = engines_of(self.specification.model, method)
        return next((x for x in engines if self.features <= x.supports), engines[-1])

    @property
    def integrates_effects(self) -> bool:
        """Whether there are entity effects that the likelihood integrates over on a grid."""
        effects = self.specification.observation.entity_effects
        return effects and not self.engine.concentrates_effects

    def likelihood(self, method: str | None = None, substeps: int = Options.substeps) -> Any:
        """The likelihood of a method, by default the most accurate, in standard units."""
        engine = self._engine_of(method)
        key = engine.method, substeps if engine.substeps else 0
        if key not in self._likelihoods:
            build = engine.likelihood
            if engine.substeps:
                build = partial(build, substeps=substeps)
            if self.integrates_effects:
                net = self.without_effects._engine_of(engine.method).likelihood
                build = partial(Integrated, build=build, build_net=net)
            self._likelihoods[key] = build(self.standard_sample, self.standard_specification)
        return self._likelihoods[key]

    def forecaster(
        self, params: FloatArray, predictor: str | None = None, substeps: int = Options.substeps
    ) -> Forecaster:
        """The process at ``params`` given the sample, by the model's own engine.

        ``predictor`` names another method whose one-step predictions give the residuals.
        """
        engine = self.engine
        return engine.forecaster(self.given(params), params, predictor or engine.method, substeps)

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
