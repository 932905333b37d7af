"""The kernels' exponential and logarithm against numpy's."""

import math

import numba
import numpy as np
from numpy.testing import assert_allclose

from ctarmodels.numerics.vectors import WIDTH, load, store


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
