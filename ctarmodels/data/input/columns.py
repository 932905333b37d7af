"""Read the series and its *companions* into `Rows`, matched row by row.

The companions are the times, regressors, measurement errors, outside threshold variable and groups.
One with a pandas index is matched by label, and any other by position.
"""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.data.input.levels import panel_levels
from ctarmodels.data.input.values import (
    is_default,
    is_labelled,
    named_column,
    one_column,
    read_numbers,
    to_number,
    unwrap,
)
from ctarmodels.data.messages import counted, listed, place, show
from ctarmodels.data.time.labels import conform, in_common_unit, read_labels
from ctarmodels.data.time.spacing import rounding_error
from ctarmodels.exceptions import Note

_OUTSIDE = "threshold_variable"


@dataclass(frozen=True, eq=False)
class Rows:
    """Floats and labels, not yet sorted, in which NaN marks a missing value."""

    values: FloatArray
    labels: pd.Index
    exog: FloatArray
    errors: FloatArray | None
    name: str
    exog_names: tuple[str, ...]
    outside: FloatArray | None = None
    groups: pd.Index | None = None
    notes: tuple[Note, ...] = ()

    def take(self, rows: np.ndarray) -> Rows:
        """The rows picked by positions or by a mask."""
        return replace(
            self,
            values=self.values[rows],
            labels=self.labels[rows],
            exog=self.exog[rows],
            errors=None if self.errors is None else self.errors[rows],
            outside=None if self.outside is None else self.outside[rows],
            groups=None if self.groups is None else self.groups[rows],
        )


def read_rows(
    endog: Any,
    exog: Any,
    times: Any,
    errors: Any,
    outside: Any = None,
    groups: Any = None,
    *,
    allow_names: bool,
    complete: bool = True,
) -> Rows:
    """Read each argument, and check that every observation has a time and its companions.

    Unless the rows must be ``complete``, regressors may be missing.
    """
    data: Any = unwrap(endog, "endog")
    if isinstance(outside, str) and has_column(exog, outside):
        outside = exog if isinstance(exog, pd.Series) else exog[outside]
    named = [name for name in (times, errors, outside, groups) if isinstance(name, str)]
    own_index = is_labelled(endog) or (is_labelled(data) and not is_default(data.index))
    index = data.index if own_index else None
    notes: list[Note] = []
    if isinstance(index, pd.MultiIndex):
        times, groups, notes = panel_levels(index, times, groups)
    if isinstance(groups, str):
        groups = named_column(data, groups, "groups")
    if isinstance(times, str):
        times = named_column(data, times, "times")
    if isinstance(errors, str):
        errors = named_column(data, errors, "measurement_error")
    if isinstance(outside, str):
        outside = named_column(data, outside, "threshold_variable")
    column = _series_column(data, named)
    given_name = getattr(column, "name", None)
    name = "y" if given_name is None else str(given_name)
    subject = "The series" if given_name is None else f"The series {show(name)}"
    places = index
    if column.dtype.kind in "OU" and isinstance(times, pd.Series) and times.index.equals(index):
        places = pd.Index(times, dtype=object)  # They tell header rows from data.
    values = read_numbers(column, subject, places)
    observed = np.isfinite(values)

    if times is not None:
        labels = _read_times(times, index, observed)
    elif index is not None:
        labels = read_labels(index, "the index", allow_names=allow_names)
    else:
        labels = pd.RangeIndex(len(values))
    if not observed.all() and (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{subject} has {counted(int(infinite.sum()), 'infinite value')}, the first at "
            f"{place(labels, int(infinite.argmax()))}; the logarithm of zero is a common cause. "
            "To treat them as missing, replace them by NaN."
        )

    keys = [] if index is None else [index]
    if times is not None:
        keys.append(labels)
    matcher = _Matcher(keys, index is None, observed)
    regressors: FloatArray = np.empty((len(values), 0))
    exog_names: tuple[str, ...] = ()
    if exog is not None:
        regressors, exog_names = _read_exog(exog, matcher)
        require_complete(regressors, exog_names, labels, observed & complete)
    if errors is not None:
        errors = _read_errors(errors, matcher, labels)
    if outside is not None:
        outside = matcher.align(outside, read_outside(outside), _OUTSIDE)
        require_outside(outside, labels, observed)
    if groups is not None:
        groups = _read_groups(groups, matcher)
    return Rows(values, labels, regressors, errors, name, exog_names, outside, groups, tuple(notes))


def _read_groups(groups: Any, matcher: _Matcher) -> pd.Index:
    if not isinstance(groups, pd.Index):
        if not pd.api.types.is_list_like(groups):
            raise TypeError(
                f"groups must hold a label for each row, or name a column, not {groups!r}."
            )
        if isinstance(groups, list | tuple):  # numpy would take a tuple for a row of labels.
            is_flat = not any(isinstance(label, tuple) for label in groups)
            groups = groups if is_flat else np.fromiter(groups, object, len(groups))
        column = one_column(unwrap(groups, "groups"), "groups")
        rows = matcher.align(groups, np.arange(len(column)), "groups")
        groups = pd.Index(column, tupleize_cols=False)[rows]
    _require_length(groups, len(matcher.observed), "groups")
    if isinstance(groups, pd.CategoricalIndex):
        return pd.Index(np.asarray(groups), name=groups.name)
    return groups.to_flat_index()


