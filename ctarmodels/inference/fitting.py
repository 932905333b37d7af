"""The steps of a fit: the estimate, its covariance, any correction, and the cautions.

What a fit keeps of its thresholds: what their intervals need, and the notes on them.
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
from ctarmodels.inference.cautions import linear as linear_cautions
from ctarmodels.inference.cautions import process as cautions
from ctarmodels.inference.cautions import shocks
from ctarmodels.inference.cautions.linear import of_wandering
from ctarmodels.inference.cautions.process import of_biases, of_clusters, of_rounding
from ctarmodels.inference.cautions.threshold import extent_of, of_thresholds, of_zeros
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
    if problem.specification.exog_in_mean:
        record = _complete_linear(problem, record)
    else:
        record = _complete_threshold(problem, record, standard)
    notes = shocks.note(problem, rejection_of(problem, method, options, record.params))
    if problem.sample.cells is not None and not problem.specification.lacks_start(standard.params):
        latest = _given_latest(problem, method, options, record.params)
        notes += of_rounding(latest, problem.sample.nobs)
    problem.release()
    return replace(record, notes=record.notes + notes)


def evaluate(
    problem: Problem, method: Method, options: Options, cov_type: str | None, params: FloatArray
) -> FitRecord:
    """The record for parameters that the user gives."""
    cov_type = _choose_cov_type(cov_type, problem, method)
    problem, standard = problem.given(params), PointEstimate(problem.standardise(params))
    return _record(problem, method, options, cov_type, standard, PointEstimate(params))


def rejection_of(
    problem: Problem, method: Method, options: Options, params: FloatArray
) -> shocks.Rejection:
    """What the latest residuals reject of the model's shocks."""
    specification, standard = problem.specification, problem.standardise(params)
    if not shocks.has_room(specification.shocks) or specification.lacks_start(standard):
        return shocks.Rejection()
    return shocks.rejection(_given_latest(problem, method, options, params))


def _given_latest(
    problem: Problem, method: Method, options: Options, params: FloatArray
) -> Forecaster:
    """The process given as many of the latest observations as a caution needs."""
    if problem.sample.nobs > shocks.ENOUGH:
        tail = problem.sample.tail(shocks.ENOUGH)
        problem = Problem(tail, problem.specification, problem.scaling)
    return method.forecaster(problem, params, options)


def warnings_of(problem: Problem, record: FitRecord) -> list[Note]:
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
        covariance = _with_tied(problem, restored, covariance)
    of_fit = _linear_cautions if specification.exog_in_mean else _threshold_cautions
    doubts = of_fit(problem, method, restored.params, cov_type)
    doubts += of_clusters(problem.sample) if cov_type == "cluster" else []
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
        extent=extent_of(problem),
        interval_method="integrated",
        mixture=mixture,
        delay=specification.switching.delay,
        panel=PanelFit.of(problem),
    )


def _with_tied(problem: Problem, estimate: PointEstimate, covariance: FloatArray) -> FloatArray:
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
        persistent = linear_cautions.of_unit_root(problem)
    else:
        persistent = cautions.of_persistence(problem, standard)
    # A far start makes the fit look persistent, and is then the cause to name.
    far = linear_cautions.of_start(problem, method, standard, bool(persistent))
    notes = [
        *(linear_cautions.of_straight_line(problem, standard) or far or persistent),
        *of_wandering(problem),
        *linear_cautions.of_aliases(problem, method, standard),
        *cautions.of_near_ties(problem),
        *cautions.of_whiteness(problem, regimes, b),
        *linear_cautions.of_moving_average(problem, b),
        *cautions.of_spacing(problem, method, regimes, cov_type),
    ]
    if not any(note.category for note in notes):
        notes += linear_cautions.of_inefficiency(problem, method, standard)
    return notes


def _threshold_cautions(
    problem: Problem, method: Method, params: FloatArray, cov_type: str
) -> list[Note]:
    standard = problem.standardise(params)
    regimes = problem.standard_specification.unpack(standard).about(problem.standard_sample)
    b = np.empty(0) if regimes.extension is None else regimes.extension.b
    return [
        *cautions.of_persistence(problem, standard),
        *cautions.of_near_ties(problem),
        *cautions.of_whiteness(problem, regimes, b),
        *cautions.of_spacing(problem, method, regimes, cov_type),
        *of_zeros(problem, regimes),
    ]


def _complete_linear(problem: Problem, fit: FitRecord) -> FitRecord:
    """The fit with what a panel adds to it."""
    specification: Any = problem.specification
    if fit.panel and not (specification.conditional or specification.observation.entity_effects):
        return given_first_values(
            problem, fit, lambda params: fit.forecaster(problem, params).one_step()
        )
    if not is_restricted(problem, fit.options):
        return fit
    message = (
        "Entity effects bias the rates upward, so these estimates maximise the restricted "
        "likelihood; fit(correct_bias=False) maximises the one that is reported."
    )
    return replace(fit, notes=(*fit.notes, Note(message)))


def _complete_threshold(problem: Problem, fit: FitRecord, standard: PointEstimate) -> FitRecord:
    """The fit with its thresholds' intervals, and its method's bias corrected or named."""
    specification = problem.standard_specification
    regimes = specification.unpack(standard.params)
    fit = with_thresholds(problem, fit, regimes, problem.restore(standard).profiles)
    if fit.method.closed_form:
        return replace(fit, notes=fit.notes + of_biases(problem, fit, regimes))
    # Over a gap a linear drift of a held regime keeps the state normal, and the filter exact.
    biased = specification.curved or (regimes.count > 1 and not regimes.switching.held)
    if biased and fit.options.correct_bias and fit.method.name == fit.likelihood == "gaussian":
        return corrections.for_filter(problem, fit, bool(standard.bounded))
    return fit


def with_thresholds(
    problem: Problem, fit: FitRecord, regimes: Regimes, profiles: tuple[Profile, ...]
) -> FitRecord:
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
        if why := _why_the_law_fails(problem, fit, regimes):
            message = (
                f"Su and Chan's law does not apply, as {why}. The threshold's interval is that of "
                f"method={fit.likelihood!r}, on all the data."
            )
            notes = of_thresholds(problem, fit.options, fit.thresholds, None)
            return replace(fit, notes=(*fit.notes, *notes, Note(message)))
        fit = replace(fit, interval_method="su_chan")
    notes = of_thresholds(problem, fit.options, fit.thresholds, fit.interval_method)
    return replace(fit, notes=fit.notes + notes)


def _why_the_law_fails(problem: Problem, fit: FitRecord, regimes: Regimes) -> str | None:
    """The law is that of a jump in the drift alone, which steps across it leave undiminished.

    At order 1 such steps bias the sums where the drifts jump toward the threshold, and where sigma
    jumps, as a Wald test at 5% judges.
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
