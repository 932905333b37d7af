"""What weakens a fit, whichever method made it."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.estimators.methods import Method, obstacle
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Profile
from ctarmodels.exceptions import (
    CoarseDataWarning,
    ConvergenceWarning,
    NonStationaryWarning,
    Note,
    ThresholdWarning,
    WhiteNoiseWarning,
)
from ctarmodels.processes import dynamics
from ctarmodels.processes.regimes import Regimes
from ctarmodels.processes.specification import LinearSpecification, ThresholdSpecification

#: The fastest rate times the typical gap, above which a method for dense data is biased, above
#: which Arató's standard errors are a fifth too small, and above which the rate is unmeasurable.
_COARSE, _COARSE_FOR_ARATO, _UNMEASURABLE = 0.1, 0.35, 20.0
#: The 5% points of the Dickey-Fuller statistic "rate times span", without and with a mean.
_UNIT_ROOT = (8.1, 14.1)
#: Longer series are judged by this many of their steps.
_ENOUGH = 100_000


def of_process(
    problem: Problem, method: Method, params: FloatArray, cov_type: str
) -> tuple[Note, ...]:
    """Notes on the fitted rates, against the span and spacing of the data."""
    sample, specification = problem.standard_sample, problem.standard_specification
    regimes = specification.regimes(problem.standardise(params))
    slowest, fastest = dynamics.rates(regimes)
    coarseness = float(fastest.max()) * sample.typical_gap
    notes = [
        *_persistence(problem, regimes, slowest),
        *_whiteness(problem, regimes, slowest, fastest),
        *_moving_average(problem, params),
    ]
    spacing = f"The fastest rate times the typical gap is {coarseness:.2g}"
    # A sum counts each gap by its length, so a few long ones can spoil it.
    long = method.dense and sample.gaps[sample.gaps * fastest.max() > 1].sum() > 0.1 * sample.span
    if long and coarseness <= _COARSE:
        spacing = "Over a tenth of the span lies in gaps for which the rate times the gap passes 1"
    if (long or coarseness > _COARSE) and (
        method.dense or method.name in ("piecewise", "tong_yeung")
    ):
        better = "mle" if obstacle("mle", sample, specification) is None else "gaussian"
        model = "CTAR with " * (better == "gaussian" and specification.diffusion)
        message = f"{spacing}; above 0.1, {method.name!r} is biased. Use {model}method={better!r}."
        notes.append(Note.warning(CoarseDataWarning, message) if method.dense else Note(message))
    elif coarseness > _COARSE_FOR_ARATO and cov_type == "arato":
        message = (
            f"{spacing}, so Arató's standard errors, which are those of a continuous record, are "
            "too small. Use method='mle' with cov_type='oim', or the bootstrap."
        )
        notes.append(Note.warning(CoarseDataWarning, message))
    elif method.dense and coarseness / 4 > (2 * sample.nobs) ** -0.5:
        notes.append(
            Note(
                f"At this spacing the drift biases the quadratic variation, and so sigma, by about "
                f"{coarseness / 4:.2%}, which its standard error does not allow for."
            )
        )
    if method.name == "tong_yeung":
        notes.append(
            Note(
                "The crossing filter uses each observation to time the crossing before it, so its "
                "objective is not a density. The log-likelihood is that of method='gaussian'."
            )
        )
    if method.name == "qmle" and regimes.gamma:
        notes += problem.likelihood("euler").notes(regimes)
    return tuple(notes)


def _persistence(problem: Problem, regimes: Regimes, slowest: FloatArray) -> list[Note]:
    specification = problem.specification
    if not dynamics.is_stationary(regimes):
        message = "The fitted process is not stationary"
        if regimes.count > 1:
            message += (
                ": far out, an outer regime does not pull back, so long forecasts are unreliable. "
                "Check the series for a trend, or hold that regime's rate with fit_constrained."
            )
        elif isinstance(specification, ThresholdSpecification):
            message += ", so its intervals are unreliable. Check the series for a trend."
        else:
            message += ", so it has no likelihood. method='mle' always gives a stationary fit."
        return [Note.warning(NonStationaryWarning, message)]
    reach = float(slowest[0]) * problem.standard_sample.span
    if regimes.count == 1 and reach < _UNIT_ROOT[specification.intercept]:
        message = (
            f"The data span only {reach:.2g} time constants of the slowest root, so the fit cannot "
            "be told from one that is not stationary, and its intervals are unreliable."
        )
        return [Note.warning(NonStationaryWarning, message)]
    return []


def _whiteness(
    problem: Problem, regimes: Regimes, slowest: FloatArray, fastest: FloatArray
) -> list[Note]:
    sample = problem.standard_sample
    stride = 1 + sample.nobs // _ENOUGH
    gaps, regime = sample.gaps[::stride], regimes.regime_of(sample.values[:-1:stride])
    # The squared t ratio that the fitted correlation of neighbours is expected to have.
    memory = np.exp(-2 * np.maximum(slowest, 0)[regime] * gaps) * stride
    evidence, counts = (np.bincount(regime, w, regimes.count) for w in (memory, None))
    for j in range(regimes.count):
        where = f" in regime {j}" * (regimes.count > 1)
        if evidence[j] < min(4.0, 0.2 * counts[j]):
            message = (
                f"The rate{where} is so high that the data look like white noise at this spacing: "
                "only their mean and variance are determined."
            )
        elif fastest[j] * np.quantile(gaps[gaps > 0], 0.1) > _UNMEASURABLE and regimes.order > 1:
            message = (
                f"One root{where} is too fast for the spacing of the data to determine it. "
                "A lower order fits about as well."
            )
        else:
            continue
        return [Note.warning(WhiteNoiseWarning, message)]
    return []


def _moving_average(problem: Problem, params: FloatArray) -> list[Note]:
    specification = problem.standard_specification
    if not isinstance(specification, LinearSpecification):
        return []
    b = specification.unpack(problem.standardise(params)).b
    if np.abs(np.roots([1.0, *b])).max(initial=0.0) < 10 * problem.standard_sample.span:
        return []
    message = (
        "A moving-average root is at zero, where b is infinite and only its product with sigma is "
        "determined. Lower ma_order, and check whether the series was differenced."
    )
    return [Note.warning(ConvergenceWarning, message)]


def of_blurring(problem: Problem, intervals: FloatArray) -> tuple[Note, ...]:
    """The note for a closed form whose threshold interval is not wide against one step."""
    if problem.specification.order > 1:  # The interval itself allows for this.
        return ()
    values = problem.sample.values[: _ENOUGH + 1]
    step = np.diff(values).std()
    message = (
        f"One step moves the series by about {step:.2g}, which blurs the jump in the drift, so the "
        "threshold's interval may be too narrow. That of a likelihood allows for the spacing."
    )
    return (Note(message),) * bool(np.diff(intervals).min() < 3 * step)


def of_crossings(bias: FloatArray, error: FloatArray) -> tuple[Note, ...]:
    """The note for sigmas whose relative ``bias`` exceeds their relative sampling ``error``."""
    sizes = [f"sigma[{j}] by {bias[j]:+.1%}" for j in np.flatnonzero(np.abs(bias) > error)]
    message = (
        f"Steps that cross a threshold bias {' and '.join(sizes)}. The standard errors include "
        "that; a likelihood has no such bias."
    )
    return (Note(message),) * bool(sizes)


def of_thresholds(
    numbers: IntArray, estimates: FloatArray, intervals: FloatArray, profiles: tuple[Profile, ...]
) -> tuple[Note, ...]:
    """Notes on thresholds that lie at the edge of their search, or whose intervals reach it."""
    notes = []
    for number, estimate, ends, profile in zip(
        numbers, estimates, intervals, profiles, strict=True
    ):
        low, high = profile.limits
        margin = 1e-3 * (high - low)
        searched = f"its search, {low:.6g} to {high:.6g}"
        if min(estimate - low, high - estimate) <= margin:
            message = (
                f"threshold[{number}] lies at the edge of {searched}. Lower trim, and check with "
                "test_linearity that there is a threshold at all."
            )
        elif ends[0] <= low or ends[1] >= high:
            message = (
                f"The data barely locate threshold[{number}]: its 95% interval reaches a limit of "
                f"{searched}. See plot_profile and test_linearity."
            )
        else:
            continue
        notes.append(Note.warning(ThresholdWarning, message))
    return tuple(notes)
