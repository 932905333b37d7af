"""Read a user's series into a validated `Sample`, and check that a model can be fitted to it.

`read_sample` matches the columns, sorts the rows, drops missing values and turns the labels into
gaps of model time. The ``require_*`` functions are the further checks that depend on the model.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_choice, check_number
from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.data.input.columns import Rows, read_rows, require_complete
from ctarmodels.data.input.ordering import (
    put_in_groups,
    put_in_order,
    row_numbers,
    without_row_numbers,
)
from ctarmodels.data.messages import counted, listed, place, show
from ctarmodels.data.rounding import cell_widths
from ctarmodels.data.sample import Sample
from ctarmodels.data.time.clock import Clock, inferred_step, read_time_unit, stated_step
from ctarmodels.data.time.labels import date_format_of, group_starts, kind_of
from ctarmodels.data.time.spacing import rounding_of
from ctarmodels.exceptions import DataWarning, HoleWarning, Note, RepeatedValuesWarning

# In fewer steps than this, a majority of repeats may be chance.
_LEAST_STEPS_FOR_REPEATS = 10
# In a short series, a gap of fewer median gaps than this may fill a third of the span by chance.
_LEAST_HOLE = 10
# Of a regressor scaled to unit length, the least part that those before it must leave unexplained.
_LEAST_INDEPENDENT = 1e-7
# Variances and their products must stay inside the range of a float.
_LARGEST_SCALE = 1e100


def read_sample(
    endog: Any,
    exog: Any = None,
    *,
    times: Any = None,
    dt: float | None = None,
    time_unit: Any = None,
    missing: str = "drop",
    errors: Any = None,
    allow_ties: bool = False,
    outside: Any = None,
    groups: Any = None,
    complete: bool = True,
) -> Sample:
    """Validate a series and put it on a clock. The caller's objects are never changed.

    No warning is issued here: whatever deserves one is in the sample's ``notes``.

    Parameters
    ----------
    endog : array_like
        One series. A DataFrame may also hold the columns that ``times`` and ``errors`` name.
    exog : array_like, optional
        Regressors. A pandas object is aligned by its index, anything else by position.
    times : array_like or str, optional
        The time of each row, in place of the index.
    dt : float, optional
        Rows are this far apart in model time, whatever their labels say.
    time_unit : str or Timedelta, optional
        The unit of model time for dates (by default a day) and periods (by default one).
    missing : {"drop", "raise"}
        Whether a missing value is a gap in time or an error.
    errors : float, array_like or str, optional
        Known standard deviations of the measurements.
    allow_ties : bool
        Whether one time may have several values.
    outside : array_like or str, optional
        A threshold variable, or its column in ``exog`` or ``endog``.
    groups : array_like or str, optional
        The series to which each row belongs. A MultiIndex of entity and time needs none.
    complete : bool
        If False, regressors may be missing; `backfill_lead` must then follow.

    Examples
    --------
    >>> import pandas as pd
    >>> y = pd.Series(["5.1", ".", "5.3"], index=["2024-01-05", "2024-01-08", "2024-01-09"])
    >>> sample = read_sample(y)
    >>> sample.values, sample.gaps, sample.clock.unit
    (array([5.1, 5.3]), array([4.]), '1 day')
    """
    check_choice("missing", missing, ("drop", "raise"))
    if dt is not None:
        if time_unit is not None:
            raise ValueError(
                "Give dt or time_unit, not both: dt puts the rows a fixed distance apart, "
                "and time_unit measures the time between their dates."
            )
        dt = check_number("dt", dt, 0.0, np.inf)
    if time_unit is not None:
        time_unit = read_time_unit(time_unit)

    arguments = endog, exog, times, errors, outside, groups
    rows = read_rows(*arguments, allow_names=dt is not None, complete=complete)
    n_missing = count_missing(rows, missing)
    if n_missing == len(rows.values):
        cause = f"all its {n_missing:,} values are missing" if n_missing else "it is empty"
        raise ValueError(f"The series has no observations: {cause}.")
    grouped = rows.groups is not None
    if dt is not None and times is None and not grouped and _restarts(rows.labels, allow_ties):
        rows = replace(rows, labels=rows.labels.astype(object))
    has_levels = isinstance(getattr(endog, "index", None), pd.MultiIndex)
    if dt is None and times is None and grouped and not has_levels:
        rows = without_row_numbers(rows)
    kind = kind_of(rows.labels)
    if time_unit is not None and kind == "numbers":
        raise ValueError(
            f"time_unit={time_unit!r} needs dates, but the times are numbers such as "
            f"{show(rows.labels[0])}. Leave it out, replace it by dt=, or put the dates in the "
            "index or in times=."
        )
    rows, notes = (put_in_groups if grouped else put_in_order)(rows, allow_ties=allow_ties)
    every_label, lost_outside = rows.labels, _loses_outside(rows) if n_missing else False
    present = np.flatnonzero(~np.isnan(rows.values)) if n_missing else None
    if present is not None:
        rows = rows.take(present)

    every_time, observed = (_longest_series(labels) for labels in (every_label, rows.labels))
    trailing = 0 if present is None or grouped else len(every_label) - 1 - int(present[-1])
    clock = Clock(
        kind=kind_of(observed),
        step=stated_step(every_time) or inferred_step(observed if dt is None else every_time),
        dt=dt,
        time_unit=time_unit,
        missing=missing,
        times=times if isinstance(times, str) else None,
        period=observed.freqstr if kind == "periods" else None,
        trailing_missing=trailing,
    )
    if dt is None:
        gaps = clock.gaps(rows.labels)
        if kind == "numbers":
            notes += _notes_on_numbers(observed)
            clock = replace(clock, rounding=rounding_of(gaps, observed.to_numpy()))
    elif present is None and not (allow_ties or grouped):
        gaps = np.full(len(rows.values) - 1, dt)
    else:
        places = row_numbers(every_label.get_level_values(-1))
        gaps = dt * np.diff(places[slice(None) if present is None else present])
        if grouped:
            gaps[group_starts(rows.labels)[1:] - 1] = np.inf
    notes += [] if grouped else _notes_on_hole(rows.labels, gaps)
    notes += _notes_on_repeats(rows.values, gaps)
    return Sample(
        values=rows.values,
        gaps=gaps,
        exog=rows.exog,
        errors=rows.errors,
        index=rows.labels,
        clock=clock,
        name=rows.name,
        exog_names=rows.exog_names,
        n_missing=n_missing,
        notes=(*rows.notes, *notes),
        outside=rows.outside,
        lost_outside=lost_outside,
        cells=cell_widths(rows.values, gaps),
    )


def _loses_outside(rows: Rows) -> bool:
    """Whether a row between two observations has an outside variable but no value, and is lost."""
    if rows.outside is None:
        return False
    observed = ~np.isnan(rows.values)
    grouped = isinstance(rows.labels, pd.MultiIndex)
    series = rows.labels.codes[0] if grouped else np.zeros(len(observed))
    lone, kept = np.flatnonzero(~observed & np.isfinite(rows.outside)), np.flatnonzero(observed)
    after = np.searchsorted(kept, lone)
    after = after[(after > 0) & (after < len(kept))]
    return bool((series[kept[after - 1]] == series[kept[after]]).any())


def _longest_series(labels: pd.Index) -> pd.Index:
    """The times of a series, or of a panel's largest group."""
    if not isinstance(labels, pd.MultiIndex):
        return labels
    ends = np.append(group_starts(labels), len(labels))
    largest = int(np.diff(ends).argmax())
    return labels[ends[largest] : ends[largest + 1]].get_level_values(1)


