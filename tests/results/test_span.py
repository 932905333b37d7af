"""statsmodels' start and end."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import ctarmodels as ct
from tests.series import KINDS, dated, fitted, future_exog

VALUES = dated(60).to_numpy()


def filtered(index, values=VALUES, **options):
    return ct.CAR(pd.Series(values, index), **options).filter([10, 0.5, 1])


@pytest.mark.parametrize(
    "span", [(0, 59), (5, 64), (62, 64), (-3, None), (None, 4), (63, None), ("2001-03", "2005-04")]
)
def test_it_agrees_with_statsmodels(span):
    index = pd.period_range("2000-01", periods=60, freq="M")
    peer = ARIMA(pd.Series(VALUES, index), order=(1, 0, 0))
    theirs = peer.filter([10, np.exp(-0.5), 1 - np.exp(-1)]).get_prediction(*span)
    ours = filtered(index).get_prediction(start=span[0], end=span[1])
    assert ours.predicted_mean.index.equals(theirs.predicted_mean.index)
    assert_allclose(ours.summary_frame(), theirs.summary_frame())


@pytest.mark.parametrize("kind", KINDS)
def test_one_step_laws_run_on_into_the_forecast(kind):
    fit = fitted(kind)
    future, last = future_exog(fit, 3), fit.nobs - 1
    parts = fit.get_prediction().summary_frame()[-2:], fit.get_forecast(3, **future).summary_frame()
    joined = fit.get_prediction(last - 1, last + 3, **future)
    pd.testing.assert_frame_equal(joined.summary_frame(), pd.concat(parts), check_freq=False)
    assert joined.hdr().index.get_level_values(0).nunique() == 5
    assert_allclose(fit.predict(last + 2, last + 3, **future), parts[1]["mean"][1:])
    assert_allclose(fit.get_prediction(0, 0).conf_int(), fit.get_prediction(0, 2).conf_int()[:1])


def test_an_int_is_a_time_only_on_whole_numbers():
    years = filtered(np.arange(1900, 1960))
    assert list(years.predict(1958, 1961).index) == [1958, 1959, 1960, 1961]
    assert list(years.predict(start=-2).index) == [1958, 1959]
    assert years.predict(1910).iloc[0] == pytest.approx(VALUES[10])
    assert_allclose(years.model.predict(years.params, 1900, 1902), years.fittedvalues.iloc[:3])
    with pytest.raises(ValueError, match="an int is a time"):
        years.predict(0, 10)
    tenths = filtered(np.arange(60) * 0.1)
    assert_allclose(tenths.predict(3, 4).index, [0.3, 0.4])
    assert_allclose(tenths.predict(5.8, 6.1).index, [5.8, 5.9, 6.0, 6.1])
    assert len(filtered([f"run {k}" for k in range(60)], dt=1).predict("run 58", 61)) == 4


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_text_stands_for_its_whole_stretch(zone):
    days = pd.date_range("2021-01-01", periods=60, tz=zone)
    assert len(filtered(days).predict("2021-02", "2021-03")) == 28 + 31
    assert len(filtered(days).predict(days[-1], days[-1] + pd.Timedelta(days=2))) == 3


def test_positions_count_missing_rows():
    days = pd.date_range("2021-01-01", periods=62)
    fit = filtered(days[:60], np.where(np.isin(np.arange(60), [7, 59]), np.nan, VALUES))
    assert list(fit.predict(60, 61).index) == list(days[60:])
    with pytest.raises(ValueError, match="Give its time"):
        fit.predict(20, 30)


def test_bad_spans_are_named():
    fit = filtered(range(60))
    for span, message in {
        (9, 5): "No observation",
        (0, 10**10): "limit",
        (-99, 5): "before",
    }.items():
        with pytest.raises(ValueError, match=message):
            fit.predict(*span)
    with pytest.raises(TypeError, match="one time"):
        fit.predict([1, 2], 5)
