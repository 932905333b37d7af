"""Estimates follow the units exactly, input is never altered, and no small series breaks a fit."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctarmodels as ct
from benchmarks.studies.awkward import KINDS, MODELS, awkward_series, outcome
from tests.series import ORDER_TWO, doubts_ignored, quiet_fit

SERIES = {
    1: ct.CTARProcess([0.3, 0.4], 0, [0.6, 1.2], 0).simulate(120, 0),
    2: ORDER_TWO.simulate(np.arange(200) * 0.5, 0),
}
BUILDERS = {
    "CAR": (2, lambda y: ct.CAR(y, order=2)),
    "CTAR": (1, ct.CTAR),
    "CTAR(2)": (2, lambda y: ct.CTAR(y, order=2)),
    "diffusion": (1, ct.ThresholdDiffusion),
}


def methods_of(model):
    """All that the class has, as it lists them when it refuses another."""
    with pytest.raises(ValueError, match=r"method must be one of .*'mle'") as caught:
        model.fit("?")
    return re.findall(r"'(\w+)'", str(caught.value))


CASES = [
    (name, method)
    for name, (order, build) in BUILDERS.items()
    for method in methods_of(build(SERIES[order]))
    if name != "CTAR(2)" or method in ("gaussian", "girsanov")
]


@cache
def base(name, method):
    order, build = BUILDERS[name]
    return quiet_fit(build(SERIES[order]), method)


def converted(params, order, unit, scale, level):
    """The parameters of ``level + scale y`` when each time is multiplied by ``unit``."""
    new = params.copy()
    for name, value in params.items():
        kind, _, regime = name.partition("[")
        if kind in ("mean", "threshold"):
            new[name] = level + scale * value
        elif kind == "sigma":
            new[name] = scale * value / unit ** (order - 0.5)
        elif kind == "const":
            pull = params.get(f"a{order}[{regime}", -params.get(f"slope[{regime}", 0))
            new[name] = (scale * value + level * pull) / unit**order
        else:
            new[name] = value / unit ** (1 if kind == "slope" else int(kind[1:]))
    return new


@pytest.mark.parametrize(("name", "method"), CASES)
@settings(max_examples=2)
@example(unit=1e-7, origin=0.0, scale=1e-15, level=0.0, seed=1)
@example(unit=86400.0, origin=2e4, scale=1e9, level=1e6, seed=2)
@given(
    unit=st.floats(1e-3, 1e3),
    origin=st.floats(-1e3, 1e3),
    scale=st.floats(1e-3, 1e3),
    level=st.floats(-1e3, 1e3),
    seed=st.integers(0, 99),
)
def test_units_origins_and_row_order(name, method, unit, origin, scale, level, seed):
    (order, build), fit = BUILDERS[name], base(name, method)
    y = SERIES[order]
    other = pd.Series(scale * (level + y.to_numpy()), unit * (origin + y.index)).sample(
        frac=1, random_state=seed
    )
    before = other.copy()
    refit = quiet_fit(build(other), method)
    assert other.equals(before)
    # The searches stop within about a thousandth of a standard error; this allows ten times that.
    back = converted(refit.params, order, 1 / unit, 1 / scale, -level)
    assert (np.abs(back - fit.params) <= 0.01 * fit.bse.fillna(0.1)).all()
    assert refit.llf_obs.sum() + len(y) * np.log(scale) == pytest.approx(
        fit.llf_obs.sum(), abs=0.01
    )
    with doubts_ignored():
        ends = refit.threshold_conf_int() / scale - level, fit.threshold_conf_int()
    assert_allclose(*ends, atol=0.01)
    rates = fit.params.index.str.match("a|slope|sigma")
    assert_allclose(refit.tvalues[rates], fit.tvalues[rates], rtol=0.01, atol=0.01)


def test_gamma_and_regressors_follow_the_units():
    y, x = SERIES[1] + 6, np.cos(np.arange(120))
    fit, refit = (
        quiet_fit(ct.ThresholdDiffusion(s * y, x / s + s - 1, gamma=0.5)) for s in (1, 100)
    )
    assert_allclose(
        refit.params.iloc[[1, 2, 6, 8]],
        fit.params.iloc[[1, 2, 6, 8]] * [1, 1e4, 10, 100],
        rtol=1e-6,
    )


def assert_fitted_or_refused_with_cause(model, y):
    found, values = outcome(model, y), np.asarray(y)
    if found != "refused":
        assert found in ("clean", "warned")
        return
    levels, counts = np.unique(values, return_counts=True)
    # Values that differ by rounding error count as tied.
    below = counts.cumsum()[
        np.diff(levels, append=np.inf) > 1e-6 * np.ptp(levels if len(levels) else 0)
    ]
    # The largest model keeps 20 observations in each of two regimes, and loses some at the ends.
    causes = {
        "it is empty": len(values) == 0,
        "Too few observations": len(values) < 44,
        "is constant": len(levels) == 1,
        "only 2 distinct values": len(levels) == 2,
        "Rescale it": len(levels) > 2 and not 1e-100 < np.ptp(levels) < 1e100,
        "No candidate thresholds leave": np.minimum(below, len(values) - below).max(initial=0) < 24,
    }
    with doubts_ignored(), pytest.raises(ValueError, match="|".join(causes)) as caught:
        model(y).fit()
    assert any(holds and words in str(caught.value) for words, holds in causes.items())


@pytest.mark.parametrize("model", MODELS)
@given(
    st.lists(st.floats(-1e3, 1e3) | st.sampled_from([0.0, 1.0, 1e-300, 1e200]), max_size=12)
    | st.lists(st.floats(-10, 10), min_size=44, max_size=50)
)
def test_any_small_series_gives_a_fit_or_is_refused_for_a_true_cause(model, values):
    assert_fitted_or_refused_with_cause(MODELS[model], np.array(values))


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_series(kind):
    y = awkward_series(kind, np.random.default_rng(0))
    for model in MODELS.values():
        assert_fitted_or_refused_with_cause(model, y)
