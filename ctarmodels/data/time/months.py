"""Dates that come once a month, quarter or year, on whichever day."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

_MONTH = 365.2425 / 12
# Weekends and holidays move a date by up to this many days from its usual place.
HOLIDAY_SHIFT = 4
# Monthly dates: at least this share lie within this many days of one place in the month.
_LEAST_SHARE, _WIDEST_SPREAD = 0.75, 7
_RECENT_ROWS = 120


def monthly_step(dates: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    """The step in months of sorted, distinct ``dates`` without a zone, if they keep to one."""
    dates = dates[-_RECENT_ROWS:]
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
