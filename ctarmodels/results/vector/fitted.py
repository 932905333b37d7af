"""The state of a fit to several series, and what follows directly from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_alpha, check_count
from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.engines.vector.catalogue import likelihood_of
from ctarmodels.engines.vector.likelihood import Predictions, VectorLikelihood
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.exceptions import Note
from ctarmodels.inference.mixture import Mixture
from ctarmodels.inference.threshold_intervals import integrated_interval
from ctarmodels.inference.vector.fitting import VectorFit
from ctarmodels.inference.vector.relations import over_relations
from ctarmodels.specification.vector import System, VectorSpecification


@dataclass(eq=False)
class FittedSystem:
    """A model, its problem under any constraints, and a fit. `wald` takes it as a `FittedModel`."""

    model: Any
    problem: VectorProblem
    fit: VectorFit

    @property
    def specification(self) -> VectorSpecification:
        return self.problem.specification

    @property
    def names(self) -> list[str]:
        return list(self.specification.names)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.fit.params, self.names, copy=True)

    @property
    def errors(self) -> FloatArray:
        return np.sqrt(np.diag(self.fit.covariance))

    @cached_property
    def standard(self) -> FloatArray:
        """The estimates in standard units."""
        return self.problem.standardise(self.fit.params)

    @property
    def system(self) -> System:
        """The estimates as arrays, in the user's units."""
        return self.specification.unpack(self.fit.params.copy())

    @cached_property
    def likelihood(self) -> VectorLikelihood:
        return likelihood_of(self.problem)

    @cached_property
    def over_relations(self) -> Mixture | None:
        return over_relations(self.problem, self.fit)

    @cached_property
    def scored(self) -> BoolArray:
        """The cells that have a term in the likelihood."""
        scored = np.zeros(self.problem.values.shape, bool)
        scored[self.likelihood.rows, self.likelihood.columns] = True
        return scored

    @cached_property
    def terms(self) -> FloatArray:
        """The log density of each row."""
        return self.likelihood.by_row(self.standard)

    @cached_property
    def predictions(self) -> Predictions:
        """In the user's units, with NaN for the mean and variance of cells that are not scored."""
        mean, variance, states = self.likelihood.predictions(self.standard)
        centre, scale = self.problem.units[:2]
        mean, variance = np.where(self.scored, [centre + scale * mean, scale**2 * variance], np.nan)
        return Predictions(mean, variance, centre + scale * states)

    @cached_property
    def nobs(self) -> int:
        return int(self.scored.any(axis=1).sum())

    @property
    def df_model(self) -> int:
        return int(self.specification.constraints.free.sum())

    @property
    def df_resid(self) -> int:
        return int(self.scored.sum()) - self.df_model

    @property
    def df_resid_inference(self) -> int:
        return self.fit.cluster_df or self.df_resid

    @property
    def use_t(self) -> bool:
        return self.fit.cluster_df is not None

    @property
    def criteria(self) -> dict[str, float]:
        llf, size = float(self.terms.sum()), math.log(self.nobs)
        penalties = {"aic": 2.0, "bic": size, "hqic": 2 * math.log(size)}
        return {"llf": llf} | {name: x * self.df_model - 2 * llf for name, x in penalties.items()}

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.problem.sample.rows.notes + self.fit.notes

    @property
    def keys(self) -> FloatArray:
        """The threshold variable at each row, in the user's units."""
        return self.problem.keys(self.specification.beta(self.standard)) * self.problem.key_scale

    @property
    def shares(self) -> FloatArray:
        """The share of the steps that start in each regime."""
        return self.problem.counts(self.standard) / len(self.problem.starts)

    def regime(self, regime: Any) -> int:
        """The argument ``regime``, checked."""
        count = self.specification.k_regimes
        if (number := check_count("regime", regime, 0, 10**9)) >= count:
            raise ValueError(f"regime must be from 0 to {count - 1}, not {number}.")
        return number

    def frame(self, values: FloatArray) -> pd.DataFrame:
        """A table with the rows and the series of the data."""
        sample = self.problem.sample
        return pd.DataFrame(values, sample.rows.index, list(sample.names), copy=True)

    def intervals(self, alpha: float) -> FloatArray:
        """A row for each parameter. A threshold's open end is at the extreme of its variable."""
        model, fit = self.specification, self.fit
        ends = fit.mixture.intervals(model.blocks, check_alpha(alpha), fit.cluster_df)
        for at, profile in zip(model.searched, fit.profiles, strict=False):
            ends[at] = integrated_interval(profile, alpha)
        if fit.profiles and len(at := model.free("thresholds")):
            extremes = np.array([self.keys.min(), self.keys.max()])
            lower, upper = np.where(np.isinf(ends[at]), extremes, ends[at]).T
            ends[at, 0] = np.maximum.accumulate(lower)
            ends[at, 1] = np.minimum.accumulate(upper[::-1])[::-1]
        return np.column_stack(
            [np.minimum(ends[:, 0], fit.params), np.maximum(ends[:, 1], fit.params)]
        )

    def scores_same_cells(self, other: FittedSystem) -> bool:
        """Whether two likelihoods are of the same observations, in any order of the series."""
        one, two = self.problem.sample, other.problem.sample
        if set(one.names) != set(two.names) or not one.rows.index.equals(two.rows.index):
            return False
        order = [two.names.index(name) for name in one.names]
        same = np.array_equal(one.values, two.values[:, order], equal_nan=True)
        return same and np.array_equal(self.scored, other.scored[:, order])
