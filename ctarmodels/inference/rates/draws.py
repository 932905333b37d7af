"""Draws of the parameters whose quantiles allow for the bias of estimated rates.

A normal draw about the estimates puts a regime's rate ``s`` standard errors from its estimate. The
test behind the half-life's interval has the one-sided p-value ``Phi(-s)`` at another, slower rate.
The draw is moved to that rate, and the other parameters follow by their regression on it. So the
draws of each rate have the quantiles of its own interval: they are a *confidence distribution*
(Schweder and Hjort 2002). With an estimated threshold this is done in each of the components.

A regime that decays in the fit, and could hold a path however far it went, is at worst a random
walk in a draw. That is where the half-life's interval ends too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.discrete import recursion
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.parameter_draws import LEAST_SIGMA, normal_draws
from ctarmodels.inference.rates.intervals import Rates
from ctarmodels.inference.rates.laws import decays
from ctarmodels.inference.record import FitRecord
from ctarmodels.specification.coefficients import Regimes

#: The draws that are made for each one that is wanted.
_ATTEMPTS = 20
#: The scores at which the test is inverted.
SCORES = np.linspace(-4.5, 4.5, 19)


def confidence_draws(
    problem: Problem,
    fit: FitRecord,
    rates: Rates | None,
    count: int,
    rng: np.random.Generator,
    stretch: float = 1.0,
) -> FloatArray:
    """``count`` valid vectors. Without ``rates`` they stay normal.

    ``stretch`` multiplies the standard errors, as a t law's critical value does the normal one.
    """
    specification, law, free = problem.specification, fit.law, problem.specification.free
    wider = replace(fit, mixture=law._replace(covariances=law.covariances * stretch**2))
    sigmas, rule = specification.at("sigma"), specification.shocks.rule
    # Beside a rate of order 1, a tiny sigma would make the data's own steps impossible.
    least = LEAST_SIGMA * fit.params[sigmas] * (specification.order == 1 and not rule.blocks)
    fitted = specification.regimes(fit.params)
    # Powers rule the drift far out, whatever the roots are.
    stable, settles = np.zeros(fitted.count, bool), fitted.powers and dynamics.is_stationary(fitted)
    if rates is not None:
        stable = rates.decays > 0
        stable[1:-1] &= specification.switching.rule.outside
    movers: dict[int, Callable[[FloatArray], FloatArray]] = {}
    # An expected path hardly depends on the law of the shocks, or on errors of measurement.
    idle, kept = [*specification.added, *specification.at("noise_sd")], []
    for _ in range(_ATTEMPTS):
        components, standard = normal_draws(problem, wider, count, rng, idle)
        draws = np.array([problem.original(row) for row in standard])
        for k in np.unique(components).tolist():
            if rates is not None and k in rates.components:
                if k not in movers:
                    movers[k] = _mover(rates.components[k], stable)
                at = np.ix_(components == k, free)
                draws[at] += movers[k](draws[at] - law.means[k][free])
        draws[:, idle] = fit.params[idle]
        for drawn in map(specification.constraints.follow, draws):
            if not (drawn[sigmas] > least).all() or specification.inadmissible(drawn):
                continue
            if rule.blocks:  # The present volatility is known, so only the sigmas' ratios vary.
                drawn[sigmas] *= np.exp(np.log(fit.params[sigmas] / drawn[sigmas]).mean())
            regimes = specification.regimes(drawn)
            explodes = _explosive(regimes, problem.scaling.unit)[stable].any()
            if not explodes and (not settles or dynamics.is_stationary(regimes)):
                kept.append(drawn)
            if len(kept) == count:
                return np.array(kept)
    raise ValueError(
        "The estimates are too uncertain to draw from: almost no draw gives a valid process. Hold "
        "the least certain with fit_constrained, or fit a smaller model."
    )


def _explosive(regimes: Regimes, gap: float) -> BoolArray:
    """Which regimes have a root that grows by more than rounding could make it."""
    return np.asarray(
        (recursion.decays(regimes) if regimes.gap else decays(regimes.a)) * gap < -1e-7
    )


def _mover(rates: Rates, stable: BoolArray) -> Callable[[FloatArray], FloatArray]:
    """What to add to the free parameters of draws, given their deviations from the estimates."""
    errors = np.sqrt(rates.covariance[:, -2, -2])
    regimes = np.flatnonzero(errors > 0)
    errors, estimates = errors[regimes], rates.coefficients[regimes, -2]
    gradients = rates.jacobian[regimes, -2] / errors[:, np.newaxis]
    rows = [rates.rate_quantiles(j, SCORES) for j in regimes.tolist()]
    quantiles = np.reshape(rows, (-1, len(SCORES)))
    shifts = (quantiles - estimates[:, np.newaxis]) / errors[:, np.newaxis] - SCORES
    floors = np.where(stable[regimes], -estimates / errors, -np.inf)

    # Regimes may share a rate, so the rates' covariance may be singular.
    joint = gradients @ rates.own_covariance
    regression = np.linalg.pinv(joint @ gradients.T, 1e-8, hermitian=True) @ joint

    def moves(deviations: FloatArray) -> FloatArray:
        scores = deviations @ gradients.T
        wanted = scores.copy()
        for column, own in zip(wanted.T, shifts, strict=True):
            column += np.interp(column, SCORES, own)
        return np.asarray((np.maximum(wanted, floors) - scores) @ regression)

    return moves
