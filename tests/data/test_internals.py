"""What no model shows of a sample: its arrays, its exact gaps and its saved record."""

import datetime
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import FR, USFederalHolidayCalendar

from ctarmodels import data
from tests.data.examples import DATES, VALUES, series
from tests.data.input.test_accepted import CONTAINERS
from tests.data.input.test_formula import FRAME, PANEL


def assert_same(sample, other):
    """Equal arrays, of the one kind for which the kernels are compiled."""
    for field in ("values", "gaps", "exog", "errors"):
        array = getattr(sample, field)
        assert_array_equal(array, getattr(other, field), err_msg=field)
        if array is not None:
            assert array.dtype == np.float64
            assert array.flags.c_contiguous
            assert array.flags.writeable
    assert list(sample.index) == list(other.index)


def assert_plain(record):
    if type(record) in (dict, list, tuple):
        for part in [*record, *record.values()] if type(record) is dict else record:
            assert_plain(part)
    else:
        assert type(record) in (str, int, float, bool, bytes, type(None))


HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2024-01-15"], weekmask="Mon Tue Thu")
SIX_DAYS = np.busdaycalendar(weekmask="1111110", holidays=["2024-01-25", "2024-10-31"])
RARE_OFFSETS = [
    pd.offsets.CustomBusinessDay(calendar=SIX_DAYS),
    pd.offsets.CustomBusinessDay(2, calendar=USFederalHolidayCalendar(), weekmask="Mon Sat"),
    pd.offsets.CustomBusinessMonthEnd(calendar=SIX_DAYS),
    pd.offsets.CustomBusinessMonthBegin(calendar=SIX_DAYS),
    pd.offsets.CustomBusinessHour(
        calendar=SIX_DAYS, start=["09:00", "13:00"], end=["11:00", "14:00"]
    ),
    pd.DateOffset(months=1, day=1, weekday=FR(3)),
    pd.DateOffset(months=3, day=31, weekday=FR(-1)),
    pd.DateOffset(2, weeks=1, weekday=FR),
    pd.offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="last"),
    pd.offsets.SemiMonthEnd(day_of_month=20),
    pd.offsets.LastWeekOfMonth(weekday=3),
    pd.offsets.Easter(),
]
INDEXES = [
    pd.RangeIndex(3, 19, 2, name="t"),
    pd.Index(np.arange(8) ** 2, name=("a", 1)),
    pd.Index(np.arange(8) / 3),
    pd.Index(list("abcdefgh"), dtype=object),
    DATES.as_unit("s").rename("date"),
    DATES.as_unit("ns").tz_localize("America/New_York"),
    DATES.tz_localize("UTC"),
    DATES.tz_localize(datetime.timezone(datetime.timedelta(hours=5, minutes=30))),
    pd.timedelta_range("0s", periods=8, freq="50ms"),
    *(pd.period_range("2020", periods=8, freq=freq) for freq in ("Y", "Q-MAR", "2M", "W", "h")),
    *(
        pd.date_range("2024-01-01", periods=8, freq=freq)
        for freq in ("D", "6min", "B", "bh", "W-WED", "BME", "QS-OCT", "YE", "SMS", "WOM-3FRI")
    ),
    pd.date_range("2024-01-01", periods=8, freq=HOLIDAYS),
    pd.date_range("2024-01-15", periods=8, freq=pd.DateOffset(months=1)),
    *(pd.date_range("2024-01-15 10:00", periods=8, freq=freq) for freq in RARE_OFFSETS),
]


@pytest.mark.parametrize("index", INDEXES, ids=range(len(INDEXES)))
def test_sample_round_trip(index):
    dt = 0.5 if index.dtype == object else None
    sample = data.read_sample(series(index), VALUES**2, errors=0.1, dt=dt)
    record = data.sample_to_record(sample)
    assert_plain(record)
    loaded = data.sample_from_record(record)
    assert_same(loaded, sample)
    pd.testing.assert_index_equal(loaded.index, index, exact=True)
    assert getattr(loaded.index, "freq", None) == getattr(index, "freq", None)
    assert loaded.clock == sample.clock
    assert loaded.future(40)[0].equals(sample.future(40)[0])


def test_notes_and_names_survive():
    sample = data.read_sample(series().iloc[[0, 0, 1, 2]])
    loaded = data.sample_from_record(data.sample_to_record(sample))
    assert (loaded.notes, loaded.name) == (sample.notes, "rate")


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 fails on some dateutil zone files")
def test_a_dateutil_zone_keeps_its_rules():
    index = DATES.tz_localize("dateutil/Europe/London")
    assert str(data.index_from_record(data.index_to_record(index)).tz) == "Europe/London"


