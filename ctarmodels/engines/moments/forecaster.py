"""Filtering, forecasts and simulation by the recursion of the moment filter."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.forecaster import NO_FILTER, Forecaster, State
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw, OneShockLaw
from ctarmodels.engines.likelihood import scores_of_tails
from ctarmodels.engines.moments.likelihood import terms
from ctarmodels.engines.moments.paths import continued_paths
from ctarmodels.engines.moments.recursion import Memory, Recursion
from ctarmodels.engines.moments.states import level_between
from ctarmodels.engines.moments.track import NOTHING, Track
from ctarmodels.engines.rounding import without_zeros
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Batch

if TYPE_CHECKING:
    from ctarmodels.engines.problem import Problem


class RecursionForecaster(Forecaster):
    """A `Forecaster` whose state is a `Memory`. The first `given` values are not predicted."""

    #: Paths of order 1 come from the exact law, and not from the filter's.
    exact_paths = False

    def __init__(self, problem: Problem, params: FloatArray, predictor: str, substeps: int) -> None:
        super().__init__(problem, params, predictor, substeps)
        # The means of a linear process over any windows are jointly normal.
        specification = self.specification
        self.gap_by_gap = not (specification.is_car and specification.shocks.brownian)
        self.batch = self.specification.unpack_batch(self.params[np.newaxis])
        self.shape = self.batch.shocks.shape(self.batch.shock_values[0])

    @cached_property
    def sample(self) -> Any:
        return without_zeros(self.problem.standard_sample, self.specification.floor_at_zero)

    def _recursion(self, method: str = "gaussian") -> Recursion:
        return Recursion.over(self.sample.after_lead(), self.batch, method)

    @property
    def given(self) -> int:
        return self.sample.lead + self.specification.given

    @cached_property
    def _unscored(self) -> IntArray:
        """The rows that are taken as given, in each segment."""
        later = self.sample.breaks if self.given else ()
        return np.array([*range(self.given), *later], np.int64)

    @cached_property
    def _filtered(self) -> tuple[FloatArray, FloatArray, FloatArray, Memory]:
        """The mean and variance of each observation, the factor in each gap, and the last state."""
        if self.specification.lacks_start(self.params):
            raise ValueError(NO_FILTER)
        mean, variance, factors, memory = self._run()
        if self.predictor == "euler":
            ends = self.sample.step_ends
            mean[ends], variance[ends] = self.likelihood.predict(self.regimes)
        return mean, variance, factors, memory

    def _run(self) -> tuple[FloatArray, FloatArray, FloatArray, Memory]:
        recursion = self._recursion("piecewise" if self.predictor == "piecewise" else "gaussian")
        (errors, variances, factors, _), values = recursion.detail(), self.sample.values
        padding = len(values) - len(errors), 0
        mean, variance = values - np.pad(errors, padding), np.pad(variances, padding)
        mean[self._unscored], variance[self._unscored] = self.problem.standard_sample.marginal
        return mean, variance, factors, recursion.memory()

    @property
    def skewed_steps(self) -> bool:
        brownian = self.specification.shocks.brownian
        return self.gap_by_gap and brownian and not self._recursion().linear_in_gaps

    def _law(self, mean: FloatArray, variance: FloatArray) -> OneShockLaw:
        shocks = self.batch.shocks
        reflected = self.batch.positive and not shocks.brownian
        return OneShockLaw(mean, np.sqrt(variance), shocks.dist, self.shape, reflected)

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        filtered = np.array(self._filtered[:2])
        moments = np.array(self._law(*filtered).moments)
        moments[:, self._unscored] = filtered[:, self._unscored]
        return moments[0], moments[1]

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        (mean, variance), given = self._filtered[:2], self.given
        parts = NormalLaw(mean[:given], variance[:given]), self._law(mean[given:], variance[given:])
        return JoinedLaw.of(*parts)

    def normal_scores(self) -> FloatArray:
        scores = scores_of_tails(*self._law(*self._filtered[:2]).tails(self.sample.values))
        scores[self._unscored] = 0.0
        return scores

    def final_state(self) -> State:
        return self._filtered[3][:3]

    def adopt_state(self, other: Any, state: State) -> State:
        """Under GARCH keep the variance of a step, which the data determine better than sigma."""
        mean, covariance, parts, *nodes = (array.copy() for array in state)
        if self.specification.is_car:
            mean[0] += self.sample.exog[-1] @ (other.batch.beta - self.batch.beta)[0, 0]
        if self.batch.shocks.rule.sigma_link is not None:
            key = mean[0] if self.specification.plain_regimes else self.sample.variable[-1]
            parts[0] *= other._step_variance(key) / self._step_variance(key)
        return mean, covariance, parts, *nodes

    def _step_variance(self, key: float) -> float:
        """That of the signal over a typical gap from a known state, at a volatility factor of 1."""
        regimes, readout = self.batch[0], self.batch.readout
        j = regimes.regime_of(np.array(key))
        variance = readout @ linear.transition(regimes.a[j], np.ones(1))[1][0] @ readout
        # A step from near a threshold mixes the sigmas, so none counts as under half the mean.
        return float(max(regimes.sigma[j], regimes.sigma.mean() / 2) ** 2 * variance)

    @property
    def factors(self) -> FloatArray:
        """The factor on the variance in each gap."""
        return self._filtered[2]

    @property
    def mean_scale(self) -> float:
        return float(np.sqrt(self.factors.mean()))

    def _held_keys(
        self, last: int, times: FloatArray, outside: Any
    ) -> tuple[FloatArray, FloatArray]:
        """A track's ``keys`` and ``reads`` from row ``last`` on. Known keys are the fit's own."""
        problem, switching = self.problem, self.specification.switching
        known = problem.sample.values[: last + 1]
        part, reads = switching.in_paths(times, problem.scaling.levels(known))
        variable = switching.variable(times, np.resize(known, len(times)), outside)[last:-1]
        return np.where(reads.any(axis=1), part, problem.scaling.keys.levels(variable)), reads

    def _future_keys(self, gaps: FloatArray, exog: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`_held_keys` for each future gap, and for one more."""
        sample, steps = self.problem.sample, np.append(gaps, 1.0) * self.problem.scaling.unit
        outside = sample.outside
        if outside is not None:
            outside = np.concatenate([outside, exog[:, -1], [0]])
        times = np.append(sample.times, sample.times[-1] + steps.cumsum())
        return self._held_keys(sample.nobs - 1, times, outside)

    def _track(self, state: State, gaps: FloatArray, exog: FloatArray) -> Track:
        rows = np.vstack([self.sample.exog[-1:], exog[:, : self.sample.exog.shape[1]]])
        track = Track(np.full(len(rows), state[0][0]), gaps, rows)
        if not self.specification.switching.held:
            return track
        keys, reads = (x[:-1] for x in self._future_keys(gaps, exog))
        if np.isnan(keys).any() and self.specification.k_regimes > 1:
            raise ValueError(
                f"The regime follows {self.specification.switching.name!r}, so this needs its "
                "values at the new times: pass threshold_variable."
            )
        return track._replace(keys=keys, reads=reads)

    def regime_chances(self, draws: FloatArray, gaps: FloatArray, exog: FloatArray) -> FloatArray:
        """The probability of each held regime, with a row for the end of each gap."""
        (keys, reads), regimes = self._future_keys(gaps, exog), self.batch[0]
        chances = np.full((len(gaps), regimes.count), np.nan)
        for t in np.flatnonzero(~np.isnan(keys[1:])):
            plus, minus = (draws[:, int(k) - 1] if k else np.zeros(1) for k in reads[t + 1])
            found = regimes.regime_of(keys[t + 1] + plus - minus)
            chances[t] = np.bincount(found, minlength=regimes.count) / len(found)
        return chances

    def _after(self, state: State, gaps: FloatArray, exog: FloatArray) -> Recursion:
        return Recursion.after(Memory(*state), self.batch, self._track(state, gaps, exog), 1.0)

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        """A threshold process, or one with other shocks, has this law for one horizon only."""
        if not self.gap_by_gap:
            track = self._track(state, np.diff(horizons, prepend=0.0), exog)
            unseen = track._replace(values=track.values * np.nan)
            means, variances = Recursion.after(Memory(*state), self.batch, unseen, 1.0).detail()[:2]
            return NormalLaw(-means, variances)
        recursion = self._after(state, horizons, exog)
        if self.batch.shocks.brownian and not recursion.linear_in_gaps:
            return None
        ((errors, variances),) = recursion.blocks()
        return self._law(state[0][0] - errors[0], variances[0])

    def centred(
        self, draws: FloatArray, state: State, gaps: FloatArray, exog: FloatArray
    ) -> FloatArray:
        """If no regime depends on the path, a linear drift's mean is its path without shocks."""
        regimes = self.batch[0]
        exogenous = regimes.count == 1 or regimes.switching.rule.outside
        if exogenous and not (regimes.gamma or regimes.powers):
            mean_path = self._after(state, gaps, exog).paths(np.zeros((1, len(gaps))))
            draws += mean_path - draws.mean(axis=0)
        return draws

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        track = self._track(state, gaps, exog)
        return self._paths(Memory(*state), track, 1.0, count, rng)

    def _paths(
        self, memory: Memory, track: Track, typical: float, count: int, rng: np.random.Generator
    ) -> FloatArray:
        return continued_paths(
            self.batch, memory, track, typical, count, rng, None, self.exact_paths
        )

    def _opening(self) -> Memory:
        """The state after the values that are `given`."""
        recursion = self._recursion()
        if self.given:
            recursion.advance(self.specification.given - 1)
        return recursion.memory()

    def redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Each series starts as the sample does, and with its volatility."""
        sample, given, opening = self.sample, self.given, self._opening()
        if not given:  # The first window opens on the stationary law.
            rows = np.append(0, np.arange(sample.nobs))
            known = NOTHING if sample.errors is None else sample.errors[rows] ** 2
            gaps = np.append(self.specification.observation.window.length, sample.gaps)
            track = Track(sample.values[rows], gaps, sample.exog[rows], known=known)
            return self._paths(opening, track, 1.0, count, rng)
        rest, own = slice(given - 1, None), self.problem.sample
        known = NOTHING if sample.errors is None else sample.errors[rest] ** 2
        track = Track(sample.values[rest], sample.gaps[rest], sample.exog[rest], known=known)
        if self.specification.switching.held:
            keys, reads = self._held_keys(given - 1, own.times, own.outside)
            track = track._replace(keys=keys, reads=reads)
        later = self._paths(opening, track, sample.typical_gap, count, rng)
        return np.hstack([np.tile(sample.values[:given], (count, 1)), later])

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        """Normal, with the moments under Brownian shocks and each gap's own volatility."""
        if self.specification.shocks.brownian:
            times = zip(row, offset, strict=True)
            found = [level_between(self.sample, self.batch, self._total, *time) for time in times]
            return NormalLaw(*np.reshape(found, (-1, 2)).T)
        factors, specification = self.factors, self.specification
        usual, params = np.median(factors), np.delete(self.params, specification.added)
        params[specification.at("sigma")] *= np.sqrt(usual)
        steady = replace(specification.brownian, held={}, ties=())
        if steady.lacks_start(params):
            steady = steady.changed(initialization="conditional")
        process = self.problem.standard(self.problem.standard_sample, steady).forecaster(params)
        mean, variance = process.between(row, offset, exog).moments
        variance = variance * factors[np.clip(row - self.sample.lead, 0, len(factors) - 1)] / usual
        if not specification.floor_at_zero:
            return NormalLaw(mean, variance)
        sd = np.maximum(np.sqrt(variance), 1e-12 * np.abs(mean) + 1e-100)
        return OneShockLaw(mean, sd, "normal", self.shape[:0], reflected=True)

    def _total(self, sample: Sample, batch: Batch) -> float:
        """The log-likelihood of a part of the sample."""
        return float(terms(sample, batch, "gaussian").sum())


class HeldForecaster(RecursionForecaster):
    """At order 1 under a held regime each step has a closed form, and no filter has to run."""

    skewed_steps = False

    def _run(self) -> tuple[FloatArray, FloatArray, FloatArray, Memory]:
        values = self.sample.values
        memory = Memory(values[-1:].copy(), np.zeros((1, 1)), np.zeros(2))
        moments = self._predicted(self.problem.likelihood())
        return *moments, np.ones(len(values) - self.given), memory
