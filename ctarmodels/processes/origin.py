"""A forecast origin: a process, its state at one time, and the paths that go on from there.

Impulse responses and first passage times start from one, whether of a process or of a fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctarmodels._checks import check_array
from ctarmodels._typing import FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.discrete import recursion
from ctarmodels.engines.moments.paths import continued_paths
from ctarmodels.engines.moments.recursion import Memory
from ctarmodels.engines.moments.track import Track
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Batch, Regimes


@dataclass(frozen=True, eq=False)
class Origin:
    """A process without measurement error, whose only regressor, if any, is the time from now.

    ``batch`` holds its one parameter vector, and ``memory`` the state's mean and covariance and the
    volatility. ``gap`` is the time between observations: fat-tailed shocks arrive, and a delayed
    regime changes, only then. ``past`` has a row of earlier times, which are negative, and a row of
    their values. ``ramp`` is the slope of a trend in the mean. ``outside`` has such rows for an
    outside threshold variable, whose times may be positive too. ``regressors`` are the values that
    went into the constants.
    """

    batch: Batch
    memory: Memory
    gap: float
    past: FloatArray
    ramp: float = 0.0
    outside: FloatArray | None = None
    regressors: FloatArray | None = None

    @classmethod
    def of(cls, batch: Batch, gap: float) -> Origin:
        """The origin at a level of zero and the long-run volatility. `at` moves it."""
        order, extension = batch.a.shape[2], batch.extension
        if extension is not None:
            extension = replace(extension, noise_sd=np.zeros(1), hidden=extension.b.size > 0)
            extension = None if batch[0].noise_alone else extension
        hidden = batch.hidden and batch.hidden._replace(noise_sd=np.zeros(1))
        hidden = hidden if hidden and hidden.b.size else None
        batch = replace(batch, extension=extension, hidden=hidden, weekend=None, window=None)
        batch = replace(batch, free_start=False, stationary_start=False)
        parts = np.array([batch.shocks.rule.rest, 0.0])
        memory = Memory(np.zeros(order), np.zeros((order, order)), parts)
        return cls(batch, memory, gap, np.empty((2, 0)))

    @cached_property
    def regimes(self) -> Regimes:
        return self.batch[0]

    @property
    def readout(self) -> FloatArray:
        """The weights of the state in the level."""
        return self.batch.readout

    @property
    def level(self) -> float:
        return float(self.readout @ self.memory.mean)

    @property
    def held(self) -> bool:
        """Whether the regime holds from one observation to the next."""
        return self.regimes.switching.held and self.regimes.count > 1

    @property
    def stepwise(self) -> bool:
        """Whether the law depends on the times of observation."""
        return self.held or bool(self.regimes.gap) or not self.batch.shocks.brownian

    @property
    def has_trend(self) -> bool:
        return bool(self.ramp) or self.regimes.beta.shape[1] > len(self.regimes.powers)

    @property
    def is_diffusion(self) -> bool:
        """Whether the level is a diffusion of order 1 whose coefficients do not change in time."""
        return self.regimes.order == 1 and not (self.stepwise or self.has_trend)

    @property
    def is_known(self) -> bool:
        """Whether the present level is known, and not hidden by measurement error or averages."""
        variance = self.readout @ self.memory.covariance @ self.readout
        return bool(variance <= (1e-7 * self.level) ** 2)

    def at(self, start: object) -> Origin:
        """The origin at a user's ``start``. A delayed variable reads that level in the past too."""
        given, order = np.atleast_1d(check_array("start", start)), self.regimes.order
        if given.shape not in ((1,), (order,)):
            raise ValueError(
                f"start must be one level, or the level and its derivatives ({order} in all), not "
                f"an array of shape {given.shape}."
            )
        state = np.pad(given, (0, order - len(given)))
        past = np.array([[-self.gap], [state[0]]])
        state[0] -= self.readout[1:] @ state[1:]
        memory = self.memory._replace(mean=state, covariance=np.zeros((order, order)))
        return replace(self, memory=memory, past=past).shifted(0.0)

    def shifted(self, size: float) -> Origin:
        """The process just after a jump in its level."""
        mean = self.memory.mean + size * np.eye(self.regimes.order)[0]
        if mean[0] < self.regimes.floor:
            raise ValueError(
                f"The process keeps to {self.regimes.levels_allowed}, but a path would start at "
                f"{mean[0]:g}."
            )
        return replace(self, memory=self.memory._replace(mean=mean))

    def fastest_rate(self, other: float) -> float:
        """The fastest rate of any regime, linearised at the present level and at an ``other``."""
        levels = [x for x in (self.level, other) if x or not self.regimes.positive] or [1.0]
        chords = (self.regimes.linearised(x, x + 1e-3 * (abs(x) or 1.0)) for x in levels)
        return float(max(dynamics.rates(chord)[1].max() for chord in chords))

    def paths(
        self,
        gaps: FloatArray,
        count: int,
        rng: np.random.Generator,
        coupled: bool = False,
        exact: bool = True,
    ) -> FloatArray:
        """A row for each path, with the level now and after each gap.

        ``coupled`` paths take a fixed count of random numbers, so that one seed gives the same
        shocks from any start. They need short gaps. Paths that are not ``exact`` take the moment
        filter's steps at order 1 too, which is quicker.
        """
        batch, regimes, memory = self.batch, self.regimes, self.memory
        outside = self._outside_at(gaps.cumsum() - gaps)
        if regimes.gap:
            return self._discrete_paths(outside, count, rng)
        states = linear.draw_states(memory.mean, memory.covariance, count, rng)
        starts, times = states @ self.readout, np.append(0.0, gaps.cumsum())
        # A trend in the drift is held over each gap at its value in the middle.
        exog = (times + np.append(gaps, 0.0) / 2)[:, np.newaxis]
        exog = exog[:, : regimes.beta.shape[1] - len(regimes.powers)]
        if batch.shocks.brownian and not (coupled or batch.extension or batch.hidden):
            intercepts = regimes.intercepts(exog[:-1]) if exog.size else None
            later = dynamics.simulate(regimes, states, gaps, rng, intercepts)
        else:
            track = Track(np.zeros(len(times)), gaps, exog)
            if regimes.switching.held:
                known = np.append(self.past[1], self.level)
                keys, reads = regimes.switching.in_paths(np.append(self.past[0], times), known)
                keys = np.where(np.isnan(outside), keys, outside)
                track = track._replace(keys=keys, reads=reads)
            sure = memory._replace(covariance=np.zeros_like(memory.covariance))
            later = continued_paths(batch, sure, track, self.gap, count, rng, states, exact)
        return np.column_stack([starts, later]) + self.ramp * times

    def _outside_at(self, times: FloatArray) -> FloatArray:
        """The delayed outside variable at ``times``; NaN if the regime follows none."""
        switching = self.regimes.switching
        if not (switching.rule.outside and self.held):
            return np.full(len(times), np.nan)
        if self.outside is None:
            raise ValueError(
                "The regime follows an outside threshold_variable, whose future the model does not "
                "know. Use simulate, with a path of that variable."
            )
        back = max(switching.delay - switching.slack, switching.delay / 2) - 1e-9 * self.gap
        rows = np.searchsorted(self.outside[0], times - back, "right") - 1
        return np.asarray(self.outside[1, np.maximum(rows, 0)])

    def _discrete_paths(self, keys: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """Before the ``past`` the series is at rest, and across a hole in it on a straight line."""
        steps, times = len(keys), self.gap * np.arange(-recursion.reach_of(self.regimes), 0)
        history = np.append(np.interp(times, *self.past) if len(times) else [], self.level)
        trend = self.gap * np.arange(steps)[:, np.newaxis][:, : self.regimes.beta.shape[1]]
        shocks = recursion.draw_shocks(self.batch, self.memory.parts, count, steps, rng)
        later = recursion.run(self.regimes, history, trend, keys, shocks)
        return np.column_stack([np.full(count, self.level), later])

    def keys(self, paths: FloatArray, times: FloatArray) -> FloatArray:
        """The threshold variable along ``paths``; the level itself, unless the regime is `held`."""
        if not self.held:
            return paths
        switching, known = self.regimes.switching, self.past.shape[1]
        rows = np.maximum(switching.rows_read(np.append(self.past[0], times)), 0)[known:]
        values = np.hstack([np.tile(self.past[1], (len(paths), 1)), paths])
        return switching.rule.present * paths + switching.rule.past * values[:, rows]
