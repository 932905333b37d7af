"""The estimates that maximise any of the threshold likelihoods."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.added import first_guesses
from ctarmodels.estimators.optimize.ascent import ARRIVED, Ascent
from ctarmodels.estimators.optimize.outcome import outcome
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.estimators.threshold import band
from ctarmodels.estimators.threshold.line import NEGLIGIBLE
from ctarmodels.estimators.threshold.search import ThresholdSearch, smaller_fit_split
from ctarmodels.estimators.threshold.smooth import SmoothSearch
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.exceptions import EstimationError, Note
from ctarmodels.processes import dynamics


def fit(name: str, problem: Problem, options: Options) -> PointEstimate:
    """Maximise the likelihood called ``name``."""
    specification = problem.standard_specification
    estimate = _maximise(name, problem, replace(options, enforce_stationarity=False))
    if not options.enforce_stationarity or _is_stationary(problem, estimate.params):
        return estimate
    estimate = _maximise(name, problem, options)
    if not (options.replicate or _is_stationary(problem, estimate.params)):
        raise EstimationError(
            "enforce_stationarity found no stationary fit. It keeps the outer regimes' "
            "coefficients positive, which a constraint can override and which above order 2 need "
            f"not be enough. Use a lower order than {specification.order}, or other constraints."
        )
    return estimate


def _is_stationary(problem: Problem, params: FloatArray) -> bool:
    regimes = problem.standard_specification.unpack(params)
    return dynamics.is_stationary(regimes, regimes.shares(problem.standard_sample))


def _maximise(name: str, problem: Problem, options: Options) -> PointEstimate:
    likelihood = problem.likelihood(name, options.substeps)
    sample, specification = likelihood.sample, likelihood.specification
    # A threshold search tries many starts by itself, and a long series has few optima.
    few_starts = specification.k_regimes > 1 and not len(specification.searched)
    starts = Starts(
        sample, specification, likelihood.uses_outcome or (few_starts and sample.nobs <= 1000)
    )
    if len(specification.added):
        starts.single = _one_regime(name, problem, starts, options)
    # Tong and Yeung keep the coefficients from being negative.
    bounds = starts.bounds(name == "tong_yeung", options.enforce_stationarity)
    ascent = Ascent(likelihood, np.flatnonzero(specification.climbed), *bounds)
    search, searched = ThresholdSearch(ascent, starts, options), specification.searched.tolist()
    by_edges = band.fit_by_edges(partial(_maximise, name), problem, options)
    if by_edges is not None and options.replicate:
        return by_edges
    smooth = None
    if by_edges is not None:
        best = search.run_through(by_edges.params)
    else:
        openings = _given_start(ascent, starts, options) + _from_smaller_model(
            name, starts, options
        )
        if specification.smooth and options.candidates is None:
            smooth = SmoothSearch(search, options)
        best = (smooth or search).run(openings)
    if smooth is not None:
        ascent = smooth.joint
    elif likelihood.continuous and searched and options.candidates is None:
        best, joint = _polish(search, best, options)
        ascent = joint if specification.smooth_in_thresholds and joint else ascent
    tolerance = NEGLIGIBLE if likelihood.rough else 1e-4 if options.replicate else ARRIVED
    best = ascent.climb(best.params, tolerance, options.maxiter)
    if likelihood.rough:
        best = ascent.poll(best, options.maxiter)
    if best.value == -np.inf:
        raise EstimationError(
            f"The {name!r} likelihood is not finite at any start. Check the data for outliers and "
            "the constraints, give start_params, or use another method."
        )
    if options.replicate:
        return PointEstimate(best.params, best.value, best.converged)
    if smooth is not None:
        profiles, better = smooth.profiles(best)
        if better.value > best.value + NEGLIGIBLE:
            best = ascent.climb(better.params, tolerance, options.maxiter)
            profiles = smooth.profiles(best)[0]
    if reason := specification.inadmissible(best.params):
        raise EstimationError(f"Under these constraints the best fit is no process: {reason}.")
    estimate = outcome(ascent, best, tolerance, options.maxiter, options.enforce_stationarity)
    best = best._replace(params=estimate.params, value=estimate.objective)
    notes = likelihood.notes(specification.unpack(best.params)) + estimate.notes
    if smooth is not None:
        own, widths = profiles[: len(searched)], profiles[len(searched) :]
        return _with_regular_thresholds(
            replace(estimate, notes=notes, profiles=own, widths=widths), ascent
        )
    profiles = tuple(search.profile(best, number) for number in searched)
    pairs = zip(searched, profiles, strict=True)
    between = np.sum([search.between(best, *pair) for pair in pairs], axis=0) if searched else None
    estimate = replace(estimate, notes=notes, profiles=profiles, between=between)
    if specification.smooth_in_thresholds:
        return _with_regular_thresholds(estimate, ascent)
    return estimate if by_edges is None else band.widened(estimate, by_edges)


def _with_regular_thresholds(estimate: PointEstimate, ascent: Ascent) -> PointEstimate:
    """The Hessian takes the profile's place in the errors, unless a transition has no width."""
    specification, bounded = ascent.likelihood.specification, estimate.bounded
    for width, at in zip(
        specification.at("width"), specification.threshold_positions, strict=False
    ):
        if estimate.params[width] < 1.001 * ascent.bounds[0][width] and specification.free[at]:
            return replace(
                estimate, bounded=(*bounded, *specification.threshold_positions.tolist())
            )
    return replace(estimate, between=None)


