"""A linear trend, kept as a sample's first regressor: the model time since its first row."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_choice, check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data.sample import Sample
from ctarmodels.data.time.labels import read_query


def read_trend(trend: Any) -> dict[str, bool]:
    """The fields of a specification that the argument ``trend`` sets."""
    check_choice("trend", trend, ("c", "n", "ct", "t"))
    return {"intercept": "c" in trend, "trend": "t" in trend}


def with_trend(sample: Sample, wanted: bool, fitted: Sample | None = None) -> Sample:
    """``sample`` with a trend if one is ``wanted``, in line with that of the ``fitted`` sample."""
    if not wanted:
        return sample
    times = sample.times + (0.0 if fitted is None else _first_value(sample, fitted))
    exog = np.column_stack([times, sample.exog])
    return replace(sample, exog=exog, exog_names=("trend", *sample.exog_names))


def without_trend(sample: Sample, present: bool) -> Sample:
    """``sample`` with only the regressors that the user supplies."""
    if not present:
        return sample
    return replace(sample, exog=sample.exog[:, 1:], exog_names=sample.exog_names[1:])


def trend_after(sample: Sample, present: bool, row: Any, offset: FloatArray) -> FloatArray:
    """The trend at ``offset`` after each ``row``, as a column; without a trend, no column."""
    return sample.exog[row, : int(present)] + offset[:, np.newaxis]


def in_short_steps(
    gaps: FloatArray, exog: FloatArray, last: FloatArray, longest: float, paths: int, trend: bool
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Cut each gap above ``longest`` into steps of about 1, so that a ``trend`` moves within it.

    ``exog`` has a row for the end of each gap, and ``last`` is the row before those. Returns the
    steps, their regressors, and which steps end a gap.
    """
    pieces = np.where(gaps > longest, np.maximum(np.round(gaps), 1.0), 1.0)
    check_simulation_size(pieces.sum() * max(paths, 10 * len(last)))
    counts = pieces.astype(np.int64)
    ends, known = np.cumsum(counts), np.vstack([last, exog])
    rows = np.repeat(known[:-1], counts, axis=0)
    rows[ends - 1] = exog
    if trend:
        rows[:, 0] = np.interp(np.arange(1, ends[-1] + 1), np.append(0, ends), known[:, 0])
    return np.repeat(gaps / pieces, counts), rows, ends - 1


def _first_value(sample: Sample, fitted: Sample) -> float:
    """The trend of ``fitted`` at the start of ``sample``; 0 if their labels do not compare."""
    kinds = {sample.clock.kind, fitted.clock.kind}
    if "names" in kinds or (len(kinds) > 1 and fitted.clock.dt is not None):
        return 0.0
    first = read_query(sample.index[:1], fitted.index, "the new times")
    if first[0] >= fitted.index[0]:
        return fitted.exog[0, 0] + _time_to(first, fitted)
    return fitted.exog[0, 0] - _time_to(fitted.index[:1], sample)


def _time_to(label: pd.Index, sample: Sample) -> float:
    """Model time from the start of ``sample`` to one label, which is not before it."""
    try:
        _, row, offset = sample.locate(label)
    except ValueError:
        return sample.span + sample.future(label)[1][0]
    return sample.times[row[0]] + offset[0]
