"""The exact likelihood of a threshold model at order 1."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import ApproximationWarning, Note
from ctarmodels.kernels import threads
from ctarmodels.likelihoods.base import StepLikelihood, scores_of_tails
from ctarmodels.likelihoods.zeros import off_zero
from ctarmodels.processes.density import inversion, transition
from ctarmodels.processes.recursion import plain
from ctarmodels.processes.regimes import BOUNDARY_POWER, Batch, Regimes

_PART = 1 << 16


class Exact(StepLikelihood):
    """The exact transition density at order 1.

    With ``gamma > 0`` a zero has the probability of rounding to it, over the unit of rounding.
    """

    exact = True

    def terms(self, batch: Batch) -> FloatArray:
        terms = np.empty((len(batch), len(self.sample.steps.gaps)))
        # Long series are cut into parts, so that one lane alone can use the threads.
        tasks = product(range(len(batch)), range(0, terms.shape[1], _PART))

        def fill(task: tuple[int, int]) -> None:
            lane, rows = task[0], slice(task[1], task[1] + _PART)
            terms[lane, rows] = self._terms(batch[lane], rows)

        threads.each(fill, list(tasks), len(batch) * (60 + 0.06 * terms.shape[1]))
        return terms

    def _terms(self, regimes: Regimes, rows: slice) -> FloatArray:
        start, end, gaps = (x[rows] for x in self._steps(regimes))
        terms = inversion.log_density(regimes, start, end, gaps)[0]
        if regimes.gamma and self._unit and np.isfinite(terms).all():
            zeros, table = self.sample.steps.end[rows] == 0, inversion.coefficients(regimes)
            assert table is not None
            chance = inversion.tails(regimes, table, start[zeros], end[zeros], gaps[zeros])[0]
            # Where the chance underflows, the density at the edge of the cell stands in.
            terms[zeros] = np.where(chance > 1e-300, np.log(chance / self._unit), terms[zeros])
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
        return self._rounded_steps if regimes.gamma else self._plain_steps

    @cached_property
    def _plain_steps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        steps = self.sample.steps
        return plain(steps.start), plain(steps.end), plain(steps.gaps)

    @cached_property
    def _rounded_steps(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        start, end, gaps = self._plain_steps
        return off_zero(start, self._unit), off_zero(end, 2 * self._unit), gaps

    def jumps(self, params: FloatArray) -> FloatArray:
        logs = np.log(np.abs(self.specification.unpack_batch(params).sigma))
        return BOUNDARY_POWER[self.specification.boundary] * (logs[:, 1:] - logs[:, :-1])

    def notes(self, regimes: Regimes) -> tuple[Note, ...]:
        count = np.count_nonzero(transition.log_density(regimes, *self._steps(regimes))[1])
        message = (
            f"{count} steps are too extreme for the exact density at these parameters, and have "
            "an approximate one. Check them for errors in the data."
        )
        return (Note.warning(ApproximationWarning, message),) * bool(count)
