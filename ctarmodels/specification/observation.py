"""How the process is observed: with noise, as averages, in groups, and on a weekend's clock."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.messages import show
from ctarmodels.data.time.week import Week, day_numbers, shut_days
from ctarmodels.exceptions import DataWarning, Note
from ctarmodels.specification.features import features_of, option
from ctarmodels.specification.parameters import Block


@dataclass(frozen=True)
class Window:
    """Each value is the mean over the ``length`` of time that ends at it.

    Months differ in length, so a gap within the share ``slack`` of that is covered whole.
    """

    length: float
    slack: float = 1e-6

    def within(self, gaps: FloatArray) -> FloatArray:
        """The part of each gap that its last value covers."""
        return np.where(gaps <= self.length * (1 + self.slack), gaps, self.length)

    def overlaps(self, gaps: FloatArray) -> int | None:
        """The first gap that is too short for a window, if there is one."""
        short = gaps < self.length * (1 - self.slack)
        return int(short.argmax()) if short.any() else None

    def allowing(self, rounding: float) -> Window:
        """This window with enough slack for gaps that may be off by ``rounding``."""
        return replace(self, slack=max(self.slack, rounding / self.length))

    def in_units(self, unit: float) -> Window:
        return replace(self, length=self.length / unit)


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What lies between the process and the data.

    Attributes
    ----------
    noise, known_errors
        Whether ``noise_sd`` is a parameter, and whether the sample has error bars of its own.
    window
        The time over which each value is a mean, if it is one.
    entity_effects
        Whether each group of a panel moves about a level of its own.
    estimates_weekend
        Whether the speed of time at weekends is a parameter. A fixed one is in the sample's clock.
    """

    noise: bool = option(False, "measurement_error")
    known_errors: bool = option(False, "measurement_error")
    window: Window | None = option(None, "average")
    entity_effects: bool = False
    estimates_weekend: bool = option(False, "weekend='estimate'")

    @property
    def features(self) -> set[str]:
        return features_of(self)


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
