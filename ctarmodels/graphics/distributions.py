"""Plots of a fitted law against the data: over levels and over frequencies."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._typing import FloatArray
from ctarmodels.graphics import canvas
from ctarmodels.graphics.series import draw_line, outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import StepPatch

_MAX_BINS = 70


def _bin_edges(values: FloatArray) -> FloatArray:
    """Bins of about Freedman and Diaconis's width that hold equally many rounded levels."""
    levels = np.unique(values)
    if len(levels) == 1:
        return levels[0] + np.array([-0.5, 0.5])
    span, resolution = levels[-1] - levels[0], np.diff(levels).min()
    width = 2 * np.ptp(np.quantile(values, [0.25, 0.75])) / len(values) ** (1 / 3)
    width = np.clip(width, span / _MAX_BINS, span / 10)
    width = resolution * np.ceil(width / resolution)
    count = int((span + resolution / 2) // width) + 1
    return levels[0] - resolution / 2 + width * np.arange(count + 1)


def draw_histogram(ax: Axes, values: FloatArray, share: float = 1.0) -> StepPatch:
    """Draw the histogram of the finite ``values``, with an area of ``share``."""
    values = values[np.isfinite(values)]
    heights, edges = np.histogram(values, _bin_edges(values), density=True)
    return ax.stairs(share * heights, edges, fill=True, color=canvas.PALE_GREY)


def plot_stationary(
    values: ArrayLike,
    grid: ArrayLike,
    density: ArrayLike,
    thresholds: ArrayLike,
    *,
    name: Hashable,
    ax: Axes | None = None,
) -> Figure:
    """Plot the stationary density over the histogram of the data.

    Parameters
    ----------
    values : array_like
        The observations.
    grid, density : array_like
        The stationary density and where it was evaluated.
    thresholds : array_like
        The thresholds; there may be none.
    name : str
        The name of the series.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure
    """
    ax = canvas.one_panel(ax)
    histogram = draw_histogram(ax, np.asarray(values, dtype=float))
    tallest = histogram.get_data()[0].max()
    points, heights = np.asarray(grid, dtype=float), np.asarray(density, dtype=float)
    entries: dict[str, Any] = {
        "Data": histogram,
        "Stationary density": draw_line(ax, points, heights, color=canvas.BLUE, linewidth=1.8),
    }
    for threshold in np.asarray(thresholds, dtype=float).ravel():
        entries["Threshold"] = ax.axvline(threshold, **canvas.THRESHOLD_LINE)
    # A pole of the density must not flatten the histogram.
    ax.set_ylim(0, 1.05 * np.clip(np.nanmax(heights), tallest, 4 * tallest))
    canvas.set_labels(ax, canvas.name_or(name, "y"), "Density")
    canvas.add_legend(ax, entries)
    return canvas.figure_of(ax)


def plot_spectrum(
    frequencies: ArrayLike,
    spectrum: ArrayLike,
    periodogram: ArrayLike | None,
    *,
    name: Hashable,
    unit: str,
    label: str,
    ax: Axes | None = None,
) -> Figure:
    """Plot a spectral density over the periodogram, on a logarithmic y axis.

    The x axis is logarithmic too if the spectrum falls tenfold within the lowest twentieth of the
    frequencies, as that of a persistent series does.

    Parameters
    ----------
    frequencies : array_like
        Increasing frequencies, in cycles per unit of time.
    spectrum : array_like
        The spectral density at each frequency.
    periodogram : array_like or None
        The periodogram at each frequency, if there is one.
    name : str
        The name of the series.
    unit : str
        The unit of time, such as ``"1 day"`` or ``"6min"``.
    label : str
        The name of the spectrum in the legend.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Figure
    """
    ax = canvas.one_panel(ax)
    cycles, power = np.asarray(frequencies, dtype=float), np.asarray(spectrum, dtype=float)
    shown = (power > 0) & np.isfinite(power)
    strong = shown & (power >= power[shown].max() / 10)
    logarithmic = cycles[strong].max() < cycles.max() / 20
    if logarithmic:
        ax.set_xscale("log")
        shown &= cycles > 0
    ax.set_yscale("log")

    def draw(x: FloatArray, y: FloatArray, **style: Any) -> Line2D:
        kept = outline(np.log(x) if logarithmic else x, y)
        return ax.plot(x[kept], y[kept], **style)[0]

    entries = {label: draw(cycles[shown], power[shown], color=canvas.BLUE, linewidth=1.8, zorder=3)}
    if periodogram is not None:
        observed = np.asarray(periodogram, dtype=float)
        # The ordinate at zero of a centred series is round-off, which would stretch the axis.
        seen = (cycles > 0) & (observed > 1e-8 * power[shown].min())
        entries["Periodogram"] = draw(
            cycles[seen], observed[seen], color=canvas.tint(canvas.GREY, 0.7), linewidth=0.6
        )
    ax.set_xmargin(0)
    canvas.set_labels(
        ax,
        f"Frequency (cycles per {canvas.per(unit)})",
        f"Spectral density of {canvas.name_or(name, 'y')}",
    )
    canvas.add_legend(ax, entries)
    return canvas.figure_of(ax)
