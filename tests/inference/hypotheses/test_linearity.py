import numpy as np
import pytest
from scipy import integrate, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg

import ctarmodels as ct
from tests.series import CLEAR, dated, doubts_ignored, fitted, quiet_fit

QUIET = {"progress": False, "rng": 0}


def test_the_statistic_is_twice_the_gain_in_likelihood():
    y = dated(200)
    large, small = quiet_fit(ct.CTAR(y)), quiet_fit(ct.CTAR(y, k_regimes=1))
    test = large.test_linearity(reps=4, **QUIET)
    assert test.statistic == pytest.approx(2 * (large.llf - small.llf), abs=0.1)
    assert test.pvalue == (1 + (test.simulated >= test.statistic).sum()) / 5
    # A replicate's search stops at a predicted gain of 1e-4, and the fit's own goes further.
    other = ct.CAR(y).fit().test_linearity(reps=1, **QUIET)
    assert other.statistic == pytest.approx(test.statistic, abs=2e-4)
    assert "H0: 1 regime\nH1: 2 regimes" in repr(test)


@pytest.mark.lengthy
def test_the_drift_test_holds_its_level_when_volatility_depends_on_the_level():
    process = ct.ThresholdDiffusionProcess(0.5, -0.25, 0.5, (), gamma=0.5)
    paths = process.simulate(np.arange(500) * 0.2, 0, repetitions=150)
    tests = [
        quiet_fit(ct.ThresholdDiffusion(y)).test_linearity(reps=3, rng=k, progress=False)
        for k, y in paths.items()
    ]
    # Under the null the observed statistic is equally likely to take each of the four ranks.
    assert (
        stats.chisquare(
            np.bincount([round(4 * test.pvalue) - 1 for test in tests], minlength=4)
        ).pvalue
        > 0.001
    )


@pytest.mark.lengthy
def test_the_drift_test_finds_one_threshold_and_not_a_second():
    fit = quiet_fit(ct.ThresholdDiffusion(CLEAR.simulate(np.arange(10_000) * 0.1, 0).round(2)))
    assert fit.test_linearity(reps=39, **QUIET).pvalue == 1 / 40
    more = fit.test_linearity(null_regimes=2, reps=39, **QUIET)
    assert more.alternative == "3 regimes in the drift"
    assert more.pvalue > 1 / 40  # Under the null, the least p-value has a chance of 1 in 40.


def test_constraints_and_higher_orders():
    with doubts_ignored():
        held = ct.ThresholdDiffusion(dated()).fit_constrained({"slope[0]": -0.05})
    free = quiet_fit(ct.ThresholdDiffusion(dated()))
    test = held.test_linearity(reps=2, **QUIET)
    assert test.statistic < free.test_linearity(reps=2, **QUIET).statistic
    y = ct.CTARProcess([[1, 1], [1, 1]], [-0.7, 0.7], 1, 0).simulate(np.arange(20_000) * 0.02, 0)
    assert quiet_fit(ct.CAR(y, order=2), "girsanov").test_linearity(reps=9, **QUIET).pvalue == 0.1


@pytest.mark.parametrize("method", ["cusum", "reverse_cusum", "f"])
def test_arranged_tests_have_size_and_power(method):
    paths = ct.ThresholdDiffusionProcess(0, -0.3, 1, ()).simulate(200, 0, repetitions=100)
    pvalues = np.array(
        [
            quiet_fit(ct.ThresholdDiffusion(y, k_regimes=1)).test_linearity(method).pvalue
            for _, y in paths.items()
        ]
    )
    # Of 100 runs at 10%, more than 20 rejections have a chance below 0.001.
    assert 1 <= (pvalues < 0.1).sum() <= 20
    y = ct.CTARProcess([1.5, 0.15], 0, 1, 0).simulate(np.arange(6000) * 0.5, 0)
    assert ct.CAR(y).fit().test_linearity(method).pvalue < 0.01


