"""The fan chart of a forecast."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.graphics import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SEPARATE_BARS = 10  # with more forecast times than this, the bars touch


def plot_fan(
    history: pd.Series,
    mean: pd.Series,
    regions: Mapping[float, pd.DataFrame],
    *,
    name: Hashable,
    kind: str = "region",
    ax: Axes | None = None,
) -> Figure:
    """Plot the end of a series, and its forecast with intervals or highest density regions.

    ``regions`` has, for each ``alpha``, a frame of ``lower`` and ``upper`` that is indexed by time,
    or by time and piece. ``kind`` is what the legend calls them.

    Regions that are intervals at every time are joined into bands, which start at the last
    observation if they follow it soon. Otherwise each piece is a bar at its own time, since nothing
    says how pieces split and merge between the times. So are intervals at scattered times in the
    data.
    """
    mean = mean[~mean.index.duplicated()].sort_index()
    rows = {
        alpha: mean.index.get_indexer(region.index.get_level_values(0))
        for alpha, region in regions.items()
    }
    if any((row < 0).any() for row in rows.values()):
        raise ValueError("The regions must be at the times of the mean.")
    ax = canvas.one_panel(ax, (7.5, 3.8))
    axis = canvas.time_axis(ax, history.index.append(mean.index).rename(history.index.name))
    past, future = np.split(axis.positions, [len(history)])

    observed = canvas.draw_series(ax, past, history.to_numpy(dtype=float), canvas.INK)
    ahead = bool(len(past)) and future[0] > past[-1]
    anchored = ahead and _starts_soon(future, past)
    joined = (len(future) > 1 or anchored if ahead else _follow_closely(future, past)) and all(
        np.array_equal(np.sort(row), np.arange(len(future))) for row in rows.values()
    )
    # The last observation, where the forecast starts from it.
    start = slice(-1, None) if anchored and joined else slice(0)
    times, origin = np.r_[past[start], future], history.to_numpy(dtype=float)[start]
    style: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2, "color": canvas.INK}
    if not joined and len(future) <= _SEPARATE_BARS:
        style |= {"marker": "o", "markersize": 4, "markerfacecolor": "white"}
    if not ahead:  # The mean runs among the observations, and must be told from them.
        style |= {
            "linestyle": "-" if joined else "none",
            "linewidth": 0.9,
            "color": canvas.VERMILION,
            "marker": "" if joined else "o",
            "markersize": 4,
        }
    (centre,) = ax.plot(times, np.r_[origin, mean.to_numpy(dtype=float)], **style)
    label = "Forecast mean" if ahead else "Predicted mean"
    entries: dict[str, Any] = {"Observed": observed, label: centre}

    left, right = _bar_sides(future, float(np.ptp(axis.positions)))
    strengths = np.linspace(0.25, 0.7, len(regions)) if len(regions) > 1 else [0.35]
    shades = {}
    for alpha, strength in zip(sorted(regions), strengths, strict=False):
        row, colour = rows[alpha], canvas.tint(canvas.BLUE, strength)
        ends = regions[alpha][["lower", "upper"]].to_numpy(dtype=float)
        if joined:
            lower, upper = (np.r_[origin, end] for end in ends[np.argsort(row)].T)
            shade: Any = ax.fill_between(times, lower, upper, color=colour, linewidth=0)
        else:
            shade = _draw_bars(ax, left[row], right[row], ends, colour)
        shades[f"{canvas.percent(alpha)} {kind}"] = shade
    ax.set_xmargin(0.02)
    canvas.set_labels(ax, axis.label, canvas.name_or(name, "y"))
    canvas.add_legend(ax, entries | dict(reversed(shades.items())), columns=5)
    return canvas.figure_of(ax)


def _starts_soon(times: FloatArray, observed: FloatArray) -> bool:
    """Whether the first of ``times`` is a few steps at most after the last observation.

    A straight line to a distant time would understate how fast the forecast spreads.
    """
    steps = [np.median(np.diff(each)) for each in (times, observed) if len(each) > 1]
    return bool(times[0] - observed[-1] <= 5 * max(steps, default=0.0))


def _follow_closely(times: FloatArray, observed: FloatArray) -> bool:
    """Whether ``times`` are several, and about as dense as the observations."""
    if len(times) < 2 or len(observed) < 2:
        return len(times) > 1
    return bool(np.median(np.diff(times)) <= 2 * np.median(np.diff(observed)))


def _bar_sides(times: FloatArray, span: float) -> tuple[FloatArray, FloatArray]:
    """The left and right side of a bar at each time, such that no two bars overlap."""
    gaps = np.diff(times)
    if len(times) > _SEPARATE_BARS:
        reach = np.minimum(gaps, 10 * np.median(gaps)) / 2
        return times - np.r_[reach[0], reach], times + np.r_[reach, reach[-1]]
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    reach = np.minimum(0.38 * nearest, 0.02 * (span or 1.0))
    return times - reach, times + reach


def _draw_bars(ax: Axes, left: FloatArray, right: FloatArray, ends: FloatArray, colour: Any) -> Any:
    from matplotlib.collections import PolyCollection

    corners = np.stack([np.column_stack([left, right, right, left]), ends[:, [0, 0, 1, 1]]], axis=2)
    # The thin edge hides the seams between bars, and keeps a point mass visible.
    bars = PolyCollection(list(corners), facecolors=[colour], edgecolors=[colour], linewidths=0.4)
    ax.add_collection(bars)
    ax.autoscale_view()
    return bars
