from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from ctarmodels.data import read_sample
from ctarmodels.engines.kalman import gap_table
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.state_paths import simulate_linear
from ctarmodels.numerics.linear import Linear, propagate
from ctarmodels.specification.linear import LinearSpecification
from tests.engines.kalman.reference import dense_covariance, from_roots, precise_loglike

PAIR = -0.3 + 1.1j, -0.3 - 1.1j


def build(a, b, gaps, *, noise_sd=0.0, errors=None, beta=(), mean=0.0, sigma=1.0, held=None):
    """A likelihood of data from the process, and the process's parameters."""
    rng, n = np.random.default_rng(0), len(gaps) + 1
    linear = Linear(mean, np.array(beta), np.array(a), np.array(b), sigma, noise_sd)
    exog = rng.normal(size=(n, len(beta)))
    values = mean + exog @ linear.beta + simulate_linear(linear, np.append(0, gaps), 1, rng)[0]
    values += rng.normal(size=n) * (noise_sd if errors is None else errors)
    sample = replace(read_sample(values, None), gaps=np.array(gaps), exog=exog, errors=errors)
    specification = LinearSpecification.of(
        order=len(a),
        ma_order=len(b),
        noise=noise_sd > 0,
        exog_names=tuple("uv"[: len(beta)]),
        held=held or {},
    )
    return LinearLikelihood(sample, specification), specification.pack(linear)


def dense(likelihood, params, extra=()):
    """The data less their mean, their covariance, and that of Z at their times and further ones."""
    sample, linear = likelihood.sample, likelihood.specification.unpack(params)
    signal = dense_covariance(linear.a, linear.b, linear.sigma, np.append(sample.times, extra))
    noise = np.full(sample.nobs, linear.noise_sd) if sample.errors is None else sample.errors
    covariance = signal[: sample.nobs, : sample.nobs] + np.diag(noise**2)
    return sample.values - linear.mean - sample.exog @ linear.beta, covariance, signal


GAPS = 0.3 + np.random.default_rng(1).exponential(size=19)
TIED = np.where(np.arange(19) % 5 == 2, 0.0, GAPS)
MODELS = {
    "order 1": lambda: build([0.6], [], GAPS, mean=2.0, sigma=1.3),
    "double root": lambda: build([2.0, 1.0], [], GAPS, beta=[0.5], sigma=0.7),
    "moving average": lambda: build(from_roots(-1, *PAIR), [0.9, 0.3], GAPS, held={"a2": 1.9}),
    "noise": lambda: build([0.8, 0.5], [0.6], TIED, noise_sd=0.3, beta=[1.0, -2.0], mean=1.0),
    "errors": lambda: build(from_roots(-1, *PAIR), [], TIED, errors=np.linspace(0, 0.5, 20)),
    "double pair": lambda: build(from_roots(*PAIR, *PAIR), [], 2 * GAPS),
    "fivefold root": lambda: build(from_roots(*[-1.0] * 5), [], 3 * GAPS),
}


@pytest.mark.parametrize("name", MODELS)
def test_filter_and_smoother_equal_the_dense_computation(name):
    likelihood, params = MODELS[name]()
    sample, n = likelihood.sample, likelihood.sample.nobs
    row, offset = np.array([19, 4, 4, 0, 9, 0, 5]), np.array([1.5, 0.2, 0.1, -2.0, 0.0, 0.0, 6.0])
    centred, covariance, signal = dense(likelihood, params, sample.times[row] + offset)
    lower = np.linalg.cholesky(covariance)
    whitened = np.linalg.solve(lower, centred)
    # The dense matrices have condition numbers of up to 1e5.
    close = {"rtol": 1e-9, "atol": 1e-9}
    terms = stats.norm.logpdf(whitened) - np.log(np.diag(lower))
    assert_allclose(likelihood.loglikeobs(params), terms, **close)
    assert_allclose(likelihood.loglike(params), terms.sum(), **close)
    expected = sample.values - whitened * np.diag(lower), np.diag(lower) ** 2
    assert_allclose(likelihood.innovations(params), expected, **close)
    weights = np.linalg.solve(lower, signal[:n, n:])
    expected = np.array([whitened @ weights, np.diag(signal)[n:] - (weights**2).sum(axis=0)])
    assert_allclose(likelihood.smooth(params, row, offset), expected, **close)
    linear = likelihood.specification.unpack(params)
    ahead = propagate(linear, *likelihood.final_state(params), offset[:1])
    assert_allclose(ahead, expected[:, :1], **close)


HARD_GAPS = np.array([1.0, 1e-9, 1e-9, 0.3, 1e4, 1e-5, 2.0, 1e-3, 1e-3, 1e-7, 30.0])


