import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from tests.series import CLEAR, KINDS, ORDER_TWO, dated, fitted, future_exog, quiet_fit


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_agrees_with_itself_and_with_simulation(kind):
    fit, count = fitted(kind), 4000
    exog = future_exog(fit, 3)
    forecast, paths = fit.get_forecast(3, **exog), fit.simulate(3, repetitions=count, rng=1, **exog)
    assert fit.forecast(3, **exog).equals(forecast.predicted_mean)
    assert paths.index.equals(forecast.summary_frame().index)
    # Four standard errors of a mean, a spread and a share, from this many paths.
    assert (
        np.abs(paths.mean(axis=1) - forecast.predicted_mean) < 4.5 * forecast.se_mean / count**0.5
    ).all()
    assert_allclose(paths.std(axis=1), forecast.se_mean, rtol=0.07)
    assert_allclose(paths.le(forecast.quantile(0.3), axis=0).mean(axis=1), 0.3, atol=0.032)
    probabilities = forecast.regime_probabilities
    assert_allclose(probabilities.sum(axis=1), 1)
    assert_allclose(
        probabilities[0],
        (paths <= fit.thresholds.to_numpy().min(initial=np.inf)).mean(axis=1),
        atol=0.035,
    )
    grid = np.linspace(paths.min(axis=None) - 3, paths.max(axis=None) + 3, 3000)
    assert_allclose(integrate.trapezoid(forecast.density(grid), grid), 1, atol=0.005)
    for time, pieces in forecast.hdr(0.2).groupby(level=0):
        assert pieces.probability.sum() == pytest.approx(0.8, abs=1e-3)
        inside = sum(
            paths.loc[time].between(*ends).mean() for ends in pieces[["lower", "upper"]].to_numpy()
        )
        assert inside == pytest.approx(0.8, abs=0.03)


def test_a_linear_forecast_has_its_closed_form_at_any_date():
    fit, y = fitted("CAR"), dated()
    mean, rate, sigma = fit.params
    forecast = fit.get_forecast([y.index[-1] + pd.Timedelta(hours=h) for h in (6, 240)])
    decay = np.exp(-rate * np.array([0.25, 10]))
    law = stats.norm(
        mean + (y.iloc[-1] - mean) * decay, sigma * np.sqrt((1 - decay**2) / (2 * rate))
    )
    assert_allclose(forecast.conf_int().T, law.interval(0.95))
    assert_allclose(forecast.density(10.0), law.pdf(10))
    assert fit.forecast(5).index.equals(pd.bdate_range(y.index[-1], periods=6)[1:])
    assert "mean_se" in repr(forecast)


def test_a_far_horizon_gives_the_stationary_law_with_both_its_modes():
    process = ct.CTARProcess([1, 1], [-2, 2], 1, 0)
    fit = ct.CTAR(process.simulate(500, 0), thresholds=0).filter([-2, 1, 2, 1, 1, 1])
    forecast, levels = fit.get_forecast(1e5), np.linspace(-4, 4, 9)
    assert_allclose(forecast.density(levels).iloc[0], process.stationary.pdf(levels), rtol=1e-4)
    assert_allclose(forecast.hdr().probability, [0.475, 0.475], atol=1e-3)


def test_regions_where_the_density_is_unbounded_at_zero():
    model = ct.ThresholdDiffusion(dated(50) / 100, k_regimes=1, gamma=0.5)
    forecast = model.filter([0.05, -0.5, 0.6]).get_forecast(1)
    # Such a density falls from zero, so the region runs up to the quantile.
    assert_allclose(forecast.hdr(0.1).iloc[0], [0, forecast.quantile(0.9).iloc[0], 0.9], atol=2e-3)
    with pytest.warns(ct.exceptions.ApproximationWarning, match="absorbed"):
        model.filter([0, -0.5, 0.6]).get_forecast(1).hdr()
    assert (
        model.filter([0.05, -0.5, 0.6]).get_prediction("2020-01-02 12:00").conf_int().lower.iloc[0]
        > 0
    )


def test_one_regime_at_order_two_forecasts_and_smooths_as_the_linear_model():
    y = ORDER_TWO.simulate(100, 0)
    linear = ct.CAR(y, order=2).filter([2, 0.8, 0.5, 1])
    single = ct.CTAR(y, order=2, k_regimes=1).filter([1, 0.8, 0.5, 1])
    assert_allclose(
        single.get_forecast(3).summary_frame(), linear.get_forecast(3).summary_frame(), atol=1e-6
    )
    times = [50.3, 7.0, 7.5]
    assert_allclose(
        single.get_prediction(times).summary_frame(),
        linear.get_prediction(times).summary_frame(),
        atol=1e-6,
    )


