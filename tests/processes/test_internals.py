"""The paths behind a simulated passage time: where they start, and what follows their horizon."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning
from ctarmodels.processes import simulated_passage as simulated
from ctarmodels.results.dynamics import origin_at_end
from tests.series import ORDER_TWO, dated, quiet_fit


@pytest.fixture
def short_horizon(monkeypatch):
    monkeypatch.setattr(simulated, "_BUDGET", 0)


def test_a_far_level_is_met_at_a_constant_rate(short_horizon):
    passage = ct.CARProcess(0.2, 1, dist="t", nu=1e3).first_passage(6.3, 0, repetitions=1000)
    exact = ct.CARProcess(0.2, 1).first_passage(6.3, 0)
    assert passage._law.left > 0.5
    # Over 200 passages give the hazard, whose error is then under 7%.
    assert passage.mean == pytest.approx(exact.mean, rel=0.28)
    assert passage.cdf(passage.quantile(0.9)) == pytest.approx(0.9)


def test_what_the_paths_do_not_show_is_nan(short_horizon):
    walk = ct.CTARProcess(0, -0.2, 1, [], dist="t", nu=400).first_passage(2, 0, repetitions=500)
    assert walk.cdf(1000) == pytest.approx(np.exp(-0.8), abs=4 * 0.5 / np.sqrt(500))
    for call in (lambda: walk.mean, lambda: walk.cdf(1e9), lambda: walk.quantile(0.9)):
        with pytest.warns(ApproximationWarning, match="may never meet"):
            assert np.isnan(call())


def test_no_rate_is_extrapolated_before_the_start_is_forgotten(short_horizon):
    stiff = ct.CARProcess([1000, 1000], 1000, b=[1e-4]).first_passage(0, 0.3, repetitions=300)
    with pytest.warns(ApproximationWarning, match="Fewer repetitions"):
        assert np.isnan(stiff.mean)


def regressor():
    return pd.Series(3 + np.sin(np.arange(400) / 7), dated().index, name="x")


@pytest.mark.parametrize(
    "model",
    [
        lambda y, x: ct.CAR(y + x, x, order=2, ma_order=1, trend="ct"),
        lambda y, x: ct.CAR(y + x, x, dist="t"),
        lambda y, x: ct.CTAR(y, x, thresholds=9, trend="ct"),
        lambda y, x: ct.CTAR(y, threshold_variable="change", delay=7, thresholds=0),
        lambda y, x: ct.CTAR(ORDER_TWO.simulate(y.index, 0) + 9, order=2, thresholds=8.5),
    ],
    ids=["CARMA", "t", "trend", "delay", "order 2"],
)
def test_the_paths_from_a_fit_are_those_of_a_forecast(model):
    x, count = regressor(), 4000
    fit = quiet_fit(model(dated(), x))
    future = {"exog": np.full(4, x.iloc[-1])} if "x" in fit.model.exog_names else {}
    days = pd.date_range(dated().index[-1], periods=5)[1:]
    expected = fit.simulate(days, repetitions=count, rng=0, **future)
    paths = origin_at_end(fit._fitted).paths(np.ones(4), count, np.random.default_rng(1))
    assert_allclose(paths[:, 0], fit.model.endog[-1])
    spread = expected.std(axis=1).to_numpy()
    # Four standard errors of a difference, in the mean and in the spread.
    assert_allclose((paths[:, 1:].mean(axis=0) - expected.mean(axis=1)) / spread, 0, atol=0.09)
    assert_allclose(paths[:, 1:].std(axis=0) / spread, 1, atol=0.08)
