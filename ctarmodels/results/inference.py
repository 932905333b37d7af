"""Tests and resampling on results."""

from __future__ import annotations

from ctarmodels._checks import check_choice
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.inference.bootstrap import Bootstrap, bootstrap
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
from ctarmodels.results.base import BaseResults


class InferenceResults(BaseResults):
    """The part of `Results` that tests and resamples."""

    def test_linearity(
        self,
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
        if check_choice("method", method, ("sup_lr", "sup_lm", *ARRANGED_TESTS)) == "sup_lr":
            return sup_lr(self._data, self._fit, null_regimes, reps, rng, jobs)
        if null_regimes != 1:
            raise ValueError(
                f"method={method!r} tests one regime only; null_regimes needs 'sup_lr'."
            )
        nulls = linear_nulls(self._data, self._fit)
        return sup_lm(nulls, reps, rng) if method == "sup_lm" else arranged_test(nulls, method)

    def test_unit_root(
        self, *, lags: int | None = None, reps: int = 499, rng: Seed = None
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
        That effect is fitted for the test; the fit's own coefficients are the short-run ones.

        Parameters
        ----------
        lags : int, optional
            The number of lagged changes in the regression, common to all regimes. By default there
            are none at order 1 without measurement error or averages, and otherwise Ng and Perron's
            modified AIC chooses. Give some if `test_serial_correlation` rejects.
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
        return unit_root(self._data, self._fit.options.candidates, lags, reps, rng)

    def compare_lr_test(self, restricted: BaseResults) -> tuple[float, float, int]:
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
        if not isinstance(restricted, BaseResults):
            raise TypeError(
                f"restricted must be the results of a fit, not {type(restricted).__name__}."
            )
        return likelihood_ratio(*(Fitted(each._data, each._fit) for each in (self, restricted)))

    @property
    def _tested(self) -> FloatArray:
        """The residuals, without those from before a delay's reach."""
        return self._normal_scores[self._problem.keyed.lead :]

    def test_serial_correlation(
        self, method: str = "ljungbox", lags: int | None = None
    ) -> HypothesisTest:
        """Test `standardized_resid` for autocorrelation.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, default "ljungbox"
        lags : int, optional
            The number of lags, counted in observations; by default 10. The degrees of freedom
            are not reduced for the estimates, which makes the test a little conservative.

        Returns
        -------
        HypothesisTest
        """
        return residual_tests.serial_correlation(self._tested, method, lags)

    def test_normality(self, method: str = "jarquebera") -> HypothesisTest:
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
        return residual_tests.normality(self._tested, method)

    def test_heteroskedasticity(
        self, method: str = "breakvar", lags: int | None = None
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
        return residual_tests.heteroskedasticity(self._tested, method, lags)

    def bootstrap(
        self,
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
        return bootstrap(self._data, self._fit, method, reps, rng, Jobs(n_jobs, progress), atom)
