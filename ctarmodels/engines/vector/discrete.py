"""The likelihood of a discrete VAR or VECM, in which each step is a normal regression."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.vector.likelihood import Predictions, VectorLikelihood, one_by_one
from ctarmodels.engines.vector.problem import VectorProblem


class DiscreteLikelihood(VectorLikelihood):
    """A change is the drift at the start of its step, plus a shock. The gap is 1."""

    label = "exact (discrete)"

    def __init__(self, problem: VectorProblem) -> None:
        super().__init__(problem)
        size = self.specification.size
        self.rows = (problem.starts + 1).repeat(size)
        self.columns = np.tile(np.arange(size), len(problem.starts))

    def innovations(self, batch: FloatArray) -> tuple[FloatArray, FloatArray]:
        problem, system = self.problem, self.specification.unpack(batch)
        drift, regimes = system.drift, self.regimes[problem.starts]
        errors, variances = np.empty((2, len(batch), *problem.changes.shape))
        for j in range(self.specification.k_regimes):
            own = np.flatnonzero(regimes == j)
            left = problem.changes[own] - problem.design[own] @ drift[:, j].swapaxes(1, 2)
            errors[:, own], variances[:, own] = one_by_one(left, system.covariance[:, j : j + 1])
        return errors.reshape(len(batch), -1), variances.reshape(len(batch), -1)

    def predictions(self, params: FloatArray) -> Predictions:
        problem, system = self.problem, self.specification.unpack(params)
        starts, regimes = problem.starts, problem.regimes(params)[problem.starts]
        mean, variance = np.full((2, *problem.values.shape), np.nan)
        for j, drift in enumerate(system.drift):
            own = regimes == j
            mean[starts[own] + 1] = problem.values[starts[own]] + problem.design[own] @ drift.T
            variance[starts[own] + 1] = np.diag(system.covariance[j])
        return Predictions(mean, variance, problem.values)
