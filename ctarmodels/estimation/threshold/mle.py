"""The estimates that maximise any of the threshold likelihoods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.ascent import ARRIVED, Ascent, outcome
from ctarmodels.estimation.starts import Starts, first_guesses
from ctarmodels.estimation.threshold.search import (
    ThresholdSearch,
    by_edges,
    from_edges,
    smaller_fit_split,
)
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.exceptions import EstimationError, Note
from ctarmodels.numerics.newton import Point


def fit(name: str, problem: Problem, options: Options) -> PointEstimate:
    """Maximise the likelihood called ``name``."""
    estimate = _maximise(name, problem, replace(options, enforce_stationarity=False))
    if not options.enforce_stationarity or _is_stationary(problem, estimate.params):
        return estimate
    estimate = _maximise(name, problem, options)
    if not (options.replicate or _is_stationary(problem, estimate.params)):
        raise EstimationError(
            "enforce_stationarity found no stationary fit. It makes the outer regimes pull back, "
            "which a constraint can override, which one even power cannot do on both sides, and "
            "which above order 2 need not be enough."
        )
    return estimate


def _is_stationary(problem: Problem, params: FloatArray) -> bool:
    regimes = problem.standard_specification.unpack(params)
    return dynamics.is_stationary(regimes, regimes.shares(problem.standard_sample))


def _maximise(name: str, problem: Problem, options: Options) -> PointEstimate:
    search, openings = _search_of(name, problem, options)
    best, ascent = _finished(*search.find(openings), options)
    specification, weighted = search.specification, None
    if best.value == -np.inf:
        raise EstimationError(
            f"The {name!r} likelihood is not finite at any start. Check the data for outliers and "
            "the constraints, give start_params, or use another method."
        )
    if options.replicate:
        return PointEstimate(best.params, best.value, best.converged)
    # Weighing scores many more thresholds, among which there may be a better one.
    for _ in range(TOLERANCES.weighings if len(specification.searched) else 0):
        weighted = search.weigh(best)
        if search.best.value < best.value + TOLERANCES.negligible_gain / 10:
            break
        best, ascent = _finished(*search.refine(search.best), options)
    if reason := specification.inadmissible(best.params):
        raise EstimationError(f"Under these constraints the best fit is no process: {reason}.")
    tolerance = _tolerance(ascent, options)
    estimate = outcome(ascent, best, tolerance, options.maxiter, options.enforce_stationarity)
    notes = search.likelihood.notes(specification.unpack(estimate.params)) + estimate.notes
    if weighted is None:
        return replace(estimate, notes=notes)
    top = Point(estimate.params, estimate.objective)
    profiles = tuple(search.profile(top, k, weighted) for k in specification.searched.tolist())
    refits = search.refits(top, weighted) if options.threshold_uncertainty else None
    return replace(estimate, notes=notes, profiles=profiles, refits=refits)


def _tolerance(ascent: Ascent, options: Options) -> float:
    return (
        TOLERANCES.negligible_gain
        if ascent.likelihood.rough
        else 1e-4
        if options.replicate
        else ARRIVED
    )


def _finished(best: Point, ascent: Ascent, options: Options) -> tuple[Point, Ascent]:
    best = ascent.climb(best.params, _tolerance(ascent, options), options.maxiter)
    return ascent.poll(best, options.maxiter) if ascent.likelihood.rough else best, ascent


def _search_of(
    name: str, problem: Problem, options: Options
) -> tuple[ThresholdSearch, list[FloatArray]]:
    """The search that suits the model, and the starts that it has besides its own."""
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
    bounds = starts.bounds(likelihood.uses_outcome, options.enforce_stationarity, likelihood.exact)
    ascent = Ascent(likelihood, np.flatnonzero(specification.climbed), *bounds)
    edges, first = None, []
    if (same := by_edges(problem, options)) is not None:
        edges, openings = _search_of(name, *same)
        first = [from_edges(_finished(*edges.find(openings), options)[0].params)]
    search = ThresholdSearch(ascent, starts, options, edges)
    given = _given_start(ascent, starts, options)
    return search, first + given + _from_smaller_model(name, starts, options)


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
            starts(np.empty(0))[: 1 + bool(specification.dynamics.powers)],
        )
        guesses = np.array([first_guesses(likelihood, params)[0] for params in tried])
        return guesses[np.argmax(likelihood.totals(guesses))] if len(guesses) > 1 else guesses[0]
    single = Problem.standard(starts.sample, specification.with_regimes(1))
    return fit(name, single, replace(options, start=None, trusted=False, replicate=True)).params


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
    bound = specification.held or specification.ties or specification.band
    if bound or not len(specification.searched) or starts.varied or options.trusted:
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
