"""The exact likelihood of a discrete model, given the values that its first step needs.

With ``d[t] = y[t] - y[t-1]``, a gap ``h`` and ``j`` the regime at ``t``::

    d[t+1] = h (const[j] - a1[j] y[t] + lag1[j] d[t] + ... + x[t]'beta[j]) + sigma[j] sqrt(h k) e

where ``e`` has the law of the shocks, and ``k`` is the factor of a volatility that moves. In
standard units ``h`` is one. A *lane* is one parameter vector of a batch.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.engines.discrete import volatility
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.rounding import any_narrow, normal_terms, score_shocks
from ctarmodels.specification.coefficients import Batch, Regimes


def lagged_changes(values: FloatArray, rows: slice | IntArray, lags: int) -> FloatArray:
    """A column for each of the last ``lags`` changes, at each of ``rows`` of the last axis."""
    changes = np.concatenate([np.zeros((*values.shape[:-1], lags)), np.diff(values)], axis=-1)
    return sliding_window_view(changes, lags, axis=-1)[..., rows, ::-1]


class Discrete(Likelihood):
    """``design`` has a row for each term of the drift, and a column for each step."""

    exact = True

    def __init__(self, sample: Sample, specification: Any) -> None:
        super().__init__(sample, specification)
        steps, thresholds = sample.steps, specification.thresholds
        self.varies_within_cells = thresholds.smooth or thresholds.continuous or specification.band
        rows = np.arange(sample.nobs)[steps.rows]
        lagged = lagged_changes(sample.values, rows, specification.dynamics.lags)
        self.design = np.vstack([np.ones(len(rows)), -steps.start, lagged.T, steps.exog.T])
        self.changes = steps.end - steps.start
        #: Where the steps of each series begin and end. The volatility runs on across a hole.
        self.edges = np.append(np.searchsorted(rows, sample.group_starts), len(rows))

    def drifts_and_sigmas(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        """Both for each lane and step."""
        assert batch.extension is not None
        columns: Any = [batch.const[..., np.newaxis], batch.a, batch.extension.lags, batch.beta]
        coefficients, keys = np.concatenate(columns, axis=2), self.sample.steps.keys
        each = coefficients.reshape(-1, len(self.design)) @ self.design
        each = each.reshape(*batch.const.shape, -1)
        if batch.extension.transition != "step":
            lanes = [batch[lane] for lane in range(len(batch))]
            drifts = [x.mix(own.T, keys) for x, own in zip(lanes, each, strict=True)]
            return np.array(drifts), np.array([x.mix(x.sigma, keys) for x in lanes])
        drift, sigma = each[:, 0], batch.sigma[:, :1] + np.zeros(len(keys))
        for j, levels in enumerate(batch.thresholds.T, 1):
            above = keys > levels[:, np.newaxis]
            drift = np.where(above, each[:, j], drift)
            sigma = np.where(above, batch.sigma[:, j, np.newaxis], sigma)
        return drift, sigma

    def filtered(self, batch: Batch) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Each step's residual, sigma and factor, and the volatility's parts at the end."""
        drift, sigma = self.drifts_and_sigmas(batch)
        residuals = self.changes - drift
        if batch.shocks.volatility == "constant":
            return residuals, sigma, np.ones((1, 1)), np.zeros((len(batch), 1, 2))
        errors = residuals / sigma
        parts = volatility.first_parts(batch, errors, self.edges, self.sample.panel_size)
        return residuals, sigma, *volatility.factors(batch, errors, self.edges, parts)

    def terms(self, batch: Batch) -> FloatArray:
        (residuals, sigma, factor, _), shocks = self.filtered(batch), batch.shocks
        sd = sigma * np.sqrt(factor)
        if shocks.dist == "normal":
            terms = normal_terms(residuals, sd * sd, self.cells)
        else:
            shape = shocks.shape(batch.shock_values)[:, :, np.newaxis]
            terms = shocks.law.log_density(residuals / sd, *shape) - np.log(sd)
            if self.cells is not None:
                score_shocks(terms, residuals, sd, self.cells, shocks.law, shape)
        terms[(np.diff(batch.thresholds) < 0).any(axis=1) | (batch.sigma <= 0).any(axis=1)] = np.nan
        return terms

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        (drift,), (sigma,) = self.drifts_and_sigmas(Batch.of(regimes))
        return self.sample.steps.start + drift, sigma**2

    def slopes(self, params: FloatArray, positions: IntArray) -> tuple[FloatArray, ...]:
        """The residuals and sigmas, and the derivatives of the drift and of sigma.

        The derivatives are in the parameters at ``positions``, in which both must be linear.
        """
        model = self.specification
        rows = np.vstack([params, params + np.eye(len(params))[positions]])
        drift, sigma = self.drifts_and_sigmas(model.unpack_batch(model.constraints.follow(rows)))
        return self.changes - drift[0], sigma[0], drift[1:] - drift[0], sigma[1:] - sigma[0]

    def hessian(self, params: FloatArray) -> FloatArray:
        """Under normal shocks and at known thresholds, it is that of a regression."""
        model = self.specification
        if not model.shocks.brownian or model.regular[model.at("width", "thresholds")].any():
            return super().hessian(params)
        residuals, sigma, of_drift, of_sigma = self.slopes(params, np.flatnonzero(model.regular))
        if self.cells is not None and any_narrow(sigma**2, self.cells):
            return super().hessian(params)
        z, of_drift, of_sigma = residuals / sigma, of_drift / sigma, of_sigma / sigma
        mixed = 2 * (of_drift * z) @ of_sigma.T
        return (of_sigma * (1 - 3 * z**2)) @ of_sigma.T - of_drift @ of_drift.T - mixed - mixed.T
