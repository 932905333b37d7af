"""Processes beyond linear regimes of the level, and moments above order 1."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from tests.forms import DESIGNS, paths

#: Hyndman's Example 4.3.1.
EXAMPLE = [0.5, 1.0], 0, [0.5, 1.0], 0
CUBIC = ct.CTARProcess([[-1.0]], 0, 1, [], powers={3: -1})


@pytest.mark.parametrize(
    ("width", "expected"),
    [
        (0.5, (0.65905, -0.14533, 0.33586)),
        (0.1, (0.72148, -0.15075, 0.30190)),
        (1e-7, (0.73880, -0.14737, 0.29358)),
    ],
)
def test_the_linear_boundarys_stationary_moments(width, expected):
    law = ct.CTARProcess(*EXAMPLE, transition="linear", width=width).stationary
    assert_allclose(
        [law.cdf(0), law.mean(), law.var()], expected, atol=1e-5
    )  # The last printed digit.
    if width == 0.1:
        # In this example the rate equals sigma at every level.
        def density(y):
            sigma = np.clip(0.75 + 2.5 * y, 0.5, 1)
            inner = integrate.quad(
                lambda u: 2 * u / np.clip(0.75 + 2.5 * u, 0.5, 1), 0, y, points=[-0.1, 0.1]
            )
            return np.exp(-inner[0]) / sigma**2

        below, above = (
            integrate.quad(density, *ends, points=[-0.1, 0.1])[0] for ends in ((-6, 0), (0, 8))
        )
        assert law.cdf(0) == pytest.approx(below / (below + above), abs=1e-8)
    assert pickle.loads(pickle.dumps(law)).ppf(law.cdf(0.3)) == pytest.approx(0.3)


def test_a_double_wells_transition_law_tends_to_its_stationary_one():
    levels = np.array([-1.5, 0.2, 1.0])
    assert_allclose(CUBIC.transition_density(0.7, levels, 80), CUBIC.stationary.pdf(levels), 1e-8)


def test_stationary_laws_in_closed_form():
    x = np.array([-1.5, 0.2, 1.0])
    total = integrate.quad(lambda y: np.exp(y**2 - y**4 / 2), -9, 9)[0]
    assert_allclose(CUBIC.stationary.pdf(x), np.exp(x**2 - x**4 / 2) / total, rtol=1e-9)
    # The stochastic logistic equation has a gamma law, here far from one.
    logistic = ct.ThresholdDiffusionProcess(0, 1, 0.5, [], 1, powers={2: -1e-4}).stationary
    gamma = stats.gamma(7, scale=1250)
    assert_allclose(
        [logistic.mean(), logistic.var(), logistic.ppf(0.1)], [*gamma.stats(), gamma.ppf(0.1)]
    )
    shifted = ct.CTARProcess([1, 1], 1e4, 0.01, 1e4 + 5, transition="logistic", width=1).stationary
    assert (shifted.mean(), shifted.std()) == pytest.approx((1e4, 0.01 / 2**0.5))


@pytest.mark.parametrize(
    "process",
    [
        ct.CTARProcess(*EXAMPLE, transition="linear", width=0.1),
        ct.ThresholdDiffusionProcess([1, 1.2], [-0.4, -0.6], [0.4, 0.35], 2.2, [0.5, 1]),
        CUBIC,
    ],
)
def test_paths_keep_the_stationary_law(process):
    values = process.simulate(np.arange(6) * 2.0, 0, repetitions=8000).iloc[1:].to_numpy()
    # Each share errs by 0.004 at most.
    shares = [np.mean(values <= process.stationary.ppf(q)) for q in (0.1, 0.5, 0.9)]
    assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.015)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Derivative", {"threshold_variable": "derivative"}),
        ("Moving average", {"b": [0.4]}),
        ("Past change, order 2, delay searched", {"threshold_variable": "change", "delay": 2}),
    ],
)
def test_paths_of_order_two_are_like_euler_paths(name, options):
    process = ct.CTARProcess([[1.2, 0.5], [0.6, 1.0]], [0.3, -0.4], 1, 0.2, **options)
    times = np.arange(30) * 0.5
    own = process.simulate(times, 0, repetitions=1000).to_numpy()
    euler = paths(DESIGNS[name], times, 1000, np.random.default_rng(1), step=0.01)[0].to_numpy()
    found = [
        [x.mean(), x.std(), np.diff(x, axis=0).std(), np.mean(np.diff(x, axis=0) > 0)]
        for x in (own, euler)
    ]
    assert_allclose(*found, atol=0.04)  # Three errors of the difference in the mean.
    assert repr(pickle.loads(pickle.dumps(process))) == repr(process)


@pytest.mark.parametrize(
    ("arguments", "options", "expected"),
    [
        (([1, 1], 0, 1, 0), {"powers": {2: [1, -1]}}, True),
        (([1, 1], 0, 1, 0), {"powers": {2: -1}}, False),
        (([-1, -1], 0, 1, 0), {"powers": {3: -1, 2: 5}}, True),
        (([1, 1], 1, 1, 1), {"powers": {-1: -0.1}}, False),
        (([1, 1], -5, 1, 1), {"powers": {-1: 0.1}}, True),
        (([1, 0], 0, 1, 0), {"threshold_variable": "outside"}, True),
        (([1, -0.1], 0, 1, 0), {"threshold_variable": "change", "delay": 1}, False),
        (([0, 0], [1, -1], 1, 0), {"delay": 1}, True),
        (([1, -0.1], 0, 1, 0), {"transition": "logistic", "width": 1}, False),
    ],
)
def test_stationarity(arguments, options, expected):
    assert ct.CTARProcess(*arguments, **options).isstationary is expected


def test_hyndmans_conditional_variances_at_order_two():
    process = ct.CTARProcess([[5, 5], [2, 2]], [-20, -25], [5, 10], 0)
    mean, variance = process.conditional_moments([[-60, 0], [150, 0]], 1)
    assert_allclose(variance, [0.399, 6.874], atol=5e-4)
    linear = ct.CARProcess([5, 5], 5, -4).conditional_moments([-60, 0], 1)
    assert (mean[0], variance[0]) == pytest.approx(linear)


def test_conditional_moments_near_a_threshold_are_those_of_euler_paths():
    process = ct.CTARProcess([[1.2, 0.5], [0.6, 1.0]], [0.3, -0.4], [1, 2], 0.2)
    ends = process.simulate(
        [0, 1], 1, initial=[0.1, 0.5], repetitions=50_000, scheme="euler", step=0.002
    ).iloc[1]
    assert process.conditional_moments([0.1, 0.5], 1) == pytest.approx(
        (ends.mean(), ends.var()), abs=0.015
    )
    with pytest.raises(ValueError, match="2 numbers in all"):
        process.conditional_moments(0.1, 1)


@pytest.mark.parametrize(("a", "tolerance"), [([0.7], 1e-6), ([0.8, 1.0], 0.02)])
def test_the_autocorrelation_of_equal_regimes_is_the_linear_one(a, tolerance):
    lags = np.array([0, 0.5, -2, 4])
    found = ct.CTARProcess([a, a], 0.3, 1.2, 0.1).acf(lags)
    assert_allclose(found, ct.CARProcess(a, 1.2).acf(lags), atol=tolerance)


def test_a_threshold_autocovariance_is_that_of_its_paths():
    process = ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], [0.8, 1.3], 0)
    x = process.simulate([0, 1, 3], 0, repetitions=100_000).to_numpy()
    assert_allclose(process.acovf([0, 1, 3]), np.cov(x)[0], atol=0.04)  # Four errors.


def test_derivative_covariances_are_derivatives_of_the_autocovariance():
    process, h = ct.CARProcess([3, 3, 1], 2.0, 0, [0.3]), 1e-4
    for lag in (0.7, -0.7):
        low, middle, high = process.acovf(lag + h * np.array([-1, 0, 1]))
        slope, bend = (high - low) / (2 * h), (high - 2 * middle + low) / h**2
        assert_allclose(
            process.derivative_acovf(lag), [[middle, -slope], [slope, -bend]], atol=1e-6
        )
    assert_allclose(process.derivative_acovf([0])[0], process.derivative_covariances, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.CTARProcess(*EXAMPLE, transition="linear"), "needs a width"),
        (lambda: ct.CTARProcess(*EXAMPLE, delay=1).stationary, "times of observation"),
        (
            lambda: ct.CTARProcess(*EXAMPLE, threshold_variable="outside").simulate(3),
            "value at each",
        ),
        (lambda: CUBIC.simulate(3, scheme="euler", step=0.1), "leave it out"),
        (lambda: ct.CTARProcess([[1.0]], 0, 1, [], powers={3: 1}).acf(1), "not stationary"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
