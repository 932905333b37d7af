"""Even steps, as a discrete model needs: a month is one step however many days it has."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from ctarmodels._typing import FloatArray
from ctarmodels.data.messages import show
from ctarmodels.data.time.clock import Clock, count_steps, read_time_unit

if TYPE_CHECKING:
    from ctarmodels.data.sample import Sample

BETWEEN = (
    "A model with lags has values only at the steps of its data, and none between them. Ask for "
    "those times, or leave out lags and use order, which works in continuous time."
)
#: A date may miss its step by this share of it, if that is a week or more, as after a holiday.
_SHIFT = 0.2


def whole_steps(clock: Clock, labels: pd.Index) -> FloatArray:
    """The number of steps from each label to the next; NaN where that is not a whole one."""
    times = labels.get_level_values(-1)
    codes, distinct = times.factorize(sort=True) if labels.nlevels > 1 else (slice(None), times)
    counts, step = np.diff(count_steps(distinct, clock.step)[codes]), clock.step
    slack = 1e-6 + (clock.rounding / step if clock.kind == "numbers" else 0.0)
    if clock.kind == "dates" and times[0] + step >= times[0] + pd.Timedelta(days=6):
        slack = _SHIFT
    whole = np.rint(counts)
    return np.where((np.abs(counts - whole) <= slack) & (whole > 0), whole, np.nan)


def on_grid(sample: Sample) -> Sample:
    """``sample`` with gaps that are whole numbers of its clock's ``interval``.

    On dates the time unit becomes one step, unless the user has given one.
    """
    clock = sample.clock
    if clock.dt is not None:
        return replace(sample, clock=replace(clock, interval=clock.dt), lost_outside=False)
    counts, within = whole_steps(clock, sample.index), sample.gaps < np.inf
    if (uneven := np.isnan(counts) & within).any():
        times = sample.index.get_level_values(-1)[int(uneven.argmax()) :]
        raise ValueError(
            f"lags needs evenly spaced times, but the gap from {show(times[0])} to "
            f"{show(times[1])} is no whole number of the usual ones. Use order in place of lags, "
            "which takes any times, or dt=1 to count rows."
        )
    step: Any = clock.step
    interval = float(step) if clock.kind == "numbers" else 1.0
    if clock.kind != "numbers" and within.any():
        interval = float(np.median(sample.gaps[within] / counts[within]))
    if clock.kind in ("dates", "durations"):
        fixed = isinstance(step, offsets.Tick | offsets.Day)
        length = step if fixed else clock.in_steps(1, interval)
        length = read_time_unit(pd.Timedelta(step.nanos) if fixed else length)
        clock = replace(clock, time_unit=clock.time_unit or length)
        interval = clock.duration(length)
    gaps = np.where(within, interval * counts, np.inf)
    return replace(sample, gaps=gaps, clock=replace(clock, interval=interval), lost_outside=False)
