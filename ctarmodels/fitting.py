"""The steps of a fit: estimate, covariance, cautions, and what the model's family adds."""

from __future__ import annotations

from dataclasses import replace

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import Method, likelihood_named, most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.exceptions import DataWarning, Note
from ctarmodels.families import condition, family_of
from ctarmodels.forecasting.conditioning import Conditioned
from ctarmodels.inference.cautions import shocks
from ctarmodels.inference.cautions.process import of_clusters
from ctarmodels.inference.cautions.rounding import of_rounding
from ctarmodels.inference.cautions.threshold import extent_of
from ctarmodels.inference.covariance.information import covariance_of
from ctarmodels.inference.mixture import at_known_thresholds, averaged
from ctarmodels.inference.record import FitRecord, PanelFit


def fit(problem: Problem, method: Method, options: Options, cov_type: str | None) -> FitRecord:
    """Estimate the parameters and their accuracy."""
    cov_type = _choose_cov_type(cov_type, problem, method)
    problem.specification.require_fittable(problem.sample)
    standard = method.solve(problem, options)
    restored = problem.restore(standard)
    problem = problem.at_delay(standard.delay).given(restored.params)
    record = _record(problem, method, options, cov_type, standard, restored)
    record = replace(record, origin="fit", likelihood=most_accurate(problem).name)
    record = family_of(problem).complete(problem, record, standard)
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
) -> Conditioned:
    """The process given as many of the latest observations as a caution needs."""
    if problem.sample.nobs > shocks.ENOUGH:
        tail = problem.sample.tail(shocks.ENOUGH)
        problem = Problem(tail, problem.specification, problem.scaling)
    return condition(problem, method, options.substeps, params)


def warnings_of(problem: Problem, record: FitRecord) -> list[Note]:
    """The notes to warn of after a fit; those about the input came when it was read."""
    notes = problem.sample.notes + record.notes
    return [note for note in notes if note.category != DataWarning.__name__]


def _choose_cov_type(cov_type: str | None, problem: Problem, method: Method) -> str:
    choices = family_of(problem).cov_types(problem, method)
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
    family, specification = family_of(problem), problem.specification
    formula = family.covariance_formula(problem, method, options, cov_type)

    def covariance_at(estimate: PointEstimate) -> tuple[FloatArray, tuple[Note, ...]]:
        known = at_known_thresholds(problem, estimate) if standard.profiles else estimate
        return covariance_of(problem, known, formula)

    (covariance, notes), mixture = covariance_at(standard), None
    if standard.refits is not None:
        mixture = averaged(problem, standard, covariance, lambda x: covariance_at(x)[0])
        covariance = mixture.covariance(restored.params)
    else:
        covariance = _with_tied(problem, restored, covariance)
    doubts = family.cautions(problem, method, restored.params, cov_type)
    doubts += of_clusters(problem.sample) if cov_type == "cluster" else []
    return FitRecord(
        method=method,
        options=replace(options, start=None),
        cov_type=cov_type,
        params=restored.params,
        covariance=covariance,
        origin="given",
        likelihood=likelihood_named(method, problem),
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
