"""The likelihood of a system of rank 1 whose regime may change between observations.

The relation ``z = beta'Y`` is itself a threshold diffusion, and has an exact density. With one
covariance for all regimes, the series after the first, ``w``, obey

    dw = slope dz + g(z) dt + noise that is independent of z,

where ``g`` is linear in each regime. Given both ends of a step of ``z``, the change of ``w`` is
taken as normal, with the mean and the covariance that `bridge` gives for the integral of ``g``.
Those moments belong to `settle`: a derivative takes them as data, and a search renews them until
the estimates stop moving.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.vector.bridge import bridge_moments
from ctarmodels.engines.vector.likelihood import Predictions, Slopes, VectorLikelihood, one_by_one
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.vector import System

#: The step of a second difference of the relation's log-likelihood.
_WIDE_STEP = 1e-4
#: The ends over which a prediction is averaged, in standard deviations of the relation's step.
_ENDS = np.linspace(-6, 6, 37)


class Split(NamedTuple):
    """A system as the relation and the rest, with the leading axes of the system.

    ``relation`` has each regime's constant, each one's rate, and sigma. ``drift`` has the
    coefficients of ``g``: of 1, and then of the functions of `bridge_moments`.
    """

    relation: FloatArray
    slope: FloatArray
    drift: FloatArray
    covariance: FloatArray


def split(system: System) -> Split:
    beta, covariance = system.beta[..., 0], system.covariance[..., 0, :, :]
    shared = (covariance * beta[..., np.newaxis, :]).sum(axis=-1)
    variance = (shared * beta).sum(axis=-1, keepdims=True)
    slope = shared[..., 1:] / variance
    lines = np.stack([system.const, system.loadings[..., 0]], axis=-1)
    own = np.einsum("...i,...jim->...jm", beta, lines)
    rest = lines[..., 1:, :] - slope[..., np.newaxis, :, np.newaxis] * own[..., np.newaxis, :]
    jumps = np.diff(rest, axis=-3, prepend=0.0).swapaxes(-3, -2)
    return Split(
        np.concatenate([own[..., 0], -own[..., 1], np.sqrt(variance)], axis=-1),
        slope,
        jumps.reshape(*slope.shape, -1),
        covariance[..., 1:, 1:] - slope[..., np.newaxis] * shared[..., np.newaxis, 1:],
    )


def diffusion_of(relation: FloatArray, thresholds: FloatArray) -> Regimes:
    """The relation as a scalar process."""
    count = len(thresholds) + 1
    rates, sigma = relation[count:-1, np.newaxis].copy(), np.full(count, relation[-1])
    return Regimes(rates, relation[:count].copy(), sigma, thresholds, np.zeros((count, 0)))


def centred_thresholds(problem: VectorProblem, system: System) -> FloatArray:
    """The thresholds as levels of the relation of the centred series."""
    return system.thresholds - problem.units.centre / problem.units.scale @ system.beta[:, 0]


class CrossingLikelihood(VectorLikelihood):
    """The terms of the other series come first, and then those of the relation."""

    label = "exact in the relation"
    step, tolerance = 1e-6, 1e-6

    def __init__(self, problem: VectorProblem) -> None:
        super().__init__(problem)
        ends, others = problem.starts + 1, np.arange(1, self.specification.size)
        self.rows = np.append(ends.repeat(len(others)), ends)
        self.columns = np.append(np.tile(others, len(ends)), 0 * ends)
        self.gaps = problem.gaps[problem.starts]

    def settle(self, params: FloatArray) -> None:
        problem, system = self.problem, self.specification.unpack(params)
        levels = problem.values @ system.beta[:, 0]
        self.start, self.end = levels[problem.starts], levels[problem.starts + 1]
        self.thresholds = centred_thresholds(problem, system)
        process = diffusion_of(split(system).relation, self.thresholds)
        mean, covariance = bridge_moments(process, self.start, self.end, self.gaps)
        self.means = np.column_stack([self.gaps, mean])
        self.covariances = covariance.reshape(len(mean), -1)

    def innovations(self, batch: FloatArray) -> tuple[FloatArray, FloatArray]:
        _, slope, drift, covariance = split(self.specification.unpack(batch))
        mean, spread = _of_rest(drift, self.means, self.covariances)
        mean += (self.end - self.start)[:, np.newaxis] * slope[:, np.newaxis]
        spread += self.gaps[:, np.newaxis, np.newaxis] * covariance[:, np.newaxis]
        errors, variances = one_by_one(self.problem.changes[:, 1:] - mean, spread)
        if not np.isfinite(covariance[0]).all() or (np.linalg.eigvalsh(covariance[0]) <= 0).any():
            errors[:] = np.nan
        return errors.reshape(len(batch), -1), variances.reshape(len(batch), -1)

    def _of_relation(self, relation: FloatArray) -> FloatArray:
        process = diffusion_of(relation, self.thresholds)
        return transition.log_density(process, self.start, self.end, self.gaps)[0]

    def terms(self, params: FloatArray) -> FloatArray:
        relation = split(self.specification.unpack(params)).relation
        return np.append(super().terms(params), self._of_relation(relation))

    def slopes(self, batch: FloatArray, *, final: bool = False) -> Slopes:
        """The relation adds the product of its scores, or if ``final`` minus its Hessian."""
        rest, relations = super().slopes(batch), split(self.specification.unpack(batch)).relation
        here, unit = relations[0], np.eye(relations.shape[1])
        jacobian, terms = (relations[1:] - here) / self.step, self._of_relation(here)
        moved = np.array([self._of_relation(here + self.step * row) for row in unit])
        scores = (moved - terms) / self.step
        information = -self._hessian(here, terms.sum()) if final else scores @ scores.T
        return Slopes(
            rest.value + float(terms.sum()),
            np.hstack([rest.scores, jacobian @ scores]),
            rest.information + jacobian @ information @ jacobian.T,
        )

    def _hessian(self, relation: FloatArray, value: float) -> FloatArray:
        def bend(direction: FloatArray) -> float:
            sides = (relation + sign * _WIDE_STEP * direction for sign in (-1, 1))
            return sum(self._of_relation(side).sum() - value for side in sides) / _WIDE_STEP**2

        unit = np.eye(len(relation))
        hessian = np.diag([bend(row) for row in unit])
        for i, j in combinations(range(len(unit)), 2):
            hessian[i, j] = (bend(unit[i] + unit[j]) - hessian[i, i] - hessian[j, j]) / 2
            hessian[j, i] = hessian[i, j]
        return hessian

    def predictions(self, params: FloatArray) -> Predictions:
        """The moments given both ends of the relation's step, averaged over its exact law."""
        self.settle(params)
        problem, system = self.problem, self.specification.unpack(params)
        relation, slope, drift, covariance = split(system)
        process, start, gaps = diffusion_of(relation, self.thresholds), self.start, self.gaps
        centre, variance = transition.conditional_moments(process, start, gaps)
        # The changes of the series are this matrix times those of the relation and the rest.
        back = np.eye(len(system.beta))
        back[0, 1:] = -system.beta[1:, 0]
        mass, first, second = np.zeros((3, *problem.changes.shape))
        for end in centre + np.outer(_ENDS, np.sqrt(variance)):
            weight = np.exp(transition.log_density(process, start, end, gaps)[0])[:, np.newaxis]
            means, covariances = bridge_moments(process, start, end, gaps)
            means, covariances = np.column_stack([gaps, means]), covariances.reshape(len(gaps), -1)
            mean, spread = _of_rest(drift, means, covariances)
            change = np.column_stack([end - start, mean + np.outer(end - start, slope)]) @ back.T
            spread += gaps[:, np.newaxis, np.newaxis] * covariance
            squares = change**2 + np.einsum("ia,tab,ib->ti", back[:, 1:], spread, back[:, 1:])
            mass, first, second = mass + weight, first + weight * change, second + weight * squares
        found = np.full((2, *problem.values.shape), np.nan)
        found[0, problem.starts + 1] = problem.values[problem.starts] + first / mass
        found[1, problem.starts + 1] = second / mass - (first / mass) ** 2
        return Predictions(found[0], found[1], problem.values)


def _of_rest(
    drift: FloatArray, means: FloatArray, covariances: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and the covariance of the integral of ``g`` in each step."""
    lead, size = drift.shape[:-2], drift.shape[-2]
    pairs = np.einsum("...ia,...jb->...abij", drift[..., 1:], drift[..., 1:])
    spread = covariances @ pairs.reshape(*lead, covariances.shape[1], size * size)
    return means @ drift.swapaxes(-1, -2), spread.reshape(*lead, len(means), size, size)
