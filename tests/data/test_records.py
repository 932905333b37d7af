"""The saved form of samples."""

import datetime

import numpy as np
import pandas as pd
import pytest

from ctarmodels import data
from tests.data.examples import DATES, VALUES, assert_same, series


def assert_plain(record):
    if type(record) in (dict, list, tuple):
        for part in [*record, *record.values()] if type(record) is dict else record:
            assert_plain(part)
    else:
        assert type(record) in (str, int, float, bool, bytes, type(None))


HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2024-01-15"], weekmask="Mon Tue Thu")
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
    assert loaded.future(4)[0].equals(sample.future(4)[0])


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
