"""The global search of the linear likelihood, order by order and from a subsample upward.

The likelihood has many local maxima. The optima of each model give starts for the next larger ones:
with a further real root, a further oscillation, or a further moving-average root. One such root is
so fast that it changes nothing, which keeps the likelihood from falling as the order rises. Many
candidates are evaluated once, and the best of each kind are maximised (*climbed*).

A *level* is one of the growing subsamples, of which the last is all the data. Points are in the
coordinates of `space`, and times are in units of about one typical gap.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.kalman.filter import LinearBatch, LinearFilter
from ctarmodels.engines.kalman.kernels import concentrate
from ctarmodels.engines.kalman.space import (
    TOP_FREQUENCY,
    SearchSpace,
    scatter,
    with_oscillations,
    with_roots,
)
from ctarmodels.numerics.newton import Point, Points, climb

#: The size of the first subsample, and the most by which the next one is larger.
_PILOT, _GROWTH = 512, 32
#: Climbs on the way stop at this predicted gain; optima this far below the best are forgotten.
_TOLERANCE, _MARGIN = 1e-3, 6.0
#: A lone optimum on its way to a larger subsample, which will move it anyway, stops at this gain.
_PASSING = 0.05
#: A model that beats the smaller ones by this much on a subsample does so on all the data.
_CLEAR_GAIN = 20.0
#: No search for peaks goes beyond 32 cycles in a typical gap.
FASTEST = 64.0 * np.pi
_MOST_BINS = 2**21
#: The log of noise over signal at which to start a climb, and at which there is in effect none.
_SMALL_NOISE, _NO_NOISE = -3.0, -19.0


class Search:
    """The optima of ``profile`` on ``space``, which holds no coefficient, and on smaller spaces."""

    def __init__(self, profile: ProfileLikelihood, space: SearchSpace, maxiter: int) -> None:
        self.space, self.maxiter = space, maxiter
        self.levels = [profile]
        if profile.nobs > 2 * _PILOT:
            count = int(np.ceil(np.log(profile.nobs / _PILOT) / np.log(_GROWTH)))
            sizes = _geometric(_PILOT, profile.nobs, count + 1)[:-1]
            self.levels[:0] = [profile.subsample(round(size)) for size in sizes]
        self._optima: dict[tuple[int, int, int], Points] = {}
        self.noiseless: Search | None = None
        if space.searches_noise and profile.gaps.all():
            self.noiseless = Search(profile, replace(space, noise_sd=0.0), maxiter)

    def best(self) -> Points:
        """The optima of the whole model on all the data."""
        return self.optima(len(self.levels) - 1, *self.space.sizes[:2])

    def optima(self, level: int, p: int, q: int) -> Points:
        """The distinct optima at orders ``p`` and ``q`` on one subsample; there may be none."""
        if (level, p, q) not in self._optima:
            self._optima[level, p, q] = self._find(level, p, q)
        return self._optima[level, p, q]

    def _find(self, level: int, p: int, q: int) -> Points:
        function = self.levels[level].objective(self._space(p, q))
        if p == 1 and not self.space.sizes[2] and (rate := self.levels[level].first_order_rate()):
            return climb(function, np.log([[rate]]), _TOLERANCE, self.maxiter)
        groups = [(self.optima(level - 1, p, q).params, 3)] if level > 0 else []
        nested = np.empty((0, sum(self._space(p, q).sizes)))
        if level == 0 or not self._is_clear(level - 1, p, q):
            groups += self._candidates(level, p, q)
            nested = np.vstack([nested, *self._nested(level, p, q)])
        x = np.vstack([*(x for x, _ in groups), nested])
        values, first = function(x), 0
        starts: list[int] = []
        for members, count in groups:
            starts += list(first + np.argsort(-values[first : first + len(members)])[:count])
            first += len(members)
        passing = len(x) == 1 and level < len(self.levels) - 1
        tolerance = _PASSING if passing else _TOLERANCE
        found = climb(function, x[starts], tolerance, self.maxiter, _MARGIN, values[starts])
        # A nested optimum lies on a plateau and needs no climb.
        return merge(found, Points(map(Point, x[first:], values[first:]), x.shape[1]))

    def _space(self, p: int, q: int) -> SearchSpace:
        return self.space.free(p, q)

    def _candidates(self, level: int, p: int, q: int) -> list[tuple[FloatArray, int]]:
        """Groups of candidates, each with the number of its members that are to be climbed."""
        space, profile = self._space(p, q), self.levels[level]
        size, groups = sum(space.sizes), []
        span = max(profile.times[-1], 1.0)
        # Most effort goes to the models with a few coordinates more than a plain CAR(2).
        effort = 1 if level > 0 or size <= 2 else 2 if size > 6 else 3
        rates = _geometric(0.5 / span, 30.0, 12)
        if p == 1:
            groups.append((self._first_order(space, rates), 1 + (size > 1)))
        for ar, ma, scales in self._parents(level, p - 1, q, effort):
            groups.append((_join(with_roots(ar, rates), ma, scales), min(effort, 2)))
        for ar, ma, scales in self._parents(level, p, q - 1, effort):
            groups.append((_join(ar, with_roots(ma, 1.0 / rates), scales), min(effort, 2)))
        for ar, ma, scales in self._parents(level, p - 1, q - 1, 1):
            poles, zeros = np.tile(rates, 2), np.concatenate([0.5 / rates, 2.0 / rates])
            groups.append((_join(with_roots(ar, poles), with_roots(ma, zeros), scales), effort))
        groups += self._oscillations(level, p, q, effort)
        groups.append((self._without_noise(level, p, q, _SMALL_NOISE), 1))
        if level == 0 and size > 1:
            count = 2 if size == 2 else 5 * effort
            groups.append((scatter(space, 10 * count, span), count))
        return groups

    def _nested(self, level: int, p: int, q: int) -> list[FloatArray]:
        """The best optimum of each next smaller model, with a root too fast to matter."""
        nested, rate = [], self._nesting_rate
        for ar, ma, scales in self._parents(level, p - 1, q, 1):
            nested.append(_join(with_roots(ar, rate), ma, scales))
        for ar, ma, scales in self._parents(level, p, q - 1, 1):
            nested.append(_join(ar, with_roots(ma, 1.0 / rate), scales))
        return [*nested, self._without_noise(level, p, q, _NO_NOISE)]

    def _without_noise(self, level: int, p: int, q: int, noise: float) -> FloatArray:
        """The best optimum of the model that has no noise, if this one has, at that noise."""
        if self.noiseless is None:
            return np.empty((0, sum(self._space(p, q).sizes)))
        x = self.noiseless.optima(level, p, q).params[:1]
        return np.column_stack([x, np.full(len(x), noise)])

    @property
    def _nesting_rate(self) -> FloatArray:
        return np.array([0.01 * self.space.limits.fastest])

    def _first_order(self, space: SearchSpace, rates: FloatArray) -> FloatArray:
        """A grid of rates and noise levels, at the variance of the data."""
        ratios = np.array([0.03, 0.3, 1.0, 3.0] if space.searches_noise else [0.0])
        ratio, rate = (grid.ravel() for grid in np.meshgrid(ratios, rates))
        deviation = np.sqrt(np.mean(self.levels[-1].values ** 2) / (1.0 + ratio**2))
        searched = [True, space.searches_sigma, space.searches_noise]
        return np.log(np.column_stack(list(compress([rate, deviation, ratio], searched))))

    def _parents(self, level: int, p: int, q: int, count: int) -> list[tuple[FloatArray, ...]]:
        """The coordinates of the best optima of a smaller model, if there is such a model."""
        if not 0 <= q < p:
            return []
        return [self._space(p, q).split(x) for x in self.optima(level, p, q).params[:count]]

    def _is_clear(self, level: int, p: int, q: int) -> bool:
        """Whether a subsample already needs every root, so that its optima are good starts."""
        found, space = self.optima(level, p, q), self._space(p, q)
        if not found or space.sizes[2]:
            return False
        if level > 0 and self._is_clear(level - 1, p, q):
            return True
        smaller = [(i, j) for i, j in [(p - 1, q), (p, q - 1), (p - 1, q - 1)] if 0 <= j < i]
        rivals = [self.optima(level, i, j).values for i, j in smaller]
        rivals = rivals or [self.levels[level].objective(space)(np.log([self._nesting_rate]))]
        return bool((found.values[0] > np.concatenate(rivals) + _CLEAR_GAIN).all())

    def _oscillations(
        self, level: int, p: int, q: int, effort: int
    ) -> list[tuple[FloatArray, int]]:
        """Groups of candidates that add an oscillation to the optima of order ``p - 2``."""
        profile, groups = self.levels[level], []
        for lower in {q, q - 1, q - 2}:
            parents = self._parents(level, p - 2, lower, 1 + (effort > 1 and lower == q))
            if (p, lower) == (2, 0):
                parents = [(np.empty(0), np.empty(0), self._first_scales())]
            for ar, ma, scales in parents:
                errors = profile.values
                if p > 2:
                    x = np.concatenate([ar, ma, scales])[np.newaxis]
                    errors = profile.whitened(self._space(p - 2, lower).decode(x))
                for rates, frequencies in self._trials(level, errors, effort):
                    zeros = ma
                    if lower == q - 1:
                        zeros = with_roots(ma, 1.0 / frequencies)
                    elif lower == q - 2:
                        # A broader notch at the same frequency leaves the rest of the spectrum.
                        squares = 16.0 * rates**2 + frequencies**2
                        zeros = with_oscillations(ma, 4.0 * rates / squares, frequencies / squares)
                    x = _join(with_oscillations(ar, rates, frequencies), zeros, scales)
                    groups.append((x, 1 if level > 0 else 2 * effort if lower == q else effort))
        return groups

    def _trials(
        self, level: int, errors: FloatArray, effort: int
    ) -> list[tuple[FloatArray, FloatArray]]:
        """Rates and frequencies to try: narrow at the spectral peaks, and broad on a grid."""
        times, top = self.levels[level].times, min(self.space.limits.frequency, FASTEST)
        span = max(times[-1], 1.0)
        peaks = _peaks(times, errors, top, 4 * effort if level == 0 else 2)
        narrow = np.repeat([1.0 / span, 8.0 / span], len(peaks)), np.tile(peaks, 2)
        slow = _geometric(min(3.0 / span, 0.1), 0.8, 6)
        grid = np.append(slow, np.arange(1.1, min(top, TOP_FREQUENCY), 0.5))
        return [narrow, (np.minimum(0.4 * grid, 0.5), grid)] if level == 0 else [narrow]

    def _first_scales(self) -> FloatArray:
        """The scales of a signal that has half the variance of the data, if noise is free."""
        if not self.space.sizes[2]:
            return np.empty(0)
        return self._first_order(self.space, np.ones(1))[2 if self.space.searches_noise else 0, 1:]


def merge(first: Points, second: Points) -> Points:
    """The distinct optima that are not far below the best."""
    size = first.params.shape[1]
    found = Points(first + second, size)
    close = [point for point in found if point.value > found[0].value - _MARGIN]
    # Points on one plateau lie far apart but have the same value.
    later = [low for high, low in pairwise(close) if high.value - low.value > 10 * _TOLERANCE]
    return Points(close[:1] + later, size)


def _geometric(first: float, last: float, count: int) -> FloatArray:
    """``np.geomspace``, in a tenth of its time."""
    return first * (last / first) ** (np.arange(count) / (count - 1))


def _join(*parts: FloatArray) -> FloatArray:
    """The parts side by side; one that is a single row is repeated."""
    count = max(len(part) for part in parts if part.ndim == 2)
    return np.concatenate([part + np.zeros((count, 1)) for part in parts], axis=1)


def _peaks(times: FloatArray, errors: FloatArray, top: float, count: int) -> FloatArray:
    """The angular frequencies, below ``top``, of the highest peaks of the periodogram."""
    width = np.pi / (4.0 * top)
    size = int(min(2 ** np.ceil(np.log2(3.0 * times[-1] / width + 16)), _MOST_BINS))
    # Times beyond the last bin wrap around, which only thins out the frequencies.
    bins = np.mod(np.rint(times / width), size).astype(np.int64)
    power = np.abs(np.fft.rfft(np.bincount(bins, errors - errors.mean(), size))[: size // 8 + 1])
    return highest(power)[:count] * 2.0 * np.pi / (size * width)


def highest(curve: FloatArray) -> IntArray:
    """The positions of the local maxima, highest first."""
    tops = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    return tops[np.argsort(-curve[tops], kind="stable")]


#: A subsample is made of this many stretches, which count as independent.
_STRETCHES = 4
#: Outside the space's bounds, the penalty per observation and squared excess.
_PENALTY = 10.0


class ProfileLikelihood:
    """The likelihood of ``values``, maximised over the regression and if possible over the scale.

    The coefficients of the ``regressors``, and of any ``intercept``, are those of generalised least
    squares. The best ``sigma^2`` is then the weighted sum of squared residuals over their number.
    """

    def __init__(
        self,
        values: FloatArray,
        kalman: LinearFilter,
        regressors: list[FloatArray],
        intercept: bool,
    ) -> None:
        self.values, self.filter, self.gaps = values, kalman, kalman.table.gaps
        self.regressors, self.intercept, self.nobs = regressors, intercept, len(values)
        self._last: tuple = None, None

    def subsample(self, size: int) -> ProfileLikelihood:
        """The same likelihood for about ``size`` observations, spread over the sample."""
        length = size // _STRETCHES
        firsts = np.arange(_STRETCHES) * (self.nobs - length) // (_STRETCHES - 1)
        rows = (firsts[:, np.newaxis] + np.arange(length)).ravel()
        gaps = self.gaps[rows]
        gaps[::length] = np.inf
        variances = self.filter.variances[rows] if len(self.filter.variances) else None
        regressors = [column[rows] for column in self.regressors]
        kalman = self.filter.like(gaps, variances)
        return ProfileLikelihood(self.values[rows], kalman, regressors, self.intercept)

    @cached_property
    def times(self) -> FloatArray:
        """The time of each observation, with the stretches of a subsample laid end to end."""
        return np.cumsum(np.where(self.gaps < np.inf, self.gaps, 0.0))

    def first_order_rate(self) -> float:
        """Nearly the best rate of a plain first-order process over equal gaps; otherwise 0.

        With ``r = exp(-a h)``, the score is about zero at ``r = sum y[t] y[t-1] / S``. Here ``S``
        sums the squares inside each stretch, and adds an average one for its two ends.
        """
        gaps, plain = self.filter.table.distinct, type(self.filter) is LinearFilter
        if gaps is None or len(gaps) != 2 or self.regressors or self.filter.diffuse or not plain:
            return 0.0
        values, joined = self.values - self.intercept * self.values.mean(), self.gaps[1:] < np.inf
        before, after, whole = values[:-1] * joined, values[1:] * joined, values @ values
        squares = before @ before + after @ after - whole * np.count_nonzero(joined) / self.nobs
        if not 0.1 * squares < (products := before @ after) < (1 - 10 / self.nobs) * squares:
            return 0.0  # The likelihood flattens toward white noise and toward a unit root.
        return float(np.log(squares / products) / gaps[0])

    def solve(
        self, dynamics: LinearBatch, concentrated: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each process: ``log L``, the coefficients, and the best or the given ``sigma``."""
        key = concentrated, *(field.tobytes() for field in dynamics)
        if key == self._last[0]:  # A fit ends by asking again for the optimum that it has reached.
            return self._last[1]
        determinants, products = self.filter.cross_products(dynamics, self.values, self.regressors)
        lanes, p = dynamics.a.shape
        first, values, work = 2 - self.intercept, np.empty(lanes), np.empty(products.shape[1])
        sigma = dynamics.sigma * (np.nan if concentrated else 1.0)
        concentrate(self.filter.scored(p), determinants, products, first, work, sigma, values)
        self._last = key, (values, products[:, first:, 0], sigma)
        return self._last[1]

    def refit(self, dynamics: LinearBatch) -> tuple[ProfileLikelihood, FloatArray] | None:
        """This likelihood with the regression under one process taken out, and its coefficients.

        None if that regression explains too little to cost the sums of squares any accuracy.
        """
        if not (self.regressors or (self.intercept and self.filter.diffuse)):
            return None
        _, products = self.filter.cross_products(dynamics, self.values, self.regressors)
        whole, (coefficients,) = products[0, 0, 0], self.solve(dynamics, True)[1]
        if whole - products[0, 0, 2 - self.intercept :] @ coefficients > 1e-3 * whole:
            return None
        columns = [np.ones(self.nobs), *self.regressors] if self.intercept else self.regressors
        values = self.values - coefficients @ columns
        refitted = ProfileLikelihood(values, self.filter, self.regressors, self.intercept)
        return refitted, coefficients

    def objective(self, space: SearchSpace) -> Callable[[FloatArray], FloatArray]:
        """``log L`` at rows of coordinates, less a penalty that begins at the space's limits."""
        (lower, upper), safe = space.bounds, space.safe

        def function(x: FloatArray) -> FloatArray:
            values = self.solve(space.decode(x), space.concentrated)[0]
            if ((lower <= x) & (x <= safe)).all():
                return values.copy()
            excess = np.hstack([lower - x, x - upper, space.aliasing(x)]).clip(0.0)
            return values - _PENALTY * self.nobs * (excess * excess).sum(axis=1)

        return function

    def whitened(self, dynamics: LinearBatch) -> FloatArray:
        """The standardised prediction errors under one process, up to a common factor."""
        variance, error, _ = self.filter.run(dynamics, [self.values], rows=3)[0].detail[0]
        with np.errstate(all="ignore"):
            return np.nan_to_num(error / np.sqrt(variance), posinf=0.0, neginf=0.0)
