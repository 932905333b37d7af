"""The data that the filter's recursion reads, and its state before the first value of a series.

A ``state`` here is `Lanes.state` of the kernel, with a leading axis of blocks.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.numerics.linear import covariance_root, stationary_covariance
from ctarmodels.numerics.vectors import in_blocks
from ctarmodels.specification.coefficients import Batch
from ctarmodels.specification.observation import Window

NOTHING, NO_ROWS = np.empty(0), np.empty((0, 0))


class Track(NamedTuple):
    """The observations of one run. Fields that do not apply are empty."""

    values: FloatArray  #: NaN at a time without an observation.
    gaps: FloatArray  #: An infinite gap begins another series.
    exog: FloatArray
    keys: FloatArray = NOTHING  #: The threshold variable, if it is held over each gap.
    weekends: FloatArray = NOTHING  #: The part of each gap that the weekend's speed multiplies.
    known: FloatArray = NOTHING  #: Known variances of measurement error.
    reads: FloatArray = NO_ROWS  #: Simulated values that enter the keys: see `Switching.in_paths`.
    windows: FloatArray = NOTHING  #: The time over which each value is a mean.

    def with_unobserved_rows(self, window: Window | None, opens: bool) -> tuple[Track, Any]:
        """The track with the further rows that a hidden level needs, and the step to each old row.

        A row without a value is added where a ``window`` begins within a gap. If the track
        ``opens`` its series, the first value of each must be filtered too, so a row at which the
        state starts is put before it, at the same time or one window earlier. Otherwise the first
        row has step -1.
        """
        before = np.append(np.inf if opens else 0.0, self.gaps)
        first = before == np.inf
        spans = np.where(first, 0.0, before) if window is None else window.within(before)
        extra = before > spans
        ends = np.cumsum(1 + extra) - 1
        source, added = np.repeat(np.arange(len(before)), 1 + extra), ends[extra] - 1
        unread, gaps, holds = added[~first[extra]], np.empty(len(source)), source.copy()
        gaps[ends], gaps[added] = spans, (before - spans)[extra]
        values = self.values[source]
        values[unread] = np.nan
        holds[unread] -= 1
        weekends = self.weekends
        if len(weekends):
            weekends = np.where(first, 0.0, np.append(0.0, weekends))[source][1:]
        track = Track(
            values,
            gaps[1:],
            self.exog[holds],
            self.keys[holds[:-1]] if len(self.keys) else NOTHING,
            weekends,
            self.known[source] if len(self.known) else NOTHING,
            ends[self.reads.astype(np.int64)][holds[:-1]] if len(self.reads) else NO_ROWS,
            NOTHING if window is None else gaps[1:],
        )
        return track, ends - 1


#: A diffuse state has this many times its usual variance.
_VAGUE = 1e6


def before_first_value(state: FloatArray, batch: Batch, sample: Sample, hidden: bool) -> FloatArray:
    """Turn the ``state`` given the sample's first value into the state before it is observed."""
    if batch.stationary_start:
        covariances = stationary_covariance(batch.a[:, 0]) * batch.sigma[:, :, np.newaxis] ** 2
        means = (batch.const / batch.a[:, :, -1] - sample.values[0]) * np.eye(batch.a.shape[2])[0]
        means[np.isnan(covariances[:, 0, 0])] = np.nan
        roots = np.array([covariance_root(x).T for x in np.nan_to_num(covariances)])
        rows = np.dstack([roots, means, np.ones(means.shape)]).reshape(len(batch), -1).T
        return in_blocks(rows).reshape(state.shape)
    # A threshold model carries its first window through the regimes, so it cannot start diffuse.
    vague = 1.0 if batch.window and batch.extension else _VAGUE
    state[:, 0, -1] = vague * sample.marginal[1] if hidden else 0.0
    state[:, 1:, -1] *= _VAGUE if batch.free_start else 1.0
    return state


def with_integral(
    state: FloatArray, slopes: FloatArray | None, level: float, batch: Batch
) -> tuple[FloatArray, FloatArray | None]:
    """Put the integral of ``Y`` first in the state and in any ``slopes`` (see `restarts`).

    Under a window the kernel's level stays at zero, so ``level`` moves into the state's mean.
    """
    state[:, 0, -2] += level
    if slopes is not None:
        slopes[:, 0, 0] += 1.0
        if batch.stationary_start:
            slopes = 0.0 * slopes
        slopes = np.pad(slopes, ((0, 0), (0, 0), (1, 0), (0, 0)))
    return np.pad(state, ((0, 0), (1, 0), (1, 0), (0, 0))), slopes


def restarts(
    state: FloatArray, slopes: FloatArray, moves: FloatArray, fast: FloatArray, fixed: int
) -> FloatArray:
    """For one block, the means, weights and fast part with which each further series starts.

    ``state`` is that of the first series. A row of ``moves`` says how far the first value and
    regressors of another lie from its own, and ``slopes[k]`` how the means move with the ``k``-th
    of those. ``fast`` has a row for every series. Under GARCH it is a factor on all the weights but
    the first ``fixed``; otherwise it is zero.
    """
    means = state[:, -2] + np.tensordot(moves, slopes, 1)
    weights = np.tile(state[:, -1], (len(moves), 1, 1))
    if fast.any():
        weights[:, fixed:] *= (fast[1:] / fast[0])[:, np.newaxis]
    return np.concatenate([means, weights, fast[1:, np.newaxis]], axis=1)
