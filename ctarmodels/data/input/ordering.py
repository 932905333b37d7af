"""Put rows in time order, a panel's group by group, and deal with those that share a time."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ctarmodels._typing import IntArray
from ctarmodels.data.input.columns import Rows
from ctarmodels.data.input.values import is_default
from ctarmodels.data.messages import counted, listed, show
from ctarmodels.data.time.labels import coordinates, group_starts, kind_of
from ctarmodels.exceptions import DataWarning, Note

# Filtering a table seldom keeps under one row in this many, so sparser integers are times.
_SPARSEST = 1000


def put_in_order(rows: Rows, *, allow_ties: bool) -> tuple[Rows, list[Note]]:
    """``rows`` sorted by time. Missing values that have a time to themselves stay.

    With ``allow_ties`` the rows of one time are separate readings, even if they are equal.
    """
    labels = rows.labels
    if kind_of(labels) == "names" or _is_increasing(labels):
        return rows, []
    rows = _drop_untimed(rows)
    rows = rows.take(np.argsort(coordinates(rows.labels), kind="stable"))
    notes = []
    if _is_shuffled_range(labels, rows.labels):
        message = (
            "The rows were put in the order of their integer index. If that only numbers the "
            "rows, and they were already in time order, use y.reset_index(drop=True)."
        )
        notes.append(Note(message))
    times = coordinates(rows.labels)
    if (times[1:] == times[:-1]).any():
        rows, repeats = _drop_repeats(rows, allow_ties)
        notes += repeats
        _check_ties(rows, allow_ties)
    return rows, notes


def row_numbers(labels: pd.Index) -> np.ndarray:
    """The place of each of the sorted ``labels`` under ``dt``; readings at one time share one."""
    if kind_of(labels) == "names":
        return np.arange(len(labels))
    times = coordinates(labels)
    return np.cumsum(np.r_[False, times[1:] != times[:-1]])[: len(labels)]


def _is_increasing(labels: pd.Index) -> bool:
    """Whether the times are finite and strictly increasing; NaT is the least integer."""
    if len(labels) == 0 or (isinstance(labels, pd.RangeIndex) and labels.step > 0):
        return True
    times = coordinates(labels)
    if pd.isna(labels[0]) or not np.isfinite(times[[0, -1]]).all():
        return False
    return bool((times[1:] > times[:-1]).all())


def _is_shuffled_range(given: pd.Index, ordered: pd.Index) -> bool:
    """Whether the index looks like what ``sort_values`` leaves of a default one."""
    return (
        given.name is None
        and given.dtype.kind == "i"
        and not given.is_monotonic_increasing
        and ordered.equals(pd.RangeIndex(len(ordered)))
    )


def _drop_untimed(rows: Rows) -> Rows:
    """``rows`` without those that have neither a time nor a value."""
    untimed = rows.labels.isna() | np.isinf(coordinates(rows.labels))
    orphans = untimed & ~np.isnan(rows.values)
    if orphans.any():
        row = int(orphans.argmax())
        raise ValueError(
            f"The value {rows.values[row]:g} at row {row} has no time ({rows.labels[row]}); "
            f"{counted(int(orphans.sum()), 'row')} in all. Parse the dates first with "
            "pd.to_datetime(..., format=...), which reports any it cannot read, or drop such rows."
        )
    return rows.take(~untimed) if untimed.any() else rows


def _drop_repeats(rows: Rows, allow_ties: bool) -> tuple[Rows, list[Note]]:
    """Drop exact repeats that are not noisy readings, and missing values at an observed time.

    The rest keep their order: sorted by value, readings would have correlated residuals.
    """
    others = [column for column in (rows.errors, rows.outside) if column is not None]
    columns = [coordinates(rows.labels), rows.values, *rows.exog.T, *others]
    order = np.lexsort(columns[::-1])  # NaN sorts last
    same = np.zeros((len(columns), len(order)), dtype=bool)
    same[:, order[1:]] = [column[order[1:]] == column[order[:-1]] for column in columns]
    repeated, empty = same.all(axis=0), same[0] & np.isnan(rows.values)
    if allow_ties:
        repeated &= rows.errors is not None and rows.errors == 0
    notes = []
    if repeated.any():
        message = (
            f"Dropped {counted(int(repeated.sum()), 'row')} that exactly repeated another, "
            f"the first at {show(rows.labels[int(repeated.argmax())])}."
        )
        notes.append(Note.warning(DataWarning, message))
    return rows.take(~(repeated | empty)), notes


def _check_ties(rows: Rows, allow_ties: bool) -> None:
    times = coordinates(rows.labels)
    if allow_ties:
        if rows.errors is None:
            return
        exact = np.flatnonzero(rows.errors == 0)
        clashes = exact[:-1][times[exact[1:]] == times[exact[:-1]]]
        if len(clashes):
            raise ValueError(
                f"The time {show(rows.labels[clashes[0]])} has two rows with a measurement error "
                "of zero. Give them a positive one, or keep one row."
            )
        return
    tied = np.flatnonzero(times[1:] == times[:-1])
    if len(tied):
        row = int(tied[0])
        first, second = rows.values[row : row + 2]
        clash = f"two values, {first} and {second}" if first != second else "two different rows"
        raise ValueError(
            f"The time {show(rows.labels[row])} has {clash} "
            f"({counted(len(tied), 'repeated time')} in all). Aggregate them, as "
            "y.groupby(level=0).mean() does for numbers indexed by time; or, if they are noisy "
            "readings of one quantity, use CAR or CTAR with measurement_error."
        )


def put_in_groups(rows: Rows, *, allow_ties: bool) -> tuple[Rows, list[Note]]:
    """``rows`` labelled by group and time. Rows without times are counted within their groups."""
    assert rows.groups is not None
    if (unnamed := rows.groups.isna()).any():
        if (orphans := unnamed & ~np.isnan(rows.values)).any():
            raise ValueError(
                f"The value at row {int(orphans.argmax())} has no group; "
                f"{counted(int(orphans.sum()), 'row')} in all. Fill them in, or drop such rows."
            )
        return put_in_groups(rows.take(~unnamed), allow_ties=allow_ties)
    if is_default(rows.labels) or kind_of(rows.labels) == "names":
        places = pd.Series(rows.values).groupby(_factorize(rows.groups)[0]).cumcount()
        rows = replace(rows, labels=pd.Index(places.to_numpy()))
    rows = _drop_untimed(rows)
    notes: list[Note] = []
    assert rows.groups is not None
    codes, times = _factorize(rows.groups)[0], coordinates(rows.labels)
    if not ((np.diff(codes) > 0) | ((np.diff(codes) == 0) & (times[1:] > times[:-1]))).all():
        order = np.lexsort([times, codes])
        rows, codes, times = rows.take(order), codes[order], times[order]
        tied = (np.diff(codes) == 0) & (times[1:] == times[:-1])
        rows, notes = _settle_ties(rows, codes, np.unique(codes[1:][tied]), allow_ties)
    assert rows.groups is not None
    return replace(rows, labels=panel_index(rows.groups, rows.labels), groups=None), notes


def panel_index(groups: pd.Index, times: pd.Index) -> pd.MultiIndex:
    """The labels of a panel's rows."""
    (group_codes, names), (time_codes, distinct) = _factorize(groups), _factorize(times)
    titles = ["group" if groups.name is None else groups.name, times.name]
    levels, codes = [names, distinct], [group_codes, time_codes]
    return pd.MultiIndex(levels, codes, names=titles, verify_integrity=False)


