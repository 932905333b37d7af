"""Exact maximum likelihood for the linear model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.linear_aliases import search_aliases
from ctarmodels.estimators.linear_chart import Chart
from ctarmodels.estimators.linear_filter import Dynamics, filter_of
from ctarmodels.estimators.linear_profile import ProfileLikelihood
from ctarmodels.estimators.linear_search import Search, limits_of, scatter
from ctarmodels.estimators.newton import Summits, climb
from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.exceptions import ConvergenceWarning, EstimationError, Note
from ctarmodels.processes.linear import is_stationary, roots
from ctarmodels.processes.specification import Linear, LinearSpecification

if TYPE_CHECKING:
    from ctarmodels.data import Sample

#: The last climb ends with a step of less gain than this, or than rounding allows.
_TOLERANCE, _ROUNDING_PER_OBSERVATION = 1e-7, 1e-10
#: Likelihoods that differ by less than this count as equal.
_NEGLIGIBLE = 1e-4
_MOST_REFITS = 3


def fit(sample: Sample, specification: LinearSpecification, options: Options) -> Estimate:
    """Maximise the exact likelihood over the stationary, invertible processes.

    The regression is concentrated out, and so is ``sigma`` unless it or the noise is fixed. The
    sample should be standardised, with values and gaps of about unit size. A conditional model need
    not be stationary, and its objective leaves out the observations that it takes as given.
    """
    held = held_of(specification)
    profile, coefficients = profile_of(sample, held, specification.conditional)
    narrow = chart_of(sample, held, specification.conditional)
    chart, found = _search(profile, narrow, options.maxiter)
    for _ in range(_MOST_REFITS):
        # Beside a very smooth process, least squares leaves most of a regressor's effect in.
        if not len(found.x) or (refitted := profile.refit(chart.decode(found.x[:1]))) is None:
            break
        profile, coefficients = refitted[0], coefficients + refitted[1]
        chart, found = _search(profile, narrow, options.maxiter)
    starts = []
    if options.start is not None:
        starts.append(Dynamics.of(specification.unpack(specification.hold(options.start))))
        chart, found = _try_start(profile, chart, starts[0], found, options.maxiter)
    if specification.conditional and chart.sizes[0]:
        chart, found = _try_growth(profile, chart, starts, found, options.maxiter)
    if not len(found.x):
        raise EstimationError(_why_no_likelihood(sample, chart))
    found, failure = _polish(profile, chart, found, options.maxiter)
    dynamics, bounded = chart.decode(found.x[:1]), []
    notes = _notes(chart, found, failure)
    solution = profile.solve(dynamics, chart.concentrated)
    if chart.searches_noise:
        silent = dynamics._replace(noise_sd=np.zeros(1))
        without = profile.solve(silent, chart.concentrated)
        if without[0][0] > solution[0][0] - _NEGLIGIBLE:
            dynamics, solution = silent, without
            bounded.append(specification.positions["noise_sd"].start)
            message = (
                "noise_sd is estimated at its bound of zero, where its standard error does not "
                "hold. The data show no measurement error; fit the model without it."
            )
            notes.append(Note.warning(ConvergenceWarning, message))
    (value,), (corrections,), (sigma,) = solution
    regression = np.append(held.mean, held.beta)
    regression[np.isnan(regression)] = coefficients + corrections
    noise_sd = dynamics.noise_sd[0] * sigma / dynamics.sigma[0]
    linear = Linear(regression[0], regression[1:], dynamics.a[0], dynamics.b[0], sigma, noise_sd)
    params = specification.hold(specification.pack(linear))
    iterations = int(found.iterations[0])
    return Estimate(
        params, float(value), not failure, iterations, tuple(notes), bounded=tuple(bounded)
    )


def held_of(specification: LinearSpecification) -> Linear:
    """The held parameters, and NaN for the others."""
    return specification.unpack(specification.hold(np.full(len(specification.names), np.nan)))


def profile_of(
    sample: Sample, held: Linear, conditional: bool = False
) -> tuple[ProfileLikelihood, FloatArray]:
    """The likelihood of the least-squares residuals, and the coefficients that were taken out.

    ``held`` is NaN for each free parameter. Taking the regression out first keeps the digits of the
    concentrated sums.
    """
    free, intercept = np.isnan(held.beta), bool(np.isnan(held.mean))
    values = sample.values - np.nan_to_num(held.mean)
    if not free.all():
        values -= sample.exog[:, ~free] @ held.beta[~free]
    size = np.abs(values).max()
    regressors = [np.array(column, float) for column in sample.exog.T[free]]
    if regressors:
        design = np.column_stack([*[np.ones(sample.nobs)] * intercept, *regressors])
        coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
        values -= design @ coefficients
    else:
        coefficients = np.array([values.mean()] * intercept)
        values -= coefficients.sum()
    if not np.abs(values).max() > 1e-12 * size:
        raise EstimationError(
            "The mean and the regressors explain the series exactly, so there is no process to fit."
        )
    kalman = filter_of(sample, conditional)
    return ProfileLikelihood(values, kalman, regressors, intercept), coefficients


def chart_of(sample: Sample, held: Linear, conditional: bool = False) -> Chart:
    """The coordinates of the parameters that are NaN in ``held``."""
    if not sample.gaps.any():
        raise EstimationError("All the observations are at one time, so they show no dynamics.")
    known = sample.errors is not None and bool(sample.errors.any())
    horizon = sample.span if conditional else np.inf
    return Chart(held.a, held.b, held.sigma, held.noise_sd, known, limits_of(sample.gaps), horizon)


def _search(profile: ProfileLikelihood, chart: Chart, maxiter: int) -> tuple[Chart, Summits]:
    """The optima with ``a``, ``b`` and ``sigma`` free, and from there those with any held.

    The chart that comes with them has a higher frequency if they need it.
    """
    p, q = len(chart.held_a), len(chart.held_b)
    free = replace(chart, held_a=np.full(p, np.nan), held_b=np.full(q, np.nan), sigma=np.nan)
    if not sum(chart.sizes):
        return chart, climb(profile.objective(chart), np.empty((1, 0)), _TOLERANCE, maxiter)
    search = search_aliases(Search(profile, free, maxiter))
    chart = chart.up_to(search.chart.limits.frequency)
    if chart.sizes[:2] == (p, q) and np.isnan(chart.sigma):
        return chart, search.best()
    optima = chart.encode(free.decode(search.best().x))
    starts = chart.encode(free.decode(scatter(free, 300, profile.times[-1])))
    # Held coefficients may be stationary only beside others of a like size.
    starts = np.vstack([starts, _rescaled(chart, starts[:40])])
    for level in search.levels:
        function, count = level.objective(chart), 12 if level is search.levels[0] else 3
        starts = np.vstack([optima, starts[np.argsort(-function(starts), kind="stable")[:count]]])
        found = climb(function, starts, 1e-3, maxiter, 10.0)
        starts = found.x if len(found.x) else starts
    return chart, found


def _rescaled(chart: Chart, starts: FloatArray) -> FloatArray:
    """The starts with each free ``a[k]`` multiplied by ``rate ** k``, for a wide range of rates."""
    free = np.flatnonzero(np.isnan(chart.held_a))
    if len(free) == len(chart.held_a):
        return starts[:0]
    powers = np.pad(free + 1.0, (0, starts.shape[1] - len(free)))
    return np.vstack([starts + log * powers for log in (-9, -6, -3, 3, 6, 9)])


def _try_start(
    profile: ProfileLikelihood, chart: Chart, start: Dynamics, found: Summits, maxiter: int
) -> tuple[Chart, Summits]:
    """Climb from the user's start, which may lie above the highest frequency, and keep the best."""
    own = chart
    if np.abs(roots(start.a[0]).imag).max() > chart.limits.frequency:
        own = chart.up_to(np.inf)
    reached = climb(profile.objective(own), own.encode(start), _TOLERANCE, maxiter)
    better = reached.values.max(initial=-np.inf) > found.values.max(initial=-np.inf)
    return (own, reached) if better else (chart, found)


