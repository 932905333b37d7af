"""The steps of a fit to several series: the search, the covariance, and the mixture.

The rule of inference is that of the scalar models (see `mixture`). Where the relation sets the
regime, its free entries are weighed jointly with the thresholds, as the profile is rough in both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Profile
from ctarmodels.engines.vector.catalogue import likelihood_of
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.estimation.threshold.weights import Weighted, strata
from ctarmodels.estimation.vector.climb import Climber, Top
from ctarmodels.estimation.vector.regression import linear_start
from ctarmodels.estimation.vector.search import MOST_DIMENSIONS, Found, Search, is_swept
from ctarmodels.exceptions import EstimationError, Note
from ctarmodels.inference.covariance import by_cluster, invert_information
from ctarmodels.inference.mixture import Mixture
from ctarmodels.inference.vector.cautions import notes_on

COV_TYPES = ("oim", "sandwich", "cluster")
#: The mixture stands on so many cells of equal weight. They form at most `_STRATA` strata, each
#: with one covariance and at most `_COMPONENTS` components; see `strata` for the tolerances.
_POINTS, _STRATA, _COMPONENTS = 200, 8, 4
_STRATUM_SPREAD, _COMPONENT_SPREAD = 0.005, 0.02


class Settings(NamedTuple):
    """The options of a fit."""

    cov_type: str = "oim"
    maxiter: int = 200
    threshold_uncertainty: bool = True


@dataclass(frozen=True, eq=False)
class VectorFit:
    """What a fit found, in the user's units.

    ``profiles`` has the weights of each searched parameter, and the drop of the profile at the two
    limits of its search. ``origin`` is ``"fit"``, ``"given"`` or ``"other data"``.
    """

    params: FloatArray
    mixture: Mixture
    settings: Settings
    profiles: tuple[Profile, ...] = ()
    converged: bool = True
    iterations: int = 0
    notes: tuple[Note, ...] = ()
    origin: str = "fit"
    cluster_df: int | None = None

    @cached_property
    def covariance(self) -> FloatArray:
        return self.mixture.covariance(self.params)


def require_searchable(problem: VectorProblem) -> None:
    model = problem.specification
    if len(model.searched) > (most := MOST_DIMENSIONS + is_swept(model)):
        raise ValueError(
            f"The search would be over {quoted(model.names[at] for at in model.searched)} "
            f"jointly, and its limit is {most} parameters. Give beta, as VectorCAR estimates it, "
            "or give thresholds, or use fewer regimes."
        )


def linear_top(problem: VectorProblem, maxiter: int = 200) -> tuple[Climber, Top]:
    """The maximum of a model with one regime, in standard units."""
    climber = Climber(likelihood_of(problem))
    free = problem.with_model(problem.specification.linear())
    with np.errstate(all="ignore"):
        start = linear_start(free)
    return climber, climber.climb(_admissible(problem, start), maxiter)


def _admissible(problem: VectorProblem, start: FloatArray) -> FloatArray:
    """``start`` under the constraints, with no correlations if its own would then be impossible."""
    model, start = problem.specification, problem.impose(start).copy()
    if np.isfinite(start).all() and np.linalg.eigvalsh(model.unpack(start).covariance).min() <= 0:
        start[model.at("corr")] = 0.0
    return problem.impose(start)


def _threshold_top(problem: VectorProblem, climber: Climber, maxiter: int) -> Top | Found:
    model, linear = problem.specification, problem.with_model(problem.specification.linear())
    own, top = linear_top(linear, maxiter)
    system = linear.specification.unpack(_finite(top).params)
    start = _admissible(problem, model.pack(system._replace(thresholds=np.zeros(1))))
    if not len(model.searched):
        return climber.climb(start, maxiter)
    variances = np.diag(covariance_at(own, top.params, "oim"))[linear.specification.free("beta")]
    errors = np.sqrt(variances) / problem.factors[model.free("beta")]
    errors = errors[np.isin(model.free("beta"), model.searched)]
    if not np.isfinite(errors).all():
        raise EstimationError(
            "The data do not determine the relation even in a linear model, so there is no range "
            "in which to search for it. Give beta."
        )
    return Search(climber, start, errors).run(maxiter)


def _finite(top: Top) -> Top:
    if not np.isfinite(top.value):
        raise EstimationError(
            "The likelihood is not finite at any start. A series may be an exact function of the "
            "others, of its past or of the regressors, or the constraints may leave no process."
        )
    return top


def fit(problem: VectorProblem, settings: Settings, start: FloatArray | None = None) -> VectorFit:
    """``start``, in the user's units, is climbed besides the fit's own starts."""
    model = problem.specification
    require_searchable(problem)
    found: Top | Found
    if model.k_regimes == 1:
        climber, found = linear_top(problem, settings.maxiter)
    else:
        climber = Climber(likelihood_of(problem))
        found = _threshold_top(problem, climber, settings.maxiter)
    top = found.top if isinstance(found, Found) else found
    if start is not None:
        start = problem.impose(problem.standardise(start))
        if problem.counts(start).min() >= model.least_per_regime(len(problem.starts)):
            top = max(top, climber.climb(start, settings.maxiter), key=lambda each: each.value)
    record = _at(climber, _finite(top).params, settings)
    record = replace(record, converged=top.converged, iterations=top.iterations)
    if isinstance(found, Found):
        record = _averaged(climber, found, record)
    return replace(record, notes=notes_on(climber, record))


def evaluate(problem: VectorProblem, params: FloatArray, settings: Settings) -> VectorFit:
    """The record at given parameters, with the searched ones taken as known."""
    record = _at(Climber(likelihood_of(problem)), problem.standardise(params), settings)
    mixture = record.mixture._replace(means=params[np.newaxis])
    return replace(record, params=params, mixture=mixture, origin="given")


def _at(climber: Climber, standard: FloatArray, settings: Settings) -> VectorFit:
    params, rows = climber.problem.original(standard), climber.problem.sample.rows
    covariance = covariance_at(climber, standard, settings.cov_type)
    mixture = Mixture(np.ones(1), params[np.newaxis], covariance[np.newaxis])
    df = len(rows.group_starts) - 1 if settings.cov_type == "cluster" else None
    return VectorFit(params, mixture, settings, cluster_df=df)


def covariance_at(climber: Climber, standard: FloatArray, cov_type: str) -> FloatArray:
    """The covariance in the user's units, with the searched parameters taken as known.

    One that is held, searched, on a bound or not determined has a row of NaN.
    """
    problem, likelihood, x = climber.problem, climber.likelihood, climber.encode(standard)
    inside = ~climber.on_bounds(x)
    with np.errstate(all="ignore"):
        batch = climber.around(x, standard)
        likelihood.settle(batch[0])
        _, scores, information = likelihood.slopes(batch, final=True)
        inverse = invert_information(information[np.ix_(inside, inside)])
    lost, inverse = np.isnan(np.diag(inverse)), np.nan_to_num(inverse)
    if cov_type != "oim":
        rows = np.zeros((len(problem.values), int(inside.sum())))
        np.add.at(rows, likelihood.rows, scores[inside].T)
        influence = (
            by_cluster(rows, problem.sample.rows) if cov_type == "cluster" else rows
        ) @ inverse
        inverse = influence.T @ influence
    moved = problem.original(batch)
    jacobian = (moved[1:] - moved[0])[inside].T / likelihood.step
    covariance = jacobian @ inverse @ jacobian.T
    unknown = jacobian[:, lost].any(axis=1) | ~jacobian.any(axis=1)
    unknown[climber.moving[~inside]] = True
    covariance[unknown] = covariance[:, unknown] = np.nan
    return covariance


def _averaged(climber: Climber, found: Found, record: VectorFit) -> VectorFit:
    """The record with each searched parameter's weights, and with the mixture over them."""
    problem, model, cells = climber.problem, climber.model, found.cells
    drops, factors = cells.values.max() - cells.values, problem.factors[model.searched]
    weights = np.exp(-drops) * cells.reach.prod(axis=1)
    weights /= weights.sum()
    weighted = Weighted(
        cells.params, cells.values, weights, cells.middles, _smeared(problem, found)
    )
    profiles = []
    for column, factor in enumerate(factors):
        levels, shares = weighted.distribution(column)
        limits = levels[[0, -1]] * factor
        ends = np.array([drops[own].min(initial=np.inf) for own in cells.edges[:, column].T])
        distribution = np.array([levels * factor, shares])
        profiles.append(Profile(limits, ends, limits, np.ones(2), False, 1.0, distribution))
    record = replace(record, profiles=tuple(profiles))
    if not record.settings.threshold_uncertainty:
        return record
    return replace(record, mixture=_mixture(climber, found, weights, record))


