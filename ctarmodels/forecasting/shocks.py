"""A process with fat tails or changing volatility given a sample, by the recursion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.estimators.methods import Method, most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.forecasting.conditioning import Conditioned, State
from ctarmodels.forecasting.laws import JoinedLaw, Law, NormalLaw
from ctarmodels.forecasting.shock_law import OneShockLaw
from ctarmodels.likelihoods.base import scores_of_tails
from ctarmodels.likelihoods.zeros import without_zeros
from ctarmodels.processes.recursion import NOTHING, Memory, Recursion, Track


class ConditionedShocks(Conditioned):
    """``brownian`` conditions a process of the same family that has Brownian shocks."""

    def __init__(
        self,
        brownian: Callable,
        problem: Problem,
        method: Method,
        substeps: int,
        params: FloatArray,
    ) -> None:
        super().__init__(problem, method, substeps, params)
        self.brownian, self.specification = brownian, problem.standard_specification
        self.batch = self.specification.unpack_batch(self.params[np.newaxis])
        self.shape = self.batch.shocks.shape(self.batch.shock_values[0])

    @cached_property
    def sample(self) -> Any:
        return without_zeros(self.problem.standard_sample, self.specification.positive)

    def _recursion(self, method: str = "gaussian") -> Recursion:
        return Recursion.over(self.sample, self.batch, method)

    @cached_property
    def _filtered(self) -> tuple[FloatArray, FloatArray, FloatArray, Memory]:
        """The mean and variance of each observation, the factor in each gap, and the last state."""
        recursion = self._recursion("piecewise" if self.method.name == "piecewise" else "gaussian")
        factors, values = np.empty(len(recursion.track.gaps)), self.sample.values
        with np.errstate(all="ignore"):
            ((errors, variances),) = recursion.blocks(factors)
        mean, variance = np.append(0.0, values[1:] - errors[0]), np.append(0.0, variances[0])
        given = self.specification.given
        mean[:given], variance[:given] = values.mean(), values.var()
        return mean, variance, factors[recursion.skipped :], recursion.memory()

    def _law(self, mean: FloatArray, variance: FloatArray) -> OneShockLaw:
        dist, reflected = self.batch.shocks.dist, bool(self.batch.gamma[0] > 0)
        return OneShockLaw(mean, np.sqrt(variance), dist, self.shape, reflected)

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        return self.one_step_law(self._filtered[:2]).moments

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        (mean, variance), given = self._filtered[:2], self.specification.given
        parts = NormalLaw(mean[:given], variance[:given]), self._law(mean[given:], variance[given:])
        return JoinedLaw.of(*parts)

    def normal_scores(self) -> FloatArray:
        scores = scores_of_tails(*self._law(*self._filtered[:2]).tails(self.sample.values))
        scores[: self.specification.given] = 0.0
        return scores

    def final_state(self) -> State:
        return tuple(self._filtered[3])

    def adopt_state(self, other: Any, state: State) -> State:
        """GARCH keeps its variance, as the data say more of that than of sigma."""
        mean, covariance, parts = (array.copy() for array in state)
        if self.specification.exog_in_mean:
            mean[0] += self.sample.exog[-1] @ (other.batch.beta - self.batch.beta)[0, 0]
        if self.batch.shocks.rule.sigma_link is not None:
            # A step from near a threshold has some of each sigma, so a tiny one does not count.
            old, new = (
                max(batch[0].sigma[batch[0].regime_of(mean[0])], batch.sigma.mean() / 2)
                for batch in (other.batch, self.batch)
            )
            parts[0] *= (old / new) ** 2
        return mean, covariance, parts

    @property
    def mean_scale(self) -> float:
        return float(np.sqrt(self._filtered[2].mean()))

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        """Normal, with the moments under Brownian shocks and each gap's own volatility."""
        factors, specification = self._filtered[2], self.specification
        usual, params = np.median(factors), np.delete(self.params, specification.added)
        params[specification.at("sigma")] *= np.sqrt(usual)
        steady = replace(specification.brownian, held={})
        if steady.lacks_start(params):
            steady = replace(steady, initialization="conditional")
        problem = Problem.standard(self.problem.standard_sample, steady)
        process = self.brownian(problem, most_accurate(problem), self.substeps, params)
        mean, variance = process.between(row, offset, exog).moments
        variance = variance * factors[np.minimum(row, len(factors) - 1)] / usual
        if not self.batch.gamma[0]:
            return NormalLaw(mean, variance)
        sd = np.maximum(np.sqrt(variance), 1e-12 * np.abs(mean) + 1e-100)
        return OneShockLaw(mean, sd, "normal", self.shape[:0], reflected=True)

    def _after(self, state: State, gaps: FloatArray, exog: FloatArray) -> Recursion:
        rows = np.vstack([self.sample.exog[-1:], exog])
        track = Track(np.full(len(rows), state[0][0]), gaps, rows)
        return Recursion.after(Memory(*state), self.batch, track, 1.0)

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        """For one horizon, which one shock covers."""
        ((errors, variances),) = self._after(state, horizons, exog).blocks()
        return self._law(state[0][0] - errors[0], variances[0])

    def centred(
        self, draws: FloatArray, state: State, gaps: FloatArray, exog: FloatArray
    ) -> FloatArray:
        """The mean of a linear process is its path without shocks."""
        if self.batch.a.shape[1] == 1 and not self.batch.gamma[0]:
            calm = self._after(state, gaps, exog).paths(np.zeros((1, len(gaps))))
            draws += calm - draws.mean(axis=0)
        return draws

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        shocks = self.batch.shocks.law.draw(rng, (count, len(gaps)), *self.shape)
        return self._after(state, gaps, exog).paths(shocks)

    def resample(self, rng: np.random.Generator) -> FloatArray:
        """The series starts as the sample does, and with its volatility."""
        sample, given, opening = self.sample, self.specification.given, self._recursion()
        opening.run(0, *np.empty((2, 1, opening.skipped + given - 1)))
        rest = slice(given - 1, None)
        known = NOTHING if sample.errors is None else sample.errors[rest] ** 2
        track = Track(sample.values[rest], sample.gaps[rest], sample.exog[rest], known=known)
        shocks = self.batch.shocks.law.draw(rng, (1, len(track.gaps)), *self.shape)
        later = Recursion.after(opening.memory(), self.batch, track, sample.typical_gap)
        return np.append(sample.values[:given], later.paths(shocks))
