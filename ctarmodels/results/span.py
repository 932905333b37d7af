"""Reading statsmodels' ``start`` and ``end`` as row numbers.

Each may be a time, text such as ``"2020Q1"``, or a position. Rows past the data are forecast steps.
"""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from ctarmodels._checks import MAX_FORECAST_TIMES
from ctarmodels.data import Sample
from ctarmodels.data.messages import show
from ctarmodels.data.time.labels import read_query

#: Text that names a whole year, quarter, month or day.
_WHOLE_PERIOD = re.compile(r"\d{4}(Q\d|(-\d\d){0,2})")


def read_span(sample: Sample, start: Any, end: Any) -> tuple[int, int]:
    """The first row, and the one after the last. Row ``nobs`` is the first step of a forecast."""
    first = 0 if start is None else _bound(sample, start, "start")
    stop = max(sample.nobs, first + 1) if end is None else _bound(sample, end, "end")
    if stop <= first:
        raise ValueError(
            f"No observation or step of a forecast lies from start={start!r} to end={end!r}. The "
            f"data run from {show(sample.index[0])} to {show(sample.index[-1])}."
        )
    return first, stop


def _bound(sample: Sample, key: Any, name: str) -> int:
    """The first row at or after a ``"start"``, or the first row after an ``"end"``."""
    index, kind, is_end = sample.index, sample.clock.kind, name == "end"
    if pd.api.types.is_list_like(key):
        raise TypeError(f"{name} must be one time or position. Pass a list of times by itself.")
    if pd.api.types.is_integer(key):
        if kind != "numbers" or (index.to_numpy() % 1).any() or key < min(index[0], 0):
            return _row_at(sample, int(key), name) + is_end
        if key < index[0] - sample.n_missing * sample.clock.step:
            raise ValueError(
                f"{name}={key} is before the data, which begin at {show(index[0])}. On an index "
                "of whole numbers an int is a time, not a position: give a value of the index."
            )
    if kind == "names":
        return int(sample.locate(key)[1][0]) + is_end
    if not (kind in ("dates", "periods") and isinstance(key, str) and _WHOLE_PERIOD.fullmatch(key)):
        key = read_query(key, index, name)[0]
    if kind == "numbers" and not pd.api.types.is_integer(key):
        key += (1e-6 if is_end else -1e-6) * sample.clock.step  # Labels may be off by rounding.
    labels, steps = index, 0
    while (row := labels.get_slice_bound(key, "right" if is_end else "left")) == len(labels):
        if steps > MAX_FORECAST_TIMES:
            return int(row) + is_end  # Past the limit, which the forecast reports.
        steps = min(2 * steps + 1, MAX_FORECAST_TIMES + 1)
        labels = index.append(sample.future(steps)[0])
    return int(row)


def _row_at(sample: Sample, position: int, name: str) -> int:
    """The row for a position in the user's data, which counts their missing values."""
    length = sample.nobs + sample.n_missing
    if position < -length:
        raise ValueError(f"{name}={position} is before the first of the {length:,} rows.")
    if position < 0:
        position += length
    dropped = sample.n_missing - sample.clock.trailing_missing
    if position - dropped >= sample.nobs - 1:
        return position - dropped
    if dropped and position:
        raise ValueError(
            f"The missing values were dropped, so the position {name}={position} cannot be "
            "placed among the observations. Give its time."
        )
    return position
