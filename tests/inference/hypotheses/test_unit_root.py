"""test_unit_root against statsmodels' ADF, and against regressions that are run one by one."""

import numpy as np
import pytest
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import adfuller

import ctarmodels as ct
from tests.series import doubts_ignored, fitted, quiet_fit

RNG = np.random.default_rng(0)
WALK = RNG.standard_normal(300).cumsum()
TIMES = RNG.uniform(0.2, 2, 300).cumsum()


def run(model, levels=None, lags=None, reps=1):
    """The test reads the form of a model and not its estimates, so any parameters will do."""
    middle, spread = np.median(model.endog), model.endog.std()
    values = {"a1": 0.1, "rate": 0.1, "sigma": spread, "half_width": spread / 2}
    values |= {"threshold": middle, "centre": middle}
    params = [values.get(name.partition("[")[0], 0.0) for name in model.param_names]
    return model.filter(params, candidates=levels).test_unit_root(lags=lags, reps=reps, rng=0)


def signed_root(y, tested, common=(), gaps=1.0):
    """The signed root of Wald's statistic, by weighted least squares on the whole design."""
    root = np.sqrt(gaps * np.ones(len(y) - 1))
    response, fits = np.diff(y) / root, []
    for columns in ([np.ones(len(root)), *common], [np.ones(len(root)), *common, *tested]):
        design = np.column_stack(columns) * root[:, np.newaxis]
        coefficients, _, rank, _ = np.linalg.lstsq(design, response, rcond=None)
        fits.append(design @ coefficients)
    gain, variance = fits[1] - fits[0], ((response - fits[1]) ** 2).sum() / (len(root) - rank)
    return np.sign(gain @ (y[:-1] * root)) * np.sqrt(gain @ gain / variance)


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("lags", [0, 2])
def test_a_car_has_dickey_and_fullers_test(trend, lags):
    test = quiet_fit(ct.CAR(WALK, trend=trend)).test_unit_root(lags=lags, reps=999, rng=0)
    statistic = adfuller(WALK, lags, trend, None)[0]
    assert test.statistic == pytest.approx(statistic, rel=1e-9)
    # The simulation has a standard error of up to 0.016.
    assert test.pvalue == pytest.approx(mackinnonp(statistic, trend), abs=0.05)


def test_free_regimes_a_kink_and_a_held_regime():
    levels, start = np.quantile(WALK, [0.2, 0.5, 0.7]), WALK[:-1]
    free = min(signed_root(WALK, [start, start > r, start * (start > r)]) for r in levels)
    kink = min(signed_root(WALK, [start, np.maximum(start, r)]) for r in levels)
    held = min(signed_root(WALK, [start > r, start * (start > r)]) for r in levels)
    assert run(ct.CTAR(WALK), levels).statistic == pytest.approx(free, rel=1e-8)
    assert run(ct.CTAR(WALK, continuous=True), levels).statistic == pytest.approx(kink, rel=1e-8)
    with doubts_ignored():
        fit = ct.CTAR(WALK).fit_constrained({"a1[0]": 0}, candidates=levels)
    assert fit.test_unit_root(reps=1).statistic == pytest.approx(held, rel=1e-8)


def test_delays_are_searched_and_their_regimes_constants_are_not_tested():
    y, expected = WALK[3:], []
    for delay in (1, 3):
        rose = (WALK[3:] - WALK[3 - delay : -delay])[:-1] > 0
        expected.append(signed_root(y, [y[:-1], y[:-1] * rose], [rose]))
    model = ct.CTAR(WALK, threshold_variable="change", delay=[1, 3], thresholds=0)
    assert run(model).statistic == pytest.approx(min(expected), rel=1e-8)


def test_a_regressor_in_the_mean_makes_it_a_test_of_cointegration():
    x = np.random.default_rng(1).standard_normal(300).cumsum()
    expected = signed_root(WALK, [WALK[:-1]], [x[:-1], np.diff(x)])
    tests = [run(ct.CAR(WALK + slope * x, x), reps=5) for slope in (0, 7)]
    assert [test.statistic for test in tests] == pytest.approx([expected] * 2, rel=1e-8)
    assert tests[0].simulated == pytest.approx(tests[1].simulated, rel=1e-8)


def test_units_change_nothing():
    one = run(ct.CTAR.band(WALK), reps=5)
    again = run(ct.CTAR.band(1e-9 * (WALK + 50), dt=7), reps=5)
    assert [again.statistic, *again.simulated] == pytest.approx([one.statistic, *one.simulated])


def test_segments_start_afresh():
    test = run(ct.CAR(WALK, groups=np.arange(300) >= 150), lags=1, reps=5)
    rows = np.r_[1:149, 151:299]
    changes = np.diff(WALK)
    design = np.column_stack([WALK[rows], np.ones(len(rows)), changes[rows - 1]])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, changes[rows], rcond=None)
    error = np.sqrt(squares / (len(rows) - 3) * np.linalg.inv(design.T @ design)[0, 0])
    assert test.statistic == pytest.approx(coefficients[0] / error, rel=1e-8)


@pytest.mark.parametrize("name", ["CAR with extras", "CTAR(2)", "diffusion", "band", "past change"])
def test_stationary_series_are_rejected(name):
    assert fitted(name).test_unit_root(reps=39, rng=0).pvalue == 1 / 40


@pytest.mark.parametrize("model", [ct.CAR, ct.CTAR, ct.CTAR.band])
def test_growth_is_not_reversion(model):
    steps = np.arange(300)
    for y in (WALK + steps, WALK + 1.02**steps):
        assert run(model(y), reps=39).pvalue > 0.1


def test_refusals():
    with doubts_ignored():
        model = ct.CAR(WALK, initialization="conditional")
        for held, message in ((0, "nothing to test"), (0.1, "away from zero")):
            with pytest.raises(ValueError, match=message):
                model.fit_constrained({"a1": held}).test_unit_root()
    with pytest.raises(ValueError, match="positive series"):
        run(ct.ThresholdDiffusion(WALK + 100, powers=[-1]))
    with pytest.raises(ValueError, match="needs 23 steps"):
        run(ct.CAR(WALK[:15]))
    with pytest.raises(ValueError, match="lags must be at least 0"):
        fitted("CAR").test_unit_root(lags=-1)


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("options", [{}, {"trend": "ct"}, {"k_regimes": 2}])
def test_the_size_of_the_shocks_about_a_steady_drift_does_not_matter(options, lags):
    shocks = np.random.default_rng(3).normal(size=120)
    model = ct.CTAR if "k_regimes" in options else ct.CAR
    models = (model(np.cumsum(2 + size * shocks), **options) for size in (1e-2, 1e-6))
    usual, straight = (run(each, lags=lags, reps=99) for each in models)
    # The level holds a little of the shocks, which moves the statistic in its third digit.
    assert straight.statistic == pytest.approx(usual.statistic, abs=0.02)
    assert straight.pvalue == pytest.approx(usual.pvalue, abs=0.021)


def test_averages_that_revert_fast_get_few_lags():
    spread = pytest.importorskip("arch.data.crude").load().eval("Brent - WTI")[:"2004"].to_numpy()
    test = run(ct.CAR(spread, average=True), reps=99)
    assert test.statistic == run(ct.CAR(spread, average=True), lags=1).statistic
    assert test.pvalue == 0.01
