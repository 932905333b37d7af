"""Gaps between numeric times, freed from the rounding of the times themselves."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray

_SUBSAMPLE = 20_000
_SMALL_PRIMES = 2 * 3 * 5 * 7 * 11 * 13
# A gap of fewer rounding errors than this may truly differ from its neighbour in size.
_LEAST_RESOLVED = 16


def stride_for(length: int) -> int:
    """A stride that leaves a few thousand rows and keeps no step with weeks, hours or months."""
    stride = max(length // _SUBSAMPLE, 1)
    while math.gcd(stride, _SMALL_PRIMES) > 1:
        stride += 1
    return stride


def positive_gaps(times: np.ndarray) -> np.ndarray:
    """The sorted positive gaps of sorted ``times``, from a subsample if they are many."""
    stride = stride_for(len(times))
    gaps = times[1::stride] - times[:-1:stride]
    return np.sort(gaps[gaps > 0])


def rounding_error(times: np.ndarray) -> float:
    """How far apart two gaps of sorted ``times`` can be and still be the same gap."""
    if times.dtype.kind != "f":
        return 0.0
    return 4.0 * float(np.spacing(max(abs(times[0]), abs(times[-1]))))


def distance(later: np.ndarray, earlier: np.ndarray) -> FloatArray:
    """``later - earlier``, which must not be negative, exact for integers of any size."""
    if later.dtype.kind == earlier.dtype.kind == "i":
        # Unsigned, because nanoseconds over three centuries overflow a signed difference.
        out = np.empty(len(later))
        return np.subtract(later, earlier, out=out, dtype=np.uint64, casting="unsafe")
    return np.subtract(later, earlier, dtype=float)


def gaps_between(times: np.ndarray) -> FloatArray:
    """The gaps of sorted ``times``; those that differ only by rounding come out identical."""
    gaps = distance(times[1:], times[:-1])
    if times.dtype.kind != "f" or len(gaps) < 2:
        return gaps
    error = rounding_error(times)
    smallest, largest = gaps.min(), gaps.max()
    if largest - smallest <= error < smallest / _LEAST_RESOLVED:
        mean = (float(times[-1]) - float(times[0])) / len(gaps)
        gaps[:] = _shorten(np.array([mean]), error / len(gaps))
        return gaps
    some = np.sort(gaps[:: stride_for(len(gaps))])
    recurring = np.count_nonzero(np.diff(some) <= error)
    if recurring == 0 or (len(some) < len(gaps) and recurring < len(some) // 2):
        return gaps
    codes, distinct = pd.factorize(gaps)
    return _merge(distinct, np.bincount(codes), error).take(codes, out=gaps, mode="clip")


def _merge(gaps: FloatArray, counts: np.ndarray, error: float) -> FloatArray:
    """Each of the distinct ``gaps`` replaced by the mean of those within ``error`` of it."""
    order = np.argsort(gaps)
    gaps, counts = gaps[order], counts[order]
    opens = np.diff(gaps, prepend=-np.inf) > error
    starts, group = np.flatnonzero(opens), np.cumsum(opens) - 1
    least = gaps[starts]
    excess = gaps - least[group]
    means = least + np.add.reduceat(excess * counts, starts) / np.add.reduceat(counts, starts)
    tight = (np.maximum.reduceat(excess, starts) <= error) & (least > _LEAST_RESOLVED * error)
    merged = np.empty_like(gaps)
    merged[order] = np.where(tight[group], _shorten(means, error / 2)[group], gaps)
    return merged


def _shorten(gaps: FloatArray, error: float) -> FloatArray:
    """``gaps``, with 0.1 for 0.1000001 where so short a decimal within ``error`` is no chance."""
    digits = math.floor(-math.log10(1000 * error)) if error > 0 else -1
    if not 0 <= digits <= 22:  # the powers of ten that a float holds exactly
        return gaps
    rounded = np.round(gaps, digits)
    return np.where(np.abs(rounded - gaps) <= error, rounded, gaps)
