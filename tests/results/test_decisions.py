"""Decisions from a fit: its clock, start and groups; and shortfalls and transforms of forecasts."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning
from tests.series import dated, doubts_ignored, fitted, quiet_fit, read_tbill

Y, TERMS = dated(120), [1 / 365, 1, 30]


def given(model, params):
    with doubts_ignored():
        return model.filter(params)


@pytest.mark.lengthy
def test_a_curve_counts_years_on_any_clock():
    """One Vasicek model, whose rate is 0.5 a year."""
    expected = ct.CARProcess(0.5, 1, 5).yield_curve([1, 10], Y.iloc[-1], risk_price=-0.2)
    per_row = (Y.index[-1] - Y.index[0]).days / 365.25 / (len(Y) - 1)
    for series, options, years in [
        (Y, {}, 1 / 365.25),
        (Y, {"weekend": 0.3}, 7 / 5.6 / 365.25),
        (Y, {"dt": 2}, per_row / 2),
        (Y.set_axis(pd.period_range("2000", periods=len(Y), freq="Q")), {}, 1 / 4),
        (Y.to_numpy(), {"dt": 0.1}, 1),
    ]:
        fit = given(ct.CAR(series, **options), [5, 0.5 * years, years**0.5])
        assert_allclose(fit.yield_curve([1, 10], risk_price=-0.2), expected, rtol=1e-6)


def test_regressors_hold_and_a_trend_goes_on():
    x = pd.Series(np.cos(np.arange(len(Y))), Y.index, name="x")
    fit = given(ct.CAR(Y, x, time_unit="Y"), [5, 2, 0.5, 1])
    process = ct.CARProcess(0.5, 1, 5 + 2 * x.iloc[-1])
    assert_allclose(fit.yield_curve(3), process.yield_curve(3, Y.iloc[-1]), rtol=1e-6)
    assert_allclose(fit.trading_levels(0.1), process.trading_levels(0.1), rtol=1e-5)
    fit = given(ct.CAR(Y.to_numpy(), trend="ct"), [0, 0.1, 0.5, 1])
    curve = fit.yield_curve(4)
    flat = ct.CARProcess(0.5, 1, 0.1 * (len(Y) - 1)).yield_curve(4, Y.iloc[-1])
    assert abs(curve["yield"] - flat["yield"] - 0.1 * 4 / 2).item() < 4 * curve["yield_se"].item()
    with pytest.raises(ValueError, match="With a trend"):
        fit.trading_levels(0.1)


def test_a_model_with_lags_has_passages_at_its_steps_alone():
    y = ct.CARProcess([0.3, 0.5], 1).simulate(200, rng=0)
    fit = quiet_fit(ct.CTAR(y, lags=2, thresholds=0))
    paths = fit.simulate(4, repetitions=4000, rng=1).to_numpy()
    levels = y.iloc[-1] - 1.5, y.iloc[-1] + 1
    seen = np.logical_or.accumulate((paths <= levels[0]) | (paths >= levels[1])).mean(axis=1)
    found = fit.first_passage(levels, monitor=1, repetitions=4000).cdf([1, 2, 3, 4])
    assert_allclose(found, seen, atol=4 * (0.5 / 4000) ** 0.5)
    for ask in (fit.yield_curve, fit.trading_levels, fit.first_passage):
        with pytest.raises(ValueError, match="with lags"):
            ask(1)


def test_a_panel_answers_by_group():
    fit = fitted("panel")
    own = fit.get_group("b")
    assert fit.yield_curve(1, group="b").equals(own.yield_curve(1))
    pooled, levels = fit.trading_levels(0.1), fit.trading_levels(0.1, group="b")
    assert_allclose(levels - pooled, [fit.effects["b"]] * 2 + [0] * 3, atol=1e-4)
    with pytest.raises(ValueError, match="needs one group="):
        fit.yield_curve(1, 10)
    forecast = fit.get_forecast(2)
    assert forecast.expected_shortfall().loc["b"].equals(own.get_forecast(2).expected_shortfall())
    levels = pickle.loads(pickle.dumps(forecast.transform(np.exp)))
    assert_allclose(
        levels.predicted_mean, np.exp(forecast.predicted_mean + forecast.var_pred_mean / 2)
    )


def test_plots_show_the_numbers():
    fit = given(ct.CAR(Y, time_unit="Y"), [5, 0.5, 1])
    lines = fit.plot_yield_curve([5, 1], [2, 8]).axes[0].lines
    assert_allclose(lines[1].get_ydata(), fit.yield_curve([1, 5], 8)["yield"])
    passage = fit.first_passage((4, 7), 5, monitor=0.5)
    times, chances = passage.plot().axes[0].lines[0].get_data()
    assert_allclose(times[:3], [0, 0.5, 1])
    assert_allclose(chances, passage.cdf(times))
    forecast = fit.get_forecast(3).transform(np.exp)
    axes = forecast.plot(hdr=True).axes[0]
    assert axes.get_ylabel() == "exp(rate)"
    assert_allclose(axes.lines[1].get_ydata(), [np.exp(Y.iloc[-1]), *forecast.predicted_mean])
    plt.close("all")


@pytest.mark.lengthy
def test_the_treasury_bill_has_one_curve_in_days_and_in_years(data_folder):
    rate = read_tbill(data_folder)["2005":]
    form = {"gamma": 0.5, "shift": 0.5, "thresholds": 2}
    days, years = (
        quiet_fit(ct.ThresholdDiffusion(rate, time_unit=x, **form)).yield_curve(TERMS) for x in "DY"
    )
    assert_allclose(days, years, rtol=1e-5)
    assert days["yield"].iloc[0] == pytest.approx(rate.iloc[-1], abs=0.01)


def test_the_lognormal_law():
    logs = fitted("CAR").get_forecast(3)
    law = stats.lognorm(logs.se_mean.to_numpy(), scale=np.exp(logs.predicted_mean.to_numpy()))
    levels, x = logs.transform(np.exp), float(law.median()[0])
    assert levels.exact
    assert_allclose(levels.summary_frame().T, [law.mean(), law.std(), *law.interval(0.95)], 1e-6)
    assert_allclose([levels.cdf(x), levels.density(x) * x], [law.cdf(x), law.pdf(x) * x], 1e-4)
    assert levels.cdf([-1, 1e300]).iloc[0].tolist() == [0, 1]
    assert not levels.density([-1, 1e300]).any(axis=None)
    below = law.mean() * special.ndtr(special.ndtri(0.01) - logs.se_mean) / 0.01
    assert_allclose(levels.expected_shortfall(0.01), below, rtol=1e-6)
    # A highest density region has the same density at both ends.
    ends = levels.hdr(0.2)[["lower", "upper"]].to_numpy().T
    assert_allclose(law.pdf(ends[0]), law.pdf(ends[1]), rtol=1e-3)
    assert_allclose(np.diff(law.cdf(ends), axis=0), 0.8, atol=1e-4)


@cache
def laws():
    def threshold(**options):
        params = [0.6, 0.5, 5.4, 5.6, 0.8, 1.3, *[6] * bool(options)]
        model = ct.CTAR(Y, thresholds=10, dt=0.5, **options)
        named = dict(
            zip(
                ["a1[0]", "a1[1]", "const[0]", "const[1]", "sigma[0]", "sigma[1]", "nu"],
                params,
                strict=False,
            )
        )
        return given(model, [named.get(name, 10) for name in model.param_names])

    between = ct.CTAR(Y.to_numpy(), thresholds=10)
    return {
        "normal": fitted("CAR").get_forecast(1),
        "transition": threshold().get_forecast(1),
        "score": threshold(dist="t").get_forecast(1),
        "shock": given(ct.CAR(Y, dist="t"), [10, 0.3, 0.7, 6]).get_forecast(1),
        "bridge": quiet_fit(between).get_prediction([7.5]),
    }


@pytest.mark.lengthy
@pytest.mark.parametrize("kind", ["normal", "transition", "score", "shock", "bridge"])
def test_each_exact_law_against_its_density(kind):
    forecast = laws()[kind]

    def mean(function, top):
        """On each side of the threshold, where the density jumps."""
        parts = [(-20, min(top, 10)), (min(top, 10 + 1e-9), top)]
        grids = [np.linspace(*ends, 3001) for ends in parts if ends[1] > ends[0]]
        return sum(integrate.simpson(function(x) * forecast.density(x).iloc[0], x=x) for x in grids)

    # A bridge's density is a table of 200 points.
    slack = 2e-3 if kind == "bridge" else 1e-5
    with pytest.warns(ct.exceptions.CTARModelsWarning, match="lower 70% .* alpha=0.3"):
        shortfall, top = forecast.expected_shortfall(0.7), forecast.quantile(0.7).item()
    upper = forecast.expected_shortfall(0.3, tail="upper").item()
    whole = 0.7 * shortfall.item() + 0.3 * upper
    assert whole == pytest.approx(forecast.predicted_mean.item(), abs=slack)
    rare = forecast.expected_shortfall(1e-4, tail="upper").item()
    assert forecast.quantile(1 - 1e-4).item() < rare < 40
    assert shortfall.attrs["exact"]
    assert shortfall.item() - 10 == pytest.approx(mean(lambda y: y - 10, top) / 0.7, abs=slack)
    bent = forecast.transform(lambda y: np.arcsinh(y - 9))
    assert bent.predicted_mean.item() == pytest.approx(
        mean(lambda y: np.arcsinh(y - 9), 40), abs=slack
    )
    assert_allclose(bent.conf_int(), np.arcsinh(forecast.conf_int() - 9), atol=1e-6)
    assert_allclose(bent.regime_probabilities, forecast.regime_probabilities, atol=1e-6)


def test_a_simulated_forecast_uses_its_own_paths():
    fit = given(ct.CAR(Y, dist="t"), [10, 0.3, 0.7, 20])
    forecast, paths = (
        fit.get_forecast(3, repetitions=1000),
        fit.simulate(3, repetitions=1000, rng=0),
    )
    shortfall, levels = forecast.expected_shortfall(0.05), forecast.transform(np.sqrt)
    assert (shortfall.attrs["exact"], levels.exact) == (False, False)
    # The first time has its exact law, and the paths of later ones are centred on their mean.
    paths = paths.sub(paths.mean(axis=1) - forecast.predicted_mean, axis=0).to_numpy()[1:]
    assert_allclose(shortfall.iloc[1:], np.sort(paths)[:, :50].mean(axis=1))
    highest = np.sqrt(np.sort(paths)[:, -50:]).mean(axis=1)
    assert_allclose(levels.expected_shortfall(0.05, "upper").iloc[1:], highest)
    assert_allclose(levels.predicted_mean.iloc[1:], np.sqrt(paths).mean(axis=1))


def test_a_mean_that_does_not_exist_warns():
    with pytest.warns(ApproximationWarning, match="far tails decide"):
        levels = given(ct.CAR(Y, dist="t"), [10, 0.3, 0.7, 6]).get_forecast(1).transform(np.exp)
    assert levels.quantile(0.5).item() < levels.predicted_mean.item() < levels.quantile(0.9).item()


def test_several_series():
    forecast = quiet_fit(ct.VectorCAR(pd.DataFrame({"a": Y, "b": dated(120, 1)}))).get_forecast(2)
    normal = forecast.predicted_mean - forecast.se_mean * stats.norm.pdf(special.ndtri(0.05)) / 0.05
    assert_allclose(forecast.expected_shortfall(), normal)
    assert_allclose(forecast.expected_shortfall(tail="upper"), 2 * forecast.predicted_mean - normal)
    with pytest.raises(ValueError, match="tail"):
        forecast.expected_shortfall(tail="right")
    lognormal = np.exp(forecast.predicted_mean + forecast.var_pred_mean / 2)
    assert_allclose(forecast.transform(np.exp).predicted_mean, lognormal)
    one = pickle.loads(pickle.dumps(forecast.transform({"b": np.exp})))
    assert_allclose(one.predicted_mean, forecast.predicted_mean.assign(b=lognormal["b"]))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (np.negative, "not increasing near"),
        (np.sin, "not increasing near"),
        (np.ones_like, "not increasing near"),
        (lambda y: np.log(y - 10), "not finite near"),
        (float, "must take an array"),
        (np.mean, "must take an array"),
        ("exp", "must be a function"),
    ],
)
def test_a_transform_must_increase(function, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fitted("CAR").get_forecast(2).transform(function)


def test_yield_curves_share_a_panel():
    fit = given(ct.CAR(Y.to_numpy()), [10, 0.3, 0.7])
    (ax,) = fit.plot_yield_curve([1, 2], 5).axes
    fit.plot_yield_curve([1, 2], 5, ax=ax)
    fit.plot_yield_curve([1, 9], label="Vasicek", ax=ax)
    assert [x.get_text() for x in ax.get_legend().texts] == ["From 5", "From 5 (2)", "Vasicek"]
    assert len({x.get_color() for x in ax.lines}) == 3
    assert ax.get_xlim()[1] > 9
    plt.close(ax.figure)
