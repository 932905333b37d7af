"""Read dates that are written as text, but only where they have one possible reading.

A CSV file keeps UTC offsets but not the zone, so `with_local_days` finds a zone that fits them.
"""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Iterator
from typing import NoReturn

import numpy as np
import pandas as pd

from ctarmodels.data.messages import header_advice, show

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_TIME_OF_DAY = re.compile(
    r"(?:,?\s+|T)(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?\s*([AP]M)?\s*(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+", re.IGNORECASE)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_DATE = re.compile(r"(\d+|[a-z]+)[-/., ]*(\d+|[a-z]+)?[-/., ]*(\d+)?")
_QUARTER = re.compile(r"(\d{4})[- :]?Q([1-4])", re.IGNORECASE)
_QUARTER_FIRST = re.compile(r"(?:Q([1-4])|([1-4])Q)[- :/]?(\d{4})", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})-?M(\d\d?)", re.IGNORECASE)
_DURATION = re.compile(r"-?\d+ days?( \+?\d\d:\d\d:\d\d(\.\d+)?)?")

# Many zones share their offsets, so the better known are tried first.
_FIRST_TRIED = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
)
_HOUR = 3600


def resembles_date(text: str) -> bool:
    """Whether ``text`` was probably meant as a date, readable or not."""
    return re.search(r"\d[-/.:]\d|\d{4}[- ]?[QM]\d|Q\d?[- ]?\d{4}", text) is not None or any(
        word in _MONTHS for word in re.findall(r"[a-z]+(?=[-., ]*\d)", text.lower())
    )


def parse_dates(texts: list[str | None], subject: str) -> pd.Index:
    """The dates, periods or durations that ``texts`` spell; None stands for a missing one."""
    present = [text for text in texts if text is not None]
    if all(_PLAIN_ISO.fullmatch(text) for text in present):
        return _from_iso(texts, texts, subject)
    if all(_DURATION.fullmatch(text) for text in present):
        return pd.to_timedelta(texts)
    if all(_QUARTER.fullmatch(text) for text in present):
        return pd.PeriodIndex([text and _QUARTER.sub(r"\1Q\2", text) for text in texts], freq="Q")
    if all(_QUARTER_FIRST.fullmatch(text) for text in present):
        quarters = [text and _QUARTER_FIRST.sub(r"\3Q\1\2", text) for text in texts]
        return pd.PeriodIndex(quarters, freq="Q")
    if all((match := _MONTH.fullmatch(text)) and 1 <= int(match[2]) <= 12 for text in present):
        return pd.PeriodIndex([text and _MONTH.sub(r"\1-\2", text) for text in texts], freq="M")

    readings = [
        [text and _to_iso(text, day_first) for text in texts] for day_first in (True, False)
    ]
    failures = [[row for row, iso in enumerate(reading) if iso == ""] for reading in readings]
    possible = [reading for reading, failed in zip(readings, failures, strict=True) if not failed]
    if not possible:
        _refuse(texts, min(failures, key=len), subject)
    if possible[0] != possible[-1]:
        row = next(row for row, iso in enumerate(possible[0]) if iso != possible[-1][row])
        raise ValueError(
            f"The dates in {subject} could be day-first or month-first: {show(texts[row])} at row "
            f"{row}. Parse them first, with pd.to_datetime(..., dayfirst=True) or dayfirst=False."
        )
    return _from_iso(possible[0], texts, subject)


def _fields(text: str) -> list[str]:
    """The numbers and words of a date without its time of day."""
    match = _DATE.fullmatch(_ORDINAL.sub("", _WEEKDAY.sub("", text).lower()))
    return [field for field in match.groups() if field] if match else []


