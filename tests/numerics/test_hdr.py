import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ctarmodels import hdr
from ctarmodels.exceptions import ApproximationWarning

normal = stats.norm.pdf
UNIMODAL = {
    "normal": stats.norm(),
    "uniform": stats.uniform(),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),
    "t3": stats.t(3),
}


def ends(region):
    return region[["lower", "upper"]].to_numpy()


def coverage(region, cdf):
    return np.diff(cdf(ends(region))).sum()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("alpha", "printed"), [(0.25, 1.150), (0.1, 1.645), (0.05, 1.960), (0.01, 2.576)]
)
def test_standard_normal_matches_hyndman_to_the_printed_digits(alpha, printed):
    coarse, fine = np.linspace(-6, 6, 75), np.linspace(-8, 8, 4001)
    for region in (
        hdr(normal, coarse, alpha),
        hdr(normal(fine), fine, alpha),
        hdr(normal(coarse), coarse, alpha, interpolation="spline"),
    ):
        assert_allclose(ends(region), [[-printed, printed]], atol=5e-4)
        assert_allclose(region["probability"], 1 - alpha)
        assert region.index.name == "piece"
        assert list(region) == ["lower", "upper", "probability"]


def test_distant_mixture_is_two_pieces(rng):
    def density(x):
        return (normal(x) + normal(x - 300)) / 2

    expected = [[-1.96, 1.96], [298.04, 301.96]]
    grid = np.linspace(-10, 310, 32001)
    for region in (hdr(density(grid), grid), hdr(density, [-10, 310])):
        assert_allclose(ends(region), expected, atol=5e-4)
        assert_allclose(region["probability"], 0.475, atol=1e-5)
    draws = rng.normal(size=100_000) + 300 * rng.integers(2, size=100_000)
    assert_allclose(ends(hdr(draws)), expected, atol=0.1)


@pytest.mark.parametrize(
    ("function", "grid", "expected"),
    [
        (lambda x: math.exp(-x * x / 2), [-9, 9], [-1.959964, 1.959964]),
        (lambda x: math.exp(-x) if x >= 0 else 0, [-1.3, 40], [0, math.log(20)]),
        (lambda x: 1, [2, 4], [2.05, 3.95]),
        (stats.uniform.pdf, [-1, 2.3], [0.025, 0.975]),
        (stats.chi2(1).pdf, [0, 50], [0, 3.841459]),
    ],
    ids=["scalar", "jump", "constant", "flat", "pole"],
)
def test_function_is_refined_beyond_its_grid(function, grid, expected):
    assert_allclose(ends(hdr(function, grid)), [expected], atol=1e-4)


def test_far_tail():
    assert_allclose(hdr(normal, [-12, 12], 1e-6)["upper"], stats.norm.isf(5e-7), atol=1e-4)


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
@pytest.mark.parametrize(
    ("density", "grid", "alpha", "expected"),
    [
        ([1, 1 + 2e-16, 1, 1 - 2e-16, 1], [0, 1, 2, 3, 4], 0.5, [[1, 3]]),
        ([3, 3, 1, 1], [0, 1, 1, 2], 0.125, [[0, 1.5]]),
        ([1, 1, 3, 3], [0, 1, 1, 2], 0.125, [[0.5, 2]]),
        ([1, 1, 3, 3], [0, 1, 1, 2], 0.25, [[1, 2]]),
        ([2, 2, 1, 1, 2, 2], [0, 1, 1, 2, 2, 3], 0.1, [[0, 1.25], [1.75, 3]]),
        ([1, 1, 0, 0, 1, 1], [0, 1, 1, 2, 2, 3], 0.5, [[0.25, 0.75], [2.25, 2.75]]),
        ([0, 2, 2, 0], [0, 1, 1, 2], 0.25, [[0.5, 1.5]]),
    ],
)
def test_flat_parts_and_jumps(density, grid, alpha, expected, interpolation):
    region = hdr(density, grid, alpha, interpolation=interpolation)
    assert_allclose(ends(region), expected, atol=1e-9)
    assert_allclose(region["probability"].sum(), 1 - alpha)


def test_skewed_density_on_an_uneven_grid():
    grid = np.r_[0, np.geomspace(1e-4, 60, 3000)]
    assert_allclose(ends(hdr(0.3 * np.exp(-grid), grid)), [[0, np.log(20)]], atol=1e-4)
    law = stats.gamma(2)
    region = hdr(7 * law.pdf(grid), grid)
    assert_allclose(*law.pdf(ends(region)[0]), rtol=1e-4)
    assert_allclose(coverage(region, law.cdf), 0.95, atol=1e-5)


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), max_size=20), st.floats(0.01, 0.99)
)
def test_any_density_gives_a_region_no_lower_inside_than_outside(nodes, alpha):
    steps, density = np.array([(0, 0), (1, 2), *nodes, (1, 0)], dtype=float).T
    grid = np.cumsum(steps)
    region = hdr(density, grid, alpha)
    assert_allclose(region["probability"].sum(), 1 - alpha)
    assert (np.diff(ends(region).ravel()) > 0).all()
    points = np.arange(0.0005, grid[-1], 0.001)
    heights = np.interp(points, grid, density)
    inside = np.searchsorted(ends(region).ravel(), points) % 2 == 1
    assert heights[inside].min() >= heights[~inside].max() - 1e-9


