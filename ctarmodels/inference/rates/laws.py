"""The law of the t ratio of a rate, which is far from normal if the data span few time constants.

It is tabulated for an Ornstein-Uhlenbeck process against ``c``, the span times the rate, as in
Stock (1991). At ``c = 0`` it is Dickey and Fuller's law. A panel or a regime between thresholds
takes the law of the ``c`` at which the ratio has the same mean. Above order 1 the rate is the
slowest decay, and `extreme_decays` gives its t ratio.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.stationary import NODES, WEIGHTS
from ctarmodels.inference.rates.table import QUANTILES
from ctarmodels.numerics import linear

#: The normal scores of the table's quantiles.
_SCORES = np.arange(-3, 3.1, 0.5)
#: No tabulated quantile of the t ratio lies further than this from the normal one.
_SHIFT = 3.6
#: A regime's stationary law is integrated until its log density is this far below the peak.
_DEPTH = 15.0

#: The rounds of the search for an extreme decay, and the trials in each.
_ROUNDS, _TRIALS = 8, 16
#: Two roots meet if they differ by less than this share of the slower.
_CLOSE = 0.5


@cache
def _table() -> FloatArray:
    return np.array([line.split() for line in QUANTILES.strip().splitlines()], float)


class RatioLaw(NamedTuple):
    """The tabulated law for one kind of fit, which is standard normal at an infinite ``c``.

    ``terms`` counts a constant and a trend. ``stationary`` says whether the likelihood includes
    the first value, as a draw from the stationary law.
    """

    stationary: bool
    terms: int

    def quantile(self, c: FloatArray, score: float) -> FloatArray:
        """The quantile at a normal ``score``, for each ``c``; past the table, tails are normal."""
        table = _table()
        rows = table[(table[:, 0] == self.stationary) & (table[:, 1] == min(self.terms, 2))][::-1]
        shifts = [np.interp(score, _SCORES, row - _SCORES) for row in rows[:, 3:]]
        # The law leaves the normal one in proportion to the inverse root of c.
        nodes = np.append(0.0, (1 + rows[:, 2]) ** -0.5)
        return score + np.interp((1 + np.maximum(c, 0.0)) ** -0.5, nodes, [0.0, *shifts])

    def inverted(self, c: FloatArray, radii: FloatArray, scores: FloatArray) -> FloatArray:
        """For each score, the radius of the decay whose one-sided p-value is ``Phi(-score)``.

        A radius is a distance from the estimate in standard errors, and ``c`` is given at each of
        the `tried_radii`.
        """
        ends = []
        for score in scores:
            # The ratio is minus the radius, and too fast a decay makes it too low.
            side = 1 if score > 0 else -1
            slack = (-side * (radii + self.quantile(c, -score)))[::side]
            last = min(int(np.flatnonzero(slack >= 0).max(initial=0)), len(slack) - 2)
            ends.append(np.interp(0.0, -slack[last : last + 2], radii[::side][last : last + 2]))
        return np.array(ends)

    def two_sided(self, c: float, score: float) -> float:
        """The critical value of ``|ratio|`` at the level where ``|normal|`` has ``score``."""
        scores = np.linspace(-score - 3, score + 3, 25)
        quantiles = np.array([self.quantile(np.array(c), x) for x in scores])
        sizes = np.linspace(0, score + 3, 400)
        below, above = (np.interp(sign * sizes, quantiles, scores) for sign in (-1, 1))
        tails = special.ndtr(below) + special.ndtr(-above)
        return float(np.interp(-special.ndtr(-score) * 2, -tails, sizes))


def tried_radii(scores: FloatArray) -> FloatArray:
    """A grid that holds `RatioLaw.inverted` at these increasing ``scores``."""
    return np.linspace(scores[0] - _SHIFT, scores[-1] + _SHIFT, 401)


def pooled_span(groups: int, terms: int) -> float:
    """What the further series of a panel add to ``c``, by matching the ratio's mean at a unit root.

    To first order that mean is ``(2/3 + terms) / sqrt(2 groups)`` for pooled random walks, and
    ``(1 + 2 terms) / sqrt(2 c)`` for one stationary series. ``terms`` counts a common constant.
    """
    terms = min(terms, 1)
    return (groups - 1) * ((1 + 2 * terms) / (2 / 3 + terms)) ** 2


def confined_moments(
    rates: FloatArray, pushes: FloatArray, low: float, high: float, centred: bool
) -> tuple[FloatArray, FloatArray]:
    """The second moment and kurtosis of ``dY = (push - rate Y) dt + dW`` from ``low`` to ``high``.

    They are those of its stationary density, ``exp(2 push y - rate y^2)``, by Gauss-Legendre
    quadrature: about the mean if ``centred``, or else about zero. The ``rates`` are positive.
    """
    peak = np.clip(pushes / rates, low, high)
    slope = np.abs(pushes - rates * peak)
    reach = _DEPTH / (slope + np.sqrt(slope**2 + _DEPTH * rates))
    first, last = np.maximum(peak - reach, low), np.minimum(peak + reach, high)
    moves = (first - peak)[:, np.newaxis] + np.outer(last - first, NODES)
    logs = moves * (2 * (pushes - rates * peak)[:, np.newaxis] - rates[:, np.newaxis] * moves)
    weights = WEIGHTS * np.exp(logs)
    weights /= weights.sum(axis=1, keepdims=True)
    moves += -(weights * moves).sum(axis=1, keepdims=True) if centred else peak[:, np.newaxis]
    # A law that is pressed against an end can be narrower than rounding.
    second = np.maximum((weights * moves**2).sum(axis=1), 1e-150)
    return second, np.maximum((weights * moves**4).sum(axis=1) / second**2, 1.0)


def equivalent_span(
    time: float, second: FloatArray, kurtosis: FloatArray, terms: int
) -> FloatArray:
    """The ``c`` of the tabulated law whose mean is that of a regime's ratio.

    Over a long ``time`` that mean is ``sqrt(second / time) (2 terms + (kurtosis - 1) / 2)``. An
    Ornstein-Uhlenbeck process has ``second = 1 / (2 rate)`` and a kurtosis of 3.
    """
    shape = np.maximum(2 * terms + (kurtosis - 1) / 2, 1e-12)
    return time / (2 * second) * ((2 * min(terms, 2) + 1) / shape) ** 2


def decays(a: FloatArray) -> FloatArray:
    """Minus the largest real part of the roots; leading axes of ``a`` are kept."""
    order = a.shape[-1]
    companion = np.broadcast_to(np.eye(order, k=-1), (*a.shape, order)).copy()
    companion[..., 0, :] = -a
    return 0.0 - np.linalg.eigvals(companion).real.max(axis=-1)


def extreme_decays(
    a: FloatArray, covariance: FloatArray, radii: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The t ratio and the extreme decay at each of some increasing ``radii``, above order 1.

    A random search with fixed draws finds the least decay (for a positive radius, the greatest)
    among the coefficients within Wald distance ``|radius|`` of ``a``. The t ratio is the radius,
    unless two roots meet there. The squared radius is then an equal mixture of chi-squares with one
    and two degrees of freedom, and the ratio is the normal quantile with the same tail.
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
