"""The public class of results.

All the state of a `Results` is in one `FittedModel`. Most of its members are functions of that
object in the neighbouring modules, one for each topic, where their signatures and docstrings are.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ctarmodels._checks import check_flag
from ctarmodels.results import (
    decisions,
    discrete,
    dynamics,
    evaluation,
    forecasts,
    halving,
    inference,
    new_data,
    parameters,
    plotting,
    rates,
    residuals,
    responses,
    wald,
)
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.methodology import methodology
from ctarmodels.results.summary.report import summarise
from ctarmodels.results.summary.tables import Summary

P = ParamSpec("P")
T = TypeVar("T")


def _method(function: Callable[Concatenate[FittedModel, P], T]) -> Callable[Concatenate[Any, P], T]:
    """A method of `Results` that calls ``function`` on its `FittedModel`."""

    @wraps(function)
    def method(self: Results, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return function(self._fitted, *args, **kwargs)

    # help() and pickle must see an ordinary method of Results.
    signature = inspect.signature(function)
    first, *rest = signature.parameters.values()
    first = first.replace(name="self", annotation=first.empty)
    vars(method)["__signature__"] = signature.replace(parameters=[first, *rest])
    method.__module__, method.__qualname__ = __name__, f"Results.{function.__name__}"
    return method


def _property(function: Callable[[FittedModel], T]) -> T:
    """The same as a read-only property, which a type checker sees as its value."""
    return cast(T, property(_method(function)))


def _forwarded(name: str) -> Any:
    """The property of `FittedModel` that has this name, as one of `Results`."""
    return _property(getattr(FittedModel, name).fget)


class Results(LikelihoodModelResults):
    """A fitted model: what ``fit``, ``fit_constrained`` and ``filter`` return.

    Attributes
    ----------
    params : Series
        The estimates, by name.
    model : CAR, CTAR or ThresholdDiffusion
    method, cov_type : str
        How the estimates and their covariance were made.
    converged : bool
        Whether the search reached an optimum; a closed form always does.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> results = ct.CAR(np.log10(ct.datasets.load_lynx()), order=2).fit()
    >>> results.params.round(2).to_dict()
    {'mean': 2.9, 'a1': 0.51, 'a2': 0.51, 'sigma': 0.4}
    >>> round(results.llf, 2)
    2.82
    """

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted, fit = fitted, fitted.fit
        covariance = pd.DataFrame(fit.covariance, fitted.names, fitted.names, copy=True)
        super().__init__(fitted.model, fitted.params, covariance)
        self._cache: dict[str, Any] = {}
        self.method, self.cov_type, self.converged = fit.method.name, fit.cov_type, fit.converged
        self.mle_retvals = {"converged": fit.converged, "iterations": fit.iterations}

    def __repr__(self) -> str:
        return f"<{self._fitted.specification.title} results by {self.method!r}; see summary()>"

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._fitted.params

    @params.setter
    def params(self, value: pd.Series) -> None:
        self._fitted.params = value

    @property
    def use_t(self) -> bool:
        return self._fitted.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fitted.use_t = bool(value)

    # The fit as a whole
    nobs: int = _forwarded("nobs")
    df_model: int = _forwarded("df_model")
    df_resid: int = _forwarded("df_resid")
    df_resid_inference: int = _forwarded("df_resid_inference")
    notes: list[str] = _forwarded("notes")

    # Parameters
    bse = _property(parameters.bse)
    tvalues = _property(parameters.tvalues)
    pvalues = _property(parameters.pvalues)
    thresholds = _property(parameters.thresholds)
    cov_params = _method(parameters.cov_params)
    conf_int = _method(parameters.conf_int)
    summary_frame = _method(parameters.summary_frame)
    threshold_conf_int = _method(parameters.threshold_conf_int)
    threshold_profile = _method(parameters.threshold_profile)

    # Residuals
    regimes = _property(residuals.regimes)
    states = _property(residuals.states)
    fittedvalues = _property(residuals.fittedvalues)
    resid = _property(residuals.resid)
    conditional_volatility = _property(residuals.conditional_volatility)
    standardized_resid = _property(residuals.standardized_resid)
    llf_obs = _property(residuals.llf_obs)

    # Forecasts
    get_prediction = _method(forecasts.get_prediction)
    predict = _method(forecasts.predict)
    get_forecast = _method(forecasts.get_forecast)
    simulate = _method(forecasts.simulate)
    evaluate = _method(evaluation.evaluate)

    # Dynamics
    process = _property(dynamics.process)
    discrete = _method(discrete.discrete)
    first_passage = _method(dynamics.first_passage)
    impulse_responses = _method(responses.impulse_responses)
    plot_impulse_responses = _method(responses.plot_impulse_responses)
    long_run_means = _method(rates.long_run_means)
    half_lives = _method(halving.half_lives)

    # Decisions
    yield_curve = _method(decisions.yield_curve)
    plot_yield_curve = _method(decisions.plot_yield_curve)
    trading_levels = _method(decisions.trading_levels)

    # Tests
    t_test = _method(wald.t_test)
    t_test_pairwise = _method(wald.t_test_pairwise)
    wald_test = _method(wald.wald_test)
    wald_test_terms = _method(wald.wald_test_terms)
    test_linearity = _method(inference.test_linearity)
    test_unit_root = _method(inference.test_unit_root)
    test_serial_correlation = _method(inference.test_serial_correlation)
    test_normality = _method(inference.test_normality)
    test_heteroskedasticity = _method(inference.test_heteroskedasticity)
    bootstrap = _method(inference.bootstrap)

    # Plots
    plot_diagnostics = _method(plotting.plot_diagnostics)
    plot_volatility = _method(plotting.plot_volatility)
    plot_regimes = _method(plotting.plot_regimes)
    plot_drift = _method(plotting.plot_drift)
    plot_predictor = _method(plotting.plot_predictor)
    plot_profile = _method(plotting.plot_profile)
    plot_stationary = _method(plotting.plot_stationary)
    plot_cusum = _method(plotting.plot_cusum)
    plot_spectrum = _method(plotting.plot_spectrum)

    # Read by the tests and benchmarks
    _fit = property(lambda self: self._fitted.fit)
    _problem = property(lambda self: self._fitted.problem)

    @property
    def delay(self) -> float:
        """The delay of the threshold variable, in the time unit; of a list, the best."""
        return self._fitted.specification.switching.delay

    @property
    def llf(self) -> float:
        """The log density of the observations, by the model's most accurate likelihood.

        Where the filter's bias is corrected, it is that of the maximum before the correction. It
        and the criteria warn if the estimates of another method lie far below that maximum.
        """
        return self._fitted.criterion("llf")

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_model``."""
        return self._fitted.criterion("aic")

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + log(nobs) df_model``."""
        return self._fitted.criterion("bic")

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, ``-2 llf + 2 log(log(nobs)) df_model``."""
        return self._fitted.criterion("hqic")

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """The report of the fit, for printing or for ``as_html`` and ``as_latex``.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level of the intervals.
        title : str, optional
            A heading in place of the model's name.

        Returns
        -------
        Summary
        """
        return summarise(self._fitted, alpha, title)

    def methodology(self) -> str:
        """How these results were computed, in plain text for a paper.

        It gives the model, the likelihood, the search, the covariance, the intervals and each
        correction that was applied, with references. :doc:`/inference` has the formulas.

        Examples
        --------
        >>> import numpy as np
        >>> import ctarmodels as ct
        >>> results = ct.CAR(np.log10(ct.datasets.load_lynx()), order=2).fit()
        >>> [part.partition(".")[0] for part in results.methodology().split("\\n\\n")][:4]
        ['Model', 'Likelihood', 'Estimation', 'Covariance']
        """
        return methodology(self._fitted)

    def forecast(self, steps: Any = 1, **options: Any) -> pd.Series:
        """The mean of `get_forecast`, which takes the same arguments."""
        return self.get_forecast(steps, **options).predicted_mean

    def compare_lr_test(self, restricted: Results) -> tuple[float, float, int]:
        """Test a restricted fit against this one by the likelihood ratio, as statsmodels does.

        Parameters
        ----------
        restricted : Results
            A fit to the same data of a case of this model: from ``fit_constrained``, or with fewer
            regressors, one ``sigma``, a fixed ``gamma`` or ``weekend``, and so on.

        Returns
        -------
        statistic : float
            Twice the difference of the two ``llf``, before any correction of the estimates.
        pvalue : float
            From the chi-square law. It takes the model's shocks to be right, where ``wald_test``
            with ``cov_type="sandwich"`` does not.
        df : int
            The difference of the two ``df_model``.

        Raises
        ------
        ValueError
            Where that law does not hold: for other data or rows, models that are not nested, or
            estimates that do not maximise ``llf``; and for a null that leaves a searched threshold
            or delay without effect, restricts a threshold at a jump, puts a parameter on a boundary
            or has a unit root. The message says what to use instead.

        Warns
        -----
        ApproximationWarning
            If the fits come close to such a case, or the residuals reject the shocks.

        Examples
        --------
        >>> import numpy as np
        >>> import ctarmodels as ct
        >>> model = ct.CAR(np.log10(ct.datasets.load_lynx()), order=2)
        >>> statistic, pvalue, df = model.fit().compare_lr_test(model.fit_constrained({"mean": 3}))
        >>> round(pvalue, 2), df
        (0.2, 1)
        """
        if not isinstance(restricted, Results):
            raise TypeError(
                f"restricted must be the results of a fit, not {type(restricted).__name__}."
            )
        return inference.compare_nested(self._fitted, restricted._fitted)

    def append(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        measurement_error: Any = None,
        threshold_variable: Any = None,
        groups: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for the data followed by new observations, at the same parameters.

        Parameters
        ----------
        endog : array_like
            The new observations, or for a model from a formula the new rows of its frame. Values
            without times continue the index.
        exog, times, measurement_error, threshold_variable : array_like, optional
            Their regressors, times, known standard deviations and outside threshold variable,
            where the model needs them. The last may be a column of ``endog`` or ``exog``.
        groups : array_like or str, optional
            For a panel, the group of each row, unless the index or the fitted column gives it.
            Entity effects follow all the rows that the results then have.
        refit : bool, default False
            Estimate the parameters again, by the same method.

        Returns
        -------
        Results
        """
        given = exog, times, measurement_error, threshold_variable, groups
        problem = new_data.read_rows(self._fitted, endog, *given, extend=True)
        return type(self)(new_data.carry_over(self._fitted, problem, refit))

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        measurement_error: Any = None,
        threshold_variable: Any = None,
        groups: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for another series, at the same parameters; the arguments are `append`'s.

        A trend keeps its origin, so it has the same value at the same time in both series. It
        starts again from zero for bare values, and under ``dt`` for labels that do not compare.
        """
        given = exog, times, measurement_error, threshold_variable, groups
        problem = new_data.read_rows(self._fitted, endog, *given, extend=False)
        return type(self)(new_data.carry_over(self._fitted, problem, refit))

    def remove_data(self) -> None:
        """Drop the data but for the last observation. Summaries and forecasts still work.

        The results get a model of their own; the one that was fitted keeps its data.
        """
        self._reset(self._fitted.without_data())

    def _reset(self, fitted: FittedModel) -> None:
        """Start again from ``fitted``, dropping every attribute that might hold the old data."""
        self.__dict__.clear()
        Results.__init__(self, fitted)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file, for `load` in this or a later release.

        Parameters
        ----------
        fname : str, path or file
        remove_data : bool, default False
            Leave the data out of the file, as `remove_data` does. These results keep them.
        """
        saved = type(self)(self._fitted)
        if check_flag("remove_data", remove_data):
            saved.remove_data()
        LikelihoodModelResults.save(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Read saved results. A pickle can run any code: load only files that you trust."""
        return super().load(fname)
