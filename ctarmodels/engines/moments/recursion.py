"""Setting up the filter's compiled recursion, and running it over a sample or into the future.

`Recursion.over` starts at the beginning of a sample, and `Recursion.after` from a filtered state. A
*lane* is one parameter vector, and the kernel runs a *block* of ``WIDTH`` lanes at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._checks import check_choice, check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.moments.kernels import recursion as kernel
from ctarmodels.engines.moments.kernels import starts, steps, volatility
from ctarmodels.engines.moments.kernels.recursion import Lanes, Modes, Outputs
from ctarmodels.engines.moments.track import (
    NO_ROWS,
    NOTHING,
    Track,
    before_first_value,
    restarts,
    with_integral,
)
from ctarmodels.numerics.jit import static
from ctarmodels.numerics.linear import covariance_root
from ctarmodels.numerics.threads import Pace, in_parts, spans
from ctarmodels.numerics.vectors import WIDTH, in_blocks
from ctarmodels.specification.coefficients import Batch
from ctarmodels.specification.shocks import BROWNIAN, VOLATILITY_RULES, Shocks
from ctarmodels.specification.switching import TRANSITIONS

METHODS = {
    "gaussian": kernel.GAUSSIAN,
    "piecewise": kernel.PIECEWISE,
    "tong_yeung": kernel.TONG_YEUNG,
}

SHOCK_ROWS = {
    "vol_alpha": volatility.ALPHA,
    "vol_rate": volatility.RATE,
    "slow_alpha": volatility.SLOW_ALPHA,
    "slow_rate": volatility.SLOW_RATE,
    "vol_leverage": volatility.LEVERAGE,
}

_NO_RESTARTS = np.empty((0, 0, 0))
#: GARCH starts at the mean of the first squared shocks with these weights, as in arch.
BACKCAST = 0.94 ** np.arange(75)
#: A backcast reads ahead, which biases a panel's estimates by about ``sqrt(groups / steps)``
#: standard errors. So a group with fewer steps than this times ``groups`` starts at a factor of 1.
STEPS_PER_GROUP = 5
#: In typical gaps, the time put between simultaneous readings, as the kernel divides by its noise.
_INSTANT = 1e-12


class Memory(NamedTuple):
    """The filtered mean and covariance of ``(Y, DY, ...)``, and the volatility's two parts.

    Where the exact filter's level is not normal, ``nodes`` has a row of levels and one of weights.
    """

    mean: FloatArray
    covariance: FloatArray
    parts: FloatArray
    nodes: FloatArray = np.empty((2, 0))


class _Steps(NamedTuple):
    """The ends of the integration steps, in a lane's step sizes; and a gap's least length."""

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

#: For a short step of a simulation; for a gap in one nonlinear regime; and in one linear regime.
FEW_STEPS, _CURVED, _ONE_STEP = _steps(3, 0.7), _steps(5, 0.7), _Steps(np.array([0.0, 1.0]), 1.0)


def _steps_for(batch: Batch) -> _Steps:
    (_, regimes, p), extension = batch.a.shape, batch.extension
    if extension is None:
        return _ROUGH_PATHS if p == 1 else _SMOOTH_PATHS
    if regimes == 1 or extension.switching.held:
        return _CURVED if batch.positive or extension.powers else _ONE_STEP
    highest = extension.b.shape[1] + extension.switching.rule.derivative
    return _ROUGH_PATHS if p == 1 or highest == p - 1 else _SMOOTH_PATHS


def plain(array: FloatArray) -> FloatArray:
    """``array`` as the one type for which the kernels are compiled."""
    flags = array.flags
    if flags.c_contiguous and flags.writeable and array.dtype == np.float64:
        return array
    return np.array(array, dtype=float, order="C")


def can_follow(batch: Batch) -> bool:
    """Whether the filter knows the form of the process."""
    transition = "step" if batch.extension is None else batch.extension.transition
    return batch.shift is None and transition in TRANSITIONS


def check_regressors(sample: Sample, batch: Batch) -> None:
    """Refuse coefficients that do not match the regressors, as a kernel checks no bounds."""
    if batch.beta.shape[2] != sample.exog.shape[1] + len(batch.powers):
        raise ValueError(
            f"Each regime has coefficients for {batch.beta.shape[2]} regressors, "
            f"but the sample has {sample.exog.shape[1]}."
        )


class Recursion:
    """The recursion for each lane of a ``batch``, ready to be run once along ``track``.

    ``levels`` are values of the series, starting with the present one, and ``clock`` is the typical
    gap and the span. ``parts[series, lane]`` has the volatility's fast and slow parts at the start
    of each series. If the track is that of a ``sample``, nothing is known before its first values.
    """

    table: FloatArray
    state: FloatArray
    scalars: FloatArray

    def __init__(
        self,
        batch: Batch,
        method: str,
        track: Track,
        levels: FloatArray,
        clock: tuple[float, float],
        parts: FloatArray,
        hidden: bool,
        sample: Sample | None = None,
    ) -> None:
        (self.lanes, regimes, self.order), self.extension = batch.a.shape, batch.extension
        if not can_follow(batch):
            raise ValueError(
                "With shift or transition='exponential', a regressor or an average needs Brownian "
                "shocks and a regime that is not held."
            )
        #: The place of the level in the state, which for averages begins with its integral.
        self.base = int(batch.window is not None)
        code = METHODS[check_choice("method", method, METHODS)]
        code = kernel.PIECEWISE if regimes == 1 else code
        rule = list(VOLATILITY_RULES).index(batch.shocks.volatility)
        self.modes = Modes(static(self.order + self.base), code, rule, batch.positive, hidden)
        self.steps = _steps_for(batch)

        #: The steps at which a further series begins.
        self.breaks = np.flatnonzero(track.gaps == np.inf) if len(parts) > 1 else np.empty(0, int)
        # The first value and regressors of each series decide its first state.
        firsts = np.zeros((len(parts), 1 + track.exog.shape[1]))
        firsts[0, 0], firsts[0, 1:] = levels[0], track.exog[0]
        if len(rows := self.breaks + 1):
            firsts[1:, 0], firsts[1:, 1:] = track.values[rows], track.exog[rows]
        if hidden and self.extension is None:  # The regressors are in the mean, not in the drift.
            firsts[:, 1:] = 0.0

        variable = track.keys if len(track.keys) else levels
        slopes = self._prepare(batch, levels, variable, firsts, clock, parts[0], sample)
        if sample is not None:
            self.state = before_first_value(self.state, batch, sample, hidden)
        if self.base:
            self.state, slopes = with_integral(self.state, slopes, levels[0], batch)
            self.scalars[:, kernel.LEVEL] = 0.0
            self.table = np.insert(self.table, steps.SLOPES, 0.0, axis=2)
        self.origin = self.state.copy()
        self.restarts: list[FloatArray] = [_NO_RESTARTS] * len(self.state)
        if slopes is not None:
            moves = firsts[1:] - firsts[0]
            each = zip(self.state, slopes, in_blocks(parts[:, :, 0]), strict=True)
            self.restarts = [restarts(x, own, moves, fast, self.base + 1) for x, own, fast in each]
        self._set_track(track, batch, sample is not None, clock[0])

    def _prepare(
        self,
        batch: Batch,
        levels: FloatArray,
        variable: FloatArray,
        firsts: FloatArray,
        clock: tuple[float, float],
        parts: FloatArray,
        sample: Sample | None,
    ) -> FloatArray | None:
        """Set the kernel's ``scalars``, ``table``, ``pace`` and ``state`` for the first series.

        The state's mean is linear in a row of ``firsts``. With several series, return its slopes.
        """
        (_, regimes, p), extension = batch.a.shape, batch.extension
        anchor, factor = levels.mean() if batch.positive else 1.0, batch.shocks.factor(parts)
        self.scalars = _scalars(batch, levels[0], anchor, parts, sample)
        blocks = len(self.scalars)
        self.table = np.zeros((blocks, regimes, steps.SLOPES + p + batch.beta.shape[2], WIDTH))
        self.pace, gammas = np.zeros((blocks, 2, WIDTH)), batch.gamma[:, np.newaxis]
        if extension is not None:
            self.table[:, 1:, steps.BLEND], gammas = in_blocks(extension.widths.T), extension.gammas
        sigma = batch.sigma * (np.sqrt(factor)[:, np.newaxis] * anchor**gammas)
        linear, work = _linearised(batch, levels), np.empty((p + 1, p + 1))
        axis = -1 if batch.switching.held else batch.switching.rule.derivative
        variable = plain(variable if sample is None else _pooled_variable(sample))

        def state_at(first: FloatArray, sigma: FloatArray) -> FloatArray:
            """The state given a row of ``firsts``. This overwrites the table and the pace."""
            state = np.zeros((blocks, p, p + 2, WIDTH))
            fields = map(plain, (*linear, sigma, batch.thresholds, batch.beta))
            data = float(first[0]), variable, axis, plain(first[np.newaxis, 1:]), *clock
            starts.prepare(*fields, *data, self.table, state, self.pace, work)
            return state

        first, shared_pace = firsts[0], None
        moved = [state_at(first + x, sigma) for x in np.eye(len(first))] if len(firsts) > 1 else []
        if sample is not None and (sample.grouped or sample.pool):
            # In a panel the step size must not depend on the start of any one group.
            state_at(0 * first, sigma / np.sqrt(factor)[:, np.newaxis])
            shared_pace = self.pace[:, 0].copy()
        self.state = state_at(first, sigma)
        if shared_pace is not None:
            self.pace[:, 0] = shared_pace
        if extension is not None:  # The table gets the true coefficients for the linearised ones.
            columns = {steps.CONST: batch.const, steps.SLOPES: batch.a[:, :, -1]}
            columns[steps.EXPONENT] = extension.gammas
            columns |= {k: batch.beta[:, :, k] for k in range(-len(extension.powers), 0)}
            for column, values in columns.items():
                self.table[:, :, column] = in_blocks(values.T)
        return np.stack([x[:, :, p] - self.state[:, :, p] for x in moved], 1) if moved else None

    def _set_track(self, track: Track, batch: Batch, opens: bool, typical_gap: float) -> None:
        """Keep the track as the kernel needs it, and where the original rows lie in it."""
        if len(track.keys) and not batch.switching.held:
            track = track._replace(keys=NOTHING)
        #: The steps that end on an original row, and those among them that give its prediction.
        self.every_end: Any = slice(None)
        self.ends: Any = slice(None)
        if self.modes.hidden and (opens or self.base):
            track, ends = track.with_unobserved_rows(batch.window, opens)
            self.every_end = ends if opens else ends[1:]
            self.ends = ends if opens and batch.stationary_start else ends[1:]
            if len(self.breaks):
                self.breaks = np.flatnonzero(track.gaps == np.inf)
        if self.modes.hidden:
            track = track._replace(gaps=np.maximum(track.gaps, _INSTANT * typical_gap))
        self.track = Track(*map(plain, track))

    @property
    def linear_in_gaps(self) -> bool:
        """Whether a process with an extension is linear within each gap, so that it is normal."""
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
        parts = np.zeros((np.count_nonzero(sample.gaps == np.inf) + 1, len(batch), 2))
        hidden = batch.is_hidden or len(known) > 0

        def squares(early: Track) -> FloatArray:
            steady = replace(batch, shocks=BROWNIAN, shock_values=batch.shock_values[:, :0])
            first = cls(steady, "piecewise", early, sample.values, clock, parts, hidden, sample)
            return np.vstack([errors**2 / variances for errors, variances in first.blocks()])

        if batch.shocks.volatility == "garch":
            parts[:, :, 0] = backcast(sample, track, squares)
        return cls(batch, method, track, sample.values, clock, parts, hidden, sample)

    @classmethod
    def after(cls, memory: Memory, batch: Batch, track: Track, typical_gap: float) -> Recursion:
        """The recursion of one lane that goes on from ``memory``."""
        hidden = batch.is_hidden or len(track.known) or memory.covariance[0, 0]
        clock, parts = (typical_gap, typical_gap), memory.parts[np.newaxis, np.newaxis]
        levels = np.maximum(memory.mean[:1], 1e-100) if batch.positive else memory.mean[:1]
        recursion = cls(batch, "gaussian", track, levels, clock, parts, bool(hidden))
        recursion.start_at(np.append(levels, memory.mean[1:]), memory.covariance)
        return recursion

    def start_at(self, mean: FloatArray, covariance: FloatArray) -> None:
        """Give the first block this normal state."""
        mean = mean - self.scalars[0, kernel.LEVEL, 0] * np.eye(self.order)[0]
        columns = covariance_root(covariance).T, mean, np.ones(self.order)
        self.state[0, self.base :, self.base :] = np.column_stack(columns)[:, :, np.newaxis]

    def advance(self, rows: int) -> None:
        """Run the first block through the first ``rows`` observations that it predicts."""
        count = rows
        if not isinstance(self.ends, slice):  # A hidden level's first value takes a step too.
            count = self.ends[rows - 1] + 1 if rows else 1
        self.run(0, Outputs(*np.empty((2, 1, count))))

    def run(self, block: int, outputs: Outputs, shocks: FloatArray | None = None) -> None:
        """Cross as many gaps as ``outputs`` has room for; ``shocks`` has a row for each lane."""
        self._cross(block, self._lanes(block), outputs, 0, outputs.errors.shape[1], shocks)

    def _lanes(self, block: int) -> Lanes:
        changing = self.table[block], self.state[block], self.scalars[block]
        return Lanes(*changing, self.origin[block], self.pace[block])

    def _cross(
        self,
        block: int,
        lanes: Lanes,
        outputs: Outputs,
        start: int,
        end: int,
        shocks: FloatArray | None = None,
    ) -> None:
        """Call the kernel in batches, between which Python can see Ctrl-C."""
        arguments = self.modes, self._form, self.track, lanes, self.steps, outputs
        for span in spans(end - start, (20 if self.extension is None else 60) * self.order**2):
            first, stop = (start + step for step in span)
            given = NO_ROWS if shocks is None else in_blocks(shocks[:, first:stop].T)[0]
            restarts = self.restarts[block][self.breaks.searchsorted(first) :]
            kernel.run_block(*arguments, restarts, given, first, stop)

    def _run_in_parts(self, block: int, outputs: Outputs) -> None:
        """`run` over the whole track, in parts that `in_parts` gives to several threads."""
        lanes, (_, method, rule, _, hidden) = self._lanes(block), self.modes
        if rule == volatility.SCORE:  # Its slow part remembers for too long.
            self.run(block, outputs)
            return
        # One array carries the state and the scalars from part to part.
        shape, split = lanes.state.shape, lanes.state.size // WIDTH
        carried = np.concatenate([lanes.state.reshape(-1, WIDTH), lanes.scalars])

        def advance(carried: FloatArray, first: int, stop: int, recorded: bool) -> None:
            own = Lanes(
                lanes.table.copy(), carried[:split].reshape(shape), carried[split:], *lanes[3:]
            )
            self._cross(block, own, outputs if recorded else Outputs(NO_ROWS, NO_ROWS), first, stop)

        def guess(carried: FloatArray, step: int) -> None:
            if not hidden:
                carried[split + kernel.LEVEL] = self.track.values[step]

        cost = shape[0] ** 2 * (0.5 if method == kernel.GAUSSIAN else 0.05)
        warm_up = 64 if rule == volatility.CONSTANT and not hidden else 512
        pace = Pace(max(8 * warm_up, 1024), warm_up, cost)
        in_parts(advance, carried, len(self.track.gaps), pace, guess)
        lanes.state[...], lanes.scalars[...] = carried[:split].reshape(shape), carried[split:]

    @cached_property
    def _form(self) -> tuple[int, FloatArray, int, FloatArray] | None:
        """The extension as the kernel takes it."""
        if (extension := self.extension) is None:
            return None
        code, powers = TRANSITIONS.index(extension.transition), np.array(extension.powers, float)
        simulated = np.zeros((len(self.track.reads) + 1, WIDTH))
        return code, powers, extension.switching.rule.derivative, simulated

    def blocks(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """The errors of prediction and their variances, for one block of lanes after another."""
        for block, first in enumerate(range(0, self.lanes, WIDTH)):
            errors, variances = np.empty((2, min(WIDTH, self.lanes - first), len(self.track.gaps)))
            self._run_in_parts(block, Outputs(errors, variances))
            yield errors[:, self.ends], variances[:, self.ends]

    def detail(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The first lane's prediction errors, their variances, the factors on ``sigma^2``, and the
        filtered states. The states begin at the second row, or at the first if the level is hidden.
        """
        count, size = len(self.track.gaps), self.order + self.base
        (errors, variances), factors = np.empty((2, 1, count)), np.ones(count)
        means = np.full((count, size), np.nan)
        with np.errstate(all="ignore"):
            self.run(0, Outputs(errors, variances, factors, means=means))
        if len(self.breaks) and isinstance(self.ends, slice):
            means[self.breaks] = self.restarts[0][:, :size, 0]
            means[self.breaks, 0] += self.track.values[self.breaks + 1]
        ends, means = self.ends, means[self.every_end, self.base :]
        return errors[0, ends], variances[0, ends], factors[ends], means

    def memory(self) -> Memory:
        """The first lane's filtered state, where its run has stopped."""
        state, own = self.state[0, self.base :, :, 0], self.scalars[0, :, 0]
        with np.errstate(all="ignore"):
            root = state[:, :-2] * np.sqrt(self.state[0, :, -1, 0])
            mean = state[:, -2] + own[kernel.LEVEL] * np.eye(self.order)[0]
            return Memory(mean, root @ root.T, own[kernel.FAST : kernel.SLOW + 1].copy())

    def paths(self, shocks: FloatArray, states: FloatArray | None = None) -> FloatArray:
        """Turn each row of standardised ``shocks`` into a path, which may take its place.

        The paths start alike, or from the rows of ``states``, which are then known exactly.
        """
        check_simulation_size(shocks.size)
        state, own, base = self.state[0].copy(), self.scalars[0].copy(), self.base
        if base:
            read, shocks = shocks, np.zeros((len(shocks), len(self.track.gaps)))
            shocks[:, self.ends] = read
        for first in range(0, len(shocks), WIDTH):
            self.state[0], self.scalars[0], rows = state, own, slice(first, first + WIDTH)
            if states is not None and base:
                self.state[0, 1:, -2] = in_blocks(states[rows].T)[0]
            elif states is not None:
                given = in_blocks(states[rows].T)[0]
                self.scalars[0, kernel.LEVEL], self.state[0, 1:, -2] = given[0], given[1:]
            self.run(0, Outputs(shocks[rows], NO_ROWS), shocks[rows])
        return shocks[:, self.ends]


