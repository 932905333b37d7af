"""The state space of a threshold diffusion, and distances on its Lamperti scale.

The Lamperti transform ``z = integral of dy / volatility(y)`` gives a diffusion unit volatility.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.specification.coefficients import Regimes


def bounds(regimes: Regimes) -> FloatArray:
    """The lower end of the state space, the thresholds, and infinity."""
    floor = 0.0 if regimes.gamma > 0 else -np.inf
    return np.concatenate(([floor], np.maximum(regimes.thresholds, floor), [np.inf]))


def reflects(regimes: Regimes) -> bool:
    """Whether a path with ``gamma > 0`` leaves zero again; if not, it stays there."""
    bottom = np.searchsorted(regimes.thresholds, 0.0, side="right")
    return bool(regimes.gamma < 0.5 or regimes.const[bottom] > 0)


def distance(regimes: Regimes, start: FloatArray, end: FloatArray) -> FloatArray:
    """The integral of ``1 / (sigma[j] y^gamma)`` from each start to each end."""
    edges = bounds(regimes)
    low = np.minimum(np.maximum(start[:, None], edges[:-1]), edges[1:])
    high = np.minimum(np.maximum(end[:, None], edges[:-1]), edges[1:])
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
