"""Warnings that apply only to a linear model (`CAR`). ``params`` are in standard units."""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman import aliases as linear_aliases
from ctarmodels.engines.kalman import mle as linear_mle
from ctarmodels.engines.kalman.filter import LinearBatch, LinearFilter, filter_of
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method
from ctarmodels.exceptions import (
    ApproximationWarning,
    CoarseDataWarning,
    ConvergenceWarning,
    EstimationError,
    NonStationaryWarning,
    Note,
    WanderingRegressorWarning,
)
from ctarmodels.inference.covariance import arato_covariance
from ctarmodels.numerics.linear import Linear, is_stationary

#: The start is examined only if an early value lies this many deviations from the later mean.
_EARLY_EXCURSION = 3.5
#: Limits on the p-value of the first values: under the fit, to look further, and under the
#: conditional fit, to warn. The second is small as a short series fixes the stationary law poorly.
_SUSPECT, _FAR = 0.05, 2e-5
#: This loss of conditional log-likelihood amounts to a shift of one standard error.
_DISTORTED = 0.5
#: The distance from maximum likelihood, in standard errors, at which an estimate is inefficient.
_INEFFICIENT = 2.0
#: A closed form is compared with maximum likelihood if its relative bias may reach this.
_BIASED = 0.1
#: A series is nearly straight if its changes depart from a steady drift by less than this share.
_STRAIGHT = 0.01

#: The expected value and the critical value of ``n (1 - root)`` for a random walk: Dickey and
#: Fuller's 5% point about a mean, and their 1% point about a line.
_ABOUT_MEAN, _ABOUT_LINE = (3.0, 14.1), (7.5, 29.5)
#: A regressor whose fitted root is below this does not wander, however short the sample is.
_PERSISTENT = 0.8
#: A value is irregular if it misses the cubic through its four neighbours by this share of the
#: standard deviation of the changes.
_IRREGULAR = 0.05
#: Smoothness is judged on this many rows.
_ENOUGH = 5000


def held_unit_root_notes(problem: Problem) -> list[Note]:
    """Note that ``mean`` is not estimated when a root is held at zero."""
    if not problem.specification.dynamics.intercept:
        return []
    message = (
        "The process has a unit root and no drift, so it returns to no level: mean has no "
        "effect and is not estimated. For a drift, give the time as a regressor."
    )
    return [Note(message)]


