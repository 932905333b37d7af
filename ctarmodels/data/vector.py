"""Several series on one clock: reading them, and continuing them past the end of the data.

The times, regressors and groups are read by `read_sample`, from a stand-in series that has a value
wherever any series has one. That value is the number of the row, so it shows where each row went.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.data.input.extending import append_sample
from ctarmodels.data.input.reading import read_sample, require_estimable
from ctarmodels.data.input.values import is_labelled, read_numbers, unwrap
from ctarmodels.data.messages import counted, listed, place, show
from ctarmodels.data.sample import Sample
from ctarmodels.data.time.labels import conform, in_common_unit, kind_of
from ctarmodels.exceptions import Note

MAX_SERIES = 12
#: The fewest observations of each series.
_LEAST = 5
#: Of a series scaled to unit length, the least part that the others must leave unexplained.
_LEAST_INDEPENDENT = 1e-7
_ROW = "<row>"


@dataclass(frozen=True, eq=False)
class VectorSample:
    """Observations of several series, with a row for each time at which any of them has one.

    Attributes
    ----------
    values : ndarray, shape (n, k)
        NaN marks a cell that was not observed.
    names : tuple of str
    rows : Sample
        The clock, gaps, regressors, groups and notes of the rows. Its values only number them.
    spread : ndarray, shape (k,)
        Each series' variance in the fitted data, which is that of its level before it is observed.
    windows, slack : ndarray, shape (k,)
        The time over which each series is averaged, or zero for point values; and how far the time
        since its last observation may differ from that, and still be the window.
    """

    values: FloatArray
    names: tuple[str, ...]
    rows: Sample
    spread: FloatArray
    windows: FloatArray
    slack: FloatArray

    @cached_property
    def observed(self) -> BoolArray:
        return ~np.isnan(self.values)

    @cached_property
    def firsts(self) -> IntArray:
        """For each row, the first one of its group."""
        return np.repeat(self.rows.group_starts, self.rows.group_sizes)

    @property
    def is_complete(self) -> bool:
        """Whether every row has a point value of every series."""
        return bool(self.observed.all() and not self.windows.any())

    @cached_property
    def is_regular(self) -> bool:
        """Whether all gaps within groups are equal."""
        return bool(np.ptp(self.rows.steps.gaps) <= self.rows.clock.rounding)

    @cached_property
    def latest(self) -> FloatArray:
        """Each series' latest value at each row; before its first in a group, that first one."""
        if self.observed.all():
            return self.values
        count, firsts = len(self.values), self.firsts[:, np.newaxis]
        rows = np.arange(count)[:, np.newaxis]
        before = np.maximum.accumulate(np.where(self.observed, rows, -1))
        after = np.minimum.accumulate(np.where(self.observed, rows, count - 1)[::-1])[::-1]
        read = np.where(before >= firsts, before, after)
        latest = np.where(
            self.firsts[read] == firsts, np.take_along_axis(self.values, read, 0), np.nan
        )
        # A group may lack a series altogether, and then has the mean of the others.
        means = np.nansum(self.values, axis=0) / np.maximum(self.observed.sum(axis=0), 1)
        return np.where(np.isnan(latest), means, latest)

    def column(self, number: int) -> pd.Series:
        """The observations of one series."""
        series = pd.Series(self.values[:, number], self.rows.index, name=self.names[number])
        return series[self.observed[:, number]]

    def head(self, count: int) -> VectorSample:
        """The first ``count`` rows."""
        return replace(self, values=self.values[:count], rows=self.rows.part(slice(count)))

    def take(self, kept: IntArray) -> VectorSample:
        """Some rows in order, with the gaps of those that are skipped added up."""
        old = self.rows
        rows = replace(
            old,
            values=np.arange(float(len(kept))),
            gaps=np.add.reduceat(old.gaps[: kept[-1]], kept[:-1]),
            exog=old.exog[kept],
            outside=None if old.outside is None else old.outside[kept],
            index=old.index[kept],
        )
        return replace(self, values=self.values[kept], rows=rows)

    def group(self, number: int) -> VectorSample:
        """One group of a panel."""
        rows = self.rows.group(number)
        first = self.rows.group_starts[number]
        return replace(self, values=self.values[first : first + rows.nobs], rows=rows)

    def followed_by(
        self, horizons: FloatArray, exog: FloatArray, outside: FloatArray
    ) -> VectorSample:
        """The sample with empty rows so long after its end. Its rows are only numbered."""
        old, empty = self.rows, np.full((len(horizons), len(self.names)), np.nan)
        rows = replace(
            old,
            values=np.arange(float(old.nobs + len(horizons))),
            gaps=np.append(old.gaps, np.diff(horizons, prepend=0.0)),
            exog=np.vstack([old.exog, exog]),
            outside=None if old.outside is None else np.append(old.outside, outside),
            index=pd.RangeIndex(old.nobs + len(horizons)),
        )
        return replace(self, values=np.vstack([self.values, empty]), rows=rows)


