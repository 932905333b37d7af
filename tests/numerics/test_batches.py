"""Each long loop returns to Python between batches, and its numbers do not depend on them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ctarmodels.classic import hyndman
from ctarmodels.classic.kernels import hyndman as chain
from ctarmodels.classic.kernels import sweeps
from ctarmodels.engines import dynamics, state_paths
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.diffusion.kernels import paths as diffusion_paths
from ctarmodels.engines.diffusion.kernels import saddle_contour, shared_contour
from ctarmodels.engines.moments import likelihood as filters
from ctarmodels.engines.moments.kernels import backward, recursion
from ctarmodels.engines.moments.recursion import METHODS
from ctarmodels.numerics import threads
from ctarmodels.specification.coefficients import Batch
from tests.numerics.samples import SAMPLE, SERIES, regimes, steps


@pytest.fixture
def check(monkeypatch):
    def check(call, module, name):
        expected, kernel, calls = call(), getattr(module, name), []

        def counted(*arguments):
            calls.append(None)
            return kernel(*arguments)

        monkeypatch.setattr(module, name, counted)
        monkeypatch.setattr(threads, "STEPS", 7)
        assert_array_equal(call(), expected)
        assert len(calls) > 5

    return check


@pytest.mark.parametrize(
    ("paths", "gaps"),
    [(60, [0.1]), (1, [0.0, 0.1, 0.35] * 30), (1, [300.0]), (3, [2.0, 0.0, 5.0, 1.0])],
    ids=["many paths", "one long path", "one huge gap", "mixed"],
)
@pytest.mark.parametrize(
    ("order", "gamma", "scheme", "module", "name"),
    [
        (1, 0.0, "exact", diffusion_paths, "exact_paths"),
        (1, 0.7, "exact", diffusion_paths, "exact_paths"),
        (1, 0.0, "euler", diffusion_paths, "chain_paths"),
        (2, 0.0, "exact", state_paths, "exact_steps"),
        (3, 0.0, "binary", state_paths, "euler_chain"),
    ],
)
def test_simulation(check, paths, gaps, order, gamma, scheme, module, name):
    def simulate():
        states, rng = np.full((paths, order), 0.4), np.random.default_rng(0)
        intercepts, step = np.linspace([0.5, 0.3], [0.7, 0.2], len(gaps)), 0.1
        arguments = np.array(gaps), rng, intercepts, scheme, None if scheme == "exact" else step
        values = dynamics.simulate(regimes(order, gamma), states, *arguments)
        return np.hstack([values, states])

    check(simulate, module, name)


@pytest.mark.parametrize("function", [transition.log_density, transition.tail_probabilities])
@pytest.mark.parametrize(
    ("module", "name"), [(shared_contour, "invert_together"), (saddle_contour, "invert_singly")]
)
def test_transition_law(check, function, module, name):
    check(lambda: function(regimes(1), *steps(300)), module, name)


@pytest.mark.parametrize("method", METHODS)
def test_filters(check, method):
    check(lambda: filters.terms(SAMPLE, Batch.of(regimes(2)), method), recursion, "run_block")


def test_smoothing(check):
    rows, offsets = np.arange(100), np.full(100, 0.4)
    check(lambda: filters.smooth(SAMPLE, regimes(2), rows, offsets), backward, "smooth")


@pytest.mark.parametrize(
    ("order", "name"), [(1, "first_order"), (2, "second_order"), (2, "predict_second_order")]
)
def test_hyndmans_chain(check, order, name):
    check(lambda: np.hstack(hyndman.run(SAMPLE, regimes(order), 5)[:3]), chain, name)


@pytest.mark.parametrize("name", ["_add_by_regime", "_sweep", "_add_by_cut", "_extend"])
def test_threshold_sweeps(check, name):
    level, n, size = SERIES[:-1].copy(), len(SERIES) - 1, (0, 0)
    data = level, np.diff(SERIES), np.ones(n), np.empty((n, 0)), np.empty((n, 0)), level
    rows, held = np.argsort(level).astype(np.uint32), np.full((3, 2), np.nan)

    def search():
        (total,) = sweeps.regime_sums(size, data, np.empty(0))
        sums = np.array([0 * total, 0 * total, total])
        gains = sweeps.sweep(size, data, level[rows], rows[:-1], sums, held[:2], False)
        cuts = np.append(np.arange(0, n, 4), n)
        allowed = np.ones((3, len(cuts)), bool)
        return np.append(gains, sweeps.partition(size, data, rows, cuts, allowed, 10, held, False))

    check(search, sweeps, name)
