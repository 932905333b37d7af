"""The admissible thresholds: between observed values, and with enough data in each regime.

``keys`` are the values of the threshold variable at the start of each step.
"""

from __future__ import annotations

import heapq
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.rounding import TIED
from ctarmodels.specification.threshold import OBSERVATIONS_PER_PARAMETER, ThresholdSpecification

#: A threshold keeps this share of the gap between two values from the next one up.
_MARGIN = 1e-3


class Room:
    """Where thresholds may lie. Each regime must keep at least ``least`` steps.

    With averaged data, and above order 1, a step inherits variance from the steps before it. Under
    a held regime, a step is *settled* if those earlier steps were in the same regime, so that all
    its variance comes from that regime's sigma. If the drift can fit every settled step exactly,
    the likelihood grows without bound as that sigma falls. So a regime must also keep five settled
    steps, besides one for each coefficient of its drift.
    """

    def __init__(self, sample: Sample, specification: ThresholdSpecification) -> None:
        self.sample, self.specification = sample, specification
        self.keys = np.sort(sample.steps.keys)
        self.least = specification.least_count(len(self.keys))
        #: How many steps pass before a regime's own sigma accounts for all the variance.
        self.memory = 0
        if specification.switching.held and specification.dynamics.switching_variance:
            self.memory = specification.order - (0 if specification.observation.window else 1)
        self.least_settled = len(specification.drift_names) + OBSERVATIONS_PER_PARAMETER
        #: Whether the thresholds are levels of a series that is rounded.
        self.rounded = sample.cells is not None and sample.keys is None

    @cached_property
    def _least_cell(self) -> float:
        return 0.0 if self.sample.cells is None else float(self.sample.cells.min())

    def in_each_regime(self, thresholds: FloatArray) -> BoolArray:
        """Whether each regime has its data, for thresholds in the last axis."""
        below = np.searchsorted(self.keys, thresholds, side="right")
        enough = np.diff(below, prepend=0, append=len(self.keys)) >= self.least
        if self.rounded:  # No value could be known to lie in a regime narrower than a cell.
            enough[..., 1:-1] &= np.diff(thresholds) > (1 - _MARGIN) * self._least_cell
        if not self.memory:
            return enough
        lowest, needed = self._settled
        endless = np.full((*thresholds.shape[:-1], 1), np.inf)
        edges = np.concatenate([-endless, thresholds, endless], axis=-1)
        least_upper = needed[np.searchsorted(lowest, edges[..., :-1], "right")]
        return enough & (edges[..., 1:] >= least_upper)

    def admits(self, params: FloatArray) -> bool:
        return bool(self.in_each_regime(self.thresholds(params[np.newaxis])).all())

    def thresholds(self, params: FloatArray) -> FloatArray:
        """The thresholds of each row of ``params``."""
        specification = self.specification
        return specification.unpack_batch(specification.constraints.impose(params)).thresholds

    def log_counts(self, params: FloatArray) -> FloatArray:
        """The log of the number of steps in each regime, for each row of ``params``."""
        below = np.searchsorted(self.keys, self.thresholds(params), side="right")
        return np.log(np.maximum(np.diff(below, prepend=0, append=len(self.keys)), 1))

    @cached_property
    def _settled(self) -> tuple[FloatArray, FloatArray]:
        """The lowest key in each run of ``memory + 1`` steps, sorted; and for each, the least upper
        threshold that gives enough settled steps to a regime which begins just below that key.
        """
        rows = np.arange(self.sample.nobs)[self.sample.steps.rows]
        runs = sliding_window_view(self.sample.steps.keys, self.memory + 1)
        runs = runs[rows[self.memory :] - rows[: -self.memory] == self.memory]
        runs = runs[np.argsort(runs.min(axis=1))]
        needed, smallest = np.full(len(runs) + 1, np.nan), [-np.inf] * self.least_settled
        for k, highest in reversed(list(enumerate(runs.max(axis=1).tolist()))):
            heapq.heappushpop(smallest, -highest)
            needed[k] = -smallest[0]
        return runs.min(axis=1), np.where(needed == np.inf, np.nan, needed)

    def gaps(self, origin: FloatArray, slopes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The ends of each range of ``x`` in which no ``origin + slopes x`` passes an observed
        value.

        A rounded value could lie anywhere in its rounding interval, so a threshold stays out of
        that. Otherwise a regime could shrink onto a repeated value, where the density has no bound.
        """
        passed = ((self.sample.variable[:, np.newaxis] - origin) / slopes).ravel()
        observed, first = np.unique(passed, return_index=True)
        widths, reach = np.diff(observed), np.zeros(len(observed))
        if self.rounded:
            assert self.sample.cells is not None
            reach = (self.sample.cells[:, np.newaxis] / np.abs(2 * slopes)).ravel()[first]
        up, down = (np.clip(x, _MARGIN * widths, widths / 2) for x in (reach[:-1], reach[1:]))
        # A plain threshold may equal a value. One that is computed as a sum could round past it.
        exact = self.specification.plain_thresholds and not self.specification.band
        floors = observed[:-1] + (0.0 if exact and not self.rounded else up)
        apart = widths > TIED * (self.keys[-1] - self.keys[0])
        return floors[apart], np.maximum(observed[1:] - down, floors)[apart]

    def placed(self, params: FloatArray) -> FloatArray:
        """``params`` with each searched threshold moved to an admissible level close by."""
        specification, placed = self.specification, params.copy()
        if specification.plain_thresholds and len(self._own_gaps[0]):
            at = specification.threshold_positions[specification.searched]
            floors, ceilings = self._own_gaps
            below = self.keys[np.maximum(np.searchsorted(self.keys, params[at], "right") - 1, 0)]
            gap = np.minimum(np.searchsorted(floors, below), len(floors) - 1)
            placed[at] = np.clip(params[at], floors[gap], ceilings[gap])
        return specification.constraints.follow(placed)

    @cached_property
    def _own_gaps(self) -> tuple[FloatArray, FloatArray]:
        return self.gaps(np.zeros(1), np.ones(1))
