"""The estimates that maximise any of the threshold likelihoods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.added import first_guesses
from ctarmodels.estimators.optimize.ascent import ARRIVED, Ascent
from ctarmodels.estimators.optimize.outcome import outcome
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.estimators.threshold.line import NEGLIGIBLE
from ctarmodels.estimators.threshold.search import ThresholdSearch, smaller_fit_split
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.exceptions import EstimationError, Note


def fit(name: str, problem: Problem, options: Options) -> PointEstimate:
    """Maximise the likelihood called ``name``."""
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
    bounds = starts.bounds(nonnegative=name == "tong_yeung")
    ascent = Ascent(likelihood, np.flatnonzero(specification.regular), *bounds)
    search, searched = ThresholdSearch(ascent, starts, options), specification.searched.tolist()
    openings = _given_start(ascent, starts, options) + _from_smaller_model(name, starts, options)
    best = search.run(openings)
    if likelihood.continuous and searched and options.candidates is None:
        best = _polish(search, best, options)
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
    estimate = outcome(ascent, best, tolerance, options.maxiter)
    best = best._replace(params=estimate.params, value=estimate.objective)
    notes = likelihood.notes(specification.unpack(best.params)) + estimate.notes
    profiles = tuple(search.profile(best, number) for number in searched)
    pairs = zip(searched, profiles, strict=True)
    between = np.sum([search.between(best, *pair) for pair in pairs], axis=0) if searched else None
    return replace(estimate, notes=notes, profiles=profiles, between=between)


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
        return first_guesses(problem.likelihood(name), starts(np.empty(0))[0])[0]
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
    if specification.held or not len(specification.searched) or starts.varied:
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


def _polish(search: ThresholdSearch, best: Point, options: Options) -> Point:
    """Let the thresholds move with the rest, in their cells if the likelihood jumps at the ends."""
    ascent, likelihood = search.ascent, search.likelihood
    regimes = likelihood.specification.unpack(best.params)
    lower, upper = (bound.copy() for bound in ascent.bounds)
    for number in likelihood.specification.searched:
        line = search.line_through(best, number)
        cell = line.cell_of(best.params)
        reach = 0 if likelihood.jump(regimes, line.number) else 2 + len(line.floors) // 200
        lower[line.position] = line.floors[max(cell - reach, 0)]
        upper[line.position] = line.ceilings[min(cell + reach, len(line.floors) - 1)]
    joint = Ascent(likelihood, np.flatnonzero(likelihood.specification.free), lower, upper)
    moved = joint.climb(
        best.params, 1e-4 if options.replicate else ARRIVED, min(options.maxiter, 30)
    )
    return moved if moved.value > best.value and search.has_room(moved.params) else best
