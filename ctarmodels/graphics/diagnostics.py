"""Plots that check the residuals of a fit."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ctarmodels._checks import check_count
from ctarmodels._typing import FloatArray
from ctarmodels.graphics import canvas
from ctarmodels.graphics.distributions import draw_histogram
from ctarmodels.graphics.series import draw_line, draw_series, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RESIDUAL = "Standardised residual"


def plot_cusum(
    paths: pd.DataFrame,
    *,
    alpha: float,
    name: Hashable,
    fig: Figure | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Plot the cumulative sums of residuals and of their squares, within their bands.

    Parameters
    ----------
    paths : DataFrame
        Columns ``cusum``, ``cusumsq`` and, for each, ``_lower`` and ``_upper``. The index holds
        times or the sorted previous levels, and its name labels the x axis.
    alpha : float
        The significance level of the bands.
    name : str
        The name of the series.
    fig : Figure, optional
        A figure to add the two panels to. By default, a new one.
    ax : Axes or pair of Axes, optional
        Axes for the two panels, or for the CUSUM alone.

    Returns
    -------
    Figure
    """
    axes = canvas.panels(fig, ax, (1, 2), (8.6, 3.8))
    labels = {"cusum": "CUSUM", "cusumsq": "CUSUM of squares"}
    for panel, (column, label) in zip(axes, labels.items(), strict=False):
        axis = time_axis(panel, paths.index)
        path, lower, upper = (
            paths[column + suffix].to_numpy(dtype=float) for suffix in ("", "_lower", "_upper")
        )
        draw_line(panel, axis.positions, (lower + upper) / 2, **canvas.REFERENCE_LINE)
        for bound in (lower, upper):
            band = draw_line(
                panel, axis.positions, bound, color=canvas.VERMILION, linewidth=1, linestyle="--"
            )
        line = draw_line(panel, axis.positions, path, color=canvas.BLUE, linewidth=1.3)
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

    Parameters
    ----------
    residuals : Series
        Residuals that are independent and standard normal under the model. Missing ones are
        left out.
    lags : int, default 10
        The lags in the correlogram, counted in observations, and at most one fewer than those.
    fig : Figure, optional
        A figure to add the four panels to. By default, a new one.

    Returns
    -------
    Figure
    """
    lags = check_count("lags", lags, 1, 100_000)
    residuals = pd.Series(residuals, dtype=float)
    residuals = residuals[np.isfinite(residuals.to_numpy())]
    values = residuals.to_numpy()
    if len(values) < 3 or np.ptp(values) == 0:
        raise ValueError("Diagnostics need at least three finite residuals, not all equal.")
    over_time, histogram, quantiles, correlogram = canvas.panels(fig, None, (2, 2), (8.6, 6.4))

    axis = time_axis(over_time, residuals.index)
    draw_series(over_time, axis.positions, values, canvas.BLUE)
    over_time.axhline(0, **canvas.REFERENCE_LINE)
    over_time.set_xmargin(0.01)
    canvas.set_labels(over_time, axis.label, _RESIDUAL)
    _draw_against_normal(histogram, values)
    _draw_quantiles(quantiles, values)
    _draw_correlogram(correlogram, values, min(lags, len(values) - 1))
    return canvas.figure_of(over_time)


def plot_volatility(frame: pd.DataFrame, *, name: Hashable, ax: Axes | None = None) -> Figure:
    """Plot the standard deviation of each prediction over the size of its error.

    Parameters
    ----------
    frame : DataFrame
        Columns ``sd`` and ``size``, indexed by time.
    name : str
        The name of the series.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    ax = canvas.one_panel(ax, (8.0, 3.8))
    axis = time_axis(ax, frame.index)
    sizes = draw_series(ax, axis.positions, frame["size"].to_numpy(), canvas.PALE_GREY)
    line = draw_series(ax, axis.positions, frame["sd"].to_numpy(), canvas.BLUE)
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
    bars = draw_histogram(ax, values[inside], share=float(inside.mean()))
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
