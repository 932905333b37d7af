"""Euler's likelihood of a threshold diffusion.

Over a gap ``h`` from the level ``y``, the next value is taken to be normal with the mean
``y + drift(y) h`` and the variance ``volatility(y)^2 h``. That is accurate for short gaps only.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.rounding import normal_terms
from ctarmodels.specification.coefficients import Batch, Regimes
from ctarmodels.specification.threshold import ThresholdSpecification


class Euler(Likelihood):
    def __init__(self, sample: Sample, specification: ThresholdSpecification) -> None:
        super().__init__(sample, specification)
        self.varies_within_cells = specification.thresholds.smooth

    def terms(self, batch: Batch) -> FloatArray:
        moments = (self.predict(batch[lane]) for lane in range(len(batch)))
        values = self.sample.steps.end
        return np.array([normal_terms(values - m, v, self.cells) for m, v in moments])

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        start, steps = self._starts(regimes), self.sample.steps
        drifts = regimes.drifts(start) + (regimes.intercepts(steps.exog) - regimes.const)
        drift, volatility = regimes.mix(drifts, steps.keys), regimes.volatility(start, steps.keys)
        return start + drift * steps.gaps, volatility**2 * steps.gaps
