"""How the labels of the data become model time, and how they continue past the last row.

A `Clock` measures the time between labels. Its *step* leads from one label to the next in a
forecast: a number, or a pandas offset such as a business day or a month's end. The step is the
index's own frequency, or else is inferred from the labels.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from ctarmodels._typing import FloatArray
from ctarmodels.data.messages import show
from ctarmodels.data.time.labels import NANOSECONDS, coordinates, group_starts, kind_of
from ctarmodels.data.time.spacing import distance, gaps_between, grid_of, positive_gaps, stride_for
from ctarmodels.data.time.week import DAY, SATURDAY_AND_SUNDAY, Week, day_numbers, shut_days

_YEAR = DAY * 1461 // 4
# symbol: (nanoseconds, name)
_UNITS = {
    "Y": (_YEAR, "year"),
    "Q": (_YEAR // 4, "quarter"),
    "M": (_YEAR // 12, "month"),
    "W": (7 * DAY, "week"),
    "D": (DAY, "day"),
    "h": (3600 * 10**9, "hour"),
    "min": (60 * 10**9, "minute"),
    "s": (10**9, "second"),
    "ms": (10**6, "millisecond"),
    "us": (10**3, "microsecond"),
    "ns": (1, "nanosecond"),
}
_SYMBOLS = {
    spelling: symbol
    for symbol, (_, name) in _UNITS.items()
    for spelling in (symbol, name, name + "s")
} | {"y": "Y", "w": "W", "d": "D", "H": "h", "S": "s", "sec": "s"}
_UNIT_TEXT = re.compile(r"\s*(\d+\.?\d*|\.\d+)?\s*([A-Za-z]+)\s*")

Step: TypeAlias = int | float | offsets.BaseOffset

_RECENT_ROWS = 10_000
# Markets change their weekends, so forecasts follow the last year's.
_RECENT_DAYS = 250
# What pandas raises past the year 9999; the TypeError is that of custom business days.
_OUT_OF_RANGE = (OverflowError, ValueError, NotImplementedError, TypeError)

_MONTH = 365.2425 / 12
# Weekends and holidays move a date by up to this many days from its usual place.
_HOLIDAY_SHIFT = 4
# Monthly dates: at least this share lie within this many days of one place in the month.
_LEAST_SHARE, _WIDEST_SPREAD = 0.75, 7
_RECENT_MONTHS = 120


def read_time_unit(time_unit: Any) -> str:
    """``time_unit`` in one spelling, such as ``"D"`` or ``"6min"``."""
    if isinstance(time_unit, offsets.Tick | offsets.Day):
        time_unit = time_unit.freqstr
    problem = (
        "time_unit must be a positive length of time such as 'D', 'Y', 'M', 'W', 'h', '6min' or "
        f"a Timedelta, not {time_unit!r}. For rows a fixed number apart, such as trading days, "
        "use dt=."
    )
    if isinstance(time_unit, datetime.timedelta | np.timedelta64):
        try:
            duration = pd.Timedelta(time_unit)
        except ValueError:
            raise ValueError(problem) from None
        if not duration > pd.Timedelta(0):
            raise ValueError(problem)
        length = int(duration.asm8.view("int64")) * NANOSECONDS[duration.unit]
        symbol = next(s for s, (size, _) in _UNITS.items() if size <= DAY and length % size == 0)
        time_unit = f"{length // _UNITS[symbol][0]}{symbol}"
    if not isinstance(time_unit, str):
        raise TypeError(problem)
    match = _UNIT_TEXT.fullmatch(time_unit)
    if match is None or match[2] not in _SYMBOLS or float(match[1] or 1) == 0:
        raise ValueError(problem)
    return ("" if float(match[1] or 1) == 1 else match[1]) + _SYMBOLS[match[2]]


def _length(unit: str) -> Fraction:
    """The nanoseconds in a unit from `read_time_unit` or in a period; a month is 1/12 year."""
    symbol = unit.partition("-")[0].lstrip("0123456789.")
    multiple = Fraction(unit[: unit.index(symbol)] or 1)
    return multiple * (Fraction(7 * DAY, 5) if symbol == "B" else _UNITS[symbol][0])


@dataclass(frozen=True)
class Clock:
    """How labels become model time, and how they continue past the end of the data.

    Attributes
    ----------
    kind : str
        What the labels are: ``"dates"``, ``"durations"``, ``"periods"``, ``"numbers"`` or,
        only under ``dt``, ``"names"`` that say nothing about time.
    step : number or DateOffset
        From one label to the next when a forecast is asked for by count.
    dt, time_unit, missing
        The user's arguments, checked.
    times : str or None
        The column that held the times, if it was given by name.
    period : str or None
        The frequency of a ``PeriodIndex``.
    trailing_missing : int
        Rows without a value after the last observation; appended rows come after them.
    weekend : float
        The speed of time at weekends, by the dates' own zone.
    week : Week
        Which days those are. It is read from the dates only for a model that uses it.
    rounding : float
        For numeric times, how far their rounding may have moved the distance between two.
    interval : float or None
        For a discrete model, the model time in one step. Each gap is a whole number of steps.
    """

    kind: str = "numbers"
    step: Step = 1
    dt: float | None = None
    time_unit: str | None = None
    missing: str = "drop"
    times: str | None = None
    period: str | None = None
    trailing_missing: int = 0
    weekend: float = 1.0
    week: Week = field(default_factory=Week)
    rounding: float = 0.0
    interval: float | None = None

    @property
    def unit(self) -> str:
        """One unit of model time, in words."""
        if self.dt is not None:
            return f"dt = {self.dt:g} a row"
        if self.kind == "numbers":
            return "1 index unit"
        if self.period is not None and self.time_unit is None:
            return f"1 period ({self.period.removesuffix('-DEC')})"
        unit = self.time_unit or "D"
        return f"1 {_UNITS[unit][1]}" if unit in _UNITS else unit

    @property
    def label(self) -> str:
        """`unit` for tables and plots, which must not pass slowed time for that of the calendar."""
        return self.unit if self.weekend == 1 else f"{self.unit} of weekday time"

    @property
    def calendar_ratio(self) -> float:
        """Calendar time over model time, in a whole week."""
        return 7 / (7 - len(self.week.weekend) * (1 - self.weekend))

    @property
    def nanoseconds(self) -> Fraction | None:
        """The length of one unit of model time, if it is tied to the calendar."""
        if self.dt is not None or self.kind == "numbers":
            return None
        return _length(self.time_unit or self.period or "D")

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords of `read_sample` that read other data in the same way."""
        arguments = {"dt": self.dt, "time_unit": self.time_unit, "missing": self.missing}
        return arguments if self.times is None else {**arguments, "times": self.times}

    def duration(self, length: Any) -> float:
        """The model time in a ``length`` such as ``"12M"`` or a Timedelta, if there are dates."""
        if self.nanoseconds is None:
            raise ValueError("This clock has no dates.")
        return float(_length(read_time_unit(length)) / self.nanoseconds)

    def in_steps(self, count: int, gap: float) -> str:
        """``count`` gaps of about this model time as a length for `duration`, such as ``"12M"``."""
        assert self.nanoseconds is not None
        length = gap * float(self.nanoseconds)
        multiples = {symbol: length / size for symbol, (size, _) in _UNITS.items()}
        whole = (s for s, x in multiples.items() if x > 0.5 and abs(x / round(x) - 1) < 0.05)
        symbol = next(whole, "ns")
        return f"{count * round(multiples[symbol])}{symbol}"

    def gaps(self, labels: pd.Index) -> FloatArray:
        """Model time between successive sorted ``labels``, when there is no ``dt``.

        It is infinite between the groups of a panel.
        """
        if isinstance(labels, pd.MultiIndex):
            gaps = self.gaps(labels.get_level_values(1))
            gaps[group_starts(labels)[1:] - 1] = np.inf
            return gaps
        if isinstance(labels, pd.RangeIndex):
            return np.full(len(labels) - 1, float(labels.step))
        gaps = self.scale(gaps_between(coordinates(labels)), labels)
        return gaps if self.weekend == 1 else self.slowed(gaps, labels[:-1], labels[1:])

    def slowed(self, elapsed: FloatArray, start: pd.Index, end: pd.Index) -> FloatArray:
        """``elapsed`` calendar time from ``start`` to ``end``, with weekends at their own speed."""
        if self.weekend == 1:
            return elapsed
        ticks = self.week.weekday_ticks(start.append(end))
        earlier, later = ticks[: len(start)], ticks[len(start) :]
        # A change to or from summer time must not make either part negative.
        weekdays = np.minimum(
            self.scale(distance(np.maximum(later, earlier), earlier), end), elapsed
        )
        return weekdays + self.weekend * (elapsed - weekdays)

    def scale(self, distances: FloatArray, labels: pd.Index) -> FloatArray:
        """Turn ``distances`` between the coordinates of ``labels`` into model time, in place."""
        unit = self.nanoseconds
        if unit is not None:
            if kind_of(labels) == "periods":
                distances /= float(unit * labels.freq.n / _length(labels.freqstr))
            else:
                distances /= float(unit / NANOSECONDS[labels.unit])
        return distances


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
    if not _is_monthly(frequency) or isinstance(frequency, offsets.WeekOfMonth):
        step = _monthly_step(wall)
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
    start = last if _is_fixed(step) else _usual_date(last.tz_localize(None), step)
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
    start = _usual_date(labels[0], step)
    grid = pd.date_range(start, labels.max() + 2 * step, freq=step, unit=labels.unit)
    knots = np.r_[0.0, distance(grid[grid > start].asi8, times[:1])]
    counts = np.interp(elapsed, knots, np.arange(len(knots)))
    if _is_monthly(step):
        whole = np.rint(counts).astype(int)
        days = np.abs(elapsed - knots[whole]) * NANOSECONDS[labels.unit] / DAY
        if days.max() <= _HOLIDAY_SHIFT and len(np.unique(whole)) == labels.nunique():
            return whole.astype(float)
    return counts


def _monthly_step(dates: pd.DatetimeIndex) -> offsets.BaseOffset | None:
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


def _is_monthly(step: Any) -> bool:
    """Whether ``step`` is a whole number of months, quarters or years."""
    if type(step) is pd.DateOffset:
        return bool({"months", "years"} & set(step.kwds))
    name = type(step).__name__
    return name.endswith(("End", "Begin", "OfMonth")) and not name.startswith("Semi")


def _usual_date(date: pd.Timestamp, step: Any) -> pd.Timestamp:
    """The date that a monthly ``step`` gives to the period of ``date``; else ``date`` itself.

    So a month that ended on Friday the 28th, before a holiday, is not followed by its own 31st.
    """
    if type(step) is pd.DateOffset or not _is_monthly(step) or step.is_on_offset(date):
        return date
    if type(step).__name__.endswith("Begin"):
        return step.rollback(date.replace(day=date.days_in_month))
    return step.rollforward(date.replace(day=1))
