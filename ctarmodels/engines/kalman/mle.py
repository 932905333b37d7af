"""Exact maximum likelihood for the linear model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.kalman.aliases import search_aliases
from ctarmodels.engines.kalman.filter import LinearBatch, LinearFilter, filter_of
from ctarmodels.engines.kalman.search import ProfileLikelihood, Search
from ctarmodels.engines.kalman.space import SearchSpace, limits_of, scatter
from ctarmodels.exceptions import ConvergenceWarning, EstimationError, Note
from ctarmodels.numerics.linear import Linear, is_stationary, roots
from ctarmodels.numerics.newton import Points, climb
from ctarmodels.specification.linear import LinearSpecification

if TYPE_CHECKING:
    from ctarmodels.data import Sample

#: The last climb ends with a step of less gain than this, or than rounding allows.
_TOLERANCE, _ROUNDING_PER_OBSERVATION = 1e-7, 1e-10
#: Likelihoods that differ by less than this count as equal.
_NEGLIGIBLE = 1e-4
_MOST_REFITS = 3
#: A further search has lost the optimum if it ends this far below, which rounding does not explain.
_LOST = 1.0


def fit(sample: Sample, specification: LinearSpecification, options: Options) -> PointEstimate:
    """Maximise the exact likelihood over the stationary, invertible processes.

    The regression is concentrated out, and so is ``sigma`` unless it or the noise is fixed. The
    sample should be standardised, with values and gaps of about unit size. A conditional model need
    not be stationary, and its objective leaves out the observations that it takes as given.
    """
    held = held_of(specification)
    kalman = filter_of(sample, specification, options.correct_bias)
    profile, coefficients = profile_of(sample, held, kalman)
    narrow = space_of(sample, held, specification.conditional)
    space, found = _search(profile, narrow, options.maxiter)
    for _ in range(_MOST_REFITS):
        # If the process is very smooth, ordinary least squares leaves much of a regressor's effect
        # in.
        if not found or (refitted := profile.refit(space.decode(found.params[:1]))) is None:
            break
        again = _search(refitted[0], narrow, options.maxiter)
        # Near a unit root the refitted mean is huge, and can cost other rates their accuracy.
        if again[1].values.max(initial=-np.inf) < found.values[0] - _LOST:
            break
        (space, found), profile, coefficients = again, refitted[0], coefficients + refitted[1]
    starts = []
    if options.start is not None and not options.trusted:  # A trusted start adds nothing here.
        start = specification.unpack(specification.constraints.impose(options.start))
        starts.append(LinearBatch.of(start))
        space, found = _try_start(profile, space, starts[0], found, options.maxiter)
    if specification.conditional and space.sizes[0]:
        space, found = _try_growth(profile, space, starts, found, options.maxiter)
    if not found:
        raise EstimationError(_why_no_likelihood(sample, space))
    found, failure = _polish(profile, space, found, options.maxiter)
    dynamics, bounded = space.decode(found.params[:1]), []
    notes = _notes(space, found, failure)
    solution = profile.solve(dynamics, space.concentrated)
    if space.searches_noise:
        silent = dynamics._replace(noise_sd=np.zeros(1))
        without = profile.solve(silent, space.concentrated)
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
    params = specification.constraints.impose(specification.pack(linear))
    iterations = int(found[0].iterations)
    return PointEstimate(
        params, float(value), not failure, iterations, tuple(notes), bounded=tuple(bounded)
    )


def held_of(specification: LinearSpecification) -> Linear:
    """The held parameters, and NaN for the others."""
    return specification.unpack(specification.constraints.known)


def profile_of(
    sample: Sample, held: Linear, kalman: LinearFilter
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
        design = np.column_stack([np.ones(sample.nobs), *regressors] if intercept else regressors)
        coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
        values -= design @ coefficients
    else:
        coefficients = np.array([values.mean()] if intercept else [])
        values -= coefficients.sum()
    if not np.abs(values).max() > 1e-12 * size:
        raise EstimationError(
            "The mean and the regressors explain the series exactly, so there is no process to fit."
        )
    return ProfileLikelihood(values, kalman, regressors, intercept), coefficients


def space_of(sample: Sample, held: Linear, conditional: bool = False) -> SearchSpace:
    """The coordinates of the parameters that are NaN in ``held``."""
    if not sample.steps.gaps.any():
        raise EstimationError("All the observations are at one time, so they show no dynamics.")
    known = sample.errors is not None and bool(sample.errors.any())
    horizon = sample.span if conditional else np.inf
    limits = limits_of(sample.steps.gaps)
    return SearchSpace(held.a, held.b, held.sigma, held.noise_sd, known, limits, horizon)


def _search(
    profile: ProfileLikelihood, space: SearchSpace, maxiter: int
) -> tuple[SearchSpace, Points]:
    """Find the optima with ``a``, ``b`` and ``sigma`` free, and from those the ones with any held.

    Returns them with their space, whose highest frequency is raised if they need that.
    """
    p, q = len(space.held_a), len(space.held_b)
    free = replace(space, sigma=np.nan).free(p, q)
    if not sum(space.sizes):
        return space, climb(profile.objective(space), np.empty((1, 0)), _TOLERANCE, maxiter)
    search = search_aliases(Search(profile, free, maxiter))
    space = space.up_to(search.space.limits.frequency)
    if space.sizes[:2] == (p, q) and np.isnan(space.sigma):
        return space, search.best()
    optima = space.encode(free.decode(search.best().params))
    starts = space.encode(free.decode(scatter(free, 300, profile.times[-1])))
    # Held coefficients may be stationary only beside others of a like size.
    starts = np.vstack([starts, _rescaled(space, starts[:40])])
    for level in search.levels:
        function, count = level.objective(space), 12 if level is search.levels[0] else 3
        starts = np.vstack([optima, starts[np.argsort(-function(starts), kind="stable")[:count]]])
        found = climb(function, starts, 1e-3, maxiter, 10.0)
        starts = found.params if found else starts
    return space, found


def _rescaled(space: SearchSpace, starts: FloatArray) -> FloatArray:
    """The starts with each free ``a[k]`` multiplied by ``rate ** k``, for a wide range of rates."""
    free = np.flatnonzero(np.isnan(space.held_a))
    if len(free) == len(space.held_a):
        return starts[:0]
    powers = np.pad(free + 1.0, (0, starts.shape[1] - len(free)))
    return np.vstack([starts + log * powers for log in (-9, -6, -3, 3, 6, 9)])


def _try_start(
    profile: ProfileLikelihood, space: SearchSpace, start: LinearBatch, found: Points, maxiter: int
) -> tuple[SearchSpace, Points]:
    """Climb from the user's start, which may lie above the highest frequency, and keep the best."""
    own = space
    if np.abs(roots(start.a[0]).imag).max() > space.limits.frequency:
        own = space.up_to(np.inf)
    reached = climb(profile.objective(own), own.encode(start), _TOLERANCE, maxiter)
    better = reached.values.max(initial=-np.inf) > found.values.max(initial=-np.inf)
    return (own, reached) if better else (space, found)


