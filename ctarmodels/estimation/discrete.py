"""Starts and bounds for a discrete model, whose drift at any thresholds is a regression."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.discrete.likelihood import Discrete
from ctarmodels.estimation.starts import Starts
from ctarmodels.exceptions import EstimationError
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import ThresholdSpecification

#: In standard units, a bound on ``a1`` that no estimate reaches.
_UNBOUNDED = 1e9


def least_squares(likelihood: Discrete, params: FloatArray, factors: FloatArray) -> FloatArray:
    """``params`` with the drift and sigmas of least squares, under any constraints.

    Each step's variance is taken to be its regime's times one of ``factors``.
    """
    model, params = likelihood.specification, likelihood.specification.feasible(params)
    at, sigmas = model.at("drift", "rate", "lags"), model.at("sigma")
    at = at[model.free[at]]
    with np.errstate(all="ignore"):
        residuals, _, slopes, _ = likelihood.slopes(params, at)
    if not np.isfinite(slopes).all():  # A band of no width has no transition.
        return params
    roots = factors**-0.5
    move = np.linalg.lstsq((slopes * roots).T, residuals * roots, rcond=None)[0]
    params[at] += move
    squares = (residuals - move @ slopes) ** 2 / factors
    regime = model.unpack(params).regime_of(likelihood.sample.steps.keys) * (len(sigmas) > 1)
    sums, sizes = (np.bincount(regime, x, len(sigmas)) for x in (squares, None))
    variances = np.divide(sums, sizes, out=np.full(len(sums), squares.mean()), where=sizes > 0)
    params[sigmas] = np.sqrt(np.maximum(variances, 1e-8 * squares.mean()))
    return model.feasible(params)


class DiscreteStarts(Starts):
    """The one-regime fit in every regime, and least squares under that fit's volatility."""

    def __init__(self, sample: Sample, specification: ThresholdSpecification, varied: bool) -> None:
        super().__init__(sample, specification, False)
        self.fastest = _UNBOUNDED
        self.likelihood = Discrete(sample, specification)

    def __call__(self, thresholds: FloatArray) -> list[FloatArray]:
        model, single = self.specification, self.single
        pooled = self._pooled if single is None else self._smallest.unpack(single)
        first = self.completed(pooled.take([0] * model.k_regimes, thresholds))
        if single is not None:
            first[model.added] = single[self._smallest.added]
        known = np.nan_to_num(first, nan=1.0)
        starts = [first, least_squares(self.likelihood, known, self._factors)]
        if len(widths := model.at("width")):
            known[widths] *= 4
            starts.append(least_squares(self.likelihood, known, self._factors))
        if single is None:  # The shocks' parameters have no estimates yet.
            return [model.feasible(x) for x in (starts[::-1] if model.k_regimes == 1 else starts)]
        # A changing volatility may explain the differences between the regimes' sigmas.
        starts.append(starts[-1].copy())
        starts[-1][model.at("sigma")] = first[model.at("sigma")]
        return [model.feasible(params) for params in starts]

    @cached_property
    def _smallest(self) -> ThresholdSpecification:
        return self.specification.with_regimes(1)

    @property
    def _factors(self) -> FloatArray:
        return np.ones(len(self.room.keys)) if self.single is None else self._single_factors

    @cached_property
    def _single_factors(self) -> FloatArray:
        assert self.single is not None
        batch = self._smallest.unpack_batch(self.single[np.newaxis])
        return self.likelihood.filtered(batch)[2][0] * np.ones(len(self.room.keys))

    @cached_property
    def _pooled(self) -> Regimes:
        model = replace(self._smallest.brownian, held={}, ties=())
        ones = np.ones(len(model.names)), np.ones(len(self.room.keys))
        regimes = model.unpack(least_squares(Discrete(self.sample, model), *ones))
        if not regimes.sigma[0] > 1e-9:
            raise EstimationError("The lags and regressors fit the series exactly. Use fewer.")
        return regimes

    def thresholds(self, candidates: FloatArray | None) -> list[FloatArray]:
        """Thresholds that share the steps evenly, and others that leave fewer to the outer ones."""
        known, keys = self.specification.known_thresholds, self.room.keys
        places, fixed = np.arange(len(known)), np.flatnonzero(~np.isnan(known))
        ranks = np.searchsorted(keys, known[fixed], "right")
        even = np.interp(places, [-1, *fixed, len(known)], [0, *ranks, len(keys)])
        wide = even.copy()
        wide[[0, -1]] = np.maximum(np.array([even[0], len(keys) - even[-1]]) / 2, self.room.least)
        wide[-1] = len(keys) - wide[-1]
        found = keys[(np.array([even, wide]).astype(int) - 1).clip(0, len(keys) - 1)]
        if candidates is not None:
            found = candidates[np.abs(found[..., np.newaxis] - candidates).argmin(axis=-1)]
        return list(np.unique(np.where(np.isnan(known), found, known), axis=0))

    def bounds(
        self, nonnegative: bool, stationary: bool = False, exact: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        lower, upper = super().bounds(False, stationary)
        at = self.specification.lag_positions
        lower[at], upper[at] = -np.inf, np.inf
        return lower, upper