def _factorize(labels: pd.Index) -> tuple[IntArray, pd.Index]:
    try:
        return labels.factorize(sort=True)
    except TypeError:  # The labels do not compare.
        return labels.factorize()


def _settle_ties(
    rows: Rows, codes: IntArray, tied: IntArray, allow_ties: bool
) -> tuple[Rows, list[Note]]:
    """Treat the repeated times in each of the ``tied`` groups as `put_in_order` does."""
    assert rows.groups is not None
    kept = np.ones(len(codes), bool)
    notes: list[Note] = []
    for code in tied:
        own = np.arange(*np.searchsorted(codes, [code, code + 1]))
        # Carry the row numbers in the groups' field, to see which rows are kept.
        part = replace(rows.take(own), groups=pd.Index(own))
        try:
            left, found = put_in_order(part, allow_ties=allow_ties)
        except ValueError as error:
            raise ValueError(f"In the group {show(rows.groups[own[0]])}: {error}") from None
        kept[own], notes = np.isin(own, np.asarray(left.groups)), notes + found
    return rows.take(kept), notes[:1]


def are_row_numbers(rows: Rows) -> bool:
    """Whether the labels look like what sorting or filtering leaves of a table's default index."""
    labels = rows.labels
    if labels.name is not None or labels.dtype.kind != "i" or len(labels) == 0:
        return False
    return bool(labels.is_unique and labels.min() >= 0 and labels.max() < _SPARSEST * len(labels))


def without_row_numbers(rows: Rows) -> Rows:
    """For a panel without times, reset an index that numbers the rows, or refuse it if unsure."""
    assert rows.groups is not None
    if is_default(rows.labels) or not are_row_numbers(rows):
        return rows
    codes, numbers = _factorize(rows.groups)[0], rows.labels.to_numpy()
    order = np.lexsort([numbers, codes])
    skips = (np.diff(codes[order]) == 0) & (np.diff(numbers[order]) > 1)
    if codes.max() == 0 or not skips.any():
        return rows
    if rows.labels.equals(pd.RangeIndex(len(numbers))):
        return replace(rows, labels=pd.RangeIndex(len(numbers)))
    row, following = order[skips.argmax() :][:2]
    raise ValueError(
        f"The index seems to number the rows of the table: in the group {show(rows.groups[row])} "
        f"it goes from {numbers[row]} to {numbers[following]}. Pass the column of times as times=, "
        "or dt=1 if each group's rows are evenly spaced and in the order of the index. If the "
        "index does hold times, pass times=y.index."
    )


def split(rows: Rows) -> dict[object, Rows]:
    """The rows of each group, as `put_in_groups` leaves them, labelled by time alone."""
    ends = [*group_starts(rows.labels), len(rows.values)]
    plain = replace(rows, labels=rows.labels.get_level_values(1))
    return {rows.labels[a][0]: plain.take(np.arange(a, b)) for a, b in pairwise(ends)}


def require_rows(labels: pd.Index, sizes: IntArray, least: int, reason: str) -> None:
    """Refuse the groups of ``labels`` that have fewer than ``least`` rows."""
    if (short := sizes < least).any():
        raise ValueError(
            f"Too few rows in {counted(int(short.sum()), 'group')}: {listed(labels[short])}. "
            f"{reason} needs at least {least} observations. Leave such groups out."
        )
