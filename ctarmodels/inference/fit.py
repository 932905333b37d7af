"""The record of a whole fit, and the steps that make one: estimate, covariance, cautions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray
from ctarmodels.data.spacing import stride_for
from ctarmodels.estimators.methods import Method, is_pure, likelihood_named, most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Estimate, Options, Profile
from ctarmodels.estimators.regression import Regression, coefficient_positions
from ctarmodels.exceptions import Note
from ctarmodels.inference import cautions, misallocation, threshold_cautions, threshold_law
from ctarmodels.inference.covariance import covariance_of
from ctarmodels.inference.filter_bias import filter_bias
from ctarmodels.inference.likelihood_check import LikelihoodProfiles
from ctarmodels.inference.threshold_law import ThresholdEstimate
from ctarmodels.processes.regimes import Regimes
from ctarmodels.processes.specification import LinearSpecification, ThresholdSpecification


@dataclass(frozen=True, eq=False)
class Fit:
    """Parameters and all that is known of their accuracy, in the user's units.

    ``origin`` is ``"fit"``, ``"given"`` for parameters that the user chose, or ``"other data"``
    for estimates that were carried to a new sample. ``likelihood`` names the one that is reported.
    ``thresholds`` has an entry for each searched one. Their default interval is that of
    ``interval_method``, joined to that of any ``second_opinion``. ``extent`` is the range of the
    data that gave the estimates.
    """

    method: Method
    options: Options
    cov_type: str
    params: FloatArray
    covariance: FloatArray
    origin: str
    likelihood: str
    converged: bool
    iterations: int
    notes: tuple[Note, ...]
    extent: FloatArray
    interval_method: str
    thresholds: tuple[ThresholdEstimate, ...] = ()
    second_opinion: LikelihoodProfiles | None = None

    @property
    def profiles(self) -> tuple[Profile, ...]:
        return tuple(threshold.profile for threshold in self.thresholds)

    def intervals(self, alpha: float, method: str | None) -> FloatArray:
        """A row with the ends of an interval for each searched threshold, within the data."""
        rows = [x.interval(alpha, method or self.interval_method) for x in self.thresholds]
        if method is None and self.second_opinion is not None:
            for k, profile in enumerate(self.second_opinion.profiles):
                cut = threshold_law.likelihood_cutoff(profile, alpha)
                ends = *rows[k], *threshold_law.profile_interval(profile, cut)
                rows[k] = min(ends), max(ends)
        return np.clip(np.reshape(rows, (-1, 2)), *self.extent)


def choose_cov_type(cov_type: str | None, problem: Problem, method: Method) -> str:
    """The covariance of this name, or the method's default for None."""
    choices, specification = list(method.cov_types), problem.specification
    if isinstance(specification, LinearSpecification) and (
        specification.conditional or not is_pure(problem.sample, specification)
    ):
        choices.remove("arato")
    if cov_type is None:
        return choices[0]
    return check_choice(f"For this model and method={method.name!r}, cov_type", cov_type, choices)


def estimate(problem: Problem, method: Method, options: Options, cov_type: str) -> Fit:
    """Fit the model."""
    standard = problem.solve(method, options)
    restored, specification = problem.restore(standard), problem.specification
    fit = _assemble(problem, method, options, cov_type, standard, restored, "fit")
    fit = replace(fit, likelihood=most_accurate(problem.sample, specification).name)
    if not isinstance(specification, ThresholdSpecification):
        return fit
    regimes = problem.standard_specification.unpack(standard.params)
    fit = _with_thresholds(problem, fit, regimes, restored.profiles)
    if method.closed_form:
        return _with_spacing_errors(problem, fit, regimes)
    if method.name == "gaussian" and regimes.count > 1:
        bias = filter_bias(problem, method, standard.params)
        return _with_errors(problem, fit, bias[np.newaxis], "The filter's approximation")
    return fit


