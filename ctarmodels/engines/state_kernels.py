"""The loops of `state_paths`, which explains ticks and rungs.

They stop and go on as `threads.resume` describes. ``place`` starts with a path, a gap, and the
ticks or steps that are left of that gap, or ``WHOLE`` for all.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.numerics.jit import inlined, kernel

WHOLE = 2**63 - 1


@inlined
def regime_of(thresholds: FloatArray, level: float) -> int:
    regime = 0
    while regime < len(thresholds) and level > thresholds[regime]:
        regime += 1
    return regime


@inlined
def _read(readout: FloatArray, states: FloatArray, path: int) -> float:
    value = 0.0
    for i in range(len(readout)):
        value += readout[i] * states[path, i]
    return value


@kernel
def exact_steps(
    steps: FloatArray,
    reach: FloatArray,
    ticks: IntArray,
    codes: IntArray,
    tick: float,
    restoring: FloatArray,
    intercepts: FloatArray,
    thresholds: FloatArray,
    readout: FloatArray,
    states: FloatArray,
    work: FloatArray,
    rng: np.random.Generator,
    start: int,
    out: FloatArray,
    place: tuple[int, int, int, int],
    effort: int,
) -> tuple[int, int, int, int]:
    """Advance each row of ``states``; ``out[:, start + t]`` gets the level after gap ``t``.

    Gap ``t`` is ``ticks[t]`` times ``tick`` and then, unless ``codes[t]`` is negative, the step of
    that number. The first ``reach.shape[1]`` steps are the rungs. If no rung is safe, a path takes
    one tick in the regime where it expects to be halfway through the tick.

    Parameters
    ----------
    steps
        ``[regime, step, 2, p, p]``. The first matrix gives the change of the state from the *force*
        ``intercept - restoring * Y`` and from the derivatives. The second is a lower triangular
        root of the covariance.
    reach
        ``[regime, rung, p + 1]``: how far ``Y`` can move within a rung for each unit of the force
        and of the derivatives, and through noise.
    intercepts
        ``[gap, regime]``, or a single row for all gaps.
    work
        ``(2, p)`` scratch.
    """
    p, top = states.shape[1], reach.shape[1] - 1
    done, first, left, rung = place
    for path in range(done, len(states)):
        for t in range(first, len(codes)):
            row = t if len(intercepts) > 1 else 0
            left, last = min(left, ticks[t]), codes[t]
            while left > 0 or last >= 0:
                if effort <= 0:
                    return path, t, left, rung
                effort -= 1
                level = states[path, 0]
                regime = regime_of(thresholds, level)
                for i in range(1, p):
                    work[0, i] = states[path, i]
                if left > 0:
                    work[0, 0] = intercepts[row, regime] - restoring[regime] * level
                    room = level - thresholds[regime - 1] if regime > 0 else np.inf
                    if regime < len(thresholds):
                        room = min(room, thresholds[regime] - level)
                    rung = min(rung + 1, top)
                    while rung > 0:
                        distance = reach[regime, rung, p]
                        for i in range(p):
                            distance += reach[regime, rung, i] * abs(work[0, i])
                        if 1 << rung <= left and not distance >= room:
                            break
                        rung -= 1
                    step, left = rung, left - (1 << rung)
                    if rung == 0:
                        regime = regime_of(thresholds, level + 0.5 * tick * work[0, 1])
                else:
                    step, last = last, -1
                work[0, 0] = intercepts[row, regime] - restoring[regime] * level
                for i in range(p):
                    work[1, i] = rng.standard_normal()
                    change = 0.0
                    for j in range(p):
                        change += steps[regime, step, 0, i, j] * work[0, j]
                    for j in range(i + 1):
                        change += steps[regime, step, 1, i, j] * work[1, j]
                    states[path, i] += change
            out[path, start + t], left = _read(readout, states, path), WHOLE
        first = rung = 0
    return len(states), first, left, rung


@kernel
def euler_chain(
    a: FloatArray,
    sigma: FloatArray,
    intercepts: FloatArray,
    thresholds: FloatArray,
    readout: FloatArray,
    gaps: FloatArray,
    substeps: IntArray,
    binary: bool,
    states: FloatArray,
    rng: np.random.Generator,
    out: FloatArray,
    place: tuple[int, int, int],
    effort: int,
) -> tuple[int, int, int]:
    """Hyndman's chain (5.2.2), with binary or normal increments, for each row of ``states``."""
    p = states.shape[1]
    done, first, left = place
    for path in range(done, len(states)):
        for t in range(first, len(gaps)):
            row, width = t if len(intercepts) > 1 else 0, gaps[t] / substeps[t]
            root = np.sqrt(width)
            left = min(left, substeps[t])
            taken = min(left, effort)
            for _ in range(taken):
                regime = regime_of(thresholds, states[path, 0])
                drift = intercepts[row, regime]
                for i in range(p):
                    drift -= a[regime, p - 1 - i] * states[path, i]
                for i in range(p - 1):
                    states[path, i] += width * states[path, i + 1]
                shock = (1.0 if rng.random() < 0.5 else -1.0) if binary else rng.standard_normal()
                states[path, p - 1] += width * drift + sigma[regime] * root * shock
            if taken < left:
                return path, t, left - taken
            out[path, t], left, effort = _read(readout, states, path), WHOLE, effort - taken
        first = 0
    return len(states), first, left
