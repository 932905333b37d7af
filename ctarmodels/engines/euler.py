"""Euler's likelihood of a threshold diffusion."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.rounding import normal_terms
from ctarmodels.specification.coefficients import Batch, Regimes
from ctarmodels.specification.threshold import ThresholdSpecification


class Euler(Likelihood):
    """One normal step a gap, with the drift and volatility at its start."""

    def __init__(self, sample: Sample, specification: ThresholdSpecification) -> None:
        super().__init__(sample, specification)
        self.continuous = specification.thresholds.smooth

    def terms(self, batch: Batch) -> FloatArray:
        moments = (self.predict(batch[lane]) for lane in range(len(batch)))
        return np.array(
            [normal_terms(self.sample.steps.end - m, v, self.cells) for m, v in moments]
        )

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        start, steps = self._starts(regimes), self.sample.steps
        drifts = regimes.drifts(start) + (regimes.intercepts(steps.exog) - regimes.const)
        drift, volatility = regimes.mix(drifts, steps.keys), regimes.volatility(start, steps.keys)
        return start + drift * steps.gaps, volatility**2 * steps.gaps
