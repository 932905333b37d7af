"""What weakens the fit of a threshold model in particular."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options
from ctarmodels.exceptions import CoarseDataWarning, Note, RoundedZerosWarning, ThresholdWarning
from ctarmodels.inference.thresholds.intervals import ThresholdEstimate
from ctarmodels.likelihoods.zeros import rounding_unit
from ctarmodels.processes.regimes import Regimes

#: Past this log of the ratio of two sigmas, or this pull ``f sqrt(h) / sigma`` toward a threshold,
#: the law of its closed-form estimate covers too little.
_SIGMA_JUMP, _PULL = 0.1, 0.03


def remedy(problem: Problem) -> str:
    """The advice to use the most accurate likelihood, unless that is no better on coarse data."""
    name = most_accurate(problem).name
    return f" Use method={name!r}." * (name != "euler")


def of_zeros(problem: Problem, regimes: Regimes) -> tuple[Note, ...]:
    """The note for exact zeros in a series whose volatility is a power of its level."""
    values = problem.sample.values
    if not regimes.gamma or values.min() != 0:
        return ()
    message = (
        f"With gamma > 0 the process does not rest at zero, so the {np.sum(values == 0)} exact "
        f"zeros count in the likelihood as rounded values below {rounding_unit(values) / 2:.3g}."
    )
    return (Note.warning(RoundedZerosWarning, message),)


def why_the_law_fails(problem: Problem, regimes: Regimes) -> str | None:
    """Why Su and Chan's law alone gives too short an interval at order 1, if it does."""
    for number in problem.standard_specification.searched if regimes.order == 1 else ():
        level, sides = regimes.thresholds[number], slice(number, number + 2)
        if abs(np.diff(np.log(regimes.sigma[sides]))[0]) > _SIGMA_JUMP:
            return "sigma jumps"
        pull = -np.diff(regimes.drifts(np.array(level))[sides])[0]
        noise = regimes.sigma[sides].mean() * level**regimes.gamma
        if pull * np.sqrt(problem.standard_sample.typical_gap) > _PULL * noise:
            return "the drift jumps toward the threshold"
    return None


def of_bias(names: list[str], bias: FloatArray, errors: FloatArray, cause: str) -> tuple[Note, ...]:
    """The note for estimates whose ``bias`` passes their sampling ``errors``."""
    sizes = [f"{names[k]} by {bias[k]:+.2g}" for k in np.flatnonzero(np.abs(bias) > 2 * errors)]
    message = f"{cause} biases {', '.join(sizes)}. The standard errors include that."
    return (Note(message),) * bool(sizes)


def of_crossings(problem: Problem, bias: FloatArray, errors: FloatArray) -> tuple[Note, ...]:
    """The note for drift coefficients that are biased by steps which cross a threshold."""
    ratios = np.nan_to_num(np.abs(bias) / errors)
    worst = int(np.argmax(ratios))
    message = (
        f"Steps that cross a threshold bias {problem.specification.names[worst]} by at least "
        f"{ratios[worst]:.1f} standard errors.{remedy(problem)}"
    )
    if ratios[worst] > 1.5:
        return (Note.warning(CoarseDataWarning, message),)
    return (Note(message),) * bool(ratios[worst] > 0.8)


def of_thresholds(
    problem: Problem, options: Options, thresholds: tuple[ThresholdEstimate, ...], method: str
) -> tuple[Note, ...]:
    """Notes on thresholds that lie at the edge of their search, or whose intervals reach it."""
    notes, specification = [], problem.standard_specification
    least = specification.least_count(len(problem.keyed.steps.gaps) - 2 * specification.order + 2)
    if options.candidates is not None:
        limit = "The search tried only the candidates."
    elif least > specification.least_per_regime:
        limit = "Lower trim to search further."
    else:
        limit = f"Each regime must keep {least} observations, five for each of its parameters."
    for number, threshold in zip(specification.searched, thresholds, strict=True):
        name, (low, high) = (
            specification.names[specification.threshold_positions[number]],
            threshold.profile.limits,
        )
        ends, searched = threshold.interval(0.05, method), f"its search, {low:.6g} to {high:.6g}"
        if min(threshold.level - low, high - threshold.level) <= 1e-3 * (high - low):
            message = (
                f"{name} lies at the edge of {searched}. {limit} Check with "
                "test_linearity that there is a threshold at all."
            )
        elif ends[0] <= low or ends[1] >= high:
            message = (
                f"The data barely locate {name}: its 95% interval reaches a limit of "
                f"{searched}. See plot_profile and test_linearity."
            )
        else:
            continue
        notes.append(Note.warning(ThresholdWarning, message))
    return tuple(notes)
