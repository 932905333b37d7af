"""Nonparametric estimates to set beside a fit: drift and volatility in bins, and periodograms."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.classic.regression import Regression, regimes_of
from ctarmodels.data import Sample
from ctarmodels.specification.coefficients import Regimes

#: The Lomb-Scargle periodogram costs the product of its frequencies and the observations.
_MOST_TERMS, _LEAST_FREQUENCIES = 10_000_000, 100


class Bins(NamedTuple):
    """An entry for each bin that holds steps, with its mean level."""

    level: FloatArray
    drift: FloatArray
    drift_se: FloatArray
    volatility: FloatArray
    volatility_se: FloatArray


def equal_count_edges(level: FloatArray, count: int) -> FloatArray:
    """The inner edges of about ``count`` bins that hold equal numbers of steps."""
    levels = np.sort(level[:: 1 + len(level) // 5000])
    return np.unique(levels[np.arange(1, count) * len(levels) // count])


def binned(regression: Regression, regimes: Regimes, edges: FloatArray) -> Bins:
    """The drift and volatility in each bin of the level, with standard errors.

    For a bin's ``n`` steps, with gaps ``h`` and residuals ``e`` under ``regimes``, the drift is
    ``sum(increments) / sum(h)``, net of the fitted terms in derivatives and regressors. At order 1
    the squared volatility is ``mean(e^2 / h)``. The drift's standard error is the volatility over
    ``sqrt(sum(h))``, and the volatility's comes from the variance of ``e^2 / h``.
    """
    residual, level = regression.residuals(regimes)[:, 0], regression.level
    squares = residual**2 / regression.energy
    count, total, fourth = regression.totals(edges, squares, squares)
    _, time, levels = regression.totals(edges, regression.weight, level)
    increments = residual + regimes.drift(level) * regression.weight
    _, moved, _ = regression.totals(edges, increments, level)
    count, total, fourth, time, levels, moved = (
        x[count > 0] for x in (count, total, fourth, time, levels, moved)
    )
    variance = total / count
    spread = np.sqrt(np.maximum(fourth / count - variance**2, 0) / count)
    volatility = np.sqrt(variance)
    error = np.divide(spread, 2 * volatility, out=np.zeros(len(count)), where=volatility > 0)
    return Bins(levels / time, moved / time, volatility / np.sqrt(time), volatility, error)


def model_free_bins(regression: Regression, count: int) -> Bins:
    """About ``count`` bins of at least ten steps, from the data alone.

    One least-squares line over all the data takes out the derivatives and regressors. The
    volatility is then that about each bin's own mean.
    """
    centre = regression.level.mean()
    regression = replace(regression, level=(level := regression.level - centre), key=level)
    edges = equal_count_edges(regression.level, min(count, len(regression.level) // 10))
    edges = edges[edges < regression.level.max()]
    (gram,), (moments,) = regression.normal_equations(edges[:0])
    size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    line = np.linalg.lstsq(gram / np.outer(size, size), moments / size, rcond=None)[0] / size
    rows = np.tile(line, (len(edges) + 1, 1))

    def about(coefficients: FloatArray) -> Bins:
        regimes = regimes_of(coefficients, regression.order, np.ones(len(rows)), edges, 0.0)
        return binned(regression, regimes, edges)

    found = about(rows)
    rows[:, 0] = found.drift - line[1] * found.level
    return about(rows)._replace(level=found.level + centre)


def periodogram(sample: Sample) -> tuple[FloatArray, FloatArray]:
    """Frequencies up to half a cycle in the typical gap, and the power at each.

    It is ``|FFT|^2 h / n`` at a regular gap ``h``, and Lomb and Scargle's otherwise. Like
    `CARProcess.spectrum`, it is two-sided and in cycles per time unit.
    """
    from scipy import signal

    values, gap = sample.values - sample.values.mean(), sample.typical_gap
    if sample.is_regular:
        power = np.abs(np.fft.rfft(values)[1:]) ** 2 * gap / sample.nobs
        return np.fft.rfftfreq(sample.nobs, gap)[1:], power
    highest = max(sample.span / (2 * gap), 3.0)
    count = int(min(max(_MOST_TERMS // sample.nobs, _LEAST_FREQUENCIES), 2000))
    cycles = np.arange(1, int(highest)) if highest <= count else np.geomspace(1, highest - 1, count)
    frequencies = np.unique(cycles.round()) / sample.span
    pieces = min(1 + len(cycles) * sample.nobs // 10**6, len(frequencies))
    blocks = np.array_split(frequencies, pieces)
    power = [signal.lombscargle(sample.times, values, 2 * np.pi * x).ravel() for x in blocks]
    return frequencies.astype(float), np.concatenate(power) * sample.span / (sample.nobs - 1)


def mean_periodogram(paths: FloatArray, gap: float, frequencies: FloatArray) -> FloatArray:
    """The spectrum of the rows of ``paths``, averaged over them and over nearby frequencies."""
    from scipy import signal

    grid, power = signal.periodogram(paths - paths.mean(), 1 / gap, "hann", detrend=False)
    totals = np.append(0.0, np.cumsum(power.mean(axis=0)[1:-1] / 2))
    places = np.arange(len(grid) - 2)
    reach = 1 + places // 25
    low, high = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(places))
    return np.interp(frequencies, grid[1:-1], (totals[high] - totals[low]) / (high - low))
