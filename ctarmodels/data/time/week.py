"""The days of the week on which a market is shut, and the time that passes on the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ctarmodels._typing import IntArray
from ctarmodels.data.time.labels import NANOSECONDS

DAY = 86_400 * 10**9
SATURDAY_AND_SUNDAY = (5, 6)
_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# In fewer weeks, holidays could empty a day of the week.
_LEAST_WEEKS = 3
# A day is taken as shut only if chance would leave it so empty less often than this.
_CHANCE = 1e-3


class Week(NamedTuple):
    """Where the weekend lies.

    Attributes
    ----------
    weekend : tuple of int
        Its days, with Monday as 0.
    closes : bool
        Whether a date stands for the end of its day, so that the gap from Friday to Saturday is
        Saturday's.
    fixed : bool
        Whether other dates keep this week, whatever days they show.
    """

    weekend: tuple[int, ...] = SATURDAY_AND_SUNDAY
    closes: bool = False
    fixed: bool = False

    @classmethod
    def from_record(cls, record: tuple | None) -> Week:
        """A saved week. A file without one has Saturday and Sunday, from midnight, on any dates."""
        return cls(fixed=True) if record is None else cls(*record)

    @property
    def title(self) -> str:
        """The days of the weekend in words."""
        *first, last = (_NAMES[day] for day in self.weekend)
        return f"{', '.join(first)} and {last}" if first else last

    def of(self, dates: pd.DatetimeIndex) -> Week:
        """The week that ``dates`` show. If they show no weekend, it keeps this one's."""
        if self.fixed:
            return self
        days = day_numbers(dates)
        opens_day = day_numbers(dates - pd.Timedelta(1, dates.unit).as_unit(dates.unit)) < days
        return Week(shut_days(days) or self.weekend, bool(opens_day.all()))

    def weekday_ticks(self, dates: pd.DatetimeIndex) -> IntArray:
        """A count of the dates' ticks that stands still at weekends; only differences matter.

        The hour that summer time adds or removes belongs to the day on which the clocks change.
        """
        length, days = DAY // NANOSECONDS[dates.unit], day_numbers(dates)
        is_open = ~np.isin(np.arange(7), self.weekend)
        if dates.tz is None:
            weeks, weekday = np.divmod(days + 3, 7)  # The epoch is a Thursday.
            ticks = length * (is_open.sum() * weeks + (np.cumsum(is_open) - is_open)[weekday])
            within = dates.asi8 - length * days
        else:
            calendar = np.arange(days.min(), days.max() + 1)
            starts = _day_starts(calendar, dates)
            before = np.cumsum(np.diff(starts) * is_open[_weekday(calendar[:-1])])
            ticks = np.append(0, before)[days - calendar[0]]
            within = dates.asi8 - starts[days - calendar[0]]
        if self.closes:
            ticks = ticks + length * is_open[_weekday(days)]
        return ticks + within * is_open[_weekday(days + self.closes)]


def day_numbers(dates: pd.DatetimeIndex) -> IntArray:
    """The days from 1970 to each date, by the calendar of its own zone."""
    return dates.tz_localize(None).asi8 // (DAY // NANOSECONDS[dates.unit])


def _weekday(days: IntArray) -> IntArray:
    return (days + 3) % 7


def _day_starts(days: IntArray, like: pd.DatetimeIndex) -> IntArray:
    """The first tick of each day, in the zone and unit of ``like``."""
    midnights = pd.DatetimeIndex(days.astype("datetime64[D]")).as_unit(like.unit)
    first = np.ones(len(days), dtype=bool)
    return midnights.tz_localize(like.tz, ambiguous=first, nonexistent="shift_forward").asi8


def shut_days(days: IntArray) -> tuple[int, ...]:
    """The days of the week, at most three, on which rows with these `day_numbers` are rare.

    Such a day has under a quarter of the rows of the median day, and is observed in too few weeks
    for that to be chance, by a binomial test. Saturday or Sunday joins them with under half of the
    rows, as where trading opens on Sunday evening.
    """
    weeks = int(np.ptp(days) + 1) // 7
    if weeks < _LEAST_WEEKS:
        return ()
    rows = np.bincount(_weekday(days), minlength=7)
    seen = np.minimum(np.bincount(_weekday(pd.unique(days)), minlength=7), weeks)
    chance = special.bdtr(seen, weeks, np.median(seen) / weeks)
    shut = (rows < np.median(rows) / 4) & (chance < _CHANCE)
    if shut.any():
        shut |= (rows < np.median(rows) / 2) & np.isin(np.arange(7), SATURDAY_AND_SUNDAY)
    return tuple(np.flatnonzero(shut).tolist())
