"""The likelihoods of a threshold model, behind one interface."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators import filters, hyndman
from ctarmodels.estimators.kalman import LinearLikelihood
from ctarmodels.estimators.zeros import off_zero, rounding_unit
from ctarmodels.exceptions import ApproximationWarning, Note
from ctarmodels.processes import inversion, transition
from ctarmodels.processes.regimes import BOUNDARY_POWER, Batch, Regimes
from ctarmodels.processes.specification import LinearSpecification, ThresholdSpecification

#: Parameter vectors evaluated in one call, so that memory stays a small multiple of the data.
LANES = 16


def normal_log_density(error: FloatArray, variance: FloatArray) -> FloatArray:
    return -0.5 * (np.log(2 * math.pi * variance) + error**2 / variance)


class ThresholdLikelihood:
    """A log density for each observation after the first, given those before it."""

    #: The terms are the density of the process itself, not an approximation to it.
    exact = False
    #: Many parameter vectors cost little more than one.
    parallel = False
    #: The terms have small jumps in every parameter, so derivatives need long steps.
    rough = False
    #: The terms vary with a threshold between two observed levels.
    continuous = True
    #: The prediction uses the value that it predicts, which can reward an endless rate.
    leaky = False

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
        return (self.sample.values[1:] - mean) / np.sqrt(variance)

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
        return off_zero(self.sample.values[:-1], self._unit if regimes.gamma else 0.0)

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
        """A term for each observation, the first by the normal law with the sample's moments."""
        values, terms = self.sample.values, np.zeros(self.sample.nobs)
        terms[0] = normal_log_density(values[0] - values.mean(), values.var())
        terms[1:] = self.evaluate(params[np.newaxis])[0]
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
            scores[1:] = change.T / (2 * steps)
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


