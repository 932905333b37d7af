"""The impulse responses of a process, and of many processes that differ a little from it.

With ``m(x, t) = E(Y(t) | Y(0) = x)``, the response to a jump of a given size is
``m(x + size, t) - m(x, t)`` (Koop, Pesaran and Potter 1996). It is averaged over a list of origins.
The horizons increase from zero or more.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
from scipy import interpolate

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion import backward, transition
from ctarmodels.engines.discrete import recursion
from ctarmodels.numerics import linear
from ctarmodels.processes.arguments import require_finite
from ctarmodels.processes.origin import Origin

#: A simulated step is at most this share of the fastest time constant.
_LONGEST_STEP = 0.3
#: Exact means are interpolated between this many horizons, if more are asked for.
_KNOTS = 80
#: By default, the most pairs of paths and the most steps in each.
_PAIRS, MOST_STEPS = 20_000, 2000
#: Pairs times steps that take a few seconds: from the exact law at order 1, from the moment filter,
#: and in a recursion that is linear over each step.
_EXACT_WORK, _FILTER_WORK, _LINEAR_WORK = 3e5, 1.5e6, 1e7
#: Paths are simulated in blocks of this many. Other processes have from 3 to 12 blocks.
_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 16, 3, 12
#: On a grid, a response that passes this multiple of its jump counts as infinite.
_EXPLODED = 100.0


def is_linear(origin: Origin) -> bool:
    """Whether there is one regime, whose response is in proportion to the jump."""
    regimes = origin.regimes
    # Under other exponents, zero reflects or the noise is no martingale.
    plain = regimes.gamma == 0 or (0.5 <= regimes.gamma <= 1 and regimes.unshifted.const[0] >= 0)
    return regimes.count == 1 and plain and not regimes.powers


def is_proportional(origin: Origin) -> bool:
    """Whether the response is in proportion to the jump, and the same from every start.

    That is so too where an outside variable chooses among linear regimes. Shared shocks then
    cancel, so one pair of paths gives the exact response.
    """
    regimes = origin.regimes
    chosen = regimes.switching.rule.outside and not (regimes.positive or regimes.powers)
    return is_linear(origin) or chosen


def is_exact(origin: Origin) -> bool:
    return is_proportional(origin) or origin.is_diffusion


def responses(
    origins: Sequence[Origin], sizes: FloatArray, horizons: FloatArray, pairs: int | None, seed: int
) -> FloatArray:
    """The responses, with a row for each of ``sizes``.

    A simulation divides its ``pairs`` of paths among the origins, and gives the paths with and
    without the jump the same shocks. By default it has as many as a few seconds allow.
    """
    first = origins[0]
    if is_linear(first):
        return np.outer(sizes, _linear(first, horizons))
    starts = _starts(origins, sizes)
    if first.is_diffusion:
        return _differences(sizes, horizons, lambda later: _exact_means(starts, later))
    counts = step_counts(origins, sizes, horizons)
    if is_proportional(first):
        pairs = 1
    elif pairs is None:
        work = _work(first, exact=True) / require_few(counts)
        pairs = int(np.clip(work, len(origins), _PAIRS))
    each = -(-pairs // len(origins))
    return _differences(sizes, horizons, lambda x: _simulated_means(starts, x, counts, each, seed))


def rough_responses(
    origins: Sequence[Origin],
    others: Sequence[Callable[[Sequence[Origin]], Sequence[Origin]]],
    sizes: FloatArray,
    horizons: FloatArray,
    pairs: int | None,
    seed: int,
) -> FloatArray:
    """The responses of ``origins`` and then of other processes, by one quick method.

    Each of ``others`` gives origins the parameters of another process. The method's errors largely
    cancel in a difference between two. It is a grid for a diffusion, and otherwise takes a few of
    the origins with shared shocks and the moment filter's steps. The ``pairs`` are divided among
    the others. The axes are the process, the size and the horizon. An overflow gives NaN.
    """
    first = origins[0]
    if first.is_diffusion and not is_linear(first):
        origins = _thinned(origins, _MOST_BLOCKS)
        rows = [origins, *(other(origins) for other in others)]
        parts = (_on_grids(rows[k : k + 200], sizes, horizons) for k in range(0, len(rows), 200))
        found = np.vstack(list(parts))
        # The far ends of a grid would turn an explosion back.
        large = np.abs(found) > _EXPLODED * np.abs(sizes)[:, np.newaxis]
        endless = np.copysign(np.inf, sizes)[:, np.newaxis]
        return np.where(np.logical_or.accumulate(large, axis=2), endless, found)
    counts, each, count = np.ones(0, np.int64), 1, max(len(others), 1)
    if not is_linear(first):
        counts = step_counts(origins, sizes, horizons)
    if not is_proportional(first):
        if pairs is None:
            work = _work(first, exact=False) / require_few(counts) / count
            blocks = int(np.clip(work // _BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS))
        else:
            blocks = max(pairs // count // _BLOCK, _FEWEST_BLOCKS)
        origins = _thinned(origins, min(blocks, _MOST_BLOCKS))
        each = _BLOCK * (blocks // len(origins))
        check_simulation_size(0, 2.0 * _BLOCK * blocks * counts.sum() * len(others))

    def rough(own: Sequence[Origin]) -> FloatArray:
        if is_linear(first):
            return np.outer(sizes, _linear(own[0], horizons))
        starts = _starts(own, sizes)
        return _differences(
            sizes, horizons, lambda x: _simulated_means(starts, x, counts, each, seed, exact=False)
        )

    with np.errstate(all="ignore"):
        return np.array([rough(origins), *(rough(other(origins)) for other in others)])


def step_counts(origins: Sequence[Origin], sizes: FloatArray, horizons: FloatArray) -> IntArray:
    """The number of simulated steps to each positive horizon from the one before."""
    first, gaps = origins[0], np.diff(horizons[horizons > 0], prepend=0.0)
    if first.stepwise:
        counts = np.maximum(np.round(gaps / first.gap), 1.0)
    else:
        levels = np.add.outer([origin.level for origin in origins], [0.0, *sizes])
        rate = max(first.fastest_rate(level) for level in (levels.min(), levels.max()))
        counts = np.maximum(np.ceil(gaps * rate / _LONGEST_STEP), 1.0)
    check_simulation_size(counts.sum())
    return counts.astype(np.int64)


def require_few(counts: IntArray, most: int = MOST_STEPS) -> int:
    """The number of steps, unless a simulation of so many would be too slow for a default."""
    if (total := int(counts.sum())) > most:
        raise ValueError(
            f"This response is simulated, and its last horizon is {total:,} steps away, which may "
            "take minutes. Ask for a nearer horizon, or give repetitions to go ahead."
        )
    return max(total, 1)


def _work(origin: Origin, exact: bool) -> float:
    regimes = origin.regimes
    if regimes.gap or (origin.held and not (regimes.positive or regimes.powers)):
        return _LINEAR_WORK
    return _EXACT_WORK if exact and regimes.order == 1 else _FILTER_WORK


def _thinned(origins: Sequence[Origin], count: int) -> Sequence[Origin]:
    count = min(count, len(origins))
    return [origins[int((k + 0.5) * len(origins) / count)] for k in range(count)]


def _starts(origins: Sequence[Origin], sizes: FloatArray) -> list[list[Origin]]:
    """The origins without a jump, and then after each."""
    return [[origin.shifted(size) for origin in origins] for size in (0.0, *sizes)]


def _differences(
    sizes: FloatArray, horizons: FloatArray, means_at: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """The responses, from the means of `_starts` at the positive horizons."""
    found, later = np.outer(sizes, np.ones(len(horizons))), horizons > 0
    if later.any():
        means = means_at(horizons[later])
        found[:, later] = means[1:] - means[0]
    return found


def _linear(origin: Origin, horizons: FloatArray) -> FloatArray:
    regimes = origin.regimes
    if regimes.gap:
        steps = np.rint(horizons / regimes.gap).astype(int)
        return recursion.linear_responses(regimes, int(steps[-1]))[steps]
    return np.asarray(linear.transition(regimes.a[0], horizons)[0][:, :, 0] @ origin.readout)


def _alike(origins: Sequence[Origin]) -> list[list[int]]:
    """The positions of the origins, in runs that have the same regressors and so one process."""
    runs = groupby(range(len(origins)), lambda k: origins[k].batch.const.tobytes())
    return [list(run) for _, run in runs]


def _exact_means(starts: list[list[Origin]], horizons: FloatArray) -> FloatArray:
    if len(horizons) > _KNOTS:  # At order 1 a mean is smooth in the log of time.
        knots = np.geomspace(horizons[0], horizons[-1], _KNOTS)
        curve = interpolate.CubicSpline(np.log(knots), _exact_means(starts, knots), axis=1)
        return np.asarray(curve(np.log(horizons)))
    every, total = np.array([[origin.level for origin in row] for row in starts]), 0.0
    for run in _alike(starts[0]):
        levels, gaps = np.broadcast_arrays(every[:, run, np.newaxis], horizons)
        regimes = starts[0][run[0]].regimes
        means = transition.conditional_moments(regimes, levels.flatten(), gaps.flatten())[0]
        total += means.reshape(gaps.shape).sum(axis=1)
    return np.asarray(total / every.shape[1])


def _on_grids(
    rows: Sequence[Sequence[Origin]], sizes: FloatArray, horizons: FloatArray
) -> FloatArray:
    """The responses of several diffusions, each with a row of origins at the same levels."""
    found, later = np.zeros((len(rows), len(sizes), len(horizons))), horizons > 0
    found[..., ~later] = sizes[:, np.newaxis]
    for run in _alike(rows[0]) if later.any() else ():
        levels = np.add.outer([0.0, *sizes], [rows[0][k].level for k in run])
        processes, starts = (
            [row[run[0]].regimes for row in rows],
            np.tile(levels.ravel(), (len(rows), 1)),
        )
        means = backward.conditional_means(processes, starts, horizons[later], rows[0][0].gap)
        means = means.reshape(len(rows), *levels.shape, -1).sum(axis=2) / len(rows[0])
        found[..., later] += means[:, 1:] - means[:, :1]
    return found


def _simulated_means(
    starts: list[list[Origin]],
    horizons: FloatArray,
    counts: IntArray,
    paths: int,
    seed: int,
    exact: bool = True,
) -> FloatArray:
    check_simulation_size(paths * counts.sum())
    steps = np.repeat(np.diff(horizons, prepend=0.0) / counts, counts)
    means = np.zeros((len(starts), len(horizons)))
    for mean, row in zip(means, starts, strict=True):
        rng = np.random.default_rng(seed)
        for origin in row:
            drawn = origin.paths(steps, paths, rng, coupled=True, exact=exact)
            mean += drawn[:, counts.cumsum()].mean(axis=0) / len(row)
    return require_finite(means) if exact else means
