"""Means of functions under any predictive law, and the law of an increasing function.

With ``Q`` the quantile function, ``E f(Y)`` is the integral of ``f(Q(Phi(z))) phi(z)`` over the
normal score ``z``, and the mean below a quantile is the same up to that quantile's score. Gauss and
Legendre's rule sums it on panels, which are cut where ``Q`` meets a threshold. A simulated law is
summed over its paths.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.diffusion.laws import BridgeLaw, TransitionLaw
from ctarmodels.engines.diffusion.score_law import ScoreLaw
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw, OneShockLaw, SimulatedLaw
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.specification.scaling import Scaling

Function = Callable[[FloatArray], FloatArray]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
#: Sums end at this score, where a tail is 1e-12; those of a normal law at the second.
_FARTHEST, _FARTHEST_NORMAL = 7.0, 12.0
#: A function must be finite and increasing within this score, where a tail is 3e-5.
_CORE = 4.0
#: A sum has not settled if its last unit of score gives more than this share of it.
_SETTLED = 0.01
#: The most times that are summed at once.
_BLOCK = 4096

_UNSETTLED = Note.warning(
    ApproximationWarning,
    "The far tails decide the mean or the variance of the transformed forecast, which may not "
    "exist, as with exp of a fat-tailed law. Those that are given leave out tails of about 1 in "
    "30,000, and are unreliable. The quantiles hold: use quantile(0.5) as the point forecast.",
)


class Nodes(NamedTuple):
    """A column for each of some times: increasing ``values``, and ``weights`` that sum to one.

    ``scores`` are their normal scores, out to ``reach``. A reach of zero marks simulated values.
    """

    values: FloatArray
    weights: FloatArray
    scores: FloatArray
    reach: float


def nodes(law: Law, below: float = 1.0, sign: int = 1) -> Iterator[Nodes]:
    """The law given that it lies under its quantile at ``below``, for each block of times.

    A ``sign`` of -1 takes that share from the top instead, and the values then decrease.
    """
    if isinstance(law, JoinedLaw):
        for part in law.parts:
            yield from nodes(part, below, sign)
    elif isinstance(law, TransformedLaw):
        yield from (x._replace(values=law.forward(x.values)) for x in nodes(law.law, below, sign))
    elif isinstance(law, SimulatedLaw):
        count, times = law.draws.shape
        ranks = np.arange(np.ceil(below * count))[:, np.newaxis]
        weights = np.minimum(below * count - ranks, 1.0) / (below * count)
        for first in range(0, times, 64):
            values = np.sort(law.draws[:, first : first + 64], axis=0)[::sign][: len(ranks)]
            yield Nodes(values, weights, np.zeros((1, 1)), 0.0)
    elif isinstance(law, BridgeLaw):
        for grid, density in law.curves():
            found = _on_curve(sign * grid[::sign], density[::sign], below)
            yield found._replace(values=sign * found.values)
    else:
        for first in range(0, _count(law), _BLOCK):
            yield _on_panels(law.take(slice(first, first + _BLOCK)), below, sign)


def _count(law: Law) -> int:
    """The number of times, without the work of computing moments."""
    if isinstance(law, TransitionLaw):
        return len(law.horizons)
    return len(law.rows if isinstance(law, ScoreLaw) else law.moments[0])


def _panels(reach: float, below: float, kinks: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Scores and weights up to the probability ``below``. ``kinks`` has a column for each time."""
    top = min(special.ndtri(below), reach)
    bottom = -np.hypot(reach, min(top, 0.0))
    marks = np.r_[bottom, 1 - reach, np.arange(-10, 11, 2.0), reach - 1, top]
    marks = np.unique(marks.clip(bottom, top))[:, np.newaxis] * np.ones(kinks.shape[1])
    edges = np.sort(np.vstack([marks, kinks.clip(bottom, top)]), axis=0)[:, np.newaxis]
    halves = np.diff(edges, axis=0) / 2
    scores = edges[:-1] + halves * (1 + _NODES[:, np.newaxis])
    weights = halves * _WEIGHTS[:, np.newaxis] * np.exp((min(top, 0.0) ** 2 - scores**2) / 2)
    scores, weights = (x.reshape(-1, kinks.shape[1]) for x in (scores, weights))
    return scores, weights / weights.sum(axis=0)


