"""Numerical routines that the package has in place of a library's, each against a reference."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import trapezoid

from ctarmodels.engines.moments.kernels.blend import MIXTURE
from ctarmodels.numerics.hdr import sample_density
from ctarmodels.numerics.logarithm import log_overwriting
from ctarmodels.numerics.vectors import WIDTH, load, store
from ctarmodels.specification.parameters import Constraints, solve
from tests.numerics.test_hdr import UNIMODAL


@numba.njit(error_model="numpy")
def both(x, exps, logs):
    for row in range(len(x)):
        store(exps, (row,), math.exp(load(x, (row,))))
        store(logs, (row,), math.log(load(x, (row,))))


def test_exp_and_log_over_the_whole_range():
    rng = np.random.default_rng(0)
    edges = [0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 709.7, 709.9, -745, -800, 1, 1e308]
    drawn = [
        10 ** rng.uniform(-320, 308, 500),
        rng.uniform(-720, 720, 500),
        rng.normal(1, 0.1, 587),
    ]
    x = np.concatenate([edges, *drawn]).reshape(-1, WIDTH)
    exps, logs = np.empty((2, *x.shape))
    both(x, exps, logs)
    with np.errstate(all="ignore"):
        # Three units in the last place, or one of a subnormal number.
        assert_allclose(exps, np.exp(x), rtol=7e-16, atol=1e-323)
        assert_allclose(logs, np.log(x), rtol=7e-16)


@pytest.mark.parametrize("shape", [(7,), (5003,), (3, 2001)])
def test_the_logarithm_in_place_is_numpys(shape):
    x = np.exp(np.random.default_rng(0).uniform(-740, 700, shape))
    x.flat[:4] = x.flat[-4:] = 0.0, -1.0, np.inf, np.nan
    with np.errstate(all="ignore"):
        assert_allclose(log_overwriting(x.copy()), np.log(x), 1e-14)
        assert_allclose(log_overwriting(x.copy()[..., ::-1]), np.log(x[..., ::-1]), 1e-14)


def test_the_mixture_is_the_logistic_law():
    z = np.linspace(-30, 30, 6001)
    assert_allclose(special.ndtr(z[:, None] / MIXTURE[1]) @ MIXTURE[0], special.expit(z), atol=1e-5)


@given(
    arrays(int, (3, 5), elements=st.integers(-3, 3)),
    arrays(int, (2, 5), elements=st.integers(-9, 9)),
)
def test_any_consistent_equations_are_imposed(matrix, points):
    names, targets = tuple("abcde"), matrix @ points[0]
    equations = [
        (dict(zip(names, row * 1.0, strict=True)), q * 1.0)
        for row, q in zip(matrix, targets, strict=True)
    ]
    constraints = Constraints(names, *solve(names, equations))
    assert_allclose(matrix @ constraints.impose(points[1] * 1.0), targets, atol=1e-9)
    assert constraints.free.sum() == 5 - np.linalg.matrix_rank(matrix)


@pytest.mark.parametrize("name", ["normal", "exponential", "lognormal", "t3"])
def test_sample_density_is_close_to_the_truth(name):
    law, rng = UNIMODAL[name], np.random.default_rng(0)
    grid, density = sample_density(law.rvs(size=20_000, random_state=rng))
    assert_allclose(trapezoid(density, grid), 1)
    # The best Gaussian kernel estimate of a normal law has an expected error of 0.02 at this size.
    assert trapezoid(np.abs(density - law.pdf(grid)), grid) < 0.03


def test_constant_draws_have_no_density():
    with pytest.raises(ValueError, match="no density"):
        sample_density(np.ones(20))
