"""The recursion under fat tails and moving volatility, against slow versions and against arch."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import vix
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from tests.engines.kalman.reference import transitions
from tests.series import doubts_ignored, quiet_fit, read_tbill

TIMES = np.cumsum(np.random.default_rng(0).exponential(size=150))
GARCH = {"volatility": "garch", "vol_alpha": 0.12, "vol_rate": 0.08, "vol_leverage": -0.07}
SCORE = GARCH | {"volatility": "score", "slow_alpha": 0.02, "slow_rate": 0.01}


def as_arch(params):
    decay, persistence = np.exp(-params[["a1", "vol_rate"]])
    variance = params["sigma"] ** 2 * (1 - decay**2) / (2 * params["a1"])
    shares = np.array([params["vol_alpha"], 1 - params["vol_alpha"]]) * persistence
    own = [params["mean"] * (1 - decay), decay, variance * (1 - persistence), *shares]
    return np.array([*own, *params.iloc[5:]])


@pytest.mark.parametrize("dist", ["normal", "t", "skewt"])
def test_garch_on_regular_data_is_archs(dist):
    y = 10 * np.log(vix.load()["vix"].dropna().to_numpy()) - 27
    fit = ct.CAR(y, dist=dist, volatility="garch").fit()
    peer = arch_model(y, mean="AR", lags=1, dist=dist, rescale=False)
    theirs, fixed = peer.fit(disp="off"), peer.fix(as_arch(fit.params))
    # The two differ in the first variance alone, which 200 steps forget.
    assert (np.abs(as_arch(fit.params) - theirs.params) < 0.02 * theirs.std_err).all()
    errors, variances = fixed.resid[200:], fixed.conditional_volatility[200:] ** 2
    terms = peer.distribution.loglikelihood(fit.params.to_numpy()[5:], errors, variances, True)
    assert_allclose(fit.llf_obs.iloc[200:], terms, atol=1e-8)
    assert_allclose(fit.conditional_volatility.iloc[200:], np.sqrt(variances), rtol=1e-8)
    # Both are sandwiches, from numerical derivatives.
    error = fit.bse["a1"] * np.exp(-fit.params["a1"])
    assert error == pytest.approx(theirs.std_err.iloc[1], rel=0.02)
    expected = fixed.forecast(horizon=5).variance.iloc[-1].to_numpy()
    forecast = fit.get_forecast(5)
    assert_allclose(forecast.predicted_mean, fixed.forecast(horizon=5).mean.iloc[-1])
    assert forecast.var_pred_mean.iloc[0] == pytest.approx(expected[0])
    if dist == "normal":  # A variance from 20,000 paths errs by 1.3%; under t(4), without limit.
        assert_allclose(forecast.var_pred_mean, expected, rtol=0.05)


def test_a_persistence_of_one_converges_and_says_so(data_folder):
    y = read_tbill(data_folder)[:"2007"]
    with pytest.warns(ct.exceptions.NonStationaryWarning) as found:
        fit = ct.CAR(y, dist="t", volatility="garch", dt=1).fit()
    assert any("persistence of one" in str(warning.message) for warning in found)
    assert fit.converged
    assert fit.bse.isna().to_dict() == {x: x in ("sigma", "vol_rate") for x in fit.params.index}
    theirs = arch_model(10 * y, mean="AR", lags=1, dist="t", rescale=False).fit(disp="off")
    assert fit.llf_obs.iloc[1:].sum() - (len(y) - 1) * np.log(10) > theirs.loglikelihood - 0.1
    # Paths have the volatility of the data, and not that of sigma.
    paths = fit.simulate(20, repetitions=200, rng=0, parameter_uncertainty=True)
    usual_move = np.ptp(fit.get_forecast().conf_int(0.5).to_numpy()) / 2
    # The median size of 200 moves errs by 9%, and this allows three such errors. With a
    # persistence of one, the later moves are on average as large as the first.
    assert np.median((paths.iloc[0] - y.iloc[-1]).abs()) == pytest.approx(usual_move, rel=0.27)
    assert np.median(paths.diff().abs().iloc[1:]) == pytest.approx(usual_move, rel=0.27)
    # Fresh paths have the data's typical move, which is rounded to a unit of 0.01.
    fresh = fit.process.simulate(20, 0, repetitions=200).diff().abs().iloc[1:]
    assert np.median(fresh) == pytest.approx(y.diff().abs().median(), abs=0.005)


def slow_terms(y, times, a, b, sigma, noise, shocks, start):
    """A textbook Kalman filter from a vague level, with the volatility of the manual."""
    law, shape = SkewStudent(), np.array([shocks["nu"], shocks["skew"]])
    read, garch = np.pad([1.0, *b], (0, len(a) - len(b) - 1)), shocks["volatility"] == "garch"
    mean, covariance, fast, slow, terms = (
        y[0] * np.eye(len(a))[0],
        np.diag(start),
        1.0 * garch,
        0,
        [],
    )
    gaps = np.diff(times)
    for value, gap, move, added in zip(y[1:], gaps, *transitions(a, gaps), strict=True):
        fast = garch + (fast - garch) * np.exp(-shocks["vol_rate"] * gap)
        slow *= np.exp(-shocks.get("slow_rate", 0) * gap)
        factor = fast if garch else np.exp(2 * (fast + slow))
        mean, covariance = move @ mean, move @ covariance @ move.T + factor * sigma**2 * added
        variance = read @ covariance @ read + noise**2
        e, gain = (value - read @ mean) / variance**0.5, covariance @ read / variance**0.5
        mean, covariance = mean + gain * e, covariance - np.outer(gain, gain)
        here, up, down = law.loglikelihood(shape, e * np.exp([0, 1e-6, -1e-6]), np.ones(3), True)
        terms.append(here - np.log(variance) / 2)
        score, leverage = (down - up) / 2e-6 - 1, shocks["vol_leverage"] * np.sign(e)
        if garch:
            fast += shocks["vol_alpha"] * (fast * e**2 - fast) + leverage * fast * e**2
        else:
            fast += shocks["vol_alpha"] * score + leverage * (score + 1)
            slow += shocks["slow_alpha"] * score
    return np.array(terms)


@pytest.mark.parametrize("rule", [GARCH, SCORE], ids=["garch", "score"])
@pytest.mark.parametrize(
    ("a", "b", "noise"), [([0.4], [], 0), ([0.9, 0.6], [], 0), ([0.9, 0.6], [0.5], 0.3)]
)
def test_any_order_and_spacing_against_a_slow_filter(rule, a, b, noise):
    shocks = rule | {"dist": "skewt", "nu": 6.0, "skew": -0.3}
    times = np.cumsum(np.random.default_rng(0).exponential(size=2000))
    x = np.cos(times) if noise else None
    y = ct.CARProcess(a, 1.2, b=b, **shocks).simulate(times, 1).to_numpy()
    y = y + noise * np.random.default_rng(2).normal(size=len(y))
    options = {"dist": "skewt", "volatility": rule["volatility"], "leverage": True}
    model = ct.CAR(
        y if x is None else y + 2 * x,
        x,
        times=times,
        order=len(a),
        ma_order=len(b),
        measurement_error=bool(noise),
        **options,
    )
    own = [0, *[2] * bool(noise), *a, *b, 1.2, *[noise] * bool(noise)]
    params = own + [shocks[name] for name in model.param_names[len(own) :]]
    expected = slow_terms(y, times, a, b, 1.2, noise, shocks, np.ones(len(a)))
    # The two start differently, which the slow part forgets at a rate of about 0.03.
    assert_allclose(model.loglikeobs(params)[-500:], expected[-500:], atol=1e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_a_threshold_filter_without_effects_is_the_plain_one(order):
    a = [[0.6], [0.3]] if order == 1 else [[1.1, 0.4], [0.4, 0.5]]
    process = ct.CTARProcess(a, [0.3, -0.2], [1, 0.6], 0)
    y, params = process.simulate(TIMES, 0), [0.3, *a[0], -0.2, *a[1], 1, 0.6]
    plain = ct.CTAR(y, order=order, thresholds=0).loglikeobs(params, "gaussian")
    model = ct.CTAR(y, order=order, thresholds=0, dist="t", volatility="score")
    assert_allclose(model.loglikeobs([*params, 0, 1, 0, 0.1, 1e12], "gaussian"), plain, atol=1e-8)


def test_a_square_root_process_has_its_exact_moments():
    process = ct.ThresholdDiffusionProcess(2, -0.5, 0.2, (), 0.5)
    y = process.simulate(TIMES, 0)
    with doubts_ignored():
        fit = ct.ThresholdDiffusion(y, k_regimes=1, gamma=0.5, dist="t").filter(
            [2, -0.5, 0.2, 50], "gaussian"
        )
    mean, variance = process.conditional_moments(y.iloc[:-1], np.diff(TIMES))
    assert_allclose(fit.fittedvalues.iloc[1:], mean, rtol=1e-7)
    assert_allclose(fit.conditional_volatility.iloc[1:] ** 2, variance, rtol=1e-5)


@pytest.mark.lengthy
def test_a_square_root_process_with_fat_tails_stays_positive_near_zero():
    low = ct.ThresholdDiffusionProcess(0.05, -0.5, 0.5, (), 0.5, dist="t", nu=4, **GARCH)
    y = low.simulate(1500, 0)
    assert 0 < y.min() < 1e-3
    options = {"dist": "t", "volatility": "garch", "leverage": True}
    fit = quiet_fit(ct.ThresholdDiffusion(y, k_regimes=1, gamma=0.5, **options))
    assert (np.abs(fit.params - [0.05, -0.5, 0.5, 0.12, 0.08, -0.07, 4]) < 3.5 * fit.bse).all()
    assert stats.kstest(fit.standardized_resid, "norm").pvalue > 1e-3
    assert (fit.simulate(20, repetitions=500, rng=0) > 0).all(axis=None)
    # A trend puts the model on the moment filter, whose law is reflected at zero.
    model = ct.ThresholdDiffusion(y, k_regimes=1, gamma=0.5, trend="ct", **options)
    with doubts_ignored():
        fit = model.filter(dict(fit.params) | {"trend[0]": 0})
    forecast, grid = fit.get_forecast(), np.geomspace(1e-9, 1e3, 20_001)
    density = forecast.density(grid).iloc[0].to_numpy()
    moments = [integrate.trapezoid(density * grid**k, grid) for k in (0, 1)]
    assert_allclose(moments, [1, forecast.predicted_mean.iloc[0]], rtol=1e-4)
    median = forecast.quantile(0.5).iloc[0]
    below = integrate.trapezoid(density * (grid < median), grid)
    assert below == pytest.approx(0.5, abs=2e-3)


@pytest.mark.parametrize("rule", [GARCH, SCORE], ids=["garch", "score"])
def test_the_density_of_a_forecast_is_the_next_term_of_the_likelihood(rule):
    shocks = rule | {"dist": "t", "nu": 5.0}
    process = ct.CTARProcess([[1.1, 0.4], [0.4, 0.5]], [0.3, -0.2], [1, 0.6], 0, **shocks)
    y, params = process.simulate(150, 0), [0.3, 1.1, 0.4, -0.2, 0.4, 0.5, 1, 0.6]
    options = {"dist": "t", "volatility": rule["volatility"], "leverage": True}
    model = ct.CTAR(y.iloc[:-1], order=2, thresholds=0, **options)
    fit = model.filter([*params, *process.shock_params.values()])
    density = fit.get_forecast(3, repetitions=100).density(y.iloc[-1]).iloc[0]
    # The two cut the gap into slightly different steps.
    assert np.log(density) == pytest.approx(fit.append(y.iloc[-1:]).llf_obs.iloc[-1], abs=2e-3)


def test_a_far_time_takes_a_shock_for_each_typical_gap():
    y = ct.CARProcess([0.05], 1, dist="t", nu=4).simulate(300, 0)
    fit = ct.CAR(y, dist="t").filter([0, 0.05, 1, 4])
    direct, stepped = fit.get_forecast([329.0]), fit.get_forecast(30)
    assert_allclose(direct.conf_int().iloc[0], stepped.conf_int().iloc[-1], rtol=1e-9)


def test_the_units_do_not_matter():
    y = ct.CARProcess([0.2], 1, dist="t", nu=5, **GARCH).simulate(1500, 0)
    other = pd.Series(1e-4 * y.to_numpy() + 3, y.index * 250.0)
    options = {"dist": "t", "volatility": "garch", "leverage": True}
    fit, refit = (ct.CAR(z, **options).fit() for z in (y, other))
    factors = np.array([1e-4, 1 / 250, 1e-4 / 250**0.5, 1, 1 / 250, 1, 1])
    assert_allclose(refit.params - 3 * np.eye(7)[0], fit.params * factors, rtol=1e-3)
    assert_allclose(refit.bse, fit.bse * factors, rtol=1e-3)
