"""The steps of a fit, which `fit` takes in order.

1. The method estimates the parameters, in standard units (see `Problem`).
2. `_record` adds their covariance, averaged over any estimated thresholds, and the warnings about
   the fitted process.
3. `_complete_linear` adds what a panel needs. `_complete_threshold` prepares the thresholds'
   intervals, and corrects or reports the method's bias.
4. The latest residuals are checked for fat tails, changing volatility and rounding.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray
from ctarmodels.classic.threshold_law import local_law
from ctarmodels.engines.estimate import Options, PointEstimate, Profile
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method
from ctarmodels.exceptions import DataWarning, Note
from ctarmodels.inference import corrections
from ctarmodels.inference.by_likelihood import LikelihoodThresholds
from ctarmodels.inference.cautions import linear, process, shocks
from ctarmodels.inference.cautions.threshold import (
    small_regime_notes,
    threshold_notes,
    variable_range,
    zero_notes,
)
from ctarmodels.inference.covariance import (
    cov_types,
    covariance_formula,
    covariance_of,
    is_restricted,
)
from ctarmodels.inference.mixture import at_known_thresholds, averaged
from ctarmodels.inference.rates.first_values import given_first_values
from ctarmodels.inference.record import FitRecord, PanelFit
from ctarmodels.inference.threshold_intervals import ThresholdEstimate
from ctarmodels.specification.coefficients import Regimes


def fit(problem: Problem, method: Method, options: Options, cov_type: str | None) -> FitRecord:
    """Estimate the parameters and their accuracy."""
    cov_type = _choose_cov_type(cov_type, problem, method)
    problem.specification.require_fittable(problem.sample)
    standard = method.solve(problem, options)
    restored = problem.restore(standard)
    problem = problem.at_delay(standard.delay).given(restored.params)
    record = _record(problem, method, options, cov_type, standard, restored)
    record = replace(record, origin="fit", likelihood=problem.engine.method)
    if problem.specification.is_car:
        record = _complete_linear(problem, record)
    else:
        record = _complete_threshold(problem, record, standard)
    notes = shocks.shock_notes(problem, shock_rejection(problem, method, options, record.params))
    if problem.sample.cells is not None and not problem.specification.lacks_start(standard.params):
        latest = _latest_forecaster(problem, method, options, record.params)
        notes += process.rounding_notes(latest, problem.sample.nobs)
    problem.release()
    return replace(record, notes=record.notes + notes)


def evaluate(
    problem: Problem, method: Method, options: Options, cov_type: str | None, params: FloatArray
) -> FitRecord:
    """The record for parameters that the user gives."""
    cov_type = _choose_cov_type(cov_type, problem, method)
    problem, standard = problem.given(params), PointEstimate(problem.standardise(params))
    return _record(problem, method, options, cov_type, standard, PointEstimate(params))


def notes_to_warn(problem: Problem, record: FitRecord) -> list[Note]:
    """The notes to warn of after a fit; those about the input came when it was read."""
    notes = problem.sample.notes + record.notes
    return [note for note in notes if note.category != DataWarning.__name__]


def _choose_cov_type(cov_type: str | None, problem: Problem, method: Method) -> str:
    choices = cov_types(problem, method)
    if cov_type is None:
        return choices[0]
    if cov_type == "cluster" and len(problem.sample.group_starts) < 2:
        raise ValueError("cov_type='cluster' needs a panel of two or more groups.")
    if problem.sample.grouped and not method.closed_form:
        choices.append("cluster")
    return check_choice(f"For this model and method={method.name!r}, cov_type", cov_type, choices)


def _record(
    problem: Problem,
    method: Method,
    options: Options,
    cov_type: str,
    standard: PointEstimate,
    restored: PointEstimate,
) -> FitRecord:
    """The record of one estimate, which is given both in ``standard`` and in the user's units."""
    specification = problem.specification
    formula = covariance_formula(problem, method, options, cov_type)

    def covariance_at(estimate: PointEstimate) -> tuple[FloatArray, tuple[Note, ...]]:
        known = at_known_thresholds(problem, estimate) if standard.profiles else estimate
        return covariance_of(problem, known, formula)

    (covariance, notes), mixture = covariance_at(standard), None
    if standard.refits is not None:
        mixture = averaged(problem, standard, covariance, lambda x: covariance_at(x)[0])
        covariance = mixture.covariance(restored.params)
    else:
        covariance = _with_tied_rows(problem, restored, covariance)
    cautions = _linear_cautions if specification.is_car else _threshold_cautions
    doubts = cautions(problem, method, restored.params, cov_type)
    doubts += process.cluster_notes(problem.sample) if cov_type == "cluster" else []
    return FitRecord(
        method=method,
        options=replace(options, start=None),
        cov_type=cov_type,
        params=restored.params,
        covariance=covariance,
        origin="given",
        likelihood=method.likelihood_for(problem),
        converged=bool(restored.converged),
        iterations=int(restored.iterations),
        notes=(*doubts, *restored.notes, *notes),
        extent=variable_range(problem),
        interval_method="integrated",
        mixture=mixture,
        delay=specification.switching.delay,
        panel=PanelFit.of(problem),
        lowest=float(problem.sample.values.min()),
    )


