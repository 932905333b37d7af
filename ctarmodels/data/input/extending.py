"""Read data that come after a fit: future regressors, appended rows, or another series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.data.groups import position_of, stacked
from ctarmodels.data.input.columns import (
    Rows,
    find_rows,
    read_outside,
    read_rows,
    read_table,
    require_complete,
    require_outside,
)
from ctarmodels.data.input.levels import level_holding
from ctarmodels.data.input.ordering import (
    are_row_numbers,
    put_in_groups,
    put_in_order,
    row_numbers,
    split,
)
from ctarmodels.data.input.reading import count_missing, read_sample, require_same_unit
from ctarmodels.data.input.values import as_row, is_default, is_labelled, unwrap
from ctarmodels.data.messages import counted, listed, show
from ctarmodels.data.rounding import cell_widths
from ctarmodels.data.sample import Sample
from ctarmodels.data.time.labels import conform, in_common_unit, kind_of, read_labels

_NEEDS_GROUPS = (
    "The model is of a panel, so new rows need their groups and times: give them a MultiIndex of "
    "entity and time, or pass groups= and times=."
)


def index_by_times(sample: Sample, table: Any) -> Any:
    """``table`` indexed by the column that held the sample's times, if it has that column."""
    column = sample.clock.times
    if column is None or not (isinstance(table, pd.DataFrame) and column in table.columns):
        return table
    subject = f"the column {show(column)} of exog"
    labels = read_labels(table[column], subject, allow_names=sample.clock.kind == "names")
    return table.set_axis(conform(labels, sample.index, subject).rename(None))


def read_future_exog(sample: Sample, exog: Any, labels: pd.Index) -> FloatArray:
    """The regressors of ``sample`` at the times ``labels``, of shape ``(len(labels), m)``.

    Columns are picked by name where ``exog`` has names. Rows are picked by label where its index
    holds all of ``labels``, and otherwise taken in order, unless the index has other times.
    """
    table = _model_columns(sample, exog, len(labels))
    if table is None:
        return np.empty((len(labels), 0))
    index = table.index if is_labelled(exog) else None
    matrix = _at_labels(read_table(table)[0], index, labels, sample.clock.rounding, "exog")
    require_complete(matrix, sample.exog_names, labels, np.ones(len(labels), dtype=bool))
    return matrix


def read_future_outside(given: Any, labels: pd.Index, rounding: float = 0.0) -> FloatArray:
    """An outside threshold variable at the times ``labels``; rows are picked as for regressors."""
    column, index = read_outside(given)[:, np.newaxis], given.index if is_labelled(given) else None
    values = _at_labels(column, index, labels, rounding, "threshold_variable")[:, 0]
    require_outside(values, labels, np.ones(len(labels), dtype=bool))
    return values


def count_unused_rows(sample: Sample, table: Any, labels: pd.Index) -> int:
    """How many rows of ``table`` go unused: after the data, and between the forecast ``labels``."""
    if not is_labelled(table) or (find_rows(table.index, labels) < 0).any():
        return 0
    try:
        inside = (table.index > sample.index[-1]) & (table.index <= labels[-1])
    except TypeError:  # Its labels are spelled in another way.
        return 0
    return max(int(inside.sum()) - len(labels), 0)


def _at_labels(
    matrix: FloatArray, index: pd.Index | None, labels: pd.Index, rounding: float, subject: str
) -> FloatArray:
    if index is not None and not index.equals(labels):
        rows = find_rows(index, labels, rounding)
        if (rows >= 0).all():
            matrix = matrix[rows]
        elif index.dtype.kind != "i" or (rows.max() >= 0 and not is_default(index)):
            raise ValueError(
                f"The index of {subject} has no row, or more than one, for "
                f"{show(labels[int(rows.argmin())])}. Give it the times that are asked for, or "
                "no times at all (.reset_index(drop=True)) to take its rows in order."
            )
    if len(matrix) != len(labels):
        raise ValueError(
            f"{subject} must have shape {(len(labels), matrix.shape[1])}, a row for each time that "
            f"is asked for, but has {counted(len(matrix), 'row')}."
        )
    return matrix


