"""A threshold process given a sample: exact at order 1, and by the moment filter above it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.forecasting.conditioning import Conditioned, State
from ctarmodels.forecasting.laws import BridgeLaw, JoinedLaw, Law, NormalLaw, TransitionLaw
from ctarmodels.likelihoods import moment_filter as filters
from ctarmodels.processes import dynamics, linear
from ctarmodels.processes.linear import Linear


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
        return self._predicted(self.likelihood)

    def rough_step(self) -> tuple[FloatArray, FloatArray]:
        return self._predicted(
            self.problem.likelihood("piecewise" if self.regimes.order > 1 else "euler")
        )

    def _predicted(self, likelihood: Any) -> tuple[FloatArray, FloatArray]:
        ends = self.sample.step_ends
        mean, variance = (np.full(self.sample.nobs, x) for x in self.sample.marginal)
        mean[ends], variance[ends] = likelihood.predict(self.regimes)
        return mean, variance

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        if self.method.likelihood != "mle":
            return NormalLaw(*moments)
        later = TransitionLaw(self.regimes, self.sample.steps.start, self.sample.steps.gaps)
        return JoinedLaw(moments, NormalLaw(moments[0][:1], moments[1][:1]), later)

    def normal_scores(self) -> FloatArray:
        likelihood = self.problem.likelihood("mle") if self.exact else self.likelihood
        mean, variance = self.sample.marginal
        scores = (self.sample.values - mean) / np.sqrt(variance)
        scores[self.sample.step_ends] = likelihood.normal_scores(self.regimes)
        return scores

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

    def _redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        sample, states = self.sample, np.zeros((count, self.regimes.order))
        states[:, 0] = sample.values[0]
        later = self._advance(states, sample.gaps, sample.exog[:-1], rng)
        return np.insert(later, 0, sample.values[0], axis=1)

    def _advance(
        self, states: FloatArray, gaps: FloatArray, exog: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        intercepts = self.regimes.intercepts(exog) if exog.size else None
        return dynamics.simulate(self.regimes, states, gaps, rng, intercepts)
