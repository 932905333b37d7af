"""The likelihood of the moment filter, and its closed form at order 1 under a held regime.

The filter takes the state ``X = (Y, DY, ...)`` to be normal. Over a gap it integrates the mean
``m`` and covariance ``P`` through the drift ``f``::

    dm/dt = E f(X)        dP/dt = cov(f(X), X) + cov(X, f(X)) + E sigma(Y)^2 e e'

where ``e`` is the last unit vector. At each observation it makes Kalman's update, and scores the
prediction error by the law of the shocks. That is ``method="gaussian"``: a quasi-likelihood, which
is exact where the drift is linear over each gap. `ctarmodels.classic.filters` has the others.
A *lane* is one parameter vector of a batch.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.moments.kernels import backward
from ctarmodels.engines.moments.kernels.recursion import Outputs
from ctarmodels.engines.moments.recursion import Recursion, check_regressors, plain
from ctarmodels.engines.moments.track import Track
from ctarmodels.engines.rounding import any_narrow, normal_terms, score_shocks, without_zeros
from ctarmodels.numerics import threads
from ctarmodels.numerics.linear import first_order_step
from ctarmodels.numerics.logarithm import log_overwriting
from ctarmodels.numerics.threads import spans
from ctarmodels.numerics.vectors import WIDTH
from ctarmodels.specification.coefficients import Batch, Regimes

#: Terms are scored about this many at a time, so that they stay in the processor's cache.
_CACHED = 30_000


class Filtered(NamedTuple):
    """One-step predictions from the second observation on, and the state at the last one."""

    prediction: FloatArray
    variance: FloatArray
    state_mean: FloatArray
    state_cov: FloatArray


def to_log_density(errors: FloatArray, variances: FloatArray) -> None:
    """Turn prediction ``errors`` into normal log densities in place, overwriting ``variances``."""
    with np.errstate(all="ignore"):
        errors *= errors
        errors /= variances
        errors += log_overwriting(variances)
        errors += math.log(2.0 * math.pi)
        errors *= -0.5


def terms(sample: Sample, batch: Batch, method: str) -> FloatArray:
    """The log density of each observation after the first given the past, a row for each lane.

    Where a lane overflows, its terms are NaN or minus infinity, and the others are unharmed.
    """
    found, shapes = [], batch.shocks.shape(batch.shock_values).T
    for block, (errors, variances) in enumerate(Recursion.over(sample, batch, method).blocks()):
        count = max(_CACHED // errors.shape[1], 1)
        pieces = [slice(k, k + count) for k in range(0, len(errors), count)]
        own = shapes[block * WIDTH :][: len(errors)]
        score = partial(_score, sample, batch, errors, variances, own)
        threads.each(score, pieces, 0.01 * errors.size)
        found.append(errors)
    return np.vstack(found) if len(found) > 1 else found[0]


def _score(
    sample: Sample,
    batch: Batch,
    errors: FloatArray,
    variances: FloatArray,
    shapes: FloatArray,
    lanes: slice,
) -> None:
    """`to_log_density` for some ``lanes``, under any law of the shocks and any rounding."""
    errors, variances = errors[lanes], variances[lanes]
    cells = sample.cells_at(slice(-errors.shape[1], None))
    if batch.shocks.brownian:
        if cells is not None and any_narrow(variances, cells):
            errors[...] = normal_terms(errors, variances, cells)
        else:
            to_log_density(errors, variances)
        return
    law, shape = batch.shocks.law, shapes[lanes].T[:, :, np.newaxis]
    sd = np.sqrt(variances, out=variances)
    logs = law.log_density(errors / sd, *shape)
    if batch.positive:  # What would fall below zero is reflected.
        logs = np.logaddexp(logs, law.log_density((errors - 2 * sample.values[1:]) / sd, *shape))
    if cells is None:
        np.subtract(logs, log_overwriting(sd), out=errors)
        return
    logs -= log_overwriting(sd.copy())
    score_shocks(logs, errors, sd, cells, law, shape, sample.values[1:] if batch.positive else None)
    errors[...] = logs


def run(sample: Sample, regimes: Regimes, method: str) -> Filtered:
    """The one-step predictions, and the filtered ``(Y, DY, ...)`` at the last observation."""
    recursion = Recursion.over(sample, Batch.of(regimes), method)
    ((errors, variances),) = recursion.blocks()
    with np.errstate(all="ignore"):
        return Filtered(sample.values[1:] - errors[0], variances[0], *recursion.memory()[:2])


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

    recursion, p = Recursion.over(sample, Batch.of(regimes), "gaussian"), regimes.order
    recursion.track = Track(np.where(seen, levels, np.nan), gaps, plain(sample.exog[rows]))
    (errors, variances), trace = np.empty((2, 1, len(gaps))), np.empty((len(gaps), 2, p, p))
    recursion.run(0, Outputs(errors, variances, trace=trace))
    forward, later = (trace, seen[1:], errors[0], variances[0]), (np.zeros(p), np.zeros((p, p)))
    for first, stop in reversed(list(spans(len(gaps), p))):
        backward.smooth(*(array[first:stop] for array in forward), *later)
    mean = levels - np.where(seen, 0.0, np.append(0.0, errors))
    variance = np.where(seen, 0.0, np.append(0.0, variances))
    return mean[position[n:]], variance[position[n:]]


class Filter(Likelihood):
    """The likelihood of the filter called ``method``, under any shocks."""

    cheap_in_batches = follows_weekend = True

    def __init__(self, sample: Sample, specification: Any, method: str) -> None:
        super().__init__(sample, specification)
        held, first = specification.switching.held, specification.given
        self.method, self.uses_outcome = method, method == "tong_yeung"
        self.varies_within_cells = method != "piecewise" and not held
        if held:
            self.varies_within_cells = specification.thresholds.smooth
            self.exact = specification.shocks.brownian and not specification.curved
        self.rows = without_zeros(sample, specification.floor_at_zero).after_lead()
        if first != 1:
            self.scored = slice(first, None)
        #: The scored rows among those that the recursion predicts.
        self._kept: Any = slice(max(first - 1, 0), None)
        if sample.breaks and first:
            self._kept = sample.steps.rows

    def terms(self, batch: Batch) -> FloatArray:
        return terms(self.rows, batch, self.method)[:, self._kept]

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        mean, variance = run(self.rows, regimes, self.method)[:2]
        return mean[self._kept], variance[self._kept]


class HeldRegime(Likelihood):
    """The exact likelihood at order 1 when the regime is held over each gap.

    A step of length ``h`` is Ornstein-Uhlenbeck: normal, with mean
    ``y + drift (1 - exp(-a h)) / a`` and variance ``sigma^2 (1 - exp(-2 a h)) / 2a``.
    """

    exact, varies_within_cells = True, False

    def terms(self, batch: Batch) -> FloatArray:
        check_regressors(self.sample, batch)
        terms = np.full((len(batch), len(self.sample.steps.gaps)), np.nan)
        for lane in np.flatnonzero((np.diff(batch.thresholds) >= 0).all(axis=1)).tolist():
            fields = batch.a, batch.const, batch.sigma, batch.thresholds, batch.beta
            mean, variance = self.predict(Regimes(*(field[lane] for field in fields)))
            terms[lane] = normal_terms(self.sample.steps.end - mean, variance, self.cells)
        return terms

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        steps = self.sample.steps
        regime = regimes.regime_of(steps.keys)
        rate = regimes.a[:, 0].take(regime)
        drift = regimes.const.take(regime) - rate * steps.start
        if steps.exog.size:
            drift += np.einsum("ij,ij->i", steps.exog, regimes.beta.take(regime, axis=0))
        if self.sample.is_regular:
            each = first_order_step(regimes.a[:, 0], steps.gaps[:1])
            span, variance = (x.take(regime) for x in each)
        else:
            span, variance = first_order_step(rate, steps.gaps)
        return steps.start + drift * span, (regimes.sigma**2).take(regime) * variance
