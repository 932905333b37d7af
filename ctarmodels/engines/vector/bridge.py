"""The moments of integrals along a step of a threshold diffusion, given both ends of the step.

For ``dz = m(z) dt + sigma dW``, Girsanov's theorem makes the path between its ends a Brownian
bridge with the weight ``exp(-integral of V dt)``, where ``V = m^2 / (2 sigma^2) + m' / 2``. A jump
of ``m`` puts a point mass in ``V``. The bridge's departure from the straight line, in units of
``sigma sqrt(gap)``, has one law for all steps. So one lattice serves every step, however short and
wherever it lies, and the moments are sums over it: forward and backward, as in a hidden Markov
chain. Time is integrated by the midpoint rule, and a threshold is smoothed over a lattice cell.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.specification.coefficients import Regimes

_SLICES, _NODES = 8, 15
#: At this spacing the lattice sums a slice's normal density to eight digits.
_SPACING = _SLICES**-0.5
_TIMES = (np.arange(_SLICES) + 0.5) / _SLICES
_LATTICE = (np.arange(_NODES) - _NODES // 2) * _SPACING
_MOVE = np.exp(-0.5 * _SLICES * np.subtract.outer(_LATTICE, _LATTICE) ** 2)
_END = np.exp(-_SLICES * _LATTICE**2)[:, np.newaxis]
#: So many steps at a time keep the arrays in the processor's cache.
_CHUNK = 256


def bridge_moments(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each step, the means and the covariance of the integrals of some functions of ``z``.

    They are ``z``, and then for each threshold ``r``, ``1(z > r)`` and ``z 1(z > r)``.
    """
    chunks = (slice(first, first + _CHUNK) for first in range(0, len(gaps), _CHUNK))
    parts = [_moments(regimes, start[at], end[at], gaps[at]) for at in chunks]
    mean, covariance = map(np.concatenate, zip(*parts, strict=True))
    return mean, covariance


def _moments(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    sigma, rates, const = regimes.sigma[0], regimes.a[:, 0], regimes.const
    reach = sigma * np.sqrt(gaps)
    line = start + np.outer(_TIMES, end - start)
    levels = line[:, np.newaxis] + np.outer(_LATTICE, reach)  # by slice, node and step

    def potential(j: int, z: FloatArray) -> FloatArray:
        return (const[j] - rates[j] * z) ** 2 / (2 * sigma**2) - rates[j] / 2

    functions = np.empty((_SLICES, 2 * regimes.count - 1, *levels.shape[1:]))
    functions[:, 0], total = levels, potential(0, levels)
    for j, threshold in enumerate(regimes.thresholds):
        # A function is split into its jump, which is smoothed, and a continuous part.
        distance = np.clip((levels - threshold) / (_SPACING * reach), -1.0, 1.0)
        hat, above = 1 - np.abs(distance), np.maximum(levels, threshold)
        share = 0.5 + distance * (1 + hat) / 2
        functions[:, 2 * j + 1], functions[:, 2 * j + 2] = share, above + (share - 1) * threshold
        rise = potential(j + 1, threshold) - potential(j, threshold)
        jump = const[j + 1] - const[j] - (rates[j + 1] - rates[j]) * threshold
        total += potential(j + 1, above) - potential(j, above) + (share - 1) * rise
        total += hat * (jump / (2 * _SPACING * reach))
    weights = np.exp((total.min(axis=1, keepdims=True) - total) * (gaps / _SLICES))

    backward = np.empty_like(weights)
    backward[-1] = _END
    for at in range(_SLICES - 1, 0, -1):
        backward[at - 1] = _MOVE @ (weights[at] * backward[at])
    # The mass at each node, and that mass times each function's sum over the earlier slices.
    mass, sums = _END, np.zeros(functions.shape[1:])
    products = np.zeros((len(sums), len(sums), len(gaps)))
    for at in range(_SLICES):
        mass, sums = mass * weights[at], sums * weights[at]
        own = functions[at] * mass
        products += np.einsum("ans,bns->abs", sums + own / 2, functions[at] * backward[at])
        sums += own
        if at < _SLICES - 1:
            mass, sums = _MOVE @ mass, _MOVE @ sums
    whole, slices = (mass * _END).sum(axis=0), gaps / _SLICES
    mean = (sums * _END).sum(axis=1) * (slices / whole)
    second = (products + products.swapaxes(0, 1)) * (slices**2 / whole)
    return mean.T, (second - mean * mean[:, np.newaxis]).transpose(2, 0, 1)
