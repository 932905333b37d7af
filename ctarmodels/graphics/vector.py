"""Plots of several series, with a panel for each series or pair of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels.graphics import canvas
from ctarmodels.graphics.thresholds import plot_drift

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":")


def plot_stacked(count: int, draw: Callable[[int, Axes], Any], fig: Figure | None) -> Figure:
    """``draw(number, ax)`` in stacked panels, with one time axis and one legend."""
    axes = canvas.panels(fig, None, (count, 1), (7.5, 0.9 + 2.0 * count))
    for number, ax in enumerate(axes):
        draw(number, ax)
        if number and (legend := ax.get_legend()) is not None:
            legend.remove()
    limits = np.array([ax.get_xlim() for ax in axes])
    for ax in axes:
        ax.set_xlim(limits.min(), limits.max())
    for ax in axes[:-1]:
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
    return canvas.figure_of(axes[0])


def plot_drifts(
    parts: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]],
    thresholds: ArrayLike,
    *,
    name: str,
    unit: str,
    fig: Figure | None = None,
) -> Figure:
    """`plot_drift` of each equation's curve and bins, against the variable called ``name``."""
    columns = min(len(parts), 2)
    rows = -(-len(parts) // columns)
    axes = canvas.panels(fig, None, (rows, columns), (4.6 * columns, 0.6 + 3.2 * rows))
    for spare in axes[len(parts) :]:
        spare.remove()
    for ax, (series, (curve, bins)) in zip(axes, parts.items(), strict=False):
        plot_drift(curve, bins, thresholds, name=name, unit=unit, order=1, ax=ax)
        canvas.set_labels(ax, name, f"Drift of {series}, per {canvas.per(unit)}")
        if ax is not axes[0] and (legend := ax.get_legend()) is not None:
            legend.remove()
    return canvas.figure_of(axes[0])


def plot_response_grid(
    tables: Mapping[int, pd.DataFrame],
    *,
    unit: str,
    shock: str,
    legend: bool,
    fig: Figure | None = None,
) -> Figure:
    """A row of panels for each response and a column for each impulse, with a curve by regime.

    Each regime's table is indexed by impulse, response and horizon, and has the columns
    ``estimate``, ``lower`` and ``upper``. ``shock`` is what an impulse is called.
    """
    names = list(next(iter(tables.values())).index.unique("impulse"))
    size = len(names)
    axes = canvas.panels(fig, None, (size, size), (1.4 + 3.0 * size, 1.0 + 2.3 * size))
    entries: dict[str, Any] = {}
    for number, ax in enumerate(axes):
        row, column = divmod(number, size)
        shown, widths = [], []
        for regime, table in tables.items():
            curve = table.iloc[np.arange(len(table)).reshape(size, size, -1)[column, row]]
            horizons, colour = curve.index.get_level_values("horizon"), canvas.regime_colour(regime)
            ends = curve["lower"].to_numpy(), curve["upper"].to_numpy()
            ax.fill_between(horizons, *ends, color=colour, alpha=0.15, linewidth=0)
            shown.append(curve["estimate"].to_numpy())
            widths.append((ends[1] - ends[0])[len(curve) // 2])
            style: dict[str, Any] = {"color": colour, "linestyle": _DASHES[regime % len(_DASHES)]}
            (entries[f"Regime {regime}"],) = ax.plot(horizons, shown[-1], linewidth=1.8, **style)
        ax.axhline(0, **canvas.REFERENCE_LINE)
        ax.margins(x=0)
        # Only a band that would flatten the curves leaves the panel.
        reach = np.fmax(10 * np.abs(shown).max(), 2 * min(widths))
        bottom, top = ax.get_ylim()
        if 0 < reach < max(-bottom, top):
            ax.set_ylim(max(bottom, -reach), min(top, reach))
            ax.text(0.02, 0.03, "Band cut off", transform=ax.transAxes, fontsize="small")
        x = f"Horizon, in {canvas.plural_unit(unit)}" if row == size - 1 else ""
        canvas.set_labels(ax, x, "" if column else f"Response of {names[row]}")
        if not row:
            ax.set_title(f"{shock} {names[column]}", fontsize="medium", **canvas.LITERAL)
    if legend:
        axes[0].legend(entries.values(), entries, frameon=False, fontsize="small")
    return canvas.figure_of(axes[0])
