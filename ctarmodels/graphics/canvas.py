"""What the plots share: figures, colours, labels, time axes, and lines through long series."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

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

_STRIPS = 4000  # finer than the pixels of a printed figure
_DURATIONS = {
    "days": 86400.0,
    "hours": 3600.0,
    "minutes": 60.0,
    "seconds": 1.0,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
}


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


def plural_unit(unit: str) -> str:
    """The unit of time as it reads after a number."""
    name, of, kind = per(unit).partition(" of ")
    return (f"{name}s" if name[0].isalpha() else f"units of {name}") + of + kind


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


class TimeAxis(NamedTuple):
    """Where the labels of an index lie on the x axis, and what to call that axis."""

    positions: FloatArray
    label: str


def time_axis(ax: Axes, index: pd.Index) -> TimeAxis:
    """Set up the x axis of ``ax`` for ``index``. Labels that are not times are counted."""
    name = index.name
    if isinstance(index, pd.PeriodIndex):
        # Through seconds, since nanoseconds reach back only to 1677.
        seconds = index.asfreq("s", how="start").asi8
        index = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    elif index.inferred_type in ("date", "datetime") and index.dtype == object:
        index = pd.to_datetime(index, utc=True)
    if isinstance(index, pd.DatetimeIndex):
        return TimeAxis(_date_axis(ax, index), name_or(name, "Time" if index.tz else "Date"))
    if isinstance(index, pd.TimedeltaIndex):
        elapsed = index.total_seconds().to_numpy()
        longest = np.abs(elapsed).max(initial=0.0)
        unit = next((unit for unit, size in _DURATIONS.items() if longest >= 3 * size), "seconds")
        return TimeAxis(elapsed / _DURATIONS[unit], f"{name_or(name, 'Time')} ({unit})")
    if not pd.api.types.is_numeric_dtype(index.dtype):
        return TimeAxis(np.arange(len(index), dtype=float), "Observation")
    positions = index.to_numpy(dtype=float)
    if (positions == np.round(positions)).all():
        from matplotlib.ticker import MaxNLocator

        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    return TimeAxis(positions, name_or(name, "Time"))


def _date_axis(ax: Axes, index: pd.DatetimeIndex) -> FloatArray:
    from matplotlib import dates

    ax.xaxis_date(index.tz)
    inches = ax.bbox.width / ax.figure.dpi
    locator = dates.AutoDateLocator(index.tz, minticks=3, maxticks=8)
    if inches < 3:
        locator = dates.AutoDateLocator(index.tz, minticks=2, maxticks=5)
    ax.xaxis.set_major_locator(locator)
    # A half-width panel has no room for the month beside every day.
    day, rest = ("%d %b", "%Y") if inches > 4.5 else ("%d", "%b %Y")
    # One year in the corner would be wrong for some of the ticks.
    one_year = index.min().year == index.max().year
    first = "%d %b" if one_year else "%d %b\n%Y"
    formatter = dates.ConciseDateFormatter(
        locator,
        index.tz,
        formats=["%Y", "%b", day, "%H:%M", "%H:%M", "%S.%f"],
        zero_formats=["", "%Y", first, first, "%H:%M", "%H:%M"],
        offset_formats=["", "%Y", rest, "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
        show_offset=one_year or index.max() - index.min() < pd.Timedelta(days=20),
    )
    ax.xaxis.set_major_formatter(formatter)
    instants = index if index.tz is None else index.tz_convert(None)
    return dates.date2num(instants.to_numpy())


def outline(x: FloatArray, y: FloatArray) -> IntArray:
    """Positions of the points that decide how a line over increasing ``x`` looks.

    These are the first, lowest, highest and last point in each of `_STRIPS` vertical strips.
    """
    if len(x) <= 5 * _STRIPS or (np.diff(x) < 0).any():
        return np.arange(len(x))
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], _STRIPS, endpoint=False)))
    sizes = np.diff(starts, append=len(x))
    kept = [starts, starts + sizes - 1]
    for extreme in (np.fmin, np.fmax):
        hits = np.flatnonzero(y == np.repeat(extreme.reduceat(y, starts), sizes))
        kept.append(np.append(hits, len(x) - 1)[np.searchsorted(hits, starts)])
    return np.unique(np.concatenate(kept))


def draw_line(ax: Axes, x: FloatArray, y: FloatArray, **style: Any) -> Line2D:
    """Draw a line through the points that `outline` keeps."""
    kept = outline(x, y)
    return ax.plot(x[kept], y[kept], **style)[0]


def draw_series(ax: Axes, x: FloatArray, y: FloatArray, colour: str) -> Line2D:
    """Draw observations as a line that breaks at long gaps, with a dot for each lone point."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    long_gap = max(20 * np.median(np.diff(x)), np.ptp(x) / 200) if len(x) > 1 else np.inf
    width = 1.1 if len(x) <= 500 else 0.6
    kept = outline(x, y)
    breaks = np.searchsorted(kept, np.flatnonzero(np.diff(x) > long_gap) + 1)
    x, y = np.insert(x[kept], breaks, np.nan), np.insert(y[kept], breaks, np.nan)
    missing = np.r_[True, np.isnan(y), True]
    lone = missing[:-2] & missing[2:]
    dots: dict[str, Any] = {"marker": "o", "markersize": 3, "markevery": lone} if lone.any() else {}
    return ax.plot(x, y, color=colour, linewidth=width, **dots)[0]
