"""Starting values and bounds for the search of a likelihood, all in standard units.

The *added* parameters are those of the shocks and of weekends. The *pooled* fit has one regime.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._checks import MAX_GAMMA
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.classic import least_squares
from ctarmodels.classic.partition import Partition, no_candidates_error
from ctarmodels.classic.regression import Regression
from ctarmodels.data import Sample
from ctarmodels.data.rounding import TIED
from ctarmodels.engines import dynamics
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman import mle as linear_mle
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.estimation.threshold.room import Room
from ctarmodels.exceptions import EstimationError
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Extension, Regimes
from ctarmodels.specification.linear import LinearSpecification
from ctarmodels.specification.parameters import Coordinates
from ctarmodels.specification.threshold import ThresholdSpecification


def without_outliers(sample: Sample, specification: Specification) -> Sample:
    """Under fat tails, the sample clipped for a start: a normal fit takes outliers for noise."""
    if specification.shocks.dist == "normal":
        return sample
    low, high = np.quantile(sample.values, [0.05, 0.95])
    values = np.clip(sample.values, 2 * low - high, 2 * high - low)
    changed = high > low and (values != sample.values).any()
    return replace(sample, values=values) if changed else sample


def _least_sigma_share(sample: Sample) -> float:
    """The sigma, as a share of the series' own, below which rounding would hide every move.

    A step of standard deviation ``s`` leaves the middle of a cell of width ``d`` with probability
    ``2 Phi(-d / 2 s)``. Where that is ``1 / n`` the likelihood has all but stopped rising.
    """
    if sample.cells is None:
        return 0.0
    least = -sample.cells.min() / (2 * special.ndtri(0.5 / sample.nobs))
    return min(float(least / (sample.steps.end - sample.steps.start).std()), 0.5)


def add_bounds(specification: Specification, lower: FloatArray, upper: FloatArray) -> None:
    """Write the bounds of the added parameters, which are on their linked values."""
    held = specification.held
    for at, block in zip(specification.added, specification.added_blocks, strict=True):
        lower[at], upper[at] = block.bounds
    for block in specification.added_blocks:
        # A held ratio bounds its base, unless it has no effect.
        if block.link is not None and block.key in held and held.get(str(block.needs)) != 0:
            base = specification.at(block.link[0])
            lower[base] = np.clip(abs(held[block.key]) / block.bounds[1], lower[base], upper[base])
    if specification.shocks.rule.sigma_link is not None:
        lower[specification.at("sigma")] *= 1e-3


def first_guesses(likelihood: Likelihood, params: FloatArray) -> FloatArray:
    """``params`` with each combination of the added parameters' starts, the most likely first."""
    specification = likelihood.specification
    added, impose = specification.added, specification.constraints.impose
    grid = list(product(*(block.starts for block in specification.added_blocks)))
    guesses = np.tile(params, (len(grid), 1))
    guesses[:, added] = grid
    coordinates = Coordinates(specification.blocks, added[specification.free[added]])
    guesses = np.unique(coordinates.link(impose(guesses), -1), axis=0)
    return guesses[np.argsort(-likelihood.totals(guesses), kind="stable")]


#: No rate may exceed this many times the inverse of a short gap; the data cannot measure one.
FASTEST = 30.0
#: Above order 1, the most that a regime may grow in a typical gap. A filter is erratic beyond it.
_MOST_GROWTH = 2.0
#: The least sigma, as a share of the one-regime estimate. Where many values repeat the one
#: before, the likelihood grows without bound as a sigma falls, and the floor is higher.
_FLOOR, _FLOOR_WITH_REPEATS = 1e-4, 0.1
#: In typical gaps, the longest step that a closed-form start takes at its length.
_LONGEST = 10.0

#: In deviations of the threshold variable: the first guess at a width, and its bounds.
_FIRST_WIDTH, _WIDTHS = 0.1, (1e-3, 5.0)

#: In ranges of the series, how far below its lowest value ``-shift`` lies at first, and at most.
_FIRST_DEPTH, _GREATEST_DEPTH = 0.1, 100.0

#: Under enforced stationarity, the least rate times the span.
_SLOWEST = 0.01


