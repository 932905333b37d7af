"""The Kalman filter on input that no model passes to it as it is.

A model rescales its values, which in the hard cases changes them by more than the filter errs.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctarmodels.data import read_sample
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman import gap_table
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.problem import Problem
from ctarmodels.engines.state_paths import simulate_linear
from ctarmodels.estimation.methods import choose_method
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.linear import Linear
from ctarmodels.specification.linear import LinearSpecification
from tests.engines.kalman.reference import dense_covariance, from_roots, precise_loglike
from tests.engines.kalman.test_filter import GAPS, PAIR, TIED


def build(a, b, gaps, *, noise_sd=0.0, held=None):
    """A likelihood of data from the process, and the process's parameters."""
    rng = np.random.default_rng(0)
    linear = Linear(0.0, np.empty(0), np.array(a), np.array(b), 1.0, noise_sd)
    values = simulate_linear(linear, np.append(0, gaps), 1, rng)[0]
    values += rng.normal(size=len(values)) * noise_sd
    sample = replace(read_sample(values, None), gaps=np.array(gaps))
    specification = LinearSpecification.of(
        order=len(a), ma_order=len(b), noise=noise_sd > 0, held=held or {}
    )
    return LinearLikelihood(sample, specification), specification.pack(linear)


HARD_GAPS = np.array([1.0, 1e-9, 1e-9, 0.3, 1e4, 1e-5, 2.0, 1e-3, 1e-3, 1e-7, 30.0])


@pytest.mark.parametrize(
    ("roots", "b", "noise_sd"),
    [
        ([-1.0], [], 0.0),
        ([-1.0, -1.0], [], 0.0),
        ([-1.0, -1.0 - 1e-7], [], 1e-6),
        ([-1.0, -1e5], [], 0.0),
        ([-1e-5, -1.0], [30.0], 0.0),
        ([-1e-4 + 3j, -1e-4 - 3j], [], 0.0),
        ([-1.0, -1.0, -1.0], [], 0.0),
        ([-1e-3, -1.0, -1e2], [2.0, 1.0], 0.0),
        ([*PAIR, *PAIR], [0.5], 1e-3),
        ([-1e-2, *PAIR, -1e3, -1e3], [], 0.0),
    ],
    ids=str,
)
def test_hard_cases_agree_with_high_precision(roots, b, noise_sd):
    a = from_roots(*roots)
    likelihood, params = build(a, b, HARD_GAPS, noise_sd=noise_sd)
    expected = precise_loglike(a, b, HARD_GAPS, likelihood.sample.values, noise_sd)
    assert_allclose(likelihood.loglike(params), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("roots", "b", "noise_sd"),
    [
        ([-0.5], [], 0.0),
        ([-1e-3, -1e3], [], 0.0),
        ([-0.1 + 6j, -0.1 - 6j], [0.4], 0.1),
        ([-1e-3 + 300j, -1e-3 - 300j], [], 0.0),
        ([*PAIR, -1.0, -1.0], [0.3, 0.1, 0.01], 0.0),
    ],
    ids=str,
)
def test_interpolated_transitions_equal_computed_ones(roots, b, noise_sd, monkeypatch):
    gaps = np.random.default_rng(2).exponential(size=40_000)
    gaps[[5, 50]] = 1e5, 0.0 if noise_sd else 1e-7
    likelihood, params = build(from_roots(*roots), b, gaps, noise_sd=noise_sd)
    monkeypatch.setattr(gap_table, "_FEW", len(gaps))
    exact = LinearLikelihood(likelihood.sample, likelihood.specification)
    monkeypatch.undo()
    # Entries are good to 1e-12, and each term is of order 1.
    assert_allclose(likelihood.loglike(params), exact.loglike(params), atol=1e-12 * len(gaps))
    params[1] *= -1
    assert np.isnan(likelihood.loglike(params))


