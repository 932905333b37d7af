"""What no public process reaches: far upper tails, invalid input, and gamma with a boundary."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctarmodels.engines.diffusion.paths import SCHEMES, simulate
from ctarmodels.engines.diffusion.stationary import StationaryLaw, is_stationary
from ctarmodels.engines.diffusion.transition import (
    conditional_moments,
    log_density,
    quantile,
    tail_probabilities,
)
from ctarmodels.exceptions import ApproximationWarning
from ctarmodels.specification.coefficients import Regimes
from tests.engines.diffusion import reference as laws
from tests.engines.diffusion.test_paths import PROBABILITIES, assert_shares
from tests.engines.diffusion.test_transition import TIGHT, grid


def diffusion(const, a, sigma, thresholds=(), gamma=0.0, boundary="A"):
    const, a, sigma, thresholds = (np.array(v, dtype=float) for v in (const, a, sigma, thresholds))
    return Regimes(a[:, None], const, sigma, thresholds, np.zeros((a.size, 0)), gamma, boundary)


def equal_regimes(const, a, sigma, threshold, gamma=0.0):
    return diffusion([const] * 2, [a] * 2, [sigma] * 2, [threshold], gamma)


def three_regimes(boundary="A"):
    """Hyndman's (1992) Example 4.3.2."""
    return diffusion([0, 0, 0], [0.18, 0.5, 0.8], [1.2, 1, 0.4], [-0.5, 0.5], boundary=boundary)


def steps(start, end, gap):
    return [np.array(v, dtype=float) for v in np.broadcast_arrays(start, np.atleast_1d(end), gap)]


def positive(gamma, boundary="A"):
    return diffusion([1, 2, 1], [1, 2, 0.7], [0.6, 0.3, 0.5], [0.8, 1.3], gamma, boundary)


def exact(regimes, start, end, gap):
    logs, approximate = log_density(regimes, *steps(start, end, gap))
    assert not approximate.any()
    return logs


def density(regimes, start, end, gap):
    return np.exp(log_density(regimes, *steps(start, end, gap))[0])


def draw(regimes, start, gaps, count, **options):
    rng = np.random.default_rng(0)
    return simulate(regimes, np.full(count, float(start)), np.array(gaps, float), rng, **options)


FURNACE_A = diffusion([21.98, 22.04], [0.1569, 0.1284], [14.22, 53.15], [195.4])
WITH_A_BOUNDARY = [positive(0.25, "B"), positive(0.75, "C"), positive(2.0, "B")]


@pytest.mark.parametrize("regimes", WITH_A_BOUNDARY)
def test_integrates_to_one_and_satisfies_chapman_kolmogorov(regimes):
    levels, weights = grid(regimes)
    first = density(regimes, 0.7, levels, 0.3)
    assert_allclose(weights @ first, 1, rtol=TIGHT)
    used = first * weights > 1e-14
    for end in (0.4, regimes.thresholds[1], 1.4):
        second = density(regimes, levels[used], end, 0.5)
        whole = density(regimes, 0.7, end, 0.8)
        assert_allclose((weights * first)[used] @ second, whole, rtol=TIGHT)


@pytest.mark.parametrize("regimes", WITH_A_BOUNDARY)
def test_a_far_horizon_gives_the_stationary_law(regimes):
    law, probability = StationaryLaw(regimes), np.array([1e-4, 0.05, 0.5, 0.95, 1 - 1e-6])
    start, end, gaps = steps(0.9, law.ppf(probability), 1e6)
    assert_allclose(exact(regimes, start, end, gaps), law.logpdf(end), rtol=0, atol=TIGHT)
    # Tails are accepted at an estimated 1e-6, and the rest is built on them.
    assert_allclose(tail_probabilities(regimes, start, end, gaps)[0], probability, rtol=1e-6)
    assert_allclose(quantile(regimes, start, probability, gaps), end, rtol=1e-6)
    moments = np.ravel(conditional_moments(regimes, start[:1], gaps[:1]))
    assert_allclose(moments, [law.mean(), law.var()], rtol=1e-6)


