"""The exact likelihood of a linear model with ties, or with the speed of weekends a parameter."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.likelihoods.base import StepLikelihood
from ctarmodels.likelihoods.kalman.likelihood import LinearLikelihood


class Stepwise(StepLikelihood):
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
                if model.estimates_weekend
                else self.fixed
            )
            terms.append(own.later_terms(row))
        return np.array(terms)

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        return np.append(self.fixed.opening_terms, self.evaluate(params[np.newaxis]))
