"""A process at given parameters, conditioned on a sample. Everything is in standard units."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.estimators import filters
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.inference.laws import BridgeLaw, JoinedLaw, Law, NormalLaw, TransitionLaw
from ctarmodels.processes import dynamics, linear
from ctarmodels.processes.specification import Linear, LinearSpecification

#: The mean and covariance of the level, or of its signal, and of the derivatives.
State: TypeAlias = tuple[FloatArray, FloatArray]


class Conditioned:
    """``exog`` has a row for each time that is asked about."""

    def __init__(self, problem: Problem, method: Method, substeps: int, params: FloatArray) -> None:
        self.problem, self.method, self.substeps = problem, method, substeps
        self.params = problem.standardise(params)

    @cached_property
    def sample(self) -> Any:
        return self.problem.standard_sample

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each observation given those before it."""
        raise NotImplementedError

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        """The law of each observation given those before it, which has these ``moments``."""
        return NormalLaw(*moments)

    def normal_scores(self) -> FloatArray:
        """Residuals that are independent and standard normal under the model."""
        mean, variance = self.one_step()
        return (self.sample.values - mean) / np.sqrt(variance)

    def final_state(self) -> State:
        raise NotImplementedError

    def adopt_state(self, other: Any, state: State) -> State:
        """The stand-in for `final_state` without data: the ``state`` under ``other`` parameters."""
        return state

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        """The law at ``offset`` after each ``row``, given all the data."""
        raise NotImplementedError

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        """The law at each horizon after the last observation, unless it needs simulation."""
        raise NotImplementedError

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """``count`` continuations of the sample."""
        raise NotImplementedError

    def resample(self, rng: np.random.Generator) -> FloatArray:
        """A new series at the sample's times and regressors."""
        raise NotImplementedError


class ConditionedLinear(Conditioned):
    @cached_property
    def linear(self) -> Linear:
        specification = self.problem.standard_specification
        fitted = specification.unpack(self.params)
        if not (specification.conditional or linear.is_stationary(fitted.a)):
            raise ValueError(
                "The process is not stationary, so it has no filter: no residuals, forecasts or "
                "simulation. Use initialization='conditional', or method='mle', whose fit is "
                "always stationary."
            )
        return fitted

    @property
    def likelihood(self) -> Any:
        _ = self.linear
        return self.problem.likelihood("mle")

    @cached_property
    def _start(self) -> State | None:
        """Where new series begin: at a conditional model's own start, or else anywhere."""
        if not self.problem.standard_specification.conditional:
            return None
        state = self.likelihood.initial_state(self.params)
        return state, np.zeros((len(state),) * 2)

    def level(self, exog: FloatArray) -> FloatArray:
        return self.linear.mean + exog @ self.linear.beta

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        return self.likelihood.innovations(self.params)

    def normal_scores(self) -> FloatArray:
        scores = super().normal_scores()
        # The observations that a conditional model takes as given say nothing against it.
        scores[self.likelihood.opening] = 0.0
        return scores

    def final_state(self) -> State:
        return self.likelihood.final_state(self.params)

    def adopt_state(self, other: Any, state: State) -> State:
        last, mean = self.sample.exog[-1:], state[0].copy()
        mean[:1] += other.level(last) - self.level(last)
        return mean, state[1]

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        mean, variance = self.likelihood.smooth(self.params, row, offset)
        return NormalLaw(mean + self.level(exog), variance)

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law:
        mean, variance = linear.propagate(self.linear, *state, horizons)
        return NormalLaw(mean + self.level(exog), variance + self.linear.noise_sd**2)

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        values = linear.simulate_linear(self.linear, gaps, count, rng, state)
        values += self.level(exog)
        if self.linear.noise_sd:
            values += self.linear.noise_sd * rng.standard_normal(values.shape)
        return values

    def resample(self, rng: np.random.Generator) -> FloatArray:
        sample, fitted = self.sample, self.linear
        values = linear.simulate_linear(fitted, np.append(0.0, sample.gaps), 1, rng, self._start)[0]
        errors = fitted.noise_sd if sample.errors is None else sample.errors
        return values + self.level(sample.exog) + errors * rng.standard_normal(sample.nobs)


