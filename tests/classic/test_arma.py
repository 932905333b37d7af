import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

from ctarmodels.classic import arma
from ctarmodels.data import read_sample
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman import mle as linear_mle
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.linear import arato_matrix
from ctarmodels.processes.car import CARProcess
from ctarmodels.specification.linear import LinearSpecification

CAR1 = LinearSpecification.of(order=1)


def test_order_one_is_maximum_likelihood():
    sample = read_sample(CARProcess(0.7, 1.0, mean=0.5).simulate(200, 0).to_numpy(), None, dt=0.5)
    estimate, expected = (method.fit(sample, CAR1, Options()) for method in (arma, linear_mle))
    assert_allclose(estimate.params, expected.params, rtol=1e-3)  # statsmodels' optimiser
    assert_allclose(estimate.objective, expected.objective, atol=1e-4)


def test_order_two_recovers_the_process():
    process, specification = (
        CARProcess([0.4, 1.0], 1.0),
        LinearSpecification.of(order=2, intercept=False),
    )
    sample = read_sample(process.simulate(1500, 0).to_numpy(), None)
    *a, sigma = arma.fit(sample, specification, Options()).params
    # Four standard errors of a continuous record.
    errors = np.sqrt(np.diag(arato_matrix(process.a)) / sample.span)
    assert_allclose((a - process.a) / errors, 0, atol=4)
    # The fitted variance differs from the sample's by terms of order 1/n.
    assert_allclose(CARProcess(a, sigma).acovf(0), np.mean(sample.values**2), rtol=0.01)


def test_refusals():
    values = np.arange(40) % 2 + np.sin(np.arange(40)) / 2
    with pytest.raises(EstimationError, match="no continuous-time counterpart"):
        arma.fit(read_sample(values, None), CAR1, Options())
    with pytest.raises(EstimationError, match="equally spaced"):
        arma.fit(read_sample(values, None, times=np.arange(40) ** 1.1), CAR1, Options())


@pytest.mark.parametrize("intercept", [True, False])
def test_the_maximum_is_that_of_statsmodels(intercept):
    values = CARProcess([0.4, 1.0], 1.0, mean=0.2).simulate(200, 1).to_numpy()
    specification = LinearSpecification.of(order=2, intercept=intercept)
    estimate = arma.fit(read_sample(values, None), specification, Options())
    peer = ARIMA(values, order=(2, 0, 1), trend="c" if intercept else "n").fit()
    assert_allclose(estimate.objective, peer.llf, atol=1e-4)  # statsmodels' optimiser


@pytest.mark.parametrize("order", [1, 2])
def test_a_fit_leaves_the_warning_filters_alone(monkeypatch, order):
    """They are shared by all threads, so even a change that is undone can outlast the fit."""
    # The least-squares start for a growing series is not stationary.
    values = 1.05 ** np.arange(80) + CARProcess(0.3, 0.3).simulate(80, 0).to_numpy()
    problem = read_sample(values, None), LinearSpecification.of(order=order), Options()
    expected = arma.fit(*problem)  # Imports may add filters.
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        assert arma.fit(*problem).objective == expected.objective


def test_maxiter_is_named_when_it_binds():
    sample = read_sample(CARProcess([0.4, 1.0], 1.0).simulate(200, 1).to_numpy(), None)
    estimate = arma.fit(sample, LinearSpecification.of(order=2), Options(maxiter=1))
    assert not estimate.converged
    assert "Raise maxiter" in estimate.notes[0].message