def _try_growth(
    profile: ProfileLikelihood, chart: Chart, starts: list[Dynamics], found: Summits, maxiter: int
) -> tuple[Chart, Summits]:
    """Climb on from the optima and the starts, and keep a better process that is not stationary."""
    signed = replace(chart, signed=True)
    x = np.vstack([signed.encode(start) for start in (chart.decode(found.x[:3]), *starts)])
    reached = climb(profile.objective(signed), x, _TOLERANCE, maxiter, 10.0)
    if reached.values.max(initial=-np.inf) <= found.values.max(initial=-np.inf):
        return chart, found
    # The logarithm of a rate has a plateau toward zero, on which the search may have stopped.
    stalled = all(-roots(a)[0].real * chart.horizon < 0.1 for a in chart.decode(found.x[:1]).a)
    if stalled or not is_stationary(signed.decode(reached.x[:1]).a[0]):
        return signed, reached
    return chart, found


def _polish(
    profile: ProfileLikelihood, chart: Chart, found: Summits, maxiter: int
) -> tuple[Summits, str]:
    """Climb the best optimum to full accuracy, with its real roots paired afresh.

    The text says why that failed, and is empty if it did not.
    """
    function = profile.objective(chart)
    tolerance = max(_TOLERANCE, _ROUNDING_PER_OBSERVATION * profile.nobs)
    x, values = found.x[:1], found.values[:1]
    if max(chart.sizes[:2]) > 2:
        paired = chart.encode(chart.decode(x))
        if (value := function(paired)) > values - _NEGLIGIBLE:
            x, values = paired, value
    elif found.predicted[0] < tolerance:
        return found, ""
    polished = climb(function, x, tolerance, maxiter, values=values)
    # On a plateau, the rounding error of the differences can promise a gain that no step finds.
    if polished.predicted[0] < max(tolerance, 10.0 * _NEGLIGIBLE):
        failure = ""
    elif polished.iterations[0] >= maxiter:
        failure = f" in {maxiter} iterations. Raise maxiter."
    else:
        failure = ": it stopped where the likelihood is too flat or too rough for a step to gain."
    return polished._replace(iterations=polished.iterations + found.iterations[0]), failure