def has_column(table: Any, name: str) -> bool:
    """Whether ``table`` is a frame with this column, or a Series of this name."""
    if isinstance(table, pd.Series):
        return table.name == name
    return isinstance(table, pd.DataFrame) and name in table.columns


def read_outside(given: Any) -> FloatArray:
    """An outside threshold variable as numbers."""
    data = unwrap(given, _OUTSIDE)
    return read_numbers(one_column(data, _OUTSIDE), _OUTSIDE, getattr(data, "index", None))


def require_outside(outside: FloatArray, labels: pd.Index, needed: BoolArray) -> None:
    """Refuse a threshold variable that is missing or infinite in a ``needed`` row."""
    if (bad := ~np.isfinite(outside) & needed).any():
        raise ValueError(
            f"{_OUTSIDE} is missing or infinite in {counted(int(bad.sum()), 'row')}, the first at "
            f"{place(labels, int(bad.argmax()))}. Fill it in, or leave those times out. For a lag, "
            "give the variable itself and a delay."
        )


def _series_column(data: Any, named: list[str]) -> Any:
    """The one column of ``data`` that is left when those ``named`` are set aside."""
    if not isinstance(data, pd.DataFrame):
        return one_column(data, "endog")
    kept = [name not in named and not _is_padding(name, column) for name, column in data.items()]
    data = data.loc[:, kept]
    if data.shape[1] == 1:
        column = data.iloc[:, 0]
        return column.rename(None) if list(data.columns) == [0] else column
    if data.shape[1] == 0:
        raise ValueError("The data have no column of values.")
    example = "frame[column], with times=frame[time_column] if the times are in another"
    if named:
        example = f"frame[[{', '.join(map(repr, named))}, column]]"
    raise ValueError(
        f"The data have {data.shape[1]} columns ({listed(data.columns)}), but a model takes one "
        f"series. Pick a column: {example}. For several, use VectorCAR or VectorCTAR."
    )


def _is_padding(name: Any, column: pd.Series) -> bool:
    """Whether ``read_csv`` made the column out of a separator at the end of each line."""
    return str(name).startswith("Unnamed: ") and bool(column.isna().all())


def _read_times(times: Any, index: pd.Index | None, observed: BoolArray) -> pd.Index:
    if isinstance(times, pd.Index):
        _require_length(times, len(observed), "times")
        return read_labels(times, "times")
    column = one_column(unwrap(times, "times"), "times")
    labels = read_labels(column, "times")
    if index is None or not is_labelled(times):
        _require_length(labels, len(observed), "times")
        return labels
    rows = _Matcher([index], False, observed).rows(times.index, "times")
    return labels if rows is None else labels.take(rows)


def _require_length(data: Any, length: int, subject: str) -> None:
    if len(data) != length:
        raise ValueError(
            f"{subject} has {counted(len(data), 'row')} but the series has {length:,}. "
            "Give one row for each row of the series, those with missing values included."
        )


def find_rows(index: pd.Index, wanted: pd.Index, rounding: float = 0.0) -> np.ndarray:
    """The row of ``index`` for each of ``wanted``, however its times are spelled; else -1.

    Numeric times match to within their ``rounding``.
    """
    if not (isinstance(index, pd.MultiIndex) and isinstance(wanted, pd.MultiIndex)):
        try:
            wanted = read_labels(wanted, "the index", allow_names=True)
            index = conform(read_labels(index, "the index", allow_names=True), wanted, "the index")
            wanted, index = in_common_unit(wanted, index)
        except (TypeError, ValueError, IndexError):
            if index.dtype != wanted.dtype:
                return np.full(len(wanted), -1)
    single = np.flatnonzero(~index.duplicated(keep=False))
    if index.dtype.kind == wanted.dtype.kind == "f" and len(known := index[single].dropna()):
        single = single[index[single].notna()][known.argsort()]
        slack = max(rounding_error(index[single].to_numpy()), rounding)
        found = index[single].get_indexer(wanted, method="nearest", tolerance=slack)
        return np.append(single, -1)[found]
    return np.append(single, -1)[index[single].get_indexer(wanted)]


