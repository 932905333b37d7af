"""The arguments of ``fit`` and its kin, checked against the model and the method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_array, check_count, check_flag, check_number, quoted
from ctarmodels._typing import FloatArray
from ctarmodels.components.shocks import Shocks
from ctarmodels.data import Sample
from ctarmodels.data.trend import with_trend
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options
from ctarmodels.likelihoods import hyndman


def read_shocks(
    sample: Sample, dist: Any, volatility: Any, leverage: Any, weekend: Any, trend: bool
) -> tuple[Sample, dict[str, Any]]:
    """The sample on its clock and with any trend, and the fields of a specification."""
    fields = {"shocks": Shocks.read(dist, volatility, leverage), "estimates_weekend": False}
    if not isinstance(weekend, str):
        speed = check_number("weekend", weekend, 0.0, 1e6, closed=True)
        return with_trend(sample.with_weekend(speed), trend), fields
    if weekend != "estimate":
        raise ValueError(f"weekend must be a number or 'estimate', not {weekend!r}.")
    sample.require_dates()
    if trend:
        raise ValueError(
            "weekend='estimate' would change the time in the trend. Give weekend a number, or the "
            "time as a regressor."
        )
    sample.require_weekends()
    return sample, fields | {"estimates_weekend": True}


def read_params(
    problem: Problem, params: Any, argument: str = "params", stationary: bool = True
) -> FloatArray:
    """A vector that describes a process, which if linear may have to be ``stationary``."""
    specification = problem.specification
    vector = specification.read(params, argument)
    reason = specification.inadmissible(vector)
    if reason is None and stationary and specification.lacks_start(problem.standardise(vector)):
        reason = "the process must be stationary, unless initialization='conditional'"
    if reason is not None:
        raise ValueError(f"The model has no likelihood at these {argument}: {reason}.")
    return vector


def read_constraints(problem: Problem, constraints: Any) -> dict[str, float]:
    """The values at which to hold parameters, by name."""
    specification = problem.specification
    if isinstance(constraints, pd.Series):
        constraints = constraints.to_dict()
    if not isinstance(constraints, Mapping):
        example = {specification.names[0]: 0}
        raise TypeError(f"constraints must be a dict of names and values, such as {example}.")
    specification.check_names(constraints)
    held = {name: check_number(name, value, -np.inf, np.inf) for name, value in constraints.items()}
    reason = specification.inadmissible(
        np.array([held.get(name, np.nan) for name in specification.names])
    )
    if reason is not None:
        raise ValueError(f"These constraints cannot hold: {reason}.")
    return specification.implied_by(held, problem.sample) | held


def read_options(problem: Problem, method: Method, keywords: dict[str, Any]) -> Options:
    """The settings that ``method`` reads; any other keyword is an error."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if unknown := [name for name in given if name not in method.options]:
        own = quoted(method.options) or "none"
        raise TypeError(
            f"method={method.name!r} does not take {quoted(unknown)}. Its options: {own}."
        )
    settings: dict[str, Any] = {}
    for name, value in given.items():
        if name == "start_params":
            settings["start"] = read_params(problem, value, name)
        elif name == "maxiter":
            settings[name] = check_count(name, value, 1, 1_000_000)
        elif name == "substeps":
            settings[name] = check_count(
                name, value, 2, hyndman.max_substeps(problem.specification.order)
            )
        elif name == "adjusted":
            settings[name] = check_flag(name, value)
        elif name == "max_increment":
            settings[name] = check_number(name, value, 0.0, np.inf)
        else:
            settings[name] = _read_candidates(problem, value)
    return Options(**settings)


def _read_candidates(problem: Problem, value: Any) -> FloatArray:
    if not len(problem.specification.searched):
        raise ValueError(
            "candidates are levels to try for a threshold, and this model estimates none."
        )
    levels, values = np.unique(check_array("candidates", value)), problem.sample.values
    if not ((levels >= values.min()) & (levels < values.max())).any():
        raise ValueError(
            f"No candidate lies in the range of the data, {values.min():g} to {values.max():g}."
        )
    return levels
