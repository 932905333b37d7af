"""The Kalman likelihood behind the `Likelihood` interface, which the general optimiser needs.

The Kalman engine's own search cannot handle ties, an estimated weekend or coarsely rounded values.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman import mle
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.rounding import NORMAL_WIDTH, WIDE, normal_terms
from ctarmodels.specification.linear import LinearSpecification


class Stepwise(Likelihood):
    """The terms of the Kalman likelihood ``fixed``, rebuilt for any other speed of weekends."""

    exact = True

    def __init__(self, fixed: LinearLikelihood) -> None:
        super().__init__(fixed.sample, fixed.specification)
        self.fixed, self.scored = fixed, slice(fixed.opening.stop, None)

    def evaluate(self, params: FloatArray) -> FloatArray:
        model, own, terms = self.specification, self.fixed, []
        for row in model.constraints.follow(params):
            if model.observation.estimates_weekend:
                own = LinearLikelihood(self._sample_at(row), model)
            rounded = own.sample.cells is not None
            terms.append(_terms(own, row)[self.scored] if rounded else own.later_terms(row))
        return np.array(terms)

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        opening = self.fixed.opening_terms
        if len(opening) and self.sample.cells is not None:
            opening = _terms(self.fixed, params)[self.fixed.opening]
        return np.append(opening, self.evaluate(params[np.newaxis]))


def _terms(kalman: LinearLikelihood, params: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        mean, variance = kalman.innovations(params)
        return normal_terms(kalman.sample.values - mean, variance, kalman.sample.cells)


class Rounded(Stepwise):
    """The likelihood of rounded values, each scored by the probability of its interval."""

    def is_narrow(self, params: FloatArray) -> bool:
        """Whether some prediction is so precise that the rounding matters."""
        with np.errstate(all="ignore"):
            widths = NORMAL_WIDTH * np.sqrt(self.fixed.innovations(params)[1])
        return self.sample.cells is not None and bool((widths < WIDE * self.sample.cells).any())

    def effects(self, params: FloatArray) -> FloatArray:
        return self.fixed.effects(params)

    def scores(self, params: FloatArray) -> FloatArray:
        return super().scores(params) if self.is_narrow(params) else self.fixed.scores(params)

    def hessian(self, params: FloatArray) -> FloatArray:
        return super().hessian(params) if self.is_narrow(params) else self.fixed.hessian(params)


def kalman_likelihood(sample: Sample, specification: LinearSpecification) -> Any:
    """The likelihood of a linear model, term by term only where that is needed."""
    kalman = LinearLikelihood(sample, specification, _estimates)
    if specification.observation.estimates_weekend or specification.ties:
        return Stepwise(kalman)
    return kalman if sample.cells is None else Rounded(kalman)


def _estimates(sample: Sample, specification: LinearSpecification) -> FloatArray:
    return mle.fit(sample, specification, Options()).params
