"""Residuals, forecasts and simulation by the exact filter."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.diffusion.kernels.nodes import MOST_NODES
from ctarmodels.engines.diffusion.laws import BridgeLaw, TransitionLaw
from ctarmodels.engines.diffusion.recursion import ExactFilter
from ctarmodels.engines.diffusion.score_law import ScoreLaw
from ctarmodels.engines.forecaster import State
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw
from ctarmodels.engines.likelihood import scores_of_tails
from ctarmodels.engines.moments.forecaster import RecursionForecaster
from ctarmodels.engines.moments.recursion import Memory
from ctarmodels.specification.coefficients import Batch

if TYPE_CHECKING:
    from ctarmodels.engines.problem import Problem


class ExactForecaster(RecursionForecaster):
    """Another method's fit keeps that method's one-step predictions; all else is exact."""

    exact_paths, skewed_steps = True, False

    def __init__(self, problem: Problem, params: FloatArray, predictor: str, substeps: int) -> None:
        super().__init__(problem, params, predictor, substeps)
        model = self.specification
        noisy = model.hidden or problem.sample.errors is not None
        self.gap_by_gap = noisy or model.switching.held or not model.shocks.brownian

    @cached_property
    def _filter(self) -> ExactFilter:
        return ExactFilter.over(self.sample.after_lead(), self.batch)

    @cached_property
    def _steps(self) -> IntArray:
        """The filter's gaps that are steps."""
        return np.flatnonzero(self._filter.gaps < np.inf)

    def _by_row(self, of_steps: FloatArray, others: float | FloatArray) -> FloatArray:
        rows = np.full(self.sample.nobs, others, dtype=float)
        rows[self.sample.step_ends] = of_steps
        return rows

    def _with_marginal(
        self, mean: FloatArray, variance: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        centre, spread = self.problem.standard_sample.marginal
        return self._by_row(mean, centre), self._by_row(variance, spread)

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        if self.predictor != "mle":
            return super().one_step()
        if self.gap_by_gap:
            return self._with_marginal(*ScoreLaw(self._filter, self._steps).moments)
        steps = self.sample.steps
        return self._with_marginal(
            *transition.conditional_moments(self.regimes, steps.start, steps.gaps)
        )

    def rough_step(self) -> tuple[FloatArray, FloatArray]:
        logs, scores = (x[self._steps] for x in self._filter.run(exact=False)[:2])
        sd = np.exp(-logs - 0.5 * scores**2) / math.sqrt(2 * math.pi)
        return self._with_marginal(self.sample.steps.end - scores * sd, sd**2)

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        if self.predictor != "mle":
            return super().one_step_law(moments)
        given = NormalLaw(moments[0][: self.given], moments[1][: self.given])
        return JoinedLaw(moments, given, ScoreLaw(self._filter, self._steps))

    def normal_scores(self) -> FloatArray:
        scores, law = self._filter.found.scores[self._steps], self.batch.shocks.law
        if self.batch.shocks.dist != "normal":
            scores = scores_of_tails(law.cdf(scores, *self.shape), law.sf(scores, *self.shape))
        return self._by_row(scores, 0.0)

    @property
    def filtered_levels(self) -> FloatArray:
        return self._by_row(self._filter.found.levels[self._steps], self.sample.values)

    @property
    def factors(self) -> FloatArray:
        return self._filter.found.factors[self._steps]

    def final_state(self) -> State:
        """Under measurement error the state ends with its nodes, padded to one size."""
        memory = self._filter.found.memory
        if not self._filter.noises.any():
            return memory[:3]
        return *memory[:3], np.pad(memory.nodes, ((0, 0), (0, MOST_NODES - memory.nodes.shape[1])))

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        if not self.gap_by_gap:
            return TransitionLaw(self.regimes, np.full(len(horizons), state[0][0]), horizons)
        own = ExactFilter.after(Memory(*state), self.batch, self._track(state, horizons, exog))
        return ScoreLaw(own, np.zeros(1, np.int64))

    def centred(
        self, draws: FloatArray, state: State, gaps: FloatArray, exog: FloatArray
    ) -> FloatArray:
        return draws

    def _opening(self) -> Memory:
        mean, variance, *parts = self._filter.starts[0]
        return Memory(np.array([mean]), np.array([[variance]]), np.array(parts))

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        if self.gap_by_gap:
            return super().between(row, offset, exog)
        return BridgeLaw.within(self.sample, self.regimes, row, offset, exog)

    def _total(self, sample: Sample, batch: Batch) -> float:
        own = ExactFilter.over(replace(sample, lead=0), batch)
        return float(own.run(tails=False).logs.sum())