def volatility_rows(shocks: Shocks, values: FloatArray) -> FloatArray:
    """The rows of `volatility`, with a column for each row of the shocks' ``values``."""
    rows = np.zeros((volatility.ROWS, len(values)))
    for name, column in zip(shocks.names, values.T, strict=True):
        if name in SHOCK_ROWS:
            rows[SHOCK_ROWS[name]] = column
    if shocks.volatility == "score":
        for row, value in enumerate(shocks.law.score_shape(*shocks.shape(values)), volatility.TAIL):
            rows[row] = value
    return rows


def _scalars(
    batch: Batch, level: float, anchor: float, parts: FloatArray, sample: Sample | None
) -> FloatArray:
    """The kernel's ``scalars`` for each block of lanes."""
    (lanes, _, p), shocks, values = batch.a.shape, batch.shocks, batch.shock_values
    rows, unit = np.zeros((kernel.AVERAGE + p, lanes)), 1 / shocks.factor(parts)
    rows[: volatility.ROWS] = volatility_rows(shocks, values)
    rows[kernel.LEVEL], rows[kernel.FAST : kernel.SLOW + 1] = level, parts.T
    rows[kernel.UNIT], rows[kernel.ANCHOR], rows[kernel.GAMMA] = unit, anchor, batch.gamma
    if sample is not None and batch.weekend is not None:
        rows[kernel.WEEKEND] = batch.weekend - sample.clock.weekend
    if (reading := batch.hidden or batch.extension) is not None:
        rows[kernel.NOISE] = reading.noise_sd**2
        rows[kernel.AVERAGE :][: reading.b.shape[1]] = reading.b.T
    return in_blocks(rows)


