"""What must hold for any series."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ctarmodels.data import read_sample
from tests.data.examples import assert_same


@st.composite
def frames(draw):
    seconds = sorted(draw(st.sets(st.integers(0, 10**7), min_size=2, max_size=20)))
    cells = st.floats(-1e9, 1e9) | st.just(np.nan)
    values = draw(st.lists(cells, min_size=len(seconds) - 1, max_size=len(seconds) - 1))
    frame = pd.DataFrame({"y": [1.0, *values], "x": np.sqrt(seconds), "seconds": seconds})
    return frame.set_index(pd.Timestamp("2000-01-01") + pd.to_timedelta(seconds, unit="s"))


@given(frames(), st.randoms(use_true_random=False), st.sampled_from([None, 0.1]))
def test_row_order_does_not_matter_and_input_is_untouched(frame, random, dt):
    shuffled = frame.iloc[random.sample(range(len(frame)), len(frame))]
    before = shuffled.copy(deep=True)
    sample = read_sample(shuffled["y"], shuffled[["x"]], errors=shuffled["x"], dt=dt)
    assert_same(sample, read_sample(frame["y"], frame[["x"]], errors=frame["x"], dt=dt))
    for array in (sample.values, sample.exog, sample.errors):
        array[:] = 0
    pd.testing.assert_frame_equal(shuffled, before)


@given(frames(), st.integers(-(10**9), 2 * 10**9))
def test_origin_does_not_matter(frame, seconds):
    y = frame["y"]
    gaps = read_sample(y, time_unit="s").gaps
    moved = y.index + pd.Timedelta(seconds=seconds)
    assert_array_equal(read_sample(y, times=moved, time_unit="s").gaps, gaps)
    assert_array_equal(read_sample(y, times=frame["seconds"] + float(seconds)).gaps, gaps)


@given(frames(), st.sampled_from([("Y", 365.25), ("W", 7), ("6min", 1 / 240)]))
def test_unit_only_rescales(frame, unit):
    gaps = read_sample(frame["y"], time_unit=unit[0]).gaps
    assert_allclose(gaps * unit[1], read_sample(frame["y"]).gaps, rtol=1e-15)


@given(frames())
def test_observations_locate_themselves(frame):
    sample = read_sample(frame["y"])
    _, row, offset = sample.locate(sample.index)
    assert_array_equal(row, np.arange(sample.nobs))
    assert not offset.any()
    assert (np.diff(sample.future(3)[1], prepend=0) > 0).all()
