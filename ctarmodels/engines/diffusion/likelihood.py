"""The exact likelihood of a threshold model at order 1: a sum of log transition densities.

A rounded value stands for an interval, its *cell*, and may be scored by the probability of that
interval instead (see `engines.rounding`). With ``gamma > 0`` an exact zero always is.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import product

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.engines.diffusion import inversion, transition
from ctarmodels.engines.likelihood import Likelihood, scores_of_tails
from ctarmodels.engines.moments.recursion import plain
from ctarmodels.engines.rounding import NORMAL_WIDTH, WIDE, move_zeros_up, score_cells
from ctarmodels.exceptions import ApproximationWarning, Note
from ctarmodels.numerics import threads
from ctarmodels.numerics.linear import first_order_step
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Batch, Regimes

#: The most steps in one thread's task.
_PART = 1 << 16


class Exact(Likelihood):
    """Each term is ``log p(y[i+1] | y[i])``, with the density of `transition`."""

    exact = True

    def terms(self, batch: Batch) -> FloatArray:
        distinct, copies = self._distinct
        terms = np.empty((len(batch), len(self.sample.steps.gaps[distinct])))
        # A lane is one parameter vector. Long series are split, so one lane can use all threads.
        tasks = product(range(len(batch)), range(0, terms.shape[1], _PART))

        def fill(task: tuple[int, int]) -> None:
            lane, part = task[0], slice(task[1], task[1] + _PART)
            rows = part if isinstance(distinct, slice) else distinct[part]
            terms[lane, part] = self._terms(batch[lane], rows)

        threads.each(fill, list(tasks), len(batch) * (60 + 0.06 * terms.shape[1]))
        return terms if isinstance(copies, slice) else terms.take(copies, axis=1)

    @cached_property
    def _distinct(self) -> tuple[slice | IntArray, slice | IntArray]:
        """The rows of the distinct steps, which are few in rounded data, and the inverse index."""
        if self.cells is None:
            return slice(None), slice(None)
        steps = np.column_stack([*self._plain_steps, self.cells])
        _, first, copies = np.unique(steps, return_index=True, return_inverse=True, axis=0)
        return first, copies.ravel()

    def _terms(self, regimes: Regimes, rows: slice | IntArray) -> FloatArray:
        start, end, gaps = (x[rows] for x in self._steps(regimes))
        terms = inversion.log_density(regimes, start, end, gaps)[0]
        cells = self._cells_with_zeros if regimes.gamma and self._unit else self.cells
        if cells is None or not np.isfinite(terms).all():
            return terms
        jumps = self._jumps_in_cells(regimes)
        if not len(jumps) and self._densities_suffice(regimes, terms):
            return terms
        cells, values = cells[rows], self.sample.steps.end[rows]
        table = inversion.regime_table(regimes)
        assert table is not None

        def log_chance(mask: BoolArray) -> FloatArray:
            edges = np.concatenate([values[mask] - cells[mask] / 2, values[mask] + cells[mask] / 2])
            starts, lengths = np.tile(start[mask], 2), np.tile(gaps[mask], 2)
            tails = inversion.tails(regimes, table, starts, edges, lengths)
            (below, through), (beyond, above) = (x.reshape(2, -1) for x in tails[:2])
            return np.log(np.where(below < above, through - below, beyond - above))

        variance = first_order_step(regimes.a[regimes.regime_of(end), 0], gaps)[1]
        widths = NORMAL_WIDTH * regimes.volatility(end) * np.sqrt(variance)
        for level in jumps:  # Where the density jumps inside a cell, use the cell's probability.
            distance = 2 * np.abs(values - level)
            widths = np.where(distance < cells, np.minimum(widths, WIDE * distance), widths)
        if regimes.gamma:  # The density may be infinite at zero, so use the probability there too.
            widths[values == 0] = 0.0
        score_cells(terms, widths, cells, log_chance)
        return terms

    def _jumps_in_cells(self, regimes: Regimes) -> list[float]:
        """The thresholds at which sigma jumps, and which lie inside the cell of some value."""
        low, high = self._cell_edges
        levels = regimes.thresholds[regimes.sigma[1:] != regimes.sigma[:-1]]
        return levels[np.searchsorted(low, levels) > np.searchsorted(high, levels)].tolist()

    @cached_property
    def _cell_edges(self) -> tuple[FloatArray, FloatArray]:
        """The lower and the upper edges, each sorted. A threshold on an edge is outside."""
        values, half = self.sample.steps.end, 0.0 if self.cells is None else 0.499 * self.cells
        return np.sort(values - half), np.sort(values + half)

    def _densities_suffice(self, regimes: Regimes, terms: FloatArray) -> bool:
        """Whether even the narrowest law that a step could have is wide against every cell."""
        if regimes.gamma and self._unit:
            return False
        level, gap, cell = self._extremes
        variance = gap / (1 + 2 * gap * max(regimes.a.max(), 0.0))
        sd = regimes.sigma.min() * (level**regimes.gamma if regimes.gamma else 1.0) * variance**0.5
        return bool(NORMAL_WIDTH * sd > WIDE * cell and terms.max() < -math.log(WIDE * cell))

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
        if regimes.gamma:  # A zero takes the middle of its cell's probability.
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
        logs = np.log(np.abs(self.specification.unpack_batch(params).sigma))
        return BOUNDARY_POWER[self.specification.dynamics.boundary] * (logs[:, 1:] - logs[:, :-1])

    def notes(self, regimes: Regimes) -> tuple[Note, ...]:
        count = np.count_nonzero(transition.log_density(regimes, *self._steps(regimes))[1])
        message = (
            f"{count} steps are too extreme for the exact density at these parameters, and have "
            "an approximate one. Check them for errors in the data."
        )
        return (Note.warning(ApproximationWarning, message),) if count else ()
