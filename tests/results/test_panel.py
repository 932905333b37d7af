"""A panel agrees with its groups, and with itself once it is saved."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import ctarmodels as ct
from ctarmodels.results import Results
from tests.forms import panel
from tests.series import CLEAR, doubts_ignored

Y = panel(CLEAR, [90, 25, 40], 1, spread=1.0)
X = pd.Series(np.sin(0.7 * np.arange(len(Y))) + np.arange(len(Y)) / 60, Y.index, name="x")
GROUPS = list(Y.index.levels[0])
BY_ROW = ("llf_obs", "fittedvalues", "resid", "conditional_volatility", "standardized_resid")
GARCH = {"volatility": "garch"}


def saved(results, remove_data):
    results.save(file := io.BytesIO(), remove_data=remove_data)
    return Results.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize(
    ("model", "options", "constraints"),
    [
        (ct.CAR, {}, "a1 = 0.5 * sigma"),
        (ct.CAR, {"average": 1.0}, {}),
        (ct.CAR, GARCH, {}),
        (ct.CAR, {"dist": "t", "measurement_error": True}, {}),
        (ct.CTAR, {"thresholds": 0.5, "dist": "t"}, {}),
        (ct.CTAR, {"thresholds": 0.5, "order": 2}, {}),
        (ct.CTAR, {"thresholds": 0.5, "delay": 2}, {}),
        (ct.CTAR, {"thresholds": 0.5, "delay": 2} | GARCH, {}),
    ],
)
def test_a_panel_has_the_rows_of_its_groups(model, options, constraints, effects):
    with doubts_ignored():
        made = model(Y + X, X, entity_effects=effects, **options)
        fit = made.fit_constrained(constraints) if constraints else made.fit()
        groups = {label: fit.get_group(label) for label in GROUPS}
        assert fit.llf == pytest.approx(sum(one.llf for one in groups.values()), abs=1e-7)
    for label, one in groups.items():
        for name in (*BY_ROW, "states"):
            assert_allclose(getattr(one, name), getattr(fit, name).loc[label], atol=1e-7)
        assert_series_equal(one.regimes, fit.regimes.loc[label])
        assert_allclose(saved(one, False).llf_obs, one.llf_obs, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "options", "params"),
    [
        (ct.CAR, {}, [0.1, 0.5, 0.6, 1.2, 0.15, 0.05]),
        (ct.CAR, {"order": 2}, [0.1, 0.5, 1.5, 0.6, 1.2, 0.15, 0.05]),
        (ct.CTAR, {"order": 2, "k_regimes": 1}, [0.1, 0.5, 1.5, 0.6, 1.2, 0.15, 0.05]),
    ],
)
def test_each_series_starts_from_its_own_volatility_and_regressors(model, options, params):
    y = panel(CLEAR, [90, 76, 120], 2)
    x = pd.Series(np.sin(0.7 * np.arange(len(y))), y.index, name="x")
    terms = pd.Series(model(y, x, **options, **GARCH).loglikeobs(params), y.index)
    for label in GROUPS:
        alone = model(y[label], x[label], **options, **GARCH).loglikeobs(params)
        # A hidden level's vague start has a million times the variance of the whole sample.
        assert_allclose(terms[label].to_numpy()[1:], alone[1:], atol=1e-4)


@pytest.mark.parametrize("rows", [40, 80])
def test_many_short_groups_show_their_volatility(rows):
    process = ct.CARProcess(0.3, sigma=1, volatility="garch", vol_alpha=0.15, vol_rate=0.1)
    values = process.simulate(12_000, 0).to_numpy()
    fit = ct.CAR(values, groups=np.arange(12_000) // rows, **GARCH).fit()
    assert abs(fit.params["vol_alpha"] - 0.15) < 3 * fit.bse["vol_alpha"] < 0.1


@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize(
    ("model", "options"), [(ct.CAR, {}), (ct.CTAR, {"thresholds": 0.5, "delay": 1})]
)
def test_no_answer_changes_when_the_data_are_removed(model, options, effects):
    with doubts_ignored():
        fit = model(Y + X, X, entity_effects=effects, **options).fit()
    bare = saved(saved(fit, True), True)
    for whole, without in [(fit, bare), (fit.get_group("g001"), bare.get_group("g001"))]:
        assert without.summary().as_text() == whole.summary().as_text()
        assert (without.nobs, without.aic) == (whole.nobs, whole.aic)
        assert_frame_equal(without.long_run_means(), whole.long_run_means())
        responses = (x.impulse_responses(3, 0.3, -0.5, repetitions=100) for x in (whole, without))
        assert_series_equal(*responses)
        if model is ct.CAR:
            assert without.first_passage(1, 0).mean == pytest.approx(whole.first_passage(1, 0).mean)


def test_no_group_stands_for_the_panel():
    first, second = (
        ct.CAR((Y + X).rename(names), X.rename(names), entity_effects=True).fit()
        for names in ({}, {"g000": "last"})
    )
    assert first.first_passage(1, 0).mean == pytest.approx(second.first_passage(1, 0).mean, 1e-4)


def test_parameter_uncertainty_is_the_same_without_data():
    options = {"parameter_uncertainty": True, "repetitions": 100, "group": "g001"}
    with doubts_ignored():
        plain, moving = (ct.CAR(Y, **more).fit() for more in ({}, {"average": 1.0}))
    for fit in (plain, moving):
        assert_allclose(saved(fit, True).forecast(2, **options), fit.forecast(2, **options))
