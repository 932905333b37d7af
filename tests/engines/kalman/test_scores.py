"""The Kalman filter's exact scores, against finite differences; and its settled steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.engines.kalman.filter import LinearBatch, LinearFilter
from ctarmodels.numerics.linear import Linear
from tests.engines.kalman.reference import from_roots
from tests.engines.kalman.test_filter import GAPS, PAIR
from tests.engines.kalman.test_internals import HARD_GAPS, build

SCATTERED = np.random.default_rng(1).exponential(size=20_000)


def assert_scores(scores, terms, params):
    """Central differences of 1e-5 err by about 1e-10, and by 1e-7 across the hardest gaps."""
    steps = np.diag(1e-5 * np.abs(params))
    expected = np.transpose(
        [(terms(params + x) - terms(params - x)) / (2 * x.sum()) for x in steps]
    )
    sizes = np.abs(expected).max(axis=0)
    assert_allclose(scores(params) / sizes, expected / sizes, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("roots", "b", "noise_sd", "gaps"),
    [
        (PAIR, [], 0.0, np.ones(300)),
        (PAIR, [], 0.0, SCATTERED),
        ([-1.0, -1.0], [], 0.0, HARD_GAPS),
        ([-1.0, -1e5], [], 0.0, HARD_GAPS),
        pytest.param([-1.0], [], 0.0, GAPS, marks=pytest.mark.lengthy),
        pytest.param(PAIR, [0.3], 0.1, HARD_GAPS, marks=pytest.mark.lengthy),
        pytest.param([-1.0, *PAIR], [0.9, 0.3], 0.0, GAPS, marks=pytest.mark.lengthy),
    ],
)
def test_scores_are_the_derivatives_of_the_terms(roots, b, noise_sd, gaps):
    likelihood, params = build(from_roots(*roots), b, gaps, noise_sd=noise_sd)
    params[0] = 0.2
    assert_scores(likelihood.scores, likelihood.loglikeobs, params)


@pytest.mark.parametrize(
    "options",
    [
        {"initialization": "conditional"},
        {"exog": np.sin(np.arange(60.0))},
        {"groups": np.arange(60) // 20, "entity_effects": True},
        pytest.param({"measurement_error": np.linspace(0.1, 0.3, 60)}, marks=pytest.mark.lengthy),
    ],
    ids=lambda options: next(iter(options)),
)
def test_scores_under_each_option(options):
    y = ct.CARProcess([0.8, 0.5], 1.0).simulate(np.cumsum(SCATTERED[:60] + 0.1), 0)
    model = ct.CAR(y.to_numpy(), order=2, times=y.index.to_numpy(), **options)
    params = np.linspace(0.4, 0.9, len(model.data.param_names))
    assert_scores(
        lambda x: np.asarray(model.score_obs(x)), lambda x: np.asarray(model.loglikeobs(x)), params
    )


@pytest.mark.lengthy
def test_the_likelihood_is_flat_in_a_moving_average_and_a_noise_of_zero():
    likelihood, params = build(from_roots(*PAIR), [0.3], GAPS, noise_sd=0.1)
    params[[3, 5]] = 0.0
    assert_allclose(likelihood.scores(params)[:, [3, 5]], 0.0, atol=1e-10)


@pytest.mark.parametrize(("b", "noise_sd"), [([], 0.0), ([0.4], 0.3), ([50.0], 0.0)])
def test_settled_steps_change_nothing(b, noise_sd):
    """A third distinct gap, at the very end, makes the filter take every step in full."""
    gaps, values = np.ones(1001), np.random.default_rng(0).normal(size=1001)
    gaps[[0, 300, 333]], gaps[-1] = np.inf, 2.0
    process = Linear(0.0, np.empty(0), from_roots(*PAIR), np.array(b), 1.0, noise_sd)
    (quick,), (full,) = (
        LinearFilter(gaps[:n]).run(LinearBatch.of(process), [values[:n]], 0.2, 3)
        for n in (1000, 1001)
    )
    variance, error, unit = full.detail[0, :, :-1]
    assert_allclose(quick.detail[0], [variance, error, unit], rtol=1e-11, atol=1e-13)
    sums = np.log(variance), error * error / variance, error * unit / variance, unit**2 / variance
    assert_allclose(quick.sums[0], np.sum(sums, axis=1), rtol=1e-11)
