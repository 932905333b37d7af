"""The results of a panel, whose parameters are pooled and whose forecasts are by group."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctarmodels._checks import MAX_FORECAST_TIMES, MAX_SIMULATED_TIMES, check_panel_size
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.groups import position_of
from ctarmodels.data.input.levels import level_holding
from ctarmodels.data.input.values import is_labelled
from ctarmodels.engines.problem import Problem
from ctarmodels.graphics.panels import plot_groups
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import read_rng
from ctarmodels.processes.first_passage import FirstPassage
from ctarmodels.results import forecasts, plotting
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.groups import by_group, fitted_group, panel_without_data
from ctarmodels.results.prediction import PanelPrediction
from ctarmodels.results.results import Results
from ctarmodels.results.span import read_span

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

    @property
    def df_model(self) -> int:  # type: ignore[override]
        """The number of estimated parameters, entity effects included."""
        return self._fitted.df_model

    @property
    def effects(self) -> pd.Series:
        """Each group's level under ``entity_effects``.

        For a ``CAR`` it stands for ``mean``. For a threshold model it is the group's long-run mean,
        from which its thresholds count.
        """
        specification, levels = self._fitted.specification, self._fitted.group_levels
        if not specification.observation.entity_effects:
            raise ValueError("The model has no effects. Fit it with entity_effects=True.")
        effects: FloatArray = levels[:, 0].copy()
        if specification.is_car:
            effects = effects - levels[:, 1:] @ self._fitted.fit.params[specification.at("beta")]
        return pd.Series(effects, self._fitted.problem.sample.groups, name="effect")

    def get_group(self, group: Any) -> Results:
        """The results for one group's series, at the panel's parameters.

        Its ``mean``, or its constants and thresholds, include its effect, which they take as known.
        """
        return Results(fitted_group(self._fitted, group))

    def remove_data(self) -> None:
        """Drop the data but for each group's last observation."""
        self._reset(panel_without_data(self._fitted))

    def get_forecast(self, steps: Any = 1, *, group: Any = None, **options: Any) -> Any:
        """The law of each group at future times; a count of steps starts at its own last row."""
        count = _count_steps(self._fitted, steps, group, MAX_FORECAST_TIMES)
        return _for_groups(self._fitted, group, count, forecasts.get_forecast, (steps,), options)

    def get_prediction(
        self, times: Any = None, end: Any = None, *, group: Any = None, **options: Any
    ) -> Any:
        """The law of each group at ``times``, or from ``start`` to ``end``."""
        panel = self._fitted
        if times is None or end is not None:
            count = _count_span(panel, options.get("start") if times is None else times, end, group)
        else:
            listed = times if np.iterable(times) else 1
            count = _count_steps(panel, listed, group, MAX_FORECAST_TIMES)
        return _for_groups(panel, group, count, forecasts.get_prediction, (times, end), options)

    def predict(
        self, times: Any = None, end: Any = None, *, group: Any = None, **options: Any
    ) -> pd.Series:
        """The mean of `get_prediction`; without arguments, `fittedvalues`."""
        if all(x is None for x in (times, end, group, *options.values())):
            return self.fittedvalues.rename("predicted_mean")
        return self.get_prediction(times, end, group=group, **options).predicted_mean

    def simulate(self, steps: Any, *, group: Any = None, **options: Any) -> Any:
        """Paths that continue each group."""
        count = _count_steps(self._fitted, steps, group, MAX_SIMULATED_TIMES)
        return _for_groups(self._fitted, group, count, forecasts.simulate, (steps,), options)

    def first_passage(
        self, level: Any, start: Any = None, *, group: Any = None, **options: Any
    ) -> FirstPassage:
        """The time until one ``group`` first meets ``level``.

        Without a group it needs a ``start``, and under entity effects both count from the effect.
        Regressors are then at the mean of the groups' last values.
        """
        return Results.first_passage(
            self._one("first_passage", group, start), level, start, **options
        )

    def yield_curve(
        self, maturities: Any, start: Any = None, *, group: Any = None, **options: Any
    ) -> pd.DataFrame:
        """The yield curve of one ``group``, or from a ``start`` as in `first_passage`."""
        own = self._one("yield_curve", group, start, pooled=False)
        return Results.yield_curve(own, maturities, start, **options)

    def plot_yield_curve(
        self, maturities: Any = None, start: Any = None, *, group: Any = None, **options: Any
    ) -> Figure:
        """Draw `yield_curve`."""
        own = self._one("plot_yield_curve", group, start, pooled=False)
        return Results.plot_yield_curve(own, maturities, start, **options)

    def trading_levels(self, cost: float, *, group: Any = None, **options: Any) -> pd.Series:
        """The trading levels of one ``group``.

        Without a group they are the panel's, which under entity effects count from the effect.
        Regressors are then at the mean of the groups' last values.
        """
        if group is not None and not _is_one(group):
            raise ValueError("In a panel, trading_levels takes one group=, or none.")
        own = self if group is None else self.get_group(group)
        return Results.trading_levels(own, cost, **options)

    def _one(self, member: str, group: Any, start: Any, pooled: bool = True) -> Results:
        """One group's results, or the panel's; ``pooled`` lets levels count from an effect."""
        if _is_one(group):
            return self.get_group(group)
        if not pooled and self._fitted.specification.observation.entity_effects:
            raise ValueError(f"Under entity_effects, {member} needs one group=.")
        if group is not None or start is None:
            raise ValueError(f"In a panel, {member} needs one group=, or else a start.")
        return self

    def plot_regimes(self, *, group: Any = None, ax: Any = None) -> Figure:
        """Draw each group's series, up to twelve, shaded by regime."""
        return _plot(self._fitted, plotting.plot_regimes, group, ax)

    def plot_volatility(self, *, group: Any = None, ax: Any = None) -> Figure:
        """Draw each group's volatility, up to twelve."""
        return _plot(self._fitted, plotting.plot_volatility, group, ax)

    def plot_spectrum(self, *, group: Any = None, ax: Any = None) -> Figure:
        """Draw each group's periodogram, up to twelve, under the fitted spectrum."""
        return _plot(self._fitted, plotting.plot_spectrum, group, ax)


