"""The sup-LR test of the number of regimes.

The statistic is ``2 (max llf of the larger model - max llf of the smaller)``, where the maximum is
over the thresholds too. Under the null the added thresholds are not identified, so its law is not
chi-square. The p-value comes from refitting both models to series that are simulated from the
fitted null, at the data's times. A closed form tests the drift alone: see `_drift_ratio`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._checks import MAX_REGIMES, MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.classic.kernels.paths import level_dependent_chain
from ctarmodels.classic.least_squares import as_one_regime, fit_regression
from ctarmodels.classic.regression import Regression, regression_of
from ctarmodels.data import Sample
from ctarmodels.data.messages import counted
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method, choose_method, most_accurate
from ctarmodels.exceptions import EstimationError
from ctarmodels.inference.bootstrap import simulated_sample
from ctarmodels.inference.cautions.shocks import ENOUGH, Rejection, judge
from ctarmodels.inference.empirical import binned, equal_count_edges
from ctarmodels.inference.fitting import shock_rejection
from ctarmodels.inference.hypotheses.outcome import (
    HypothesisTest,
    at_any_delay,
    simulated_pvalue,
    warn_if_not_robust,
)
from ctarmodels.inference.hypotheses.summed import SummedRatio
from ctarmodels.inference.jobs import Jobs
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import read_rng
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.shocks import BROWNIAN
from ctarmodels.specification.threshold import CTAR_TRIM, ThresholdSpecification


class NestedModels(NamedTuple):
    """Two models and the way to fit them.

    If there is a linear ``regression`` model, both are fitted to the series less its fitted mean.
    """

    null: ThresholdSpecification
    alternative: ThresholdSpecification
    method: Method
    options: Options
    regression: Specification | None


class Ratio(NamedTuple):
    """The statistic of a sample, with the fit of the null to it in the user's units.

    ``rejection`` checks the residuals of the larger model, as those of the null cluster under a
    threshold in sigma. A test of the drift also keeps the estimated ``volatility`` at the levels
    ``knots``, in standard units.
    """

    statistic: float
    problem: Problem
    params: FloatArray
    rejection: Callable[[], Rejection]
    knots: FloatArray | None = None
    volatility: FloatArray | None = None


def sup_lr(
    problem: Problem, fit: FitRecord, null_regimes: int, reps: int, rng: Seed, jobs: Jobs
) -> HypothesisTest:
    """Test ``null_regimes`` against the fitted number of regimes, or against one more."""
    null_regimes = check_count("null_regimes", null_regimes, 1, MAX_REGIMES - 1)
    models = nested_models(problem, fit, null_regimes)
    check_count("reps", reps, 1, MAX_REPLICATES)
    # The fit is among the starts, so that the statistic is no less than twice its gain.
    own = models.alternative.k_regimes == problem.specification.k_regimes
    # A discrete model's search is so quick that repeating it would be much of the test's cost.
    final = own and fit.origin == "fit" and problem.specification.discrete
    observed = fit_both(models, problem.sample, start=fit.maximum if own else None, final=final)
    # The workers need not be sent the larger fit.
    found, observed = observed.rejection(), observed._replace(rejection=Rejection)
    simulated, failed = _simulate(models, observed, reps, rng, jobs)
    what = " in the drift" if models.method.closed_form else ""
    larger = models.alternative
    return HypothesisTest(
        f"Sup-LR test by {models.method.title}",
        counted(models.null.k_regimes, "regime") + what,
        counted(larger.k_regimes, "regime") + what + at_any_delay(len(larger.switching.delays)),
        observed.statistic,
        simulated_pvalue(observed.statistic, simulated),
        f"{len(simulated)} simulated series" + warn_if_not_robust("sup_lr", found, found.options),
        simulated,
        failed,
    )


def _simulate(
    models: NestedModels, observed: Ratio, reps: int, rng: Seed, jobs: Jobs
) -> tuple[FloatArray, int]:
    """The statistics of series from the null, and the number of series that gave none."""
    null = observed.problem
    if ratio := SummedRatio.of(null, Problem(null.sample, models.alternative), models.options):
        simulated = ratio.simulate(observed.params, reps, read_rng(rng))
        if np.isfinite(simulated).all():
            return simulated, 0
    simulate = partial(simulated_statistic, models, observed)
    statistics, failed = jobs.replicate(simulate, reps, rng, "sup-LR")
    return np.array(statistics), failed


def nested_models(problem: Problem, fit: FitRecord, null_regimes: int) -> NestedModels:
    """The model with ``null_regimes``, and with more, both with the fit's other options."""
    fitted, name = _with_thresholds(problem, fit.method)
    # A regressor may have the name of a parameter that only the larger model has.
    exog_names = tuple(f"x{k}" for k in range(len(fitted.dynamics.exog_names)))
    renamed = fitted.changed(exog_names=exog_names)
    names = dict(zip(fitted.names, renamed.names, strict=True))
    ties = tuple(
        (names[name], x, tuple((names[k], w) for k, w in terms)) for name, x, terms in fitted.ties
    )
    fitted = replace(renamed, held={names[name]: x for name, x in fitted.held.items()}, ties=ties)
    if fitted.band and null_regimes == 2:
        raise ValueError("A band does not nest two free regimes. Use null_regimes=1.")
    counts = null_regimes, max(fitted.k_regimes, null_regimes + 1)
    null, alternative = (fitted.with_regimes(count) for count in counts)
    own = problem.specification
    in_mean = own.is_car and (own.dynamics.exog_names or "mean" in own.held)
    if in_mean and null_regimes > 1:
        raise ValueError(
            "A CAR with regressors or a held mean is tested against one more regime only. For "
            "null_regimes above 1, test a CTAR."
        )
    method = choose_method(name, Problem(problem.sample, alternative))
    options = replace(fit.options, replicate=True)
    return NestedModels(null, alternative, method, options, own if in_mean else None)


