"""The profile likelihood of one threshold while the others are fixed, which is called a *line*.

The observed values of the threshold variable cut its range into *cells*, within each of which every
observation keeps its regime. The profile over cells is as rough as a random walk, so no gradient
finds its maximum, and to maximise in each cell would cost too much. Instead:

1. The other parameters are maximised in a few cells, the *knots*. Any other cell is then *scored*
   by one evaluation, at parameters that are interpolated between the knots.
2. A *run* of unscored cells is bisected while the profile might reach its maximum there. If its
   ends lie ``d0`` and ``d1`` below the maximum, a Brownian bridge of variance ``v`` does so with
   probability ``exp(-2 d0 d1 / v)``. The roughness of the profile nearby gives ``v``.
3. The best cells become knots, and step 2 is repeated until that gains nothing.

To integrate the likelihood (`weigh`), knots and scored cells are added wherever it has weight.
Distances are measured in the log odds of the share of observations below a cell, since the
estimates change fastest where a regime is small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.classic.partition import no_candidates_error
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.likelihood import LANES, totals_of
from ctarmodels.estimation.ascent import Ascent
from ctarmodels.estimation.starts import Starts
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.numerics.newton import Point

#: Two cells closer than this in log odds need only one knot.
_APART = 0.03


class Cells(NamedTuple):
    """The scored cells of a line, each of which represents the levels ``middles +- reach``.

    ``values`` are log-likelihoods, and ``weights`` integrals of the likelihood over those levels.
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
        """The normalised weight per unit of level, at each of ``levels``."""
        rows = np.minimum(np.searchsorted(self.middles + self.reach, levels), len(self.reach) - 1)
        inside = np.abs(levels - self.middles[rows]) <= self.reach[rows]
        return np.asarray(inside * (self.shares / (2 * self.reach))[rows])