def backfill_lead(sample: Sample, early: BoolArray) -> Sample:
    """Backfill missing regressors in the ``early`` rows, which start no step; refuse any others."""
    if np.isfinite(sample.exog).all():
        return sample
    require_complete(sample.exog, sample.exog_names, sample.index, ~early)
    later = np.flatnonzero(~early)
    following = later[np.minimum(np.searchsorted(later, np.arange(sample.nobs)), len(later) - 1)]
    exog = np.where(np.isfinite(sample.exog), sample.exog, sample.exog[following])
    return replace(sample, exog=exog)


def count_missing(rows: Rows, missing: str) -> int:
    """The number of missing values, which ``missing="raise"`` refuses."""
    absent = np.isnan(rows.values)
    count = int(np.count_nonzero(absent))
    if count and missing == "raise":
        raise ValueError(
            f"The series has {counted(count, 'missing value')}, the first at "
            f'{place(rows.labels, int(absent.argmax()))}. With missing="drop" each is a gap '
            "in time."
        )
    return count


def _restarts(labels: pd.Index, allow_ties: bool) -> bool:
    """Whether ``labels`` are row numbers that begin again, as ``pd.concat`` leaves them."""
    if isinstance(labels, pd.RangeIndex) or labels.dtype.kind != "i" or labels.name is not None:
        return False
    are_readings = allow_ties and labels.is_monotonic_increasing
    return not are_readings and int(np.count_nonzero(labels.to_numpy() == 0)) > 1