class Starts:
    """The starts that need no search: the closed form, and the one-regime fit in every regime.

    If ``varied``, also that fit with each regime in turn much slower than the others. With added
    parameters, the one-regime fit that has them must be set as ``single``.
    """

    def __init__(self, sample: Sample, specification: ThresholdSpecification, varied: bool) -> None:
        self.sample, self.specification, self.varied = sample, specification, varied
        self.single: FloatArray | None = None
        self.smallest = specification.with_regimes(1)
        self.clipped = without_outliers(_distinct_times(sample), specification)
        self.spread, powers = sample.steps.keys.std(), specification.dynamics.powers
        regression = Regression.of(self.clipped, specification.order, None, powers)
        self.shift = specification.held.get("shift", specification.dynamics.shift)
        if self.shift is None:
            self.shift = float(_FIRST_DEPTH * np.ptp(sample.values) - sample.values.min())
        if self.shift:  # The closed forms are those of the shifted series.
            regression = replace(regression, level=regression.level + self.shift)
        self.regression = _shortened(regression, _LONGEST * sample.typical_gap)
        self.room = Room(sample, specification)
        short_gap = float(np.quantile(self.clipped.steps.gaps, 0.05))
        self.fastest = FASTEST / min(short_gap, sample.typical_gap)

    def __call__(self, thresholds: FloatArray) -> list[FloatArray]:
        specification = self.specification
        single, smallest = self.single, self.smallest
        pooled = self._pooled if single is None else smallest.unpack(single)
        starts = [pooled.take([0] * specification.k_regimes, thresholds)]
        for slow in np.eye(specification.k_regimes, dtype=bool) if self.varied else ():
            starts.append(_sped_up(starts[0], np.where(slow, 0.2, 2.0)))
        with contextlib.suppress(EstimationError):
            closed = self._closed_form(specification, thresholds)
            sigma = closed.sigma * (pooled.sigma / self._pooled.sigma)
            starts.append(replace(closed, sigma=sigma, extension=None, shift=pooled.shift))
            if specification.has_ma_or_noise:  # The increments are mostly noise, or smoothed.
                starts[-1] = replace(starts[-1], sigma=starts[0].sigma)
        if powers := specification.dynamics.powers:
            # Fitted powers can blow up within a long gap, which a linear drift cannot.
            zeros = smallest.drift_names[-len(powers) :]
            straight = replace(smallest, held={f"{name}[0]": 0.0 for name in zeros}, ties=())
            linear = self._closed_form(straight, np.empty(0))
            starts.insert(1, linear.take([0] * specification.k_regimes, thresholds))
        if single is not None:
            # A changing volatility may explain the differences between the closed form's sigmas.
            starts.append(
                replace(
                    starts[-1], sigma=starts[0].sigma, gamma=starts[0].gamma, shift=starts[0].shift
                )
            )
        packed = np.array([self.completed(regimes) for regimes in starts])
        if len(widths := specification.at("width")):
            packed = np.vstack([packed, packed[-1:]])
            packed[-1, widths] *= 4
        if single is not None:
            packed[:, specification.added] = single[smallest.added]
        return [specification.feasible(params) for params in packed]

    def completed(self, regimes: Regimes) -> FloatArray:
        """The vector of ``regimes``, with a first guess at each parameter that they do not have."""
        specification, extension = self.specification, self._pooled.extension
        params = specification.pack(regimes)
        guesses: dict[str, Any] = {"width": _FIRST_WIDTH * self.spread}
        if extension is not None:
            guesses |= {"b": extension.b, "noise_sd": extension.noise_sd}
        for key, guess in guesses.items():
            if len(at := specification.at(key)):
                params[at] = np.where(np.isnan(params[at]), guess, params[at])
        return params

    def thresholds(self, candidates: FloatArray | None) -> list[FloatArray]:
        """Sets of thresholds from which to search for several."""
        found, untied = [], replace(self.specification, ties=())
        for switching in {False, self.specification.dynamics.switching_variance}:
            with contextlib.suppress(EstimationError):
                partition = Partition(self.regression, untied, candidates, switching)
                found.append(partition.search(most_levels=300))
        if not found:
            raise no_candidates_error(self.specification, partition.least)
        if candidates is None and np.isnan(self.specification.known_thresholds).all():
            shares = np.linspace(0, 1, self.specification.k_regimes + 1)[1:-1]
            even = np.quantile(self.regression.key, shares, method="lower")
            counts = self.regression.totals(even, self.regression.level, self.regression.level)[0]
            if counts.min() >= self.specification.least_count(len(self.sample.steps.gaps)):
                found.append(even)
        return list(np.unique(found, axis=0))

    def bounds(
        self, nonnegative: bool, stationary: bool = False, exact: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """The least and greatest value of each parameter.

        The drift's coefficients may be kept ``nonnegative``, or the process ``stationary``. A
        likelihood that is not ``exact`` needs a higher floor under sigma.
        """
        specification = self.specification
        pooled = self._pooled.take([0] * specification.k_regimes, np.zeros(1))
        powers = np.arange(1, specification.order + 1)
        rates = special.comb(specification.order, powers) * self.fastest**powers + 0 * pooled.a
        values = self.sample.values
        repeats = np.mean(np.abs(np.diff(values)) < TIED * np.ptp(values)) > 0.2
        floor = max(_FLOOR_WITH_REPEATS if repeats else _FLOOR, _least_sigma_share(self.sample))
        floor = floor if exact else max(floor, self._calmest_share / 2)
        endless = np.full(specification.k_regimes, np.inf)
        levels, beta = endless[1:], pooled.beta + np.inf
        growth = (_MOST_GROWTH / self.sample.typical_gap / self.fastest) ** powers
        slowest = rates * (0.0 if nonnegative else -growth if specification.order > 1 else -1.0)
        least = Regimes(slowest, -endless, floor * pooled.sigma, -levels, -beta, 0.0)
        most = Regimes(rates, endless, 1e6 * pooled.sigma, levels, beta.copy(), MAX_GAMMA)
        if specification.dynamics.powers:  # They may cancel any part of the rate.
            least.a[:, -1], most.a[:, -1] = -np.inf, np.inf
        if stationary:
            self._pull_back(least, most)
        ends = specification.pack(least), specification.pack(most)
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        ranges = {
            "b": (-np.inf, np.inf),
            "noise_sd": (0.0, np.inf),
            "shift": self._shifts if specification.dynamics.shift is None else (0.0, 0.0),
            "width": (_WIDTHS[0] * self.spread, _WIDTHS[1] * self.spread),
            "thresholds": (-np.inf, np.inf),
        }
        for key, (low, high) in ranges.items():
            lower[specification.at(key)], upper[specification.at(key)] = low, high
        add_bounds(specification, lower, upper)
        return lower, upper

    @property
    def _shifts(self) -> tuple[float, float]:
        """The bounds of the shift. The density can grow without limit as the lowest value nears
        ``-shift``, so that stays below the value's cell, or a hundredth of the way to the next one.
        """
        levels, cells = np.unique(self.sample.values), self.sample.cells
        margin = max(0.01 * (levels[1] - levels[0]), 0.0 if cells is None else cells.min() / 2)
        return margin - levels[0], _GREATEST_DEPTH * np.ptp(levels) - levels[0]

    @property
    def _calmest_share(self) -> float:
        """The least sigma that any range of levels shows, as a share of the one-regime estimate.

        A path cannot enter a regime that has no noise, but a filter's normal law lets it. A drift
        that fits the few steps which stay inside then makes the likelihood grow without bound. The
        ranges are as small as a regime may be, and each has its own regression.
        """
        model, regression, form = self.specification, self.regression, self.specification.dynamics
        crosses = model.k_regimes > 1 and model.order == 1 and not model.switching.held
        # Under GARCH or an estimated gamma, sigma alone does not tell the size of the steps.
        steady = model.shocks.rule.sigma_link is None and form.gamma is not None and not form.gammas
        if not (crosses and steady and form.switching_variance) or model.has_ma_or_noise:
            return 0.0
        scale = np.sqrt(least_squares.unit_variance(regression, form.gamma or 0.0) + 1e-300)
        changes = regression.response / scale
        design = regression.regressors * (regression.weight / scale)[:, np.newaxis]

        def variance(rows: IntArray) -> float:
            fitted = design[rows] @ np.linalg.lstsq(design[rows], changes[rows], rcond=None)[0]
            return float(np.mean((changes[rows] - fitted) ** 2))

        # Ranges are counted from both ends, so that the sign of the series does not matter.
        order = np.argsort(regression.key, kind="stable")
        count = np.clip(len(order) // self.room.least, 1, 50)
        ranges = np.array_split(order, count) + np.array_split(order[::-1], count)
        share = np.sqrt(min(map(variance, ranges)) / (variance(order) + 1e-300))
        if self.single is not None:  # A volatility that moves may rest far below its mean.
            sigma = self.smallest.unpack(self.single).sigma[0]
            share *= min(sigma / self._pooled.sigma[0], 1)
        return float(share)

    def _pull_back(self, least: Regimes, most: Regimes) -> None:
        """Bound the terms that dominate the drift in each tail, so that they point inward."""
        model, form = self.specification, self.specification.dynamics
        slowest, count = _SLOWEST / self.sample.span, model.k_regimes
        on_levels = model.switching.on_levels and count > 1
        for j in range(count) if model.switching.rule.outside else {0, count - 1}:
            least.a[j, :-1] = slowest
            # 0 is the lower tail and -1 the upper. A regime of the level reaches only one.
            for end in [-1 if j else 0] if on_levels else [0, -1]:
                if (
                    leading := dynamics.leading_power(form.powers, model.positive, end)
                ) is not None:
                    column, sign = len(form.exog_names) + leading[0], leading[1]
                    (least if sign > 0 else most).beta[j, column] = sign * slowest
                elif end == 0 and form.gamma != 0 and form.intercept:
                    least.const[j] = slowest  # Near zero it is the constant that pulls back.
                else:
                    least.a[j, -1] = slowest

    @cached_property
    def _pooled(self) -> Regimes:
        """A one-regime fit with Brownian shocks, with any root that is too fast slowed down."""
        specification, nothing = self.specification, np.empty(0)
        if specification.order == 1 and not specification.has_ma_or_noise:
            single = replace(self.smallest, held={}, ties=())
            return self._closed_form(single, nothing)
        linear = LinearSpecification.of(
            order=specification.order,
            intercept=specification.dynamics.intercept,
            ma_order=specification.dynamics.ma_order,
            noise=specification.observation.noise,
        )
        plain = replace(self.clipped, exog=self.clipped.exog[:, :0], exog_names=(), lead=0)
        fitted = linear.unpack(linear_mle.fit(plain, linear, Options()).params)
        roots = np.roots(np.append(1.0, fitted.a))
        a = np.poly(np.where(np.abs(roots) > self.fastest / 5, -self.fastest / 5, roots))[1:].real
        const, sigma = a[-1:] * fitted.mean, a[-1:] / fitted.a[-1] * fitted.sigma
        if np.abs(roots).max() > self.fastest / 5:
            # The slower roots may suit the shortest gaps far less well, which sigma must absorb.
            slowed = fitted._replace(a=a, sigma=sigma[0])
            mean, variance = LinearLikelihood(plain, linear).innovations(linear.pack(slowed))
            sigma *= np.sqrt(np.nan_to_num(np.mean((plain.values - mean) ** 2 / variance), nan=1.0))
        beta = np.zeros((1, self.sample.exog.shape[1] + len(specification.dynamics.powers)))
        # The likelihood is even in noise_sd, so a search cannot leave zero.
        noise = max(fitted.noise_sd, 0.1 * float(np.diff(plain.values).std()))
        extension = Extension(np.zeros(1), nothing, fitted.b, np.array(noise))
        return Regimes(a[np.newaxis], const, sigma, nothing, beta, extension=extension)

    def _closed_form(
        self, specification: ThresholdSpecification, thresholds: FloatArray
    ) -> Regimes:
        regression = self.regression
        regimes = least_squares.fit_regimes(regression, specification, thresholds, regression)[0]
        if self.shift:
            regimes = replace(
                regimes, const=regimes.const - regimes.a[:, 0] * self.shift, shift=self.shift
            )
        if specification.order > 1 or specification.dynamics.powers:
            return regimes
        if specification.observation.window:
            # Differences of adjacent means show two thirds of the drift and variance.
            regimes = replace(regimes, a=1.5 * regimes.a, const=1.5 * regimes.const)
            regimes = replace(regimes, beta=1.5 * regimes.beta, sigma=1.5**0.5 * regimes.sigma)
        # An Euler step shrinks the rate a to (1 - exp(-a h)) / h, and sigma by that factor's root.
        decay = np.clip(regimes.a * regression.weight.mean(), 1e-9, 0.9)
        return _sped_up(regimes, -np.log1p(-decay[:, 0]) / decay[:, 0])


def _distinct_times(sample: Sample) -> Sample:
    """The sample with only the first of several readings at one time."""
    if sample.gaps.all():
        return sample
    kept = np.append(True, sample.gaps > 0)
    names = "values", "exog", "errors", "keys", "cells", "index"
    rows = {name: x[kept] for name in names if (x := getattr(sample, name)) is not None}
    return replace(sample, **rows, gaps=sample.gaps[kept[1:]], lead=int(kept[: sample.lead].sum()))


def _shortened(regression: Regression, longest: float) -> Regression:
    """The regression with each longer step scaled down to ``longest``, as a random walk scales.

    Otherwise one gap that is most of the span would set the drift, and make sigma far too small.
    """
    share = np.minimum(longest / regression.weight, 1.0)
    noise = regression.weighted(np.sqrt(share))
    return replace(noise, weight=regression.weight * share, energy=regression.energy * share)


def _sped_up(regimes: Regimes, speed: FloatArray) -> Regimes:
    """The process in which each regime's clock runs ``speed`` times as fast."""
    force = speed**regimes.order
    return replace(
        regimes,
        a=regimes.a * speed[:, np.newaxis] ** np.arange(1, regimes.order + 1),
        const=regimes.const * force,
        sigma=regimes.sigma * force / np.sqrt(speed),
        beta=regimes.beta * force[:, np.newaxis],
    )
