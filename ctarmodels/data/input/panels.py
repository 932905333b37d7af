"""Rows of several series -> rows that run group by group, each in time order."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ctarmodels._typing import IntArray
from ctarmodels.data.input.columns import Rows
from ctarmodels.data.input.ordering import drop_untimed, put_in_order
from ctarmodels.data.input.values import is_default
from ctarmodels.data.messages import counted, listed, show
from ctarmodels.data.time.labels import coordinates, group_starts, kind_of
from ctarmodels.exceptions import Note

# A filter seldom keeps fewer rows than one in this many, while times such as 1.7e9 are far sparser.
_SPARSEST = 1000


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
    rows = drop_untimed(rows)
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
    """Treat the repeated times of the ``tied`` groups as those of one series are."""
    assert rows.groups is not None
    kept = np.ones(len(codes), bool)
    notes: list[Note] = []
    for code in tied:
        own = np.arange(*np.searchsorted(codes, [code, code + 1]))
        # The rows' own numbers ride along as their groups, and so show which are left.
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
    """``rows`` of a panel without times; refused if row numbers would pass for uneven times."""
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
