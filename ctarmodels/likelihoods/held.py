"""The exact likelihood at order 1 where an outside or a past variable holds the regime."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.likelihoods.base import StepLikelihood
from ctarmodels.likelihoods.cells import normal_terms
from ctarmodels.processes.linear import first_order_step
from ctarmodels.processes.recursion import check_regressors
from ctarmodels.processes.regimes import Batch, Regimes


class HeldRegime(StepLikelihood):
    """Each step is one of an Ornstein-Uhlenbeck process, so no filter has to be compiled."""

    exact, continuous = True, False

    def terms(self, batch: Batch) -> FloatArray:
        check_regressors(self.sample, batch)
        terms = np.full((len(batch), len(self.sample.steps.gaps)), np.nan)
        for lane in np.flatnonzero((np.diff(batch.thresholds) >= 0).all(axis=1)).tolist():
            fields = batch.a, batch.const, batch.sigma, batch.thresholds, batch.beta
            mean, variance = self.predict(Regimes(*(field[lane] for field in fields)))
            terms[lane] = normal_terms(self.sample.steps.end - mean, variance, self.cells)
        return terms

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        steps = self.sample.steps
        regime = regimes.regime_of(steps.keys)
        rate = regimes.a[:, 0].take(regime)
        drift = regimes.const.take(regime) - rate * steps.start
        if steps.exog.size:
            drift += np.einsum("ij,ij->i", steps.exog, regimes.beta.take(regime, axis=0))
        if self.sample.is_regular:
            each = first_order_step(regimes.a[:, 0], steps.gaps[:1])
            span, variance = (x.take(regime) for x in each)
        else:
            span, variance = first_order_step(rate, steps.gaps)
        return steps.start + drift * span, (regimes.sigma**2).take(regime) * variance
