import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from ctarmodels.engines.state_paths import simulate_states
from ctarmodels.specification.coefficients import Regimes


def regimes_of(a, const, sigma, thresholds):
    arrays = (np.array(x, float) for x in (a, const, sigma, thresholds))
    return Regimes(*arrays, np.empty((len(a), 0)))


@pytest.mark.parametrize(("damping", "count"), [(1.0, 100_000), (100.0, 20_000)])
def test_a_long_path_has_the_boltzmann_law(damping, count):
    # With one damping and one sigma the density is exp(-2 a1 U / sigma^2), where -U' is the force.
    scale = np.array([1.0, damping])
    a, const = np.array([[damping, 0.0], [damping, 3.0]]) * scale, damping * np.array([1.5, -1.0])
    regimes, rng = regimes_of(a, const, [1.4 * damping] * 2, [0.0]), np.random.default_rng(0)
    path = simulate_states(regimes, np.zeros((1, 2)), rng.exponential(size=count), rng)[0]

    def weight(y):
        return np.exp(-2 * (-1.5 * y if y < 0 else y + 1.5 * y * y) / 1.4**2)

    below, above = integrate.quad(weight, -np.inf, 0)[0], integrate.quad(weight, 0, np.inf)[0]
    shares = (path <= 0).reshape(50, -1).mean(axis=1)
    # Four standard errors, from the means of batches.
    assert_allclose(shares.mean(), below / (below + above), atol=4 * shares.std() / np.sqrt(50))


def test_exact_steps_agree_with_a_fine_chain_where_everything_switches():
    regimes = regimes_of([[1.2, 0.3], [0.3, 0.5]], [0.3, -0.5], [1.1, 0.4], [-0.5])
    count, gaps, rng = 20_000, np.array([0.7, 1.3]), np.random.default_rng(1)
    exact, chain = (
        simulate_states(regimes, np.tile([-0.6, 0.3], (count, 1)), gaps, rng, **scheme)
        for scheme in ({}, {"scheme": "euler", "step": 0.002})
    )
    # Four standard errors of a difference; the chain's own bias is about one of them.
    error = 4 * np.sqrt(2 / count)
    assert_allclose((exact.mean(axis=0) - chain.mean(axis=0)) / chain.std(axis=0), 0, atol=error)
    assert_allclose(exact.std(axis=0), chain.std(axis=0), rtol=error)


@pytest.mark.parametrize("scheme", [{}, {"scheme": "euler", "step": 1e-4}], ids=str)
def test_intercepts_drive_each_gap_and_states_advance_in_place(scheme):
    regimes = regimes_of([[0.0, 0.0], [0.0, 0.0]], [9.0, 9.0], [1e-12, 1e-12], [100.0])
    states, intercepts = np.array([[0.0, 1.0]]), np.array([[2.0, 9.0], [-1.0, 9.0]])
    gaps, rng = np.array([1.0, 2.3]), np.random.default_rng(2)
    path = simulate_states(regimes, states, gaps, rng, intercepts, **scheme)
    # Constant accelerations. The chain errs by half a step times the change of speed.
    assert_allclose(path[0], [2.0, 2.0 + 3 * 2.3 - 2.3**2 / 2], atol=2e-4 if scheme else 1e-10)
    assert_allclose(states[0], [path[0, -1], 0.7], atol=1e-10)


@pytest.mark.parametrize("scheme", [{}, {"scheme": "binary", "step": 1e-3}], ids=str)
def test_an_endless_job_is_refused(scheme):
    regimes = regimes_of([[1.0, 1e6], [1.0, 1.0]], [0.0, 0.0], [1.0, 1.0], [0.0])
    with pytest.raises(ValueError, match="internal steps"):
        simulate_states(
            regimes, np.zeros((1, 2)), np.full(9, 1e9), np.random.default_rng(), **scheme
        )
