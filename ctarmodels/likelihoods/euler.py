"""Euler's likelihood of a threshold diffusion."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.components.switching import regime_of
from ctarmodels.likelihoods.base import StepLikelihood, normal_log_density
from ctarmodels.processes.regimes import Batch, Regimes


class Euler(StepLikelihood):
    """One normal step a gap, with the drift and volatility at its start."""

    continuous = False

    def terms(self, batch: Batch) -> FloatArray:
        moments = (self.predict(batch[lane]) for lane in range(len(batch)))
        return np.array([normal_log_density(self.sample.steps.end - m, v) for m, v in moments])

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        start, steps = self._starts(regimes), self.sample.steps
        regime = regime_of(regimes.thresholds, self.specification.switch_at_steps(self.sample))
        drift = regimes.const[regime] - regimes.a[regime, 0] * start
        drift += np.einsum("ij,ij->i", steps.exog, regimes.beta[regime])
        volatility = regimes.sigma[regime] * start**regimes.gamma
        return start + drift * steps.gaps, volatility**2 * steps.gaps
