"""Hyndman's (1992, chapter 6) Method B: normal transitions with the moments of a binary chain.

The chain takes ``substeps`` Euler steps in each gap, with shocks of plus or minus one. At order 1
an observation is normal with the chain's mean and variance from the one before, his (6.2.1). At
order 2 the derivative starts at 0 and is integrated out on a grid, his (6.3.1), or Model B1.

Two things are ours. A level on a threshold is in the lower regime, as everywhere in this package.
And a step that crosses a threshold has its excess scaled by ``(sigma_new / sigma_old)^k``: he gives
``k = 0`` and 1 for boundary conditions A and B, and ``k = 2`` gives C.

The chain has finitely many paths, so its moments jump in every parameter, by about ``2^-substeps``,
whenever a path meets a threshold. Numerical derivatives therefore need long steps. A *lane* is one
of the parameter vectors in a `Batch`.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._checks import check_count
from ctarmodels._typing import FloatArray
from ctarmodels.classic.kernels import hyndman
from ctarmodels.data import Sample
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.moments.likelihood import Filtered, to_log_density
from ctarmodels.engines.moments.recursion import check_regressors, plain
from ctarmodels.engines.rounding import normal_terms
from ctarmodels.numerics.threads import spans
from ctarmodels.numerics.vectors import WIDTH
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Batch, Regimes
from ctarmodels.specification.threshold import ThresholdSpecification

MAX_ORDER = 2

# Nodes for the derivative. With 256, -2 log L of the lynx or the sunspots moves by 0.2 at most.
_GRID = 32


def max_substeps(order: int) -> int:
    """The most steps a gap; each doubles the time. The fewest is ``order``."""
    return 18 if order == 1 else 14


def _coefficient_tables(sample: Sample, batch: Batch, substeps: int) -> FloatArray:
    """The kernels' table of coefficients for each lane, NaN if its thresholds are out of order."""
    lanes, regimes, order = batch.a.shape
    check_count("order", order, 1, MAX_ORDER)
    check_count("substeps", substeps, order, max_substeps(order))
    check_regressors(sample, batch)
    tables = np.empty((lanes, regimes, 6 + batch.beta.shape[2]))
    tables[:, 0, 0], tables[:, 1:, 0] = -np.inf, batch.thresholds
    tables[..., 1], tables[..., 2] = batch.a[..., 0], batch.a[..., -1]
    tables[..., 3], tables[..., 4], tables[..., 6:] = batch.sigma, batch.const, batch.beta
    with np.errstate(all="ignore"):
        ratios = np.abs(batch.sigma[:, 1:] / batch.sigma[:, :-1])
        tables[:, 0, 5], tables[:, 1:, 5] = 1.0, ratios ** (2 - BOUNDARY_POWER[batch.boundary])
    tables[~(tables[:, :-1, 0] <= tables[:, 1:, 0]).all(axis=1)] = np.nan
    return tables


def _first_order(sample: Sample, batch: Batch, substeps: int) -> tuple[FloatArray, FloatArray]:
    """The mean change and variance over each gap. Equal starts are computed once."""
    tables = _coefficient_tables(sample, batch, substeps)
    columns = np.vstack([sample.exog[:-1].T, sample.gaps, sample.values[:-1]])
    order = np.lexsort(columns)
    new = np.append(True, np.diff(columns[:, order]).any(axis=0))[: len(order)]
    rows, position = order[new], np.empty_like(order)
    position[order] = np.cumsum(new) - 1
    starts = (plain(x[rows]) for x in (sample.values, sample.gaps, sample.exog))
    changes, variances = np.empty((2, len(batch), len(rows)))
    arguments = tables, *starts, int(substeps), batch.boundary != "A", changes, variances
    for span in spans(len(rows), len(batch) * (0.25 + 2**substeps / 200), WIDTH):
        hyndman.first_order(*arguments, *span)
    return changes.take(position, axis=1), variances.take(position, axis=1)


