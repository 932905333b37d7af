"""The joint search for the thresholds of a likelihood.

One threshold is searched along a line, which is a profile with the others fixed. With several,
each peak of a line is a place from which to search the others, which may then pass it. The best
peaks go first. A threshold's profile is the upper envelope of all that was scored.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.optimize.ascent import ARRIVED, Ascent
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.record import Options, PointEstimate, Profile
from ctarmodels.estimators.threshold.line import CUT, NEGLIGIBLE, ThresholdLine
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.exceptions import EstimationError

#: A peak this far below the best log-likelihood may still lead to a better one.
_PROMISING = 12.0
#: Levels count as one place if less than this share of the observations lies between them.
_NEAR = 0.02
#: A filter's profile is this much noisier than a true log-likelihood's: in simulations its mean
#: drop at the true threshold is 0.65, not 0.5.
_FILTER_SPREAD = 1.3
#: Even a smooth profile is not quite a parabola: in simulations of the exact likelihood with one
#: sigma, 95% of the drops at the true threshold are below 2.2, not 1.92.
LEAST_ROUGHNESS = 0.15
#: The best threshold is where the sigmas differ most by chance, so they stray further than the
#: profile shows. Simulations set this factor on that part of their variance.
_SIGMA_SELECTION = 2.5

#: At a kink or a band, sigmas that differ by chance draw the threshold to them. With equal sigmas,
#: 95% of a kink's drops at the truth are below 4.0 in simulations. This spread fades as the sigmas
#: clearly differ.
_CHANCE_JUMP = 0.4


class ThresholdSearch:
    """Searches the unknown thresholds of ``ascent``'s likelihood, and keeps what it scored."""

    def __init__(self, ascent: Ascent, starts: Starts, options: Options) -> None:
        self.ascent, self.starts, self.options = ascent, starts, options
        self.likelihood, self.specification = ascent.likelihood, starts.specification
        self.room, self.keys = starts.room, starts.room.keys
        self.lines: list[ThresholdLine] = []
        self.points: list[Point] = []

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
            for number in () if self.options.replicate else searched:
                self._widen(int(number))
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
        best = self.run(openings)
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

    def confirm(self, top: Point) -> Point:
        """``top``, or a better point that turns up while its profiles are traced."""
        return top

    def with_profiles(self, estimate: PointEstimate) -> PointEstimate:
        """The estimate with its profiles, and with their spread unless a Hessian measures that."""
        top, searched = Point(estimate.params, estimate.objective), self.specification.searched
        profiles = tuple(self.profile(top, number) for number in searched.tolist())
        if self.specification.smooth_in_thresholds or not profiles:
            return replace(estimate, profiles=profiles)
        spreads = [
            self.between(top, *pair) for pair in zip(searched.tolist(), profiles, strict=True)
        ]
        return replace(estimate, profiles=profiles, between=np.sum(spreads, axis=0))

    def line_through(self, point: Point, number: int) -> ThresholdLine:
        """The line of one threshold that holds the others nearest to where ``point`` has them."""
        ranks = np.delete(self._ranks(point), number)

        def distance(line: ThresholdLine) -> float:
            return np.abs(np.delete(self._ranks(line.best), number) - ranks).sum()

        return min((line for line in self.lines if line.number == number), key=distance)

    def profile(self, top: Point, number: int) -> Profile:
        """How far the likelihood falls from ``top`` along one threshold."""
        line, specification = self.line_through(top, number), self.specification
        if specification.errors_from_profiles:
            line.fill_in()
        points = self._envelope(top, number)
        levels = np.array([self._levels(point)[number] for point in points])
        drop = np.maximum(top.value - np.array([point.value for point in points]), 0.0)
        lines = [line for line in self.lines if line.number == number]
        limits = min(line.floors[0] for line in lines), max(line.ceilings[-1] for line in lines)
        stepwise, inside = not self.likelihood.continuous, np.flatnonzero(drop < 2.5)
        regimes = specification.unpack(top.params)
        # Where sigma jumps at order 1, the total jumps as a threshold passes an observation.
        ends = line.origin + np.outer(levels[inside[[0, -1]]], line.slopes)
        passed = (np.ptp(np.searchsorted(self.keys, ends), axis=0) + 1)[line.moving]
        sharp = regimes.order == 1 and not (specification.smooth or specification.hidden)
        jumps = 2 * np.diff(np.log(regimes.sides), axis=0)[0, line.moving] * sharp
        roughness = 1.0 if stepwise else min(jumps**2 @ passed / 10, 1.0)
        # A filter errs by little across a smooth transition.
        exact = self.likelihood.exact or specification.smooth
        roughness = max(roughness, LEAST_ROUGHNESS * exact)
        spread = 1.0 if exact or stepwise else _FILTER_SPREAD
        if specification.drawn_by_chance:
            counts = regimes.shares(self.likelihood.sample) * len(self.keys) + 1
            scores = jumps**2 / (2 * (1 / counts[:-1] + 1 / counts[1:]))[line.moving]
            # At a band's two edges such draws add up in its width, and cancel in its centre.
            if abs(line.slopes.sum()) < 2:
                roughness, spread = 1.0, spread + _CHANCE_JUMP * np.exp(-scores / 50).sum()
        return Profile(levels, drop, np.array(limits), np.full(2, spread), stepwise, roughness)

    def between(self, top: Point, number: int, profile: Profile) -> FloatArray:
        """How the other estimates stray from ``top`` along a profile, weighted by likelihood."""
        centred = np.array([point.params for point in self._envelope(top, number)]) - top.params
        centred[:, self.specification.at("sigma")] *= np.sqrt(_SIGMA_SELECTION)
        spread = profile.spread[0] if self.specification.thresholds_have_errors else 1.0
        if self.specification.drawn_by_chance and not self.specification.thresholds_have_errors:
            profile = profile._replace(drop=profile.drop / profile.spread[0])
        return spread * (centred.T * profile.weights / profile.weights.sum()) @ centred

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
                np.abs(others - ranks).max() <= near and (moved == number or self._may_pass)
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
            places = searched if self._may_pass and is_new(point, number, _NEAR) else [number]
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
    def _may_pass(self) -> bool:
        """Whether a threshold may pass another, which renumbers the regimes."""
        return not (self.specification.held or self.specification.ties or self.specification.widths)

    def _widen(self, number: int) -> None:
        """Just outside each end of an interval, try the other thresholds where they are likely."""
        best = self.best
        line = self.line_through(best, number)
        for other in self.specification.searched[self.specification.searched != number]:
            likely = [p for p in self._envelope(best, other) if p.value > best.value - CUT]
            picks = np.unique(np.linspace(0, len(likely) - 1, 8).astype(int))
            shifts = np.array([likely[k].params for k in picks]) - best.params
            shifts[:, line.position] = 0.0
            own = [line.points[cell] for cell in sorted(line.points)]
            inside = [k for k, point in enumerate(own) if point.value > best.value - CUT + 1]
            for end in (inside[0] - 1, inside[-1] + 1) if inside else ():
                if not 0 <= end < len(own):
                    continue
                tried = self.ascent.clip(own[end].params + shifts)
                tried = tried[[self.room.admits(params) for params in tried]]
                if len(tried):
                    start = tried[np.argmax(self.likelihood.totals(tried))]
                    self.points.append(self.ascent.climb(start, NEGLIGIBLE, 5))

    def _envelope(self, top: Point, number: int) -> list[Point]:
        """In the order of one threshold, the points that lie below none of its lines."""
        own = [line for line in self.lines if line.number == number]
        points = [point for line in own for point in line.points.values()]
        if len(self.specification.searched) > 1:
            points += [*self.points, *(line.best for line in self.lines)]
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
