"""The global search for one threshold of a likelihood, while the others stay.

The observed levels cut the range into *cells*. The profile over cells is as rough as a random
walk, so no gradient finds its top. The other parameters are optimised at a few *knots* and
interpolated between them, which leaves one evaluation for a cell. A run of cells is bisected for
as long as a Brownian bridge across it, as rough as the profile is nearby, might reach the top. The
best cells then become knots, and the search repeats. To integrate the likelihood, knots and cells
are added wherever it has weight.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.classic.partition import no_room
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.likelihood import LANES, totals_of
from ctarmodels.estimation.ascent import Ascent
from ctarmodels.estimation.starts import Starts
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.numerics.newton import Point


class Cells(NamedTuple):
    """The scored points of a line, each of which stands for the levels within its ``reach``.

    ``weights`` are integrals of the likelihood over those levels.
    """

    params: FloatArray
    values: FloatArray
    weights: FloatArray
    middles: FloatArray
    reach: FloatArray

    @property
    def shares(self) -> FloatArray:
        return np.asarray(self.weights / self.weights.sum())

    def density(self, levels: FloatArray) -> FloatArray:
        """The share of the weight in a unit of level."""
        rows = np.minimum(np.searchsorted(self.middles + self.reach, levels), len(self.reach) - 1)
        inside = np.abs(levels - self.middles[rows]) <= self.reach[rows]
        return np.asarray(inside * (self.shares / (2 * self.reach))[rows])


class ThresholdLine:
    """The profile of threshold ``number``. ``starts`` gives fresh starts at any thresholds.

    ``levels`` are the parameters at the threshold positions. Under a tie, or in a band, this one
    moves several thresholds at once.
    """

    def __init__(
        self, ascent: Ascent, starts: Starts, levels: FloatArray, number: int, options: Options
    ) -> None:
        self.ascent, self.starts, self.options, self.number = ascent, starts, options, number
        self.likelihood = ascent.likelihood
        self.specification = specification = self.likelihood.specification
        self.position = specification.threshold_positions[number]
        own = np.arange(len(levels)) == number
        self.origin, unit = (specification.thresholds_at(np.where(own, x, levels)) for x in (0, 1))
        self.slopes = np.round(unit - self.origin, 9)
        self.moving, keys = np.flatnonzero(self.slopes), starts.room.keys
        if options.candidates is None:
            floors, ceilings = starts.room.gaps(self.origin[self.moving], self.slopes[self.moving])
        else:
            floors = ceilings = options.candidates
        thresholds, least = self._thresholds(floors), starts.room.least
        counts, changed = (
            np.searchsorted(keys, thresholds, "right"),
            np.union1d(self.moving, self.moving + 1),
        )
        room = np.diff(counts, prepend=0, append=len(keys))[:, changed]
        kept = starts.room.in_each_regime(thresholds)[:, changed].all(axis=1)
        if specification.positive_thresholds:
            kept &= thresholds[:, 0] > 0
        if not kept.any():
            raise no_room(specification, least)
        self.floors, self.ceilings = floors[kept], ceilings[kept]
        # The observations in the regimes that give way, and in those that grow.
        rising = np.sign(self.slopes[self.moving]).astype(int)
        steps = np.abs(np.diff(counts[kept][:, self.moving], axis=0)).sum(axis=1)
        grown, shrunk = (room[kept][end, side] for end, side in ((0, 0), (-1, -1)))
        if len(rising) > 1 or rising[0] < 0:
            grown = shrunk = least
        below = grown + np.append(0, np.cumsum(steps))
        total, self.counts = below[-1] + shrunk, below + 1e-6 * np.arange(len(below))
        self.odds = special.logit(self.counts / total)
        self.steps, self.share = len(keys), min(total / len(keys), 1.0)
        self.knots: dict[int, Point] = {}
        self.points: dict[int, Point] = {}
        #: The knots that were climbed to the top.
        self.finished: dict[int, Point] = {}
        #: What each climb from the most likely of its starts has gained.
        self.gains: list[float] = []
        self.weighed = False
        #: The knots that were climbed `TOLERANCES.fine_gain`.
        self.precise: set[int] = set()

    def _thresholds(self, levels: FloatArray) -> FloatArray:
        return self.origin + levels[..., np.newaxis] * self.slopes

    @property
    def best(self) -> Point:
        return max(self.points.values(), key=lambda point: point.value)

    @property
    def _steep(self) -> bool:
        """Whether sigma jumps, and the parameters change too fast to interpolate well."""
        return (
            max(self.gains, default=0.0) > TOLERANCES.poor_start
            and self.jump(self.best.params) != 0
        )

    def cell_of(self, params: FloatArray) -> int:
        return max(int(np.searchsorted(self.floors, params[self.position], side="right")) - 1, 0)

    def search(self, current: Point | None, wanted: float) -> None:
        """Find the best point, unless the knots show that it lies far below ``wanted``."""
        self._lay_knots(current)
        if self.best.value > wanted - TOLERANCES.near_maximum:
            if self._steep:
                self._add_knots()
            self._find_top(wanted)

    def _find_top(self, wanted: float) -> None:
        for _ in range(TOLERANCES.rounds):
            self._bisect(self._may_reach_top)
            if self.best.value < wanted or not self._promote():
                break

    def weigh(self, reference: float) -> Cells:
        """The line with its likelihood integrated, in units of ``exp(reference)``."""
        if not self.weighed:
            self.weighed = True
            self._bisect(partial(self._may_misweigh, 5 * TOLERANCES.cell_error))
            for _ in range(3):
                if not self._knots_by_weight():
                    break
            self._bisect(partial(self._may_misweigh, TOLERANCES.cell_error))
            self._find_top(-np.inf)
        cells, (edges, logs) = self._curve()[0], self._integrals()
        params, values = (np.array([self.points[c][k] for c in cells]) for k in range(2))
        weights = np.exp(np.minimum(logs + self.best.value - reference, 500.0)) + 1e-300
        return Cells(params, values, weights, (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2)

    def _integrals(self) -> tuple[FloatArray, FloatArray]:
        """The edges of the levels that each scored cell stands for, which reach half way to the
        next, and the log of the likelihood's integral between them, against the best.
        """
        cells, drop = self._curve()
        between = (self.ceilings[:-1] + self.floors[1:]) / 2
        borders = np.concatenate([self.floors[:1], between, self.ceilings[-1:]])
        inner = (borders[cells[:-1] + 1] + borders[cells[1:]]) / 2
        edges = np.concatenate([borders[:1], inner, borders[-1:]]) + 1e-12 * np.arange(
            len(cells) + 1
        )
        logs = np.log(np.diff(edges)) - drop
        whole = self.options.candidates is not None or self.starts.room.rounded
        if self.likelihood.continuous and not whole:
            # A cell is scored at its higher end. From there the log-likelihood is about linear, up
            # to the jump that takes it to the next cell's value.
            jumps = self._jumps(np.array([self.points[cell].params for cell in cells]))
            change = np.diff(drop) * (np.diff(cells) == 1)
            falls = np.where(jumps < 0, np.append(0.0, -change), np.append(change, 0.0))
            logs += np.log(special.exprel(-np.clip(falls + np.abs(jumps), -5.0, 1e4)))
        return edges, logs

    def _knots_by_weight(self) -> bool:
        """Add knots where much weight lies far from any, and say whether there were such places."""
        cells, shares = self._curve()[0], special.softmax(self._integrals()[1])
        stale: list[int] = []
        for left, right in pairwise(sorted(self.knots)):
            inside = (cells > left) & (cells < right)
            odds = self.odds[cells[inside]]
            distance = np.minimum(odds - self.odds[left], self.odds[right] - odds)
            errors = np.cumsum(shares[inside] * distance)
            if len(errors) and errors[-1] > TOLERANCES.knot_error:
                cell = int(cells[inside][np.searchsorted(errors, errors[-1] / 2)])
                for knot in sorted({left, cell, right} - self.precise):
                    if (
                        knot == cell
                        or self.points[knot].value > self.best.value - 2 * TOLERANCES.near_maximum
                    ):
                        self._optimise(
                            knot, [self.points[knot].params], forgone=TOLERANCES.fine_gain
                        )
                        self.precise.add(knot)
                stale += cells[inside & (shares > 1e-4)].tolist()
        self._evaluate(sorted(set(stale) - set(self.knots)))
        return bool(stale)

    def value_at(self, levels: FloatArray) -> FloatArray:
        """The line between the points that were scored, and minus infinity beyond them."""
        points = [self.points[cell] for cell in sorted(self.points)]
        known, values = np.array(
            [(p.params[self.position], max(p.value, -1e100)) for p in points]
        ).T
        return np.interp(levels, known, values, left=-np.inf, right=-np.inf)

    def peaks(self, share: float) -> list[Point]:
        """The points that beat their neighbours, and all within this ``share`` of the data."""
        cells, drop = self._curve()
        near = np.abs(np.subtract.outer(*[self.counts[cells]] * 2)) <= share * self.steps
        near |= np.abs(np.subtract.outer(*[np.arange(len(cells))] * 2)) == 1
        return [self.points[c] for c in cells[drop <= np.where(near, drop, np.inf).min(axis=1)]]

    def _place(self, params: FloatArray, cells: int | list[int]) -> FloatArray:
        """Move each row's threshold to the end of its cell where the likelihood is higher."""
        placed, ends = params.copy(), (self.ceilings[cells], self.floors[cells])
        placed[:, self.position] = np.where(self._jumps(params) < 0, *ends)
        return self.specification.constraints.follow(placed)

    def jump(self, params: FloatArray) -> float:
        """The largest rise of the total as a threshold on this line passes one observation."""
        return float(self._jumps(params[np.newaxis])[0])

    def _jumps(self, params: FloatArray) -> FloatArray:
        rises = self.likelihood.jumps(params)[:, self.moving] * np.sign(self.slopes[self.moving])
        return rises[np.arange(len(rises)), np.abs(rises).argmax(axis=1)]

    def _record(self, cell: int, point: Point) -> None:
        if cell not in self.points or point.value > self.points[cell].value:
            self.points[cell] = point

    def adopt(self, point: Point) -> None:
        """Make a knot of a ``point`` on this line that was climbed elsewhere."""
        self._record(cell := self.cell_of(point.params), point)
        self.knots[cell] = self.finished[cell] = self.points[cell]

    def _optimise(
        self,
        cell: int,
        starts: Iterable[FloatArray],
        margin: float = 20.0,
        each: bool = False,
        forgone: float = TOLERANCES.negligible_gain,
    ) -> None:
        """Make ``cell`` a knot, with less care if it lies over ``margin`` below the best.

        The climb is from the most likely of ``starts``, or from ``each`` of them.
        """
        tried = self.ascent.clip(self._place(np.array(list(starts)), cell))
        wanted = self.best.value - margin if self.points else -np.inf
        climb = (
            min(TOLERANCES.negligible_gain, forgone),
            min(TOLERANCES.knot_iterations, self.options.maxiter),
            wanted,
            forgone,
        )
        if each or self.likelihood.uses_outcome:
            point = self.ascent.best_climb(tried, *climb)
        elif len(tried) == 1:
            point = self.ascent.climb(tried[0], *climb)
        else:
            terms = self.likelihood.evaluate(tried)
            values = totals_of(terms)
            start = int(np.argmax(values))
            point = Point(tried[start], float(values[start]))
            # Scores are not worth their cost where no climb so far would have come near.
            if len(self.gains) < 2 or point.value + 5 * max(self.gains) + margin > wanted:
                before, point = point, self.ascent.climb(tried[start], *climb, terms[start])
                self.gains.append(point.value - before.value if before.value > -np.inf else np.inf)
        self._record(cell, point)
        self.knots[cell] = self.points[cell]
        if forgone <= TOLERANCES.negligible_gain:
            self.finished[cell] = self.points[cell]

    def _fresh_starts(self, cell: int) -> list[FloatArray]:
        return self.starts(self._thresholds(self.floors[cell]))

    def _lay_knots(self, current: Point | None) -> None:
        """Work outward from the middle, then pass good solutions back along the line."""
        last = len(self.floors) - 1
        # Where the thresholds have climbed to the top already, a line only has to weigh them.
        count = round(
            TOLERANCES.knots * (0.4 + 0.6 * self.share) / (1 + self.specification.thresholds_climb)
        )
        grid = np.searchsorted(self.odds, np.linspace(self.odds[0], self.odds[-1], count))
        cells = set(range(last + 1)) if last < count else set(np.minimum(grid, last).tolist())
        first = min(cells, key=lambda cell: abs(self.odds[cell]))
        if current is not None:
            first = self.cell_of(current.params)
            cells = {
                c for c in cells if abs(self.odds[c] - self.odds[first]) > 0.03 or c in (0, last)
            }
        fresh = {cell: self._fresh_starts(cell) for cell in sorted(cells | {first})}
        given = [] if current is None else [current.params]
        self._optimise(
            first,
            given + fresh[first],
            each=not given or (self.share == 1 and len(self.specification.searched) > 1),
        )
        ordered = list(fresh)
        middle = ordered.index(first)
        for side in (ordered[middle:], ordered[middle::-1]):
            for k, (previous, cell) in enumerate(pairwise(side)):
                known = self.knots[previous].params
                starts = [self.ascent.shifted(fresh[cell][-1], fresh[previous][-1], known), known]
                if (
                    self.likelihood.exact
                    and not self.likelihood.parallel
                    and self.gains
                    and self.gains[-1] < TOLERANCES.poor_start
                ):
                    self._optimise(cell, starts, forgone=TOLERANCES.coarse_gain)
                    continue
                if k:
                    before = self.knots[side[k - 1]].params
                    starts.append(self.ascent.shifted(known, before, known))
                self._optimise(cell, [*starts, self.best.params, *fresh[cell]])
        for side in (ordered, ordered[::-1]) if self.specification.order > 1 else ():
            for previous, cell in pairwise(side):
                theirs, own = self.knots[previous], self.knots[cell]
                if theirs.value > max(own.value + 1, self.best.value - TOLERANCES.near_maximum):
                    self._optimise(cell, [theirs.params], margin=self.best.value - own.value)

    def _add_knots(self) -> None:
        """Where the parameters change fast, their interpolation could hide the top."""
        top = self.best.value
        near = {
            cell
            for cell, knot in self.knots.items()
            if knot.value > top - 2 * TOLERANCES.near_maximum
        }
        runs = [ends for ends in pairwise(sorted(self.knots)) if near & set(ends)]
        middles = [(left + right) // 2 for left, right in runs if right - left > 1]
        self._evaluate(middles)
        for cell in set(middles) & set(self.points):
            self._optimise(cell, [self.points[cell].params])

    def _evaluate(self, cells: list[int]) -> None:
        """Score ``cells`` at parameters interpolated between the knots."""
        knots = [cell for cell in sorted(self.knots) if self.knots[cell].value > -np.inf]
        if not cells or not knots:
            return
        link = self.ascent.coordinates.link
        known = link(np.array([self.knots[cell].params for cell in knots]))
        between = np.array([np.interp(self.odds[cells], self.odds[knots], x) for x in known.T]).T
        placed = self._place(link(between, -1), cells)
        values = self.likelihood.totals(placed)
        for cell, params, value in zip(cells, placed, values, strict=True):
            self._record(cell, Point(params, float(value)))

    def _curve(self) -> tuple[IntArray, FloatArray]:
        """The scored cells in order, and how far each lies below the best."""
        cells = np.array(sorted(self.points))
        values = np.maximum([self.points[cell].value for cell in cells], -1e100)
        return cells, np.minimum(values.max() - values, 1e4)

    def _bridges(self) -> tuple[FloatArray, FloatArray]:
        """The drop at each scored cell, and the variance of the change over each run between."""
        cells, drop = self._curve()
        widths = np.diff(self.counts[cells])
        bends = np.diff(np.diff(drop) / widths) ** 2 / (1 / widths[:-1] + 1 / widths[1:])
        bends = np.pad(bends, 1, mode="edge") if len(bends) else np.ones(2)
        jump = self.jump(self.best.params)
        return drop, widths * np.maximum((bends[:-1] + bends[1:]) / 2, jump**2) + 1e-12

    def _may_reach_top(self) -> FloatArray:
        """For each run, the chance that a bridge across it reaches the top, over ``exp(-4)``."""
        drop, variance = self._bridges()
        return np.exp(4 - 2 * drop[:-1] * drop[1:] / variance) * (
            variance > TOLERANCES.negligible_gain / 4
        )

    def _may_misweigh(self, tolerance: float) -> FloatArray:
        """For each run, the share of the weight that it may misplace, over the ``tolerance``."""
        (drop, variance), cells = self._bridges(), self._curve()[0]
        doubt = np.maximum(np.sqrt(variance), np.abs(np.diff(drop)))
        highest = np.minimum(np.sqrt(variance) / 2, 2.0) - np.minimum(drop[:-1], drop[1:])
        weights = np.diff(self.floors[cells]) * np.exp(
            highest - special.logsumexp(self._integrals()[1])
        )
        return np.asarray(weights * np.minimum(doubt, 1.0) / tolerance)

    def _bisect(self, urgency: Callable[[], FloatArray]) -> None:
        """Score cells inside the runs whose ``urgency`` passes one, until there are none."""
        for _ in range(TOLERANCES.bisections if len(self.points) > 1 else 0):
            cells = self._curve()[0]
            urgent = urgency() * (np.diff(cells) > 1)
            chosen = np.argsort(-urgent, kind="stable")[: min(LANES, np.count_nonzero(urgent > 1))]
            if not len(chosen):
                return
            parts = max(LANES // len(chosen), 2) if self.likelihood.parallel else 2
            shares = np.arange(1, min(parts, 4)) / min(parts, 4)
            new = cells[chosen, np.newaxis] + np.diff(cells)[chosen, np.newaxis] * shares
            self._evaluate(sorted(set(new.astype(int).ravel().tolist()) - set(self.points)))

    def _promote(self) -> bool:
        """Make knots of the best cells; say whether that gained."""
        cells, drop = self._curve()
        odds, knots = self.odds[cells], self.odds[sorted(self.knots)]
        distance = np.abs(odds[:, np.newaxis] - knots).min(axis=1)
        chosen = [int(np.argmin(drop))]
        each = self._steep  # Then even the next cell may want other parameters.
        for rival in np.argsort(drop, kind="stable")[1 : np.count_nonzero(drop < 1 + each)]:
            apart = min(distance[rival], np.abs(odds[chosen] - odds[rival]).min()) > 0.03
            if (apart or (each and distance[rival] > 0)) and len(chosen) < 4:
                chosen.append(int(rival))
        stale: set[int] = set()
        for cell in dict.fromkeys(cells[chosen].tolist()):
            if self.finished.get(cell) is (before := self.points[cell]):
                continue
            self._optimise(cell, [before.params])
            gain = self.points[cell].value - before.value if before.value > -np.inf else 0.0
            if gain > 2 * TOLERANCES.negligible_gain:
                left = max((knot for knot in self.knots if knot < cell), default=cell)
                right = min((knot for knot in self.knots if knot > cell), default=cell)
                near = (
                    (cells > left)
                    & (cells < right)
                    & (drop < 2 * gain + 2 * TOLERANCES.near_maximum)
                )
                stale |= {cell, *cells[near].tolist()}
        self._evaluate(sorted(stale - set(self.knots)))
        return bool(stale)
