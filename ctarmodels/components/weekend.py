"""The speed of time at weekends, as a parameter; the clock of a sample applies it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels.data import Sample
from ctarmodels.data.messages import show
from ctarmodels.data.time.week import Week, day_numbers, shut_days
from ctarmodels.exceptions import DataWarning, Note
from ctarmodels.parameters.blocks import Block

WEEKEND = Block(
    "weekend",
    ("weekend",),
    0.0,
    bounds=(1e-6, 50.0),
    starts=(0.3,),
    on_bounds=(Note("weekend is at its bound of zero: time stands still at weekends."), None),
)

# A stretch of fewer days than this may lose a day of the week to holidays.
_LEAST_DAYS = 60


def with_week(sample: Sample) -> Sample:
    """``sample`` with the weekend that its dates show, and a warning if parts of it differ."""
    sample.require_dates()
    dates = sample.index.get_level_values(-1)
    week, days = sample.clock.week.of(dates), day_numbers(dates)
    sample = replace(sample, clock=replace(sample.clock, week=week))
    parts = np.split(days, sample.group_starts[1:]) if sample.grouped else np.array_split(days, 4)
    row = 0
    for part in parts:
        own = shut_days(part) if len(part) and np.ptp(part) >= _LEAST_DAYS else ()
        if own and own != week.weekend:
            where = f"from {show(dates[row])} to {show(dates[row + len(part) - 1])} the market"
            where = f"the group {show(sample.index[row][0])}" if sample.grouped else where
            message = (
                f"weekend applies to {week.title} throughout, but {where} is shut on "
                f"{Week(own).title}. Fit the parts that have different weekends separately."
            )
            return replace(sample, notes=(*sample.notes, Note.warning(DataWarning, message)))
        row += len(part)
    return sample
