"""What the most accurate likelihood says of estimates that do not maximise it.

Both checks cost far more than a closed form does, so results make them when they are first needed.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, Profile
from ctarmodels.exceptions import EstimationError

#: The most observations that are used to locate the thresholds, and to judge the shortfall.
_FOR_PROFILES, _FOR_SHORTFALL = 5_000, 100_000


class LikelihoodProfiles:
    """The profiles of the searched thresholds under the most accurate likelihood."""

    def __init__(self, problem: Problem | None, known: tuple[Profile, ...] = ()) -> None:
        self._problem, self._known = problem, known

    @classmethod
    def of(cls, problem: Problem) -> LikelihoodProfiles:
        """A long series is thinned, which keeps most of its information."""
        sample, values = problem.sample, problem.standard_sample.values[:1_000_000]
        # The share of a time constant that one step takes.
        pace = np.mean(np.diff(values) ** 2) / (2 * values.var())
        stride = int(np.clip(0.2 / pace, 1, -(-sample.nobs // _FOR_PROFILES)))
        return cls(
            Problem(sample.part(slice(0, stride * _FOR_PROFILES, stride)), problem.specification)
        )

    @cached_property
    def profiles(self) -> tuple[Profile, ...]:
        """One for each searched threshold, or none if the likelihood cannot be maximised."""
        problem, self._problem = self._problem, None
        if problem is None:
            return self._known
        try:
            return problem.restore(most_accurate(problem).solve(problem, Options())).profiles
        except EstimationError:
            return ()


def shortfall(problem: Problem, params: FloatArray, options: Options, best: Callable) -> float:
    """A lower bound on how far the most accurate likelihood at ``params`` lies below its top.

    ``best(problem, standard, options)`` gives the gain that a search finds from there.
    """
    if problem.sample.nobs > _FOR_SHORTFALL:
        problem = Problem(problem.sample.part(slice(_FOR_SHORTFALL)), problem.specification)
    with suppress(EstimationError):
        return float(best(problem, problem.standardise(params), problem.standard_options(options)))
    return 0.0
