"""Which observation a delay reads on a calendar."""

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct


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
    regimes = ct.CTAR(y, thresholds=0, **options).filter([0, 1, 0, 1, 1, 1]).regimes
    assert regimes.isna().tolist() == [True] * 12 + [False] * 138
    assert regimes.iloc[12:].tolist() == (y.iloc[:-12] > 0).tolist()
