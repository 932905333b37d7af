"""Formulas, and what they remember."""

import pickle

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
    namespace = patsy.EvalEnvironment([{"double": lambda x: 2 * x}])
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


@pytest.mark.parametrize("term", ["x.shift(1)", "np.cumsum(x)", "I(x - x.mean())"])
def test_a_term_that_reads_other_rows_is_not_applied_to_new_ones_alone(term):
    design = Design.from_record(read(f"y ~ {term}").design.to_record())
    with pytest.raises(ValueError, match="reads other rows"):
        design.regressors(NEW)
    assert_array_equal(design.regressors({term: [3.0]}), [[3]])


def test_one_lagged_event_among_many_rows_is_noticed():
    frame = pd.DataFrame({"y": np.arange(1000.0), "event": np.eye(1000)[45]})
    assert not read("y ~ event.shift(1, fill_value=0)", frame).design.rowwise
