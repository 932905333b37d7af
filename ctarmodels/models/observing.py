"""The arguments that say how the process was observed: as averages, and in groups."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_flag, check_number
from ctarmodels.data import Sample
from ctarmodels.data.messages import show
from ctarmodels.specification.observation import Window

#: The share by which a calendar period may differ from the usual one, as February does.
_CALENDAR_SLACK = 0.2


def read_observing(
    sample: Sample, average: Any, entity_effects: Any, weekend: Any, trend: bool
) -> dict[str, Any]:
    """The fields of a specification."""
    window = _read_window(sample, average)
    if window is not None and weekend != 1:
        raise ValueError(
            "average weighs all of its window alike, which weekend would not. Leave one of them "
            "out; dt= counts trading days alone."
        )
    if sample.grouped and trend:
        raise ValueError(
            "The groups of a panel begin at different times, so it takes no trend='ct' or 't'. "
            "Give the time as a regressor."
        )
    if check_flag("entity_effects", entity_effects):
        _require_variation(sample)
        if isinstance(weekend, str):
            raise ValueError("entity_effects take a number for weekend, and not 'estimate'.")
    window = window and window.allowing(sample.clock.rounding)
    return {"window": window, "entity_effects": bool(entity_effects)}


def _read_window(sample: Sample, average: Any) -> Window | None:
    if isinstance(average, bool | np.bool_):
        return Window(_period(sample), _CALENDAR_SLACK) if average else None
    if isinstance(average, numbers.Real) and not isinstance(average, np.timedelta64):
        return Window(check_number("average", average, 0.0, np.inf))
    try:
        length = sample.clock.duration(average)
    except (TypeError, ValueError):
        raise ValueError(
            f"average must be True, False or a number in the time unit ({sample.clock.unit}), not "
            f"{average!r}. Data on dates, without dt, also take a length such as '1M' or a "
            "Timedelta."
        ) from None
    calendar = isinstance(average, str) and length >= sample.clock.duration("1D")
    return Window(length, _CALENDAR_SLACK) if calendar else Window(length)


def _period(sample: Sample) -> float:
    """The usual length of one step of the index; a business day is one day."""
    clock = sample.clock
    if clock.dt is None and isinstance(clock.step, pd.offsets.BusinessDay) and clock.step.n == 1:
        return clock.duration("1D")
    return float((sample.group(0) if sample.grouped else sample).future(12)[1][-1] / 12)


def _require_variation(sample: Sample) -> None:
    if not sample.grouped:
        raise ValueError(
            "entity_effects needs a panel: give groups, or a MultiIndex of entity and time."
        )
    varies = np.diff(sample.exog, axis=0)[sample.gaps < np.inf].any(axis=0)
    if not varies.all():
        raise ValueError(
            f"The regressor {show(sample.exog_names[varies.argmin()])} is constant within each "
            "group, so entity_effects absorb it. Drop it."
        )
