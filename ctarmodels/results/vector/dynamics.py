"""Each regime's coefficients, half-life and impulse responses."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    check_alpha,
    check_array,
    check_count,
    check_flag,
    check_number,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray
from ctarmodels.engines.vector.kalman import transitions
from ctarmodels.engines.vector.roots import log_roots, responses
from ctarmodels.inference.rates.draws import SCORES
from ctarmodels.inference.rates.laws import RatioLaw, tried_radii
from ctarmodels.results.vector.fitted import FittedSystem

#: The number of draws behind an interval. They are fixed, so that the interval is repeatable.
_DRAWS = 2000


def coefficients(fitted: FittedSystem, regime: int) -> pd.DataFrame:
    model = fitted.specification
    values = fitted.fit.params[model.drift_positions[fitted.regime(regime)]]
    return pd.DataFrame(values, list(model.series), list(model.terms))


def discrete(fitted: FittedSystem, gap: float | None, regime: int) -> pd.DataFrame:
    """Over a gap the drift is multiplied by the integral of ``exp(A s)``."""
    problem, frame, units = fitted.problem, coefficients(fitted, regime), fitted.problem.units
    gap = units.time if gap is None else check_number("gap", gap, 0.0, np.inf)
    if fitted.specification.lags is not None:
        if not np.isclose(gap, units.time):
            raise ValueError(
                f"A model with lags holds only at the gap of its data, {units.time:g}."
            )
        return frame * gap
    system = problem.specification.unpack(fitted.standard)
    gaps = np.array([gap / units.time])
    integral = transitions(system.matrix[regime], system.covariance[regime], gaps)[0, 1]
    integral = integral * np.outer(units.scale, units.time / units.scale)
    return pd.DataFrame(integral @ frame.to_numpy(), frame.index, frame.columns)


def _draws(fitted: FittedSystem, slowed: int | None = None) -> FloatArray:
    """Standard parameters from the mixture, in pairs of opposite sign about each component.

    They allow for the bias of the slowest root in the regime ``slowed``, and are then
    averaged over the relations where that is possible.
    """
    mixture, rng, factors = fitted.fit.mixture, np.random.default_rng(0), fitted.problem.factors
    if slowed is not None and fitted.over_relations is not None:
        mixture = fitted.over_relations
    edges = np.rint(np.append(0, np.cumsum(mixture.weights)) * _DRAWS / 2).astype(int)
    draws = []
    for mean, covariance, count in zip(*mixture[1:3], np.diff(edges), strict=True):
        sizes = np.sqrt(np.nan_to_num(np.diag(covariance))) + 1e-30 * factors
        values, vectors = np.linalg.eigh(np.nan_to_num(covariance) / np.outer(sizes, sizes))
        root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T * sizes
        normals = rng.standard_normal((count, len(mean)))
        normals = np.vstack([normals, -normals])
        if slowed is not None and count:
            normals += _toward_slower(fitted, slowed, mean, root, normals)
        draws.append(mean + normals @ root)
    return fitted.problem.standardise(np.vstack(draws))


def _toward_slower(
    fitted: FittedSystem, j: int, mean: FloatArray, root: FloatArray, normals: FloatArray
) -> FloatArray:
    """The moves of `ctarmodels.inference.rates.draws`, for the draws ``mean + normals @ root``.

    The slowest root is tested as that of one series. An estimated relation that is not averaged
    over absorbs its wandering much as a trend would, and so counts as one more deterministic term.
    A cycle is left alone.
    """
    model, problem, size = fitted.specification, fitted.problem, len(mean)
    rows = mean + 1e-3 * np.vstack([np.zeros(size), root, -root])
    roots = log_roots(model, model.unpack(problem.standardise(rows)))[:, j]
    slowest, decays = roots[0, roots[0].real.argmax()], -roots.real.max(axis=1)
    gradient = (decays[1 : size + 1] - decays[size + 1 :]) / 2e-3
    if abs(slowest.imag) > abs(slowest.real) or not (error := np.linalg.norm(gradient)) > 0:
        return np.zeros(normals.shape)
    time = problem.sample.rows.gaps[problem.starts].sum() / problem.units.time * fitted.shares[j]
    absorbs = len(model.free("beta")) > 0 and fitted.over_relations is None
    law = RatioLaw(False, model.intercept + model.trend + absorbs)
    radii, scores = tried_radii(SCORES), normals @ gradient / error
    ends = law.inverted((decays[0] + radii * error) * time, radii, SCORES)
    wanted = scores + np.interp(scores, SCORES, np.maximum.accumulate(ends) - SCORES)
    if model.k_regimes == 1 and decays[0] > 0:
        wanted = np.maximum(wanted, -decays[0] / error)
    return np.outer(wanted - scores, gradient / error)


def _lacks_errors(fitted: FittedSystem) -> np.ndarray:
    """For each regime, whether an estimated coefficient of its drift has no standard error."""
    model = fitted.specification
    lost = np.isnan(fitted.errors) & model.constraints.free
    return lost[model.drift_positions].any(axis=(1, 2))


def half_lives(fitted: FittedSystem, alpha: float) -> pd.DataFrame:
    model, tails = fitted.specification, [1 - check_alpha(alpha) / 2, alpha / 2]
    if not model.rank:
        raise ValueError(
            "At rank=0 no combination of the series reverts, so there is no half-life."
        )
    rows = np.vstack([fitted.standard, _draws(fitted)])
    decays = -log_roots(model, model.unpack(rows)).real.max(axis=-1)
    ends = np.where(_lacks_errors(fitted), np.nan, np.quantile(decays[1:], tails, axis=0))
    decays = np.array([decays[0], np.maximum(ends[0], decays[0]), np.minimum(ends[1], decays[0])])
    with np.errstate(divide="ignore"):
        lives = fitted.problem.units.time * np.log(2) / np.where(decays <= 0, 0.0, decays)
    index = pd.RangeIndex(model.k_regimes, name="regime")
    return pd.DataFrame(lives.T, index, ["estimate", "lower", "upper"])


def _horizons(fitted: FittedSystem, steps: Any) -> FloatArray:
    """In typical gaps."""
    if isinstance(steps, numbers.Integral):
        return np.arange(check_count("steps", steps, 1, MAX_FORECAST_TIMES) + 1.0)
    time = fitted.problem.units.time
    horizons = np.atleast_1d(check_array("steps", steps)) / time
    if horizons.ndim != 1 or not len(horizons) or horizons[0] < 0 or (np.diff(horizons) <= 0).any():
        raise ValueError("steps must be a count, or increasing horizons that are not negative.")
    if fitted.specification.lags is None:
        return horizons
    if not np.allclose(horizons, np.rint(horizons), rtol=0, atol=1e-6):
        raise ValueError(f"A model with lags has responses only at multiples of its gap, {time:g}.")
    return np.rint(horizons)


def impulse_responses(
    fitted: FittedSystem, steps: Any, regime: int, orthogonalized: bool, alpha: float | None
) -> pd.DataFrame:
    model, j, horizons = fitted.specification, fitted.regime(regime), _horizons(fitted, steps)
    rows, scale = fitted.standard[np.newaxis], fitted.problem.units.scale
    if alpha is not None:
        alpha, slowed = check_alpha(alpha), j if model.rank else None
        rows = np.vstack([rows, _draws(fitted, slowed)])
    check_simulation_size(len(rows) * len(horizons) * model.size**2)
    if check_flag("orthogonalized", orthogonalized):
        rows = rows[np.linalg.eigvalsh(model.unpack(rows).covariance[:, j]).min(axis=1) > 0]
    system = model.unpack(rows)
    jumps = np.linalg.cholesky(system.covariance[:, j]) if orthogonalized else np.diag(1 / scale)
    with np.errstate(all="ignore"):
        found = responses(model, system, j, horizons) @ jumps[..., np.newaxis, :, :]
        found = (found * scale[:, np.newaxis]).transpose(0, 3, 1, 2)  # by impulse, then horizon
        levels = [list(model.series), horizons * fitted.problem.units.time, list(model.series)]
        titles = ["impulse", "horizon", "response"]
        if alpha is None:
            index = pd.MultiIndex.from_product(levels[:2], names=titles[:2])
            return pd.DataFrame(found[0].reshape(len(index), -1), index, list(model.series))
        found = found.swapaxes(2, 3).reshape(len(rows), -1)
        lower, upper = np.quantile(found[1:], [alpha / 2, 1 - alpha / 2], axis=0)
    ends = np.array([np.minimum(lower, found[0]), np.maximum(upper, found[0])])
    index = pd.MultiIndex.from_product(
        [levels[k] for k in (0, 2, 1)], names=[titles[k] for k in (0, 2, 1)]
    )
    table = np.vstack([found[0], np.where(_lacks_errors(fitted)[j], np.nan, ends)])
    return pd.DataFrame(table.T, index, ["estimate", "lower", "upper"])
