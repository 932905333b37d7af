"""How fast each regime returns, and to where."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.rates.intervals import Exposure, Rates
from ctarmodels.results.new_data import NewDataResults
from ctarmodels.results.parameters import ParameterResults


class HalfLifeResults(NewDataResults, ParameterResults):
    """The part of `Results` that gives half-lives and long-run means."""

    @property
    def _exposure(self) -> Exposure:
        description = self._description
        if description.exposure:
            return Exposure(*description.exposure)
        problem, times = self._problem, tuple(x * description.span for x in description.shares)
        means = (
            problem.sample.exog.mean(axis=0) if problem.has_data else problem.scaling.exog_centre
        )
        return Exposure(times, description.gaps[0], tuple(means.tolist()), False)

    def _moved(self, problem: Problem, refit: bool) -> Self:
        """Estimates that are carried to other data keep the intervals that their own data gave."""
        moved = super()._moved(problem, refit)
        if not refit:
            moved._description = moved._description._replace(exposure=tuple(self._exposure))
        return moved

    @cached_property
    def _rates(self) -> Rates:
        if self._regimes.powers:
            raise ValueError(
                "With powers the rate of return depends on the level, so a regime has no half-life "
                "or long-run mean of its own. Use impulse_responses or first_passage."
            )
        return Rates(self._problem.specification, self._fit, self._exposure)

    def _decay_intervals(self, alpha: float) -> FloatArray:
        """A row for each regime. The last are kept, as a summary asks for them twice."""
        rates, score = self._rates, self._critical_value(alpha)
        kept = self.__dict__.get("_last_decays")
        if kept is None or kept[0] != score:
            rows = [rates.decay_interval(j, score) for j in range(len(rates.decays))]
            kept = self.__dict__["_last_decays"] = score, np.array(rows)
        return kept[1]

    def _by_regime(self, estimates: FloatArray, ends: FloatArray) -> pd.DataFrame:
        index = pd.RangeIndex(len(estimates), name="regime")
        columns = {"estimate": estimates, "lower": ends[:, 0], "upper": ends[:, 1]}
        return pd.DataFrame(columns | {"outside": index.isin(self._rates.outside)}, index)

    def half_lives(self, alpha: float = 0.05) -> pd.DataFrame:
        """The time in which each regime halves a deviation, with an interval.

        It is ``log(2)`` over the decay of the regime's slowest root, in the time unit: for a cycle,
        the half-life of its amplitude. It describes the regime's own drift; for a path that crosses
        thresholds, see `impulse_responses` and `first_passage`.

        The interval holds near a unit root. It has the rates that a t test does not reject, each
        with the critical values that apply if it is true (Stock 1991). So it is not centred on the
        estimate, which is too short in a short sample. Where the fit is averaged over its
        thresholds, so are the p-values of those tests.

        In a panel the critical values approach the normal ones as the groups grow in number, and
        the test takes each group's first value as given.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level.

        Returns
        -------
        DataFrame
            A row for each regime. ``estimate``, ``lower`` and ``upper`` are infinite where nothing
            decays, and the ends are NaN for a rate that is held or has no standard error.
            ``outside`` marks a regime whose own mean lies beyond its thresholds: a path leaves it
            before it gets there.

        Raises
        ------
        ValueError
            If the drift has ``powers``.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> y = ct.CARProcess(0.1, sigma=1).simulate(200, rng=0)
        >>> ct.CAR(y).fit().half_lives().round(1)
                estimate  lower  upper  outside
        regime
        0            6.5    4.3   28.7    False
        """
        decays = np.column_stack([self._rates.decays, self._decay_intervals(alpha)[:, ::-1]])
        with np.errstate(divide="ignore"):
            lives = np.where(decays <= 0, np.inf, math.log(2) / decays)
        return self._by_regime(lives[:, 0], lives[:, 1:])

    def long_run_means(self, alpha: float = 0.05) -> pd.DataFrame:
        """The level at which each regime alone would settle, with an interval.

        Regressors are at their means in the sample. The interval is Fieller's, with a critical
        value that allows for a root near one. It is unbounded if the regime may not return at all.
        The mean of the whole process is ``process.stationary.mean()``. Under entity effects each
        mean counts from a group's own level.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level.

        Returns
        -------
        DataFrame
            As from `half_lives`. ``estimate`` is NaN for a regime that does not return, and the
            ends are NaN for a mean that is held or has no standard error.

        Raises
        ------
        ValueError
            If the model has a trend or ``powers``.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> y = ct.CARProcess(0.1, sigma=1, mean=5).simulate(1000, rng=0)
        >>> ct.CAR(y).fit().long_run_means().round(1)
                estimate  lower  upper  outside
        regime
        0            4.5    3.9    5.1    False
        """
        rates, score = self._rates, self._critical_value(alpha)
        specification = self._problem.specification
        if specification.dynamics.trend:
            raise ValueError("With a trend the mean moves, so there is no long-run mean.")
        least = self._decay_intervals(alpha)[:, 0]
        ends = np.array([rates.mean_interval(j, score, x) for j, x in enumerate(least)])
        if getattr(specification, "target", None) == "centre" and "centre" in self._names:
            # The centre of a band is located as a threshold is.
            ends[::2] = self._intervals(alpha).loc["centre"].to_numpy()
        return self._by_regime(rates.means, ends)
