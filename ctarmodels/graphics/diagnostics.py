"""Plots that check a fit: its residuals, its stationary density and its spectrum."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels._checks import check_count
from ctarmodels._typing import FloatArray
from ctarmodels.graphics import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import StepPatch

_RESIDUAL = "Standardised residual"
_MAX_BINS = 70


def plot_cusum(
    paths: pd.DataFrame,
    *,
    alpha: float,
    name: Hashable,
    fig: Figure | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Plot the cumulative sums of residuals and of their squares, within their bands.

    ``paths`` has the columns ``cusum`` and ``cusumsq`` and, for each, ``_lower`` and ``_upper``: a
    band of significance level ``alpha``. Its index holds times or the sorted previous levels, and
    the name of the index labels the x axis.
    """
    axes = canvas.panels(fig, ax, (1, 2), (8.6, 3.8))
    labels = {"cusum": "CUSUM", "cusumsq": "CUSUM of squares"}
    for panel, (column, label) in zip(axes, labels.items(), strict=False):
        axis = canvas.time_axis(panel, paths.index)
        path, lower, upper = (
            paths[column + suffix].to_numpy(dtype=float) for suffix in ("", "_lower", "_upper")
        )
        canvas.draw_line(panel, axis.positions, (lower + upper) / 2, **canvas.REFERENCE_LINE)
        for bound in (lower, upper):
            band = canvas.draw_line(
                panel, axis.positions, bound, color=canvas.VERMILION, linewidth=1, linestyle="--"
            )
        line = canvas.draw_line(panel, axis.positions, path, color=canvas.BLUE, linewidth=1.3)
        panel.set_xmargin(0)
        canvas.set_labels(panel, axis.label, label)
        if panel is axes[0]:
            entries = {
                f"Residuals of {canvas.name_or(name, 'y')}": line,
                f"{canvas.percent(alpha)} band": band,
            }
            canvas.add_legend(panel, entries)
    return canvas.figure_of(axes[0])


def plot_diagnostics(residuals: pd.Series, *, lags: int = 10, fig: Figure | None = None) -> Figure:
    """Plot standardised residuals over time, with their histogram, Q-Q plot and correlogram.

    Missing residuals are left out. ``lags`` counts observations, and is cut to one fewer than the
    number of residuals.
    """
    lags = check_count("lags", lags, 1, 100_000)
    residuals = pd.Series(residuals, dtype=float)
    residuals = residuals[np.isfinite(residuals.to_numpy())]
    values = residuals.to_numpy()
    if len(values) < 3 or np.ptp(values) == 0:
        raise ValueError("Diagnostics need at least three finite residuals, not all equal.")
    over_time, histogram, quantiles, correlogram = canvas.panels(fig, None, (2, 2), (8.6, 6.4))

    axis = canvas.time_axis(over_time, residuals.index)
    canvas.draw_series(over_time, axis.positions, values, canvas.BLUE)
    over_time.axhline(0, **canvas.REFERENCE_LINE)
    over_time.set_xmargin(0.01)
    canvas.set_labels(over_time, axis.label, _RESIDUAL)
    _draw_against_normal(histogram, values)
    _draw_quantiles(quantiles, values)
    _draw_correlogram(correlogram, values, min(lags, len(values) - 1))
    return canvas.figure_of(over_time)


def plot_volatility(frame: pd.DataFrame, *, name: Hashable, ax: Axes | None = None) -> Figure:
    """Plot each prediction's standard deviation ``sd`` and absolute residual ``size``."""
    ax = canvas.one_panel(ax, (8.0, 3.8))
    axis = canvas.time_axis(ax, frame.index)
    sizes = canvas.draw_series(ax, axis.positions, frame["size"].to_numpy(), canvas.PALE_GREY)
    line = canvas.draw_series(ax, axis.positions, frame["sd"].to_numpy(), canvas.BLUE)
    line.set_linewidth(1.1)
    ax.set_xmargin(0.01)
    ax.set_ylim(bottom=0)
    canvas.set_labels(ax, axis.label, f"Volatility of {canvas.name_or(name, 'y')}")
    canvas.add_legend(ax, {"One-step standard deviation": line, "Absolute residual": sizes})
    return canvas.figure_of(ax)


