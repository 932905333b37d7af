"""Files as their publishers serve them: a hurried call gives the series, or leads to it."""

import pandas as pd
import pytest

from ctarmodels.data import read_sample, require_nonnegative
from tests.data.examples import assert_same


@pytest.fixture
def load(data_folder):
    return lambda name, **options: pd.read_csv(data_folder / "downloads" / name, **options)


def test_fred(load):
    name = "fred_old_DTB3.csv"
    clean = read_sample(load(name, index_col=0, parse_dates=True, na_values=".")["DTB3"])
    with pytest.raises(ValueError, match="Pick a column"):
        read_sample(load(name))
    assert_same(read_sample(load(name), times="DATE"), clean)
    assert_same(read_sample(load(name, index_col=0)), clean)
    assert (clean.notes, clean.clock.step) == ((), pd.offsets.BusinessDay())


def test_h15(load):
    name, column = "frb_h15.csv", "RIFLGFCM03_N.B"
    options = {"skiprows": 5, "index_col": 0}
    clean = read_sample(load(name, parse_dates=True, na_values="ND", **options)[column])
    hurried = load(name, index_col=0)
    with pytest.raises(ValueError, match="Pick a column"):
        read_sample(hurried)
    with pytest.raises(ValueError, match=r"'Percent:_Per_Year'.*skiprows=\[1, 2, 3, 4, 5\]"):
        read_sample(hurried.iloc[:, 1])
    assert_same(read_sample(load(name, index_col=0, skiprows=[1, 2, 3, 4, 5]).iloc[:, 1]), clean)
    assert_same(read_sample(load(name, **options)[column]), clean)


def test_treasury(load):
    name = "ustreasury_daily_rates.csv"
    y = load(name, index_col="Date", parse_dates=True, date_format="%m/%d/%Y")["3 Mo"].sort_index()
    with pytest.raises(ValueError, match="Pick a column"):
        read_sample(load(name))
    for clock in ({}, {"dt": 1 / 252}):
        assert_same(read_sample(load(name, index_col=0)["3 Mo"], **clock), read_sample(y, **clock))


def test_bundesbank(load):
    name = "bundesbank_usd_eur.csv"
    with pytest.raises(pd.errors.ParserError):
        load(name)
    with pytest.raises(ValueError, match=r"no column|not a number"):
        read_sample(load(name, on_bad_lines="skip"))
    options = {"sep": ";", "index_col": 0}
    with pytest.raises(
        ValueError, match=r"skiprows=\[1, .*, 8\].*decimal=\",\".*na_values=\['\.'\]"
    ):
        read_sample(load(name, **options).iloc[:, 0])
    with pytest.raises(ValueError, match=r"'1,1789'.*na_values=\['\.'\]"):
        read_sample(load(name, skiprows=8, decimal=",", **options).iloc[:, 0])
    sample = read_sample(load(name, skiprows=8, decimal=",", na_values=".", **options).iloc[:, 0])
    assert (sample.index[0], sample.values[0]) == (pd.Timestamp("1999-01-04"), 1.1789)
    assert sample.clock.step == pd.offsets.BusinessDay()


def test_negative_bill_rates(data_folder):
    sample = read_sample(pd.read_csv(data_folder / "dtb3.csv"), times="date")
    with pytest.raises(ValueError, match=r"8 negative values.*at 20\d\d-"):
        require_nonnegative(sample)
