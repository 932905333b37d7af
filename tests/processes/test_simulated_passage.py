"""Simulated passage times, against exact ones and a fine Euler scheme."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct

PATHS = 4000
#: Four standard errors of a probability, from one simulation; two have the root of 2 times this.
NOISE = 4 * 0.5 / np.sqrt(PATHS)


def assert_same_law(simulated, exact):
    chances = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    assert not simulated.exact
    assert_allclose(simulated.cdf(exact.quantile(chances)), chances, atol=NOISE)
    # These laws have a standard deviation of at most twice their mean.
    assert simulated.mean == pytest.approx(exact.mean, rel=4 * NOISE)


@pytest.mark.parametrize(
    "process",
    [
        ct.CARProcess([0.6, 0.08], 0.4, b=[2.5]),  # The root at -0.4 cancels.
        ct.CARProcess(0.2, 1, dist="t", nu=400),
        ct.CARProcess(0.2, 1, volatility="garch", vol_alpha=1e-4, vol_rate=1),
        ct.CTARProcess([0.2, 0.2], 0, 1, 0, delay=2),
    ],
    ids=["moving average", "t", "garch", "delay"],
)
def test_an_ornstein_uhlenbeck_process_in_disguise(process):
    """Unit steps alone would miss many of the crossings."""
    passage = process.first_passage(1, -0.5, repetitions=PATHS)
    assert_same_law(passage, ct.CARProcess(0.2, 1).first_passage(1, -0.5))


@pytest.mark.parametrize("options", [{}, {"transition": "linear", "width": 1e-3}], ids=str)
def test_a_threshold_process_of_order_two(options):
    rng, step, times = np.random.default_rng(0), 0.004, np.array([1.0, 2, 3, 5])
    level, slope, found = np.full(PATHS, -1.0), np.full(PATHS, 0.5), np.full(PATHS, np.inf)
    for time in np.arange(step, 5 + step, step):
        upper = level > 0
        force = np.where(upper, -0.4 - level - 0.6 * slope, 0.3 - 0.5 * level - 1.2 * slope)
        level += slope * step
        slope += force * step + np.where(upper, 0.6, 1) * rng.normal(0, step**0.5, PATHS)
        found[(level > 0.4) & (found > time)] = time
    process = ct.CTARProcess([[1.2, 0.5], [0.6, 1]], [0.3, -0.4], [1, 0.6], 0, **options)
    count = 300 if options else PATHS
    passage = process.first_passage(0.4, [-1, 0.5], repetitions=count)
    noise = np.hypot(NOISE, 2 / np.sqrt(count))
    assert_allclose(passage.cdf(times), (found <= times[:, None]).mean(axis=1), atol=noise)
    assert pickle.loads(pickle.dumps(passage)).mean == passage.mean


def test_a_fast_root_is_passed_over():
    """At a root of a million, the process is the one of order 1 to a thousandth of its spread."""
    passage = ct.CARProcess([1e6, 2e5], 1e6).first_passage(1, -0.5, repetitions=PATHS)
    assert_same_law(passage, ct.CARProcess(0.2, 1).first_passage(1, -0.5))


def test_an_outside_variable_is_refused():
    process = ct.CTARProcess([1, 2], 0, 1, 0, threshold_variable="outside")
    with pytest.raises(ValueError, match="outside threshold_variable"):
        process.first_passage(1, 0)
