"""What a threshold adds to a fit: its intervals, and the errors that it causes in the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data.time.spacing import stride_for
from ctarmodels.estimators.closed_form.regression import coefficient_positions
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Profile
from ctarmodels.exceptions import Note
from ctarmodels.inference.cautions import threshold as threshold_cautions
from ctarmodels.inference.covariance import misallocation
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.thresholds import intervals as threshold_law
from ctarmodels.inference.thresholds.intervals import ThresholdEstimate
from ctarmodels.inference.thresholds.second_opinion import LikelihoodProfiles
from ctarmodels.processes.regimes import Regimes

#: `local_law` where there is no free jump at the present level.
_NO_LAW: tuple[FloatArray, FloatArray, float] = np.full(2, np.inf), np.zeros((2, 1)), 0.0


def with_thresholds(
    problem: Problem, fit: FitRecord, regimes: Regimes, profiles: tuple[Profile, ...]
) -> FitRecord:
    """The fit with what the intervals of its thresholds need, and the notes on them."""
    specification, scale, thresholds = problem.standard_specification, problem.scaling.scale, []
    closed_form = fit.method.closed_form
    for number, profile in zip(specification.searched, profiles, strict=True):
        scales, smear, leverage = _NO_LAW
        if specification.jumps_at_level:
            scales, smear, leverage = threshold_law.local_law(
                problem.standard_sample, regimes, number
            )
        level = fit.params[specification.threshold_positions[number]]
        law = scales * scale, smear * [[scale], [1.0]], leverage / scale
        thresholds.append(ThresholdEstimate(level, profile, *law, closed_form, not closed_form))
    fit = replace(fit, thresholds=tuple(thresholds))
    notes = threshold_cautions.of_thresholds(
        problem, fit.options, fit.thresholds, fit.interval_method
    )
    if fit.interval_method == "su_chan" and (
        why := threshold_cautions.why_the_law_fails(problem, regimes)
    ):
        message = (
            f"Su and Chan's law alone covers too little where {why}, so the threshold's interval "
            f"also spans that of method={fit.likelihood!r}."
        )
        fit = replace(fit, second_opinion=LikelihoodProfiles.of(problem))
        notes += (Note(message),)
    return replace(fit, notes=fit.notes + notes)


def with_spacing_errors(problem: Problem, fit: FitRecord, regimes: Regimes) -> FitRecord:
    """A closed-form fit whose errors allow for the spacing, and for steps in the wrong regime."""
    specification, scaling = problem.standard_specification, problem.scaling
    limit = problem.standard_options(fit.options).max_increment
    regression = problem.regression(limit)
    if (stride := stride_for(len(regression.level) // 25)) > 1:
        regression = regression.select(np.arange(0, len(regression.level), stride))
    bias, switching = np.zeros(len(fit.params)), specification.switching_variance
    if regimes.order == 1 and regimes.count > 1 and not regimes.switching.held:
        at, signs = coefficient_positions(specification)
        moved = misallocation.drift_bias(regression, specification, regimes) * signs
        bias[at[signs != 0]] = moved[signs != 0]
        notes = threshold_cautions.of_crossings(
            problem, in_user_units(problem, fit, bias[np.newaxis])[0], _errors(fit)
        )
        fit, bias = replace(fit, notes=fit.notes + notes), 0 * bias
    sigma = regimes.sigma
    for _ in range(3):  # The bias shrinks the jump in sigma that causes it.
        relative = misallocation.variation_bias(
            regression, replace(regimes, sigma=sigma), switching
        )
        sigma = regimes.sigma / np.clip(1 + relative, 0.5, 2.0)
    bias[specification.sigma_positions] = regimes.sigma - sigma
    ends = np.empty((len(fit.thresholds) * switching, len(misallocation.ALPHAS), 2))
    for threshold, rows in zip(fit.thresholds, ends, strict=False):
        for alpha, row in zip(misallocation.ALPHAS, rows, strict=True):
            # The law misses a second peak of the profile, which is where sigma errs most.
            both = np.sort(
                [threshold.interval(alpha, x) for x in (fit.interval_method, "profile")], None
            )
            row[:] = scaling.keys.levels(np.clip(both[[0, -1]], *threshold.profile.limits))
    changes = misallocation.misplaced_fits(regression, specification, regimes, ends)
    return with_errors(problem, fit, bias - changes, "The spacing of the data")


def with_errors(problem: Problem, fit: FitRecord, errors: FloatArray, cause: str) -> FitRecord:
    """The fit whose intervals also cover further ``errors``: equally likely rows, standardised."""
    errors, names = in_user_units(problem, fit, errors), list(problem.specification.names)
    errors[:, np.isnan(_errors(fit))] = 0.0
    added = misallocation.covering_covariance(np.diag(fit.covariance), errors)
    notes = threshold_cautions.of_bias(names, np.median(errors, axis=0), _errors(fit), cause)
    return replace(fit, covariance=fit.covariance + added, notes=fit.notes + notes)


def _errors(fit: FitRecord) -> FloatArray:
    return np.sqrt(np.diag(fit.covariance))


def in_user_units(problem: Problem, fit: FitRecord, changes: FloatArray) -> FloatArray:
    """Rows of small ``changes`` in the standardised estimates."""
    regular, restored = problem.specification.regular, np.zeros_like(changes)
    if regular.any():
        standard = problem.standardise(fit.params)
        jacobian = problem.standard_specification.jacobian(standard, problem.scaling.inverse)
        restored[:, regular] = changes[:, regular] @ jacobian.T
    return restored
