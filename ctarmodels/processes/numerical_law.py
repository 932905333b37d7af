"""The stationary law of a diffusion with smooth transitions, powers or several exponents."""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.processes.regimes import Regimes
from ctarmodels.processes.stationary import NODES, WEIGHTS, StationaryLaw, tail_index

#: The law ends where its log density is this far below the peak, or at this log of the level.
_DEPTH, _FARTHEST = 120.0, 100.0

#: The most that the log density varies across a panel.
_VARIATION = 3.0

#: Panels end at these multiples of a width from each threshold.
_MARKS = np.append(0.0, np.outer([-1, 1], 2.0 ** np.arange(-1, 6)))


class NumericalLaw(StationaryLaw):
    """The speed measure ``exp(integral of 2 drift / variance) / variance``, by quadrature."""

    def __init__(self, regimes: Regimes) -> None:
        assert regimes.extension is not None
        self.regimes, self._gamma = regimes, float(regimes.positive)
        steep = max(regimes.powers, default=0.0) > 1
        self._tail_index = math.inf if steep else tail_index(regimes.alone(-1))
        # No regime needs a formula of its own, so the base class sees only one.
        self._levels = self._cuts = np.empty(0)
        marks = regimes.thresholds[:, np.newaxis] + np.outer(regimes.extension.widths, _MARKS)
        marks = marks[(marks > 0) | (not regimes.positive)]
        with np.errstate(all="ignore"):
            self._tabulate(np.unique(self._inward(marks)) if marks.size else np.zeros(1))
        self._normalise()

    def _outward(self, u: FloatArray) -> FloatArray:
        return np.exp(u) if self._gamma else u

    def _integral(self, start: FloatArray, end: FloatArray) -> FloatArray:
        """That of twice the drift over the variance, within one panel."""
        levels = self._outward(start[..., np.newaxis] + (end - start)[..., np.newaxis] * NODES)
        slopes = 2 * self.regimes.drift(levels) / self.regimes.volatility(levels) ** 2
        return (end - start) * ((slopes * levels if self._gamma else slopes) @ WEIGHTS)

    def _tabulate(self, marks: FloatArray) -> None:
        """Lay panels far out on both sides, then split those that count and drop the others."""
        reach = 1.5 ** np.arange(-60, 12 if self._gamma else 100)
        reach = np.minimum(reach, _FARTHEST) if self._gamma else reach
        knots = np.unique(np.concatenate([marks[0] - reach, marks, marks[-1] + reach]))
        for _ in range(60):
            rises = np.nan_to_num(
                self._integral(knots[:-1], knots[1:]), posinf=1e200, neginf=-1e200
            )
            # Summed outward from the peak, so that no huge terms cancel.
            peak = int(np.searchsorted(knots, marks[0]).clip(0, len(rises)))
            for _ in range(3):
                sums = np.concatenate(
                    [-rises[:peak][::-1].cumsum()[::-1], [0], rises[peak:].cumsum()]
                )
                logs = sums + self._scale(knots)
                peak = int(np.nanargmax(logs))
            live = np.flatnonzero(np.maximum(logs[:-1], logs[1:]) > logs[peak] - _DEPTH)
            kept = slice(live[0], live[-1] + 2)
            knots, self._sums = knots[kept], sums[kept]
            middles = (knots[:-1] + knots[1:]) / 2
            halves = np.abs(
                [self._integral(knots[:-1], middles), self._integral(middles, knots[1:])]
            )
            wide = ~(halves.sum(axis=0) < _VARIATION) | (np.diff(knots) * self._gamma > 1)
            wide &= np.isin(np.arange(len(wide)) + live[0], live)
            self._knots, self._offsets = knots, np.array([-logs[peak]])
            if not wide.any():
                return
            knots = np.union1d(knots, middles[wide])

    def _scale(self, u: FloatArray) -> FloatArray:
        return self._gamma * u - 2 * np.log(np.abs(self.regimes.volatility(self._outward(u))))

    def _panels(self, order: int) -> FloatArray:
        return self._knots

    def _log_kernel(self, u: FloatArray, regime: IntArray) -> FloatArray:
        u, knots = np.asarray(u), self._knots
        panel = np.clip(np.searchsorted(knots, u) - 1, 0, len(knots) - 1)
        logs = self._sums[panel] + self._integral(knots[panel], u) + self._scale(u)
        return np.where(logs < np.inf, logs + self._offsets[0], -np.inf)
