"""Several readings at one time, under measurement error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ctarmodels.data import append_sample, read_like, read_sample
from tests.data.examples import assert_same

READINGS = pd.Series(np.repeat(np.arange(12.0) % 5, 3), np.repeat(np.arange(12), 3))
READINGS.iloc[::6] += 1


@pytest.mark.parametrize("options", [{}, {"errors": 0.5}, {"dt": 1.0}])
def test_equal_readings_stay_in_the_order_given(options):
    sample = read_sample(READINGS, allow_ties=True, **options)
    assert_array_equal(sample.values, READINGS)
    assert_array_equal(sample.gaps, np.diff(READINGS.index))
    assert sample.notes == ()
    assert_same(read_like(sample, READINGS, allow_ties=True), sample)
    for split in (18, 19):
        first = read_sample(READINGS.iloc[:split], allow_ties=True, **options)
        assert_same(append_sample(first, READINGS.iloc[split:], allow_ties=True), sample)


def test_a_repeat_without_error_is_one_reading():
    sample = read_sample([1, 1, 2, 2], times=[0, 0, 1, 1], errors=[0, 0, 1, 1], allow_ties=True)
    assert_array_equal(sample.values, [1, 2, 2])


def test_an_overlap_is_not_taken_for_a_replicate():
    with pytest.raises(ValueError, match="after the end"):
        append_sample(read_sample([1, 2, 3]), 3, times=2, allow_ties=True)
