"""The laws of the shocks, and one that is added from outside the package."""

import pickle

import numpy as np
import pytest
from arch.univariate import Normal, SkewStudent, StudentsT
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.specification.parameters import Block
from ctarmodels.specification.shock_laws import SHOCK_LAWS, ShockLaw

CASES = [
    ("normal", Normal, []),
    ("t", StudentsT, [2.5]),
    ("t", StudentsT, [300.0]),
    ("skewt", SkewStudent, [5.0, -0.6]),
    ("skewt", SkewStudent, [12.0, 0.3]),
]


@pytest.mark.parametrize(("name", "peer", "shape"), CASES)
def test_each_law_is_archs(name, peer, shape):
    law, e, q = SHOCK_LAWS[name], np.linspace(-6, 6, 25), np.linspace(0.01, 0.99, 9)
    expected = peer().loglikelihood(np.array(shape), e, np.ones(25), individual=True)
    assert_allclose(law.log_density(e, *shape), expected, rtol=1e-9)
    assert_allclose(law.cdf(e, *shape), peer().cdf(e, shape), atol=1e-12)
    assert_allclose(law.ppf(q, *shape), peer().ppf(q, shape), atol=1e-8)
    draws = law.draw(np.random.default_rng(0), (20_000,), *shape)
    assert stats.kstest(draws, lambda x: law.cdf(x, *shape)).pvalue > 1e-3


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


class PowerExponential(ShockLaw):
    title = "power exponential"
    blocks = (Block("power", ("power",), 0.0, strict=True, bounds=(1.01, 10.0), starts=(1.5,)),)

    def log_density(self, e, power):
        return stats.gennorm.logpdf(e, power, scale=1 / stats.gennorm.std(power))

    def cdf(self, e, power):
        return stats.gennorm.cdf(e, power, scale=1 / stats.gennorm.std(power))

    def ppf(self, q, power):
        return stats.gennorm.ppf(q, power, scale=1 / stats.gennorm.std(power))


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
