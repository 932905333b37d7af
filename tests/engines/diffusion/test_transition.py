from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from ctarmodels.datasets import load_furnace
from ctarmodels.engines.diffusion.stationary import StationaryLaw
from ctarmodels.engines.diffusion.transition import (
    conditional_moments,
    log_density,
    quantile,
    tail_probabilities,
)
from ctarmodels.exceptions import ApproximationWarning
from tests.engines.diffusion import reference as laws
from tests.engines.diffusion.reference import diffusion, equal_regimes, panels, steps, three_regimes

SCORES = np.linspace(-40, 40, 81)
# The shared contour accepts an estimated error of 3e-9; this leaves room for the estimate.
TIGHT = 1e-8
FURNACE_A = diffusion([21.98, 22.04], [0.1569, 0.1284], [14.22, 53.15], [195.4])
FURNACE_B = diffusion([10.18, -20.51], [0.0642, 0.0577], [13.02, 47.48], [176.6])
POSITIVE = {
    gamma: diffusion([1, 2, 1], [1, 2, 0.7], [0.6, 0.3, 0.5], [0.8, 1.3], gamma, boundary)
    for gamma, boundary in [(0.25, "B"), (0.5, "A"), (0.75, "C"), (1.0, "A"), (2.0, "B")]
}


def exact(regimes, start, end, gap):
    logs, approximate = log_density(regimes, *steps(start, end, gap))
    assert not approximate.any()
    return logs


def density(regimes, start, end, gap):
    return np.exp(log_density(regimes, *steps(start, end, gap))[0])


def grid(regimes):
    if regimes.gamma == 0:
        return panels(np.r_[np.linspace(-12, 6, 73), regimes.thresholds])
    # Below these logs of the level there is no mass.
    floor = {0.25: -60, 0.5: -6, 0.75: -3.5, 1.0: -2.5, 2.0: -1.5}[regimes.gamma]
    edges = np.r_[-60:-4:3.0, -4:2:0.125, 2:4:0.5, np.log(regimes.thresholds)]
    edges = np.r_[edges[edges >= floor], 4 : 14 if regimes.gamma >= 1 else 5]
    u, weights = panels(edges)
    return np.exp(u), weights * np.exp(u)


@pytest.fixture(scope="module")
def furnace():
    values = load_furnace().to_numpy()
    seen = np.flatnonzero(np.isfinite(values))
    return values[seen[:-1]], values[seen[1:]], np.diff(seen).astype(float)


@pytest.mark.parametrize(
    ("a", "start", "gap"),
    [(1, 0.1, 1e-8), (1, 0.3, 0.1), (1, 2, 1), (1, 4, 0.5), (1, 1, 30), (1, 1, 1e80), (-1, 0.5, 1)],
)
def test_equal_regimes_are_normal(a, start, gap):
    # The threshold is at the start, so that no step can take the one-regime shortcut.
    law = laws.vasicek(0.4, a, 1.3, start, gap)
    end = law.mean() + SCORES * law.std()
    logs = exact(equal_regimes(0.4, a, 1.3, start), start, end, gap)
    assert_allclose(logs, law.logpdf(end), rtol=0, atol=TIGHT)


@pytest.mark.parametrize("const", [0.02, 0.5, 3.0])
@pytest.mark.parametrize(("start", "gap"), [(1, 1e-3), (1, 0.1), (0.3, 1), (5, 1), (1, 50)])
def test_equal_regimes_are_noncentral_chi_square(const, start, gap):
    scale, order = 2 / -np.expm1(-gap), 2 * const - 1
    u = scale * start * np.exp(-gap)
    roots = np.sqrt(u + const) + SCORES / np.sqrt(2)
    v = roots[roots > 0] ** 2
    expected = np.log(scale * special.ive(order, 2 * np.sqrt(u * v))) + order / 2 * np.log(v / u)
    expected -= (np.sqrt(u) - np.sqrt(v)) ** 2
    logs = exact(equal_regimes(const, 1, 1, 1.1, gamma=0.5), start, v / scale, gap)
    assert_allclose(logs, expected, rtol=0, atol=TIGHT)