def test_parameter_uncertainty_adds_the_variance_of_the_mean():
    with pytest.warns(ct.exceptions.NonStationaryWarning):
        fit = ct.CAR(ct.CARProcess([0.02], 1).simulate(100, 0)).fit_constrained(
            {"a1": 0.02, "sigma": 1}
        )
    plain, wider = (
        fit.get_forecast(1e4, parameter_uncertainty=flag).var_pred_mean.iloc[0]
        for flag in (False, True)
    )
    # 200 draws of the mean give its variance to 10%.
    assert wider - plain == pytest.approx(fit.bse["mean"] ** 2, rel=0.35)
    assert np.isfinite(
        fitted("CTAR").forecast(2, parameter_uncertainty=True, repetitions=400)
    ).all()


def test_the_bridge_between_observations():
    y = CLEAR.simulate(60, 0)
    times = [10.25, 30.0, 41.9]
    equal = ct.CTAR(y, thresholds=0).filter([1, 0.5, 1, 0.5, 1, 1]).get_prediction(times)
    linear = ct.CAR(y).filter([2, 0.5, 1]).get_prediction(times)
    # The quantiles interpolate on a grid of 200 points over 13 standard deviations.
    assert_allclose(equal.summary_frame(), linear.summary_frame(), atol=2e-3)
    assert_allclose(equal.hdr().iloc[:, :2], linear.hdr().iloc[:, :2], atol=2e-3)
    row = int(np.argmax(y.to_numpy()[:-1] * y.to_numpy()[1:] < 0))
    bridge = (
        ct.CTAR(y, thresholds=0)
        .filter([-0.6, 0.6, 0.6, 0.5, 0.8, 1.3])
        .get_prediction([row + 0.4, row])
    )
    grid = np.linspace(-6, 6, 6000)
    density = CLEAR.transition_density(y[row], grid, 0.4) * CLEAR.transition_density(
        grid, y[row + 1], 0.6
    )
    assert_allclose(bridge.predicted_mean, [np.average(grid, weights=density), y[row]], atol=2e-3)
    assert_allclose(
        bridge.regime_probabilities[0],
        [np.average(grid <= 0, weights=density), y[row] <= 0],
        atol=2e-3,
    )


def test_regressors_between_and_after_the_observations():
    linear, threshold = fitted("CAR with extras"), fitted("CTAR with regressor")
    noon = dated().index[5] + pd.Timedelta(hours=12)
    assert (linear.predict(noon, exog=[1.0]) - linear.predict(noon, exog=[0.0])).iloc[
        0
    ] == pytest.approx(linear.params["x"])
    # With the regressor's effect moved into the constants, the bridge is that of a plain model.
    params = threshold.params.drop(["x[0]", "x[1]"])
    params[["const[0]", "const[1]"]] += threshold.params[["x[0]", "x[1]"]].to_numpy() * np.sin(
        5 / 7
    )
    plain = ct.CTAR(dated(), dt=0.5, thresholds=10).filter(params)
    assert threshold.predict(noon).iloc[0] == pytest.approx(plain.predict(noon).iloc[0], abs=1e-6)
    assert threshold.forecast().iloc[0] == threshold.forecast(1, exog=[99.0]).iloc[0]
    for call in (
        lambda: linear.predict(noon),
        linear.forecast,
        lambda: threshold.forecast(2),
        lambda: threshold.predict(noon, exog=[1]),
    ):
        with pytest.raises(ValueError, match="exog"):
            call()


@pytest.mark.parametrize("model", [ct.CAR, ct.CTAR, ct.ThresholdDiffusion])
def test_append_and_apply_keep_the_parameters(model):
    y = dated(220)
    fit = quiet_fit(model(y.iloc[:200]))
    whole = model(y).filter(fit.params)
    for moved in (fit.append(y.iloc[200:]), fit.append(y.iloc[200:].to_numpy()), fit.apply(y)):
        assert moved.bse.equals(fit.bse)
        assert moved.llf == pytest.approx(whole.llf)
        assert_allclose(moved.forecast(2), whole.forecast(2))
        assert "those of the original" in moved.summary().as_text()
    assert fit.nobs == 200
    assert_allclose(whole.model.predict(fit.params, y.index[3]), y.iloc[3])