def _notes_on_numbers(labels: pd.Index) -> list[Note]:
    pattern = date_format_of(labels)
    if pattern is None:
        return []
    message = (
        f"The times look like dates ({int(labels[0])}) but are being used as numbers. If they are "
        f"dates, convert them: pd.to_datetime(times.astype(int).astype(str), format={pattern!r})."
    )
    return [Note.warning(DataWarning, message)]


def _notes_on_hole(labels: pd.Index, gaps: FloatArray) -> list[Note]:
    """Warn of a gap that is over a third of the span, and at least ten median gaps."""
    longest, span = gaps.max(initial=0.0), gaps.sum()
    if longest <= span / 3 or longest < _LEAST_HOLE * np.median(gaps[gaps > 0]):
        return []
    row = int(gaps.argmax())
    message = (
        f"The data have a hole from {show(labels[row])} to {show(labels[row + 1])}, which is "
        f"{longest / span:.0%} of their span. Check those times; the fit assumes that one process "
        "ran on both sides of it."
    )
    return [Note.warning(HoleWarning, message)]


def _notes_on_repeats(values: FloatArray, gaps: FloatArray) -> list[Note]:
    """Warn if the value repeats in over half of the steps, but not in all."""
    moved = (gaps > 0) & (gaps < np.inf)
    steps, repeats = np.count_nonzero(moved), np.count_nonzero((values[1:] == values[:-1]) & moved)
    if steps < _LEAST_STEPS_FOR_REPEATS or not steps / 2 < repeats < steps:
        return []
    message = (
        f"The series repeats its last value in {repeats / steps:.0%} of its steps, which no "
        "diffusion does, so volatilities and standard errors may mislead. Sampling it less often "
        "helps."
    )
    return [Note.warning(RepeatedValuesWarning, message)]


def require_estimable(sample: Sample, *, least_observations: int, intercept: bool) -> None:
    """Refuse a series that is too short or too flat, and regressors that are collinear.

    ``intercept`` says whether the model has a mean or a constant of its own.
    """
    values = sample.values
    if sample.nobs < least_observations:
        dropped = f" ({sample.n_missing:,} more are missing)" if sample.n_missing else ""
        raise ValueError(
            f"Too few observations: the series has {sample.nobs:,}{dropped} and this model needs "
            f"at least {least_observations:,}. Use more data or a smaller model."
        )
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise ValueError(f"The series is constant at {low:g}; a model needs values that vary.")
    if not any(((part > low) & (part < high)).any() for part in (values[:100], values)):
        raise ValueError(
            f"The series has only 2 distinct values, {low:g} and {high:g}. A model of a "
            "continuous quantity needs at least 3 distinct levels."
        )
    if not 1 / _LARGEST_SCALE < high - low < _LARGEST_SCALE:
        raise ValueError(
            f"The series runs from {low:g} to {high:g}, a range whose square is beyond floating "
            "point. Rescale it, or replace a code for missing values by NaN."
        )
    if sample.span == 0:
        raise ValueError(
            f"All observations are at the one time {show(sample.index[0])}; "
            "a model needs times that differ."
        )
    if sample.exog_names:
        _require_independent(sample, intercept)


