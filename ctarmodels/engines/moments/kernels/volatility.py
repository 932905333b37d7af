"""The factor ``k`` on ``sigma^2`` that follows the standardised shocks ``e``.

Under ``GARCH``, ``k`` is the *fast* part, and decays to 1 at ``RATE``. Under ``SCORE`` (Harvey
2013), ``log sqrt(k)`` is the sum of a fast and a *slow* part, which decay to 0. After each
observation, with ``u`` the score of the log scale::

    GARCH:  k += k ((alpha + leverage sign(e)) e^2 - alpha)
    SCORE:  fast += alpha u + leverage sign(e) (u + 1),    slow += slow_alpha u
"""

from __future__ import annotations

import math

from ctarmodels._typing import FloatArray
from ctarmodels.engines.moments.kernels.steps import clip
from ctarmodels.numerics.jit import inlined
from ctarmodels.numerics.vectors import Vector, every, load, some, where

CONSTANT, GARCH, SCORE = range(3)

#: The first rows of ``scalars[:, lane]``: the rule's coefficients, then ``1 / nu``, ``a``, ``b``
#: and ``skew`` of the skewed t whose score is ``u``.
ALPHA, RATE, SLOW_ALPHA, SLOW_RATE, LEVERAGE, TAIL, SHIFT, STRETCH, SKEW, ROWS = range(10)

# Neither part of the log scale passes this, so that an outlier cannot overflow the factor.
LIMIT = 15.0


@inlined
def mean_decay(x: Vector) -> Vector:
    """``(1 - exp(-x)) / x``, accurate near zero."""
    series = 1.0 + x * (x * (1.0 / 6.0 - x * (1.0 / 24.0)) - 0.5)
    if not some(abs(x) > 1e-3):
        return series
    return where(abs(x) > 1e-3, (1.0 - math.exp(0.0 - x)) / x, series)


@inlined
def decays(scalars: FloatArray, gap: Vector) -> tuple[Vector, Vector]:
    """The share of its distance from its long-run value that each part loses over ``gap``."""
    fast, slow = load(scalars, (RATE,)) * gap, load(scalars, (SLOW_RATE,)) * gap
    return fast * mean_decay(fast), slow * mean_decay(slow)


@inlined
def fade(
    rule: int, fast: Vector, slow: Vector, lost: tuple[Vector, Vector]
) -> tuple[Vector, Vector, Vector]:
    """The two parts and the factor that hold over a gap."""
    if rule == GARCH:
        fast += (1.0 - fast) * lost[0]
        return fast, slow, fast
    fast, slow = fast - fast * lost[0], slow - slow * lost[1]
    return fast, slow, math.exp(2.0 * (fast + slow))


@inlined
def respond(
    rule: int, scalars: FloatArray, fast: Vector, slow: Vector, shock: Vector
) -> tuple[Vector, Vector]:
    """The two parts after a standardised ``shock``."""
    alpha, leverage = load(scalars, (ALPHA,)), load(scalars, (LEVERAGE,))
    leverage = where(shock < 0.0, 0.0 - leverage, leverage)
    if rule == GARCH:
        return fast + fast * ((alpha + leverage) * shock * shock - alpha), slow
    tail, skew = load(scalars, (TAIL,)), load(scalars, (SKEW,))
    moved = load(scalars, (STRETCH,)) * shock
    z = moved + load(scalars, (SHIFT,))
    side = where(z < 0.0, 1.0 - skew, 1.0 + skew)
    score = (1.0 + tail) * moved * z / (side * side * (1.0 - 2.0 * tail) + tail * z * z) - 1.0
    fast += alpha * score + leverage * (score + 1.0)
    slow += load(scalars, (SLOW_ALPHA,)) * score
    return clip(fast, every(-LIMIT), every(LIMIT)), clip(slow, every(-LIMIT), every(LIMIT))