def as_frame(endog: Any) -> pd.DataFrame:
    """A frame, an array or a dict as one frame. Series with their own times are joined."""
    if isinstance(endog, Mapping):
        series = list(endog.values())
        if not all(isinstance(each, pd.Series) for each in series):
            if len({np.size(each) for each in series}) > 1:
                raise ValueError(
                    "The series differ in length, so each needs its own times: give a dict of "
                    "pandas Series that are indexed by time."
                )
        elif not all(each.index.equals(series[0].index) for each in series):
            return _joined(endog)
        return pd.DataFrame(dict(endog))
    data = unwrap(endog, "endog")
    if data.ndim != 2:
        raise ValueError(
            "endog must be a frame with a column for each series, or a dict of Series. For one "
            "series use CAR or CTAR."
        )
    return pd.DataFrame(data)


def _joined(series: Mapping[Any, pd.Series]) -> pd.DataFrame:
    """The series on the union of their times. A period stands at its end among shorter ones."""
    samples = {name: _read_alone(name, each) for name, each in series.items()}
    indexes = [sample.index for sample in samples.values()]
    if len({index.nlevels for index in indexes}) > 1:
        raise ValueError("Either every series has a MultiIndex of entity and time, or none has.")
    times = [index.get_level_values(-1) for index in indexes]
    if any(kind_of(own) == "dates" for own in times):
        times = [
            own.asfreq("D", "end").to_timestamp() if kind_of(own) == "periods" else own
            for own in times
        ]
    elif all(kind_of(own) == "periods" for own in times):
        finest = min(times, key=lambda own: own[0].end_time - own[0].start_time).freq
        times = [own.asfreq(finest, "end") for own in times]
    subjects = (f"the times of {show(name)}" for name in series)
    times = [conform(own, times[0], subject) for own, subject in zip(times, subjects, strict=True)]
    common = reduce(lambda one, other: in_common_unit(one, other)[0], times)
    columns = {}
    for (name, sample), own in zip(samples.items(), times, strict=True):
        index = in_common_unit(common, own)[1]
        if sample.grouped:
            index = pd.MultiIndex.from_arrays([sample.index.get_level_values(0), index])
        if not index.is_unique:
            raise ValueError(
                f"Several periods of {show(name)} end on one day. Give all series dates, with "
                "to_timestamp(how='end')."
            )
        columns[name] = pd.Series(sample.values, index)
    return pd.concat(columns, axis=1, sort=True)


def _read_alone(name: Any, series: pd.Series) -> Sample:
    try:
        return read_sample(series.rename(name))
    except (TypeError, ValueError) as error:
        raise type(error)(f"In the series {show(name)}: {error}") from None


def _split(frame: pd.DataFrame, named: list[Any]) -> tuple[FloatArray, tuple[str, ...], Any]:
    """The values and names of the series, and the stand-in with the columns that are ``named``."""
    aside = [name for name in named if isinstance(name, str) and name in frame.columns]
    table = frame.drop(columns=aside) if aside else frame
    names = tuple(map(str, table.columns))
    if list(table.columns) == list(range(len(names))):
        names = tuple(f"y{number + 1}" for number in range(len(names)))
    if not 1 <= len(names) <= MAX_SERIES:
        raise ValueError(
            f"The data have {len(names)} series, and a vector model takes 1 to {MAX_SERIES}."
        )
    values = np.empty(table.shape)
    for number, name in enumerate(names):
        if name in names[:number]:
            raise ValueError(f"Two series are named {show(name)}. Rename one of them.")
        column, subject = table.iloc[:, number], f"The series {show(name)}"
        if column.dtype.kind == "M":
            raise ValueError(f"{subject} holds dates. If they are the times, give times={name!r}.")
        values[:, number] = read_numbers(column, subject, table.index)
        if (infinite := np.isinf(values[:, number])).any():
            raise ValueError(
                f"{subject} has {counted(int(infinite.sum()), 'infinite value')}, the first at "
                f"{place(table.index, int(infinite.argmax()))}. To treat them as missing, replace "
                "them by NaN."
            )
    # Equal rows share the number of the first, so that an exact repeat is seen to be one.
    packed = np.nan_to_num(values, nan=np.inf).view(f"V{8 * len(names)}").ravel()
    _, first, which = np.unique(packed, return_index=True, return_inverse=True)
    numbers = np.where(np.isnan(values).all(axis=1), np.nan, first[which])
    if aside:
        return values, names, frame[aside].assign(**{_ROW: numbers})
    return values, names, pd.Series(numbers, frame.index)


def _about_rows(error: ValueError) -> ValueError:
    """An error about the stand-in, without the row numbers that it took for values."""
    text = re.sub(r"two values, \S+ and \S+", "two different rows", str(error))
    return ValueError(re.sub(r"; or, if they are noisy readings.*", ".", text))


