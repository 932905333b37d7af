"""What sets the regime: which rows a delay reads, and a rule from outside the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctarmodels as ct
from ctarmodels.engines.problem import Problem
from ctarmodels.specification.switching import SWITCHING_RULES, Switching, SwitchingRule
from tests.series import quiet_fit


@given(st.lists(st.integers(1, 9), min_size=2, max_size=30), st.integers(1, 20))
def test_a_delay_reads_the_last_observation_at_or_before_it(gaps, delay):
    ticks = np.cumsum(gaps)
    expected = [max((k for k, s in enumerate(ticks) if s <= t - delay), default=-1) for t in ticks]
    # Tenths do not add up exactly in floating point.
    rule = Switching("past", delay * 0.1, slack=1e-7)
    assert rule.rows_read(np.cumsum(np.array(gaps) * 0.1)).tolist() == expected


@pytest.mark.parametrize(
    ("index", "options"),
    [
        (pd.date_range("1999", periods=150, freq="MS"), {"delay": 12, "time_unit": "M"}),
        (pd.date_range("1999", periods=150, freq="BME"), {"delay": "1Y"}),
        (pd.period_range("1999", periods=150, freq="M"), {"delay": 12}),
        (pd.date_range("2021-02", periods=150, tz="Europe/Rome"), {"delay": pd.Timedelta(days=12)}),
        (pd.bdate_range("2021", periods=150), {"delay": 12, "weekend": 0}),
        (pd.bdate_range("2021", periods=150), {"delay": 3, "dt": 0.25}),
    ],
)
def test_uneven_months_and_days_are_read_as_the_calendar_means(index, options):
    y = pd.Series(np.random.default_rng(0).normal(size=150), index)
    sample = ct.CTAR(y, **options)._problem.keyed
    assert sample.lead == 12
    assert (sample.keys[12:] == y.to_numpy()[:-12]).all()


def test_equal_changes_of_rounded_data_are_equal():
    values = np.array([5.0, 5.3, 4.1, 4.4, 9.9, 10.2])
    assert (
        Switching("change", 1.0).variable(np.arange(6.0), values, None)[1::2].tolist() == [0.3] * 3
    )


def test_a_rule_from_outside_is_fitted_and_forecast(monkeypatch):
    monkeypatch.setitem(SWITCHING_RULES, "fall", SwitchingRule("fall of {}", present=-1, past=1))
    y = ct.CTARProcess([0.5, 0.5], 0, [0.5, 2], 0.3, threshold_variable="change", delay=1).simulate(
        900, 0
    )
    model = ct.CTAR(y, threshold_variable="change", delay=1)
    rule = replace(model._specification.switching, kind="fall")
    mirror = model._from_problem(
        Problem(model._sample, replace(model._specification, switching=rule))
    )
    rises, falls = quiet_fit(model), quiet_fit(mirror)
    assert falls.llf == pytest.approx(rises.llf, abs=0.05)  # The search's own tolerance.
    assert falls.params["sigma[0]"] == pytest.approx(rises.params["sigma[1]"], rel=0.01)
    assert "fall of y" in falls.summary().as_text()
    chances = [fit.get_forecast(3).regime_probabilities.to_numpy() for fit in (rises, falls)]
    assert chances[0] == pytest.approx(chances[1][:, ::-1], abs=0.02)
