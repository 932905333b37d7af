"""What a fit does not show of the papers' estimators: their grids, lanes and own objectives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.arima.model import ARIMA

import ctarmodels as ct
from ctarmodels.classic import arma, hyndman, partition
from ctarmodels.classic.kernels.sorting import sort_levels
from ctarmodels.data import read_sample
from ctarmodels.engines.estimate import Options
from ctarmodels.specification.coefficients import Batch
from ctarmodels.specification.linear import LinearSpecification
from tests.classic.test_hyndman import first_order_paths, paths, second_order_kalman
from tests.engines.moments.reference import irregular
from tests.engines.moments.test_internals import (
    BAND,
    CYCLE,
    ROUGH,
    THIRD,
    as_regimes,
    as_sample,
    draw,
)
from tests.series import quiet_fit


def terms(sample, regimes, substeps=10):
    return hyndman.terms(sample, Batch.of(regimes), substeps)[0]


@pytest.mark.parametrize("boundary", "ABC")
def test_a_chain_of_one_step_and_its_last_state(boundary):
    regimes = replace(ROUGH, boundary=boundary)
    sample, ends = first_order_paths(regimes, 1)
    got = hyndman.run(sample := as_sample(sample), regimes, 1)
    # Rounding in the reference's scale, which spans hundreds.
    assert_allclose([got.prediction, got.variance], [ends.mean(1), ends.var(1)], atol=1e-10)
    assert_array_equal(hyndman.predictions(sample, Batch.of(regimes), 1)[0], got.prediction)
    assert_array_equal([*got.state_mean, *got.state_cov[0]], [sample.values[-1], 0.0])


@pytest.mark.parametrize("substeps", [2, 6])
def test_the_last_state_at_order_two_is_that_of_a_kalman_filter(substeps):
    regimes, sample, expected = second_order_kalman(substeps)
    got = hyndman.run(as_sample(sample), as_regimes(regimes), substeps)
    # The grid drops tails of about 1e-4 at most, and 16 times that of a variance.
    assert_allclose(got.state_mean, expected.state_mean, atol=2e-3)
    assert_allclose(got.state_cov, expected.state_cov, atol=2e-3)


def test_second_order_converges_to_a_fine_fixed_grid(monkeypatch):
    sample, substeps = draw(BAND, np.ones(8)), 7
    grid, states, weights = np.linspace(-4, 4, 801), [[sample.values[0], 0.0]], np.ones(1)
    expected, predicted = [], []
    for forces, value in zip(BAND.intercepts(sample.exog), sample.values[1:], strict=False):
        predicted.append(paths(BAND, [weights @ states], forces, 1.0, substeps)[..., 0].mean())
        ends = paths(BAND, states, forces, 1.0, substeps)
        mean = ends.mean(axis=1, keepdims=True)
        cov = np.einsum("spi,spj->sij", ends - mean, ends - mean) / ends.shape[1]
        states = np.column_stack([np.full_like(grid, value), grid])
        exponent = np.einsum("sgi,sij,sgj->sg", states - mean, np.linalg.inv(cov), states - mean)
        joint = weights / np.linalg.det(cov) ** 0.5 @ np.exp(-exponent / 2) / (2 * np.pi)
        expected.append(np.log(joint.sum() * (grid[1] - grid[0])))
        weights = joint / joint.sum()
    errors = []
    for nodes in 32, 256:
        monkeypatch.setattr(hyndman, "_GRID", nodes)
        got = terms(sample, BAND, substeps), hyndman.run(sample, BAND, substeps).prediction
        errors.append(np.abs(np.subtract(got, [expected, predicted])).max(axis=1))
    # The integrand jumps as paths meet thresholds, so the error is of first order in the spacing.
    # It would fall to an eighth, but the reference has an error like that of 256 nodes.
    assert (errors[1] < errors[0] / 4).all()


@pytest.mark.parametrize("regimes", [ROUGH, CYCLE])
def test_wild_lanes_are_not_finite_and_harm_no_other(regimes):
    sample = draw(regimes, irregular(20))
    wild = [
        *(replace(regimes, a=np.full_like(regimes.a, x)) for x in (1e300, np.inf, np.nan)),
        *(replace(regimes, sigma=np.full(2, x)) for x in (0.0, 1e200, np.nan)),
        replace(regimes, thresholds=np.array([np.nan])),
    ]
    together = hyndman.terms(sample, Batch.of(*wild, regimes), 6)
    assert not (together[:-1].sum(axis=1) > -np.inf).any()
    assert_array_equal(together[-1], terms(sample, regimes, 6))


def test_limits_are_enforced():
    sample = draw(CYCLE, np.ones(9))
    for substeps in 1, hyndman.max_substeps(2) + 1:
        with pytest.raises(ValueError, match="substeps"):
            terms(sample, CYCLE, substeps)
    with pytest.raises(ValueError, match="order"):
        terms(sample, THIRD)
    with pytest.raises(ValueError, match="regressors"):
        terms(sample, BAND)


@given(st.lists(st.floats(-1e6, 1e6) | st.integers(0, 3).map(float), min_size=1, max_size=300))
def test_bucket_sort(values):
    keys, rows = sort_levels(np.array(values))
    assert keys.tolist() == sorted(values) == [values[row] for row in rows]
    assert sorted(rows) == list(range(len(values)))


def test_a_thinned_search_and_profile_give_the_same_answers(monkeypatch):
    y = ct.CTARProcess([1, 1, 1], [-1.5, 0, 1.5], 1, [-0.6, 0.6]).simulate(np.arange(6000) * 0.1, 0)
    whole = quiet_fit(ct.ThresholdDiffusion(y, k_regimes=3, trim=0.05))
    monkeypatch.setattr(partition, "_PROFILE_LEVELS", 100)
    monkeypatch.setattr(partition, "_THINNED_LEVELS", 50)
    monkeypatch.setattr(partition.Partition.search, "__defaults__", (100,))
    thinned = quiet_fit(ct.ThresholdDiffusion(y, k_regimes=3, trim=0.05))
    assert thinned.params.equals(whole.params)
    assert len(thinned.threshold_profile()) < len(whole.threshold_profile()) / 3
    for alpha in (0.3, 0.05, 0.001):
        assert_allclose(*(fit.threshold_conf_int(alpha, "profile") for fit in (thinned, whole)))


@pytest.mark.parametrize("intercept", [True, False])
def test_the_arma_maximum_is_that_of_statsmodels(intercept):
    values = ct.CARProcess([0.4, 1.0], 1.0, mean=0.2).simulate(200, 1).to_numpy()
    specification = LinearSpecification.of(order=2, intercept=intercept)
    estimate = arma.fit(read_sample(values, None), specification, Options())
    peer = ARIMA(values, order=(2, 0, 1), trend="c" if intercept else "n").fit()
    assert_allclose(estimate.objective, peer.llf, atol=1e-4)  # statsmodels' optimiser


def test_the_arma_estimator_refuses_unequal_gaps_itself():
    sample = read_sample(np.sin(np.arange(40)), times=np.arange(40) ** 1.1)
    with pytest.raises(ct.exceptions.EstimationError, match="equally spaced"):
        arma.fit(sample, LinearSpecification.of(order=1), Options())
