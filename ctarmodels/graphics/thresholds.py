"""Plots of the regimes, of each one's drift and forecast, and of each threshold's profile."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels.graphics import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PROFILE_CUTOFFS = 5  # the height of a profile plot, in cut-offs


def _regime_labels(thresholds: list[float]) -> list[str]:
    """Each regime with its range, in as many digits as tell the thresholds apart."""
    for digits in range(4, 18):
        ends = [
            np.format_float_positional(value, digits, fractional=False, trim="-")
            if 1e-4 <= abs(value) < 1e9
            else f"{value:.{digits}g}"
            for value in thresholds
        ]
        if len(set(ends)) == len(ends):
            break
    middle = [f"{low} to {high}" for low, high in pairwise(ends)]
    ranges = [f"up to {ends[0]}", *middle, f"above {ends[-1]}"]
    return [f"Regime {regime}: {text}" for regime, text in enumerate(ranges)]


def plot_regimes(series: pd.Series, thresholds: ArrayLike, *, ax: Axes | None = None) -> Figure:
    """Plot a series over a shaded band for each regime."""
    ax = canvas.one_panel(ax, (7.5, 3.6))
    axis = canvas.time_axis(ax, series.index)
    canvas.draw_series(ax, axis.positions, series.to_numpy(dtype=float), canvas.INK)
    ax.set_xmargin(0.01)
    canvas.set_labels(ax, axis.label, canvas.name_or(series.name, "y"))
    levels = np.asarray(thresholds, dtype=float).ravel().tolist()
    if levels:
        for level in levels:
            ax.axhline(level, **canvas.THRESHOLD_LINE)
        ax.autoscale_view()
        bottom, top = ax.get_ylim()
        # The outer bands run on, so that they still fill the axes if the limits are widened.
        edges = [bottom - 10 * (top - bottom), *levels, top + 10 * (top - bottom)]
        bands = [
            ax.axhspan(low, high, color=canvas.tint(canvas.regime_colour(regime), 0.2), zorder=0)
            for regime, (low, high) in enumerate(pairwise(edges))
        ]
        ax.set_ylim(bottom, top)
        canvas.add_legend(ax, dict(zip(_regime_labels(levels), bands, strict=True)), columns=3)
    return canvas.figure_of(ax)


def plot_spells(
    series: pd.Series,
    regimes: np.ndarray,
    thresholds: ArrayLike,
    variable: str,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Plot a series, with each stretch of time shaded by the regime that ``variable`` sets.

    ``regimes`` holds the regime from each observation on, or NaN.
    """
    ax = canvas.one_panel(ax, (7.5, 3.6))
    axis, labels = canvas.time_axis(ax, series.index), _regime_labels(np.ravel(thresholds).tolist())
    canvas.draw_series(ax, axis.positions, series.to_numpy(dtype=float), canvas.INK)
    ax.set_xmargin(0.01)
    canvas.set_labels(ax, axis.label, canvas.name_or(series.name, "y"))
    starts = np.flatnonzero(np.diff(regimes[:-1], prepend=np.nan) != 0)
    edges = axis.positions[np.append(starts, -1)]
    spells, entries = np.column_stack([edges[:-1], np.diff(edges)]), {}
    for regime, label in enumerate(labels):
        entries[label.replace(": ", f": {variable} ", 1)] = ax.broken_barh(
            spells[regimes[starts] == regime].tolist(),
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=canvas.tint(canvas.regime_colour(regime), 0.25),
            linewidth=0,
            zorder=0,
        )
    low, high = series.min(), series.max()
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    canvas.add_legend(ax, entries, columns=2 if max(map(len, entries)) <= 40 else 1)
    return canvas.figure_of(ax)


def _draw_by_regime(ax: Axes, curves: pd.DataFrame, column: str) -> dict[str, Any]:
    """Draw ``column`` against ``level`` for each ``regime``, and return the legend's entries."""
    regimes, entries = curves.groupby("regime"), dict[str, Any]()
    for regime, part in regimes:
        (entries[f"Regime {int(regime)}" if len(regimes) > 1 else "Fitted"],) = ax.plot(
            part["level"].to_numpy(),
            part[column].to_numpy(),
            color=canvas.regime_colour(int(regime)),
            linewidth=2,
        )
    return entries


