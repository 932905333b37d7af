"""The argument ``lags``: its times, its refusals, and regressors that should have been lags."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import DataWarning
from tests.engines.discrete.reference import fit_of, series
from tests.series import doubts_ignored, quiet_fit

Y = series(200)
PLAIN = fit_of(ct.CTAR, Y.to_numpy(), lags=1, delay=1)
INDEXES = {
    "month starts": Y.index,
    "last business days": pd.date_range("1980", periods=200, freq="BME"),
    "quarters": pd.date_range("1950", periods=200, freq="QE"),
    "years": pd.date_range("1800", periods=200, freq="YS"),
    "weeks": pd.date_range("2000", periods=200, freq="W-FRI"),
    "business days": pd.bdate_range("2000", periods=200),
    "days in a zone": pd.date_range("2000", periods=200, tz="Europe/Paris"),
    "minutes": pd.date_range("2000", periods=200, freq="90min"),
    "durations": pd.to_timedelta(np.arange(200), "h"),
    "periods": Y.index.to_period(),
}


@pytest.mark.parametrize("name", INDEXES)
def test_on_dates_time_counts_steps(name):
    index = INDEXES[name]
    bare = index if name == "periods" else type(index)(list(index))
    fit = fit_of(ct.CTAR, Y.set_axis(bare)[:197], lags=1, delay=1)
    longer = pickle.loads(pickle.dumps(fit)).append(Y.set_axis(bare)[197:], refit=True)
    assert_allclose(longer.params, PLAIN.params, rtol=1e-9)
    assert fit.forecast(3, repetitions=100).index.tolist() == index[197:].tolist()
    assert fit.forecast(index[197:], repetitions=100).equals(fit.forecast(3, repetitions=100))


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"time_unit": "Y", "delay": "1M"}),
        (Y.set_axis((1980 + np.arange(200) / 12).round(3)), {"delay": 0.083}),
        (Y.to_numpy(), {"dt": 1 / 12, "delay": 1 / 12}),
    ],
)
def test_the_rates_are_per_unit_of_time(y, options):
    fit = fit_of(ct.CTAR, y, lags=1, **options)
    # The step of rounded years is known to about five digits.
    assert_allclose(fit.params.iloc[:6], 12 * PLAIN.params.iloc[:6], rtol=1e-4)
    assert_allclose(fit.discrete(), PLAIN.discrete(), rtol=1e-8)
    assert_allclose(fit.forecast(4, repetitions=100), PLAIN.forecast(4, repetitions=100), rtol=1e-8)


def test_an_absent_row_is_a_missing_one():
    holed = Y.mask(np.arange(200) == 70)
    first, second = (fit_of(ct.CTAR, y, lags=1, delay=3) for y in (holed, holed.dropna()))
    assert first.params.equals(second.params)
    # It is the end of one step, a lag of two, and the delayed value of one.
    assert "leave 3 of 195 steps" in first.notes[0]
    assert first.regimes.isna().sum() == 4
    with pytest.warns(DataWarning, match="give order in place of lags"):
        ct.CTAR(Y.mask(np.arange(200) % 10 == 5), lags=3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": np.random.default_rng(0).random(200).cumsum()}, "evenly spaced.*Use order"),
        ({"order": 2}, "takes no order"),
        ({"measurement_error": True}, "takes no measurement_error"),
        ({"average": True}, "takes no average"),
        ({"powers": [3]}, "takes no powers"),
        ({"weekend": 0.5}, "takes no weekend"),
        ({"threshold_variable": "derivative"}, "takes no threshold_variable='derivative'"),
        ({"delay": 1.5}, "a whole number of steps"),
        ({"lags": -1}, "lags must be"),
        ({"lags": [1, 2]}, "lags must be"),
        ({"lags": 40, "delay": 199}, "lags=40 leaves 0 steps"),
    ],
)
def test_what_does_not_go_with_lags_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ct.CTAR(Y, **{"lags": 1} | options).fit()


def test_other_methods_and_gamma_are_refused():
    with pytest.raises(ValueError, match="takes no gamma"):
        ct.ThresholdDiffusion(Y + 9, lags=1, gamma=0.5)
    with pytest.raises(ValueError, match=r"'qmle' does not take lags\. This model can use 'mle'"):
        ct.ThresholdDiffusion(Y, lags=1).fit("qmle")


@pytest.mark.parametrize(
    "lag",
    [Y.shift(1), Y.diff(), 3 - 2 * Y.shift(40), Y.diff().shift(30), Y.rolling(22).mean()],
    ids=["level", "change", "far level", "far change", "moving average"],
)
@pytest.mark.parametrize("model", [ct.CAR, ct.CTAR])
def test_a_regressor_that_is_a_lag_is_noticed(lag, model):
    rows = pd.DataFrame({"y": Y, "past": lag}).dropna().drop(Y.index[[90, 150]])
    with pytest.warns(DataWarning, match=r"series itself \('past'\).*lags="):
        model(rows.y, rows[["past"]].astype("float32"))


def test_other_regressors_are_not_taken_for_lags():
    rng, count = np.random.default_rng(0), np.arange(200)
    columns = {"noisy": Y.shift(1).bfill() + 0.01 * rng.standard_normal(200), "time": count}
    columns |= {"dummy": count == 60, "wave": np.sin(count), "lead": Y.shift(-1).ffill()}
    for y in (Y, Y.round()):
        assert not ct.CAR(y, pd.DataFrame(columns).astype(float))._specification.dynamics.own_lags


def test_what_would_follow_the_wrong_dynamics_is_refused():
    with doubts_ignored():
        fit = ct.ThresholdDiffusion(Y[1:], Y.shift(1)[1:].rename("past"), thresholds=3).fit()
    fit, ahead = pickle.loads(pickle.dumps(fit)), {"exog": np.ones(3)}
    assert np.isfinite(fit.forecast()).all()
    assert "half-life[" not in fit.summary().as_text()
    for ask in (
        *(fit.half_lives, fit.long_run_means, fit.discrete, fit.bootstrap, fit.plot_stationary),
        *(
            fit.test_linearity,
            fit.test_unit_root,
            lambda: fit.process,
            lambda: fit.first_passage(3),
        ),
        lambda: fit.impulse_responses(3),
        lambda: fit.forecast(3, **ahead),
        lambda: fit.simulate(3, **ahead),
        lambda: fit.evaluate([3.0, 2, 4], 2, **ahead),
    ):
        with pytest.raises(ValueError, match=r"wrong dynamics.*'past'.*Use lags="):
            ask()


@pytest.mark.parametrize("options", [{"lags": 3}, {"delay": 1}])
def test_a_trim_or_thresholds_of_the_user_are_honoured(options):
    y, level = Y.to_numpy(), np.sort(Y[3:-2])[-8]
    given, default = (fit_of(ct.CTAR, y, trim=x, **options) for x in (0.04, None))
    least = 5 * (3 + options.get("lags", 0))
    for fit, rows in ((given, 8), (default, least)):
        keys = y[3:-1] if "lags" in options else y[:-2]
        assert np.count_nonzero(keys > fit.threshold_profile().index[-1] + 1e-9) == rows
    fixed = quiet_fit(ct.CTAR(y, thresholds=level, **options))
    assert fixed.bse.notna().all()
    assert any("Regime 1 has only 7 steps" in note for note in fixed.notes)
