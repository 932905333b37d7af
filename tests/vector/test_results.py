"""Forecasts, dynamics, tests, tables and plots of a fit to several series."""

import pickle
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

import ctarmodels as ct
from tests.vector import reference

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")

DESIGN = [*np.stack([reference.CONST, reference.LOADINGS], -1).ravel(), -1, 1, 1, 0.4, 0.5]


@cache
def prices(count=300):
    return reference.error_correction(np.random.default_rng(0), np.ones(count - 1), parts=20)


@cache
def threshold_fit():
    return ct.VectorCTAR(prices(), beta=[1, -1], lags=1).fit()


@cache
def monthly_and_quarterly():
    months = prices(302).set_axis(pd.period_range("1990-01", periods=302, freq="M"))
    quarters = months["b"].groupby(months.index.asfreq("Q")).mean().iloc[:100]
    return {"rate": months["a"], "gdp": quarters}


def test_forecasts_and_responses_with_lags_are_statsmodels():
    data = prices().reset_index(drop=True)
    fit, peer = ct.VectorCAR(data, lags=1).fit(), VAR(data.to_numpy()).fit(2)
    forecast, shrink = fit.get_forecast(4), peer.df_resid / peer.nobs
    np.testing.assert_allclose(forecast.predicted_mean, peer.forecast(data.to_numpy(), 4), 1e-6)
    variances = np.diagonal(peer.mse(4), axis1=1, axis2=2) * shrink
    np.testing.assert_allclose(forecast.var_pred_mean, variances, 1e-5)
    responses = fit.impulse_responses(5, orthogonalized=True).loc["a"]
    np.testing.assert_allclose(responses, peer.irf(5).orth_irfs[:, :, 0] * shrink**0.5, 1e-5)
    band = fit.impulse_responses(1, alpha=0.05).loc[("a", "b", 1.0)]
    assert band[["lower", "upper"]].tolist() == pytest.approx(
        peer.coefs[0, 1, 0] + np.array([-1.96, 1.96]) * peer.stderr[1, 1], abs=0.01
    )
    assert fit.half_lives()["estimate"][0] == pytest.approx(
        np.log(2) / np.log(abs(peer.roots).min()), 1e-4
    )


def test_a_continuous_forecast_is_the_law_of_a_step_at_any_horizon():
    fit = ct.VectorCAR(prices(), rank=1).fit()
    const, loadings = fit.coefficients().to_numpy().T
    system = const, np.outer(loadings, fit.beta["ec1"]), fit.shock_cov().to_numpy()
    slope, shift, covariance = reference.step_law(*system, 2.5)
    forecast = fit.get_forecast([299.5, 301.5])
    np.testing.assert_allclose(forecast.predicted_mean.iloc[1], slope @ prices().iloc[-1] + shift)
    np.testing.assert_allclose(forecast.var_pred_mean.iloc[1], np.diag(covariance))
    np.testing.assert_allclose(fit.impulse_responses([2.5]).to_numpy().T, slope)
    np.testing.assert_allclose(fit.discrete(2.5)["const"], shift)
    paths = fit.simulate([301.5], repetitions=20_000, rng=0)
    np.testing.assert_allclose(
        np.cov(paths["a"].iloc[0], paths["b"].iloc[0]), covariance, rtol=0.05
    )


def test_an_average_is_forecast_at_the_ends_of_its_own_periods():
    data = monthly_and_quarterly()
    fit = ct.VectorCAR(data, rank=1, average={"gdp": True}).fit()
    forecast = fit.get_forecast(5)
    assert list(map(str, forecast["gdp"].predicted_mean.index)) == ["2015-03", "2015-06"]
    assert forecast.predicted_mean.count().tolist() == [5, 2]
    # The first window is two thirds over, and the forecast is the likelihood's own prediction.
    longer = fit.append({"gdp": pd.Series([0.0], pd.PeriodIndex(["2015Q1"], freq="Q"))})
    assert longer.fittedvalues["gdp"].iloc[-1] == pytest.approx(
        forecast["gdp"].predicted_mean.iloc[0]
    )
    paths = fit.simulate(5, repetitions=20_000, rng=0)["gdp"].dropna()
    np.testing.assert_allclose(paths.mean(axis=1), forecast["gdp"].predicted_mean, atol=0.05)
    np.testing.assert_allclose(paths.std(axis=1), forecast["gdp"].se_mean, rtol=0.03)


