"""Residuals, forecasts and simulation of a discrete model, by its whole recursion."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data.time.grid import BETWEEN
from ctarmodels.engines.discrete import recursion, volatility
from ctarmodels.engines.forecaster import Forecaster, State
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw, OneShockLaw
from ctarmodels.engines.likelihood import scores_of_tails

if TYPE_CHECKING:
    from ctarmodels.engines.problem import Problem

#: A simulated sample runs through at most this many steps of one hole in the data.
_LONGEST_HOLE = 1000


class DiscreteForecaster(Forecaster):
    """The state is the values that the next step may read, the last sigma, and the volatility.

    The gaps that it is given are single steps.
    """

    gap_by_gap = True

    def __init__(self, problem: Problem, params: FloatArray, predictor: str, substeps: int) -> None:
        super().__init__(problem, params, predictor, substeps)
        self.batch = self.specification.unpack_batch(self.params[np.newaxis])
        self.reach = recursion.reach_of(self.regimes)

    @property
    def likelihood(self) -> Any:
        """That at known entity effects, if there are any: the sample is net of them."""
        found = super().likelihood
        return found.known if self.problem.integrates_effects else found

    @cached_property
    def _filtered(self) -> tuple[FloatArray, ...]:
        return tuple(x[0] for x in self.likelihood.filtered(self.batch))

    def _law(self, mean: FloatArray, sd: FloatArray) -> OneShockLaw:
        shocks = self.batch.shocks
        return OneShockLaw(mean, sd, shocks.dist, shocks.shape(self.batch.shock_values[0]), False)

    def one_step(self) -> tuple[FloatArray, FloatArray]:
        (residuals, sigma, factor, _), sample = self._filtered, self.sample
        mean, variance = (np.full(sample.nobs, x) for x in sample.marginal)
        mean[sample.step_ends] = sample.steps.end - residuals
        variance[sample.step_ends] = sigma**2 * factor
        return mean, variance

    def one_step_law(self, moments: tuple[FloatArray, FloatArray]) -> Law:
        (mean, variance), given = moments, self.sample.lead + 1
        later = self._law(mean[given:], np.sqrt(variance[given:]))
        return JoinedLaw.of(NormalLaw(mean[:given], variance[:given]), later)

    def normal_scores(self) -> FloatArray:
        (residuals, sigma, factor, _), scores = self._filtered, np.zeros(self.sample.nobs)
        shocks: FloatArray = residuals / (sigma * np.sqrt(factor))
        if self.batch.shocks.dist != "normal":
            shocks = scores_of_tails(*self._law(np.zeros(1), np.ones(1)).tails(shocks))
        scores[self.sample.step_ends] = shocks
        return scores

    @property
    def mean_scale(self) -> float:
        return float(np.sqrt(self._filtered[2].mean()))

    def _latest(self, column: Any) -> FloatArray:
        """The entries of the last step's reach, with NaN where the data have no row."""
        gaps = self.problem.sample.gaps[::-1][: self.reach] / self.problem.scaling.unit
        back, found = np.append(0.0, np.rint(gaps).cumsum()), np.full(self.reach + 1, np.nan)
        back = back[back <= self.reach].astype(int)
        found[back] = column[::-1][: len(back)]
        return found[::-1].copy()

    def final_state(self) -> State:
        history, parts = self._latest(self.sample.values), self._filtered[3][-1]
        return history, self.regimes.sigma.mean(keepdims=True), parts

    def adopt_state(self, other: Any, state: State) -> State:
        """Under GARCH keep the variance of a step, which the data determine better than sigma."""
        history, sigma, parts = state
        if self.batch.shocks.rule.sigma_link is not None:
            parts = parts * (sigma / self.regimes.sigma.mean()) ** 2
        return history, sigma, parts

    def between(self, row: IntArray, offset: FloatArray, exog: FloatArray) -> Law:
        if offset.any():
            raise ValueError(BETWEEN)
        return NormalLaw(self.sample.values[row], np.zeros(len(row)))

    def _keys(self, history: FloatArray, exog: FloatArray) -> FloatArray:
        """The keys now and at each time of ``exog``; NaN where the path will give them."""
        switching, back = self.specification.switching, recursion.steps_back(self.regimes)
        keys = np.full(len(exog) + 1, np.nan)
        if switching.rule.outside:
            known = np.append(self._latest(self.problem.sample.outside)[-1 - back :], exog[:, -1])
            return self.problem.scaling.keys.levels(known[: len(keys)])
        if not np.isnan(history[-1 - back]):  # A change is rounded as the fit's own keys are.
            keys[0] = self.sample.variable[-1]
        return keys

    def _run(self, state: State, exog: FloatArray, shocks: FloatArray) -> FloatArray:
        history, switching, count = state[0], self.specification.switching, len(exog)
        keys, needed = (
            self._keys(history, exog)[:-1],
            history[-1 - self.specification.dynamics.lags :],
        )
        if self.regimes.count > 1 and switching.held:
            needed = np.append(needed, history[-1 - recursion.steps_back(self.regimes) :][:count])
        if np.isnan(needed).any():
            raise ValueError(
                f"With lags the next steps read the last {self.reach + 1} rows, and some of them "
                "are missing. Fill them in, or end the data before them. If they are days without "
                "trading, fit y.dropna() with dt=1."
            )
        if self.regimes.count == 1:
            keys[:] = 0.0
        elif switching.rule.outside and np.isnan(keys).any():
            raise ValueError(
                f"The regime follows {switching.name!r}, so this needs its values at the new "
                "times: pass threshold_variable."
            )
        rows = np.vstack([self.sample.exog[-1:], exog[:-1, : self.sample.exog.shape[1]]])
        return recursion.run(self.regimes, history, rows, keys, shocks)

    def paths(
        self, state: State, gaps: FloatArray, exog: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        shocks = recursion.draw_shocks(self.batch, state[2], count, len(gaps), rng)
        return self._run(state, exog, shocks)

    def ahead(self, state: State, horizons: FloatArray, exog: FloatArray) -> Law | None:
        """The law after one step."""
        mean, raised = self._run(state, exog, np.array([[0.0], [1.0]]))
        sd = raised - mean
        if self.batch.shocks.volatility != "constant":
            step = np.zeros((1, 1)), np.array([0, 1]), state[2].reshape(1, 1, 2)
            sd *= np.sqrt(volatility.factors(self.batch, *step)[0][0])
        return self._law(mean, sd)

    def after_steps(self, state: State, exog: FloatArray, ends: IntArray) -> Law | None:
        if self.regimes.count > 1 or not self.batch.shocks.brownian:
            return None
        (mean,) = self._run(state, exog, np.zeros((1, len(exog))))
        responses = self.regimes.sigma[0] * recursion.linear_responses(self.regimes, len(exog))
        return NormalLaw(mean[ends], np.cumsum(responses**2)[ends])

    def centred(
        self, draws: FloatArray, state: State, gaps: FloatArray, exog: FloatArray
    ) -> FloatArray:
        """If no regime depends on the path, the mean is the path without shocks."""
        if self.regimes.count == 1 or self.regimes.switching.rule.outside:
            draws += self._run(state, exog, np.zeros((1, len(gaps)))) - draws.mean(axis=0)
        return draws

    def regime_chances(self, draws: FloatArray, gaps: FloatArray, exog: FloatArray) -> FloatArray:
        """The probability of each regime, with a row for the end of each step."""
        regimes, history = self.regimes, self._latest(self.sample.values)
        rule, back = regimes.switching.rule, recursion.steps_back(regimes)
        chances = np.full((len(gaps), regimes.count), np.nan)
        for step, key in enumerate(self._keys(history, exog)[1:]):
            past = draws[:, step - back] if step >= back else history[step - back]
            keys = (
                np.full(1, key)
                if rule.outside
                else rule.present * draws[:, step] + rule.past * past
            )
            if not np.isnan(keys).any():
                chances[step] = np.bincount(regimes.regime_of(keys), None, regimes.count) / len(
                    keys
                )
        return chances

    def redraw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Each series opens as the sample does, and runs on through any holes."""
        sample, own, likelihood = self.sample, self.problem.sample, self.likelihood
        lengths = np.minimum(np.rint(own.gaps / self.problem.scaling.unit), _LONGEST_HOLE)
        places = np.append(0, lengths.cumsum()).astype(int)
        # A missing row has the regressors, and in the opening the value, of the row before it.
        rows = np.searchsorted(places, np.arange(places[-1] + 1), "right") - 1
        history, starts = sample.values[rows[: self.reach + 1]], rows[self.reach : -1]
        keys = sample.variable[starts] if own.outside is not None else np.full(len(starts), np.nan)
        if not sample.breaks:
            keys[0] = sample.steps.keys[0]
        errors = (self._filtered[0] / self._filtered[1])[np.newaxis]
        parts = volatility.first_parts(self.batch, errors, likelihood.edges, sample.panel_size)
        shocks = recursion.draw_shocks(self.batch, parts[0, 0], count, len(starts), rng)
        later = recursion.run(self.regimes, history, sample.exog[starts], keys, shocks)
        return np.hstack([np.tile(history, (count, 1)), later])[:, places]
