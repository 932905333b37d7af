"""Several readings at one time, under measurement error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import ctarmodels as ct
from tests.data.examples import assert_same, brownian, read, remarks

READINGS = pd.Series(np.repeat(np.arange(12.0) % 5, 3), np.repeat(np.arange(12), 3))
READINGS.iloc[::6] += 1


@pytest.mark.parametrize(
    "options",
    [{"measurement_error": True}, {"measurement_error": 2.0}, {"measurement_error": True, "dt": 1}],
)
def test_equal_readings_stay_in_the_order_given(options):
    model = read(READINGS, **options)
    assert_array_equal(model.endog, READINGS)
    assert remarks(model) == []
    # Brownian motion from a vague start, seen through noise: its changes are jointly normal.
    # The noise is wide against the unit of rounding, so that each value is scored by its density.
    noise = float(options["measurement_error"]) ** 2
    times = READINGS.index.to_numpy()[1:]
    covariance = np.minimum.outer(times, times) + noise * (1 + np.eye(len(times)))
    expected = stats.multivariate_normal(cov=covariance).logpdf(
        READINGS.iloc[1:] - READINGS.iloc[0]
    )
    assert brownian(model).llf_obs.iloc[1:].sum() == pytest.approx(expected, rel=1e-12)
    assert_same(brownian(model).apply(READINGS).model, model)
    for split in (18, 19):
        first = brownian(read(READINGS.iloc[:split], **options))
        assert_same(first.append(READINGS.iloc[split:]).model, model)


def test_a_repeat_without_error_is_one_reading():
    with pytest.warns(ct.exceptions.DataWarning, match="repeat"):
        model = read([1, 1, 2, 2, 3], times=[0, 0, 1, 1, 2], measurement_error=[0, 0, 1, 1, 1])
    assert_array_equal(model.endog, [1, 2, 2, 3])


def test_an_overlap_is_not_taken_for_a_replicate():
    with pytest.raises(ValueError, match="after the end"):
        brownian(read([1, 2, 3], measurement_error=True)).append(3, times=2)