@pytest.mark.parametrize("options", [{"crossing": True}, {"crossing": False}, {"lags": 0}])
def test_threshold_forecasts_have_the_law_of_the_true_process(options):
    """Each step of a long true path from near the last spread is a draw of the forecast."""
    parts, held = 1 if "lags" in options else 50, not options.get("crossing")
    path = reference.error_correction(
        np.random.default_rng(1), np.ones(60_000), parts=parts, held=held
    )
    spread = (path["a"] - path["b"]).to_numpy()
    rows = np.flatnonzero(np.abs(spread[:-2] - 0.8) < 0.1)
    data = pd.concat([prices(), pd.DataFrame({"a": [0.8], "b": [0.0]}, [300.0])])
    fit = ct.VectorCTAR(data, rank=1, **options).filter(DESIGN)
    forecast, true = (
        fit.get_forecast(2),
        path.to_numpy()[rows + 2] - path.to_numpy()[rows] + [0.8, 0],
    )
    # About 2,000 draws with a standard deviation of 1.4 leave an error of 0.03.
    np.testing.assert_allclose(forecast.predicted_mean.iloc[1], true.mean(axis=0), atol=0.1)
    np.testing.assert_allclose(forecast.se_mean.iloc[1], true.std(axis=0), atol=0.08)
    chance = forecast.regime_probabilities.iloc[1, 1]
    assert chance == pytest.approx((spread[rows + 2] > 0.5).mean(), abs=0.03)
    own = fit.append(np.zeros((1, 2))).fittedvalues.iloc[-1]
    np.testing.assert_allclose(forecast.predicted_mean.iloc[0], own, atol=0.035)


def test_regressors_and_an_outside_variable_hold_from_their_time_on():
    x = pd.Series(np.random.default_rng(2).standard_normal(300), prices().index, name="x")
    fit = ct.VectorCTAR(prices(), x, lags=0, threshold_variable="x", thresholds=0).fit()
    with pytest.raises(ValueError, match="pass threshold_variable"):
        fit.forecast(2, exog=[5.0, 0.0])
    forecast = fit.get_forecast(2, exog=[5.0, 0.0], threshold_variable=[1.0, -1.0])
    first, second = forecast.predicted_mean.to_numpy()
    np.testing.assert_allclose(second - first, fit.coefficients(1) @ [1, *first, 5.0], atol=0.03)
    assert forecast.regime_probabilities[1].tolist() == [1, 0]


def test_appending_and_scoring_agree_with_the_whole_sample():
    data = prices().mask(np.random.default_rng(3).random((300, 2)) < 0.1).dropna(how="all")
    fit = ct.VectorCAR(data.iloc[:-6], rank=1, trend="ct").fit()
    longer = fit.append(data.iloc[-6:])
    assert longer.llf == pytest.approx(
        ct.VectorCAR(data, rank=1, trend="ct").loglike(fit.params), abs=1e-3
    )
    scores = fit.evaluate(data.iloc[-6:], steps=2)
    first = scores.xs(1, level="horizon")
    np.testing.assert_allclose(first["error"], longer.resid.iloc[-6:].stack().dropna())
    pits = stats.norm.cdf(longer.standardized_resid.iloc[-6:].stack().dropna())
    np.testing.assert_allclose(first["pit"], pits)
    refitted = fit.append(data.iloc[-6:], refit=True)
    assert refitted.llf == pytest.approx(ct.VectorCAR(data, rank=1, trend="ct").fit().llf)


