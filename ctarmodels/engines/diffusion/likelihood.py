"""The exact likelihood of a threshold model at order 1: a sum of log transition densities.

A rounded value stands for an interval, its *cell*, and may be scored by the probability of that
interval instead (see `engines.rounding`). With ``gamma > 0`` an exact zero always is.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.diffusion import inversion, transition
from ctarmodels.engines.diffusion.recursion import ExactFilter, Found
from ctarmodels.engines.diffusion.scores import SortedSteps, coefficients
from ctarmodels.engines.diffusion.tables import tabulate
from ctarmodels.engines.likelihood import Directions, Likelihood, scores_of_tails
from ctarmodels.engines.moments.recursion import plain
from ctarmodels.engines.rounding import (
    NORMAL_WIDTH,
    WIDE,
    move_zeros_up,
    score_cells,
    without_zeros,
)
from ctarmodels.exceptions import ApproximationWarning, Note
from ctarmodels.numerics import threads
from ctarmodels.numerics.linear import first_order_step
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Batch, Regimes

#: A term of the filter whose estimated error passes this is marked as approximate.
_ACCURATE = 1e-4


class Exact(Likelihood):
    """Each term is ``log p(y[i+1] | y[i])``, with the density of `transition`."""

    exact = True

    def terms(self, batch: Batch) -> FloatArray:
        terms, missing = self._sorted.densities(batch)
        lanes = self._rounded_lanes(batch, terms)
        if missing:
            lanes = sorted({*lanes, *np.flatnonzero(np.isnan(terms).any(axis=1)).tolist()})
        threads.each(lambda k: self._complete(batch[k], terms[k]), lanes, 300.0 * len(lanes))
        return terms.take(self._sorted.copies, axis=1)

    def scores_along(
        self, params: FloatArray, directions: Directions
    ) -> tuple[FloatArray, FloatArray] | None:
        """Exact but for gamma, the shift and the few steps that the kernel leaves."""
        specification, (ahead, lengths) = self.specification, directions[:2]
        if specification.observation.estimates_weekend:
            return None
        points = specification.constraints.follow(np.vstack([params, ahead]))
        if specification.ties and not specification.within_ranges(points).all():
            return None
        batch, steps = specification.unpack_batch(points), self._sorted
        own = batch.lanes(slice(1))
        with np.errstate(all="ignore"):
            (terms,), missing, scores = steps.score(own)
            each = coefficients(batch)
            scores = (each[1:] - each[0]) / lengths[:, np.newaxis] @ scores.T
            if missing or self._rounded_lanes(own, terms[np.newaxis]):
                densities = terms.copy()
                self._complete(batch[0], terms)
                left = np.flatnonzero(terms != densities)
                for k, length in enumerate(lengths.tolist() if len(left) else ()):
                    moved = self._densities(batch[k + 1], steps.rows[left])
                    self._allow_for_cells(batch[k + 1], steps.rows[left], moved)
                    scores[k, left] = (moved - terms[left]) / length
            terms, scores = terms.take(steps.copies), scores.take(steps.copies, axis=1)
            if None in (specification.dynamics.gamma, specification.dynamics.shift):
                at = specification.at("gamma", "shift")
                lanes = np.flatnonzero((points[1:, at] != points[0, at]).any(axis=1))
                moved = self.terms(batch.lanes(lanes + 1)) if len(lanes) else scores[lanes]
                scores[lanes] = (moved - terms) / lengths[lanes, np.newaxis]
        return terms, scores

    @cached_property
    def _sorted(self) -> SortedSteps:
        return SortedSteps(*self._plain_steps, self.cells)

    def _complete(self, regimes: Regimes, terms: FloatArray) -> None:
        """Fill in the missing densities of the sorted steps, and allow for any rounding."""
        if (missing := np.isnan(terms)).any():
            terms[missing] = self._densities(regimes, self._sorted.rows[missing])
        self._allow_for_cells(regimes, self._sorted.rows, terms)

    def _densities(self, regimes: Regimes, rows: IntArray) -> FloatArray:
        (start, end, gaps), shift = (x[rows] for x in self._steps(regimes)), regimes.shift
        return inversion.log_density(regimes.unshifted, start + shift, end + shift, gaps)[0]

    def _rounded_lanes(self, batch: Batch, terms: FloatArray) -> list[int]:
        """The lanes in which a value may have to be scored by the probability of its cell.

        None has to, if even the narrowest law that a step could have is wide against every cell,
        and no cell holds a threshold.
        """
        gammas = batch.gamma.tolist()
        if self.cells is None:
            return [lane for lane, gamma in enumerate(gammas) if gamma > 0 and self._unit]
        (level, gap, cell), found = self._extremes, []
        shifts = [0.0] * len(gammas) if batch.shift is None else batch.shift.tolist()
        fields = batch.a[:, :, 0], batch.sigma, batch.thresholds, terms.max(axis=1)
        lanes = zip(gammas, shifts, *(x.tolist() for x in fields), strict=True)
        for lane, (gamma, shift, rates, sigmas, thresholds, top) in enumerate(lanes):
            if top == -math.inf:
                continue
            variance = gap / (1 + 2 * gap * max(*rates, 0.0))
            sd = min(sigmas) * max(level + shift, 0.0) ** gamma * math.sqrt(variance)
            wide = NORMAL_WIDTH * sd > WIDE * cell and top < -math.log(WIDE * cell)
            if not wide or (gamma > 0 and self._unit) or any(map(self._is_in_a_cell, thresholds)):
                found.append(lane)
        return found

    def _allow_for_cells(self, regimes: Regimes, rows: IntArray, terms: FloatArray) -> None:
        """Correct the log densities of the steps at ``rows`` for rounding, in place."""
        cells = self._cells_with_zeros if regimes.gamma and self._unit else self.cells
        if cells is None or not np.isfinite(terms).all():
            return
        start, end, gaps = (x[rows] for x in self._steps(regimes))
        cells, values = cells[rows], self.sample.steps.end[rows]
        unshifted, shift = regimes.unshifted, regimes.shift
        table = tabulate(unshifted)
        assert table is not None

        def log_chance(mask: BoolArray) -> FloatArray:
            edges = np.concatenate([values[mask] - cells[mask] / 2, values[mask] + cells[mask] / 2])
            starts, lengths = np.tile(start[mask], 2), np.tile(gaps[mask], 2)
            tails = inversion.tails(unshifted, table, starts + shift, edges + shift, lengths)
            (below, through), (beyond, above) = (x.reshape(2, -1) for x in tails[:2])
            return np.log(np.where(below < above, through - below, beyond - above))

        variance = first_order_step(regimes.rate(end), gaps)[1]
        widths = NORMAL_WIDTH * regimes.volatility(end) * np.sqrt(variance)
        jumps = dict.fromkeys(self._jumps_in_cells(regimes), 0.0)
        zeros = bool(regimes.gamma and self._unit)
        _score_cells(terms, values, widths, cells, jumps, zeros, log_chance)

    def _jumps_in_cells(self, regimes: Regimes) -> list[float]:
        """The thresholds at which sigma jumps, and which lie inside the cell of some value."""
        levels = regimes.thresholds[np.not_equal(*regimes.sides)].tolist()
        return [level for level in levels if self._is_in_a_cell(level)]

    def _is_in_a_cell(self, level: float) -> bool:
        low, high = self._cell_edges
        return bisect_left(low, level) > bisect_left(high, level)

    @cached_property
    def _cell_edges(self) -> tuple[FloatArray, FloatArray]:
        """The lower and the upper edges, each sorted. A threshold on an edge is outside."""
        values, half = self.sample.steps.end, 0.0 if self.cells is None else 0.499 * self.cells
        return np.sort(values - half), np.sort(values + half)

    @cached_property
    def _extremes(self) -> tuple[float, float, float]:
        """The lowest level, the shortest gap and the widest cell."""
        steps, cells = self.sample.steps, 0.0 if self.cells is None else self.cells
        return float(steps.end.min()), float(steps.gaps.min()), float(np.max(cells))

    @cached_property
    def _cells_with_zeros(self) -> FloatArray:
        others = 0.0 if self.cells is None else self.cells
        return np.where(self.sample.steps.end == 0, self._unit, others)

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        start, gaps = self._starts(regimes), self.sample.steps.gaps
        return transition.conditional_moments(regimes, start, gaps)

    def normal_scores(self, regimes: Regimes) -> FloatArray:
        lower, upper = transition.tail_probabilities(regimes, *self._steps(regimes))
        if regimes.gamma and self._unit:  # A zero takes the middle of its cell's probability.
            half = lower / 2 * (self.sample.steps.end == 0)
            lower, upper = lower - half, upper + half
        return scores_of_tails(lower, upper)

    def _steps(self, regimes: Regimes) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The starts, ends and gaps. With ``gamma > 0`` a step to zero ends at its cell's top."""
        return self._rounded_steps if regimes.gamma else self._plain_steps

    @cached_property
    def _plain_steps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        steps = self.sample.steps
        return plain(steps.start), plain(steps.end), plain(steps.gaps)

    @cached_property
    def _rounded_steps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        start, end, gaps = self._plain_steps
        return move_zeros_up(start, self._unit), move_zeros_up(end, 2 * self._unit), gaps

    def jumps(self, params: FloatArray) -> FloatArray:
        logs = np.log(np.abs(params[:, self.specification.sigma_positions]))
        return BOUNDARY_POWER[self.specification.dynamics.boundary] * (logs[:, 1:] - logs[:, :-1])

    def notes(self, params: FloatArray) -> tuple[Note, ...]:
        regimes = self.specification.unpack(params)
        marked = transition.log_density(regimes, *self._steps(regimes))[1]
        return _approximation_notes(np.count_nonzero(marked))


