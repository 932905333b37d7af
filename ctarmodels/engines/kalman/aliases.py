"""Oscillations that are faster than the observations, and their aliases.

If the gaps cluster at whole multiples of a step, an oscillation of frequency ``w`` looks much like
its *aliases*, of frequencies ``2 pi k / step +- w``. Only the scatter of the gaps about those
multiples tells them apart. Times are in units of about one typical gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.kalman.filter import LinearFilter
from ctarmodels.engines.kalman.search import FASTEST, ProfileLikelihood, Search, highest, merge
from ctarmodels.engines.kalman.space import SearchSpace
from ctarmodels.numerics.linear import roots
from ctarmodels.numerics.newton import Points, climb

#: The data cannot choose between optima whose log-likelihoods are closer than this.
_DECISIVE = 3.0
#: Gaps cluster if the mean cosine of their phases exceeds the first number, and are regular above
#: the second. They are also regular if a step has at most as many lengths as a business month.
_CLUSTERED, _REGULAR, _CALENDAR = 0.4, 0.9999, 7
#: This many aliases of an optimum are climbed, to this tolerance.
_CLIMBED, _TOLERANCE = 6, 1e-3
#: Broad oscillations are sought in the products of values up to this many rows apart.
_LAGS = 4
#: Longer lags are left out of a sum of cosines.
_LONGEST_LAG = 60.0


class Window(NamedTuple):
    """The highest frequency to search, and the step at which the gaps cluster, or NaN."""

    top: float
    step: float


def window_of(gaps: FloatArray) -> Window | None:
    """The frequencies that the times resolve. None if they are regular, so aliases fit alike."""
    probe = gaps[1 :: len(gaps) // 1000 + 1]
    probe = probe[(probe > 0) & (probe < np.inf)]
    lengths = np.unique(probe.round(6))
    if len(lengths) < 2:
        return None
    # Times that were rounded resolve nothing above half a cycle per unit of rounding.
    unit = np.diff(lengths, prepend=0.0).clip(1e-6).min()
    rounded = np.cos(2.0 * np.pi * lengths[:20] / unit).mean() > 0.99
    top, step = min(np.pi / unit, FASTEST) if rounded else FASTEST, np.nan
    frequencies, agreement = _cosine_sums(probe, np.full(len(probe), 1.0 / len(probe)), 17 * np.pi)
    peaks = highest(agreement)
    peaks = peaks[agreement[peaks] > max(_CLUSTERED, agreement[peaks].max(initial=0.0) - 0.1)]
    if len(peaks):
        counts = np.rint(probe * frequencies[peaks.min()] / (2.0 * np.pi))
        near = (counts > 0) & (counts <= 16)
        step = probe[near].sum() / counts[near].sum() if near.any() else np.nan
        calendar = (lengths < 1.5 * step).sum() <= _CALENDAR and 2 * len(lengths) <= len(probe)
        calendar = calendar and lengths[0] > 0.8 * step
        if calendar or np.cos(2.0 * np.pi * probe / step).mean() > _REGULAR:
            return None
    return Window(top, step)


def search_aliases(slow: Search) -> Search:
    """``slow``, or a search among faster oscillations if the data clearly prefer its optimum."""
    space, profile = slow.space, slow.levels[-1]
    p, q, _ = space.sizes
    if p < 2 or not slow.best() or (window := window_of(profile.gaps)) is None:
        return slow
    # At scattered times, a fast oscillation that was missed passes for noise or for a fast root.
    fastest = np.abs(roots(space.decode(slow.best().params[:1]).a[0])).max()
    noisy = space.searches_noise or space.known_errors or space.noise_sd
    smooth = fastest < 2.0 and not (q or noisy)
    if np.isnan(window.step) and (window.top <= space.limits.frequency or smooth):
        return slow
    fast = FastSearch(slow, window)
    return fast if fast.is_preferred(p, q) else slow


class FastSearch(Search):
    """The optima of ``slow``, together with those at their aliases and above its limit."""

    noiseless: FastSearch | None

    def __init__(self, slow: Search, window: Window) -> None:
        self.slow, self.window, self.levels, self.maxiter = slow, window, slow.levels, slow.maxiter
        self.space = slow.space.up_to(max(window.top, slow.space.limits.frequency))
        self.noiseless = None if slow.noiseless is None else FastSearch(slow.noiseless, window)
        self._optima = {}

    def is_preferred(self, p: int, q: int) -> bool:
        """Whether the optimum at these orders is to be preferred to that of ``slow``."""
        level, profile, space = len(self.levels) - 1, self.levels[-1], self._space(p, q)
        own, other = self.optima(level, p, q), self.slow.optima(level, p, q)
        if not other or own.values[0] <= other.values[0] + 10 * _TOLERANCE:
            return False
        if not self._is_fast(own.params[:1], p, q)[0]:
            return True
        gain, x = own.values[0] - other.values[0], np.vstack([own.params[0], other.params[0]])
        if _are_aliases(space, x[1], x[:1], self.window.step)[0]:
            # An alias also differs in shape, which may merely make up for a fault of the model.
            # What it gains at regular times is therefore no evidence of its period.
            regular = _snapped(profile, self.window.step).objective(space)(x)
            needed = _DECISIVE + np.fmax(regular[0] - regular[1], 0.0)
        else:
            # The best of many frequencies gains about the logarithm of their number by chance.
            needed = _DECISIVE + np.log(profile.nobs * self.space.limits.frequency / np.pi)
        smaller = [(self, i, j) for i, j in [(p - 1, q), (p, q - 1)] if 0 <= j < i]
        smaller += [] if self.noiseless is None else [(self.noiseless, p, q)]
        return bool(gain > needed) or any(
            search.is_preferred(i, j) and search.optima(level, i, j).values[0] > other.values[0]
            for search, i, j in smaller
        )

    def _is_fast(self, x: FloatArray, p: int, q: int) -> np.ndarray:
        return self.slow._space(p, q).aliasing(x).max(axis=1) > 0

    def _find(self, level: int, p: int, q: int) -> Points:
        found, space = self.slow.optima(level, p, q), self._space(p, q)
        if p == 1 or not found:
            return found
        found = merge(found, super()._find(level, p, q))
        # Each oscillation in turn may have to move.
        for _ in range(p // 2 + 1):
            aliases = climb_aliases(self.levels[level], space, found.params[0], self.window.step)
            best, found = found.values[0], merge(found, aliases)
            if found.values[0] < best + 0.1:
                break
        return found

    def _candidates(self, level: int, p: int, q: int) -> list[tuple[FloatArray, int]]:
        groups = super()._candidates(level, p, q)
        return [(x[self._is_fast(x, p, q)], count) for x, count in groups]

    def _trials(
        self, level: int, errors: FloatArray, effort: int
    ) -> list[tuple[FloatArray, FloatArray]]:
        """A grid would be too long, so broad oscillations come from a smoothed periodogram."""
        times, apart = self.levels[level].times, range(1, _LAGS + 1)
        lags = np.concatenate([times[k:] - times[:-k] for k in apart])
        products = np.concatenate([errors[k:] * errors[:-k] for k in apart])
        top = min(self.space.limits.frequency, FASTEST)
        frequencies, power = _cosine_sums(lags, products * np.exp(-0.3 * lags), top)
        peaks = frequencies[highest(power)[: 6 * effort]]
        broad = np.repeat([0.1, 0.5], len(peaks)), np.tile(peaks, 2)
        return [super()._trials(level, errors, effort)[0], broad]


def climb_aliases(
    profile: ProfileLikelihood, space: SearchSpace, x: FloatArray, step: float
) -> Points:
    """The optima near the most likely aliases of the oscillations at ``x``."""
    top, rows = min(space.limits.frequency, FASTEST), [np.empty((0, len(x)))]
    multiples = np.arange(0.0, top, 2.0 * np.pi / step) if step > 0 else np.empty(0)
    for k, (rate, frequency) in enumerate(zip(*space.oscillations(x), strict=True)):
        if frequency > 0 and rate * step < 3.0:
            lowest = _fold(frequency, step)
            others = np.append(multiples + lowest, multiples[1:] - lowest)
            others = others[(others < top) & (np.abs(others - frequency) > 1e-6)]
            rows.append(np.tile(x, (len(others), 1)))
            rows[-1][:, 2 * k + 1] = np.log(rate**2 + others**2)
    starts, function = np.vstack(rows), profile.objective(space)
    values = function(starts)
    best = np.argsort(-values, kind="stable")[:_CLIMBED]
    return climb(function, starts[best], _TOLERANCE, 50, 2.0 * _DECISIVE, values[best])


def rivals(
    profile: ProfileLikelihood, space: SearchSpace, x: FloatArray, window: Window
) -> dict[float, list[float]]:
    """For each frequency at ``x`` that has them, those of its aliases that fit about as well."""
    rates, frequencies = space.oscillations(x)
    space = space.up_to(max(window.top, space.limits.frequency, 1.1 * frequencies.max()))
    found = climb_aliases(profile, space, x, window.step)
    close = found.params[found.values > profile.objective(space)(x[np.newaxis])[0] - _DECISIVE]
    others = space.oscillations(close[_are_aliases(space, x, close, window.step)])[1]
    named: dict[float, list[float]] = {}
    for rate, frequency, column in zip(rates, frequencies, others.T, strict=True):
        for other in column if frequency > rate else ():
            if all(abs(other - known) > rate for known in (frequency, *named.get(frequency, ()))):
                named.setdefault(frequency, []).append(other)
    return named


def _fold(frequencies: FloatArray, step: float) -> FloatArray:
    """The lowest alias of each frequency."""
    return np.abs(np.mod(frequencies * step + np.pi, 2.0 * np.pi) - np.pi) / step


def _are_aliases(space: SearchSpace, x: FloatArray, others: FloatArray, step: float) -> np.ndarray:
    """Which rows of ``others`` oscillate as ``x`` does at regular times, within its damping."""
    (rates, own), frequencies = space.oscillations(x), space.oscillations(others)[1]
    apart = np.abs(_fold(frequencies, step)[:, :, np.newaxis] - _fold(own, step))
    return (apart - np.minimum(rates, 1.0 / step)).min(axis=2).max(axis=1) < 0.1 / step


def _snapped(profile: ProfileLikelihood, step: float) -> ProfileLikelihood:
    """The likelihood with each gap of over half a step rounded to whole steps."""
    gaps, known = profile.gaps, profile.filter
    snapped = np.where(gaps > 0.5 * step, np.rint(gaps / step) * step, gaps)
    kalman = LinearFilter(snapped, known.variances, known.diffuse)
    return ProfileLikelihood(profile.values, kalman, profile.regressors, profile.intercept)


def _cosine_sums(
    lags: FloatArray, weights: FloatArray, top: float
) -> tuple[FloatArray, FloatArray]:
    """Frequencies below ``top``, and ``sum weights cos(frequency lags)`` at each."""
    width = np.pi / (4.0 * top)
    size = 2 ** int(np.ceil(np.log2(_LONGEST_LAG / width)))
    short = lags < _LONGEST_LAG
    bins = np.rint(lags[short] / width).astype(np.int64) % size
    sums = np.fft.rfft(np.bincount(bins, weights[short], size)).real[: size // 8]
    return np.arange(len(sums)) * 2.0 * np.pi / (size * width), sums
