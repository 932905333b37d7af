import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ctarmodels.engines.diffusion.paths import SCHEMES, simulate
from ctarmodels.engines.diffusion.stationary import StationaryLaw
from ctarmodels.engines.diffusion.transition import quantile, tail_probabilities
from tests.engines.diffusion import reference as laws
from tests.engines.diffusion.reference import diffusion, equal_regimes, steps, three_regimes

PROBABILITIES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
# About 300 shares are compared; a correct one is this many standard errors out once in 100,000.
LIMIT = 4.4


def example_4_3_1(boundary):
    return diffusion([0, 0], [0.5, 1], [0.5, 1], [0], boundary=boundary)


def draw(regimes, start, gaps, count, **options):
    rng = np.random.default_rng(0)
    return simulate(regimes, np.full(count, float(start)), np.array(gaps, float), rng, **options)


def assert_shares(draws, levels, expected):
    shares = (draws.reshape(-1, 1) <= levels).mean(axis=0)
    assert (
        np.abs((shares - expected) / np.sqrt(expected * (1 - expected) / draws.size)).max() < LIMIT
    )


@pytest.mark.parametrize(
    ("regimes", "start", "gap"),
    [
        *[(three_regimes(boundary), 0.3, 1) for boundary in "ABC"],
        (diffusion([3, -1], [0, 0], [1, 2], [0]), 0, 0.5),
        (diffusion([-1, 2], [0, 0], [2, 1], [0], boundary="C"), 0.1, 0.5),
        (diffusion([1.5, -1], [1, -0.5], [1, 3], [0]), -1, 1),
        (diffusion([0.1, 1], [1, 2], [1, 0.5], [0.4], 0.5), 0, 1),
        (diffusion([1, -0.5], [1, 0], [0.4, 0.8], [1], 0.5, "B"), 1.2, 0.5),
        (diffusion([0.2, 1], [1, 2], [1, 0.5], [0.4], 0.25), 0.3, 0.2),
        (diffusion([1, 1], [1, 2], [1, 0.5], [0.8], 1.0), 0.5, 0.5),
        (diffusion([1, 1], [1, 2], [1, 0.5], [0.8], 1.5, "C"), 1, 0.3),
    ],
)
def test_steps_follow_the_transition_law(regimes, start, gap):
    levels = np.r_[quantile(regimes, *steps(start, PROBABILITIES, gap)), regimes.thresholds]
    expected, _ = tail_probabilities(regimes, *steps(start, levels, gap))
    draws = draw(regimes, start, [gap], 30_000 if regimes.gamma else 150_000)
    assert_shares(draws, levels, expected)
    assert regimes.gamma == 0 or draws.min() >= 0


@pytest.mark.parametrize("example", [example_4_3_1, three_regimes])
@pytest.mark.parametrize("boundary", "ABC")
def test_a_long_path_has_the_stationary_law(example, boundary):
    regimes = example(boundary)
    law = StationaryLaw(regimes)
    levels = np.r_[law.ppf(PROBABILITIES), regimes.thresholds]
    path = draw(regimes, 0, np.full(60_000, 2.0), 1)
    # Blocks of 600 time units are as good as independent.
    shares = (path.reshape(200, -1, 1) <= levels).mean(axis=1)
    assert np.abs((shares.mean(axis=0) - law.cdf(levels)) / stats.sem(shares)).max() < LIMIT


@pytest.mark.parametrize("scheme", ["euler", "binary"])
@pytest.mark.parametrize("boundary", "ABC")
def test_the_chains_follow_the_boundary_condition(scheme, boundary):
    regimes = example_4_3_1(boundary)
    paths = draw(regimes, 0, np.full(10_000, 2.0), 1, scheme=scheme, step=0.005)
    # The conditions differ by 0.15. Sampling error is 0.006, and the bias of order sqrt(step) / 4.
    assert (paths <= 0).mean() == pytest.approx(StationaryLaw(regimes).cdf(0), abs=0.04)