@pytest.mark.parametrize("regimes", WITH_A_BOUNDARY[1:2])
def test_tails_and_moments_are_integrals_of_the_density(regimes):
    levels, weights = grid(regimes)
    mass = weights * density(regimes, 0.7, levels, 0.6)
    lower, _ = tail_probabilities(regimes, *steps(0.7, regimes.thresholds, 0.6))
    assert_allclose(lower, [mass[levels < r].sum() for r in regimes.thresholds], rtol=1e-6)
    mean, variance = conditional_moments(regimes, np.full(1, 0.7), np.full(1, 0.6))
    assert_allclose([*mean, *variance], [mass @ levels, mass @ (levels - mean) ** 2], rtol=1e-6)


def test_six_regimes_with_an_empty_one_equal_the_three_they_repeat():
    a, sigma = [0.18, 0.18, 0.5, 9, 0.5, 0.8], [1.2, 1.2, 1, 7, 1, 0.4]
    six = diffusion([0] * 6, a, sigma, [-1, -0.5, 0, 0, 0.5], boundary="C")
    end = np.linspace(-8, 4, 25)
    assert_allclose(exact(six, 0, end, 1), exact(three_regimes("C"), 0, end, 1), rtol=0, atol=TIGHT)


@pytest.mark.parametrize(
    "change",
    [{"sigma": np.array([0.0, 1])}, {"const": np.array([np.nan, 1])}, {"gamma": np.nan}],
)
def test_parameters_that_define_no_process(change):
    regimes = replace(FURNACE_A, **change)
    logs, approximate = log_density(regimes, *steps(100, 110, 1))
    assert logs == -np.inf
    assert approximate
    with pytest.raises(ValueError, match="must be finite"):
        tail_probabilities(regimes, *steps(100, 110, 1))


def test_bad_steps_are_refused():
    with pytest.raises(ValueError, match="one length"):
        log_density(FURNACE_A, np.ones(2), np.ones(3), np.ones(2))
    with pytest.raises(ValueError, match="gaps finite and positive"):
        conditional_moments(FURNACE_A, np.ones(1), np.zeros(1))
    with pytest.raises(ValueError, match="negative"):
        quantile(positive(0.5), *steps(-1, 0.5, 1))


@pytest.mark.parametrize(
    ("regimes", "start", "gap", "law"),
    [
        (equal_regimes(0, 1, 1, 2), 2, 1, laws.vasicek(0, 1, 1, 2, 1)),
        (equal_regimes(0, 1, 1, 99), 2, 1, laws.vasicek(0, 1, 1, 2, 1)),
        (equal_regimes(0, 1, 1, 4), 5, 0.5, laws.vasicek(0, 1, 1, 5, 0.5)),
        (equal_regimes(0.05, 1, 1, 1, 0.5), 0.01, 1, laws.square_root(0.05, 1, 1, 0.01, 1)),
        (equal_regimes(3, 1, 1, 1, 0.5), 5, 1, laws.square_root(3, 1, 1, 5, 1)),
        (equal_regimes(0, 0.3, 1, 1.1, 1.0), 1, 1, laws.geometric(0.3, 1, 1, 1)),
    ],
)
def test_tails_quantiles_and_moments(regimes, start, gap, law):
    # Tails are accepted at an estimated 1e-6, and the rest is built on them.
    small = np.array([1e-60 if regimes.gamma == 0 else 1e-9, 1e-6, 0.01, 0.5])
    end = np.r_[law.ppf(small), law.isf(small)]
    lower, upper = tail_probabilities(regimes, *steps(start, end, gap))
    assert_allclose([lower, upper], [law.cdf(end), law.sf(end)], rtol=1e-6)
    probability = np.array([1e-8, 0.025, 0.5, 0.975])
    levels = quantile(regimes, *steps(start, probability, gap))
    assert_allclose(law.cdf(levels), probability, rtol=1e-6)
    moments = conditional_moments(regimes, np.full(1, start), np.full(1, gap))
    assert_allclose(np.ravel(moments), [law.mean(), law.var()], rtol=1e-6)


