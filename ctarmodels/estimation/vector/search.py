"""The joint search of the relation and the thresholds, and the weight of each of their values.

`boxes` explores a unit cube. A free entry of ``beta`` spans `_REACH` standard errors on each side
of the linear model's estimate. A threshold spans the distinct values of its variable that leave
every regime enough steps, so that each point of the cube is admissible whatever ``beta`` is.

At each point the other parameters are climbed. For a discrete model they have a closed form, and
running sums then give every value of the last threshold at once, which takes it out of the cube.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.estimation.vector import kernels
from ctarmodels.estimation.vector.boxes import Box, explore
from ctarmodels.estimation.vector.climb import Climber, Top
from ctarmodels.estimation.vector.regression import least_squares, regressors
from ctarmodels.exceptions import EstimationError
from ctarmodels.specification.vector import VectorSpecification

MOST_DIMENSIONS = 3
_REACH = 6.0
#: By the dimensions of the cube, the side of the first grid and the number of boxes: for running
#: sums, for held regimes, and for crossings, whose profile is continuous.
_SWEPT = ((1, 1), (101, 500), (25, 2500), (9, 5000))
_HELD = ((1, 1), (27, 200), (15, 1500), (7, 4000))
_CROSSING = ((1, 1), (11, 40), (5, 160), (3, 500))
#: A point this far below the best has no weight, and is not climbed further.
_NO_WEIGHT = 20.0
#: The gain that is left to the quadratic at a point of the cube, and the most steps to get there.
_ROUGH, _STEPS = 0.1, 20


class Cells(NamedTuple):
    """Pieces of the space of the searched parameters, with a row for each in every field.

    A piece lies within ``reach`` of ``middles``, and has the profile log-likelihood ``values``. Its
    ``edges`` say for each parameter whether it touches the lower and the upper limit.
    """

    values: FloatArray
    middles: FloatArray
    reach: FloatArray
    edges: BoolArray
    params: FloatArray


class Found(NamedTuple):
    """The maximum, the cells, and the function that fills in a cell's other parameters."""

    top: Top
    cells: Cells
    complete: Callable[[FloatArray], FloatArray]


def is_swept(model: VectorSpecification) -> bool:
    """Whether all but the searched parameters have a closed form, and a threshold is searched."""
    plain = not model.binds(np.setdiff1d(np.arange(len(model.names)), model.at("beta")))
    return model.lags is not None and plain and set(model.free("beta")) <= set(model.searched)


class _Levels:
    """The distinct ``levels`` of the threshold variable, and the steps at or ``below`` each.

    A *place* is an index into them, and may have a fraction.
    """

    def __init__(self, problem: VectorProblem, params: FloatArray) -> None:
        self.model = problem.specification
        keys = problem.keys(self.model.beta(params))[problem.starts]
        self.order, self.least = np.argsort(keys), self.model.least_per_regime(len(keys))
        keys = keys[self.order]
        self.below = np.flatnonzero(np.diff(keys, append=np.inf) > 4 * problem.tied) + 1
        self.levels = keys[self.below - 1]

    def room(self, places: list[float]) -> tuple[int, int]:
        """The range of places for the threshold that follows those at ``places``."""
        used = self.below[int(places[-1])] if places else 0
        left = self.below[-1] - (self.model.k_regimes - 1 - len(places)) * self.least
        first, stop = np.searchsorted(self.below, [used + self.least, left + 1])
        return int(first), int(stop)

    def at(self, places: Any) -> FloatArray:
        return np.interp(places, np.arange(len(self.levels)), self.levels)


