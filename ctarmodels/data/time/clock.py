"""The rule that turns the labels of the data into model time."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.data.time.labels import NANOSECONDS, coordinates, group_starts, kind_of
from ctarmodels.data.time.spacing import distance, gaps_between
from ctarmodels.data.time.steps import Step
from ctarmodels.data.time.week import DAY, Week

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


def read_time_unit(time_unit: Any) -> str:
    """``time_unit`` in one spelling, such as ``"D"`` or ``"6min"``."""
    if isinstance(time_unit, pd.offsets.Tick | pd.offsets.Day):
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
        """The calendar time that ``elapsed`` between dates, with weekends at their own speed."""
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
