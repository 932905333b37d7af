"""The rates of a linear panel, given each group's first value.

The exact likelihood also scores those values, as draws from the stationary law. Near a unit root
that law is very wide, so groups that start close together rule a unit root out, even if they are
random walks. That evidence grows with the number of groups.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import NonStationaryWarning, Note
from ctarmodels.inference.covariance import by_cluster, invert_information
from ctarmodels.inference.record import FitRecord

#: The first values distort a fit if they move a rate by this many conditional standard errors.
_DISTORTED = 3.0

_ADVICE = (
    " The intervals of half_lives take first values as given, as a CTAR with k_regimes=1 does."
)
_FAR_STARTS = Note.warning(
    NonStationaryWarning,
    "The groups' first values are not like draws from the stationary law, as when all start at one "
    "level, and this distorts the estimates." + _ADVICE,
)
_UNIT_ROOT = Note.warning(
    NonStationaryWarning,
    "Only the groups' first values tell this fit from a unit root, so its standard errors hold "
    "only if those are draws from the stationary law." + _ADVICE,
)


def given_first_values(problem: Problem, fit: FitRecord) -> FitRecord:
    """``fit`` with the rates from one Gauss-Newton step on the later observations.

    The step is ``(X'X)^-1 X'e``, for the standardised innovations ``e`` and the derivatives ``X``
    of their predictions. At order 1 that is the pooled Dickey-Fuller regression. The fit warns if
    the step passes three standard errors, or leaves the last coefficient within two of zero.
    """
    assert fit.panel is not None
    model, sample = problem.standard_specification, problem.standard_sample
    standard, at = problem.standardise(fit.params), model.at("a")
    moving = model.free & (np.diag(fit.covariance) > 0)
    moving[model.at("sigma")] = moving[model.added] = False
    sizes = np.where(np.isin(np.arange(len(moving)), at), standard, np.abs(standard) + 1.0)
    moved = [model.constraints.follow(standard + x) for x in np.diag(1e-5 * sizes)[moving]]
    if not moving[at].any() or any(map(model.lacks_start, [standard, *moved])):
        return fit
    mean, variance = fit.forecaster(problem).one_step()
    slopes = [fit.forecaster(problem, problem.original(x)).one_step()[0] - mean for x in moved]
    columns = np.column_stack([sample.values - mean, *slopes]) / np.sqrt(variance)[:, np.newaxis]
    columns[sample.group_starts] = 0.0
    residuals, design = columns[:, 0], columns[:, 1:]
    inverse = invert_information(design.T @ design)
    # How far each column moves the rates, in the user's units.
    effects = np.array([problem.original(x)[at] - fit.params[at] for x in moved])
    lost = np.isnan(np.diag(inverse))
    if np.abs(np.array(moved)[lost][:, at] - standard[at]).any():
        return fit
    inverse = np.nan_to_num(inverse)
    weights, step = design @ inverse @ effects, inverse @ (design.T @ residuals)
    residuals = residuals - design @ step
    if fit.cov_type == "oim":
        influence = weights * np.sqrt(residuals @ residuals / (sample.nobs - fit.panel.groups))
    else:
        influence = weights * residuals[:, np.newaxis]
        influence = by_cluster(influence, sample) if fit.cov_type == "cluster" else influence
    shift, covariance = step @ effects, influence.T @ influence
    a = fit.params[at] + shift
    distorted = np.abs(shift) > _DISTORTED * np.linalg.norm(weights, axis=0)
    # The upper bound excludes near white noise, where a rate has a large standard error too.
    weak = a[-1] < 2 * np.sqrt(covariance[-1, -1]) < problem.sample.typical_gap ** -len(a)
    notes = fit.notes
    if distorted.any():
        notes += (_FAR_STARTS,)
    elif weak and not any(note.category for note in notes):
        notes += (_UNIT_ROOT,)
    return replace(fit, panel=fit.panel._replace(a=a, covariance=covariance), notes=notes)
