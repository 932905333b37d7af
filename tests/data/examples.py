"""Small series, and a comparison of samples."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

# Quarters are exact in every float type.
VALUES = np.array([5.25, 5.5, 4.75, 6.0, 5.0, 7.25, 6.5, 6.25])
DATES = pd.to_datetime([f"2024-01-{day:02d}" for day in (8, 9, 10, 12, 15, 16, 19, 22)])
GAPS = np.array([1.0, 1, 2, 3, 1, 3, 3])


def series(index=DATES):
    return pd.Series(VALUES, index=index, name="rate", copy=True)


def assert_same(sample, clean):
    for field in ("values", "gaps", "exog", "errors"):
        array = getattr(sample, field)
        assert_array_equal(array, getattr(clean, field), err_msg=field)
        if array is not None:
            assert array.dtype == np.float64
            assert array.flags.c_contiguous
            assert array.flags.writeable
    assert list(sample.index) == list(clean.index)


def categories(sample):
    return [note.category for note in sample.notes]
