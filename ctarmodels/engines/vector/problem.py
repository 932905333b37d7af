"""A sample of several series and a model, in standard units.

In those units the typical gap is 1, each series changes by about 1 in it, and the series and
regressors have a mean of zero if the constants are free to absorb it. The threshold variable is
scaled but never centred, as the centre of a relation would move with ``beta``.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data.vector import VectorSample
from ctarmodels.specification.switching import regime_of
from ctarmodels.specification.vector import OUTSIDE, RELATION, VectorSpecification

#: Values of the threshold variable are equal if they differ by this share of the largest value.
_TIED = 1e-13


class Units(NamedTuple):
    """``y = centre + scale z``, ``t = time s`` and ``x = exog_centre + exog_scale w``."""

    centre: FloatArray
    scale: FloatArray
    time: float
    exog_centre: FloatArray
    exog_scale: FloatArray


def regressors_of(sample: VectorSample, specification: VectorSpecification) -> FloatArray:
    """The regressors at each row, after the time if the model has a trend."""
    rows = sample.rows
    return np.column_stack([rows.times, rows.exog]) if specification.trend else rows.exog


def _units_of(sample: VectorSample, specification: VectorSpecification) -> Units:
    time, scale = sample.rows.typical_gap, np.sqrt(sample.spread)
    for number, column in enumerate(sample.values.T):
        seen = np.flatnonzero(sample.observed[:, number])
        within = np.diff(sample.firsts[seen]) == 0
        changes, gaps = np.diff(column[seen])[within], np.diff(sample.rows.times[seen])[within]
        if changes.any():
            scale[number] = np.sqrt(changes @ changes / gaps.sum() * time)
    exog = regressors_of(sample, specification)
    constants = specification.drift_positions[..., :1]
    centred = specification.intercept and not specification.binds(constants)
    return Units(
        np.nanmean(sample.values, axis=0) * centred,
        scale,
        time,
        exog.mean(axis=0) * centred,
        np.where(np.ptp(exog, axis=0) > 0, exog.std(axis=0), np.abs(exog[0])),
    )


class VectorProblem:
    """``values``, ``gaps`` and ``exog`` are in standard ``units``, which by default are their own.

    A *step* leads from a row to the next. ``starts`` has the first rows of those that are scored:
    all but the ones whose lags or delay would reach back before their group.
    """

    def __init__(
        self, sample: VectorSample, specification: VectorSpecification, units: Units | None = None
    ) -> None:
        self.sample, self.specification = sample, specification
        self.units = units = units or _units_of(sample, specification)
        self.values = (sample.values - units.centre) / units.scale
        self.gaps = sample.rows.gaps / units.time
        self.exog = (regressors_of(sample, specification) - units.exog_centre) / units.exog_scale
        rows = np.arange(sample.rows.nobs)
        #: For each row, the one that the delay reads.
        self.read = specification.switching.rows_read(sample.rows.times)
        reach = np.minimum(self.read, rows - (specification.lags or 0))
        self.starts = np.flatnonzero((reach >= sample.firsts)[:-1] & (self.gaps < np.inf))
        self.read = np.maximum(self.read, sample.firsts)

    def with_model(self, specification: VectorSpecification) -> VectorProblem:
        """The problem of a model with the same regressors, in the same units."""
        return VectorProblem(self.sample, specification, self.units)

    @property
    def is_regression(self) -> bool:
        """Whether the rows are regular, complete and exact, as a discrete model needs."""
        return self.sample.is_complete and self.sample.is_regular and not self.specification.noisy

    @cached_property
    def design(self) -> FloatArray:
        """For each scored step: 1, the levels, any lagged changes, and the regressors."""
        starts, values = self.starts, self.values
        lags = range(self.specification.lags or 0)
        lagged = [values[starts - lag] - values[starts - lag - 1] for lag in lags]
        return np.column_stack([np.ones(len(starts)), values[starts], *lagged, self.exog[starts]])

    @cached_property
    def changes(self) -> FloatArray:
        """The change in each scored step."""
        return self.values[self.starts + 1] - self.values[self.starts]

    @cached_property
    def sources(self) -> FloatArray:
        """At each row, the latest values of which the threshold variable is a combination."""
        if self.specification.variable == OUTSIDE:
            assert self.sample.rows.outside is not None
            return self.sample.rows.outside[:, np.newaxis]
        return self.sample.latest / self.units.scale

    def weights(self, beta: FloatArray) -> FloatArray:
        """That combination."""
        variable = self.specification.variable
        if variable == OUTSIDE:
            return np.ones(1)
        return beta[:, 0] if variable == RELATION else np.eye(len(beta))[variable]

    @cached_property
    def delayed(self) -> FloatArray:
        """`sources` after any delay or change."""
        rule, sources = self.specification.switching.rule, self.sources
        return rule.present * sources + (rule.past + rule.outside) * sources[self.read]

    def keys(self, beta: FloatArray) -> FloatArray:
        """The threshold variable at each row."""
        return self.delayed @ self.weights(beta)

    @cached_property
    def tied(self) -> float:
        """The distance within which two values of the threshold variable count as one."""
        return _TIED * float(np.abs(self.sources).max())

    def regimes(self, params: FloatArray) -> IntArray:
        """The regime at each row, which a held one keeps until the next."""
        model = self.specification
        if model.k_regimes == 1:
            return np.zeros(len(self.values), np.int64)
        thresholds = params[model.positions["thresholds"]] + self.tied
        return regime_of(thresholds, self.keys(model.beta(params)))

    def counts(self, params: FloatArray) -> IntArray:
        """The number of scored steps that start in each regime."""
        regimes = self.regimes(params)[self.starts]
        return np.bincount(regimes, minlength=self.specification.k_regimes)

    @property
    def key_scale(self) -> float:
        variable = self.specification.variable
        return 1.0 if variable == OUTSIDE else float(self.units.scale[max(variable, 0)])

    @cached_property
    def factors(self) -> FloatArray:
        """The size of each parameter's standard unit."""
        model, (_, scale, time, _, exog_scale) = self.specification, self.units
        terms = [[1.0] * model.intercept, scale[: model.rank], *[scale] * (model.lags or 0)]
        drift = np.outer(scale / time, 1 / np.concatenate([*terms, exog_scale]))
        parts = (
            np.tile(drift.ravel(), model.k_regimes),
            np.outer(1 / scale[model.rank :], scale[: model.rank]).ravel(),
            np.tile(scale / np.sqrt(time), model.k_covariances),
            np.ones(len(model.at("corr"))),
            scale[list(model.noisy)],
            np.full(model.k_regimes - 1, self.key_scale),
        )
        return np.concatenate(parts)

    def _shifted(self, params: FloatArray, sign: int) -> FloatArray:
        """Standard ``params`` with the drift at the centre of the data added to each constant."""
        model, units = self.specification, self.units
        if not model.intercept:
            return params
        lagged = np.zeros(model.size * (model.lags or 0))
        centre = np.r_[
            0.0, units.centre / units.scale, lagged, units.exog_centre / units.exog_scale
        ]
        shift = model.unpack(params).drift @ centre
        params = params.copy()
        params[..., model.drift_positions[..., 0]] += sign * shift
        return params

    def standardise(self, params: FloatArray) -> FloatArray:
        """Parameters in the user's units, or rows of them, in standard units."""
        return self._shifted(params / self.factors, 1)

    def original(self, params: FloatArray) -> FloatArray:
        """The inverse of `standardise`. Held parameters come back exactly."""
        return self.specification.constraints.impose(self._shifted(params, -1) * self.factors)

    def impose(self, params: FloatArray) -> FloatArray:
        """Standard ``params`` under the constraints, which involve no constant that is centred."""
        if not (self.specification.held or self.specification.ties):
            return params
        return self.specification.constraints.impose(params * self.factors) / self.factors
