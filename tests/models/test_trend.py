"""A trend is the regressor that a user would make from the times, and it continues by itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.series import MODELS, dated, doubts_ignored, quiet_fit

BASE = dated(240)
DAYS = (BASE.index - BASE.index[0]).days.to_numpy(float)
Y, X = BASE + 0.002 * DAYS, pd.DataFrame({"x": np.cos(np.arange(240.0))}, BASE.index)
BOTH = pd.DataFrame({"trend": DAYS, "x": X.x})


def pair(model, trend="ct"):
    options = {} if model is ct.CAR else {"thresholds": 9.3}
    own = quiet_fit(model(Y[:200], X[:200], trend=trend, **options))
    plain = {"ct": "c", "t": "n"}[trend]
    return own, quiet_fit(model(Y[:200], BOTH[:200], trend=plain, **options))


@pytest.mark.parametrize("trend", ["ct", "t"])
@pytest.mark.parametrize("model", MODELS)
def test_it_equals_a_regressor_of_elapsed_time(model, trend):
    own, manual = pair(model, trend)
    pd.testing.assert_series_equal(own.params, manual.params)
    wanted = manual.simulate(7, exog=BOTH[200:207], rng=0)
    small = pickle.loads(pickle.dumps(own))
    small.remove_data()
    for fit in (own, small):
        assert_allclose(fit.simulate(7, exog=X[200:207], rng=0), wanted)
    assert_allclose(own.append(Y[200:], X[200:]).resid, manual.append(Y[200:], BOTH[200:]).resid)
    for rows in (slice(None), slice(50, 120), slice(210, None)):
        wanted = manual.apply(Y[rows], BOTH[rows]).resid
        for fit in (own, small):
            assert_allclose(fit.apply(Y[rows], X[rows]).resid, wanted, atol=1e-10)


def test_predictions_between_and_after_the_observations():
    own, manual = pair(ct.CAR)
    noon = "2020-01-04 12:00"
    assert_allclose(own.predict(noon, exog=[1.0]), manual.predict(noon, exog=[[3.5, 1.0]]))
    assert_allclose(own.predict(198, 202, exog=X), manual.predict(198, 202, exog=BOTH))


def test_a_distant_forecast_follows_a_trend_in_the_drift():
    model = ct.CTAR(Y.to_numpy(), k_regimes=1, trend="ct")
    fit = model.filter({"const[0]": 0, "a1[0]": 1, "trend[0]": 0.05, "sigma[0]": 0.01})
    # The level settles on 0.05 t, less a lag of under two time units.
    assert fit.forecast([339.0], repetitions=100).iloc[0] == pytest.approx(0.05 * 338, abs=0.05)


def test_bare_values_start_the_trend_again():
    years = pd.Series(Y.to_numpy(), range(1780, 2020))
    fit = quiet_fit(ct.CAR(years, trend="ct"))
    assert_allclose(fit.apply(years.to_numpy()).resid, fit.resid)


def test_formulas_and_selection_take_it():
    frame = X.assign(y=Y)
    fit = quiet_fit(ct.CAR.from_formula("y ~ x - 1", frame, trend="t"))
    assert list(fit.params.index) == ["trend", "x", "a1", "sigma"]
    row = pd.DataFrame({"x": 0.5, "y": 1.0}, [Y.index[-1] + pd.offsets.BDay()])
    assert_allclose(fit.forecast(1, exog=row), fit.append(row).fittedvalues.iloc[-1])
    with doubts_ignored():
        best = ct.select_order(Y, max_order=1, max_regimes=2, trend="ct", progress=False).best
    assert "trend[0]" in best.params
    assert np.isfinite(best.forecast(2, repetitions=100)).all()
    with pytest.raises(ValueError, match="trend='ct' asks for one"):
        ct.CAR.from_formula("y ~ x - 1", frame, trend="ct")
    with pytest.raises(ValueError, match="never starts afresh"):
        fit.bootstrap(2, "regenerative")
