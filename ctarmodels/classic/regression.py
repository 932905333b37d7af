"""The regression behind the closed-form methods: increments on the state, regime by regime.

It replaces the integrals in equation 4.3 of Brockwell, Davis and Yang (2007) by sums. A regime's
coefficients ``t`` solve ``G t = b``, where ``G = sum x x' weight`` and ``b = sum x increment``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.classic.kernels import sweeps
from ctarmodels.data import Sample
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.jit import static
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import ThresholdSpecification


@dataclass(frozen=True, eq=False)
class Regression:
    """The data of the regression, with a row for each step.

    The regressors ``x`` are ``(1, level, extra)``, where ``extra`` holds ``DY, ..., D^(p-1) Y``,
    the exogenous variables and any powers of ``Y``. So a regime's coefficients are
    ``(const, -ap, ..., -a1, beta)``. ``response`` is the increment of ``D^(p-1) Y``. Its mean is
    the drift times ``weight``, and its variance the squared volatility times ``energy``. ``paired``
    has the increment that goes with each column of ``extra``, and ``key`` is the threshold
    variable.
    """

    order: int
    level: FloatArray
    response: FloatArray
    weight: FloatArray
    extra: FloatArray
    paired: FloatArray
    key: FloatArray
    energy: FloatArray

    @classmethod
    def of(
        cls,
        sample: Sample,
        order: int,
        max_increment: float | None = None,
        powers: tuple[float, ...] = (),
    ) -> Regression:
        """Brockwell, Davis and Yang's sums, with divided differences for the derivatives.

        The k-th derivative at row ``i`` goes with the increment that starts at row ``i + k``,
        the earliest whose noise it does not share.
        """
        sample = sample.after_lead()
        if sample.breaks:
            within: Any = sliding_window_view(sample.gaps < np.inf, 2 * order - 1).all(axis=1)
            joined = replace(sample, gaps=np.nan_to_num(sample.gaps, posinf=sample.typical_gap))
            regression = cls.of(joined, order, None, powers)
            if max_increment is not None:
                within &= np.abs(regression.response) < max_increment
            return regression.select(within)
        rows = sample.nobs - 2 * order + 1
        derivatives, width = [sample.values], sample.gaps
        for k in range(1, order):
            derivatives.append(np.diff(derivatives[-1]) / width)
            width = (k * width[:-1] + sample.gaps[k:]) / (k + 1)
        increments = np.diff(derivatives[-1])
        level, key = sample.values[:rows], sample.variable[:rows]
        exog = np.column_stack([sample.exog[:rows], *(level**power for power in powers)])
        extra = np.column_stack([*(values[:rows] for values in derivatives[1:]), exog])
        lags = [*range(1, order), *[0] * exog.shape[1]]
        paired = np.empty_like(extra)
        for column, lag in enumerate(lags):
            paired[:, column] = increments[lag : lag + rows]
        energy = width if order == 1 else _spline_energy(sample, order)[:rows]
        regression = cls(order, level, increments[:rows], width[:rows], extra, paired, key, energy)
        if max_increment is None:
            return regression
        return regression.select(np.abs(regression.response) < max_increment)

    def select(self, rows: BoolArray | IntArray) -> Regression:
        return Regression(self.order, *(array[rows] for array in (*self.data, self.energy)))

    def weighted(self, weights: FloatArray) -> Regression:
        """The regression in which each step counts ``weights`` times."""
        return replace(
            self,
            response=self.response * weights,
            weight=self.weight * weights,
            paired=self.paired * weights[:, np.newaxis],
        )

    @property
    def size(self) -> tuple[int, ...]:
        return static(2 + self.extra.shape[1])

    @property
    def data(self) -> tuple[FloatArray, ...]:
        return self.level, self.response, self.weight, self.extra, self.paired, self.key

    @cached_property
    def regressors(self) -> FloatArray:
        return np.column_stack([np.ones(len(self.level)), self.level, self.extra])

    def sums(self, thresholds: FloatArray) -> FloatArray:
        return sweeps.regime_sums(self.size, self.data, thresholds)

    def totals(self, thresholds: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
        return sweeps.regime_totals(self.key, thresholds, first, second)

    def normal_equations(self, thresholds: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each regime's Gram matrix and moments."""
        sums = self.sums(thresholds)
        lower = sums[:, :-2]
        above = lower.transpose(0, 2, 1) * (1 - np.eye(lower.shape[1]))
        return lower + above, sums[:, -2]

    def solve(self, thresholds: FloatArray, held: FloatArray) -> tuple[FloatArray, float]:
        """The coefficients of each regime, and the objective ``b't - t'Gt / 2`` at them."""
        grams, moments = self.normal_equations(thresholds)
        free = np.isnan(held)
        coefficients = np.where(free, 0.0, held)
        for j, (gram, own) in enumerate(zip(grams, free, strict=True)):
            inverse = invert_gram(gram[own][:, own], j)
            coefficients[j, own] = inverse @ (moments[j] - gram @ coefficients[j])[own]
        fitted = np.einsum("jik,jk->ji", grams, coefficients)
        return coefficients, float((coefficients * (moments - fitted / 2)).sum())

    def residuals(self, regimes: Regimes) -> FloatArray:
        """The increments less their drift: a column for each regressor, with its own increment."""
        coefficients = coefficients_of(regimes)[regimes.regime_of(self.key)]
        drift = np.einsum("ij,ij->i", self.regressors, coefficients) * self.weight
        return np.column_stack([self.response, self.response, self.paired]) - drift[:, np.newaxis]


