"""The exact filter at order 1, for any drift, volatility, shocks and measurement error.

Let ``f`` and ``F`` be the density and distribution of an observation given those before it, under
Brownian shocks with ``sigma^2`` times the volatility's factor. Its *normal score* is
``s = Phi^-1(F(y))``. Other shocks give ``s`` the law ``dist``, with a density ``g``, and let it
move the factor. The density of ``y`` is then ``f(y) g(s) / phi(s)``. In a linear model ``s`` is the
standardised residual.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.engines.diffusion.kernels import cells, coefficients, nodes, observation
from ctarmodels.engines.diffusion.kernels import recursion as kernel
from ctarmodels.engines.diffusion.kernels.saddle_contour import CALL_LIMIT
from ctarmodels.engines.diffusion.tables import curves_of, tabulate
from ctarmodels.engines.moments.recursion import Memory, backcast, plain, volatility_rows
from ctarmodels.engines.moments.track import NO_ROWS, NOTHING, Track
from ctarmodels.numerics import threads
from ctarmodels.numerics.vectors import WIDTH
from ctarmodels.specification.coefficients import Batch, Regimes
from ctarmodels.specification.shocks import BROWNIAN, VOLATILITY_RULES, Shocks

#: A step costs at most about this many of the steps that `threads` counts.
_COST = 10
#: The most values that one run of a simulation holds, and the most answers to questions.
_CHUNK, _MOST_ANSWERS = 50_000, 2_000_000
#: If the volatility grows faster than the root of the level, fat-tailed scores would give values
#: without a mean. So simulated ones, and those behind any moments, are linear in a score beyond
#: this.
FARTHEST = 8.0
_NO_QUESTIONS = kernel.Questions(NO_ROWS, False, np.empty((2, 0, 0)))
#: GARCH that never moves, by which a step can be given any factor.
_FIXED_FACTOR = Shocks(volatility="garch"), np.zeros(2)


class Found(NamedTuple):
    """For each gap: the log density and normal score of its end under Brownian shocks, their
    numerical error, the factor on the variance, and the filtered level. Then the last state.
    """

    logs: FloatArray
    scores: FloatArray
    errors: FloatArray
    factors: FloatArray
    levels: FloatArray
    memory: Memory


@dataclass(frozen=True, eq=False)
class ExactFilter:
    """One process and its observations; `kernels.recursion.Rows` describes the arrays.

    ``noises`` has the variance of each value's measurement error, or one for all.
    """

    regimes: Regimes
    shocks: Shocks
    shock_values: FloatArray
    values: FloatArray
    gaps: FloatArray
    noises: FloatArray
    keys: FloatArray
    starts: FloatArray
    first_nodes: FloatArray = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def over(cls, sample: Sample, batch: Batch, lane: int = 0) -> ExactFilter:
        """The filter of a ``sample`` without lead rows. Each series starts at its first value."""
        regimes, shocks, gaps = batch[lane], batch.shocks, sample.gaps
        if batch.weekend is not None:
            gaps = gaps + (batch.weekend[lane] - sample.clock.weekend) * sample.weekends
        known = NOTHING if sample.errors is None else sample.errors**2
        keys = NOTHING if sample.keys is None else sample.keys
        track = Track(sample.values, gaps, sample.exog, keys, known=known)

        def along(track: Track, shocks: Shocks, values: FloatArray, fast: Any) -> ExactFilter:
            firsts, noises = (
                np.append(0, np.flatnonzero(track.gaps == np.inf) + 1),
                _noises(regimes, track),
            )
            starts = np.zeros((len(firsts), 4))
            starts[:, 0], starts[:, 1] = track.values[firsts], noises[firsts % len(noises)]
            starts[:, 2] = fast
            return cls(
                regimes, shocks, values, track.values, track.gaps, noises, track.keys, starts
            )

        def squares(early: Track) -> FloatArray:
            return along(early, BROWNIAN, NOTHING, 0.0).run(exact=False).scores[np.newaxis] ** 2

        fast = backcast(sample, track, squares)[:, 0] if shocks.volatility == "garch" else 0.0
        return along(track, shocks, batch.shock_values[lane] if shocks.names else NOTHING, fast)

    @classmethod
    def after(cls, memory: Memory, batch: Batch, track: Track) -> ExactFilter:
        """The filter of one lane that goes on from ``memory``, at the gaps of ``track``."""
        start = np.array([[memory.mean[0], memory.covariance[0, 0], *memory.parts]])
        values, regimes = np.full(len(track.gaps) + 1, np.nan), batch[0]
        fields = values, track.gaps, _noises(regimes, track), track.keys, start
        first = memory.nodes[:, memory.nodes[1] > 0]
        return cls(regimes, batch.shocks, batch.shock_values[0], *fields, first)

    @property
    def shape(self) -> FloatArray:
        """The parameters of the shocks' law."""
        return self.shocks.shape(self.shock_values)

    @property
    def signature(self) -> bytes:
        """What `run` depends on, apart from the data."""
        own, rule = self.regimes, volatility_rows(self.shocks, self.shock_values[np.newaxis])
        parts = [own.a, own.const, own.sigma, own.thresholds, own.beta, own.gammas, own.shift, rule]
        parts += [] if own.extension is None else [own.extension.widths, own.extension.noise_sd]
        return b"".join(
            np.asarray(x).tobytes() for x in (*parts, self.gaps.sum(where=self.gaps < np.inf))
        )

    @cached_property
    def found(self) -> Found:
        return self.run()

    def log_density(self, logs: FloatArray, scores: FloatArray) -> FloatArray:
        """``log(f g(s) / phi(s))``, from ``log f`` and ``s``."""
        if self.shocks.dist == "normal":
            return logs
        with np.errstate(invalid="ignore"):
            own = self.shocks.law.log_density(scores, *self.shape)
            own += logs + 0.5 * (scores * scores + math.log(2 * math.pi))
        return np.where(np.isinf(scores), -np.inf, own)

    def run(self, exact: bool = True, tails: bool = True) -> Found:
        """Filter the values. Without ``tails``, Brownian shocks get no normal scores."""
        found = np.zeros((kernel.ROWS, len(self.gaps)))
        memory = self._run(found, exact=exact, tails=tails or not self.shocks.brownian)
        found[kernel.LEVELS] -= self.regimes.shift
        logs, scores, errors, factors, levels = found
        return Found(logs, scores, errors, factors, levels, memory)

    def ask(
        self,
        rows: IntArray,
        points: FloatArray,
        inverse: bool = False,
        factors: FloatArray | None = None,
    ) -> FloatArray:
        """For the end of each of the gaps ``rows``, `kernels.recursion.Questions` of its law.

        ``factors`` are those of `run`, if they are at hand.
        """
        shift, own = self.regimes.shift, self
        if not self.noises.any() and len(self.gaps) > 1:
            own, rows = self._steps(rows, factors), 2 * np.arange(len(rows))
        answers, count = np.empty((2, *points.shape)), rows.max(initial=0) + 1
        width = max(_MOST_ANSWERS // count, 1)
        for first in range(0, points.shape[1], width):
            part = points[:, first : first + width]
            asked, found = (
                np.full((count, part.shape[1]), np.nan),
                np.full((2, count, part.shape[1]), np.nan),
            )
            asked[rows] = part + (0.0 if inverse else shift)
            own._run(NO_ROWS, kernel.Questions(asked, inverse, found))
            answers[:, :, first : first + width] = found[:, rows]
        return answers[0] - shift if inverse else answers

    def _steps(self, rows: IntArray, factors: FloatArray | None) -> ExactFilter:
        """The gaps ``rows`` as series of their own, each with its start and its factor."""
        starts, breaks = np.zeros((len(rows), 4)), np.full(len(rows), np.inf)
        starts[:, 0], starts[:, 2] = self.values[rows], 1.0
        shocks = BROWNIAN, NOTHING
        if self.shocks.rule.blocks:
            factors = self.found.factors if factors is None else factors
            shocks, starts[:, 2] = _FIXED_FACTOR, factors[rows]
        gaps = np.column_stack([self.gaps[rows], breaks]).ravel()
        keys = self.keys[rows].repeat(2) if len(self.keys) else NOTHING
        values = np.full(len(gaps) + 1, np.nan)
        return ExactFilter(self.regimes, *shocks, values, gaps, self.noises[:1], keys, starts)

    def paths(self, scores: FloatArray, reads: FloatArray, levels: FloatArray | None) -> FloatArray:
        """Turn each row of ``scores`` into a path, from the start or from these known ``levels``.

        ``reads`` are those of a `Track`.
        """
        check_simulation_size(scores.size)
        steps, paths = len(self.gaps), np.empty(scores.shape)
        size = max(_CHUNK // (steps + 1), 1)

        def simulate(first: int) -> None:
            draws = np.pad(scores[first : first + size], ((0, 0), (0, 1)))

            def tiled(rows: FloatArray, length: int) -> FloatArray:
                padded = np.concatenate([rows, np.full((1, *rows.shape[1:]), np.inf)])[:length]
                return np.concatenate([padded] * len(draws)) if len(rows) else rows

            starts, first_nodes = self.starts.repeat(len(draws), axis=0), self.first_nodes
            if levels is not None:
                starts[:, 0], starts[:, 1] = levels[first : first + size], 0.0
                first_nodes = first_nodes[:, :0]
            gaps, keys, own = (tiled(x, steps + 1) for x in (self.gaps, self.keys, reads))
            noises = np.tile(self.noises, len(draws)) if len(self.noises) > 1 else self.noises
            values = np.zeros(draws.size + 1)
            fields = self.shock_values, values, gaps, noises, keys, starts, first_nodes
            ExactFilter(self.regimes, self.shocks, *fields)._run(
                NO_ROWS, draws=draws.ravel(), reads=own, values=values
            )
            paths[first : first + size] = values[:-1].reshape(draws.shape)[:, 1:]

        threads.each(simulate, range(0, len(scores), size), 0.5 * scores.size)
        if floor := self._least_level:
            np.maximum(paths, floor, out=paths)
        return paths - self.regimes.shift

    @property
    def _least_level(self) -> float:
        """Where zero reflects, the level of ``Y + shift`` that stands for all lower ones."""
        if not (self.regimes.positive and lamperti.reflects(self.regimes.unshifted)):
            return 0.0
        return 1e-14 * float(self.regimes.sigma.min() * np.sqrt(self.gaps.min(initial=1.0)))

    def _run(
        self,
        found: FloatArray,
        questions: kernel.Questions = _NO_QUESTIONS,
        exact: bool = True,
        tails: bool = True,
        draws: FloatArray = NOTHING,
        reads: FloatArray = NO_ROWS,
        values: FloatArray | None = None,
    ) -> Memory:
        """Call the kernel on ``Y + shift``. Any simulated ``values`` are on that scale too."""
        regimes, shift = self.regimes.unshifted, self.regimes.shift
        if (tables := tabulate(regimes)) is None:
            if found is NO_ROWS:
                raise ValueError(lamperti.NO_PROCESS)
            found[:] = np.nan
            return Memory(np.full(1, np.nan), np.zeros((1, 1)), np.zeros(2))
        held = regimes.switching.held
        weights: Any = curves_of(regimes) if held else NO_ROWS
        scalars = volatility_rows(self.shocks, self.shock_values[np.newaxis]).repeat(WIDTH, axis=1)
        starts, floor = self.starts + np.array([shift, 0.0, 0.0, 0.0]), self._least_level
        variances = tables.table[:, coefficients.HALF_VARIANCE].copy()
        rule = list(VOLATILITY_RULES).index(self.shocks.volatility)
        farthest = FARTHEST if regimes.gamma > 0.5 else math.inf
        process = kernel.Process(*tables, variances, weights, rule, scalars, floor, farthest)

        keys = self.keys if held else NOTHING
        if shift and held:  # Simulated values enter the keys with their shift.
            keys = keys + shift * (regimes.switching.rule.present + regimes.switching.rule.past)
            keys = (
                keys - shift * ((reads[:, 0] > 0) * 1.0 - (reads[:, 1] > 0)) if len(reads) else keys
            )
        values = self.values + shift if values is None else values
        fields = values, self.gaps, self.noises, keys, reads, draws, starts, self.first_nodes
        kept = _store(values, regimes.positive)
        state = np.zeros((2, observation.COLUMNS))
        state[0, observation.BUDGET] = math.inf if found is NO_ROWS else CALL_LIMIT
        weighted, carried = np.empty((2, nodes.ROWS, nodes.MOST_NODES)), np.zeros(kernel.ENTRIES)
        arguments = process, kernel.Rows(*map(plain, fields)), questions, exact, tails, kept
        count, each = questions.points.shape if len(questions.points) else (len(self.gaps), 0)
        for span in threads.spans(count, _COST * (1 + each)):
            kernel.run(*arguments, state, weighted, carried, found, *span)
        last = weighted[0, :2, : int(state[0, observation.COUNT])].copy()
        mean, variance = state[0, observation.MEAN] - shift, state[0, observation.VARIANCE]
        return Memory(np.array([mean]), np.array([[variance]]), carried[:2], last)


def _noises(regimes: Regimes, track: Track) -> FloatArray:
    own = 0.0 if regimes.extension is None else float(regimes.extension.noise_sd) ** 2
    return track.known + own if len(track.known) else np.array([own])


def _store(values: FloatArray, positive: bool) -> nodes.Store:
    """Empty places for kept solutions, each starting on a cache line. Few are ever touched.

    The solutions for a band of gaps will first cover all the ``values`` that are known.
    """
    places, flat = nodes.OWN + 1, np.empty((nodes.OWN + 1) * cells.WORK + 8)
    work = flat[(-flat.ctypes.data & 63) >> 3 :][: places * cells.WORK].reshape(places, -1)
    labels = np.zeros((places, nodes.LABELS))
    if len(values) > 20 and (values[0] > 0 or not positive):
        labels[: nodes.OWN, nodes.LOWEST : nodes.HIGHEST + 1] = values.min(), values.max()
    return nodes.Store(work, np.empty((places, *cells.CELLS_SHAPE)), labels)


def exact_paths(
    batch: Batch,
    memory: Memory,
    track: Track,
    count: int,
    rng: np.random.Generator,
    levels: FloatArray | None,
) -> FloatArray:
    """``count`` paths of one lane along ``track``, from ``memory`` or from these ``levels``.

    Each value is the quantile of its exact law at a drawn normal score.
    """
    own, size = ExactFilter.after(memory, batch, track), (count, len(track.gaps))
    if not (own.noises.any() and batch.shocks.brownian):
        return own.paths(batch.shocks.law.draw(rng, size, *own.shape), track.reads, levels)
    # Under Brownian shocks the errors of measurement leave the path alone, and need no filter.
    if levels is None and own.first_nodes.size:
        levels = rng.choice(
            own.first_nodes[0], count, p=own.first_nodes[1] / own.first_nodes[1].sum()
        )
    elif levels is None:
        levels = rng.normal(memory.mean[0], np.sqrt(memory.covariance[0, 0]), count)
    if own.regimes.switching.held:  # Here the errors set later regimes.
        return own.paths(rng.standard_normal(size), track.reads, levels)
    paths = replace(own, noises=np.zeros(1)).paths(rng.standard_normal(size), track.reads, levels)
    sd = np.sqrt(own.noises[1:] if len(own.noises) > 1 else own.noises)
    return paths + sd * rng.standard_normal(size)
