"""The exact likelihood of a continuous-time system, for any pattern of cells, under held regimes.

The filter takes one cell at a time. Its state is the levels, and for each averaged series the
integral of its level since the start of its window (Harvey and Stock 1985). It stops at *nodes*:
the rows, and any start of a window that falls between them.

At a group's first node each level is normal, about that series' first value and with the variance
of its values. The first cell of each series is then taken as given, and has no term. So after a
complete first row of exact point values, the likelihood is the one conditional on that row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.data.messages import show
from ctarmodels.engines.vector import kernels
from ctarmodels.engines.vector.likelihood import Predictions, VectorLikelihood
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.specification.vector import System

#: Times that differ by less than this share of a typical gap are one node.
_SAME = 1e-7


class Nodes(NamedTuple):
    """What the kernel reads. The first six fields have a row for each node.

    ``windows`` is the length of a cell's average, or 1. A series' integral is zeroed after each of
    its ``resets``. ``lengths`` numbers the distinct gaps that lead to the nodes, and is -1 where a
    group begins; ``exog`` has 1 and the regressors in that gap. ``slots`` is where each series'
    observed quantity lies in the state. ``firsts`` and ``spread`` give each group's first law.
    """

    values: FloatArray
    status: IntArray
    windows: FloatArray
    resets: BoolArray
    lengths: IntArray
    exog: FloatArray
    slots: IntArray
    firsts: FloatArray
    spread: FloatArray


def transitions(matrix: FloatArray, covariance: FloatArray, gaps: FloatArray) -> FloatArray:
    """For each gap: ``exp(matrix gap)``, its integral, and the covariance of the step."""
    out = np.empty((len(gaps), 3, *matrix.shape))
    kernels.transitions(*(np.array(x, float, order="C") for x in (matrix, covariance, gaps)), out)
    return out


def _window_starts(
    problem: VectorProblem, number: int, rows: IntArray
) -> tuple[IntArray, FloatArray]:
    """Where the windows that end at ``rows`` begin: at which row, or how long before it."""
    sample, times = problem.sample, problem.sample.rows.times / problem.units.time
    length, slack = (x[number] / problem.units.time for x in (sample.windows, sample.slack))
    previous = np.append(-1, rows[:-1])
    since = np.where(previous >= sample.firsts[rows], times[rows] - times[previous], np.inf)
    if (short := since < length - slack - _SAME).any():
        raise ValueError(
            f"The averages of {show(sample.names[number])} overlap: each covers "
            f"{sample.windows[number]:.4g}, but the one at "
            f"{show(sample.rows.index[rows[short.argmax()]])} comes only "
            f"{since[short][0] * problem.units.time:.4g} after the last. Give average a length "
            "that is no more than the shortest gap."
        )
    begins = np.where(since <= length + slack, times[previous], times[rows] - length)
    following = np.maximum(np.searchsorted(times, begins - _SAME), sample.firsts[rows])
    before = times[following] - begins
    return following, np.where(before > _SAME, before, 0.0)


class KalmanLikelihood(VectorLikelihood):
    """``wanted`` marks empty cells that are to be predicted, so that their windows are opened.

    ``places`` has the node of each row, ``sources`` the row whose regime and regressors hold in the
    gap before each node, and ``gaps`` the distinct gaps.
    """

    label = "exact (Kalman)"

    def __init__(self, problem: VectorProblem, wanted: BoolArray | None = None) -> None:
        super().__init__(problem)
        sample, (count, size) = problem.sample, problem.values.shape
        cells = sample.observed if wanted is None else sample.observed | wanted
        self.averaged = np.flatnonzero(sample.windows)
        starts = [
            _window_starts(problem, at, np.flatnonzero(cells[:, at]))
            for at in self.averaged.tolist()
        ]
        # A node is a row and a time before it, written as one complex number so that it sorts.
        marks = [following - 1j * before.round(9) for following, before in starts]
        marked = np.sort(np.concatenate([np.arange(count) + 0j, *marks]), kind="stable")
        marked = marked[np.append(True, marked[1:] != marked[:-1])]
        rows, before = marked.real.astype(np.int64), -marked.imag
        self.places = np.flatnonzero(before == 0)
        gaps = np.where(np.diff(rows) > 0, np.append(0.0, problem.gaps)[rows[1:]], before[:-1])
        gaps = np.append(np.inf, gaps - before[1:])
        self.gaps, lengths = np.unique(gaps, return_inverse=True)
        self.gaps, self.sources = self.gaps[:-1], np.maximum(rows - 1, sample.firsts[rows])

        values, windows = np.zeros((len(rows), size)), np.ones((len(rows), size))
        status, resets = np.zeros(values.shape, np.int64), np.zeros(values.shape, bool)
        values[self.places], status[self.places] = problem.values, self._status()
        elapsed, slots = np.cumsum(np.where(gaps < np.inf, gaps, 0.0)), np.arange(size)
        for slot, (at, own) in enumerate(zip(self.averaged, marks, strict=True), start=size):
            opened, closed = np.searchsorted(marked, own), self.places[cells[:, at]]
            resets[opened, at], slots[at] = True, slot
            windows[closed, at] = elapsed[closed] - elapsed[opened]
        units = problem.units
        self.nodes = Nodes(
            values,
            status,
            windows,
            resets,
            np.where(gaps < np.inf, lengths, -1),
            np.ascontiguousarray(np.column_stack([np.ones(len(rows)), problem.exog[self.sources]])),
            slots,
            np.nan_to_num((sample.latest[sample.rows.group_starts] - units.centre) / units.scale),
            sample.spread / units.scale**2,
        )
        self.rows, self.columns = np.nonzero(status[self.places] == kernels.SCORED)

    def _status(self) -> IntArray:
        sample = self.problem.sample
        earlier: IntArray = np.cumsum(sample.observed, axis=0) - sample.observed
        ends_step = np.zeros((len(earlier), 1), bool)
        ends_step[self.problem.starts + 1] = True
        scored = ends_step & (earlier > earlier[sample.firsts])
        kinds = np.where(scored, kernels.SCORED, kernels.GIVEN)
        return np.where(sample.observed, kinds, kernels.ABSENT)

    def augmented(self, system: System) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The drift matrices and covariances of the whole state, and the other coefficients."""
        size, extra = self.specification.size, np.arange(len(self.averaged))
        shape = (*system.const.shape[:-1], size + len(extra), size + len(extra))
        matrices, covariances = np.zeros(shape), np.zeros(shape)
        matrices[..., :size, :size], covariances[..., :size, :size] = (
            system.matrix,
            system.covariance,
        )
        matrices[..., size + extra, self.averaged] = 1.0
        inputs = np.concatenate([system.const[..., np.newaxis], system.others], axis=-1)
        return matrices, covariances, np.ascontiguousarray(inputs)

    def _run(
        self,
        batch: FloatArray,
        nodes: Nodes,
        *,
        detailed: bool = False,
        shocks: FloatArray | None = None,
        inputs: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        system, size = self.specification.unpack(batch), self.specification.size
        matrices, covariances, own = self.augmented(system)
        cells = np.empty((len(batch), 2, len(self.rows)))
        details = np.empty((len(nodes.lengths) * detailed, 3, size))
        state = np.empty((matrices.shape[-1] + 1, matrices.shape[-1]))
        if shocks is not None:
            cells[:, 0] = shocks
        model = matrices, covariances, own if inputs is None else inputs, system.noise
        path = self.regimes[self.sources], self.gaps, tuple(nodes)
        kernels.run(*model, *path, cells, details, state, shocks is not None)
        # A step's covariance may be positive although that of the shocks is not.
        if not np.isfinite(system.covariance[0]).all() or _is_indefinite(system.covariance[0]):
            cells[:] = np.nan
        return cells, details, state

    def innovations(self, batch: FloatArray) -> tuple[FloatArray, FloatArray]:
        cells = self._run(batch, self.nodes)[0]
        return cells[:, 0], cells[:, 1]

    def predictions(self, params: FloatArray) -> Predictions:
        """Only cells that are scored or ``wanted`` have a meaningful mean and variance."""
        self.settle(params)
        details = self._run(params[np.newaxis], self.nodes, detailed=True)[1]
        return Predictions(*details[self.places].swapaxes(0, 1))

    def state_at(self, params: FloatArray, row: int) -> tuple[FloatArray, FloatArray]:
        """The mean and the covariance of the state after a row."""
        self.settle(params)
        nodes = self.nodes._replace(lengths=self.nodes.lengths[: self.places[row] + 1])
        state = self._run(params[np.newaxis], nodes)[2]
        return state[-1], state[:-1]

    def shifts(self, params: FloatArray, terms: FloatArray) -> FloatArray:
        """How the innovations move if a column of ``terms`` is added to the drift of a series.

        ``terms`` has a row for each row of the data. The result has one for each series and term.
        """
        count = self.specification.size * terms.shape[1]
        inputs = np.eye(count + 1, count, -1).reshape(count + 1, 1, -1, terms.shape[1])
        nodes = self.nodes._replace(exog=np.ascontiguousarray(terms[self.sources]))
        errors = self._run(np.tile(params, (count + 1, 1)), nodes, inputs=inputs)[0][:, 0]
        return errors[1:] - errors[0]

    def redraw(self, params: FloatArray, shocks: FloatArray) -> FloatArray:
        """The values that have these standardised innovations, in the regimes of `settle`."""
        nodes = self.nodes._replace(values=self.nodes.values.copy())
        self._run(params[np.newaxis], nodes, shocks=shocks)
        return nodes.values[self.places]


def _is_indefinite(covariances: FloatArray) -> bool:
    return bool(np.linalg.eigvalsh(covariances).min() < 0)
