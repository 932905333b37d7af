"""The validated sample that every estimator works on."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._checks import MAX_SIMULATED_VALUES, check_count
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data.messages import show
from ctarmodels.data.rounding import cell_widths, rounded_like
from ctarmodels.data.time.clock import Clock, count_steps, following
from ctarmodels.data.time.grid import BETWEEN, whole_steps
from ctarmodels.data.time.labels import coordinates, group_starts, in_common_unit, read_query
from ctarmodels.data.time.spacing import distance, rounding_error, stride_for
from ctarmodels.exceptions import Note


class Steps(NamedTuple):
    """The moves between successive observations of a segment; ``rows`` are where they start."""

    rows: slice | IntArray
    start: FloatArray
    end: FloatArray
    gaps: FloatArray
    exog: FloatArray
    keys: FloatArray


class Pool(NamedTuple):
    """The mean and variance of a panel's values and of its threshold variable, and its size."""

    mean: float
    variance: float
    key_mean: float
    key_variance: float
    groups: float


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations in time order, without missing values. `read_sample` makes one.

    Attributes
    ----------
    values : ndarray, shape (n,)
    gaps : ndarray, shape (n - 1,)
        Model time between successive observations. Equal gaps are identical floats. After an
        infinite one a further *segment* begins: a series of its own from the same process.
    exog : ndarray, shape (n, m)
        The regressors; ``m`` may be zero.
    errors : ndarray, shape (n,), or None
        Known standard deviations of the measurements.
    index : Index
        The labels of the observations, and of the output. A panel's are its groups and times, and
        its rows run group by group.
    clock : Clock
    name : str
    exog_names : tuple of str
    n_missing : int
        Rows that were dropped for having no value.
    notes : tuple of Note
        What the user should be told about the input.
    outside : ndarray, shape (n,), or None
        An outside threshold variable, always in the user's units.
    keys : ndarray, shape (n,), or None
        The threshold variable at each observation, if it is not the value itself.
    lost_outside : bool
        Whether a row that was dropped between two observations had a value of ``outside``.
    lead : int
        The number of first rows that start no step, as a delay would reach back before the data.
    pool : Pool or None
        For one group of a fitted panel, the panel's moments. A filter starts from these in place
        of the group's own, as it did in the panel.
    cells : ndarray, shape (n,), or None
        If the values are rounded, the width of the interval that each stands for.
    broken : bool
        Whether a single series has several segments, as holes leave a discrete model.
    """

    values: FloatArray
    gaps: FloatArray
    exog: FloatArray
    errors: FloatArray | None
    index: pd.Index
    clock: Clock
    name: str
    exog_names: tuple[str, ...]
    n_missing: int
    notes: tuple[Note, ...]
    outside: FloatArray | None = None
    keys: FloatArray | None = None
    lost_outside: bool = False
    lead: int = 0
    pool: Pool | None = None
    cells: FloatArray | None = None
    broken: bool = False

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return len(self.values)

    @property
    def variable(self) -> FloatArray:
        """What is compared with the thresholds at each observation."""
        return self.values if self.keys is None else self.keys

    @cached_property
    def marginal(self) -> tuple[float, float]:
        """The mean and variance of the values. They predict any that a model takes as given."""
        if self.pool is not None:
            return self.pool.mean, self.pool.variance
        return float(self.values.mean()), float(self.values.var())

    @cached_property
    def panel_size(self) -> int:
        """The number of distinct groups in this panel, or in the one it is from; else zero."""
        if self.pool is not None:
            return int(self.pool.groups)
        return self.groups.nunique() if self.grouped else 0

    @cached_property
    def breaks(self) -> tuple[int, ...]:
        """The rows at which a further segment begins."""
        if not (self.grouped or self.broken):
            return ()
        return tuple((np.flatnonzero(self.gaps == np.inf) + 1).tolist())

    @property
    def grouped(self) -> bool:
        """Whether the sample is a panel."""
        return isinstance(self.index, pd.MultiIndex)

    @cached_property
    def group_starts(self) -> IntArray:
        """The first row of each group; a single series is one."""
        return group_starts(self.index) if self.grouped else np.zeros(1, np.int64)

    @property
    def group_sizes(self) -> IntArray:
        return np.diff(self.group_starts, append=self.nobs)

    @cached_property
    def groups(self) -> pd.Index:
        """The label of each of a panel's groups."""
        return self.index[self.group_starts].get_level_values(0)

    def group(self, number: int) -> Sample:
        """One group of a panel as a series."""
        ends = np.append(self.group_starts[number : number + 2], self.nobs)
        part = self.part(slice(*ends[:2]))
        return replace(part, index=part.index.get_level_values(1), n_missing=0, notes=())

    @cached_property
    def steps(self) -> Steps:
        """The steps of all segments."""
        whole = slice(self.lead, self.nobs - 1)
        rows = np.flatnonzero(self.gaps < np.inf) if self.breaks else whole
        start, end, gaps = self.values[rows], self.values[1:][rows], self.gaps[rows]
        exog = self.exog[rows] if self.exog.size else self.exog[: len(gaps)]
        return Steps(rows, start, end, gaps, exog, start if self.keys is None else self.keys[rows])

    @property
    def step_ends(self) -> slice | IntArray:
        """The rows at which `steps` end."""
        rows = self.steps.rows
        return slice(rows.start + 1, None) if isinstance(rows, slice) else rows + 1

    def cells_at(self, rows: slice | IntArray) -> FloatArray | None:
        return None if self.cells is None else self.cells[rows]

    def with_simulated(self, values: FloatArray) -> Sample:
        """The sample with simulated ``values``, rounded to the grid of the data if there is one."""
        if self.cells is None:
            return replace(self, values=values)
        values = rounded_like(values, self.values)
        return replace(self, values=values, cells=cell_widths(values, self.gaps))

    def after_lead(self) -> Sample:
        """The sample from the row at which its first step starts."""
        return self.part(slice(self.lead, None)) if self.lead else self

    def part(self, rows: slice) -> Sample:
        """Some rows, with the gaps of any that are skipped added up."""
        first, stop, stride = rows.indices(self.nobs)
        last = stop - 1 - (stop - 1 - first) % stride
        return replace(
            self,
            values=self.values[rows].copy(),
            gaps=self.gaps[first:last].reshape(-1, stride).sum(axis=1),
            exog=self.exog[rows].copy(),
            errors=None if self.errors is None else self.errors[rows].copy(),
            index=self.index[rows] if self.grouped else self.index[rows].copy(deep=True),
            outside=None if self.outside is None else self.outside[rows].copy(),
            keys=None if self.keys is None else self.keys[rows].copy(),
            cells=None if self.cells is None else self.cells[rows].copy(),
            lead=len(range(first, self.lead, stride)),
        )

    @cached_property
    def times(self) -> FloatArray:
        """Model time of each observation, from 0. A break between segments counts as one unit."""
        times = np.zeros(self.nobs)
        np.cumsum(np.nan_to_num(self.gaps, posinf=1.0) if self.breaks else self.gaps, out=times[1:])
        return times

    @cached_property
    def span(self) -> float:
        """Model time from the first observation to the last."""
        gaps = self.gaps[self.lead : self.nobs - 1]
        return float((gaps[gaps < np.inf] if self.breaks else gaps).sum())

    @cached_property
    def typical_gap(self) -> float:
        """The median of the positive gaps; without any, the time to the next row."""
        if len(self.gaps) and self.is_regular:
            return float(self.gaps[0])
        gaps = self.steps.gaps[:: stride_for(len(self.gaps))]
        if not gaps.any():
            gaps = self.gaps[self.gaps < np.inf]
            gaps = gaps if gaps.any() else (self.group(0) if self.grouped else self).future(1)[1]
        return float(np.median(gaps[gaps > 0]))

    @cached_property
    def is_regular(self) -> bool:
        """Whether all gaps are equal."""
        return len(self.gaps) == 0 or bool(0 < self.gaps.min() == self.gaps.max() < np.inf)

    def with_weekend(self, speed: float) -> Sample:
        """The sample, in the user's units, on a clock whose weekends run at this ``speed``."""
        if speed == self.clock.weekend:
            return self
        self.require_dates()
        clock = replace(self.clock, weekend=speed)
        gaps = clock.gaps(self.index)
        if (stopped := (gaps == 0) & (self.gaps > 0)).any():
            raise ValueError(
                f"With weekend=0 no time passes after {show(self.index[int(stopped.argmax())])}, "
                "but there is a further observation. Drop weekends, or give a positive speed."
            )
        return replace(self, gaps=gaps, clock=clock)

    def require_dates(self) -> None:
        if self.clock.kind != "dates" or self.clock.dt is not None:
            raise ValueError(
                "weekend needs data on dates, and no dt. Give a DatetimeIndex, as to_timestamp() "
                "makes of periods, and use time_unit in place of dt."
            )

    def require_weekends(self) -> None:
        """Refuse data from which the speed of weekends cannot be estimated."""
        calendar = self.with_weekend(1.0)
        apart = (calendar.gaps > 0) & (calendar.gaps < np.inf)
        if not apart.any() or np.ptp(calendar.weekends[apart] / calendar.gaps[apart]) < 0.15:
            raise ValueError(
                "weekend='estimate' needs gaps with weekends and gaps without, as daily data have. "
                "Here each gap has about the same share of them; leave weekend out."
            )

    @cached_property
    def weekends(self) -> FloatArray:
        """How much each gap grows with the speed of weekends, in the units of the gaps."""
        clocks = (replace(self.clock, weekend=speed) for speed in (0.0, 1.0))
        weekdays, whole = (np.nan_to_num(clock.gaps(self.index), posinf=0.0) for clock in clocks)
        own = weekdays + self.clock.weekend * (whole - weekdays)
        shares = np.divide(whole - weekdays, own, out=np.zeros(len(own)), where=own > 0)
        return np.nan_to_num(self.gaps, posinf=0.0) * shares

    def tail(self, count: int) -> Sample:
        """The last ``count`` observations, sharing no memory with the rest."""
        if count < 1:
            raise ValueError(f"A sample needs at least one observation, not {count}.")
        return self.part(slice(-count, None))

    def locate(self, times: Any) -> tuple[pd.Index, IntArray, FloatArray]:
        """Place a time, or a list of times, among the observations.

        Under ``dt``, a time between two rows takes its share of the gap between them.

        Returns
        -------
        labels : Index
            The times, in the order given.
        row : ndarray of int
            The last observation at or before each time.
        offset : ndarray
            Model time since that observation.
        """
        labels = read_query(times, self.index, "times")
        if self.clock.kind == "names":
            return labels, self._rows_named(labels), np.zeros(len(labels))
        index, labels = in_common_unit(self.index, labels)
        known, asked = coordinates(index), coordinates(labels)
        slack = rounding_error(known) or 0  # an int, so that ticks stay integers
        row = np.searchsorted(known, asked + slack, side="right").astype(np.int64) - 1
        outside = (row < 0) | (asked - slack > known[-1])
        if outside.any():
            first = int(outside.argmax())
            remedy = "Ask for a later time" if row[first] < 0 else "Use forecast for later times"
            raise ValueError(
                f"{show(labels[first])} is outside the data, which run from {show(index[0])} to "
                f"{show(index[-1])}. {remedy}."
            )
        offset = distance(asked, known[row])
        offset[offset <= slack] = 0.0
        if self.clock.dt is None:
            offset = self.clock.scale(offset, index)
            return labels, row, self.clock.slowed(offset, index[row], labels)
        between = np.flatnonzero(offset)
        if len(between):
            before = row[between]
            points = index[:1].append([index[before], labels[between], index[before + 1]])
            start, here, end = count_steps(points, self.clock.step)[1:].reshape(3, -1)
            share = np.divide(here - start, end - start, out=np.zeros_like(here), where=end > start)
            offset[between] = self.gaps[before] * share
        return labels, row, offset

    def _rows_named(self, labels: pd.Index) -> IntArray:
        rows = {label: row for row, label in enumerate(self.index)}
        for label in labels:
            if label not in rows:
                raise ValueError(
                    f"{show(label)} is not a label of the data. Their index does not hold times, "
                    "so only its own labels can be asked for."
                )
        return np.array([rows[label] for label in labels], dtype=np.int64)

    def future(self, steps: Any) -> tuple[pd.Index, FloatArray]:
        """The times that ``steps`` asks for: a count, a time or an increasing list of times.

        Returns
        -------
        labels : Index
        horizons : ndarray
            Model time since the last observation; positive and increasing.
        """
        last, clock = self.index[-1:], self.clock
        if isinstance(steps, np.ndarray) and steps.ndim == 0:
            steps = steps[()]
        is_count = isinstance(steps, numbers.Integral) and not isinstance(steps, np.timedelta64)
        if is_count or steps is None or clock.kind == "names":
            count = check_count("steps", steps, 1, MAX_SIMULATED_VALUES)
            labels = following(last, clock.step, count)
            if clock.dt is not None or clock.interval or clock.kind == "numbers":
                horizons = np.arange(1.0, count + 1)
                horizons *= clock.dt or clock.interval or clock.step
                return labels, horizons
            last, labels = in_common_unit(last, labels)
        else:
            last, labels = in_common_unit(last, read_query(steps, last, "steps"))
            _require_ahead(labels, last)
        if clock.interval:
            if np.isnan(counts := whole_steps(clock, last.append(labels))).any():
                raise ValueError(BETWEEN)
            return labels, clock.interval * counts.cumsum()
        if clock.dt is not None:
            return labels, clock.dt * count_steps(last.append(labels), clock.step)[1:]
        horizons = clock.scale(distance(coordinates(labels), coordinates(last)), labels)
        horizons = clock.slowed(horizons, last, labels)
        if clock.weekend == 0 and not (moving := np.diff(horizons, prepend=0.0) > 0).all():
            raise ValueError(
                f"With weekend=0 no time passes before {show(labels[int(moving.argmin())])}. Ask "
                "for times on weekdays."
            )
        return labels, horizons


def _require_ahead(labels: pd.Index, last: pd.Index) -> None:
    asked, end = coordinates(labels), coordinates(last)
    past = asked <= end[0] + (rounding_error(end) or 0)
    if past.any():
        count = " A count of steps is written as an int." if asked.dtype.kind == "f" else ""
        raise ValueError(
            f"{show(labels[int(past.argmax())])} is not after the end of the data, "
            f"{show(last[0])}. Use predict for times inside the sample.{count}"
        )
    backward = asked[1:] <= asked[:-1]
    if backward.any():
        row = int(backward.argmax())
        raise ValueError(
            f"The times in steps must increase, but {show(labels[row + 1])} follows "
            f"{show(labels[row])}. Sort them and drop repeats."
        )
