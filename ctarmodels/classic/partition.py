"""The exhaustive threshold search of the closed-form methods.

The objective changes only when a threshold passes an observed level (Su and Chan 2015, section 3),
so running sums over the sorted levels give all its values. Several thresholds start from dynamic
programming, and are then searched one at a time until none moves. A *key* is a step's value of the
threshold variable, and a *gain* a value of the objective.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.classic.kernels import sweeps
from ctarmodels.classic.kernels.sorting import sort_levels
from ctarmodels.classic.regression import Regression, coefficients_of
from ctarmodels.engines.estimate import Profile
from ctarmodels.exceptions import EstimationError
from ctarmodels.specification.threshold import ThresholdSpecification

#: With several thresholds, every combination of up to this many levels is tried.
EXHAUSTIVE_LEVELS = 10_000
#: Past that, every combination of this many, and then every level for one threshold at a time.
_THINNED_LEVELS = 2_000
#: A longer profile is thinned, but stays exact for every cut-off below `_FAR`.
_PROFILE_LEVELS = 20_000
_FAR = 40.0


def no_candidates_error(specification: ThresholdSpecification, least: int) -> EstimationError:
    return EstimationError(
        f"No candidate thresholds leave {least} observations, with distinct levels and regressors, "
        f"in each of {specification.k_regimes} regimes. Use fewer regimes, a smaller trim or more "
        "data."
    )


class Partition:
    """The best thresholds of a regression.

    The objective is ``b't - t'Gt / 2`` summed over the regimes, as in `Regression.solve`. If
    ``switching``, it is the Euler log-likelihood with a variance for each regime.
    """

    def __init__(
        self,
        regression: Regression,
        specification: ThresholdSpecification,
        candidates: FloatArray | None = None,
        switching: bool = False,
    ) -> None:
        self.regression, self.specification = regression, specification
        self.candidates, self.switching = candidates, switching
        self.held = coefficients_of(specification.held_regimes)
        self.least = specification.least_count(len(regression.level))
        self.keys, self.rows = sort_levels(regression.key)
        self.curves: dict[int, tuple[FloatArray, FloatArray]] = {}

    def search(self, most_levels: int = EXHAUSTIVE_LEVELS) -> FloatArray:
        """All the thresholds; ``curves`` then holds the objective along each searched one."""
        searched = self.specification.searched
        thresholds = self.specification.known_thresholds.copy()
        if len(searched) > 1:
            thresholds[searched] = self._jointly(most_levels)[searched]
        settled = 0
        for turn in range(50 * len(searched)):
            number = int(searched[turn % len(searched)])
            levels, gains = self.curves[number] = self._along(thresholds, number)
            best = levels[np.argmax(gains)]
            settled = settled + 1 if best == thresholds[number] else 1
            thresholds[number] = best
            if settled == len(searched):
                break
        return thresholds

    def profile(self, number: int, variance: float, spread: FloatArray) -> Profile:
        """One threshold's profile: the objective's fall from its maximum, over ``variance``."""
        levels, gains = self.curves[number]
        best = int(np.argmax(gains))
        if len(levels) > _PROFILE_LEVELS:
            kept = _thin_profile(gains, best, _FAR * variance * float(spread.max()))
        else:
            kept = np.flatnonzero(gains > -np.inf)
        drop = (gains[best] - gains[kept]) / variance
        return Profile(levels[kept], drop, levels[kept[[0, -1]]], spread, True)

    def _along(self, thresholds: FloatArray, number: int) -> tuple[FloatArray, FloatArray]:
        """Each level that one threshold may take while the others stay, and the objective."""
        keys, regression = self.keys, self.regression
        neighbours = np.concatenate([[-np.inf], thresholds, [np.inf]])[[number, number + 2]]
        below, above = np.searchsorted(keys, neighbours, side="right")
        fewest, most = int(below) + self.least, int(above) - self.least
        if fewest > most:
            raise no_candidates_error(self.specification, self.least)
        start = int(np.searchsorted(keys, keys[fewest - 1], side="left"))
        opening = thresholds.copy()
        opening[number] = np.nextafter(keys[start], -np.inf)
        lower, upper = regression.sums(opening)[number : number + 2]
        sums = np.array([np.zeros_like(lower), lower, lower + upper])
        held = self.held[number : number + 2]
        window = keys[start : most + 1], self.rows[start:most]
        gains = sweeps.sweep(regression.size, regression.data, *window, sums, held, self.switching)
        levels = keys[start:most]
        if self.candidates is not None:
            cells = np.searchsorted(keys, self.candidates, side="right") - 1 - start
            inside = (cells >= 0) & (cells < len(gains))
            levels, gains = self.candidates[inside], gains[cells[inside]]
        if not gains.max(initial=-np.inf) > -np.inf:
            raise no_candidates_error(self.specification, self.least)
        return levels, gains

    def _jointly(self, most_levels: int) -> FloatArray:
        keys, known = self.keys, self.specification.known_thresholds
        levels = np.unique(keys[:-1]) if self.candidates is None else self.candidates
        if len(levels) > most_levels:
            count = min(most_levels, _THINNED_LEVELS)
            levels = levels[np.linspace(0, len(levels) - 1, count).astype(int)]
        open_cuts = np.searchsorted(keys, levels, side="right")
        ends = np.append(np.searchsorted(keys, known, side="right"), len(keys))
        cuts = np.unique(np.concatenate([[0], open_cuts, ends]))
        allowed = cuts == ends[:, np.newaxis]
        for number in self.specification.searched:
            room = cuts <= len(keys) - self.least * (len(known) - number)
            allowed[number] = np.isin(cuts, open_cuts) & room
        regression = self.regression
        arguments = self.rows, cuts, allowed, self.least, self.held, self.switching
        best = sweeps.partition(regression.size, regression.data, *arguments)
        if best.min() < 0:
            raise no_candidates_error(self.specification, self.least)
        return keys[best[:-1] - 1]


def _thin_profile(gains: FloatArray, best: int, depth: float) -> IntArray:
    """The positions to keep, so that the plot and each interval within ``depth`` are unchanged."""
    block = len(gains) // _THINNED_LEVELS
    whole = len(gains) // block * block
    peaks = np.argmax(gains[:whole].reshape(-1, block), axis=1) + np.arange(0, whole, block)
    top = np.flatnonzero(gains > gains[best] - depth)
    left, right = top[top <= best], top[top >= best][::-1]
    records = [side[gains[side] == np.maximum.accumulate(gains[side])] for side in (left, right)]
    finite = gains > -np.inf
    limits = [np.argmax(finite), len(gains) - 1 - np.argmax(finite[::-1])]
    following = np.minimum(records[1] + 1, len(gains) - 1)
    kept = np.unique(np.concatenate([peaks, *records, following, limits]))
    return kept[finite[kept]]
