"""Dates in the time unit of a process."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.series import MODELS, dated

DAYS, MONTHS = dated(50).index, pd.period_range("2000-01", periods=50, freq="M")
ELAPSED, ROWS = (DAYS - DAYS[0]).days.to_numpy(), np.arange(50)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("index", "clock", "times"),
    [
        (DAYS, {}, ELAPSED),
        (DAYS, {"time_unit": "W"}, ELAPSED / 7),
        (DAYS, {"dt": 0.25}, ROWS / 4),
        (DAYS - DAYS[0], {"time_unit": "12h"}, 2 * ELAPSED),
        (MONTHS, {}, ROWS),
        (MONTHS, {"time_unit": "Y"}, ROWS / 12),
        (MONTHS, {"dt": 0.25}, ROWS / 4),
        (pd.period_range("2000", periods=50, freq="Q-MAR"), {}, ROWS),
    ],
)
def test_the_process_of_a_fit_reads_dates_as_the_fit_did(model, index, clock, times):
    options = {} if model is ct.CAR else {"k_regimes": 1}
    built = model(dated(50).set_axis(index), **clock, **options)
    slope = -1 if model is ct.ThresholdDiffusion else 1
    in_model_time = model(dated(50).to_numpy(), times=times, **options)
    assert built.loglike([10, slope, 1]) == pytest.approx(in_model_time.loglike([10, slope, 1]))
    process = built.filter([10, slope, 1]).process
    path = process.simulate(index, 0)
    assert path.index.equals(index)
    assert_allclose(path, process.simulate(times, 0))


def test_a_process_pickled_without_a_unit_counts_days():
    process = ct.CARProcess([1], 1, time_unit="h")
    assert "time_unit='h'" in repr(process)
    del process.time_unit, process.dt
    old = pickle.loads(pickle.dumps(process))
    assert_allclose(old.simulate(DAYS[:4], 0), old.simulate(np.array([0, 1, 2, 5]), 0))
