"""The exact likelihood of a linear model in which the speed of weekends is a parameter."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.likelihoods.base import StepLikelihood
from ctarmodels.likelihoods.kalman.likelihood import LinearLikelihood


class OverWeekends(StepLikelihood):
    """``fixed`` is the likelihood on the sample's own clock."""

    exact = True

    def __init__(self, fixed: LinearLikelihood) -> None:
        super().__init__(fixed.sample, fixed.specification)
        self.fixed, self.scored = fixed, slice(fixed.opening.stop, None)

    def evaluate(self, params: FloatArray) -> FloatArray:
        model = self.specification
        return np.array(
            [LinearLikelihood(self._sample_at(x), model).later_terms(x) for x in params]
        )

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        return np.append(self.fixed.opening_terms, self.evaluate(params[np.newaxis]))
