"""Which level is the time, what counts as a label, and which groups are used."""

import datetime
import decimal
import enum
import io
import pickle
import sys
import uuid

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import ctarmodels as ct
from ctarmodels.exceptions import DataWarning
from tests.series import dated, doubts_ignored

WIDE = pd.DataFrame(dated(120).to_numpy().reshape(4, 30).T, columns=[1, 2, 3, 4])
PARAMS = [10, 0.4, 1]
YEARS = pd.Index(range(1990, 2020))
EXPECTED = sum(ct.CAR(WIDE[k]).loglike(PARAMS) for k in WIDE)
DAYS = pd.date_range("2020-01-01", periods=30)


@pytest.mark.parametrize(
    ("times", "entities"),
    [
        (YEARS, WIDE.columns),
        (YEARS.astype(str), WIDE.columns),
        (YEARS.rename("fyear"), pd.Index([2001, 2002, 2003, 2004])),
        (WIDE.index.rename("SurveyWave"), WIDE.columns),
        (WIDE.index, WIDE.columns.rename("firm_id")),
        (WIDE.index.rename("x"), pd.Index(list("abcd"))),
        (DAYS.astype(str), pd.Index(["10-20", "20-30", "30-40", "40-50"])),
        (pd.Index(DAYS.date), WIDE.columns),
        (DAYS.strftime("%d %b %Y"), pd.Index(list("abcd"))),
        (YEARS.rename("year"), pd.Index([20, 30, 40, 50], name="age")),
        (YEARS, pd.Index(["MAR", "JUN", "DEC", "IBM"])),
        (DAYS.rename("date"), DAYS[:4].rename("vintage")),
    ],
)
def test_time_may_be_either_level(times, entities):
    wide = WIDE.set_axis(times).set_axis(entities, axis=1)
    for y in (wide.stack(), wide.unstack()):
        assert ct.CAR(y).loglike(PARAMS) == pytest.approx(EXPECTED)


def test_levels_that_could_both_be_the_time_bring_a_question():
    y = WIDE.stack()
    with pytest.raises(ValueError, match=r"Either level.*get_level_values"):
        ct.CAR(y)
    with pytest.warns(DataWarning, match="Either level.*The first was taken"):
        assert ct.CAR(WIDE.unstack()).loglike(PARAMS) == pytest.approx(EXPECTED)
    with pytest.warns(DataWarning, match="The first was taken"):
        many = ct.CAR(pd.concat({k: pd.Series(row) for k, row in enumerate(WIDE.to_numpy())}))
    assert many.loglike(PARAMS) == ct.CAR(y, groups=y.index.get_level_values(0)).loglike(PARAMS)
    assert ct.CAR(y, groups=y.index.get_level_values(1)).loglike(PARAMS) == pytest.approx(EXPECTED)
    with pytest.raises(ValueError, match="Neither level"):
        ct.CAR(WIDE.rename(index="r{}x".format, columns="c{}x".format).stack())
    with pytest.raises(ValueError, match="parts of a date"):
        ct.CAR(WIDE.set_axis(YEARS).set_axis(["Q1", "Q2", "Q3", "Q4"], axis=1).stack())


def test_new_rows_and_future_regressors_follow_the_fitted_groups():
    y, x = WIDE.stack(), np.sin(WIDE * 50).stack().rename("x")
    early = y.index.get_level_values(0) < 28
    fit = ct.CAR(y[early], x, groups=y[early].index.get_level_values(1)).fit()
    whole = ct.CAR(y, x, groups=y.index.get_level_values(1))
    assert fit.append(y[~early], x[~early]).llf == pytest.approx(whole.loglike(fit.params))
    alone = fit.forecast(2, group=3, exog=x[~early].xs(3, level=1))
    assert_allclose(fit.forecast(2, exog=x[~early])[3], alone)


@pytest.mark.parametrize(
    "clock",
    [
        pd.Index(["9:00", "10:00", "11:00", "12:00"]),
        pd.Index([datetime.time(hour) for hour in range(9, 13)]),
        pd.to_timedelta(range(9, 13), "h"),
        pd.Index(range(9, 13), name="Hour"),
    ],
)
@pytest.mark.parametrize("days", [DAYS, DAYS.astype(str)])
def test_a_date_and_a_time_of_day_are_not_taken_for_a_panel(days, clock):
    y = WIDE.set_axis(days).set_axis(clock, axis=1).stack()
    with pytest.raises(ValueError, match=r"times of day.*times=.*get_level_values\(1\)"):
        ct.CAR(y)
    assert ct.CAR(y, groups=y.index.get_level_values(1)).loglike(PARAMS) == pytest.approx(EXPECTED)
    stamps = DAYS.repeat(4) + pd.to_timedelta([9, 10, 11, 12] * 30, "h")
    assert ct.CAR(y, times=stamps).loglike(PARAMS) == ct.CAR(y.set_axis(stamps)).loglike(PARAMS)


