"""Passage times, yield curves and impulse responses."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.graphics import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: Curves that cross each other must also be told apart in grey.
_DASHES = ("-", "--", "-.", ":")


def plot_passage(
    times: FloatArray,
    chances: FloatArray,
    marks: Mapping[str, float],
    limit: float,
    *,
    start: float,
    level: float | tuple[float, float],
    unit: str,
    steps: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Plot the ``chances`` of a passage by ``times``, their ``limit``, and some ``marks``."""
    ax, entries = canvas.one_panel(ax), dict[str, Any]()
    levels = " or ".join(f"{x:.4g}" for x in (level if isinstance(level, tuple) else [level]))
    (entries[f"From {start:.4g} to {levels}"],) = ax.plot(
        times, chances, color=canvas.BLUE, linewidth=2, drawstyle="steps-post" if steps else None
    )
    for (label, time), style in zip(marks.items(), ("--", ":"), strict=False):
        if time <= times[-1]:
            line: dict[str, Any] = canvas.THRESHOLD_LINE | {"linestyle": style}
            entries[f"{label} {time:.4g}"] = ax.axvline(time, **line)
    if limit < 1:
        entries[f"Ever {limit:.3g}"] = ax.axhline(limit, **canvas.REFERENCE_LINE)
    ax.set(xlim=(0, times[-1]), ylim=(0, min(1.0, 1.1 * limit) if limit < 1 else 1))
    met = "Chance of having met " + ("either level" if isinstance(level, tuple) else "the level")
    canvas.set_labels(ax, f"Time, in {canvas.plural_unit(unit)}", met)
    canvas.add_legend(ax, entries)
    return canvas.figure_of(ax)


def plot_yields(
    curves: Mapping[float, pd.DataFrame],
    *,
    percent: bool,
    label: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the ``yield`` by maturity from each short rate, with a band if it has ``yield_se``.

    The curves that ``ax`` already has keep their styles and their places in the legend.
    """
    ax = canvas.one_panel(ax)
    entries = {str(x.get_label()): x for x in ax.lines if x.get_gid() == "yield"}
    for number, (start, curve) in enumerate(curves.items(), len(entries)):
        name = f"From {start:.4g}"
        if label is not None:
            name = f"{label}, {name.lower()}" if len(curves) > 1 else str(label)
        name += f" ({number + 1})" * (name in entries)
        colour, terms, yields = canvas.regime_colour(number), curve.index, curve["yield"]
        if "yield_se" in curve:
            ends = yields - 2 * curve["yield_se"], yields + 2 * curve["yield_se"]
            ax.fill_between(terms, *ends, color=colour, alpha=0.15, linewidth=0, gid="yield")
        style: dict[str, Any] = {"linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1.8}
        style |= {"label": name, "gid": "yield"}
        (entries[name],) = ax.plot(
            terms, yields, color=colour, marker="o" if len(terms) < 15 else "", **style
        )
    ax.set_xlim(0, ax.dataLim.x1 * 1.05)
    canvas.set_labels(ax, "Maturity, in years", "Yield, in % a year" if percent else "Yield a year")
    simulated = any(band.get_gid() == "yield" for band in ax.collections)
    title = "Simulated, with two standard errors of the simulation" if simulated else ""
    canvas.add_legend(ax, entries, title=title)
    return canvas.figure_of(ax)


def plot_responses(
    groups: Sequence[Mapping[str, pd.DataFrame]],
    titles: Sequence[str],
    *,
    name: Hashable,
    unit: str,
    fig: Figure | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """A panel for each of ``groups``, which map labels to curves that are indexed by horizon.

    A curve has the column ``response``, and for a band ``lower`` and ``upper``.
    """
    axes = canvas.panels(fig, ax, (1, len(groups)), (4.6 * len(groups) + 0.6, 4.0))
    for panel, curves, title in zip(axes, groups, titles, strict=False):
        entries: dict[str, Any] = {}
        for number, (label, curve) in enumerate(curves.items()):
            colour, horizons = canvas.regime_colour(number), curve.index.to_numpy()
            if "lower" in curve:
                ends = curve["lower"].to_numpy(), curve["upper"].to_numpy()
                panel.fill_between(horizons, *ends, color=colour, alpha=0.15, linewidth=0)
            (entries[label],) = panel.plot(
                horizons,
                curve["response"].to_numpy(),
                color=colour,
                linewidth=1.8,
                linestyle=_DASHES[number % len(_DASHES)],
            )
        panel.axhline(0, **canvas.REFERENCE_LINE)
        panel.margins(x=0)
        # A band that explodes leaves the panel, or it would flatten the curves.
        shown, (bottom, top) = pd.concat(curves.values())["response"], panel.get_ylim()
        panel.set_ylim(max(bottom, min(shown.min(), 0) - 1), min(top, shown.max() + 1))
        response = f"Response of {canvas.name_or(name, 'y')}\nper unit of the jump"
        canvas.set_labels(panel, f"Horizon, in {canvas.plural_unit(unit)}", response)
        canvas.add_legend(panel, entries, columns=3 if len(entries) == 3 else 2, title=title)
    return canvas.figure_of(axes[0])
