"""Input that is refused, with the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from tests.data.examples import DATES, VALUES, brownian, read, series

Y = series()
PARTS = pd.MultiIndex.from_product([[2020, 2021], [1, 2, 3, 4]], names=["year", "quarter"])
TEXT = [str(value) for value in VALUES]

REFUSED = {
    "decimal comma": ({"endog": ["1,05", "2"]}, r"'1,05' at row 0.*decimal=\",\""),
    "thousands": ({"endog": ["7", "1,234.5"]}, r"'1,234.5' at row 1.*thousands=\",\""),
    "either comma": ({"endog": ["1,234", "2,345"]}, r"decimal=.*or thousands="),
    "both marks": ({"endog": ["1.234,5"]}, r"decimal=\",\" and thousands=\"\.\""),
    "comma and point": ({"endog": ["1,05", "."]}, r"decimal=.*na_values=\['\.'\]"),
    "header": (
        {"endog": ["Percent", "1", "RATE", *TEXT]},
        r"'Percent' at row 0.*skiprows=\[1, 2, 3\]",
    ),
    "footer": ({"endog": [*TEXT, "Source", "Fed"]}, r"'Source' at row 8, which is not a number\.$"),
    "unsplit": ({"endog": ["2024-01-08;5"] * 3}, r"not a number\.$"),
    "spaces": ({"endog": ["20240108 5.25 100"] * 3}, r"not a number\.$"),
    "unknown mark": ({"endog": ["1", "closed", *TEXT]}, r"'closed' at row 1.*number\.$"),
    "unit": ({"endog": ["5%", "6%"]}, r"'5%'.*number\.$"),
    "two locales": ({"endog": ["1,05", "2.5"]}, r"not a number\.$"),
    "date text as values": ({"endog": DATES.strftime("%d %b %Y")}, r"not a number\.$"),
    "error cell": ({"endog": pd.Series(["#DIV/0!", *TEXT[1:]], DATES)}, r"not a number\.$"),
    "total row": ({"endog": series([*"1234567", "Total"])}, "'Total' at row 7.*drop such rows"),
    "complex": ({"endog": VALUES + 0j}, "complex"),
    "dates as values": ({"endog": DATES}, "holds times"),
    "file name": ({"endog": "rates.csv"}, "read_csv"),
    "none": ({"endog": None}, "NoneType"),
    "ragged": ({"endog": [[1, 2], [3]]}, "differ in length"),
    "empty": ({"endog": []}, "empty"),
    "all missing": ({"endog": [np.nan] * 3}, "all its 3 values are missing"),
    "day or month": ({"endog": [1, 2], "times": ["01/02/2024", "01/03/2024"]}, "dayfirst=True"),
    "day and month": ({"endog": [1, 2], "times": ["13/02/2024", "02/13/2024"]}, "row 1 of times"),
    "short year": ({"endog": [1, 2], "times": ["12/29/00", "12/28/00"]}, "two-digit year.*format"),
    "no such day": (
        {"endog": [1, 2], "times": ["2023-02-28", "2023-02-30"]},
        "'2023-02-30' at row 1",
    ),
    "some zones": ({"endog": [1, 2], "times": ["2024-01-01 00:00Z", "2024-01-02"]}, "utc=True"),
    "NaT": ({"endog": series(DATES.where(DATES[3] != DATES))}, r"6 at row 3 has no time.*Parse"),
    "NaN time": ({"endog": [1, 2], "times": [np.nan, 1]}, "row 0 has no time"),
    "words": ({"endog": series(list("abcdefgh"))}, "'a' at row 0.*to_numpy"),
    "tie": ({"endog": series(DATES[[0, 1, 1, 3, 4, 5, 6, 7]])}, "01-09 has two.*groupby.*measurem"),
    "exact tie": (
        {"endog": [1, 2], "times": [0, 0], "measurement_error": 0},
        "error of zero",
    ),
    "columns": ({"endog": Y.reset_index()}, "'index', 'rate'.*Pick a column.*times="),
    "matrix": ({"endog": np.ones((4, 2))}, "Pick one column"),
    "parts of dates": ({"endog": series(PARTS)}, "MultiIndex.*xs"),
    "order": ({"endog": Y, "exog": 2}, "write order=2"),
    "orders": ({"endog": Y, "exog": (2, 1)}, "write order="),
    "inf": ({"endog": Y.replace(6.0, np.inf)}, r"infinite.*row 3 \(2024-01-12\)"),
    "raise": ({"endog": Y.replace(6.0, np.nan), "missing": "raise"}, "1 missing value.*2024-01-12"),
    "missing": ({"endog": Y, "missing": "none"}, "'drop', 'raise'"),
    "exog missing": ({"endog": Y, "exog": Y.shift().rename("lag")}, "'lag' is missing.*2024-01-08"),
    "exog misaligned": ({"endog": Y, "exog": pd.Series(VALUES)}, "not aligned.*to_numpy"),
    "exog short": ({"endog": Y, "exog": VALUES[1:]}, "7 rows but the series has 8"),
    "exog names": ({"endog": Y, "exog": pd.concat([Y, Y**2], axis=1)}, "Two regressors are named"),
    "exog words": ({"endog": Y, "exog": list("abababab")}, "get_dummies"),
    "errors": ({"endog": Y, "measurement_error": 5 - VALUES}, "not negative.*2024-01-08"),
    "errors short": ({"endog": Y, "measurement_error": [0.1]}, "1 row but"),
    "times short": ({"endog": Y, "times": [1, 2]}, "2 rows but"),
    "no such column": ({"endog": Y.reset_index(), "times": "date"}, "'index', 'rate'"),
    "no columns": ({"endog": Y, "times": "date"}, "Pass the DataFrame"),
    "dt": ({"endog": Y, "dt": 0}, "dt must lie"),
    "two clocks": ({"endog": Y, "dt": 1, "time_unit": "D"}, "not both"),
    "unit of numbers": ({"endog": VALUES, "time_unit": "D"}, "needs dates"),
    "minute or month": ({"endog": Y, "time_unit": "6m"}, "such as 'D'"),
    "unit as number": ({"endog": Y, "time_unit": 252}, "use dt="),
    "negative unit": ({"endog": Y, "time_unit": pd.Timedelta(-1)}, "positive"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_message(name):
    arguments, message = REFUSED[name]
    with pytest.raises((TypeError, ValueError), match=message):
        ct.CAR(**arguments)


@pytest.mark.parametrize(
    ("endog", "exog", "message"),
    [
        (VALUES[:2], None, "has 2 and this model needs at least 3"),
        (np.ones(8), None, "constant at 1"),
        ([0, 1] * 4, None, "only 2 distinct values"),
        (VALUES * 1e200, None, "Rescale"),
        (VALUES, np.ones(8), "'x1' is constant.*trend"),
        (VALUES, np.zeros(8), "'x1' is zero"),
        (VALUES, np.c_[VALUES, VALUES**2, 3 - VALUES], "'x3' is a .* of 'x1' and the intercept"),
        (VALUES, np.random.default_rng(0).normal(size=(8, 9)), "collinear"),
    ],
)
def test_not_estimable(endog, exog, message):
    with pytest.raises(ValueError, match=message):
        ct.CAR(endog, exog)


def test_a_fit_needs_more_observations_than_a_likelihood():
    model = ct.CAR(VALUES[:4])
    with pytest.raises(ValueError, match="has 4 and this model needs at least 5"):
        model.fit()


@pytest.mark.parametrize("values", [VALUES * 1e-15, VALUES * 1e9, VALUES + 1e6])
def test_estimable_at_any_scale(values):
    assert ct.CAR(values, np.c_[values, np.arange(8)]).exog_names == ["x1", "x2"]


def test_a_constant_regressor_may_stand_for_the_intercept():
    assert ct.CAR(VALUES, np.ones(8), trend="n").param_names == ["x1", "a1", "sigma"]


def test_negative_values():
    assert ct.ThresholdDiffusion(Y - Y.min(), gamma=0.5).endog.min() == 0
    with pytest.raises(ValueError, match=r"2 negative values.*2024-01-10.*gamma=0"):
        ct.ThresholdDiffusion(Y - 5.1, gamma=0.5)


def test_new_data_must_have_the_same_unit():
    daily, by_row = brownian(read(Y)), brownian(read(Y, dt=0.1))
    assert daily.apply(Y.to_period("D")).llf == daily.llf
    assert by_row.apply(VALUES).llf == by_row.llf
    for other in (Y.reset_index(drop=True), series(pd.period_range("2020", periods=8, freq="M"))):
        with pytest.raises(ValueError, match=r"time unit of the fitted data \(1 day\)"):
            daily.apply(other)
