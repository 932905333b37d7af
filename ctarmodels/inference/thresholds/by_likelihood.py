"""What the most accurate likelihood says of estimates that do not maximise it.

Both checks cost far more than a closed form does, so results make them when they are first needed.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, Profile
from ctarmodels.exceptions import EstimationError, Note, ThresholdWarning
from ctarmodels.inference.cautions.threshold import extent_of, of_disagreement, of_thresholds
from ctarmodels.inference.thresholds.intervals import ThresholdEstimate

#: The most observations by which the shortfall is judged, which makes it a lower bound.
_FOR_SHORTFALL = 100_000

Found: TypeAlias = tuple[tuple[ThresholdEstimate, ...], tuple[Note, ...]]


class LikelihoodThresholds:
    """The thresholds of the most accurate likelihood, on all the data of a closed form's fit."""

    def __init__(
        self,
        problem: Problem | None,
        options: Options,
        params: FloatArray,
        known: Found | None = None,
    ) -> None:
        self.problem, self.known = problem, known
        self.options = Options(candidates=options.candidates, threshold_uncertainty=False)
        self.params = params

    @property
    def found(self) -> Found:
        """The estimates, and the notes on their intervals."""
        if self.known is None:
            if self.problem is None:
                raise ValueError(
                    "The data were removed, and this needs them. Fit the model again, or use "
                    "another method of threshold_conf_int."
                )
            self.known, self.problem = self._fit(self.problem), None
        return self.known

    def _fit(self, problem: Problem) -> Found:
        specification, method = problem.specification, most_accurate(problem)
        searched = specification.threshold_positions[specification.searched]
        try:
            estimate = problem.restore(
                method.estimate(problem, problem.standard_options(self.options))
            )
        except EstimationError as error:
            ends = extent_of(problem)
            flat = Profile(
                ends, np.zeros(2), ends, np.ones(2), False, 1.0, np.array([ends, [0, 1]])
            )
            note = Note.warning(ThresholdWarning, f"The thresholds have no interval. {error}")
            return tuple(ThresholdEstimate(x, flat) for x in self.params[searched]), (note,)
        thresholds = tuple(map(ThresholdEstimate, estimate.params[searched], estimate.profiles))
        notes = of_thresholds(problem, self.options, thresholds, "integrated", method.name)
        return thresholds, notes + of_disagreement(problem, self.params[searched], thresholds)


def shortfall(problem: Problem, params: FloatArray, options: Options, best: Callable) -> float:
    """A lower bound on how far the most accurate likelihood at ``params`` lies below its top.

    ``best(problem, standard, options)`` gives the gain that a search finds from there.
    """
    if problem.sample.nobs > _FOR_SHORTFALL:
        problem = Problem(problem.sample.part(slice(_FOR_SHORTFALL)), problem.specification)
    with suppress(EstimationError):
        return float(best(problem, problem.standardise(params), problem.standard_options(options)))
    return 0.0
