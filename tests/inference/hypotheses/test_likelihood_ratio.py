"""compare_lr_test: statsmodels' figure where the chi-square law holds, and a refusal elsewhere."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning
from tests.series import dated, doubts_ignored, fitted, quiet_fit

Y = dated(200)
X = pd.Series(np.sin(np.arange(len(Y)) / 7), Y.index, name="x")
CAR, CTAR, BAND, DIFFUSION = ct.CAR, ct.CTAR, ct.CTAR.band, ct.ThresholdDiffusion


@cache
def fit(model, held=None, method=None, exog=False, **options):
    model = model(Y, **{"dt": 0.5} | options | ({"exog": X} if exog else {}))
    with doubts_ignored():
        return model.fit_constrained(held, method) if held else model.fit(method)


def test_a_regressor_gets_the_figure_of_statsmodels_arima():
    arima = [
        sm.tsa.ARIMA(Y.to_numpy(), x, (1, 0, 0)).fit(method="innovations_mle")
        for x in (X.to_numpy(), None)
    ]
    statistic, pvalue, df = fit(CAR, exog=True).compare_lr_test(fit(CAR))
    # statsmodels alternates between the regression and the rate, and stops a little short.
    assert statistic == pytest.approx(2 * (arima[0].llf - arima[1].llf), abs=2e-3)
    assert pvalue == pytest.approx(math.erfc((statistic / 2) ** 0.5))
    assert df == 1


@pytest.mark.parametrize(
    ("large", "small", "df"),
    [
        ((CAR, {}), (CAR, {"held": "mean = 10"}), 1),
        ((CAR, {"weekend": "estimate", "dt": None}), (CAR, {"weekend": 0.3, "dt": None}), 1),
        ((CAR, {"dist": "skewt"}), (CAR, {"dist": "t"}), 1),
        ((CTAR, {}), (CTAR, {"switching_variance": False}), 1),
        ((CTAR, {}), (CTAR, {"held": "a1[0] = a1[1]"}), 1),
        ((CTAR, {"thresholds": 10}), (CTAR, {"k_regimes": 1}), 3),
        (
            (CTAR, {"thresholds": (8.5, 10.5), "k_regimes": 3}),
            (BAND, {"held": "centre = 9.5, half_width = 1"}),
            5,
        ),
        ((CTAR, {"delay": (1, 2)}), (CTAR, {"delay": (1, 2), "switching_variance": False}), 1),
    ],
)
def test_nested_fits(large, small, df):
    large, small = (fit(model, **options) for model, options in (large, small))
    with doubts_ignored():
        found = large.compare_lr_test(small)
    assert found[::2] == (pytest.approx(2 * (large.llf - small.llf), abs=1e-6), df)


ONE = {"switching_variance": False}
FREE = {"initialization": "conditional"}
EXACT = {"k_regimes": 1, "method": "mle"}


@pytest.mark.parametrize(
    ("large", "small", "message"),
    [
        ((CAR, {}), (CAR, {"exog": True}), "fewer estimated"),
        ((CTAR, {}), (CAR, {}), "test_linearity"),
        ((CTAR, {}), (CTAR, {"k_regimes": 1}), "has no effect"),
        ((CTAR, ONE), (CTAR, ONE | {"held": "a1[0] = a1[1], const[0] = const[1]"}), "no effect"),
        ((CTAR, {}), (CTAR, {"thresholds": 10}), "threshold_conf_int"),
        ((CTAR, ONE), (CTAR, ONE | {"continuous": True}), "nothing jumps"),
        ((CTAR, {"delay": (1, 2)}), (CTAR, ONE | {"delay": 2}), "searches delays"),
        ((CTAR, {"delay": (1, 2)}), (CTAR, ONE), "leave out the first"),
        ((CAR, {"order": 2}), (CAR, {}), "select_order"),
        ((CAR, {"dist": "t"}), (CAR, {}), "'nu' on a boundary"),
        ((CAR, {"volatility": "garch"}), (CAR, {}), "'vol_alpha'.* on a boundary"),
        ((CAR, {"measurement_error": True}), (CAR, {}), "'noise_sd' on a boundary"),
        ((DIFFUSION, EXACT | {"gamma": "estimate"}), (DIFFUSION, EXACT), "'gamma' on a boundary"),
        ((CAR, FREE), (CAR, FREE | {"held": "a1 = 0"}), "test_unit_root"),
        ((DIFFUSION, {}), (DIFFUSION, ONE), "method='mle'"),
        ((CAR, {"exog": True, "held": "mean = 9"}), (CAR, {"held": "a1 = 0.2"}), "not nested"),
        ((CAR, {"exog": True}), (CAR, {"trend": "t"}), "lacks 'trend'"),
        ((CAR, {"exog": True}), (CAR, FREE), "different likelihoods"),
        ((CAR, {"exog": True}), (CAR, {"dt": 1}), "different likelihoods"),
    ],
)
def test_refusals(large, small, message):
    large, small = (fit(model, **options) for model, options in (large, small))
    with pytest.raises(ValueError, match=message):
        large.compare_lr_test(small)


def test_both_must_be_fits_to_the_same_data():
    large = fit(CAR, exog=True)
    with pytest.raises(ValueError, match="different data"):
        large.compare_lr_test(fitted("CAR"))
    with pytest.raises(ValueError, match="not estimated"):
        large.compare_lr_test(fit(CAR).model.filter([10, 0.2, 1]))
    with pytest.raises(TypeError, match="results of a fit"):
        large.compare_lr_test(fit(CAR).model)


def test_a_null_near_a_unit_root_warns():
    with pytest.warns(ApproximationWarning, match="close to a unit root"):
        quiet_fit(ct.CAR(Y, dt=0.5)).compare_lr_test(fit(CAR, held="a1 = 0.01"))
