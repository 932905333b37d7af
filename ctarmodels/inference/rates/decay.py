"""The slowest decay of a polynomial, and how far it moves within the coefficients' errors."""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.numerics import linear

#: The rounds of the search for an extreme decay, and the trials in each.
_ROUNDS, _TRIALS = 8, 16
#: Two roots meet if they differ by less than this share of the slower.
_CLOSE = 0.5


def decays(a: FloatArray) -> FloatArray:
    """Minus the largest real part of the roots; leading axes of ``a`` are kept."""
    order = a.shape[-1]
    companion = np.broadcast_to(np.eye(order, k=-1), (*a.shape, order)).copy()
    companion[..., 0, :] = -a
    return 0.0 - np.linalg.eigvals(companion).real.max(axis=-1)


def extreme_decays(
    a: FloatArray, covariance: FloatArray, radii: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The t ratio and the decay at each of some increasing ``radii``, above order 1.

    That is the least decay, or for a positive radius the greatest, within that many standard errors
    of ``a``. The ratio is the radius, unless two roots meet there. Both then bind, and the squared
    radius is partly chi-square with two degrees of freedom: the ratio is the score of that tail.
    """
    root, order = linear.covariance_root(covariance), len(a)
    slowest = linear.roots(a)[0]
    with np.errstate(all="ignore"):
        slopes = np.vander([slowest], order)[0] / np.polyval(np.polyder([1, *a]), slowest)
    lead = root @ np.nan_to_num(slopes.real, posinf=0.0, neginf=0.0)
    best = np.tile(lead / (np.linalg.norm(lead) or 1.0), (len(radii), 1))
    rng, rows = np.random.default_rng(0), np.arange(len(radii))
    for spread in 0.55 ** np.arange(_ROUNDS):
        moves = spread * rng.standard_normal((_TRIALS, order))
        trials = best[:, np.newaxis] + np.vstack([np.zeros(order), moves])
        trials /= np.maximum(np.linalg.norm(trials, axis=-1, keepdims=True), 1.0)
        found = decays(a + radii[:, np.newaxis, np.newaxis] * trials @ root)
        chosen = np.argmax(found * np.sign(radii)[:, np.newaxis], axis=1)
        best, extremes = trials[rows, chosen], found[rows, chosen]
    below = np.minimum.accumulate(extremes[radii < 0][::-1])[::-1]
    pairs = np.array([linear.roots(x)[:2] for x in a + radii[:, np.newaxis] * best @ root]).T
    meet = (radii > 0) & (np.abs(pairs[0] - pairs[1]) < _CLOSE * np.abs(pairs[0]))
    tails = np.minimum(special.ndtr(-radii) + np.exp(-(radii**2) / 2) / 2, 0.5)
    ratios = np.minimum.accumulate(np.where(meet, -special.ndtri(tails), radii)[::-1])[::-1]
    return ratios, np.append(below, np.maximum.accumulate(extremes[radii >= 0]))
