"""What users pass in, through each model's constructor and default fit."""

import datetime
import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels import exceptions
from tests.series import MODELS, quiet_fit, read_tbill

pytestmark = pytest.mark.parametrize("model", MODELS)

DATES = pd.date_range("2021-03-01", periods=90)
#: Sixteenths are exact in every number type.
Y = pd.Series(
    np.round(16 * ct.CARProcess([0.4], 2, 20).simulate(90, 0).to_numpy()) / 16, DATES, name="y"
)
HOLES = [0, 10, 11, 89]
GAPPY = Y.drop(DATES[HOLES])


def with_holes(*marks, dtype=object):
    values = Y.astype(dtype) if dtype is not str else Y.map(str).astype(object)
    values.iloc[HOLES] = (marks * 4)[:4]
    return values


def polars_series():
    return pytest.importorskip("polars").Series("y", Y.to_numpy())


@cache
def clean(model, gappy):
    return quiet_fit(model(GAPPY if gappy else Y))


SAME = {
    "one column": lambda: Y.to_frame(),
    "list": Y.tolist,
    "column array": lambda: Y.to_numpy()[:, np.newaxis],
    "polars": polars_series,
    "float32": lambda: Y.astype("float32"),
    "Float64": lambda: Y.astype("Float64"),
    "Arrow": lambda: Y.astype("float64[pyarrow]"),
    "Decimal": lambda: Y.map(Decimal),
    "newest first": lambda: Y.iloc[::-1],
    "shuffled": lambda: Y.sample(frac=1, random_state=0),
    "ISO text": lambda: Y.set_axis(DATES.strftime("%Y-%m-%d")),
    "date objects": lambda: Y.set_axis(DATES.date),
    "other date text": lambda: Y.set_axis(DATES.strftime("%d %b %Y")),
    "seconds": lambda: Y.set_axis(DATES.as_unit("s")),
    "nanoseconds": lambda: Y.set_axis(DATES.as_unit("ns")),
    "periods": lambda: Y.to_period(),
    "daylight saving": lambda: Y.tz_localize("UTC").tz_convert("Europe/London"),
    "years": lambda: Y.set_axis(np.arange(1900, 1990)),
    "Julian days": lambda: Y.set_axis(2.45e6 + np.arange(90)),
    "Unix seconds": lambda: Y.set_axis(1.7e9 + np.arange(90)),
}
SAME_WITH_GAPS = {
    "NaN": lambda: with_holes(np.nan, dtype=float),
    "NA and None": lambda: with_holes(pd.NA, None),
    "masked": lambda: np.ma.masked_array(Y.to_numpy(), np.isin(np.arange(90), HOLES)),
    "text": lambda: with_holes(".", "ND", "#N/A", "", dtype=str),
    "more text": lambda: with_holes("NA", "null", dtype=str),
    "empty rows": lambda: pd.concat([GAPPY, pd.Series(np.nan, pd.DatetimeIndex([pd.NaT]))]),
    "integers with holes": lambda: GAPPY.set_axis(np.delete(np.arange(90), HOLES)),
}


@pytest.mark.parametrize("form", [*SAME, *SAME_WITH_GAPS])
def test_ordinary_forms_give_the_clean_fit(model, form):
    built = model((SAME | SAME_WITH_GAPS)[form]())
    expected = clean(model, form in SAME_WITH_GAPS)
    # A fit depends on nothing but the values and the gaps, and the terms show the gaps.
    assert np.array_equal(built.endog, expected.model.endog)
    assert np.array_equal(*(each.loglikeobs(expected.params) for each in (built, expected.model)))
    assert built.loglike(expected.params) == expected.llf


def test_columns_regressors_and_integers(model):
    frame = pd.DataFrame(
        {"date": DATES, "y": (16 * Y).astype(int).to_numpy(), "x": np.cos(np.arange(90))}
    )
    shuffled = frame.sample(frac=1, random_state=0)
    fit = quiet_fit(model(shuffled[["date", "y"]], shuffled[["x"]], times="date"))
    assert fit.params.equals(quiet_fit(model(16 * Y, frame[["x"]].set_axis(DATES))).params)
    assert fit.resid.index.equals(DATES)


def test_extreme_clocks(model):
    expected = clean(model, False)
    quick = Y.set_axis(
        pd.Timestamp("2020-01-01").as_unit("ns") + pd.to_timedelta(50 * np.arange(90), "ns")
    )
    assert_allclose(quiet_fit(model(quick, time_unit="50ns")).params, expected.params)
    long = Y.set_axis(
        pd.DatetimeIndex(
            np.datetime64("1700-01-01", "s") + np.arange(90) * np.timedelta64(1313, "D")
        )
    )
    fit = quiet_fit(model(long, time_unit="1313D"))
    assert_allclose(fit.params, expected.params)
    later = (long.index[-1] + datetime.timedelta(1313)).as_unit("ns")
    assert_allclose(fit.forecast(later), expected.forecast(1))


def test_output_keeps_the_zone(model):
    fit = quiet_fit(model(SAME["daylight saving"]()))
    assert str(fit.forecast(2).index.tz) == str(fit.resid.index.tz) == "Europe/London"
    with pytest.raises(ValueError, match="zone"):
        fit.forecast("2022-01-01")
    with pytest.raises(ValueError, match="predict"):
        clean(model, False).forecast("2021-04-01")


def test_doubtful_input_warns(model):
    with pytest.warns(exceptions.DataWarning, match="repeat"):
        repeated = model(pd.concat([Y, Y.iloc[:1]]))
    assert quiet_fit(repeated).params.equals(clean(model, False).params)
    assert any("repeat" in note for note in quiet_fit(repeated).notes)
    with pytest.warns(exceptions.DataWarning, match="dates"):
        model(Y.set_axis(DATES.strftime("%Y%m%d").astype(int)))


