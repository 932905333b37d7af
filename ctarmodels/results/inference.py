"""Tests of linearity, of a unit root and of the residuals, and the bootstrap.

Each function passes the fit to `ctarmodels.inference`, which has the formulas.
"""

from __future__ import annotations

import re
from typing import Any

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.bootstrap import Bootstrap
from ctarmodels.inference.bootstrap import bootstrap as resample
from ctarmodels.inference.hypotheses import residuals as residual_tests
from ctarmodels.inference.hypotheses.likelihood_ratio import Fitted, likelihood_ratio
from ctarmodels.inference.hypotheses.linearity import (
    ARRANGED_TESTS,
    arranged_test,
    linear_nulls,
    sup_lm,
)
from ctarmodels.inference.hypotheses.outcome import HypothesisTest
from ctarmodels.inference.hypotheses.sup_lr import sup_lr
from ctarmodels.inference.hypotheses.unit_root import unit_root
from ctarmodels.inference.jobs import Jobs
from ctarmodels.results.fitted import FittedModel


def test_linearity(
    fitted: FittedModel,
    method: str = "sup_lr",
    *,
    null_regimes: int = 1,
    reps: int = 199,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> HypothesisTest:
    """Test whether the data need a threshold, or another one.

    Parameters
    ----------
    method : {"sup_lr", "sup_lm", "cusum", "reverse_cusum", "f"}, default "sup_lr"
        ``"sup_lr"`` is twice the gain of the larger model, by this fit's method and search,
        against the same gain on series simulated from the smaller one at the observed times,
        with its ``dist`` and ``volatility``. The closed-form methods test the drift alone,
        under any dependence of the volatility on the level. Held values stay held; a model
        with another number of regimes holds those that all regimes have in common. A ``CAR``
        has its regressors taken out of each series.

        ``"sup_lm"`` is Hansen's (1996) quick test for a threshold in the drift, between the
        10% and 90% quantiles: for one threshold, whatever this fit has. The coefficients of any
        regressors switch too. It keeps its size under fat tails and changing volatility,
        whether or not the model has them. The other tests do not, and warn if the residuals
        call for it; the last three are Tong and Yeung's, on arranged innovations.

        Each test follows this model's ``threshold_variable``, and allows for a search over its
        delays.
    null_regimes : int, default 1
        The regimes under the null. For ``"sup_lr"`` the alternative has as many as this fit, or
        one more than the null if that is more. A ``CAR`` is compared with a ``CTAR`` of its
        order.
    reps : int, default 199
        The number of simulated statistics; for ``"sup_lr"`` each costs two fits.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all cores. The result does not depend on it.
    progress : bool, default True
        Show a progress bar.

    Returns
    -------
    HypothesisTest
    """
    jobs = Jobs(n_jobs, progress)
    if method == "sup_lr":
        fitted.require_own_dynamics("test_linearity('sup_lr')")
    if check_choice("method", method, ("sup_lr", "sup_lm", *ARRANGED_TESTS)) == "sup_lr":
        return sup_lr(fitted.require_data(), fitted.fit, null_regimes, reps, rng, jobs)
    if null_regimes != 1:
        raise ValueError(f"method={method!r} tests one regime only; null_regimes needs 'sup_lr'.")
    nulls = linear_nulls(fitted.require_data(), fitted.fit)
    return sup_lm(nulls, reps, rng) if method == "sup_lm" else arranged_test(nulls, method)


def test_unit_root(
    fitted: FittedModel, *, lags: int | None = None, reps: int = 499, rng: Seed = None
) -> HypothesisTest:
    """Test a random walk against a series that reverts as this model lets it.

    The changes are regressed on a drift of the model's form, with its constraints. The
    statistic is the root of Wald's for no reversion, negative if the drift pulls back, at the
    thresholds and delay that make it least. For a ``CAR`` on regular times it is Dickey and
    Fuller's t-ratio. The p-value comes from walks that have the data's own shocks with random
    signs, each searched in the same way. So it holds under fat tails and a volatility that
    changes over time, whether or not the model has them, but less well under one that follows
    the level.

    A rejection does not show that every regime reverts, nor that there is a threshold; for that
    see `test_linearity`. A steady drift does not count as reversion, unless the model has no
    constant or holds its mean. A smooth transition is taken as a step. For a ``CAR`` with
    regressors, the null is that the series less their effect has a unit root: no cointegration.
    For the residual of a relation that was estimated beforehand, use ``test_cointegration`` of a
    `VectorCTAR`.
    That effect is fitted for the test; the fit's own coefficients are the short-run ones.

    Parameters
    ----------
    lags : int, optional
        The number of lagged changes in the regression, common to all regimes. By default they
        are a discrete model's own ``lags``, and none at order 1 without measurement error or
        averages. Otherwise BIC chooses, or under measurement error or ``ma_order`` Ng and Perron's
        modified AIC, which has less power. Give some if `test_serial_correlation` rejects.
    reps : int, default 499
        The number of simulated walks. None needs a fit.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    HypothesisTest
        Its p-value is the chance of a statistic as low as this one.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> results = ct.CAR(np.log10(ct.datasets.load_lynx()), order=2).fit()
    >>> results.test_unit_root(lags=1, rng=0).pvalue
    0.002
    """
    fitted.require_own_dynamics("test_unit_root")
    problem = fitted.require_data()
    if problem.specification.discrete:
        lags = problem.specification.dynamics.lags if lags is None else lags
        problem = Problem(problem.sample, _without_lags(problem.specification))
    return unit_root(problem, fitted.fit.options.candidates, lags, reps, rng)


def _without_lags(model: Any) -> Any:
    """A discrete model without its past changes, which a unit-root test supplies for itself."""
    names = set(model.changed(lags=0).names)
    held = {name: x for name, x in model.held.items() if name in names}
    ties = tuple(tie for tie in model.ties if {tie[0], *dict(tie[2])} <= names)
    return model.changed(lags=0, held=held, ties=ties)


def compare_nested(full: FittedModel, restricted: FittedModel) -> tuple[float, float, int]:
    """The statistic, p-value and degrees of freedom of `Results.compare_lr_test`."""
    return likelihood_ratio(*(Fitted(each.require_data(), each.fit) for each in (full, restricted)))


def _tested_residuals(fitted: FittedModel) -> FloatArray:
    """The standardised residuals, less the first ones, for which a delay precedes the data."""
    if fitted.specification.discrete:
        return fitted.normal_scores[fitted.problem.keyed.step_ends]
    return fitted.normal_scores[fitted.problem.keyed.lead :]


def test_serial_correlation(
    fitted: FittedModel, method: str = "ljungbox", lags: int | None = None
) -> HypothesisTest:
    """Test `standardized_resid` for autocorrelation.

    Parameters
    ----------
    method : {"ljungbox", "boxpierce"}, default "ljungbox"
    lags : int, optional
        The number of lags, counted in observations; by default 10, or twice the fitted lags if that
        is more. Each fitted lag takes a degree of freedom: ``p + q`` for a CARMA, and ``lags + 1``
        for a discrete model, less any that are held. The regimes count once. On irregular times
        nothing is taken, which makes the test a little conservative.

    Returns
    -------
    HypothesisTest
    """
    residuals = _tested_residuals(fitted)
    return residual_tests.serial_correlation(residuals, method, lags, _fitted_lags(fitted))


def _fitted_lags(fitted: FittedModel) -> int:
    """The number of estimated coefficients in the ARMA equation that one regime implies."""
    model, form = fitted.specification, fitted.specification.dynamics
    if fitted.fit.origin != "fit" or not (model.discrete or fitted.problem.sample.is_regular):
        return 0
    stems = {x.partition("[")[0] for x, free in zip(model.names, model.free, strict=True) if free}
    own = (x for x in stems - set(form.exog_names) if re.fullmatch(r"(a|b|lag)\d+|slope|rate", x))
    return len({*own, *stems.intersection(form.own_lags)})


def test_normality(fitted: FittedModel, method: str = "jarquebera") -> HypothesisTest:
    """Test `standardized_resid` for a normal law.

    Parameters
    ----------
    method : {"jarquebera", "ks"}, default "jarquebera"
        By skewness and kurtosis, or as Tong and Yeung do by Kolmogorov's distance. That has
        Lilliefors's p-value, as the fit has matched the mean and variance.

    Returns
    -------
    HypothesisTest
    """
    return residual_tests.normality(_tested_residuals(fitted), method)


def test_heteroskedasticity(
    fitted: FittedModel, method: str = "breakvar", lags: int | None = None
) -> HypothesisTest:
    """Test `standardized_resid` for a changing variance.

    Parameters
    ----------
    method : {"breakvar", "mcleodli"}, default "breakvar"
        Compare the last third with the first, or test the squares for autocorrelation.
    lags : int, optional
        The lags of ``"mcleodli"``; by default 10.

    Returns
    -------
    HypothesisTest
    """
    return residual_tests.heteroskedasticity(_tested_residuals(fitted), method, lags)


def bootstrap(
    fitted: FittedModel,
    reps: int = 999,
    method: str = "parametric",
    *,
    atom: float | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Bootstrap:
    """Refit the model to resampled series, by this fit's method and settings.

    The bootstrap has no guarantee for the threshold itself (Yu 2014); for that, prefer
    `threshold_conf_int`.

    Parameters
    ----------
    reps : int, default 999
        The number of replicates. One that fails or does not converge is counted and left out.
    method : {"parametric", "regenerative"}, default "parametric"
        Simulate the fitted process at the observed times, or, at order 1, join random blocks
        of the data cut where the series rises through a level (Su and Chan 2015).
    atom : float, optional
        That level; by default the median.
    rng, n_jobs, progress
        As in `test_linearity`.

    Returns
    -------
    Bootstrap
    """
    fitted.require_own_dynamics("bootstrap")
    return resample(
        fitted.require_data(), fitted.fit, method, reps, rng, Jobs(n_jobs, progress), atom
    )