def brownian_maximum_tail(x):
    """The chance that |W| passes ``x`` by time 1, by the series of its eigenfunctions."""
    odd = 2 * np.arange(50) + 1
    return 1 - 4 / np.pi * ((-1) ** (odd // 2) / odd * np.exp(-((odd * np.pi / x) ** 2) / 8)).sum()


def widening_band_tail(x):
    """Twice the chance that W meets the line ``x (1 + 2 t)`` by time 1, from its passage law."""
    return (
        2 * integrate.quad(lambda t: x * stats.norm.pdf(x * (1 + 2 * t) / t**0.5) / t**1.5, 0, 1)[0]
    )


@pytest.mark.parametrize(
    ("method", "tail"),
    [
        ("cusum", brownian_maximum_tail),
        ("reverse_cusum", widening_band_tail),
        # Of 299 steps, a tenth and three more start the recursion on three coefficients.
        ("f", stats.f(3, 299 - 32 - 3).sf),
    ],
)
def test_at_order_two_the_arranged_tests_are_those_of_one_regime(method, tail):
    fit = fitted("CTAR(2)")
    test = fit.test_linearity(method)
    linear = quiet_fit(ct.CTAR(fit.model.endog, order=2, k_regimes=1))
    assert test.statistic == pytest.approx(linear.test_linearity(method).statistic)
    assert test.pvalue == pytest.approx(tail(test.statistic))


def test_residual_tests_are_those_of_statsmodels():
    fit = fitted("CTAR")
    residuals = fit.standardized_resid
    assert fit.test_serial_correlation().pvalue == pytest.approx(
        acorr_ljungbox(residuals, [10], model_df=1).lb_pvalue.iloc[0]
    )
    assert fit.test_normality().statistic == pytest.approx(stats.jarque_bera(residuals).statistic)
    third = round(len(residuals) / 3)
    assert fit.test_heteroskedasticity().statistic == pytest.approx(
        (residuals.iloc[-third:] ** 2).sum() / (residuals.iloc[:third] ** 2).sum()
    )
    assert fit.test_heteroskedasticity("mcleodli", 3).statistic == pytest.approx(
        acorr_ljungbox(residuals**2, [3]).lb_stat.iloc[0]
    )


def test_residuals_are_standard_normal_where_the_transition_law_is_not():
    process = ct.CTARProcess([0.5, 1], 0, [0.5, 2], 0)
    fit = ct.CTAR(process.simulate(3000, 0), thresholds=0, trend="n").filter([0.5, 1, 0.5, 2])
    assert stats.kstest(fit.standardized_resid, "norm").pvalue > 0.001
    assert stats.jarque_bera(fit.resid / fit.get_prediction().se_mean).pvalue < 1e-6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: ct.CAR(dated()).fit_constrained("a1 = sigma").test_linearity(),
            "no threshold version",
        ),
        (
            lambda: ct.CAR(dated(), np.arange(400)).fit().test_linearity(null_regimes=2),
            "test a CTAR",
        ),
        (lambda: fitted("CAR").test_linearity("f", null_regimes=2), "needs 'sup_lr'"),
        (lambda: fitted("CAR").test_linearity("lr"), "'sup_lr', 'sup_lm', 'cusum'"),
        (lambda: fitted("CAR").test_linearity(reps=10**7), "limit"),
        (lambda: fitted("CAR").test_heteroskedasticity(lags=2), "lags belongs"),
        (lambda: quiet_fit(ct.CAR(dated(7))).test_normality(), "needs 8"),
        (lambda: quiet_fit(ct.CAR(dated(9))).test_linearity("f"), "too few"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_ljung_box_loses_a_degree_for_each_fitted_lag():
    y = dated().to_numpy()
    with doubts_ignored():
        fit = ct.CTAR(y, k_regimes=1, lags=12).fit_constrained("a1[0] = 0")
    expected = acorr_ljungbox(AutoReg(np.diff(y), 12).fit().resid, [24], model_df=12).iloc[0]
    test = fit.test_serial_correlation()
    assert (test.statistic, test.pvalue) == pytest.approx(tuple(expected), rel=1e-4)
    with pytest.warns(ct.exceptions.CTARModelsWarning, match="exceeds the 12"):
        assert np.isnan(fit.test_serial_correlation(lags=12).pvalue)
    assert fit.test_heteroskedasticity("mcleodli").distribution == "chi2(10)"
    for fit, degrees in [
        (quiet_fit(ct.CTAR(y, thresholds=10, lags=2)), 7),
        (quiet_fit(ct.CAR(y, order=2, ma_order=1)), 7),
        (ct.CAR(y).filter([10, 0.3, 0.7]), 10),
        (fitted("CAR"), 10),  # Its times are irregular.
    ]:
        assert fit.test_serial_correlation().distribution == f"chi2({degrees})"
