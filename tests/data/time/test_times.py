"""Times inside a sample, and after it."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.data.examples import (
    DATES,
    VALUES,
    assert_gaps,
    assert_horizons,
    assert_same,
    assert_times,
    brownian,
    read,
    series,
    summary_entry,
)


def without_data(results):
    bare = copy.copy(results)
    bare.remove_data()
    return bare


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=11, freq="6min"),
        pd.date_range("2024-01-31", periods=11, freq="ME"),
        pd.date_range("2024-01-01", periods=11, freq="QS"),
        pd.date_range("2024-01-02", periods=11, freq="B"),
        pd.date_range("2024-03-23", periods=11, tz="Europe/Berlin"),
        pd.date_range("2024-10-26 18:00", periods=11, freq="h", tz="Europe/Berlin"),
        pd.timedelta_range("0s", periods=11, freq="90s"),
        pd.period_range("2020Q1", periods=11, freq="Q"),
        pd.RangeIndex(1900, 1955, 5),
        pd.Index(np.arange(11) / 4),
    ],
    ids=lambda index: str(index[1]),
)
@pytest.mark.parametrize("rows", [slice(8), list(range(8))[::-1], [0, 1, 3, 4, 5, 6, 7]])
def test_a_count_continues_the_index(index, rows):
    times = pd.Index(list(index[rows])) if isinstance(rows, list) else index[rows]
    results = brownian(read(VALUES[rows], times=times))
    forecast = without_data(results).get_forecast(3)
    labels, horizons = forecast.var_pred_mean.index, forecast.var_pred_mean.to_numpy()
    assert list(labels) == list(index[8:])
    steps = brownian(read(VALUES[:4], times=index[7:])).conditional_volatility.iloc[1:] ** 2
    assert_times(horizons, steps.cumsum())
    assert_horizons(results, labels, horizons)
    assert_horizons(brownian(read(VALUES[rows], times=times, dt=0.5)), labels, [0.5, 1, 1.5])


def test_irregular_dates_step_by_the_median_gap():
    results = brownian(read(series()))
    assert list(results.forecast(2).index.day) == [24, 26]
    assert_horizons(results, 2, [2, 4])


def test_an_offset_whose_multiples_fall_short():
    step = pd.DateOffset(days=10, weekday=2)  # from one Wednesday to the next but one
    dates = pd.date_range("2024-01-03", "2024-04-10", freq=step)
    assert_horizons(brownian(read(series(dates))), 9, 14 * np.arange(1, 10))


def test_an_int_is_a_count_and_a_float_a_time():
    results = brownian(read(VALUES))
    assert len(results.forecast(np.int64(10))) == 10
    assert_horizons(results, 10.0, [3])
    assert_horizons(results, [8, 10], [1, 3])


def test_a_time_in_a_finer_or_coarser_resolution():
    seconds = brownian(read(series(DATES.as_unit("s")), time_unit="s"))
    assert_horizons(seconds, "2024-01-22 00:00:00.25", [0.25])
    nanoseconds = brownian(read(series(DATES.as_unit("ns"))))
    assert_horizons(nanoseconds, np.datetime64("2424-01-22"), [146_097])
    assert_horizons(nanoseconds, 100_000, 2 * np.arange(1, 100_001))


def test_text_on_periods_and_durations():
    years = brownian(read(series(pd.period_range("1821", periods=8, freq="Y"))))
    assert_horizons(years, "1830", [2])
    assert_horizons(brownian(read(series(DATES - DATES[0]))), "15 days", [1])


def test_dates_count_business_days_under_dt():
    y = series(pd.bdate_range("2024-01-03", periods=8))  # ends on Friday the 12th
    results = brownian(read(y.where(y.index != "2024-01-08"), dt=0.1))
    assert_horizons(results, ["2024-01-15", "2024-01-22"], [0.1, 0.6])
    # The missing Monday lies half way along a Brownian bridge of length 0.2.
    law = results.get_prediction(["2024-01-08", "2024-01-09"])
    assert_allclose(law.predicted_mean, [VALUES[[2, 4]].mean(), VALUES[4]])
    assert_times(law.var_pred_mean, [0.05, 0])


@pytest.mark.parametrize(
    ("zone", "steps", "message"),
    [
        (None, "2024-01-22", "not after the end.*predict"),
        (None, ["2024-02-02", "2024-02-01"], "must increase"),
        (None, "01/02/2025", "day-first"),
        (None, 2.5, "indexed by dates"),
        (None, 0, "at least 1"),
        (None, True, "whole number"),
        (None, None, "whole number"),
        (None, [], "at least one"),
        (None, pd.NaT, "none missing"),
        (None, 10**12, "past the limit"),
        (None, "2024-02-01 00:00Z", "have no time zone"),
        ("Asia/Tokyo", "2024-02-01", "has no zone.*tz='Asia/Tokyo'"),
    ],
)
def test_future_refuses(zone, steps, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brownian(read(series(DATES.tz_localize(zone)))).forecast(steps)


def test_a_count_may_not_run_past_the_last_date():
    with pytest.raises(ValueError, match="last date"):
        brownian(read(series(DATES[0] + 10 * (DATES - DATES[0])))).forecast(10**6)


def test_times_within_the_data():
    results = brownian(read(series()))
    law = results.get_prediction(["2024-01-22", "2024-01-13 12:00", "2024-01-08"])
    assert list(law.predicted_mean.index.day) == [22, 13, 8]
    # The second lies half way along a Brownian bridge of three days.
    assert_allclose(law.predicted_mean, [VALUES[7], VALUES[3:5].mean(), VALUES[0]], rtol=1e-15)
    assert_times(law.var_pred_mean, [0, 0.75, 0])
    with pytest.raises(ValueError, match="Use forecast"):
        results.predict("2024-01-23")
    with pytest.raises(ValueError, match="run from 2024-01-08 to 2024-01-22"):
        results.predict("2024-01-07")


def test_a_time_that_differs_by_rounding_is_an_observed_one():
    """At any other time the prediction would ask for the regressor."""
    results = brownian(read(VALUES, VALUES**2, times=0.1 * np.arange(8)))
    assert_allclose(results.predict([0.3, 0.7]), VALUES[[3, 7]], rtol=1e-14)


def test_labels_that_are_not_times():
    results = brownian(read(series(list("abcdefgh")), dt=2))
    assert_allclose(results.predict("c"), VALUES[2], rtol=1e-15)
    assert_horizons(results, 2, [2, 4])
    assert_gaps(results.append(1.0).model, 2)


class TestFutureExog:
    @pytest.fixture
    def results(self):
        exog = pd.DataFrame({"a": VALUES, "b": VALUES**2}, DATES)
        return without_data(brownian(read(series(), exog)))

    #: The forecasts at the rows (1, 2) and (3, 4), under the coefficients 1 and 2.
    expected = np.array([5, 11]) - 2 * VALUES[-1] ** 2

    @pytest.mark.parametrize(
        "exog",
        [
            [[1, 2], [3, 4]],
            {"b": [2, 4], "a": [1, 3]},
            pd.DataFrame({"b": [2, 4], "other": ["x", "y"], "a": [1, 3]}),
            pd.DataFrame(
                {"a": [3, 0, 1], "b": [4, 0, 2]}, ["2024-01-26", "2024-01-25", "2024-01-24"]
            ),
        ],
    )
    def test_accepted(self, results, exog):
        assert_allclose(results.forecast(2, exog=exog), self.expected, rtol=1e-14)

    @pytest.mark.parametrize("exog", [[1, 2], {"a": 1, "b": 2}, pd.Series({"b": 2, "a": 1})])
    def test_one_row(self, results, exog):
        assert_allclose(results.forecast(1, exog=exog), self.expected[:1], rtol=1e-14)

    @pytest.mark.parametrize(
        ("exog", "message"),
        [
            (None, r"needs their values.*\(2, 2\)"),
            ([1, 2], r"shape \(2, 2\)"),
            (np.ones((3, 2)), "has 3 rows"),
            ({"a": [1, 2], "c": [1, 2]}, "lacks 'b'"),
            (pd.DataFrame({"a": [1, 2], "b": [1, 2]}, DATES[:2]), "no row.*2024-01-24"),
            ([[1, 2], [3, np.nan]], "'b' is missing"),
        ],
    )
    def test_refused(self, results, exog, message):
        with pytest.raises(ValueError, match=message):
            results.forecast(2, exog=exog)

    def test_a_model_without_regressors(self):
        with pytest.raises(ValueError, match="no regressors"):
            brownian(read(series())).forecast(2, exog=[1, 2])

    def test_rounded_numeric_labels(self):
        results = brownian(read(VALUES, VALUES**2, times=0.1 * np.arange(8)))
        exog = pd.Series(np.arange(20), np.arange(20) / 10)
        assert results.forecast(3, exog=exog).equals(results.forecast(3, exog=[[8], [9], [10]]))


@pytest.mark.parametrize("clock", [{}, {"dt": 0.5}, {"time_unit": "Y"}])
@pytest.mark.parametrize("split", [3, 4, 5])
def test_append_equals_reading_the_whole(clock, split):
    y = series().where(DATES[3] != DATES)
    x, errors = (y**2).rename("x"), y / 10
    first = brownian(read(y.iloc[:split], x, measurement_error=errors, **clock))
    joined = first.append(y.iloc[split:][::-1], x, measurement_error=errors).model
    assert_same(joined, read(y, x, measurement_error=errors, **clock))
    assert summary_entry(joined, "Observations") == "7 (1 missing)"


def test_bare_values_continue_the_index():
    y = series(pd.bdate_range("2024-01-01", periods=8)).replace(7.25, np.nan)
    results = brownian(read(y.iloc[:4], measurement_error=0.1))
    for value in y.iloc[4:]:
        results = results.append(value)
    assert_same(results.model, read(y, measurement_error=0.1))
    later = pd.concat([y, pd.Series([1.0], pd.DatetimeIndex(["2024-01-20"]))])
    assert_same(results.append(1.0, times="2024-01-20").model, read(later, measurement_error=0.1))


def test_append_finds_the_column_of_times():
    frame = pd.DataFrame({"date": DATES, "rate": VALUES})
    joined = brownian(read(frame[:5], times="date")).append(frame[5:])
    assert_same(joined.model, read(series()))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"endog": series().iloc[-1:]}, "after the end.*apply"),
        ({"endog": pd.Series([1.0])}, "new rows by numbers"),
        ({"endog": []}, "no new rows"),
        ({"endog": 1.0, "measurement_error": 0.1}, "no known measurement errors"),
        ({"endog": 1.0, "exog": 2.0}, "no regressors"),
    ],
)
def test_append_refuses(new, message):
    with pytest.raises(ValueError, match=message):
        brownian(read(series())).append(**new)
