"""One group's fit: the panel's parameters, moved to that group's own level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.groups import group_means
from ctarmodels.data.sample import Pool
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.record import FitRecord
from ctarmodels.specification.scaling import Scaling


def group_levels(problem: Problem) -> FloatArray:
    """A row for each group, with what its effect takes out of the values and the regressors."""
    values, exog = group_means(problem.sample)
    levels = np.column_stack([values + problem.levels, exog])
    return levels * problem.specification.observation.entity_effects


def pool_of(problem: Problem) -> Pool:
    """The moments of a panel, net of any effects."""
    sample = problem.keyed
    keys = float(sample.variable.mean()), float(sample.variable.var())
    return Pool(*sample.marginal, *keys, sample.panel_size)


def of_group(
    problem: Problem, fit: FitRecord, series: Sample, levels: FloatArray
) -> tuple[Problem, FitRecord]:
    """The problem and fit of one ``series``, whose row of `group_levels` is ``levels``."""
    pooled, scaling = problem.specification, problem.scaling
    fit = replace(fit, origin="other data" if fit.origin == "fit" else fit.origin)
    if not pooled.observation.entity_effects:
        return Problem(series, pooled, scaling, problem.design, problem.has_data), fit
    # Only a threshold on the series' own level moves with it.
    rule, level, exog = pooled.switching.rule, levels[0], levels[1:]
    moves = level * (rule.present + rule.past)
    shift = Scaling(-level, 1.0, 1.0, -exog, np.ones(len(exog)), (-moves, 1.0))
    if series.pool is not None:
        series = replace(series, pool=shift.pool(series.pool))
    constants = {"mean", *pooled.per_regime("const")}
    net = pooled.changed(
        intercept=True,
        entity_effects=False,
        held={name: x for name, x in pooled.held.items() if name not in constants},
        ties=tuple(tie for tie in pooled.ties if not constants & {tie[0], *dict(tie[2])}),
    )
    places = [net.names.index(name) for name in pooled.names]

    def placed(rows: FloatArray) -> FloatArray:
        full = np.zeros((*rows.shape[:-1], len(net.names)))
        full[..., places] = rows
        return full

    def moved(params: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        params, covariance = placed(params), placed(placed(covariance).T)
        unknown = np.isnan(np.diag(covariance)) & ~np.isin(net.names, list(constants))
        jacobian = net.jacobian(params, shift, np.ones(len(params), bool))
        covariance = jacobian @ np.nan_to_num(covariance) @ jacobian.T
        covariance[unknown] = covariance[:, unknown] = np.nan
        return net.rescale(params, shift), covariance

    thresholds, mixture = [], fit.mixture
    for at, old in zip(net.threshold_positions[net.searched], fit.thresholds, strict=False):
        own = net.scaling_of(at, shift.keys)
        thresholds.append(
            replace(old, level=old.level - own.centre, profile=old.profile.moved(own.levels))
        )
    params, covariance = moved(fit.params, fit.covariance)
    if mixture is not None and mixture.spreads is not None:
        means, covariances = map(np.array, zip(*map(moved, *mixture[1:3]), strict=True))
        mixture = mixture._replace(
            means=means, covariances=covariances, spreads=placed(mixture.spreads)
        )
    fit = replace(
        fit,
        params=params,
        covariance=covariance,
        mixture=mixture,
        extent=fit.extent + moves,
        thresholds=tuple(thresholds),
        correction=None,
    )
    keys = scaling.key_units and (scaling.key_units[0] + moves, scaling.key_units[1])
    scaling = replace(
        scaling,
        centre=scaling.centre + level,
        exog_centre=scaling.exog_centre + exog,
        key_units=keys,
    )
    return Problem(series, net.rescaled(shift), scaling, problem.design, problem.has_data), fit