def _pooled_variable(sample: Sample) -> FloatArray:
    """Values with the threshold variable's mean and variance; for a group, those of its panel."""
    if sample.pool is None:
        return sample.variable
    return sample.pool.key_mean + np.sqrt(sample.pool.key_variance) * np.array([-1.0, 1.0])


def backcast(sample: Sample, track: Track, squares: Callable[[Track], FloatArray]) -> FloatArray:
    """GARCH's first factor, with a row for each series and a column for each lane.

    It is a weighted mean of the ``squares`` of early residuals under a constant volatility.
    """
    breaks = np.flatnonzero(track.gaps == np.inf) + 1
    early, firsts, weights = _backcast_steps(track, breaks)
    found = squares(early)
    # The added column closes the last series, as an infinite gap does each other one.
    sums = np.add.reduceat(np.hstack([found, np.zeros((len(found), 1))]) * weights, firsts, axis=1)
    totals, groups = np.add.reduceat(weights, firsts), sample.panel_size
    least = max(len(BACKCAST), STEPS_PER_GROUP * groups) if groups else 1
    long = np.append(breaks, sample.nobs) - np.append(0, breaks) > least
    return np.maximum(np.divide(sums, totals, out=np.ones_like(sums), where=long).T, 1e-100)


def _backcast_steps(track: Track, breaks: IntArray) -> tuple[Track, IntArray, FloatArray]:
    """The first steps of each segment, from which GARCH starts.

    Returns their track, the row at which each segment starts in it, and for each row the weight of
    the step that follows.
    """
    edges = np.array([0, *breaks, len(track.values)])
    sizes = np.minimum(np.diff(edges), len(BACKCAST) + 1)
    firsts = np.cumsum(sizes) - sizes
    places = np.arange(sizes.sum()) - np.repeat(firsts, sizes)
    rows = np.repeat(edges[:-1], sizes) + places
    # Only arrays with an entry for each gap are a row shorter.
    picks = {len(track.gaps): rows[1:] - 1, len(track.values): rows, 0: rows[:0]}
    weights = np.append(BACKCAST, 0.0)[places]
    weights[firsts + sizes - 1] = 0.0
    return Track(*(x[picks[len(x)]] for x in track)), firsts, weights


def _linearised(batch: Batch, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """``a`` and ``const`` of a linear drift that stands in for the powers, to set the start and
    pace.

    Its rate is the hypotenuse of the local rates at the 5% and 95% quantiles of ``levels``.
    """
    if batch.extension is None or not batch.extension.powers:
        return batch.a, batch.const
    powers, a = np.array(batch.extension.powers), batch.a.copy()
    coefficients = batch.beta[:, :, -len(powers) :]
    low, high, middle = np.quantile(levels, [0.05, 0.95, 0.5])
    rates = (batch.a[:, :, -1] - coefficients @ (powers * x ** (powers - 1)) for x in (low, high))
    a[:, :, -1] = np.hypot(*rates)
    return a, batch.const + coefficients @ middle**powers + (a - batch.a)[:, :, -1] * middle
