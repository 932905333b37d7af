"""Paths of a threshold process above order 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import ctarmodels as ct


@pytest.mark.parametrize(("damping", "count"), [(1.0, 100_000), (100.0, 20_000)])
def test_a_long_path_has_the_boltzmann_law(damping, count):
    # With one damping and one sigma the density is exp(-2 a1 U / sigma^2), where -U' is the force.
    scale = np.array([1.0, damping])
    a, const = np.array([[damping, 0.0], [damping, 3.0]]) * scale, damping * np.array([1.5, -1.0])
    process, rng = ct.CTARProcess(a, const, 1.4 * damping, 0), np.random.default_rng(0)
    times = np.append(0.0, np.cumsum(rng.exponential(size=count)))
    path = process.simulate(times, rng, initial=0).to_numpy()[1:]

    def weight(y):
        return np.exp(-2 * (-1.5 * y if y < 0 else y + 1.5 * y * y) / 1.4**2)

    below, above = integrate.quad(weight, -np.inf, 0)[0], integrate.quad(weight, 0, np.inf)[0]
    shares = (path <= 0).reshape(50, -1).mean(axis=1)
    # Four standard errors, from the means of batches.
    assert_allclose(shares.mean(), below / (below + above), atol=4 * shares.std() / np.sqrt(50))


def test_exact_steps_agree_with_a_fine_chain_where_everything_switches():
    process = ct.CTARProcess([[1.2, 0.3], [0.3, 0.5]], [0.3, -0.5], [1.1, 0.4], [-0.5])
    count, times, rng = 20_000, [0, 0.7, 2], np.random.default_rng(1)
    exact, chain = (
        process.simulate(times, rng, initial=[-0.6, 0.3], repetitions=count, **scheme).values[1:].T
        for scheme in ({}, {"scheme": "euler", "step": 0.002})
    )
    # Four standard errors of a difference; the chain's own bias is about one of them.
    error = 4 * np.sqrt(2 / count)
    assert_allclose((exact.mean(axis=0) - chain.mean(axis=0)) / chain.std(axis=0), 0, atol=error)
    assert_allclose(exact.std(axis=0), chain.std(axis=0), rtol=error)


@pytest.mark.parametrize("scheme", [{}, {"scheme": "binary", "step": 1e-3}], ids=str)
def test_an_endless_job_is_refused(scheme):
    process = ct.CTARProcess([[1.0, 1e6], [1.0, 1.0]], [0.0, 0.0], [1.0, 1.0], [0.0])
    with pytest.raises(ValueError, match="internal steps"):
        process.simulate(np.arange(10) * 1e9, initial=0, **scheme)
