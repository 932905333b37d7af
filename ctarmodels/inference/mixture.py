"""The law of the estimates, averaged over the thresholds.

With ``theta(r)`` the estimates at thresholds ``r``, ``V(r)`` their covariance and ``w(r)`` the
weight of ``r``, it is the mixture of ``normal(theta(r), V(r))`` over ``w``. Intervals are its
central parts (Turek and Fletcher 2012), and the covariance is its second moment about the estimate
(Burnham and Anderson 2002). A fit without an estimated threshold has a single component.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import PointEstimate
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.threshold.weights import strata
from ctarmodels.specification.parameters import Block, per_parameter

#: Refits are split into normal components until each one's weight times variance, in units of
#: ``V``, is below the tolerance. One stratum of `Refits` has at most `_COMPONENTS` of them.
_TOLERANCE, _COMPONENTS = 0.02, 4


class Mixture(NamedTuple):
    """A mixture of normal laws of the parameters, with a row for each component in each field.

    ``shares`` are those of the steps in each regime. A parameter without a standard error has NaN
    in every covariance. For a threshold at a jump, ``spreads`` still has its standard deviation.
    """

    weights: FloatArray
    means: FloatArray
    covariances: FloatArray
    shares: FloatArray | None = None
    spreads: FloatArray | None = None

    def covariance(self, estimate: FloatArray) -> FloatArray:
        """The second moment about ``estimate``."""
        distances = self.means - estimate
        squares = distances[:, :, np.newaxis] * distances[:, np.newaxis]
        return np.tensordot(self.weights, self.covariances + squares, 1)

    def intervals(self, blocks: tuple[Block, ...], alpha: float, df: float | None) -> FloatArray:
        """A row with the central ``1 - alpha`` of each parameter; under ``df`` the laws are t.

        The ends solve ``sum w Phi((x - mean) / se) = alpha / 2`` and ``1 - alpha / 2``. A skewed
        estimate is taken to be normal in its block's ``normal_power``, by the delta method.
        """
        power = per_parameter(blocks, "normal_power")
        tails = np.array([[alpha / 2], [1 - alpha / 2]])
        scores = special.ndtri(tails) if df is None else special.stdtrit(df, tails)

        def excess(x: float, side: int, k: int) -> float:
            z = (x - means[:, k]) / (errors[:, k] + 1e-300)
            below = special.ndtr(z) if df is None else special.stdtr(df, z)
            return self.weights @ below - tails[side, 0]

        with np.errstate(all="ignore"):
            means = np.sign(power) * self.means**power
            errors = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
            errors = errors * np.abs(power * self.means ** (power - 1))
            # The components' own quantiles bracket the mixture's.
            own = means[:, np.newaxis] + scores * errors[:, np.newaxis]
            roots, highs = own.min(axis=0), own.max(axis=0)
            for at in map(tuple, np.argwhere((roots < highs) & np.isfinite(highs - roots))):
                low, high = roots[at], highs[at]
                if excess(low, *at) < 0 < excess(high, *at):
                    xtol = 1e-18 * (high - low)
                    roots[at] = optimize.brentq(excess, low, high, at, xtol, maxiter=1000)
                elif excess(low, *at) < 0:  # The root is within rounding of the upper end.
                    roots[at] = high
            ends = np.maximum(np.sign(power) * roots, 0.0) ** (1 / power)
        ends = np.clip(ends, *(per_parameter(blocks, end) for end in ("lower", "upper")))
        return np.where(power == 1, roots, ends).T


def averaged(
    problem: Problem,
    estimate: PointEstimate,
    covariance: FloatArray,
    covariance_at: Callable[[PointEstimate], FloatArray],
) -> Mixture:
    """The mixture over the ``refits`` of an estimate, in the user's units.

    ``covariance_at`` gives ``V(r)``, and ``covariance`` is its value at the estimate, which stands
    in where the information of a refit is singular. A component's covariance is ``V(r)`` plus that
    of the refits that it merges.
    """
    specification, refits = problem.specification, estimate.refits
    assert refits is not None
    free, searched = specification.free, specification.threshold_positions[specification.searched]
    unknown = np.isnan(np.diag(covariance))
    unknown[searched] = not specification.thresholds_have_standard_errors
    jacobian, model = np.zeros(covariance.shape), problem.standard_specification
    jacobian[np.ix_(free, free)] = model.jacobian(estimate.params, problem.scaling.inverse, free)
    components = []
    for label, node in enumerate(refits.nodes):
        own = covariance if node is None else covariance_at(node)
        lost = np.isnan(np.diag(own)) & ~unknown
        lost[[*searched, *(node or estimate).bounded]] = False
        own = np.nan_to_num(covariance if lost.any() else own)
        rows = np.flatnonzero(refits.stratum == label)
        moves, errors = refits.params[rows] @ jacobian.T, np.sqrt(np.diag(own))
        scaled = moves / np.where(errors > 0, errors, np.inf)
        labels = strata(refits.weights[rows], scaled, _TOLERANCE, _COMPONENTS)
        for part in (labels == k for k in range(labels.max() + 1)):
            weights = refits.weights[rows[part]]
            mean = np.average(refits.params[rows[part]], 0, weights)
            shares = np.average(refits.shares[rows[part]], 0, weights)
            centred = moves[part] - mean @ jacobian.T
            total = own + (centred.T * weights) @ centred / weights.sum()
            spreads = np.sqrt(np.diag(total))
            total[unknown] = total[:, unknown] = np.nan
            mean = problem.original(mean)
            total = specification.constraints.spread(mean, total)
            components.append((weights.sum(), mean, total, shares, spreads))
    mixture = Mixture(*map(np.array, zip(*components, strict=True)))
    # A tied parameter that lacks a standard error in any component lacks it in all.
    missing = np.isnan(mixture.covariances).any(axis=0)
    return mixture._replace(covariances=np.where(missing, np.nan, mixture.covariances))


def at_known_thresholds(problem: Problem, estimate: PointEstimate) -> PointEstimate:
    """The estimate with its thresholds among the parameters that a covariance takes as known."""
    specification = problem.specification
    positions = specification.threshold_positions
    smooth = positions[specification.regular[positions]].tolist()
    return replace(estimate, bounded=tuple(dict.fromkeys((*estimate.bounded, *smooth))))
