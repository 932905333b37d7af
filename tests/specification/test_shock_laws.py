"""The laws of the shocks, against those of arch."""

import numpy as np
import pytest
from arch.univariate import Normal, SkewStudent, StudentsT
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct

CASES = [
    ("normal", Normal, []),
    ("t", StudentsT, [2.5]),
    ("t", StudentsT, [300.0]),
    ("skewt", SkewStudent, [5.0, -0.6]),
    ("skewt", SkewStudent, [12.0, 0.3]),
]


@pytest.mark.parametrize(("name", "peer", "shape"), CASES)
def test_each_law_is_archs(name, peer, shape):
    """The forecast of the next value is the shock's own law, shifted and scaled."""
    e, q = np.linspace(-6, 6, 25), np.linspace(0.01, 0.99, 9)
    fit = ct.CAR(ct.CARProcess(0.5, 1).simulate(50, 0), dist=name).filter([0, 0.5, 1, *shape])
    law = fit.get_forecast()
    mean, sd = law.predicted_mean.item(), law.se_mean.item()
    expected = peer().loglikelihood(np.array(shape), e, np.ones(25), individual=True)
    assert_allclose(np.log(sd * law.density(mean + sd * e).iloc[0]), expected, rtol=1e-9)
    assert_allclose(law.cdf(mean + sd * e).iloc[0], peer().cdf(e, shape), atol=1e-12)
    assert_allclose((law.quantile(q).iloc[0] - mean) / sd, peer().ppf(q, shape), atol=1e-8)
    draws = (fit.simulate(1, repetitions=20_000, rng=0).to_numpy()[0] - mean) / sd
    assert stats.kstest(draws, lambda x: peer().cdf(x, shape)).pvalue > 1e-3
