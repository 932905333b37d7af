"""What a fit keeps of its thresholds: what their intervals need, and the notes on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ctarmodels.engines.estimate import Profile
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import Note
from ctarmodels.inference.cautions.threshold import of_thresholds
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.thresholds.by_likelihood import LikelihoodThresholds
from ctarmodels.inference.thresholds.intervals import ThresholdEstimate, local_law
from ctarmodels.specification.coefficients import Regimes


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
