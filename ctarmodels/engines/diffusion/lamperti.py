"""The state space of a threshold diffusion, and distances on its Lamperti scale.

The Lamperti transform ``z = integral of dy / volatility(y)`` gives a diffusion unit volatility.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.specification.coefficients import Regimes

NO_PROCESS = "The coefficients must be finite, sigma positive and thresholds in order."
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def bounds(regimes: Regimes) -> FloatArray:
    """The lower end of the state space, the thresholds, and infinity."""
    floor = 0.0 if regimes.positive else -np.inf
    return np.concatenate(([floor], np.maximum(regimes.thresholds, floor), [np.inf]))


def _present_at_zero(regimes: Regimes) -> np.ndarray:
    """Which regimes can have a share just above zero."""
    if regimes.switching.held:
        return np.ones(regimes.count, bool)
    return regimes.mix(np.eye(regimes.count), np.full(regimes.count, 5e-324)) > 0


def exponent_at_zero(regimes: Regimes) -> float:
    """The power of the level that the volatility tends to at zero."""
    return float(regimes.gammas[_present_at_zero(regimes)].min())


def reflects(regimes: Regimes) -> bool:
    """Whether a positive process leaves zero again; if not, it stays there."""
    if regimes.extension is None:
        bottom = np.searchsorted(regimes.thresholds, 0.0, side="right")
        return bool(regimes.gamma < 0.5 or regimes.const[bottom] > 0)
    tiny = np.array(1e-30)
    pushes = regimes.drifts(tiny).max() if regimes.switching.held else regimes.drift(tiny)
    return bool(exponent_at_zero(regimes) < 0.5 or pushes > 1e-20 * np.abs(regimes.a).max())


def distance(regimes: Regimes, start: FloatArray, end: FloatArray) -> FloatArray:
    """The integral of ``1 / (sigma[j] y^gamma)`` from each start to each end.

    Under a smooth transition or several exponents it is only good enough to choose a method by.
    """
    edges = bounds(regimes)
    low = np.minimum(np.maximum(start[:, None], edges[:-1]), edges[1:])
    high = np.minimum(np.maximum(end[:, None], edges[:-1]), edges[1:])
    if regimes.smooth or np.ptp(regimes.gammas):
        halves = (high - low)[..., np.newaxis] / 2
        with np.errstate(all="ignore"):
            parts = halves / regimes.volatility(low[..., np.newaxis] + halves * (1 + _NODES))
        return np.where(high == low, 0.0, parts @ _WEIGHTS).sum(axis=1)
    power = 1.0 - regimes.gamma
    if regimes.gamma == 0:
        return (high - low) @ (1.0 / regimes.sigma)
    with np.errstate(all="ignore"):
        logs = np.log(high / low)
        pieces = low**power * np.expm1(power * logs) / power if power else logs
    return np.where(high == low, 0.0, pieces) @ (1.0 / regimes.sigma)


def occupied(regimes: Regimes) -> tuple[IntArray, FloatArray]:
    """The regimes that are not empty, and their `bounds`."""
    edges = bounds(regimes)
    kept = np.flatnonzero(edges[1:] > edges[:-1])
    return kept, np.append(edges[kept], np.inf)