@pytest.mark.parametrize(
    "array", [np.eye(3)[:, :2].T, np.empty((4, 0)), np.array(2), VALUES > 6, VALUES.astype(">f8")]
)
def test_array_round_trip(array):
    loaded = data.array_from_record(data.array_to_record(array))
    np.testing.assert_array_equal(loaded, array)
    assert (loaded.shape, loaded.dtype.kind) == (array.shape, array.dtype.kind)
    assert loaded.flags.writeable


def test_the_format_does_not_drift():
    record = {
        "kind": "dates",
        "data": {"dtype": "<i8", "shape": [1], "data": (82_800).to_bytes(8, "little")},
        "unit": "s",
        "zone": "Europe/Paris",
        "frequency": {"offset": "Hour", "n": 2, "normalize": False, "options": {}},
        "name": "date",
    }
    index = pd.date_range("1970-01-02", periods=1, freq="2h", tz="Europe/Paris", unit="s")
    assert data.index_to_record(index.rename("date")) == record
    assert data.index_from_record(record).equals(index)


@pytest.mark.parametrize("name", CONTAINERS)
def test_any_container_gives_plain_arrays(name):
    assert_same(data.read_sample(CONTAINERS[name]), data.read_sample(VALUES))


@pytest.mark.parametrize("clock", [{}, {"dt": 0.5}])
def test_sorting_dropping_and_appending_give_plain_arrays(clock):
    y = series().where(DATES[3] != DATES)
    options = {"exog": y**2, "errors": y / 10}
    whole = data.read_sample(y, **options, **clock)
    assert_same(data.read_sample(y[::-1], **options, **clock), whole)
    first = data.read_sample(y[:5], **options, **clock)
    assert_same(data.append_sample(first, y[5:], **options), whole)


def test_arrays_are_private():
    exog, errors, times = VALUES[:, None] ** 2, VALUES / 10, np.arange(8.0)
    sample = data.read_sample(VALUES, exog, times=times, errors=errors)
    pairs = (sample.values, VALUES), (sample.exog, exog), (sample.errors, errors)
    assert not any(np.shares_memory(*pair) for pair in (*pairs, (sample.index.values, times)))
    assert (sample.name, sample.exog_names) == ("y", ("x1",))


@pytest.mark.parametrize("origin", [0, 2.45e6, 1.7e9])
def test_rounding_of_numeric_times_leaves_gaps_identical(origin):
    steps = np.arange(500)
    for gap in (0.1, 1 / 12):
        sample = data.read_sample(np.sin(steps), times=origin + gap * steps)
        assert sample.is_regular
        assert_allclose(sample.gaps, gap, rtol=1e-8)  # one rounding at 1.7e9, shared by 499 gaps
    holed = steps[steps % 7 < 5]
    assert set(data.read_sample(np.sin(holed), times=origin + 0.1 * holed).gaps) == {0.1, 0.3}


def test_distinct_gaps_are_left_alone():
    times = np.random.default_rng(0).exponential(size=100_000).cumsum()
    assert_array_equal(data.read_sample(np.sin(times), times=times).gaps, np.diff(times))


def test_tail_keeps_nothing_else_alive():
    sample = data.read_sample(series(), VALUES**2, errors=0.1)
    tail = sample.tail(3)
    assert_same(tail, data.read_sample(series().iloc[5:], VALUES[5:] ** 2, errors=0.1))
    assert not np.shares_memory(tail.values, sample.values)
    assert not np.shares_memory(tail.index.asi8, sample.index.asi8)


def design_record(formula, frame):
    return data.read_formula(
        formula, frame, eval_env=patsy.EvalEnvironment([{}])
    ).design.to_record()


@pytest.mark.parametrize("formula", ["center(y) ~ bs(x, df=3)", "np.log(y) ~ C(g, Sum) * x"])
def test_a_formula_is_saved_as_builtin_values(formula):
    assert_plain(record := design_record(formula, FRAME))
    assert pickle.loads(pickle.dumps(data.Design.from_record(record))).to_record() == record


def test_an_older_record_that_does_not_list_the_terms_that_read_other_rows():
    record = design_record("y ~ I(x - x.min())", PANEL)
    del record["regressors"]["nonlocal_terms"]
    with pytest.raises(ValueError, match="reads other rows"):
        data.Design.from_record(record).regressors(PANEL[-1:])


def test_an_older_record_whose_levels_were_saved_as_text():
    frame = FRAME.assign(band=pd.cut(FRAME["x"], [-1, 3, 9]))
    record = design_record("y ~ band", frame)
    record["regressors"]["levels"] = {"band": ["(-1, 3]", "(3, 9]"]}
    assert_array_equal(data.Design.from_record(record).regressors(frame[3:5]), [[0], [1]])


def test_two_observations_continue_by_their_gap_and_one_by_a_unit():
    assert data.read_sample([1.0, 2.0], times=[0, 3]).future(1)[1] == [3]
    assert (
        data.read_sample([1.0]).future(1)[1] == data.read_sample(series()[:1]).future(1)[1] == [1]
    )