def _model_columns(sample: Sample, exog: Any, length: int) -> pd.DataFrame | None:
    """The columns of ``exog`` that the model has, in its order; None if it has none."""
    names = sample.exog_names
    if not names:
        if exog is not None and np.size(unwrap(exog, "exog")) > 0:
            raise ValueError("The model has no regressors, so exog must be left out.")
        return None
    if exog is None:
        raise ValueError(
            f"The model has regressors ({listed(names)}), so it needs their values at the new "
            f"times: pass exog with shape {(length, len(names))}."
        )
    table: Any = unwrap(exog, "exog")
    if isinstance(table, pd.Series):
        row = as_row(table, names)
        table = table.to_frame(0) if row is None else row
    elif isinstance(table, np.ndarray):
        if table.ndim > 2:
            raise ValueError(f"exog must have shape {(length, len(names))}, not {table.shape}.")
        if table.ndim < 2:
            table = table.reshape((1, -1) if length == 1 else (-1, 1))
        table = pd.DataFrame(table)
    given = [str(column) for column in table.columns]
    if set(names) <= set(given):
        return table.set_axis(given, axis=1)[list(names)]
    numbered = tuple(f"x{number + 1}" for number in range(len(names)))
    unnamed = list(table.columns) == list(range(len(given)))
    if not unnamed and (names != numbered or set(names) & set(given)):
        raise ValueError(
            f"exog lacks {listed(name for name in names if name not in given)}: the model's "
            f"regressors are {listed(names)}, and the columns given are {listed(given)}."
        )
    if len(given) != len(names):
        raise ValueError(
            f"exog must have shape {(length, len(names))}, a column for each of {listed(names)}, "
            f"not {table.shape}."
        )
    return table.set_axis(list(names), axis=1)


def append_sample(
    sample: Sample,
    endog: Any,
    exog: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    allow_ties: bool = False,
    outside: Any = None,
    groups: Any = None,
) -> Sample:
    """``sample`` followed by new rows, which are read with its clock.

    The new rows must lie after its end, or at it if it has replicate readings. Values without
    times continue the index by the step of a forecast, after any missing rows at the end. The
    notes are those on the new rows alone.
    """
    if not sample.grouped:
        rows = _read_new_rows(sample, endog, exog, times, errors, outside)
        return _appended(sample, rows, allow_ties)
    rows = _read_new_groups(sample, endog, exog, times, errors, outside, groups)
    new = split(put_in_groups(rows, allow_ties=allow_ties)[0])
    parts = {label: sample.group(k) for k, label in enumerate(sample.groups)}
    for label, rows in new.items():
        position_of(sample, label)  # This refuses an unknown group.
        try:
            parts[label] = _appended(parts[label], rows, allow_ties)
        except ValueError as error:
            raise ValueError(f"In the group {show(label)}: {error}") from None
    missing = sample.n_missing + sum(part.n_missing for part in parts.values())
    panel = stacked(parts, replace(sample, cells=None))
    return replace(panel, n_missing=missing, notes=(), cells=cell_widths(panel.values, panel.gaps))


def _read_new_groups(
    sample: Sample, endog: Any, exog: Any, times: Any, errors: Any, outside: Any, groups: Any
) -> Rows:
    """The new rows for a panel, with labels that compare with its own."""
    times, groups = _own_columns(sample, endog, times, groups)
    has_levels = is_labelled(endog) and endog.index.nlevels == 2
    if has_levels and times is None and groups is None:
        level = level_holding(endog.index, sample.groups)
        groups = None if level is None else endog.index.get_level_values(level)
    table = _new_exog(sample, endog, exog)
    arguments = endog, table, times, _new_errors(sample, errors), outside, groups
    rows = read_rows(*arguments, allow_names=False)
    if rows.groups is None or (times is None and not is_labelled(endog)):
        raise ValueError(_NEEDS_GROUPS)
    shares_times = len(sample.index.levels[1]) < sample.nobs
    timed = times is not None or has_levels or sample.clock.dt is not None
    if not timed and shares_times and rows.groups.nunique() > 1 and are_row_numbers(rows):
        raise ValueError(f"The index of the new rows seems only to number them. {_NEEDS_GROUPS}")
    return replace(rows, labels=conform(rows.labels, sample.index.levels[1], "the new rows"))


def _own_columns(sample: Sample, endog: Any, times: Any, groups: Any) -> tuple[Any, Any]:
    """The times and groups of new rows, which by default are the columns that the sample's were."""
    columns = list(endog.columns) if isinstance(endog, pd.DataFrame) else []
    if times is None and sample.clock.times in columns:
        times = sample.clock.times
    if groups is None and sample.grouped and sample.index.names[0] in columns:
        groups = sample.index.names[0]
    levels = endog.index.names if is_labelled(endog) and endog.index.nlevels == 2 else ()
    if times is None and groups is None and sample.grouped and sample.index.names[0] in levels:
        groups = endog.index.get_level_values(levels.index(sample.index.names[0]))
    return times, groups


