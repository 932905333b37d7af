"""The sup-LR statistics of a discrete model's one regime against two, by running sums alone.

Where both models are `Regressions`, a statistic needs no estimates. So the series under the null
are simulated together, and each costs two passes over its steps for each delay.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.discrete.sums import Regressions
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.threshold.summed import is_exhaustive

#: The most entries of the regressions that are in memory at once.
_CHUNK = 250_000


class SummedRatio:
    """The statistic of any series at the times of the data, in the problems' standard units."""

    def __init__(self, small: Problem, large: Problem) -> None:
        self.small, self.large = small, large
        self.one: Any = Regressions.of(small.likelihood())
        self.two: Any = Regressions.of(large.likelihood())
        #: Whether the null has the regression of the lower regime, so that one pass serves both.
        self.alike = all(
            np.array_equal(getattr(self.one, name)[0], getattr(self.two, name)[0])
            for name in ("origins", "bases")
        )

    @classmethod
    def of(cls, null: Problem, large: Problem, options: Options) -> SummedRatio | None:
        """None unless the sums give both maxima."""
        model = large.specification
        if not model.discrete or model.k_regimes > 2 or options.candidates is not None:
            return None
        small = Problem(null.sample, null.specification, large.scaling)
        summed = is_exhaustive(large.likelihood(), options) and Regressions.of(small.likelihood())
        return cls(small, large) if summed else None

    def __call__(self, series: FloatArray) -> FloatArray:
        """For each row of ``series``; minus infinity if no threshold leaves both regimes enough."""
        tables, sample, model = self.two.tables(series), self.large.sample, self.two.likelihood
        count, best = tables.shape[1], np.full(len(series), -np.inf)
        least = model.specification.least_count(count)
        below = np.arange(least, count - least + 1)
        for each in self.large.at_each_delay():
            variable = each.specification.switching.variable
            keys = np.array([variable(sample.times, x, sample.outside) for x in series])
            orders = np.argsort(keys := keys[:, model.sample.steps.rows], axis=1)
            lower = self.two.sweep(tables, 0, orders)[0]
            upper = self.two.sweep(tables, 1, orders[:, : least - 1 : -1])[0]
            squares = np.array([lower[:, below], upper[:, count - below]])
            found = self.two.loglike(squares, np.array([[below], [count - below]]))
            apart = np.diff(np.take_along_axis(keys, orders, axis=1))[:, below - 1] > 0
            best = np.maximum(best, found.max(axis=1, where=apart, initial=-np.inf))
        whole = lower if self.alike else self.one.sweep(tables, 0, orders)[0]
        return 2 * (best - self.one.loglike(whole[np.newaxis, :, -1], np.array([[count]])))

    def simulate(self, params: FloatArray, reps: int, rng: np.random.Generator) -> FloatArray:
        """The statistics of ``reps`` series from the null at these ``params``."""
        process = self.small.forecaster(params)
        size = 8 * max(_CHUNK // (8 * self.small.sample.nobs * self.two.origins.shape[1]), 1)
        chunks = (process.resamples(min(size, reps - done), rng) for done in range(0, reps, size))
        with np.errstate(all="ignore"):
            return np.concatenate([self(chunk) for chunk in chunks])