def read_vector_sample(
    endog: Any,
    exog: Any = None,
    *,
    times: Any = None,
    dt: float | None = None,
    time_unit: Any = None,
    groups: Any = None,
    outside: Any = None,
) -> VectorSample:
    """Validate several series of point values, and put them on one clock, as `read_sample` does."""
    frame = as_frame(endog)
    values, names, stand_in = _split(frame, [times, groups])
    if not (is_labelled(endog) or isinstance(endog, Mapping) or stand_in.ndim == 2):
        stand_in = stand_in.to_numpy()
    try:
        rows = read_sample(
            stand_in, exog, times=times, dt=dt, time_unit=time_unit, groups=groups, outside=outside
        )
    except ValueError as error:
        raise _about_rows(error) from None
    values = values[rows.values.astype(int)]
    notes = [note for note in rows.notes if note.category != "RepeatedValuesWarning"]
    for name, column in zip(names, values.T, strict=True):
        notes += _check_series(name, column)
    rows = replace(rows, values=np.arange(float(rows.nobs)), cells=None, notes=tuple(notes))
    zeros = np.zeros(len(names))
    sample = VectorSample(values, names, rows, np.nanvar(values, axis=0), zeros, zeros)
    _require_overlap(sample)
    _require_independent(sample)
    return sample


def _check_series(name: str, column: FloatArray) -> list[Note]:
    """Refuse a series that is too short or too flat; return any notes on its values."""
    try:
        alone = read_sample(column)
        require_estimable(alone, least_observations=_LEAST, intercept=True)
    except ValueError as error:
        raise ValueError(f"In the series {show(name)}: {error}") from None
    return [
        note._replace(message=note.message.replace("The series", f"The series {show(name)}", 1))
        for note in alone.notes
        if note.category == "RepeatedValuesWarning"
    ]


def _require_overlap(sample: VectorSample) -> None:
    """Refuse two series whose spans share no time in any group."""
    starts, numbers = sample.rows.group_starts, sample.rows.values[:, np.newaxis]
    begins = np.minimum.reduceat(np.where(sample.observed, numbers, np.inf), starts)
    ends = np.maximum.reduceat(np.where(sample.observed, numbers, -np.inf), starts)
    early = begins[:, :, np.newaxis] < ends[:, np.newaxis]
    apart = ~(early & early.swapaxes(1, 2)).any(axis=0)
    if apart.any():
        one, other = (show(sample.names[number]) for number in np.argwhere(apart)[0])
        raise ValueError(
            f"The series {one} and {other} never overlap in time, so nothing shows how they move "
            "together. Check their times, or leave one out."
        )


def _require_independent(sample: VectorSample) -> None:
    """Refuse a series that the others and the regressors determine wherever all are observed."""
    complete, names = sample.observed.all(axis=1), sample.names
    exog = sample.rows.exog[complete]
    if complete.sum() <= 2 * (len(names) + exog.shape[1]):
        return
    varies = np.ptp(exog, axis=0) > 0
    columns = np.hstack([exog[:, varies], sample.values[complete]])
    titles = [*np.array(sample.rows.exog_names, object)[varies], *names]
    columns -= columns.mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    sizes = np.abs(np.diag(np.asarray(np.linalg.qr(columns, mode="r"))))
    for at in range(int(varies.sum()), len(titles)):
        if sizes[at] < _LEAST_INDEPENDENT and columns[:, at].any():
            weights = np.linalg.lstsq(columns[:, :at], columns[:, at], None)[0]
            others = [titles[k] for k in np.flatnonzero(np.abs(weights) > _LEAST_INDEPENDENT)]
            raise ValueError(
                f"The series {show(titles[at])} is a linear combination of {listed(others)} and a "
                "constant. Drop one of them."
            )


def append_vector_sample(
    sample: VectorSample, endog: Any, exog: Any, times: Any, groups: Any, outside: Any
) -> VectorSample:
    """``sample`` followed by new rows, which may lack some of the series."""
    old, frame = sample.rows, as_frame(endog)
    aside = [times, groups, old.clock.times, old.index.names[0] if old.grouped else None]
    values, names, stand_in = _split(frame, aside)
    if list(frame.columns) == list(range(len(sample.names))):
        names = sample.names
    if unknown := [name for name in names if name not in sample.names]:
        raise ValueError(
            f"The new data have {listed(unknown)}, and the model's series are "
            f"{listed(sample.names)}."
        )
    if kind_of(frame.index) == "periods" and old.clock.kind == "periods":
        stand_in.index = frame.index.asfreq(old.clock.period, "end")
    if stand_in.ndim == 2:
        stand_in[_ROW] += old.nobs
    else:
        stand_in += old.nobs
        if not any(map(is_labelled, endog.values() if isinstance(endog, Mapping) else [endog])):
            stand_in = stand_in.to_numpy()
    try:
        rows = append_sample(old, stand_in, exog, times=times, outside=outside, groups=groups)
    except ValueError as error:
        raise _about_rows(error) from None
    new = np.full((len(values), len(sample.names)), np.nan)
    new[:, [sample.names.index(name) for name in names]] = values
    values = np.vstack([sample.values, new])[rows.values.astype(int)]
    rows = replace(rows, values=np.arange(float(rows.nobs)), cells=None)
    return replace(sample, values=values, rows=rows)
