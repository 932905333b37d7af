"""Fits with fat tails and moving volatility, on paths that share no code with the package."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from benchmarks.studies.shocks import GARCH_T, KINKED, LINEAR, TWO_SIGMAS, series
from ctarmodels.exceptions import ShockWarning
from tests.series import MODELS, dated, doubts_ignored, quiet_fit, sandwich_errors

ROBUST = {"dist": "t", "volatility": "garch"}


def path(regimes, kind="GARCH-t", count=1000, seed=0, spacing="irregular"):
    return series(regimes, kind, spacing, count, np.random.default_rng(seed))


@pytest.mark.lengthy
def test_a_true_threshold_is_found_with_its_shocks():
    fit = ct.CTAR(path(TWO_SIGMAS, count=2500), **ROBUST).fit()
    truth = [*TWO_SIGMAS[:, :2].ravel(), *TWO_SIGMAS[:, 2], *GARCH_T, 0]
    ends = fit.conf_int(0.001)
    assert ((ends[0] < truth) & (truth < ends[1])).all()
    assert (fit.method, fit.cov_type) == ("mle", "sandwich")
    assert fit.test_normality().pvalue > 0.001
    assert fit.test_heteroskedasticity("mcleodli").pvalue > 0.001


@pytest.mark.lengthy
def test_a_false_threshold_warns_and_the_advice_removes_it():
    y, model = path(LINEAR, count=1000), ct.CTAR
    with doubts_ignored(), pytest.warns(ShockWarning, match="dist='t' and volatility='garch'"):
        model(y).fit()
    mended = quiet_fit(model(y, **ROBUST))
    assert not any(note.startswith("The residuals") for note in mended.notes)
    assert ct.select_order(y, max_order=1, max_regimes=2, **ROBUST).k_regimes == 1


def test_a_linear_fit_names_the_option_that_is_missing():
    y = path(LINEAR, count=2000)
    (note,) = ct.CAR(y, dist="t").fit().notes
    assert "clustered" in note
    assert "dist=" not in note
    (note,) = ct.CAR(y, volatility="garch").fit().notes
    assert "Refit with dist='t'," in note
    skewed = ct.CARProcess([0.2], 1, dist="skewt", nu=12, skew=0.6).simulate(1000, 0)
    assert "dist='skewt'" in ct.CAR(skewed).fit().notes[0]
    sound = (quiet_fit(ct.CAR(path(LINEAR, "normal", 300, seed))) for seed in range(60))
    assert not any("residuals" in note for fit in sound for note in fit.notes)


@pytest.mark.parametrize("volatility", ["constant", "garch", "score"])
def test_an_outlier_barely_moves_a_t_fit(volatility):
    y = path(LINEAR, "t" if volatility == "constant" else "GARCH-t", spacing="regular")
    spoilt = y + 50 * (y.index == 400)
    clean, moved = (quiet_fit(ct.CAR(z, dist="t", volatility=volatility)) for z in (y, spoilt))
    assert ((moved.params - clean.params).abs() < clean.bse)[["mean", "a1"]].all()


@pytest.mark.parametrize("volatility", ["garch", "score"])
def test_options_that_the_data_do_not_need_do_no_harm(volatility):
    for seed in range(6):
        y = path(LINEAR, "normal", 500, seed)
        plain, fit = ct.CAR(y).fit(), quiet_fit(ct.CAR(y, dist="t", volatility=volatility))
        assert fit.converged
        assert ((fit.params - plain.params).abs() / plain.bse)[["mean", "a1"]].max() < 1
        assert fit.llf_obs.iloc[1:].sum() > plain.llf_obs.iloc[1:].sum() - 1


def test_skewed_estimates_have_intervals_that_are_symmetric_in_another_scale():
    fit = ct.CAR(path(LINEAR, count=3000), **ROBUST).fit()
    for name, power in {"a1": 1, "sigma": -2, "vol_alpha": 0.5, "vol_rate": 0.5, "nu": -1}.items():
        centre, error = fit.params[name] ** power, fit.bse[name] / fit.params[name] * power
        expected = centre * (1 + 1.959964 * error * np.array([-1, 1]))
        assert_allclose(fit.conf_int().loc[name] ** power, expected, rtol=1e-6)


def test_held_shock_parameters():
    model = ct.CAR(path(LINEAR), leverage=True, **ROBUST)
    fit = model.fit_constrained({"nu": 5, "vol_leverage": 0.3})
    assert fit.params["nu"] == 5
    assert fit.params["vol_alpha"] >= 0.3
    calm = model.fit_constrained({"vol_alpha": 0})
    assert calm.df_model == 4
    assert_allclose(calm.params["nu"], ct.CAR(path(LINEAR), dist="t").fit().params["nu"], rtol=0.01)
    with pytest.raises(ValueError, match="between -vol_alpha and vol_alpha"):
        model.fit_constrained({"vol_alpha": 0.1, "vol_leverage": 0.2})


def fits_on_the_bound_of_leverage(count):
    """Of ``count`` fits to a volatility that only falls raise, those that stop on that bound."""
    shocks = {"volatility": "garch", "vol_alpha": 0.1, "vol_rate": 0.05, "vol_leverage": -0.1}
    paths = (ct.CARProcess([0.2], 1, **shocks).simulate(1500, seed) for seed in range(count))
    fits = (ct.CAR(y, volatility="garch", leverage=True).fit() for y in paths)
    return [fit for fit in fits if np.isnan(fit.bse["vol_leverage"])]


def test_a_leverage_that_stops_on_its_bound_moves_with_vol_alpha_in_the_sandwich():
    bounded = fits_on_the_bound_of_leverage(8)
    assert bounded
    for fit in bounded:
        assert "only falls" in fit.notes[0]
        free = fit.params.drop("vol_leverage")

        def terms(x, model=fit.model):
            return model.loglikeobs([*x, -x[3]])

        # Both are from differences, whose errors are of the order of the squared steps.
        assert_allclose(fit.bse[free.index], sandwich_errors(terms, free), rtol=0.01)


@pytest.mark.lengthy
def test_standard_errors_on_the_bound_of_leverage_match_the_spread():
    bounded = fits_on_the_bound_of_leverage(240)
    estimates, errors = np.transpose([(x.params["vol_alpha"], x.bse["vol_alpha"]) for x in bounded])
    assert len(bounded) > 95  # Half stop there, give or take 8.
    # A standard deviation from 120 fits errs by 6.5%. This allows three such errors.
    assert errors.mean() == pytest.approx(estimates.std(ddof=1), rel=0.2)


@pytest.mark.lengthy
def test_sup_lm_keeps_its_size_without_options_and_finds_a_kink():
    def pvalue(regimes, seed, **options):
        fit = quiet_fit(ct.CAR(path(regimes, seed=seed), **options))
        return fit.test_linearity("sup_lm", reps=99, rng=seed).pvalue

    # At a size of 5%, more than 12 of 100 has a chance of 0.002.
    assert sum(pvalue(LINEAR, seed) <= 0.05 for seed in range(100)) <= 12
    # The study finds a power of about 0.6, at which fewer than 10 of 30 has a chance of 0.001.
    assert sum(pvalue(KINKED, seed, **ROBUST) <= 0.05 for seed in range(30)) >= 10


@pytest.mark.parametrize("dist", ["t", pytest.param("skewt", marks=pytest.mark.lengthy)])
def test_skewed_shocks_whose_size_follows_the_level_are_no_threshold_in_the_drift(dist):
    def rejects(seed):
        shocks, y = (np.random.default_rng(seed).gamma(4, size=600) - 4) / 2, np.zeros(600)
        for t in range(1, 600):
            y[t] = 0.8 * y[t - 1] + shocks[t] * (1 + (y[t - 1] > 0))
        test = quiet_fit(ct.CAR(y, dist=dist)).test_linearity("sup_lm", reps=99, rng=seed)
        return test.pvalue <= 0.05

    # At a size of 5%, more than 9 of 60 has a chance of 0.001.
    assert sum(map(rejects, range(60))) <= 9


def widening(model, steps, remove_data=False, **options):
    """How many times as wide parameter uncertainty makes the last interval of a forecast."""
    y = ct.CARProcess([0.2], 1, 3, nu=6, vol_alpha=0.15, vol_rate=0.05, **ROBUST).simulate(400, 5)
    fit = quiet_fit(model(y, **options, **ROBUST))
    if remove_data:
        fit.remove_data()
    plain, wider = (fit.get_forecast(steps, parameter_uncertainty=x) for x in (False, True))
    return np.ptp(wider.conf_int().to_numpy()[-1]) / np.ptp(plain.conf_int().to_numpy()[-1])


# Up to ten parameters on 400 observations, and a volatility known to about a tenth, add a few
# percent to a width. A ratio of two widths from 20,000 paths errs by 1.5%.
LEAST_WIDENING, MOST_WIDENING = 0.95, 1.15


@pytest.mark.lengthy
def test_uncertain_forecasts_stay_near_the_plain_ones():
    assert LEAST_WIDENING < widening(ct.CAR, 10) < MOST_WIDENING
    assert LEAST_WIDENING < widening(ct.CTAR, 1, remove_data=True) < MOST_WIDENING


@pytest.mark.lengthy
def test_uncertain_forecasts_stay_near_the_plain_ones_beside_a_fast_root():
    """The data are of order 1, so at order 2 the fast root and sigma lie on a ridge."""
    assert LEAST_WIDENING < widening(ct.CAR, 10, order=2) < MOST_WIDENING


def test_a_part_of_the_volatility_that_is_held_at_zero_does_not_limit_the_other():
    shocks = {"vol_alpha": 0.08, "vol_rate": 0.01, "slow_alpha": 0, "slow_rate": 0.001}
    y = ct.CARProcess([0.2], 1, volatility="score", **shocks).simulate(600, 1)
    model = ct.CAR(y, volatility="score")
    with doubts_ignored():
        fits = [model.fit_constrained({"slow_alpha": 0} | x) for x in ({}, {"slow_rate": 1e-6})]
    assert fits[0].llf == pytest.approx(fits[1].llf, abs=1e-4)


@pytest.mark.parametrize("seed", [5, 67])
def test_garch_that_never_responds_is_the_constant_model(seed):
    y = ct.CARProcess([0.2], 1, 3, dist="t", nu=6).simulate(500, seed)
    fit, plain = ct.CAR(y, **ROBUST).fit(), ct.CAR(y, dist="t").fit()
    assert_allclose(fit.params[plain.params.index], plain.params, rtol=1e-3)
    assert fit.notes == [
        "vol_alpha is at its bound of zero: the volatility does not follow the shocks."
    ]


def test_a_positive_process_is_positive_between_observations():
    process = ct.ThresholdDiffusionProcess(0.05, -0.5, 0.5, (), 0.5, dist="t", nu=5)
    y = process.simulate(100, 0).round(2)
    with doubts_ignored():
        fit = ct.ThresholdDiffusion(y, k_regimes=1, gamma=0.5, dist="t").filter(
            [0.05, -0.5, 0.5, 5]
        )
    assert (fit.get_prediction(np.arange(99) + 0.5).conf_int() >= 0).all(axis=None)
    assert_allclose(fit.predict(y.index.to_numpy(float)), y, atol=1e-9)
    assert_allclose(fit.predict(50, 99), fit.fittedvalues.iloc[50:])


def test_sup_lm_is_hansens_statistic():
    y = path(KINKED, count=90, spacing="regular").to_numpy()
    x = np.column_stack([np.ones(89), y[:-1]])
    errors = y[1:] - x @ np.linalg.lstsq(x, y[1:], rcond=None)[0]
    found = []
    for level in np.sort(y[:-1])[9:79]:
        part = x * (y[:-1] <= level)[:, np.newaxis]
        terms = (part - x @ np.linalg.lstsq(x, part, rcond=None)[0]) * errors[:, np.newaxis]
        found.append(terms.sum(axis=0) @ np.linalg.solve(terms.T @ terms, terms.sum(axis=0)))
    test = quiet_fit(ct.CAR(y, initialization="conditional")).test_linearity("sup_lm", rng=0)
    assert test.statistic == pytest.approx(max(found), rel=1e-4)


@pytest.mark.parametrize("method", ["f", "cusum", "sup_lr"])
def test_the_other_tests_say_when_they_are_not_robust(method):
    y = path(LINEAR, count=1500)
    with pytest.warns(ShockWarning, match="sup_lm"):
        test = ct.CAR(y).fit().test_linearity(method, reps=1, rng=0)
    assert "not robust" in repr(test)
    assert "not robust" not in repr(ct.CAR(y, **ROBUST).fit().test_linearity(method, reps=1, rng=0))


def test_sup_lr_keeps_held_values_and_takes_regressors():
    y = path(KINKED, "normal", 200)
    free = quiet_fit(ct.CTAR(y))
    with doubts_ignored():
        held = ct.CTAR(y).fit_constrained({"const[0]": 0, "const[1]": 0, "a1[1]": 0.9})
        linear = ct.CTAR(y, k_regimes=1).fit_constrained({"const[0]": 0})
    statistic = held.test_linearity(reps=1, rng=0).statistic
    assert statistic == pytest.approx(2 * (held.llf - linear.llf), abs=0.05)
    assert held.llf < free.llf - 1

    x = np.cos(y.index.to_numpy())
    tests = [ct.CAR(y + slope * x, x).fit().test_linearity(reps=2, rng=0) for slope in (0.0, 100.0)]
    assert tests[0].statistic == pytest.approx(tests[1].statistic, abs=0.05)
    assert_allclose(tests[0].simulated, tests[1].simulated, atol=0.05)


def test_the_bootstrap_draws_from_the_fitted_law():
    fit = ct.CAR(path(LINEAR, count=1500), **ROBUST).fit()
    found = fit.bootstrap(40, rng=0)
    # The median of 40 replicates errs by a fifth of their spread. This allows four such errors.
    assert ((found.params.median() - fit.params).abs() < 0.8 * fit.bse).all()
    with pytest.raises(ValueError, match="neither volatility"):
        fit.bootstrap(2, "regenerative")


@pytest.mark.lengthy
def test_the_bootstrap_has_the_spread_that_the_information_gives():
    fit = ct.CAR(path(LINEAR, count=1500), **ROBUST).fit()
    found, names = fit.bootstrap(300, rng=0), ["a1", "vol_alpha"]
    # The information of one long path from the fitted law is 40 times that of a replicate.
    times = np.append(0.0, np.tile(np.diff(fit.resid.index), 40).cumsum())
    long = ct.CAR(fit.process.simulate(times, 0), **ROBUST).filter(fit.params, cov_type="oim")
    # A standard deviation from 300 replicates errs by 4%, and the reference by 2%. This allows
    # three such errors, and 5% for the limit at this length.
    assert_allclose(found.bse[names], 40**0.5 * long.bse[names], rtol=0.19)


@pytest.mark.parametrize("model", [*MODELS, ct.select_order])
@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"dist": "studentst"}, ValueError, "dist must be one of 'normal', 't', 'skewt'"),
        ({"dist": None}, ValueError, "dist must be"),
        ({"volatility": "GARCH"}, ValueError, "volatility must be one of"),
        ({"leverage": True}, ValueError, "add volatility='garch'"),
        ({"leverage": 1, "volatility": "garch"}, TypeError, "True or False"),
        ({"weekend": -1}, ValueError, "weekend must lie"),
        ({"weekend": float("nan")}, ValueError, "weekend must lie"),
        ({"weekend": True}, TypeError, "weekend must be a number"),
        ({"weekend": "fit"}, ValueError, "a number or 'estimate'"),
        ({"weekend": 0.3, "dt": 1}, ValueError, "no dt"),
        ({"weekend": "estimate", "trend": "ct"}, ValueError, "trend"),
    ],
)
def test_bad_options(model, options, error, text):
    with pytest.raises(error, match=text):
        model(dated(60), **options)


def test_what_needs_brownian_shocks_is_refused_by_name():
    y, process = dated(100), ct.CARProcess([1], 1, dist="t", nu=5)
    for call, text in [
        (lambda: ct.CAR(y, dist="t").fit("girsanov"), "does not take dist.*can use 'mle'"),
        (lambda: ct.CTAR(y, dist="t", order=2).fit("mle"), "can use 'gaussian', 'piecewise'"),
        (lambda: ct.ThresholdDiffusion(y, volatility="garch").fit("qmle"), "can use 'mle'"),
        (lambda: ct.CTAR(y, dist="t", boundary="B"), "Use boundary='A'"),
        (lambda: ct.CAR(y, dist="t").filter([10, 1, 1, 2]), "nu must be above 2"),
        (lambda: ct.CARProcess([1], 1, dist="skewt", nu=5, skew=1), "strictly between -1 and 1"),
        (lambda: process.stationary, "no stationary law in closed form"),
        (lambda: process.transition_density(0, 0, 1), "no transition"),
        (lambda: process.simulate(3, scheme="euler", step=0.1), "Brownian"),
    ]:
        with pytest.raises(ValueError, match=text):
            call()
    for options in ({"dist": "t"}, {"nu": 5}, {"sigm": 1}):
        with pytest.raises(TypeError, match="take the parameters"):
            ct.CARProcess([1], 1, **options)


def test_errors_match_the_profile_where_the_likelihood_has_kinks():
    y = np.log(pytest.importorskip("arch.data.vix").load()["vix"])
    model = ct.CAR(y, dist="skewt", volatility="score", leverage=True, weekend=0.1026)
    fit = quiet_fit(model)
    for reach in (-2, 2):
        with doubts_ignored():
            held = model.fit_constrained({"a1": fit.params["a1"] + reach * fit.bse["a1"]})
        assert np.sqrt(2 * (fit.llf - held.llf)) == pytest.approx(2, rel=0.1)


def test_a_mean_that_a_few_paths_carry_off_is_not_given_in_silence():
    y = pytest.importorskip("arch.data.vix").load()["vix"]
    options = {"k_regimes": 1, "gamma": "estimate", "dist": "skewt", "volatility": "garch"}
    exact = quiet_fit(ct.ThresholdDiffusion(y, weekend=0.08, **options))
    assert exact.params["gamma"] > 1.5
    assert exact.forecast(4, repetitions=3000).between(20, 30).all()
    # With a trend the paths are the moment filter's, in which a value is linear in its shock.
    fit = quiet_fit(ct.ThresholdDiffusion(y, weekend=0.08, trend="ct", **options))
    assert fit.forecast(2).between(20, 30).all()
    with pytest.warns(ct.exceptions.ApproximationWarning, match=r"quantile\(0.5\)"):
        forecast = fit.get_forecast(10)
    assert forecast.quantile(0.5).between(15, 30).all()


def test_a_persistence_of_one_is_named_though_the_climb_stops_short_of_it():
    spread = pytest.importorskip("arch.data.crude").load().eval("Brent - WTI").to_period("M")
    fit = quiet_fit(ct.CAR(spread, time_unit="M", dist="t", volatility="garch", average=True))
    assert any("persistence of one" in note for note in fit.notes)


def test_a_volatility_that_only_decays_from_its_start_is_not_taken_for_a_constant_one():
    """Large and small shocks alternate, so vol_alpha is zero. Its rate must stay an estimate."""
    signs = np.random.default_rng(0).choice([-1, 1], 300)
    shocks = signs * np.tile([0.4, 1.36], 150) * np.sqrt(1 + 8 * np.exp(-np.arange(300) / 60))
    y = pd.Series(shocks).ewm(alpha=0.3).mean()
    fit, constant = (
        quiet_fit(ct.CTAR(y, k_regimes=1, volatility=x)) for x in ("garch", "constant")
    )
    assert fit.params["vol_alpha"] < 1e-6
    assert fit.llf > constant.llf + 10
