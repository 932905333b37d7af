"""Periodograms, two-sided and in cycles per time unit, as `CARProcess.spectrum` is."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample

#: The Lomb-Scargle periodogram costs the product of its frequencies and the observations.
_MOST_TERMS, _LEAST_FREQUENCIES = 10_000_000, 100


def periodogram(sample: Sample) -> tuple[FloatArray, FloatArray]:
    """Frequencies up to half a cycle in the typical gap, and the power at each."""
    from scipy import signal

    values, gap = sample.values - sample.values.mean(), sample.typical_gap
    if sample.is_regular:
        power = np.abs(np.fft.rfft(values)[1:]) ** 2 * gap / sample.nobs
        return np.fft.rfftfreq(sample.nobs, gap)[1:], power
    highest = max(sample.span / (2 * gap), 3.0)
    count = int(min(max(_MOST_TERMS // sample.nobs, _LEAST_FREQUENCIES), 2000))
    cycles = np.arange(1, int(highest)) if highest <= count else np.geomspace(1, highest - 1, count)
    frequencies = np.unique(cycles.round()) / sample.span
    blocks = np.array_split(
        frequencies, min(1 + len(cycles) * sample.nobs // 10**6, len(frequencies))
    )
    power = [
        signal.lombscargle(sample.times, values, 2 * np.pi * block).ravel() for block in blocks
    ]
    return frequencies.astype(float), np.concatenate(power) * sample.span / (sample.nobs - 1)


def mean_periodogram(paths: FloatArray, gap: float, frequencies: FloatArray) -> FloatArray:
    """The spectrum of the rows of ``paths``, averaged over them and over nearby frequencies."""
    from scipy import signal

    grid, power = signal.periodogram(paths - paths.mean(), 1 / gap, "hann", detrend=False)
    totals, places = (
        np.append(0.0, np.cumsum(power.mean(axis=0)[1:-1] / 2)),
        np.arange(len(grid) - 2),
    )
    reach = 1 + places // 25
    low, high = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(places))
    return np.interp(frequencies, grid[1:-1], (totals[high] - totals[low]) / (high - low))