X = pd.Series(np.cos(np.arange(90)), DATES, name="x")
REFUSED = {
    "decimal comma": (lambda m: m(Y.map("{:.2f}".format).str.replace(".", ",")), "decimal="),
    "thousands": (lambda m: m((100 * Y).map("{:,.1f}".format)), "thousands="),
    "header rows": (lambda m: m(["Unit:", *Y]), "skiprows"),
    "ambiguous dates": (
        lambda m: m(Y.iloc[:12].set_axis(DATES[:12].strftime("%d/%m/%Y"))),
        "to_datetime",
    ),
    "two-digit years": (lambda m: m(Y.set_axis(DATES.strftime("%d/%m/%y"))), "to_datetime"),
    "NaT": (lambda m: m(Y.set_axis(DATES.where(DATES[4] != DATES))), "no time"),
    "two values": (lambda m: m(pd.concat([Y, Y.iloc[:1] + 1])), "2021-03-01.*measurement_error"),
    "columns": (lambda m: m(pd.concat([Y, X], axis=1)), "column"),
    "panel": (lambda m: m(pd.concat({("a", 1): Y, ("b", 1): Y})), "group"),
    "positional order": (lambda m: m(Y, 2), "order=2"),
    "inf": (lambda m: m(Y.where(DATES[4] != DATES, np.inf)), "inf"),
    "constant": (lambda m: m(0 * Y), "constant"),
    "short": (lambda m: m(Y.iloc[:4]).fit(), "Too few observations"),
    "levels": (lambda m: m(1.0 * (Y > 20)), "distinct"),
    "collinear": (lambda m: m(Y, pd.DataFrame({"u": X, "v": 2 * X})), "collinear"),
    "missing regressor": (lambda m: m(Y, X.where(DATES[4] != DATES)), "2021-03-05"),
    "misaligned": (lambda m: m(Y, X.shift(5, freq="D")), "index"),
    "clashing name": (lambda m: m(Y, X.rename("mean" if m is ct.CAR else "const")), "Rename"),
    "method": (lambda m: m(Y).fit("ols"), "'mle'"),
    "covariance": (lambda m: m(Y).fit("mle", "HC0"), "'oim'"),
    "keyword": (lambda m: m(Y).fit("mle", tol=0), "'tol'.*'maxiter'"),
    "constructor keyword": (lambda m: m(Y, nlags=2), "nlags"),
    "trend": (lambda m: m(Y, trend="ctt"), "'ct'"),
    "missing": (lambda m: m(with_holes(None), missing="raise"), "missing"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_faults_are_named(model, fault):
    call, message = REFUSED[fault]
    with pytest.raises((ValueError, TypeError), match=message):
        call(model)


def warned(model, y, category, **options):
    """The fit, after checking that it warns in ``category`` and says so in its summary."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", exceptions.CTARModelsWarning)
        fit = model(y).fit(**options)
    found = [warning for warning in caught if warning.category is category]
    assert found, [str(warning.message) for warning in caught]
    assert found[0].filename == __file__
    assert str(found[0].message) in " ".join(fit.summary().as_text().split())
    return fit


def test_no_convergence(model):
    y = ct.CARProcess([1.5, 4, 1], 1).simulate(
        np.cumsum(np.random.default_rng(0).exponential(1, 200)), 0
    )
    build = (lambda y: ct.CAR(y, order=3)) if model is ct.CAR else model
    fit = warned(build, y**3, exceptions.ConvergenceWarning, method="mle", maxiter=1)
    assert not fit.converged
    assert "not converged" in str(fit.summary())


def test_explosive_data(model):
    warned(model, Y + 1.08 ** np.arange(90), exceptions.NonStationaryWarning)


def test_white_noise(model):
    noise = np.diff(np.random.default_rng(0).standard_normal(201))
    warned(model, noise, exceptions.WhiteNoiseWarning, method="mle")


def test_coarse_data(model):
    fit = warned(
        model,
        Y,
        exceptions.CoarseDataWarning,
        method="qmle" if model is ct.ThresholdDiffusion else "girsanov",
    )
    assert "method='mle'" in " ".join(fit.notes)


@pytest.mark.parametrize("method", [None, "mle"])
def test_a_policy_rate_keeps_every_sigma(model, method):
    rng = np.random.default_rng(0)
    steps = rng.choice([-0.25, 0, 0.25], 300, p=[0.06, 0.88, 0.06])
    y = np.append(np.maximum(2 + np.cumsum(steps), 0.5), np.full(100, 0.25))
    fit = warned(model, y, exceptions.RepeatedValuesWarning, method=method)
    assert np.min(fit.process.sigma) > 0.05 * np.diff(y).std()


def test_the_treasury_bill_as_downloaded(model, data_folder):
    text = pd.read_csv(data_folder / "downloads" / "fred_old_DTB3.csv", index_col=0)
    parsed = pd.read_csv(
        data_folder / "downloads" / "fred_old_DTB3.csv",
        index_col=0,
        parse_dates=True,
        na_values=".",
    )
    assert model(text).data.row_labels.equals(model(parsed).data.row_labels)
    params = {ct.CAR: [5, 0.01, 0.1]}.get(model, [0, 0, 0, 0, 0.1, 0.1, 5])
    assert np.array_equal(model(text).loglikeobs(params), model(parsed).loglikeobs(params))
    assert np.array_equal(model(text).endog, model(parsed).endog)
    assert model(read_tbill(data_folder)).nobs > 17_000