def _on_panels(law: Law, below: float, sign: int) -> Nodes:
    kinks, reach = np.empty((0, 1)), _FARTHEST_NORMAL if isinstance(law, NormalLaw) else _FARTHEST
    if isinstance(law, TransitionLaw | ScoreLaw):
        regimes = law.regimes if isinstance(law, TransitionLaw) else law.source.regimes
        if regimes.count > 1 and not regimes.switching.held:
            kinks = special.ndtri(np.clip([law.cdf(x) for x in regimes.thresholds], 0.0, 1.0))
    scores, weights = _panels(reach, below, sign * kinks)
    scores = np.minimum(sign * scores, reach)
    chances = special.ndtr(scores)
    values: np.ndarray
    if isinstance(law, NormalLaw):
        values = law.mean + law.sd * scores
    elif isinstance(law, TransitionLaw):
        arrays = np.broadcast_arrays(law.starts, chances, law.horizons)
        values = transition.quantile(law.regimes, *(x.flatten() for x in arrays))
        values = values.reshape(arrays[0].shape)
    elif isinstance(law, ScoreLaw):
        values = law.at_probabilities(chances)
    else:
        assert isinstance(law, OneShockLaw)
        values = np.array([law.quantile(chance) for chance in chances[:, 0]])
    return Nodes(values, weights, scores, reach)


def _on_curve(grid: FloatArray, density: FloatArray, below: float) -> Nodes:
    """The trapezoid rule on a tabulated density, which ends at the quantile."""
    if grid[-1] == grid[0]:
        return Nodes(grid[:1, np.newaxis], np.ones((1, 1)), np.zeros((1, 1)), _FARTHEST)
    chances = cumulative_trapezoid(density, grid, initial=0.0)
    if below < 1:
        even = np.linspace(grid[0], np.interp(below, chances, grid), len(grid))
        finer = np.union1d(grid[grid < even[-1]], even).astype(float)
        density, chances = (np.interp(finer, grid, x) for x in (density, chances))
        grid = finer
    weights = density * np.convolve(np.diff(grid), [1, 1])
    scores = special.ndtri(chances.clip(1e-9, 1 - 1e-9))
    return Nodes(np.c_[grid], np.c_[weights / weights.sum()], np.c_[scores], _FARTHEST)


def expected_shortfall(law: Law, alpha: float, upper: bool) -> FloatArray:
    """The mean of the quantile function over the lowest, or the highest, share ``alpha``."""
    blocks = nodes(law, alpha, -1 if upper else 1)
    return np.concatenate([(x.weights * x.values).sum(axis=0) for x in blocks])


class TransformedLaw(Law):
    """The law of an increasing function of a value that has ``law``.

    The function is held as its ``images`` at many ``knots``, so that it can be saved. Between them
    it is a monotone cubic, and beyond them, where the law has no mass to speak of, a constant.
    """

    def __init__(
        self,
        law: Law,
        knots: FloatArray,
        images: FloatArray,
        mean: FloatArray,
        variance: FloatArray,
    ) -> None:
        self.law, self.knots, self.images = law, knots, images
        self.mean, self.variance = mean, variance

    @classmethod
    def of(cls, law: Law, scaling: Scaling, given: Function) -> TransformedLaw:
        """``law`` is in standard units, and the ``given`` function takes the user's."""

        def function(levels: FloatArray) -> FloatArray:
            return given(scaling.original(levels))

        moments, samples, cores, settled = [], [], [], True
        for block in nodes(law):
            values = block.values
            core = values[np.broadcast_to(np.abs(block.scores) <= _CORE, values.shape)]
            cores += [core.min(), core.max()]
            samples.append(_spread_over(np.sort(values[np.isfinite(values)])))
            *own, reliable = _moments(block, function(values.ravel()).reshape(values.shape))
            moments.append(own)
            settled &= reliable
        table = _tabulate(given, scaling, np.concatenate(samples), min(cores), max(cores))
        if not settled:
            warn([_UNSETTLED])
        return cls(law, *table, *np.hstack(moments))

    @cached_property
    def _curve(self) -> PchipInterpolator:
        return PchipInterpolator(self.knots, self.images)

    def forward(self, levels: FloatArray) -> FloatArray:
        return self._curve(np.clip(levels, self.knots[0], self.knots[-1]))

    def _inverse(self, images: FloatArray) -> FloatArray:
        """By bisection between knots; NaN beyond them."""
        after = np.searchsorted(self.images, images).clip(1, len(self.knots) - 1)
        low, high = self.knots[after - 1], self.knots[after]
        for _ in range(40):
            middle = (low + high) / 2
            low, high = np.where(self._curve(middle) < images, [middle, high], [low, middle])
        return np.where((self.images[0] <= images) & (images <= self.images[-1]), high, np.nan)

    @property
    def moments(self) -> tuple[FloatArray, FloatArray]:
        return self.mean, self.variance

    def quantile(self, probability: float) -> FloatArray:
        return self.forward(self.law.quantile(probability))

    def cdf(self, level: float) -> FloatArray:
        if self.images[0] < level < self.images[-1]:
            return self.law.cdf(self._inverse(np.array([level]))[0])
        return np.full(len(self.mean), float(level > self.images[0]))

    def pdf(self, levels: FloatArray) -> FloatArray:
        before, found = self._inverse(levels), np.zeros((len(self.mean), len(levels)))
        if (inside := self._curve(before, 1) > 0).any():
            found[:, inside] = self.law.pdf(before[inside]) / self._curve(before[inside], 1)
        return found

    def curves(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        for grid, density in _curves(self.law):
            slopes = self._curve(grid, 1)
            kept = (self.knots[0] <= grid) & (grid <= self.knots[-1]) & (slopes > 0)
            yield np.maximum.accumulate(self.forward(grid[kept])), density[kept] / slopes[kept]


def _curves(law: Law) -> Iterator[tuple[FloatArray, FloatArray]]:
    """`Law.curves`, also for the laws that have no other use for them."""
    if isinstance(law, JoinedLaw):
        for part in law.parts:
            yield from _curves(part)
    elif isinstance(law, NormalLaw):
        scores = np.linspace(-_FARTHEST, _FARTHEST, 2001)
        for mean, sd in zip(law.mean, law.sd, strict=True):
            yield mean + sd * scores, np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * (sd or 1.0))
    else:
        yield from law.curves()