class Search:
    """``start`` is the linear fit in each regime. ``errors`` are those of its searched ``beta``."""

    def __init__(self, climber: Climber, start: FloatArray, errors: FloatArray) -> None:
        self.climber, self.start, self.reach = climber, start, _REACH * errors
        self.problem, self.model = climber.problem, climber.model
        self.swept, self.best = is_swept(self.model), -np.inf
        self.dimensions = len(self.model.searched) - self.swept
        self._climbed: dict[tuple, Top] = {}

    def run(self, maxiter: int) -> Found:
        model = self.model
        sizes = _SWEPT if self.swept else _CROSSING if model.crossing else _HELD
        boxes = explore(self._judge, self.dimensions, *sizes[self.dimensions], not model.crossing)
        boxes = [box for box in boxes if np.isfinite(box.peak)]
        if not boxes:
            raise EstimationError(
                "No threshold leaves every regime enough steps for a fit. The threshold variable "
                "may have too few distinct values; try fewer regimes or a smaller trim."
            )
        kept = (self._cells(box) for box in boxes if box.peak > self.best - _NO_WEIGHT)
        cells = Cells(*map(np.concatenate, zip(*kept, strict=True)))
        params = self.complete(cells.params[cells.values.argmax()])
        if not model.crossing and len(at := model.free("thresholds")):
            # All levels between two values of the variable fit alike, so take the middle one.
            levels = _Levels(self.problem, params)
            cuts = np.cumsum(self.problem.counts(params))[:-1]
            params[at] = levels.at(np.searchsorted(levels.below, cuts) + 0.5)
        return Found(self.climber.climb(params, maxiter), cells, self.complete)

    def complete(self, params: FloatArray) -> FloatArray:
        if not self.swept:
            return params.copy()
        problem, model = self.problem, self.model
        system = least_squares(problem, model.beta(params), problem.regimes(params)[problem.starts])
        return model.pack(system._replace(thresholds=params[model.positions["thresholds"]]))

    def _judge(self, centre: FloatArray, parent: Any) -> tuple[float, float, Any]:
        """What is found is the parameters, each threshold's limits, and any line of the last."""
        model, problem, count = self.model, self.problem, len(self.reach)
        params, at = (self.start if parent is None else parent[0]).copy(), model.searched
        params[at[:count]] = self.start[at[:count]] + self.reach * (2 * centre[:count] - 1)
        levels, places, spans = _Levels(problem, params), list[float](), []
        for share in centre[count:]:
            first, stop = levels.room(places)
            if stop <= first:
                return -np.inf, -np.inf, None
            places.append(first + share * (stop - first))
            spans.append(stop - first)
        params[at[count : len(centre)]] = levels.at(places)
        # The places of each threshold's box are needed only for those that keep some weight.
        placed = np.array([places, spans])
        if self.swept:
            return self._sweep(params, levels, placed)
        if (counts := problem.counts(params)).min() < levels.least:
            return -np.inf, -np.inf, None
        key = (*centre[:count], *(places if model.crossing else counts))
        if key not in self._climbed:
            self._climbed[key] = self.climber.climb(params, _STEPS, _ROUGH, self.best - _NO_WEIGHT)
        top = self._climbed[key]
        params[model.regular], self.best = top.params[model.regular], max(self.best, top.value)
        return top.value, top.value, (problem.impose(params), placed, None)

    def _sweep(
        self, params: FloatArray, levels: _Levels, placed: FloatArray
    ) -> tuple[float, float, Any]:
        problem, model = self.problem, self.model
        first, stop = levels.room(list(placed[0]))
        if stop <= first:
            return -np.inf, -np.inf, None
        columns = regressors(problem.design, model.beta(params), model.intercept)
        table, width = np.hstack([columns, problem.changes])[levels.order], columns.shape[1]
        *earlier, last = np.split(table, levels.below[placed[0].astype(int)])
        others, logs, count = np.zeros((model.size, model.size)), 0.0, len(table)
        for part in earlier:
            left = part[:, width:]
            left = left - part[:, :width] @ np.linalg.lstsq(part[:, :width], left, None)[0]
            others += left.T @ left
            logs += len(part) * np.linalg.slogdet(left.T @ left / len(part))[1]
        cuts, sums = levels.below[first:stop] - (count - len(last)), np.empty(stop - first)
        kernels.sweep(last, width, cuts, others, not model.switching_variance, sums)
        pooled = count * (sums - model.size * math.log(count))
        values = sums + logs if model.switching_variance else pooled
        values = -(values + count * model.size * math.log(2 * math.pi * math.e)) / 2
        values[~np.isfinite(values)] = -np.inf
        if (peak := float(values.max())) == -np.inf:
            return -np.inf, -np.inf, None
        self.best, reach = max(self.best, peak), np.diff(levels.levels[first : stop + 1]) / 2
        kept = np.flatnonzero(values > self.best - _NO_WEIGHT)
        middles, edges = (
            levels.levels[first + kept] + reach[kept],
            kept[:, None] == [0, len(cuts) - 1],
        )
        mass = peak + math.log(np.exp(values - peak) @ reach)
        return mass, peak, (params, placed, (values[kept], middles, reach[kept], edges))

    def _cells(self, box: Box) -> Cells:
        (params, (places, spans), line), count = box.found, len(self.reach)
        at, widths = self.model.searched, spans * box.half[count:]
        low = high = np.empty(0)
        if len(places):
            low, high = _Levels(self.problem, params).at([places - widths, places + widths])
        middles = np.append(params[at[:count]], (low + high) / 2)[np.newaxis]
        reach = np.append(2 * self.reach * box.half[:count], (high - low) / 2)[np.newaxis]
        edges = (np.column_stack([box.centre, 1 - box.centre]) < 2 * box.half[:, None])[np.newaxis]
        if line is None:
            return Cells(np.array([box.peak]), middles, reach, edges, params[np.newaxis])
        middles, reach, edges = (
            np.concatenate([own.repeat(len(last), axis=0), last[:, np.newaxis]], axis=1)
            for own, last in zip((middles, reach, edges), line[1:], strict=True)
        )
        params = params[np.newaxis].repeat(len(middles), axis=0)
        params[:, at[-1]] = line[1]
        return Cells(line[0], middles, reach, edges, params)
