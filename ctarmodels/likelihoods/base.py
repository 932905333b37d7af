"""What every likelihood that scores a series step by step gives to a search and its errors."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.exceptions import Note
from ctarmodels.likelihoods.zeros import off_zero, rounding_unit
from ctarmodels.processes.regimes import Batch, Regimes
from ctarmodels.specifications.threshold import ThresholdSpecification

#: Parameter vectors evaluated in one call, so that memory stays a small multiple of the data.
LANES = 16


def normal_log_density(error: FloatArray, variance: FloatArray) -> FloatArray:
    return -0.5 * (np.log(2 * math.pi * variance) + error**2 / variance)


class StepLikelihood:
    """A log density for each observation after the first, given those before it."""

    #: The terms are the density of the process itself, not an approximation to it.
    exact = False
    #: Many parameter vectors cost little more than one.
    parallel = False
    #: The terms have small jumps in every parameter, so derivatives need long steps.
    rough = False
    #: The terms vary with a threshold between two observed levels.
    continuous = True
    #: The prediction uses the value that it predicts, which can reward an infinite rate.
    uses_outcome = False

    def __init__(self, sample: Sample, specification: ThresholdSpecification) -> None:
        self.sample, self.specification = sample, specification

    def terms(self, batch: Batch) -> FloatArray:
        """The log density of each step, with a row for each lane."""
        raise NotImplementedError

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each observation after the first."""
        raise NotImplementedError

    def normal_scores(self, regimes: Regimes) -> FloatArray:
        """Residuals that are standard normal under the model."""
        mean, variance = self.predict(regimes)
        return (self.sample.steps.end - mean) / np.sqrt(variance)

    def jump(self, regimes: Regimes, number: int) -> float:
        """How much the total rises as one threshold rises past one observation."""
        return 0.0

    def notes(self, regimes: Regimes) -> tuple[Note, ...]:
        return ()

    @cached_property
    def _unit(self) -> float:
        return rounding_unit(self.sample.values)

    def _starts(self, regimes: Regimes) -> FloatArray:
        """The level at which each step starts."""
        return off_zero(self.sample.steps.start, self._unit if regimes.gamma else 0.0)

    def evaluate(self, params: FloatArray) -> FloatArray:
        """`terms` for each row of ``params``."""
        with np.errstate(all="ignore"):
            return self.terms(self.specification.unpack_batch(params))

    def totals(self, params: FloatArray) -> FloatArray:
        """The sum of the terms for each row of ``params``; -inf where it does not exist."""
        blocks = range(0, len(params), LANES)
        with np.errstate(all="ignore"):
            sums = np.concatenate(
                [self.evaluate(params[i : i + LANES]).sum(axis=1) for i in blocks]
            )
        return np.where(np.isfinite(sums), sums, -np.inf)

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        """A term for each observation; one that ends no step has the sample's own normal law."""
        values = self.sample.values
        terms = normal_log_density(values - values.mean(), values.var())
        terms[1:][self.sample.steps.rows] = self.evaluate(params[np.newaxis])[0]
        return terms

    def loglike(self, params: FloatArray) -> float:
        return float(self.loglikeobs(params).sum())

    def scores(self, params: FloatArray) -> FloatArray:
        """The derivatives of `loglikeobs` in the regular parameters, with a column for each."""
        steps = self._lengths(params) * (0.02 if self.rough else 1e-5)
        moves = np.eye(len(params))[self.specification.regular] * steps[:, np.newaxis]
        scores = np.zeros((self.sample.nobs, len(steps)))
        with np.errstate(all="ignore"):
            change = self.evaluate(params + moves)
            change -= self.evaluate(params - moves)
            scores[1:][self.sample.steps.rows] = change.T / (2 * steps)
        return scores

    def hessian(self, params: FloatArray) -> FloatArray:
        """The second derivatives of `loglike` in the regular parameters.

        The differences follow the principal axes of the scores, each over a set share of a
        standard error, so that correlated parameters and rough likelihoods lose no accuracy.
        """
        lengths = self._lengths(params)
        scores = np.nan_to_num(self.scores(params) * lengths).clip(-1e100, 1e100)
        information, axes = np.linalg.eigh(scores.T @ scores)
        share, longest = (1.5, 0.3) if self.rough else (0.02, 0.003)
        steps = share / np.sqrt(np.maximum(information, (share / longest) ** 2))
        moves = np.zeros((len(steps), len(params)))
        moves[:, self.specification.regular] = (axes * steps).T * lengths
        first, second = np.tril_indices(len(steps), -1)
        moves = np.vstack([moves, moves[first] + moves[second]])
        totals = self.totals(params + np.vstack([moves, -moves, np.zeros(len(params))]))
        with np.errstate(all="ignore"):
            bends = totals[: len(moves)] + totals[len(moves) : -1] - 2 * totals[-1]
            hessian = np.diag(bends[: len(steps)])
            mixed = (bends[len(steps) :] - bends[first] - bends[second]) / 2
            hessian[first, second] = hessian[second, first] = mixed
            back = axes / steps / lengths[:, np.newaxis]
            return back @ hessian @ back.T

    def _lengths(self, params: FloatArray) -> FloatArray:
        """A change of each regular parameter that counts as large."""
        lengths = np.abs(params) + (0.3 if self.rough else 1.0)
        lengths[self.specification.sigma_positions] = params[self.specification.sigma_positions]
        return lengths[self.specification.regular]
