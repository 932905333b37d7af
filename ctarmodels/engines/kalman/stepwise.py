"""The Kalman likelihood term by term: for ties, an estimated weekend, and rounded values."""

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
    """``fixed`` is the likelihood on the sample's own clock."""

    exact = True

    def __init__(self, fixed: LinearLikelihood) -> None:
        super().__init__(fixed.sample, fixed.specification)
        self.fixed, self.scored = fixed, slice(fixed.opening.stop, None)

    def evaluate(self, params: FloatArray) -> FloatArray:
        model = self.specification
        terms = []
        for row in model.constraints.follow(params):
            own = (
                LinearLikelihood(self._sample_at(row), model)
                if model.observation.estimates_weekend
                else self.fixed
            )
            terms.append(
                own.later_terms(row) if own.sample.cells is None else _terms(own, row)[self.scored]
            )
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
    """The likelihood of rounded values, which is the ``fixed`` one where no law is narrow."""

    def is_narrow(self, params: FloatArray) -> bool:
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
