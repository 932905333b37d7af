"""The base class of every engine's likelihood: a term for each observation, and its derivatives.

Parameters are in standard units. A *lane* is one parameter vector of a batch, and the *regular*
parameters are the free ones in which the likelihood is smooth.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.rounding import move_zeros_up, normal_terms, rounding_unit
from ctarmodels.exceptions import Note
from ctarmodels.specification.coefficients import Batch, Regimes
from ctarmodels.specification.parameters import per_parameter

#: Parameter vectors evaluated in one call, so that memory stays a small multiple of the data.
LANES = 16


def totals_of(terms: FloatArray) -> FloatArray:
    """The sum of each row; minus infinity where it does not exist."""
    with np.errstate(all="ignore"):
        sums = terms.sum(axis=1)
    return np.where(np.isfinite(sums), sums, -np.inf)


def scores_of_tails(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Normal scores ``Phi^-1(F(y))``, from whichever of the two tail probabilities is smaller."""
    nearer = special.ndtri(np.clip(np.minimum(lower, upper), 1e-320, 0.5))
    return np.where(lower < upper, nearer, -nearer)


class Directions(NamedTuple):
    """Directions of finite differences: the parameter vectors ``ahead``, at these step ``lengths``.

    A central difference also has the vectors ``behind``. Where the directions bend within a step,
    ``tangents`` has them exactly.
    """

    ahead: FloatArray
    lengths: FloatArray
    behind: FloatArray | None = None
    tangents: FloatArray | None = None


