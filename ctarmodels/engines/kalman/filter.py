"""The Kalman filter of a series and its regressors, for many linear processes (*lanes*) at once.

With prediction errors ``e`` of variance ``sigma^2 v``, the covariance ``sigma^2 V`` of the data has
``log det V = sum log v`` and ``y' V^-1 y = sum e^2 / v``. Filtering a constant and the regressors
in the same way gives generalised least squares. `filter_of` keeps each sample's filters, so
that a search, its covariance and its results share one table of transitions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.kalman.gap_table import GapTable, Stretch
from ctarmodels.engines.kalman.kernels import complex_filter, kalman_filter, sum_by_series
from ctarmodels.numerics.jit import static
from ctarmodels.numerics.linear import CHUNK, Linear, readout, stationary_covariance
from ctarmodels.numerics.threads import Pace, ends_of_parts, in_parts
from ctarmodels.numerics.transitions import transitions
from ctarmodels.specification.linear import LinearSpecification

#: About this many floats of tables and prediction errors are held at once.
_WORKING_FLOATS = 2_000_000
#: A diffuse state has this many times the variance that the noise builds up over the sample.
_DIFFUSE = 1e14
#: The steps in a part of a long series, and those before it in which the filter forgets its start.
_SHORTEST_PART, _WARM_UP = 16_384, 256
#: Where `Pass.sums` has the products of the series and the constant.
_PAIRS = np.array([[1, 2], [2, 3]])


def state_covariance(a: FloatArray, horizon: float) -> FloatArray:
    """For each row of ``a``, the covariance of the state this long after a known one."""
    if horizon == np.inf:
        return stationary_covariance(a)
    lanes, p = a.shape
    table = transitions(a, np.array([horizon]), np.zeros((lanes, p, p)), factored=False)
    return table.reshape(lanes, 2, p, p)[:, 1]


def state_variances(a: FloatArray, horizon: float) -> FloatArray:
    """The diagonal of `state_covariance` as a matrix, kept finite for an explosive process."""
    return np.fmin(np.abs(state_covariance(a, horizon)), 1e100) * np.eye(a.shape[1])


class LinearBatch(NamedTuple):
    """The parameters of `Linear` apart from its regression, with a row for each process."""

    a: FloatArray
    b: FloatArray
    sigma: FloatArray
    noise_sd: FloatArray

    @classmethod
    def of(cls, linear: Linear) -> LinearBatch:
        return cls(*(np.array([field], float) for field in linear[2:]))

    def take(self, rows: slice | np.ndarray) -> LinearBatch:
        return LinearBatch(*(field[rows] for field in self))


class Pass(NamedTuple):
    """The outputs of `kalman_filter`, with every variance divided by ``sigma^2``.

    With ``u`` the prediction error of a constant, ``sums`` has those of ``log v``, ``e e / v``,
    ``e u / v`` and ``u u / v``. ``carried`` is the filter's state. ``detail`` has rows of ``v``,
    ``e`` and ``u``, if they were asked for.
    """

    sums: FloatArray
    carried: FloatArray
    detail: FloatArray


class LinearFilter:
    """Filters any series that is observed at one set of times.

    Parameters
    ----------
    gaps
        The time before each observation. It is infinite for the first one.
    variances
        The known part of the noise variance of each observation, if there is one.
    diffuse
        After an infinite gap the state is unknown, not stationary. The observations at the next
        ``p`` times then serve to fix it: they add nothing to the sums, and have infinite variance.
    """

    #: The rows of `Pass.detail` that a run needs even if none are asked for.
    least_rows = 0

    def __init__(
        self,
        gaps: FloatArray | GapTable,
        variances: FloatArray | None = None,
        diffuse: bool = False,
    ) -> None:
        self.table = gaps if isinstance(gaps, GapTable) else GapTable(gaps)
        self.nobs, self.diffuse = len(self.table.gaps), diffuse
        self._diffuse_rows: dict[int, list[range]] = {}
        self.variances = np.empty(0) if variances is None else np.array(variances, float)

    def like(self, gaps: FloatArray, variances: FloatArray | None) -> LinearFilter:
        """The same kind of filter for other times."""
        return LinearFilter(gaps, variances, self.diffuse)

    @cached_property
    def span(self) -> float:
        return float(self.table.gaps.sum(where=self.table.gaps < np.inf))

    def diffuse_rows(self, order: int) -> list[range]:
        """The rows that fix each diffuse state."""
        if self.diffuse and order not in self._diffuse_rows:
            gaps = self.table.gaps
            starts, self._diffuse_rows[order] = np.flatnonzero(gaps == np.inf).tolist(), []
            for start, end in pairwise([*starts, self.nobs]):
                new = start + np.flatnonzero(gaps[start:end])[order - 1 : order]
                self._diffuse_rows[order].append(range(start, int(new[0]) + 1 if len(new) else end))
        return self._diffuse_rows.get(order, [])

    def scored(self, order: int) -> int:
        """The number of observations in the sums."""
        return self.nobs - sum(map(len, self.diffuse_rows(order)))

    def initial(self, a: FloatArray) -> FloatArray:
        """For each row of ``a``, the covariance of the state after an infinite gap."""
        if self.diffuse:
            return _DIFFUSE * state_variances(a.real, self.span)
        return stationary_covariance(a)

    def run(
        self,
        dynamics: LinearBatch,
        columns: list[FloatArray],
        level: float = 0.0,
        rows: int = 0,
        initial: FloatArray | None = None,
    ) -> list[Pass]:
        """Filter each column less ``level``, and keep ``rows`` rows of `Pass.detail`.

        ``initial`` takes the place of the filter's own. Complex ``dynamics`` give only the detail.
        """
        (lanes, p), dtype = dynamics.a.shape, dynamics.a.dtype
        kernel = complex_filter if dtype.kind == "c" else kalman_filter
        settings = np.zeros((lanes, p + 2), dtype)
        noisy = len(self.variances) > 0 or np.count_nonzero(dynamics.noise_sd) > 0
        extras = static(int(noisy or np.count_nonzero(dynamics.b) > 0))
        if extras:
            settings[:, :p] = readout(dynamics.b, p)
            with np.errstate(all="ignore"):
                settings[:, p] = (dynamics.noise_sd / dynamics.sigma) ** 2
                settings[:, p + 1] = dynamics.sigma**-2.0
        shapes = (lanes, 4), (lanes, p + 2, p + 1), (lanes, rows, self.nobs)
        passes = [Pass(*[np.zeros(shape, dtype) for shape in shapes]) for _ in columns]
        initial = self.initial(dynamics.a) if initial is None else initial

        def advance(stretch: Stretch, values: FloatArray, into: Pass) -> Pass:
            inputs = values, level, self.variances, settings
            kernel(static(p), extras, *stretch, *inputs, into.carried, into.sums, into.detail)
            return into

        whole, diffuse_rows = self.table.whole(dynamics.a, initial), self.diffuse_rows(p)
        if whole is not None and not diffuse_rows:
            for values, found in zip(columns, passes, strict=True):
                if self.nobs < 2 * _SHORTEST_PART or kernel is complex_filter:
                    advance(whole, values, found)
                else:
                    _in_parts(advance, whole, values, found)
            return passes
        stretches = self.table.one_by_one(dynamics.a, initial)
        if whole is not None:
            stretches = (whole.cut(*ends) for ends in ends_of_parts(self.nobs, CHUNK))
        for stretch, scored in _cut(stretches, diffuse_rows):
            for values, found in zip(columns, passes, strict=True):
                if scored:
                    advance(stretch, values, found)
                    continue
                sums = advance(stretch, values, found._replace(sums=np.zeros_like(found.sums))).sums
                found.sums[np.isnan(sums[:, 0])] = np.nan
                found.detail[:, :1, stretch.start : stretch.start + len(stretch.codes)] = np.inf
        return passes

    def cross_products(
        self, dynamics: LinearBatch, values: FloatArray, regressors: list[FloatArray]
    ) -> tuple[FloatArray, FloatArray]:
        """``log det V`` and ``C' V^-1 C`` for each process, whose covariance is ``sigma^2 V``.

        The columns of ``C`` are ``values``, a constant and the regressors. A process that has no
        law to start from, or that leaves an observation no variance, has a NaN determinant.
        """
        lanes, p = dynamics.a.shape
        size, rows = 2 + len(regressors), 3 if regressors else 0
        floats = self.table.rows * 2 * p * p + max(rows, self.least_rows) * size * self.nobs
        batch = max(_WORKING_FLOATS // floats, 1)
        if lanes > batch:
            parts = (dynamics.take(slice(k, k + batch)) for k in range(0, lanes, batch))
            found = [self.cross_products(part, values, regressors) for part in parts]
            return np.concatenate([x for x, _ in found]), np.concatenate([x for _, x in found])
        if not lanes:
            return np.empty(0), np.empty((0, size, size))
        first, *others = self.run(dynamics, [values, *regressors], rows=rows)
        if not others:
            return first.sums[:, 0].copy(), first.sums.take(_PAIRS, axis=1)
        columns = [first.detail[:, 1:], *(other.detail[:, 1:2] for other in others)]
        with np.errstate(all="ignore"):
            whitened = np.concatenate(columns, axis=1) / np.sqrt(first.detail[:, :1])
            return first.sums[:, 0].copy(), whitened @ whitened.transpose(0, 2, 1)


def _in_parts(advance: Callable, whole: Stretch, values: FloatArray, found: Pass) -> None:
    """Filter a long series in parts, which `in_parts` may give to several threads."""
    lanes, order = len(found.sums), found.carried.shape[2] - 1
    sums: dict[int, FloatArray] = {}

    def part(carried: FloatArray, first: int, stop: int, recorded: bool) -> None:
        detail = found.detail if recorded else np.empty((lanes, 0, 0))
        own = advance(whole.cut(first, stop), values, Pass(np.zeros((lanes, 4)), carried, detail))
        if recorded:
            sums[first] = own.sums

    pace = Pace(_SHORTEST_PART, _WARM_UP, 0.004 * lanes * order**2)
    in_parts(part, found.carried, len(whole.codes), pace)
    found.sums[:] = sum(sums[first] for first in sorted(sums))


def _cut(stretches: Iterable[Stretch], diffuse_rows: list[range]) -> Iterator[tuple[Stretch, bool]]:
    """The stretches, cut at the ends of the diffuse rows, each with whether it is scored."""
    ends = [end for rows in diffuse_rows for end in (rows.start, rows.stop)]
    for stretch in stretches:
        start, count = stretch.start, len(stretch.codes)
        inside = {end - start for end in ends if 0 < end - start < count}
        for first, last in pairwise([0, *sorted(inside), count]):
            piece = stretch.cut(first, last)
            yield piece, not any(piece.start in rows for rows in diffuse_rows)


def gaussian_loglike(
    nobs: int, determinant: FloatArray, squares: FloatArray, sigma: FloatArray
) -> FloatArray:
    """The log density of ``r`` under ``N(0, sigma^2 V)``, given ``log det V`` and ``r' V^-1 r``."""
    with np.errstate(all="ignore"):
        constant = nobs * (np.log(2.0 * np.pi) + 2.0 * np.log(sigma))
        return -0.5 * (constant + determinant + squares / sigma / sigma)


