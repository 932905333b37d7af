"""The stationary law at order 1, against closed forms and printed examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from tests.engines.diffusion.reference import diffusion, equal_regimes, three_regimes

# The quadrature is exact to rounding, and exponents of up to 700 magnify that.
ROUNDING = 1e-11
ROOT_2, ROOT_PI = np.sqrt(2), np.sqrt(np.pi)


@pytest.mark.parametrize(
    ("const", "a", "gamma", "expected"),
    [
        ([0, 0], [1, 1], 0, True),
        ([1, -1], [0, 0], 0, True),
        ([1, 0], [0, 1], 0, True),
        ([0, -1], [1, 0], 0, True),
        ([0, 0], [1, 0], 0, False),
        ([-1, 0], [0, 1], 0, False),
        ([5, -5], [-0.1, 1], 0, False),
        ([-1, 0], [0, 1], 0.25, True),  # zero reflects whatever the drift
        ([0, 0], [1, 1], 0.5, False),  # zero absorbs
        ([0.01, 0], [-1, 1], 0.5, True),
        ([1, 0], [1, 0], 0.5, False),
        ([1, -0.1], [1, 0], 0.5, True),
        ([1, 1], [0, 0], 0.75, True),
        ([1, 1], [1, -0.1], 0.75, False),
        ([1, 1], [1, -0.4], 1, True),
        ([1, 1], [1, -0.5], 1, False),
        ([0, 0], [-0.6, 1], 1, True),
        ([0, 0], [-0.4, 1], 1, False),
        ([0, 1], [-0.1, -5], 1.5, True),
        ([-1, 1], [-1, 1], 1.5, False),
    ],
)
def test_stationarity(const, a, gamma, expected):
    process = diffusion(const, a, [1, 1], [1], gamma)
    assert process.isstationary is expected
    if not expected:
        with pytest.raises(ValueError, match="not stationary"):
            _ = process.stationary
        return
    law = process.stationary
    low, high = law.ppf([0.5, 0.9])
    middle = np.geomspace(low, high, 30) if low > 0 else []  # the density may be unbounded at 0
    points = np.clip([1, *middle], low, high)
    mass = integrate.quad(law.pdf, low, high, points=points, limit=200)[0]
    assert mass == pytest.approx(0.4, abs=1e-7)  # quad's own tolerance is 1.5e-8


def test_only_the_outer_regimes_count():
    assert diffusion([0, 0, 0], [1, -5, 1], [1, 1, 1], [-1, 1]).isstationary


@pytest.mark.parametrize(
    ("boundary", "upper", "ratio"),
    [("A", (4 * ROOT_2 - 2) / 7, 4), ("B", 2 * ROOT_2 - 2, 2), ("C", 4 - 2 * ROOT_2, 1)],
)
def test_hyndman_example_4_3_1(boundary, upper, ratio):
    law = diffusion([0, 0], [0.5, 1], [0.5, 1], [0], boundary=boundary).stationary
    expected = np.array([ratio * np.exp(-2), ratio, np.exp(-1)]) * upper / ROOT_PI
    assert_allclose(law.pdf([-1, 0, 1]), expected, rtol=ROUNDING)


@pytest.mark.parametrize(
    ("boundary", "first", "a", "b"),
    [("A", 0.2039, 1.44, 9), ("B", 0.2678, 1.2, 3), ("C", 0.3107, 1, 1)],
)
def test_hyndman_example_4_3_2(boundary, first, a, b):
    constants = three_regimes(boundary).stationary.pdf([-1, 0, 1]) * np.exp([0.125, 0, 5])
    assert constants[0] == pytest.approx(first, abs=5e-5)  # printed to four decimals
    ratios = [a * np.exp(0.09375), b * np.exp(1.21875)]
    assert_allclose(constants[1:] / constants[0], ratios, rtol=ROUNDING)


def test_su_and_chan_equation_3():
    const, a, sigma = np.array([[0.0216, 0.599], [0.00498, 0.0724], np.sqrt([0.0186, 0.0573])])
    law = diffusion(const, a, sigma, [6.52], gamma=0.5).stationary
    pieces = [
        stats.gamma(2 * const[j] / sigma[j] ** 2, scale=sigma[j] ** 2 / 2 / a[j]) for j in (0, 1)
    ]
    weights = np.array([1 / (sigma[j] ** 2 * pieces[j].pdf(6.52)) for j in (0, 1)])
    weights /= weights @ [pieces[0].cdf(6.52), pieces[1].sf(6.52)]
    assert_allclose(law.pdf([3, 9]), weights * [pieces[0].pdf(3), pieces[1].pdf(9)], rtol=ROUNDING)


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (equal_regimes(3, 2, 1, 1), stats.norm(1.5, 0.5)),
        (equal_regimes(3, 2, 1, -1e5), stats.norm(1.5, 0.5)),
        (diffusion([3e-9], [2], [1e-9]), stats.norm(1.5e-9, 0.5e-9)),
        (diffusion([1, -1], [0, 0], [1, 1], [2]), stats.laplace(2, 0.5)),
        (equal_regimes(0.05, 1, 1, 1, 0.5), stats.gamma(0.1, scale=0.5)),
        (diffusion([300], [1], [1], gamma=0.5), stats.gamma(600, scale=0.5)),
        (equal_regimes(1, 0.51, 1, 3, 1.0), stats.invgamma(2.02, scale=2)),
    ],
)
def test_known_laws(process, expected):
    law, q = process.stationary, np.array([1e-20, 1e-6, 0.01, 0.5, 0.9, 1 - 1e-12])
    x = expected.ppf(q)
    assert_allclose(law.ppf(q), x, rtol=ROUNDING)
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(law, name)(x), getattr(expected, name)(x), rtol=ROUNDING)
    second = expected.var() + expected.mean() ** 2
    found = [law.mean(), law.std(), law.moment(2)]
    assert_allclose(found, [expected.mean(), expected.std(), second], rtol=ROUNDING)


def test_infinite_moments():
    law = diffusion([1], [0.25], [1], gamma=1.0).stationary
    assert law.mean() == pytest.approx(4, rel=ROUNDING)
    assert law.var() == law.std() == law.moment(2) == np.inf
    law = diffusion([1], [-0.25], [1], gamma=1.0).stationary
    assert law.mean() == np.inf
    assert np.isnan(law.var())


@pytest.mark.parametrize(("gamma", "floor"), [(0, -np.inf), (0.5, 0)])
def test_shapes_and_ends(gamma, floor):
    law = equal_regimes(1, 1, 1, 1, gamma).stationary
    assert_allclose(law.ppf([0, 1, -0.1, np.nan]), [floor, np.inf, np.nan, np.nan])
    assert_allclose(law.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])
    assert_allclose(law.pdf([-np.inf, np.inf, np.nan]), [0, 0, np.nan])
    assert isinstance(law.cdf(1), float)
    assert isinstance(law.rvs(rng=0), float)
    assert law.pdf(np.ones((2, 3))).shape == law.rvs((2, 3), 0).shape == (2, 3)


def test_draws():
    draws = equal_regimes(1, 1, 1, 1, 0.5).stationary.rvs(20_000, np.random.default_rng(0))
    assert stats.kstest(draws, stats.gamma(2, scale=0.5).cdf).pvalue > 1e-4
