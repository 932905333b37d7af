"""Options that are drawn at random work together, or are refused by name."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.results import Results
from tests.series import MODELS, doubts_ignored

SHARED = {
    "dist": ["normal", "t", "skewt"],
    "volatility": ["constant", "garch", "score"],
    "leverage": [False, False, True],
    "weekend": [1, 0, 0.4, "estimate"],
    "trend": ["c", "c", "c", "ct", "n"],
    "time_unit": [None, "Y"],
}
THRESHOLD = {"k_regimes": [1, 2, 2], "switching_variance": [True, False]}
OWN = {
    ct.CAR: {
        "order": [1, 2, 2],
        "ma_order": [0, 0, 1],
        "measurement_error": [False, False, True, 0.05],
        "initialization": ["stationary", "conditional"],
    },
    ct.CTAR: THRESHOLD | {"order": [1, 2], "boundary": ["A"] * 7 + ["B"]},
    ct.ThresholdDiffusion: THRESHOLD | {"gamma": [0, 0.5, "estimate"]},
}
PLOTS = ["volatility", "diagnostics", "regimes", "drift", "stationary", "spectrum", "cusum"]


def draw_case(number):
    rng, model = np.random.default_rng([20, number]), MODELS[number % 3]
    options = {name: x[rng.integers(len(x))] for name, x in (SHARED | OWN[model]).items()}
    dates = pd.bdate_range("2021", periods=170).delete([9, 40, 41])
    shocks = {"dist": "t", "nu": 6, "volatility": "garch", "vol_alpha": 0.15, "vol_rate": 0.1}
    process = ct.CARProcess([[0.2], [1.2, 0.4]][options.get("order", 1) - 1], 0.3, 4, **shocks)
    x = (
        pd.DataFrame({"x": np.sin(np.arange(len(dates)) / 5)}, dates)
        if rng.random() < 0.3
        else None
    )
    return model, options, process.simulate(dates, rng), x, rng


def fit_or_refusal(model, y, x, options):
    try:
        return model(y, x, **options).fit()
    except ValueError as error:
        return error


@pytest.mark.parametrize("number", range(45))
def test_options_combine(number):
    model, options, y, x, rng = draw_case(number)
    old, new = slice(-5), slice(-5, None)
    past, later = (None if x is None else x[rows] for rows in (old, new))
    with doubts_ignored():
        fit = fit_or_refusal(model, y[old], past, options)
        if isinstance(fit, ValueError):
            assert type(fit) is ValueError
            assert any(name in str(fit) for name in options)
            return
        assert all(name in fit.summary().as_text() for name in fit.params.index)
        assert np.isfinite([fit.llf, *fit.params, *fit.standardized_resid]).all()
        assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-6)
        assert (fit.conditional_volatility > 0).all()

        ahead = {"steps": y.index[new], "exog": later}
        forecast = fit.get_forecast(**ahead, repetitions=2000)
        paths = fit.simulate(**ahead, repetitions=2000, rng=1)
        # Two medians of 2,000 draws differ by 0.03 of the interquartile range, as a rule.
        quartiles = forecast.quantile([0.25, 0.5, 0.75])
        spread = quartiles[0.75] - quartiles[0.25]
        assert ((paths.median(axis=1) - quartiles[0.5]).abs() < 0.15 * spread).all()
        assert len(forecast.hdr()) >= 5
        assert pickle.loads(pickle.dumps(forecast)).summary_frame().equals(forecast.summary_frame())

        for remove_data in (False, True):
            file = io.BytesIO()
            fit.save(file, remove_data=remove_data)
            loaded = Results.load(io.BytesIO(file.getvalue()))
            assert loaded.summary().as_text() == fit.summary().as_text()
            again = loaded.get_forecast(**ahead, repetitions=2000)
            assert_allclose(again.summary_frame(), forecast.summary_frame(), rtol=1e-9)
        assert repr(pickle.loads(pickle.dumps(fit.process))) == repr(fit.process)

        noise = options.get("measurement_error")
        errors = {"measurement_error": noise} if isinstance(noise, float) else {}
        longer = fit.append(y[new], later, **errors)
        # The filters' first state and steps depend a little on the sample as a whole.
        assert_allclose(longer.llf_obs[10:-5], fit.llf_obs[10:], atol=0.02)
        noon = y.index[y.index.day_of_week == 1][3] + pd.Timedelta(hours=12)
        between = fit.predict(noon, exog=[[0.0]] if x is not None and model is ct.CAR else None)
        assert y.min() - 1 < between.iloc[0] < y.max() + 1
        assert 0 < fit.test_linearity("sup_lm", reps=19, rng=0).pvalue <= 1
        assert fit.bootstrap(2, rng=0).params.shape[1] == len(fit.params)
        if fit.process.isstationary:
            assert np.isfinite(fit.process.simulate(y.index[:9], 0)).all()
            plt.close(getattr(fit, f"plot_{rng.choice(PLOTS)}")())
