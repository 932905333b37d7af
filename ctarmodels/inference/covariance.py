"""The covariance of the estimates: from a likelihood, Arató's matrix, or the regression sums."""

from __future__ import annotations

from typing import Any

import numpy as np

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.least_squares import as_one_regime
from ctarmodels.estimators.likelihoods import likelihood_of
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.exceptions import EstimationError, Note, SingularInformationWarning
from ctarmodels.inference.regression_covariance import overlap, regression_covariance
from ctarmodels.processes import linear
from ctarmodels.processes.specification import LinearSpecification

#: An eigenvalue of the information, scaled to a unit diagonal, below which it is rounding error.
_FLAT = 1e-10


def covariance_of(
    problem: Problem, method: Method, options: Options, estimate: Estimate, cov_type: str
) -> tuple[FloatArray, tuple[Note, ...]]:
    """The covariance in the user's units of an estimate in standard units, and notes on it.

    Thresholds, held parameters and those that the data do not determine have rows of NaN.
    """
    specification = problem.specification
    regular = specification.regular
    bounded = np.isin(np.flatnonzero(regular), estimate.bounded)
    covariance = np.full((len(regular),) * 2, np.nan)
    if not regular.any():
        return covariance, ()
    with np.errstate(all="ignore"):
        try:
            standard = _standard_covariance(problem, method, options, estimate, cov_type, bounded)
        except EstimationError:
            standard = np.full((regular.sum(),) * 2, np.nan)
    if estimate.between is not None:
        standard = standard + estimate.between[np.ix_(regular, regular)]
    known = (np.diag(standard) > 0) & np.isfinite(np.diag(standard)) & ~bounded
    standard = np.where(np.outer(known, known), standard, np.nan)
    standard[bounded] = standard[:, bounded] = 0.0
    restored = problem.scaling.restore_covariance(specification, estimate.params, standard)
    restored[bounded] = restored[:, bounded] = np.nan
    covariance[np.ix_(regular, regular)] = restored
    lost = np.array(specification.names)[regular][np.isnan(np.diag(restored)) & ~bounded]
    message = (
        f"No standard errors for {quoted(lost.tolist())}: the information matrix is singular or "
        "not positive there, so these values are not a well-defined optimum."
    )
    return covariance, (Note.warning(SingularInformationWarning, message),) * bool(len(lost))


def _standard_covariance(
    problem: Problem,
    method: Method,
    options: Options,
    estimate: Estimate,
    cov_type: str,
    bounded: np.ndarray,
) -> FloatArray:
    sample, specification = problem.standard_sample, problem.standard_specification
    if cov_type == "arato":
        return arato_covariance(sample, specification, estimate.params)
    if method.closed_form and isinstance(specification, LinearSpecification):
        return _linear_regression(sample, specification, estimate.params, cov_type == "HC0")
    if method.closed_form:
        limit = problem.scaling.options(problem.specification, options).max_increment
        regimes, weighted = specification.unpack(estimate.params), method.name == "weighted"
        return regression_covariance(
            sample, specification, regimes, limit, weighted, cov_type == "HC0"
        )
    interior = specification.holding(estimate.bounded, estimate.params)
    covariance = np.zeros((len(bounded),) * 2)
    if not bounded.all():
        likelihood = likelihood_of(method.name, sample, interior, options.substeps)
        covariance[np.ix_(~bounded, ~bounded)] = _from_likelihood(
            likelihood, estimate.params, cov_type
        )
    return covariance


def _from_likelihood(likelihood: Any, params: FloatArray, cov_type: str) -> FloatArray:
    inverse = invert_information(-likelihood.hessian(params))
    if cov_type == "oim":
        return inverse
    influence = np.nan_to_num(likelihood.scores(params)) @ np.nan_to_num(inverse)
    return influence.T @ influence + 0 * inverse


def invert_information(information: FloatArray) -> FloatArray:
    """The inverse, with NaN for each parameter that moves along a flat or rising direction."""
    inverse = np.full_like(information, np.nan)
    kept = (np.diag(information) > 0) & np.isfinite(np.diag(information))
    kept &= np.isfinite(information[:, kept]).all(axis=1)
    size = np.sqrt(np.diag(information)[kept])
    values, vectors = np.linalg.eigh(information[np.ix_(kept, kept)] / np.outer(size, size))
    curved = values > _FLAT
    scaled = vectors[:, curved] / size[:, np.newaxis]
    block = (scaled / values[curved]) @ scaled.T
    loose = (np.abs(vectors[:, ~curved]) > 0.01).any(axis=1)
    block[loose] = block[:, loose] = np.nan
    inverse[np.ix_(kept, kept)] = block
    return inverse


def arato_covariance(
    sample: Sample, specification: LinearSpecification, params: FloatArray
) -> FloatArray:
    """The limit for a continuous record, Brockwell, Davis and Yang's (4.5)."""
    fitted, at = specification.unpack(params), specification.positions
    covariance = np.zeros((len(params),) * 2)
    if not linear.is_stationary(fitted.a):
        return covariance + np.nan
    covariance[at["mean"], at["mean"]] = (fitted.sigma / fitted.a[-1]) ** 2 / sample.span
    covariance[at["a"], at["a"]] = linear.arato_matrix(fitted.a) / sample.span
    variance = fitted.sigma**2 * overlap(specification.order) / (2 * sample.nobs)
    covariance[at["sigma"], at["sigma"]] = variance
    return covariance


def _linear_regression(
    sample: Sample, specification: LinearSpecification, params: FloatArray, empirical: bool
) -> FloatArray:
    """The regression's covariance, carried from ``const`` to ``mean = const / ap``."""
    fitted, single = specification.unpack(params), as_one_regime(specification)
    regimes = specification.regimes(params)
    covariance = regression_covariance(sample, single, regimes, None, False, empirical)
    jacobian = np.eye(len(params))
    if specification.intercept:
        jacobian[0, [0, specification.order]] = np.array([1.0, -fitted.mean]) / fitted.a[-1]
    return jacobian @ covariance @ jacobian.T
