"""The saved form of samples."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import FR, USFederalHolidayCalendar

from ctarmodels import data
from tests.data.examples import DATES, VALUES, assert_same, series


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
