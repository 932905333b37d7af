"""Gaps between numeric times, cleared of the rounding error in the times themselves."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray

_SUBSAMPLE = 20_000
_SMALL_PRIMES = 2 * 3 * 5 * 7 * 11 * 13
# A gap of fewer rounding errors than this may truly differ from its neighbour in size.
_LEAST_RESOLVED = 16
# Rounding leaves a step two lengths. Months as shares of common and leap years have a few more.
_MOST_LENGTHS = 16


def stride_for(length: int) -> int:
    """A stride that thins a long series to about 20,000 rows, and is coprime to calendar cycles."""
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


def grid_of(gaps: FloatArray) -> tuple[float, float] | None:
    """The step of an even grid whose rounded times have these ``gaps``, and a slack.

    The slack bounds how far a difference of two times lies from its whole number of steps. The
    grid may have holes, and an infinite gap starts it afresh. Exactly even times give None, and so
    do irregular ones, whose gaps do not recur or do not keep to a grid.
    """
    some = gaps[:_SUBSAMPLE]
    some = some[(some > 0) & (some < np.inf)]
    if len(some) < 4 or some.min() == some.max():
        return None
    typical = np.partition(some, middle := (len(some) - 1) // 2)[middle]
    single = some[np.abs(some / typical - 1) < 0.51]
    for part in (single[:100], single):  # Scattered times have too many lengths among the first.
        lengths = len(np.unique(np.round(part / typical, 7)))
        if lengths > min(_MOST_LENGTHS, len(single) / 2):
            return None
    if lengths < 2:
        return None
    starts = np.append(0, np.flatnonzero(gaps == np.inf) + 1)
    gaps = np.nan_to_num(gaps, posinf=0.0)
    counts = np.rint(gaps / single.mean())
    # The step is the slope of the times on their places in the grid, by least squares.
    times, places = (_centred(np.append(0.0, np.cumsum(x)), starts) for x in (gaps, counts))
    step = float(times @ places / (places @ places))
    errors = times / step - places
    spread = (np.maximum.reduceat(errors, starts) - np.minimum.reduceat(errors, starts)).max()
    if spread < 0.4:
        # Half as much again allows for a length that was rounded as the times were.
        return step, step * min(1.501 * float(spread), 0.45)
    # Days as shares of a year drift from any grid, as leap years come and go.
    return (step, step / 4) if np.abs(gaps / step - counts).max() < 0.05 else None


def _centred(values: FloatArray, starts: np.ndarray) -> FloatArray:
    """``values`` less the mean of their run, where the runs begin at ``starts``."""
    sizes = np.diff(starts, append=len(values))
    return values - np.repeat(np.add.reduceat(values, starts) / sizes, sizes)


def rounding_of(gaps: FloatArray, times: np.ndarray) -> float:
    """How far rounding may have moved a difference of the sorted numeric ``times``."""
    grid = grid_of(gaps)
    slack = 0.0 if grid is None else grid[1]
    error = rounding_error(times)
    # The float's own rounding counts where it is not negligible, yet the gaps dwarf it.
    share = error / np.min(gaps, where=gaps > 0, initial=np.inf)
    return max(slack, error) if 1e-9 < share < 1 / _LEAST_RESOLVED else slack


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
    """Round 0.1000001 to 0.1, where a decimal within ``error`` is too short to be chance."""
    digits = math.floor(-math.log10(1000 * error)) if error > 0 else -1
    if not 0 <= digits <= 22:  # the powers of ten that a float holds exactly
        return gaps
    rounded = np.round(gaps, digits)
    return np.where(np.abs(rounded - gaps) <= error, rounded, gaps)
