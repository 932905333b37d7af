import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctarmodels.numerics.logarithm import log_of_scratch


@pytest.mark.parametrize("shape", [(7,), (5003,), (3, 2001)])
def test_it_is_numpys_logarithm(shape):
    x = np.exp(np.random.default_rng(0).uniform(-740, 700, shape))
    x.flat[:4] = x.flat[-4:] = 0.0, -1.0, np.inf, np.nan
    with np.errstate(all="ignore"):
        assert_allclose(log_of_scratch(x.copy()), np.log(x), 1e-14)
        assert_allclose(log_of_scratch(x.copy()[..., ::-1]), np.log(x[..., ::-1]), 1e-14)
