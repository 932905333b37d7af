import numpy as np
import pytest

import ctarmodels as ct

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")


@pytest.mark.parametrize(
    ("a", "count", "white"),
    [([1.08], 25, False), ([4.5, 5.06], 200, False), ([3.0], 25, True), ([12.0, 36.0], 200, True)],
    ids=str,
)
def test_white_noise_is_judged_by_the_fitted_correlation(a, count, white):
    process = ct.CARProcess(a, 1.0)
    assert (process.acf(1.0) < 0.1) if white else (process.acf(1.0) > 0.3)
    results = ct.CAR(process.simulate(count, 0), order=len(a)).filter([0, *a, 1])
    assert any("white noise" in note for note in results.notes) == white


def test_raising_maxiter_works_where_it_is_advised():
    times = np.cumsum(np.random.default_rng(0).exponential(size=100))
    model = ct.CAR(ct.CARProcess([0.8, 0.5], 1.0).simulate(times, 0), order=2)
    assert "in 1 iterations. Raise maxiter" in model.fit(maxiter=1).notes[0]
    assert not model.fit().notes
