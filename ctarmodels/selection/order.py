"""`select_order`: every order and number of regimes, ranked by an information criterion."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import MAX_ORDER, MAX_REGIMES, check_choice, check_count
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import choose_method, methods_of
from ctarmodels.exceptions import EstimationError, Note, ReplicateWarning, warn
from ctarmodels.inference import fitting
from ctarmodels.inference.jobs import Failure, Jobs
from ctarmodels.models.base import Model, require_distinct_names
from ctarmodels.models.car import CAR
from ctarmodels.models.threshold import CTAR
from ctarmodels.processes.arguments import read_powers
from ctarmodels.results import Results
from ctarmodels.results.fitted import FittedModel
from ctarmodels.selection.outcome import CRITERIA, Selection, penalty_of
from ctarmodels.specification.linear import LinearSpecification


def select_order(
    endog: Any,
    exog: Any = None,
    *,
    max_order: int = 3,
    max_regimes: int = 1,
    ic: str = "bic",
    method: str | None = None,
    trend: str = "c",
    measurement_error: Any = False,
    initialization: str = "stationary",
    trim: float | None = None,
    switching_variance: bool = True,
    threshold_variable: Any = None,
    delay: Any = 0,
    transition: str = "step",
    width: Any = "estimate",
    continuous: bool = False,
    powers: Any = (),
    dist: str = "normal",
    volatility: str = "constant",
    leverage: bool = False,
    weekend: float | str = 1.0,
    average: Any = False,
    groups: Any = None,
    entity_effects: bool = False,
    times: Any = None,
    dt: float | None = None,
    time_unit: Any = None,
    missing: str = "drop",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Selection:
    """Fit a `CAR` of each order, and a `CTAR` with each number of regimes, and compare them.

    A threshold is chosen among many levels, so it improves a fit by more than a parameter does.
    The ranking therefore charges each one ``2 log n``, whatever ``ic`` charges the others.

    Parameters
    ----------
    endog, exog : array_like
        The series and its regressors. With regressors or a trend in time, and ``max_regimes > 1``,
        the one-regime candidates are `CTAR` too, so that all have the regressors in the drift.
    max_order : int, default 3
    max_regimes : int, default 1
        With 1, only linear models are fitted.
    ic : {"bic", "aic", "hqic"}, default "bic"
    method : str, optional
        The estimator of every candidate; by default each model's own. Under one for threshold
        models alone, such as ``"tong_yeung"``, the linear candidates have their exact likelihood.
    trend, measurement_error, initialization, trim, switching_variance
        As in `CAR` and `CTAR`.
    threshold_variable, delay, transition, width, continuous, powers
        As in `CTAR`. With a delay, powers or groups the one-regime candidates are `CTAR` too, so
        that all are scored on the same steps and have the same terms.
    dist, volatility, leverage, weekend, average, groups, entity_effects
        As in `CAR`, for every candidate.
    times, dt, time_unit, missing
        As in `CAR`.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all cores.
    progress : bool, default True
        Show a progress bar.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> selection = ct.select_order(np.log(ct.datasets.load_lynx()), max_order=2, progress=False)
    >>> selection.order, selection.k_regimes
    (2, 1)
    """
    orders = range(1, check_count("max_order", max_order, 1, MAX_ORDER) + 1)
    counts = range(1, check_count("max_regimes", max_regimes, 1, MAX_REGIMES) + 1)
    ic, jobs = check_choice("ic", ic, CRITERIA), Jobs(n_jobs, progress)
    shared = {"trend": trend, "measurement_error": measurement_error, "dist": dist}
    shared |= {"volatility": volatility, "leverage": leverage, "weekend": weekend}
    shared |= {"times": times, "dt": dt, "time_unit": time_unit, "missing": missing}
    shared |= {"average": average, "groups": groups, "entity_effects": entity_effects}
    own = {"trim": trim, "switching_variance": switching_variance, "delay": delay, "powers": powers}
    own |= {"threshold_variable": threshold_variable, "transition": transition, "width": width}
    models: dict[tuple[int, int], Model] = {}
    sample, in_drift = None, False
    if max_regimes > 1 or len(read_powers(powers)):
        own |= {"continuous": continuous}
        largest = CTAR(endog, exog, order=max_order, k_regimes=max_regimes, **shared, **own)
        sample, form = largest._sample, largest._specification
        # A CAR has its regressors in the mean, so a CTAR could beat it without any threshold.
        in_drift = bool(sample.exog_names or form.dynamics.powers or form.switching.longest)
        # A CAR would score each group's first value, and fit the effects, in its own way.
        in_drift |= sample.grouped
        for order, count in product(orders, counts):
            if (count > 1 or in_drift) and order > form.switching.rule.derivative:
                specification = form.changed(order=order).constrained().with_regimes(count)
                require_distinct_names(specification)
                models[order, count] = CTAR._from_problem(Problem(sample, specification))
    elif threshold_variable is not None or np.any(delay != 0) or transition != "step" or continuous:
        raise ValueError(
            "threshold_variable, delay, transition and continuous need thresholds: set max_regimes."
        )
    if not in_drift:
        check_choice("initialization", initialization, ("stationary", "conditional"))
        if sample is None:
            linear = CAR(endog, exog, initialization=initialization, **shared)
            sample, single = linear._sample, linear._specification
        else:
            kept = ("intercept", "trend", "noise", "exog_names", "shocks", "estimates_weekend")
            fields = {name: form.options[name] for name in (*kept, "window")}
            single = LinearSpecification.of(initialization=initialization, **fields)
        for order in orders:
            require_distinct_names(each := single.changed(order=order))
            models[order, 1] = CAR._from_problem(Problem(replace(sample, outside=None), each))
    models = dict(sorted(models.items()))
    if method is not None:
        check_choice("method", method, methods_of(models[max(models)]._specification.model))
    outcomes = jobs.map(partial(_fit, method), list(models.values()), "select_order")
    fits = dict(zip(models, outcomes, strict=True))
    failures = {key: fit.reason for key, fit in fits.items() if isinstance(fit, Failure)}
    if len(failures) == len(fits):
        raise EstimationError(f"No candidate could be fitted. The first: {failures[min(failures)]}")
    rows = [
        {"warnings": "failed"} if key in failures else _row(fit._fitted, ic)
        for key, fit in fits.items()
    ]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(fits, names=["order", "k_regimes"]))
    table["warnings"] = table.pop("warnings")
    order, count = table["criterion"].idxmin()
    if failures:
        first = next(iter(failures))
        message = (
            f"{len(failures)} of {len(fits)} candidates could not be fitted. The first, of order "
            f"{first[0]} with {first[1]} regimes: {failures[first]}"
        )
        warn([Note.warning(ReplicateWarning, message)])
    best = fits[order, count]
    warn(fitting.notes_to_warn(best._fitted.problem, best._fitted.fit))
    doubts = (fit._fitted.criteria_notes for key, fit in fits.items() if key not in failures)
    warn(next(filter(None, doubts), ()))
    return Selection(table, best, int(order), int(count), ic)


def _fit(method: str | None, model: Model) -> Results:
    problem = model._problem
    method = method if method in methods_of(problem.specification.model) else None
    fit = fitting.fit(problem, choose_method(method, problem), Options(), None)
    results = model._results(problem, fit)
    if not math.isfinite(results._fitted.llf):
        raise EstimationError("The estimates are not stationary, so they have no likelihood.")
    return results


def _row(fitted: FittedModel, ic: str) -> dict[str, Any]:
    criteria, nobs = fitted.criteria, fitted.nobs
    values = {"method": fitted.fit.method.name, "llf": fitted.llf, "df_model": fitted.df_model}
    values |= criteria
    penalty = penalty_of(ic, nobs, fitted.df_model, len(fitted.regimes.thresholds))
    notes = fitted.fit.notes + fitted.criteria_notes
    categories = dict.fromkeys(note.category for note in notes if note.category)
    return values | {
        "naic": criteria["aic"] / nobs,
        "nbic": criteria["bic"] / nobs,
        "criterion": penalty - 2 * fitted.llf,
        "warnings": ", ".join(name.removesuffix("Warning") for name in categories),
    }