@pytest.mark.parametrize("roots", [[-1.0, -1.0], [-1.0, -1e5], [-1e-3, *PAIR]], ids=str)
def test_the_smoother_is_the_same_backward_in_hard_cases(roots):
    gaps = HARD_GAPS.clip(1e-5)
    forward, params = build(from_roots(*roots), [], gaps)
    sample = replace(forward.sample, values=forward.sample.values[::-1], gaps=gaps[::-1])
    backward, row = LinearLikelihood(sample, forward.specification), np.arange(len(gaps))
    mean, variance = forward.smooth(params, row, gaps / 2)
    expected = backward.smooth(params, row[::-1], gaps / 2)
    # The two directions round differently, and the data themselves have 16 digits.
    assert (np.abs(mean - expected[0]) <= 1e-6 * np.sqrt(variance) + 1e-14 * np.abs(mean)).all()
    # A variance is what is left of the predicted one, so it has that one's rounding error.
    predicted = np.maximum(
        forward.innovations(params)[1][1:], backward.innovations(params)[1][:0:-1]
    )
    assert (np.abs(variance - expected[1]) <= 1e-6 * variance + 1e-14 * predicted).all()


@pytest.mark.parametrize(("a", "gaps"), [([0.5, -0.1], GAPS), ([0.0, 1.0], GAPS), ([1, 1], TIED)])
def test_there_is_no_likelihood_without_stationarity_or_for_exact_ties(a, gaps):
    likelihood, params = build([1.0, 1.0], [], gaps)
    params[1:3] = a
    assert np.isnan(likelihood.loglike(params))
    assert np.isnan(likelihood.loglikeobs(params).sum())
    assert np.isnan(likelihood.hessian(params)).all()
    assert np.isnan(likelihood.final_state(params)[0]).all()
    assert np.isnan(likelihood.scores(params)).any()


@pytest.mark.parametrize(("a", "b"), [([0.6], []), (from_roots(-1, *PAIR), [0.9, 0.3])])
def test_the_smoother_reaches_before_and_after_the_data(a, b):
    likelihood, params = build(a, b, GAPS)
    sample, row, offset = likelihood.sample, np.array([19, 0]), np.array([1.5, -2.0])
    joint = dense_covariance(a, b, 1.0, np.append(sample.times, sample.times[row] + offset))
    weights = np.linalg.solve(joint[:20, :20], joint[:20, 20:]).T
    expected = weights @ sample.values, np.diag(joint[20:, 20:] - weights @ joint[:20, 20:])
    # The dense matrices have condition numbers of up to 1e5.
    assert_allclose(likelihood.smooth(params, row, offset), expected, rtol=1e-9, atol=1e-9)


def test_a_held_parameter_has_no_derivatives():
    a, b = from_roots(-1, *PAIR), [0.9, 0.3]
    (free, params), (held, _) = build(a, b, GAPS), build(a, b, GAPS, held={"a2": a[1]})
    kept = [0, 1, 3, 4, 5, 6]
    assert_allclose(held.scores(params), free.scores(params)[:, kept])
    assert_allclose(held.hessian(params), free.hessian(params)[np.ix_(kept, kept)])


def estimate(sample, order):
    problem = Problem(sample, LinearSpecification.of(order=order))
    return choose_method("mle", problem).solve(problem, Options())


def test_the_search_refuses_exact_ties():
    with pytest.raises(EstimationError, match="at one time"):
        estimate(replace(read_sample(np.sin(np.arange(20))), gaps=TIED), 1)


@pytest.mark.parametrize("kind", ["alternating", "spike", "step"])
@pytest.mark.parametrize("huge_gap", [0.0, 1e9])
def test_the_search_is_finite_on_two_levels(kind, huge_gap):
    """A model refuses such a series, but a part or a resample of a longer one may be like it."""
    t = np.arange(30.0)
    values = 1.0 * {"alternating": t % 2, "spike": t == 7, "step": t > 7}[kind]
    found = estimate(read_sample(values, times=t + huge_gap * (t > 20)), 2)
    assert np.isfinite([*found.params, found.objective]).all()
