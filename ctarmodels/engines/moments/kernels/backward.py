"""The backward pass that turns the moment filter's predictions into smoothed values."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.numerics.jit import kernel


@kernel
def smooth(
    trace: FloatArray,
    seen: BoolArray,
    errors: FloatArray,
    variances: FloatArray,
    gradient: FloatArray,
    curvature: FloatArray,
) -> None:
    """Condition the prediction errors and variances at the times not ``seen`` on the later data.

    This is de Jong's smoother, in place, in the coordinates ``L^-1 X`` in which the predicted state
    has independent entries and ``Y`` is the first. ``gradient`` and ``curvature`` (his ``r`` and
    ``N``) belong to the log density of the later data. They are zero at the end of the data, and
    are carried from each stretch of times to the one before. ``trace`` is the filter's output.
    """
    p = trace.shape[2]
    half = np.zeros((p + 1, p))
    for t in range(len(seen) - 1, -1, -1):
        variance = variances[t]
        if seen[t]:
            for i in range(p):
                curvature[i, 0] = curvature[0, i] = 0.0
            gradient[0], curvature[0, 0] = errors[t] / variance, 1.0 / variance
        else:
            errors[t] -= variance * gradient[0]
            variances[t] = abs(variance * (1.0 - variance * curvature[0, 0]))
        move, factor = trace[t, 0], trace[t, 1]
        for j in range(p):
            for i in range(p):
                for k in range(i):
                    move[i, j] -= factor[i, k] * move[k, j]
            for i in range(p + 1):
                half[i, j] = 0.0
                for k in range(p):
                    half[i, j] += (curvature[i, k] if i < p else gradient[k]) * move[k, j]
        for j in range(p):
            gradient[j] = half[p, j]
            for i in range(p):
                curvature[i, j] = 0.0
                for k in range(p):
                    curvature[i, j] += move[k, i] * half[k, j]
