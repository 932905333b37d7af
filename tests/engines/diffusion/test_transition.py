"""The exact transition law at order 1, against closed forms and its own integrals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ctarmodels as ct
from ctarmodels.datasets import load_furnace
from ctarmodels.exceptions import ApproximationWarning
from tests.engines.diffusion import reference as laws
from tests.engines.diffusion.reference import (
    diffusion,
    equal_regimes,
    forecast,
    gamma_of,
    panels,
    three_regimes,
)
from tests.series import doubts_ignored

SCORES = np.linspace(-40, 40, 81)
# The shared contour accepts an estimated error of 3e-9; this leaves room for the estimate.
TIGHT = 1e-8
FURNACE_A = diffusion([21.98, 22.04], [0.1569, 0.1284], [14.22, 53.15], [195.4])
FURNACE_B = diffusion([10.18, -20.51], [0.0642, 0.0577], [13.02, 47.48], [176.6])


def positive(gamma):
    return diffusion([1, 2, 1], [1, 2, 0.7], [0.6, 0.3, 0.5], [0.8, 1.3], gamma)


PROCESSES = [*map(three_regimes, "ABC"), positive(0.5), positive(1.0)]


def exact(process, start, end, gap):
    """An approximate density would warn, which is an error here."""
    return process.transition_density(start, end, gap, log=True)


def density(process, start, end, gap):
    with doubts_ignored():  # The far tails, which carry no mass, may be approximate.
        return process.transition_density(start, end, gap)


def grid(process):
    if gamma_of(process) == 0:
        return panels(np.r_[np.linspace(-12, 6, 73), process.thresholds])
    # Below these logs of the level there is no mass.
    floor = {0.25: -60, 0.5: -6, 0.75: -3.5, 1.0: -2.5, 2.0: -1.5}[gamma_of(process)]
    edges = np.r_[-60:-4:3.0, -4:2:0.125, 2:4:0.5, np.log(process.thresholds)]
    edges = np.r_[edges[edges >= floor], 4 : 14 if gamma_of(process) >= 1 else 5]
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


@pytest.mark.parametrize("process", PROCESSES)
def test_integrates_to_one_and_satisfies_chapman_kolmogorov(process):
    levels, weights = grid(process)
    first = density(process, 0.7, levels, 0.3)
    assert_allclose(weights @ first, 1, rtol=TIGHT)
    used = first * weights > 1e-14
    for end in (0.4, process.thresholds[1], 1.4):
        second = density(process, levels[used], end, 0.5)
        whole = density(process, 0.7, end, 0.8)
        assert_allclose((weights * first)[used] @ second, whole, rtol=TIGHT)


@pytest.mark.parametrize("process", PROCESSES)
def test_a_far_horizon_gives_the_stationary_law(process):
    law, probability = process.stationary, np.array([1e-4, 0.05, 0.5, 0.95, 1 - 1e-6])
    end, ahead = law.ppf(probability), forecast(process, 0.9, 1e6)
    assert_allclose(exact(process, 0.9, end, 1e6), law.logpdf(end), rtol=0, atol=TIGHT)
    # Tails are accepted at an estimated 1e-6, and the rest is built on them.
    assert_allclose(ahead.cdf(end).iloc[0], probability, rtol=1e-6)
    assert_allclose(ahead.quantile(probability).iloc[0], end, rtol=1e-6)
    assert_allclose(process.conditional_moments(0.9, 1e6), [law.mean(), law.var()], rtol=1e-6)


@pytest.mark.parametrize(("process", "expected"), [(FURNACE_A, 19191.70), (FURNACE_B, 19177.15)])
def test_furnace(furnace, process, expected):
    # The values come from an extrapolated finite-volume solution, given to two decimals.
    assert -2 * exact(process, *furnace).sum() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", ["const", "a", "sigma"])
def test_the_likelihood_is_smooth(furnace, name):
    # Across this range steps pass between the normal, the shared and their own contours.
    shifts = np.linspace(-0.01, 0.01, 41)
    given = {key: getattr(FURNACE_B, key) for key in ("const", "a", "sigma", "thresholds")}
    moved = (given | {name: given[name] * (1 + shift)} for shift in shifts)
    sums = [exact(ct.CTARProcess(**each), *furnace).sum() for each in moved]
    assert np.abs(sums - np.polynomial.Polynomial.fit(shifts, sums, 7)(shifts)).max() < 1e-8


def test_treasury_bill(data_folder):
    table = pd.read_csv(data_folder / "dtb3.csv").dropna()
    rates = table.loc[table["date"] < "2008", "value"].to_numpy()
    start, end = rates[:-1], rates[1:]
    process = diffusion([0.018, 0.42], [0.004, 0.048], [0.137, 0.26], [6.5], gamma=0.5)
    logs = exact(process, start, end, 0.046)
    assert np.isfinite(logs).all()
    low = np.maximum(start, end) < 5
    expected = laws.square_root(0.018, 0.004, 0.137, start[low], 0.046).logpdf(end[low])
    assert_allclose(logs[low], expected, rtol=0, atol=TIGHT)


def test_steps_from_and_to_zero():
    law = stats.gamma(0.6, scale=-np.expm1(-0.5) / 2)
    end = law.ppf([1e-3, 0.5, 0.999])
    process = equal_regimes(0.3, 1, 1, 0.2, gamma=0.5)
    assert_allclose(exact(process, 0, end, 0.5), law.logpdf(end), rtol=0, atol=TIGHT)
    assert (exact(process, 1, [0, -1], 0.5) == -np.inf).all()
    # The mean of a linear drift does not depend on the volatility. The lead costs about 1e-6.
    mean, _ = equal_regimes(1, 1, 1, 0.2, 0.8).conditional_moments(0, 1)
    assert_allclose(mean, -np.expm1(-1), rtol=1e-5)


def test_zero_absorbs_without_drift():
    process = equal_regimes(0, 0, 1, 0.7, gamma=0.5)
    assert exact(process, 0, 1, 1) == -np.inf
    ahead = forecast(process, 0.5, 1)
    assert_allclose(ahead.cdf(0), np.exp(-1), rtol=1e-6)
    assert_allclose(forecast(process, 0, 1).cdf(0), 1, rtol=1e-6)
    low, high = ahead.quantile([0.3, 0.4]).iloc[0]
    assert low == 0 < high
    assert_allclose(process.conditional_moments([0.5, 0], 1), [[0.5, 0], [0.5, 0]], rtol=1e-6)


def test_an_end_left_far_behind_by_the_drift_is_warned_of():
    process, warned = diffusion([20, -20], [0, 0], [1, 1], [0]), []
    for end in np.linspace(-2, 25, 55):
        try:
            found = exact(process, 15, end, 1)
        except ApproximationWarning:
            warned.append(end)
        else:  # The warning comes from an estimated error of 1e-5.
            assert abs(found - laws.bang_bang_log_density(20, 15, end, 1)) < 1e-4
    assert warned
    assert np.abs(warned).min() >= 0.3


@pytest.mark.parametrize("process", [three_regimes("A"), three_regimes("C"), positive(0.75)])
def test_tails_and_moments_are_integrals_of_the_density(process):
    levels, weights = grid(process)
    mass = weights * density(process, 0.7, levels, 0.6)
    lower = forecast(process, 0.7, 0.6).cdf(process.thresholds).iloc[0]
    assert_allclose(lower, [mass[levels < r].sum() for r in process.thresholds], rtol=1e-6)
    mean, variance = process.conditional_moments(0.7, 0.6)
    assert_allclose([mean, variance], [mass @ levels, mass @ (levels - mean) ** 2], rtol=1e-6)


def test_a_power_tail_gives_an_infinite_variance():
    mean, variance = equal_regimes(1, 1, 1, 1, 1.25).conditional_moments(1, 9)
    assert np.isfinite(mean)
    assert variance == np.inf


@pytest.mark.parametrize("process", [three_regimes("B"), positive(0.5)])
@pytest.mark.parametrize("spread", [0, 0.3])
def test_interpolated_moments_equal_direct_ones(process, spread):
    rng = np.random.default_rng(0)
    start, gaps = rng.uniform(0.2, 2, 30_000), 0.2 + spread * rng.random(30_000)
    mean, variance = (values[:40] for values in process.conditional_moments(start, gaps))
    direct = process.conditional_moments(start[:40], gaps[:40])
    # The series stops at terms of 1e-7 standard deviations.
    assert_allclose((mean - direct[0]) / np.sqrt(variance), 0, atol=1e-6)
    assert_allclose(variance, direct[1], rtol=1e-6)


def test_the_means_of_many_steps_are_finite_for_an_exponent_above_one():
    """A linear drift that pulls back has a mean in closed form, but for a local martingale's loss.

    At this sigma the loss is negligible, while the power tail of the variance has begun.
    """
    y = np.tile(np.arange(3.5, 8, 0.5), 7)
    params = {"const[0]": 2.4, "slope[0]": -0.6, "const[1]": 2.4, "slope[1]": -0.6}
    params |= {"sigma[0]": 0.07, "sigma[1]": 0.07, "threshold[0]": 3.75}
    fit = ct.ThresholdDiffusion(y, gamma=1.8).filter(params, "mle")
    assert_allclose(np.asarray(fit.fittedvalues)[1:], 4 + (y[:-1] - 4) * np.exp(-0.6), rtol=1e-3)
