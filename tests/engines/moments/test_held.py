"""The closed-form steps under a held regime, against the filter that shares no code with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.forms import panel

PROCESS = ct.CARProcess([0.4], 1.0)


def series(regular):
    rng = np.random.default_rng(3)
    return PROCESS.simulate(np.cumsum(np.ones(150) if regular else rng.exponential(1, 150)), rng)


def with_regressor(y):
    x = pd.Series(np.cos(np.arange(len(y))), y.index, name="x")
    return ct.CTAR(y, exog=x, threshold_variable=np.sin(x * 9).rename("z"))


MODELS = {
    "delay": lambda: ct.CTAR(series(True), delay=2),
    "change at random times": lambda: ct.CTAR(series(False), threshold_variable="change", delay=3),
    "regressor": lambda: with_regressor(series(False)),
    "three regimes": lambda: ct.CTAR(series(True), delay=1, k_regimes=3),
    "panel": lambda: ct.CTAR(panel(PROCESS, [40, 55, 30], 0, regular=False), delay=1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_terms_are_the_filters(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    names, count = pd.Index(model.param_names), model.k_regimes
    rows = rng.uniform(-0.5, 1.0, (4, len(names)))
    rows[:, names.str.startswith("sigma")] = rng.uniform(0.5, 2, (4, count))
    rows[:, 1 - count :] = np.sort(rows[:, 1 - count :])
    rows[0, 1] = 0.0  # A random walk.
    own, filters = ([model.loglikeobs(x, method) for x in rows] for method in ("mle", "gaussian"))
    assert not np.array_equal(own, filters)  # They are two computations.
    # The filter's Taylor series are good to 1e-11.
    assert_allclose(own, filters, 1e-8)


def test_thresholds_out_of_order_are_refused():
    with pytest.raises(ValueError, match="thresholds must increase"):
        MODELS["three regimes"]().loglike([0, 0.5] * 3 + [1, 1, 1, 0.5, -0.5])
