"""Paths of several series that continue the data, in standard units.

Each function takes a problem whose rows after ``last`` are empty, and returns the values and the
regimes at those rows, by row and path.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.engines.diffusion import paths as diffusion_paths
from ctarmodels.engines.vector.crossing import centred_thresholds, diffusion_of, split
from ctarmodels.engines.vector.kalman import KalmanLikelihood, transitions
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.specification.switching import regime_of
from ctarmodels.specification.vector import OUTSIDE, System

#: With crossings, the drift of the other series is summed over this many parts of a typical gap,
#: and at least over `_FEWEST_PARTS` of any gap.
_PARTS, _FEWEST_PARTS = 16, 4


def simulate(
    problem: VectorProblem,
    params: FloatArray,
    last: int,
    wanted: BoolArray,
    count: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, IntArray]:
    """``count`` paths. A cell that is not ``wanted`` is NaN, and sets no regime."""
    model = problem.specification
    check_simulation_size(count * wanted[last + 1 :].size)
    paths = _Paths(problem, model.unpack(params), last, count)
    with np.errstate(all="ignore"):
        if model.lags is not None:
            _discrete(paths, rng)
        elif model.crossing:
            _crossing(paths, rng)
        else:
            _held(paths, params, wanted, rng)
    return np.where(wanted[last + 1 :, np.newaxis], paths.latest[1:], np.nan), paths.regimes[1:]


def _root(covariance: FloatArray) -> FloatArray:
    """A square root of each covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., np.newaxis, :]


class _Paths:
    """The ``latest`` values and the ``regimes`` from row ``last`` on, filled in row by row."""

    def __init__(self, problem: VectorProblem, system: System, last: int, count: int) -> None:
        self.problem, self.system, self.last, self.count = problem, system, last, count
        self.offset = problem.units.centre / problem.units.scale
        self.known = (problem.sample.latest - problem.units.centre) / problem.units.scale
        self.latest = np.empty((len(self.known) - last, count, len(self.offset)))
        self.regimes = np.zeros(self.latest.shape[:2], np.int64)
        self.rows = range(last + 1, len(self.known))
        self.record(last, self.known[last])

    def at(self, row: int) -> FloatArray:
        return self.latest[row - self.last] if row >= self.last else self.known[row]

    def record(self, row: int, values: FloatArray) -> None:
        problem, model = self.problem, self.problem.specification
        self.latest[row - self.last] = values
        if model.k_regimes == 1:
            return
        rule, delayed = model.switching.rule, problem.delayed[row]
        if model.variable != OUTSIDE:
            present, past = (self.at(each) + self.offset for each in (row, problem.read[row]))
            delayed = rule.present * present + rule.past * past
        keys = delayed @ problem.weights(self.system.beta)
        self.regimes[row - self.last] = regime_of(self.system.thresholds + problem.tied, keys)


def _discrete(paths: _Paths, rng: np.random.Generator) -> None:
    problem, model = paths.problem, paths.problem.specification
    drift, roots = paths.system.drift, _root(paths.system.covariance)
    for row in paths.rows:
        lags = range(1, 1 + (model.lags or 0))
        lagged = [paths.at(row - lag) - paths.at(row - lag - 1) for lag in lags]
        parts = np.ones(1), paths.at(row - 1), *lagged, problem.exog[row - 1]
        design = np.hstack([np.broadcast_to(x, (paths.count, x.shape[-1])) for x in parts])
        values, shocks = paths.at(row - 1).copy(), rng.standard_normal((paths.count, model.size))
        for j in range(model.k_regimes):
            own = paths.regimes[row - 1 - paths.last] == j
            values[own] += design[own] @ drift[j].T + shocks[own] @ roots[j].T
        paths.record(row, values)


def _held(paths: _Paths, params: FloatArray, wanted: BoolArray, rng: np.random.Generator) -> None:
    """Exact steps from node to node, from the filtered law of the state."""
    likelihood, size = KalmanLikelihood(paths.problem, wanted), len(paths.offset)
    nodes, (matrices, covariances, inputs) = likelihood.nodes, likelihood.augmented(paths.system)
    mean, covariance = likelihood.state_at(params, paths.last)
    states = mean + rng.standard_normal((paths.count, len(mean))) @ _root(covariance).T
    first = likelihood.places[paths.last] + 1
    used, lengths = np.unique(nodes.lengths[first:], return_inverse=True)
    pairs = zip(matrices, covariances, strict=True)
    table = np.array([transitions(*pair, likelihood.gaps[used]) for pair in pairs])
    roots, row = _root(np.nan_to_num(table[:, :, 2])), paths.last + 1
    for node, length in enumerate(lengths, start=first):
        shocks = rng.standard_normal(states.shape)
        for j, (move, push, _) in enumerate(table[:, length]):
            own = paths.regimes[row - 1 - paths.last] == j
            shift = push[:, :size] @ inputs[j] @ nodes.exog[node]
            states[own] = states[own] @ move.T + shift + shocks[own] @ roots[j, length].T
        if node == likelihood.places[row]:
            values = states[:, nodes.slots] / nodes.windows[node]
            if paths.system.noise.any():
                values += np.sqrt(paths.system.noise) * rng.standard_normal(values.shape)
            paths.record(row, np.where(wanted[row], values, paths.at(row - 1)))
            row += 1
        states[:, nodes.slots[nodes.resets[node]]] = 0.0


def _crossing(paths: _Paths, rng: np.random.Generator) -> None:
    """The relation by the exact scheme, and the integral of ``g`` by the trapezoid rule."""
    problem, system = paths.problem, paths.system
    relation, slope, drift, covariance = split(system)
    beta, process = system.beta[:, 0], diffusion_of(relation, centred_thresholds(problem, system))
    lines, root = drift.reshape(len(slope), len(process.const), 2).cumsum(axis=1), _root(covariance)

    def rest(levels: FloatArray) -> FloatArray:
        own = lines[:, regime_of(process.thresholds, levels)]
        return (own[..., 0] + own[..., 1] * levels).T

    for row in paths.rows:
        gap, values = problem.gaps[row - 1], paths.at(row - 1).copy()
        parts = max(math.ceil(_PARTS * gap - 1e-6), _FEWEST_PARTS)
        start: FloatArray = values @ beta
        levels = start
        integral = rest(start) / 2
        for done in range(0, parts, _PARTS):
            gaps = np.full(min(_PARTS, parts - done), gap / parts)
            path = diffusion_paths.simulate(process, levels, gaps, rng)
            integral, levels = integral + rest(path).sum(axis=0), path[:, -1].copy()
        noise = math.sqrt(gap) * rng.standard_normal(integral.shape) @ root.T
        moved = (integral - rest(levels) / 2) * (gap / parts) + np.outer(levels - start, slope)
        values[:, 1:] += moved + noise
        values[:, 0] = levels - values[:, 1:] @ beta[1:]
        paths.record(row, values)