def _notes(chart: Chart, found: Summits, failure: str) -> list[Note]:
    """What is to be said about how the search ended."""
    messages, x = [], found.x[:1]
    if failure:
        messages.append(f"The search for the maximum likelihood did not converge{failure}")
    if (chart.aliasing(x) > 0).any():
        messages.append(
            "An oscillation is estimated at its bound, the highest frequency that the observation "
            "times resolve, where standard errors do not hold. Give start_params to search among "
            "faster ones, or lower the order."
        )
    if (chart.split(x[0] < chart.bounds()[0])[0]).any():
        messages.append(
            "A rate of decay is estimated at its bound of almost zero, where standard errors do "
            "not hold. The series may contain an exact cycle or trend; give that as a regressor."
        )
    return [Note.warning(ConvergenceWarning, message) for message in messages]


def _why_no_likelihood(sample: Sample, chart: Chart) -> str:
    if not sample.gaps.all() and not (chart.searches_noise or chart.noise_sd > 0):
        return (
            "Observations at one time need measurement errors above zero, or they have no "
            "likelihood."
        )
    if not np.isnan(chart.held_a).all() and chart.horizon == np.inf:
        return (
            "No stationary process was found that has the held coefficients. A model with "
            "initialization='conditional' needs none, and allows a unit root."
        )
    return "The likelihood is not finite for any process that was tried."
