"""The conditional means of many diffusions at once, to about three digits.

The mean ``m(x, t) = E(Y(t) | Y(0) = x)`` solves Kolmogorov's backward equation ::

    dm / dt = drift m' + variance m'' / 2,        m(x, 0) = x

One solution serves every start and horizon, which suits the many draws behind an interval. Levels
are on a grid with a node at each threshold, and with differences that are exact where ``m`` is
linear. Time moves in growing steps of the Pade approximant ::

    exp(z) = (1 + z / 3) / (1 - 2 z / 3 + z^2 / 6) + O(z^4)

It damps the fast modes, and keeps the relative error of a response small as the response dies out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import interpolate, linalg

from ctarmodels._typing import FloatArray
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Regimes

#: The nodes are dense within one unit of the centre. Their sinh, or exp, reaches 80,000 units.
_EVEN = np.linspace(-1, 1, 160)
_NODES = 3 * _EVEN + 9 * _EVEN**3
#: Each time is this multiple of the one before.
_GROWTH = 1.08
#: For a real ``z``, the approximant is twice the real part of ``residue / (z - pole)``.
_POLE, _RESIDUE = 2 + 2**0.5 * 1j, 1 - 5j / 2**0.5


def conditional_means(
    processes: Sequence[Regimes], starts: FloatArray, horizons: FloatArray, gap: float
) -> FloatArray:
    """The means by process, start and horizon. ``starts`` has a row for each process.

    The ``horizons`` are positive and increase. ``gap`` is a time in which the level moves little.
    """
    grids = np.array([_grid(*pair, gap) for pair in zip(processes, starts, strict=True)])
    down, up = np.hstack([_rates(*pair) for pair in zip(processes, grids, strict=True)])
    places = np.array(
        [np.interp(x, grid, np.arange(len(grid))) for x, grid in zip(starts, grids, strict=True)]
    )
    left = np.minimum(places.astype(int), len(_NODES) - 2)
    share, left = places - left, left + len(_NODES) * np.arange(len(grids))[:, np.newaxis]

    first = min(gap, horizons[0]) / 20
    count = math.ceil(math.log(horizons[-1] / first, _GROWTH))
    times = np.append(0.0, first * _GROWTH ** np.arange(count + 1))
    # The processes lie end to end in one tridiagonal system, with no rate between them.
    now, found = (grids - starts[:, :1]).ravel(), [starts]
    for step in np.diff(times):
        bands = step * down[1:], -step * (down + up) - _POLE, step * up[:-1]
        now = (2 * _RESIDUE * linalg.lapack.zgtsv(*bands, now)[3]).real
        found.append(starts[:, :1] + now[left] * (1 - share) + now[left + 1] * share)
    return np.asarray(interpolate.CubicSpline(times, np.stack(found, -1), axis=-1)(horizons))


def _grid(regimes: Regimes, starts: FloatArray, gap: float) -> FloatArray:
    """Levels that are dense among the starts and the thresholds; in logs above any floor."""
    marks, thresholds = np.append(starts, regimes.thresholds), regimes.thresholds
    centre = np.array([(marks.min() + marks.max()) / 2])
    scale = max(np.ptp(marks) / 2, regimes.volatility(centre)[0] * math.sqrt(gap))
    if regimes.positive:
        grid = regimes.floor + max(
            centre[0] - regimes.floor, regimes.sigma[0] ** 2 * gap * 1e-3
        ) * np.exp(_NODES)
    else:
        grid = centre + scale * np.sinh(_NODES)
    inside = thresholds[(grid[0] < thresholds) & (thresholds < grid[-1])]
    grid[np.abs(grid - inside[:, np.newaxis]).argmin(axis=1)] = inside
    return np.asarray(grid)


def _rates(regimes: Regimes, grid: FloatArray) -> FloatArray:
    """Two rows: the rates of a move down and of a move up from each node. The ends reflect.

    At a threshold ``sigma^(2 - power) m'`` is continuous, for the power of the boundary condition.
    """
    widths, levels = np.diff(grid), np.tile(grid, (2, 1))
    widths = np.array([np.append(widths[0], widths), np.append(widths, widths[-1])])
    keys = np.array([grid, np.nextafter(grid, np.inf)])
    drifts, variances = regimes.drift(levels, keys), regimes.volatility(levels, keys) ** 2
    weights = variances ** (1 - BOUNDARY_POWER[regimes.boundary] / 2)
    flows = weights * (1 + np.array([[-1], [1]]) * drifts * widths / variances)
    flows -= np.minimum(flows.min(axis=0), 0.0)  # Where the drift dominates, differences follow it.
    rates = flows / widths / (weights * widths / variances).sum(axis=0)
    rates[0, 0] = rates[1, -1] = 0.0
    return np.asarray(rates)
