"""A band is searched by its two edges, which the data locate apart from each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.optimize.ascent import Ascent
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options
from ctarmodels.estimators.threshold.search import ThresholdSearch
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.estimators.threshold.weights import Weighted
from ctarmodels.specifications.band import TO_EDGES

_FROM_EDGES = TO_EDGES.T / 2
#: The levels of the centre, and of the half-width, at which a profile takes the best pair of edges.
_LEVELS = 100


def by_edges(problem: Problem, options: Options) -> tuple[Problem, Options] | None:
    """The problem in terms of the edges, for a band of free centre and half-width."""
    specification = problem.standard_specification
    if not specification.band or specification.by_edges or len(specification.searched) < 2:
        return None
    if specification.entity_effects:  # Each group's own centre smooths the likelihood.
        return None
    edges = Problem.standard(problem.standard_sample, replace(specification, by_edges=True))
    start = None if options.start is None else _mapped(options.start, TO_EDGES)
    return edges, replace(options, start=start)


def _mapped(params: FloatArray, matrix: FloatArray) -> FloatArray:
    return np.concatenate([params[..., :-2], params[..., -2:] @ matrix], axis=-1)


class BandSearch(ThresholdSearch):
    """Lines in the centre and the half-width, through the ``top`` of a search of the ``edges``."""

    def __init__(
        self, ascent: Ascent, starts: Starts, options: Options, edges: ThresholdSearch, top: Point
    ) -> None:
        super().__init__(ascent, starts, options)
        self.edges, self.opening = edges, _mapped(top.params, _FROM_EDGES)

    def run(self, openings: list[FloatArray]) -> Point:
        for params in (self.opening, *openings):
            self._open([params])
        for number in range(2):
            self.line_at(self.best, number)
        # Where both edges have moved together, each may now gain alone.
        if (best := self.best).value > self.edges.best.value:
            self.edges.points.append(best._replace(params=_mapped(best.params, TO_EDGES)))
            for number in range(2):
                self.edges.line_at(self.edges.best, number)
            self._take_best_edges()
        return self.best

    def _take_best_edges(self) -> None:
        best = self.edges.best
        self.points.append(best._replace(params=_mapped(best.params, _FROM_EDGES)))

    def weigh(self, top: Point) -> Weighted:
        found = self.edges.weigh(top._replace(params=_mapped(top.params, TO_EDGES)))
        self._take_best_edges()
        params, order = _mapped(found.params, _FROM_EDGES), np.argsort(-found.values)
        for levels in params[order, -2:].T:
            bins = np.rint((levels - levels.min()) / (np.ptp(levels) or 1.0) * _LEVELS)
            rows = order[np.unique(bins, return_index=True)[1]]
            self.implied += [Point(params[k], min(found.values[k], top.value)) for k in rows]
        # The mean of two uniform levels has the variance of a uniform one of this reach.
        reach = np.hypot(*found.reach.T)[:, np.newaxis] / [2, 2]
        return found._replace(params=params, middles=found.middles @ _FROM_EDGES, reach=reach)