@pytest.mark.parametrize(("a", "gap"), [(0, 0.01), (0.3, 1), (-0.5, 3)])
def test_equal_regimes_are_lognormal(a, gap):
    law = laws.geometric(a, 1, 1, gap)
    end = law.median() * np.exp(SCORES * np.sqrt(gap))
    logs = exact(equal_regimes(0, a, 1, 1.1, gamma=1.0), 1, end, gap)
    assert_allclose(logs, law.logpdf(end), rtol=0, atol=TIGHT)


@pytest.mark.parametrize("gamma", [0.2, 0.45, 0.5, 0.8, 1.5, 2.0])
def test_driftless_power_volatility_is_a_bessel_process(gamma):
    # Zero reflects below gamma = 1/2 and absorbs from there to 1.
    power, index = 1 - gamma, -0.5 / (1 - gamma)
    x, z = 1 / abs(power), np.r_[0.01, 0.1, np.arange(0.5, 20)]
    end = (abs(power) * z) ** (1 / power)
    bessel = special.ive(index if gamma < 0.5 else abs(index), x * z / 0.7)
    expected = np.log(z / 0.7 * (z / x) ** index * bessel / end**gamma) - (x - z) ** 2 / 1.4
    logs = exact(equal_regimes(0, 0, 1, 1.1, gamma), 1, end, 0.7)
    assert_allclose(logs, expected, rtol=0, atol=TIGHT)


@pytest.mark.parametrize("boundary", "ABC")
@pytest.mark.parametrize("start", [-6, -0.4, 0, 1e-9, 2, 15])
def test_two_volatilities_without_drift(boundary, start):
    sigma, z = (1.0, 3.0), start / (3.0 if start > 0 else 1.0) + SCORES * np.sqrt(0.8)
    end = np.r_[z * np.where(z > 0, 3, 1), 0.0]
    logs = exact(diffusion([0, 0], [0, 0], sigma, [0], boundary=boundary), start, end, 0.8)
    expected = laws.oscillating_log_density(sigma, boundary, start, end, 0.8)
    assert_allclose(logs, expected, rtol=0, atol=TIGHT)


@pytest.mark.parametrize(("pull", "gap"), [(1, 0.01), (1, 1), (3, 1), (1, 400)])
@pytest.mark.parametrize("start", [0, 0.5, -3])
def test_constant_drifts_toward_the_threshold(pull, gap, start):
    end = start + SCORES * min(np.sqrt(gap), 1)
    logs = exact(diffusion([pull, -pull], [0, 0], [1, 1], [0]), start, end, gap)
    assert_allclose(logs, laws.bang_bang_log_density(pull, start, end, gap), rtol=0, atol=TIGHT)


def test_irregular_gaps_over_many_decades_and_chunks():
    rng = np.random.default_rng(0)
    start, gaps = rng.normal(size=20_000), 10 ** rng.uniform(-7, 3, 20_000)
    law = laws.vasicek(0, 1, 1.4, start, gaps)
    end = law.mean() + law.std() * rng.standard_t(8, start.size)
    logs = exact(equal_regimes(0, 1, 1.4, 0.2), start, end, gaps)
    assert_allclose(logs, law.logpdf(end), rtol=0, atol=TIGHT)


@pytest.mark.parametrize("regimes", [*map(three_regimes, "ABC"), *POSITIVE.values()])
def test_integrates_to_one_and_satisfies_chapman_kolmogorov(regimes):
    levels, weights = grid(regimes)
    first = density(regimes, 0.7, levels, 0.3)
    assert_allclose(weights @ first, 1, rtol=TIGHT)
    used = first * weights > 1e-14
    for end in (0.4, regimes.thresholds[1], 1.4):
        second = density(regimes, levels[used], end, 0.5)
        whole = density(regimes, 0.7, end, 0.8)
        assert_allclose((weights * first)[used] @ second, whole, rtol=TIGHT)


