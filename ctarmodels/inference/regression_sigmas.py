"""The interval for sigma in a discrete model with normal shocks, which is a regression.

With ``n`` steps and ``k`` coefficients, the estimate ``s`` of maximum likelihood has ``n s^2 /
sigma^2 ~ chi-square(v)`` for ``v = n - k``. By Wilson and Hilferty (1931) the cube root of
``chi-square(v) / v`` is normal, with the variance ``c = 2 / (9 v)`` and the mean ``1 - c``. So the
interval is that of a normal law in ``sigma^(-2/3)``, which a `Mixture` averages over thresholds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.inference.mixture import Mixture

#: The power of sigma in which the laws of `with_degrees_of_freedom` are normal.
SIGMA_POWER = -2 / 3


def has_regression_sigmas(model: Any) -> bool:
    return bool(model.discrete and model.shocks.brownian)


def with_degrees_of_freedom(law: Mixture, model: Any, steps: FloatArray) -> Mixture:
    """``law`` with its sigmas moved and widened, for this number of ``steps`` in each regime.

    Standard errors are scaled and not replaced, so that a sandwich keeps its effect.
    """
    at = model.at("sigma")
    sizes = steps[np.newaxis] if law.shares is None else law.shares * steps.sum()
    # A coefficient that several regimes share is charged to them in proportion to their steps.
    shares = sizes[:, np.newaxis] * _regimes_moved(model, law.means[0])
    used = (shares / (shares.sum(axis=2, keepdims=True) + 1e-300)).sum(axis=1)
    # Regimes pool their steps if their sigma is one parameter, or is tied to one.
    bases = model.constraints.jacobian(law.means[0], 0 * law.means[0])[model.sigma_positions] != 0
    pooled = (bases @ bases.T)[:, : len(at)]
    count = np.maximum(sizes @ pooled, 1.0)
    degrees = np.maximum(count - used @ pooled, 1.0)
    moved, widened = np.ones((2, *law.means.shape))
    centre, ratio = 1 - 2 / (9 * degrees), np.sqrt(count / degrees)
    moved[:, at] = ratio * centre**-1.5
    widened[:, at] = moved[:, at] * ratio / centre
    covariances = law.covariances * widened[:, np.newaxis] * widened[:, :, np.newaxis]
    return law._replace(means=law.means * moved, covariances=covariances)


def _regimes_moved(model: Any, params: FloatArray) -> FloatArray:
    """For each free coefficient of the drift, whether it enters each regime."""
    at = model.at("drift", "rate", "lags")
    steps = np.diag(1 + np.abs(params))[at[model.free[at]]]
    batch = model.unpack_batch(model.constraints.impose(np.vstack([params, params + steps])))
    parts = batch.const[..., np.newaxis], batch.a, batch.extension.lags, batch.beta
    drifts = np.concatenate(parts, axis=2)
    return np.asarray((drifts[1:] != drifts[0]).any(axis=2))
