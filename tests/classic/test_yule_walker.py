"""Hyndman's Yule-Walker estimators."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning, EstimationError
from tests.engines.kalman.reference import dense_covariance
from tests.series import doubts_ignored, quiet_fit


@pytest.mark.parametrize(
    ("series", "method", "options", "expected"),
    [
        ("sunspots", "yule_walker", {}, [0.613, 0.473]),
        ("sunspots", "yule_walker", {"adjusted": False}, [0.664, 0.493]),
        ("sunspots", "yule_walker_derivative", {}, [0.507, 0.375]),
        ("lynx", "yule_walker_derivative", {}, [0.434, 0.412]),
    ],
)
def test_reference_values(series, method, options, expected):
    sunspots, lynx = ct.datasets.load_sunspots().to_numpy(), ct.datasets.load_lynx().to_numpy()
    values = sunspots[49:225] if series == "sunspots" else np.log10(lynx)
    fit = quiet_fit(ct.CAR(values, order=2), method, **options)
    mean, a1, a2, sigma = fit.params
    assert_allclose([a1, a2], expected, atol=5e-4)  # three decimals, computed elsewhere
    assert_allclose([mean, sigma**2], [values.mean(), 2 * a1 * a2 * values.var()], rtol=1e-12)
    if method == "yule_walker_derivative":
        with doubts_ignored(), pytest.warns(ApproximationWarning, match="two thirds"):
            fit.model.fit(method)
    else:
        with doubts_ignored():
            warnings.simplefilter("error", ApproximationWarning)
            fit.model.fit(method, **options)


@pytest.mark.parametrize("a", [[0.5], [0.4, 0.8]], ids=len)
def test_unequal_spacing_matches_the_mean_autocovariances(a):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0.5, 1.0, 1.75], size=400))
    x = ct.CARProcess(a, 1.0).simulate(times, rng).to_numpy()
    *a, sigma = quiet_fit(ct.CAR(x, times=times, order=len(a), trend="n"), "yule_walker").params
    covariance = dense_covariance(a, [], sigma, times)
    for k in range(len(a) + 1):
        # The equations are solved to 1e-7.
        assert_allclose(np.diag(covariance, k).mean(), np.diag(np.outer(x, x), k).mean(), rtol=1e-6)


def test_the_derivative_version_has_the_bias_that_hyndman_derives():
    span, times = 4000, np.arange(200_000) / 50
    y = ct.CARProcess([1.0, 1.0], 1.0).simulate(times, 0)
    fit = quiet_fit(ct.CAR(y, order=2), "yule_walker_derivative")
    # Four standard errors.
    assert_allclose(fit.params[["a1", "a2"]], [2 / 3, 1.0], atol=4 * np.sqrt(2 / span))


def test_refusals():
    alternating = ct.CAR(np.arange(40) % 2 + np.sin(np.arange(40)) / 2)
    with pytest.raises(EstimationError, match=r"No stationary CAR\(1\)"):
        alternating.fit("yule_walker")
    with pytest.raises(EstimationError, match="No stationary"):
        ct.CAR(1.3 ** np.arange(40), order=2).fit("yule_walker_derivative")


@pytest.mark.parametrize(("a", "gap"), [([0.7, 0.4], 0.02), ([2.0, 2.0, 1.0], 0.05)], ids=str)
def test_dense_data_give_the_estimates_of_the_likelihood(a, gap):
    model = ct.CAR(ct.CARProcess(a, 1.0).simulate(np.arange(8000) * gap, 0), order=len(a))
    results, efficient = model.fit("yule_walker"), model.fit()
    assert "Burg" in results.notes[0]
    assert "(Burg)" in results.summary().as_text()
    # Both are efficient here, so they differ by less than either errs.
    assert (abs(results.params - efficient.params) < results.bse).all()


def test_dense_unequal_gaps_are_refused():
    times = np.cumsum(np.random.default_rng(0).exponential(0.01, 4000))
    model = ct.CAR(ct.CARProcess([2.0, 2.0], 1.0).simulate(times, 0), order=2)
    with pytest.raises(EstimationError, match="At so dense a spacing"):
        model.fit("yule_walker")
