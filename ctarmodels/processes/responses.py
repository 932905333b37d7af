"""The change in the expected path after a jump in the level."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ctarmodels._checks import MAX_TRANSITIONS, check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.numerics import linear
from ctarmodels.processes import moments
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.simulation import require_finite

#: A simulated step is at most this share of the fastest time constant.
_LONGEST_STEP = 0.3


def is_linear(origin: Origin) -> bool:
    """Whether the response is in proportion to the jump, and the same from every start."""
    regimes = origin.regimes
    # Under other exponents, zero reflects or the noise is no martingale.
    plain = regimes.gamma == 0 or (0.5 <= regimes.gamma <= 1 and regimes.const[0] >= 0)
    return regimes.count == 1 and plain and not regimes.powers


def responses(
    origins: Sequence[Origin],
    sizes: FloatArray,
    horizons: FloatArray,
    paths: int,
    seed: int,
    exact: bool = True,
) -> FloatArray:
    """For each of ``sizes``, a row with the mean over ``origins`` of one process at ``horizons``.

    These increase from zero or more. Any simulation shares ``paths`` among the origins, and gives
    the paths with and without the jump the same shocks. Where the means are also known ``exact``ly,
    they cost far more.
    """
    first, later = origins[0], horizons > 0
    found = np.outer(sizes, np.ones(len(horizons)))
    if is_linear(first):
        return found * (linear.transition(first.regimes.a[0], horizons)[0][:, :, 0] @ first.readout)
    starts = [[origin.shifted(size) for origin in origins] for size in (0.0, *sizes)]
    if not later.any():
        return found
    known = first.is_diffusion and not first.memory.covariance.any()
    if exact and known and moments.is_exact(first.regimes):
        means = _exact_means(starts, horizons[later])
    else:
        means = _simulated_means(starts, horizons[later], max(paths // len(origins), 1), seed)
    found[:, later] = means[1:] - means[0]
    return found


def _exact_means(starts: list[list[Origin]], horizons: FloatArray) -> FloatArray:
    levels = np.array([[origin.level for origin in row] for row in starts])
    if levels.size * len(horizons) > MAX_TRANSITIONS:
        raise ValueError("steps is past the limit for a nonlinear model. List fewer horizons.")
    levels, gaps = np.broadcast_arrays(levels[..., np.newaxis], horizons)
    means = moments.conditional_moments(starts[0][0].regimes, levels.reshape(-1, 1), gaps.flatten())
    return means[0].reshape(gaps.shape).mean(axis=1)


def _simulated_means(
    starts: list[list[Origin]], horizons: FloatArray, paths: int, seed: int
) -> FloatArray:
    first, gaps = starts[0][0], np.diff(horizons, prepend=0.0)
    if first.stepwise:
        counts = np.maximum(np.round(gaps / first.gap), 1.0)
    else:
        levels = [origin.level for row in starts for origin in row]
        rate = max(first.fastest_rate(level) for level in (min(levels), max(levels)))
        counts = np.maximum(np.ceil(gaps * rate / _LONGEST_STEP), 1.0)
    check_simulation_size(paths * counts.sum())
    whole = counts.astype(np.int64)
    steps, means = np.repeat(gaps / counts, whole), np.zeros((len(starts), len(horizons)))
    for mean, row in zip(means, starts, strict=True):
        rng = np.random.default_rng(seed)
        for origin in row:
            drawn = require_finite(origin.paths(steps, paths, rng, coupled=True))
            mean += drawn[:, whole.cumsum()].mean(axis=0) / len(row)
    return means
