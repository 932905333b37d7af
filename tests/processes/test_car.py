import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tsa.arima.model import ARIMA

from ctarmodels import CARProcess
from tests.engines.kalman.reference import dense_covariance, from_roots

CARMA = CARProcess(from_roots(-0.7, -0.3 + 1.1j, -0.3 - 1.1j), 1.5, mean=2.0, b=[0.8])


def test_autocovariance_at_any_lags():
    lags = np.array([0.0, -0.3, 7.5])
    expected = dense_covariance(CARMA.a, CARMA.b, CARMA.sigma, lags)[0]
    assert_allclose(CARMA.acovf(lags), expected, rtol=1e-12)  # rounding
    assert_allclose(CARMA.acf(lags[1]), expected[1] / expected[0], rtol=1e-12)
    assert_allclose(CARMA.stationary.stats(), (2.0, expected[0]), rtol=1e-12)


def test_spectrum_integrates_to_the_variances_of_the_derivatives():
    covariances = CARMA.derivative_covariances
    assert covariances.shape == (2, 2)
    for k in range(2):
        half, _ = integrate.quad(
            lambda f, k=k: (2 * np.pi * f) ** (2 * k) * CARMA.spectrum(f), 0, np.inf
        )
        assert_allclose(2 * half, covariances[k, k], rtol=1e-7)  # the tolerance of quad


@pytest.mark.parametrize("dt", [0.05, 1.0, 200.0])
@pytest.mark.parametrize(
    "process", [CARProcess(0.5, 1.0), CARProcess([2, 1], 2.0), CARMA], ids=repr
)
def test_the_sampled_arma_has_the_same_likelihood(process, dt):
    times, arma = dt * np.arange(25), process.to_arma(dt)
    y = process.simulate(times, 0).to_numpy()
    model = ARIMA(y, order=(len(arma.arcoefs), 0, len(arma.macoefs)), trend="c")
    model.ssm.tolerance = 0
    covariance = dense_covariance(process.a, process.b, process.sigma, times)
    expected = stats.multivariate_normal(np.full(25, process.mean), covariance).logpdf(y)
    params = np.array([arma.mean, *arma.arcoefs, *arma.macoefs, arma.sigma2])
    assert arma.isinvertible
    # At the shortest step the dense matrix has a condition number of about 1e7.
    assert_allclose(model.loglike(params), expected, rtol=1e-8)


def test_order_one_has_the_ornstein_uhlenbeck_transition():
    process, x, dt = CARProcess(0.5, 2.0, mean=1.0), np.array([[0.0], [3.0]]), np.array([0.1, 4.0])
    mean, variance = 1 + (x - 1) * np.exp(-0.5 * dt), 4 * (1 - np.exp(-dt)) + 0 * x
    assert_allclose(process.conditional_moments(x, dt), (mean, variance), rtol=1e-14)  # rounding
    expected = stats.norm.pdf(0.7, mean, np.sqrt(variance))
    assert_allclose(process.transition_density(x, 0.7, dt), expected, rtol=1e-13)
    assert_allclose(CARProcess(0.0, 2.0).conditional_moments(1.0, 3.0), (1.0, 12.0), rtol=1e-14)


@pytest.mark.parametrize("scheme", [{}, {"scheme": "binary", "step": 0.01}], ids=str)
def test_simulation_starts_where_it_is_told_to(scheme):
    assert_allclose(CARMA.simulate(2, 0, initial=[5, 1, 0], **scheme)[0], 5.0, rtol=1e-15)
    process, count = CARProcess([0.0, 0.0], 1.0), 4000
    paths = process.simulate([1.0, 3.0], 0, initial=[1, 2], repetitions=count, **scheme)
    # Integrated Brownian motion, within four standard errors; the chain's bias is below 1%.
    assert_allclose(paths.loc[3.0].mean(), 5.0, atol=4 * np.sqrt(8 / 3 / count))
    assert_allclose(paths.loc[3.0].var(), 8 / 3, rtol=4 * np.sqrt(2 / count))


def test_it_is_a_value():
    a = np.array([2.0, 1.0])
    process = CARProcess(a, 3.0, b=0.5)
    a[0] = -1.0
    process = pickle.loads(pickle.dumps(process))
    assert repr(process) == "CARProcess(a=[2, 1], sigma=3, mean=0, b=[0.5])"
    assert_allclose(process.roots, [-1, -1], atol=1e-7)  # a double root has half the digits
    with pytest.raises(ValueError, match="read-only"):
        process.a[0] = 1.0
    with pytest.raises(AttributeError, match="no setter"):
        process.sigma = 1.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CARProcess([], 1.0), "from 1 to 8"),
        (lambda: CARProcess([[1.0, 2.0]], 1.0), "flat list"),
        (lambda: CARProcess([np.nan], 1.0), "finite"),
        (lambda: CARProcess([1.0], 0.0), "sigma"),
        (lambda: CARProcess([1.0], 1.0, b=[1.0]), "shorter than a"),
        (lambda: CARProcess([1.0, 1.0, 2.0], 1.0).acf(1.0), "not stationary"),
        (lambda: CARMA.simulate(5, initial=[1.0, 2.0]), "3 numbers in all"),
        (lambda: CARMA.transition_density(0.0, 0.0, 1.0), "At order 3"),
        (lambda: CARProcess([1.0], 1.0).conditional_moments(0.0, 0.0), "positive"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
