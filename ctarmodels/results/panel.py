"""The results of a panel, whose parameters are pooled and whose forecasts are by group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_SIMULATED_TIMES,
    MAX_SIMULATED_VALUES,
    check_panel_size,
)
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.groups import position_of
from ctarmodels.data.input.levels import level_holding
from ctarmodels.data.input.values import is_labelled
from ctarmodels.data.sample import Pool
from ctarmodels.engines.forecaster import State
from ctarmodels.engines.problem import Problem
from ctarmodels.graphics.panels import plot_groups
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import read_rng
from ctarmodels.processes.first_passage import FirstPassage
from ctarmodels.processes.origin import Origin
from ctarmodels.results.forecasts import count_times
from ctarmodels.results.groups import group_levels, of_group, pool_of
from ctarmodels.results.origins import origin_of
from ctarmodels.results.panel_prediction import PanelPrediction, by_group
from ctarmodels.results.results import Results
from ctarmodels.results.span import read_span
from ctarmodels.results.summary.description import Description

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The arguments that may hold rows for each group.
_TABLES = ("exog", "threshold_variable", "times", "measurement_error")


class PanelResults(Results):
    """The `Results` of a panel.

    Residuals, forecasts and simulations are indexed by group and time. The methods below take
    ``group``: one label gives the result for that series, a list gives those groups, and the
    default is all of them. Their tables, such as ``exog``, have the groups in their index or in a
    column, or else hold for all groups alike. Other arguments are as for one series.
    """

    #: Once the data are removed, the description and log-likelihood of each group.
    _of_groups: tuple[tuple[Description, float], ...] = ()

    @cached_property
    def _state(self) -> State:
        """The groups' levels; once the data are removed, their stacked states follow."""
        return (group_levels(self._data),)

    @cached_property
    def _pool(self) -> Pool:
        return pool_of(self._data)

    @property
    def df_model(self) -> int:
        """The number of estimated parameters, entity effects included."""
        effects = (
            len(self._problem.sample.groups)
            * self._problem.specification.observation.entity_effects
        )
        return super().df_model + effects

    @property
    def effects(self) -> pd.Series:
        """Each group's level under ``entity_effects``.

        For a ``CAR`` it stands for ``mean``. For a threshold model it is the group's long-run mean,
        from which its thresholds count.
        """
        specification, levels = self._problem.specification, self._state[0]
        if not specification.observation.entity_effects:
            raise ValueError("The model has no effects. Fit it with entity_effects=True.")
        effects: FloatArray = levels[:, 0].copy()
        if specification.exog_in_mean:
            effects = effects - levels[:, 1:] @ self._fit.params[specification.at("beta")]
        return pd.Series(effects, self._problem.sample.groups, name="effect")

    def get_group(self, group: Any) -> Results:
        """The results for one group's series, at the panel's parameters.

        Its ``mean``, or its constants and thresholds, include its effect, which they take as known.
        """
        sample, (levels, *states) = self._problem.sample, self._state
        k = position_of(sample, group)
        series = sample.group(k) if states else replace(sample.group(k), pool=self._pool)
        problem, fit = of_group(self._problem, self._fit, series, levels[k])
        results = Results(self._model_of(problem), problem, fit, self._model_of)
        results.use_t = self.use_t
        if not states:  # The intervals of half-lives are those that the whole panel gives.
            exposure = self._exposure._replace(
                regressors=tuple(problem.sample.exog.mean(axis=0).tolist())
            )
            results._description = results._description._replace(exposure=tuple(exposure))
        else:
            # An earlier release kept nothing of a group but its state.
            description, llf = (
                self._of_groups[k] if self._of_groups else (self._description, np.nan)
            )
            kept = {"_state": tuple(x[k] for x in states), "_description": description}
            results.__dict__.update(kept, _llf=llf, _shortfall=0.0)
        return results

    def remove_data(self) -> None:
        """Drop the data but for each group's last observation."""
        of_groups = self._of_groups
        if self._problem.has_data:
            groups = map(self.get_group, self._problem.sample.groups)
            kept = [(one._state, (one._description, one._llf)) for one in groups]
            states, of_groups = zip(*kept, strict=True)
            self._state = (self._state[0], *map(np.array, zip(*states, strict=True)))
        super().remove_data()
        self._of_groups = of_groups

    def _each(
        self,
        name: str,
        join: Callable,
        group: Any,
        arguments: tuple,
        options: dict[str, Any],
        times: int,
    ) -> Any:
        """The member ``name`` for one group, or joined for several that have ``times`` in all."""

        def of(label: Any) -> Any:
            own = {key: self._rows(x, label) if key in _TABLES else x for key, x in options.items()}
            results = self.get_group(label)
            results._times_of_panel = times
            return getattr(results, name)(*arguments, **own)

        if self._is_one(group):
            return of(group)
        if "rng" in options:  # The groups are independent, so they must not repeat one stream.
            options = options | {"rng": read_rng(options["rng"])}
        return join({label: of(label) for label in self._labels(group)}, self._title)

    def _count_steps(self, steps: Any, group: Any, most: int) -> int:
        """How many times several groups are asked for together, unless that is past ``most``."""
        if self._is_one(group):
            return 0
        total = len(self._labels(group)) * count_times(steps, most)
        check_panel_size(total, "times", most)
        return total

    def _count_span(self, start: Any, end: Any, group: Any) -> int:
        """The same for a prediction from ``start`` to ``end``, of which only the future counts."""
        sample, total = self._data.sample, 0
        for label in () if self._is_one(group) else self._labels(group):
            series = sample.group(position_of(sample, label))
            total += max(read_span(series, start, end)[1] - series.nobs, 0)
            check_panel_size(total, "times", MAX_FORECAST_TIMES)
        return total

    @property
    def _title(self) -> Any:
        return self._problem.sample.index.names[0]

    @staticmethod
    def _is_one(group: Any) -> bool:
        return group is not None and (isinstance(group, tuple) or np.ndim(group) == 0)

    def _labels(self, group: Any) -> list[Any]:
        labels = list(self._problem.sample.groups if group is None else group)
        if not labels:
            raise ValueError("group is an empty list. Give a label, or a list of labels.")
        return labels

    def _rows(self, table: Any, label: Any) -> Any:
        """The rows of ``table`` that belong to one group; all of them if it names no groups."""
        if isinstance(table, pd.DataFrame) and self._title in table.columns:
            rows = table[table[self._title].isin([label])].drop(columns=self._title)
        elif is_labelled(table) and table.index.nlevels > 1:
            level = level_holding(table.index, self._problem.sample.groups) or 0
            rows = table[table.index.get_level_values(level).isin([label])].droplevel(level)
        else:
            return table
        if rows.empty:
            raise ValueError(f"The new values have no rows for the group {label!r}.")
        return rows

    def get_forecast(self, steps: Any = 1, *, group: Any = None, **options: Any) -> Any:
        """The law of each group at future times; a count of steps starts at its own last row."""
        count = self._count_steps(steps, group, MAX_FORECAST_TIMES)
        return self._each("get_forecast", PanelPrediction, group, (steps,), options, count)

    def get_prediction(
        self, times: Any = None, end: Any = None, *, group: Any = None, **options: Any
    ) -> Any:
        """The law of each group at ``times``, or from ``start`` to ``end``."""
        if times is None or end is not None:
            count = self._count_span(options.get("start") if times is None else times, end, group)
        else:
            count = self._count_steps(times if np.iterable(times) else 1, group, MAX_FORECAST_TIMES)
        return self._each("get_prediction", PanelPrediction, group, (times, end), options, count)

    def predict(
        self, times: Any = None, end: Any = None, *, group: Any = None, **options: Any
    ) -> pd.Series:
        """The mean of `get_prediction`; without arguments, `fittedvalues`."""
        if all(x is None for x in (times, end, group, *options.values())):
            return self.fittedvalues.rename("predicted_mean")
        return self.get_prediction(times, end, group=group, **options).predicted_mean

    def simulate(self, steps: Any, *, group: Any = None, **options: Any) -> Any:
        """Paths that continue each group."""
        count = self._count_steps(steps, group, MAX_SIMULATED_TIMES)
        return self._each("simulate", by_group, group, (steps,), options, count)

    def _evaluated(
        self, sample: Sample, steps: int, repetitions: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        added, tables = sample.group_sizes - self._problem.sample.group_sizes, {}
        if (count := int(added @ np.minimum(added, steps))) > MAX_SIMULATED_VALUES:
            raise ValueError(
                f"The groups together would have {count:,} forecasts, past the limit of "
                f"{MAX_SIMULATED_VALUES:,}. Ask for fewer steps, or pass the new rows of some "
                "groups at a time."
            )
        for k in np.flatnonzero(added):
            one, ahead = self.get_group(sample.groups[k]), min(steps, int(added[k]))
            tables[sample.groups[k]] = one._evaluated(sample.group(int(k)), ahead, repetitions, rng)
        if not tables:
            raise ValueError("All the new values are missing, so there is nothing to evaluate.")
        return by_group(tables, self._title)

    def first_passage(
        self, level: float, start: Any = None, *, group: Any = None, **options: Any
    ) -> FirstPassage:
        """The time until one ``group`` first meets ``level``.

        Without a group it needs a ``start``, and under entity effects both count from the effect.
        Regressors are then at the mean of the groups' last values.
        """
        if self._is_one(group):
            return self.get_group(group).first_passage(level, start, **options)
        if group is not None or start is None:
            raise ValueError("In a panel, first_passage needs one group=, or else a start.")
        return super().first_passage(level, start, **options)

    def _origin_at(self, start: Any, params: FloatArray) -> Origin:
        """No one group stands for the panel: the regressors are the mean of all last values."""
        sample = self._problem.sample
        last = sample.exog[sample.group_starts + sample.group_sizes - 1] - self._state[0][:, 1:]
        return origin_of(self._problem, params, self._gap, last.mean(axis=0)).at(start)

    def _plot(self, name: str, group: Any, ax: Any) -> Figure:
        def draw(label: Any, own: Any) -> Figure:
            return getattr(self.get_group(label), name)(ax=own)

        if self._is_one(group):
            return draw(group, ax)
        return plot_groups(self._labels(group), draw, self._title, ax)

    def plot_regimes(self, *, group: Any = None, ax: Any = None) -> Figure:
        """Draw each group's series, up to twelve, shaded by regime."""
        return self._plot("plot_regimes", group, ax)

    def plot_volatility(self, *, group: Any = None, ax: Any = None) -> Figure:
        """Draw each group's volatility, up to twelve."""
        return self._plot("plot_volatility", group, ax)

    def plot_spectrum(self, *, group: Any = None, ax: Any = None) -> Figure:
        """Draw each group's periodogram, up to twelve, under the fitted spectrum."""
        return self._plot("plot_spectrum", group, ax)


def results_of(
    model: Any, problem: Problem, fit: FitRecord, model_of: Callable[[Problem], Any]
) -> Results:
    """The results of the kind that the sample calls for."""
    return (PanelResults if problem.sample.grouped else Results)(model, problem, fit, model_of)
