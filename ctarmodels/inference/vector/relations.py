"""The law of a linear system's estimates, averaged over its cointegrating relations.

The estimates are nearly normal at a given ``beta``, but not jointly with it unless the data span
many half-lives: the loadings fade as ``beta`` turns away from its estimate. So ``beta`` is treated
as a threshold is in `mixture`. Each value has its own estimates and covariance, and the weight ::

    profile likelihood * det(beta' Omega beta)^(-series / 2)

The last factor is the uniform law of the space that ``beta`` spans, in units where the shocks'
covariance ``Omega`` is the identity. So the weights do not depend on how ``beta`` is normalised.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.vector.catalogue import likelihood_of
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.estimation.vector.climb import Climber
from ctarmodels.inference.mixture import Mixture
from ctarmodels.inference.vector.fitting import VectorFit, covariance_at
from ctarmodels.numerics import linear

#: The pairs of values that are tried for each free entry of ``beta``, and at most in all.
_PAIRS, _MOST_PAIRS = 32, 128
#: The tolerance of a refit's log-likelihood, and the drop in log weight at which it is left out.
_TOLERANCE, _NEGLIGIBLE = 0.05, 9.0


def over_relations(problem: VectorProblem, fit: VectorFit) -> Mixture | None:
    """The mixture, by importance sampling from a Cauchy law about the estimate of ``beta``.

    It is None unless there is one regime, and these data gave ``beta`` and its standard errors.
    """
    model, free = problem.specification, problem.specification.free("beta")
    spread = fit.covariance[np.ix_(free, free)] / np.outer(*[problem.factors[free]] * 2)
    if model.k_regimes > 1 or fit.origin != "fit" or not len(free) or np.isnan(spread).any():
        return None
    centre, points = problem.standardise(fit.params), _cauchy_points(len(free))
    starts = np.tile(centre, (len(points), 1))
    starts[:, free] += points @ linear.covariance_root(spread)
    system, betas = model.unpack(centre), model.beta(problem.impose(starts))
    # Each refit starts from the loadings that come nearest to the estimated drift.
    loadings = model.drift_positions[0, :, int(model.intercept) :][:, : model.rank]
    starts[:, loadings] = system.matrix[0] @ np.linalg.pinv(betas).swapaxes(1, 2)
    sizes = np.linalg.slogdet(betas.swapaxes(1, 2) @ system.covariance[0] @ betas)[1]
    logs = ((len(free) + 1) * np.log1p((points**2).sum(axis=1)) - model.size * sizes) / 2

    climber = Climber(likelihood_of(problem), np.setdiff1d(model.regular, free))
    best, tops = -np.inf, []
    for k, start in enumerate(problem.impose(starts)):
        floor = best - _NEGLIGIBLE - logs[k]
        tops.append(climber.climb(start, fit.settings.maxiter, _TOLERANCE, floor))
        logs[k] += tops[k].value
        best = max(best, logs[k])
    kept = np.flatnonzero(logs > best - _NEGLIGIBLE)
    params = np.array([tops[k].params for k in kept])
    covariances = np.array([covariance_at(climber, x, fit.settings.cov_type) for x in params])
    return Mixture(special.softmax(logs[kept]), problem.original(params), covariances)


def _cauchy_points(size: int) -> FloatArray:
    """Opposite pairs from the standard Cauchy law, at even quantiles of the radius, outward."""
    count = min(_PAIRS * size, _MOST_PAIRS)
    radii = np.sqrt(size * special.fdtri(size, 1, (np.arange(count) + 0.5) / count))
    points = np.random.default_rng(0).standard_normal((count, size))
    points *= (radii / np.linalg.norm(points, axis=1))[:, np.newaxis]
    return np.stack([points, -points], axis=1).reshape(-1, size)
