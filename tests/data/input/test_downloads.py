"""Files as their publishers serve them: a hurried call gives the series, or leads to it."""

import pandas as pd
import pytest

import ctarmodels as ct
from tests.data.examples import assert_same, brownian, read, remarks


@pytest.fixture
def load(data_folder):
    return lambda name, **options: pd.read_csv(data_folder / "downloads" / name, **options)


def assert_business_days_follow(model):
    expected = pd.bdate_range(model.data.row_labels[-1], periods=8)[1:]
    assert list(brownian(model).forecast(7).index) == list(expected)


def test_fred(load):
    name = "fred_old_DTB3.csv"
    clean = read(load(name, index_col=0, parse_dates=True, na_values=".")["DTB3"])
    with pytest.raises(ValueError, match="Pick a column"):
        read(load(name))
    assert_same(read(load(name), times="DATE"), clean)
    assert_same(read(load(name, index_col=0)), clean)
    assert remarks(clean) == []
    assert_business_days_follow(clean)


def test_h15(load):
    name, column = "frb_h15.csv", "RIFLGFCM03_N.B"
    options = {"skiprows": 5, "index_col": 0}
    clean = read(load(name, parse_dates=True, na_values="ND", **options)[column])
    hurried = load(name, index_col=0)
    with pytest.raises(ValueError, match="Pick a column"):
        read(hurried)
    with pytest.raises(ValueError, match=r"'Percent:_Per_Year'.*skiprows=\[1, 2, 3, 4, 5\]"):
        read(hurried.iloc[:, 1])
    assert_same(read(load(name, index_col=0, skiprows=[1, 2, 3, 4, 5]).iloc[:, 1]), clean)
    assert_same(read(load(name, **options)[column]), clean)


def test_treasury(load):
    name = "ustreasury_daily_rates.csv"
    y = load(name, index_col="Date", parse_dates=True, date_format="%m/%d/%Y")["3 Mo"].sort_index()
    with pytest.raises(ValueError, match="Pick a column"):
        read(load(name))
    for clock in ({}, {"dt": 1 / 252}):
        assert_same(read(load(name, index_col=0)["3 Mo"], **clock), read(y, **clock))


def test_bundesbank(load):
    name = "bundesbank_usd_eur.csv"
    with pytest.raises(pd.errors.ParserError):
        load(name)
    with pytest.raises(ValueError, match="not a number"):
        read(load(name, on_bad_lines="skip"))
    options = {"sep": ";", "index_col": 0}
    with pytest.raises(
        ValueError, match=r"skiprows=\[1, .*, 8\].*decimal=\",\".*na_values=\['\.'\]"
    ):
        read(load(name, **options).iloc[:, 0])
    with pytest.raises(ValueError, match=r"'1,1789'.*na_values=\['\.'\]"):
        read(load(name, skiprows=8, decimal=",", **options).iloc[:, 0])
    model = read(load(name, skiprows=8, decimal=",", na_values=".", **options).iloc[:, 0])
    assert (model.data.row_labels[0], model.endog[0]) == (pd.Timestamp("1999-01-04"), 1.1789)
    assert_business_days_follow(model)


def test_negative_bill_rates(data_folder):
    rates = pd.read_csv(data_folder / "dtb3.csv")
    with pytest.raises(ValueError, match=r"8 negative values.*at 20\d\d-"):
        ct.ThresholdDiffusion(rates, times="date", gamma=0.5)
