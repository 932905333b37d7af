"""Where the search of a threshold likelihood starts, and the bounds that it keeps."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ctarmodels._checks import MAX_GAMMA
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.added import add_bounds, tamed
from ctarmodels.estimators.closed_form import least_squares
from ctarmodels.estimators.closed_form.partition import Partition, no_room
from ctarmodels.estimators.closed_form.regression import Regression
from ctarmodels.estimators.linear import mle as linear_mle
from ctarmodels.estimators.record import Options
from ctarmodels.exceptions import EstimationError
from ctarmodels.likelihoods.kalman.likelihood import LinearLikelihood
from ctarmodels.processes.linear import Linear
from ctarmodels.processes.regimes import Regimes
from ctarmodels.specifications.linear import LinearSpecification
from ctarmodels.specifications.threshold import ThresholdSpecification

#: No rate may exceed this many times the inverse of a short gap; the data cannot measure one.
_FASTEST = 30.0
#: Above order 1, the most that a regime may grow in a typical gap. A filter is erratic beyond it.
_MOST_GROWTH = 2.0
#: The least sigma, as a share of the one-regime estimate. Where many values repeat the one
#: before, the likelihood grows without bound as a sigma falls, and the floor is higher.
_FLOOR, _FLOOR_WITH_REPEATS = 1e-4, 0.1
#: In typical gaps, the longest step that a closed-form start takes at its length.
_LONGEST = 10.0


class Starts:
    """The starts that need no search: the closed form, and the one-regime fit in every regime.

    If ``varied``, also that fit with each regime in turn much slower than the others. With added
    parameters, the one-regime fit that has them must be set as ``single``.
    """

    def __init__(self, sample: Sample, specification: ThresholdSpecification, varied: bool) -> None:
        self.sample, self.specification, self.varied = sample, specification, varied
        self.single: FloatArray | None = None
        self.tamed = tamed(sample, specification)
        self.regression = _shortened(
            Regression.of(self.tamed, specification.order), _LONGEST * sample.typical_gap
        )
        self.fastest = _FASTEST / min(
            float(np.quantile(sample.steps.gaps, 0.05)), sample.typical_gap
        )

    def __call__(self, thresholds: FloatArray) -> list[FloatArray]:
        specification = self.specification
        single, smallest = self.single, specification.with_regimes(1)
        pooled = self._pooled if single is None else smallest.unpack(single)
        starts = [self._in_each_regime(pooled, thresholds)]
        for slow in np.eye(specification.k_regimes, dtype=bool) if self.varied else ():
            starts.append(_quickened(starts[0], np.where(slow, 0.2, 2.0)))
        with contextlib.suppress(EstimationError):
            closed = self._closed_form(specification, thresholds)
            starts.append(replace(closed, sigma=closed.sigma * (pooled.sigma / self._pooled.sigma)))
        if single is not None:
            # A volatility that moves has taken up the differences between the closed form's sigmas.
            starts.append(replace(starts[-1], sigma=starts[0].sigma, gamma=starts[0].gamma))
        packed = np.array([specification.pack(regimes) for regimes in starts])
        if single is not None:
            packed[:, specification.added] = single[smallest.added]
        return list(specification.constraints.impose(packed))

    def thresholds(self, candidates: FloatArray | None) -> list[FloatArray]:
        """Sets of thresholds from which to search for several."""
        found = []
        for switching in {False, self.specification.switching_variance}:
            with contextlib.suppress(EstimationError):
                partition = Partition(self.regression, self.specification, candidates, switching)
                found.append(partition.search(most_levels=300))
        if not found:
            raise no_room(self.specification, partition.least)
        if candidates is None and np.isnan(self.specification.known_thresholds).all():
            shares = np.linspace(0, 1, self.specification.k_regimes + 1)[1:-1]
            even = np.quantile(self.regression.level, shares, method="lower")
            counts = self.regression.totals(even, self.regression.level, self.regression.level)[0]
            if counts.min() >= self.specification.least_count(self.sample.nobs - 1):
                found.append(even)
        return list(np.unique(found, axis=0))

    def bounds(self, nonnegative: bool) -> tuple[FloatArray, FloatArray]:
        """The least and greatest value of each parameter."""
        pooled, specification = self._in_each_regime(self._pooled, np.zeros(1)), self.specification
        powers = np.arange(1, specification.order + 1)
        rates = special.comb(specification.order, powers) * self.fastest**powers + 0 * pooled.a
        repeats = np.mean(np.diff(self.sample.values) == 0) > 0.2
        floor = _FLOOR_WITH_REPEATS if repeats else _FLOOR
        endless = np.full(specification.k_regimes, np.inf)
        levels, beta = endless[1:], pooled.beta + np.inf
        growth = (_MOST_GROWTH / self.sample.typical_gap / self.fastest) ** powers
        slowest = rates * (0.0 if nonnegative else -growth if specification.order > 1 else -1.0)
        least = Regimes(slowest, -endless, floor * pooled.sigma, -levels, -beta, 0.0)
        most = Regimes(rates, endless, 1e6 * pooled.sigma, levels, beta, MAX_GAMMA)
        ends = specification.pack(least), specification.pack(most)
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        add_bounds(specification, lower, upper)
        return lower, upper

    def _in_each_regime(self, pooled: Regimes, thresholds: FloatArray) -> Regimes:
        count = self.specification.k_regimes
        a, const, sigma, beta = (
            np.repeat(field, count, axis=0)
            for field in (pooled.a, pooled.const, pooled.sigma, pooled.beta)
        )
        return Regimes(a, const, sigma, thresholds, beta, pooled.gamma)

    @cached_property
    def _pooled(self) -> Regimes:
        specification, nothing = self.specification, np.empty(0)
        if specification.order == 1:
            single = replace(specification, k_regimes=1, thresholds=(), held={})
            return self._closed_form(single, nothing)
        linear = LinearSpecification(order=specification.order, intercept=specification.intercept)
        plain = replace(self.tamed, exog=self.sample.exog[:, :0], exog_names=())
        fitted = linear.unpack(linear_mle.fit(plain, linear, Options()).params)
        roots = np.roots(np.append(1.0, fitted.a))
        a = np.poly(np.where(np.abs(roots) > self.fastest / 5, -self.fastest / 5, roots))[1:].real
        const, sigma = a[-1:] * fitted.mean, a[-1:] / fitted.a[-1] * fitted.sigma
        if np.abs(roots).max() > self.fastest / 5:
            # The slower roots may suit the shortest gaps far less well, which sigma must absorb.
            slowed = Linear(fitted.mean, nothing, a, nothing, sigma[0], 0.0)
            mean, variance = LinearLikelihood(plain, linear).innovations(linear.pack(slowed))
            sigma *= np.sqrt(np.nan_to_num(np.mean((plain.values - mean) ** 2 / variance), nan=1.0))
        beta = np.zeros((1, self.sample.exog.shape[1]))
        return Regimes(a[np.newaxis], const, sigma, nothing, beta)

    def _closed_form(
        self, specification: ThresholdSpecification, thresholds: FloatArray
    ) -> Regimes:
        regression = self.regression
        regimes = least_squares.fit_regimes(regression, specification, thresholds, regression)[0]
        if specification.order > 1:
            return regimes
        # An Euler step shrinks the rate a to (1 - exp(-a h)) / h, and sigma by that factor's root.
        decay = np.clip(regimes.a * regression.weight.mean(), 1e-9, 0.9)
        return _quickened(regimes, -np.log1p(-decay[:, 0]) / decay[:, 0])


def _shortened(regression: Regression, longest: float) -> Regression:
    """The regression with each longer step scaled down to ``longest``, as a random walk scales.

    Otherwise one gap that is most of the span would set the drift, and make sigma far too small.
    """
    share = np.minimum(longest / regression.weight, 1.0)
    noise = regression.weighted(np.sqrt(share))
    return replace(noise, weight=regression.weight * share, energy=regression.energy * share)


def _quickened(regimes: Regimes, speed: FloatArray) -> Regimes:
    """The process in which each regime's clock runs ``speed`` times as fast."""
    force = speed**regimes.order
    return replace(
        regimes,
        a=regimes.a * speed[:, np.newaxis] ** np.arange(1, regimes.order + 1),
        const=regimes.const * force,
        sigma=regimes.sigma * force / np.sqrt(speed),
        beta=regimes.beta * force[:, np.newaxis],
    )
