"""A request that is too large is refused before its memory is taken."""

import tracemalloc

import numpy as np
import pytest

from tests.series import fitted

HUGE, GRID = range(10**9), np.ones((10**5, 1))


@pytest.mark.parametrize(
    ("kind", "call"),
    [
        ("CAR", lambda fit: fit.forecast(10**8)),
        ("CAR", lambda fit: fit.predict(HUGE)),
        ("CAR", lambda fit: fit.simulate(np.int64(10**7), repetitions=100)),
        ("CAR", lambda fit: fit.process.simulate(HUGE)),
        ("CAR", lambda fit: fit.process.simulate(1, repetitions=10**8)),
        ("CAR", lambda fit: fit.get_forecast(1).density(HUGE)),
        ("CAR", lambda fit: fit.get_forecast(1000).density(np.zeros(10**5))),
        ("CAR", lambda fit: fit.get_forecast(1000).quantile(np.full(10**5, 0.5))),
        ("CTAR", lambda fit: fit.get_forecast(21_000).hdr()),
        ("CAR", lambda fit: fit.process.transition_density(GRID, GRID.T, 1)),
        ("CTAR", lambda fit: fit.process.transition_density(GRID, GRID.T, 1)),
        ("CTAR(2)", lambda fit: fit.forecast(HUGE)),
        ("CTAR(2)", lambda fit: fit.forecast(10**5)),
        ("CTAR(2)", lambda fit: fit.forecast(1, repetitions=10**8)),
    ],
)
def test_refusals_come_before_any_large_allocation(kind, call):
    fit = fitted(kind)
    fit.forecast()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of"):
            call(fit)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
