"""Estimates corrected by simulation for the moment filter's bias, which no sample size removes.

The corrected process is the one on whose series the filter's mean score, at the original estimates,
is zero (Gallant and Tauchen 1996). One or two steps of scoring come close to it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.estimators.problem import Problem
from ctarmodels.exceptions import Note
from ctarmodels.inference.covariance.filter_bias import Bias
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.thresholds.additions import in_user_units, with_errors

#: A filter's bias is corrected if simulation alone would show as much this rarely.
_CHANCE = 0.2


def for_filter(problem: Problem, fit: FitRecord, bias_at: Callable[..., Bias]) -> FitRecord:
    """The fit less the filter's bias, if that is clear, and else with wider errors.

    ``bias_at(truth)`` is `filter_bias` at the estimates.
    """
    bias, cause = bias_at(None), "The filter's approximation"
    if problem.standard_specification.powers and fit.cov_type == "sandwich":
        fit = _no_less_than_expected(problem, fit, bias)
    # For linear regimes of an observed level the bias is slight, or the exact likelihood at hand.
    wanted = fit.options.correct_bias and problem.specification.extended
    if not (wanted and bias.evidence > special.chdtri(np.count_nonzero(bias.step), _CHANCE)):
        return with_errors(problem, fit, bias.shrunk[np.newaxis], cause)
    standard, movable = problem.standardise(fit.params), _movable(problem, fit)
    corrected = _stepped(problem, standard, bias.step * movable)
    if (bias.step**2 * bias.share > bias.variance).any():  # It passes a standard error.
        corrected = _stepped(problem, corrected, bias_at(corrected).step * movable)
    # A correction away from zero grows with the estimate, and spreads it more than its error says.
    outward = (corrected - standard) * (np.abs(corrected) > np.abs(standard))
    fit = with_errors(problem, fit, np.outer([-1, 1], outward), cause)
    change = problem.original(corrected) - problem.original(standard)
    params = problem.specification.constraints.impose(fit.params + change)
    message = (
        "The estimates are corrected for the bias of the moment filter; fit(correct_bias=False) "
        "gives the likelihood's maximum."
    )
    return replace(
        fit,
        params=params,
        correction=params - fit.params,
        covariance=fit.covariance * (1 + bias.share),
        notes=(*fit.notes, Note(message)),
    )


def _no_less_than_expected(problem: Problem, fit: FitRecord, bias: Bias) -> FitRecord:
    """The fit whose drift has at least the errors that the simulated series' information gives.

    A few extreme steps set the sandwich of a power, and where they are calm it is far too small.
    """
    if not bias.share:
        return fit
    moves = in_user_units(problem, fit, np.diag(np.sqrt(bias.variance / bias.share)))
    ratios = np.linalg.norm(moves, axis=0) / np.sqrt(np.diag(fit.covariance))
    factors, drift = np.ones(len(ratios)), problem.specification.at("drift")
    factors[drift] = np.fmax(ratios[drift], 1.0)
    return replace(fit, covariance=fit.covariance * np.outer(factors, factors))


def _movable(problem: Problem, fit: FitRecord) -> BoolArray:
    """The parameters that have errors, but for those of the shocks."""
    movable = problem.specification.regular & (np.diag(fit.covariance) > 0)
    movable[problem.specification.added] = False
    return movable


def _stepped(problem: Problem, standard: FloatArray, step: FloatArray) -> FloatArray:
    """``standard`` less as much of ``step`` as leaves a process."""
    specification = problem.standard_specification
    for share in (1.0, 0.5, 0.25, 0.125):
        moved = specification.constraints.impose(standard - share * step)
        if not (specification.inadmissible(moved) or specification.strays(moved, standard)):
            return moved
    return standard
