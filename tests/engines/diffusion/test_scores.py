"""The exact scores of the first-order likelihood, against differences of another inversion."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.engines.diffusion import inversion, scores
from ctarmodels.specification.coefficients import Batch, Regimes

FIELDS = "const", "a", "sigma", "thresholds"


def differences(regimes, steps):
    """Central differences in each of `scores.coefficients`, with a column for each."""
    columns = []
    for number in range(4 * regimes.count - 1):
        name, size = FIELDS[number % 4], 1e-6
        values, change = getattr(regimes, name), np.zeros_like(getattr(regimes, name))
        change[number // 4] = size * (values[number // 4] / 2 if name == "sigma" else 1.0)
        moved = (replace(regimes, **{name: values + x}) for x in (change, -change))
        ahead, behind = (inversion.log_density(x, *steps)[0] for x in moved)
        columns.append((ahead - behind) / (2 * size))
    return np.transpose(columns)


@settings(max_examples=40)
@given(
    st.integers(0, 2**32),
    st.integers(1, 4),
    st.sampled_from([0.0, 0.5, 1.0, 1.3]),
    st.sampled_from("ABC"),
    st.booleans(),
)
def test_scores_and_densities_are_those_of_the_general_inversion(
    seed, count, gamma, boundary, irregular
):
    rng = np.random.default_rng(seed)
    gaps = 10 ** rng.uniform(-2, -0.5) * (rng.uniform(0.3, 3, 50) if irregular else np.ones(50))
    start = np.exp(rng.normal(0, 0.4, 50))
    end = np.abs(start + 0.6 * start**gamma * np.sqrt(gaps) * rng.normal(size=50))
    own = rng.normal(1, 1, (count, 1)), rng.normal(1, 1, count), rng.uniform(0.5, 1, count)
    levels = np.sort(rng.uniform(0.6, 1.6, count - 1))
    regimes = Regimes(*own, levels, np.empty((count, 0)), gamma, boundary)
    steps = scores.SortedSteps(start, end, gaps, None)
    (logs,), _, found = steps.score(Batch.of(regimes))
    done, arrays = ~np.isnan(logs), steps.layout[:3]
    assert done.mean() > 0.8
    # Both inversions keep within 3e-9, and a difference over 1e-6 magnifies their rounding.
    assert_allclose(logs[done], inversion.log_density(regimes, *arrays)[0][done], rtol=0, atol=1e-8)
    assert_allclose(found[done], differences(regimes, arrays)[done], rtol=1e-4, atol=1e-4)


def test_a_long_series_in_many_groups_gives_the_same_terms(monkeypatch):
    y = ct.CTARProcess([0.3, 0.8], [0.2, -0.3], [1.0, 1.4], 0.2).simulate(500, 0).round(1)
    params = [0.2, 0.3, -0.3, 0.8, 1.0, 1.4, 0.25]
    whole = ct.CTAR(y)
    expected = whole.loglikeobs(params), whole.score_obs(params)
    for name, value in {"_LOWER_ENDS": 7, "_TASK": 50}.items():
        monkeypatch.setattr(scores, name, value)
    assert_allclose(ct.CTAR(y).loglikeobs(params), expected[0], atol=1e-9)
    assert_allclose(ct.CTAR(y).score_obs(params), expected[1], atol=1e-6)


def series(kind):
    process = ct.ThresholdDiffusionProcess([0.5, 0.8], [-0.4, -0.7], [0.5, 0.7], 1.1, gamma=0.5)
    y = process.simulate(np.arange(150) * 0.3, np.random.default_rng(4))
    if kind == "outlier":
        y.iloc[70] += 6
    return (2 * y).round() / 2 if kind == "coarse" else y


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {"switching_variance": False, "continuous": True}),
        ("plain", {"gamma": "estimate"}),
        ("plain", {"gamma": 0.3}),
        ("plain", {"gamma": 0.5, "shift": "estimate"}),
        ("outlier", {}),
        ("coarse", {"gamma": 0.5}),
    ],
)
def test_a_models_scores_are_the_differences_of_its_terms(kind, options):
    """Ties, gamma, the shift, far tails, zeros and narrow cells each take a path of their own."""
    model = ct.ThresholdDiffusion(series(kind), **options)
    likelihood, specification = model._problem.likelihood(), model._problem.specification
    named = {"const": 0.6, "slope": -0.5, "sigma": 0.6, "gamma": 0.6, "shift": 0.2}
    start = [named.get(name.partition("[")[0], 1.25) for name in specification.names]
    tilted = np.array(start) * np.linspace(0.8, 1.0, len(start))
    params = model._problem.standardise(specification.constraints.impose(tilted))
    moves = 1e-5 * np.eye(len(params))[specification.regular]
    expected = (likelihood.evaluate(params + moves) - likelihood.evaluate(params - moves)) / 2e-5
    # What the kernel leaves is a forward difference over 1e-6.
    assert_allclose(likelihood.scores(params)[1:].T, expected, rtol=2e-4, atol=2e-4)
