"""What the most accurate likelihood says of estimates that do not maximise it.

Both checks cost far more than a closed form does, so results make them when they are first needed.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.ascent import Ascent
from ctarmodels.estimators.methods import most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, Profile
from ctarmodels.estimators.threshold_starts import Starts
from ctarmodels.exceptions import EstimationError
from ctarmodels.processes.specification import LinearSpecification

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
        return cls(Problem(_thinned(sample, stride, _FOR_PROFILES), problem.specification))

    @cached_property
    def profiles(self) -> tuple[Profile, ...]:
        """One for each searched threshold, or none if the likelihood cannot be maximised."""
        problem, self._problem = self._problem, None
        if problem is None:
            return self._known
        method = most_accurate(problem.sample, problem.specification)
        try:
            return problem.restore(problem.solve(method, Options())).profiles
        except EstimationError:
            return ()


def shortfall(problem: Problem, params: FloatArray, options: Options) -> float:
    """A lower bound on how far the most accurate likelihood at ``params`` lies below its top."""
    if problem.sample.nobs > _FOR_SHORTFALL:
        problem = Problem(_thinned(problem.sample, 1, _FOR_SHORTFALL), problem.specification)
    sample, specification = problem.standard_sample, problem.standard_specification
    method, standard = most_accurate(sample, specification), problem.standardise(params)
    likelihood = problem.likelihood(method.name)
    with suppress(EstimationError):
        if isinstance(specification, LinearSpecification):
            best = problem.solve(method, Options(replicate=True)).objective
            return best - likelihood.loglike(standard)
        starts, openings = Starts(sample, specification, False), [standard]
        if len(specification.searched):
            candidates = problem.scaling.options(problem.specification, options).candidates
            tried = np.array(
                [x for levels in starts.thresholds(candidates) for x in starts(levels)]
            )
            openings.append(tried[np.argmax(likelihood.totals(tried))])
        ascent = Ascent(likelihood, np.flatnonzero(specification.regular), *starts.bounds(False))
        best = max(ascent.climb(opening, 0.5, 4).value for opening in openings)
        return best - float(likelihood.totals(standard[np.newaxis])[0])
    return 0.0


def _thinned(sample: Sample, stride: int, most: int) -> Sample:
    """Every ``stride``-th observation, up to ``most`` of them."""
    rows = np.arange(0, min(sample.nobs, stride * most), stride)
    gaps = sample.gaps[: rows[-1]].reshape(-1, stride).sum(axis=1)
    return replace(
        sample,
        values=sample.values[rows],
        gaps=gaps,
        exog=sample.exog[rows],
        index=sample.index[rows],
    )
