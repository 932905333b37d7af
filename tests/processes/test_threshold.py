import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from tests.series import CLEAR, ORDER_TWO


def test_the_two_spellings_are_one_process():
    diffusion = ct.ThresholdDiffusionProcess([-0.6, 0.6], [-0.6, -0.5], [0.8, 1.3], 0)
    ends = np.linspace(-2, 2, 9)
    assert_allclose(
        diffusion.transition_density(0.3, ends, 1), CLEAR.transition_density(0.3, ends, 1)
    )
    assert diffusion.simulate(20, 3).equals(CLEAR.simulate(20, 3))
    assert_allclose(diffusion.roots, [[-0.6], [-0.5]])


@pytest.mark.parametrize(
    "process", [ORDER_TWO, ct.ThresholdDiffusionProcess(1, -1, 0.5, [1, 2], 0.5)]
)
def test_repr_rebuilds_the_process(process):
    assert eval(repr(process), vars(ct)).simulate(5, 0).equals(process.simulate(5, 0))


def test_one_regime_is_the_linear_process():
    process, linear = ct.CTARProcess([0.5], 1, 2, ()), ct.CARProcess([0.5], 2, mean=2)
    assert_allclose(
        process.conditional_moments([0, 3], 0.7), linear.conditional_moments([0, 3], 0.7), rtol=1e-6
    )
    assert_allclose(
        np.exp(process.transition_density(0, 1, 2, log=True)),
        linear.transition_density(0, 1, 2),
        rtol=1e-6,
    )


def test_paths_start_in_the_stationary_law():
    starts = CLEAR.simulate(1, 0, repetitions=2000).iloc[0]
    assert stats.kstest(starts, CLEAR.stationary.cdf).pvalue > 0.001
    paths = ORDER_TWO.simulate([0, 200], 0, repetitions=2000)
    assert stats.ks_2samp(*paths.to_numpy()).pvalue > 0.001


def test_simulate_takes_dates_and_a_start():
    dates = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"])
    path = ORDER_TWO.simulate(dates, 0, initial=[2.0, -1.0])
    assert path.index.equals(dates)
    assert_allclose(path, ORDER_TWO.simulate([0, 1, 4], 0, initial=[2.0, -1.0]))
    assert path.iloc[0] == 2
    assert ct.CTARProcess([0, 0], 0, [1, 2], 3).simulate(2, 0).iloc[0] == 3


@pytest.mark.parametrize(
    ("a", "const", "expected"),
    [
        ([[1, 1], [-0.3, 1]], 0, True),
        ([[0.3, 1], [-1, 1]], 0, False),
        ([[3, 1], [-1, 1]], 0, True),
        ([[1, 1], [1, -0.1]], 0, False),
        ([[1, 1], [1, 0]], [0, -1], True),
        ([[1, 1], [1, 0]], [0, 1], False),
        ([[2, 2, 1], [3, 3, 1]], 0, True),
        ([[1, 1, 2], [1, 1, 3]], 0, False),
    ],
)
def test_stationarity_above_order_one_agrees_with_long_paths(a, const, expected):
    process = ct.CTARProcess(a, const, 1, 0)
    assert process.isstationary is expected
    # A stationary one of these stays within tens; the others drift or grow past hundreds.
    path = process.simulate(np.arange(0, 600, 5), 0, initial=1.0)
    assert (path.abs().max() < 100) == expected


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ct.CTARProcess([1, 2, 3], 0, 1, 0), "a row for each of the 2"),
        (lambda: ct.CTARProcess([1, 2], [0, 1, 2], 1, 0), "const must be one number"),
        (lambda: ct.CTARProcess([1, 2], 0, 0, 0), "sigma must be positive"),
        (lambda: ct.CTARProcess([1, 2, 3], 0, 1, [1, 0]), "increasing"),
        (lambda: ct.CTARProcess([1] * 7, 0, 1, range(6)), "limit of 6"),
        (lambda: ct.CTARProcess([[1, 1], [2, 2]], 0, 1, 0, "B"), "order 1 only"),
        (lambda: ct.ThresholdDiffusionProcess(1, -1, 1, 0, 0.5), "must be positive"),
        (
            lambda: ct.ThresholdDiffusionProcess(1, -1, 1, 1, 0.5).simulate(3, initial=-1),
            "negative",
        ),
        (lambda: ORDER_TWO.stationary, "Use simulate"),
        (lambda: ORDER_TWO.simulate(3, initial=[1, 2, 3]), "initial must be"),
        (lambda: CLEAR.transition_density(0, 0, 0), "dt must be positive"),
        (lambda: CLEAR.simulate([0, 2, 1]), "1 follows 2"),
        (lambda: CLEAR.simulate([]), "non-empty"),
        (lambda: CLEAR.simulate(3, step=0.1), "step belongs"),
        (lambda: CLEAR.simulate(3, scheme="euler"), "needs step"),
        (lambda: CLEAR.simulate(10**6, repetitions=10**6), "limit"),
        (lambda: CLEAR.simulate(3, rng="seed"), "rng must be"),
        (lambda: ct.CTARProcess([[-3, 1], [-3, 1]], 0, 1, 0).simulate(400, 0), "explosive"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