def results_of(
    model: Any, problem: Problem, fit: FitRecord, model_of: Callable[[Problem], Any]
) -> Results:
    """`PanelResults` for a panel, and otherwise `Results`."""
    kind = PanelResults if problem.sample.grouped else Results
    return kind(FittedModel.of(model, problem, fit, model_of))


def _is_one(group: Any) -> bool:
    """Whether ``group`` is a single label, and not a list or None."""
    return group is not None and (isinstance(group, tuple) or np.ndim(group) == 0)


def _labels(panel: FittedModel, group: Any) -> list[Any]:
    labels = list(panel.problem.sample.groups if group is None else group)
    if not labels:
        raise ValueError("group is an empty list. Give a label, or a list of labels.")
    return labels


def _for_groups(
    panel: FittedModel,
    group: Any,
    total_times: int,
    function: Callable,
    arguments: tuple,
    options: dict[str, Any],
) -> Any:
    """``function`` of one group's fitted model, or its results for several groups joined."""
    sample = panel.problem.sample

    def result(label: Any) -> Any:
        own = {k: _rows(sample, x, label) if k in _TABLES else x for k, x in options.items()}
        fitted = fitted_group(panel, label)
        fitted.panel_times = total_times
        return function(fitted, *arguments, **own)

    if _is_one(group):
        return result(group)
    if "rng" in options:  # The groups are independent, so they must not repeat one stream.
        options = options | {"rng": read_rng(options["rng"])}
    join = by_group if function is forecasts.simulate else PanelPrediction
    return join({label: result(label) for label in _labels(panel, group)}, sample.index.names[0])


def _rows(sample: Sample, table: Any, label: Any) -> Any:
    """The rows of ``table`` that belong to one group; all of them if it names no groups."""
    title = sample.index.names[0]
    if isinstance(table, pd.DataFrame) and title in table.columns:
        rows = table[table[title].isin([label])].drop(columns=title)
    elif is_labelled(table) and table.index.nlevels > 1:
        level = level_holding(table.index, sample.groups) or 0
        rows = table[table.index.get_level_values(level).isin([label])].droplevel(level)
    else:
        return table
    if rows.empty:
        raise ValueError(f"The new values have no rows for the group {label!r}.")
    return rows


def _count_steps(panel: FittedModel, steps: Any, group: Any, most: int) -> int:
    """The number of times that are asked of several groups together; refused above ``most``."""
    if _is_one(group):
        return 0
    total = len(_labels(panel, group)) * forecasts.count_times(steps, most)
    check_panel_size(total, "times", most)
    return total


def _count_span(panel: FittedModel, start: Any, end: Any, group: Any) -> int:
    """The same for a prediction from ``start`` to ``end``, of which only the future counts."""
    sample, total = panel.require_data().sample, 0
    for label in () if _is_one(group) else _labels(panel, group):
        series = sample.group(position_of(sample, label))
        total += max(read_span(series, start, end)[1] - series.nobs, 0)
        check_panel_size(total, "times", MAX_FORECAST_TIMES)
    return total


def _plot(panel: FittedModel, plot: Callable[..., Figure], group: Any, ax: Any) -> Figure:
    def draw(label: Any, own: Any) -> Figure:
        return plot(fitted_group(panel, label), ax=own)

    if _is_one(group):
        return draw(group, ax)
    return plot_groups(_labels(panel, group), draw, panel.problem.sample.index.names[0], ax)
