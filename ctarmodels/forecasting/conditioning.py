"""A process at given parameters, conditioned on a sample. Everything is in standard units."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.forecasting.laws import Law, NormalLaw

#: The mean and covariance of the level, or of its signal, and of the derivatives; and then
#: whatever else the process remembers.
State: TypeAlias = tuple[FloatArray, ...]


NO_FILTER = (
    "The process is not stationary, so it has no filter: no residuals, forecasts or simulation. "
    "Use initialization='conditional', or method='mle', whose fit is always stationary."
)


class Conditioned:
    """``exog`` has a row for each time that is asked about.

    In the future its last column may be an outside threshold variable, in the user's units.
    """

    def __init__(self, problem: Problem, method: Method, substeps: int, params: FloatArray) -> None:
        self.problem, self.method, self.substeps = problem, method, substeps
        self.params, self._given = problem.standardise(params), params

    def on(self, problem: Problem) -> Conditioned:
        """The same process given another sample."""
        return type(self)(problem, self.method, self.substeps, self._given)

    @cached_property
    def sample(self) -> Any:
        return self.problem.standard_sample

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each observation given those before it."""
        raise NotImplementedError

    def rough_step(self) -> tuple[FloatArray, FloatArray]:
        """`one_step`, or a quick approximation to it."""
        return self.one_step()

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
        """The last state under these parameters, from the ``state`` under ``other`` ones."""
        return state

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        """The law at ``offset`` after each ``row``, given all the data."""
        raise NotImplementedError

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        """The law at each horizon after the last observation, unless it needs simulation."""
        raise NotImplementedError

    def centred(
        self, draws: FloatArray, state: State, gaps: FloatArray, exog: FloatArray
    ) -> FloatArray:
        """``draws`` from `paths`, moved onto their true mean where that is known."""
        return draws

    @property
    def mean_scale(self) -> float:
        """The factor by which the volatility exceeded ``sigma`` over the sample."""
        return 1.0

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """``count`` continuations of the sample."""
        raise NotImplementedError

    def _redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """`resamples`, for one series."""
        raise NotImplementedError

    def resample(self, rng: np.random.Generator) -> FloatArray:
        """New values at the sample's times and regressors."""
        return self.resamples(1, rng)[0]

    def resamples(self, count: int, rng: np.random.Generator) -> FloatArray:
        """A row for each of ``count`` such samples."""
        if not self.problem.sample.grouped:
            return self._redraw(count, rng)
        return np.hstack([self.on(group)._redraw(count, rng) for group in self.problem.by_group()])

    @property
    def skewed_steps(self) -> bool:
        """Whether `normal_scores` are plain errors of steps that are not normal under the model."""
        return False