def plot_drift(
    curve: pd.DataFrame,
    bins: pd.DataFrame,
    thresholds: ArrayLike,
    *,
    name: Hashable,
    unit: str,
    order: int,
    fig: Figure | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Plot the fitted drift and volatility against their averages in bins of the level.

    ``curve`` is the fit, with columns ``level``, ``regime``, ``drift`` and ``volatility``. ``bins``
    is the data, with ``level``, ``drift``, ``drift_se``, ``volatility`` and ``volatility_se``, and
    optionally a ``regime`` to colour by. The bars reach 1.96 standard errors either way.

    Above order 1 the drift and volatility are those of derivative ``order - 1``, with all
    derivatives at zero.
    """
    axes = canvas.panels(fig, ax, (1, 2), (8.6, 3.8))
    name, unit = canvas.name_or(name, "y"), canvas.per(unit)
    subject = "" if order == 1 else " of slope" if order == 2 else f" of derivative {order - 1}"
    root = unit if unit[0].isalpha() else f"({unit})"
    labels = {
        "drift": f"Drift{subject}{'' if order == 1 else ' at rest'}, per {unit}",
        "volatility": f"Volatility{subject}, per √{root}",
    }
    for panel, (column, label) in zip(axes, labels.items(), strict=False):
        fitted, entries = _draw_by_regime(panel, curve, column), dict[str, Any]()
        whole = [(None, bins)] if len(bins) else []
        for regime, part in bins.groupby("regime") if "regime" in bins else whole:
            colour = None if regime is None else canvas.regime_colour(int(regime))
            entries["Binned data, 95% bars"] = panel.errorbar(
                part["level"].to_numpy(),
                part[column].to_numpy(),
                1.96 * part[f"{column}_se"].to_numpy(),
                fmt="o",
                color=colour or canvas.INK,
                ecolor=colour or canvas.GREY,
                markersize=3,
                elinewidth=0.8,
            )
        for threshold in np.asarray(thresholds, dtype=float).ravel():
            entries["Threshold"] = panel.axvline(threshold, **canvas.THRESHOLD_LINE)
        canvas.set_labels(panel, name, label)
        # Two panels share the legend, as the whole of it is wider than one.
        if len(axes) == 1:
            canvas.add_legend(panel, fitted | entries, columns=3)
        elif own := fitted if column == "drift" else entries:
            canvas.add_legend(panel, own, columns=3)
        if column == "drift":
            panel.axhline(0, **canvas.REFERENCE_LINE)
        else:
            panel.set_ylim(0, 1.08 * panel.dataLim.y1)
    return canvas.figure_of(axes[0])


def plot_predictor(
    curves: pd.DataFrame,
    thresholds: ArrayLike,
    horizon: float,
    *,
    name: Hashable,
    unit: str,
    fig: Figure | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Plot a forecast's ``mean`` and ``sd`` at ``horizon`` against the present ``level``.

    Those are columns of ``curves``, which has one curve for each ``regime``.
    """
    axes, name = canvas.panels(fig, ax, (1, 2), (8.6, 3.8)), canvas.name_or(name, "y")
    ahead = f"{horizon:.4g} {canvas.plural_unit(unit)}"
    if f"{horizon:.4g}" == "1":
        ahead = f"1 {canvas.per(unit)}" if canvas.per(unit)[0].isalpha() else canvas.per(unit)
    labels = {"mean": f"Forecast, {ahead} ahead", "sd": "Standard error of the forecast"}
    for panel, (column, label) in zip(axes, labels.items(), strict=False):
        entries = _draw_by_regime(panel, curves, column)
        for threshold in np.asarray(thresholds, dtype=float).ravel():
            entries["Threshold"] = panel.axvline(threshold, **canvas.THRESHOLD_LINE)
        canvas.set_labels(panel, f"Present {name}", label)
        if column == "mean":
            ends = [curves["level"].min(), curves["level"].max()]
            (entries["No change"],) = panel.plot(ends, ends, **canvas.REFERENCE_LINE)
            canvas.add_legend(panel, entries, columns=3)
        else:
            panel.set_ylim(0, 1.08 * curves["sd"].max())
    return canvas.figure_of(axes[0])


def plot_profile(
    profile: pd.DataFrame,
    cutoffs: ArrayLike,
    estimates: ArrayLike,
    intervals: ArrayLike,
    *,
    name: Hashable,
    label: str,
    alpha: float,
    curves: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot how much worse the fit is at each other level of each threshold.

    ``profile`` has the columns ``threshold`` (which one, from 0), ``level`` and ``objective`` (the
    distance below the best fit, which ``label`` names). For each threshold, ``cutoffs`` has the
    objective that bounds its interval or NaN, and ``intervals`` the two ends at level
    ``1 - alpha``. ``curves`` names the profiles, if they are not of thresholds.

    The y axis is linear up to about the cut-off and, if the profile rises far above that,
    logarithmic beyond.
    """
    ax = canvas.one_panel(ax)
    heights = np.asarray(cutoffs, dtype=float).ravel()
    best = np.asarray(estimates, dtype=float).ravel()
    ends = np.asarray(intervals, dtype=float).reshape(-1, 2)
    lines: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for which, (cutoff, estimate, interval) in enumerate(zip(heights, best, ends, strict=True)):
        part = profile[profile["threshold"] == which].sort_values("level")
        levels, objective = part["level"].to_numpy(float), part["objective"].to_numpy(float)
        span = np.append(levels, estimate)
        colour = canvas.regime_colour(which)
        curve = canvas.draw_line(ax, levels, objective, color=colour, linewidth=1.2)
        plain = "Profile" if len(best) == 1 else f"Threshold {which}"
        lines[curves[which] if curves else plain] = curve
        (dot,) = ax.plot(estimate, 0, "o", color=colour, markersize=5, clip_on=False, zorder=3)
        marks.setdefault("Estimate", dot)
        if np.isfinite(cutoff):
            line = ax.plot([span.min(), span.max()], [cutoff, cutoff], **canvas.THRESHOLD_LINE)[0]
            line.set_color(colour if len(best) > 1 else canvas.INK)
            marks.setdefault("Cut-off", line)
        if not np.isnan(interval).any():
            low, high = np.where(np.isinf(interval), [span.min(), span.max()], interval)
            # Intervals may overlap, and one must not hide another.
            band = ax.axvspan(low, high, color=colour, alpha=0.2, linewidth=0, zorder=0)
            marks.setdefault(f"{canvas.percent(alpha)} interval", band)
    canvas.set_labels(
        ax, f"{'Band' if curves else 'Threshold'} of {canvas.name_or(name, 'y')}", label
    )
    objectives = profile["objective"].to_numpy(float)
    _scale_to_cutoff(
        ax,
        heights[np.isfinite(heights)].max(initial=-np.log(alpha)),
        objectives[np.isfinite(objectives)].max(initial=0.0),
    )
    canvas.add_legend(ax, lines | marks, columns=5)
    return canvas.figure_of(ax)


def _round_levels(decade: float, top: float) -> np.ndarray:
    """Ticks for a logarithmic axis from ``decade`` to ``top``, as many as there is room for."""
    count = np.log10(top / decade)
    steps = (1, 2, 5) if count < 3 else (1,)
    levels = np.outer(decade * 10 ** np.arange(0, count, count // 8 + 1), steps).ravel()
    return levels[levels <= top]


def _scale_to_cutoff(ax: Axes, cutoff: float, highest: float) -> None:
    """Show the whole profile on a y axis that leaves room below the cut-off."""
    if cutoff > 0 and highest > _PROFILE_CUTOFFS * cutoff:
        decade = 10 ** np.ceil(np.log10(cutoff))
        if highest > 2 * decade:
            ax.set_yscale("symlog", linthresh=decade, linscale=1.5, subs=range(2, 10))
            ax.set_yticks([0, decade / 2, *_round_levels(decade, 1.3 * highest)])
            ax.yaxis.set_major_formatter("{x:,.10g}")
            ax.set_ylim(0, 1.3 * highest)
            ax.set_ylabel(f"{ax.get_ylabel()} (log scale above {decade:,.10g})", **canvas.LITERAL)
            return
    ax.set_ylim(0, max(1.05 * highest, 1.3 * cutoff) or 1.0)
