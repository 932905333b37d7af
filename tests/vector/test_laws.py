"""Laws that every fit to several series obeys, over combinations of options."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from tests.vector import reference

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")

KNOWN = {"beta": [1, -1]}
QUICK = {
    "full rank": {"trend": "ct"},
    "reduced rank, holes": {"rank": 1, "holes": True, "exog": True},
    "averages and noise": {"rank": 1, "average": {"b": True}, "measurement_error": {"a": True}},
    "panel with lags": {"rank": 1, "lags": 1, "panel": True},
    "threshold, lags": KNOWN | {"k_regimes": 2, "lags": 1, "switching_variance": True},
}
SLOW = {
    "threshold, outside": {"k_regimes": 2, "rank": 1, "exog": True, "threshold_variable": "x"},
    "relation searched, lags": {"k_regimes": 2, "rank": 1, "lags": 1},
    "held, holes": KNOWN | {"k_regimes": 2, "holes": True},
    "held, change": KNOWN | {"k_regimes": 2, "threshold_variable": "change", "delay": 1},
    "held, a series": {"k_regimes": 2, "threshold_variable": "b", "average": {"a": True}},
    "three regimes, panel": KNOWN | {"k_regimes": 3, "lags": 0, "panel": True, "trim": 0.15},
    "crossing": KNOWN | {"k_regimes": 2},
    "crossing, relation searched": {"k_regimes": 2, "rank": 1},
}
CASES = [*QUICK, *(pytest.param(name, marks=pytest.mark.lengthy) for name in SLOW)]


def build(case, scale=(1, 1), shift=(0, 0), time=1.0, order="ab", **changes):
    options, rng = (QUICK | SLOW)[case] | changes, np.random.default_rng(0)
    data = reference.error_correction(rng, np.ones(199), parts=1 if "lags" in options else 20)
    exog = pd.DataFrame({"x": rng.standard_normal(200)})
    if options.pop("holes", False):
        data = data.mask(rng.random(data.shape) < 0.15)
    data = (data * np.array(scale) + np.array(shift))[list(order)].reset_index(drop=True)
    if options.pop("panel", False):
        options["groups"] = np.arange(200) // 100
    if "beta" in options:
        options["beta"] = [1, -scale[0] / scale[1]]
    if "delay" in options:
        options["delay"] *= time
    model = ct.VectorCTAR if "k_regimes" in options else ct.VectorCAR
    return model(data, exog if options.pop("exog", False) else None, dt=time, **options)


@cache
def fitted(case):
    return build(case).fit()


def ahead(fit, steps=2):
    exog = np.ones((steps, 1)) if "a.x" in " ".join(fit.params.index) else None
    group = 1 if fit.resid.index.nlevels == 2 else None
    outside = exog if fit.model._specification.variable == -2 else None
    return {"exog": exog, "group": group, "threshold_variable": outside}


def slack(fit):
    """A search of boxes resolves the log-likelihood to about 0.02; a climb, to rounding."""
    searched = len(fit.model._specification.searched)
    return 0.03 if searched > 1 or getattr(fit.model, "crossing", False) else 1e-5


@pytest.mark.parametrize("case", CASES)
def test_units(case):
    fit, scale, shift = fitted(case), np.array([1e6, 1e-5]), np.array([3e9, -0.02])
    other = build(case, scale, shift, time=1 / 12).fit()
    cells = fit.resid.notna().sum().to_numpy()
    assert other.llf + cells @ np.log(scale) == pytest.approx(fit.llf, abs=slack(fit))
    close = {"atol": 10 * slack(fit), "rtol": 0}
    np.testing.assert_allclose(other.standardized_resid, fit.standardized_resid, **close)
    loadings = fit.params.index.str.contains(r"\.(?:ec1|x|L1)")
    np.testing.assert_allclose(
        other.tvalues[loadings], fit.tvalues[loadings], atol=0.01 + close["atol"]
    )
    lives = other.half_lives()["estimate"] * 12
    np.testing.assert_allclose(lives, fit.half_lives()["estimate"], rtol=100 * slack(fit))
    forecasts = (other.forecast(2, **ahead(fit)) - shift) / scale, fit.forecast(2, **ahead(fit))
    np.testing.assert_allclose(*forecasts, atol=0.05 if len(fit.thresholds) else 1e-4)


@pytest.mark.parametrize("case", CASES)
def test_sign(case):
    fit, other = fitted(case), build(case, scale=(-1, -1)).fit()
    assert other.llf == pytest.approx(fit.llf, abs=slack(fit))
    np.testing.assert_allclose(other.resid, -fit.resid, atol=10 * slack(fit))


@pytest.mark.parametrize("case", CASES)
def test_the_order_of_the_columns(case):
    fit, other = fitted(case), build(case, order="ba").fit()
    assert other.llf == pytest.approx(fit.llf, abs=slack(fit))
    np.testing.assert_allclose(other.resid[["a", "b"]], fit.resid, atol=10 * slack(fit))


@pytest.mark.parametrize("case", CASES)
def test_nesting(case):
    fit = fitted(case)
    name = next(x for x in fit.params.index if x.startswith(("b.ec1", "b.a")))
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-8)
    assert fit.llf_obs.sum() == pytest.approx(fit.llf)
    held = fit.params[[name, *fit.thresholds.index, *fit.params.filter(like="beta").index]]
    assert fit.model.fit_constrained(held).llf == pytest.approx(fit.llf, abs=slack(fit))
    held[name] -= 0.2
    assert fit.model.fit_constrained(held).llf < fit.llf
    if len(fit.thresholds):
        assert build(case, k_regimes=1).fit().llf < fit.llf


@pytest.mark.parametrize("case", CASES)
def test_saving(case):
    fit = fitted(case)
    back = pickle.loads(pickle.dumps(fit))
    assert str(back.summary()) == str(fit.summary())
    assert back.methodology() == fit.methodology()
    assert back.model.loglike(fit.params) == fit.model.loglike(fit.params)
    forecast = back.get_forecast(2, repetitions=200, **ahead(fit))
    expected = fit.get_forecast(2, repetitions=200, **ahead(fit)).summary_frame()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(forecast)).summary_frame(), expected)


@pytest.mark.parametrize("case", CASES)
def test_each_interval_holds_its_estimate_and_narrows_with_its_level(case):
    fit = fitted(case)
    wide, narrow = (fit.conf_int(alpha).dropna() for alpha in (0.05, 0.5))
    assert len(wide) >= fit.df_model - 1
    ordered = [
        wide["lower"],
        narrow["lower"],
        fit.params[wide.index],
        narrow["upper"],
        wide["upper"],
    ]
    assert (np.diff(ordered, axis=0) >= 0).all()