def far_start_notes(
    problem: Problem, method: Method, params: FloatArray, persistent: bool
) -> list[Note]:
    """Warn if the series starts so far out in its stationary law that the estimates are distorted.

    The exact likelihood widens that law to reach the start, which hides the problem. So the model
    is refitted given the first values. The warning comes if those are improbable under the refit,
    and the two fits differ by a standard error. The refit is skipped unless the early values stand
    out, and the fit is either ``persistent`` (near a unit root) or itself finds them improbable.
    """
    sample, specification = problem.standard_sample, problem.standard_specification
    if specification.ties or (specification.conditional and method.name == "mle"):
        return []
    if specification.observation.window or sample.grouped:
        return []
    fitted, count = specification.unpack(params), sample.nobs
    values = sample.values - sample.exog @ fitted.beta if len(fitted.beta) else sample.values
    early, late = values[: count // 10 + specification.order], values[count // 2 :]
    late = late[:: len(late) // 1000 + 1]
    if np.abs(early - late.mean()).max() < _EARLY_EXCURSION * late.std():
        return []
    if not persistent and _pvalue_of_start(sample, fitted) > _SUSPECT:
        return []
    conditional = specification.changed(initialization="conditional")
    try:
        free = linear_mle.fit(sample, conditional, Options())
    except EstimationError:
        return []
    loss = free.objective - LinearLikelihood(sample, conditional).later_terms(params).sum()
    if not (_pvalue_of_start(sample, conditional.unpack(free.params)) < _FAR and loss > _DISTORTED):
        return []
    message = (
        "The series starts far out in the stationary law of its later course, which distorts the "
        "estimates. Use initialization='conditional'"
    )
    message += "." if method.name == "mle" else " with method='mle'."
    return [Note.warning(NonStationaryWarning, message)]


def _pvalue_of_start(sample: Sample, fitted: Linear) -> float:
    """The p-value of the first ``p`` observations in the stationary law; NaN if there is none."""
    p = len(fitted.a)
    variances = None if sample.errors is None else sample.errors[:p] ** 2
    kalman = LinearFilter(np.append(np.inf, sample.gaps[: p - 1]), variances)
    values = sample.values[:p] - sample.exog[:p] @ fitted.beta
    squares = kalman.run(LinearBatch.of(fitted), [values], fitted.mean)[0].sums[0, 1]
    return float(special.chdtrc(p, squares / fitted.sigma**2))


def straight_line_notes(problem: Problem, params: FloatArray) -> list[Note]:
    """Warn if ``|dy - m h| < 0.01 |m h|``, for changes ``dy``, gaps ``h`` and mean slope ``m``."""
    sample = problem.standard_sample
    values = sample.values - sample.exog @ problem.standard_specification.unpack(params).beta
    changes, gaps = np.diff(values)[sample.steps.rows], sample.steps.gaps
    steady = gaps * (changes.sum() / sample.span)
    if not np.linalg.norm(changes - steady) < _STRAIGHT * np.linalg.norm(steady):
        return []
    message = (
        "The series is nearly a straight line: its drift is over 100 times its shocks. The model "
        "has no trend to follow it, so mean, the rates and sigma are unreliable. Use trend='ct', "
        "or give the time as a regressor."
    )
    return [Note.warning(NonStationaryWarning, message)]


def wandering_regressor_notes(problem: Problem) -> list[Note]:
    """Warn of regressors that are random and may have a unit root.

    The likelihood of a persistent series is mostly that of its changes, so a coefficient measures
    how a regressor's change passes through at once. A cointegrating coefficient may be different.
    """
    sample, model = problem.standard_sample, problem.specification
    if model.held.get(f"a{model.order}") == 0:  # The model is one of changes, and has no long run.
        return []
    names = [
        name
        for name, column in zip(model.dynamics.exog_names, sample.exog.T, strict=True)
        if name not in model.held and _has_unit_root(column, sample) and _is_random(column, sample)
    ]
    if not names:
        return []
    where = " within each group" if sample.grouped else ""
    message = (
        f"A regressor wanders like a random walk: {quoted(names)}. Its coefficient is the "
        "short-run effect, and need not be the long-run or cointegrating one. For that, fit a CTAR "
        "with k_regimes=1 whose regressors are x and its next change, x.diff().shift(-1).fillna(0)"
        f"{where}, and divide the coefficient of x by a{model.order}[0]."
    )
    return [Note.warning(WanderingRegressorWarning, message)]


def _has_unit_root(column: FloatArray, sample: Sample) -> bool:
    """Whether Dickey and Fuller's test of ``n (1 - root)`` accepts about both a mean and a line.

    Each of ``G`` groups has its own mean and line. The pooled statistic's mean grows as ``G``, and
    its spread as ``sqrt(G)`` (Harris and Tzavalis 1999).
    """
    starts, sizes = sample.group_starts, sample.group_sizes

    def group_means(x: FloatArray) -> FloatArray:
        return np.repeat(np.add.reduceat(x, starts) / sizes, sizes)

    def passes(x: FloatArray, expected: float, critical: float) -> bool:
        before, changes = x[:-1][sample.steps.rows], np.diff(x)[sample.steps.rows]
        pull, squares = -before @ changes, before @ before
        most = expected * len(starts) + (critical - expected) * len(starts) ** 0.5
        return bool(pull * len(changes) < most * squares)

    centred = column - group_means(column)
    moves = np.diff(centred)[sample.steps.rows]
    # Squared changes are 2 (1 - root) times the squares.
    persistent = moves @ moves < 2 * (1 - _PERSISTENT) * (centred @ centred)
    if not (persistent and passes(centred, *_ABOUT_MEAN)):
        return False
    times = sample.times - group_means(sample.times)
    slopes = group_means(centred * times) / np.maximum(group_means(times**2), 1e-300)
    return passes(centred - slopes * times, *_ABOUT_LINE)


def _is_random(column: FloatArray, sample: Sample) -> bool:
    """Whether over a third of the values are irregular, both against time and against row number.

    That exempts trends, sinusoids and dummies.
    """
    column, gaps = column[:_ENOUGH], sample.gaps[: _ENOUGH - 1]
    within = gaps < np.inf
    windows = np.convolve(within, np.ones(4), "valid") == 4
    least = max(_IRREGULAR * np.diff(column)[within].std(), 1e-9)
    for times in (sample.times[:_ENOUGH], np.arange(len(column), dtype=float)):
        # The fourth divided difference, times the distances of the middle time from the others.
        misses = column
        with np.errstate(all="ignore"):
            for k in range(1, 5):
                misses = np.diff(misses) / (times[k:] - times[:-k])
            for k in (0, 1, 3, 4):
                misses = misses * (times[2:-2] - times[k:][: len(misses)])
        if len(misses) < 5 or (~(np.abs(misses[windows]) < least)).sum() <= windows.sum() / 3:
            return False
    return True


def alias_notes(problem: Problem, method: Method, params: FloatArray) -> list[Note]:
    """Warn of each fitted cycle with aliases: other periods that fit as well at these times."""
    sample, specification = problem.standard_sample, problem.standard_specification
    if method.name != "mle" or specification.order < 2 or sample.is_regular or specification.ties:
        return []
    if specification.observation.window or (sample.grouped and specification.conditional):
        return []
    fitted, held = specification.unpack(params), linear_mle.held_of(specification)
    window = linear_aliases.window_of(sample.steps.gaps)
    if window is None or np.isnan(window.step) or not np.isnan(held.a).all():
        return []
    space = linear_mle.space_of(sample, held, specification.conditional)
    profile, _ = linear_mle.profile_of(sample, held, filter_of(sample, specification))
    found = linear_aliases.rivals(profile, space, space.encode(LinearBatch.of(fitted))[0], window)
    notes, turn, step = [], 2.0 * np.pi * problem.scaling.unit, window.step * problem.scaling.unit
    for frequency, others in found.items():
        periods = ", ".join(f"{turn / other:.4g}" for other in sorted(others))
        message = (
            f"The observation times cannot tell the fitted period of {turn / frequency:.4g} from "
            f"its aliases, as the gaps lie near multiples of {step:.3g}. These periods fit about "
            f"as well or better: {periods}. The standard errors do not allow for that."
        )
        notes.append(Note.warning(CoarseDataWarning, message))
    return notes


def moving_average_notes(problem: Problem, b: FloatArray) -> list[Note]:
    """Warn of a moving-average root near zero: its time constant is over ten times the span."""
    if not len(b) or np.abs(np.roots([1.0, *b])).max() < 10 * problem.standard_sample.span:
        return []
    message = (
        "A moving-average root is at zero, where b is infinite and only its product with sigma is "
        "determined. Lower ma_order, and check whether the series was differenced."
    )
    return [Note.warning(ConvergenceWarning, message)]


def inefficiency_notes(problem: Problem, method: Method, params: FloatArray) -> list[Note]:
    """Warn if an estimate is over two of Arató's standard errors from maximum likelihood's."""
    sample, specification = problem.standard_sample, problem.standard_specification
    a = specification.unpack(params).a
    if method.name == "mle" or not is_stationary(a):
        return []
    # A closed form has a relative bias of about p a1 sum(h^2) / T, and is otherwise efficient.
    if method.dense and len(a) * a[0] * (sample.gaps @ sample.gaps) / sample.span < _BIASED:
        return []
    efficient = linear_mle.fit(sample, specification, Options()).params
    errors = np.sqrt(np.diag(arato_covariance(sample, specification, params)))
    far = np.abs(params - efficient) > _INEFFICIENT * errors
    if not far.any():
        return []
    names = quoted(np.array(specification.names)[far].tolist())
    spacing = "this spacing" if sample.is_regular else "unequal gaps"
    message = (
        f"At {spacing} method={method.name!r} is less accurate than its standard errors say: "
        f"maximum likelihood differs by over two of them in {names}. Use method='mle'."
    )
    return [Note.warning(ApproximationWarning, message)]
