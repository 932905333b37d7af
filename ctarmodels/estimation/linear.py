"""Maximum likelihood for a linear model.

The Kalman engine has a global search of its own. Its estimates start an ascent where the model has
more: other shocks, an estimated weekend, ties, averages or coarse rounding.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels.engines.catalogue import KALMAN
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.kalman import mle as linear_mle
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.ascent import Ascent, final_tolerance, outcome
from ctarmodels.estimation.starts import FASTEST, add_bounds, first_guesses, without_outliers
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.linear import Linear


def fit(name: str, problem: Problem, options: Options) -> PointEstimate:
    sample, specification = problem.standard_sample, problem.standard_specification
    likelihood_is_kalman = problem.engine is KALMAN and name == KALMAN.method
    if likelihood_is_kalman and not (len(specification.added) or specification.ties):
        estimate = linear_mle.fit(sample, specification, options)
        restricted = specification.observation.entity_effects and options.correct_bias
        if sample.cells is None or restricted:
            return estimate
        if not problem.likelihood().is_narrow(estimate.params):
            return estimate
    brownian = specification.brownian.changed(ties=(), window=None)
    likelihood = problem.likelihood(name)
    if specification.conditional and brownian.held and not sample.grouped:
        brownian = brownian.changed(initialization="conditional")
    sample = without_outliers(sample, specification)
    if options.start is not None and options.trusted:
        first = specification.unpack(options.start)
    else:
        first = brownian.unpack(linear_mle.fit(sample, brownian, Options()).params)
    # The likelihood is even in noise_sd, so a search cannot leave zero.
    first = first._replace(noise_sd=first.noise_sd or 0.1 * float(np.diff(sample.values).std()))
    # The bounds on a are those of roots at the fastest rate, unless the first fit comes near them.
    powers = np.arange(1, specification.order + 1)
    rates = np.maximum(special.comb(specification.order, powers) * FASTEST**powers, 10 * first.a)
    beta, b = first.beta + np.inf, first.b + np.inf
    lower = specification.pack(Linear(-np.inf, -beta, -rates, -b, 1e-4 * first.sigma, 0.0))
    upper = specification.pack(Linear(np.inf, beta, rates, b, 1e6 * first.sigma, np.inf))
    add_bounds(specification, lower, upper)
    ascent = Ascent(likelihood, np.flatnonzero(specification.free), lower, upper)
    starts = [first_guesses(likelihood, specification.pack(first))[0]]
    if (specification.ties and not specification.conditional) or specification.observation.window:
        # A tie may leave the first fit without a stationary law, and averaging biases its rates.
        slowed = (first._replace(a=first.a * speed**powers) for speed in (0.1, 0.3, 3.0, 10.0))
        starts += [first_guesses(likelihood, specification.pack(x))[0] for x in slowed]
    if specification.ties:  # Moving only the tied parameter may take it far from any good value.
        nearer = (specification.constraints.nearest(specification.pack(first), x) for x in (0.5, 1))
        starts += [first_guesses(likelihood, x)[0] for x in nearer]
    if options.start is not None:
        starts = [options.start] if options.trusted else [*starts, options.start]
    tolerance = final_tolerance(options)
    best = ascent.best_climb(starts, tolerance, options.maxiter)
    if best.value == -np.inf:
        raise EstimationError(
            "The likelihood is not finite at any start. Check the data for outliers and the "
            "constraints, or give start_params."
        )
    return outcome(ascent, best, tolerance, options.maxiter)
