"""Read the arguments of ``fit``, ``fit_constrained``, ``filter`` and ``loglike``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_array, check_count, check_flag, check_number, quoted
from ctarmodels._typing import FloatArray
from ctarmodels.classic import hyndman
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method
from ctarmodels.specification.base import Specification
from ctarmodels.specification.parameters import Equation


def read_params(
    problem: Problem, params: Any, argument: str = "params", stationary: bool = True
) -> FloatArray:
    """``params`` as a vector of valid parameters, for a `CAR` a ``stationary`` one if asked."""
    specification = problem.specification
    vector = specification.read(params, argument)
    implied = specification.constraints.follow(vector)
    close = np.isclose(vector, implied, 1e-6, 1e-9 * np.abs(vector).max())
    strays = specification.constraints.tied & ~close
    if strays.any() and argument == "params":
        at = int(strays.argmax())
        raise ValueError(
            f"The model ties {specification.names[at]} to the other parameters, at "
            f"{implied[at]:.8g} and not {vector[at]:.8g}. In a dict it may be left out."
        )
    vector = implied
    reason = specification.inadmissible(vector)
    if reason is None and stationary and specification.lacks_start(problem.standardise(vector)):
        reason = "the process must be stationary, unless initialization='conditional'"
    if reason is not None:
        raise ValueError(f"The model has no likelihood at these {argument}: {reason}.")
    return vector


def read_constraints(problem: Problem, constraints: Any) -> Specification:
    """The model under a dict of values, or under linear constraints as statsmodels writes them."""
    free = problem.specification
    equations = read_equations(free, constraints)
    held = free.constrained(equations).held
    implied = free.implied_by(held, problem.sample).items()
    equations += [({name: 1.0}, value) for name, value in implied if name not in held]
    specification = free.constrained(equations)
    if reason := specification.inadmissible(specification.constraints.known):
        raise ValueError(f"These constraints cannot hold: {reason}.")
    levels = {free.names[at] for at in free.threshold_positions}
    for name, _, terms in specification.ties:
        if len({own in levels for own in (name, *dict(terms))}) > 1:
            raise ValueError(
                f"A constraint may tie a threshold to other thresholds only, not as in {name} and "
                f"{quoted(dict(terms))}. For a drift without a jump, use continuous=True."
            )
    constants = set(free.per_regime("const"))
    bound = len(constants & set(specification.held)) > 1 or constants & specification.tied_names
    if bound and specification.constraints.derived:
        raise ValueError(
            "Under continuous=True the constants follow each other, so a constraint may hold one "
            "of them and tie none."
        )
    _require_feasible(specification)
    return specification


def _require_feasible(specification: Specification) -> None:
    """Refuse a tie that no valid process meets, judging by 500 random values of the parameters."""
    if not specification.ties:
        return
    rng, known = np.random.default_rng(0), specification.constraints.known
    trials = rng.choice([-1, 1], (500, len(known))) * 10 ** rng.uniform(-9, 9, (500, len(known)))
    trials[:250] = np.abs(trials[:250])
    for name, _, terms in specification.ties:
        own = np.isin(specification.names, [name, *dict(terms)])
        tried = np.where(own, specification.constraints.impose(trials), known)
        reasons = map(specification.inadmissible, tried)
        if (first := next(reasons)) and all(reasons):
            raise ValueError(f"The constraint on {name} cannot hold: {first}.")


def read_equations(specification: Specification, constraints: Any) -> list[Equation]:
    import patsy

    names = specification.names
    if isinstance(constraints, pd.Series):
        constraints = constraints.to_dict()
    if isinstance(constraints, Mapping):
        specification.check_names(constraints)
        return [({k: 1.0}, check_number(k, x, -np.inf, np.inf)) for k, x in constraints.items()]
    texts = isinstance(constraints, list) and all(isinstance(x, str) for x in constraints)
    if not (texts or isinstance(constraints, str | tuple | np.ndarray)):
        raise TypeError(
            f"constraints must be a dict of names and values, such as {{{names[0]!r}: 0}}, or "
            f"equations such as '{names[0]} = 2 * {names[1]}'."
        )
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, IndexError) as error:
        raise ValueError(
            f"The constraints {constraints!r} cannot be read: {getattr(error, 'message', error)}. "
            f"They must be linear in the parameters, which are {quoted(names)}."
        ) from None
    rows = check_array("constraints", np.hstack([parsed.coefs, parsed.constants]))
    return [
        ({k: w for k, w in zip(names, row, strict=False) if w}, row[-1]) for row in rows.tolist()
    ]


def read_options(problem: Problem, method: Method, keywords: dict[str, Any]) -> Options:
    """The settings that ``method`` reads; any other keyword is an error."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if given.get("enforce_stationarity") is False:
        del given["enforce_stationarity"]
    if unknown := [name for name in given if name not in method.options]:
        own = quoted(method.options) or "none"
        raise TypeError(
            f"method={method.name!r} does not take {quoted(unknown)}. Its options: {own}."
        )
    settings: dict[str, Any] = {}
    specification = problem.specification
    for name, value in given.items():
        if name == "start_params":
            settings["start"] = read_params(problem, value, name)
        elif name == "maxiter":
            settings[name] = check_count(name, value, 1, 1_000_000)
        elif name == "substeps":
            settings[name] = check_count(name, value, 2, hyndman.max_substeps(specification.order))
        elif name in ("adjusted", "enforce_stationarity", "correct_bias", "threshold_uncertainty"):
            settings[name] = check_flag(name, value)
        elif name == "max_increment":
            settings[name] = check_number(name, value, 0.0, np.inf)
        else:
            settings[name] = _read_candidates(problem, value)
    if problem.integrates_effects:
        if not settings.get("correct_bias", True):
            raise ValueError(
                "This model integrates its entity_effects out, which leaves no bias to correct, so "
                "it takes no correct_bias=False. A CAR with normal shocks and no ties does."
            )
        if "candidates" in settings and specification.thresholds_follow_effects:
            raise ValueError(
                "Under entity_effects the thresholds climb with the other parameters, and take no "
                "candidates. Fix them with thresholds=."
            )
    return Options(**settings)


def _read_candidates(problem: Problem, value: Any) -> FloatArray:
    if not len(problem.specification.searched):
        raise ValueError(
            "candidates are levels to try for a threshold, and this model estimates none."
        )
    if problem.specification.band:
        raise ValueError(
            "A band takes no candidates. Hold centre or half_width with fit_constrained."
        )
    levels, values = np.unique(check_array("candidates", value)), problem.keyed.variable
    if not ((levels >= values.min()) & (levels < values.max())).any():
        raise ValueError(
            f"No candidate lies in the range of the data, {values.min():g} to {values.max():g}."
        )
    return levels