def _with_thresholds(problem: Problem, method: Method) -> tuple[ThresholdSpecification, str | None]:
    """The model in a form that can take more regimes, and the method that fits that form."""
    model: Any = problem.specification
    if not model.is_car:
        # The closed forms' test of the drift knows one series, in linear regimes of its level.
        suits = not method.closed_form or (model.plain_regimes and not problem.sample.grouped)
        return model, method.name if suits else problem.engine.method
    if model.ties:
        raise ValueError(
            "A CAR with constraints between its parameters has no threshold version to be "
            "compared with. Use method='sup_lm'."
        )
    dynamics, observation = model.dynamics, model.observation
    single = as_one_regime(model).changed(
        observation=replace(observation, known_errors=problem.sample.errors is not None),
        intercept=observation.entity_effects or (dynamics.intercept and "mean" not in model.held),
        trim=CTAR_TRIM,
        ma_order=dynamics.ma_order,
        shocks=model.shocks,
    )
    # The regression belongs to the mean, and is taken out before this model is fitted.
    kept = {name: x for name, x in model.held.items() if name not in dynamics.exog_names}
    held = {own: kept[base] for own in single.names if (base := own.removesuffix("[0]")) in kept}
    return replace(single, held=held), "girsanov" if method.name == "girsanov" else None


def fit_both(
    models: NestedModels,
    sample: Sample,
    truth: FloatArray | None = None,
    start: FloatArray | None = None,
    final: bool = False,
) -> Ratio:
    """Fit both models to ``sample``.

    ``truth`` is the null's parameters if it was drawn from them, and ``start`` is a start for the
    alternative, or if ``final`` its maximum.
    """
    if models.regression is not None:
        return _ratio_net_of_regression(models, Problem(sample, models.regression))
    null = Problem(sample, models.null)
    alternative = Problem(sample, models.alternative)
    if models.method.closed_form:
        return _drift_ratio(models, null, alternative)
    options = replace(models.options, start=truth, trusted=truth is not None)
    small = models.method.solve(null, options)
    null = null.at_delay(small.delay)
    params = null.restore(small).params
    if final and start is not None:
        top = alternative.standardise(start)
        large = PointEstimate(top, float(alternative.likelihood().totals(top[np.newaxis])[0]))
    else:
        known = zip(
            models.null.names, models.null.rescale(params, alternative.scaling), strict=True
        )
        options = replace(models.options, start=start, smaller=dict(known))
        large = models.method.solve(alternative, options)
    alternative = alternative.at_delay(large.delay)
    fitted = alternative, models.method, models.options, alternative.restore(large).params
    statistic = 2 * (large.objective - small.objective)
    return Ratio(statistic, null, params, partial(shock_rejection, *fitted))


