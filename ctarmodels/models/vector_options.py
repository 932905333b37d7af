"""Checks of the arguments of the vector models."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_array, check_count, check_flag, check_number, quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data.input.columns import has_column
from ctarmodels.data.input.reading import require_estimable
from ctarmodels.data.messages import listed, show
from ctarmodels.data.vector import VectorSample
from ctarmodels.engines.vector.problem import VectorProblem, regressors_of
from ctarmodels.models.arguments import read_equations
from ctarmodels.models.options import read_switching
from ctarmodels.specification.parameters import solve
from ctarmodels.specification.switching import Switching
from ctarmodels.specification.vector import OUTSIDE, RELATION, VectorSpecification

#: Calendar periods differ in length by up to this share.
_CALENDAR_SLACK = 0.12


def by_series(argument: str, given: Any, names: tuple[str, ...]) -> list[Any]:
    """One value for all series, or a dict of some, as a value for each; False where it has none."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    given = {str(name): value for name, value in given.items()}
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"{argument} names {listed(unknown)}, and the series are {listed(names)}.")
    return [given.get(name, False) for name in names]


def read_averages(sample: VectorSample, average: Any) -> VectorSample:
    """The sample with each series' window. True stands for its median gap."""
    clock, (windows, slack) = sample.rows.clock, np.zeros((2, len(sample.names)))
    for at, own in enumerate(by_series("average", average, sample.names)):
        if isinstance(own, bool | np.bool_):
            seen = np.flatnonzero(sample.observed[:, at])
            gaps = np.diff(sample.rows.times[seen])[np.diff(sample.firsts[seen]) == 0]
            windows[at] = np.quantile(gaps, 0.5, method="lower") if own else 0.0
            slack[at] = _CALENDAR_SLACK * windows[at]
        elif isinstance(own, numbers.Real) and not isinstance(own, np.timedelta64):
            windows[at], slack[at] = check_number("average", own, 0.0, np.inf), clock.rounding
        else:
            try:
                windows[at] = clock.duration(own)
            except (TypeError, ValueError):
                raise ValueError(
                    f"average must be True, False or a number in the time unit ({clock.unit}), or "
                    f"a dict of these by series, not {own!r}. Data on dates, without dt, also take "
                    "a length such as '3M' or a Timedelta."
                ) from None
            calendar = isinstance(own, str) and windows[at] >= clock.duration("1D")
            slack[at] = _CALENDAR_SLACK * windows[at] * calendar
    if windows.any() and clock.kind == "names":
        raise ValueError("average needs times, and the index has names. Reset it to numbers.")
    sample = replace(sample, windows=windows, slack=slack)
    _require_period_ends(sample)
    return sample


def _require_period_ends(sample: VectorSample) -> None:
    """Refuse an average that is dated by the first day of its period, beside finer data."""
    counts = sample.observed.sum(axis=0)
    if sample.rows.clock.kind != "dates":
        return
    for at in np.flatnonzero((sample.windows > 0) & (2 * counts < counts.max())):
        dates = sample.column(int(at)).index.get_level_values(-1)
        months = int(np.rint(np.median(np.abs((dates[1:] - dates[:-1]).days)) / 30.44))
        if (
            months in (1, 3, 12)
            and (dates.day == 1).all()
            and ((dates.month - 1) % months == 0).all()
        ):
            period = {1: "M", 3: "Q", 12: "Y"}[months]
            raise ValueError(
                f"An average ends at its own time, but {show(sample.names[at])} is dated by the "
                f"first day of a period, such as {show(dates[0])}, and would be taken for the "
                f"period before. Give a dict of Series, with this one as .dropna().to_period("
                f"{period!r}), and any monthly one as .to_period('M')."
            )


