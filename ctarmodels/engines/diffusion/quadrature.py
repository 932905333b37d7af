"""Adaptive integration and interpolation, for many steps of a threshold diffusion at once.

scipy's ``quad_vec`` gives all integrals one mesh and evaluates one point a call, which is 17 to 500
times slower for the moments of 40 steps.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.specification.coefficients import Regimes

NODES, WEIGHTS = legendre.leggauss(16)
# Maps the values at the nodes to the last two coefficients of their Legendre series.
_LAST_TERMS = legendre.legvander(NODES, 15)[:, -2:] * WEIGHTS[:, None] * [14.5, 15.5]
#: The Gauss-Legendre rule on [0, 1].
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
# After this distance in log y, or less if gamma > 1, an integrand is taken to be a power of y.
_FARTHEST = 80.0
# So it is from where the noise outweighs all else by this ratio; see `_way_to_power_tail`.
_NOISE_RULES = 1e6
_LEVEL_NODES, _GAP_NODES = 17, 13
_BLOCK = 8192


def local_scale(regimes: Regimes, levels: FloatArray, gaps: FloatArray) -> FloatArray:
    """The length in ``y``, or in ``log y`` if ``gamma > 0``, over which a law changes there."""
    volatility = regimes.volatility(levels)
    rate = np.abs(regimes.rate(levels))
    scale = volatility / np.sqrt(1 / gaps + rate + (regimes.drift(levels) / volatility) ** 2 / 4)
    return np.fmin(scale / levels, 1.0) if regimes.positive else scale


def _way_to_power_tail(regimes: Regimes, levels: FloatArray, gaps: FloatArray) -> FloatArray:
    """How far up in ``log y`` a law becomes a power of ``y``, for a top exponent above 1.

    Far up, the density is a constant times the speed density, and that is a power, but for a
    relative error of ``(1 / gap + |drift / y|) / (volatility / y)^2``. The inversion grows ever
    dearer beyond, and fails at last.
    """
    exponent = regimes.gammas[-1]
    if exponent <= 1:
        return np.full(len(levels), np.inf)
    rates = 1 / gaps + np.abs(regimes.rate(levels)) + np.abs(regimes.drift(levels) / levels)
    error = rates * (levels / regimes.volatility(levels)) ** 2
    way = np.log(error * _NOISE_RULES) / (2 * exponent - 2)
    return np.where(levels > regimes.thresholds.max(initial=0.0), way, np.inf)


def integrate_outward(
    regimes: Regimes,
    integrand: Callable[[IntArray, FloatArray], FloatArray],
    origins: FloatArray,
    gaps: FloatArray,
    side: int,
    baseline: FloatArray,
    tolerance: float,
) -> FloatArray:
    """Integrals over ``y`` from each origin to the end of the state space on one ``side``.

    ``integrand(items, levels)`` returns rows that are positive and tend to zero, and a last row
    with the numerical error of the first. ``tolerance`` is relative to each integral plus its
    ``baseline``. Gauss-Legendre panels end at thresholds. A panel is halved until its Legendre
    series has converged, and the next is then wider. The last row is infinite after a failure.
    """
    rows = baseline.shape[0]
    positive = regimes.positive
    edges = lamperti.occupied(regimes)[1]
    cuts = np.log(edges) if positive else edges
    farthest = _FARTHEST / max(
        1.0, 2.5 * regimes.gamma - 1.5, max(map(abs, regimes.powers), default=0.0)
    )
    first = np.log(origins) if positive else origins
    u, widths = first.copy(), 3 * local_scale(regimes, origins, gaps)
    totals = np.zeros((rows + 1, u.size))
    active = np.arange(u.size)
    for _ in range(300):
        now = u[active]
        ahead = np.searchsorted(cuts, now, "right") if side > 0 else np.searchsorted(cuts, now) - 1
        ahead = np.clip(ahead, 0, cuts.size - 1)
        room = np.abs(cuts[ahead] - now)
        width = np.minimum(widths[active], room)
        nodes = now[:, None] + side * width[:, None] * NODES
        levels = np.exp(nodes) if positive else nodes
        values = integrand(np.repeat(active, NODES.size), levels.ravel())
        values = values.reshape(rows + 1, *nodes.shape) * (levels if positive else 1.0)
        sums = totals[:, active] + width * (values @ WEIGHTS)
        # The rule's error is about the square of the series' error.
        roughness = width * np.abs(values[:rows] @ _LAST_TERMS).sum(axis=-1)
        sizes = sums[:rows] + baseline[:, active]
        noise = sums[rows] / sizes[0]
        allowed = np.fmax(0.1 * np.sqrt(tolerance), 10 * noise)
        smooth = (roughness <= allowed * sizes).all(axis=0)

        last = values[:rows, :, -1]
        left = last * np.maximum(width, widths[active])
        spent = (left <= np.fmax(0.01 * tolerance, 0.01 * np.minimum(noise, 1)) * sizes).all(axis=0)
        if positive:
            way = _way_to_power_tail(regimes, levels[:, -1], gaps[active]) if side > 0 else np.inf
            far = smooth & ~spent & ((np.abs(now - first[active]) + width > farthest) | (way <= 0))
            decay = np.log(values[:rows, :, -2] / last) / (width * (NODES[-1] - NODES[-2]))
            rest = np.where(decay > 1e-3, last * np.exp(-decay * width * NODES[0]) / decay, np.inf)
            sums[:rows] += np.where(far & (last > 0), rest, 0.0)
            spent |= far
        totals[:, active[smooth]] = sums[:, smooth]
        crossed = smooth & (width == room)
        u[active] = np.where(crossed, cuts[ahead], np.where(smooth, now + side * width, now))
        widths[active] = np.where(smooth, 1.6 * width, 0.5 * width)
        if positive:
            widths = np.minimum(widths, 0.25 * farthest)
            widths[active] = np.fmin(widths[active], np.maximum(way, 0.0) + 0.5)
        if crossed.any():
            beyond = np.nextafter(edges[ahead[crossed]], side * np.inf)
            widths[active[crossed]] = 3 * local_scale(regimes, beyond, gaps[active[crossed]])
        broken = ~np.isfinite(roughness).all(axis=0)
        totals[:, active[broken]] = np.inf
        active = active[~((smooth & spent) | broken)]
        if not active.size:
            break
    totals[rows, active] = np.inf
    return totals


def interpolate_moments(
    function: Callable[[FloatArray, FloatArray], FloatArray],
    levels: FloatArray,
    gaps: FloatArray,
    positive: bool,
) -> FloatArray:
    """``function(levels, gaps)``, a row of means and one of variances, from few evaluations.

    The steps are bisected into boxes until a Chebyshev series in the level (its log, if
    ``positive``) and the log of the gap is accurate to 1e-7 standard deviations. A box with few
    steps is evaluated directly.
    """
    result = np.empty((2, levels.size))
    points = np.stack((np.log(levels) if positive else levels, np.log(gaps)))
    boxes, direct = [np.arange(levels.size)], []
    while boxes:
        members = boxes.pop()
        if members.size <= 3 * _LEVEL_NODES:
            direct.append(members)
            continue
        inside = points.take(members, axis=1)
        low, high = inside.min(axis=1), inside.max(axis=1)
        middle, half = (low + high) / 2, (high - low) / 2
        # Gaps that differ only by rounding are one gap.
        sizes = _LEVEL_NODES if half[0] > 0 else 1, _GAP_NODES if half[1] > 1e-9 else 1
        if members.size <= 3 * sizes[0] * sizes[1]:
            direct.append(members)
            continue
        axis = 1
        if half[1] < 1.5:
            # The nodes include the ends, since the moments can change quickly next to a threshold.
            nodes = [chebyshev.chebpts2(size) if size > 1 else np.zeros(1) for size in sizes]
            grid = np.meshgrid(*(middle[k] + half[k] * nodes[k] for k in (0, 1)), indexing="ij")
            values = function(
                (np.exp(grid[0]) if positive else grid[0]).ravel(), np.exp(grid[1]).ravel()
            )
            mean, variance = values.reshape(2, *sizes)
            infinite = np.isinf(variance).all()
            deviation = np.abs(mean).max() if infinite else np.sqrt(variance.min())
            scaled = np.stack((mean / deviation, np.zeros(sizes) if infinite else np.log(variance)))
            left, right = (np.linalg.inv(chebyshev.chebvander(x, x.size - 1)) for x in nodes)
            series = left @ scaled @ right.T
            errors = [
                np.abs(series.take([-2, -1], axis=k + 1)).max() if sizes[k] > 1 else 0.0
                for k in (0, 1)
            ]
            if errors[0] < 1e-7 and errors[1] < 1e-7:
                unit = (inside - middle[:, None]) / np.where(half > 0, half, 1.0)[:, None]
                fitted = _evaluate(series, unit)
                result[0, members] = fitted[0] * deviation
                result[1, members] = np.inf if infinite else np.exp(fitted[1])
                continue
            axis = int(errors[1] > errors[0] or sizes[0] == 1)
        below = inside[axis] <= middle[axis]
        if below.all() or not below.any():
            direct.append(members)
        else:
            boxes += [members[below], members[~below]]
    if direct:
        members = np.concatenate(direct)
        result[:, members] = function(levels[members], gaps[members])
    return result


def _evaluate(series: FloatArray, points: FloatArray) -> FloatArray:
    """Each of a stack of two-dimensional Chebyshev series at the columns of ``points``."""
    values = np.empty((series.shape[0], points.shape[1]))
    for first in range(0, points.shape[1], _BLOCK):
        x, y = points[:, first : first + _BLOCK]
        rows = chebyshev.chebvander(x, series.shape[1] - 1).T
        columns = chebyshev.chebvander(y, series.shape[2] - 1).T
        values[:, first : first + _BLOCK] = ((series.transpose(0, 2, 1) @ rows) * columns).sum(1)
    return values