def _try_growth(
    profile: ProfileLikelihood,
    space: SearchSpace,
    starts: list[LinearBatch],
    found: Points,
    maxiter: int,
) -> tuple[SearchSpace, Points]:
    """Climb on from the optima and the starts, and keep a better process that is not stationary."""
    signed = replace(space, signed=True)
    x = np.vstack([signed.encode(start) for start in (space.decode(found.params[:3]), *starts)])
    reached = climb(profile.objective(signed), x, _TOLERANCE, maxiter, 10.0)
    if reached.values.max(initial=-np.inf) <= found.values.max(initial=-np.inf):
        return space, found
    # The logarithm of a rate has a plateau toward zero, on which the search may have stopped.
    stalled = all(-roots(a)[0].real * space.horizon < 0.1 for a in space.decode(found.params[:1]).a)
    if stalled or not is_stationary(signed.decode(reached.params[:1]).a[0]):
        return signed, reached
    return space, found


def _polish(
    profile: ProfileLikelihood, space: SearchSpace, found: Points, maxiter: int
) -> tuple[Points, str]:
    """Climb the best optimum to full accuracy, with its real roots paired afresh.

    The text says why that failed, and is empty if it did not.
    """
    function = profile.objective(space)
    tolerance = max(_TOLERANCE, _ROUNDING_PER_OBSERVATION * profile.nobs)
    x, values = found.params[:1], found.values[:1]
    if max(space.sizes[:2]) > 2:
        paired = space.encode(space.decode(x))
        if (value := function(paired)) > values - _NEGLIGIBLE:
            x, values = paired, value
    elif found[0].gain < tolerance:
        return found, ""
    polished = climb(function, x, tolerance, maxiter, values=values)
    # On a plateau, the rounding error of the differences can promise a gain that no step finds.
    if polished[0].gain < max(tolerance, 10.0 * _NEGLIGIBLE):
        failure = ""
    elif polished[0].iterations >= maxiter:
        failure = f" in {maxiter} iterations. Raise maxiter."
    else:
        failure = ": it stopped where the likelihood is too flat or too rough for a step to gain."
    best = polished[0]._replace(iterations=polished[0].iterations + found[0].iterations)
    return Points([best], x.shape[1]), failure


def _notes(space: SearchSpace, found: Points, failure: str) -> list[Note]:
    """Warnings that the search did not converge, or stopped on a bound."""
    messages, x = [], found.params[:1]
    if failure:
        messages.append(f"The search for the maximum likelihood did not converge{failure}")
    if (space.aliasing(x) > 0).any():
        messages.append(
            "An oscillation is estimated at its bound, the highest frequency that the observation "
            "times resolve, where standard errors do not hold. Give start_params to search among "
            "faster ones, or lower the order."
        )
    if (space.split(x[0] < space.bounds[0])[0]).any():
        messages.append(
            "A rate of decay is estimated at its bound of almost zero, where standard errors do "
            "not hold. The series may contain an exact cycle or trend; give that as a regressor."
        )
    return [Note.warning(ConvergenceWarning, message) for message in messages]


def _why_no_likelihood(sample: Sample, space: SearchSpace) -> str:
    if not sample.gaps.all() and not (space.searches_noise or space.noise_sd > 0):
        return (
            "Observations at one time need measurement errors above zero, or they have no "
            "likelihood."
        )
    if not np.isnan(space.held_a).all() and space.horizon == np.inf:
        return (
            "No stationary process was found that has the held coefficients. A model with "
            "initialization='conditional' needs none, and allows a unit root."
        )
    return "The likelihood is not finite for any process that was tried."