def _require_independent(sample: Sample, intercept: bool) -> None:
    exog, names = sample.exog, sample.exog_names
    for name, low, high in zip(names, exog.min(axis=0), exog.max(axis=0), strict=True):
        if low == high == 0:
            raise ValueError(f"The regressor {show(name)} is zero throughout. Drop it.")
        if low == high and intercept:
            raise ValueError(
                f"The regressor {show(name)} is constant, so it is collinear with the model's own "
                'intercept. Drop it: trend="c" supplies the constant, and trend="n" leaves it out.'
            )
    columns = exog - exog.mean(axis=0) if intercept else exog.copy()
    columns /= np.abs(columns).max(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    for position, name in enumerate(names):
        if position < len(triangle) and abs(triangle[position, position]) > _LEAST_INDEPENDENT:
            continue
        weights = np.linalg.solve(triangle[:position, :position], triangle[:position, position])
        others = [names[other] for other in np.flatnonzero(np.abs(weights) > _LEAST_INDEPENDENT)]
        raise ValueError(
            f"The regressors are collinear: {show(name)} is a linear combination of "
            f"{listed(others)}{' and the intercept' if intercept else ''}. Drop one of them."
        )


def require_nonnegative(sample: Sample) -> None:
    """Refuse negative values, where a volatility ``sigma * y**gamma`` has no meaning."""
    if sample.values.min() >= 0:
        return
    negative = sample.values < 0
    row = int(negative.argmax())
    raise ValueError(
        f"With gamma > 0 the series cannot be negative, but it has "
        f"{counted(int(negative.sum()), 'negative value')}, the first ({sample.values[row]:g}) at "
        f"{show(sample.index[row])}. Use shift='estimate' or gamma=0, end the sample before then, "
        "or treat them as missing with y.where(y >= 0)."
    )


def require_above(sample: Sample, shift: float) -> None:
    """Refuse values at which ``y + shift`` is not positive."""
    row = int(sample.values.argmin())
    if (least := sample.values[row]) + shift <= 0:
        raise ValueError(
            f"With shift={shift:g} the series must stay above {0 - shift:g}, but it is {least:g} "
            f"at {show(sample.index[row])}. Use a shift above {0 - least:g}, or shift='estimate'."
        )


def require_positive(sample: Sample) -> None:
    """Refuse values at which a negative or fractional power has no meaning."""
    if (bad := sample.values <= 0).any():
        raise ValueError(
            f"With negative or fractional powers the series must be positive, but it has "
            f"{counted(int(bad.sum()), 'value')} that are not, the first at "
            f"{show(sample.index[int(bad.argmax())])}. Leave out those powers, or treat the values "
            "as missing with y.where(y > 0)."
        )


def require_same_unit(sample: Sample, other: Sample) -> None:
    """Refuse ``other`` if rates estimated on ``sample`` would mean something else on it."""
    fitted, new = sample.clock, other.clock
    if (fitted.nanoseconds, fitted.dt is None) != (new.nanoseconds, new.dt is None):
        raise ValueError(
            f"The parameters are in the time unit of the fitted data ({fitted.unit}), but the new "
            f"data have another ({new.unit}). Give them the same kind of index: {fitted.kind} "
            f"such as {show(sample.index[-1])}."
        )
