"""Read times into *labels*: an index of dates, durations, periods or numbers.

Under ``dt`` the labels may also be names, which say nothing about time.
"""

from __future__ import annotations

import datetime
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ctarmodels.data.input.values import is_missing, to_number
from ctarmodels.data.messages import listed, show
from ctarmodels.data.time.dates import (
    parse_dates,
    resembles_date,
    stray_time_advice,
    with_local_days,
)

Kind: TypeAlias = Literal["dates", "durations", "periods", "numbers", "names"]

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def kind_of(labels: pd.Index) -> Kind:
    """What an index from `read_labels` holds."""
    if isinstance(labels, pd.DatetimeIndex):
        return "dates"
    if isinstance(labels, pd.TimedeltaIndex):
        return "durations"
    if isinstance(labels, pd.PeriodIndex):
        return "periods"
    return "numbers" if labels.dtype.kind in "if" else "names"


def coordinates(labels: pd.Index) -> np.ndarray:
    """Numbers in the order of the times: ticks of the index's own unit, ordinals, or the labels."""
    return labels.to_numpy() if kind_of(labels) == "numbers" else labels.asi8


def group_starts(labels: pd.MultiIndex) -> np.ndarray:
    """The first row of each group, where a panel's ``labels`` run group by group."""
    codes = labels.codes[0]
    return np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))


def read_labels(times: Any, subject: str, *, allow_names: bool = False) -> pd.Index:
    """``times`` as an index of one kind, in the order given and with missing times left in.

    With ``allow_names``, labels that are plainly not times are returned as they are.
    """
    if isinstance(times, pd.MultiIndex):
        if times.nlevels > 1:
            raise ValueError(
                f"A MultiIndex with the levels {listed(times.names)} is not one of entity and "
                "time. If the levels are parts of a date, pass the dates as times=; for a panel, "
                "also name its groups=. Or select one series with y.xs(key, level=...)."
            )
        times = times.get_level_values(0)
    if isinstance(times, pd.RangeIndex | pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return times.copy()
    if isinstance(times, np.ndarray) and times.dtype == np.float16:
        times = times.astype(float)
    labels = times.copy() if isinstance(times, pd.Index) else pd.Index(times, copy=True)
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return labels
    if labels.dtype.kind in "iu" and not labels.hasnans:
        return labels.astype("int64", copy=False)
    if labels.dtype.kind in "iuf":
        if isinstance(labels.dtype, np.dtype):
            return labels
        return pd.Index(labels.to_numpy(dtype=float, na_value=np.nan), name=labels.name)
    cells = [None if is_missing(cell) else cell for cell in labels.to_numpy(dtype=object)]
    return _from_cells(cells, subject, allow_names).rename(labels.name)


def _from_cells(cells: list[Any], subject: str, allow_names: bool) -> pd.Index:
    present = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, datetime.timedelta | np.timedelta64) for cell in present) and present:
        return pd.to_timedelta(cells)
    if all(isinstance(cell, pd.Period) for cell in present) and present:
        if len({cell.freqstr for cell in present}) > 1:
            raise ValueError(f"The periods in {subject} differ in length. Convert them to dates.")
        return pd.PeriodIndex(cells)
    if all(isinstance(cell, datetime.date | np.datetime64) for cell in present) and present:
        zones = {str(getattr(cell, "tzinfo", None)) for cell in present}
        if len(zones) == 1 or "None" not in zones:
            try:
                dates = pd.DatetimeIndex(pd.to_datetime(cells, utc=len(zones) > 1))
                if len(zones) == 1:
                    return dates
                wall = pd.to_datetime([cell and cell.replace(tzinfo=None) for cell in cells])
                return with_local_days(dates, wall)
            except pd.errors.OutOfBoundsDatetime:
                pass  # read as text below, which has a wider range
    texts = [None if cell is None else str(cell).strip() for cell in cells]
    bad_rows = [row for row, text in enumerate(texts) if to_number(text) is None]
    if not bad_rows:
        numbers = _from_numeric_text(texts)
        as_text = all(isinstance(cell, str) for cell in present)
        if not (as_text and date_format_of(numbers.dropna()) == "%Y%m%d"):
            return numbers
    elif allow_names and not any(resembles_date(text) for text in texts if text):
        return pd.Index(cells, dtype=object, tupleize_cols=False)
    elif len(bad_rows) < len(present) / 2:
        raise ValueError(
            f"{show(texts[bad_rows[0]])} at row {bad_rows[0]} of {subject} is not a number like "
            f"the other times. {stray_time_advice(texts, bad_rows)}"
        )
    return parse_dates(texts, subject)


