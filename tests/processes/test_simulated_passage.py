"""Simulated passage times, against exact ones and a fine Euler scheme."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning
from ctarmodels.processes import simulated_passage as simulated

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
    passage = process.first_passage(0.4, [-1, 0.5], repetitions=300 if options else PATHS)
    noise = np.hypot(NOISE, 2 / np.sqrt(passage._law.count))
    assert_allclose(passage.cdf(times), (found <= times[:, None]).mean(axis=1), atol=noise)
    assert pickle.loads(pickle.dumps(passage)).mean == passage.mean


@pytest.fixture
def short_horizon(monkeypatch):
    monkeypatch.setattr(simulated, "_BUDGET", 0)


def test_a_far_level_is_met_at_a_constant_rate(short_horizon):
    passage = ct.CARProcess(0.2, 1, dist="t", nu=1e3).first_passage(6.3, 0, repetitions=1000)
    exact = ct.CARProcess(0.2, 1).first_passage(6.3, 0)
    assert passage._law.left > 0.5
    # Over 200 passages give the hazard, whose error is then under 7%.
    assert passage.mean == pytest.approx(exact.mean, rel=0.28)
    assert passage.cdf(passage.quantile(0.9)) == pytest.approx(0.9)


def test_what_the_paths_do_not_show_is_nan(short_horizon):
    walk = ct.CTARProcess(0, -0.2, 1, [], dist="t", nu=400).first_passage(2, 0, repetitions=500)
    assert walk.cdf(1000) == pytest.approx(np.exp(-0.8), abs=4 * 0.5 / np.sqrt(500))
    for call in (lambda: walk.mean, lambda: walk.cdf(1e9), lambda: walk.quantile(0.9)):
        with pytest.warns(ApproximationWarning, match="may never meet"):
            assert np.isnan(call())


def test_a_fast_root_is_passed_over():
    """At a root of a million, the process is the one of order 1 to a thousandth of its spread."""
    passage = ct.CARProcess([1e6, 2e5], 1e6).first_passage(1, -0.5, repetitions=PATHS)
    assert_same_law(passage, ct.CARProcess(0.2, 1).first_passage(1, -0.5))


def test_no_rate_is_extrapolated_before_the_start_is_forgotten(short_horizon):
    stiff = ct.CARProcess([1000, 1000], 1000, b=[1e-4]).first_passage(0, 0.3, repetitions=300)
    with pytest.warns(ApproximationWarning, match="Fewer repetitions"):
        assert np.isnan(stiff.mean)


def test_an_outside_variable_is_refused():
    process = ct.CTARProcess([1, 2], 0, 1, 0, threshold_variable="outside")
    with pytest.raises(ValueError, match="outside threshold_variable"):
        process.first_passage(1, 0)