def regression_of(problem: Problem, max_increment: float | None = None) -> Regression:
    """The regression of a problem, in standard units. It is made once in a fit."""
    if max_increment not in problem.regressions:
        sample, dynamics = problem.standard_sample, problem.specification.dynamics
        found = Regression.of(sample, dynamics.order, max_increment, dynamics.powers)
        problem.regressions[max_increment] = found
    return problem.regressions[max_increment]


def invert_gram(gram: FloatArray, regime: int) -> FloatArray:
    """The inverse of one regime's Gram matrix."""
    size = np.sqrt(gram.diagonal())
    if not len(size):
        return gram
    if size.min() > 0 and np.isfinite(gram).all():
        values, vectors = lapack.dsyevd(gram / (size[:, np.newaxis] * size))[:2]
        if values[0] > sweeps.COLLINEAR / (10 * len(size)):
            vectors /= size[:, np.newaxis]
            return (vectors / values) @ vectors.T
    raise EstimationError(
        f"The drift of regime {regime} is not determined: its levels or regressors do not vary "
        "enough, or are collinear there. Use fewer regimes or regressors, or other thresholds."
    )


def coefficients_of(regimes: Regimes) -> FloatArray:
    """The regression coefficients of a process, with a row for each regime."""
    return np.concatenate([regimes.const[:, np.newaxis], -regimes.a[:, ::-1], regimes.beta], axis=1)


def regimes_of(
    coefficients: FloatArray, order: int, sigma: FloatArray, thresholds: FloatArray, gamma: float
) -> Regimes:
    """The process that has these regression coefficients."""
    const, a, beta = coefficients[:, 0], -coefficients[:, order:0:-1], coefficients[:, order + 1 :]
    return Regimes(a, const, sigma, thresholds, beta, gamma)


def coefficient_positions(specification: ThresholdSpecification) -> tuple[IntArray, FloatArray]:
    """Each regression coefficient's place among the parameters and its sign, 0 if it is absent."""
    numbers = coefficients_of(specification.unpack(np.arange(1.0, len(specification.names) + 1)))
    return np.abs(numbers).astype(np.int64) - 1, np.sign(numbers)


def _spline_energy(sample: Sample, order: int) -> FloatArray:
    """The variance of each increment of ``D^(p-1) Y`` at ``sigma = 1``.

    A divided difference averages the noise with a B-spline on its times, so the variance is the
    integral of that spline's square: on a regular grid 2/3 of the gap at order 2, 11/20 at order 3.
    """
    gaps = sample.gaps[:order] if sample.is_regular else sample.gaps
    knots = np.cumsum(np.pad(sliding_window_view(gaps, order).T, ((1, 0), (0, 0))), axis=0)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    energy = np.zeros(knots.shape[1])
    for piece, width in enumerate(np.diff(knots, axis=0)):
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            time = knots[piece] + node * width
            basis = np.eye(order)[:, [piece]]
            for k in range(1, order):
                rise = (time - knots[:-k]) / (knots[k:] - knots[:-k])
                basis = rise[:-1] * basis[:-1] + (1 - rise[1:]) * basis[1:]
            energy += weight * width * basis[0] ** 2
    return np.full(sample.nobs - order, energy[0]) if sample.is_regular else energy