def _smeared(problem: VectorProblem, found: Found) -> FloatArray:
    """The cells' reach, with that of a threshold widened by its move along the cell's ``beta``."""
    model, reach = problem.specification, found.cells.reach.copy()
    moving = np.isin(model.at("beta"), model.searched)
    if count := int(moving.sum()):
        means = problem.delayed[problem.starts].mean(axis=0)[1:][moving]
        reach[:, count:] += (reach[:, :count] @ np.abs(means))[:, np.newaxis]
    return reach


def _mixture(climber: Climber, found: Found, weights: FloatArray, record: VectorFit) -> Mixture:
    problem, model, own = climber.problem, climber.model, record.mixture.covariances[0]
    order = np.argsort(found.cells.middles[:, -1], kind="stable")
    places = np.searchsorted(np.cumsum(weights[order]), (np.arange(_POINTS) + 0.5) / _POINTS)
    chosen, repeats = np.unique(order[places], return_counts=True)
    standard = np.array([found.complete(params) for params in found.cells.params[chosen]])
    weights, params = repeats / _POINTS, problem.original(standard)
    sizes = np.log([problem.counts(each) for each in standard])
    unknown = np.isnan(np.diag(own))
    expected, components = ~unknown, []
    unknown[np.intersect1d(model.searched, model.at("beta"))] = False
    labels = strata(weights, sizes, _STRATUM_SPREAD, _STRATA)
    for rows in (np.flatnonzero(labels == label) for label in range(labels.max() + 1)):
        away = sizes[rows] - np.average(sizes[rows], 0, weights[rows])
        node = standard[rows[(away**2).sum(axis=1).argmin()]]
        local = covariance_at(climber, node, record.settings.cov_type)
        # The covariance at the estimate stands in where the information is singular.
        local = np.nan_to_num(own if np.isnan(np.diag(local)[expected]).any() else local)
        errors = np.sqrt(np.diag(local))
        scaled = params[rows] / np.where(errors > 0, errors, np.inf)
        parts = strata(weights[rows], scaled, _COMPONENT_SPREAD, _COMPONENTS)
        for part in (rows[parts == label] for label in range(parts.max() + 1)):
            mean, weight = np.average(params[part], 0, weights[part]), weights[part].sum()
            centred = params[part] - mean
            total = local + (centred.T * weights[part]) @ centred / weight
            spreads = np.sqrt(np.diag(total))
            total[unknown] = total[:, unknown] = np.nan
            components.append((weight, mean, total, spreads))
    weights, means, covariances, spreads = map(np.array, zip(*components, strict=True))
    return Mixture(weights, means, covariances, None, spreads)
