from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ctarmodels.classic import hyndman
from ctarmodels.data import read_sample
from ctarmodels.datasets import load_furnace, load_lynx
from ctarmodels.specification.coefficients import Batch
from tests.engines.moments.test_filter import BAND, CYCLE, ROUGH, THIRD, draw, irregular, make

NARROW = make([[0.5], [-0.3], [1.0]], [0.2, 0.0, -0.1], [0.5, 1.5, 1.0], [-0.1, 0.1])


def terms(sample, regimes, substeps=10):
    return hyndman.terms(sample, Batch.of(regimes), substeps)[0]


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


@pytest.mark.parametrize("boundary", "ABC")
@pytest.mark.parametrize(("regimes", "substeps"), [(ROUGH, 1), (ROUGH, 7), (NARROW, 5)])
def test_first_order_matches_every_path(regimes, substeps, boundary):
    regimes = replace(regimes, boundary=boundary)
    # Repeated starts, and many that are out of reach of the thresholds.
    rng = np.random.default_rng(0)
    values = rng.choice([-9.03, -0.57, -0.03, 0.04, 0.33, 8.1], 70)
    exog = rng.choice([0.0, 1.0], (70, 1)) if regimes.beta.size else None
    sample = read_sample(values, exog, times=np.cumsum(rng.choice([0.25, 0.5, 0.75, 1.0], 70)))
    starts = zip(values, regimes.intercepts(sample.exog), sample.gaps, strict=False)
    ends = np.array([paths(regimes, [[y]], c, gap, substeps).ravel() for y, c, gap in starts])
    got = hyndman.run(sample, regimes, substeps)
    # Rounding in the reference's scale, which spans hundreds.
    assert_allclose(got.prediction, ends.mean(axis=1), atol=1e-10)
    assert_allclose(got.variance, ends.var(axis=1), atol=1e-10)
    assert_array_equal(hyndman.predictions(sample, Batch.of(regimes), substeps)[0], got.prediction)
    expected = stats.norm.logpdf(values[1:], ends.mean(axis=1), ends.std(axis=1))
    assert_allclose(terms(sample, regimes, substeps), expected, rtol=1e-9)
    assert_array_equal([*got.state_mean, *got.state_cov[0]], [values[-1], 0.0])


@pytest.mark.parametrize(("boundary", "upper"), [("A", 1 / 4), ("B", 1 / 2), ("C", 3 / 4)])
def test_boundaries_give_the_share_of_paths_above_the_threshold(boundary, upper):
    # Without drift, Y / sigma(Y) from the threshold is skew Brownian motion, so Y has this mean.
    regimes = replace(make([[0.0], [0.0]], [0, 0], [1.0, 3.0], [0.0]), boundary=boundary)
    sample = read_sample(np.array([0.0, 1.0, 2.0]), None)
    expected = (3 * upper - (1 - upper)) * (2 / np.pi) ** 0.5
    # The error falls as the root of the step, so extrapolate. What is left is of the order of the
    # step, 1 / 16, times sigma; the three means are 0.8 apart.
    few, many = (hyndman.run(sample, regimes, k).prediction[0] for k in (4, 16))
    assert 2 * many - few == pytest.approx(expected, abs=3 / 16)


@pytest.mark.parametrize("substeps", [2, 6])
def test_second_order_with_equal_regimes_is_a_kalman_filter(substeps):
    regimes = make([[0.7, 0.5]] * 2, [0.3] * 2, [0.9] * 2, [0.2], [[0.4]] * 2)
    # A short gap and an outlier of ten standard deviations, which a fixed grid would miss.
    sample = draw(regimes, np.array([1.0, 0.6, 1e-5, 1.3, 0.01, 0.02, 3.0, 1.0, 1.0, 0.5, 1.0]))
    sample = read_sample(
        sample.values + 5.0 * (np.arange(12) == 11), sample.exog, times=sample.times
    )
    mean, cov, predicted = np.array([sample.values[0], 0.0]), np.zeros((2, 2)), []
    forces = regimes.intercepts(sample.exog)[:, 0]
    for gap, force, value in zip(sample.gaps, forces, sample.values[1:], strict=False):
        h = gap / substeps
        move = np.array([[1, h], [-0.5 * h, 1 - 0.7 * h]])
        for _ in range(substeps):
            mean, cov = move @ mean + [0, h * force], move @ cov @ move.T + np.diag([0, 0.81 * h])
        predicted.append((mean[0], cov[0, 0]))
        gain = cov[0] / cov[0, 0]
        mean, cov = mean + gain * (value - mean[0]), cov - np.outer(gain, cov[0])
    prediction, variance = np.transpose(predicted)
    got = hyndman.run(sample, regimes, substeps)
    expected = stats.norm.logpdf(sample.values[1:], prediction, variance**0.5)
    # The grid drops tails of about 1e-4 at most, and 16 times that of a variance.
    assert_allclose(terms(sample, regimes, substeps), expected, rtol=2e-3)
    assert_allclose(got.prediction, prediction, atol=2e-3)
    assert_allclose(got.variance, variance, rtol=2e-3)
    assert_allclose(got.state_mean, mean, atol=2e-3)
    assert_allclose(got.state_cov, cov, atol=2e-3)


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


# The values below were computed independently. At order 1 they hold to their last digit. At
# order 2 they came from another grid, and the sum of 100 terms moves by 0.1 or 0.2 with the grid.


def test_furnace_at_hyndmans_model_b():
    sample = read_sample(load_furnace(), None, time_unit="6min")
    regimes = make([[0.0642], [0.0577]], [10.18, -20.51], [13.02, 47.48], [176.6])
    errors = sample.values[1:] - hyndman.run(sample, regimes, 10).prediction
    assert -2 * terms(sample, regimes).sum() == pytest.approx(19234.47, abs=0.005)
    assert np.mean(errors**2) == pytest.approx(236.8, abs=0.05)


def test_ibm_at_hyndmans_model_b(data_folder):
    changes = 100 * pd.read_csv(data_folder / "ibm.csv")["value"].pct_change().to_numpy()[1:219]
    regimes = make([[2.87], [0.43]], [-0.84, -0.61], [2.80, 1.15], [-0.56])
    assert -2 * terms(read_sample(changes, None), regimes).sum() == pytest.approx(576.79, abs=0.005)


def test_sunspots_at_hyndmans_model_b1(data_folder):
    values = pd.read_csv(data_folder / "sunspots_1770.csv")["value"].to_numpy(float)
    regimes = make([[8.74, 0.33], [0.55, 0.46]], [31.6, 23.0], [43.3, 28.4], [10.0])
    assert -2 * terms(read_sample(values, None), regimes).sum() == pytest.approx(796.7, abs=0.3)


@pytest.mark.parametrize(
    ("regimes", "expected"),
    [
        (make([[0.354, 0.521], [1.877, 0.247]], [0, 0], [0.707, 0.870], [0.857]), 244.75),
        (make([[0.3163, 0.1932], [1.2215, 0.9471]], [0, 0], [1.15, 1.15], [0.478]), 220.23),
    ],
)
def test_lynx_at_brockwell_davis_and_yangs_models(regimes, expected):
    values = np.log(load_lynx().to_numpy(float))
    sample = read_sample(values - values.mean(), None)
    assert -2 * terms(sample, regimes).sum() == pytest.approx(expected, abs=0.3)
