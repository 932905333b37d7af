"""What must hold for any series."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.data.examples import assert_gaps, assert_same, assert_times, brownian, read


@st.composite
def frames(draw):
    seconds = sorted(draw(st.sets(st.integers(0, 10**7), min_size=4, max_size=20)))
    cells = st.floats(-1e9, 1e9) | st.just(np.nan)
    values = draw(st.lists(cells, min_size=len(seconds) - 3, max_size=len(seconds) - 3))
    # A model needs three distinct values.
    frame = pd.DataFrame({"y": [1.0, 3.0, 2.0, *values], "x": np.sqrt(seconds), "seconds": seconds})
    return frame.set_index(pd.Timestamp("2000-01-01") + pd.to_timedelta(seconds, unit="s"))


@given(frames(), st.randoms(use_true_random=False), st.sampled_from([None, 0.1]))
def test_row_order_does_not_matter_and_input_is_untouched(frame, random, dt):
    shuffled = frame.iloc[random.sample(range(len(frame)), len(frame))]
    before = shuffled.copy(deep=True)
    model, clean = (
        read(each["y"], each[["x"]], measurement_error=each["x"], dt=dt)
        for each in (shuffled, frame)
    )
    assert_same(model, clean)
    pd.testing.assert_frame_equal(shuffled, before)
    shuffled.iloc[:, :2] = 0.0
    assert_same(model, clean)


@given(frames(), st.integers(-(10**9), 2 * 10**9))
def test_origin_does_not_matter(frame, seconds):
    y = frame["y"]
    expected = read(y, time_unit="s").loglikeobs([0, 0, 1])
    moved = read(y, times=y.index + pd.Timedelta(seconds=seconds), time_unit="s")
    numbered = read(y, times=frame["seconds"] + 0.5 + seconds)
    assert_array_equal(moved.loglikeobs([0, 0, 1]), expected)
    assert_array_equal(numbered.loglikeobs([0, 0, 1]), expected)


@given(frames(), st.sampled_from([("D", 1), ("Y", 365.25), ("W", 7), ("6min", 1 / 240)]))
def test_unit_only_rescales(frame, unit):
    days = np.diff(frame.dropna()["seconds"]) / 86_400
    assert_gaps(read(frame["y"], time_unit=unit[0]), days / unit[1])


@given(frames())
def test_observations_locate_themselves(frame):
    y = frame["y"].dropna()
    results = brownian(read(frame["y"]))
    law = results.get_prediction(y.index)
    # Rounding, in units of the series' range.
    assert_allclose(law.predicted_mean, y, rtol=0, atol=1e-14 * np.ptp(y))
    assert_times(law.var_pred_mean, 0)
    assert (np.diff(results.get_forecast(3).var_pred_mean, prepend=0) > 0).all()
