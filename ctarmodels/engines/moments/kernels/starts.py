"""What `recursion` needs before the first gap: a table, a first state and a step size."""

from __future__ import annotations

import math

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels.steps import (
    BLEND,
    CONST,
    FORCE,
    LOWER,
    SLOPES,
    UPPER,
    VARIANCE,
)
from ctarmodels.numerics.jit import inlined, kernel
from ctarmodels.numerics.vectors import WIDTH

# A step is this share of the fastest time constant, plus this share of the typical gap.
_STEP, _SHORTEST_STEP = 1.0 / 3.0, 1.0 / 256.0
# The power of the smooth maximum over rates.
_SHARPNESS = 16.0
# A root times the span of the data counts as at least this, which bounds the first variances.
_SLOWEST = 1e-6


@inlined
def _stationary_state(
    a: FloatArray, drift: float, power: float, slowest: float, work: FloatArray, start: FloatArray
) -> None:
    """The derivatives given ``Y``, under the stationary law of ``sum(a[i] D^i) Y``.

    The precision of the state is ``2 M / power``, where Arató's matrix has
    ``M[i, j] = a[i] a[j+1] - M[i-1, j+1]`` for even ``i + j``. Eliminating from the last row up
    gives each derivative given the lower ones. The pivots are positive just where the law is
    stationary; elsewhere their sizes serve. ``M[i, 0] (Y - mean)`` is ``-a[i+1] drift``.
    """
    p = len(a) - 1
    for i in range(p):
        for j in range(p):
            inner = work[i - 1, j + 1] if i > 0 and j < p - 1 else 0.0
            work[i, j] = a[i] * a[j + 1] - inner if (i + j) % 2 == 0 else 0.0
    for i in range(p):
        work[i, 0] = -a[i + 1] * drift if i % 2 == 0 else 0.0
    for k in range(p - 1, 0, -1):
        pivot = max(abs(work[k, k]), slowest ** (2.0 * (p - k) - 1.0))
        start[k, p + 1] = 0.5 * power / pivot
        for j in range(k):
            work[k, j] /= pivot
            for i in range(1, k):
                work[i, j] -= work[i, k] * work[k, j]
    start[0, 0] = 1.0
    for i in range(1, p):
        start[i, i], start[i, p] = 1.0, -work[i, 0]
        for k in range(1, i):
            for j in range(p + 1):
                start[i, j] -= work[i, k] * start[k, j]


@kernel
def prepare(
    a: FloatArray,
    const: FloatArray,
    sigma: FloatArray,
    thresholds: FloatArray,
    beta: FloatArray,
    first: float,
    values: FloatArray,
    axis: int,
    exog: FloatArray,
    typical_gap: float,
    span: float,
    table: FloatArray,
    start: FloatArray,
    pace: FloatArray,
    work: FloatArray,
) -> None:
    """Fill the ``table``, ``start`` and ``pace`` of each block; spare lanes repeat the last.

    The first state is the stationary one of the average regime, given the level ``first``. Regimes
    are weighted by their shares of a normal law with the sample's moments, which unlike counts are
    smooth in the thresholds. The pace, in steps per unit of time, follows a smooth maximum of
    ``|a_k|^(1/k)`` and of the rate at which a jump in the drift overcomes the noise. A lane whose
    thresholds are out of order gets NaN.

    ``values`` are those of the threshold variable. That is entry ``axis`` of the state, or is held
    over each gap if ``axis`` is negative.
    """
    (lanes, regimes, p), n, average = a.shape, len(values), work[-1]
    centre = spread = 0.0
    for t in range(n):
        centre += values[t] / n
    for t in range(n):
        spread += 2.0 * (values[t] - centre) * (values[t] - centre) / n
    spread = max(math.sqrt(spread), 1e-300)
    for slot in range(len(table) * WIDTH):
        block, lane, source = slot // WIDTH, slot % WIDTH, min(slot, lanes - 1)
        row = table[block, :, :, lane]
        drift = power = rates = below = 0.0
        for i in range(p + 1):
            average[i] = 1.0 if i == p else 0.0
        for j in range(regimes):
            lower = row[j, LOWER] = thresholds[source, j - 1] if j > 0 else -math.inf
            upper = row[j, UPPER] = thresholds[source, j] if j < regimes - 1 else math.inf
            row[j, VARIANCE] = sigma[source, j] * sigma[source, j] if lower <= upper else math.nan
            row[j, CONST] = row[j, FORCE] = const[source, j]
            share = 0.5 * math.erfc((centre - upper) / spread) - below
            below += share
            for k in range(exog.shape[1]):
                row[j, SLOPES + p + k] = beta[source, j, k]
                row[j, FORCE] += beta[source, j, k] * exog[0, k]
            for i in range(p):
                slope = row[j, SLOPES + i] = a[source, j, p - 1 - i]
                average[i] += share * slope
                rates += abs(slope * typical_gap ** float(p - i)) ** (_SHARPNESS / (p - i))
            drift += share * (row[j, FORCE] - row[j, SLOPES] * first)
            power += share * row[j, VARIANCE]
            if j > 0 and axis >= 0 and math.isfinite(lower):
                jump = row[j, FORCE] - row[j - 1, FORCE]
                for i in range(axis + 1):
                    step = row[j, SLOPES + i] - row[j - 1, SLOPES + i]
                    jump -= step * (lower if i == axis else first)
                ratio = 0.5 * jump * jump / (row[j, VARIANCE] + row[j - 1, VARIANCE])
                # A smooth transition has no faster rate than its row slope.
                ratio /= 1.0 + ratio * 2.0 * row[j, BLEND] / (abs(jump) + 1e-300)
                rates += (ratio * typical_gap) ** _SHARPNESS
        step = _STEP * rates ** (-1.0 / _SHARPNESS) + _SHORTEST_STEP
        pace[block, 0, lane], pace[block, 1, lane] = 1.0 / (step * typical_gap), power
        _stationary_state(average, drift, power, _SLOWEST / span, work, start[block, :, :, lane])
        if math.isnan(step + drift + power):
            start[block, 0, p, lane] = math.nan
