"""The speed of time at weekends."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import DataWarning
from tests.data.examples import brownian, read
from tests.series import MODELS, dated, quiet_fit


def clock_by_hours(dates, speed, weekend=(5, 6)):
    """Days since the first date, counted hour by hour."""
    hours = pd.date_range(dates[0], dates[-1], freq="h")
    elapsed = np.append(0, np.cumsum(np.where(hours.day_of_week[:-1].isin(weekend), speed, 1))) / 24
    return elapsed[hours.get_indexer(dates)]


@given(
    steps=st.lists(st.integers(1, 200), min_size=3, max_size=12),
    speed=st.floats(0.01, 3),
    start=st.sampled_from(["1950-03-03", "2021-03-10 09:00", "2023-04-24", "2023-10-24"]),
    zone=st.sampled_from([None, "Asia/Tokyo", "America/New_York", "Africa/Cairo", "Israel"]),
)
def test_gaps_against_a_count_of_hours(steps, speed, start, zone):
    dates = pd.Timestamp(start, tz=zone) + pd.to_timedelta(np.cumsum(steps), "h")
    results = brownian(read(pd.Series(np.arange(len(dates)) ** 2.0, dates), weekend=speed))
    times = (results.conditional_volatility.iloc[1:] ** 2).cumsum()
    assert_allclose(times, clock_by_hours(dates, speed)[1:], atol=1e-9)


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
    sunday = expected.predict(times[2] + 0.5)  # from Friday's close to Sunday's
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


def market(shut, count=300, start="2021-01-04", zone=None):
    """Daily closes, but for the days of the week that are ``shut`` and some holidays."""
    days = pd.date_range(start, periods=2 * count)
    days = days[~days.day_of_week.isin(shut) & (np.arange(len(days)) % 45 != 44)][:count]
    return dated(count).set_axis(days.tz_localize(zone))


@pytest.mark.parametrize(
    ("shut", "weekend", "title"),
    [
        ((4, 5), (4, 5), "Friday and Saturday"),
        ((3, 4), (3, 4), "Thursday and Friday"),
        ((4, 6), (4, 6), "Friday and Sunday"),
        ((6,), (6,), "Sunday"),
        ((), (5, 6), "Saturday and Sunday"),
    ],
)
def test_the_weekend_and_forecasts_follow_the_days_in_the_data(shut, weekend, title):
    y = market(shut)
    later = pd.date_range(y.index[-1], periods=20)[1:]
    later = later[~later.day_of_week.isin(shut)][:8]
    times = clock_by_hours(y.index.append(later) + pd.Timedelta(days=1), 0.2, weekend)
    fit, expected = ct.CAR(y, weekend=0.2).fit(), ct.CAR(y.to_numpy(), times=times[:-8]).fit()
    assert fit.llf == pytest.approx(expected.llf, abs=1e-6)
    assert f"weekends ({title})" in fit.summary().as_text()
    for own in (fit, pickle.loads(pickle.dumps(fit)), fit.apply(y[:40]).append(y[40:])):
        assert list(own.forecast(8).index) == list(later)
        assert_allclose(own.forecast(8), expected.forecast(times[-8:]), rtol=1e-5)
    # Eight dates are too few to show a weekend, so the fit's own holds.
    for process in (fit.process, pickle.loads(pickle.dumps(fit.process))):
        assert_allclose(process.simulate(later, 0), process.simulate(times[-8:], 0), rtol=1e-6)
    assert f"({title})" in fit.apply(y[:8]).summary().as_text()


def test_hours_of_trading_on_sunday_evening_leave_it_in_the_weekend():
    hours = pd.date_range("2022-01-03", periods=24 * 42, freq="h")
    hours = hours[(hours + pd.Timedelta(hours=7)).day_of_week < 5]
    y = dated(len(hours)).set_axis(hours)
    expected = ct.CAR(y.to_numpy(), times=clock_by_hours(hours, 0.2))
    assert ct.CAR(y, weekend=0.2).loglike([10, 9, 5]) == pytest.approx(expected.loglike([10, 9, 5]))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Africa/Cairo"])
def test_summer_time_on_a_weekend_or_a_weekday(zone):
    days = pd.bdate_range("2023-03-01", periods=200).tz_localize(zone, nonexistent="shift_forward")
    y = dated(200).set_axis(days)
    expected = ct.CAR(y.to_numpy(), times=clock_by_hours(days, 0.2))
    assert ct.CAR(y, weekend=0.2).loglike([10, 1, 1]) == pytest.approx(expected.loglike([10, 1, 1]))


@pytest.mark.parametrize("zone", ["Europe/London", "Australia/Adelaide", "America/Santiago"])
@pytest.mark.parametrize("as_text", [True, False])
def test_offsets_read_from_a_file_keep_the_local_days(zone, as_text):
    y = market((5, 6), zone=zone)
    back = pd.read_csv(io.StringIO(y.to_csv()), index_col=0)["rate"]
    if not as_text:
        back.index = pd.Index([*map(pd.Timestamp, back.index)], dtype=object)
    fit, expected = (ct.CAR(x, weekend=0.2).fit() for x in (back, y))
    assert fit.llf == pytest.approx(expected.llf, abs=1e-6)
    assert [*map(str, fit.forecast(200).index)] == [*map(str, expected.forecast(200).index)]


def test_a_weekend_that_changes_or_differs_between_groups_is_named():
    before, after = market((4, 5), 150, "2021-01-04"), market((5, 6), 450, "2021-08-09")
    with pytest.warns(DataWarning, match="from 2021-01-04 to .* is shut on Friday and Saturday"):
        ct.CAR(pd.concat([before, after]), weekend=0.2)
    with pytest.warns(DataWarning, match="the group 'gulf' is shut on Friday and Saturday"):
        ct.CAR(pd.concat({"gulf": before, "west": after}), weekend=0.2)