def read_rank(names: tuple[str, ...], rank: Any, beta: Any) -> tuple[int, FloatArray]:
    """The rank, and the rows of a given ``beta`` below the identity."""
    size = len(names)
    if rank is not None and (rank := check_count("rank", rank, 0, 10**9)) > size:
        raise ValueError(f"rank must be at most the number of series, {size}, not {rank}.")
    if beta is None:
        return size if rank is None else rank, np.empty(0)
    if isinstance(beta, Mapping):
        beta = pd.Series(beta)
    if isinstance(beta, pd.Series | pd.DataFrame) and not isinstance(beta.index, pd.RangeIndex):
        if sorted(map(str, beta.index)) != sorted(names):
            raise ValueError(f"beta has rows for {listed(beta.index)}, not for {listed(names)}.")
        beta = beta.rename(index=str).loc[list(names)]
    given = check_array("beta", beta)
    matrix = given[:, np.newaxis] if given.ndim == 1 else given
    if matrix.ndim != 2 or len(matrix) != size or not 0 < matrix.shape[1] < size:
        raise ValueError(
            f"beta must have a row for each of the {size} series, and a column for each of fewer "
            f"relations, not the shape {given.shape}."
        )
    count = matrix.shape[1]
    if rank not in (None, count):
        raise ValueError(f"beta has {count} relations, not rank={rank}. Leave rank out.")
    if not np.allclose(matrix[:count], np.eye(count), rtol=0, atol=1e-12):
        remedy = f"The first {count} series do not span the relations, so put others first."
        if np.linalg.matrix_rank(matrix[:count]) == count:
            same = (matrix @ np.linalg.inv(matrix[:count])).reshape(given.shape)
            remedy = f"The same relations are beta={same.round(12).tolist()}."
        raise ValueError(f"The first rows of beta must be the identity. {remedy}")
    return count, matrix[count:].ravel()


def read_noise(names: tuple[str, ...], measurement_error: Any) -> tuple[int, ...]:
    flags = by_series("measurement_error", measurement_error, names)
    if not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise TypeError(
            "For several series measurement_error must be True, False or a dict of these by name. "
            "For a known standard deviation, hold noise_sd with fit_constrained."
        )
    return tuple(np.flatnonzero(flags).tolist())


def outside_of(variable: str, frame: pd.DataFrame, exog: Any) -> str | None:
    """The name of a threshold variable, unless it is one of the series or their change."""
    found = [variable == "change", variable in map(str, frame.columns), has_column(exog, variable)]
    if sum(found) > 1:
        raise ValueError(
            f"threshold_variable={variable!r} could mean two things among a series, a regressor "
            "and the change of the default variable. Rename the column."
        )
    if not any(found):
        raise ValueError(
            f"threshold_variable={variable!r} is neither 'change', nor a regressor, nor one of the "
            f"series {listed(frame.columns)}."
        )
    return variable if found[2] else None


def read_variable(
    sample: VectorSample, rank: int, variable: Any, delay: Any
) -> tuple[VectorSample, int, Switching]:
    """What sets the regime, and the sample with any warning about the delay."""
    if pd.api.types.is_list_like(delay):
        raise ValueError("A vector model does not search a list of delays. Give one delay.")
    number = RELATION if rank == 1 < len(sample.names) else 0
    if sample.rows.outside is not None:
        # The rows' own values only number them, and must not be mistaken for the variable.
        rows, switching = read_switching(
            replace(sample.rows, values=-sample.rows.values - 0.25), variable, delay
        )
        number = OUTSIDE
    else:
        if variable in sample.names:
            number, variable = sample.names.index(variable), None
        rows, switching = read_switching(sample.rows, variable, delay)
    return replace(sample, rows=replace(sample.rows, notes=rows.notes)), number, switching


def obstacles_to_crossing(sample: VectorSample, model: VectorSpecification) -> list[str]:
    """What the model has that the likelihood with crossings does not support."""
    found = {
        "a rank other than 1": model.rank != 1 or model.size == 1,
        "missing cells": not sample.observed.all(),
        "average": sample.windows.any(),
        "measurement_error": model.noisy,
        "lags": model.lags is not None,
        "a delay": model.switching.delay,
        "a threshold_variable other than the relation": model.rank == 1
        and model.variable != RELATION,
        "regressors or a trend": model.exog_names or model.trend,
        "switching_variance": model.switching_variance,
    }
    return [name for name, present in found.items() if present]


def read_crossing(sample: VectorSample, model: VectorSpecification, crossing: Any) -> bool:
    if crossing is None:
        return model.k_regimes > 1 and not obstacles_to_crossing(sample, model)
    return check_flag("crossing", crossing) and model.k_regimes > 1