@pytest.mark.parametrize("regimes", [*map(three_regimes, "ABC"), *POSITIVE.values()])
def test_a_far_horizon_gives_the_stationary_law(regimes):
    law, probability = StationaryLaw(regimes), np.array([1e-4, 0.05, 0.5, 0.95, 1 - 1e-6])
    start, end, gaps = steps(0.9, law.ppf(probability), 1e6)
    assert_allclose(exact(regimes, start, end, gaps), law.logpdf(end), rtol=0, atol=TIGHT)
    # Tails are accepted at an estimated 1e-6, and the rest is built on them.
    assert_allclose(tail_probabilities(regimes, start, end, gaps)[0], probability, rtol=1e-6)
    assert_allclose(quantile(regimes, start, probability, gaps), end, rtol=1e-6)
    moments = np.ravel(conditional_moments(regimes, start[:1], gaps[:1]))
    assert_allclose(moments, [law.mean(), law.var()], rtol=1e-6)


def test_six_regimes_with_an_empty_one_equal_the_three_they_repeat():
    a, sigma = [0.18, 0.18, 0.5, 9, 0.5, 0.8], [1.2, 1.2, 1, 7, 1, 0.4]
    six = diffusion([0] * 6, a, sigma, [-1, -0.5, 0, 0, 0.5], boundary="C")
    end = np.linspace(-8, 4, 25)
    assert_allclose(exact(six, 0, end, 1), exact(three_regimes("C"), 0, end, 1), rtol=0, atol=TIGHT)


@pytest.mark.parametrize(("regimes", "expected"), [(FURNACE_A, 19191.70), (FURNACE_B, 19177.15)])
def test_furnace(furnace, regimes, expected):
    # The values come from an extrapolated finite-volume solution, given to two decimals.
    assert -2 * exact(regimes, *furnace).sum() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", ["const", "a", "sigma"])
def test_the_likelihood_is_smooth(furnace, name):
    # Across this range steps pass between the normal, the shared and their own contours.
    shifts = np.linspace(-0.01, 0.01, 41)
    sums = [
        exact(replace(FURNACE_B, **{name: getattr(FURNACE_B, name) * (1 + shift)}), *furnace).sum()
        for shift in shifts
    ]
    assert np.abs(sums - np.polynomial.Polynomial.fit(shifts, sums, 7)(shifts)).max() < 1e-8


def test_treasury_bill(data_folder):
    table = pd.read_csv(data_folder / "dtb3.csv").dropna()
    rates = table.loc[table["date"] < "2008", "value"].to_numpy()
    start, end = rates[:-1], rates[1:]
    regimes = diffusion([0.018, 0.42], [0.004, 0.048], [0.137, 0.26], [6.5], gamma=0.5)
    logs = exact(regimes, start, end, 0.046)
    assert np.isfinite(logs).all()
    low = np.maximum(start, end) < 5
    expected = laws.square_root(0.018, 0.004, 0.137, start[low], 0.046).logpdf(end[low])
    assert_allclose(logs[low], expected, rtol=0, atol=TIGHT)


def test_steps_from_and_to_zero():
    law = stats.gamma(0.6, scale=-np.expm1(-0.5) / 2)
    end = law.ppf([1e-3, 0.5, 0.999])
    regimes = equal_regimes(0.3, 1, 1, 0.2, gamma=0.5)
    assert_allclose(exact(regimes, 0, end, 0.5), law.logpdf(end), rtol=0, atol=TIGHT)
    assert (exact(regimes, 1, [0, -1], 0.5) == -np.inf).all()
    # The mean of a linear drift does not depend on the volatility. The lead costs about 1e-6.
    mean, _ = conditional_moments(equal_regimes(1, 1, 1, 0.2, 0.8), np.zeros(1), np.ones(1))
    assert_allclose(mean, -np.expm1(-1), rtol=1e-5)


def test_zero_absorbs_without_drift():
    regimes = equal_regimes(0, 0, 1, 0.7, gamma=0.5)
    assert exact(regimes, 0, 1, 1) == -np.inf
    lower, _ = tail_probabilities(regimes, *steps([0.5, 0], 0, 1))
    assert_allclose(lower, [np.exp(-1), 1], rtol=1e-6)
    low, high = quantile(regimes, *steps(0.5, [0.3, 0.4], 1))
    assert low == 0 < high
    moments = conditional_moments(regimes, np.array([0.5, 0]), np.ones(2))
    assert_allclose(moments, [[0.5, 0], [0.5, 0]], rtol=1e-6)


