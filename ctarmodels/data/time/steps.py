"""What "the next row" means for an index: the step, and the labels that it leads to.

Dates that come once a month, quarter or year, on whichever day.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from ctarmodels._typing import FloatArray
from ctarmodels.data.messages import show
from ctarmodels.data.time.labels import NANOSECONDS, coordinates, kind_of
from ctarmodels.data.time.spacing import distance, gaps_between, grid_of, positive_gaps, stride_for
from ctarmodels.data.time.week import DAY, SATURDAY_AND_SUNDAY, day_numbers, shut_days

Step: TypeAlias = int | float | offsets.BaseOffset

_RECENT_ROWS = 10_000
# Markets change their weekends, so forecasts follow the last year's.
_RECENT_DAYS = 250
# What pandas raises past the year 9999; the TypeError is that of custom business days.
_OUT_OF_RANGE = (OverflowError, ValueError, NotImplementedError, TypeError)


def stated_step(labels: pd.Index) -> Step | None:
    """The step that a sorted index carries with it, if any."""
    if isinstance(labels, pd.RangeIndex):
        return abs(labels.step)
    if isinstance(labels, pd.PeriodIndex):
        return labels.freq.n
    frequency = getattr(labels, "freq", None)
    return frequency if frequency is not None and frequency.n > 0 else None


def inferred_step(labels: pd.Index) -> Step:
    """The frequency of a sorted index, else months or business days, else its median gap."""
    kind = kind_of(labels)
    if kind == "names":
        return 1
    times = coordinates(labels)
    if times.dtype.kind == "f":
        gaps = gaps_between(times) if stride_for(len(times)) == 1 else positive_gaps(times)
        if grid := grid_of(distance(times[1:], times[:-1])):
            return grid[0]
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    if kind == "dates" and (step := _calendar_step(labels[-_RECENT_ROWS:].unique())) is not None:
        return step
    gaps = positive_gaps(times)
    if len(gaps) == 0:
        return 1 if kind == "numbers" else offsets.Day()
    median = _lower_median(gaps)
    if kind == "numbers":
        return median
    days, rest = divmod(median * NANOSECONDS[labels.unit], DAY)
    if rest == 0:
        return offsets.Day(days)
    return to_offset(pd.Timedelta(np.timedelta64(median, labels.unit)))


def _lower_median(gaps: np.ndarray) -> int:
    """The median that is itself a gap, so that whole days or years stay whole."""
    return int(np.sort(gaps)[(len(gaps) - 1) // 2])


def _calendar_step(dates: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    """The frequency of distinct ``dates``, which may have holes."""
    if len(dates) < 3:
        return None
    frequency, wall = pd.DatetimeIndex(dates, freq="infer").freq, dates.tz_localize(None)
    # pandas sees a monthly rule in third Fridays of any spacing, and 365 days in three Julys.
    if not is_monthly(frequency) or isinstance(frequency, offsets.WeekOfMonth):
        step = monthly_step(wall)
        if step is not None or isinstance(frequency, offsets.WeekOfMonth):
            return step
    if frequency is not None:
        return frequency
    days = day_numbers(dates)
    if not np.diff(days).min() == _lower_median(np.diff(days)) == 1:
        return None
    shut = shut_days(days[-_RECENT_DAYS:])
    if shut and shut != SATURDAY_AND_SUNDAY:
        weekmask = "".join("0" if day in shut else "1" for day in range(7))
        return offsets.CustomBusinessDay(weekmask=weekmask)
    return offsets.BusinessDay() if shut or dates.day_of_week.max() < 5 else None


def _is_fixed(step: Step) -> bool:
    """Whether ``step`` is a length of time, as opposed to a rule of the wall calendar."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def following(index: pd.Index, step: Step, count: int) -> pd.Index:
    """The ``count`` labels after the last of ``index``."""
    kind, last = kind_of(index), index[-1]
    if kind == "names":
        return pd.RangeIndex(1, count + 1, name="step")
    if kind == "numbers":
        if index.dtype.kind == "i" and isinstance(step, int):
            return pd.RangeIndex(last + step, last + step * (count + 1), step, name=index.name)
        return pd.Index(float(last) + step * np.arange(1.0, count + 1), name=index.name)
    if kind == "periods":
        ordinals = last.ordinal + step * np.arange(1, count + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    for unit in (index.unit, "us") if index.unit == "ns" else (index.unit,):
        try:
            return _following_times(last.as_unit(unit), step, count).rename(index.name)
        except _OUT_OF_RANGE:
            continue
    raise ValueError(
        f"{count:,} steps after {show(last)} run past the last date that pandas can hold. "
        "Ask for fewer, or fit on numeric times."
    )


def _following_times(last: Any, step: Any, count: int) -> pd.Index:
    if isinstance(last, pd.Timedelta):
        last + step * count  # raises if out of range
        return pd.timedelta_range(last, periods=count + 1, freq=step, unit=last.unit)[1:]
    start = last if _is_fixed(step) else usual_date(last.tz_localize(None), step)
    if (start + step * count).year > 9999:
        raise OverflowError
    dates = pd.date_range(start, periods=count + 1, freq=step, unit=last.unit)
    if len(dates) <= count:  # pandas stops early where n steps go further than n times the step
        dates = pd.DatetimeIndex([*accumulate([start] + [step] * count)]).as_unit(last.unit)
    dates = dates[1:] if dates[0] == start else dates[:-1]
    if start.tz is None and last.tz is not None:
        first = np.ones(count, dtype=bool)
        return dates.tz_localize(last.tz, ambiguous=first, nonexistent="shift_forward")
    return dates


def count_steps(labels: pd.Index, step: Any) -> FloatArray:
    """How many steps each label lies after the first, which must be the earliest.

    A label between two steps, such as a Saturday among business days, gets a fraction.
    Monthly dates that only a holiday has moved get none.
    """
    kind = kind_of(labels)
    if kind == "dates" and not _is_fixed(step):
        labels = labels.tz_localize(None)
    times = coordinates(labels)
    elapsed = distance(np.maximum(times, times[0]), times[:1])
    if kind in ("numbers", "periods"):
        return elapsed / step
    if _is_fixed(step) or isinstance(step, offsets.Day):
        length = step.nanos if _is_fixed(step) else step.n * DAY
        return elapsed / (length / NANOSECONDS[labels.unit])
    start = usual_date(labels[0], step)
    grid = pd.date_range(start, labels.max() + 2 * step, freq=step, unit=labels.unit)
    knots = np.r_[0.0, distance(grid[grid > start].asi8, times[:1])]
    counts = np.interp(elapsed, knots, np.arange(len(knots)))
    if is_monthly(step):
        whole = np.rint(counts).astype(int)
        days = np.abs(elapsed - knots[whole]) * NANOSECONDS[labels.unit] / DAY
        if days.max() <= HOLIDAY_SHIFT and len(np.unique(whole)) == labels.nunique():
            return whole.astype(float)
    return counts


_MONTH = 365.2425 / 12
# Weekends and holidays move a date by up to this many days from its usual place.
HOLIDAY_SHIFT = 4
# Monthly dates: at least this share lie within this many days of one place in the month.
_LEAST_SHARE, _WIDEST_SPREAD = 0.75, 7
_RECENT_MONTHS = 120


def monthly_step(dates: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    """The step in months of sorted, distinct ``dates`` without a zone, if they keep to one."""
    dates = dates[-_RECENT_MONTHS:]
    days = dates.to_numpy().astype("datetime64[D]").view("int64")
    gaps = np.diff(days)
    months = _commonest(np.rint(gaps / _MONTH))
    if months == 0:
        return None
    turns = np.exp(2j * np.pi * days / _MONTH)  # the month as a circle
    spread = np.abs(np.angle(turns * turns.sum().conjugate())) * _MONTH / (2 * np.pi)
    if np.mean(spread <= _WIDEST_SPREAD) < _LEAST_SHARE:
        return None
    if dates.day.nunique() > 1 and (gaps % _commonest(gaps) == 0).all():
        return None  # a fixed number of days, such as 30
    early, late = np.quantile(dates.day[:-1], [0.1, 0.9])
    if late - early > 3 * _WIDEST_SPREAD:  # on both sides of the turn of the month
        return pd.DateOffset(months=months, day=dates[-1].day)
    day = int(np.median(dates.day))
    rule = max(_rules(dates, months), key=lambda rule: sum(map(rule.is_on_offset, dates)))
    if sum(map(rule.is_on_offset, dates)) >= max(np.sum(dates.day == day), len(dates) / 2):
        return rule
    return pd.DateOffset(months=months, day=day)


def _commonest(numbers: Any) -> int:
    return int(np.bincount(np.asarray(numbers, dtype=int)).argmax())


def _rules(dates: pd.DatetimeIndex, months: int) -> list[offsets.BaseOffset]:
    """The first and last day and business day of the period, and a weekday of the month."""
    period, arguments = "Month", {"n": months}
    if months == 3:
        period, arguments = "Quarter", {"startingMonth": _commonest(dates.month)}
    elif months == 12:
        period, arguments = "Year", {"month": _commonest(dates.month)}
    edges = [f"{kind}{period}{edge}" for kind in ("", "B") for edge in ("End", "Begin")]
    week, weekday = min(_commonest((dates.day - 1) // 7), 3), _commonest(dates.day_of_week)
    return [
        *(getattr(offsets, edge)(**arguments) for edge in edges),
        offsets.LastWeekOfMonth(months, weekday=weekday),
        offsets.WeekOfMonth(months, week=week, weekday=weekday),
    ]


def is_monthly(step: Any) -> bool:
    """Whether ``step`` is a whole number of months, quarters or years."""
    if type(step) is pd.DateOffset:
        return bool({"months", "years"} & set(step.kwds))
    name = type(step).__name__
    return name.endswith(("End", "Begin", "OfMonth")) and not name.startswith("Semi")


def usual_date(date: pd.Timestamp, step: Any) -> pd.Timestamp:
    """The date that a monthly ``step`` gives to the period of ``date``; else ``date`` itself.

    So a month that ended on Friday the 28th, before a holiday, is not followed by its own 31st.
    """
    if type(step) is pd.DateOffset or not is_monthly(step) or step.is_on_offset(date):
        return date
    if type(step).__name__.endswith("Begin"):
        return step.rollback(date.replace(day=date.days_in_month))
    return step.rollforward(date.replace(day=1))