def test_the_chains_are_hyndmans_recursions():
    regimes, y = diffusion([1, -1], [0.5, 2], [1, 3], [0], boundary="B"), -0.1
    for shock in np.random.default_rng(0).standard_normal(30):
        j = int(y > 0)
        y += (regimes.const[j] - regimes.a[j, 0] * y) * 0.1 + regimes.sigma[j] * 0.1**0.5 * shock
        y *= regimes.sigma[int(y > 0)] / regimes.sigma[j]
    assert_allclose(draw(regimes, -0.1, [3], 1, scheme="euler", step=0.1), y, rtol=1e-12)
    ends = draw(regimes, -2, [0.25], 50, scheme="binary", step=1)
    assert set(ends.ravel()) == {-2, -1}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_intercepts_replace_the_constants(scheme):
    regimes, other = diffusion([9, 9], [1, 2], [1, 2], [0]), diffusion([1, -1], [1, 2], [1, 2], [0])
    given = draw(regimes, 0, [1, 1], 5, intercepts=np.array([[1, -1], [1, -1]]), scheme=scheme)
    assert_array_equal(given, draw(other, 0, [1, 1], 5, scheme=scheme))


def test_intercepts_change_with_each_gap():
    intercepts = np.array([[2.0, 2.0], [-1.0, -1.0]])
    ends = draw(equal_regimes(0, 1, 1, 0.3), 0, [1, 0.5], 50_000, intercepts=intercepts)[:, 1]
    mean = laws.vasicek(-1, 1, 1, laws.vasicek(2, 1, 1, 0, 1).mean(), 0.5).mean()
    law = stats.norm(mean, laws.vasicek(0, 1, 1, 0, 1.5).std())
    assert_shares(ends, law.ppf(PROBABILITIES), PROBABILITIES)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("gamma", [0.1, 0.5, 0.75, 1.0, 2.0])
@pytest.mark.parametrize("const", [-0.3, 0.0, 0.05])
def test_paths_stay_non_negative(scheme, gamma, const):
    regimes = diffusion([const, 0.5], [1, 1], [1, 0.5], [0.5], gamma)
    for start in (0, 0.2):
        paths = draw(regimes, start, [0.5, 0.5], 10, scheme=scheme)
        assert ((paths >= 0) & (paths < np.inf)).all()


def test_zero_absorbs_without_drift():
    paths = draw(equal_regimes(0, 0, 1, 0.7, gamma=0.5), 0.5, [0.5, 0.5], 30_000)
    assert_shares(paths[:, 1], np.zeros(1), np.exp(-1))
    assert not paths[paths[:, 0] == 0, 1].any()


def test_edge_cases():
    regimes = three_regimes()
    assert draw(regimes, 0, [], 3).shape == (3, 0)
    assert draw(regimes, 0.25, [0], 1) == 0.25
    assert np.isinf(draw(diffusion([0, 0], [-1, -1], [1, 1], [0]), 0, [2000, 1], 5)).all()
    empty = diffusion([0, 9, 0], [0.5, 9, 1], [0.5, 9, 1], [0, 0])
    assert_array_equal(draw(empty, 0, [1], 5), draw(example_4_3_1("A"), 0, [1], 5))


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


@pytest.mark.parametrize("boundary", "ABC")
@pytest.mark.parametrize(("width", "sigma"), [(1e-9, 0.05), (1e-4, 0.6), (0.03, 0.15)])
def test_a_narrow_regime_keeps_the_transition_law(boundary, width, sigma):
    """The first two are too narrow to matter. The last holds paths back, or is a barrier."""
    regimes = diffusion([0.5, 0, -1], [1, 0, 0.5], [1, sigma, 0.5], [0, width], boundary=boundary)
    levels = quantile(regimes, *steps(-0.1, PROBABILITIES, 1.0))
    assert_shares(draw(regimes, -0.1, [1.0], 20_000), levels, PROBABILITIES)
