"""The recursion's state before the first value of a series.

``state[block, i, :, lane]`` holds row ``i`` of a root of the covariance, the mean and a weight.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.kernels.vectors import in_blocks
from ctarmodels.processes.linear import covariance_root, stationary_covariance
from ctarmodels.processes.regimes import Batch

#: A variance this many times too large says that nothing is known.
_VAGUE = 1e6


def unseen(state: FloatArray, batch: Batch, sample: Sample, hidden: bool) -> FloatArray:
    """``state`` knows the sample's first value; this one knows nothing of a ``hidden`` level."""
    if batch.stationary_start:
        covariances = stationary_covariance(batch.a[:, 0]) * batch.sigma[:, :, np.newaxis] ** 2
        means = (batch.const / batch.a[:, :, -1] - sample.values[0]) * np.eye(batch.a.shape[2])[0]
        means[np.isnan(covariances[:, 0, 0])] = np.nan
        roots = np.array([covariance_root(x).T for x in np.nan_to_num(covariances)])
        rows = np.dstack([roots, means, np.ones(means.shape)]).reshape(len(batch), -1).T
        return in_blocks(rows).reshape(state.shape)
    # A threshold model takes its first window through the regimes, which must be in sight.
    vague = 1.0 if batch.window and batch.extension else _VAGUE
    state[:, 0, -1] = vague * sample.marginal[1] if hidden else 0.0
    state[:, 1:, -1] *= _VAGUE if batch.free_start else 1.0
    return state


def with_integral(
    state: FloatArray, slopes: FloatArray | None, level: float, batch: Batch
) -> tuple[FloatArray, FloatArray | None]:
    """The state that begins with the integral, and that has the ``level`` in its mean.

    Any ``slopes`` are as in `restarts`.
    """
    state[:, 0, -2] += level
    if slopes is not None:
        slopes[:, 0, 0] += 1.0
        slopes = np.pad(slopes * (not batch.stationary_start), ((0, 0), (0, 0), (1, 0), (0, 0)))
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
