"""Figures, colours and text shared by the plots."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
REGIME_COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK = "#222222"
GREY = "#777777"
PALE_GREY = "#D0D0D0"

REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "zorder": 1}
THRESHOLD_LINE: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": "--"}

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "B": "business day"}
_PERIODS |= {"D": "day", "h": "hour", "min": "minute", "s": "second"}


def _pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot as pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with the plot extra: pip install 'ctarmodels[plot]'"
        ) from error
    return pyplot


def _new_figure(size: tuple[float, float]) -> Figure:
    return _pyplot().figure(figsize=size, layout="constrained")


def _check_axes(ax: Any) -> Axes:
    if not isinstance(ax, _pyplot().Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    return cast("Axes", ax)


def one_panel(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """``ax``, or the axes of a new figure."""
    return _new_figure(size).add_subplot() if ax is None else _check_axes(ax)


def panels(
    fig: Figure | None,
    ax: Axes | Sequence[Axes] | None,
    shape: tuple[int, int],
    size: tuple[float, float],
) -> list[Axes]:
    """The one or all axes given as ``ax``, or else a grid of them on ``fig`` or a new figure."""
    if ax is None:
        if fig is None:
            fig = _new_figure(size)
        elif not hasattr(fig, "add_subfigure"):
            raise TypeError(f"fig must be a matplotlib Figure, not {type(fig).__name__}.")
        elif not fig.axes and fig is fig.figure and fig.get_layout_engine() is None:
            fig.set_layout_engine("constrained")
        return list(fig.subplots(*shape, squeeze=False).flat)
    if fig is not None:
        raise ValueError("Give fig or ax, not both.")
    axes = [_check_axes(each) for each in np.ravel(np.asarray(ax, dtype=object))]
    if len(axes) not in (1, shape[0] * shape[1]):
        raise ValueError(f"ax must hold 1 or {shape[0] * shape[1]} axes, not {len(axes)}.")
    return axes


def figure_of(ax: Axes) -> Figure:
    """The figure that holds ``ax``, through any subfigures."""
    return cast("Figure", ax.figure.figure)


def regime_colour(regime: int) -> str:
    """The colour of a regime, the same in every plot."""
    return REGIME_COLOURS[regime % len(REGIME_COLOURS)]


def tint(colour: str, strength: float) -> tuple[float, float, float]:
    """An opaque mix of ``colour`` and white, which prints alike in every format."""
    from matplotlib.colors import to_rgb

    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return red, green, blue


def name_or(name: Hashable, default: str) -> str:
    """``name`` as text, or ``default`` if there is none."""
    return default if name is None or name == "" else str(name)


def percent(alpha: float) -> str:
    """The confidence level that goes with ``alpha``."""
    return f"{100 * (1 - alpha):.10g}%"


def per(unit: str) -> str:
    """The unit of time as it reads after "per"."""
    length, of, kind = unit.partition(" of ")
    if of:
        return per(length) + of + kind
    if unit.startswith("1 period ("):
        return _PERIODS.get(unit[10:-1].partition("-")[0], "period")
    return "time unit" if unit.startswith("dt = ") else unit.removeprefix("1 ")


def in_words(unit: str) -> str:
    """The unit of time as it reads in a table: "1 quarter"."""
    return f"1 {per(unit)}" if unit.startswith("1 ") else unit


def set_labels(ax: Axes, x: str, y: str) -> None:
    """Label the axes with text that is never read as mathematics."""
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def add_legend(ax: Axes, entries: Mapping[str, Any], columns: int = 4, title: str = "") -> None:
    """A legend of literal text above the axes, where it hides no data."""
    # Matplotlib may drop a label that starts with an underscore, so the text is set afterwards.
    legend = ax.legend(
        list(entries.values()),
        ["entry"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=min(columns, len(entries)),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        borderpad=0.2,
        columnspacing=1.4,
        title=title or None,
        alignment="left",
    )
    write_legend(legend, entries)


def write_legend(legend: Legend, labels: Iterable[str]) -> None:
    """Set the entries of ``legend`` to literal text."""
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