def _ratio_net_of_regression(models: NestedModels, problem: Problem) -> Ratio:
    """The statistic of a series less its fitted regression. That linear fit is then the null."""
    sample, specification = problem.sample, problem.specification
    params = problem.restore(most_accurate(problem).solve(problem, models.options)).params
    level = specification.held.get("mean", 0.0) + sample.exog @ params[specification.at("beta")]
    net = replace(sample, values=sample.values - level, exog=sample.exog[:, :0], exog_names=())
    ratio = fit_both(models._replace(regression=None), net)
    return ratio._replace(problem=problem, params=params)


def _drift_ratio(models: NestedModels, null: Problem, alternative: Problem) -> Ratio:
    """The statistic of weighted least squares, for a closed form.

    Each step's weight is the inverse variance at its level, estimated in ``n^(1/3) - 1`` bins (2 to
    20). So a misspecified volatility cannot cause a rejection.
    """
    options = null.standard_options(models.options)
    regression = regression_of(null, options.max_increment)
    small, large = null.standard_specification, alternative.standard_specification
    regimes = small.unpack(fit_regression(regression, small, options, None).params)
    count = int(np.clip(len(regression.level) ** (1 / 3) - 1, 2, 20))
    bins = binned(regression, regimes, equal_count_edges(regression.level, count))
    if len(bins.level) < 2:
        raise EstimationError("The series has too few distinct levels to estimate its volatility.")
    volatility = np.maximum(bins.volatility, 0.05 * bins.volatility.mean())
    weights = np.interp(regression.level, bins.level, volatility) ** -2.0
    lesser, greater = (fit_regression(regression, x, options, weights) for x in (small, large))
    statistic = 2 * (greater.objective - lesser.objective)
    rejection = partial(_clustering, regression, large.unpack(greater.params), weights)
    return Ratio(statistic, null, null.restore(lesser).params, rejection, bins.level, volatility)


def _clustering(regression: Regression, regimes: Regimes, weights: FloatArray) -> Rejection:
    """Any clustered volatility in the weighted residuals. Fat tails hardly affect this test."""
    residuals = regression.residuals(regimes)[:, 0] * np.sqrt(weights / regression.energy)
    return Rejection(clustering=judge(residuals[-ENOUGH:], BROWNIAN).clustering)


def simulated_statistic(
    models: NestedModels, observed: Ratio, seed: np.random.SeedSequence
) -> float:
    """The statistic of a series from the null; a first-order drift test uses its own volatility."""
    rng, problem = np.random.default_rng(seed), observed.problem
    if observed.knots is None or models.null.order > 1:
        method = most_accurate(problem) if models.regression else models.method
        process = method.forecaster(problem, observed.params, models.options)
        return fit_both(models, simulated_sample(process, rng), observed.params).statistic
    sample = problem.standard_sample
    regimes = problem.standard_specification.unpack(problem.standardise(observed.params))
    values = level_dependent_chain(
        sample.values[0],
        -regimes.a[:, 0],
        regimes.intercepts(sample.exog if sample.exog.size else sample.exog[:1]),
        regimes.thresholds,
        observed.knots,
        observed.volatility,
        sample.gaps,
        rng.standard_normal(len(sample.gaps)),
        -np.inf if models.null.dynamics.gamma == 0 else 0.0,
    )
    if not np.abs(values).max() < 1e50:
        raise EstimationError("The simulated series exploded.")
    return fit_both(
        models, problem.sample.with_simulated(problem.scaling.original(values))
    ).statistic