class Filtered(Exact):
    """Each term is ``log p(y[i+1] | y[i], y[i-1], ...)``, by the filter of `recursion`."""

    follows_weekend = True

    def __init__(self, sample: Sample, specification: Any) -> None:
        super().__init__(sample, specification)
        self.rows = without_zeros(sample, specification.floor_at_zero).after_lead()
        self._gaps = np.flatnonzero(self.rows.gaps < np.inf)
        held, smooth = specification.switching.held, specification.thresholds.smooth
        self.varies_within_cells = smooth or not held
        #: Whether the density of an observation can jump at a threshold.
        self._jumpy = not (held or smooth or specification.hidden or sample.errors is not None)

    def scores_along(self, params: FloatArray, directions: Directions) -> None:
        """The filter's scores are finite differences."""

    def terms(self, batch: Batch) -> FloatArray:
        sources = [ExactFilter.over(self.rows, batch, lane) for lane in range(len(batch))]
        # Lanes that differ only in the shocks' law have the same normal scores.
        shared = len(batch) > 1 and batch.shocks.law.blocks
        keys = [source.signature if shared else k for k, source in enumerate(sources)]
        groups = [[k for k, x in enumerate(keys) if x == key] for key in dict.fromkeys(keys)]
        terms = np.empty((len(batch), len(self._gaps)))

        def fill(lanes: list[int]) -> None:
            found = sources[lanes[0]].run(tails=False)
            for lane in lanes:
                terms[lane] = self._terms_of(sources[lane], found)

        threads.each(fill, groups, len(groups) * (100 + 0.5 * self.rows.nobs))
        return terms

    def _terms_of(self, source: ExactFilter, found: Found) -> FloatArray:
        terms = source.log_density(found.logs, found.scores)[self._gaps]
        regimes, zeros = source.regimes, self.specification.floor_at_zero and self._unit > 0
        cells = self._cells_with_zeros if zeros else self.cells
        if cells is None or not np.isfinite(terms).all():
            return terms
        steps, law, shape = self.rows.steps, source.shocks.law, source.shape
        values, gaps = self.sample.steps.end, source.gaps[self._gaps]

        def log_chance(mask: BoolArray) -> FloatArray:
            edges = values[mask, np.newaxis] + np.outer(cells[mask], [-0.5, 0.5])
            low, high = source.ask(self._gaps[mask], edges, factors=found.factors)[1].T
            return law.log_chance(low, high, *(np.full(len(low), x) for x in shape))

        keys = steps.keys if regimes.switching.held else steps.end
        time = first_order_step(regimes.a[:, 0].take(regimes.regime_of(keys)), gaps)[1]
        variance = regimes.volatility(steps.end, keys) ** 2 * time * found.factors[self._gaps]
        noises = source.noises[(self._gaps + 1) % len(source.noises)]
        widths = np.sqrt(variance + noises) * np.exp(-law.log_density(np.zeros(1), *shape))
        jumps = {}
        for level in () if regimes.switching.held else self._jumps_in_cells(regimes):
            own = (
                regimes.extension.widths[regimes.thresholds == level][0] if regimes.extension else 0
            )
            jumps[level] = own + np.sqrt(noises)
        _score_cells(terms, values, widths, cells, jumps, zeros, log_chance)
        return terms

    def jumps(self, params: FloatArray) -> FloatArray:
        if not self._jumpy:
            return Likelihood.jumps(self, params)
        batch = self.specification.unpack_batch(params)
        with np.errstate(all="ignore"):
            logs = np.log([batch[lane].sides for lane in range(len(batch))])
        return 2 * np.nan_to_num(logs[:, 1] - logs[:, 0])

    def notes(self, params: FloatArray) -> tuple[Note, ...]:
        source = ExactFilter.over(self.rows, self.specification.unpack_batch(params[np.newaxis]))
        return _approximation_notes(np.count_nonzero(~(source.run(tails=False).errors < _ACCURATE)))


def _score_cells(
    terms: FloatArray,
    values: FloatArray,
    widths: FloatArray,
    cells: FloatArray,
    jumps: dict[float, Any],
    zeros: bool,
    log_chance: Callable[[BoolArray], FloatArray],
) -> None:
    """`score_cells`, which also serves where the density jumps or may be infinite.

    ``jumps`` has the level of each jump, and the width of any transition or noise that blurs it.
    """
    for level, blur in jumps.items():
        distance = 2 * (np.abs(values - level) + blur)
        widths = np.where(distance < cells, np.minimum(widths, WIDE * distance), widths)
    if zeros:
        widths[values == 0] = 0.0
    score_cells(terms, widths, cells, log_chance)


def _approximation_notes(count: Any) -> tuple[Note, ...]:
    message = (
        f"{count} steps are too extreme for the exact density at these parameters, and have "
        "an approximate one. Check them for errors in the data."
    )
    return (Note.warning(ApproximationWarning, message),) if count else ()
