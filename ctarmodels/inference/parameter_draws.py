"""Draws from the sampling law of the estimates, for forecasts with parameter uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.starts import FASTEST
from ctarmodels.inference.record import FitRecord
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import ThresholdSpecification

#: The draws that are made for each one that is wanted.
_ATTEMPTS = 60
#: A draw is rejected if a sigma falls below this share of its estimate. A typical step of the data
#: would then be ten standard deviations long, which the normal approximation overlooks.
LEAST_SIGMA = 0.1


def draw_params(
    problem: Problem, fit: FitRecord, count: int, rng: np.random.Generator
) -> FloatArray:
    """``count`` vectors from the fit's normal law, or from its mixture over the thresholds.

    That law holds only near the estimates, so a draw is rejected if it gives no valid process, or
    one that is less stable than the fit.
    """
    specification, centre = problem.specification, problem.standardise(fit.params)
    draws = normal_draws(problem, fit, _ATTEMPTS * count, rng)[1]
    kept, alike = [], _acceptance_test(problem, centre)
    for standard in draws:
        drawn = problem.original(standard)
        if not specification.inadmissible(drawn) and alike(standard):
            kept.append(drawn)
        if len(kept) == count:
            return np.array(kept)
    raise ValueError(
        "The estimates are too uncertain to draw from: almost no draw gives a valid process. "
        "Forecast without parameter_uncertainty."
    )


def normal_draws(
    problem: Problem, fit: FitRecord, count: int, rng: np.random.Generator, idle: Iterable[int] = ()
) -> tuple[IntArray, FloatArray]:
    """Each draw's component of the mixture, and the draws in standard units, valid or not.

    The parameters at the positions ``idle`` may lack a standard error, and then stay as they are.
    """
    specification, scaling, law = problem.specification, problem.scaling, fit.law
    # A parameter of the shocks that lies on a bound stays there, and may take sigma with it.
    unknown = np.isnan(np.diag(fit.covariance))
    sigmas = specification.at("sigma") if specification.shocks.rule.blocks else ()
    settled = np.isin(np.arange(len(unknown)), [*specification.at("width", "thresholds"), *sigmas])
    settled[[*specification.added, *idle]] = True
    if (unknown & specification.free & ~settled).any():
        raise ValueError(
            "Parameter uncertainty needs a standard error for every estimate, and this fit lacks "
            "some. Hold those parameters with fit_constrained."
        )
    searched = specification.threshold_positions[specification.searched]
    moving, centre = specification.free & ~unknown, problem.standardise(fit.params)
    known = specification.holding(np.flatnonzero(specification.free & unknown), fit.params)
    components = rng.choice(len(law.weights), count, p=law.weights)
    draws = np.tile(centre, (len(components), 1))
    for k in np.unique(components):
        mean, rows = problem.standardise(law.means[k]), components == k
        own = np.tile(np.where(unknown, centre, mean), (rows.sum(), 1))
        if moving.any():
            jacobian = specification.jacobian(law.means[k], scaling, moving)
            covariance = jacobian @ law.covariances[k][np.ix_(moving, moving)] @ jacobian.T
            own[:, moving] = linear.draw_states(mean[moving], covariance, len(own), rng)
            known.bend_draws(own, mean)
        if law.spreads is not None:
            at = searched[unknown[searched]]
            spreads = law.spreads[k, at] / scaling.keys.scale
            own[:, at] = mean[at] + spreads * rng.standard_normal((len(own), len(at)))
        draws[rows] = own
    # Without a mixture, a threshold at a jump is drawn from its profile alone.
    alone = law.spreads is None and fit.options.threshold_uncertainty
    for at, profile in zip(searched, fit.profiles if alone else (), strict=False):
        if unknown[at]:
            levels = specification.scaling_of(at, scaling.keys).levels(profile.levels)
            draws[:, at] = rng.choice(levels, len(draws), p=profile.weights / profile.weights.sum())
    return components, draws


def _acceptance_test(problem: Problem, centre: FloatArray) -> Callable[[FloatArray], bool]:
    """A test that a draw is as stable as the estimates, and that none of its sigmas has vanished.

    The rate of a regime with few observations is drawn below zero now and then. Such paths grow
    exponentially, and would decide the forecast's mean and tails.
    """
    specification = problem.standard_specification
    if not isinstance(specification, ThresholdSpecification):
        return lambda draw: not specification.strays(draw, centre)
    fitted = specification.unpack(centre)
    # Above order 2, stationarity is found by following paths, which is too slow for each draw.
    stationary = (fitted.order <= 2 or fitted.powers) and dynamics.is_stationary(fitted)
    stable = ~_explosive_far_out(fitted)
    # Above order 1 and under GARCH, sigma rightly ranges widely together with a rate.
    alone = fitted.order == 1 and specification.shocks.rule.sigma_link is None
    least = LEAST_SIGMA * fitted.sigma if alone else 0.0

    # A search allows no faster rate, as the data could not tell it from an infinite one.
    fastest = max(FASTEST, 2 * dynamics.rates(fitted)[1].max())

    def alike(draw: FloatArray) -> bool:
        drawn = specification.unpack(draw)
        if (drawn.sigma < least).any() or dynamics.rates(drawn)[1].max() > fastest:
            return False
        if drawn.shift and drawn.floor >= problem.standard_sample.values[-1]:
            return False
        if stationary:
            return dynamics.is_stationary(drawn)
        return not _explosive_far_out(drawn)[stable].any()

    return alike


def _explosive_far_out(regimes: Regimes) -> BoolArray:
    """Which regimes have a growing root, and can hold a path however far it goes."""
    explosive = dynamics.rates(regimes)[0] < 0
    if regimes.powers:  # They rule the drift far out, whatever the roots are.
        explosive[:] = False
    elif not regimes.switching.rule.outside:
        explosive[1:-1] = False
    return explosive
