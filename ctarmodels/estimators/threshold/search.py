"""The joint search for the thresholds of a likelihood.

One threshold is searched along a line, which is a profile with the others fixed. With several,
each peak of a line is a place from which to search the others, which may then pass it. The best
peaks go first. A threshold's profile is the upper envelope of all that was scored.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.optimize.ascent import ARRIVED, Ascent
from ctarmodels.estimators.optimize.outcome import outcome
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.record import Options, PointEstimate, Profile, Refits
from ctarmodels.estimators.threshold.line import NEGLIGIBLE, ThresholdLine
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.estimators.threshold.weights import TOLERANCE, Weighted, strata, weigh
from ctarmodels.exceptions import EstimationError

#: A peak this far below the best log-likelihood may still lead to a better one.
_PROMISING = 12.0
#: Levels count as one place if less than this share of the observations lies between them.
_NEAR = 0.02
#: The most fits at which a covariance is taken. The estimate serves for one whose regimes' sizes
#: differ from its own by less than this share.
_NODES, _ALIKE = 16, 0.03


class ThresholdSearch:
    """Searches the unknown thresholds of ``ascent``'s likelihood, and keeps what it scored."""

    def __init__(self, ascent: Ascent, starts: Starts, options: Options) -> None:
        self.ascent, self.starts, self.options = ascent, starts, options
        self.likelihood, self.specification = ascent.likelihood, starts.specification
        self.room, self.keys = starts.room, starts.room.keys
        self.lines: list[ThresholdLine] = []
        self.points: list[Point] = []
        #: Points whose log-likelihood is not scored but inferred, which only profiles use.
        self.implied: list[Point] = []

    @property
    def best(self) -> Point:
        return max([*self.points, *(line.best for line in self.lines)], key=lambda p: p.value)

    def run(self, openings: list[FloatArray]) -> Point:
        """The best point, which is no worse than any of the ``openings``."""
        specification, searched = self.specification, self.specification.searched
        known = specification.known_thresholds
        for params in openings:
            fresh = (
                self.starts(specification.unpack(params).thresholds) if len(searched) == 1 else []
            )
            self._open([params, *fresh])
        if len(searched) != 1:
            sets = self.starts.thresholds(self.options.candidates) if len(searched) else [known]
            for thresholds in sets:
                self._open(self.starts(thresholds))
        if len(searched) == 1:
            levels = specification.constraints.known[specification.threshold_positions]
            self._search_line(levels, int(searched[0]), self.best if self.points else None)
        elif len(searched):
            self._search_jointly()
        return self.best

    def _open(self, starts: list[FloatArray]) -> None:
        """Climb at the thresholds of ``starts``. Without room there, the point is only a start."""
        if self.options.candidates is None:
            starts = [self.room.placed(params) for params in starts]
        point = self.ascent.best_climb(starts, NEGLIGIBLE, self.options.maxiter)
        admitted = not len(self.specification.searched) or self.room.admits(point.params)
        self.points.append(point if admitted else point._replace(value=-np.inf))

    def find(self, openings: list[FloatArray]) -> tuple[Point, Ascent]:
        """The best point, and the ascent that should finish the climb from there."""
        return self.refine(self.run(openings))

    def refine(self, best: Point) -> tuple[Point, Ascent]:
        """`find`, from a point of a line."""
        if self.likelihood.continuous and self.lines and self.options.candidates is None:
            return self._polish(best)
        return best, self.ascent

    def _polish(self, best: Point) -> tuple[Point, Ascent]:
        """Let the thresholds move with the rest, in their cells if the likelihood jumps."""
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
        tolerance = 1e-4 if options.replicate else ARRIVED
        moved = joint.climb(best.params, tolerance, min(options.maxiter, 30))
        if not self.room.admits(moved.params):
            return best, self.ascent
        best = moved if moved.value > best.value else best
        return best, joint if specification.smooth_in_thresholds else self.ascent

    def weigh(self, top: Point) -> Weighted:
        return weigh(self, top)

    def line_at(self, point: Point, number: int) -> ThresholdLine:
        """The line of one threshold through ``point``, which is searched if it is new."""
        line = self.line_from(point.params, number, number, -np.inf)
        line.adopt(point)
        return line

    def line_from(
        self, params: FloatArray, number: int, place: int, wanted: float
    ) -> ThresholdLine:
        """The line along which threshold ``number`` of ``params`` moves, as threshold ``place``."""
        levels = params[self.specification.threshold_positions]
        others = np.delete(levels, number)
        for line in self.lines:
            theirs = np.delete(self._levels(line.best), line.number)
            same = np.searchsorted(self.keys, [others, theirs], side="right")
            if line.number == place and (same[0] == same[1]).all():
                return line
        line = ThresholdLine(
            self.ascent, self.starts, np.insert(others, place, np.nan), place, self.options
        )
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
        limits, stepwise = np.array([min(ends), max(ends)]), not self.likelihood.continuous
        found = weighted.distribution(self.specification.searched.tolist().index(number))
        return Profile(levels, drop, limits, np.ones(2), stepwise, distribution=found)

    def refits(self, top: Point, weighted: Weighted) -> Refits:
        """The weighted estimates in strata, with a fit near the middle of each."""
        sizes, weights = self.room.log_counts(weighted.params), weighted.weights
        labels, own = (
            strata(weights, sizes, TOLERANCE, _NODES),
            self.room.log_counts(top.params[None]),
        )
        nodes: list[PointEstimate | None] = []
        for rows in (np.flatnonzero(labels == label) for label in range(labels.max() + 1)):
            middle = np.average(sizes[rows], axis=0, weights=weights[rows])
            if np.abs(own - middle).max() < _ALIKE:
                nodes.append(None)
                continue
            nearest = rows[np.argmin(np.abs(sizes[rows] - middle).max(axis=1))]
            start = self.specification.constraints.impose(weighted.params[nearest])
            point = self.ascent.climb(start, NEGLIGIBLE / 10, self.options.maxiter)
            nodes.append(outcome(self.ascent, point, NEGLIGIBLE, self.options.maxiter))
        return Refits(
            weighted.params, weights, special.softmax(sizes, axis=1), labels, tuple(nodes)
        )

    def _levels(self, point: Point) -> FloatArray:
        return point.params[self.specification.threshold_positions]

    def _ranks(self, point: Point) -> FloatArray:
        return np.searchsorted(self.keys, self._levels(point), side="right") / len(self.keys)

    def _search_line(self, thresholds: FloatArray, number: int, current: Point | None) -> None:
        line = ThresholdLine(self.ascent, self.starts, thresholds, number, self.options)
        line.search(current, self.best.value - _PROMISING if self.lines else -np.inf)
        self.lines.append(line)

    def _search_jointly(self) -> None:
        """Move one threshold at a time from the best point that has not yet been left that way."""
        searched = self.specification.searched.tolist()
        tried: list[tuple[int, FloatArray]] = []
        peaks, budget = list(self.points), 2 + 3 * len(searched)

        def is_new(point: Point, number: int, near: float) -> bool:
            others = np.delete(self._ranks(point), number)
            return not any(
                np.abs(others - ranks).max() <= near and (moved == number or self.may_pass)
                for moved, ranks in tried
            )

        for turn in range(3 * budget):
            best = self.best
            moves = [(best, number) for number in searched if is_new(best, number, 0.0)]
            if turn < budget:
                rivals = [peak for peak in peaks if peak.value > best.value - _PROMISING]
                rivals = sorted(rivals, key=lambda peak: -peak.value) + self.points
                moves += [(p, k) for p in rivals for k in searched if is_new(p, k, _NEAR)]
            if not moves:
                break
            point, number = moves[0]
            # Close to an earlier move, the threshold need not be tried beyond its neighbours again.
            places = searched if self.may_pass and is_new(point, number, _NEAR) else [number]
            tried.append((number, np.delete(self._ranks(point), number)))
            others = np.delete(self._levels(point), number)
            for place in places:
                try:
                    current = point if place == number else None
                    self._search_line(np.insert(others, place, np.nan), place, current)
                except EstimationError:  # There is no room for a threshold in that regime.
                    continue
                peaks += self.lines[-1].peaks(_NEAR)
        for number in searched:
            if not any(line.number == number for line in self.lines):
                self._search_line(self._levels(self.best), number, self.best)

    @property
    def may_pass(self) -> bool:
        """Whether a threshold may pass another, which renumbers the regimes."""
        return not (self.specification.held or self.specification.ties or self.specification.widths)

    def _envelope(self, top: Point, number: int) -> list[Point]:
        """In the order of one threshold, the points that lie below none of its lines."""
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


def smaller_fit_split(smaller: Point, starts: Starts, options: Options) -> list[FloatArray]:
    """The optimum with one regime fewer, with each regime that has room cut into two like ones."""
    specification = starts.specification
    keys = starts.room.keys
    fewer = specification.with_regimes(specification.k_regimes - 1)
    regimes = fewer.unpack(smaller.params)
    ends = np.concatenate([[0], np.searchsorted(keys, regimes.thresholds, "right"), [len(keys)]])
    levels = np.unique(keys) if options.candidates is None else options.candidates
    below, found = np.searchsorted(keys, levels, "right"), []
    for j in range(regimes.count):
        room = np.minimum(below - ends[j], ends[j + 1] - below)
        room[(levels <= 0) & specification.positive_thresholds] = 0
        if room.max() >= specification.least_count(len(keys)):
            rows = np.insert(np.arange(regimes.count), j, j)
            thresholds = np.insert(regimes.thresholds, j, levels[np.argmax(room)])
            found.append(starts.completed(regimes.take(rows, thresholds)))
            found[-1][specification.added] = smaller.params[fewer.added]
    return found