def test_an_end_left_far_behind_by_the_drift_is_marked():
    end = np.linspace(-2, 25, 55)
    logs, approximate = log_density(diffusion([20, -20], [0, 0], [1, 1], [0]), *steps(15, end, 1))
    errors = np.abs(logs - laws.bang_bang_log_density(20, 15, end, 1))
    assert approximate.any()
    assert not approximate[np.abs(end) < 0.3].any()
    assert errors[~approximate].max() < 1e-4  # marked from an estimated 1e-5
    with pytest.warns(ApproximationWarning, match="tail probabilities"):
        tail_probabilities(diffusion([20, -20], [0, 0], [1, 1], [0]), *steps(15, 5, 1))


def test_wild_parameters_give_numbers():
    rng = np.random.default_rng(0)
    start, end, gaps = 10 ** rng.uniform(-1, 1, (3, 4))
    for trial in range(120):
        const, a, sigma = 10 ** (rng.choice([1, 4, 100]) * rng.uniform(-1, 1, (3, 3)))
        const, a = (values * rng.choice([-1, 0, 1], 3) for values in (const, a))
        gamma, thresholds = rng.choice([0, 0.3, 0.5, 1, 2]), np.sort(rng.uniform(-1, 5, 2))
        regimes = diffusion(const, a, sigma, thresholds, gamma, "ABC"[trial % 3])
        assert np.isfinite(log_density(regimes, start, end, gaps)[0]).all()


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
        quantile(POSITIVE[0.5], *steps(-1, 0.5, 1))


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


@pytest.mark.parametrize("regimes", [three_regimes("A"), three_regimes("C"), POSITIVE[0.75]])
def test_tails_and_moments_are_integrals_of_the_density(regimes):
    levels, weights = grid(regimes)
    mass = weights * density(regimes, 0.7, levels, 0.6)
    lower, _ = tail_probabilities(regimes, *steps(0.7, regimes.thresholds, 0.6))
    assert_allclose(lower, [mass[levels < r].sum() for r in regimes.thresholds], rtol=1e-6)
    mean, variance = conditional_moments(regimes, np.full(1, 0.7), np.full(1, 0.6))
    assert_allclose([*mean, *variance], [mass @ levels, mass @ (levels - mean) ** 2], rtol=1e-6)


def test_the_ends_of_the_state_space():
    for regimes, floor in ((three_regimes(), -np.inf), (POSITIVE[0.5], 0)):
        levels = quantile(regimes, *steps(1, [0, 1, 2], 1))
        assert_allclose(levels, [floor, np.inf, np.nan])
        lower, upper = tail_probabilities(regimes, *steps(1, [floor, np.inf, np.nan, 1e9], 1))
        assert_allclose([lower, upper], [[0, 1, np.nan, 1], [1, 0, np.nan, 0]])


def test_a_power_tail_gives_an_infinite_variance():
    mean, variance = conditional_moments(equal_regimes(1, 1, 1, 1, 1.25), np.ones(1), np.full(1, 9))
    assert np.isfinite(mean)
    assert variance == np.inf


@pytest.mark.parametrize("regimes", [three_regimes("B"), POSITIVE[0.5]])
@pytest.mark.parametrize("spread", [0, 0.3])
def test_interpolated_moments_equal_direct_ones(regimes, spread):
    rng = np.random.default_rng(0)
    start, gaps = rng.uniform(0.2, 2, 30_000), 0.2 + spread * rng.random(30_000)
    mean, variance = (values[:40] for values in conditional_moments(regimes, start, gaps))
    direct = conditional_moments(regimes, start[:40], gaps[:40])
    # The series stops at terms of 1e-7 standard deviations.
    assert_allclose((mean - direct[0]) / np.sqrt(variance), 0, atol=1e-6)
    assert_allclose(variance, direct[1], rtol=1e-6)
