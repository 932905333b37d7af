"""Each remedy that a message offers is followed, and leads to the series."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ctarmodels as ct
from tests.data.examples import DATES, VALUES, assert_horizons, assert_same, brownian, read, series


def refusal(*arguments, **options):
    with pytest.raises((TypeError, ValueError)) as caught:
        read(*arguments, **options)
    return str(caught.value)


def keywords(message):
    """The options with a value that a message names."""
    found = re.findall(r'(\w+)=("[^"]*"|\[[^]]*\])', message)
    return {name: ast.literal_eval(value) for name, value in found}


@pytest.mark.parametrize(
    "header", ["", "Ticker;AA\nDate;\n", "Unit;Percent\nMultiplier;1\nId;A1\n", "Date;\n"]
)
@pytest.mark.parametrize("marks", ["_.", "_,", ",.", ".,"])
@pytest.mark.parametrize("hole", ["", "2024-01-23;.\n"])
@pytest.mark.parametrize("by_name", [False, True])
def test_options_of_read_csv(header, marks, hole, by_name):
    spelling = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    rows = [f"{t:%Y-%m-%d};{f'{y:,}'.translate(spelling)}\n" for t, y in series().add(1000).items()]
    text = "".join(["when;close\n", header, *rows, hole])
    times, options = ({"times": "when"}, {}) if by_name else ({}, {"index_col": 0})
    for _ in range(2):  # A header that is only in the times is found after the numbers are mended.
        try:
            read(pd.read_csv(io.StringIO(text), sep=";", **options), **times)
        except ValueError as error:
            options |= keywords(str(error))
    model = read(pd.read_csv(io.StringIO(text), sep=";", **options), **times)
    assert_same(model, read(series() + 1000))


def test_header_rows_are_sliced_off():
    y = pd.concat([pd.Series(["AA", None], ["Ticker", "Date"]), series(DATES.astype(str))])
    assert ".iloc[2:]" in refusal(y)
    assert_same(read(y.iloc[2:]), read(series()))


@pytest.mark.parametrize("dayfirst", [True, False])
def test_day_or_month_first(dayfirst):
    texts = DATES[:4].strftime("%d/%m/%Y" if dayfirst else "%m/%d/%Y")
    assert f"dayfirst={dayfirst}" in refusal(VALUES[:4], times=texts)
    assert list(pd.to_datetime(texts, dayfirst=dayfirst)) == list(DATES[:4])


def test_picking_a_column():
    frame = pd.DataFrame({"t": DATES, "rate": VALUES, "sd": 0.1})
    assert "frame[column], with times=frame[time_column]" in refusal(frame)
    assert_same(read(frame["rate"], times=frame["t"]), read(series()))
    assert "frame[['t', column]]" in refusal(frame, times="t")
    assert_same(read(frame[["t", "rate"]], times="t"), read(series()))


def test_ties():
    tied = pd.concat([series() - 1, series() + 1])
    assert "y.groupby(level=0).mean()" in refusal(tied)
    assert_same(read(tied.groupby(level=0).mean()), read(series()))


def test_regressors():
    groups = series().gt(6).map({True: "high", False: "low"})
    assert "pd.get_dummies(..., drop_first=True)" in refusal(series(), groups)
    model = read(series(), pd.get_dummies(groups, drop_first=True))
    assert_array_equal(model.exog[:, 0], VALUES <= 6)
    results, stale = brownian(model), pd.DataFrame({"low": [1, 0]}, DATES[:2])
    with pytest.raises(ValueError, match=r"reset_index\(drop=True\)"):
        results.forecast(2, exog=stale)
    mended = results.forecast(2, exog=stale.reset_index(drop=True))
    assert mended.equals(results.forecast(2, exog=[[1], [0]]))


def test_integers_that_are_dates():
    times = DATES.strftime("%Y%m%d").astype(int)
    with pytest.warns(ct.exceptions.DataWarning) as caught:
        read(series(times))
    code = str(caught[0].message).partition("convert them: ")[2]
    assert list(eval(code.rstrip("."), {"pd": pd, "times": times})) == list(DATES)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "+05:30", "dateutil/UTC"])
def test_adding_the_zone(zone):
    y = series(DATES.tz_localize(zone))
    results = brownian(read(y))
    with pytest.raises(ValueError, match="has no zone") as caught:
        results.forecast("2024-01-23")
    code = re.search(r"pd\.Timestamp\([^)]*\)", str(caught.value))[0]
    assert_horizons(results, eval(code, {"pd": pd, "y": y}), [1])


def test_negative_values_as_missing():
    y = series() - 5.1
    with pytest.raises(ValueError, match=re.escape("y.where(y >= 0)")):
        ct.ThresholdDiffusion(y, gamma=0.5)
    assert ct.ThresholdDiffusion(y.where(y >= 0), gamma=0.5).nobs == np.sum(VALUES > 5.1)


@pytest.mark.parametrize("flag", [" p", "e", " (b)", " bep", "*"])
@pytest.mark.parametrize("dtype", [object, "string"])
def test_flagged_values_are_kept(flag, dtype):
    cells = [VALUES[0], f"{VALUES[1]}{flag}", ": c", ": ", "…", "...", *VALUES[6:]]
    y = pd.Series(cells, DATES).astype(dtype)
    code = refusal(y).partition("keep the values with ")[2].rstrip(".")
    assert_same(read(eval(code, {"y": y})), read(series().iloc[[0, 1, 6, 7]]))


@pytest.mark.parametrize("spelling", ["Q{q}-{year}", "Q{q} {year}", "{q}Q{year}"])
def test_quarters_before_their_year_need_no_remedy(spelling):
    quarters = pd.period_range("1947Q2", periods=8, freq="Q")
    texts = [spelling.format(q=x.quarter, year=x.year) for x in quarters]
    assert_same(read(series(texts)), read(series(quarters)))
