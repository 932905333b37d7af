"""The public class of results for several series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle

from ctarmodels import graphics
from ctarmodels._checks import check_choice, check_flag
from ctarmodels._typing import Seed
from ctarmodels.data.vector import VectorSample, append_vector_sample
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.exceptions import warn
from ctarmodels.inference.hypotheses import residuals
from ctarmodels.inference.hypotheses.outcome import HypothesisTest
from ctarmodels.inference.jobs import Jobs
from ctarmodels.inference.vector import cointegration, fitting, linearity
from ctarmodels.results import parameters, wald
from ctarmodels.results.summary.tables import Summary
from ctarmodels.results.vector import dynamics, forecasts, nesting, plotting, summary
from ctarmodels.results.vector.fitted import FittedSystem
from ctarmodels.results.vector.methodology import methodology
from ctarmodels.results.vector.prediction import VectorPrediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VectorResults:
    """A fitted `VectorCAR` or `VectorCTAR`. Tables have a column for each series.

    A coefficient is named after its equation and its term, as in ``"r12.ec1"``, with the regime in
    brackets if there are several. The others are ``beta.r12``, ``sigma.r12``, ``corr.r120.r12``,
    ``noise_sd.r12`` and ``threshold[0]``.

    Attributes
    ----------
    model : VectorCAR or VectorCTAR
    method, cov_type : str
    converged : bool
    """

    def __init__(self, fitted: FittedSystem) -> None:
        self._fitted: Any = fitted
        self.model, self.converged = fitted.model, fitted.fit.converged
        self.method, self.cov_type = "mle", fitted.fit.settings.cov_type

    def __repr__(self) -> str:
        return f"<{self._fitted.specification.title} results; see summary()>"

    # The fit as a whole

    @property
    def nobs(self) -> int:
        """The number of rows with a cell that is scored, and not taken as given."""
        return self._fitted.nobs

    @property
    def df_model(self) -> int:
        """The number of estimated parameters."""
        return self._fitted.df_model

    @property
    def llf(self) -> float:
        """The log density of the cells, given each series' first and any rows that lags need."""
        return self._fitted.criteria["llf"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_model``."""
        return self._fitted.criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + log(nobs) df_model``."""
        return self._fitted.criteria["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, ``-2 llf + 2 log(log(nobs)) df_model``."""
        return self._fitted.criteria["hqic"]

    @property
    def notes(self) -> list[str]:
        """What the summary says about the data and the fit."""
        return [note.message for note in self._fitted.notes]

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """The report of the fit, for printing or for ``as_html`` and ``as_latex``."""
        return summary.summarise(self._fitted, alpha, title)

    def methodology(self) -> str:
        """How these results were computed, in plain text for a paper."""
        return methodology(self._fitted)

    # Parameters

    @property
    def params(self) -> pd.Series:
        """The estimates by name, with any values that are held."""
        return self._fitted.params

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for a threshold, and for a value that is held or on a bound."""
        return pd.Series(self._fitted.errors, self._fitted.names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return self.summary_frame().iloc[:, 3].rename(None)

    @property
    def thresholds(self) -> pd.Series:
        """The thresholds, estimated or given."""
        return self.params.iloc[self._fitted.specification.at("thresholds")]

    @property
    def beta(self) -> pd.DataFrame:
        """The relations, with a row for each series. The first rows are the identity."""
        model = self._fitted.specification
        return pd.DataFrame(self._fitted.system.beta, list(model.series), list(model.relations))

    def coefficients(self, regime: int = 0) -> pd.DataFrame:
        """The drift per unit of time, with a row for each equation.

        The columns are ``const``; each series, or each relation ``ec1``, ``ec2``, ...; any lagged
        changes, such as ``L1.r12``; and the regressors.
        """
        return dynamics.coefficients(self._fitted, regime)

    def shock_cov(self, regime: int = 0) -> pd.DataFrame:
        """The covariance of the shocks per unit of time, ``L L'``."""
        names, j = list(self._fitted.specification.series), self._fitted.regime(regime)
        return pd.DataFrame(self._fitted.system.covariance[j], names, names)

    def discrete(self, gap: float | None = None, regime: int = 0) -> pd.DataFrame:
        """The expected change over a ``gap`` in one regime, laid out as `coefficients` is.

        This is the VAR or VECM that a discrete fit to point values estimates, if the regime lasts
        through the gap. The default is the typical gap of the data.
        """
        return dynamics.discrete(self._fitted, gap, regime)

    def cov_params(self, r_matrix: Any = None, column: Any = None) -> Any:
        """The covariance of the estimates, of some of them, or of linear combinations."""
        return parameters.cov_params(self._fitted, r_matrix, column)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, as ``lower`` and ``upper``.

        That of a threshold, and of an entry of a ``beta`` that sets the regime, is the central
        part of the profile likelihood's weight. The others mix normal laws over those weights.
        An end that the data do not bound is the variable's extreme, or for ``beta`` infinite.
        """
        return self.summary_frame(alpha)[["lower", "upper"]]

    def threshold_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The thresholds' rows of `conf_int`."""
        return self.conf_int(alpha).loc[self.thresholds.index]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates with their standard errors, tests and intervals."""
        return summary.table(self._fitted, alpha)

    # Residuals

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each scored cell's mean given the earlier rows; NaN for the other cells."""
        return self._fitted.frame(self._fitted.predictions.mean)

    @property
    def resid(self) -> pd.DataFrame:
        """The data less `fittedvalues`."""
        return self._fitted.problem.sample.values - self.fittedvalues

    @property
    def standardized_resid(self) -> pd.DataFrame:
        """`resid` over its standard deviation. Cells of one row stay correlated."""
        return self.resid / np.sqrt(self._fitted.predictions.variance)

    @property
    def states(self) -> pd.DataFrame:
        """Each series' expected level at each row, given the data up to that row.

        It is the level at that moment, without measurement error and not an average.
        """
        return self._fitted.frame(self._fitted.predictions.states)

    @property
    def regimes(self) -> pd.Series:
        """The regime at each row; NaN where a delay reaches back before the data."""
        return plotting.regimes(self._fitted)

    @property
    def llf_obs(self) -> pd.Series:
        """Each row's part of `llf`; zero for a row that is taken as given."""
        return pd.Series(self._fitted.terms, self._fitted.problem.sample.rows.index, copy=True)

    # Forecasts

    def get_forecast(
        self,
        steps: Any = 1,
        *,
        exog: Any = None,
        threshold_variable: Any = None,
        group: Any = None,
        repetitions: int = 10_000,
        rng: Seed = 0,
    ) -> VectorPrediction:
        """The law of each series at future times, at the estimated parameters.

        It is normal for one regime, and otherwise simulated. An averaged series is forecast at the
        ends of its own periods, and at least for the next one. A held regime is read again at each
        time, and each typical gap within a longer step.

        Parameters
        ----------
        steps : int, time or list of times, default 1
            A count follows the rows of the data.
        exog, threshold_variable : array_like, optional
            The regressors and any outside threshold variable, with a row for each time. A row
            holds from its time to the next, so a forecast of one time needs none.
        group : label, optional
            For a panel, the group to forecast.
        repetitions : int, default 10,000
            The number of paths, where the forecast is simulated.
        rng : int or numpy.random.Generator, default 0

        Returns
        -------
        VectorPrediction
        """
        future = forecasts.read_future(self._fitted, steps, exog, threshold_variable, group)
        return forecasts.get_forecast(self._fitted, future, group, repetitions, rng)

    def forecast(self, steps: Any = 1, **options: Any) -> pd.DataFrame:
        """The mean of `get_forecast`, which takes the same arguments."""
        return self.get_forecast(steps, **options).predicted_mean

    def simulate(
        self,
        steps: Any,
        *,
        repetitions: int | None = None,
        rng: Seed = None,
        exog: Any = None,
        threshold_variable: Any = None,
        group: Any = None,
    ) -> pd.DataFrame:
        """Joint paths that continue the data; the arguments are those of `get_forecast`.

        With ``repetitions`` the columns are each series and repetition, so that
        ``paths["a"] - paths["b"]`` has the paths of a spread.
        """
        future = forecasts.read_future(self._fitted, steps, exog, threshold_variable, group)
        return forecasts.simulate(self._fitted, future, repetitions, rng)

    def _extended(self, *given: Any) -> VectorSample:
        sample = append_vector_sample(self._fitted.problem.sample, *given)
        warn(sample.rows.notes)
        return sample

    def append(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        threshold_variable: Any = None,
        groups: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for the data followed by later rows, at the same parameters unless ``refit``.

        The rows are given as to the model, and may lack some of the series.
        """
        sample, fit = (
            self._extended(endog, exog, times, groups, threshold_variable),
            self._fitted.fit,
        )
        if check_flag("refit", refit):
            sample = replace(sample, spread=np.nanvar(sample.values, axis=0))
        model = self.model._of(sample, self.model._specification)
        problem = VectorProblem(sample, self._fitted.specification)
        if refit:
            fit = fitting.fit(problem, fit.settings, fit.params)
            warn(fit.notes)
        elif fit.origin == "fit":
            fit = replace(fit, origin="other data")
        return type(self)(FittedSystem(model, problem, fit))

    def evaluate(
        self,
        new: Any,
        steps: int = 1,
        *,
        exog: Any = None,
        times: Any = None,
        threshold_variable: Any = None,
        repetitions: int = 2000,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Forecast new rows from each row before them, at these parameters, and score that.

        Returns
        -------
        DataFrame
            A row for each ``origin``, each ``horizon`` up to ``steps`` rows ahead, and each
            ``series`` that is observed there. The columns are those of `Results.evaluate`, for
            each series' own law. For the joint log score one row ahead, see
            ``append(new).llf_obs``.
        """
        if self._fitted.problem.sample.rows.grouped:
            raise ValueError("evaluate does not take groups. Use append(new).llf_obs for a panel.")
        sample = self._extended(new, exog, times, None, threshold_variable)
        self.model._of(sample, self.model._specification)  # This refuses rows that it cannot take.
        return forecasts.evaluate(self._fitted, sample, steps, repetitions, rng)

    # Dynamics

    def half_lives(self, alpha: float = 0.05) -> pd.DataFrame:
        """The time in which each regime's drift halves a deviation, with an interval.

        It is ``log(2)`` over the decay of the slowest root, leaving aside the unit roots that a
        reduced rank imposes; infinite if that root does not decay. The interval holds the central
        draws from the law of the estimates. It does not allow for the bias of a root near one, so
        its upper end is too low if the data span only a few half-lives.
        """
        return dynamics.half_lives(self._fitted, alpha)

    def impulse_responses(
        self,
        steps: Any = 10,
        *,
        regime: int = 0,
        orthogonalized: bool = False,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """The change in each series' expected level after a jump in each, while a regime lasts.

        Parameters
        ----------
        steps : int or list of float, default 10
            A count of typical gaps, or increasing horizons in the time unit.
        regime : int, default 0
            The regime whose drift applies throughout. A path that leaves it responds otherwise.
        orthogonalized : bool, default False
            In place of a jump of one unit, use a column of the Cholesky factor of the shocks'
            covariance over a typical gap's length of time. The order of the series then matters.
        alpha : float, optional
            Add intervals at ``1 - alpha``, from draws of the parameters that allow for the
            upward bias of the regime's slowest rate. Each holds at one horizon. With one regime
            they are averaged over an estimated ``beta``, which takes 64 to 256 short refits.

        Returns
        -------
        DataFrame
            Indexed by ``impulse`` and ``horizon``, with a column for each series. With ``alpha``,
            indexed by ``impulse``, ``response`` and ``horizon``, with the columns ``estimate``,
            ``lower`` and ``upper``. With several regimes the table is headed by its regime, which
            is also ``attrs["regime"]``.
        """
        table = dynamics.impulse_responses(self._fitted, steps, regime, orthogonalized, alpha)
        if self._fitted.specification.k_regimes > 1:
            table.columns.name, table.attrs["regime"] = f"regime {regime}", regime
        return table

    # Tests

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one, such as ``"r12.ec1[0] = r12.ec1[1]"``."""
        return wald.t_test(self._fitted, r_matrix)

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear hypotheses jointly, as statsmodels does.

        ``"r12.ec1[0] = 0, r12.ec1[1] = 0"`` says that ``r12`` has no slope in the relation. That
        no series adjusts is a matter for `test_cointegration`.
        """
        return wald.wald_test(self._fitted, r_matrix, use_f=use_f, scalar=scalar)

    def compare_lr_test(self, restricted: VectorResults) -> tuple[float, float, int]:
        """Twice the gain over a restricted fit, its chi-square p-value, and the degrees of freedom.

        It raises a ``ValueError`` where that law does not hold, as between ranks or numbers of
        regimes, and names the test to use.
        """
        if not isinstance(restricted, VectorResults):
            raise TypeError(
                f"restricted must be a fit to several series, not {type(restricted).__name__}."
            )
        return nesting.likelihood_ratio(self._fitted, restricted._fitted)

    def test_rank(
        self, *, reps: int = 199, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """Test each rank against the full one, in the linear model with these lags and regressors.

        The statistic is twice the gain in log-likelihood, which on regular and complete rows is
        Johansen's trace. The p-value comes from a wild bootstrap, and so holds under fat tails and
        changing volatility. The usual choice is the lowest rank that is not rejected.

        Parameters
        ----------
        reps : int, default 199
            The number of simulated samples at each rank. Unless the rows are regular and complete,
            each costs two fits.
        rng : int or numpy.random.Generator, optional
        n_jobs : int, optional
            The number of joblib workers for those fits. The result does not depend on it.
        progress : bool, default True

        Returns
        -------
        DataFrame
            A row for each ``rank`` under the null, with the ``statistic``, its 5%
            ``critical_value`` and the ``pvalue``.
        """
        return cointegration.rank_tests(self._fitted.problem, reps, rng, Jobs(n_jobs, progress))

    def test_linearity(
        self, method: str = "sup_lm", *, reps: int = 999, rng: Seed = None
    ) -> HypothesisTest:
        """Hansen and Seo's (2002) robust sup-LM test of one regime in the drift against two.

        It uses the linear model's relation, and this model's threshold variable and ``trim``, but
        none of its constraints. It takes the rank as right. The p-value, from ``reps`` draws of
        random signs, holds under fat tails and changing volatility.
        """
        check_choice("method", method, ("sup_lm",))
        return linearity.sup_lm(self._fitted.problem, reps, rng)

    def test_cointegration(
        self, *, lags: int | None = None, reps: int = 499, rng: Seed = None
    ) -> HypothesisTest:
        """Test no cointegration against adjustment to one relation, in two regimes.

        The statistic is the largest likelihood ratio, over the threshold, in a regression of the
        changes on the rows that have every series. The regime is set by the relation's level, or by
        its change under ``threshold_variable="change"``. The p-value comes from a wild bootstrap,
        in which a ``beta`` that was not given is estimated anew each time. A rejection does not
        show a threshold; for that see `test_linearity`.

        Parameters
        ----------
        lags : int, optional
            The number of lagged changes; by default the model's. Give some if
            `test_serial_correlation` rejects.
        reps : int, default 499
        rng : int or numpy.random.Generator, optional
        """
        return cointegration.threshold_cointegration(self._fitted.problem, lags, reps, rng)

    def _of_each_series(
        self, test: Callable[..., HypothesisTest], *options: Any, each: Sequence[int] = ()
    ) -> pd.DataFrame:
        """``each`` may hold a last argument for each series."""
        tests = {
            name: test(x.to_numpy(), *options, *each[at : at + 1])
            for at, (name, x) in enumerate(self.standardized_resid.items())
        }
        rows = [(x.statistic, x.pvalue) for x in tests.values()]
        return pd.DataFrame(rows, list(tests), ["statistic", "pvalue"])

    def test_serial_correlation(
        self, method: str = "ljungbox", lags: int | None = None
    ) -> pd.DataFrame:
        """`Results.test_serial_correlation` of each series: its ``statistic`` and ``pvalue``.

        The fitted lags are the series' own lagged changes, and at full rank its level.
        """
        fitted, model = self._fitted, self._fitted.specification
        sample, found = fitted.problem.sample, []
        reduces = fitted.fit.origin == "fit" and sample.is_regular and sample.is_complete
        for at, name in enumerate(model.series):
            own = [name, *(f"L{lag + 1}.{name}" for lag in range(model.lags or 0))]
            free = model.constraints.free[model.drift_positions[:, at]].any(axis=0)
            found.append(int((free & np.isin(model.terms, own)).sum()) * reduces)
        return self._of_each_series(residuals.serial_correlation, method, lags, each=found)

    def test_normality(self, method: str = "jarquebera") -> pd.DataFrame:
        """`Results.test_normality` of each series: its ``statistic`` and ``pvalue``."""
        return self._of_each_series(residuals.normality, method)

    def test_heteroskedasticity(
        self, method: str = "breakvar", lags: int | None = None
    ) -> pd.DataFrame:
        """`Results.test_heteroskedasticity` of each series: its ``statistic`` and ``pvalue``."""
        return self._of_each_series(residuals.heteroskedasticity, method, lags)

    # Plots

    def plot_regimes(self, *, group: Any = None, fig: Figure | None = None) -> Figure:
        """Plot each series with its time shaded by regime, and then the threshold variable."""
        return plotting.plot_regimes(self._fitted, group, fig)

    def plot_drift(self, *, bins: int = 12, fig: Figure | None = None) -> Figure:
        """Plot each equation's drift against the relation, at ``rank=1``.

        Lags and regressors are at their means. A dot is the line plus the mean residual per unit
        of time, in a bin of the relation.
        """
        return plotting.plot_drift(self._fitted, bins, fig)

    def plot_impulse_responses(
        self,
        steps: Any = 10,
        *,
        regime: int | None = None,
        orthogonalized: bool = False,
        alpha: float = 0.05,
        fig: Figure | None = None,
    ) -> Figure:
        """Plot `impulse_responses` for each pair of series, in one ``regime`` or by default all."""
        return plotting.plot_impulse_responses(
            self._fitted, steps, regime, orthogonalized, alpha, fig
        )

    def plot_diagnostics(
        self, series: str | None = None, *, lags: int = 10, fig: Figure | None = None
    ) -> Figure:
        """`Results.plot_diagnostics` of one series, by default the first."""
        frame = self.standardized_resid
        column = frame[
            check_choice("series", frame.columns[0] if series is None else series, frame)
        ]
        grouped = self._fitted.problem.sample.rows.grouped
        return graphics.plot_diagnostics(
            column.reset_index(drop=True) if grouped else column, lags=lags, fig=fig
        )

    # Saving

    def save(self, fname: Any) -> None:
        """Pickle the results to a path or an open file, for `load` in this or a later release."""
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Read saved results. A pickle can run any code: load only files that you trust."""
        return load_pickle(fname)
