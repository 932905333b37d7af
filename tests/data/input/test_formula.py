"""Formulas, and what they remember."""

import copy
import datetime
import enum
import pickle
import pickletools
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctarmodels as ct
from tests.data.examples import (
    DATES,
    VALUES,
    assert_gaps,
    assert_same,
    brownian,
    read,
    reloaded,
    series,
)

FRAME = pd.DataFrame({"date": DATES, "y": VALUES, "x": np.arange(8.0), "g": list("abcabcab")})
NEW = pd.DataFrame({"y": [1.0], "x": [5.0], "g": ["c"]}, index=[20])


def model_of(formula, data=FRAME, names=None, **options):
    namespace = patsy.EvalEnvironment([names or {"double": lambda x: 2 * x, "pd": pd}])
    options |= {"eval_env": namespace, "initialization": "conditional"}
    return ct.CAR.from_formula(formula, data, **options)


def results_of(formula, data=FRAME, names=None):
    return brownian(model_of(formula, data, names))


def without_data(results):
    bare = copy.copy(results)
    bare.remove_data()
    return bare


def forecast(results, rows):
    """The forecasts at these rows of regressors, taken in order."""
    rows = pd.DataFrame(rows)
    return results.forecast(len(rows), exog=rows.reset_index(drop=True))


def appended(results, rows):
    """The values and regressors that the formula makes of new rows."""
    model = results.append(rows.set_axis(1000 + np.arange(len(rows)))).model
    return np.column_stack([model.endog, model.exog])[-len(rows) :]


def built(results):
    """The values and regressors that the formula made of the data."""
    return np.column_stack([results.model.endog, results.model.exog])


def assert_builds(results, rows, columns):
    """A forecast at ``rows`` is that at these values of the built columns."""
    columns = pd.DataFrame(columns, columns=results.model.exog_names)
    assert forecast(results, rows).equals(forecast(results, columns))


def test_transformed_series_and_no_intercept_column():
    model = model_of("np.log(y) ~ x + g", times="date")
    assert_array_equal(model.endog, np.log(VALUES))
    assert (model.endog_names, model.exog_names) == ("np.log(y)", ["g[T.b]", "g[T.c]", "x"])
    assert brownian(model).resid.index.equals(DATES)
    assert "mean" in model.param_names
    assert model_of("y ~ x - 1").param_names == ["x", "a1", "sigma"]
    assert model_of("y ~ 1").param_names == ["mean", "a1", "sigma"]
    assert model_of("y ~ 0").param_names == ["a1", "sigma"]


@pytest.mark.parametrize("subset", [FRAME["x"] > 2, np.arange(8) > 2, [3, 4, 5, 6, 7]])
@pytest.mark.parametrize("times", ["date", DATES, DATES.to_numpy(), FRAME["date"][::-1]])
def test_subset_applies_to_extra_arrays(subset, times):
    model = model_of("y ~ 1", subset=subset, times=times, measurement_error=VALUES / 10)
    assert_same(model, read(series().iloc[3:], measurement_error=VALUES[3:] / 10))


def test_blank_rows_stay_as_gaps():
    frame = FRAME.astype({"y": str, "x": "Float64", "g": "string"})
    frame.loc[3, ["y", "x", "g"]] = [".", None, None]
    model = model_of("y ~ center(x) + g", frame, dt=1)
    assert_gaps(model, [1, 1, 2, 1, 1, 1])
    assert_allclose(model.exog[:, -1].sum(), 0, atol=1e-14)


@pytest.mark.parametrize(
    "formula",
    ["np.log(y) ~ center(x) + g", "center(y) ~ bs(x, df=3)", "y ~ C(g, Sum) * x", "y ~ 0 + g"],
)
def test_new_data_use_what_was_learned(formula):
    results = results_of(formula)
    for version in (results, reloaded(results)):
        assert_array_equal(appended(version, FRAME[5:6]), built(results)[5:6])
    applied = without_data(results).apply(FRAME[2:7])
    assert_array_equal(built(applied), built(results)[2:7])


def test_categories_outlive_the_data():
    results = reloaded(without_data(results_of("y ~ g + np.sqrt(x)")))
    assert_builds(results, NEW, [[0, 1, np.sqrt(5)]])


@pytest.mark.parametrize(("term", "cause"), [("double(x)", "not saved"), ("center(x)", "removed")])
def test_built_columns_when_the_formula_cannot_be_rebuilt(term, cause):
    results = results_of(f"y ~ {term}")
    loaded, last = reloaded(without_data(results)), results.model.exog[-1, 0]
    with pytest.raises(ValueError, match=f"{cause}.*built columns"):
        forecast(loaded, NEW)
    assert_allclose(forecast(loaded, {term: [3.0]}), VALUES[-1] + 3 - last, rtol=1e-14)
    assert_array_equal(loaded.apply(FRAME, {term: VALUES**2}).model.endog, VALUES)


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
        model_of(formula, **options)


def test_new_data_that_do_not_fit():
    results = results_of("y ~ x + g")
    with pytest.raises(ValueError, match="lack 'x'"):
        forecast(results, NEW[["g"]])
    with pytest.raises(ValueError, match="expected levels"):
        forecast(results, NEW.assign(g="z"))


