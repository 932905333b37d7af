"""Phillips's method: fit the sampled ARMA, and map it back."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import EstimationError
from tests.engines.kalman.reference import lyapunov
from tests.series import doubts_ignored, quiet_fit


def test_order_one_is_maximum_likelihood():
    model = ct.CAR(ct.CARProcess(0.7, 1.0, mean=0.5).simulate(200, 0).to_numpy(), dt=0.5)
    fit, expected = quiet_fit(model, "arma"), model.fit()
    assert_allclose(fit.params, expected.params, rtol=1e-3)  # statsmodels' optimiser
    assert_allclose(fit.llf, expected.llf, atol=1e-4)


def test_order_two_recovers_the_process():
    process = ct.CARProcess([0.4, 1.0], 1.0)
    y = process.simulate(1500, 0)
    found = quiet_fit(ct.CAR(y, order=2, trend="n"), "arma").process
    # Four standard errors of a continuous record, whose information is the state's covariance.
    errors = np.sqrt(np.diag(np.linalg.inv(lyapunov(process.a)))[::-1] / 1499)
    assert_allclose((found.a - process.a) / errors, 0, atol=4)
    # The fitted variance differs from the sample's by terms of order 1/n.
    assert_allclose(found.acovf(0), np.mean(y**2), rtol=0.01)


def test_refusals():
    values = np.arange(40) % 2 + np.sin(np.arange(40)) / 2
    with pytest.raises(EstimationError, match="no continuous-time counterpart"):
        ct.CAR(values).fit("arma")
    with pytest.raises(ValueError, match="does not take irregular times"):
        ct.CAR(values, times=np.arange(40) ** 1.1).fit("arma")


@pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")
@pytest.mark.parametrize("order", [1, 2])
def test_a_fit_leaves_the_warning_filters_alone(monkeypatch, order):
    """They are shared by all threads, so even a change that is undone can outlast the fit."""
    # The least-squares start for a growing series is not stationary.
    model = ct.CAR(1.05 ** np.arange(80) + ct.CARProcess(0.3, 0.3).simulate(80, 0), order=order)
    expected = model.fit("arma").params  # Imports may add filters.
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        found = model.fit("arma").params
    assert found.equals(expected)


def test_maxiter_is_named_when_it_binds():
    model = ct.CAR(ct.CARProcess([0.4, 1.0], 1.0).simulate(200, 1), order=2)
    with doubts_ignored(), pytest.warns(ct.exceptions.ConvergenceWarning, match="Raise maxiter"):
        assert not model.fit("arma", maxiter=1).converged
