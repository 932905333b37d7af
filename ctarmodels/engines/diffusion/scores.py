"""The log densities of a sample's steps and their exact scores, under linear regimes of the level.

`kernels.scores` computes both. This module arranges a sample's steps for it, once for all the
parameter vectors that a fit will try.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion.kernels import scores as kernel
from ctarmodels.engines.diffusion.kernels import tangents
from ctarmodels.engines.diffusion.kernels.shared_contour import CHUNK
from ctarmodels.engines.diffusion.tables import NO_CURVES, plain_tables, unshifted
from ctarmodels.numerics import threads
from ctarmodels.numerics.complexes import STRIDE
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Batch

#: The steps of a group have about this many lower ends, so that its levels stay in the cache.
_LOWER_ENDS = 1024
#: A thread's task has about this many steps, counting those of each lane.
_TASK = 1 << 12
#: The fields of a layout that a shift moves.
_LEVELS = "start", "end", "levels"
_NO_SCORES = np.empty((0, 0))


def coefficients(batch: Batch) -> FloatArray:
    """A row for each lane, with the coefficients in which `SortedSteps.score` differentiates."""
    found = np.zeros((*batch.const.shape, tangents.PER_PIECE))
    found[:, :, tangents.BY_CONST], found[:, :-1, tangents.BY_EDGE] = unshifted(batch)
    found[:, :, tangents.BY_RATE] = batch.a[:, :, 0]
    found[:, :, tangents.BY_VARIANCE] = 2 * np.log(batch.sigma)
    return found.reshape(len(found), -1)[:, :-1]


class SortedSteps:
    """The distinct steps of a sample, in the order of `kernel.Layout`.

    ``rows`` has one of the sample's steps for each, and ``copies`` is the inverse index. Rounded
    values, whose ``cells`` are given, repeat many steps.
    """

    def __init__(
        self, start: FloatArray, end: FloatArray, gaps: FloatArray, cells: FloatArray | None
    ) -> None:
        levels, ranks = np.unique(np.concatenate([start, end]), return_inverse=True)
        ranks, size = ranks.reshape(2, -1), len(levels)
        low, high = ranks.min(axis=0), ranks.max(axis=0)
        # One contour serves the gaps between two powers of 2, or gaps that are all but equal.
        bands = np.frexp(gaps)[1].astype(np.int64) * (gaps.max() > 1.001 * gaps.min())
        runs = bands * size + low
        if cells is None:
            order, distinct = np.argsort(runs), np.ones(len(runs), bool)
        else:
            keys = np.array([cells, gaps, 2 * high + (end > start), runs])
            order = np.lexsort(keys)
            distinct = np.append(True, np.diff(keys[:, order]).any(axis=0))
        self.rows: IntArray = order[distinct]
        self.copies = np.empty(len(order), np.int64)
        self.copies[order] = np.cumsum(distinct) - 1

        rows, count = self.rows, len(self.rows)
        ends = np.cumsum(np.append(0, np.diff(runs[rows]) != 0))
        cuts = np.array([bands[rows], ends // _LOWER_ENDS, np.arange(count) // CHUNK])
        group = np.append(0, np.cumsum(np.diff(cuts).any(axis=0)))
        used, places = np.unique(group * size + [low[rows], high[rows]], return_inverse=True)
        numbers = np.arange(group[-1] + 2)
        groups = np.column_stack([group.searchsorted(numbers), used.searchsorted(numbers * size)])
        places = np.ascontiguousarray((places.reshape(2, -1) - groups[group, 1]).T)
        steps = start[rows], end[rows], gaps[rows]
        self.layout = kernel.Layout(*steps, places, levels[used % size], groups)
        self._most_steps, self._most_levels = np.diff(groups, axis=0).max(axis=0).tolist()

    def densities(self, batch: Batch) -> tuple[FloatArray, bool]:
        """The log density of each distinct step in each lane, and whether any is missing (NaN)."""
        return self._run(batch, _NO_SCORES)

    def score(self, batch: Batch) -> tuple[FloatArray, bool, FloatArray]:
        """`densities` of one lane, and for each step a row of derivatives in `coefficients`."""
        scores = np.zeros((len(self.rows), batch.const.size * tangents.PER_PIECE - 1))
        return *self._run(batch, scores), scores

    def _run(self, batch: Batch, scores: FloatArray) -> tuple[FloatArray, bool]:
        rows, count = plain_tables(batch), len(self.rows)
        logs = np.empty((len(rows), count))
        if None in rows:
            logs[:], missing = -np.inf, False
            if valid := [k for k, table in enumerate(rows) if table is not None]:
                logs[valid], missing = self._run(batch.lanes(valid), scores)
            return logs, missing
        tables, groups = np.array(rows), len(self.layout.groups) - 1
        power, steps = 1 - BOUNDARY_POWER[batch.boundary] / 2, count * (4 if scores.size else 1)
        lanes_each = 1 if batch.shift is not None else max(_TASK // steps, 1)
        groups_each = max(_TASK * groups // steps, 1)

        def fill(task: tuple[int, int]) -> int:
            lanes, first, layout = slice(task[0], task[0] + lanes_each), task[1], self.layout
            if batch.shift is not None:
                moved = {x: getattr(layout, x) + batch.shift[task[0]] for x in _LEVELS}
                layout = layout._replace(**moved)
            stop, space = min(first + groups_each, groups), self._space(scores.shape[1])
            arguments = power, layout, first, stop, space, logs[lanes], scores
            return int(kernel.score_groups(tables[lanes], NO_CURVES, *arguments))

        tasks = product(range(0, len(rows), lanes_each), range(0, groups, groups_each))
        return logs, any(threads.each(fill, list(tasks), 0.08 * steps * len(rows)))

    def _space(self, count: int) -> kernel.Space:
        """Room for the kernel and ``count`` tangents. It moves two arrays up to a cache line."""
        levels = self._most_levels
        return kernel.Space(
            np.empty(tangents.work_slots(count) * STRIDE + 8),
            np.empty(2 * (levels + 2) * (count + 1) * STRIDE + 8),
            np.empty((2, levels + 1)),
            np.empty((levels, count + 1)),
            np.empty(levels, np.int64),
            np.empty((1, self._most_steps), np.int64),
            np.empty(len(self.rows)),
        )
