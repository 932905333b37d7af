"""The logarithms of many floats; without AVX-512, numpy takes three times as long."""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import kernel
from ctarmodels.numerics.vectors import WIDTH, load, store

#: Fewer floats than this are not worth compiling for.
_MANY = 4096


@kernel
def _take_logs(x: FloatArray) -> None:
    whole = len(x) // WIDTH * WIDTH
    for first in range(0, whole, WIDTH):
        store(x, (first,), math.log(load(x, (first,))))
    for k in range(whole, len(x)):
        x[k] = math.log(x[k])


def log_overwriting(x: FloatArray) -> FloatArray:
    """``np.log(x)``, which may overwrite ``x``."""
    if np.size(x) < _MANY:
        return np.log(x)
    x = np.ascontiguousarray(x, float)
    _take_logs(x.reshape(-1))
    return x