def _second_order(
    sample: Sample, batch: Batch, substeps: int, predict: bool
) -> tuple[FloatArray, FloatArray]:
    """For each lane, rows of log densities, mean changes and variances; and its last derivative."""
    tables = _coefficient_tables(sample, batch, substeps)
    values, gaps, exog = map(plain, (sample.values, sample.gaps, sample.exog))
    substeps, cost = int(substeps), 100 + 2**substeps / 10
    out, last = np.full((len(batch), 3, sample.nobs - 1), np.nan), np.empty((len(batch), 2))
    for lane, table in enumerate(tables):
        mixture, work = (0.0, 0.0, 0), np.zeros(hyndman.WORK_SHAPE)
        arguments = table, values, gaps, exog, substeps, _GRID, out[lane], work
        for span in spans(len(gaps), cost):
            mixture = hyndman.second_order(*arguments, *span, mixture)
            if np.isnan(mixture[0]):
                break
        last[lane] = mixture[:2]
        if predict:
            for first, stop in spans(len(gaps), cost / _GRID):
                *data, slopes = (x[first:stop] for x in (values, gaps, exog, out[lane, 1]))
                hyndman.predict_second_order(table, *data, substeps, slopes)
    return out, last


def terms(sample: Sample, batch: Batch, substeps: int) -> FloatArray:
    """The log density of each observation after the first given the past, a row for each lane."""
    if batch.a.shape[2] > 1:
        return _second_order(sample, batch, substeps, predict=False)[0][:, 0]
    residuals, variances = _first_order(sample, batch, substeps)
    residuals -= np.diff(sample.values)
    if sample.cells is not None:
        return normal_terms(residuals, variances, sample.cells[1:])
    to_log_density(residuals, variances)
    return residuals


def predictions(sample: Sample, batch: Batch, substeps: int) -> FloatArray:
    """The chain's mean from each observation and its filtered derivative, a row for each lane.

    These are Hyndman's (6.3.4), whose mean squared error his Model B2 minimises.
    """
    if batch.a.shape[2] > 1:
        return sample.values[:-1] + _second_order(sample, batch, substeps, predict=True)[0][:, 1]
    return sample.values[:-1] + _first_order(sample, batch, substeps)[0]


def run(sample: Sample, regimes: Regimes, substeps: int) -> Filtered:
    """The `predictions`, the variance of each observation given the past, and the last state."""
    batch, values = Batch.of(regimes), sample.values
    if regimes.order == 1:
        changes, variances = _first_order(sample, batch, substeps)
        state = values[-1:].copy(), np.zeros((1, 1))
        return Filtered(values[:-1] + changes[0], variances[0], *state)
    (out,), ((slope, variance),) = _second_order(sample, batch, substeps, predict=True)
    state = np.array([values[-1], slope]), np.diag([0.0, variance])
    return Filtered(values[:-1] + out[1], out[2], *state)


class Chain(Likelihood):
    """Hyndman's Methods B and B1: normal densities with the moments of his binary chain."""

    rough, varies_within_cells = True, False

    def __init__(
        self, sample: Sample, specification: ThresholdSpecification, substeps: int
    ) -> None:
        super().__init__(sample, specification)
        self.substeps = substeps

    def terms(self, batch: Batch) -> FloatArray:
        return terms(self.sample, batch, self.substeps)

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return run(self.sample, regimes, self.substeps)[:2]

    def hessian(self, params: FloatArray) -> FloatArray:
        """The expected Hessian, since the likelihood's jumps would swamp the observed one."""
        steps = 0.05 * self._lengths(params)
        moves = self._directions * steps[:, np.newaxis]
        changes = [self._moments(params + move) - self._moments(params - move) for move in moves]
        variance = self._moments(params)[1]
        scales = np.array([np.sqrt(variance), variance * 2**0.5])
        slopes = (changes / scales).reshape(len(steps), -1)
        return -(slopes @ slopes.T) / np.outer(2 * steps, 2 * steps)

    def _moments(self, params: FloatArray) -> FloatArray:
        regimes = self.specification.unpack(self.specification.constraints.follow(params))
        return np.array(self.predict(regimes))


class SquaredError(Chain):
    """Hyndman's Method B2, as a likelihood with one concentrated variance for every step."""

    def terms(self, batch: Batch) -> FloatArray:
        residuals = self.sample.steps.end - predictions(self.sample, batch, self.substeps)
        return normal_terms(residuals, np.mean(residuals**2, axis=1, keepdims=True))

    def _moments(self, params: FloatArray) -> FloatArray:
        mean = super()._moments(params)[0]
        return np.array([mean, np.full(len(mean), np.mean((self.sample.steps.end - mean) ** 2))])
