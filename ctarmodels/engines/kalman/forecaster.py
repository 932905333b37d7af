"""Filtering, forecasts and simulation of a linear process, by the Kalman filter."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.forecaster import NO_FILTER, Forecaster, State
from ctarmodels.engines.laws import Law, NormalLaw
from ctarmodels.engines.state_paths import simulate_linear
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear


class KalmanForecaster(Forecaster):
    """A `Forecaster` whose laws are all normal. Its state excludes the mean and the regressors."""

    @cached_property
    def linear(self) -> Linear:
        specification = self.specification
        fitted = specification.unpack(self.params)
        if not (specification.conditional or linear.is_stationary(fitted.a)):
            raise ValueError(NO_FILTER)
        return fitted

    @property
    def likelihood(self) -> Any:
        _ = self.linear  # This refuses a process that has no law to start from.
        likelihood = self.problem.likelihood()
        return getattr(likelihood, "fixed", likelihood)

    @cached_property
    def _start(self) -> tuple[FloatArray, FloatArray] | None:
        """A resample's first state: a conditional model's own, or None for the stationary law."""
        if not self.specification.conditional:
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
        if self.specification.lacks_start(self.params):
            order = self.problem.specification.order
            return np.full(order, np.nan), np.full((order, order), np.nan)
        return self.likelihood.final_state(self.params)

    def uncentred(self, state: State) -> State:
        mean = state[0].copy()
        mean[0] += self.specification.unpack(self.params).mean
        return mean, state[1]

    def adopt_state(self, other: Any, state: State) -> State:
        last, mean = self.sample.exog[-1:], state[0].copy()
        mean[:1] += other.level(last) - self.level(last)
        return mean, state[1]

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        mean, variance = self.likelihood.smooth(self.params, row, offset)
        return NormalLaw(mean + self.level(exog), variance)

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law:
        mean, variance = linear.propagate(self.linear, state[0], state[1], horizons)
        return NormalLaw(mean + self.level(exog), variance + self.linear.noise_sd**2)

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        values = simulate_linear(self.linear, gaps, count, rng, (state[0], state[1]))
        values += self.level(exog)
        if self.linear.noise_sd:
            values += self.linear.noise_sd * rng.standard_normal(values.shape)
        return values

    def redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        sample, fitted = self.sample, self.linear
        values = simulate_linear(fitted, np.append(0.0, sample.gaps), count, rng, self._start)
        errors = fitted.noise_sd if sample.errors is None else sample.errors
        return values + self.level(sample.exog) + errors * rng.standard_normal(values.shape)