def _with_thresholds(
    problem: Problem, fit: Fit, regimes: Regimes, profiles: tuple[Profile, ...]
) -> Fit:
    """The fit with what the intervals of its thresholds need, and the notes on them."""
    specification, scale, thresholds = problem.standard_specification, problem.scaling.scale, []
    for number, profile in zip(specification.searched, profiles, strict=True):
        scales, smear, leverage = threshold_law.local_law(problem.standard_sample, regimes, number)
        level = fit.params[specification.threshold_positions[number]]
        law = scales * scale, smear * [[scale], [1.0]], leverage / scale
        thresholds.append(ThresholdEstimate(level, profile, *law, fit.method.closed_form))
    fit = replace(fit, thresholds=tuple(thresholds))
    notes = threshold_cautions.of_thresholds(
        problem, fit.options, fit.thresholds, fit.interval_method
    )
    if fit.method.closed_form and (why := threshold_cautions.why_the_law_fails(problem, regimes)):
        message = (
            f"Su and Chan's law alone covers too little where {why}, so the threshold's interval "
            f"also spans that of method={fit.likelihood!r}."
        )
        fit = replace(fit, second_opinion=LikelihoodProfiles.of(problem))
        notes += (Note(message),)
    return replace(fit, notes=fit.notes + notes)


def _with_spacing_errors(problem: Problem, fit: Fit, regimes: Regimes) -> Fit:
    """A closed-form fit whose errors allow for the spacing, and for steps in the wrong regime."""
    specification, scaling = problem.standard_specification, problem.scaling
    limit = scaling.options(problem.specification, fit.options).max_increment
    regression = Regression.of(problem.standard_sample, regimes.order, limit)
    if (stride := stride_for(len(regression.level) // 25)) > 1:
        regression = regression.select(np.arange(0, len(regression.level), stride))
    bias, switching = np.zeros(len(fit.params)), specification.switching_variance
    if regimes.order == 1 and regimes.count > 1:
        at, signs = coefficient_positions(specification)
        moved = misallocation.drift_bias(regression, specification, regimes) * signs
        bias[at[signs != 0]] = moved[signs != 0]
        notes = threshold_cautions.of_crossings(
            problem, _in_user_units(problem, fit, bias[np.newaxis])[0], _errors(fit)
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
            both = np.sort([threshold.interval(alpha, x) for x in ("su_chan", "profile")], None)
            row[:] = scaling.levels(np.clip(both[[0, -1]], *threshold.profile.limits))
    changes = misallocation.misplaced_fits(regression, specification, regimes, ends)
    return _with_errors(problem, fit, bias - changes, "The spacing of the data")


def _with_errors(problem: Problem, fit: Fit, errors: FloatArray, cause: str) -> Fit:
    """The fit whose intervals also cover further ``errors``: equally likely rows, standardised."""
    errors, names = _in_user_units(problem, fit, errors), list(problem.specification.names)
    errors[:, np.isnan(_errors(fit))] = 0.0
    added = misallocation.covering_covariance(np.diag(fit.covariance), errors)
    notes = threshold_cautions.of_bias(names, np.median(errors, axis=0), _errors(fit), cause)
    return replace(fit, covariance=fit.covariance + added, notes=fit.notes + notes)


def _errors(fit: Fit) -> FloatArray:
    return np.sqrt(np.diag(fit.covariance))


def _in_user_units(problem: Problem, fit: Fit, changes: FloatArray) -> FloatArray:
    regular, restored = problem.specification.regular, np.zeros_like(changes)
    if regular.any():
        standard = problem.standardise(fit.params)
        jacobian = problem.scaling.inverse.jacobian(problem.specification, standard)
        restored[:, regular] = changes[:, regular] @ jacobian.T
    return restored


def evaluate(
    problem: Problem, method: Method, options: Options, cov_type: str, params: FloatArray
) -> Fit:
    """The record for parameters that the user gives."""
    standard = Estimate(problem.standardise(params))
    return _assemble(problem, method, options, cov_type, standard, Estimate(params), "given")


def _assemble(
    problem: Problem,
    method: Method,
    options: Options,
    cov_type: str,
    standard: Estimate,
    restored: Estimate,
    origin: str,
) -> Fit:
    covariance, notes = covariance_of(problem, method, options, standard, cov_type)
    values, regimes = problem.sample.values, problem.specification.regimes(restored.params)
    doubts = cautions.of_process(problem, method, restored.params, cov_type)
    return Fit(
        method=method,
        options=replace(options, start=None),
        cov_type=cov_type,
        params=restored.params,
        covariance=covariance,
        origin=origin,
        likelihood=likelihood_named(method, problem.sample, problem.specification),
        converged=bool(restored.converged),
        iterations=int(restored.iterations),
        notes=doubts + threshold_cautions.of_zeros(problem, regimes) + restored.notes + notes,
        extent=np.array([values.min(), values.max()]),
        interval_method="su_chan" if method.closed_form else "profile",
    )