def test_refit_and_apply_with_regressors():
    y = dated()
    x = np.cos(np.arange(len(y)))
    fit = ct.CAR(y.iloc[:300], x[:300], measurement_error=0.1).fit()
    whole = ct.CAR(y, x, measurement_error=0.1).fit()
    assert_allclose(fit.append(y.iloc[300:], x[300:], refit=True).params, whole.params)
    assert_allclose(fit.apply(y, x, refit=True).params, whole.params)
    with pytest.raises(ValueError, match="time unit"):
        fit.apply(y.to_numpy(), x)


def test_a_forecast_past_the_limit_is_refused_at_once():
    for call in (
        lambda: fitted("CAR").simulate(10**5, repetitions=10**5),
        lambda: fitted("CTAR(2)").forecast(10**5),
    ):
        with pytest.raises(ValueError, match="limit"):
            call()


def test_parameter_uncertainty_does_not_depend_on_the_units():
    y = ct.ThresholdDiffusionProcess(1, -0.5, 0.4, (), gamma=0.7).simulate(np.arange(500) * 0.1, 0)
    fits = (
        quiet_fit(ct.ThresholdDiffusion(y * c, k_regimes=1, gamma="estimate")) for c in (1, 1e6)
    )
    small, large = (
        fit.get_forecast(1, parameter_uncertainty=True, repetitions=4000).se_mean for fit in fits
    )
    # Two spreads from 4,000 paths each differ by 1.6% at most, if the paths are not the same.
    assert_allclose(large, 1e6 * small, rtol=0.06)


def test_one_step_predictions_of_the_exact_likelihood_have_the_exact_law():
    y = ct.ThresholdDiffusionProcess(0.2, -0.5, 0.6, (), gamma=0.5).simulate(12, 0)
    fit = ct.ThresholdDiffusion(y, k_regimes=1, gamma=0.5).filter([0.2, -0.5, 0.6], "mle")
    prediction, scale = fit.get_prediction(), 0.36 * (1 - np.exp(-0.5)) / 2
    law = stats.ncx2(0.8 / 0.36, y.to_numpy()[:-1] * np.exp(-0.5) / scale, scale=scale)
    assert_allclose(prediction.conf_int().iloc[1:].T, law.interval(0.95), rtol=1e-4)
    assert_allclose(prediction.density(0.3).iloc[1:], law.pdf(0.3), rtol=1e-4)
    assert_allclose(prediction.predicted_mean, fit.fittedvalues)
    assert_allclose(prediction.hdr(0.2).probability, 0.8, atol=1e-3)
    assert_allclose(prediction.regime_probabilities, 1)


def test_parameter_uncertainty_follows_the_ridge_of_a_fast_root():
    # On a plateau, rounding decides whether there are standard errors; this root is short of one.
    y = ct.CARProcess(np.convolve([1, 0.6, 0.45], [1, 2])[1:], 1).simulate(300, 0)
    fit = quiet_fit(ct.CAR(y, order=3))
    assert 0.2 < fit.bse["sigma"] / fit.params["sigma"] < 10
    plain, wider = (fit.get_forecast(1, parameter_uncertainty=flag) for flag in (False, True))
    # With 300 observations, the parameters add about 1% to the spread, and the paths err by 0.5%.
    assert_allclose(wider.se_mean, plain.se_mean, rtol=0.05)


def test_a_process_that_is_absorbed_at_zero():
    model = ct.ThresholdDiffusion([1, 0.5, 0, 0.2, 0.7, 0], k_regimes=1, gamma=0.5, trend="n")
    fit = model.filter([-0.5, 0.6], "mle")
    assert_allclose(fit.get_forecast(1).hdr(), [[0, 0, 1]])
    with pytest.raises(ValueError, match="cannot get from"):
        fit.predict(2.5)


@pytest.mark.parametrize("formula", [False, True])
def test_future_regressors_are_matched_by_the_column_of_times(formula):
    frame = dated(60).rename_axis("date").reset_index().assign(x=np.cos(np.arange(60)))
    past, future = frame[:50], frame[50:53]
    if formula:
        fit = quiet_fit(ct.CAR.from_formula("rate ~ x", past, times="date"))
    else:
        fit = quiet_fit(ct.CAR(past[["date", "rate"]], past[["x"]], times="date"))
    assert fit.forecast(3, exog=future[::-1]).equals(fit.forecast(3, exog=future["x"].to_numpy()))
    with pytest.raises(ValueError, match="no row"):
        fit.forecast(3, exog=frame[55:58])
