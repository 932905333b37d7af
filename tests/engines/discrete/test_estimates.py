"""Fits with lags, against published tables, plain regressions and other packages."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from ctarmodels.engines.discrete.sums import Regressions
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.hypotheses.summed import SummedRatio
from tests.engines.discrete.reference import fit_of, regressions, series, table
from tests.series import doubts_ignored, sandwich_errors

Y = series()
HANSEN = {"lags": 15, "delay": 5, "switching_variance": False}


def dated(frame):
    return frame.iloc[:, 1].set_axis(pd.to_datetime(frame.iloc[:, 0], format="%Y-%m"))


@pytest.mark.parametrize(
    ("squares", "thresholds", "rows"),
    [
        (361.557263, [], [437]),
        (310.255570, [0.348262], [99, 338]),
        (293.749138, [-2.525103, 0.348262], [46, 53, 338]),
    ],
)
def test_hansens_industrial_production(reference, squares, thresholds, rows):
    y = dated(reference("iipus.csv"))
    fit = fit_of(ct.CTAR, y, k_regimes=len(rows), trim=0.1, **HANSEN)
    assert (fit.resid.iloc[16:] ** 2).sum() == pytest.approx(squares, abs=1e-6)
    assert_allclose(fit.thresholds, thresholds, atol=1e-6)
    assert fit.regimes.iloc[15:-1].value_counts(sort=False).sort_index().tolist() == rows


def test_hansens_thresholds_may_be_given_and_his_test_rejects(reference):
    y = reference("iipus.csv").growth
    fit = fit_of(ct.CTAR, y, thresholds=[-2.525103, 0.348263], **HANSEN)
    assert (fit.resid.iloc[16:] ** 2).sum() == pytest.approx(293.749138, abs=1e-6)
    assert any("Regime 0 has only 46 steps for its 17 parameters" in x for x in fit.notes)
    test = fit_of(ct.CTAR, y, trim=0.1, **HANSEN).test_linearity(rng=0)
    assert 437 * np.expm1(test.statistic / 437) == pytest.approx(72.259, abs=1e-3)
    assert test.pvalue == 1 / 200


def test_hansens_unemployment_model(reference):
    rate, walks = dated(reference("unemployment_1960.csv")), "a1[0] = 0, a1[1] = 0"
    options = {"lags": 12, "threshold_variable": "change", "delay": 12, "trim": 0.15}
    fit = fit_of(ct.CTAR, rate, constraints=walks, known=True, switching_variance=False, **options)
    assert fit.params["threshold[0]"] == pytest.approx(0.30204, abs=5e-6)
    printed = [-0.0214, -0.1696, 0.0382]
    assert_allclose(fit.params[["const[0]", "lag1[0]", "lag2[0]"]], printed, atol=5e-5)
    assert fit.regimes[:-1].value_counts().tolist() == [307, 117]
    assert "held at a unit root" in fit.notes[0]
    assert np.isinf(fit.half_lives()["estimate"]).all()
    ahead = fit.get_forecast(24, repetitions=2000).summary_frame()
    assert ahead.index[-1] == rate.index[-1] + pd.DateOffset(months=24)
    assert ahead["mean_se"].is_monotonic_increasing


def test_hansens_gnp_model(reference):
    frame = reference("gnp.csv")
    growth = 400 * np.log(frame.gnp.set_axis(pd.PeriodIndex(frame.quarter, freq="Q"))).diff()
    without_3_and_4 = "lag2[0] = lag3[0] = lag4[0], lag2[1] = lag3[1] = lag4[1]"
    options = {"lags": 4, "delay": 1, "trim": 0.1, "switching_variance": False}
    fit = fit_of(ct.CTAR, growth.to_timestamp(), constraints=without_3_and_4, **options)
    assert fit.params["threshold[0]"] == pytest.approx(0.012572, abs=5e-7)
    printed = [[-3.21, 0.51, -0.93, 0, 0, 0.38], [2.14, 0.30, 0.18, 0, 0, -0.16]]
    assert_allclose(fit.discrete().iloc[:, :6], printed, atol=5e-3)
    assert np.isfinite(fit.forecast(24, repetitions=500)).all()


@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize("holes", [[], [50, 120, 121, 300]])
def test_the_profile_and_estimates_are_those_of_plain_regressions(switching, holes):
    y = Y.mask(np.isin(np.arange(len(Y)), holes))
    fit = fit_of(ct.CTAR, y, lags=1, delay=3, trim=0.15, switching_variance=switching, known=True)
    rows, profile = table(y, 2, 3), fit.threshold_profile()

    def loglike(level):
        parts = regressions(rows, level + 1e-9)
        if switching:
            return sum(x.llf for x in parts)
        return -len(rows) / 2 * (1 + np.log(2 * np.pi * sum(x.ssr for x in parts) / len(rows)))

    best = loglike(fit.thresholds.iloc[0])
    assert fit.llf_obs[rows.index].sum() == pytest.approx(best, abs=1e-8)
    assert len(profile) >= len(rows) - 2 * int(np.ceil(0.15 * len(rows))) + 1
    assert_allclose(profile.iloc[::40], [loglike(x) - best for x in profile.index[::40]], atol=1e-8)
    parts = regressions(rows, fit.thresholds.iloc[0])
    assert_allclose(fit.discrete().iloc[:, :3], [x.params for x in parts], rtol=1e-8)
    assert f"Steps fitted: {len(rows)} " in " ".join(fit.summary().as_text().split())


def test_at_a_known_threshold_the_errors_are_those_of_least_squares():
    model = ct.CTAR(Y, lags=1, delay=1, switching_variance=False)
    usual, robust = (
        model.fit(cov_type=x, threshold_uncertainty=False) for x in ("oim", "sandwich")
    )
    rows = table(Y, 2, 1)
    terms, low = np.c_[rows.const, -rows.L1, rows.L1 - rows.L2], rows.key <= usual.params.iloc[-1]
    peer = sm.OLS(
        rows.y - rows.L1, np.c_[terms * low.values[:, None], terms * ~low.values[:, None]]
    )
    # The likelihood's variance has the divisor n.
    assert_allclose(usual.bse.iloc[:6], peer.fit().bse * np.sqrt(1 - 6 / len(rows)), rtol=1e-7)
    assert_allclose(robust.bse.iloc[:6], peer.fit(cov_type="HC0").bse, rtol=1e-6)


def test_a_constraint_across_regimes_gives_the_pooled_regression():
    options = {"lags": 1, "delay": 1, "trim": 0.3, "switching_variance": False}
    fit, rows = fit_of(ct.CTAR, Y, constraints="lag1[0] = lag1[1]", **options), table(Y, 2, 1)

    def squares(level):
        low = (rows.key <= level).to_numpy()
        terms = np.c_[low, ~low, low * rows.L1, ~low * rows.L1, rows.L1 - rows.L2]
        return np.linalg.lstsq(terms, rows.y, rcond=None)[1][0]

    least = min(map(squares, np.sort(rows.key)[119:-120]))
    assert (fit.resid[rows.index] ** 2).sum() == pytest.approx(least, rel=1e-8)


def test_a_regressor_that_is_constant_in_one_regime_costs_no_threshold():
    dummy = ((Y.shift(1) > 4) & (np.arange(len(Y)) % 3 == 0)).astype(float).rename("dummy")
    plain, larger = (fit_of(ct.CTAR, Y, x, lags=1, delay=1, trim=0.1) for x in (None, dummy))
    assert larger.llf > plain.llf
    assert larger.thresholds.iloc[0] == plain.thresholds.iloc[0]


def test_running_sums_give_the_exact_profile_of_a_continuous_held_regime(monkeypatch):
    process = ct.CTARProcess([0.4, 1], [0.4, -0.3], [0.5, 1.3], 0.2, delay=1.0)
    y = process.simulate(0.5 * np.arange(500), 0)
    fit, rows = fit_of(ct.CTAR, y, delay=1.0, trim=0.1), table(y, 1, 2)
    profile = fit.threshold_profile()
    each = [sum(x.llf for x in regressions(rows, x + 1e-9)) for x in profile.index[::50]]
    assert len(profile) >= len(rows) - 99
    assert_allclose(profile.iloc[::50] + fit.llf_obs.iloc[3:].sum(), each, atol=1e-7)
    parts = regressions(rows, fit.thresholds.iloc[0])
    assert_allclose(
        fit.discrete(), [[*x.params, np.sqrt(x.ssr / x.nobs)] for x in parts], rtol=1e-7
    )
    monkeypatch.setattr(Regressions, "of", lambda likelihood: None)
    searched = fit_of(ct.CTAR, y, delay=1.0, trim=0.1)
    # The integrals of the general search are accurate to a few percent.
    assert_allclose(searched.bse, fit.bse, rtol=0.03)


@pytest.mark.parametrize(
    ("options", "constraints"),
    [
        ({"delay": [0, 1, 3]}, None),
        ({"threshold_variable": "change", "delay": 2, "switching_variance": False}, "a1[0] = 0.3"),
        ({"threshold_variable": Y.round() * np.cos(np.arange(400) // 50)}, None),
    ],
)
def test_the_quick_statistic_is_twice_the_gain_of_a_fit(options, constraints):
    fit = fit_of(ct.CTAR, Y, lags=2, constraints=constraints, **options)
    large = fit._problem
    null = Problem(large.sample, large.specification.with_regimes(1))
    quick = SummedRatio.of(null, large, fit._fit.options)(large.standard_sample.values[None])
    gain = fit.llf - fit_of(ct.CTAR, Y, lags=2, k_regimes=1, **options).llf
    assert_allclose([quick[0], fit.test_linearity(reps=3).statistic], 2 * gain, atol=1e-7)


def test_one_regime_contains_the_ar_garch_of_arch():
    arch = pytest.importorskip("arch")
    shocks = {"dist": "t", "nu": 6, "volatility": "garch", "vol_alpha": 0.12, "vol_rate": 0.05}
    y = ct.CARProcess([0.8, 0.5], 1, **shocks).simulate(1200, 0).to_numpy()
    fit = fit_of(ct.CTAR, y, lags=2, k_regimes=1, dist="skewt", volatility="garch", leverage=True)
    peer = arch.arch_model(y, mean="AR", lags=3, o=1, dist="skewt", rescale=False)
    (*mean, sigma), (alpha, rate, tilt, nu, skew) = fit.discrete().iloc[0], fit.params.iloc[-5:]
    phi = np.exp(-rate)
    variance = (1 - phi) * sigma**2, (alpha + tilt) * phi, -2 * tilt * phi, (1 - alpha) * phi
    fixed = peer.fix([*mean, *variance, nu, skew])
    # The first variances differ by a few percent, and that fades.
    assert_allclose(fit.conditional_volatility[300:], fixed.conditional_volatility[300:], rtol=1e-9)
    assert fit.llf_obs.iloc[3:].sum() == pytest.approx(peer.fit(disp="off").loglikelihood, abs=0.2)
    theirs = fixed.forecast(horizon=4)
    ours = fit.get_forecast(4, repetitions=40_000).summary_frame()
    assert_allclose(ours["mean"], theirs.mean.iloc[-1], rtol=1e-9)
    assert ours["mean_se"].iloc[0] ** 2 == pytest.approx(theirs.variance.iloc[-1, 0], rel=1e-9)
    # A variance of 40,000 draws with a kurtosis of 8 has an error of 1.3%.
    assert_allclose(ours["mean_se"] ** 2, theirs.variance.iloc[-1], rtol=0.05)


@pytest.mark.parametrize("volatility", ["garch", "score"])
def test_without_lags_the_shocks_are_those_of_the_continuous_model(volatility):
    options = {
        "k_regimes": 1,
        "dist": "skewt",
        "volatility": volatility,
        "leverage": True,
        "dt": 0.5,
    }
    shocks = [0.1, 0.2, *[0.03, 0.02] * (volatility == "score"), -0.05, 6, 0.2]
    with doubts_ignored():
        continuous = ct.CTAR(Y, **options).filter([1.5, 0.5, 1.3, *shocks])
        const, root, sigma = continuous.discrete().iloc[0]
    params = [const / 0.5, (1 - root) / 0.5, sigma / 0.5**0.5, *shocks]
    assert_allclose(ct.CTAR(Y, lags=0, **options).loglikeobs(params), continuous.llf_obs, atol=1e-8)


def test_a_smooth_transition_has_the_likelihood_of_an_lstar():
    model, rows = ct.CTAR(Y, lags=1, delay=1, transition="logistic"), table(Y, 2, 1)

    def terms(params):
        share = stats.logistic.cdf(rows.key, params[9], params[8])
        design = np.c_[rows.const, -rows.L1, rows.L1 - rows.L2]
        mean = rows.L1 + (1 - share) * (design @ params[:3]) + share * (design @ params[3:6])
        return stats.norm.logpdf(rows.y, mean, (1 - share) * params[6] + share * params[7])

    params = np.array([0.5, 0.3, -0.2, 2, 0.5, 0.4, 0.7, 1, 0.3, 3])
    assert_allclose(model.loglikeobs(params)[2:], terms(params), atol=1e-10)
    with doubts_ignored():
        fit = model.fit_constrained({"width[0]": 0.3, "threshold[0]": 3}, cov_type="sandwich")
    expected = sandwich_errors(lambda x: terms(np.append(x, [0.3, 3])), fit.params.iloc[:8])
    assert_allclose(fit.bse.iloc[:8], expected, rtol=1e-3)


def test_a_band_shares_its_lags():
    model, rows = ct.CTAR.band(Y, lags=1, switching_variance=False), table(Y, 2)
    assert model.param_names == ["rate", "lag1", "sigma", "centre", "half_width"]
    mean = rows.L1 - 0.4 * (rows.L1 - rows.L1.clip(2, 4)) + 0.2 * (rows.L1 - rows.L2)
    assert_allclose(
        model.loglikeobs([0.4, 0.2, 0.9, 3, 1])[2:], stats.norm.logpdf(rows.y, mean, 0.9)
    )


def test_no_lag_reaches_into_another_group():
    panel = pd.concat({k: series(60, k) for k in range(4)})
    rows = pd.concat([table(panel.loc[k], 3, 1) for k in range(4)])
    fit = fit_of(ct.CTAR, panel, lags=2, delay=1, thresholds=3)
    assert_allclose(fit.discrete().iloc[:, :4], [x.params for x in regressions(rows, 3)], rtol=1e-8)


@pytest.mark.lengthy
def test_entity_effects_leave_little_of_nickells_bias():
    rng, y = np.random.default_rng(0), np.zeros((80, 150))
    for t in range(2, 80):
        y[t] = 0.5 * y[t - 1] + 0.2 * y[t - 2] + rng.standard_normal(150)
    panel = pd.DataFrame(y[50:] + rng.normal(0, 3, 150)).T.stack().rename_axis(["firm", "time"])
    fit = fit_of(ct.CTAR, panel, lags=1, k_regimes=1, entity_effects=True)
    within = fit_of(ct.CTAR, panel - panel.groupby(level=0).transform("mean"), lags=1, k_regimes=1)
    assert abs(fit.params["a1[0]"] - 0.3) < 2.5 * fit.bse["a1[0]"] < within.params["a1[0]"] - 0.3


@pytest.mark.parametrize("switching", [True, False])
def test_sigma_has_the_chi_square_interval_of_a_regression(switching):
    y, lags = np.asarray(Y)[:100], 6
    model = ct.CTAR(y, lags=lags, thresholds=np.median(y), switching_variance=switching)
    with doubts_ignored():
        fit = model.fit()
    sizes = np.bincount(y[lags:-1] > np.median(y))
    sizes, count = (sizes, lags + 2) if switching else (sizes.sum(keepdims=True), 2 * (lags + 2))
    sigmas = fit.params.filter(like="sigma")
    points = stats.chi2.ppf([[0.975], [0.025]], sizes - count)
    # Wilson and Hilferty's quantiles are this accurate from 30 degrees of freedom.
    expected = sigmas.to_numpy() * np.sqrt(sizes / points)
    assert_allclose(fit.conf_int().loc[sigmas.index].T, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("regimes", "held"), [(1, "a1[0] = 0"), (2, "a1[0] = 0, const[0] = 0")], ids=["one", "outer"]
)
@pytest.mark.parametrize("lags", [None, 1])
def test_an_imposed_unit_root_is_a_note_and_no_warning(regimes, held, lags):
    y = ct.CARProcess(0.3, 1).simulate(200, 0)
    form = {"k_regimes": 1} if regimes == 1 else {"thresholds": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("error", ct.exceptions.NonStationaryWarning)
        fit = ct.CTAR(y, lags=lags, **form).fit_constrained(held)
    assert any("held at a unit root" in note for note in fit.notes)
