"""The time zone behind offsets that change with summer time, which is all that a CSV file keeps."""

from __future__ import annotations

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pandas as pd

# Many zones share their offsets, so the better known are tried first.
_FIRST_TRIED = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
)
_HOUR = 3600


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