def test_row_numbers_are_not_taken_for_times():
    table = WIDE.stack().rename("y").rename_axis(["year", "firm"]).reset_index()
    more = pd.concat([table, table.assign(firm=9)]).sort_values(["year"], ignore_index=True)
    for some in (more[more.firm != 9], table.sort_values("firm"), table[::-1]):
        with pytest.raises(ValueError, match=r"number the rows.*times=.*dt=1.*times=y.index"):
            ct.CAR(some.y, groups=some.firm)
        for remedy in ({"dt": 1}, {"times": some.year}):
            model = ct.CAR(some.y, groups=some.firm, **remedy)
            assert model.loglike(PARAMS) == pytest.approx(EXPECTED)
        assert ct.CAR(some.y, groups=some.firm, times=some.index).nobs == 120
    with pytest.raises(ValueError, match="number the rows"):
        ct.CAR.from_formula("y ~ 1", more, subset=more.firm != 9, groups="firm")
    # Where each group's rows are consecutive, the two readings agree.
    runs = more.sort_values(["firm", "year"], ignore_index=True).query("firm != 9")
    assert ct.CAR(runs.y, groups=runs.firm).loglike(PARAMS) == pytest.approx(EXPECTED)
    with pytest.raises(ValueError, match="only to number them"):
        ct.CAR(table[["y", "firm"]][:116], groups="firm").fit().append(table[["y", "firm"]][116:])


@pytest.mark.parametrize(
    ("model", "options", "rows"),
    [
        (ct.CAR, {}, 1),
        (ct.CAR, {"entity_effects": True}, 2),
        (ct.CTAR, {"delay": 3, "thresholds": 9}, 4),
    ],
)
def test_groups_too_short_to_use_are_left_out(model, options, rows):
    parts = {"b": WIDE[1], "d": WIDE[2], "e": WIDE[3]}
    ragged = pd.concat(parts | dict.fromkeys("acf", WIDE[4][:rows]))
    with pytest.warns(DataWarning, match=f"Left out 3 groups of 6, with {3 * rows} rows"):
        shorter = model(ragged, **options)
    with doubts_ignored():
        fit, expected = shorter.fit(), model(pd.concat(parts), **options).fit()
    assert_series_equal(fit.resid, expected.resid)
    assert_series_equal(fit.forecast(1), expected.forecast(1))
    assert "Left out 3 groups" in fit.summary().as_text()
    with pytest.warns(DataWarning, match="Left out 3 groups"):
        assert expected.apply(ragged).llf == pytest.approx(expected.llf)


class Colour(enum.Enum):
    RED, BLUE = 1, 2


LABELS = {
    "tuples": [("US", 1), ("US", 2)],
    "nested": [("a", (1, datetime.date(2020, 1, 1))), ("b",)],
    "bytes": [b"a", b"\xff"],
    "dates": [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)],
    "decimals": [decimal.Decimal("1.10"), decimal.Decimal(2)],
    "uuids": [uuid.UUID(int=1), uuid.UUID(int=2)],
    "sets": [frozenset("ab"), frozenset("c")],
    "enums": list(Colour),
    "mixed": [1, "1"],
    "flags": [False, True],
    "intervals": list(pd.interval_range(0, 2)),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_hashable_type(kind):
    labels, y = LABELS[kind], WIDE[[1, 2]].unstack().to_numpy()
    x, times = np.cos(np.arange(60)), np.tile(np.arange(30), 2)
    expected = ct.CAR(y, x, groups=np.repeat([0, 1], 30), entity_effects=True).fit()
    groups = [labels[0]] * 30 + [labels[1]] * 30
    fit = ct.CAR(y, x, times=times, groups=groups, entity_effects=True).fit()
    future = pd.DataFrame({"group": pd.Series(labels, dtype=object), "x1": [1.0, 2.0]})
    wanted = expected.forecast(1, exog=future.assign(group=[0, 1])).to_numpy()
    fit.save(file := io.BytesIO(), remove_data=True)
    for own in (fit, pickle.loads(pickle.dumps(fit)), pickle.loads(file.getvalue())):
        prediction = pickle.loads(pickle.dumps(own.get_forecast(1, exog=future)))
        assert list(prediction.predicted_mean.index) == [(label, 30) for label in labels]
        assert_allclose(prediction.predicted_mean, wanted)
        assert_allclose(own.get_group(labels[1]).forecast(1, exog=[2.0]), wanted[1])
        assert_allclose(own.forecast(1, group=labels[1:], exog=future), wanted[1])
        assert list(own.effects.index) == labels
    table = pd.Series([1.0, 2.0], prediction.predicted_mean.index, name="x1")
    assert_allclose(fit.forecast(1, exog=table), wanted)
    assert fit.simulate(1, exog=table, repetitions=3, rng=0).index.equals(table.index)
    assert fit.append(table + 9, table).nobs == 62


def test_a_saved_label_whose_class_is_gone_is_its_text(monkeypatch):
    fit = ct.CAR(WIDE.unstack().to_numpy(), groups=[Colour.RED] * 60 + [Colour.BLUE] * 60).fit()
    saved, blue = pickle.dumps(fit), Colour.BLUE
    monkeypatch.delattr(sys.modules[__name__], "Colour")
    for label in ("Colour.BLUE", blue):
        assert_allclose(pickle.loads(saved).forecast(1, group=label), fit.forecast(1, group=blue))
