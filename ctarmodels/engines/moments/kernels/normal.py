"""The normal law on a block of lanes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfcx

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import inlined
from ctarmodels.numerics.vectors import Vector, every, where

# Past FAR standard deviations the normal tail, 1e-17, is taken as zero.
FAR = 8.5


def _interpolate(function: Callable[..., Any], low: float, high: float, degree: int) -> FloatArray:
    series = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    return np.array(series.convert(kind=np.polynomial.Polynomial).coef, dtype=float)


# exp(-z^2 / 64), to be squared five times, and the normal tail over exp(-z^2 / 2) in 1 / (4 + z).
_EXP = _interpolate(np.exp, -(FAR**2) / 64, 0.0, 9)
_MILLS = _interpolate(lambda u: erfcx((1 / u - 4) / 2**0.5) / 2, 1 / (4 + FAR), 1 / 4, 13)


@inlined
def _polynomial(coefficients: FloatArray, x: Vector) -> Vector:
    """Horner's rule on the even and the odd terms apart, which halves its latency."""
    last, square = len(coefficients) - 1, x * x
    odd, even = every(coefficients[last]), every(coefficients[last - 1])
    for k in range(last - 2, 0, -2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k - 1]
    return even + odd * x


@inlined
def normal(z: Vector) -> tuple[Vector, Vector]:
    """The standard normal distribution function and density, to 1e-10."""
    bell = _polynomial(_EXP, z * z * (-1.0 / 64.0))
    for _ in range(5):
        bell *= bell
    far = abs(z) > FAR
    tail = where(far, 0.0, bell * _polynomial(_MILLS, 1.0 / (4.0 + abs(z))))
    return where(z > 0.0, 1.0 - tail, tail), where(far, 0.0, bell * (2.0 * math.pi) ** -0.5)


@inlined
def clip(x: Vector, low: Vector, high: Vector) -> Vector:
    return where(x < low, low, where(x > high, high, x))