def test_new_values_of_a_variable_from_outside_the_data():
    results = results_of("y ~ w", names={"w": VALUES**2})
    expected = VALUES[-1] + 1 - VALUES[-1] ** 2
    assert_allclose(results.forecast(8, exog={"w": np.ones(8)}), expected, rtol=1e-14)


def test_new_values_are_transformed_or_refused():
    results = results_of("np.log(y) ~ np.sqrt(x)")
    assert results.append(NEW["y"], NEW).model.endog[-1] == 0
    assert results.append(pd.Series([2.0], [20], name="np.log(y)"), NEW).model.endog[-1] == 2
    expected = forecast(results, {"np.sqrt(x)": [np.sqrt(5)]})
    assert results.forecast(1, exog=NEW.iloc[0]).equals(expected)
    for bare in ([5.0], pd.Series([5.0])):
        with pytest.raises(ValueError, match=r"lack 'x'.*built columns"):
            results.forecast(1, exog=bare)
    assert results_of("Q('y') ~ x").append([5.0], [1.0]).model.endog[-1] == 5


PANEL = pd.DataFrame({"y": np.sin(np.arange(240) ** 1.5), "x": np.arange(240) // 12 + 1990.0})
PANEL = PANEL.assign(g=list("ab") * 120, day=pd.date_range("2000", periods=240))
IN_ORDER = ["x.shift(1)", "np.cumsum(x)", "x.cummax()", "I(x - x.iloc[0])", "C(g.shift().bfill())"]
IN_ANY_ORDER = [
    *("I(x - x.mean())", "I(x - x.min())", "I(x / x.max())", "I(x == x.max())", "x.rank()"),
    *("I((day - day.min()).dt.days)", "y.groupby(g).transform('min')", "pd.cut(x, 3)"),
    *("center(x - min(x))", "double(x - x.min())", "np.minimum(y, y.quantile(0.99))"),
]


@pytest.mark.parametrize("term", IN_ORDER + IN_ANY_ORDER)
def test_a_term_that_reads_other_rows_is_refused_by_name(term):
    formula = f"y ~ np.log(x) + {term}"
    frame = PANEL.assign(y=PANEL["y"].where(PANEL.index > 0))  # A lag has no value there.
    results = results_of(formula, frame)
    for version in (results, reloaded(results)):
        for new in (PANEL[-1:], PANEL[-12:]):
            with pytest.raises(ValueError, match=f"{re.escape(term)}. reads other rows"):
                forecast(version, new)
        columns = pd.DataFrame(results.model.exog[-1:], columns=results.model.exog_names)
        assert_allclose(forecast(version, columns), PANEL["y"].iloc[-1], rtol=1e-9)
    shuffled = frame.iloc[[0, 2, 1, *range(3, 240)]]
    if term in IN_ANY_ORDER:
        assert_array_equal(model_of(formula, shuffled).endog, results.model.endog)
    else:
        with pytest.raises(ValueError, match="not in time order"):
            model_of(formula, shuffled)


@pytest.mark.parametrize(
    "term",
    [
        *(
            "standardize(x)",
            "cr(x, df=3, constraints='center')",
            "np.c_[x, y].max(axis=1)",
            "pd.cut(x, [0, 2000, 3000])",
        ),
        *("C(day.dt.month)", "I(x > 2000)", "np.log(x - 1989.5)", "double(x):g", "x.fillna(0)"),
    ],
)
def test_a_term_that_reads_its_own_row_is_applied(term):
    results = results_of(f"y ~ {term}", PANEL)
    for rows in (slice(1), slice(-12, None)):
        assert_allclose(appended(results, PANEL[rows]), built(results)[rows], rtol=1e-14)


def test_a_term_that_reads_other_rows_only_in_the_new_data():
    with pytest.raises(ValueError, match="reads other rows"):
        forecast(results_of("y ~ x.fillna(x.mean())"), {"x": [1.0, np.nan, 5.0]})


def test_an_array_from_outside_is_not_reused_for_new_rows():
    results = results_of("y ~ I(x * w)", FRAME[::-1], {"w": VALUES**2})
    with pytest.raises(ValueError, match="built columns"):
        forecast(results, FRAME)


def test_codes_need_the_categories_of_the_fit():
    frame = FRAME.astype({"g": "category"})
    results = reloaded(results_of("y ~ g.cat.codes", frame))
    assert_array_equal(appended(results, frame[2:3]), [[VALUES[2], 2]])
    with pytest.raises(ValueError, match="categories 'a', 'b', 'c'"):
        forecast(results, NEW.astype({"g": "category"}))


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
    results = results_of(f"y ~ {terms}", frame)
    file = pickle.dumps(results)
    # Nothing in the file needs a class to be found: it is one call, on builtin values.
    assert sum("GLOBAL" in operation.name for operation, _, _ in pickletools.genops(file)) == 1
    for version in (pickle.loads(file), reloaded(pickle.loads(file))):
        assert_array_equal(appended(version, frame[4:6]), built(results)[4:6])


def test_one_lagged_event_among_many_rows_is_noticed():
    frame = pd.DataFrame({"y": np.arange(1000.0), "event": np.eye(1000)[45]})
    with pytest.raises(ValueError, match="not in time order"):
        model_of("y ~ event.shift(1, fill_value=0)", frame[::-1])