def _with_tied_rows(
    problem: Problem, estimate: PointEstimate, covariance: FloatArray
) -> FloatArray:
    """``covariance`` with rows for the tied parameters, which take searched thresholds as known."""
    specification = problem.specification
    if estimate.profiles:
        searched = specification.threshold_positions[specification.searched]
        specification = specification.holding(searched, estimate.params)
    return specification.constraints.spread(estimate.params, covariance)


def _linear_cautions(
    problem: Problem, method: Method, params: FloatArray, cov_type: str
) -> list[Note]:
    specification, standard = problem.standard_specification, problem.standardise(params)
    regimes, b = specification.regimes(standard), specification.unpack(standard).b
    if specification.conditional and specification.held.get(f"a{specification.order}") == 0:
        persistent = linear.held_unit_root_notes(problem)
    else:
        persistent = process.stationarity_notes(problem, standard)
    # A far start makes the fit look persistent, and is then the cause to name.
    far = linear.far_start_notes(problem, method, standard, bool(persistent))
    notes = [
        *(linear.straight_line_notes(problem, standard) or far or persistent),
        *linear.wandering_regressor_notes(problem),
        *linear.alias_notes(problem, method, standard),
        *process.near_tie_notes(problem),
        *process.white_noise_notes(problem, regimes, b),
        *linear.moving_average_notes(problem, b),
        *process.coarse_data_notes(problem, method, regimes, cov_type),
    ]
    if not any(note.category for note in notes):
        notes += linear.inefficiency_notes(problem, method, standard)
    return notes


def _threshold_cautions(
    problem: Problem, method: Method, params: FloatArray, cov_type: str
) -> list[Note]:
    standard = problem.standardise(params)
    regimes = problem.standard_specification.unpack(standard).about(problem.standard_sample)
    b = np.empty(0) if regimes.extension is None else regimes.extension.b
    small = small_regime_notes(problem, regimes)
    if problem.specification.dynamics.own_lags:  # The rates alone say nothing of the dynamics.
        return [*small]
    if problem.specification.discrete:
        return [*process.stationarity_notes(problem, standard), *small]
    return [
        *process.stationarity_notes(problem, standard),
        *small,
        *process.near_tie_notes(problem),
        *process.white_noise_notes(problem, regimes, b),
        *process.coarse_data_notes(problem, method, regimes, cov_type),
        *zero_notes(problem, regimes),
    ]


def _complete_linear(problem: Problem, fit: FitRecord) -> FitRecord:
    """For a panel, add the rates given the first values, or the note on entity effects."""
    specification: Any = problem.specification
    if fit.panel and not (specification.conditional or specification.observation.entity_effects):
        return given_first_values(problem, fit)
    if not is_restricted(problem, fit.options):
        return fit
    message = (
        "Entity effects bias the rates upward, so these estimates maximise the restricted "
        "likelihood; fit(correct_bias=False) maximises the one that is reported."
    )
    return replace(fit, notes=(*fit.notes, Note(message)))


