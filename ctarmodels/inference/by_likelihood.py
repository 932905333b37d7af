"""Checks of an estimate that does not maximise a likelihood, such as a closed form's.

Both use the model's most accurate likelihood: for the thresholds' intervals, and for the distance
from its maximum. They cost far more than a closed form, so results defer them until needed.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Options, Profile
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.ascent import Ascent
from ctarmodels.estimation.methods import most_accurate
from ctarmodels.estimation.starts import Starts
from ctarmodels.exceptions import EstimationError, Note, ThresholdWarning
from ctarmodels.inference.cautions.threshold import (
    disagreement_notes,
    threshold_notes,
    variable_range,
)
from ctarmodels.inference.threshold_intervals import ThresholdEstimate

#: The shortfall is computed from at most this many observations.
_FOR_SHORTFALL = 100_000

Found: TypeAlias = tuple[tuple[ThresholdEstimate, ...], tuple[Note, ...]]


class LikelihoodThresholds:
    """The most accurate likelihood's thresholds, fitted on first use and then kept in ``known``."""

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
            standard = method.estimate(problem, problem.standard_options(self.options))
            estimate = problem.restore(standard)
        except EstimationError as error:
            ends = variable_range(problem)
            uniform = np.array([ends, [0, 1]])
            flat = Profile(ends, np.zeros(2), ends, np.ones(2), False, 1.0, uniform)
            note = Note.warning(ThresholdWarning, f"The thresholds have no interval. {error}")
            return tuple(ThresholdEstimate(x, flat) for x in self.params[searched]), (note,)
        thresholds = tuple(map(ThresholdEstimate, estimate.params[searched], estimate.profiles))
        notes = threshold_notes(problem, self.options, thresholds, "integrated", method.name)
        return thresholds, notes + disagreement_notes(problem, self.params[searched], thresholds)


def shortfall(problem: Problem, params: FloatArray, options: Options) -> float:
    """A lower bound on the maximum of the most accurate log-likelihood less that at ``params``."""
    if problem.sample.nobs > _FOR_SHORTFALL:
        problem = Problem(problem.sample.part(slice(_FOR_SHORTFALL)), problem.specification)
    with suppress(EstimationError):
        return float(_gain(problem, problem.standardise(params), problem.standard_options(options)))
    return 0.0


def _gain(problem: Problem, standard: FloatArray, options: Options) -> float:
    """The gain in log-likelihood that a short search makes from the parameters ``standard``."""
    if problem.specification.is_car:
        best = most_accurate(problem).estimate(problem, Options(replicate=True)).objective
        return best - problem.likelihood().loglike(standard)
    specification = problem.standard_specification
    likelihood = problem.likelihood()
    starts, openings = Starts(problem.standard_sample, specification, False), [standard]
    if len(specification.searched) and not len(specification.added):
        sets = starts.thresholds(options.candidates)
        tried = np.array([start for levels in sets for start in starts(levels)])
        openings.append(tried[np.argmax(likelihood.totals(tried))])
    ascent = Ascent(likelihood, np.flatnonzero(specification.climbed), *starts.bounds(False))
    best = max(ascent.climb(opening, 0.5, 4).value for opening in openings)
    return best - float(likelihood.totals(standard[np.newaxis])[0])
