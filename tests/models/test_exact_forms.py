"""Fits, forecasts and paths of the forms that the exact filter serves."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from tests.series import doubts_ignored

PROCESS = ct.CTARProcess([0.2, 1.0], [0, -0.8], [0.8, 1.3], 0.5)
PLAIN = {"const[0]": 0, "a1[0]": 0.2, "const[1]": -0.8, "a1[1]": 1.0}
PLAIN |= {"sigma[0]": 0.8, "sigma[1]": 1.3, "threshold[0]": 0.5}
GARCH = {"vol_alpha": 0.2, "vol_rate": 0.1}


def test_t_shocks_contain_normal_ones_and_find_the_same_threshold():
    y = ct.CTARProcess([0.2, 1.0], [0, -0.8], 1.1, 0.5).simulate(1500, rng=0)
    with doubts_ignored():
        normal, t = (ct.CTAR(y, switching_variance=False, dist=x).fit() for x in ("normal", "t"))
    assert t.method == "mle"
    # The bound of 500 on nu costs up to about sqrt(n) / 200.
    assert t.llf > normal.llf - 0.2
    assert t.thresholds.iloc[0] == pytest.approx(normal.thresholds.iloc[0], abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"transition": "logistic"},
        {"transition": "linear"},
        {"measurement_error": True, "thresholds": 0.5},
        {"powers": [3]},
    ],
    ids=str,
)
def test_no_richer_model_ends_below_the_plain_one(options):
    y = PROCESS.simulate(150, rng=3)
    with doubts_ignored():
        plain, richer = (
            ct.CTAR(y, trim=0.15, **x).fit(threshold_uncertainty=False)
            for x in ({"thresholds": options.get("thresholds")}, options)
        )
    assert richer.llf > plain.llf - 0.03
    assert richer.model.loglike(richer.params) == pytest.approx(richer.llf, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ({"dist": "skewt", "volatility": "garch"}, GARCH | {"nu": 6, "skew": 0.3}),
        ({"measurement_error": True}, {"noise_sd": 0.5}),
        ({"measurement_error": True, "dist": "t"}, {"noise_sd": 0.3, "nu": 6}),
        ({"transition": "logistic"}, {"width[0]": 0.2}),
    ],
    ids=str,
)
def test_forecasts_paths_and_residuals_have_the_likelihoods_law(options, params):
    y = PROCESS.simulate(90, rng=1)
    y.iloc[-1], params = 0.6, PLAIN | params
    with doubts_ignored():
        fit = ct.CTAR(y, **options).filter(params)
    forecast = pickle.loads(pickle.dumps(fit.get_forecast(1)))
    draws = fit.simulate(1, repetitions=4000, rng=0).iloc[0]
    quantiles = forecast.quantile([0.05, 0.3, 0.6, 0.95]).iloc[0]
    for chance, level in quantiles.items():
        assert (draws <= level).mean() == pytest.approx(chance, abs=4 * 0.5 / np.sqrt(4000))
    # The likelihood's density of one more value integrates to the forecast's chances and mean.
    level, longer = quantiles[0.3], fit.append([quantiles[0.3]])
    assert stats.norm.cdf(longer.standardized_resid.iloc[-1]) == pytest.approx(0.3, abs=1e-5)
    assert longer.fittedvalues.iloc[-1] == pytest.approx(forecast.predicted_mean.iloc[0], abs=1e-4)
    assert forecast.density([level]).iloc[0, 0] == pytest.approx(
        np.exp(longer.llf_obs.iloc[-1]), 1e-5
    )
    sides = [np.linspace(-14, 0.5, 1451), np.linspace(0.5 + 1e-9, 22, 2151)]
    moments = sum(
        integrate.simpson(forecast.density(x).to_numpy()[0] * x ** np.arange(2)[:, None], x=x)
        for x in sides
    )
    assert_allclose(moments, [1, forecast.predicted_mean.iloc[0]], atol=2e-3)


def test_estar_paths_have_the_law_of_short_euler_steps():
    process = ct.CTARProcess([2, 0, 2], [0.4, 0, 0.4], 1, [-0.6, 1], transition="exponential")
    rng, levels = np.random.default_rng(0), np.full(20_000, 1.5)
    for _ in range(300):
        z = levels - 0.2
        levels += 2 * z * np.expm1(-((z / 0.8) ** 2)) / 300 + rng.normal(0, 300**-0.5, len(z))
    drawn = process.simulate([0, 1], 1, initial=1.5, repetitions=20_000).iloc[1]
    assert stats.ks_2samp(drawn, levels).pvalue > 0.001
    assert_allclose(process.conditional_moments(1.5, 1), (levels.mean(), levels.var()), atol=0.02)
    assert repr(pickle.loads(pickle.dumps(process))) == repr(process)


@pytest.mark.lengthy
def test_estar_recovers_its_parameters():
    process = ct.CTARProcess([1, 0, 1], [2, 0, 2], 0.7, [1.3, 2.7], transition="exponential")
    fit = ct.CTAR.band(process.simulate(1500, rng=0), transition="exponential").fit()
    truth = pd.Series({"rate": 1, "sigma": 0.7, "centre": 2, "half_width": 0.7})
    assert list(fit.params.index) == list(truth.index)
    assert ((fit.params - truth).abs() < 3 * fit.bse).all()
    assert "ESTAR" in fit.summary().as_text()
    assert "half_width" in fit.methodology()


@pytest.mark.parametrize("options", [{}, {"transition": "logistic", "width": 0.3}], ids=str)
def test_a_given_shift_is_the_model_of_the_shifted_series(options):
    """In every answer, which stays in the units of the series."""
    x = ct.ThresholdDiffusionProcess([1, 1.6], [-0.5, -0.7], [0.7, 0.5], 2, 0.5).simulate(
        120, rng=0
    )
    params = {"slope[0]": -0.5, "slope[1]": -0.7, "sigma[0]": 0.7, "sigma[1]": 0.5}
    own = params | {"const[0]": 1 - 0.5 * 3, "const[1]": 1.6 - 0.7 * 3, "threshold[0]": -1}
    params |= {"const[0]": 1, "const[1]": 1.6, "threshold[0]": 2}
    with doubts_ignored():
        plain = ct.ThresholdDiffusion(x, gamma=0.5, **options).filter(params, "mle")
        shifted = ct.ThresholdDiffusion(x - 3, gamma=0.5, shift=3, **options).filter(own)
    shifted = pickle.loads(pickle.dumps(shifted))
    answers = [
        lambda r, c: r.llf_obs,
        lambda r, c: r.fittedvalues + c,
        lambda r, c: r.standardized_resid.iloc[1:],
        lambda r, c: r.get_forecast(2).conf_int() + c,
        lambda r, c: r.get_forecast(1).hdr()[["lower", "upper"]] + c,
        lambda r, c: r.predict(20.5) + c,
        lambda r, c: r.evaluate(np.array([1.5, 2.5]) - c, 2)[["log_score", "crps", "pit"]],
        lambda r, c: r.first_passage(3 - c, start=1 - c).mean,
        lambda r, c: r.impulse_responses(2, 0.5, start=1 - c),
        lambda r, c: pickle.loads(pickle.dumps(r.process.stationary)).ppf([0.1, 0.9]) + c,
        lambda r, c: [r.process.stationary.mean() + c, r.process.stationary.cdf(2.5 - c)],
        lambda r, c: r.process.stationary.moment(2) - r.process.stationary.mean() ** 2,
        lambda r, c: r.process.simulate(5, rng=0) + c,
    ]
    for ask in answers:
        assert_allclose(ask(shifted, 3), ask(plain, 0), atol=1e-5)


@pytest.mark.parametrize(
    ("build", "options", "words"),
    [
        (ct.ThresholdDiffusion, {"shift": 9}, "needs a gamma above 0"),
        (ct.ThresholdDiffusion, {"gamma": 0.5, "shift": 1}, "Use a shift above"),
        (ct.ThresholdDiffusion, {"gamma": 0.5, "shift": "free"}, "a number or 'estimate'"),
        (ct.ThresholdDiffusion, {"gamma": 0.5, "shift": 9, "powers": [2]}, "takes no powers"),
        (ct.ThresholdDiffusion, {"gamma": 0.5, "shift": 9, "trend": "ct"}, "shift"),
        (ct.ThresholdDiffusion, {"gamma": 0.5}, "Use shift='estimate'"),
        (ct.CTAR, {"transition": "exponential"}, "use CTAR.band"),
        (ct.CTAR.band, {"transition": "logistic"}, "'step', 'exponential'"),
        (ct.CTAR.band, {"transition": "exponential", "target": "edge"}, "returns to the centre"),
        (ct.CTAR.band, {"transition": "exponential", "average": True}, "average"),
    ],
)
def test_refusals(build, options, words):
    with pytest.raises(ValueError, match=words):
        build(PROCESS.simulate(100, rng=0), **options).fit()


@pytest.fixture(scope="module")
def tbill(reference):
    frame = reference("dtb3.csv").dropna()
    return pd.Series(frame.iloc[:, 1].to_numpy(), pd.to_datetime(frame.iloc[:, 0]))


@pytest.mark.parametrize(
    ("options", "limit"),
    [({"transition": "logistic"}, {"width[0]": 1e-9}), ({"dist": "t"}, {"nu": 1e13})],
    ids=str,
)
def test_the_tbills_short_gaps_and_far_tails_keep_their_accuracy(tbill, options, limit):
    params = {"const[0]": 0.002, "slope[0]": -3e-4, "const[1]": 0.002, "slope[1]": -4e-4}
    params |= {"sigma[0]": 0.03, "sigma[1]": 0.045, "threshold[0]": 6.165}
    plain, other = (ct.ThresholdDiffusion(tbill[:"2007"], gamma=0.5, **x) for x in ({}, options))
    expected = plain.loglikeobs(params, "mle")
    assert expected.min() < -30
    assert_allclose(other.loglikeobs(params | limit), expected, atol=1e-5)


@pytest.mark.lengthy
def test_estar_fits_sterling(reference):
    frame = reference("sterling.csv").set_index("year")
    y = np.log(frame.s * frame.ukwpi / frame.uswpi)
    with doubts_ignored():
        fit, linear = ct.CTAR.band(y, transition="exponential").fit(), ct.CTAR(y, k_regimes=1).fit()
    assert fit.converged
    assert fit.llf > linear.llf


@pytest.mark.lengthy
def test_a_shift_fits_the_tbill_through_its_negative_rates(tbill):
    with doubts_ignored():
        fit = ct.ThresholdDiffusion(tbill, gamma=0.5, shift="estimate").fit()
        constant = ct.ThresholdDiffusion(tbill).fit("mle")
    assert fit.converged
    assert fit.params["shift"] > -tbill.min() > 0
    assert fit.llf > constant.llf


def estar_series(count, seed):
    process = ct.CTARProcess([1, 0, 1], 0, 1, [-0.8, 0.8], transition="exponential")
    return process.simulate(count, seed)


def shortfall_of_a_replicate(model):
    with doubts_ignored():
        fit = model.fit(threshold_uncertainty=False)
    record, problem = fit._fitted.fit, model._problem
    found = record.method.solve(problem, replace(record.options, replicate=True))
    return fit.llf - model.loglike(problem.restore(found).params)


@pytest.mark.lengthy
def test_estar_on_sterling_has_one_maximum_in_the_fit_the_test_and_a_replicate(reference):
    frame = reference("sterling.csv").set_index("year")
    y = np.log(frame.s * frame.ukwpi / frame.uswpi)
    model = ct.CTAR.band(y, transition="exponential")
    with pytest.warns(ct.exceptions.ThresholdWarning, match="almost cubic"):
        fit = model.fit()
    with doubts_ignored():
        gain = fit.llf - ct.CTAR(y, k_regimes=1).fit().llf
        test = fit.test_linearity(reps=1, rng=0, progress=False)
    # Thresholds climb to within 0.002 of their maximum.
    assert test.statistic == pytest.approx(2 * gain, abs=0.01)
    assert gain > 0.5
    assert shortfall_of_a_replicate(model) < 0.005


@pytest.mark.lengthy
def test_a_replicate_of_a_transition_finds_the_fit_s_step():
    rng = np.random.default_rng(1)
    y = [ct.CARProcess(0.15, 1).simulate(200, rng) for _ in range(5)][-1]
    assert shortfall_of_a_replicate(ct.CTAR(y, transition="logistic")) < 0.005


@pytest.mark.parametrize("symmetric", [True, False])
def test_estar_is_described_without_regimes(symmetric):
    y = estar_series(150, 0)
    with doubts_ignored():
        fit = ct.CTAR.band(y, transition="exponential", symmetric=symmetric, lags=0).fit()
    table = ct.compare({"ESTAR": fit}).as_text()
    for text in (fit.summary().as_text(), table, fit.methodology()):
        assert not re.search("regime|band|half-life\\[| 0%", text, re.IGNORECASE)
    assert ("far out" if symmetric else "far above") in table


def test_estar_only_notes_an_interval_that_reaches_the_linear_drift():
    y = estar_series(200, 0)
    fit = ct.CTAR.band(y, transition="exponential", lags=0).fit()
    assert fit.conf_int().loc["half_width", 0] == 0
    assert any("reaches zero" in note for note in fit.notes)
    assert "has warnings" not in ct.compare({"ESTAR": fit}).as_text()
