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
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import PointEstimate
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.threshold.weights import strata
from ctarmodels.specification.parameters import Block, per_parameter

#: Refits form one normal component while its weight times their variance, in units of ``V``, is
#: below this; and a stratum has at most so many components.
_TOLERANCE, _COMPONENTS = 0.02, 4


class Mixture(NamedTuple):
    """Each field has a row for each component; ``shares`` are those of the steps in each regime.

    A parameter that has no standard error has NaN in every covariance. For a threshold at a jump,
    ``spreads`` has its standard deviation within the component all the same.
    """

    weights: FloatArray
    means: FloatArray
    covariances: FloatArray
    shares: FloatArray | None = None
    spreads: FloatArray | None = None

    @classmethod
    def single(cls, params: FloatArray, covariance: FloatArray) -> Mixture:
        return cls(np.ones(1), params[np.newaxis], covariance[np.newaxis])

    def covariance(self, estimate: FloatArray) -> FloatArray:
        """The second moment about ``estimate``."""
        distances = self.means - estimate
        squares = distances[:, :, np.newaxis] * distances[:, np.newaxis]
        return np.tensordot(self.weights, self.covariances + squares, 1)

    def intervals(self, blocks: tuple[Block, ...], alpha: float, df: float | None) -> FloatArray:
        """A row with the central ``1 - alpha`` of each parameter; under ``df`` the laws are t.

        A component is normal in its block's ``normal_power`` of the parameter, by the delta method.
        """
        power, tails = (
            per_parameter(blocks, "normal_power"),
            np.array([[alpha / 2], [1 - alpha / 2]]),
        )
        scores = special.ndtri(tails) if df is None else special.stdtrit(df, tails)
        with np.errstate(all="ignore"):
            means = np.sign(power) * self.means**power
            errors = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
            errors = errors * np.abs(power * self.means ** (power - 1))
            own = means[:, np.newaxis] + scores * errors[:, np.newaxis]
            low, high = own.min(axis=0), own.max(axis=0)
            for _ in range(60 * (len(self.weights) > 1)):
                middle = (low + high) / 2
                z = (middle - means[:, np.newaxis]) / (errors[:, np.newaxis] + 1e-300)
                below = special.ndtr(z) if df is None else special.stdtr(df, z)
                short = np.tensordot(self.weights, below, 1) < tails
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            ends = np.maximum(np.sign(power) * low, 0.0) ** (1 / power)
        ends = np.clip(ends, *(per_parameter(blocks, end) for end in ("lower", "upper")))
        return np.where(power == 1, low, ends).T


def averaged(
    problem: Problem,
    estimate: PointEstimate,
    covariance: FloatArray,
    covariance_at: Callable[[PointEstimate], FloatArray],
) -> Mixture:
    """The mixture over the ``refits`` of an estimate, in the user's units.

    ``covariance_at`` gives that of the free parameters at known thresholds, and ``covariance`` is
    its value at the estimate. That stands in where the information of a refit is singular.
    """
    specification, refits = problem.specification, estimate.refits
    assert refits is not None
    free, searched = specification.free, specification.threshold_positions[specification.searched]
    unknown = np.isnan(np.diag(covariance))
    unknown[searched] = not specification.thresholds_have_errors
    jacobian = np.zeros(covariance.shape)
    inverse = problem.scaling.inverse
    jacobian[np.ix_(free, free)] = problem.standard_specification.jacobian(
        estimate.params, inverse, free
    )
    components = []
    for label, node in enumerate(refits.nodes):
        own = covariance if node is None else covariance_at(node)
        lost = np.isnan(np.diag(own)) & ~unknown
        lost[[*searched, *(node or estimate).bounded]] = False
        own = np.nan_to_num(covariance if lost.any() else own)
        rows = np.flatnonzero(refits.stratum == label)
        moves, errors = refits.params[rows] @ jacobian.T, np.sqrt(np.diag(own))
        labels = strata(
            refits.weights[rows],
            moves / np.where(errors > 0, errors, np.inf),
            _TOLERANCE,
            _COMPONENTS,
        )
        for part in (labels == k for k in range(labels.max() + 1)):
            weights = refits.weights[rows[part]]
            mean, shares = (
                np.average(x[rows[part]], 0, weights) for x in (refits.params, refits.shares)
            )
            centred = moves[part] - mean @ jacobian.T
            total = own + (centred.T * weights) @ centred / weights.sum()
            spreads = np.sqrt(np.diag(total))
            total[unknown] = total[:, unknown] = np.nan
            mean = problem.original(mean)
            total = specification.constraints.spread(mean, total)
            components.append((weights.sum(), mean, total, shares, spreads))
    mixture = Mixture(*map(np.array, zip(*components, strict=True)))
    return mixture._replace(covariances=_with_common_gaps(mixture.covariances))


def _with_common_gaps(covariances: FloatArray) -> FloatArray:
    """A tied parameter that lacks an error in any component lacks it in all."""
    return np.where(np.isnan(covariances).any(axis=0), np.nan, covariances)


def at_known_thresholds(problem: Problem, estimate: PointEstimate) -> PointEstimate:
    """The estimate with its thresholds among the parameters that a covariance takes as known."""
    specification = problem.specification
    positions = specification.threshold_positions
    smooth = positions[specification.regular[positions]].tolist()
    return replace(estimate, bounded=tuple(dict.fromkeys((*estimate.bounded, *smooth))))
