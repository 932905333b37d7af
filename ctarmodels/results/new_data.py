"""Reading new observations for a fitted model, and carrying its estimates over to them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_flag
from ctarmodels.data import Sample, append_sample, backfill_lead, read_like
from ctarmodels.data.groups import without_short_groups
from ctarmodels.data.input.columns import has_column
from ctarmodels.data.input.values import is_labelled
from ctarmodels.data.time.grid import on_grid
from ctarmodels.data.trend import with_trend, without_trend
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import choose_method
from ctarmodels.exceptions import DataWarning, warn
from ctarmodels.inference import fitting
from ctarmodels.results.fitted import FittedModel
from ctarmodels.specification.base import Specification


def _tolerating_rounding(specification: Specification, rounding: float) -> Specification:
    """The specification, with a delay and a window that tolerate this ``rounding`` of times."""
    model: Any = specification
    if model.observation.window is not None:
        model = model.changed(window=model.observation.window.allowing(rounding))
    if model.switching.longest and rounding > model.switching.slack:
        model = replace(model, switching=replace(model.switching, slack=rounding))
    return model


def _on_steps(sample: Sample, specification: Specification) -> Sample:
    """For a discrete model, ``sample`` on even steps, which must be as long as the fitted ones."""
    if not specification.discrete:
        return sample
    sample, gap = on_grid(sample), specification.dynamics.gap
    if not math.isclose(found := sample.clock.interval or 0.0, gap, rel_tol=1e-3):
        raise ValueError(
            f"A model with lags holds only at the gap of its data, {gap:.6g}, and the new data "
            f"have steps of {found:.6g}. For one that holds at any gap, use order in place of lags."
        )
    gaps = gap * np.rint(sample.gaps / found)
    return replace(sample, gaps=gaps, clock=replace(sample.clock, interval=gap))


def outside_variable(fitted: FittedModel, given: Any, *tables: Any) -> Any:
    """The new values of an outside threshold variable: as given, or its column in a table."""
    switching = fitted.specification.switching
    if not switching.rule.outside:
        if given is not None:
            raise ValueError(
                "The model follows no outside series, so leave out threshold_variable."
            )
        return None
    if given is not None and not isinstance(given, str):
        return given
    name = switching.name if given is None else given
    table = next((table for table in tables if has_column(table, name)), None)
    return table[name] if isinstance(table, pd.DataFrame) else table


def read_rows(
    fitted: FittedModel,
    endog: Any,
    exog: Any,
    times: Any,
    errors: Any,
    outside: Any,
    groups: Any,
    *,
    extend: bool,
) -> Problem:
    """The problem of the sample followed by new rows if ``extend``, or else of those alone."""
    if extend:
        fitted.require_data()
    original, specification = fitted.problem.sample, fitted.specification
    trend, design = specification.dynamics.trend, fitted.problem.design
    old, clock = without_trend(original, trend), original.clock
    outside, switching = outside_variable(fitted, outside, exog, endog), specification.switching
    if switching.rule.outside and outside is None:
        raise ValueError(
            f"The regime follows {switching.name!r}, so the new rows need its values: pass "
            "threshold_variable."
        )
    if design is None and has_column(endog, switching.name) and endog.shape[1:] > (1,):
        endog = endog.drop(columns=switching.name)
    if design is not None:
        if isinstance(endog, pd.DataFrame):
            if times is None and clock.times in endog.columns:
                times = clock.times
            if groups is None and old.grouped and old.index.names[0] in endog.columns:
                groups = old.index.names[0]
            given = times, errors, groups
            times, errors, groups = (endog.get(x, x) if isinstance(x, str) else x for x in given)
            exog = endog if exog is None and old.exog_names else exog
        endog = design.response(endog)
        exog = design.regressors(exog) if old.exog_names and exog is not None else exog
    ties = old.errors is not None or specification.observation.noise
    more = {"times": times, "errors": errors, "allow_ties": ties, "outside": outside}
    if groups is not None and extend and not old.grouped:
        raise ValueError("The model is of one series, so append takes no groups.")
    if extend:
        sample = _on_steps(append_sample(old, endog, exog, **more, groups=groups), specification)
    else:
        sample = read_like(old, endog, exog, **more, groups=groups, complete=False)
        sample = _on_steps(sample, specification)
        specification = _tolerating_rounding(specification, sample.clock.rounding)
        effects = specification.observation.entity_effects
        sample = without_short_groups(sample, effects, specification.unreached(sample))
        specification.require_reach(sample)
        sample = backfill_lead(sample, specification.unreached(sample))
        if sample.grouped and not old.grouped:
            raise ValueError(
                "The model is of one series, and the new data are a panel. Apply it to each "
                "group, or give the panel's own model these parameters with filter."
            )
    has_times = extend or times is not None or is_labelled(endog)
    sample = with_trend(sample, trend, original if has_times else None)
    specification.require_valid(sample, any_regressors=True)
    warn(note for note in sample.notes if note.category == DataWarning.__name__)
    notes = old.notes + sample.notes if extend else sample.notes
    sample = replace(sample, notes=tuple(dict.fromkeys(notes)))
    return Problem(sample, specification, design=design)


def carry_over(fitted: FittedModel, problem: Problem, refit: bool) -> FittedModel:
    """The model on the data of ``problem``, at the same estimates or at new ones."""
    fit = fitted.fit
    if check_flag("refit", refit):
        method = choose_method(fit.method.name, problem)
        fit = fitting.fit(problem, method, fit.options, fit.cov_type)
        warn(fitting.notes_to_warn(problem, fit))
        return fitted.with_problem(problem, fit)
    if fit.origin == "fit":
        fit = replace(fit, origin="other data")
    carried = fitted.with_problem(problem, fit)
    # The intervals of half-lives stay those of the sample that gave the estimates.
    carried.description = carried.description._replace(exposure=tuple(fitted.exposure))
    return carried