class ThresholdLine:
    """The profile of threshold ``number``, with the other thresholds at ``levels``.

    Under a tie, or in a band, one parameter moves several thresholds: at the value ``x`` they are
    ``origin + slopes x``. Cell ``k`` has the ``x`` from ``floors[k]`` to ``ceilings[k]``.
    """

    def __init__(
        self, ascent: Ascent, starts: Starts, levels: FloatArray, number: int, options: Options
    ) -> None:
        self.ascent, self.starts, self.options, self.number = ascent, starts, options, number
        self.likelihood, self.room = ascent.likelihood, starts.room
        self.specification = specification = self.likelihood.specification
        self.position = specification.threshold_positions[number]
        own = np.arange(len(levels)) == number
        self.origin, unit = (specification.thresholds_at(np.where(own, x, levels)) for x in (0, 1))
        self.slopes = np.round(unit - self.origin, 9)
        self.moving = np.flatnonzero(self.slopes)
        self.floors, self.ceilings = self._admissible_cells()
        below, total = self._observations_below()
        self.counts = below + 1e-6 * np.arange(len(below))  # They must increase strictly.
        self.odds = special.logit(self.counts / total)
        #: The share of the observations that lie in the regimes which this line changes.
        self.share = min(total / len(self.room.keys), 1.0)
        #: The best point found in each scored cell, and in each knot.
        self.points: dict[int, Point] = {}
        self.knots: dict[int, Point] = {}
        #: The knots that were maximised to within ``negligible_gain``, and within ``fine_gain``.
        self.finished: dict[int, Point] = {}
        self.precise: set[int] = set()
        #: What each climb from the best of several starts has gained.
        self.gains: list[float] = []
        self.weighed = False

    def _admissible_cells(self) -> tuple[FloatArray, FloatArray]:
        """The ends of the cells that leave enough data in each regime."""
        floors = ceilings = self.options.candidates
        if floors is None or ceilings is None:
            floors, ceilings = self.room.gaps(self.origin[self.moving], self.slopes[self.moving])
        thresholds, changed = self._thresholds(floors), np.union1d(self.moving, self.moving + 1)
        kept = self.room.in_each_regime(thresholds)[:, changed].all(axis=1)
        if self.specification.positive_thresholds:
            kept &= thresholds[:, 0] > 0
        if not kept.any():
            raise no_candidates_error(self.specification, self.room.least)
        return floors[kept], ceilings[kept]

    def _observations_below(self) -> tuple[IntArray, int]:
        """How many observations each cell has passed, and the total, in the regimes that change."""
        keys, first = self.room.keys, self.moving[0]
        counts = np.searchsorted(keys, self._thresholds(self.floors), "right")
        at_start = at_end = self.room.least
        if len(self.moving) == 1 and self.slopes[first] > 0:
            sizes = np.diff(counts, prepend=0, append=len(keys))
            at_start, at_end = sizes[0, first], sizes[-1, first + 1]
        passed = np.abs(np.diff(counts[:, self.moving], axis=0)).sum(axis=1)
        below = at_start + np.append(0, np.cumsum(passed))
        return below, below[-1] + at_end

    def _thresholds(self, levels: FloatArray) -> FloatArray:
        return self.origin + levels[..., np.newaxis] * self.slopes

    @property
    def best(self) -> Point:
        return max(self.points.values(), key=lambda point: point.value)

    @property
    def _steep(self) -> bool:
        """Whether sigma jumps, and the parameters change too fast to interpolate well."""
        poor = max(self.gains, default=0.0) > TOLERANCES.poor_start
        return poor and self.jump(self.best.params) != 0

    def cell_of(self, params: FloatArray) -> int:
        return max(int(np.searchsorted(self.floors, params[self.position], side="right")) - 1, 0)

    def search(self, current: Point | None, wanted: float) -> None:
        """Find the maximum, unless the knots show that it lies far below the value ``wanted``.

        ``current`` is a point on this line from which to start, if there is one.
        """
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
        """The edges of the levels that each scored cell represents, and the log integral over them.

        A cell reaches half way to the next scored one. The likelihood is relative to its maximum.
        """
        cells, drop = self._curve()
        between = (self.ceilings[:-1] + self.floors[1:]) / 2
        borders = np.concatenate([self.floors[:1], between, self.ceilings[-1:]])
        inner = (borders[cells[:-1] + 1] + borders[cells[1:]]) / 2
        edges = np.concatenate([borders[:1], inner, borders[-1:]])
        edges += 1e-12 * np.arange(len(edges))
        logs = np.log(np.diff(edges)) - drop
        if (
            self.likelihood.varies_within_cells
            and self.options.candidates is None
            and not self.room.rounded
        ):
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
            loads = np.cumsum(shares[inside] * distance)
            if not (len(loads) and loads[-1] > TOLERANCES.knot_error):
                continue
            cell = int(cells[inside][np.searchsorted(loads, loads[-1] / 2)])
            for knot in sorted({left, cell, right} - self.precise):
                point = self.points[knot]
                if knot == cell or point.value > self.best.value - 2 * TOLERANCES.near_maximum:
                    self._optimise(knot, [point.params], forgone=TOLERANCES.fine_gain)
                    self.precise.add(knot)
            stale += cells[inside & (shares > 1e-4)].tolist()
        self._evaluate(sorted(set(stale) - set(self.knots)))
        return bool(stale)

    def value_at(self, levels: FloatArray) -> FloatArray:
        """The profile, interpolated between the scored cells and minus infinity beyond them."""
        points = [self.points[cell] for cell in sorted(self.points)]
        known, values = [p.params[self.position] for p in points], [p.value for p in points]
        return np.interp(levels, known, np.maximum(values, -1e100), left=-np.inf, right=-np.inf)

    def peaks(self, share: float) -> list[Point]:
        """The points that beat their neighbours, and all others within a ``share`` of the data."""
        cells, drop = self._curve()
        near = np.abs(np.subtract.outer(*[self.counts[cells]] * 2)) <= share * len(self.room.keys)
        near |= np.abs(np.subtract.outer(*[np.arange(len(cells))] * 2)) == 1
        return [self.points[c] for c in cells[drop <= np.where(near, drop, np.inf).min(axis=1)]]

    def _place(self, params: FloatArray, cells: int | list[int]) -> FloatArray:
        """Move each row's threshold to the end of its cell where the likelihood is higher."""
        placed, ends = params.copy(), (self.ceilings[cells], self.floors[cells])
        placed[:, self.position] = np.where(self._jumps(params) < 0, *ends)
        return self.specification.constraints.follow(placed)

    def jump(self, params: FloatArray) -> float:
        """The largest jump in the log-likelihood as a moving threshold passes one observation."""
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
        """Make ``cell`` a knot, by a climb from the most likely of ``starts`` or from ``each``.

        A climb gives up if it would end over ``margin`` below the best, and may leave ``forgone``
        of log-likelihood ungained.
        """
        tried = self.ascent.clip(self._place(np.array(list(starts)), cell))
        wanted = self.best.value - margin if self.points else -np.inf
        maxiter = min(TOLERANCES.knot_iterations, self.options.maxiter)
        climb = min(TOLERANCES.negligible_gain, forgone), maxiter, wanted, forgone
        if each or self.likelihood.uses_outcome:
            point = self.ascent.best_climb(tried, *climb)
        elif len(tried) == 1:
            point = self.ascent.climb(tried[0], *climb)
        else:
            terms = self.likelihood.evaluate(tried)
            values = totals_of(terms)
            start = int(np.argmax(values))
            point = Point(tried[start], float(values[start]))
            # Skip the climb if five times the greatest gain so far would not come near the best.
            if len(self.gains) < 2 or point.value + 5 * max(self.gains) + margin > wanted:
                before, point = point, self.ascent.climb(tried[start], *climb, terms[start])
                self.gains.append(point.value - before.value if before.value > -np.inf else np.inf)
        self._record(cell, point)
        self.knots[cell] = self.points[cell]
        if forgone <= TOLERANCES.negligible_gain:
            self.finished[cell] = self.points[cell]

    def _lay_knots(self, current: Point | None) -> None:
        """Make the first knots, outward from the ``current`` point or else from the middle."""
        first, cells = self._first_knots(current)
        fresh = {cell: self.starts(self._thresholds(self.floors[cell])) for cell in cells}
        given = [] if current is None else [current.params]
        each = not given or (self.share == 1 and len(self.specification.searched) > 1)
        self._optimise(first, given + fresh[first], each=each)
        middle = cells.index(first)
        for side in (cells[middle:], cells[middle::-1]):
            self._walk(side, fresh)
        if self.specification.order > 1:
            # The likelihood has several modes, so a knot tries those of better neighbours.
            for previous, cell in (*pairwise(cells), *pairwise(cells[::-1])):
                theirs, own = self.knots[previous], self.knots[cell]
                if theirs.value > max(own.value + 1, self.best.value - TOLERANCES.near_maximum):
                    self._optimise(cell, [theirs.params], margin=self.best.value - own.value)

    def _first_knots(self, current: Point | None) -> tuple[int, list[int]]:
        """The cell to begin with, and all the first knots, which are evenly spaced in log odds."""
        last, odds = len(self.floors) - 1, self.odds
        count = TOLERANCES.knots * (0.4 + 0.6 * self.share)
        # Where a gradient has found the thresholds already, a line only has to weigh them.
        count = round(count / 2 if self.specification.thresholds_climb else count)
        grid = np.searchsorted(odds, np.linspace(odds[0], odds[-1], count))
        cells = set(range(last + 1)) if last < count else set(np.minimum(grid, last).tolist())
        first = min(cells, key=lambda cell: abs(odds[cell]))
        if current is not None:
            first = self.cell_of(current.params)
            cells = {c for c in cells if abs(odds[c] - odds[first]) > _APART or c in (0, last)}
        return first, sorted(cells | {first})

    def _walk(self, cells: list[int], fresh: dict[int, list[FloatArray]]) -> None:
        """Make knots of the ``cells`` after the first, each started from the one before it.

        That optimum is moved as the ``fresh`` starts move between the two cells. An exact, costly
        likelihood tries little else, unless such a start has just proved poor.
        """
        costly = self.likelihood.exact and not self.likelihood.cheap_in_batches
        for k, (previous, cell) in enumerate(pairwise(cells)):
            known = self.knots[previous].params
            starts = [self.ascent.shifted(fresh[cell][-1], fresh[previous][-1], known), known]
            if costly and self.gains and self.gains[-1] < TOLERANCES.poor_start:
                self._optimise(cell, starts, forgone=TOLERANCES.coarse_gain)
                continue
            if k:  # Extrapolate from the last two knots.
                starts.append(self.ascent.shifted(known, self.knots[cells[k - 1]].params, known))
            self._optimise(cell, [*starts, self.best.params, *fresh[cell]])

    def _add_knots(self) -> None:
        """Put a knot between those near the maximum, as interpolation could hide it there."""
        least = self.best.value - 2 * TOLERANCES.near_maximum
        near = {cell for cell, knot in self.knots.items() if knot.value > least}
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
        """The scored cells in order, and the *drop* of each: how far it lies below the best."""
        cells = np.array(sorted(self.points))
        values = np.maximum([self.points[cell].value for cell in cells], -1e100)
        return cells, np.minimum(values.max() - values, 1e4)

    def _bridges(self) -> tuple[FloatArray, FloatArray]:
        """The drop at each scored cell, and the variance of the profile's change over each run.

        The variance per observation is estimated from second differences at the run's two ends. It
        is at least the squared jump that one observation causes.
        """
        cells, drop = self._curve()
        widths = np.diff(self.counts[cells])
        bends = np.diff(np.diff(drop) / widths) ** 2 / (1 / widths[:-1] + 1 / widths[1:])
        bends = np.pad(bends, 1, mode="edge") if len(bends) else np.ones(2)
        jump = self.jump(self.best.params)
        return drop, widths * np.maximum((bends[:-1] + bends[1:]) / 2, jump**2) + 1e-12

    def _may_reach_top(self) -> FloatArray:
        """For each run, the chance that a bridge across it reaches the top, over ``exp(-4)``."""
        drop, variance = self._bridges()
        chance = np.exp(4 - 2 * drop[:-1] * drop[1:] / variance)
        return np.where(variance > TOLERANCES.negligible_gain / 4, chance, 0.0)

    def _may_misweigh(self, tolerance: float) -> FloatArray:
        """For each run, the share of the weight that it may misplace, over the ``tolerance``."""
        (drop, variance), cells = self._bridges(), self._curve()[0]
        doubt = np.maximum(np.sqrt(variance), np.abs(np.diff(drop)))
        highest = np.minimum(np.sqrt(variance) / 2, 2.0) - np.minimum(drop[:-1], drop[1:])
        log_total = special.logsumexp(self._integrals()[1])
        weights = np.diff(self.floors[cells]) * np.exp(highest - log_total)
        return np.asarray(weights * np.minimum(doubt, 1.0) / tolerance)

    def _bisect(self, urgency: Callable[[], FloatArray]) -> None:
        """Score cells inside the runs whose ``urgency`` passes one, until there are none."""
        for _ in range(TOLERANCES.bisections if len(self.points) > 1 else 0):
            cells = self._curve()[0]
            urgent = urgency() * (np.diff(cells) > 1)
            chosen = np.argsort(-urgent, kind="stable")[: min(LANES, np.count_nonzero(urgent > 1))]
            if not len(chosen):
                return
            parts = max(LANES // len(chosen), 2) if self.likelihood.cheap_in_batches else 2
            shares = np.arange(1, min(parts, 4)) / min(parts, 4)
            new = cells[chosen, np.newaxis] + np.diff(cells)[chosen, np.newaxis] * shares
            self._evaluate(sorted(set(new.astype(int).ravel().tolist()) - set(self.points)))

    def _promote(self) -> bool:
        """Make knots of the best cells, and score again near those that gain. Say if any did."""
        cells, drop = self._curve()
        stale: set[int] = set()
        for cell in self._contenders(cells, drop):
            if self.finished.get(cell) is (before := self.points[cell]):
                continue
            self._optimise(cell, [before.params])
            gain = self.points[cell].value - before.value if before.value > -np.inf else 0.0
            if gain > 2 * TOLERANCES.negligible_gain:
                left = max((knot for knot in self.knots if knot < cell), default=cell)
                right = min((knot for knot in self.knots if knot > cell), default=cell)
                high = drop < 2 * gain + 2 * TOLERANCES.near_maximum
                stale |= {cell, *cells[high & (cells > left) & (cells < right)].tolist()}
        self._evaluate(sorted(stale - set(self.knots)))
        return bool(stale)

    def _contenders(self, cells: IntArray, drop: FloatArray) -> list[int]:
        """The best cell, and up to three nearly as good that are apart from it and from knots."""
        odds, knots = self.odds[cells], self.odds[sorted(self.knots)]
        distance = np.abs(odds[:, np.newaxis] - knots).min(axis=1)
        chosen = [int(np.argmin(drop))]
        steep = self._steep  # Then even the next cell may need other parameters.
        count = np.count_nonzero(drop < (2 if steep else 1))
        for rival in np.argsort(drop, kind="stable")[1:count]:
            apart = min(distance[rival], np.abs(odds[chosen] - odds[rival]).min()) > _APART
            if (apart or (steep and distance[rival] > 0)) and len(chosen) < 4:
                chosen.append(int(rival))
        return cells[chosen].tolist()
