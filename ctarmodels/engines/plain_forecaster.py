"""Forecasts of a *plain* threshold model: linear regimes of the present level, Brownian shocks.

Paths are simulated exactly. At order 1 without regressors the predictive laws are exact too. Above
order 1 the state comes from the moment filter.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.diffusion.laws import BridgeLaw, TransitionLaw
from ctarmodels.engines.euler import Euler
from ctarmodels.engines.forecaster import Forecaster, State
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw
from ctarmodels.engines.moments import likelihood as filters
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear


class PlainForecaster(Forecaster):
    """The forecaster of linear regimes of the present level, with Brownian shocks."""

    def rough_step(self) -> tuple[FloatArray, FloatArray]:
        if self.regimes.order > 1:
            return self._predicted(filters.Filter(self.sample, self.specification, "piecewise"))
        return self._predicted(Euler(self.sample, self.specification))

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        if self.predictor != "mle":
            return NormalLaw(*moments)
        later = TransitionLaw(self.regimes, self.sample.steps.start, self.sample.steps.gaps)
        return JoinedLaw(moments, NormalLaw(moments[0][:1], moments[1][:1]), later)

    def normal_scores(self) -> FloatArray:
        likelihood = self.problem.likelihood() if self.problem.engine.exact else self.likelihood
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
        return BridgeLaw.within(sample, regimes, row, offset, exog)

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        regimes = self.regimes
        if regimes.beta.size:
            return None
        if self.problem.engine.exact:
            return TransitionLaw(regimes, np.full(len(horizons), state[0][0]), horizons)
        if regimes.count > 1 or not linear.is_stationary(regimes.a[0]):
            return None
        long_run_mean, nothing = regimes.const[0] / regimes.a[0, -1], np.empty(0)
        single = Linear(long_run_mean, nothing, regimes.a[0], nothing, regimes.sigma[0], 0.0)
        start = state[0] - long_run_mean * np.eye(regimes.order)[0]
        mean, variance = linear.propagate(single, start, state[1], horizons)
        return NormalLaw(mean + long_run_mean, variance)

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        states = np.tile(state[0], (count, 1))
        if self.regimes.order > 1:
            states[:, 1:] = linear.draw_states(state[0][1:], state[1][1:, 1:], count, rng)
        return self._advance(states, gaps, np.vstack([self.sample.exog[-1:], exog[:-1]]), rng)

    def redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        sample, states = self.sample, np.zeros((count, self.regimes.order))
        states[:, 0] = sample.values[0]
        later = self._advance(states, sample.gaps, sample.exog[:-1], rng)
        return np.insert(later, 0, sample.values[0], axis=1)

    def _advance(
        self, states: FloatArray, gaps: FloatArray, exog: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        intercepts = self.regimes.intercepts(exog) if exog.size else None
        return dynamics.simulate(self.regimes, states, gaps, rng, intercepts)
