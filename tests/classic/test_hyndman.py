"""Hyndman's chain of binary steps, against a list of all its paths and published fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ctarmodels.datasets import load_lynx
from tests.engines.moments.reference import (
    ROUGH,
    Filtered,
    draw,
    furnace,
    log_density,
    make,
    observed,
)

NARROW = make([[0.5], [-0.3], [1.0]], [0.2, 0.0, -0.1], [0.5, 1.5, 1.0], [-0.1, 0.1])


def terms(sample, regimes, substeps=10):
    return regimes.model(sample).loglikeobs(regimes.params, "hyndman", substeps=substeps)[1:]


def predicted(sample, regimes, substeps=10):
    """The mean and variance of each value after the first, given those before it."""
    results = regimes.model(sample).filter(regimes.params, "hyndman", substeps=substeps)
    return results.fittedvalues.to_numpy()[1:], results.conditional_volatility.to_numpy()[1:] ** 2


def paths(regimes, states, forces, gap, substeps):
    """The ends of all paths of the chain from each state, as (state, path, entry)."""
    states, width = np.array(states, float)[:, None], gap / substeps
    # Under B and C the step is taken on the scale whose slope is a power of 1 / sigma.
    slopes = regimes.sigma ** -float("ABC".index(regimes.boundary))
    knots = np.r_[-100.0, regimes.thresholds, 100.0]
    scale = np.append(0.0, np.cumsum(slopes * np.diff(knots)))
    for _ in range(substeps):
        states = np.repeat(states, 2, axis=1)
        j = regimes.regime_of(states[..., 0])
        last = width * (forces[j] - (regimes.a[j] * states[..., ::-1]).sum(axis=-1))
        last += np.resize([1, -1], states.shape[1]) * regimes.sigma[j] * width**0.5
        if regimes.order == 1:
            scaled = np.interp(states[..., 0], knots, scale) + slopes[j] * last
            states = np.interp(scaled, scale, knots)[..., None]
        else:
            states = states + np.stack([width * states[..., 1], last], axis=-1)
    return states


def first_order_paths(regimes, substeps):
    """A sample, and the ends of all paths from each of its values."""
    # Repeated starts, and many that are out of reach of the thresholds.
    rng = np.random.default_rng(0)
    values = rng.choice([-9.03, -0.57, -0.03, 0.04, 0.33, 8.1], 70)
    exog = rng.choice([0.0, 1.0], (70, 1)) if regimes.beta.size else None
    sample = observed(values, np.cumsum(rng.choice([0.25, 0.5, 0.75, 1.0], 70)), exog)
    starts = zip(values, regimes.intercepts(sample.exog), sample.gaps, strict=False)
    return sample, np.array([paths(regimes, [[y]], c, h, substeps).ravel() for y, c, h in starts])


@pytest.mark.parametrize("boundary", "ABC")
@pytest.mark.parametrize(("regimes", "substeps"), [(ROUGH, 2), (ROUGH, 7), (NARROW, 5)])
def test_first_order_matches_every_path(regimes, substeps, boundary):
    regimes = replace(regimes, boundary=boundary)
    sample, ends = first_order_paths(regimes, substeps)
    mean, variance = predicted(sample, regimes, substeps)
    # Rounding in the reference's scale, which spans hundreds.
    assert_allclose(mean, ends.mean(axis=1), atol=1e-10)
    assert_allclose(variance, ends.var(axis=1), atol=1e-10)
    expected = stats.norm.logpdf(sample.values[1:], ends.mean(axis=1), ends.std(axis=1))
    assert_allclose(terms(sample, regimes, substeps), expected, rtol=1e-9)


@pytest.mark.parametrize(("boundary", "upper"), [("A", 1 / 4), ("B", 1 / 2), ("C", 3 / 4)])
def test_boundaries_give_the_share_of_paths_above_the_threshold(boundary, upper):
    # Without drift, Y / sigma(Y) from the threshold is skew Brownian motion, so Y has this mean.
    regimes = replace(make([[0.0], [0.0]], [0, 0], [1.0, 3.0], [0.0]), boundary=boundary)
    sample = observed([0.0, 1.0, 2.0])
    expected = (3 * upper - (1 - upper)) * (2 / np.pi) ** 0.5
    # The error falls as the root of the step, so extrapolate. What is left is of the order of the
    # step, 1 / 16, times sigma; the three means are 0.8 apart.
    few, many = (predicted(sample, regimes, k)[0][0] for k in (4, 16))
    assert 2 * many - few == pytest.approx(expected, abs=3 / 16)


def second_order_kalman(substeps):
    """Equal regimes, a sample, and what the Kalman filter of their Euler steps makes of it."""
    regimes = make([[0.7, 0.5]] * 2, [0.3] * 2, [0.9] * 2, [0.2], [[0.4]] * 2)
    # A short gap and an outlier of ten standard deviations, which a fixed grid would miss.
    sample = draw(regimes, np.array([1.0, 0.6, 1e-5, 1.3, 0.01, 0.02, 3.0, 1.0, 1.0, 0.5, 1.0]))
    sample.values[11] += 5.0
    mean, cov, moments = np.array([sample.values[0], 0.0]), np.zeros((2, 2)), []
    forces = regimes.intercepts(sample.exog)[:, 0]
    for gap, force, value in zip(sample.gaps, forces, sample.values[1:], strict=False):
        h = gap / substeps
        move = np.array([[1, h], [-0.5 * h, 1 - 0.7 * h]])
        for _ in range(substeps):
            mean, cov = move @ mean + [0, h * force], move @ cov @ move.T + np.diag([0, 0.81 * h])
        moments.append((mean[0], cov[0, 0]))
        gain = cov[0] / cov[0, 0]
        mean, cov = mean + gain * (value - mean[0]), cov - np.outer(gain, cov[0])
    return regimes, sample, Filtered(*np.transpose(moments), mean, cov)


@pytest.mark.parametrize("substeps", [2, 6])
def test_second_order_with_equal_regimes_is_a_kalman_filter(substeps):
    regimes, sample, expected = second_order_kalman(substeps)
    mean, variance = predicted(sample, regimes, substeps)
    # The grid drops tails of about 1e-4 at most, and 16 times that of a variance.
    assert_allclose(terms(sample, regimes, substeps), log_density(sample, expected), rtol=2e-3)
    assert_allclose(mean, expected.prediction, atol=2e-3)
    assert_allclose(variance, expected.variance, rtol=2e-3)


# The values below were computed independently. At order 1 they hold to their last digit. At
# order 2 they came from another grid, and the sum of 100 terms moves by 0.1 or 0.2 with the grid.


def test_furnace_at_hyndmans_model_b():
    sample = furnace()
    regimes = make([[0.0642], [0.0577]], [10.18, -20.51], [13.02, 47.48], [176.6])
    errors = sample.values[1:] - predicted(sample, regimes)[0]
    assert -2 * terms(sample, regimes).sum() == pytest.approx(19234.47, abs=0.005)
    assert np.mean(errors**2) == pytest.approx(236.8, abs=0.05)


def test_ibm_at_hyndmans_model_b(data_folder):
    changes = 100 * pd.read_csv(data_folder / "ibm.csv")["value"].pct_change().to_numpy()[1:219]
    regimes = make([[2.87], [0.43]], [-0.84, -0.61], [2.80, 1.15], [-0.56])
    assert -2 * terms(observed(changes), regimes).sum() == pytest.approx(576.79, abs=0.005)


def test_sunspots_at_hyndmans_model_b1(data_folder):
    values = pd.read_csv(data_folder / "sunspots_1770.csv")["value"].to_numpy(float)
    regimes = make([[8.74, 0.33], [0.55, 0.46]], [31.6, 23.0], [43.3, 28.4], [10.0])
    assert -2 * terms(observed(values), regimes).sum() == pytest.approx(796.7, abs=0.3)


@pytest.mark.parametrize(
    ("regimes", "expected"),
    [
        (make([[0.354, 0.521], [1.877, 0.247]], [0, 0], [0.707, 0.870], [0.857]), 244.75),
        (make([[0.3163, 0.1932], [1.2215, 0.9471]], [0, 0], [1.15, 1.15], [0.478]), 220.23),
    ],
)
def test_lynx_at_brockwell_davis_and_yangs_models(regimes, expected):
    values = np.log(load_lynx().to_numpy(float))
    sample = observed(values - values.mean())
    assert -2 * terms(sample, regimes).sum() == pytest.approx(expected, abs=0.3)
