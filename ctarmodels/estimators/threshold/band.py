"""A band is searched by its two edges, which the data locate apart from each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.optimize.ascent import Ascent
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate, Profile
from ctarmodels.estimators.threshold.search import ThresholdSearch
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.specifications.band import TO_EDGES

#: The levels on each edge that are paired, and how far below the top they may lie.
_LEVELS, _DEPTH = 200, 12.0


def fit_by_edges(
    fit: Callable[[Problem, Options], PointEstimate], problem: Problem, options: Options
) -> PointEstimate | None:
    """The optimum with the profiles of its edges, for a band of free centre and half-width."""
    specification = problem.standard_specification
    if not specification.band or specification.by_edges or len(specification.searched) < 2:
        return None
    if specification.entity_effects:  # Each group's own centre smooths the likelihood.
        return None
    by_edges = Problem.standard(problem.standard_sample, replace(specification, by_edges=True))
    start = None if options.start is None else _mapped(options.start, TO_EDGES)
    found = fit(by_edges, replace(options, start=start))
    return replace(found, params=_mapped(found.params, TO_EDGES.T / 2))


def _mapped(params: FloatArray, matrix: FloatArray) -> FloatArray:
    return np.append(params[:-2], params[-2:] @ matrix)


class BandSearch(ThresholdSearch):
    """Lines in the centre and the half-width, through the optimum that was found ``by_edges``."""

    def __init__(
        self, ascent: Ascent, starts: Starts, options: Options, by_edges: PointEstimate
    ) -> None:
        super().__init__(ascent, starts, options)
        self.by_edges = by_edges

    def run(self, openings: list[FloatArray]) -> Point:
        for params in (self.by_edges.params, *openings):
            self._open([params])
        for number in range(2):
            self._search_line(self._levels(self.best), number, self.best)
        return self.best

    def with_profiles(self, estimate: PointEstimate) -> PointEstimate:
        estimate = super().with_profiles(estimate)
        return (
            estimate
            if self.specification.smooth_in_thresholds
            else _widened(estimate, self.by_edges)
        )


def _widened(estimate: PointEstimate, by_edges: PointEstimate) -> PointEstimate:
    """The estimate whose profiles let either edge move alone.

    A line in the centre or the half-width moves both. Where the likelihood is rough that costs
    twice, and the line alone would give too short an interval.
    """
    assert estimate.between is not None
    (lower, below), (upper, above) = map(_top, by_edges.profiles)
    drops = np.add.outer(below, above).ravel() + max(estimate.objective - by_edges.objective, 0.0)
    pairs = np.add.outer(lower, upper).ravel() / 2, np.add.outer(-lower, upper).ravel() / 2
    ordered, between, profiles = pairs[1] > 0, estimate.between.copy(), []
    for at, profile, paired in zip((-2, -1), estimate.profiles, pairs, strict=True):
        levels = paired[ordered]
        grid = np.linspace(levels.min(), levels.max(), _LEVELS)
        least, place = np.full(_LEVELS, np.inf), (levels - grid[0]) / (np.ptp(grid) or 1.0)
        np.minimum.at(least, np.rint(place * (_LEVELS - 1)).astype(int), drops[ordered])
        every = np.union1d(profile.levels, grid[least < np.inf])
        paired = np.interp(every, grid[least < np.inf], least[least < np.inf], np.inf, np.inf)
        drop = np.minimum(paired, np.interp(every, profile.levels, profile.drop, np.inf, np.inf))
        limits = np.array([min(every[0], profile.limits[0]), max(every[-1], profile.limits[1])])
        profiles.append(profile := profile._replace(levels=every, drop=drop, limits=limits))
        variance = np.average((every - estimate.params[at]) ** 2, weights=profile.weights)
        between[at, at] = max(between[at, at], variance)
    return replace(estimate, profiles=tuple(profiles), between=between)


def _top(profile: Profile) -> tuple[FloatArray, FloatArray]:
    """The levels near the top of a profile, filled in evenly, and their drops."""
    near = np.flatnonzero(profile.drop < _DEPTH)
    ends = profile.levels[np.clip([near[0] - 1, near[-1] + 1], 0, len(profile.levels) - 1)]
    levels = np.union1d(np.linspace(ends[0], ends[1], _LEVELS), profile.levels[near])
    return levels, np.interp(levels, profile.levels, profile.drop)