def _moments(block: Nodes, images: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
    """The mean and variance of ``images``, and whether the sums settled within the tails."""
    with np.errstate(all="ignore"):
        if not block.reach:
            drawn = SimulatedLaw(images)
            return *drawn.moments, not drawn.mean_is_unreliable(len(images))
        distances = np.abs(block.scores)

        def mean(terms: FloatArray) -> tuple[FloatArray, np.ndarray]:
            terms = block.weights * terms
            # A function need not be defined where a normal law has no mass to speak of.
            terms[np.isnan(terms) & (distances > _FARTHEST)] = 0.0
            total, last = terms.sum(axis=0), np.abs(terms).sum(0, where=distances > block.reach - 1)
            fine = np.isfinite(total) & (last <= _SETTLED * np.abs(terms).sum(axis=0))
            return np.where(fine, total, terms.sum(axis=0, where=distances <= _CORE)), fine

        central = np.broadcast_to(distances, images.shape).argmin(axis=0)
        changes = images - (middle := images[central, np.arange(images.shape[1])])
        shift, first = mean(changes)
        variance, second = mean((changes - shift) ** 2)
    return middle + shift, variance, bool((first & second).all())


def _spread_over(values: FloatArray) -> FloatArray:
    """Some hundreds of the sorted ``values``, with more of those near both ends."""
    shares = (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
    return np.unique(values[np.rint(shares * (len(values) - 1)).astype(int)])


def _tabulate(
    function: Function, scaling: Scaling, samples: FloatArray, low: float, high: float
) -> tuple[FloatArray, FloatArray]:
    """Knots and images as far as ``function`` increases, which it must from ``low`` to ``high``."""
    margin = 1e-6 * (high - low or abs(high) or 1.0)
    marks = np.r_[_spread_over(np.sort(samples)), np.linspace(low, high, 100)]
    marks = np.unique(np.r_[marks, low - margin, high + margin])
    knots = np.unique(np.linspace(marks[:-1], marks[1:], 17))
    images = function(levels := scaling.original(knots))
    with np.errstate(all="ignore"):
        # Over a tiny step, rounding may hide the rise.
        rises, tiny = np.diff(images), np.diff(knots) < margin / 20
        broken = np.flatnonzero(~(np.isfinite(rises) & ((rises > 0) | tiny)))
    under, over = knots[broken + 1] <= low, knots[broken] >= high
    if len(within := broken[~(under | over)]):
        fault = "increasing" if np.isfinite(rises[within[0]]) else "finite"
        raise ValueError(
            "The function must be finite and increasing wherever the forecast may lie, but it is "
            f"not {fault} near {levels[within[0]]:.6g}."
        )
    kept = slice(broken[under].max(initial=-1) + 1, broken[over].min(initial=len(knots)) + 1)
    knots, images = knots[kept], images[kept]
    # Knots that nearly coincide would give slopes of rounding error.
    clear = np.diff(np.maximum.accumulate(images)) > 1e-11 * np.abs(images[1:]) + 1e-250
    clear = np.append(True, clear & (np.diff(knots) > 1e-11 * np.abs(knots[1:])))
    return knots[clear], images[clear]