def _appended(sample: Sample, new: Rows, allow_ties: bool) -> Sample:
    clock = sample.clock
    n_missing = count_missing(new, clock.missing)
    new, notes = put_in_order(new, allow_ties=allow_ties)
    index, labels = in_common_unit(sample.index, new.labels)
    overlaps = clock.kind != "names" and len(labels) and labels[0] <= index[-1]
    if overlaps and not (allow_ties and labels[0] == index[-1] and _takes_replicates(sample)):
        raise ValueError(
            f"The new rows must come after the end of the data, {show(index[-1])}, but begin at "
            f"{show(labels[0])}. Pass only the later rows, or bare values (.to_numpy()) to "
            "continue the index; use apply for a separate series."
        )
    present = np.flatnonzero(~np.isnan(new.values))
    places = row_numbers(labels) + (0 if overlaps else 1 + clock.trailing_missing)
    rows_from_end = np.r_[0, places[present]]
    trailing = int(places.max(initial=clock.trailing_missing) - rows_from_end[-1])
    new = new.take(present)
    index = index.append(labels[present]).rename(index.name) if len(present) else index
    if clock.dt is None:
        gaps = clock.gaps(index)
        if clock.weekend == 0 and not allow_ties and not gaps.all():
            raise ValueError("With weekend=0 no time passes between some new rows. Drop weekends.")
    else:
        gaps = np.concatenate([sample.gaps, clock.dt * np.diff(rows_from_end)])
    values = np.concatenate([sample.values, new.values])
    return replace(
        sample,
        values=values,
        cells=cell_widths(values, gaps),
        gaps=gaps,
        exog=np.concatenate([sample.exog, new.exog]),
        errors=None if new.errors is None else np.r_[sample.errors, new.errors],
        outside=None if new.outside is None else np.r_[sample.outside, new.outside],
        index=index,
        clock=replace(clock, trailing_missing=trailing),
        n_missing=sample.n_missing + n_missing,
        notes=tuple(notes),
    )


def _takes_replicates(sample: Sample) -> bool:
    """Whether a new row at the last time is one more reading, and not an overlap by mistake."""
    noisy = sample.errors is None or bool(sample.errors.all())
    return noisy and not sample.gaps.all() and not sample.clock.trailing_missing


def read_like(
    sample: Sample,
    endog: Any,
    exog: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    allow_ties: bool = False,
    outside: Any = None,
    groups: Any = None,
    complete: bool = True,
) -> Sample:
    """Another series for the model of ``sample``: on its clock, with its regressors and errors."""
    clock, (times, groups) = sample.clock, _own_columns(sample, endog, times, groups)
    errors = _new_errors(sample, errors)
    regressors = _new_exog(sample, endog, exog)
    arguments = clock.arguments | {"times": times, "outside": outside, "groups": groups}
    other = read_sample(
        endog, regressors, **arguments, errors=errors, allow_ties=allow_ties, complete=complete
    )
    if sample.grouped and not other.grouped:
        raise ValueError(_NEEDS_GROUPS)
    require_same_unit(sample, other)
    if other.clock.kind == "dates":
        week = clock.week.of(other.index.get_level_values(-1))
        other = replace(other, clock=replace(other.clock, week=week))
    other = other.with_weekend(clock.weekend)
    clock = replace(other.clock, times=clock.times)
    return replace(other, exog_names=sample.exog_names, clock=clock)


def _new_exog(sample: Sample, endog: Any, exog: Any) -> Any:
    """The model's columns of ``exog``, with an index only if the user gave them one."""
    table = _model_columns(sample, exog, len(unwrap(endog, "endog")))
    return table if table is None or is_labelled(exog) else table.to_numpy()


def _new_errors(sample: Sample, errors: Any) -> Any:
    if sample.errors is None and errors is not None:
        raise ValueError("The model has no known measurement errors, so the new rows take none.")
    if sample.errors is not None and errors is None:
        if sample.errors.min() != sample.errors.max():
            raise ValueError("The model has known measurement errors: give those of the new rows.")
        return sample.errors[0]
    return errors


def _read_new_rows(
    sample: Sample, endog: Any, exog: Any, times: Any, errors: Any, outside: Any
) -> Rows:
    clock = sample.clock
    data: Any = unwrap(endog, "endog")
    length = len(data) if data.ndim else 1
    if length == 0:
        raise ValueError("There are no new rows to append.")
    if times is None and isinstance(data, pd.DataFrame) and clock.times in data.columns:
        times = clock.times
    elif times is not None and not pd.api.types.is_list_like(times):
        names_a_column = (
            isinstance(times, str)
            and is_labelled(data)
            and (data.ndim == 2 or times in data.index.names)
        )
        times = times if names_a_column else [times]

    errors = _new_errors(sample, errors)
    table = _model_columns(sample, exog, length)
    if table is not None and not is_labelled(exog):
        table = read_table(table)[0]

    rows = read_rows(endog, table, times, errors, outside, allow_names=clock.kind == "names")
    if rows.groups is not None:
        raise ValueError("The model is of one series, and the new rows are a panel. Use apply.")
    if times is None and not is_labelled(endog):
        labels = sample.future(clock.trailing_missing + length)[0][clock.trailing_missing :]
    elif kind_of(rows.labels) == "numbers" and clock.kind not in ("numbers", "names"):
        raise ValueError(
            f"The data are indexed by {clock.kind}, but the new rows by numbers such as "
            f"{show(rows.labels[0])}. Give them {clock.kind}, or pass bare values (.to_numpy()) "
            "to continue the index."
        )
    else:
        labels = conform(rows.labels, sample.index, "the new rows")
    return replace(rows, labels=labels.astype(object) if clock.kind == "names" else labels)