def _to_iso(text: str, day_first: bool) -> str:
    """``text`` in ISO 8601, or an empty string if it is no date with a four-digit year."""
    clock = _TIME_OF_DAY.search(text)
    fields = _fields(text[: clock.start()] if clock else text)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    years = [field for field in fields if len(field) == 4 and field.isdigit()]
    if len(fields) < 2 or len(years) != 1 or years[0] not in (fields[0], fields[-1]):
        return ""
    month, day = [*(field for field in fields if field != years[0]), "1"][:2]
    year_last = len(fields) == 3 and fields[-1] == years[0]
    if day in _MONTHS or (day_first and year_last and month not in _MONTHS):
        month, day = day, month
    try:
        date = datetime.date(int(years[0]), _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return ""
    if clock is None:
        return f"{date}T00:00"
    hour, minute, seconds, half, zone = clock.groups(default="")
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    return f"{date}T{hours:02d}:{minute}{seconds}{'+00:00' if zone.isalpha() else zone}"


def _from_iso(iso: list[str | None], texts: list[str | None], subject: str) -> pd.DatetimeIndex:
    """Dates from ISO text; offsets that differ, as across daylight saving, give their zone."""
    offsets = {_offset(text) for text in iso if text is not None}
    if "" in offsets and len(offsets) > 1:
        raise ValueError(
            f"Some dates in {subject} have a time zone and some have none. Parse them first, "
            'with pd.to_datetime(..., format="mixed", utc=True) if those without are in UTC.'
        )
    dates = pd.to_datetime(iso, format="ISO8601", utc=len(offsets) > 1, errors="coerce")
    bad_rows = [int(row) for row in np.flatnonzero(dates.isna()) if iso[row] is not None]
    if not bad_rows and len(offsets) > 1:
        wall = [text and text.removesuffix(_offset(text)) for text in iso]
        return with_local_days(dates, pd.to_datetime(wall, format="ISO8601"))
    if not bad_rows:
        return dates
    if offsets == {""}:
        try:  # pandas 2 parses only the years 1678 to 2261
            return pd.DatetimeIndex(np.array(iso, dtype="datetime64[us]"))
        except ValueError:
            pass
    _refuse(texts, bad_rows, subject)


def _offset(iso: str) -> str:
    return iso[16:].lstrip(":.0123456789")


def _refuse(texts: list[str | None], bad_rows: list[int], subject: str) -> NoReturn:
    text = str(texts[bad_rows[0]])
    found = f"{show(text)} at row {bad_rows[0]} of {subject}"
    fields = _fields(_TIME_OF_DAY.sub("", text))
    digits = [field for field in fields if field.isdigit()]
    if resembles_date(text) and len(fields) > 1 and all(len(field) <= 2 for field in digits):
        raise ValueError(
            f"{found} has a two-digit year or none, so its century is unknown. Parse the dates "
            "first, with pd.to_datetime(..., format=...), and check the result."
        )
    if len(bad_rows) <= len(texts) / 2:
        advice = stray_time_advice(texts, bad_rows)
    else:
        advice = (
            "If the rows are evenly spaced and in order, pass their values alone (.to_numpy())."
        )
    raise ValueError(f"{found} cannot be read as a time. {advice}")


def stray_time_advice(texts: list[str | None], bad_rows: list[int]) -> str:
    """The remedy if a few of the times cannot be read."""
    top = texts[: bad_rows[-1] + 1]
    all_bad = sum(text is not None for text in top) == len(bad_rows)
    if all_bad and not any(resembles_date(text) for text in top if text):
        return header_advice(len(top))
    return f"Correct or drop such rows ({len(bad_rows):,} in all)."


def with_local_days(instants: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """``instants``, given in UTC, in a zone whose clocks then showed the ``wall`` times.

    If there is none, offsets within an hour of each other give way to the largest, which keeps
    midnights on their day. Otherwise the instants stay in UTC.
    """
    known = instants.notna()
    utc, local = instants[known], wall[known]
    offsets = (local - utc.tz_localize(None)).total_seconds().to_numpy()
    changes = np.flatnonzero(np.diff(offsets))[-4:]
    rows = np.append(changes, changes + 1)
    probes = [(utc[row].floor("s").to_pydatetime(), offsets[row]) for row in rows]
    for name in _zone_names():
        try:
            zone = zoneinfo.ZoneInfo(name)
            near = all(at.astimezone(zone).utcoffset().total_seconds() == x for at, x in probes)
            if near and (utc.tz_convert(name).tz_localize(None) == local).all():
                return instants.tz_convert(name)
        except KeyError:  # The zone is unknown to this machine, or to pandas.
            continue
    if np.ptp(offsets) > _HOUR:
        return instants
    return instants.tz_convert(datetime.timezone(datetime.timedelta(seconds=offsets.max())))


def _zone_names() -> Iterator[str]:
    yield from _FIRST_TRIED
    yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)
