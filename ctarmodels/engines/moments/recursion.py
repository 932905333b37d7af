"""The filter's compiled recursion, run over a sample or into the future."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._checks import check_choice, check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.moments.kernels import recursion as kernel
from ctarmodels.engines.moments.kernels import starts, table, volatility
from ctarmodels.engines.moments.track import (
    NO_ROWS,
    NOTHING,
    Track,
    restarts,
    unseen,
    with_integral,
)
from ctarmodels.numerics.jit import static
from ctarmodels.numerics.linear import covariance_root
from ctarmodels.numerics.threads import Pace, in_parts, spans
from ctarmodels.numerics.vectors import WIDTH, in_blocks
from ctarmodels.specification.coefficients import Batch, Extension
from ctarmodels.specification.shocks import BROWNIAN, VOLATILITY_RULES
from ctarmodels.specification.switching import TRANSITIONS

METHODS = {
    "gaussian": kernel.GAUSSIAN,
    "piecewise": kernel.PIECEWISE,
    "tong_yeung": kernel.TONG_YEUNG,
}

_SHOCK_ROWS = {
    "vol_alpha": volatility.ALPHA,
    "vol_rate": volatility.RATE,
    "slow_alpha": volatility.SLOW_ALPHA,
    "slow_rate": volatility.SLOW_RATE,
    "vol_leverage": volatility.LEVERAGE,
}

_NO_RESTARTS, _NO_TRACE = np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))
#: GARCH starts at the mean of the first squared shocks with these weights, as in arch.
_BACKCAST = 0.94 ** np.arange(75)
#: A backcast reads ahead, which biases a panel's estimates by about ``sqrt(groups / steps)``
#: standard errors. So a group with fewer steps than this many times ``groups`` starts at rest.
_STEPS_PER_GROUP = 5
#: In typical gaps, the time between two readings of one moment; the kernel divides by its noise.
_INSTANT = 1e-12


class Memory(NamedTuple):
    """The filtered ``(Y, DY, ...)``, and the fast and slow parts of the volatility."""

    mean: FloatArray
    covariance: FloatArray
    parts: FloatArray


class _Steps(NamedTuple):
    """Where steps end, in units of a lane's base step, and the least length of a gap in them."""

    knots: FloatArray
    least: float


def _steps(count: int, longest: float) -> _Steps:
    """``count`` steps for every gap, which start short as the state spreads fastest at first.

    Further steps are the ``longest`` of these, or the time gone by over ``count`` if that is more.
    """
    knots = [0.0, *np.cumsum(np.arange(3, count + 3) * longest / (count + 2)).tolist()]
    while knots[-1] < 1e15:
        knots.append(knots[-1] + max(longest, knots[-1] / count))
    return _Steps(np.array(knots), knots[count])


# At order 1 the spread grows as the root of time, which takes more steps to follow.
_SMOOTH_PATHS, _ROUGH_PATHS = _steps(7, 1.0), _steps(12, 0.7)

#: For a small part of a gap; and for a gap that meets no threshold, under a curved or linear law.
FEW_STEPS, _CURVED, _ONE_STEP = _steps(3, 0.7), _steps(5, 0.7), _Steps(np.array([0.0, 1.0]), 1.0)


def plain(array: FloatArray) -> FloatArray:
    """``array`` as the one type for which the kernels are compiled."""
    flags = array.flags
    if flags.c_contiguous and flags.writeable and array.dtype == np.float64:
        return array
    return np.array(array, dtype=float, order="C")


def check_regressors(sample: Sample, batch: Batch) -> None:
    """Refuse coefficients that do not match the regressors, as a kernel checks no bounds."""
    if batch.beta.shape[2] != sample.exog.shape[1] + len(batch.powers):
        raise ValueError(
            f"Each regime has coefficients for {batch.beta.shape[2]} regressors, "
            f"but the sample has {sample.exog.shape[1]}."
        )


