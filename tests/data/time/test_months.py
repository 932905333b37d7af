"""Monthly, quarterly and yearly dates are continued by the calendar."""

import copy

import numpy as np
import pandas as pd
import pytest

from tests.data.examples import assert_horizons, brownian, read, reloaded

FIRSTS = pd.date_range("1960-03-01", periods=720, freq="MS")
DAYS = {
    "first": FIRSTS,
    "fifteenth": FIRSTS + pd.Timedelta(days=14),
    "thirtieth": pd.DatetimeIndex([day + pd.DateOffset(day=30) for day in FIRSTS]),
    "last": FIRSTS + pd.offsets.MonthEnd(0),
    "first weekday": FIRSTS + pd.offsets.BMonthBegin(0),
    "last weekday": FIRSTS + pd.offsets.BMonthEnd(0),
    "third Friday": pd.date_range(FIRSTS[0], periods=720, freq="WOM-3FRI"),
    "last Friday": pd.date_range(
        FIRSTS[0], periods=720, freq=pd.offsets.LastWeekOfMonth(weekday=4)
    ),
    "zoned": (FIRSTS + pd.Timedelta(days=14, hours=16)).tz_localize("America/New_York"),
}


def on(dates, **clock):
    return brownian(
        read(np.sin(np.arange(len(dates))), times=pd.DatetimeIndex(list(dates)), **clock)
    )


@pytest.mark.parametrize("name", DAYS)
@pytest.mark.parametrize("months", [1, 3, 6, 12])
@pytest.mark.parametrize("holes", [[], [1, 4, 5, 6, 11, 20, 21, 38]])
def test_the_calendar_goes_on(name, months, holes):
    dates = DAYS[name][::months][:60]
    results = on(dates[:40].delete(holes), dt=0.5)
    bare = copy.copy(results)
    bare.remove_data()
    for version in (results, reloaded(bare)):
        assert list(version.forecast(20).index) == list(dates[40:])
        assert_horizons(version, dates[40:], 0.5 * np.arange(1, 21))


@pytest.mark.parametrize("period", ["M", "Q", "Y"])
@pytest.mark.parametrize("end", ["2010-05-28", "2010-12-31", "2013-03-28", "2013-11-12"])
@pytest.mark.parametrize("pick", ["min", "max", "median"])
def test_trading_days_give_one_forecast_a_period(period, end, pick):
    days = pd.bdate_range("1995-01-01", end)
    closed = (days.month == 5) & (days.day == 31) | (days.day_of_year == 1)
    days = days[~closed].to_series()
    dates = days.groupby(days.dt.to_period(period)).agg(pick).dt.normalize()
    if pick == "median":
        dates = dates.iloc[:-1]  # Half a period has another middle.
    future = on(dates).forecast(30).index.to_period(period)
    assert list(future) == [dates.index[-1] + count for count in range(1, 31)]


def test_a_holiday_counts_as_a_whole_month():
    results = on(pd.date_range("2005-01-01", "2010-04-30", freq="BME"), dt=1)
    assert_horizons(results, ["2010-05-28", "2010-06-30"], [1, 2])
    assert results.append(1.0, times="2010-05-28").forecast(1).index == "2010-06-30"


def test_dates_on_both_sides_of_the_turn_of_the_month():
    dates = pd.date_range("2005-01-01", "2009-11-30", freq="ME") + pd.offsets.BDay(0)
    for end in (-2, -1):
        gaps = np.diff(on(dates[:end]).get_forecast(24).var_pred_mean, prepend=0).round(9)
        assert 28 <= gaps.min() <= gaps.max() <= 31


@pytest.mark.parametrize("days", [14, 28, 30, 91, 365])
def test_a_fixed_number_of_days_stays_fixed(days):
    dates = pd.date_range("2001-01-10", periods=16, freq=f"{days}D")
    assert list(on(dates[:12].delete(3)).forecast(4).index) == list(dates[12:])


def test_scattered_dates_keep_their_median_gap():
    gaps = np.tile([25, 40, 47], 10)
    results = on(pd.Timestamp("2001-01-01") + pd.to_timedelta(gaps.cumsum(), "D"))
    assert_horizons(results, 2, [40, 80])


@pytest.mark.parametrize("name", DAYS)
def test_a_huge_count_is_refused_before_any_date_is_made(name):
    with pytest.raises(ValueError, match="last date"):
        on(DAYS[name][::12]).forecast(10**6)
