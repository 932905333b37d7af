"""The moments of integrals along a step of a threshold diffusion, given both ends of the step.

For ``dz = m(z) dt + sigma dW``, Girsanov's theorem makes the path between its ends a Brownian
bridge with the weight ``exp(-integral of V dt)``, where ``V = m^2 / (2 sigma^2) + m' / 2``. A jump
of ``m`` puts a point mass in ``V``. The bridge's departure from the straight line, in units of
``sigma sqrt(gap)``, has one law for all steps. So one lattice serves steps of any length,
wherever they lie, and the moments are sums over it: forward and backward, as in a hidden Markov
chain. Time is integrated by the midpoint rule, and a threshold is smoothed over a lattice cell.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.specification.coefficients import Regimes

#: The slices of a step's lattice, which is finer where its gap passes these many typical gaps.
_SLICES, _LONG_GAPS = (8, 32, 128), (5.0, 20.0)
#: The lattice reaches five standard deviations of the middle of the bridge.
_REACH = 2.5
#: So many slices at a time keep the arrays in the processor's cache.
_CHUNK = 2048


def bridge_moments(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each step, the means and the covariance of the integrals of some functions of ``z``.

    They are ``z``, and then for each threshold ``r``, ``1(z > r)`` and ``z 1(z > r)``. The
    typical gap is 1.
    """
    size, fineness = 2 * regimes.count - 1, np.searchsorted(_LONG_GAPS, gaps)
    mean, covariance = np.empty((len(gaps), size)), np.empty((len(gaps), size, size))
    for level, slices in enumerate(_SLICES):
        steps, chunk = np.flatnonzero(fineness == level), _CHUNK // slices
        for at in (steps[first : first + chunk] for first in range(0, len(steps), chunk)):
            mean[at], covariance[at] = _moments(regimes, start[at], end[at], gaps[at], slices)
    return mean, covariance


def _moments(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray, slices: int
) -> tuple[FloatArray, FloatArray]:
    # At this spacing the lattice sums a slice's normal density to eight digits.
    spacing, half = slices**-0.5, int(_REACH * slices**0.5)
    lattice = np.arange(-half, half + 1) * spacing
    move = np.exp(-0.5 * slices * np.subtract.outer(lattice, lattice) ** 2)
    from_end = np.exp(-slices * lattice**2)[:, np.newaxis]
    sigma, rates, const = regimes.sigma[0], regimes.a[:, 0], regimes.const
    reach = sigma * np.sqrt(gaps)
    line = start + np.outer((np.arange(slices) + 0.5) / slices, end - start)
    levels = line[:, np.newaxis] + np.outer(lattice, reach)  # by slice, node and step

    def potential(j: int, z: FloatArray) -> FloatArray:
        return (const[j] - rates[j] * z) ** 2 / (2 * sigma**2) - rates[j] / 2

    functions = np.empty((slices, 2 * regimes.count - 1, *levels.shape[1:]))
    functions[:, 0], total = levels, potential(0, levels)
    for j, threshold in enumerate(regimes.thresholds):
        # A function is split into its jump, which is smoothed, and a continuous part.
        distance = np.clip((levels - threshold) / (spacing * reach), -1.0, 1.0)
        hat, above = 1 - np.abs(distance), np.maximum(levels, threshold)
        share = 0.5 + distance * (1 + hat) / 2
        functions[:, 2 * j + 1], functions[:, 2 * j + 2] = share, above + (share - 1) * threshold
        rise = potential(j + 1, threshold) - potential(j, threshold)
        jump = const[j + 1] - const[j] - (rates[j + 1] - rates[j]) * threshold
        total += potential(j + 1, above) - potential(j, above) + (share - 1) * rise
        total += hat * (jump / (2 * spacing * reach))
    weights = np.exp((total.min(axis=1, keepdims=True) - total) * (gaps / slices))

    backward = np.empty_like(weights)
    backward[-1] = from_end
    for at in range(slices - 1, 0, -1):
        backward[at - 1] = move @ (weights[at] * backward[at])
    # The mass at each node, and that mass times each function's sum over the earlier slices.
    mass, sums = from_end, np.zeros(functions.shape[1:])
    products = np.zeros((len(sums), len(sums), len(gaps)))
    for at in range(slices):
        mass, sums = mass * weights[at], sums * weights[at]
        own = functions[at] * mass
        products += np.einsum("ans,bns->abs", sums + own / 2, functions[at] * backward[at])
        sums += own
        if at < slices - 1:
            mass, sums = move @ mass, move @ sums
    whole, length = (mass * from_end).sum(axis=0), gaps / slices
    mean = (sums * from_end).sum(axis=1) * (length / whole)
    second = (products + products.swapaxes(0, 1)) * (length**2 / whole)
    return mean.T, (second - mean * mean[:, np.newaxis]).transpose(2, 0, 1)