class Recursion:
    """The lanes of a batch in blocks, each ready to be run once along ``track``.

    ``levels`` are values of the series, which start with the present one. ``clock`` is the typical
    gap and the span, and ``parts`` has those of the volatility in a row for each lane. If the track
    ``opens`` a sample, nothing is known before the first value of each segment, and ``parts`` has
    such a table for each segment.
    """

    def __init__(
        self,
        batch: Batch,
        method: str,
        track: Track,
        levels: FloatArray,
        clock: tuple[float, float],
        parts: FloatArray,
        hidden: bool,
        opens: Sample | None = None,
    ) -> None:
        starting, parts = (parts[np.newaxis], parts) if opens is None else (parts, parts[0])
        (lanes, regimes, p), extension = batch.a.shape, batch.extension
        code = METHODS[check_choice("method", method, METHODS)]
        code, powered = kernel.PIECEWISE if regimes == 1 else code, batch.positive
        #: The place of the level in the state, which for averages begins with its integral.
        self.base = int(batch.window is not None)
        rule = list(VOLATILITY_RULES).index(batch.shocks.volatility)
        self.modes = static(p + self.base), code, rule, powered, hidden
        self.steps, self.lanes, self.order = _ROUGH_PATHS if p == 1 else _SMOOTH_PATHS, lanes, p
        blocks, anchor = -(-lanes // WIDTH), levels.mean() if powered else 1.0
        own, factor = np.zeros((kernel.AVERAGE + p, lanes)), batch.shocks.factor(parts)
        _write_shocks(own, batch)
        own[kernel.LEVEL], own[kernel.FAST : kernel.SLOW + 1] = levels[0], parts.T
        own[kernel.UNIT], own[kernel.ANCHOR], own[kernel.GAMMA] = 1 / factor, anchor, batch.gamma
        if (reading := batch.hidden or extension) is not None:
            own[kernel.NOISE] = reading.noise_sd**2
            own[kernel.AVERAGE :][: reading.b.shape[1]] = reading.b.T
        self.own, self.extension = in_blocks(own), extension
        self.table = np.zeros((blocks, regimes, table.SLOPES + p + batch.beta.shape[2], WIDTH))
        self.state, self.pace = np.zeros((blocks, p, p + 2, WIDTH)), np.zeros((blocks, 2, WIDTH))
        gammas = batch.gamma[:, np.newaxis] if extension is None else extension.gammas
        sigma = batch.sigma * (np.sqrt(factor)[:, np.newaxis] * anchor**gammas)
        in_drift, linear = not hidden or bool(extension), _linearised(batch, levels)
        axis = -1 if batch.switching.held else batch.switching.rule.derivative
        variable = track.keys if len(track.keys) else levels
        if opens is not None:
            variable = _pooled_variable(opens)
        work = np.empty((p + 1, p + 1))
        if extension is not None:
            self.table[:, 1:, table.BLEND] = in_blocks(extension.widths.T)

        def prepare(first: FloatArray, state: FloatArray, sigma: FloatArray = sigma) -> FloatArray:
            """The means of the state, for a first value that is followed by its regressors."""
            fields = map(plain, (*linear, sigma, batch.thresholds, batch.beta))
            data = float(first[0]), plain(variable), axis, plain(first[np.newaxis, 1:]), *clock
            starts.prepare(*fields, *data, self.table, state, self.pace, work)
            return state[:, :, p]

        first, later = np.append(levels[0], track.exog[:1] * in_drift), len(starting) > 1
        moved = [prepare(first + x, self.state.copy()) for x in np.eye(len(first)) if later]
        pace = self.pace[:, 0]
        if opens is not None and (opens.grouped or opens.pool):
            # No one group's start sets the length of the steps in a panel.
            prepare(0 * first, self.state.copy(), sigma / np.sqrt(factor)[:, np.newaxis])
            pace = pace.copy()
        means = prepare(first, self.state)
        self.pace[:, 0] = pace
        slopes: Any = np.stack(moved, axis=1) - means[:, np.newaxis] if later else None
        if extension is not None:
            self._extend(batch, extension, powered)
        if opens is not None:
            self.state = unseen(self.state, batch, opens, hidden)
        if self.base:
            self.state, slopes = with_integral(self.state, slopes, levels[0], batch)
            self.own[:, kernel.LEVEL] = 0.0
            self.table = np.insert(self.table, table.SLOPES, 0.0, axis=2)
        self.origin = self.state.copy()
        self.restarts: list[FloatArray] = [_NO_RESTARTS] * blocks
        if slopes is not None:
            rows = np.flatnonzero(track.gaps == np.inf) + 1
            moves = np.column_stack([track.values[rows], track.exog[rows] * in_drift]) - first
            each = zip(self.state, slopes, in_blocks(starting[:, :, 0]), strict=True)
            self.restarts = [
                restarts(state, own_slopes, moves, fast, self.base + 1)
                for state, own_slopes, fast in each
            ]
        track = track._replace(keys=track.keys if axis < 0 else NOTHING)
        #: The step to each of the track's rows that has one, and to each that it predicts.
        self.every_end: Any = slice(None)
        self.ends: Any = slice(None)
        if hidden and (opens or self.base):
            track, ends = track.laid_out(batch.window, opens is not None)
            self.every_end = ends[int(opens is None) :]
            self.ends = ends[int(not (opens and batch.stationary_start)) :]
        if hidden:
            track = track._replace(gaps=np.maximum(track.gaps, _INSTANT * clock[0]))
        self.track = Track(*map(plain, track))
        #: The steps at which a further series begins.
        self.breaks = np.flatnonzero(track.gaps == np.inf) if later else np.empty(0, int)

    def _extend(self, batch: Batch, extension: Extension, powered: bool) -> None:
        """Write what an extension adds to the table, and choose its steps."""
        columns = {table.CONST: batch.const, table.SLOPES: batch.a[:, :, -1]}
        columns[table.EXPONENT] = extension.gammas
        columns |= {k: batch.beta[:, :, k] for k in range(-len(extension.powers), 0)}
        for row, values in columns.items():
            self.table[:, :, row] = in_blocks(values.T)
        if batch.a.shape[1] == 1 or extension.switching.held:
            self.steps = _CURVED if powered or extension.powers else _ONE_STEP
        elif extension.b.shape[1] + extension.switching.rule.derivative == self.order - 1:
            self.steps = _ROUGH_PATHS

    @property
    def linear_in_gaps(self) -> bool:
        """Whether an extended process has one linear law over each gap."""
        return self.steps is _ONE_STEP

    @classmethod
    def over(cls, sample: Sample, batch: Batch, method: str) -> Recursion:
        """The recursion that starts from the first observation of ``sample``."""
        check_regressors(sample, batch)
        known = NOTHING if sample.errors is None else sample.errors**2
        weekends = NOTHING if batch.weekend is None else sample.weekends
        keys = NOTHING if sample.keys is None else sample.keys
        track = Track(sample.values, sample.gaps, sample.exog, keys, weekends, known)
        clock = float(sample.typical_gap), float(sample.span)
        breaks = np.flatnonzero(sample.gaps == np.inf) + 1
        parts = np.zeros((len(breaks) + 1, len(batch), 2))
        if batch.shocks.volatility == "garch":
            early, firsts, weights = _backcast_steps(track, breaks)
            steady = replace(batch, shocks=BROWNIAN, shock_values=batch.shock_values[:, :0])
            first = cls._started(steady, "piecewise", early, sample, clock, parts)
            squares = np.vstack([errors**2 / variances for errors, variances in first.blocks()])
            # The added column closes the last segment, as an infinite gap does each other one.
            sums = np.add.reduceat(np.pad(squares, ((0, 0), (0, 1))) * weights, firsts, axis=1)
            totals = np.add.reduceat(weights, firsts)
            least = (
                max(len(_BACKCAST), _STEPS_PER_GROUP * size) if (size := sample.panel_size) else 1
            )
            long = np.diff(breaks, prepend=0, append=sample.nobs) > least
            means = np.divide(sums, totals, out=np.ones_like(sums), where=long)
            parts[:, :, 0] = np.maximum(means.T, 1e-100)
        return cls._started(batch, method, track, sample, clock, parts)

    @classmethod
    def _started(
        cls, batch: Batch, method: str, track: Track, sample: Sample, clock: Any, parts: FloatArray
    ) -> Recursion:
        hidden = batch.is_hidden or len(track.known) > 0
        recursion = cls(batch, method, track, sample.values, clock, parts, hidden, opens=sample)
        if batch.weekend is not None:
            faster = batch.weekend[np.newaxis] - sample.clock.weekend
            recursion.own[:, kernel.WEEKEND] = in_blocks(faster)[:, 0]
        return recursion

    @classmethod
    def after(cls, memory: Memory, batch: Batch, track: Track, typical_gap: float) -> Recursion:
        """The recursion of one lane that goes on from ``memory``."""
        hidden = batch.is_hidden or len(track.known) or memory.covariance[0, 0]
        clock, parts = (typical_gap, typical_gap), memory.parts[np.newaxis]
        levels = np.maximum(memory.mean[:1], 1e-100) if batch.positive else memory.mean[:1]
        recursion = cls(batch, "gaussian", track, levels, clock, parts, bool(hidden))
        recursion.start_at(np.append(levels, memory.mean[1:]), memory.covariance)
        return recursion

    def start_at(self, mean: FloatArray, covariance: FloatArray) -> None:
        """Give the first block this normal state."""
        mean = mean - self.own[0, kernel.LEVEL, 0] * np.eye(self.order)[0]
        columns = covariance_root(covariance).T, mean, np.ones(self.order)
        self.state[0, self.base :, self.base :] = np.column_stack(columns)[:, :, np.newaxis]

    def advance(self, rows: int) -> None:
        """Take the first block through the first ``rows`` of those that `blocks` predicts."""
        steps = rows
        if not isinstance(self.ends, slice):  # A hidden level's first value takes a step too.
            steps = self.ends[rows - 1] + 1 if rows else 1
        self.run(0, *np.empty((2, 1, steps)))

    def run(
        self,
        block: int,
        errors: FloatArray,
        variances: FloatArray,
        factors: FloatArray = NOTHING,
        trace: FloatArray = _NO_TRACE,
        shocks: FloatArray | None = None,
        means: FloatArray = NO_ROWS,
    ) -> None:
        """Cross as many gaps as ``errors`` has columns; ``shocks`` has a row for each lane."""
        arrays = self.table[block], self.state[block], self.own[block]
        outputs = errors, variances, factors, trace, means
        self._cross(block, arrays, outputs, 0, errors.shape[1], shocks)

    def _cross(
        self,
        block: int,
        arrays: tuple[FloatArray, FloatArray, FloatArray],
        outputs: tuple[FloatArray, ...],
        start: int,
        end: int,
        shocks: FloatArray | None = None,
    ) -> None:
        """``arrays`` are the table, the state and the rows of ``own``, all of which change."""
        leading = *self.modes, self._form, *self.track, *arrays[:2], self.origin[block]
        trailing = self.pace[block], arrays[2], *self.steps, *outputs
        for span in spans(end - start, (20 if self.extension is None else 60) * self.order**2):
            first, stop = (start + step for step in span)
            given = NO_ROWS if shocks is None else in_blocks(shocks[:, first:stop].T)[0]
            restarts = self.restarts[block][self.breaks.searchsorted(first) :]
            kernel.run_block(*leading, restarts, *trailing, given, first, stop)

    def _run_in_parts(self, block: int, errors: FloatArray, variances: FloatArray) -> None:
        """`run` over the whole track, on several threads."""
        state, own, (_, method, rule, _, hidden) = self.state[block], self.own[block], self.modes
        if rule == volatility.SCORE:  # Its slow part remembers for too long.
            self.run(block, errors, variances)
            return
        both = np.concatenate([state.reshape(-1, WIDTH), own])

        def advance(both: FloatArray, first: int, stop: int, recorded: bool) -> None:
            arrays = (
                self.table[block].copy(),
                both[: -len(own)].reshape(state.shape),
                both[-len(own) :],
            )
            outputs = (errors, variances) if recorded else (NO_ROWS, NO_ROWS)
            self._cross(block, arrays, (*outputs, NOTHING, _NO_TRACE, NO_ROWS), first, stop)

        def guess(both: FloatArray, step: int) -> None:
            if not hidden:
                both[kernel.LEVEL - len(own)] = self.track.values[step]

        cost = len(state) ** 2 * (0.5 if method == kernel.GAUSSIAN else 0.05)
        warm_up = 64 if rule == volatility.CONSTANT and not hidden else 512
        in_parts(advance, both, errors.shape[1], Pace(max(8 * warm_up, 1024), warm_up, cost), guess)
        state[...], own[...] = both[: -len(own)].reshape(state.shape), both[-len(own) :]

    @cached_property
    def _form(self) -> tuple[int, FloatArray, int, FloatArray] | None:
        """The extension as the kernel takes it."""
        if (extension := self.extension) is None:
            return None
        code, derivative = (
            TRANSITIONS.index(extension.transition),
            extension.switching.rule.derivative,
        )
        made = np.zeros((len(self.track.reads) + 1, WIDTH))
        return code, np.array(extension.powers, float), derivative, made

    def blocks(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The errors of prediction and their variances, for one block of lanes after another."""
        for block, first in enumerate(range(0, self.lanes, WIDTH)):
            errors, variances = np.empty((2, min(WIDTH, self.lanes - first), len(self.track.gaps)))
            self._run_in_parts(block, errors, variances)
            yield errors[:, self.ends], variances[:, self.ends]

    def detail(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The first lane's errors, variances and factors on the variance; and its filtered states,
        which begin at the first row if that is read.
        """
        count, size = len(self.track.gaps), self.order + self.base
        (errors, variances), factors = np.empty((2, 1, count)), np.ones(count)
        means = np.full((count, size), np.nan)
        with np.errstate(all="ignore"):
            self.run(0, errors, variances, factors, means=means)
        if len(self.breaks) and isinstance(self.ends, slice):
            means[self.breaks] = self.restarts[0][:, :size, 0]
            means[self.breaks, 0] += self.track.values[self.breaks + 1]
        ends = self.ends
        return (
            errors[0, ends],
            variances[0, ends],
            factors[ends],
            means[self.every_end, self.base :],
        )

    def memory(self) -> Memory:
        """That of the first lane, where its run has stopped."""
        state, own = self.state[0, self.base :, :, 0], self.own[0, :, 0]
        with np.errstate(all="ignore"):
            root = state[:, :-2] * np.sqrt(self.state[0, :, -1, 0])
            mean = state[:, -2] + own[kernel.LEVEL] * np.eye(self.order)[0]
            return Memory(mean, root @ root.T, own[kernel.FAST : kernel.SLOW + 1].copy())

    def paths(self, shocks: FloatArray, states: FloatArray | None = None) -> FloatArray:
        """Turn each row of standardised ``shocks`` into a path, which may take its place.

        The paths start alike, or from the rows of ``states``, which are then known exactly.
        """
        check_simulation_size(shocks.size)
        state, own, base = self.state[0].copy(), self.own[0].copy(), self.base
        if base:
            read, shocks = shocks, np.zeros((len(shocks), len(self.track.gaps)))
            shocks[:, self.ends] = read
        for first in range(0, len(shocks), WIDTH):
            self.state[0], self.own[0], rows = state, own, slice(first, first + WIDTH)
            if states is not None and base:
                self.state[0, 1:, -2] = in_blocks(states[rows].T)[0]
            elif states is not None:
                given = in_blocks(states[rows].T)[0]
                self.own[0, kernel.LEVEL], self.state[0, 1:, -2] = given[0], given[1:]
            self.run(0, shocks[rows], NO_ROWS, shocks=shocks[rows])
        return shocks[:, self.ends]


def _write_shocks(rows: FloatArray, batch: Batch) -> None:
    """Write the parameters of the shocks into the kernel's ``rows``, a column for each lane."""
    shocks, values = batch.shocks, batch.shock_values
    for name, column in zip(shocks.names, values.T, strict=True):
        if name in _SHOCK_ROWS:
            rows[_SHOCK_ROWS[name]] = column
    if shocks.volatility == "score":
        for row, value in enumerate(shocks.law.score_shape(*shocks.shape(values)), volatility.TAIL):
            rows[row] = value


def _pooled_variable(sample: Sample) -> FloatArray:
    """Values that have the mean and variance of the threshold variable, in any panel as a whole."""
    if sample.pool is None:
        return sample.variable
    return sample.pool.key_mean + np.sqrt(sample.pool.key_variance) * np.array([-1.0, 1.0])


def _backcast_steps(track: Track, breaks: IntArray) -> tuple[Track, IntArray, FloatArray]:
    """The first steps of each segment, from which GARCH starts.

    Returns their track, the row at which each segment starts in it, and for each row the weight of
    the step that follows.
    """
    edges = np.array([0, *breaks, len(track.values)])
    sizes = np.minimum(np.diff(edges), len(_BACKCAST) + 1)
    firsts = np.cumsum(sizes) - sizes
    places = np.arange(sizes.sum()) - np.repeat(firsts, sizes)
    rows = np.repeat(edges[:-1], sizes) + places
    # Only arrays with an entry for each gap are a row shorter.
    picks = {len(track.gaps): rows[1:] - 1, len(track.values): rows, 0: rows[:0]}
    weights = np.append(_BACKCAST, 0.0)[places]
    weights[firsts + sizes - 1] = 0.0
    return Track(*(x[picks[len(x)]] for x in track)), firsts, weights


def _linearised(batch: Batch, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """``a`` and ``const``, with powers as a rate that is theirs at the outer ``levels``."""
    if batch.extension is None or not batch.extension.powers:
        return batch.a, batch.const
    powers, a = np.array(batch.extension.powers), batch.a.copy()
    coefficients, (low, high, middle) = (
        batch.beta[:, :, -len(powers) :],
        np.quantile(levels, [0.05, 0.95, 0.5]),
    )
    rates = (batch.a[:, :, -1] - coefficients @ (powers * x ** (powers - 1)) for x in (low, high))
    a[:, :, -1] = np.hypot(*rates)
    return a, batch.const + coefficients @ middle**powers + (a - batch.a)[:, :, -1] * middle
