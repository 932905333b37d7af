"""What the vector models accept, refuse and warn of."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from ctarmodels import exceptions
from tests.vector import reference

MATRIX = np.array([[-0.4, 0.3], [0.1, -0.2]])
DATA = reference.linear(np.random.default_rng(0), np.ones(119), np.zeros(2), MATRIX, np.eye(2))
DATA = DATA.reset_index(drop=True)
DAYS = DATA.set_axis(pd.date_range("2020-01-01", periods=120))
MONTHS = DATA.set_axis(pd.date_range("2000-01-01", periods=120, freq="MS"))
HOLES = DATA.mask(np.random.default_rng(1).random(DATA.shape) < 0.2)
QUARTERS = MONTHS["b"].resample("QS").mean()


@pytest.mark.parametrize(
    ("endog", "options"),
    [
        (HOLES.to_numpy(), {}),
        (HOLES.set_axis(DAYS.index).iloc[::-1], {}),
        (HOLES.set_axis(DAYS.index.astype(str)).astype(object).fillna("."), {}),
        (HOLES.astype("Float64").assign(day=DAYS.index), {"times": "day"}),
        (HOLES.set_axis(MONTHS.index), {"dt": 1}),
        ({name: x.set_axis(DAYS.index).dropna() for name, x in HOLES.items()}, {}),
        ({name: x.tolist() for name, x in HOLES.items()}, {}),
        (
            {
                "a": HOLES["a"].set_axis(DAYS.index.tz_localize("UTC")).dropna(),
                "b": HOLES["b"]
                .set_axis(DAYS.index.tz_localize("UTC").as_unit("s"))
                .tz_convert("Asia/Tokyo"),
            },
            {},
        ),
    ],
)
def test_each_form_of_the_data_has_the_same_likelihood(endog, options):
    params = [0, -0.4, 0.3, 0, 0.1, -0.2, 1, 1, 0]
    expected = ct.VectorCAR(HOLES).loglike(params)
    assert ct.VectorCAR(endog, **options).loglike(params) == pytest.approx(expected)


def test_the_remedy_for_an_average_that_is_dated_by_its_first_day_works():
    with pytest.raises(ValueError, match=r"first day of a period.*to_period\('Q'\)"):
        ct.VectorCAR({"a": MONTHS["a"], "b": QUARTERS}, average={"b": True})
    periods = {"a": MONTHS["a"].to_period("M"), "b": QUARTERS.to_period("Q")}
    ends = {"a": MONTHS["a"].resample("ME").last(), "b": QUARTERS.to_period("Q")}
    one, other = (
        ct.VectorCAR(data, average={"b": True}, time_unit="M").fit() for data in (periods, ends)
    )
    assert one.resid["b"].first_valid_index() == pd.Period("2000-06")
    # On dates the months differ in length by a few percent.
    assert other.params.tolist() == pytest.approx(one.params.tolist(), abs=0.02)
    assert other.forecast(3)["b"].dropna().index.tolist() == [pd.Timestamp("2010-03-31")]


REFUSED = [
    ("never overlap", {"a": DATA["a"][:50], "b": DATA["b"][60:]}, {}),
    ("'c'.*constant", DATA.assign(c=1.0), {}),
    ("'c' is a linear combination of 'a', 'b'", DATA.assign(c=DATA["a"] - 2 * DATA["b"] + 1), {}),
    ("13 series", np.random.default_rng(0).standard_normal((50, 13)), {}),
    ("'b' has 1 infinite value", DATA.assign(b=DATA["b"].mask(DATA.index == 3, np.inf)), {}),
    ("times='day'", DATA.assign(day=DAYS.index), {}),
    ("two different rows", DATA.set_axis(DAYS.index[np.arange(120) // 2]), {}),
    ("use CAR or CTAR", DATA["a"], {}),
    ("Too few observations", DATA[:8], {}),
    (r"beta must have a row for each of the 2 series", DATA, {"beta": [1, -1, 0]}),
    (r"beta=\[1.0, -0.5\]", DATA, {"beta": [2, -1]}),
    ("not rank=2", DATA, {"beta": [1, -1], "rank": 2}),
    ("at most the number of series", DATA, {"rank": 3}),
    ("dist='t' is not available", DATA, {"dist": "t"}),
    ("lags.*missing cells", HOLES, {"lags": 1}),
    ("lags.*regular times.*dt=1", MONTHS, {"lags": 1}),
    ("average names 'c'", DATA, {"average": {"c": True}}),
    ("averages of 'a' overlap", DATA, {"average": {"a": 3}}),
    ("crossing=True does not work with missing cells", HOLES, {"rank": 1, "crossing": True}),
    (
        "a rank other than 1, switching_variance",
        DATA,
        {"crossing": True, "switching_variance": True},
    ),
    ("0 steps in regime 1", DATA, {"thresholds": 100}),
    ("list of delays", DATA, {"delay": [1, 2]}),
    ("positive delay", DATA, {"threshold_variable": "change"}),
    ("neither 'change'", DATA, {"threshold_variable": "z"}),
    ("limit is 3 parameters", DATA, {"rank": 1, "k_regimes": 4}),
    ("'a.const", DATA, {"exog": pd.Series(np.arange(120.0), name="const")}),
    ("collinear", DATA, {"exog": np.ones(120)}),
]


@pytest.mark.parametrize(("message", "endog", "options"), REFUSED, ids=[x[0] for x in REFUSED])
def test_bad_input_is_refused_by_name(message, endog, options):
    with pytest.raises(ValueError, match=message):
        ct.VectorCTAR(endog, **options).fit()


def test_the_callers_data_are_not_changed_or_shared():
    data = HOLES.copy()
    fit = ct.VectorCAR(data).fit()
    pd.testing.assert_frame_equal(data, HOLES)
    llf, data.iloc[:] = fit.llf, 0.0
    assert fit.model.loglike(fit.params) == pytest.approx(llf)


def warnings_of(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        text = " ".join(str(model.fit().summary()).split())
    assert all(str(each.message)[:40] in text for each in caught)
    return {each.category for each in caught}


@pytest.mark.lengthy
def test_a_sound_fit_has_no_warning():
    data = reference.error_correction(np.random.default_rng(2), np.ones(800), parts=20)
    assert not warnings_of(ct.VectorCAR(data, rank=1))
    assert not warnings_of(ct.VectorCTAR(data, beta=[1, -1]))


def test_a_cycle_whose_alias_is_a_process_warns():
    cycle = np.array([[-0.5, 1.0], [-1.0, -0.5]])
    data = reference.linear(np.random.default_rng(3), np.ones(3000), np.zeros(2), cycle, np.eye(2))
    assert warnings_of(ct.VectorCAR(data)) == {exceptions.AliasWarning}
    uneven = np.diag([1.0, 0.05])
    data = reference.linear(np.random.default_rng(3), np.ones(3000), np.zeros(2), cycle, uneven)
    assert not warnings_of(ct.VectorCAR(data))


def test_a_negative_root_has_no_continuous_counterpart():
    shocks = np.random.default_rng(4).standard_normal(121)
    data = DATA.assign(b=shocks[1:] - 0.8 * shocks[:-1])
    assert exceptions.EmbeddingWarning in warnings_of(ct.VectorCAR(data))
    assert not warnings_of(ct.VectorCAR(data, lags=0))


def test_a_relation_between_independent_walks_is_barely_determined():
    walks = np.random.default_rng(5).standard_normal((300, 2)).cumsum(axis=0)
    assert exceptions.RelationWarning in warnings_of(ct.VectorCAR(walks, rank=1))
    # Here the relation is the second series alone, so it cannot be normalised on the first.
    data = pd.DataFrame({"walk": walks[:120, 0], "b": DATA["a"] - DATA["b"]})
    assert exceptions.RelationWarning in warnings_of(ct.VectorCAR(data, rank=1))


def test_the_scalar_unit_root_test_of_a_residual_points_to_the_cointegration_test():
    residual = DATA["a"] - np.polyval(np.polyfit(DATA["b"], DATA["a"], 1), DATA["b"])
    with pytest.warns(exceptions.DataWarning, match="test_cointegration"):
        ct.CAR(residual).fit().test_unit_root(reps=19, rng=0)


def test_a_regime_that_reads_a_series_before_it_begins_warns():
    late = DATA.assign(b=DATA["b"][40:])
    assert exceptions.DataWarning in warnings_of(ct.VectorCTAR(late, beta=[1, -1], thresholds=0))
    assert exceptions.DataWarning not in warnings_of(ct.VectorCTAR(late, thresholds=0))


def test_a_threshold_in_linear_data_is_barely_located():
    assert exceptions.ThresholdWarning in warnings_of(ct.VectorCTAR(DATA, lags=0, trim=0.3))