class ConditionedThreshold(Conditioned):
    @cached_property
    def regimes(self) -> Any:
        return self.problem.standard_specification.unpack(self.params)

    @property
    def exact(self) -> bool:
        """Whether the transition density is known."""
        return self.regimes.order == 1 and not self.regimes.beta.size

    @property
    def likelihood(self) -> Any:
        name = "min_mse" if self.method.name == "min_mse" else self.method.likelihood
        return self.problem.likelihood(name, self.substeps)

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        mean, variance = self.likelihood.predict(self.regimes)
        values = self.sample.values
        return np.append(values.mean(), mean), np.append(values.var(), variance)

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        if self.method.likelihood != "mle":
            return NormalLaw(*moments)
        later = TransitionLaw(self.regimes, self.sample.values[:-1], self.sample.gaps)
        return JoinedLaw(moments, NormalLaw(moments[0][:1], moments[1][:1]), later)

    def normal_scores(self) -> FloatArray:
        likelihood = self.problem.likelihood("mle") if self.exact else self.likelihood
        values = self.sample.values
        return np.append(
            (values[0] - values.mean()) / values.std(), likelihood.normal_scores(self.regimes)
        )

    def final_state(self) -> State:
        if self.regimes.order == 1:
            return self.sample.values[-1:].copy(), np.zeros((1, 1))
        return filters.run(self.sample, self.regimes, "gaussian")[2:]

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        sample, regimes = self.sample, self.regimes
        if regimes.order > 1:
            return NormalLaw(*filters.smooth(sample, regimes, row, offset))
        values, last = sample.values, np.minimum(row, sample.nobs - 2)
        after = np.maximum(sample.gaps[last] - offset, 1e-12 * sample.gaps[last])
        steps = values[row], values[last + 1], offset, after
        return BridgeLaw(regimes, steps, regimes.intercepts(exog), (values.min(), values.max()))

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        regimes = self.regimes
        if regimes.beta.size:
            return None
        if self.exact:
            return TransitionLaw(regimes, np.full(len(horizons), state[0][0]), horizons)
        if regimes.count > 1 or not linear.is_stationary(regimes.a[0]):
            return None
        rest, nothing = regimes.const[0] / regimes.a[0, -1], np.empty(0)
        single = Linear(rest, nothing, regimes.a[0], nothing, regimes.sigma[0], 0.0)
        start = state[0] - rest * np.eye(regimes.order)[0]
        mean, variance = linear.propagate(single, start, state[1], horizons)
        return NormalLaw(mean + rest, variance)

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        states = np.tile(state[0], (count, 1))
        if self.regimes.order > 1:
            states[:, 1:] = linear.draw_states(state[0][1:], state[1][1:, 1:], count, rng)
        return self._advance(states, gaps, np.vstack([self.sample.exog[-1:], exog[:-1]]), rng)

    def resample(self, rng: np.random.Generator) -> FloatArray:
        sample, states = self.sample, np.zeros((1, self.regimes.order))
        states[0, 0] = sample.values[0]
        return np.append(
            sample.values[0], self._advance(states, sample.gaps, sample.exog[:-1], rng)
        )

    def _advance(
        self, states: FloatArray, gaps: FloatArray, exog: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        intercepts = self.regimes.intercepts(exog) if exog.size else None
        return dynamics.simulate(self.regimes, states, gaps, rng, intercepts)


def condition(problem: Problem, method: Method, substeps: int, params: FloatArray) -> Conditioned:
    """The process at ``params``, which are in the user's units, given the problem's sample."""
    kind = (
        ConditionedLinear
        if isinstance(problem.specification, LinearSpecification)
        else ConditionedThreshold
    )
    return kind(problem, method, substeps, params)
