"""The speed of time on Saturday and Sunday."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.data import read_sample
from tests.series import MODELS, dated, quiet_fit


def clock_by_hours(dates, speed):
    """Days since the first date, counted hour by hour."""
    hours = pd.date_range(dates[0], dates[-1], freq="h")
    elapsed = np.append(0, np.cumsum(np.where(hours.day_of_week[:-1] < 5, 1, speed))) / 24
    return elapsed[hours.get_indexer(dates)]


@given(
    steps=st.lists(st.integers(1, 200), min_size=3, max_size=12),
    speed=st.floats(0.01, 3),
    start=st.sampled_from(["1950-03-03", "2021-03-10 09:00", "2021-11-03"]),
    zone=st.sampled_from([None, "Asia/Tokyo", "America/New_York"]),
)
def test_gaps_against_a_count_of_hours(steps, speed, start, zone):
    dates = pd.Timestamp(start, tz=zone) + pd.to_timedelta(np.cumsum(steps), "h")
    sample = read_sample(pd.Series(np.arange(len(dates)) ** 2.0, dates)).with_weekend(speed)
    assert_allclose(sample.times, clock_by_hours(dates, speed), atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_a_fixed_speed_is_a_change_of_clock(model):
    y = dated(200)
    times = clock_by_hours(y.index.append(pd.bdate_range(y.index[-1], periods=4)[1:]), 0.25)
    fit, expected = quiet_fit(model(y, weekend=0.25)), quiet_fit(model(y.values, times=times[:200]))
    assert_allclose(fit.params, expected.params, rtol=1e-4)
    assert "0.25" in fit.summary().as_text().partition("weekends")[2]
    for own in (
        fit,
        pickle.loads(pickle.dumps(fit)),
        fit.apply(y),
        fit.apply(y[:50]).append(y[50:]),
    ):
        assert_allclose(own.forecast(3), expected.forecast(times[200:]), rtol=1e-4)
    sunday = expected.predict(times[2] + 1.25)
    assert_allclose(fit.predict("2020-01-05"), sunday, rtol=1e-4)
    assert_allclose(
        fit.process.simulate(y.index, 0), fit.process.simulate(times[:200], 0), rtol=1e-6
    )


def test_a_speed_of_zero_is_trading_time():
    y = dated(200)
    fit = ct.CAR(y, weekend=0).fit("arma")
    assert fit.params.equals(ct.CAR(y, dt=1).fit("arma").params)
    with pytest.raises(ValueError, match="weekdays"):
        fit.forecast(["2020-10-10", "2020-10-11"])
    with pytest.raises(ValueError, match="Drop weekends"):
        ct.CAR(y.set_axis(pd.date_range("2020", periods=200)), weekend=0)


@pytest.mark.parametrize(
    ("model", "options"),
    [(ct.CAR, {}), (ct.CAR, {"dist": "t"}), (ct.CTAR, {"thresholds": 0})],
)
def test_an_estimated_speed_is_the_best_fixed_one(model, options):
    dates = pd.bdate_range("2015", periods=1200)
    values = ct.CARProcess([0.1], 1).simulate(clock_by_hours(dates, 0.2), 0)
    y = values.set_axis(dates)
    fit = model(y, weekend="estimate", **options).fit()
    speed, error = fit.params["weekend"], fit.bse["weekend"]
    assert abs(speed - 0.2) < 3.5 * error
    fixed = [model(y, weekend=speed + k * error / 4, **options).fit() for k in (-1, 0, 1)]
    lower, middle, upper = (x.llf for x in fixed)
    assert fit.llf == pytest.approx(middle, abs=1e-4)
    # The profile's curvature gives the error; a sandwich differs from it by chance.
    assert 16 * (2 * middle - lower - upper) == pytest.approx(
        1, rel=0.25 if "dist" in options else 0.01
    )
    assert_allclose(fit.get_forecast(4).se_mean, fixed[1].get_forecast(4).se_mean, rtol=1e-3)


def test_data_that_cannot_show_the_speed_are_refused():
    y = dated(60)
    with pytest.raises(ValueError, match="same share"):
        ct.CAR(y.set_axis(pd.date_range("2020", periods=60, freq="W")), weekend="estimate")
    with pytest.raises(ValueError, match="same share"):
        quiet_fit(ct.CAR(y, weekend="estimate")).apply(dated()[::5], refit=True)
    for other in (y.to_numpy(), y.to_period("D")):
        with pytest.raises(ValueError, match="needs data on dates"):
            ct.CAR(other, weekend="estimate")
