"""Input that gives the same model as its clean form."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from ctarmodels.exceptions import DataWarning, HoleWarning, RepeatedValuesWarning
from tests.data.examples import (
    DATES,
    GAPS,
    VALUES,
    assert_gaps,
    assert_same,
    brownian,
    read,
    remarks,
    series,
    summary_entry,
)
from tests.series import doubts_ignored

CONTAINERS = {
    "frame": pd.DataFrame({"a": VALUES}),
    "list": list(VALUES),
    "tuple": tuple(VALUES),
    "masked": np.ma.masked_array(VALUES),
    "column": VALUES[:, None],
    "strided": np.repeat(VALUES, 2)[::2],
    "big-endian": VALUES.astype(">f8"),
    "polars": pl.Series(VALUES),
    "polars frame": pl.DataFrame({"a": VALUES}),
    "pyarrow": pa.array(VALUES),
    "float32": VALUES.astype("float32"),
    "Float64": pd.Series(VALUES, dtype="Float64"),
    "arrow": pd.Series(VALUES, dtype="float64[pyarrow]"),
    "decimal": [Decimal(value) for value in VALUES],
    "arrow decimal": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(map(Decimal, VALUES)))),
    "text": [f" {value} " for value in VALUES],
    "padded frame": pd.DataFrame({"a": VALUES, "Unnamed: 2": np.nan}),
    "wide digits": ["５．２５", *VALUES[1:]],
    "string": pd.Series(VALUES).astype("string"),
    "category": pd.Series(VALUES, dtype="category"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(name):
    assert_same(read(CONTAINERS[name]), read(VALUES))


@pytest.mark.parametrize("dtype", ["int32", "uint8", "Int64", "int64[pyarrow]"])
def test_integers(dtype):
    assert_same(read(pd.Series([3, 1, 2], dtype=dtype)), read([3.0, 1.0, 2.0]))


@pytest.mark.parametrize("clock", [{}, {"dt": 0.5}])
def test_companions_follow_the_sort(clock):
    y, order = series(), [3, 0, 7, 1, 6, 2, 5, 4]
    x, errors = (y**2).rename("x"), y / 10
    clean = read(y, x, measurement_error=errors, **clock)
    for rows in (order, slice(None, None, -1)):
        shuffled = y.iloc[rows]
        assert_same(read(shuffled, x, measurement_error=errors, **clock), clean)
        arrays = {"exog": x.to_numpy()[rows], "measurement_error": errors.to_numpy()[rows]}
        assert_same(read(shuffled, **arrays, **clock), clean)


def test_regressors_align_whatever_the_spelling_of_their_times():
    y = series()
    x = pd.Series(np.arange(31.0), pd.date_range("2024-01-01", periods=31).strftime("%Y-%m-%d"))
    assert_array_equal(read(y, x).exog[:, 0], DATES.day - 1)
    assert_array_equal(read(VALUES, x, times=DATES).exog[:, 0], DATES.day - 1)


@pytest.mark.parametrize("row", [0, 3, 7])
@pytest.mark.parametrize("mark", [np.nan, pd.NA, None, ".", "ND", "NA", "#N/A", "null", "", "  "])
def test_a_missing_value_is_a_gap(mark, row):
    y = series().astype(str).astype(object) if isinstance(mark, str) else series().astype(object)
    y.iloc[row] = mark
    model = read(y)
    assert_same(model, read(series().drop(DATES[row])))
    assert summary_entry(model, "Observations") == "7 (1 missing)"


def test_masked_and_null_values_are_gaps():
    masked = np.ma.masked_equal([1, -999, 2, 3], -999)
    for y in (masked, pl.Series([1, None, 2, 3]), pd.array([1, None, 2, 3], dtype="Int64")):
        assert_gaps(read(y), [2, 1])


def test_rows_with_neither_time_nor_value():
    y = pd.concat([series(), pd.Series([np.nan] * 2, pd.DatetimeIndex([None, None]).as_unit("us"))])
    assert_same(read(y), read(series()))


def test_companions_may_be_missing_where_the_series_is():
    y = series().where(DATES[2] != DATES)
    assert read(y, y**2, measurement_error=y / 10).nobs == 7
    assert read(y, y.dropna() ** 2).nobs == 7


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y"),
        *("%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%d-%b-%Y", "%d%b%Y", "%a, %d %b %Y"),
        *(" %Y-%m-%d ", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_date_text_with_one_reading(pattern):
    assert_same(read(series(DATES.strftime(pattern))), read(series()))


def test_date_objects():
    arrow = pd.Index(DATES.date, dtype="date32[pyarrow]")
    stamps = pd.Index(DATES, dtype="timestamp[us][pyarrow]")
    for index in (DATES.date, DATES.astype(object), pd.CategoricalIndex(DATES), arrow, stamps):
        assert_same(read(series(index)), read(series()))


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        (["2020Q4", "2021Q2", "2021Q3"], [2, 1]),
        (["2020M12", "2021M1", "2021M10"], [1, 9]),
        (["0 days 12:00:00", "2 days", "3 days"], [1.5, 1]),
        (["1821", "1824", "1825"], [3, 1]),
    ],
)
def test_period_and_duration_text(times, gaps):
    assert_gaps(read(VALUES[:3], times=times), gaps)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_index_resolution(unit):
    assert_gaps(read(series(DATES.as_unit(unit))), GAPS)
    ends = pd.to_datetime(["1700-01-01", "2020-01-01", "2020-01-02"]).as_unit(unit)
    days = (datetime.date(2020, 1, 1) - datetime.date(1700, 1, 1)).days
    assert_gaps(read(VALUES[:3], times=ends), [days, 1])


def test_dates_before_the_range_of_nanoseconds():
    assert_gaps(read(VALUES[:3], times=["1500-01-01", "1500-01-04", "1500-01-05"]), [3, 1])


def test_gaps_of_nanoseconds():
    times = pd.date_range("2024-01-01", periods=8, freq="50ns", unit="ns")
    assert_gaps(read(series(times), time_unit="ns"), 50.0)


def test_daylight_saving():
    local = pd.date_range("2024-03-28", periods=8, tz="Europe/Berlin")
    model = read(series(local), time_unit="h")
    assert_same(model, read(series(local.tz_convert("UTC")), time_unit="h"))
    assert_gaps(model, [24, 24, 24, 23, 24, 24, 24])
    assert str(brownian(model).resid.index.tz) == "Europe/Berlin"
    assert_same(read(series(local.astype(str)), time_unit="h"), model)
    zoned = read(VALUES, times=pl.Series(local.to_series()))
    assert str(brownian(zoned).resid.index.tz) == "Europe/Berlin"


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, dict])
def test_columns_by_name(library):
    frame = library({"date": DATES.to_numpy(), "rate": VALUES, "sd": VALUES / 10})
    model = read(frame, times="date", measurement_error="sd")
    assert_same(model, read(series(), measurement_error=VALUES / 10))
    assert (model.endog_names, brownian(model).resid.index.name) == ("rate", "date")


def test_times_align_by_index():
    frame = pd.DataFrame({"date": DATES, "rate": VALUES})
    model = read(frame["rate"].iloc[2:], times=frame["date"])
    assert_same(model, read(series().iloc[2:]))


def test_integer_index_is_numbers():
    model = read(pd.Series([1.0, 2, 3], index=[1821, 1822, 1830]))
    assert_gaps(model, [1, 8])
    assert (summary_entry(model, "Time unit"), remarks(model)) == ("1 index unit", [])


def test_typical_gap_of_a_long_weekday_series():
    days = np.arange(140_001)
    days = days[days % 7 != 1]
    days = days[days % 7 != 2]
    assert summary_entry(read(np.sin(days), times=days), "Median gap") == "1 (1 to 3)"


@pytest.mark.parametrize(
    ("time_unit", "days", "text"),
    [
        (None, 1, "1 day"),
        ("Y", 365.25, "1 year"),
        ("M", 365.25 / 12, "1 month"),
        ("1W", 7, "1 week"),
        ("6min", 1 / 240, "6min"),
        ("0.5 days", 0.5, "0.5D"),
        (pd.Timedelta(minutes=6), 1 / 240, "6min"),
        (datetime.timedelta(days=2), 2, "2D"),
        (np.timedelta64(1, "h"), 1 / 24, "1 hour"),
    ],
)
def test_time_unit(time_unit, days, text):
    for index in (DATES, DATES - DATES[0]):
        model = read(series(index), time_unit=time_unit)
        assert_gaps(model, GAPS / days)
        assert summary_entry(model, "Time unit") == text


def test_periods():
    y = series(pd.period_range("2020-01", periods=8, freq="M"))
    assert_gaps(read(y), 1.0)
    assert_gaps(read(y, time_unit="Y"), 1 / 12)
    assert_gaps(read(series(pd.period_range("2020", periods=8, freq="2M"))), 1.0)
    years = series(pd.period_range("1821", periods=8, freq="Y"))
    assert summary_entry(read(years), "Time unit") == "1 year"


def test_dt_counts_rows_and_missing_values():
    y = series().where(DATES[2] != DATES)
    model = read(y, dt=0.25)
    assert_gaps(model, [0.25, 0.5, 0.25, 0.25, 0.25, 0.25])
    assert brownian(model).resid.index.equals(DATES.delete(2))
    assert summary_entry(model, "Time unit") == "dt = 0.25 a row"
    assert_gaps(read(y.dropna(), dt=0.25), 0.25)


@pytest.mark.parametrize("index", [list("hgfedcba"), [0, 1, 2, 3, 0, 1, 2, 3]])
def test_dt_keeps_the_order_of_labels_that_are_not_times(index):
    model = read(series(index), dt=1)
    assert_array_equal(model.endog, VALUES)
    assert list(brownian(model).resid.index) == index


def test_sorting_by_row_numbers_is_noted_without_a_warning():
    (note,) = remarks(read(pd.Series(VALUES).iloc[::-1]))
    assert "put in the order of their integer index" in note


def test_an_exact_repeat_is_dropped_with_a_warning():
    y = series().iloc[[0, 1, 2, 3, 4, 5, 6, 7, 3]]
    for clock in ({}, {"dt": 1.0}):
        with pytest.warns(DataWarning, match="2024-01-12") as caught:
            model = read(y, **clock)
        assert_same(model, read(series(), **clock))
        assert remarks(model) == [str(caught[0].message)]


def test_ties_under_measurement_error():
    model = read([1.0, 3, 2, 4], times=[0, 1, 1, 3], measurement_error=True)
    assert (model.nobs, summary_entry(model, "Span")) == (4, "3")
    assert summary_entry(model, "Median gap") == "1.5 (0 to 2)"


@pytest.mark.parametrize("index", [DATES.strftime("%Y%m%d").astype(int), 202001 + np.arange(8)])
def test_integers_that_look_like_dates(index):
    with pytest.warns(DataWarning, match="used as numbers"):
        assert len(remarks(read(series(index)))) == 1


def test_a_hole_of_over_a_third_of_the_span():
    y = pd.Series(np.sin(np.arange(100)))
    model = read(y.drop(range(20, 60)))
    with doubts_ignored(), pytest.warns(HoleWarning, match="from 19 to 60, which is 41%"):
        model.fit()
    assert len(remarks(model)) == 1
    assert remarks(read(y.drop(range(20, 50)))) == []
    assert remarks(read([1, 3, 2], times=[0, 1, 3])) == []


def test_a_series_that_mostly_repeats():
    model = read(np.repeat(VALUES, 5))
    with doubts_ignored(), pytest.warns(RepeatedValuesWarning, match="in 82% of its steps"):
        model.fit()
    assert len(remarks(model)) == 1
    assert remarks(read(np.tile(VALUES, 5))) == []


def test_names_are_kept_as_typed():
    model = read(series().rename("<b>x</b>"), series().rename("a_b% ^{"))
    assert (model.endog_names, model.exog_names) == ("<b>x</b>", ["a_b% ^{"])
    unnamed = read(VALUES, VALUES**2)
    assert (unnamed.endog_names, unnamed.exog_names) == ("y", ["x1"])
