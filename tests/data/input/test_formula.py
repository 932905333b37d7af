"""Formulas, and what they remember."""

import datetime
import enum
import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctarmodels.data import Design, read_formula, read_sample
from tests.data.examples import DATES, VALUES, assert_same, series
from tests.data.test_records import assert_plain

FRAME = pd.DataFrame({"date": DATES, "y": VALUES, "x": np.arange(8.0), "g": list("abcabcab")})
NEW = pd.DataFrame({"y": [1.0], "x": [5.0], "g": ["c"]}, index=[20])


def read(formula, data=FRAME, **options):
    namespace = patsy.EvalEnvironment([{"double": lambda x: 2 * x, "pd": pd}])
    return read_formula(formula, data, eval_env=namespace, **options)


def test_transformed_series_and_no_intercept_column():
    parts = read("np.log(y) ~ x + g", times="date")
    sample = read_sample(parts.endog, parts.exog, times=parts.times)
    assert_array_equal(sample.values, np.log(VALUES))
    assert (sample.name, sample.exog_names) == ("np.log(y)", ("g[T.b]", "g[T.c]", "x"))
    assert sample.index.equals(DATES)
    assert parts.intercept
    assert not read("y ~ x - 1").intercept
    assert read("y ~ 1").exog is None
    assert read("y ~ 0").exog is None


@pytest.mark.parametrize("subset", [FRAME["x"] > 2, np.arange(8) > 2, [3, 4, 5, 6, 7]])
@pytest.mark.parametrize("times", ["date", DATES, DATES.to_numpy(), FRAME["date"][::-1]])
def test_subset_applies_to_extra_arrays(subset, times):
    parts = read("y ~ 1", subset=subset, times=times, errors=VALUES / 10)
    sample = read_sample(parts.endog, times=parts.times, errors=parts.errors)
    assert_same(sample, read_sample(series().iloc[3:], errors=VALUES[3:] / 10))


def test_blank_rows_stay_as_gaps():
    frame = FRAME.astype({"y": str, "x": "Float64", "g": "string"})
    frame.loc[3, ["y", "x", "g"]] = [".", None, None]
    parts = read("y ~ center(x) + g", frame)
    sample = read_sample(parts.endog, parts.exog, dt=1)
    assert_array_equal(sample.gaps, [1, 1, 2, 1, 1, 1])
    assert_allclose(sample.exog[:, -1].sum(), 0, atol=1e-14)


@pytest.mark.parametrize(
    "formula",
    ["np.log(y) ~ center(x) + g", "center(y) ~ bs(x, df=3)", "y ~ C(g, Sum) * x", "y ~ 0 + g"],
)
def test_new_data_use_what_was_learned(formula):
    parts = read(formula)
    record = parts.design.to_record()
    assert_plain(record)
    loaded = Design.from_record(record), pickle.loads(pickle.dumps(parts.design))
    for design in (parts.design, parts.design.without_data(), *loaded):
        pd.testing.assert_frame_equal(design.regressors(FRAME[5:6]), parts.exog[5:6])
        pd.testing.assert_series_equal(design.response(FRAME[5:6]), parts.endog[5:6])


def test_categories_outlive_the_data():
    design = Design.from_record(read("y ~ g + np.sqrt(x)").design.without_data().to_record())
    assert_array_equal(design.regressors(NEW), [[0, 1, np.sqrt(5)]])