class Likelihood:
    """``log L = sum log p(y[i] | y[i-1], y[i-2], ...)``, from the second observation on.

    A subclass gives `terms` and `predict`. Derivatives are finite differences of the terms, unless
    it gives `exact_scores` too.
    """

    #: The terms are the density of the process itself, not an approximation to it.
    exact = False
    #: Many parameter vectors cost little more than one.
    cheap_in_batches = False
    #: The terms have small jumps in every parameter, so derivatives need long steps.
    rough = False
    #: The terms vary with a threshold between two observed levels.
    varies_within_cells = True
    #: The prediction uses the value that it predicts, which can reward an infinite rate.
    uses_outcome = False
    #: `terms` reads the speed of weekends from its batch, and not from the sample's gaps alone.
    follows_weekend = False

    def __init__(self, sample: Sample, specification: Any) -> None:
        self.sample, self.specification = sample, specification
        #: The observations that have a term.
        self.scored: Any = sample.step_ends
        self._hessians: dict[bytes, FloatArray] = {}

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

    def jumps(self, params: FloatArray) -> FloatArray:
        """For each row, how much the total rises as each threshold rises past one observation."""
        return np.zeros((len(params), self.specification.k_regimes - 1))

    def notes(self, params: FloatArray) -> tuple[Note, ...]:
        return ()

    @cached_property
    def cells(self) -> FloatArray | None:
        """The width of the cell of each observation that has a term, if they are rounded."""
        return self.sample.cells_at(self.scored)

    @cached_property
    def _unit(self) -> float:
        """The unit of rounding at zero, where that may be the floor of the process."""
        return rounding_unit(self.sample.values) if self.specification.dynamics.shift == 0 else 0.0

    def _starts(self, regimes: Regimes) -> FloatArray:
        """The level at which each step starts."""
        return move_zeros_up(self.sample.steps.start, self._unit if regimes.gamma else 0.0)

    def evaluate(self, params: FloatArray) -> FloatArray:
        """`terms` for each row of ``params``."""
        specification = self.specification
        params = specification.constraints.follow(params)
        if specification.ties and not (valid := specification.within_ranges(params)).all():
            terms = np.full((len(params), len(self.sample.values[self.scored])), -np.inf)
            terms[valid] = self.evaluate(params[valid]) if valid.any() else 0.0
            return terms
        with np.errstate(all="ignore"):
            if self.follows_weekend or not specification.observation.estimates_weekend:
                return self.terms(specification.unpack_batch(params))
            rows = []
            for row in params:
                moved = type(self)(self._sample_at(row), specification)
                rows.append(moved.terms(specification.unpack_batch(row[np.newaxis]))[0])
            return np.array(rows)

    def _sample_at(self, params: FloatArray) -> Sample:
        """The sample with its weekends at the speed in ``params``."""
        sample = self.sample
        faster = params[self.specification.at("weekend")] - sample.clock.weekend
        return replace(sample, gaps=sample.gaps + faster * sample.weekends)

    def totals(self, params: FloatArray) -> FloatArray:
        """The sum of the terms for each row of ``params``; -inf where it does not exist."""
        blocks = range(0, len(params), LANES)
        return np.concatenate([totals_of(self.evaluate(params[i : i + LANES])) for i in blocks])

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        """A term for each observation. A series' first is normal, with the sample's own moments."""
        mean, variance = self.sample.marginal
        terms = normal_terms(self.sample.values - mean, np.array(variance), self.sample.cells)
        terms[self.scored] = self.evaluate(params[np.newaxis])[0]
        return terms

    def loglike(self, params: FloatArray) -> float:
        return float(self.loglikeobs(params).sum())

    def exact_scores(self, params: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """The terms, and a row of their derivatives for each parameter, if there is a formula."""
        return None

    def terms_and_scores(
        self, params: FloatArray, directions: Directions, terms: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The terms at ``params``, and a row of their derivatives for each direction.

        This is all that an optimiser asks of an engine. It may pass ``terms`` that it has already.
        """
        if (exact := self.scores_along(params, directions)) is not None:
            return exact
        ahead, lengths, behind, _ = directions
        points = [ahead] if behind is None else [ahead, behind]
        rows = self.evaluate(np.vstack(points if terms is not None else [*points, params]))
        terms, scores = rows[-1] if terms is None else terms, rows[: len(ahead)]
        with np.errstate(all="ignore"):
            scores -= terms if behind is None else rows[len(ahead) : 2 * len(ahead)]
            scores /= len(points) * lengths[:, np.newaxis]
        return terms, scores

    def scores_along(
        self, params: FloatArray, directions: Directions
    ) -> tuple[FloatArray, FloatArray] | None:
        """`terms_and_scores` by a formula, if there is one: by default, from `exact_scores`."""
        constraints, tangents = self.specification.constraints, directions.tangents
        if (exact := self.exact_scores(params := constraints.follow(params))) is None:
            return None
        if tangents is None:
            tangents = (directions.ahead - params) / directions.lengths[:, np.newaxis]
        if constraints.tied.any():
            tangents = tangents @ constraints.jacobian(params, np.zeros(len(params))).T
        return exact[0], tangents @ exact[1]

    def scores(self, params: FloatArray) -> FloatArray:
        """The derivatives of `loglikeobs` in the regular parameters, with a column for each."""
        steps = self._lengths(params) * (0.02 if self.rough else 1e-5)
        moves = self._directions * steps[:, np.newaxis]
        scores = np.zeros((self.sample.nobs, len(steps)))
        if (
            exact := self.scores_along(params, Directions(params + moves / 10, steps / 10))
        ) is not None:
            scores[self.scored] = exact[1].T
            return scores
        with np.errstate(all="ignore"):
            if 2 * len(moves) <= LANES:
                change, behind = np.split(self.evaluate(params + np.vstack([moves, -moves])), 2)
                change -= behind
            else:
                change = self.evaluate(params + moves)
                change -= self.evaluate(params - moves)
            scores[self.scored] = change.T / (2 * steps)
        return scores

    def hessian(self, params: FloatArray) -> FloatArray:
        """The second derivatives of `loglike` in the regular parameters.

        The differences follow the principal axes of the scores, each over a set share of a
        standard error, so that correlated parameters and rough likelihoods lose no accuracy.
        """
        # A covariance and a bias correction ask for the same one.
        if (key := params.tobytes()) not in self._hessians:
            self._hessians[key] = self._hessian(params)
        return self._hessians[key].copy()

    def _hessian(self, params: FloatArray) -> FloatArray:
        if self.rough:
            return self._differences(params, 1.5, 0.3)
        # A maximum tends to lie on a kink, which short steps take for curvature. Long ones may
        # leave the admissible values.
        kinked = self.specification.has_corners
        if kinked and np.isfinite(found := self._differences(params, 0.6, 0.05)).all():
            return found
        return self._differences(params, 0.02, 0.003)

    def _differences(self, params: FloatArray, share: float, longest: float) -> FloatArray:
        """`hessian` from steps of this ``share`` of a standard error, and at most ``longest``."""
        lengths = self._lengths(params)
        scores = np.nan_to_num(self.scores(params) * lengths).clip(-1e100, 1e100)
        information, axes = np.linalg.eigh(scores.T @ scores)
        steps = share / np.sqrt(np.maximum(information, (share / longest) ** 2))
        moves = ((axes * steps).T * lengths) @ self._directions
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

    @property
    def _directions(self) -> FloatArray:
        """A row for each regular parameter, with a one in its place."""
        return np.eye(len(self.specification.names))[self.specification.regular]

    def _lengths(self, params: FloatArray) -> FloatArray:
        """The scale of each regular parameter, of which finite differences take a share."""
        lengths = np.abs(params) + (0.3 if self.rough else 1.0)
        # A scale or a rate must not reach zero.
        blocks = self.specification.blocks
        scales = per_parameter(blocks, "strict") & (per_parameter(blocks, "lower") == 0)
        lengths[scales] = params[scales]
        widths, thresholds = self.specification.at("width"), self.specification.at("thresholds")
        if len(widths) == len(thresholds):
            lengths[thresholds] = np.minimum(10 * params[widths], 1.0)
        return lengths[self.specification.regular]
