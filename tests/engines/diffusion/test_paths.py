"""Paths at order 1, against the exact transition and stationary laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from tests.engines.diffusion import reference as laws
from tests.engines.diffusion.reference import (
    diffusion,
    equal_regimes,
    forecast,
    gamma_of,
    three_regimes,
)

PROBABILITIES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
# About 300 shares are compared; a correct one is this many standard errors out once in 100,000.
LIMIT = 4.4


def example_4_3_1(boundary):
    return diffusion([0, 0], [0.5, 1], [0.5, 1], [0], boundary=boundary)


def draw(process, start, gaps, count, **options):
    """A row for each path, with its level after each gap."""
    times = np.append(0.0, np.cumsum(gaps))
    return process.simulate(times, 0, initial=start, repetitions=count, **options).values[1:].T


def assert_shares(draws, levels, expected):
    shares = (draws.reshape(-1, 1) <= levels).mean(axis=0)
    assert (
        np.abs((shares - expected) / np.sqrt(expected * (1 - expected) / draws.size)).max() < LIMIT
    )


@pytest.mark.parametrize(
    ("process", "start", "gap"),
    [
        *[(three_regimes(boundary), 0.3, 1) for boundary in "ABC"],
        (diffusion([3, -1], [0, 0], [1, 2], [0]), 0, 0.5),
        (diffusion([-1, 2], [0, 0], [2, 1], [0], boundary="C"), 0.1, 0.5),
        (diffusion([1.5, -1], [1, -0.5], [1, 3], [0]), -1, 1),
        (diffusion([0.1, 1], [1, 2], [1, 0.5], [0.4], 0.5), 0, 1),
        (diffusion([0.2, 1], [1, 2], [1, 0.5], [0.4], 0.25), 0.3, 0.2),
        (diffusion([1, 1], [1, 2], [1, 0.5], [0.8], 1.0), 0.5, 0.5),
    ],
)
def test_steps_follow_the_transition_law(process, start, gap):
    law = forecast(process, start, gap)
    levels = np.r_[law.quantile(PROBABILITIES).iloc[0], process.thresholds]
    expected = law.cdf(levels).to_numpy()[0]
    draws = draw(process, start, [gap], 30_000 if gamma_of(process) else 150_000)
    assert_shares(draws, levels, expected)
    assert gamma_of(process) == 0 or draws.min() >= 0


@pytest.mark.parametrize("example", [example_4_3_1, three_regimes])
@pytest.mark.parametrize("boundary", "ABC")
def test_a_long_path_has_the_stationary_law(example, boundary):
    process = example(boundary)
    law = process.stationary
    levels = np.r_[law.ppf(PROBABILITIES), process.thresholds]
    path = draw(process, 0, np.full(60_000, 2.0), 1)
    # Blocks of 600 time units are as good as independent.
    shares = (path.reshape(200, -1, 1) <= levels).mean(axis=1)
    assert np.abs((shares.mean(axis=0) - law.cdf(levels)) / stats.sem(shares)).max() < LIMIT


@pytest.mark.parametrize("scheme", ["euler", "binary"])
@pytest.mark.parametrize("boundary", "ABC")
def test_the_chains_follow_the_boundary_condition(scheme, boundary):
    process = example_4_3_1(boundary)
    paths = draw(process, 0, np.full(10_000, 2.0), 1, scheme=scheme, step=0.005)
    # The conditions differ by 0.15. Sampling error is 0.006, and the bias of order sqrt(step) / 4.
    assert (paths <= 0).mean() == pytest.approx(process.stationary.cdf(0), abs=0.04)


def test_the_chains_are_hyndmans_recursions():
    process, y = diffusion([1, -1], [0.5, 2], [1, 3], [0], boundary="B"), -0.1
    for shock in np.random.default_rng(0).standard_normal(30):
        j = int(y > 0)
        y += (process.const[j] - process.a[j, 0] * y) * 0.1 + process.sigma[j] * 0.1**0.5 * shock
        y *= process.sigma[int(y > 0)] / process.sigma[j]
    assert_allclose(draw(process, -0.1, [3], 1, scheme="euler", step=0.1), y, rtol=1e-12)
    ends = draw(process, -2, [0.25], 50, scheme="binary", step=1)
    assert set(ends.ravel()) == {-2, -1}


def test_a_regressor_moves_the_drift_from_its_own_time_on():
    model = ct.CTAR([1.0, 0.5, 0.0], [0.0, 1.0, 2.0], times=[-2, -1, 0])
    results = model.filter([0, 1, 1] * 2 + [1, 1, 0.3])
    ends = results.simulate([1, 1.5], repetitions=50_000, rng=0, exog=[-1, 9]).to_numpy()[1]
    mean = laws.vasicek(-1, 1, 1, laws.vasicek(2, 1, 1, 0, 1).mean(), 0.5).mean()
    law = stats.norm(mean, laws.vasicek(0, 1, 1, 0, 1.5).std())
    assert_shares(ends, law.ppf(PROBABILITIES), PROBABILITIES)


@pytest.mark.parametrize("scheme", ["exact", "euler", "binary"])
@pytest.mark.parametrize("gamma", [0.1, 0.5, 0.75, 1.0, 2.0])
@pytest.mark.parametrize("const", [-0.3, 0.0, 0.05])
def test_paths_stay_non_negative(scheme, gamma, const):
    process = diffusion([const, 0.5], [1, 1], [1, 0.5], [0.5], gamma)
    for start in (0, 0.2):
        paths = draw(
            process, start, [0.5, 0.5], 10, scheme=scheme, step=None if scheme == "exact" else 0.05
        )
        assert ((paths >= 0) & (paths < np.inf)).all()


def test_zero_absorbs_without_drift():
    paths = draw(equal_regimes(0, 0, 1, 0.7, gamma=0.5), 0.5, [0.5, 0.5], 30_000)
    assert_shares(paths[:, 1], np.zeros(1), np.exp(-1))
    assert not paths[paths[:, 0] == 0, 1].any()


@pytest.mark.parametrize("boundary", "ABC")
@pytest.mark.parametrize(("width", "sigma"), [(1e-9, 0.05), (1e-4, 0.6), (0.03, 0.15)])
def test_a_narrow_regime_keeps_the_transition_law(boundary, width, sigma):
    """The first two are too narrow to matter. The last holds paths back, or is a barrier."""
    process = diffusion([0.5, 0, -1], [1, 0, 0.5], [1, sigma, 0.5], [0, width], boundary=boundary)
    levels = forecast(process, -0.1, 1.0).quantile(PROBABILITIES).to_numpy()[0]
    assert_shares(draw(process, -0.1, [1.0], 20_000), levels, PROBABILITIES)
