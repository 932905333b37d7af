"""The backward pass that follows a filter of `moments`."""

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
    pull: FloatArray,
    weight: FloatArray,
) -> None:
    """Condition the errors and variances at the times not ``seen`` on the later data, in place.

    This is de Jong's recursion in the coordinates ``L^-1 X``, in which the predicted state has
    independent entries and ``Y`` is the first. ``pull`` and ``weight`` are the gradient and the
    curvature there of the log density of the later data: zero at the end of the data, and
    carried from each stretch of times to the one before.
    """
    p = trace.shape[2]
    half = np.zeros((p + 1, p))
    for t in range(len(seen) - 1, -1, -1):
        variance = variances[t]
        if seen[t]:
            for i in range(p):
                weight[i, 0] = weight[0, i] = 0.0
            pull[0], weight[0, 0] = errors[t] / variance, 1.0 / variance
        else:
            errors[t] -= variance * pull[0]
            variances[t] = abs(variance * (1.0 - variance * weight[0, 0]))
        move, factor = trace[t, 0], trace[t, 1]
        for j in range(p):
            for i in range(p):
                for k in range(i):
                    move[i, j] -= factor[i, k] * move[k, j]
            for i in range(p + 1):
                half[i, j] = 0.0
                for k in range(p):
                    half[i, j] += (weight[i, k] if i < p else pull[k]) * move[k, j]
        for j in range(p):
            pull[j] = half[p, j]
            for i in range(p):
                weight[i, j] = 0.0
                for k in range(p):
                    weight[i, j] += move[k, i] * half[k, j]