def test_a_panel_takes_new_rows_and_clusters_its_errors_as_statsmodels_does():
    index = pd.MultiIndex.from_product([list("pqrstuvwxy"), range(30)], names=["firm", "t"])
    panel = prices().set_axis(index)
    early = panel.index.get_level_values("t") < 28
    fit = ct.VectorCAR(panel[early], lags=0).fit().append(panel[~early], refit=True)
    assert fit.llf == pytest.approx(ct.VectorCAR(panel, lags=0).fit().llf)
    lagged = panel.groupby("firm").shift().dropna()
    peer = OLS(panel["a"][lagged.index] - lagged["a"], lagged.assign(const=1.0)).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(290) // 29, "use_correction": False}
    )
    errors = fit.model.fit(cov_type="cluster").bse[["a.a", "a.b", "a.const"]]
    assert errors.tolist() == pytest.approx((peer.bse * (10 / 9) ** 0.5).tolist(), rel=1e-4)
    with pytest.raises(ValueError, match="give group="):
        fit.forecast(1)


def test_wald_and_likelihood_ratio_tests_agree_and_refuse_what_is_not_chi_square():
    model = ct.VectorCAR(prices(), rank=1)
    fit = model.fit()
    statistic, _, df = fit.compare_lr_test(model.fit_constrained({"b.ec1": 0}))
    assert (statistic, df) == (pytest.approx(fit.wald_test("b.ec1 = 0").statistic, rel=0.1), 1)
    assert fit.t_test("b.ec1 = 0").pvalue == pytest.approx(fit.pvalues["b.ec1"])
    assert fit.compare_lr_test(ct.VectorCAR(prices(), beta=[1, -1]).fit())[2] == 1
    with pytest.raises(ValueError, match="test_rank"):
        ct.VectorCAR(prices()).fit().compare_lr_test(fit)
    with pytest.raises(ValueError, match="test_linearity"):
        threshold_fit().compare_lr_test(ct.VectorCAR(prices(), beta=[1, -1], lags=1).fit())
    with pytest.raises(ValueError, match="same observations"):
        ct.VectorCAR(prices(), rank=1, lags=1).fit().compare_lr_test(fit)


def test_the_cointegration_statistic_is_a_likelihood_ratio_at_its_best_threshold():
    test = ct.VectorCAR(prices(), beta=[1, -1], lags=1).fit().test_cointegration(reps=19, rng=0)
    spread, changes = (prices()["a"] - prices()["b"]).to_numpy()[1:-1], np.diff(prices(), axis=0)

    def logdet(*columns):
        x = np.column_stack([np.ones(298), changes[:-1], *columns])
        left = changes[1:] - x @ np.linalg.lstsq(x, changes[1:], None)[0]
        return 298 * np.linalg.slogdet(left.T @ left)[1]

    cuts = (np.linspace(0.05, 0.5, 30) * 298).astype(int)
    below = (spread < level for level in np.sort(spread)[np.append(cuts, 298 - cuts)])
    assert test.statistic == pytest.approx(
        logdet() - min(logdet(spread, x, x * spread) for x in below)
    )
    assert test.pvalue == 0.05


@pytest.mark.lengthy
def test_independent_walks_are_seldom_found_cointegrated():
    """A unit-root test of the estimated residual rejects over a third of these."""
    rng, pvalues = np.random.default_rng(4), []
    for _ in range(100):
        fit = ct.VectorCAR(rng.standard_normal((150, 2)).cumsum(axis=0), rank=1).fit()
        pvalues.append(fit.test_cointegration(reps=19, rng=rng).pvalue)
    assert np.mean(np.array(pvalues) <= 0.05) < 0.12


@pytest.mark.lengthy
def test_the_tests_find_the_rank_and_the_threshold_in_mixed_data():
    fit = ct.VectorCAR(monthly_and_quarterly(), rank=1, average={"gdp": True}).fit()
    table = fit.test_rank(reps=19, rng=0)
    full = ct.VectorCAR(monthly_and_quarterly(), average={"gdp": True}).fit()
    assert table["statistic"][1] == pytest.approx(2 * (full.llf - fit.llf), abs=1e-5)
    assert table["pvalue"][0] == 0.05 < table["pvalue"][1]
    holes = prices(3000).mask(np.random.default_rng(5).random((3000, 2)) < 0.1)
    fit = ct.VectorCAR(holes, rank=1).fit()
    assert fit.test_linearity(reps=99, rng=0).pvalue == 0.01
    assert fit.test_cointegration(reps=19, rng=0).pvalue == 0.05