@pytest.mark.parametrize(
    ("roots", "b", "noise_sd"),
    [
        ([-1.0], [], 0.0),
        ([-1.0, -1.0], [], 0.0),
        ([-1.0, -1.0 - 1e-7], [], 1e-6),
        ([-1.0, -1e5], [], 0.0),
        ([-1e-5, -1.0], [30.0], 0.0),
        ([-1e-4 + 3j, -1e-4 - 3j], [], 0.0),
        ([-1.0, -1.0, -1.0], [], 0.0),
        ([-1e-3, -1.0, -1e2], [2.0, 1.0], 0.0),
        ([*PAIR, *PAIR], [0.5], 1e-3),
        ([-1e-2, *PAIR, -1e3, -1e3], [], 0.0),
    ],
    ids=str,
)
def test_hard_cases_agree_with_high_precision(roots, b, noise_sd):
    a = from_roots(*roots)
    likelihood, params = build(a, b, HARD_GAPS, noise_sd=noise_sd)
    expected = precise_loglike(a, b, HARD_GAPS, likelihood.sample.values, noise_sd)
    assert_allclose(likelihood.loglike(params), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("roots", "b", "noise_sd"),
    [
        ([-0.5], [], 0.0),
        ([-1e-3, -1e3], [], 0.0),
        ([-0.1 + 6j, -0.1 - 6j], [0.4], 0.1),
        ([-1e-3 + 300j, -1e-3 - 300j], [], 0.0),
        ([*PAIR, -1.0, -1.0], [0.3, 0.1, 0.01], 0.0),
    ],
    ids=str,
)
def test_interpolated_transitions_equal_computed_ones(roots, b, noise_sd, monkeypatch):
    gaps = np.random.default_rng(2).exponential(size=40_000)
    gaps[[5, 50]] = 1e5, 0.0 if noise_sd else 1e-7
    likelihood, params = build(from_roots(*roots), b, gaps, noise_sd=noise_sd)
    monkeypatch.setattr(gap_table, "_FEW", len(gaps))
    exact = LinearLikelihood(likelihood.sample, likelihood.specification)
    monkeypatch.undo()
    # Entries are good to 1e-12, and each term is of order 1.
    assert_allclose(likelihood.loglike(params), exact.loglike(params), atol=1e-12 * len(gaps))
    params[1] *= -1
    assert np.isnan(likelihood.loglike(params))


@pytest.mark.parametrize("roots", [[-1.0, -1.0], [-1.0, -1e5], [-1e-3, *PAIR]], ids=str)
def test_the_smoother_is_the_same_backward_in_hard_cases(roots):
    gaps = HARD_GAPS.clip(1e-5)
    forward, params = build(from_roots(*roots), [], gaps)
    sample = replace(forward.sample, values=forward.sample.values[::-1], gaps=gaps[::-1])
    backward, row = LinearLikelihood(sample, forward.specification), np.arange(len(gaps))
    mean, variance = forward.smooth(params, row, gaps / 2)
    expected = backward.smooth(params, row[::-1], gaps / 2)
    # The two directions round differently, and the data themselves have 16 digits.
    assert (np.abs(mean - expected[0]) <= 1e-6 * np.sqrt(variance) + 1e-14 * np.abs(mean)).all()
    # A variance is what is left of the predicted one, so it has that one's rounding error.
    predicted = np.maximum(
        forward.innovations(params)[1][1:], backward.innovations(params)[1][:0:-1]
    )
    assert (np.abs(variance - expected[1]) <= 1e-6 * variance + 1e-14 * predicted).all()


def test_the_smoother_is_local_across_its_chunks():
    gaps = np.random.default_rng(3).exponential(size=20_000)
    likelihood, params = build([2.0, 1.0], [], gaps, noise_sd=0.2)
    row = np.arange(16_370, 16_390)
    window = LinearLikelihood(likelihood.sample.tail(4001), likelihood.specification)
    expected = window.smooth(params, row - 16_000, gaps[row] / 2)
    # Data 370 time constants away count for nothing.
    assert_allclose(likelihood.smooth(params, row, gaps[row] / 2), expected, rtol=1e-10)


@pytest.mark.parametrize("name", list(MODELS)[:6])
def test_derivatives_equal_plain_differences(name):
    likelihood, params = MODELS[name]()
    regular = likelihood.specification.regular
    expected = approx_fprime(params, likelihood.loglikeobs, 1e-6, centered=True)[:, regular]
    # The steps are a few thousandths of a standard error, and the errors go as their square.
    assert_allclose(likelihood.scores(params), expected, atol=1e-4 * np.abs(expected).max())
    expected = approx_hess3(params, likelihood.loglike, 1e-4)[np.ix_(regular, regular)]
    scale = np.sqrt(np.abs(np.outer(np.diag(expected), np.diag(expected))))
    assert_allclose(likelihood.hessian(params) / scale, expected / scale, atol=1e-4)


@pytest.mark.parametrize(("a", "gaps"), [([0.5, -0.1], GAPS), ([0.0, 1.0], GAPS), ([1, 1], TIED)])
def test_there_is_no_likelihood_without_stationarity_or_for_exact_ties(a, gaps):
    likelihood, params = build([1.0, 1.0], [], gaps)
    params[1:3] = a
    assert np.isnan(likelihood.loglike(params))
    assert np.isnan(likelihood.loglikeobs(params).sum())
    assert np.isnan(likelihood.hessian(params)).all()
    assert np.isnan(likelihood.final_state(params)[0]).all()
    assert np.isnan(likelihood.scores(params)).any()
