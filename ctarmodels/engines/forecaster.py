"""What an engine does at given parameters: it filters, forecasts and simulates."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.laws import Law, NormalLaw
from ctarmodels.specification.coefficients import Regimes

if TYPE_CHECKING:
    from ctarmodels.engines.problem import Problem


#: The mean and covariance of the level, or of its signal, and of the derivatives; and then
#: whatever else the process remembers.
State: TypeAlias = tuple[FloatArray, ...]


NO_FILTER = (
    "The process is not stationary, so it has no filter: no residuals, forecasts or simulation. "
    "Use initialization='conditional', or method='mle', whose fit is always stationary."
)


class Forecaster:
    """A process at given parameters, conditioned on a sample. It works in standard units.

    A subclass gives `final_state` and `paths`. A forecast is simulated from `paths`, unless `ahead`
    has its law. The bootstrap needs `redraw` too, and predictions within the data need `between`.
    The one-step predictions are those of the likelihood of the method ``predictor``.

    ``exog`` has a row for each time that is asked about. In the future its last column may be an
    outside threshold variable, in the user's units.
    """

    #: `ahead` holds for the first gap only, as the shocks or the regime move at each observation.
    gap_by_gap = False

    def __init__(self, problem: Problem, params: FloatArray, predictor: str, substeps: int) -> None:
        self.problem, self.predictor, self.substeps = problem, predictor, substeps
        self.specification = problem.standard_specification
        self.params, self._given = problem.standardise(params), params

    def on(self, problem: Problem) -> Forecaster:
        """The same process given another sample."""
        return type(self)(problem, self._given, self.predictor, self.substeps)

    @cached_property
    def regimes(self) -> Regimes:
        return self.specification.regimes(self.params)

    @property
    def likelihood(self) -> Any:
        return self.problem.likelihood(self.predictor, self.substeps)

    @cached_property
    def sample(self) -> Any:
        return self.problem.standard_sample

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each observation given those before it."""
        return self._predicted(self.likelihood)

    def _predicted(self, likelihood: Any) -> tuple[FloatArray, FloatArray]:
        """A ``likelihood``'s predictions. A series' first value gets the sample's own moments."""
        ends = self.sample.step_ends
        mean, variance = (np.full(self.sample.nobs, x) for x in self.sample.marginal)
        mean[ends], variance[ends] = likelihood.predict(self.regimes)
        return mean, variance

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
        """The state at the last observation, given all the data."""
        raise NotImplementedError

    def uncentred(self, state: State) -> State:
        """``state`` with the process's mean in its level, if the engine keeps that apart."""
        return state

    def adopt_state(self, other: Any, state: State) -> State:
        """The last state under these parameters, from the ``state`` of an ``other`` forecaster."""
        return state

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        """The law at ``offset`` after each ``row``, given all the data."""
        raise NotImplementedError("This engine has no law between observations.")

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        """The law at each horizon after the last observation, unless it needs simulation."""
        return None

    def after_steps(self, state: State, exog: FloatArray, ends: IntArray) -> Law | None:
        """`ahead` at the ``ends`` among a simulation's steps, which have the rows ``exog``."""
        return None

    def centred(
        self, draws: FloatArray, state: State, gaps: FloatArray, exog: FloatArray
    ) -> FloatArray:
        """``draws`` from `paths`, moved onto their true mean where that is known."""
        return draws

    @property
    def filtered_levels(self) -> FloatArray | None:
        """The mean of the level at each observation, if the engine's filter is not the moments'."""
        return None

    @property
    def mean_scale(self) -> float:
        """The root mean square, over the sample, of the volatility divided by ``sigma``."""
        return 1.0

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """``count`` continuations of the sample."""
        raise NotImplementedError

    def redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """`resamples`, for one series."""
        raise NotImplementedError("This engine cannot simulate a whole sample.")

    def resample(self, rng: np.random.Generator) -> FloatArray:
        """New values at the sample's times and regressors."""
        return self.resamples(1, rng)[0]

    def resamples(self, count: int, rng: np.random.Generator) -> FloatArray:
        """A row for each of ``count`` such samples."""
        if not self.problem.sample.grouped:
            return self.redraw(count, rng)
        return np.hstack([self.on(group).redraw(count, rng) for group in self.problem.by_group()])

    @property
    def skewed_steps(self) -> bool:
        """Whether `normal_scores` are only standardised residuals, not normal under the model."""
        return False