def test_the_summary_and_the_comparison_say_how_the_regime_is_set():
    fit = threshold_fit()
    text = str(fit.summary())
    assert "held over each gap" in text
    assert "ec1 = a - b" in text
    assert "may change in a gap" in str(ct.VectorCTAR(prices(), rank=1).filter(DESIGN).summary())
    table = ct.compare({"linear": ct.VectorCAR(prices(), rank=1).fit(), "threshold": fit})
    assert f"{fit.params['a.ec1[1]']:.3f}" in table.as_latex()
    assert "different observations" in str(table)


def test_the_plots_draw_the_fit():
    fit = threshold_fit()
    assert [ax.get_ylabel() for ax in fit.plot_regimes().axes] == ["a", "b", "ec1"]
    line = fit.plot_drift().axes[0].lines[1].get_xydata()
    assert np.diff(line[:, 1]) / np.diff(line[:, 0]) == pytest.approx(fit.params["a.ec1[1]"])
    curve = fit.plot_impulse_responses(4).axes[2].lines[1].get_ydata()
    np.testing.assert_allclose(curve, fit.impulse_responses(4, regime=1).loc["a", "b"])
    assert len(fit.get_forecast(3, repetitions=200).plot().axes) == 2
    assert len(fit.plot_diagnostics("b").axes) == 4
    plt.close("all")


def test_files_in_format_3_open():
    folder = Path(__file__).parents[1] / "fixtures"
    expected = pd.read_json(folder / "vector_3.json")
    stored = (folder / "vector_3.pickle").read_bytes()
    assert b"numpy" not in stored
    assert b"pandas" not in stored
    fits, forecast = pickle.loads(stored)
    pd.testing.assert_frame_equal(forecast.conf_int(), fits["mixed"].get_forecast(4).conf_int())
    for name, fit in fits.items():
        found = [fit.llf, *fit.conf_int().sum(), fit.fittedvalues.iloc[-1].sum()]
        assert found == pytest.approx(expected[name].tolist(), rel=1e-6)


@pytest.mark.parametrize(("rank", "lags", "degrees"), [(1, 2, 8), (2, 2, 7), (1, 6, 6)])
def test_ljung_box_allows_for_the_own_lags(rank, lags, degrees):
    table = ct.VectorCAR(prices(), rank=rank, lags=lags).fit().test_serial_correlation()
    np.testing.assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], degrees))


@pytest.mark.parametrize(
    ("slopes", "warns"),
    [
        ([-0.3, 0.2, -0.3], False),
        ([-0.3, 0.0, -0.3], False),
        ([-2.2, -0.3, -0.5], False),  # The path overshoots into a regime that pulls it back.
        ([-0.3, -0.3, 0.01], True),
        ([-2.2, -2.2, -2.2], True),
    ],
)
def test_a_fit_warns_only_if_the_whole_process_does_not_return(slopes, warns):
    model = ct.VectorCTAR(prices(), beta=[1, -1], lags=0, k_regimes=3, thresholds=[-0.5, 0.5])
    held = {f"a.ec1[{j}]": x for j, x in enumerate(slopes)} | {f"b.ec1[{j}]": 0 for j in range(3)}
    notes = model.fit_constrained(held)._fitted.notes
    assert any(x.category == "NonStationaryWarning" for x in notes) == warns


@pytest.mark.lengthy
def test_the_yields_continuous_threshold_fit_does_not_return(yields):
    with pytest.warns(ct.exceptions.CTARModelsWarning) as caught:
        ct.VectorCTAR(yields, rank=1, trim=0.05).fit()
    assert any("regime 1 has an explosive" in str(x.message) for x in caught)


def test_responses_name_their_regime():
    fit = threshold_fit()
    assert "regime 0" in str(fit.impulse_responses(2))
    band = fit.impulse_responses(4, regime=1, alpha=0.05)
    assert (band.columns.name, band.attrs["regime"]) == ("regime 1", 1)
    figure = fit.plot_impulse_responses(4, regime=1)
    assert [x.get_text() for x in figure.axes[0].get_legend().texts] == ["Regime 1"]
    own, (bottom, top) = band.iloc[:5], figure.axes[0].get_ylim()
    assert bottom <= own["lower"].min() < own["upper"].max() <= top
    plt.close(figure)
    assert "slowest root" in " ".join(fit.methodology().split())
