"""Which likelihood a model of several series has."""

from __future__ import annotations

from ctarmodels.engines.vector.crossing import CrossingLikelihood
from ctarmodels.engines.vector.discrete import DiscreteLikelihood
from ctarmodels.engines.vector.kalman import KalmanLikelihood
from ctarmodels.engines.vector.likelihood import VectorLikelihood
from ctarmodels.engines.vector.problem import VectorProblem


def likelihood_of(problem: VectorProblem) -> VectorLikelihood:
    """A new likelihood, which the caller may `settle` without disturbing any other."""
    if problem.specification.lags is not None:
        return DiscreteLikelihood(problem)
    if problem.specification.crossing:
        return CrossingLikelihood(problem)
    return KalmanLikelihood(problem)
