import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctarmodels import CAR, datasets
from ctarmodels.classic import yule_walker
from ctarmodels.data import read_sample
from ctarmodels.engines.estimate import Options
from ctarmodels.exceptions import ApproximationWarning, EstimationError
from ctarmodels.processes.car import CARProcess
from ctarmodels.specification.linear import LinearSpecification
from tests.engines.kalman.reference import dense_covariance

CAR1, CAR2 = LinearSpecification.of(order=1), LinearSpecification.of(order=2)


@pytest.mark.parametrize(
    ("series", "method", "adjusted", "expected"),
    [
        ("sunspots", yule_walker.fit, True, [0.613, 0.473]),
        ("sunspots", yule_walker.fit, False, [0.664, 0.493]),
        ("sunspots", yule_walker.fit_derivative, True, [0.507, 0.375]),
        ("lynx", yule_walker.fit_derivative, True, [0.434, 0.412]),
    ],
)
def test_reference_values(series, method, adjusted, expected):
    sunspots, lynx = datasets.load_sunspots().to_numpy(), datasets.load_lynx().to_numpy()
    values = sunspots[49:225] if series == "sunspots" else np.log10(lynx)
    estimate = method(read_sample(values, None), CAR2, Options(adjusted=adjusted))
    mean, a1, a2, sigma = estimate.params
    assert_allclose([a1, a2], expected, atol=5e-4)  # three decimals, computed elsewhere
    assert_allclose([mean, sigma**2], [values.mean(), 2 * a1 * a2 * values.var()], rtol=1e-12)
    biased = method is yule_walker.fit_derivative
    assert [note.category for note in estimate.notes] == ["ApproximationWarning"] * biased


@pytest.mark.parametrize("a", [[0.5], [0.4, 0.8]], ids=len)
def test_unequal_spacing_matches_the_mean_autocovariances(a):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0.5, 1.0, 1.75], size=400))
    x = CARProcess(a, 1.0).simulate(times, rng).to_numpy()
    specification = LinearSpecification.of(order=len(a), intercept=False)
    *a, sigma = yule_walker.fit(read_sample(x, None, times=times), specification, Options()).params
    covariance = dense_covariance(a, [], sigma, times)
    for k in range(len(a) + 1):
        # The equations are solved to 1e-7.
        assert_allclose(np.diag(covariance, k).mean(), np.diag(np.outer(x, x), k).mean(), rtol=1e-6)


def test_the_derivative_version_has_the_bias_that_hyndman_derives():
    span, times = 4000, np.arange(200_000) / 50
    sample = read_sample(CARProcess([1.0, 1.0], 1.0).simulate(times, 0).to_numpy(), None, dt=0.02)
    estimate = yule_walker.fit_derivative(sample, CAR2, Options())
    # Four standard errors.
    assert_allclose(estimate.params[1:3], [2 / 3, 1.0], atol=4 * np.sqrt(2 / span))


def test_refusals():
    alternating = read_sample(np.arange(40) % 2 + np.sin(np.arange(40)) / 2, None)
    with pytest.raises(EstimationError, match=r"No stationary CAR\(1\)"):
        yule_walker.fit(alternating, CAR1, Options())
    with pytest.raises(EstimationError, match="No stationary"):
        yule_walker.fit_derivative(read_sample(1.3 ** np.arange(40), None), CAR2, Options())


@pytest.mark.parametrize(("a", "gap"), [([0.7, 0.4], 0.02), ([2.0, 2.0, 1.0], 0.05)], ids=str)
def test_dense_data_give_the_estimates_of_the_likelihood(a, gap):
    model = CAR(CARProcess(a, 1.0).simulate(np.arange(8000) * gap, 0), order=len(a))
    results, efficient = model.fit("yule_walker"), model.fit()
    assert "Burg" in results.notes[0]
    # Both are efficient here, so they differ by less than either errs.
    assert (abs(results.params - efficient.params) < results.bse).all()


def test_dense_unequal_gaps_are_warned_of_or_refused():
    times = np.cumsum(np.random.default_rng(0).exponential(0.01, 4000))
    model = CAR(CARProcess([2.0, 2.0], 1.0).simulate(times, 0), order=2)
    # The suite turns a warning into an error.
    with pytest.raises((ApproximationWarning, EstimationError), match=r"unequal gaps|so dense"):
        model.fit("yule_walker")
