"""The warning of a regressor that wanders."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ctarmodels as ct
from ctarmodels.exceptions import WanderingRegressorWarning

COUNT = 400
ROWS = np.arange(1.0, COUNT + 1)
OWN, OTHER = np.random.default_rng(0).normal(size=(2, COUNT))
ERRORS = lfilter([1], [1, -0.7], OWN - 0.6 * OTHER)


@pytest.mark.parametrize("groups", [None, ROWS > 200])
def test_the_advice_gives_the_long_run_coefficient(groups):
    x = pd.Series(OTHER.cumsum(), name="x")
    with pytest.warns(WanderingRegressorWarning, match="'x'"):
        short = ct.CAR(x + ERRORS, x, groups=groups).fit()
    assert "wanders" in short.summary().as_text()
    assert short.conf_int().loc["x", 1] < 0.9

    change = x.diff().shift(-1).fillna(0)
    long = ct.CTAR(x + ERRORS, x.to_frame().assign(change_of_x=change), k_regimes=1, groups=groups)
    fit = long.fit()
    assert fit.params["x[0]"] / fit.params["a1[0]"] == pytest.approx(1, abs=0.1)
    assert fit.t_test("x[0] = a1[0]").pvalue > 0.01


@pytest.mark.parametrize("times", [ROWS, pd.bdate_range("2020", periods=COUNT)])
@pytest.mark.parametrize(
    "x",
    [
        ROWS,
        ROWS**2,
        np.log(ROWS),
        np.sin(ROWS / 20),
        ROWS > 150,
        np.maximum(ROWS - 150, 0),
        ROWS / 20 + OTHER,
        lfilter([1], [1, -0.9], OTHER),
    ],
)
def test_trends_dummies_and_stationary_regressors_pass(x, times):
    fit = ct.CAR(x / x.std() + lfilter([1], [1, -0.5], OWN), x * 1.0, times=times).fit()
    assert not any("wanders" in note for note in fit.notes)