class EffectsFilter(LinearFilter):
    """The filter of a panel, which takes out each series' level by generalised least squares.

    The ``restricted`` likelihood is that of the contrasts within each series, which do not depend
    on the levels. Unlike the profile likelihood it is consistent in a short panel.
    """

    least_rows = 3

    def __init__(
        self, gaps: FloatArray | GapTable, variances: FloatArray | None, restricted: bool
    ) -> None:
        super().__init__(gaps, variances)
        self.restricted, self.starts = restricted, np.flatnonzero(self.table.gaps == np.inf)
        self.sizes = np.diff(self.starts, append=self.nobs)

    def like(self, gaps: FloatArray, variances: FloatArray | None) -> LinearFilter:
        return EffectsFilter(gaps, variances, self.restricted)

    def scored(self, order: int) -> int:
        return self.nobs - len(self.starts) if self.restricted else self.nobs

    def levels(self, dynamics: LinearBatch, values: FloatArray) -> FloatArray:
        """The level of each series under one process."""
        return self._regress(super().run(dynamics, [values], rows=3)[0].detail)[0][0]

    def run(
        self,
        dynamics: LinearBatch,
        columns: list[FloatArray],
        level: float = 0.0,
        rows: int = 0,
        initial: FloatArray | None = None,
    ) -> list[Pass]:
        passes = super().run(dynamics, columns, level, max(rows, 3), initial)
        with np.errstate(all="ignore"):
            for sums, _, detail in passes:
                levels, precisions = self._regress(detail)
                sums[:, 1] -= (levels**2 * precisions).sum(axis=1)
                sums[:, 0] += np.log(precisions).sum(axis=1) if self.restricted else 0.0
                if rows:
                    detail[:, 1] -= np.repeat(levels, self.sizes, axis=1) * detail[:, 2]
        return passes

    def _regress(self, detail: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each process and series: the level, and its precision times ``sigma^2``."""
        sums = np.empty((2, len(detail), len(self.starts)), detail.dtype)
        sum_by_series(detail, np.append(self.starts, self.nobs), sums)
        return sums[0] / sums[1], sums[1]


_FILTERS: WeakKeyDictionary[Sample, dict[tuple, LinearFilter]] = WeakKeyDictionary()


def filter_of(sample: Sample, model: LinearSpecification, restricted: bool = False) -> LinearFilter:
    """The sample's shared filter. With entity effects, its likelihood may be ``restricted``."""
    effects, filters = model.observation.entity_effects, _FILTERS.setdefault(sample, {})
    key = model.conditional, effects, effects and restricted
    if key not in filters:
        gaps = _table_of(sample)
        variances = None if sample.errors is None else sample.errors**2
        if effects:
            filters[key] = EffectsFilter(gaps, variances, restricted)
        else:
            filters[key] = LinearFilter(gaps, variances, model.conditional)
    return filters[key]


def _table_of(sample: Sample) -> GapTable:
    """Samples that differ only in their values have the same table."""
    for reference in _FILTERS.keyrefs():  # A copy, since other threads may be fitting too.
        if (other := reference()) is not None and other.gaps is sample.gaps:
            for known in list(_FILTERS[other].values()):
                return known.table
    return GapTable(np.append(np.inf, sample.gaps))
