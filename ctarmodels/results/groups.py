"""One group of a fitted panel, as a fitted model of a single series.

Under entity effects the panel's parameters describe each series less its group's level. A group's
own parameters add that level back: it enters the mean or the constants, and shifts any threshold
on the level. Their covariance follows by the delta method, with the level taken as known.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.groups import position_of
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.record import FitRecord
from ctarmodels.results.fitted import FittedModel
from ctarmodels.specification.scaling import Scaling


def fitted_group(panel: FittedModel, label: Any) -> FittedModel:
    """The fitted model of the group with this ``label``."""
    sample, (levels, *states) = panel.problem.sample, panel.state
    k = position_of(sample, label)
    # Only a panel whose data were removed stores the states of its groups.
    series = sample.group(k) if states else replace(sample.group(k), pool=panel.pool)
    problem, fit = _at_own_level(panel.problem, panel.fit, series, levels[k])
    group = panel.with_problem(problem, fit)
    if states:
        group.state, group.shortfall = tuple(x[k] for x in states), 0.0
        # An earlier release saved nothing of a group but its state.
        summaries = panel.group_summaries
        group.description, group.llf = summaries[k] if summaries else (panel.description, np.nan)
    else:
        # The intervals of half-lives are those that the whole panel gives.
        means = tuple(problem.sample.exog.mean(axis=0).tolist())
        exposure = panel.exposure._replace(regressors=means)
        group.description = group.description._replace(exposure=tuple(exposure))
    return group


def panel_without_data(panel: FittedModel) -> FittedModel:
    """`FittedModel.without_data`, which also keeps what `fitted_group` will need of each group."""
    bare = panel.without_data()
    if panel.problem.has_data:
        groups = (fitted_group(panel, label) for label in panel.problem.sample.groups)
        kept = [(group.state, (group.description, group.llf)) for group in groups]
        states, bare.group_summaries = zip(*kept, strict=True)
        bare.state = (panel.group_levels, *map(np.array, zip(*states, strict=True)))
    return bare


def by_group(parts: Mapping[Any, Any], title: Any) -> Any:
    """One Series or frame, with a first level of the index for the groups."""
    # pandas would spread a tuple over several levels, so the groups are joined by their numbers.
    joined = pd.concat(list(parts.values()), keys=range(len(parts)), names=[title])
    labels = pd.Index(list(parts), tupleize_cols=False)
    return joined.set_axis(joined.index.set_levels([labels], level=[0]))


def _at_own_level(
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

    def padded(rows: FloatArray) -> FloatArray:
        full = np.zeros((*rows.shape[:-1], len(net.names)))
        full[..., places] = rows
        return full

    def shifted(params: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        params, covariance = padded(params), padded(padded(covariance).T)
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
    params, covariance = shifted(fit.params, fit.covariance)
    if mixture is not None and mixture.spreads is not None:
        means, covariances = map(np.array, zip(*map(shifted, *mixture[1:3]), strict=True))
        mixture = mixture._replace(
            means=means, covariances=covariances, spreads=padded(mixture.spreads)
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