def _complete_threshold(problem: Problem, fit: FitRecord, standard: PointEstimate) -> FitRecord:
    """Prepare the thresholds' intervals, and correct or report the method's bias."""
    specification = problem.standard_specification
    regimes = specification.unpack(standard.params)
    fit = _with_thresholds(problem, fit, regimes, problem.restore(standard).profiles)
    if fit.method.closed_form:
        return replace(fit, notes=fit.notes + process.spacing_bias_notes(problem, fit, regimes))
    # The filter is exact if the drift is linear and the regime cannot change within a gap.
    biased = specification.curved or (regimes.count > 1 and not regimes.switching.held)
    if biased and fit.options.correct_bias and fit.method.name == fit.likelihood == "gaussian":
        return corrections.remove_filter_bias(problem, fit, standard)
    return fit


def _with_thresholds(
    problem: Problem, fit: FitRecord, regimes: Regimes, profiles: tuple[Profile, ...]
) -> FitRecord:
    """Add each searched threshold, and choose the default interval.

    A closed form has Su and Chan's where their law applies. All else has the integrated likelihood.
    """
    specification, scale, thresholds = problem.standard_specification, problem.scaling.scale, []
    for number, profile in zip(specification.searched, profiles, strict=True):
        level = fit.params[specification.threshold_positions[number]]
        threshold = ThresholdEstimate(level, profile, closed_form=fit.method.closed_form)
        if specification.jumps_at_level:
            scales, smear = local_law(problem.standard_sample, regimes, number)
            threshold = replace(threshold, scales=scales * scale, smear=smear * [[scale], [1.0]])
        thresholds.append(threshold)
    fit = replace(fit, thresholds=tuple(thresholds))
    if fit.method.closed_form and thresholds:
        fit = replace(fit, by_likelihood=LikelihoodThresholds(problem, fit.options, fit.params))
        if why := _why_not_su_chan(problem, fit, regimes):
            message = (
                f"Su and Chan's law does not apply, as {why}. The threshold's interval is that of "
                f"method={fit.likelihood!r}, on all the data."
            )
            notes = threshold_notes(problem, fit.options, fit.thresholds, None)
            return replace(fit, notes=(*fit.notes, *notes, Note(message)))
        fit = replace(fit, interval_method="su_chan")
    notes = threshold_notes(problem, fit.options, fit.thresholds, fit.interval_method)
    return replace(fit, notes=fit.notes + notes)


def _why_not_su_chan(problem: Problem, fit: FitRecord, regimes: Regimes) -> str | None:
    """Why Su and Chan's law does not apply, or None if it does.

    It needs a jump in the drift at the present level. At order 1, steps that cross the threshold
    also invalidate it if the drift jumps toward the threshold, or sigma jumps (Wald's test at 5%).
    """
    specification = problem.standard_specification
    if not specification.jumps_at_level:
        return "the threshold is not a jump at the present level"
    for number in specification.searched if regimes.order == 1 else ():
        at, contrast = specification.sigma_positions[number : number + 2], np.array([-1.0, 1.0])
        variance = contrast @ np.nan_to_num(fit.covariance[np.ix_(at, at)]) @ contrast
        if (contrast @ fit.params[at]) ** 2 > special.chdtri(1, 0.05) * variance:
            return "sigma jumps"
        if contrast @ regimes.drifts(np.array(regimes.thresholds[number]))[number : number + 2] < 0:
            return "the drift jumps toward the threshold"
    return None


def shock_rejection(
    problem: Problem, method: Method, options: Options, params: FloatArray
) -> shocks.Rejection:
    """What the latest residuals reject of the model's shocks."""
    specification, standard = problem.specification, problem.standardise(params)
    if not shocks.can_be_relaxed(specification.shocks) or specification.lacks_start(standard):
        return shocks.Rejection()
    return shocks.rejection(_latest_forecaster(problem, method, options, params))


def _latest_forecaster(
    problem: Problem, method: Method, options: Options, params: FloatArray
) -> Forecaster:
    """The fitted process given the latest observations, of which the checks need only so many."""
    if problem.sample.nobs > shocks.ENOUGH and not problem.specification.discrete:
        tail = problem.sample.tail(shocks.ENOUGH)
        problem = Problem(tail, problem.specification, problem.scaling)
    return method.forecaster(problem, params, options)