def _draw_against_normal(ax: Axes, values: FloatArray) -> None:
    # The Q-Q plot shows the outliers, which here would squeeze the rest into a few bins.
    reach = max(6.0, float(np.quantile(np.abs(values), 0.99)))
    inside = np.abs(values) <= reach
    bars = _draw_histogram(ax, values[inside], share=float(inside.mean()))
    points = np.linspace(-4, 4, 201)
    (normal,) = ax.plot(points, np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi), color=canvas.BLUE)
    beyond = "" if inside.all() else f" ({(~inside).sum():,} beyond ±{reach:.3g})"
    canvas.set_labels(ax, _RESIDUAL, "Density")
    canvas.add_legend(ax, {f"Residuals{beyond}": bars, "N(0, 1)": normal})


def _draw_quantiles(ax: Axes, values: FloatArray) -> None:
    from scipy.special import ndtri

    size = len(values)
    scores = ndtri((np.arange(size) + 0.5) / size)
    # Points closer than this cover each other, so every one in the tails is still drawn.
    kept = np.unique(np.round(scores / 0.002), return_index=True)[1]
    ax.plot(scores[kept], np.sort(values)[kept], "o", color=canvas.BLUE, markersize=2.5)
    ax.plot(scores[[0, -1]], scores[[0, -1]], color=canvas.INK, linewidth=0.9)
    canvas.set_labels(ax, "Normal quantile", "Residual quantile")


def _draw_correlogram(ax: Axes, values: FloatArray, lags: int) -> None:
    from matplotlib.ticker import MaxNLocator
    from statsmodels.tsa.stattools import acf

    steps, correlations = np.arange(1, lags + 1), acf(values, nlags=lags, fft=True)[1:]
    bound = 1.96 / np.sqrt(len(values))
    band = ax.axhspan(-bound, bound, color=canvas.tint(canvas.BLUE, 0.2), zorder=0)
    ax.axhline(0, **canvas.REFERENCE_LINE)
    ax.vlines(steps, 0, correlations, color=canvas.BLUE, linewidth=1.2)
    ax.plot(steps, correlations, "o", color=canvas.BLUE, markersize=4 if lags <= 40 else 2)
    reach = 1.15 * max(np.abs(correlations).max(), 1.5 * bound)
    ax.set(xlim=(0.25, lags + 0.75), ylim=(-reach, reach))
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    canvas.set_labels(ax, "Lag (observations)", "Autocorrelation")
    canvas.add_legend(ax, {"95% band for white noise": band})


def _bin_edges(values: FloatArray) -> FloatArray:
    """Bins of about Freedman and Diaconis's width, ``2 IQR / n^(1/3)``.

    The width is a multiple of the data's resolution, so that rounded data do not give a comb.
    """
    levels = np.unique(values)
    if len(levels) == 1:
        return levels[0] + np.array([-0.5, 0.5])
    span, resolution = levels[-1] - levels[0], np.diff(levels).min()
    width = 2 * np.ptp(np.quantile(values, [0.25, 0.75])) / len(values) ** (1 / 3)
    width = np.clip(width, span / _MAX_BINS, span / 10)
    width = resolution * np.ceil(width / resolution)
    count = int((span + resolution / 2) // width) + 1
    return levels[0] - resolution / 2 + width * np.arange(count + 1)


def _draw_histogram(ax: Axes, values: FloatArray, share: float = 1.0) -> StepPatch:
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
    """Plot the stationary ``density`` on its ``grid``, over the histogram of ``values``."""
    ax = canvas.one_panel(ax)
    histogram = _draw_histogram(ax, np.asarray(values, dtype=float))
    tallest = histogram.get_data()[0].max()
    points, heights = np.asarray(grid, dtype=float), np.asarray(density, dtype=float)
    entries: dict[str, Any] = {
        "Data": histogram,
        "Stationary density": canvas.draw_line(
            ax, points, heights, color=canvas.BLUE, linewidth=1.8
        ),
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
    """Plot a spectral density over the periodogram, if there is one, on a logarithmic y axis.

    ``frequencies`` increase, and are in cycles per unit of time. ``label`` names the spectrum in
    the legend. The x axis is logarithmic too if the spectrum falls tenfold within the lowest
    twentieth of the frequencies, as that of a persistent series does.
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
        kept = canvas.outline(np.log(x) if logarithmic else x, y)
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
