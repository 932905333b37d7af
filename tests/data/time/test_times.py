"""Times inside a sample, and after it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctarmodels.data import append_sample, read_future_exog, read_sample
from tests.data.examples import DATES, VALUES, assert_same, series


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
    sample = read_sample(VALUES[rows], times=times)
    labels, horizons = sample.tail(1).future(3)
    assert list(labels) == list(index[8:])
    assert_allclose(horizons, read_sample(np.arange(4), times=index[7:]).times[1:], rtol=1e-15)
    assert_allclose(sample.future(labels)[1], horizons, rtol=1e-15)
    assert_allclose(read_sample(VALUES[rows], times=times, dt=0.5).future(labels)[1], [0.5, 1, 1.5])


def test_irregular_dates_step_by_the_median_gap():
    labels, horizons = read_sample(series()).future(2)
    assert list(labels.day) == [24, 26]
    assert_array_equal(horizons, [2, 4])


def test_an_offset_whose_multiples_fall_short():
    step = pd.DateOffset(days=10, weekday=2)  # from one Wednesday to the next but one
    dates = pd.date_range("2024-01-03", "2024-04-10", freq=step)
    assert_array_equal(read_sample(series(dates)).future(9)[1], 14 * np.arange(1, 10))


def test_an_int_is_a_count_and_a_float_a_time():
    sample = read_sample(VALUES)
    assert len(sample.future(np.int64(10))[0]) == 10
    assert sample.future(10.0)[1] == [3]
    assert_array_equal(sample.future([8, 10])[1], [1, 3])


def test_a_time_in_a_finer_or_coarser_resolution():
    seconds = read_sample(series(DATES.as_unit("s")), time_unit="s")
    assert seconds.future("2024-01-22 00:00:00.25")[1] == [0.25]
    nanoseconds = read_sample(series(DATES.as_unit("ns")))
    assert nanoseconds.future(np.datetime64("2424-01-22"))[1] == [146_097]
    assert nanoseconds.future(100_000)[1][-1] == 200_000


def test_text_on_periods_and_durations():
    years = read_sample(series(pd.period_range("1821", periods=8, freq="Y")))
    assert years.future("1830")[1] == [2]
    assert read_sample(series(DATES - DATES[0])).future("15 days")[1] == [1]


def test_dates_count_business_days_under_dt():
    y = series(pd.bdate_range("2024-01-03", periods=8))  # ends on Friday the 12th
    sample = read_sample(y.where(y.index != "2024-01-08"), dt=0.1)
    assert_allclose(sample.future(["2024-01-15", "2024-01-22"])[1], [0.1, 0.6])
    _, row, offset = sample.locate(["2024-01-08", "2024-01-09"])
    assert_array_equal(row, [2, 3])
    assert_allclose(offset, [0.1, 0])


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
        (None, 10**7, "last date"),
        (None, "2024-02-01 00:00Z", "have no time zone"),
        ("Asia/Tokyo", "2024-02-01", "has no zone.*tz='Asia/Tokyo'"),
    ],
)
def test_future_refuses(zone, steps, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read_sample(series(DATES.tz_localize(zone))).future(steps)


def test_locate():
    sample = read_sample(series())
    labels, row, offset = sample.locate(["2024-01-22", "2024-01-13 12:00", "2024-01-08"])
    assert list(labels.day) == [22, 13, 8]
    assert_array_equal(row, [7, 3, 0])
    assert_array_equal(offset, [0, 1.5, 0])
    with pytest.raises(ValueError, match="Use forecast"):
        sample.locate("2024-01-23")
    with pytest.raises(ValueError, match="run from 2024-01-08 to 2024-01-22"):
        sample.locate("2024-01-07")


def test_locate_forgives_rounding():
    _, row, offset = read_sample(VALUES, times=0.1 * np.arange(8)).locate([0.3, 0.7])
    assert_array_equal(row, [3, 7])
    assert_array_equal(offset, 0)


def test_labels_that_are_not_times():
    sample = read_sample(series(list("abcdefgh")), dt=2)
    assert sample.locate("c")[1] == [2]
    assert_array_equal(sample.future(2)[1], [2, 4])
    assert append_sample(sample, 1.0).gaps[-1] == 2


def test_tail_keeps_nothing_else_alive():
    sample = read_sample(series(), VALUES**2, errors=0.1)
    tail = sample.tail(3)
    assert_same(tail, read_sample(series().iloc[5:], VALUES[5:] ** 2, errors=0.1))
    assert not np.shares_memory(tail.values, sample.values)
    assert not np.shares_memory(tail.index.asi8, sample.index.asi8)


class TestFutureExog:
    sample = read_sample(series(), pd.DataFrame({"a": VALUES, "b": VALUES**2}, DATES)).tail(1)
    labels = sample.future(2)[0]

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
    def test_accepted(self, exog):
        assert_array_equal(read_future_exog(self.sample, exog, self.labels), [[1, 2], [3, 4]])

    @pytest.mark.parametrize("exog", [[1, 2], {"a": 1, "b": 2}, pd.Series({"b": 2, "a": 1})])
    def test_one_row(self, exog):
        assert_array_equal(read_future_exog(self.sample, exog, self.labels[:1]), [[1, 2]])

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
    def test_refused(self, exog, message):
        with pytest.raises(ValueError, match=message):
            read_future_exog(self.sample, exog, self.labels)

    def test_a_model_without_regressors(self):
        sample = read_sample(series())
        assert read_future_exog(sample, None, self.labels).shape == (2, 0)
        with pytest.raises(ValueError, match="no regressors"):
            read_future_exog(sample, [1, 2], self.labels)

    def test_rounded_numeric_labels(self):
        sample = read_sample(VALUES, VALUES**2, times=0.1 * np.arange(8))
        exog = pd.Series(np.arange(20), np.arange(20) / 10)
        assert_array_equal(read_future_exog(sample, exog, sample.future(3)[0]), [[8], [9], [10]])


@pytest.mark.parametrize("clock", [{}, {"dt": 0.5}, {"time_unit": "Y"}])
@pytest.mark.parametrize("split", [3, 4, 5])
def test_append_equals_reading_the_whole(clock, split):
    y = series().where(DATES[3] != DATES)
    x, errors = (y**2).rename("x"), y / 10
    first = read_sample(y.iloc[:split], x, errors=errors, **clock)
    joined = append_sample(first, y.iloc[split:][::-1], x, errors=errors)
    assert_same(joined, read_sample(y, x, errors=errors, **clock))
    assert joined.n_missing == 1


def test_bare_values_continue_the_index():
    y = series(pd.bdate_range("2024-01-01", periods=8)).replace(7.25, np.nan)
    sample = read_sample(y.iloc[:4], errors=0.1)
    for value in y.iloc[4:]:
        sample = append_sample(sample, value)
    assert_same(sample, read_sample(y, errors=0.1))
    assert append_sample(sample, 1.0, times="2024-01-20").gaps[-1] == 10


def test_append_finds_the_column_of_times():
    frame = pd.DataFrame({"date": DATES, "rate": VALUES})
    joined = append_sample(read_sample(frame[:5], times="date"), frame[5:])
    assert_same(joined, read_sample(series()))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"endog": series().iloc[-1:]}, "after the end.*apply"),
        ({"endog": pd.Series([1.0])}, "new rows by numbers"),
        ({"endog": []}, "no new rows"),
        ({"endog": 1.0, "errors": 0.1}, "no known measurement errors"),
        ({"endog": 1.0, "exog": 2.0}, "no regressors"),
    ],
)
def test_append_refuses(new, message):
    with pytest.raises(ValueError, match=message):
        append_sample(read_sample(series()), **new)
