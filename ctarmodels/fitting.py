"""The steps of a fit: estimate, covariance, cautions, and what the model's family adds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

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
from ctarmodels.inference.covariance.information import covariance_of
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
    record = family_of(problem).complete(problem, record, standard.params, restored.profiles)
    notes = shocks.note(problem, rejection_of(problem, method, options, record.params))
    if problem.sample.cells is not None and not problem.specification.lacks_start(standard.params):
        latest = _given_latest(problem, method, options, record.params)
        notes += of_rounding(latest, problem.sample.nobs)
    problem.release()
    return _with_tied(problem, replace(record, notes=record.notes + notes))


def evaluate(
    problem: Problem, method: Method, options: Options, cov_type: str | None, params: FloatArray
) -> FitRecord:
    """The record for parameters that the user gives."""
    cov_type = _choose_cov_type(cov_type, problem, method)
    problem, standard = problem.given(params), PointEstimate(problem.standardise(params))
    record = _record(problem, method, options, cov_type, standard, PointEstimate(params))
    return _with_tied(problem, record)


def _with_tied(problem: Problem, record: FitRecord) -> FitRecord:
    spread = problem.specification.constraints.spread
    return replace(record, covariance=spread(record.params, record.covariance))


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
    family, values, specification = (
        family_of(problem),
        problem.keyed.variable,
        problem.specification,
    )
    formula = family.covariance_formula(problem, method, options, cov_type)
    covariance, notes = covariance_of(problem, standard, formula)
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
        extent=np.array([-np.inf, np.inf] if specification.band else [values.min(), values.max()]),
        interval_method="su_chan"
        if method.closed_form and specification.jumps_at_level
        else "profile",
        delay=specification.switching.delay,
        widths=restored.widths,
        panel=PanelFit.of(problem),
    )
