"""The tables to which a contributor adds: the laws of the shocks, and the rules of switching."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.engines.problem import Problem
from ctarmodels.specification.parameters import Block
from ctarmodels.specification.shock_laws import SHOCK_LAWS, ShockLaw
from ctarmodels.specification.switching import SWITCHING_RULES, Switching, SwitchingRule
from tests.series import quiet_fit


class PowerExponential(ShockLaw):
    title = "power exponential"
    blocks = (Block("power", ("power",), 0.0, strict=True, bounds=(1.01, 10.0), starts=(1.5,)),)

    def log_density(self, e, power):
        return stats.gennorm.logpdf(e, power, scale=1 / stats.gennorm.std(power))

    def cdf(self, e, power):
        return stats.gennorm.cdf(e, power, scale=1 / stats.gennorm.std(power))

    def ppf(self, q, power):
        return stats.gennorm.ppf(q, power, scale=1 / stats.gennorm.std(power))


@pytest.mark.lengthy
def test_a_law_from_outside_fits_simulates_and_forecasts(monkeypatch):
    monkeypatch.setitem(SHOCK_LAWS, "power", PowerExponential())
    y = ct.CARProcess([0.3], 1, 2, dist="power", power=4).simulate(1500, 0)
    fit = ct.CAR(y, dist="power").fit()
    assert list(fit.params.index) == ["mean", "a1", "sigma", "power"]
    assert (np.abs(fit.params - [2, 0.3, 1, 4]) < 3.5 * fit.bse).all()
    assert "power exponential" in pickle.loads(pickle.dumps(fit)).summary().as_text()

    forecast, paths = fit.get_forecast(2), fit.simulate(2, repetitions=5000, rng=1)
    mean, sd, power = forecast.predicted_mean.iloc[0], forecast.se_mean.iloc[0], fit.params["power"]
    law = stats.gennorm(power, mean, sd / stats.gennorm.std(power))
    assert forecast.quantile(0.01).iloc[0] == pytest.approx(law.ppf(0.01))
    assert stats.kstest(paths.iloc[0], law.cdf).pvalue > 1e-3
    threshold = ct.CTAR(y, thresholds=2, dist="power", volatility="garch").fit()
    assert abs(threshold.params["power"] - 4) < 3.5 * threshold.bse["power"]


@given(nu=st.floats(4, 400), skew=st.floats(-0.9, 0.9), q=st.floats(1e-6, 1 - 1e-6))
def test_a_skewed_t_is_standardised_and_its_tails_agree(nu, skew, q):
    law = SHOCK_LAWS["skewt"]
    e = law.ppf(np.array(q), nu, skew)
    assert_allclose([law.cdf(e, nu, skew), law.sf(e, nu, skew)], [q, 1 - q], rtol=1e-6)
    angles = np.linspace(-10, 10, 20_001)
    x = np.sinh(angles)
    mass = np.exp(law.log_density(x, nu, skew)) * np.cosh(angles)
    moments = [integrate.trapezoid(mass * x**k, angles) for k in range(3)]
    assert_allclose(moments, [1, 0, 1], atol=1e-4)


def test_a_rule_from_outside_is_fitted_and_forecast(monkeypatch):
    monkeypatch.setitem(SWITCHING_RULES, "fall", SwitchingRule("fall of {}", present=-1, past=1))
    y = ct.CTARProcess([0.5, 0.5], 0, [0.5, 2], 0.3, threshold_variable="change", delay=1).simulate(
        900, 0
    )
    model = ct.CTAR(y, threshold_variable="change", delay=1)
    rule = replace(model._specification.switching, kind="fall")
    mirror = model._from_problem(
        Problem(model._sample, replace(model._specification, switching=rule))
    )
    rises, falls = quiet_fit(model), quiet_fit(mirror)
    assert falls.llf == pytest.approx(rises.llf, abs=0.05)  # The search's own tolerance.
    assert falls.params["sigma[0]"] == pytest.approx(rises.params["sigma[1]"], rel=0.01)
    assert "fall of y" in falls.summary().as_text()
    chances = [fit.get_forecast(3).regime_probabilities.to_numpy() for fit in (rises, falls)]
    assert chances[0] == pytest.approx(chances[1][:, ::-1], abs=0.02)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=30), st.integers(1, 20))
def test_a_delay_reads_the_last_observation_at_or_before_it(gaps, delay):
    ticks = np.cumsum(gaps)
    expected = [max((k for k, s in enumerate(ticks) if s <= t - delay), default=-1) for t in ticks]
    # Tenths do not add up exactly in floating point.
    rule = Switching("past", delay * 0.1, slack=1e-7)
    assert rule.rows_read(np.cumsum(np.array(gaps) * 0.1)).tolist() == expected


def test_equal_changes_of_rounded_data_are_equal():
    values = np.array([5.0, 5.3, 4.1, 4.4, 9.9, 10.2])
    assert (
        Switching("change", 1.0).variable(np.arange(6.0), values, None)[1::2].tolist() == [0.3] * 3
    )