def fit_min_mse(problem: Problem, options: Options) -> PointEstimate:
    """Hyndman's Method B2 for the drift and thresholds, with each sigma from his likelihood.

    The predictions depend on sigma so weakly that the squared errors would drive it to any value.
    """
    first = fit("hyndman", problem, replace(options, replicate=True)).params
    specification = problem.standard_specification
    sigmas = tuple(specification.at("sigma").tolist())
    scaled = Problem.standard(problem.standard_sample, specification.holding(sigmas, first))
    estimate = fit("min_mse", scaled, replace(options, start=first))
    note = Note(
        "Each sigma is that of method='hyndman', as the squared errors do not determine it."
    )
    return replace(estimate, bounded=estimate.bounded + sigmas, notes=(note, *estimate.notes))


def _one_regime(name: str, problem: Problem, starts: Starts, options: Options) -> FloatArray:
    """The one-regime parameters, added ones included, that the other starts follow."""
    specification = starts.specification
    if specification.k_regimes == 1:
        likelihood, tried = (
            problem.likelihood(name),
            starts(np.empty(0))[: 1 + bool(specification.powers)],
        )
        guesses = np.array([first_guesses(likelihood, params)[0] for params in tried])
        return guesses[np.argmax(likelihood.totals(guesses))] if len(guesses) > 1 else guesses[0]
    single = Problem.standard(starts.sample, specification.with_regimes(1))
    return fit(name, single, replace(options, start=None, replicate=True)).params


def _given_start(ascent: Ascent, starts: Starts, options: Options) -> list[FloatArray]:
    """The user's start, unless it is hopeless: the likelihood is slowest at wild parameters."""
    if options.start is None:
        return []
    own = starts(starts.specification.unpack(options.start).thresholds)[0]
    given, usual = ascent.likelihood.totals(ascent.clip(np.array([options.start, own])))
    return [options.start] if given >= usual - 3 * starts.sample.nobs else []


def _from_smaller_model(name: str, starts: Starts, options: Options) -> list[FloatArray]:
    """Starts as good as the fit with one regime fewer, so that no larger model ends below it."""
    specification = starts.specification
    bound = specification.held or specification.ties or specification.at("rate").size
    if bound or not len(specification.searched) or starts.varied:
        return []
    if specification.k_regimes == 2 and starts.single is not None:
        return smaller_fit_split(Point(starts.single, 0.0), starts, options)
    smaller = Problem.standard(
        starts.sample, specification.with_regimes(specification.k_regimes - 1)
    )
    try:
        found = fit(name, smaller, replace(options, start=None, replicate=True))
    except EstimationError:
        return []
    return smaller_fit_split(Point(found.params, found.objective), starts, options)


def _polish(search: ThresholdSearch, best: Point, options: Options) -> tuple[Point, Ascent | None]:
    """Let the thresholds move with the rest, in their cells if the likelihood jumps at the ends.

    Returns the best point, and the ascent in all the parameters if each regime kept its room.
    """
    ascent, specification = search.ascent, search.specification
    lower, upper = (bound.copy() for bound in ascent.bounds)
    for number in specification.searched:
        line = search.line_through(best, number)
        cell, count = line.cell_of(best.params), len(line.floors)
        reach = 0 if line.jump(best.params) else 2 + count // 200
        reach = count if specification.smooth_in_thresholds else reach
        lower[line.position] = line.floors[max(cell - reach, 0)]
        upper[line.position] = line.ceilings[min(cell + reach, count - 1)]
    joint = Ascent(search.likelihood, np.flatnonzero(specification.free), lower, upper)
    moved = joint.climb(
        best.params, 1e-4 if options.replicate else ARRIVED, min(options.maxiter, 30)
    )
    if not search.has_room(moved.params):
        return best, None
    return moved if moved.value > best.value else best, joint
