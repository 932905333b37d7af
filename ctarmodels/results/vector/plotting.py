"""The tables behind the plots of a fit to several series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctarmodels import graphics
from ctarmodels._checks import check_count
from ctarmodels.data.groups import position_of
from ctarmodels.graphics.vector import plot_drifts, plot_response_grid, plot_stacked
from ctarmodels.results.vector.dynamics import impulse_responses
from ctarmodels.results.vector.fitted import FittedSystem
from ctarmodels.results.vector.forecasts import sample_of
from ctarmodels.results.vector.summary import relation_text
from ctarmodels.specification.vector import RELATION

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def regimes(fitted: FittedSystem) -> pd.Series:
    problem = fitted.problem
    rows = problem.sample.rows
    known = ~fitted.specification.switching.unreached(rows)
    values = problem.regimes(fitted.standard)
    return pd.Series(
        values if known.all() else np.where(known, values, np.nan), rows.index, name="regime"
    )


def plot_regimes(fitted: FittedSystem, group: Any, fig: Figure | None) -> Figure:
    model, whole, sample = fitted.specification, fitted.problem.sample, sample_of(fitted, group)
    first = whole.rows.group_starts[position_of(whole.rows, group)] if whole.rows.grouped else 0
    rows, thresholds = slice(first, first + sample.rows.nobs), fitted.system.thresholds
    keys = pd.Series(fitted.keys[rows], sample.rows.index, name=model.variable_title)
    own = regimes(fitted).to_numpy()[rows]

    def draw(number: int, ax: Axes) -> None:
        if number == model.size:
            graphics.plot_regimes(keys, thresholds, ax=ax)
            return
        series = pd.Series(sample.values[:, number], keys.index, name=model.series[number])
        if len(thresholds):
            graphics.plot_spells(series, own, thresholds, model.variable_title, ax=ax)
        else:
            graphics.plot_regimes(series, thresholds, ax=ax)

    return plot_stacked(model.size + (model.k_regimes > 1 or model.variable == RELATION), draw, fig)


def plot_drift(fitted: FittedSystem, bins: int, fig: Figure | None) -> Figure:
    """A bin is the mean, over its steps, of the fitted drift plus the innovation per unit of time.

    So it lies on the line if the model is right, however long the gaps are.
    """
    model, problem, system = fitted.specification, fitted.problem, fitted.system
    if model.rank != 1:
        raise ValueError(
            f"plot_drift draws each drift against the one relation, so it needs rank=1, not "
            f"{model.rank}."
        )
    bins, sample, starts = check_count("bins", bins, 1, 1000), problem.sample, problem.starts
    levels, regime = (
        sample.latest[starts] @ system.beta[:, 0],
        problem.regimes(fitted.standard)[starts],
    )
    standard = model.unpack(fitted.standard)
    others = standard.others @ problem.design[:, 1 + model.size :].mean(axis=0)
    centre = problem.units.centre @ system.beta[:, 0]
    const = (standard.const + others) * problem.units.scale / problem.units.time
    slopes, gaps = system.loadings[..., 0], sample.rows.gaps[starts]
    surprises = (sample.values - fitted.predictions.mean)[starts + 1]
    by_level = model.k_regimes > 1 and model.variable == RELATION and not model.switching.held
    edges = np.r_[levels.min(), system.thresholds, levels.max()]
    parts = {}
    for at, name in enumerate(model.series):
        curves, points = [], []
        for j in range(model.k_regimes):
            own = np.flatnonzero(regime == j)
            ends = edges[j : j + 2] if by_level else np.quantile(levels[own], [0, 1])
            curves += [(x, j, const[j, at] + slopes[j, at] * (x - centre)) for x in ends]
            # An innovation of a series that skips rows is not that of one step.
            own = own[sample.observed[starts[own], at] & np.isfinite(surprises[own, at])]
            count = min(max(round(bins * len(own) / len(starts)), 1), len(own) // 5)
            for rows in np.array_split(own[np.argsort(levels[own])], count) if count else ():
                level, time, errors = (
                    np.average(levels[rows], 0, gaps[rows]),
                    gaps[rows].sum(),
                    surprises[rows, at],
                )
                drift = const[j, at] + slopes[j, at] * (level - centre) + errors.sum() / time
                points.append((level, j, drift, np.linalg.norm(errors) / time))
        columns = ["level", "regime", "drift", "drift_se"]
        parts[name] = (
            pd.DataFrame(curves, columns=columns[:3]),
            pd.DataFrame(points, columns=columns),
        )
    name, unit = f"ec1 = {relation_text(fitted)}", sample.rows.clock.label
    return plot_drifts(parts, system.thresholds if by_level else (), name=name, unit=unit, fig=fig)


def plot_impulse_responses(
    fitted: FittedSystem,
    steps: Any,
    regime: int | None,
    orthogonalized: bool,
    alpha: float,
    fig: Figure | None,
) -> Figure:
    count, unit = fitted.specification.k_regimes, fitted.problem.sample.rows.clock.label
    shown = range(count) if regime is None else [fitted.regime(regime)]
    tables = {j: impulse_responses(fitted, steps, j, orthogonalized, alpha) for j in shown}
    shock = "Orthogonal shock to" if orthogonalized else "Unit jump in"
    return plot_response_grid(tables, unit=unit, shock=shock, legend=count > 1, fig=fig)
