"""The routines for linear systems, and the kernels that move their states."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctarmodels.engines.state_paths import simulate_linear, simulate_states
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear
from ctarmodels.specification.coefficients import Regimes
from tests.engines.kalman.reference import companion, dense_covariance, from_roots, lyapunov

ROOTS = [-0.7, -0.3 + 1.1j, -0.3 - 1.1j, -2.0, -0.5 + 0.4j, -0.5 - 0.4j, -1.3, -0.9]
STATIONARY = [from_roots(*ROOTS[p == 2 or p == 5 :][:p]) for p in (1, 2, 3, 4, 5, 6, 7, 8)]
CARMA = Linear(0.0, np.empty(0), from_roots(*ROOTS[:3]), np.array([0.9, 0.3]), 1.5, 0.0)


@pytest.mark.parametrize("a", STATIONARY, ids=len)
def test_covariance_and_arato_matrix_agree_with_the_lyapunov_solution(a):
    expected = lyapunov(a)
    # scipy's solution has rounding errors of about 1e-13 of its largest entry.
    assert_allclose(linear.stationary_covariance(a), expected, atol=1e-11 * expected.max())
    assert_allclose(linear.arato_matrix(a) @ expected[::-1, ::-1], np.eye(len(a)), atol=1e-9)


def test_stationarity_is_that_of_the_roots():
    rng = np.random.default_rng(0)
    for order in np.repeat(range(1, 9), 25):
        a = from_roots(*-rng.uniform(0.5, 1.5, order)) * rng.uniform(-0.1, 2.0, order)
        assert linear.is_stationary(a) == (np.linalg.eigvals(companion(a)).real.max() < 0)
    for a in ([0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0, 1.0], [1.0, 1.0, 2.0], [np.nan]):
        assert not linear.is_stationary(np.array(a))


@pytest.mark.parametrize(
    "a", [[0.0], [0.0, 0.0], [2.0, 1.0], [-0.5, 2.0], [3.0, 3.0, 1.0]], ids=str
)
def test_transition_keeps_its_relative_accuracy_at_any_gap(a):
    p, gaps = len(a), np.array([2.7, 1e-9, 0.4])
    # Van Loan's block exponential.
    block = np.block([[-companion(a), np.zeros((p, p))], [np.zeros((p, p)), companion(a).T]])
    block[p - 1, -1] = 1.0
    for gap, move, noise in zip(gaps, *linear.transition(np.array(a), gaps), strict=True):
        with mpmath.workdps(70):
            whole = mpmath.expm(mpmath.matrix(block.tolist()) * gap)
            expected = whole[p:, p:].T, whole[p:, p:].T * whole[:p, p:]
        # An entry loses a digit or two where it is close to changing sign.
        assert_allclose(move, np.array(expected[0].tolist(), float), rtol=1e-13)
        assert_allclose(noise, np.array(expected[1].tolist(), float), rtol=1e-13)


def test_transition_over_no_time_and_over_endless_time():
    move, noise = linear.transition(CARMA.a, np.array([0.0, 1e300, np.inf]))
    assert_allclose(move, [np.eye(3), np.zeros((3, 3)), np.zeros((3, 3))], atol=1e-15)
    assert_allclose(noise, [np.zeros((3, 3)), lyapunov(CARMA.a), lyapunov(CARMA.a)], atol=1e-13)


def test_simulation_has_the_covariances_of_the_process():
    gaps, count = np.array([0.0, 0.3, 1e-6, 2.0]), 40_000
    paths = simulate_linear(CARMA, gaps, count, np.random.default_rng(1))
    expected = dense_covariance(CARMA.a, CARMA.b, CARMA.sigma, np.cumsum(gaps))
    # Four standard errors of a sample variance.
    assert_allclose(paths.T @ paths / count, expected, atol=4 * np.sqrt(2 / count) * expected[0, 0])


def test_simulation_from_a_singular_state_has_the_propagated_moments():
    state, gaps, count = (np.array([1.0, -2.0, 0.5]), np.diag([0, 0.3, 2])), np.full(3, 0.4), 40_000
    paths = simulate_linear(CARMA, gaps, count, np.random.default_rng(2), state)
    mean, variance = linear.propagate(CARMA, *state, np.cumsum(gaps))
    # Four standard errors.
    assert_allclose((paths.mean(axis=0) - mean) / np.sqrt(variance / count), 0, atol=4)
    assert_allclose(paths.var(axis=0), variance, rtol=4 * np.sqrt(2 / count))


def regimes_of(a, const, sigma, thresholds):
    arrays = (np.array(x, float) for x in (a, const, sigma, thresholds))
    return Regimes(*arrays, np.empty((len(a), 0)))


@pytest.mark.parametrize("scheme", [{}, {"scheme": "euler", "step": 1e-4}], ids=str)
def test_intercepts_drive_each_gap_and_states_advance_in_place(scheme):
    regimes = regimes_of([[0.0, 0.0], [0.0, 0.0]], [9.0, 9.0], [1e-12, 1e-12], [100.0])
    states, intercepts = np.array([[0.0, 1.0]]), np.array([[2.0, 9.0], [-1.0, 9.0]])
    gaps, rng = np.array([1.0, 2.3]), np.random.default_rng(2)
    path = simulate_states(regimes, states, gaps, rng, intercepts, **scheme)
    # Constant accelerations. The chain errs by half a step times the change of speed.
    assert_allclose(path[0], [2.0, 2.0 + 3 * 2.3 - 2.3**2 / 2], atol=2e-4 if scheme else 1e-10)
    assert_allclose(states[0], [path[0, -1], 0.7], atol=1e-10)
