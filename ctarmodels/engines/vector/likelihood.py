"""What the likelihoods of several series share.

Each observed cell has an innovation ``v`` with a variance ``F``, given all earlier cells. Its term
is ``-(log(2 pi F) + v^2 / F) / 2``. The first derivatives of ``v`` and ``F`` give both the score
and the information (Harvey 1989, section 3.4.6):

    score = sum (v^2 / F - 1) dF / (2 F) - v dv / F,    information = sum dv dv' / F + dF dF' / 2F^2
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.vector.problem import VectorProblem


class Slopes(NamedTuple):
    """The log-likelihood, a column of scores for each of its terms, and the information."""

    value: float
    scores: FloatArray
    information: FloatArray


class Predictions(NamedTuple):
    """Each cell's ``mean`` and ``variance`` given the earlier rows, and the filtered ``states``."""

    mean: FloatArray
    variance: FloatArray
    states: FloatArray


class VectorLikelihood:
    """The likelihood of a problem in standard units, near the parameters given to `settle`.

    ``rows`` and ``columns`` have the row and the series of each term.
    """

    label: str
    rows: IntArray
    columns: IntArray
    #: The step of a numerical derivative, and the gain below which a search has converged.
    step, tolerance = 1e-7, 1e-9

    def __init__(self, problem: VectorProblem) -> None:
        self.problem, self.specification = problem, problem.specification

    def settle(self, params: FloatArray) -> None:
        """Compute what stays the same under small changes of ``params``: each step's regime."""
        self.regimes = self.problem.regimes(params)

    def innovations(self, batch: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``v`` and ``F`` for each row of parameters and each cell."""
        raise NotImplementedError

    def predictions(self, params: FloatArray) -> Predictions:
        raise NotImplementedError

    def terms(self, params: FloatArray) -> FloatArray:
        """The log density of each cell; not finite if ``params`` define no process."""
        errors, variances = self.innovations(params[np.newaxis])
        return _log_densities(errors[0], variances[0])

    def slopes(self, batch: FloatArray, *, final: bool = False) -> Slopes:
        """The derivatives at ``batch[0]``, from which each other row is one `step` away.

        Unless it is ``final``, the information need only be good enough to guide a search.
        """
        errors, variances = self.innovations(batch)
        root = np.sqrt(variances[0])
        shifts = (errors[1:] - errors[0]) / (self.step * root)
        stretches = (variances[1:] - variances[0]) / (self.step * variances[0])
        standard = errors[0] / root
        return Slopes(
            float(_log_densities(errors[0], variances[0]).sum()),
            stretches * ((standard**2 - 1) / 2) - shifts * standard,
            shifts @ shifts.T + stretches @ stretches.T / 2,
        )

    def by_row(self, params: FloatArray) -> FloatArray:
        """The log density of each row in the user's units; zero for one that is taken as given."""
        self.settle(params)
        terms = self.terms(params) - np.log(self.problem.units.scale)[self.columns]
        return np.bincount(self.rows, terms, len(self.problem.values)).astype(float)


def _log_densities(errors: FloatArray, variances: FloatArray) -> FloatArray:
    return -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances)


def one_by_one(errors: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The innovation and the variance of each entry of normal vectors, given those before."""
    errors, covariance = errors.copy(), covariance.copy()
    for at in range(errors.shape[-1] - 1):
        row = covariance[..., at, at + 1 :]
        slopes = row / covariance[..., at, at : at + 1]
        errors[..., at + 1 :] -= slopes * errors[..., at : at + 1]
        covariance[..., at + 1 :, at + 1 :] -= slopes[..., np.newaxis] * row[..., np.newaxis, :]
    return errors, np.broadcast_to(np.diagonal(covariance, axis1=-2, axis2=-1), errors.shape)