def test_the_ends_of_the_state_space():
    for regimes, floor in ((three_regimes(), -np.inf), (positive(0.5), 0)):
        levels = quantile(regimes, *steps(1, [0, 1, 2], 1))
        assert_allclose(levels, [floor, np.inf, np.nan])
        lower, upper = tail_probabilities(regimes, *steps(1, [floor, np.inf, np.nan, 1e9], 1))
        assert_allclose([lower, upper], [[0, 1, np.nan, 1], [1, 0, np.nan, 0]])


def test_wild_parameters_give_numbers():
    rng = np.random.default_rng(0)
    start, end, gaps = 10 ** rng.uniform(-1, 1, (3, 4))
    for trial in range(120):
        const, a, sigma = 10 ** (rng.choice([1, 4, 100]) * rng.uniform(-1, 1, (3, 3)))
        const, a = (values * rng.choice([-1, 0, 1], 3) for values in (const, a))
        gamma, thresholds = rng.choice([0, 0.3, 0.5, 1, 2]), np.sort(rng.uniform(-1, 5, 2))
        regimes = diffusion(const, a, sigma, thresholds, gamma, "ABC"[trial % 3])
        assert np.isfinite(log_density(regimes, start, end, gaps)[0]).all()


def test_a_tail_left_far_behind_by_the_drift_is_warned_of():
    with pytest.warns(ApproximationWarning, match="tail probabilities"):
        tail_probabilities(diffusion([20, -20], [0, 0], [1, 1], [0]), *steps(15, 5, 1))


def test_a_regime_below_zero_does_not_count_for_stationarity():
    assert is_stationary(diffusion([-1, 1], [1, 1], [1, 1], [-2], gamma=0.5))


@pytest.mark.parametrize(
    ("regimes", "start", "gap"),
    [
        (diffusion([1, -0.5], [1, 0], [0.4, 0.8], [1], 0.5, "B"), 1.2, 0.5),
        (diffusion([1, 1], [1, 2], [1, 0.5], [0.8], 1.5, "C"), 1, 0.3),
    ],
)
def test_steps_follow_the_transition_law(regimes, start, gap):
    levels = np.r_[quantile(regimes, *steps(start, PROBABILITIES, gap)), regimes.thresholds]
    expected, _ = tail_probabilities(regimes, *steps(start, levels, gap))
    draws = draw(regimes, start, [gap], 30_000)
    assert_shares(draws, levels, expected)
    assert draws.min() >= 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_intercepts_replace_the_constants(scheme):
    regimes, other = diffusion([9, 9], [1, 2], [1, 2], [0]), diffusion([1, -1], [1, 2], [1, 2], [0])
    given = draw(regimes, 0, [1, 1], 5, intercepts=np.array([[1, -1], [1, -1]]), scheme=scheme)
    assert_array_equal(given, draw(other, 0, [1, 1], 5, scheme=scheme))


def test_edge_cases():
    regimes = three_regimes()
    assert draw(regimes, 0, [], 3).shape == (3, 0)
    assert draw(regimes, 0.25, [0], 1) == 0.25
    assert np.isinf(draw(diffusion([0, 0], [-1, -1], [1, 1], [0]), 0, [2000, 1], 5)).all()
    empty = diffusion([0, 9, 0], [0.5, 9, 1], [0.5, 9, 1], [0, 0])
    assert_array_equal(
        draw(empty, 0, [1], 5), draw(diffusion([0, 0], [0.5, 1], [0.5, 1], [0]), 0, [1], 5)
    )


@pytest.mark.parametrize(
    ("gaps", "count", "options", "message"),
    [
        (np.ones(20_000), 20_000, {}, "would hold"),
        ([1e13], 1, {}, "internal steps"),
        ([1], 1, {"scheme": "euler", "step": 1e-12}, "internal steps"),
        ([1], 1, {"scheme": "milstein"}, "scheme must be"),
        ([1], 1, {"step": 0}, "step must lie"),
        ([-1], 1, {}, "negative"),
        ([np.nan], 1, {}, "finite"),
        ([1], 1, {"intercepts": np.ones((2, 3))}, "a row for each gap"),
    ],
)
def test_refusals(gaps, count, options, message):
    with pytest.raises(ValueError, match=message):
        draw(three_regimes(), 0, gaps, count, **options)
