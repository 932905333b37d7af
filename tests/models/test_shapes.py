"""Smooth transitions, powers, an exponent for each regime, and a signal that is not observed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import ctarmodels as ct
from tests.forms import DESIGNS, TWO, paths
from tests.series import ORDER_TWO, dated, doubts_ignored, quiet_fit

Y = dated(200) - 10
SMOOTH = ORDER_TWO.simulate(np.cumsum(np.random.default_rng(0).exponential(1, 150)), 0)


@pytest.mark.parametrize("transition", ["linear", "logistic"])
@pytest.mark.parametrize(
    "options",
    [{}, {"order": 2}, {"k_regimes": 3}, {"delay": 2}, {"dist": "t"}, {"measurement_error": 0.1}],
)
def test_a_width_near_zero_is_a_step(transition, options):
    y = SMOOTH if "order" in options else Y.reset_index(drop=True)
    step = ct.CTAR(y, **options)
    params = dict(
        zip(step.param_names, np.random.default_rng(0).uniform(0.4, 1.2, 20), strict=False)
    )
    params |= {
        k: x for k, x in {"threshold[0]": -0.5, "threshold[1]": 0.7, "nu": 6}.items() if k in params
    }
    smooth = ct.CTAR(y, transition=transition, width=1e-7, **options)
    for method in (None, "gaussian"):
        assert smooth.loglike(params, method) == pytest.approx(
            step.loglike(params, method), abs=1e-4
        )


@pytest.mark.parametrize(
    "name",
    ["Linear transition", "Logistic transition", "An exponent per regime", "Powers, one regime"],
)
def test_the_filters_moments_are_those_of_euler_paths(name):
    design, rng = DESIGNS[name], np.random.default_rng(0)
    starts = design.start + np.array([-0.8, -0.3, 0.1, 0.5, 0.0])
    levels = np.repeat(starts[:-1, None], 40_000, axis=1)
    for _ in range(100):
        shocks = rng.standard_normal(levels.shape) * 0.05
        levels += design.drift(None, levels) * 0.0025 + design.volatility(None, levels) * shocks
    kind, options = {
        "Lin": (ct.CTAR, {"transition": "linear"}),
        "Log": (ct.CTAR, {"transition": "logistic"}),
        "An ": (ct.ThresholdDiffusion, {"switching_gamma": True}),
        "Pow": (ct.ThresholdDiffusion, {"k_regimes": 1, "gamma": 0.5, "powers": [-1, 2]}),
    }[name[:3]]
    with doubts_ignored():
        fit = kind(starts, dt=0.25, **options).filter(design.truth, "gaussian")
    # Closing the moments costs up to 3% of a deviation here, and the paths err by 0.5%.
    spread = levels.std(axis=1)
    assert_allclose((fit.fittedvalues[1:] - levels.mean(axis=1)) / spread, 0, atol=0.04)
    assert_allclose(fit.conditional_volatility[1:], spread, rtol=0.05)


def test_a_smooth_outside_variable_blends_each_coefficient_and_sigma():
    x = np.random.default_rng(1).normal(size=len(Y))
    model = ct.CTAR(
        Y, dt=0.5, k_regimes=3, threshold_variable=x, transition="logistic", width=[0.3, 0.8]
    )
    rows = np.array([[-1, 0.5, 0.6], [0.2, 1.5, 1.4], [1, 0.3, 0.9]])
    above = special.expit((x[:-1, None] - [-0.4, 0.5]) / [0.3, 0.8])
    const, rate, sigma = (rows[0] + above @ np.diff(rows, axis=0)).T
    kept = np.exp(-rate / 2)
    with doubts_ignored():
        fit = model.filter([*rows[:, :2].ravel(), *rows[:, 2], -0.4, 0.5])
    assert_allclose(
        fit.fittedvalues[1:], kept * Y.to_numpy()[:-1] + (1 - kept) * const / rate, atol=1e-9
    )
    assert_allclose(
        fit.conditional_volatility[1:], sigma * np.sqrt((1 - kept**2) / (2 * rate)), rtol=1e-9
    )


@pytest.mark.parametrize(
    "name",
    ["Logistic transition", "Powers, outside variable", "Measurement error", "Moving average"],
)
@pytest.mark.lengthy
def test_known_parameters_are_found(name):
    design = DESIGNS[name]
    y, x = paths(design, np.arange(600) * 0.5, 1, np.random.default_rng(5), step=0.01)
    with doubts_ignored():
        fit = design.fit(y[0], x[0])
    assert fit.converged
    assert not (((fit.params - pd.Series(design.truth)) / fit.bse).abs() > 4).any()
    assert fit.llf >= fit.model.loglike(design.truth)
    ends = fit.conf_int()
    assert ((ends[0] <= fit.params) & (fit.params <= ends[1])).all()
    assert not any("residuals have" in note for note in fit.notes)


def test_the_closed_form_with_powers_is_least_squares():
    y = dated().to_numpy()
    fit = quiet_fit(ct.ThresholdDiffusion(y, dt=0.5, k_regimes=1, powers=[-1, 2]))
    terms = y[:-1, None] ** np.array([0, 1, -1, 2])
    assert_allclose(fit.params[:4], sm.OLS(np.diff(y) / 0.5, terms).fit().params, rtol=1e-4)
    assert list(fit.params.index[2:4]) == ["power-1[0]", "power2[0]"]


def test_equal_exponents_are_one_and_units_do_not_matter():
    y, params = dated(), [2, -0.2, 3, -0.3, 0.3, 0.4, 0.7, 0.7, 10]
    own = ct.ThresholdDiffusion(y, switching_gamma=True)
    shared = ct.ThresholdDiffusion(y, gamma=0.7, powers=[2])
    assert own.loglike(params) == pytest.approx(
        shared.loglike([2, -0.2, 0, 3, -0.3, 0, 0.3, 0.4, 10])
    )
    fits = [
        quiet_fit(ct.ThresholdDiffusion(k * y, gamma=[0.5, 1], thresholds=10 * k)) for k in (1, 100)
    ]
    assert_allclose(fits[1].params, fits[0].params * [100, 1, 100, 1, 10, 1], rtol=1e-3)
    assert "gamma[1]" in fits[0].summary().as_text()
    assert fits[0].process.gamma.tolist() == [0.5, 1]


@pytest.mark.parametrize("noise", [True, 0.2])
def test_equal_regimes_behind_noise_and_an_average_are_a_car(noise):
    options, more = (
        {"order": 2, "ma_order": 1, "measurement_error": noise},
        [0.4, *[0.2] * (noise is True)],
    )
    with doubts_ignored():
        linear = ct.CAR(SMOOTH, **options).filter([-0.5, 0.8, 0.4, 0.4, 0.9, *more[1:]])
        both = ct.CTAR(SMOOTH, thresholds=0, **options).filter(
            [*[-0.2, 0.8, 0.4] * 2, 0.9, 0.9, *more]
        )
    # The two starts differ, and are forgotten.
    assert_allclose(both.llf_obs.iloc[30:], linear.llf_obs.iloc[30:], atol=1e-6)
    assert_allclose(both.states.iloc[30:], linear.states.iloc[30:], atol=1e-6)
    times = [SMOOTH.index[70], SMOOTH.index[70:72].to_numpy().mean(), SMOOTH.index[-1]]
    assert_allclose(
        *(fit.get_prediction(times).summary_frame() for fit in (both, linear)), atol=1e-4
    )
    # Four errors of 20,000 paths.
    assert_allclose(
        *(fit.get_forecast(3).summary_frame().iloc[:, :2] for fit in (both, linear)), atol=0.035
    )


def test_repeated_readings_are_kept_under_measurement_error():
    y = Y.reset_index(drop=True)
    twice = pd.concat([y, y[::10]]).sort_index() + np.random.default_rng(0).normal(0, 0.3, 220)
    fit = quiet_fit(ct.CTAR(twice, measurement_error=True, thresholds=0))
    assert fit.nobs == 220
    assert abs(fit.params["noise_sd"] - 0.3) < 4 * fit.bse["noise_sd"] < 0.3


def test_a_smooth_fit_with_fixed_or_several_thresholds():
    gradual = ct.CTARProcess([1, 1], [-1, 1], [0.5, 1.5], 0, transition="linear", width=0.6)
    with doubts_ignored():
        fixed = ct.CTAR(gradual.simulate(400, 0), thresholds=0, transition="linear").fit()
        three = ct.CTAR(
            Y, k_regimes=3, threshold_variable=Y, transition="linear", width=0.3, trim=0.1
        ).fit()
    assert fixed.conf_int().loc["width[0]"].is_monotonic_increasing
    assert three.threshold_conf_int().notna().all(axis=None)
    with pytest.raises(ValueError, match="Use 'profile' or 'hansen'"):
        three.threshold_conf_int(method="su_chan")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.CTAR(Y, width=1), "needs transition"),
        (lambda: ct.CTAR(Y, transition="linear", width=0), "positive number"),
        (lambda: ct.CTAR(Y, transition="linear", width="auto"), "'estimate'"),
        (lambda: ct.CTAR(Y, transition="linear", order=2).fit("mle"), "can use 'gaussian'"),
        (lambda: ct.CTAR(Y, powers=[1]), "other than 0 and 1"),
        (lambda: ct.CTAR(Y, powers=[20]), "past the limit"),
        (lambda: ct.CTAR(Y, powers=[-1]), "must be positive"),
        (lambda: ct.CTAR(Y + 10, powers=[0.5], order=2), "whole and positive"),
        (lambda: ct.CTAR(Y, powers=[2], measurement_error=True), "observed level"),
        (lambda: ct.CTAR(Y, ma_order=1), "less than order=1"),
        (lambda: ct.ThresholdDiffusion(Y + 10, gamma=0.5, switching_gamma=True), "one of the two"),
        (lambda: ct.ThresholdDiffusion(Y + 10, gamma=[0.5, 1, 1]), "each of the 2 regimes"),
        (lambda: ct.ThresholdDiffusion(Y + 10, gamma=[0.5, 1]).fit("qmle"), "switching_gamma"),
        (lambda: ct.CTAR(Y, delay=1).filter(TWO).bootstrap(2, "regenerative"), "delay"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_parameter_uncertainty_keeps_to_the_ridge_of_a_wide_transition():
    y = ct.CARProcess([0.5], 1).simulate(np.arange(150) * 0.3, 0)
    fit = quiet_fit(ct.CTAR(y, transition="linear", thresholds=0))
    plain, wider = (
        fit.get_forecast(2, parameter_uncertainty=x, repetitions=400) for x in (False, True)
    )
    # Seven parameters on 150 observations add about 3% to the spread. A ratio of two spreads from
    # 400 paths errs by 5%, and this allows three such errors.
    assert_allclose(wider.se_mean / plain.se_mean, 1.03, atol=0.15)
