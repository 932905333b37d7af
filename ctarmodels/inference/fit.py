"""The record of a whole fit, and the steps that make one: estimate, covariance, cautions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import Method, is_pure
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Estimate, Options, Profile
from ctarmodels.estimators.regression import Regression
from ctarmodels.exceptions import Note
from ctarmodels.inference import cautions, threshold_law
from ctarmodels.inference.covariance import covariance_of
from ctarmodels.inference.misallocation import crossing_bias, misplacement
from ctarmodels.processes.regimes import Regimes
from ctarmodels.processes.specification import LinearSpecification, ThresholdSpecification

#: The misallocation in a longer series is judged by about this many of its steps.
_ENOUGH = 500_000


@dataclass(frozen=True, eq=False)
class Fit:
    """Parameters and all that is known of their accuracy, in the user's units.

    ``origin`` is ``"fit"``, ``"given"`` for parameters that the user chose, or ``"other data"``
    for estimates that were carried to a new sample. ``profiles``, and the rows of ``scales``
    (see `threshold_law.scales`), belong to the searched thresholds. ``extent`` is the range of
    the data that gave the estimates.
    """

    method: Method
    options: Options
    cov_type: str
    params: FloatArray
    covariance: FloatArray
    origin: str
    converged: bool
    iterations: int
    notes: tuple[Note, ...]
    profiles: tuple[Profile, ...]
    scales: FloatArray
    extent: FloatArray

    @property
    def interval_method(self) -> str:
        return "su_chan" if self.method.closed_form else "profile"

    def intervals(self, estimates: FloatArray, alpha: float, method: str) -> FloatArray:
        """A row with the ends of an interval for each searched threshold, within the data."""
        if not self.profiles:
            return np.full((len(estimates), 2), np.nan)
        rows = []
        for estimate, profile, sides in zip(estimates, self.profiles, self.scales, strict=True):
            if method == "profile":
                ends = threshold_law.profile_interval(profile, alpha)
            else:
                ratio, printed = profile.spread[1] / profile.spread[0], method == "su_chan_printed"
                ends = threshold_law.limit_interval(estimate, sides, ratio, alpha, printed)
            rows.append((min(ends[0], estimate), max(ends[1], estimate)))
        return np.clip(rows, *self.extent)


def choose_cov_type(cov_type: str | None, problem: Problem, method: Method) -> str:
    """The covariance of this name, or the method's default for None."""
    choices, specification = list(method.cov_types), problem.specification
    if isinstance(specification, LinearSpecification) and not is_pure(
        problem.sample, specification
    ):
        choices.remove("arato")
    if cov_type is None:
        return choices[0]
    return check_choice(f"For this model and method={method.name!r}, cov_type", cov_type, choices)


def estimate(problem: Problem, method: Method, options: Options, cov_type: str) -> Fit:
    """Fit the model."""
    standard = problem.solve(method, options)
    fit = _assemble(problem, method, options, cov_type, standard, problem.restore(standard), "fit")
    specification = problem.specification
    notes = cautions.of_process(problem, method, fit.params, cov_type)
    if not isinstance(specification, ThresholdSpecification):
        return replace(fit, notes=notes + fit.notes)
    regimes = problem.standard_specification.unpack(standard.params)
    intervals: FloatArray = np.empty((0, 2))
    if fit.profiles:
        scales = threshold_law.scales(problem.standard_sample, regimes)[specification.searched]
        fit = replace(fit, scales=scales * problem.scaling.scale)
        estimates = fit.params[specification.threshold_positions[specification.searched]]
        intervals = fit.intervals(estimates, 0.05, fit.interval_method)
        notes += cautions.of_thresholds(specification.searched, estimates, intervals, fit.profiles)
        notes += cautions.of_blurring(problem, intervals) if method.closed_form else ()
    if method.closed_form and specification.switching_variance and regimes.count > 1:
        fit = _with_misallocation(problem, fit, regimes, intervals)
    return replace(fit, notes=notes + fit.notes)


def _with_misallocation(problem: Problem, fit: Fit, regimes: Regimes, intervals: FloatArray) -> Fit:
    """A closed-form fit whose errors in the volatility allow for steps in the wrong regime."""
    specification, scaling = problem.standard_specification, problem.scaling
    limit = scaling.options(problem.specification, fit.options).max_increment
    regression = Regression.of(problem.standard_sample, regimes.order, limit)
    if stride := len(regression.level) // _ENOUGH:
        regression = regression.select(np.arange(0, len(regression.level), stride + 1))
    ends = np.empty_like(intervals)
    for row, profile in enumerate(fit.profiles):
        # The limit law misses a second peak of the profile, which is where sigma errs most.
        both = np.sort([*intervals[row], *threshold_law.profile_interval(profile, 0.05)])
        ends[row] = scaling.levels(np.clip(both[[0, -1]], *profile.limits))
    added, notes = misplacement(regression, specification, regimes, ends), fit.notes
    if regimes.order == 1:
        at, bias = specification.sigma_positions, crossing_bias(regression, regimes)
        added[np.ix_(at, at)] += np.outer(bias * regimes.sigma, bias * regimes.sigma)
        notes += cautions.of_crossings(bias, np.sqrt(np.diag(fit.covariance)[at]) / fit.params[at])
    regular, covariance = np.ix_(*[specification.regular] * 2), fit.covariance.copy()
    if specification.regular.any():
        params = specification.pack(regimes)
        covariance[regular] += scaling.restore_covariance(
            problem.specification, params, added[regular]
        )
    return replace(fit, covariance=covariance, notes=notes)


def evaluate(
    problem: Problem, method: Method, options: Options, cov_type: str, params: FloatArray
) -> Fit:
    """The record for parameters that the user gives."""
    standard = Estimate(problem.standardise(params))
    fit = _assemble(problem, method, options, cov_type, standard, Estimate(params), "given")
    notes = cautions.of_process(problem, method, params, cov_type) + fit.notes
    return replace(fit, notes=notes)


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
    values = problem.sample.values
    return Fit(
        method=method,
        options=replace(options, start=None),
        cov_type=cov_type,
        params=restored.params,
        covariance=covariance,
        origin=origin,
        converged=bool(restored.converged),
        iterations=int(restored.iterations),
        notes=restored.notes + notes,
        profiles=restored.profiles,
        scales=np.empty((0, 2)),
        extent=np.array([values.min(), values.max()]),
    )
