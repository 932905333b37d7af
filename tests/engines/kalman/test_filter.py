"""The likelihood, smoother and forecasts of a CAR, against dense covariance matrices."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import ctarmodels as ct
from tests.engines.kalman.reference import dense_covariance, from_roots

PAIR = -0.3 + 1.1j, -0.3 - 1.1j


class Case(NamedTuple):
    """A model of data from ``process``, its true parameters, and what the dense reference needs."""

    model: ct.CAR
    params: np.ndarray
    process: ct.CARProcess
    times: np.ndarray
    means: np.ndarray
    noise: np.ndarray


def build(a, b, gaps, *, noise_sd=0.0, errors=None, beta=(), mean=0.0, sigma=1.0):
    rng, times = np.random.default_rng(0), np.append(0.0, np.cumsum(gaps))
    process, exog = ct.CARProcess(a, sigma, b=b), rng.normal(size=(len(times), len(beta)))
    means, noise = mean + exog @ beta, np.full(len(times), noise_sd if errors is None else errors)
    values = process.simulate(np.unique(times), rng).loc[times].to_numpy()
    model = ct.CAR(
        means + values + noise * rng.normal(size=len(times)),
        exog if beta else None,
        times=times,
        order=len(a),
        ma_order=len(b),
        measurement_error=noise_sd > 0 if errors is None else errors,
    )
    params = np.array([mean, *beta, *a, *b, sigma, *([noise_sd] if noise_sd else [])])
    return Case(model, params, process, times, means, noise)


GAPS = 0.3 + np.random.default_rng(1).exponential(size=19)
TIED = np.where(np.arange(19) % 5 == 2, 0.0, GAPS)
MODELS = {
    "order 1": lambda: build([0.6], [], GAPS, mean=2.0, sigma=1.3),
    "double root": lambda: build([2.0, 1.0], [], GAPS, beta=[0.5], sigma=0.7),
    "moving average": lambda: build(from_roots(-1, *PAIR), [0.9, 0.3], GAPS),
    "noise": lambda: build([0.8, 0.5], [0.6], TIED, noise_sd=0.3, beta=[1.0, -2.0], mean=1.0),
    "errors": lambda: build(from_roots(-1, *PAIR), [], TIED, errors=np.linspace(0, 0.5, 20)),
    "double pair": lambda: build(from_roots(*PAIR, *PAIR), [], 2 * GAPS),
    "fivefold root": lambda: build(from_roots(*[-1.0] * 5), [], 3 * GAPS),
}


@pytest.mark.parametrize("name", MODELS)
def test_filter_smoother_and_forecast_equal_the_dense_computation(name):
    model, params, process, times, means, noise = MODELS[name]()
    asked, n = times[[19, 4, 4, 9, 0, 5]] + [1.5, 0.2, 0.1, 0.0, 0.0, 6.0], len(times)
    signal = dense_covariance(process.a, process.b, process.sigma, np.append(times, asked))
    lower = np.linalg.cholesky(signal[:n, :n] + np.diag(noise**2))
    whitened = np.linalg.solve(lower, model.endog - means)
    # The dense matrices have condition numbers of up to 1e5.
    close = {"rtol": 1e-9, "atol": 1e-9}

    terms = stats.norm.logpdf(whitened) - np.log(np.diag(lower))
    assert_allclose(model.loglikeobs(params), terms, **close)
    assert_allclose(model.loglike(params), terms.sum(), **close)
    results = model.filter(params)
    assert_allclose(results.resid, whitened * np.diag(lower), **close)
    assert_allclose(results.conditional_volatility**2, np.diag(lower) ** 2, **close)

    weights = np.linalg.solve(lower, signal[:n, n:])
    mean, variance = params[0] + whitened @ weights, np.diag(signal)[n:] - (weights**2).sum(axis=0)
    exog = np.zeros((len(asked), len(model.exog_names or ())))
    inside = results.get_prediction(asked[1:], exog=exog[1:] if exog.size else None)
    assert_allclose(
        [inside.predicted_mean, inside.var_pred_mean], [mean[1:], variance[1:]], **close
    )
    ahead = results.get_forecast(asked[:1], exog=exog[:1] if exog.size else None)
    assert_allclose(ahead.predicted_mean, mean[0], **close)
    assert_allclose(
        ahead.var_pred_mean, variance[0] + results.params.get("noise_sd", 0) ** 2, **close
    )


def test_the_smoother_is_local_across_its_chunks():
    gaps = np.random.default_rng(3).exponential(size=20_000)
    model, params, _, times, *_ = build([2.0, 1.0], [], gaps, noise_sd=0.2)
    results, asked = model.filter(params), (times[:-1] + gaps / 2)[16_370:16_390]
    window = results.apply(model.endog[16_000:], times=times[16_000:])
    whole, part = (each.get_prediction(asked) for each in (results, window))
    # Data 370 time constants away count for nothing.
    assert_allclose(whole.predicted_mean, part.predicted_mean, rtol=1e-10)
    assert_allclose(whole.var_pred_mean, part.var_pred_mean, rtol=1e-10)


@pytest.mark.parametrize("name", list(MODELS)[:6])
def test_derivatives_equal_plain_differences(name):
    model, params, *_ = MODELS[name]()
    expected = approx_fprime(params, model.loglikeobs, 1e-6, centered=True)
    # The steps are a few thousandths of a standard error, and the errors go as their square.
    assert_allclose(model.score_obs(params), expected, atol=1e-4 * np.abs(expected).max())
    expected = approx_hess3(params, model.loglike, 1e-4)
    scale = np.sqrt(np.abs(np.outer(np.diag(expected), np.diag(expected))))
    assert_allclose(model.hessian(params) / scale, expected / scale, atol=1e-4)


@pytest.mark.parametrize("a", [[0.5, -0.1], [0.0, 1.0]])
def test_there_is_no_likelihood_without_stationarity(a):
    model, params = build([1.0, 1.0], [], GAPS).model, [0, *a, 1]
    assert model.loglike(params) == -np.inf
    for call in (model.loglikeobs, model.score, model.hessian, model.filter):
        with pytest.raises(ValueError, match="must be stationary"):
            call(params)
