"""Input that gives the same sample as its clean form."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctarmodels.data import read_sample
from tests.data.examples import DATES, GAPS, VALUES, assert_same, categories, series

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
    assert_same(read_sample(CONTAINERS[name]), read_sample(VALUES))


@pytest.mark.parametrize("dtype", ["int32", "uint8", "Int64", "int64[pyarrow]"])
def test_integers(dtype):
    assert_same(read_sample(pd.Series([3, 1, 2], dtype=dtype)), read_sample([3.0, 1.0, 2.0]))


def test_arrays_are_private():
    exog, errors, times = VALUES[:, None] ** 2, VALUES / 10, np.arange(8.0)
    sample = read_sample(VALUES, exog, times=times, errors=errors)
    pairs = (sample.values, VALUES), (sample.exog, exog), (sample.errors, errors)
    assert not any(np.shares_memory(*pair) for pair in (*pairs, (sample.index.values, times)))
    assert (sample.name, sample.exog_names) == ("y", ("x1",))


@pytest.mark.parametrize("clock", [{}, {"dt": 0.5}])
def test_companions_follow_the_sort(clock):
    y, order = series(), [3, 0, 7, 1, 6, 2, 5, 4]
    x, errors = (y**2).rename("x"), y / 10
    clean = read_sample(y, x, errors=errors, **clock)
    for rows in (order, slice(None, None, -1)):
        shuffled = y.iloc[rows]
        assert_same(read_sample(shuffled, x, errors=errors, **clock), clean)
        arrays = {"exog": x.to_numpy()[rows], "errors": errors.to_numpy()[rows]}
        assert_same(read_sample(shuffled, **arrays, **clock), clean)


def test_regressors_align_whatever_the_spelling_of_their_times():
    y = series()
    x = pd.Series(np.arange(31.0), pd.date_range("2024-01-01", periods=31).strftime("%Y-%m-%d"))
    assert_array_equal(read_sample(y, x).exog[:, 0], DATES.day - 1)
    assert_array_equal(read_sample(VALUES, x, times=DATES).exog[:, 0], DATES.day - 1)


@pytest.mark.parametrize("row", [0, 3, 7])
@pytest.mark.parametrize("mark", [np.nan, pd.NA, None, ".", "ND", "NA", "#N/A", "null", "", "  "])
def test_a_missing_value_is_a_gap(mark, row):
    y = series().astype(str).astype(object) if isinstance(mark, str) else series().astype(object)
    y.iloc[row] = mark
    sample = read_sample(y)
    assert_same(sample, read_sample(series().drop(DATES[row])))
    assert sample.n_missing == 1


def test_masked_and_null_values_are_gaps():
    masked = np.ma.masked_equal([1, -999, 2, 3], -999)
    for y in (masked, pl.Series([1, None, 2, 3]), pd.array([1, None, 2, 3], dtype="Int64")):
        assert_array_equal(read_sample(y).gaps, [2, 1])


def test_rows_with_neither_time_nor_value():
    y = pd.concat([series(), pd.Series([np.nan] * 2, pd.DatetimeIndex([None, None]).as_unit("us"))])
    assert_same(read_sample(y), read_sample(series()))


def test_companions_may_be_missing_where_the_series_is():
    y = series().where(DATES[2] != DATES)
    assert read_sample(y, y**2, errors=y / 10).nobs == 7
    assert read_sample(y, y.dropna() ** 2).nobs == 7


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y"),
        *("%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%d-%b-%Y", "%d%b%Y", "%a, %d %b %Y"),
        *(" %Y-%m-%d ", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_date_text_with_one_reading(pattern):
    assert_same(read_sample(series(DATES.strftime(pattern))), read_sample(series()))


def test_date_objects():
    arrow = pd.Index(DATES.date, dtype="date32[pyarrow]")
    stamps = pd.Index(DATES, dtype="timestamp[us][pyarrow]")
    for index in (DATES.date, DATES.astype(object), pd.CategoricalIndex(DATES), arrow, stamps):
        assert_same(read_sample(series(index)), read_sample(series()))


def test_period_and_duration_text():
    assert read_sample([1, 2], times=["2020Q4", "2021Q2"]).gaps == [2]
    assert read_sample([1, 2], times=["2020M12", "2021M1"]).gaps == [1]
    assert read_sample([1, 2], times=["0 days 12:00:00", "2 days"]).gaps == [1.5]
    assert read_sample([1, 2], times=["1821", "1824"]).gaps == [3]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_index_resolution(unit):
    assert_array_equal(read_sample(series(DATES.as_unit(unit))).gaps, GAPS)
    ends = pd.to_datetime(["1700-01-01", "2020-01-01"]).as_unit(unit)
    days = (datetime.date(2020, 1, 1) - datetime.date(1700, 1, 1)).days
    assert read_sample([1, 2], times=ends).gaps == [days]


def test_dates_before_the_range_of_nanoseconds():
    assert read_sample([1, 2], times=["1500-01-01", "1500-01-04"]).gaps == [3]


def test_gaps_of_nanoseconds():
    times = pd.date_range("2024-01-01", periods=8, freq="50ns", unit="ns")
    assert_array_equal(read_sample(series(times), time_unit="ns").gaps, 50.0)


def test_daylight_saving():
    local = pd.date_range("2024-03-28", periods=8, tz="Europe/Berlin")
    sample = read_sample(series(local), time_unit="h")
    assert_same(sample, read_sample(series(local.tz_convert("UTC")), time_unit="h"))
    assert_array_equal(sample.gaps, [24, 24, 24, 23, 24, 24, 24])
    assert str(sample.index.tz) == "Europe/Berlin"
    assert_same(read_sample(series(local.astype(str)), time_unit="h"), sample)
    zoned = read_sample(VALUES, times=pl.Series(local.to_series()))
    assert str(zoned.index.tz) == "Europe/Berlin"


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, dict])
def test_columns_by_name(library):
    frame = library({"date": DATES.to_numpy(), "rate": VALUES, "sd": VALUES / 10})
    sample = read_sample(frame, times="date", errors="sd")
    assert_same(sample, read_sample(series(), errors=VALUES / 10))
    assert (sample.name, sample.index.name) == ("rate", "date")
    assert sample.clock.arguments == {"dt": None, "time_unit": None, "missing": "drop"} | {
        "times": "date"
    }


def test_times_align_by_index():
    frame = pd.DataFrame({"date": DATES, "rate": VALUES})
    sample = read_sample(frame["rate"].iloc[2:], times=frame["date"])
    assert_same(sample, read_sample(series().iloc[2:]))


def test_integer_index_is_numbers():
    sample = read_sample(pd.Series([1.0, 2, 3], index=[1821, 1822, 1830]))
    assert_array_equal(sample.gaps, [1, 8])
    assert (sample.clock.unit, sample.notes) == ("1 index unit", ())


@pytest.mark.parametrize("origin", [0, 2.45e6, 1.7e9])
def test_rounding_of_numeric_times_leaves_gaps_identical(origin):
    steps = np.arange(500)
    for gap in (0.1, 1 / 12):
        sample = read_sample(np.sin(steps), times=origin + gap * steps)
        assert sample.is_regular
        assert_allclose(sample.gaps, gap, rtol=1e-8)  # one rounding at 1.7e9, shared by 499 gaps
    holed = steps[steps % 7 < 5]
    assert set(read_sample(np.sin(holed), times=origin + 0.1 * holed).gaps) == {0.1, 0.3}


def test_distinct_gaps_are_left_alone():
    times = np.random.default_rng(0).exponential(size=100_000).cumsum()
    assert_array_equal(read_sample(np.sin(times), times=times).gaps, np.diff(times))


def test_typical_gap_of_a_long_weekday_series():
    days = np.arange(140_001)
    days = days[days % 7 != 1]
    days = days[days % 7 != 2]
    assert read_sample(np.sin(days), times=days).typical_gap == 1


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
        sample = read_sample(series(index), time_unit=time_unit)
        assert_allclose(sample.gaps, GAPS / days, rtol=1e-15)
        assert sample.clock.unit == text


def test_periods():
    y = series(pd.period_range("2020-01", periods=8, freq="M"))
    assert_array_equal(read_sample(y).gaps, 1.0)
    assert_array_equal(read_sample(y, time_unit="Y").gaps, 1 / 12)
    assert_array_equal(read_sample(series(pd.period_range("2020", periods=8, freq="2M"))).gaps, 1.0)
    years = series(pd.period_range("1821", periods=8, freq="Y"))
    assert read_sample(years).clock.unit == "1 period (Y)"


def test_dt_counts_rows_and_missing_values():
    y = series().where(DATES[2] != DATES)
    sample = read_sample(y, dt=0.25)
    assert_array_equal(sample.gaps, [0.25, 0.5, 0.25, 0.25, 0.25, 0.25])
    assert sample.index.equals(DATES.delete(2))
    assert sample.clock.unit == "dt = 0.25 a row"
    assert read_sample(y.dropna(), dt=0.25).is_regular


@pytest.mark.parametrize("index", [list("hgfedcba"), [0, 1, 2, 3, 0, 1, 2, 3]])
def test_dt_keeps_the_order_of_labels_that_are_not_times(index):
    sample = read_sample(series(index), dt=1)
    assert_array_equal(sample.values, VALUES)
    assert list(sample.index) == index


def test_sorting_by_row_numbers_is_noted():
    assert categories(read_sample(pd.Series(VALUES).iloc[::-1])) == [None]


def test_an_exact_repeat_is_dropped_with_a_warning():
    y = series().iloc[[0, 1, 2, 3, 4, 5, 6, 7, 3]]
    for clock in ({}, {"dt": 1.0}):
        sample = read_sample(y, **clock)
        assert_same(sample, read_sample(series(), **clock))
        assert categories(sample) == ["DataWarning"]
        assert "2024-01-12" in sample.notes[0].message


def test_ties_when_allowed():
    sample = read_sample([1.0, 3, 2, 4], times=[0, 1, 1, 3], allow_ties=True)
    assert_array_equal(sample.gaps, [1, 0, 2])
    assert (sample.typical_gap, sample.span, sample.is_regular) == (1.5, 3, False)


@pytest.mark.parametrize("index", [DATES.strftime("%Y%m%d").astype(int), 202001 + np.arange(8)])
def test_integers_that_look_like_dates(index):
    sample = read_sample(series(index))
    assert categories(sample) == ["DataWarning"]
    assert "used as numbers" in sample.notes[0].message


def test_a_hole_of_over_a_third_of_the_span():
    y = pd.Series(np.sin(np.arange(100)))
    (note,) = read_sample(y.drop(range(20, 60))).notes
    assert note.category == "HoleWarning"
    assert "from 19 to 60, which is 41%" in note.message
    assert read_sample(y.drop(range(20, 50))).notes == ()
    assert read_sample([1, 3, 2], times=[0, 1, 3]).notes == ()


def test_a_series_that_mostly_repeats():
    assert categories(read_sample(np.repeat(VALUES, 5))) == ["RepeatedValuesWarning"]
    assert read_sample(np.tile(VALUES, 5)).notes == ()


def test_names_are_kept_as_typed():
    sample = read_sample(series().rename("<b>x</b>"), series().rename("a_b% ^{"))
    assert (sample.name, sample.exog_names) == ("<b>x</b>", ("a_b% ^{",))
