"""Delays and windows on rounded times, and delays that could be read in two ways."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import DataWarning
from tests.series import dated, doubts_ignored

Y = dated(240).to_numpy()
Z = np.random.default_rng(0).standard_normal(240)
MONTHS = pd.date_range("1990", periods=240, freq="MS")


def filtered(times, delay, rows=slice(None), **options):
    """Results whose regimes are the signs of the delayed ``Z``."""
    given = {"times": times[rows], "threshold_variable": Z[rows], "thresholds": 0}
    with doubts_ignored():
        return ct.CTAR(Y[rows], **given, delay=delay, **options).filter([9, 1, 11, 1, 1, 1])


def regimes(*arguments, **options):
    return filtered(*arguments, **options).regimes.astype(float).to_numpy()


@pytest.mark.parametrize(
    ("per_year", "rounded"),
    [
        (12, lambda t: t.round(2)),
        (12, lambda t: t.round(6)),
        (12, lambda t: 7 * t.round(3) - 5),
        (12, lambda t: t.astype(np.float32)),
        (52, lambda t: t.round(3)),
        (365.25, lambda t: t.round(3)),
    ],
)
@pytest.mark.parametrize("steps", [1, 2, 12])
def test_a_delay_reads_rounded_times_as_it_does_exact_ones(per_year, rounded, steps):
    times = rounded(1990 + np.arange(240) / per_year)
    unit = round(float(times[-1] - times[0]) * per_year / 239)
    holed, panel = np.arange(240) % 37 > 1, {"groups": np.arange(240) // 60}
    for options in ({}, {"rows": holed}, panel):
        found = regimes(times, steps * unit / per_year, **options)
        assert_allclose(found, regimes(np.arange(240.0), steps, **options))


def test_the_allowance_is_no_wider_than_the_rounding():
    times = (1990 + np.arange(240) / 12).round(4)
    assert_allclose(regimes(times, 1.01 / 12), regimes(np.arange(240.0), 2))


@pytest.mark.parametrize("times", [np.arange(240) // 2 * 7.0 + np.arange(240) % 2 * 3, Z.cumsum()])
def test_exact_times_that_are_uneven_get_no_allowance(times):
    times = np.sort(times)
    rows = np.searchsorted(times, times - 4, "right") - 1
    assert_allclose(regimes(times, 4), np.where(rows < 0, np.nan, Z[rows] > 0))


def test_new_data_and_forecasts_on_rounded_times():
    exact = 1990 + np.arange(260) / 12
    fit, expected = (filtered(t[:240], 1) for t in (exact.round(3), exact))
    future = pd.Series(Z[:20], exact[240:].round(3))
    ahead = fit.get_forecast(20, threshold_variable=future)
    wanted = expected.get_forecast(20, threshold_variable=Z[:20])
    assert_allclose(ahead.predicted_mean.index, exact[240:], rtol=0, atol=1e-3)
    assert_allclose(ahead.regime_probabilities, wanted.regime_probabilities)
    applied = filtered(exact[:240], 1 / 12).apply(Y, times=fit.resid.index, threshold_variable=Z)
    assert_allclose(applied.regimes.astype(float), regimes(exact[:240], 1 / 12))


def test_a_window_matches_rounded_times():
    exact = 1990 + np.arange(240) / 12
    fit, expected = (ct.CAR(Y, times=t, average=1 / 12).fit() for t in (exact.round(4), exact))
    assert_allclose(fit.params, expected.params, rtol=2e-3)  # A gap is off by up to 8e-4 of itself.
    assert len(fit.process.simulate(exact.round(4), 0, average=1 / 12)) == 240
    with pytest.raises(ValueError, match="overlap"):
        ct.CAR(Y, times=exact.round(4), average=1.02 / 12)


@pytest.mark.parametrize(("frequency", "count"), [("MS", 12), ("ME", 24), ("QS", 4), ("W", 4)])
def test_a_bare_delay_shorter_than_any_gap_asks_for_its_unit(frequency, count):
    dates = pd.date_range("1950", periods=240, freq=frequency)
    with pytest.warns(DataWarning, match="only the observation before"):
        ct.CTAR(Y, times=dates, delay=count)
    with pytest.raises(ValueError, match="only the observation before") as caught:
        ct.CTAR(Y, pd.Series(Z).shift(count).to_numpy(), times=dates, delay=count)
    for length, steps in zip(re.findall("'(.+?)'", str(caught.value)), (count, 1), strict=True):
        assert_allclose(regimes(dates, length), regimes(np.arange(240), steps))


def test_a_bare_delay_with_one_reading_stands():
    with pytest.warns(DataWarning, match="so short"):
        ct.CTAR(Y, times=MONTHS, delay=1)
    assert_allclose(regimes(MONTHS, 28), regimes(MONTHS, "1M"))


@pytest.mark.parametrize("name", ["change", "derivative"])
def test_a_column_with_the_name_of_a_rule_is_refused(name):
    frame, options = pd.DataFrame({"y": Y, name: Z}), {"threshold_variable": name}
    for call in (
        lambda: ct.CTAR.from_formula("y ~ 1", frame, **options),
        lambda: ct.CTAR(frame, **options),
        lambda: ct.ThresholdDiffusion(frame.y, frame[name], **options),
    ):
        with pytest.raises(ValueError, match=f"own {name}, or the column.*Rename"):
            call()
    assert ct.CTAR(frame.y.rename("change"), threshold_variable="change", delay=1).nobs == 240


@pytest.mark.parametrize("groups", [None, np.arange(240) // 80])
def test_only_a_value_that_a_delay_loses_brings_a_warning(groups):
    frame = pd.DataFrame({"y": Y, "z": Z})
    frame.loc[[0, 239] if groups is None else [0, 79, 80], "y"] = np.nan
    frame.loc[[1, 50]] = np.nan
    options = {"threshold_variable": "z", "delay": 1, "groups": groups}
    assert ct.CTAR(frame, **options).nobs == frame.y.count()
    frame.loc[100, "y"] = np.nan
    with pytest.warns(DataWarning, match="dropped too"):
        ct.CTAR(frame, **options)