def _from_numeric_text(texts: list[str | None]) -> pd.Index:
    try:
        return pd.Index([int(str(text)) for text in texts], dtype="int64")
    except (ValueError, OverflowError):
        return pd.Index([to_number(text) for text in texts], dtype=float)


def date_format_of(labels: pd.Index) -> str | None:
    """The format if the numbers ``labels`` all read as dates, such as 20200131 or 202001."""
    if isinstance(labels, pd.RangeIndex) or len(labels) == 0:
        return None
    numbers = labels.to_numpy()
    for pattern, scale in (("%Y%m%d", 100), ("%Y%m", 1)):
        low, high = 150_000 * scale, 220_000 * scale
        if not (low < numbers[0] < high and low < numbers.min() and numbers.max() < high):
            continue
        months, days = numbers // scale % 100, numbers % scale if scale > 1 else 1
        if np.all((numbers % 1 == 0) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)):
            return pattern
    return None


def conform(labels: pd.Index, index: pd.Index, subject: str) -> pd.Index:
    """``labels`` in the zone or frequency of ``index``, or an error if they are of another kind."""
    given, wanted = kind_of(labels), kind_of(index)
    if wanted == "names":
        return labels
    if (given, wanted) == ("dates", "periods"):
        return labels.tz_localize(None).to_period(index.freq)
    if given != wanted:
        raise TypeError(
            f"The data are indexed by {wanted}, such as {show(index[-1])}, so {subject} must be "
            f"{wanted} too, not {given} such as {show(labels[0])}."
        )
    if wanted == "periods" and labels.dtype != index.dtype:
        raise ValueError(
            f"The data are in periods of {index.freqstr}, so {subject} cannot be in periods of "
            f"{labels.freqstr}. Convert them with .asfreq({index.freqstr!r})."
        )
    if wanted != "dates" or (labels.tz is None and index.tz is None):
        return labels
    if labels.tz is None:
        zone = "y.index.tz" if "(" in str(index.tz) else repr(str(index.tz))  # as in tzfile(...)
        raise ValueError(
            f"The data are in the time zone {index.tz}, but {show(labels[0])} in {subject} has no "
            f"zone. Add it: pd.Timestamp({str(labels[0])!r}, tz={zone}), or "
            "tz_localize for an index."
        )
    if index.tz is None:
        raise ValueError(
            f"The data have no time zone, but {show(labels[0])} in {subject} has one. "
            "Remove it with .tz_localize(None)."
        )
    return labels.tz_convert(index.tz)


def in_common_unit(first: pd.Index, second: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Two indexes of one kind in one resolution: that of ``first`` if it loses nothing."""
    if kind_of(first) not in ("dates", "durations") or first.unit == second.unit:
        return first, second
    try:
        converted = second.as_unit(first.unit)
        if converted.as_unit(second.unit).equals(second):
            return first, converted
        return first.as_unit(second.unit), second
    except (pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        return first.as_unit("us"), second.as_unit("us")


def read_query(times: Any, index: pd.Index, subject: str) -> pd.Index:
    """A time or a list of times that a user asks about, comparable with ``index``."""
    if not pd.api.types.is_list_like(times):
        times = [times]
    elif not isinstance(times, pd.Index | pd.Series | np.ndarray):
        times = list(times)
    if np.ndim(times) != 1 or len(times) == 0:
        raise ValueError(f"{subject} must be a time or a flat list of at least one time.")
    kind = kind_of(index)
    if kind == "names":
        return pd.Index(times, dtype=object, name=index.name)
    if all(isinstance(time, str) for time in times):
        if kind == "durations":
            times = pd.to_timedelta(times, errors="coerce")
        elif kind != "numbers":
            times = [
                f"{time}-01-01" if time.isdigit() and len(time) == 4 else time for time in times
            ]
    labels = read_labels(times, subject)
    if labels.hasnans or (kind_of(labels) == "numbers" and np.isinf(labels).any()):
        raise ValueError(f"{subject} must be times like {show(index[-1])}, and none missing.")
    return conform(labels, index, subject).rename(index.name)
