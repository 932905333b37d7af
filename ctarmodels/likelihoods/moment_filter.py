"""Approximate likelihoods of a threshold autoregression by Kalman filters.

Each filter keeps the state ``(Y, DY, ...)`` normal. They differ in how they cross a gap:

``"gaussian"``
    integrates the mean ``m`` and covariance ``P`` through the piecewise linear drift ``f``:
    ``dm/dt = E f(X)`` and ``dP/dt = cov(f(X), X) + cov(X, f(X)) + E sigma(Y)^2 e e'``.
``"piecewise"``
    keeps the regime of the last observation (Hyndman 1992, Method A).
``"tong_yeung"``
    changes regime where the line between the two observations meets a threshold (Tong and Yeung
    1991). It multiplies the transitions in the order of time, which their (2.16) and (2.17)
    reverse, and has no cross term in their (2.28), as the noises cover disjoint times. The step
    depends on the observation that it predicts, so the terms are not a density.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.kernels.batches import spans
from ctarmodels.kernels.jit import static
from ctarmodels.kernels.threshold import backward, moments, starts
from ctarmodels.kernels.vectors import WIDTH
from ctarmodels.likelihoods.base import StepLikelihood
from ctarmodels.processes.regimes import Batch, Regimes
from ctarmodels.specifications.threshold import ThresholdSpecification

METHODS = {
    "gaussian": moments.GAUSSIAN,
    "piecewise": moments.PIECEWISE,
    "tong_yeung": moments.TONG_YEUNG,
}

_NO_TRACE = np.empty((0, 0, 0, 0))


class Filtered(NamedTuple):
    """One-step predictions from the second observation on, and the state at the last one."""

    prediction: FloatArray
    variance: FloatArray
    state_mean: FloatArray
    state_cov: FloatArray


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


class _Filter:
    """The lanes of a batch in blocks, each ready to be run once."""

    def __init__(self, sample: Sample, batch: Batch, method: str) -> None:
        self.method = METHODS[check_choice("method", method, METHODS)]
        lanes, regimes, self.order = batch.a.shape
        self.steps = _ROUGH_PATHS if self.order == 1 else _SMOOTH_PATHS
        check_regressors(sample, batch)
        if regimes == 1:
            self.method = moments.PIECEWISE
        self.data = tuple(plain(x) for x in (sample.values, sample.gaps, sample.exog))
        values, gaps, exog = self.data
        blocks, p = -(-lanes // WIDTH), self.order
        self.table = np.zeros((blocks, regimes, moments.SLOPES + p + exog.shape[1], WIDTH))
        self.state = np.zeros((blocks, p, p + 2, WIDTH))
        self.pace = np.zeros((blocks, 2, WIDTH))
        fields = map(plain, (batch.a, batch.const, batch.sigma, batch.thresholds, batch.beta))
        clock = float(sample.typical_gap), float(gaps.sum())
        work = np.empty((p + 1, p + 1))
        starts.prepare(*fields, values, exog, *clock, self.table, self.state, self.pace, work)

    def run(
        self, block: int, errors: FloatArray, variances: FloatArray, trace: FloatArray = _NO_TRACE
    ) -> None:
        own = self.table[block], self.state[block], self.pace[block], *self.steps
        arguments = static(self.order), self.method, *self.data, *own, errors, variances, trace
        level = self.data[0][0]
        for first, stop in spans(errors.shape[1], 20 * self.order**2):
            level = moments.filter_block(*arguments, first, stop, level)


def plain(array: FloatArray) -> FloatArray:
    """``array`` as the one type for which the kernels are compiled."""
    flags = array.flags
    if flags.c_contiguous and flags.writeable and array.dtype == np.float64:
        return array
    return np.array(array, dtype=float, order="C")


def check_regressors(sample: Sample, batch: Batch) -> None:
    """Refuse coefficients that do not match the regressors, as a kernel checks no bounds."""
    if batch.beta.shape[2] != sample.exog.shape[1]:
        raise ValueError(
            f"Each regime has coefficients for {batch.beta.shape[2]} regressors, "
            f"but the sample has {sample.exog.shape[1]}."
        )


def to_log_density(errors: FloatArray, variances: FloatArray) -> None:
    """Turn ``errors`` into normal log densities in place, spoiling ``variances``."""
    with np.errstate(all="ignore"):
        errors *= errors
        errors /= variances
        errors += np.log(variances, out=variances)
        errors += math.log(2.0 * math.pi)
        errors *= -0.5


def terms(sample: Sample, batch: Batch, method: str) -> FloatArray:
    """The log density of each observation after the first given the past, a row for each lane.

    Where a lane overflows, its terms are NaN or minus infinity, and the others are unharmed.
    """
    blocks = _Filter(sample, batch, method)
    out = np.empty((len(batch), sample.nobs - 1))
    variances = np.empty_like(out[:WIDTH])
    for block, first in enumerate(range(0, len(batch), WIDTH)):
        errors = out[first : first + WIDTH]
        blocks.run(block, errors, variances)
        to_log_density(errors, variances[: len(errors)])
    return out


def run(sample: Sample, regimes: Regimes, method: str) -> Filtered:
    """The one-step predictions, and the filtered ``(Y, DY, ...)`` at the last observation."""
    blocks, p = _Filter(sample, Batch.of(regimes), method), regimes.order
    errors, variances = np.empty((2, 1, sample.nobs - 1))
    blocks.run(0, errors, variances)
    state = blocks.state[0, :, :, 0]
    factor, mean, weights = state[:, :p], state[:, p].copy(), state[:, p + 1]
    mean[0] = sample.values[-1]
    with np.errstate(all="ignore"):
        root = factor * np.sqrt(weights)
        return Filtered(sample.values[1:] - errors[0], variances[0], mean, root @ root.T)


def smooth(
    sample: Sample, regimes: Regimes, row: IntArray, offset: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of ``Y`` at ``sample.times[row] + offset``, given all the data.

    An offset runs from 0 to the gap after its row, and without limit after the last row. The
    times join the ``"gaussian"`` filter as missing observations, and a backward pass goes through
    the linear laws that it fitted on the way.
    """
    row, offset = np.asarray(row, dtype=np.int64), np.asarray(offset, dtype=float)
    n, room = sample.nobs, np.append(sample.gaps, np.inf)
    if ((row < 0) | (row >= n)).any() or not (np.isfinite(offset) & (offset >= 0)).all():
        raise ValueError("Each row must be in the sample, and each offset finite and not negative.")
    if (offset > room[row] * (1.0 + 1e-6)).any():
        raise ValueError("An offset must not pass the next observation.")
    arrived = offset >= room[row]
    rows = np.concatenate([np.arange(n), row + arrived])
    offsets = np.concatenate([np.zeros(n), np.where(arrived, 0.0, offset)])
    # Complex numbers sort by their real parts first.
    nodes, position = np.unique(rows + 1j * offsets, return_inverse=True)
    rows, offsets = nodes.real.astype(np.int64), nodes.imag
    seen, levels = offsets == 0.0, sample.values[rows]
    gaps = np.where(seen[1:], room[rows[:-1]], offsets[1:]) - offsets[:-1]

    blocks, p = _Filter(sample, Batch.of(regimes), "gaussian"), regimes.order
    blocks.data = np.where(seen, levels, np.nan), gaps, plain(sample.exog[rows])
    (errors, variances), trace = np.empty((2, 1, len(gaps))), np.empty((len(gaps), 2, p, p))
    blocks.run(0, errors, variances, trace)
    forward, later = (trace, seen[1:], errors[0], variances[0]), (np.zeros(p), np.zeros((p, p)))
    for first, stop in reversed(list(spans(len(gaps), p))):
        backward.smooth(*(array[first:stop] for array in forward), *later)
    mean = levels - np.where(seen, 0.0, np.append(0.0, errors))
    variance = np.where(seen, 0.0, np.append(0.0, variances))
    return mean[position[n:]], variance[position[n:]]


class Filter(StepLikelihood):
    """The likelihood of the filter called ``method``."""

    parallel = True

    def __init__(self, sample: Sample, specification: ThresholdSpecification, method: str) -> None:
        super().__init__(sample, specification)
        self.method, self.continuous = method, method != "piecewise"
        self.uses_outcome = method == "tong_yeung"

    def terms(self, batch: Batch) -> FloatArray:
        parts = [terms(part, batch, self.method) for part in self.sample.segments()]
        return np.hstack(parts) if self.sample.breaks else parts[0]

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return run(self.sample, regimes, self.method)[:2]