class _Matcher(NamedTuple):
    """Puts a companion in the order of the series, each of whose ``observed`` rows it must have.

    Its index is matched on each of ``keys`` in turn: the series' own index, and its times. If the
    series has no index, the last resort is to match ``by_position``.
    """

    keys: list[pd.Index]
    by_position: bool
    observed: BoolArray

    def rows(self, index: pd.Index, subject: str) -> np.ndarray | None:
        """The rows of a companion's ``index`` for the series; None to take them in order."""
        if any(index.equals(key) for key in self.keys):
            return None
        absent = self.observed
        for key in [] if self.by_position and is_default(index) else self.keys:
            rows = find_rows(index, key)
            absent = (rows < 0) & self.observed
            if len(index) and not absent.any():
                return rows
        if self.by_position:
            _require_length(index, len(self.observed), subject)
            return None
        raise ValueError(
            f"{subject} is not aligned with the series: its index has no row, or more than one, "
            f"for {counted(int(absent.sum()), 'observation')}, the first at "
            f"{place(self.keys[-1], int(absent.argmax()))}. Give both the same index, or pass an "
            "array (.to_numpy()) to match the rows by position."
        )

    def align(self, given: Any, floats: Any, subject: str) -> Any:
        """``floats``, read from ``given``, in the row order of the series."""
        if not is_labelled(given):
            _require_length(floats, len(self.observed), subject)
            return floats
        rows = self.rows(given.index, subject)
        return floats if rows is None else floats[rows]


def read_table(exog: Any) -> tuple[FloatArray, tuple[str, ...]]:
    """Regressors as a matrix, and their names: ``x1``, ``x2``, ... where they have none."""
    table: Any = unwrap(exog, "exog")
    if table.ndim not in (1, 2):
        raise ValueError(f"exog must have one or two dimensions, not shape {table.shape}.")
    if isinstance(table, pd.Series):
        table = table.to_frame(0 if table.name is None else table.name)
    elif isinstance(table, np.ndarray):
        table = pd.DataFrame(table[:, None] if table.ndim == 1 else table)
    names = tuple(str(name) for name in table.columns)
    if list(table.columns) == list(range(len(names))):
        names = tuple(f"x{number + 1}" for number in range(len(names)))
    matrix = np.empty(table.shape)
    for position, name in enumerate(names):
        column, subject = table.iloc[:, position], f"The regressor {show(name)}"
        if name in names[:position]:
            raise ValueError(f"Two regressors are named {show(name)}. Rename one of them.")
        if isinstance(column.dtype, pd.CategoricalDtype) or _holds_words(column):
            raise ValueError(
                f"{subject} holds categories. Code them as numbers, with "
                "pd.get_dummies(..., drop_first=True) or through from_formula."
            )
        matrix[:, position] = read_numbers(column, subject, table.index)
    return matrix, names


def _holds_words(column: pd.Series) -> bool:
    if column.dtype.kind not in "OU" or len(column) == 0:
        return False
    cells = column.iloc[[0, len(column) // 2, -1]]
    return all(to_number(cell) is None and str(cell)[:1].isalpha() for cell in cells)


def _read_exog(exog: Any, matcher: _Matcher) -> tuple[FloatArray, tuple[str, ...]]:
    if isinstance(exog, numbers.Number):
        raise TypeError(
            f"The second argument is exog, the regressors, and cannot be the number {exog}. "
            f"For the order of a CAR or CTAR, write order={exog}."
        )
    if isinstance(exog, tuple) and len(exog) <= 3 and len(exog) != len(matcher.observed):
        raise TypeError(
            f"The second argument is exog, the regressors, and cannot be {exog}. "
            "For the order of a CAR or CTAR, write order=... as a keyword."
        )
    matrix, names = read_table(exog)
    if not names:
        return np.empty((len(matcher.observed), 0)), ()
    return matcher.align(exog, matrix, "exog"), names


def require_complete(
    exog: FloatArray, names: tuple[str, ...], labels: pd.Index, needed: BoolArray
) -> None:
    """Refuse regressors that are missing or infinite in a ``needed`` row."""
    bad = ~np.isfinite(exog) & needed[:, None]
    if bad.any():
        row, column = np.argwhere(bad)[0]
        fault = "missing" if np.isnan(exog[row, column]) else "infinite"
        raise ValueError(
            f"The regressor {show(names[column])} is {fault} in "
            f"{counted(int(bad[:, column].sum()), 'row')} where it is needed, the first at "
            f"{place(labels, int(row))}. Fill it in, or leave those times out."
        )


def _read_errors(errors: Any, matcher: _Matcher, labels: pd.Index) -> FloatArray:
    subject, observed = "measurement_error", matcher.observed
    data = unwrap(errors, subject)
    floats = read_numbers(one_column(data, subject), subject, getattr(data, "index", None))
    if data.ndim == 0:
        floats = np.full(len(observed), floats[0])
    floats = matcher.align(errors, floats, subject)
    bad = observed & ~(np.isfinite(floats) & (floats >= 0))
    if bad.any():
        row = int(bad.argmax())
        raise ValueError(
            f"{subject} must hold standard deviations, finite and not negative, but is "
            f"{floats[row]} at {place(labels, row)}. Correct it or drop the row."
        )
    return floats