class Exact(ThresholdLikelihood):
    """The exact transition density at order 1.

    With ``gamma > 0`` a zero has the probability of rounding to it, over the unit of rounding.
    """

    exact = True

    def terms(self, batch: Batch) -> FloatArray:
        terms = np.empty((len(batch), self.sample.nobs - 1))
        for lane in range(len(batch)):
            regimes = batch[lane]
            steps = self._steps(regimes)
            terms[lane] = transition.log_density(regimes, *steps)[0]
            if regimes.gamma and self._unit and np.isfinite(terms[lane]).all():
                zeros, table = self.sample.values[1:] == 0, inversion.coefficients(regimes)
                assert table is not None
                chance = inversion.tails(regimes, table, *(x[zeros] for x in steps))[0]
                # Where the chance underflows, the density at the edge of the cell stands in.
                terms[lane, zeros] = np.where(
                    chance > 1e-300, np.log(chance / self._unit), terms[lane, zeros]
                )
        return terms

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return transition.conditional_moments(regimes, self._starts(regimes), self.sample.gaps)

    def normal_scores(self, regimes: Regimes) -> FloatArray:
        lower, upper = transition.tail_probabilities(regimes, *self._steps(regimes))
        if regimes.gamma:
            half = lower / 2 * (self.sample.values[1:] == 0)
            lower, upper = lower - half, upper + half
        nearer = special.ndtri(np.clip(np.minimum(lower, upper), 1e-320, 0.5))
        return np.where(lower < upper, nearer, -nearer)

    def _steps(self, regimes: Regimes) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The starts, ends and gaps; a step to zero ends at the most that rounds to it."""
        ends = off_zero(self.sample.values[1:], 2 * self._unit if regimes.gamma else 0.0)
        return self._starts(regimes), ends, self.sample.gaps

    def jump(self, regimes: Regimes, number: int) -> float:
        ratio = regimes.sigma[number + 1] / regimes.sigma[number]
        return BOUNDARY_POWER[regimes.boundary] * math.log(ratio)

    def notes(self, regimes: Regimes) -> tuple[Note, ...]:
        count = np.count_nonzero(transition.log_density(regimes, *self._steps(regimes))[1])
        message = (
            f"{count} steps are too extreme for the exact density at these parameters, and have "
            "an approximate one. Check them for errors in the data."
        )
        return (Note.warning(ApproximationWarning, message),) * bool(count)


class Euler(ThresholdLikelihood):
    """One normal step a gap, with the drift and volatility at its start."""

    continuous = False

    def terms(self, batch: Batch) -> FloatArray:
        moments = (self.predict(batch[lane]) for lane in range(len(batch)))
        return np.array([normal_log_density(self.sample.values[1:] - m, v) for m, v in moments])

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        start, gaps = self._starts(regimes), self.sample.gaps
        drift = regimes.drift(start)
        if regimes.beta.size:
            beta = regimes.beta[regimes.regime_of(start)]
            drift += np.einsum("ij,ij->i", self.sample.exog[:-1], beta)
        return start + drift * gaps, regimes.volatility(start) ** 2 * gaps


class Filter(ThresholdLikelihood):
    """One of the Kalman filters of `ctarmodels.estimators.filters`."""

    parallel = True

    def __init__(self, sample: Sample, specification: ThresholdSpecification, method: str) -> None:
        super().__init__(sample, specification)
        self.method, self.continuous = method, method != "piecewise"
        self.leaky = method == "tong_yeung"

    def terms(self, batch: Batch) -> FloatArray:
        return filters.terms(self.sample, batch, self.method)

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return filters.run(self.sample, regimes, self.method)[:2]


class Chain(ThresholdLikelihood):
    """Hyndman's Methods B and B1: normal densities with the moments of his binary chain."""

    rough, continuous = True, False

    def __init__(
        self, sample: Sample, specification: ThresholdSpecification, substeps: int
    ) -> None:
        super().__init__(sample, specification)
        self.substeps = substeps

    def terms(self, batch: Batch) -> FloatArray:
        return hyndman.terms(self.sample, batch, self.substeps)

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return hyndman.run(self.sample, regimes, self.substeps)[:2]

    def hessian(self, params: FloatArray) -> FloatArray:
        """The expected second derivatives, since the jumps would swamp the observed ones."""
        steps = 0.05 * self._lengths(params)
        moves = np.eye(len(params))[self.specification.regular] * steps[:, np.newaxis]
        changes = [self._moments(params + move) - self._moments(params - move) for move in moves]
        variance = self._moments(params)[1]
        slopes = (changes / np.array([np.sqrt(variance), variance * 2**0.5])).reshape(
            len(steps), -1
        )
        return -(slopes @ slopes.T) / np.outer(2 * steps, 2 * steps)

    def _moments(self, params: FloatArray) -> FloatArray:
        return np.array(self.predict(self.specification.unpack(params)))


class SquaredError(Chain):
    """Hyndman's Method B2, as a likelihood with one concentrated variance for every step."""

    def terms(self, batch: Batch) -> FloatArray:
        errors = self.sample.values[1:] - hyndman.predictions(self.sample, batch, self.substeps)
        return normal_log_density(errors, np.mean(errors**2, axis=1, keepdims=True))

    def _moments(self, params: FloatArray) -> FloatArray:
        mean = super()._moments(params)[0]
        return np.array([mean, np.full(len(mean), np.mean((self.sample.values[1:] - mean) ** 2))])


def likelihood_of(name: str, sample: Sample, specification: Any, substeps: int) -> Any:
    """The likelihood that has this name; a linear model has only its exact one."""
    if isinstance(specification, LinearSpecification):
        return LinearLikelihood(sample, specification)
    if name in filters.METHODS:
        return Filter(sample, specification, name)
    if name in ("hyndman", "min_mse"):
        return (Chain if name == "hyndman" else SquaredError)(sample, specification, substeps)
    return {"mle": Exact, "euler": Euler}[name](sample, specification)
