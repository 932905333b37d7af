"""The one-regime fit on which the quick tests of linearity rest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.catalogue import HELD_FIRST_ORDER
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method, choose_method
from ctarmodels.inference.record import FitRecord


class LinearNull(NamedTuple):
    """The steps in the order of the variable that would set their regime, which is ``keys``.

    ``shocks`` are their standardised errors. The columns of ``slopes`` are an orthonormal basis for
    the derivatives of their standardised predictions in the parameters of the drift. ``rows`` are
    where they end.
    """

    process: Forecaster
    keys: FloatArray
    shocks: FloatArray
    slopes: FloatArray
    rows: IntArray


def linear_nulls(problem: Problem, fit: FitRecord) -> list[LinearNull]:
    """One arrangement of the steps for each delay that was searched, the fitted one first."""
    null, method = _without_thresholds(problem)
    specification = null.specification
    params = method.solve(null, replace(fit.options, replicate=True)).params

    def process_at(standard: FloatArray) -> Forecaster:
        return method.forecaster(null, null.original(standard), fit.options)

    moving = specification.free.copy()
    moving[specification.at("sigma", "noise_sd", "gamma")] = moving[specification.added] = False
    process = process_at(params)
    mean, variance = process.one_step()
    # Larger coefficients keep a nearly undamped root on the stationary side.
    steps = np.diag(1e-5 * np.where(params == 0, 1.0, params))[moving]
    slopes = [process_at(params + step).one_step()[0] - mean for step in steps]
    errors = null.standard_sample.values - mean
    columns = np.column_stack([errors, *slopes, *[np.ones(len(mean))] * (not slopes)])
    nulls = []
    for each in sorted(problem.at_each_delay(), key=lambda each: each is not problem):
        keys, ends = each.keyed.variable, np.arange(len(mean))[each.keyed.step_ends]
        rows = ends[np.argsort(keys[ends - 1], kind="stable")]
        rows = rows[variance[rows] > 0]
        own = columns[rows] / np.sqrt(variance[rows, np.newaxis])
        nulls.append(LinearNull(process, keys[rows - 1], own[:, 0], _basis(own[:, 1:]), rows))
    return nulls


def _without_thresholds(problem: Problem) -> tuple[Problem, Method]:
    """The one-regime model, and a method that fits it quickly."""
    model: Any = problem.specification
    if not model.exog_in_mean:
        model = model.with_regimes(1).changed(boundary="A")
    null = Problem(problem.sample, model)
    # With one regime the moment filter is exact, and faster than the transition density.
    by_filter = model.model == "CTAR" and null.engine is not HELD_FIRST_ORDER
    return null, choose_method("gaussian" if by_filter else None, null)


def _basis(columns: FloatArray) -> FloatArray:
    """Orthonormal columns with the same span, but for directions that are rounding error."""
    sizes = np.linalg.norm(columns, axis=0)
    basis, singular, _ = np.linalg.svd(columns / (sizes + 1e-300), full_matrices=False)
    return basis[:, singular > 1e-5 * singular[0]]
