"""The estimates that maximise any of the threshold likelihoods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.ascent import Ascent, Point
from ctarmodels.estimators.likelihoods import likelihood_of
from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.estimators.threshold_line import ThresholdLine
from ctarmodels.estimators.threshold_starts import Starts
from ctarmodels.exceptions import ConvergenceWarning, EstimationError, Note
from ctarmodels.processes.specification import ThresholdSpecification

#: The predicted gain in log-likelihood at which a climb has arrived, and has nearly arrived.
_ARRIVED, _NEARLY = 1e-7, 0.02
_CYCLES = 5


def fit(
    name: str, sample: Sample, specification: ThresholdSpecification, options: Options
) -> Estimate:
    """Maximise the likelihood called ``name``."""
    likelihood = likelihood_of(name, sample, specification, options.substeps)
    # A threshold search tries many starts by itself, and a long series has few optima.
    few_starts = specification.k_regimes > 1 and not len(specification.searched)
    starts = Starts(sample, specification, likelihood.leaky or (few_starts and sample.nobs <= 1000))
    # Tong and Yeung keep the coefficients from being negative.
    bounds = starts.bounds(nonnegative=name == "tong_yeung")
    ascent = Ascent(likelihood, np.flatnonzero(specification.regular), *bounds)
    best, lines = _search(ascent, starts, options)
    if likelihood.continuous and lines and options.candidates is None:
        best = _polish(ascent, lines, best, options)
    tolerance = _NEARLY if likelihood.rough else 1e-4 if options.replicate else _ARRIVED
    best = ascent.climb(best.params, tolerance, options.maxiter)
    if likelihood.rough:
        best = ascent.poll(best, options.maxiter)
    if best.value == -np.inf:
        raise EstimationError(
            f"The {name!r} likelihood is not finite at any start. Check the data for outliers and "
            "the constraints, give start_params, or use another method."
        )
    if options.replicate:
        return Estimate(best.params, best.value, best.converged)
    bounded = tuple(ascent.on_bounds(best.params).tolist())
    notes = likelihood.notes(specification.unpack(best.params))
    if not best.converged:
        message = (
            f"The search stopped after {best.iterations} iterations, short of an optimum. Raise "
            "maxiter, give start_params, or simplify the model."
        )
        notes += (Note.warning(ConvergenceWarning, message),)
    if bounded:
        message = (
            f"The search stopped on a bound of {quoted(specification.names[k] for k in bounded)}. "
            "A parameter on its bound has no standard error, and the others treat it as known."
        )
        notes += (Note.warning(ConvergenceWarning, message),)
    profiles = tuple(line.profile(best) for line in lines)
    between = np.sum([line.between(best) for line in lines], axis=0) if lines else None
    return Estimate(
        best.params, best.value, best.converged, best.iterations, notes, profiles, between, bounded
    )


def fit_min_mse(
    sample: Sample, specification: ThresholdSpecification, options: Options
) -> Estimate:
    """Hyndman's Method B2 for the drift and thresholds, with each sigma from his likelihood.

    The predictions depend on sigma so weakly that the squared errors would drive it to any value.
    """
    first = fit("hyndman", sample, specification, replace(options, replicate=True)).params
    sigmas = tuple(np.unique(specification.sigma_positions).tolist())
    scaled = specification.holding(sigmas, first)
    estimate = fit("min_mse", sample, scaled, replace(options, start=first))
    note = Note(
        "Each sigma is that of method='hyndman', as the squared errors do not determine it. The "
        "log-likelihood is that of method='gaussian'."
    )
    return replace(estimate, bounded=estimate.bounded + sigmas, notes=(note, *estimate.notes))


def _search(ascent: Ascent, starts: Starts, options: Options) -> tuple[Point, list[ThresholdLine]]:
    """Search along each unknown threshold in turn, until none moves."""
    specification = starts.specification
    searched, thresholds = specification.searched, specification.known_thresholds
    opening: list[FloatArray] = [] if options.start is None else [options.start]
    if len(searched) != 1:
        sets = starts.thresholds(options.candidates) if len(searched) else [thresholds]
        opening += [params for levels in sets for params in starts(levels)]
    best = ascent.best_climb(opening, _NEARLY, options.maxiter) if opening else None
    lines: dict[int, ThresholdLine] = {}
    settled = 0
    for turn in range(_CYCLES * len(searched)):
        number = int(searched[turn % len(searched)])
        if best is not None:
            thresholds = specification.unpack(best.params).thresholds
        lines[number] = ThresholdLine(ascent, starts, thresholds, number, options)
        found = lines[number].search(best)
        settled = settled + 1 if best is not None and found.value < best.value + 0.1 else 1
        best = found
        if settled == len(searched):
            break
    assert best is not None
    return best, list(lines.values())


def _polish(ascent: Ascent, lines: list[ThresholdLine], best: Point, options: Options) -> Point:
    """Let the thresholds move with the rest, in their cells if the likelihood jumps at the ends."""
    likelihood = ascent.likelihood
    regimes = likelihood.specification.unpack(best.params)
    lower, upper = (bound.copy() for bound in ascent.bounds)
    for line in lines:
        cell = line.cell_of(best.params)
        reach = 0 if likelihood.jump(regimes, line.number) else 2 + len(line.floors) // 200
        lower[line.position] = line.floors[max(cell - reach, 0)]
        upper[line.position] = line.ceilings[min(cell + reach, len(line.floors) - 1)]
    joint = Ascent(likelihood, np.flatnonzero(likelihood.specification.free), lower, upper)
    moved = joint.climb(
        best.params, 1e-4 if options.replicate else _ARRIVED, min(options.maxiter, 30)
    )
    return moved if moved.value > best.value else best
