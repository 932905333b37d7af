"""Values that are means over a window."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from tests.forms import averaged
from tests.series import doubts_ignored

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def dense_covariance(process, ends, windows):
    """The covariances of the means, by quadrature of the autocovariance over pairs of windows."""
    shares, weights = (NODES + 1) / 2, WEIGHTS / 2
    points = ends[:, None] - windows[:, None] * shares
    lags = points[:, None, :, None] - points[None, :, None, :]
    covariance = process.acovf(lags) @ weights @ weights
    # Within one window the autocovariance has a corner, so the lag itself is integrated.
    own = process.acovf(windows[:, None] * shares) @ (2 * (1 - shares) * weights)
    np.fill_diagonal(covariance, own)
    return covariance


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize(("a", "b"), [([0.4], []), ([0.9, 0.7], []), ([2.0, 1.0], [0.6])])
def test_the_likelihood_and_forecasts_equal_dense_ones(a, b, noise):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice([0.8, 0.8, 1.1, 3.0], 17))
    x, y = rng.standard_normal((2, 17))
    process = ct.CARProcess(a, 1.3, b=b)
    covariance = dense_covariance(process, times, np.full(17, 0.8)) + noise**2 * np.eye(17)
    options = {"order": len(a), "ma_order": len(b), "measurement_error": bool(noise)}
    model = ct.CAR(y[:14], x[:14], times=times[:14], average=0.8, **options)
    params, mean = [0.2, -0.5, *a, *b, 1.3, *[noise] * bool(noise)], 0.2 - 0.5 * x
    expected = stats.multivariate_normal(mean[:14], covariance[:14, :14]).logpdf(y[:14])
    assert model.loglike(params) == pytest.approx(expected, abs=1e-7)

    with doubts_ignored():
        forecast = model.filter(params).get_forecast(times[14:], exog=x[14:])
    gain = np.linalg.solve(covariance[:14, :14], covariance[:14, 14:]).T
    assert_allclose(forecast.predicted_mean, mean[14:] + gain @ (y - mean)[:14], atol=1e-7)
    variance = np.diag(covariance[14:, 14:] - gain @ covariance[:14, 14:])
    assert_allclose(forecast.var_pred_mean, variance, atol=1e-7)


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_months_have_their_own_lengths(frequency):
    dates = pd.date_range("2020", periods=15, freq=frequency).delete(6)
    y = pd.Series(np.random.default_rng(1).standard_normal(14), dates)
    ends = (dates - dates[0]).days.to_numpy(float)
    model = ct.CAR(y, average=True)
    # At the start and after a hole, the window is a twelfth of the year that follows the data.
    usual = 365 / 12
    windows = np.where(np.diff(ends, prepend=-99) < 40, np.diff(ends, prepend=0), usual)
    covariance = dense_covariance(ct.CARProcess([0.02], 0.2), ends, windows)
    expected = stats.multivariate_normal(np.zeros(14), covariance).logpdf(y)
    assert model.loglike([0, 0.02, 0.2]) == pytest.approx(expected, abs=1e-7)


def test_a_half_life_of_six_is_not_eight_and_a_half():
    y = averaged(ct.CARProcess([np.log(2) / 6], 1), 30_000, 0)
    right, wrong = (np.log(2) / ct.CAR(y, average=x).fit().params["a1"] for x in (True, False))
    # The standard error is 0.15.
    assert abs(right - 6) < 0.5
    assert abs(wrong - 8.5) < 0.7


def test_one_regime_of_a_threshold_model_is_the_linear_model():
    y = averaged(ct.CARProcess([0.3], 1, mean=2), 200, 2)
    linear = ct.CAR(y, average=True).loglikeobs([2, 0.3, 1])
    equal = ct.CTAR(y, average=True).loglikeobs([0.6, 0.3, 0.6, 0.3, 1, 1, 2.2])
    assert_allclose(equal[15:], linear[15:], atol=1e-7)


@pytest.mark.parametrize(
    ("model", "process", "options", "truth"),
    [
        (
            ct.CTAR,
            ct.CTARProcess([0.2, 0.6], [0, 0], [1, 1.5], 0),
            {"thresholds": 0},
            [0, 0.2, 0, 0.6, 1, 1.5],
        ),
        (
            ct.ThresholdDiffusion,
            ct.ThresholdDiffusionProcess(0.8, -0.2, 0.4, [], gamma=0.5),
            {"k_regimes": 1, "gamma": "estimate"},
            [0.8, -0.2, 0.4, 0.5],
        ),
    ],
)
# Where sigma jumps, the correction of the filter moves a constant by two standard errors.
@pytest.mark.filterwarnings("ignore:The correction for the moment filter")
def test_known_parameters_are_found_and_simulated(model, process, options, truth):
    y = averaged(process, 4000, 3)
    fit = model(y, average=True, **options).fit()
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).all()

    # Paths of means have the roughness of the data, which is two thirds of the process's own.
    paths = fit.simulate(300, repetitions=40, rng=0)
    assert paths.diff().stack().var() == pytest.approx(y.diff().var(), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"average": 2}, "overlap.*gap after"),
        ({"average": "often"}, "average must be True"),
        ({"average": -1.0}, "average must lie"),
        ({"average": True, "weekend": 0.5}, "average.*weekend"),
        ({"average": True, "powers": [3]}, "powers.*average"),
    ],
)
def test_bad_options_are_named(options, message):
    y = ct.CARProcess([0.3], 1).simulate(pd.bdate_range("2020", periods=80), 0)
    with pytest.raises(ValueError, match=message):
        ct.CTAR(y, **options)


def test_what_averages_cannot_give_is_refused():
    model = ct.CAR(averaged(ct.CARProcess([0.3], 1), 200, 4), average=True)
    fit = model.fit()
    with pytest.raises(ValueError, match="overlaps the one before"):
        fit.forecast([200.0, 200.5])
    with pytest.raises(ValueError, match="With average"):
        fit.predict([3.5])
    with pytest.raises(ValueError, match="average"):
        model.fit("girsanov")


@pytest.mark.parametrize("process", [ct.CARProcess(0.5, 1), ct.CTARProcess([0.5, 0.5], 0, 1, 0)])
def test_a_process_simulates_its_means(process):
    times = np.array([0.0, 2.0, 5.0])
    draws = process.simulate(times, 0, repetitions=20_000, average=2).to_numpy()
    expected = dense_covariance(ct.CARProcess(0.5, 1), times, np.full(3, 2.0))
    # A covariance of 20,000 draws errs by 0.007 here.
    assert_allclose(np.cov(draws), expected, atol=0.03)
