"""The profile likelihood of a threshold from running sums, where each regime is a regression.

That is so under normal shocks for a discrete model, and on even gaps for a continuous one of order
1 that holds its regime over each gap and has a sigma for each. With ``S[j]`` the residual sum of
squares of the ``n[j]`` steps in regime ``j``, the log-likelihood is::

    -sum n[j] (1 + log(2 pi S[j] / n[j])) / 2,    or with one sigma    -n (1 + log(2 pi S / n)) / 2

The steps are sorted by their *key*, the threshold variable. One pass from each end then gives the
sums at every threshold. All is in standard units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.discrete import kernels
from ctarmodels.engines.discrete.likelihood import Discrete, lagged_changes
from ctarmodels.engines.discrete.volatility import from_blocks
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.moments.likelihood import HeldRegime
from ctarmodels.numerics.linear import first_order_step
from ctarmodels.numerics.vectors import WIDTH

_NO_COUNTS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Regressions:
    """The regressions of a model's regimes.

    Under constraints, regime ``j`` has the drift ``origins[j] + u @ bases[j]`` for free ``u``.
    """

    likelihood: Likelihood
    origins: FloatArray
    bases: list[FloatArray]

    @classmethod
    def of(cls, likelihood: Likelihood) -> Regressions | None:
        """None unless the regimes are regressions that no constraint joins."""
        model, gaps = likelihood.specification, likelihood.sample.steps.gaps
        if type(likelihood) not in (Discrete, HeldRegime) or likelihood.varies_within_cells:
            return None
        sigmas, at = model.at("sigma"), model.at("drift")
        if (
            model.band
            or len(model.added)
            or not (model.free[sigmas].all() and model.plain_thresholds)
        ):
            return None
        if not model.discrete:
            own_sigmas = len(sigmas) == model.k_regimes
            if not (own_sigmas and model.free[at].all() and np.ptp(gaps) == 0):
                return None
        units = np.eye(len(model.names))[at[model.free[at]]]
        origin, *others = model.constraints.impose(np.vstack([np.zeros(len(model.names)), units]))
        moves = (np.reshape(others, units.shape) - origin)[:, model.drift_positions]
        if (moves.any(axis=2).sum(axis=1) > 1).any():
            return None
        bases = [own[own.any(axis=1)] for own in moves.transpose(1, 0, 2)]
        return cls(likelihood, origin[model.drift_positions], bases)

    def tables(self, values: FloatArray) -> FloatArray:
        """For each row of ``values``, each step's terms of the drift and then its change."""
        sample, form = self.likelihood.sample, self.likelihood.specification.dynamics
        rows, first, lags = sample.steps.rows, int(form.intercept), form.lags or 0
        levels, changes = values[..., rows], np.diff(values)
        table = np.ones((*levels.shape, self.origins.shape[1] + 1))
        table[..., first], table[..., -1] = (
            levels if form.diffusion else -levels,
            changes[..., rows],
        )
        table[..., first + 1 : first + 1 + lags] = lagged_changes(values, rows, lags)
        table[..., first + 1 + lags : -1] = sample.steps.exog
        return table

    def sweep(
        self, tables: FloatArray, regime: int, orders: IntArray, counts: IntArray = _NO_COUNTS
    ) -> tuple[FloatArray, FloatArray]:
        """For each table, a regime's sum of squares at each number of the steps in its order, from
        none to all; and the drift at each of the increasing ``counts``.
        """
        origin, basis, blocks = self.origins[regime], self.bases[regime], -(-len(tables) // WIDTH)
        if len(basis) < len(origin):
            tables = np.dstack([tables[..., :-1] @ basis.T, tables @ np.append(-origin, 1.0)])
        squares = np.empty((blocks, orders.shape[1] + 1, WIDTH))
        found = np.empty((blocks, len(counts), len(basis), WIDTH))
        kernels.sweep(tables, np.ascontiguousarray(orders), squares, counts.copy(), found)
        return from_blocks(squares, len(tables)), origin + from_blocks(found, len(tables)) @ basis

    def variances(self, squares: FloatArray, sizes: IntArray) -> FloatArray:
        """Each regime's residual variance, for regimes in the first axis."""
        if not self.likelihood.specification.dynamics.switching_variance:
            squares, sizes = squares.sum(axis=0) + 0 * squares, sizes.sum(axis=0)
        return np.maximum(squares / sizes, 1e-300)

    def loglike(self, squares: FloatArray, sizes: IntArray) -> FloatArray:
        logs = np.log(2 * math.pi * self.variances(squares, sizes))
        return -0.5 * (sizes * (1 + logs)).sum(axis=0)

    def params(self, drifts: FloatArray, variances: FloatArray) -> FloatArray:
        """Rows of parameters with thresholds of zero, from arrays by row and regime.

        A continuous regime has ``exp(-a1 h)`` for the level's coefficient. If that is not positive
        there is no such regime, and ``a1`` comes out far beyond its bound.
        """
        model: Any = self.likelihood.specification
        if not model.discrete:
            gap, column = self.likelihood.sample.steps.gaps[:1], int(model.dynamics.intercept)
            sign = -1.0 if model.dynamics.diffusion else 1.0
            rates = -np.log(np.maximum(1 - sign * drifts[..., column], 1e-100)) / gap
            span, unit = (x.reshape(rates.shape) for x in first_order_step(rates.ravel(), gap))
            drifts, variances = drifts / span[..., np.newaxis], variances / unit
            drifts[..., column] = sign * rates
        params = np.zeros((len(drifts), len(model.names)))
        params[:, model.drift_positions], params[:, model.sigma_positions] = drifts, variances**0.5
        return params
