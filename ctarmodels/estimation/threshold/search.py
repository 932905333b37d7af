"""The search for all the unknown thresholds of a likelihood.

A *line* is the profile likelihood of one threshold with the others fixed (see `line`), and a
*point* is a parameter vector with its log-likelihood. There are three cases.

- Where the likelihood jumps, one threshold needs one line. With several, each peak of a line is a
  place from which to search the others, the best peaks first. Thresholds may pass each other. A
  threshold's profile is then the upper envelope of all its lines.
- Under a smooth transition, or where entity effects are integrated out, the likelihood is smooth
  in the thresholds. They then climb with the other parameters from a few starts, and again from
  any higher point on the lines through the best. A climb ends where a regime would lose its data.
- A band is searched by its two edges first, as the data locate these almost independently, and
  then by its centre and half-width.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Options, PointEstimate, Profile, Refits
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.ascent import Ascent, final_tolerance, outcome
from ctarmodels.estimation.starts import Starts
from ctarmodels.estimation.threshold.line import ThresholdLine
from ctarmodels.estimation.threshold.summed import SummedLine
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.estimation.threshold.weights import Weighted, strata, weigh
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.newton import Point
from ctarmodels.specification.band import TO_EDGES

#: The further starts for one smooth threshold, as shares of the observations below it.
_SHARES = (0.2, 0.8)
#: The levels of a band's centre, and of its half-width, at which a profile takes the best edges.
_BAND_LEVELS = 100
#: The points at which the way of a climb is checked for a regime without data.
_WAY_POINTS = 201
_FROM_EDGES = TO_EDGES.T / 2


class ThresholdSearch:
    """Searches the unknown thresholds of ``ascent``'s likelihood, and keeps what it scored.

    For a band, ``edges`` is the finished search of the same model in terms of its edges. A smooth
    band uses it only to climb, as the limits of the data are plain bounds on the edges.
    """

    def __init__(
        self, ascent: Ascent, starts: Starts, options: Options, edges: ThresholdSearch | None = None
    ) -> None:
        self.ascent, self.starts, self.options = ascent, starts, options
        self.likelihood, self.specification = ascent.likelihood, starts.specification
        self.room, self.keys = starts.room, starts.room.keys
        self.smooth = self.specification.thresholds_climb and options.candidates is None
        self.edges = None if self.smooth else edges
        self.smooth_edges = edges if self.smooth else None
        self.lines: list[ThresholdLine] = []
        self.points: list[Point] = []
        #: Points whose log-likelihood is interpolated and not evaluated. Only profiles use them.
        self.implied: list[Point] = []

    @property
    def best(self) -> Point:
        return max([*self.points, *(line.best for line in self.lines)], key=lambda p: p.value)

    def find(self, initial: list[FloatArray]) -> tuple[Point, Ascent]:
        """The best point, no worse than any ``initial`` one, and the ascent to finish with."""
        if self.edges is not None:
            return self.refine(self._search_band(self.edges, initial))
        if self.smooth and (found := self._climb_from_starts(initial)):
            return self._after_lines(*found)
        return self.refine(self._search_lines(initial))

    def refine(self, best: Point) -> tuple[Point, Ascent]:
        """Let the thresholds of a line's ``best`` point move with the other parameters."""
        if self.smooth:
            return self._climb_jointly(best.params)
        if self.likelihood.varies_within_cells and self.lines and self.options.candidates is None:
            return self._polish(best)
        return best, self.ascent

    def _climb_from_starts(self, initial: list[FloatArray]) -> tuple[Point, Ascent] | None:
        """The best climb in all parameters, unless each leaves a regime without its data."""
        specification = self.specification
        searched = specification.searched
        sets = self.starts.thresholds(None) if len(searched) else [specification.known_thresholds]
        if len(searched) == 1:
            known = specification.known_thresholds
            levels = np.quantile(self.keys, _SHARES)
            sets += [np.where(np.isnan(known), level, known) for level in levels]
        for thresholds in sets:
            tried = np.array(self.starts(thresholds))
            initial.append(tried[np.argmax(self.likelihood.totals(tried))])
        found: list[tuple[Point, Ascent]] = []
        for start in np.array(initial)[np.argsort(-self.likelihood.totals(np.array(initial)))]:
            with suppress(EstimationError):  # A tied threshold has no room.
                point, ascent = self._climb_jointly(start, [top for top, _ in found])
                if self._admits(point.params):
                    found.append((point, ascent))
        if not found:
            return None
        best = max(found, key=lambda pair: pair[0].value)
        self.points.append(best[0])
        return best

    def _after_lines(self, best: Point, ascent: Ascent) -> tuple[Point, Ascent]:
        """Climb on from any higher point on the lines through ``best``, a local maximum."""
        searched = self.specification.searched
        for _ in range(TOLERANCES.weighings):
            for number in searched:
                with suppress(EstimationError):  # The other thresholds leave this one no room.
                    line = self.line_at(best, number)
                    if len(searched) == 1:  # These are all the points that a fit's weights add.
                        line.weigh(best.value)
            if self.best.value < best.value + TOLERANCES.negligible_gain / 10:
                break
            best, ascent = self.refine(self.best)
            self.points.append(best)
        return best, ascent

    def _admits(self, params: FloatArray) -> bool:
        return not len(self.specification.searched) or self.room.admits(params)

    def _climb_jointly(self, start: FloatArray, tops: Sequence[Point] = ()) -> tuple[Point, Ascent]:
        """Climb in all parameters, unless that only leads to one of the known ``tops``.

        Where a regime would lose its data, the thresholds stop and the other parameters go on.
        """
        joint, settings = (
            self._joint(start),
            (TOLERANCES.negligible_gain / 10, self.options.maxiter),
        )
        wanted = max((top.value for top in tops), default=-np.inf)
        point = joint.climb(start, *settings, wanted, known=tops)
        if self._admits(point.params) or not self._admits(start):
            return point, joint
        way = start + np.outer(np.linspace(0, 1, _WAY_POINTS), point.params - start)
        inside = self.room.in_each_regime(self.room.thresholds(way)).all(axis=1)
        point = self.ascent.climb(way[np.argmin(inside) - 1], *settings)
        if self.smooth_edges is not None:
            along = self.smooth_edges._climb_jointly(_mapped(point.params, TO_EDGES))[0]
            if along.value > point.value and self._admits(params := from_edges(along.params)):
                point = along._replace(params=params)
        begun = self.ascent.climb(start, *settings, point.value)
        return max(point, begun, key=lambda x: x.value), self.ascent

    def _joint(self, start: FloatArray) -> Ascent:
        """The ascent in which the thresholds move too, as far as the regimes keep their data."""
        ascent, specification = self.ascent, self.specification
        lower, upper = (bound.copy() for bound in ascent.bounds)
        positions, keys = specification.threshold_positions, self.keys
        if specification.plain_thresholds and len(specification.searched) > 1:
            room = specification.least_count(len(keys)) * np.arange(1, len(positions) + 1)
            lower[positions], upper[positions] = keys[room - 1], keys[-room[::-1] - 1]
            if specification.band:  # Its edges are sums, which could round past an observed value.
                lower[positions], upper[positions] = keys[room - 1] + 1e-9, keys[-room[::-1]] - 1e-9
        else:
            for number in specification.searched:
                line = ThresholdLine(ascent, self.starts, start[positions], number, self.options)
                lower[line.position], upper[line.position] = line.floors[0], line.ceilings[-1]
        return Ascent(ascent.likelihood, np.flatnonzero(specification.free), lower, upper)

    def _search_band(self, edges: ThresholdSearch, initial: list[FloatArray]) -> Point:
        """Lines in the centre and the half-width, through the best of the ``initial``."""
        for params in initial:
            self._climb_at([params])
        for number in range(2):
            self.line_at(self.best, number)
        # Where both edges have moved together, each may now gain alone.
        if (best := self.best).value > edges.best.value:
            edges.points.append(best._replace(params=_mapped(best.params, TO_EDGES)))
            for number in range(2):
                edges.line_at(edges.best, number)
            self._take_best_edges(edges)
        return self.best

    def _take_best_edges(self, edges: ThresholdSearch) -> None:
        best = edges.best
        self.points.append(best._replace(params=from_edges(best.params)))

    def _search_lines(self, initial: list[FloatArray]) -> Point:
        specification, searched = self.specification, self.specification.searched
        if len(searched) == 1:
            for params in initial:
                self._climb_at([params, *self.starts(specification.unpack(params).thresholds)])
            levels = specification.constraints.known[specification.threshold_positions]
            self._search_line(levels, int(searched[0]), self.best if self.points else None)
            return self.best
        for params in initial:
            self._climb_at([params])
        if not len(searched):
            self._climb_at(self.starts(specification.known_thresholds))
            return self.best
        for thresholds in self.starts.thresholds(self.options.candidates):
            self._climb_at(self.starts(thresholds))
        self._search_in_turn()
        return self.best

    def _climb_at(self, starts: list[FloatArray]) -> None:
        """Maximise at the thresholds of ``starts``. If a regime lacks data, the value is -inf."""
        if self.options.candidates is None:
            starts = [self.room.placed(params) for params in starts]
        point = self.ascent.best_climb(starts, TOLERANCES.negligible_gain, self.options.maxiter)
        self.points.append(point if self._admits(point.params) else point._replace(value=-np.inf))

    def _polish(self, best: Point) -> tuple[Point, Ascent]:
        """Climb in all parameters. A threshold stays in its cell if the likelihood jumps there."""
        specification, options = self.specification, self.options
        lower, upper = (bound.copy() for bound in self.ascent.bounds)
        for number in specification.searched:
            line = self.line_through(best, number)
            cell, count = line.cell_of(best.params), len(line.floors)
            reach = 0 if line.jump(best.params) or self.room.rounded else 2 + count // 200
            reach = count if specification.smooth_in_thresholds else reach
            lower[line.position] = line.floors[max(cell - reach, 0)]
            upper[line.position] = line.ceilings[min(cell + reach, count - 1)]
        joint = Ascent(self.likelihood, np.flatnonzero(specification.free), lower, upper)
        moved = joint.climb(best.params, final_tolerance(options), min(options.maxiter, 30))
        if not self.room.admits(moved.params):
            return best, self.ascent
        best = moved if moved.value > best.value else best
        return best, joint if specification.smooth_in_thresholds else self.ascent

    def weigh(self, top: Point) -> Weighted:
        """The weight of each set of thresholds. For a band it is found in terms of the edges."""
        if self.edges is None:
            return weigh(self, top)
        found = self.edges.weigh(top._replace(params=_mapped(top.params, TO_EDGES)))
        self._take_best_edges(self.edges)
        params, order = from_edges(found.params), np.argsort(-found.values)
        for levels in params[order, -2:].T:
            bins = np.rint((levels - levels.min()) / (np.ptp(levels) or 1.0) * _BAND_LEVELS)
            rows = order[np.unique(bins, return_index=True)[1]]
            self.implied += [Point(params[k], min(found.values[k], top.value)) for k in rows]
        # The mean of two uniform levels has the variance of a uniform one of this reach.
        reach = np.hypot(*found.reach.T)[:, np.newaxis] / [2, 2]
        return found._replace(params=params, middles=found.middles @ _FROM_EDGES, reach=reach)

    def line_at(self, point: Point, number: int) -> ThresholdLine:
        """The line of one threshold through ``point``, which is searched if it is new."""
        line = self.line_from(point.params, number, number, -np.inf)
        line.adopt(point)
        return line

    def line_from(
        self, params: FloatArray, number: int, place: int, wanted: float
    ) -> ThresholdLine:
        """The line on which threshold ``number`` of ``params`` moves, as the ``place``-th in order.

        A line is searched only if no earlier one has the other thresholds in the same cells.
        """
        levels = params[self.specification.threshold_positions]
        others = np.delete(levels, number)
        for line in self.lines:
            theirs = np.delete(self._levels(line.best), line.number)
            same = np.searchsorted(self.keys, [others, theirs], side="right")
            if line.number == place and (same[0] == same[1]).all():
                return line
        levels = np.insert(others, place, np.nan)
        line = SummedLine(self.ascent, self.starts, levels, place, self.options)
        line.search(Point(params, -np.inf) if place == number else None, wanted)
        self.lines.append(line)
        return line

    def line_through(self, point: Point, number: int) -> ThresholdLine:
        """The line of one threshold that holds the others nearest to where ``point`` has them."""
        ranks = np.delete(self._ranks(point), number)

        def distance(line: ThresholdLine) -> float:
            return np.abs(np.delete(self._ranks(line.best), number) - ranks).sum()

        return min((line for line in self.lines if line.number == number), key=distance)

    def profile(self, top: Point, number: int, weighted: Weighted) -> Profile:
        """How far the likelihood falls from ``top`` along one threshold, and how it is weighted."""
        points = self._envelope(top, number)
        levels = np.array([self._levels(point)[number] for point in points])
        drop = np.maximum(top.value - np.array([point.value for point in points]), 0.0)
        lines = [line for line in self.lines if line.number == number]
        ends = [*(x.floors[0] for x in lines), *(x.ceilings[-1] for x in lines), *levels]
        limits, stepwise = np.array([min(ends), max(ends)]), not self.likelihood.varies_within_cells
        found = weighted.distribution(self.specification.searched.tolist().index(number))
        return Profile(levels, drop, limits, np.ones(2), stepwise, distribution=found)

    def refits(self, top: Point, weighted: Weighted) -> Refits:
        """Group the weighted estimates by their regimes' sizes, and refit once in each stratum."""
        sizes, weights = self.room.log_counts(weighted.params), weighted.weights
        labels = strata(weights, sizes, TOLERANCES.stratum_spread, TOLERANCES.covariances)
        own, gain = self.room.log_counts(top.params[None]), TOLERANCES.negligible_gain
        nodes: list[PointEstimate | None] = []
        for rows in (np.flatnonzero(labels == label) for label in range(labels.max() + 1)):
            middle = np.average(sizes[rows], axis=0, weights=weights[rows])
            if np.abs(own - middle).max() < TOLERANCES.same_sizes:
                nodes.append(None)
                continue
            nearest = rows[np.argmin(np.abs(sizes[rows] - middle).max(axis=1))]
            start = self.specification.constraints.impose(weighted.params[nearest])
            point = self.ascent.climb(start, gain / 10, self.options.maxiter)
            nodes.append(outcome(self.ascent, point, gain, self.options.maxiter))
        shares = special.softmax(sizes, axis=1)
        return Refits(weighted.params, weights, shares, labels, tuple(nodes))

    def _levels(self, point: Point) -> FloatArray:
        return point.params[self.specification.threshold_positions]

    def _ranks(self, point: Point) -> FloatArray:
        """The share of the observations at or below each threshold."""
        return np.searchsorted(self.keys, self._levels(point), side="right") / len(self.keys)

    def _search_line(self, thresholds: FloatArray, number: int, current: Point | None) -> None:
        line = SummedLine(self.ascent, self.starts, thresholds, number, self.options)
        line.search(current, self.best.value - TOLERANCES.promising_peak if self.lines else -np.inf)
        self.lines.append(line)

    def _search_in_turn(self) -> None:
        """Search several thresholds by *moves*: the line of one of them through a known point.

        The best point moves first. Within a budget, so do promising peaks of the lines, and the
        starts. A move is skipped if an earlier one held the other thresholds near the same place.
        """
        searched, near = self.specification.searched.tolist(), TOLERANCES.same_place
        tried: list[tuple[int, FloatArray]] = []
        peaks, budget = list(self.points), 2 + 3 * len(searched)

        def is_new(point: Point, number: int, within: float) -> bool:
            others = np.delete(self._ranks(point), number)
            return not any(
                np.abs(others - ranks).max() <= within and (moved == number or self.may_pass)
                for moved, ranks in tried
            )

        for turn in range(3 * budget):
            best = self.best
            moves = [(best, number) for number in searched if is_new(best, number, 0.0)]
            if turn < budget:
                rivals = [p for p in peaks if p.value > best.value - TOLERANCES.promising_peak]
                rivals = sorted(rivals, key=lambda peak: -peak.value) + self.points
                moves += [(p, k) for p in rivals for k in searched if is_new(p, k, near)]
            if not moves:
                break
            point, number = moves[0]
            # Close to an earlier move, the threshold need not be tried beyond its neighbours again.
            places = searched if self.may_pass and is_new(point, number, near) else [number]
            tried.append((number, np.delete(self._ranks(point), number)))
            others = np.delete(self._levels(point), number)
            for place in places:
                with suppress(EstimationError):  # That regime has no room for a threshold.
                    current = point if place == number else None
                    self._search_line(np.insert(others, place, np.nan), place, current)
                    peaks += self.lines[-1].peaks(near)
        for number in searched:
            if not any(line.number == number for line in self.lines):
                self._search_line(self._levels(self.best), number, self.best)

    @property
    def may_pass(self) -> bool:
        """Whether a threshold may pass another, which renumbers the regimes."""
        model = self.specification
        return not (model.held or model.ties or model.thresholds.widths)

    def _envelope(self, top: Point, number: int) -> list[Point]:
        """The points on the upper envelope of one threshold's lines, sorted by that threshold."""
        own = [line for line in self.lines if line.number == number]
        points = [point for line in own for point in line.points.values()]
        if len(self.specification.searched) > 1:
            points += [*self.points, *self.implied, *(line.best for line in self.lines)]
        by_level = {
            self._levels(point)[number]: point
            for point in (*sorted(points, key=lambda point: point.value), top)
            if point.value > -np.inf
        }
        levels = np.array(sorted(by_level))
        values = np.array([by_level[level].value for level in levels])
        highest = np.max([line.value_at(levels) for line in own], axis=0)
        kept = (values >= highest - 1e-9) | (levels == self._levels(top)[number])
        return [by_level[level] for level in levels[kept]]


def by_edges(problem: Problem, options: Options) -> tuple[Problem, Options] | None:
    """The problem in terms of the edges, for a band of free centre and half-width."""
    specification = problem.standard_specification
    if not specification.band or specification.by_edges or len(specification.searched) < 2:
        return None
    if specification.thresholds_climb and options.candidates is not None:
        return None
    edges = Problem.standard(problem.standard_sample, replace(specification, by_edges=True))
    start = None if options.start is None else _mapped(options.start, TO_EDGES)
    return edges, replace(options, start=start)


def from_edges(params: FloatArray) -> FloatArray:
    """The parameters of a band, for those of its model `by_edges`."""
    return _mapped(params, _FROM_EDGES)


def _mapped(params: FloatArray, matrix: FloatArray) -> FloatArray:
    return np.concatenate([params[..., :-2], params[..., -2:] @ matrix], axis=-1)
