"""The exact likelihood of a threshold model at order 1."""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import ApproximationWarning, Note
from ctarmodels.likelihoods.base import StepLikelihood, scores_of_tails
from ctarmodels.likelihoods.zeros import off_zero
from ctarmodels.processes.density import inversion, transition
from ctarmodels.processes.regimes import BOUNDARY_POWER, Batch, Regimes


class Exact(StepLikelihood):
    """The exact transition density at order 1.

    With ``gamma > 0`` a zero has the probability of rounding to it, over the unit of rounding.
    """

    exact = True

    def terms(self, batch: Batch) -> FloatArray:
        terms = np.empty((len(batch), len(self.sample.steps.gaps)))
        for lane in range(len(batch)):
            regimes = batch[lane]
            steps = self._steps(regimes)
            terms[lane] = transition.log_density(regimes, *steps)[0]
            if regimes.gamma and self._unit and np.isfinite(terms[lane]).all():
                zeros, table = self.sample.steps.end == 0, inversion.coefficients(regimes)
                assert table is not None
                chance = inversion.tails(regimes, table, *(x[zeros] for x in steps))[0]
                # Where the chance underflows, the density at the edge of the cell stands in.
                terms[lane, zeros] = np.where(
                    chance > 1e-300, np.log(chance / self._unit), terms[lane, zeros]
                )
        return terms

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return transition.conditional_moments(
            regimes, self._starts(regimes), self.sample.steps.gaps
        )

    def normal_scores(self, regimes: Regimes) -> FloatArray:
        lower, upper = transition.tail_probabilities(regimes, *self._steps(regimes))
        if regimes.gamma:
            half = lower / 2 * (self.sample.steps.end == 0)
            lower, upper = lower - half, upper + half
        return scores_of_tails(lower, upper)

    def _steps(self, regimes: Regimes) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The starts, ends and gaps; a step to zero ends at the most that rounds to it."""
        ends = off_zero(self.sample.steps.end, 2 * self._unit if regimes.gamma else 0.0)
        return self._starts(regimes), ends, self.sample.steps.gaps

    def jump(self, regimes: Regimes, number: int) -> float:
        ratio = abs(regimes.sigma[number + 1] / regimes.sigma[number])
        return BOUNDARY_POWER[regimes.boundary] * math.log(ratio)

    def notes(self, regimes: Regimes) -> tuple[Note, ...]:
        count = np.count_nonzero(transition.log_density(regimes, *self._steps(regimes))[1])
        message = (
            f"{count} steps are too extreme for the exact density at these parameters, and have "
            "an approximate one. Check them for errors in the data."
        )
        return (Note.warning(ApproximationWarning, message),) * bool(count)