@pytest.mark.parametrize(("term", "cause"), [("double(x)", "not saved"), ("center(x)", "removed")])
def test_built_columns_when_the_formula_cannot_be_rebuilt(term, cause):
    design = Design.from_record(read(f"y ~ {term}").design.without_data().to_record())
    with pytest.raises(ValueError, match=f"{cause}.*built columns"):
        design.regressors(NEW)
    assert_array_equal(design.regressors({term: [3.0]}), [[3]])
    assert_array_equal(design.response(NEW), [1])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z", {}, "'z' is not defined.*'date', 'y'"),
        ("x", {}, "names no series"),
        ("y + x ~ 1", {}, "one numeric series"),
        ("y ~ (x", {}, "cannot be read"),
        ("3 Mo ~ 1", {}, "Q"),
        ("y ~ x", {"data": FRAME.assign(x="1,5")}, "decimal="),
        ("y ~ x", {"data": VALUES}, "must be a DataFrame"),
        ("y ~ x", {"subset": [True]}, "mask with 8 rows"),
        ("y ~ x", {"subset": [1, 2], "times": [1, 2]}, "applied to both"),
    ],
)
def test_refused(formula, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(formula, **options)


def test_new_data_that_do_not_fit():
    design = read("y ~ x + g").design
    with pytest.raises(ValueError, match="lack 'x'"):
        design.regressors(NEW[["g"]])
    with pytest.raises(ValueError, match="expected levels"):
        design.regressors(NEW.assign(g="z"))


def test_new_values_of_a_variable_from_outside_the_data():
    namespace = patsy.EvalEnvironment([{"w": VALUES**2}])
    design = read_formula("y ~ w", FRAME, eval_env=namespace).design
    assert_array_equal(design.regressors({"w": np.ones(8)}), 1)


def test_new_values_are_transformed_or_refused():
    design = read("np.log(y) ~ np.sqrt(x)").design
    assert_array_equal(design.response(NEW["y"]), [0])
    assert_array_equal(design.response(pd.Series([2.0], name="np.log(y)")), [2])
    assert_array_equal(design.regressors(NEW.iloc[0]), [[np.sqrt(5)]])
    for bare in ([5.0], pd.Series([5.0])):
        with pytest.raises(ValueError, match=r"lack 'x'.*built columns"):
            design.regressors(bare)
    assert read("Q('y') ~ x").design.response([5.0]) == [5.0]


PANEL = pd.DataFrame({"y": np.sin(np.arange(240)), "x": np.arange(240) // 12 + 1990.0})
PANEL = PANEL.assign(g=list("ab") * 120, day=pd.date_range("2000", periods=240))
IN_ORDER = ["x.shift(1)", "np.cumsum(x)", "x.cummax()", "I(x - x.iloc[0])", "C(g.shift().bfill())"]
IN_ANY_ORDER = [
    *("I(x - x.mean())", "I(x - x.min())", "I(x / x.max())", "I(x == x.max())", "x.rank()"),
    *("I((day - day.min()).dt.days)", "x.groupby(g).transform('min')", "pd.cut(x, 3)"),
    *("center(x - min(x))", "double(x - x.min())", "np.minimum(y, y.quantile(0.99))"),
]


@pytest.mark.parametrize("term", IN_ORDER + IN_ANY_ORDER)
def test_a_term_that_reads_other_rows_is_refused_by_name(term):
    parts = read(f"y ~ np.log(x) + {term}", PANEL)
    assert parts.design.order_free == (term in IN_ANY_ORDER)
    for design in (parts.design, Design.from_record(parts.design.to_record())):
        for new in (PANEL[-1:], PANEL[-12:]):
            with pytest.raises(ValueError, match=f"{re.escape(term)}. reads other rows"):
                design.regressors(new)
        pd.testing.assert_frame_equal(design.regressors(parts.exog[-2:]), parts.exog[-2:])


@pytest.mark.parametrize(
    "term",
    [
        *("standardize(x)", "cr(x, df=3)", "np.c_[x, y].max(axis=1)", "pd.cut(x, [0, 2000, 3000])"),
        *("C(day.dt.month)", "I(x > 2000)", "np.log(x - 1989.5)", "double(x):g", "x.fillna(0)"),
    ],
)
def test_a_term_that_reads_its_own_row_is_applied(term):
    parts = read(f"y ~ {term}", PANEL)
    for rows in (slice(1), slice(-12, None)):
        pd.testing.assert_frame_equal(parts.design.regressors(PANEL[rows]), parts.exog[rows])


def test_a_term_that_reads_other_rows_only_in_the_new_data():
    design = read("y ~ x.fillna(x.mean())").design
    with pytest.raises(ValueError, match="reads other rows"):
        design.regressors({"x": [1.0, np.nan, 5.0]})


def test_a_record_that_does_not_list_such_terms():
    record = read("y ~ I(x - x.min())", PANEL).design.to_record()
    del record["regressors"]["nonlocal_terms"]
    with pytest.raises(ValueError, match="reads other rows"):
        Design.from_record(record).regressors(PANEL[-1:])


def test_an_array_from_outside_is_not_reused_for_new_rows():
    namespace = patsy.EvalEnvironment([{"w": VALUES**2}])
    design = read_formula("y ~ I(x * w)", FRAME, eval_env=namespace).design
    assert design.order_free
    with pytest.raises(ValueError, match="built columns"):
        design.regressors(FRAME)


def test_codes_need_the_categories_of_the_fit():
    frame = FRAME.astype({"g": "category"})
    design = Design.from_record(read("y ~ g.cat.codes", frame).design.to_record())
    assert_array_equal(design.regressors(frame[2:3]), [[2]])
    with pytest.raises(ValueError, match="categories 'a', 'b', 'c'"):
        design.regressors(NEW.astype({"g": "category"}))


Colour = enum.Enum("Colour", "red green blue")
LEVELS = [
    pd.cut([1, 2, 3], [0, 1, 2, 3]),
    pd.interval_range(DATES[0], periods=3, closed="left"),
    DATES[:3],
    DATES[:3].tz_localize("Asia/Tokyo"),
    DATES[:3].to_period("D"),
    DATES[:3] - DATES[0],
    DATES[:3].date,
    [datetime.time(hour) for hour in (9, 10, 11)],
    [Decimal("0.5"), Decimal(2), Decimal(10)],
    [b"a", b"b", b"c"],
    [("a", DATES[0]), ("b", DATES[0]), ("b", DATES[1])],
    pd.Categorical(list(Colour), list(Colour)),
    pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
]


@pytest.mark.parametrize("levels", LEVELS, ids=range(len(LEVELS)))
@pytest.mark.parametrize("terms", ["C(g)", "C(g, Sum) + center(x)"])
def test_levels_of_any_type_are_saved(levels, terms):
    frame = FRAME.assign(g=pd.Series(levels).iloc[np.arange(8) % 3].array)
    parts = read(f"y ~ {terms}", frame)
    record = parts.design.to_record()
    assert_plain(record)
    again = Design.from_record(record).to_record()
    for design in map(Design.from_record, (record, again)):
        pd.testing.assert_frame_equal(design.regressors(frame[4:6]), parts.exog[4:6])


def test_levels_that_were_saved_as_text():
    frame = FRAME.assign(band=pd.cut(FRAME["x"], [-1, 3, 9]))
    record = read("y ~ band", frame).design.to_record()
    record["regressors"]["levels"] = {"band": ["(-1, 3]", "(3, 9]"]}
    assert_array_equal(Design.from_record(record).regressors(frame[3:5]), [[0], [1]])


def test_one_lagged_event_among_many_rows_is_noticed():
    frame = pd.DataFrame({"y": np.arange(1000.0), "event": np.eye(1000)[45]})
    assert not read("y ~ event.shift(1, fill_value=0)", frame).design.order_free