@pytest.mark.parametrize("span", [(-1, 1), (-1, 6), (-6, 1.5), (-6, -1)])
def test_grid_that_cuts_off_mass_warns(span):
    grid = np.linspace(*span, 200)
    for density in (normal, normal(grid)):
        with pytest.warns(ApproximationWarning, match="cut off"):
            hdr(density, grid)


def test_truncated_law_does_not_warn():
    law = stats.truncnorm(-1, 6)
    assert hdr(law.pdf, [-1, 6])["lower"][0] == -1


@pytest.mark.parametrize("name", UNIMODAL)
def test_unimodal_draws_give_one_piece_that_covers(name, rng):
    law, size = UNIMODAL[name], 20_000
    for _ in range(10):
        draws = law.rvs(size=size, random_state=rng)
        for alpha in (0.5, 0.05):
            region = hdr(draws, alpha=alpha)
            assert len(region) == 1
            # Four binomial standard errors.
            error = 4 * np.sqrt(alpha * (1 - alpha) / size)
            assert_allclose(coverage(region, law.cdf), 1 - alpha, atol=error)


def test_overlapping_modes_are_found(rng):
    region = hdr(rng.normal(size=20_000) + 3 * rng.integers(2, size=20_000), alpha=0.5)
    assert len(region) == 2
    assert region["upper"][0] < 1.5 < region["lower"][1]


def test_two_close_draws_in_a_tail_are_not_the_mode(rng):
    draws = np.sort(rng.normal(size=1000))
    draws[-3] = draws[-4] + 1e-9
    (lower, upper), *others = ends(hdr(draws, alpha=0.5))
    assert not others
    assert lower < 0 < upper < 1


def test_rounding_makes_no_pieces(rng):
    region = hdr(rng.normal(size=20_000).round(1))
    assert_allclose(ends(region), [[-1.96, 1.96]], atol=0.1)


def test_point_mass_on_a_bound(rng):
    region = hdr(np.maximum(rng.normal(size=20_000), 0))
    assert region["lower"][0] >= 0
    assert_allclose(ends(region), [[0, 1.645]], atol=0.1)
    assert_array_equal(hdr(np.full(50, 3.0)), [[3, 3, 1]])


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1.0), (0, 1e-100), (-3e100, 1e100)])
def test_location_and_scale(shift, scale, rng):
    draws = rng.normal(size=3000) + 8 * rng.integers(2, size=3000)
    moved = hdr(shift + scale * draws)
    assert_allclose((ends(moved) - shift) / scale, ends(hdr(draws)), atol=1e-5)
    grid = np.linspace(-6, 6, 50)
    for interpolation in ("linear", "spline"):
        moved = hdr(normal(grid), shift + scale * grid, interpolation=interpolation)
        plain = hdr(normal(grid), grid, interpolation=interpolation)
        assert_allclose((ends(moved) - shift) / scale, ends(plain), atol=1e-5)


def test_input_is_not_changed(rng):
    def in_place(x):
        x *= x
        return np.exp(-x / 2)

    draws, grid = pd.Series(rng.normal(size=100)), np.linspace(-6, 6, 50)
    density = 3 * normal(grid)
    before = draws.copy(), grid.copy(), density.copy()
    hdr(draws)
    assert_allclose(ends(hdr(in_place, grid)), [[-1.96, 1.96]], atol=5e-4)
    hdr(density, grid)
    for now, then in zip((draws, grid, density), before, strict=True):
        assert_array_equal(now, then)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((normal,), TypeError, "needs grid"),
        ((np.arange(20), 0.05), TypeError, "alpha="),
        ((np.arange(20), None, 95), ValueError, "alpha must lie"),
        ((["a"] * 20,), TypeError, "numbers"),
        (([1, 2, 3],), ValueError, "at least 10"),
        ((np.ones((20, 2)),), ValueError, "one dimension"),
        (([np.nan] * 20,), ValueError, "finite"),
        (([1, 1], [0, 1, 2]), ValueError, "each of the 3"),
        (([1, 1], [1, 0]), ValueError, "increasing"),
        (([1, 1], [1, 1]), ValueError, "two different"),
        (([1, 1], [[0, 1]]), ValueError, "one dimension"),
        (([1, -1], [0, 1]), ValueError, "not negative"),
        (([0, 0], [0, 1]), ValueError, "zero all over"),
        ((lambda x: x * np.nan, [0, 1]), ValueError, "finite"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        hdr(*arguments)


def test_bad_interpolation():
    with pytest.raises(ValueError, match="'linear', 'spline'"):
        hdr([1, 1], [0, 1], interpolation="cubic")
