"""Maximum likelihood for a threshold model, under any engine's likelihood.

A fit gathers starts, has a `ThresholdSearch` find the best thresholds, and climbs to full accuracy
there. It then weighs all thresholds by their likelihood, for the intervals.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.catalogue import DIFFUSION, EXACT_FILTER
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.ascent import Ascent, final_tolerance, outcome
from ctarmodels.estimation.discrete import DiscreteStarts
from ctarmodels.estimation.starts import Starts, first_guesses
from ctarmodels.estimation.threshold.limits import Limit, pooled
from ctarmodels.estimation.threshold.search import ThresholdSearch, by_edges, from_edges
from ctarmodels.estimation.threshold.summed import is_exhaustive
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.exceptions import EstimationError, Note
from ctarmodels.numerics.newton import Point


def fit(name: str, problem: Problem, options: Options) -> PointEstimate:
    """Maximise the likelihood called ``name``.

    Under ``enforce_stationarity``, refit within bounds if the free fit is not stationary.
    """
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
    search, extra_starts = _search_of(name, problem, options)
    best, ascent = _finished(*search.find(extra_starts), options)
    if better := _better_limit(name, problem, options, best):
        limit, params = better
        if limit.is_step:
            # A replicate weighs the step's thresholds too, as that may find a higher maximum.
            refits = options.threshold_uncertainty and not options.replicate
            settings = replace(
                options, start=params, trusted=False, replicate=False, threshold_uncertainty=refits
            )
            step = limit.estimate(_maximise(name, limit.problem, settings))
            if options.replicate or not step.profiles:
                return step
            smooth = _estimate(name, search, best, ascent, options)
            return smooth if smooth.objective > step.objective else pooled(step, smooth)
        search, extra_starts = _search_of(name, problem, options)
        start = search.ascent.clip(limit.embedded(params))
        best, ascent = _finished(*search.find([start, best.params, *extra_starts]), options)
    return _estimate(name, search, best, ascent, options)


def _estimate(
    name: str, search: ThresholdSearch, best: Point, ascent: Ascent, options: Options
) -> PointEstimate:
    """The estimate from a search's ``best`` point, with the weights of its thresholds."""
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
    notes = search.likelihood.notes(estimate.params) + estimate.notes
    if weighted is None:
        return replace(estimate, notes=notes)
    top = Point(estimate.params, estimate.objective)
    profiles = tuple(search.profile(top, k, weighted) for k in specification.searched.tolist())
    refits = search.refits(top, weighted) if options.threshold_uncertainty else None
    return replace(estimate, notes=notes, profiles=profiles, refits=refits)


def _better_limit(
    name: str, problem: Problem, options: Options, best: Point
) -> tuple[Limit, FloatArray] | None:
    """The model's limit and its estimates, if those are more likely than the ``best`` so far."""
    exact = (
        name == "mle"
        and problem.engine in (DIFFUSION, EXACT_FILTER)
        and not problem.integrates_effects
    )
    if not exact or options.trusted or (limit := Limit.of(problem)) is None:
        return None
    try:
        own = _maximise(name, limit.problem, replace(options, start=None, replicate=True))
    except EstimationError:
        return None
    margin = 0.0 if limit.is_step else TOLERANCES.negligible_gain
    return (limit, own.params) if own.objective > best.value + margin else None


def _tolerance(ascent: Ascent, options: Options) -> float:
    return TOLERANCES.negligible_gain if ascent.likelihood.rough else final_tolerance(options)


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
    varied = likelihood.uses_outcome or (few_starts and sample.nobs <= 1000)
    starts = (DiscreteStarts if specification.discrete else Starts)(sample, specification, varied)
    if len(specification.added):
        starts.single = _one_regime(name, problem, starts, options)
    # Tong and Yeung keep the coefficients from being negative.
    bounds = starts.bounds(likelihood.uses_outcome, options.enforce_stationarity, likelihood.exact)
    ascent = Ascent(likelihood, np.flatnonzero(specification.climbed), *bounds)
    edges, first = None, []
    if (same := by_edges(problem, options)) is not None:
        edges, extra_starts = _search_of(name, *same)
        if not specification.thresholds_climb:
            first = [from_edges(_finished(*edges.find(extra_starts), options)[0].params)]
    search = ThresholdSearch(ascent, starts, options, edges)
    if specification.discrete and is_exhaustive(likelihood, options):
        return search, []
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
    """The one-regime estimates with the shocks' parameters, from which other starts are made."""
    specification = starts.specification
    if specification.k_regimes == 1:
        likelihood = problem.likelihood(name)
        tried = starts(np.empty(0))[: 2 if specification.dynamics.powers else 1]
        guesses = np.array([first_guesses(likelihood, params)[0] for params in tried])
        return guesses[np.argmax(likelihood.totals(guesses))] if len(guesses) > 1 else guesses[0]
    single = Problem.standard(starts.sample, specification.with_regimes(1))
    return _fit_smaller(name, single, replace(options, trusted=False))


def _fit_smaller(name: str, problem: Problem, options: Options) -> FloatArray:
    """The estimates of a model with fewer regimes; if it is linear, by the faster filter."""
    if options.smaller and tuple(options.smaller) == problem.specification.names:
        return np.array([*options.smaller.values()])
    name = problem.engine.method if name == "mle" else name
    return fit(name, problem, replace(options, start=None, replicate=True)).params


def _given_start(ascent: Ascent, starts: Starts, options: Options) -> list[FloatArray]:
    """The user's start, unless it is hopeless: the likelihood is slowest at wild parameters."""
    if options.start is None:
        return []
    own = starts(starts.specification.unpack(options.start).thresholds)[0]
    given, usual = ascent.likelihood.totals(ascent.clip(np.array([options.start, own])))
    return [options.start] if given >= usual - 3 * starts.sample.nobs else []


def _from_smaller_model(name: str, starts: Starts, options: Options) -> list[FloatArray]:
    """Starts as good as the fit with one regime fewer, so that no larger model ends below it.

    Each start splits one regime of that fit into two equal ones, near the median of its data.
    """
    specification, keys = starts.specification, starts.room.keys
    constrained = specification.held or specification.ties or specification.band
    if constrained or not len(specification.searched) or starts.varied or options.trusted:
        return []
    fewer, params = specification.with_regimes(specification.k_regimes - 1), starts.single
    if fewer.k_regimes > 1 or params is None:
        smaller = Problem.standard(starts.sample, fewer)
        try:
            params = _fit_smaller(name, smaller, options)
        except EstimationError:
            return []
    regimes = fewer.unpack(params)
    ends = np.concatenate([[0], np.searchsorted(keys, regimes.thresholds, "right"), [len(keys)]])
    levels = np.unique(keys) if options.candidates is None else options.candidates
    below, found = np.searchsorted(keys, levels, "right"), []
    for j in range(regimes.count):
        room = np.minimum(below - ends[j], ends[j + 1] - below)
        room[(levels <= 0) & specification.positive_thresholds] = 0
        if room.max() >= starts.room.least:
            rows = np.insert(np.arange(regimes.count), j, j)
            thresholds = np.insert(regimes.thresholds, j, levels[np.argmax(room)])
            found.append(starts.completed(regimes.take(rows, thresholds)))
            found[-1][specification.added] = params[fewer.added]
    return found
