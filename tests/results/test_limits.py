"""A request that is too large is refused before its memory is taken."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from tests.series import fitted, quiet_fit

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
        # Each of the three groups alone is within the limit.
        ("panel", lambda fit: fit.forecast(400_000)),
        ("panel", lambda fit: fit.predict(0, 400_000)),
        ("panel", lambda fit: fit.predict(range(400_000))),
        ("panel", lambda fit: fit.simulate(10**7)),
        ("panel", lambda fit: fit.simulate(1000, repetitions=20_000)),
        ("panel", lambda fit: fit.forecast(1000, parameter_uncertainty=True)),
        ("panel", lambda fit: fit.get_forecast(200).cdf(np.zeros(10**5))),
        ("panel of regimes", lambda fit: fit.get_forecast(7000).hdr()),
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


def test_a_large_panel_is_forecast_with_fewer_paths_or_in_parts():
    values = np.random.default_rng(0).normal(size=(300, 12)).cumsum(axis=1).ravel()
    y = pd.Series(values, pd.MultiIndex.from_product([range(300), range(12)], names=["firm", "t"]))
    fit = ct.CAR(y, dist="t").filter([0, 0.2, 1, 8])
    with pytest.raises(ValueError, match=r"groups together .* 60,000,000 .*repetitions.*group="):
        fit.forecast(10)
    assert len(fit.forecast(10, repetitions=100)) == 3000
    assert len(fit.forecast(10, group=[0, 1])) == 20


def test_the_scores_of_all_groups_count_together():
    values = np.random.default_rng(0).normal(size=3 * 5050)
    y = pd.Series(values, pd.MultiIndex.from_product([[*"abc"], range(5050)], names=["firm", "t"]))
    early = y.index.get_level_values("t") < 50
    with pytest.raises(ValueError, match="75,000,000 forecasts"):
        quiet_fit(ct.CAR(y[early])).evaluate(y[~early], 5000)