def require_supported(sample: VectorSample, model: VectorSpecification) -> None:
    """Refuse data that the model's likelihood cannot take."""
    if model.crossing and (found := obstacles_to_crossing(sample, model)):
        raise ValueError(
            f"crossing=True does not work with {', '.join(found)}. With crossing=False the regime "
            "is read at each row and held until the next."
        )
    if model.trend and sample.rows.grouped:
        raise ValueError(
            "The groups of a panel begin at different times, so it takes no trend='ct' or 't'. "
            "Give the time as a regressor."
        )
    if model.lags is None:
        return
    found = ["missing cells"] * (not sample.observed.all()) + ["average"] * bool(
        sample.windows.any()
    )
    if found := found + ["measurement_error"] * bool(model.noisy):
        raise ValueError(
            f"lags gives a discrete model, which does not work with {', '.join(found)}. Leave "
            "lags out for the continuous one."
        )
    if not sample.is_regular:
        gaps = sample.rows.steps.gaps
        raise ValueError(
            f"lags gives a discrete model, which needs regular times, but the gaps run from "
            f"{gaps.min():.4g} to {gaps.max():.4g}. If the rows are months or trading days without "
            "holes, give dt=1 in place of any time_unit; otherwise leave lags out."
        )


def require_estimable_problem(problem: VectorProblem) -> None:
    """Refuse clashing names, too few cells, collinear regressors or an empty regime."""
    model, sample = problem.specification, problem.sample
    if len(set(model.names)) < len(model.names):
        twice = next(name for name in model.names if model.names.count(name) > 1)
        raise ValueError(
            f"Two parameters would be named {twice!r}. Rename a series or a regressor."
        )
    least, cells = model.least_per_regime(len(problem.starts)), sample.observed[problem.starts + 1]
    counts = cells.sum(axis=0)
    wanted = (
        ("the data have", len(cells), model.k_regimes * least + model.size),
        (
            f"{show(model.series[counts.argmin()])} has",
            counts.min(),
            model.k_regimes * len(model.terms) + 2,
        ),
    )
    for subject, count, needed in wanted:
        if count < needed:
            raise ValueError(
                f"Too few observations: {subject} {count:,} besides those that are taken as given, "
                f"and this model needs {needed:,}. Use more data or a smaller model."
            )
    names = ("trend",) * model.trend + model.exog_names
    rows = replace(sample.rows, exog=regressors_of(sample, model), exog_names=names)
    require_estimable(rows, least_observations=3, intercept=model.intercept)
    if model.k_regimes > 1 and not len(model.searched):
        known = problem.standardise(np.nan_to_num(model.constraints.known))
        if (counts := problem.counts(known)).min() < least:
            keys = problem.keys(model.beta(known))[problem.starts] * problem.key_scale
            raise ValueError(
                f"The thresholds leave {counts.min()} steps in regime {counts.argmin()}, which "
                f"needs {least}. The variable {model.variable_title} runs from {keys.min():.4g} to "
                f"{keys.max():.4g}."
            )


def constrained(model: VectorSpecification, constraints: Any) -> VectorSpecification:
    """The model under a dict of values, or under linear constraints as statsmodels writes them."""
    specification: Any = model
    equations = [({name: 1.0}, value) for name, value in model.held]
    held, ties = solve(model.names, equations + read_equations(specification, constraints))
    model = replace(model, held=tuple(held.items()), ties=ties)
    if reason := model.inadmissible(model.constraints.known):
        raise ValueError(f"These constraints cannot hold: {reason}.")
    rough = set(model.blocks[-1].names) | set(model.blocks[1].names if model.k_regimes > 1 else ())
    if tied := rough & {name for tie in ties for name in (tie[0], *dict(tie[2]))}:
        raise ValueError(f"A threshold model can hold {quoted(sorted(tied))}, but not tie them.")
    if 0 < len(model.free("thresholds")) < model.k_regimes - 1:
        raise ValueError("A vector model holds all of its thresholds or none of them.")
    return model


def read_params(model: VectorSpecification, params: Any, argument: str) -> FloatArray:
    """A vector, or a dict or Series that may leave out held parameters, as valid parameters."""
    known = model.constraints.known
    if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
        params = params.to_dict()
    if isinstance(params, Mapping):
        model.check_names(params)
        params = dict(model.held) | dict(params)
        if lacking := [name for name in model.names if name not in params]:
            raise ValueError(f"{argument} lacks {quoted(lacking)}.")
        params = [params[name] for name in model.names]
    vector = check_array(argument, params)
    if vector.shape != known.shape:
        raise ValueError(f"{argument} must have a value for each of {quoted(model.names)}.")
    strays = model.constraints.held & ~np.isclose(vector, known, rtol=1e-9, atol=0)
    if argument == "params" and strays.any():
        at = int(strays.argmax())
        raise ValueError(f"The model holds {model.names[at]} at {known[at]:g}, not {vector[at]:g}.")
    if reason := model.inadmissible(vector := model.constraints.impose(vector)):
        raise ValueError(f"The model has no likelihood at these {argument}: {reason}.")
    return vector
