"""Warnings that apply only to threshold models."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.problem import Problem
from ctarmodels.engines.rounding import rounding_unit
from ctarmodels.exceptions import Note, RoundedZerosWarning, ThresholdWarning
from ctarmodels.inference.threshold_intervals import ThresholdEstimate, clipped_intervals
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import OBSERVATIONS_PER_PARAMETER


def remedy(problem: Problem) -> str:
    """The advice to use the most accurate likelihood."""
    return f" Use method={problem.engine.method!r}."


def zero_notes(problem: Problem, regimes: Regimes) -> tuple[Note, ...]:
    """Warn of exact zeros in a series whose volatility is a power of its level."""
    values = problem.sample.values
    if not regimes.gamma or regimes.shift or values.min() != 0:
        return ()
    message = (
        f"With gamma > 0 the process does not rest at zero, so the {np.sum(values == 0)} exact "
        f"zeros count in the likelihood as rounded values below {rounding_unit(values) / 2:.3g}."
    )
    return (Note.warning(RoundedZerosWarning, message),)


def small_regime_notes(problem: Problem, regimes: Regimes) -> tuple[Note, ...]:
    """Say if the user's trim or thresholds leave a regime under five steps for each parameter.

    With ``n`` steps and ``k`` coefficients, a regime's own sigma is about ``sqrt(1 - k / n)`` of
    the true one. Below two steps for each parameter the note is a warning.
    """
    model, keys = problem.standard_specification, problem.standard_sample.steps.keys
    sizes = np.bincount(regimes.regime_of(keys), minlength=regimes.count)
    if regimes.count == 1 or model.least_per_regime == 1:
        return ()
    if sizes.min() >= OBSERVATIONS_PER_PARAMETER * model.regime_size:
        return ()
    message = (
        f"Regime {sizes.argmin()} has only {sizes.min()} steps for its {model.regime_size} "
        "parameters, so their intervals may be too short."
    )
    if sizes.min() < 2 * model.regime_size and model.dynamics.switching_variance:
        advice = " Its sigma may be far too small; try switching_variance=False."
        return (Note.warning(ThresholdWarning, message + advice),)
    return (Note(message),)


def threshold_notes(
    problem: Problem,
    options: Options,
    thresholds: tuple[ThresholdEstimate, ...],
    method: str | None,
    by: str | None = None,
) -> tuple[Note, ...]:
    """Warn of thresholds at the edge of their search, or whose 95% intervals reach a limit of it.

    A threshold is at the edge if it lies within 0.1% of the searched range from a limit, or if its
    interval reaches a limit and covers under 10% of that range. ``method`` names the interval, if
    there is one. ``by`` names the estimator, if it is not the fit's own.
    """
    notes, specification = [], problem.standard_specification
    least = specification.least_count(len(problem.keyed.steps.gaps) - 2 * specification.order + 2)
    if options.candidates is not None:
        limit = "The search tried only the candidates."
    elif least > specification.least_per_regime:
        limit = "Lower trim to search further."
    elif least == 1:
        limit = "The band must lie within the data."
    elif specification.thresholds.trim_given:
        limit = f"Each regime must keep {least} observations to be estimated at all."
    else:
        limit = (
            f"Each regime must keep {least} observations, five for each of its parameters, unless "
            "trim is given."
        )
    extent = variable_range(problem)
    shown = method and clipped_intervals(specification, thresholds, extent, 0.05, method)
    for k, (number, threshold) in enumerate(zip(specification.searched, thresholds, strict=True)):
        name = specification.names[specification.threshold_positions[number]]
        name += f" by method={by!r}" if by else ""
        low, high = threshold.profile.limits
        ends = threshold.interval(0.05, method) if method else (threshold.level,) * 2
        searched, reached = f"its search, {low:.6g} to {high:.6g}", np.clip(ends, low, high)
        at_limit = ends[0] <= low or ends[1] >= high
        nearest = min(threshold.level - low, high - threshold.level)
        if specification.is_estar and name == "half_width" and options.candidates is None:
            # The limit of the half-width depends on the centre, which is first unless it is held.
            keys = np.sort(problem.keyed.steps.keys)[[least - 1, -least]]
            room = np.abs(keys - thresholds[0].level).min() if k else high
            cubic = threshold.level >= min(room, high) - 1e-3 * (high - low)
            notes += _half_width_notes(cubic, ends[0] <= low, ends[1] >= high)
            continue
        if nearest <= 1e-3 * (high - low) or (at_limit and np.ptp(reached) < 0.1 * (high - low)):
            message = (
                f"{name} lies at the edge of {searched}. {limit} Check with "
                "test_linearity that there is a threshold at all."
            )
        elif at_limit and isinstance(shown, np.ndarray):
            message = (
                f"The data barely locate {name}: its 95% interval, {shown[k, 0]:.5g} to "
                f"{shown[k, 1]:.5g}, reaches a limit of {searched}. See plot_profile and "
                "test_linearity."
            )
        else:
            continue
        notes.append(Note.warning(ThresholdWarning, message))
    return tuple(notes)


def _half_width_notes(at_top: bool, open_below: bool, open_above: bool) -> list[Note]:
    """Say which of ESTAR's two limits the data allow: a linear drift, or a cubic one.

    An interval that reaches one is usual, and covers as it should. Only an estimate that the search
    has stopped warns.
    """
    if at_top:
        message = (
            "half_width lies at the edge of its search, as centre +- half_width must lie within "
            "the data. There the drift is almost cubic, and only rate / half_width^2 is "
            "determined. Try one regime with powers=[2, 3]."
        )
        notes = [Note.warning(ThresholdWarning, message)]
    elif open_above:
        message = (
            "The interval of half_width reaches the edge of the data, where the drift is almost "
            "cubic. So rate and half_width may both be larger than their intervals show."
        )
        notes = [Note(message)]
    else:
        notes = []
    if open_below:
        message = (
            "The interval of half_width reaches zero, where the drift is linear, so these data "
            "may not need ESTAR. See test_linearity."
        )
        notes.append(Note(message))
    return notes


def disagreement_notes(
    problem: Problem, levels: FloatArray, thresholds: tuple[ThresholdEstimate, ...]
) -> tuple[Note, ...]:
    """Warn if a closed form's ``levels`` lie outside the 95% intervals of the likelihood."""
    specification = problem.specification
    ends = clipped_intervals(specification, thresholds, variable_range(problem), 0.05, "integrated")
    for at, level, (low, high) in zip(specification.searched, levels, ends, strict=True):
        # Levels that split the observations alike are one estimate.
        counts = [np.count_nonzero(problem.keyed.variable <= x) for x in (low, level, high)]
        if not counts[0] <= counts[1] <= counts[2]:
            message = (
                f"threshold[{at}] lies outside its 95% interval, {low:.5g} to {high:.5g}. The "
                "other estimates and their errors take it as known, and may mislead."
                + remedy(problem)
            )
            return (Note.warning(ThresholdWarning, message),)
    return ()


def variable_range(problem: Problem) -> FloatArray:
    """The range of the threshold variable."""
    return np.array([problem.keyed.variable.min(), problem.keyed.variable.max()])
