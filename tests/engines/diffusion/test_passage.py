"""Exact passage times, against closed forms and quadrature of the scale and speed."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import ctarmodels as ct

#: A tenth of the accuracy that is promised.
TOLERANCE = 1e-5


def brownian(drift, sigma=1.0):
    return ct.ThresholdDiffusionProcess(drift, 0, sigma, [])


def volatility(process, x):
    if process.transition == "logistic":
        share = special.expit((x - process.thresholds[0]) / process.width[0])
        return process.sigma[0] + share * np.diff(process.sigma)[0]
    return process.sigma[np.searchsorted(process.thresholds, x)] * x ** getattr(process, "gamma", 0)


def brownian_cdf(t, distance, drift, sigma):
    """``drift`` is toward the level."""
    near, far = ((sign * drift * t - distance) / (sigma * np.sqrt(t)) for sign in (1, -1))
    return special.ndtr(near) + np.exp(2 * drift * distance / sigma**2 + special.log_ndtr(far))


@pytest.mark.parametrize(("drift", "sigma"), [(0.5, 1), (0.01, 3), (2, 0.05), (1e-9, 1e-4)])
@pytest.mark.parametrize("sign", [1, -1])
def test_brownian_motion_with_drift_is_inverse_gaussian(drift, sigma, sign):
    passage = brownian(sign * drift, sigma).first_passage(1 + 2 * sign, start=1)
    shape, chances = (2 / sigma) ** 2, np.array([0.01, 0.5, 0.99])
    times = stats.invgauss(2 / drift / shape, scale=shape).ppf(chances)
    assert passage.exact
    assert passage.mean == pytest.approx(2 / drift, rel=TOLERANCE)
    assert_allclose(passage.cdf(times), brownian_cdf(times, 2, drift, sigma), atol=TOLERANCE)
    assert_allclose(passage.quantile(chances), times, rtol=TOLERANCE)


@pytest.mark.parametrize("drift", [0.0, -0.3])
def test_without_a_drift_toward_the_level_the_mean_is_infinite(drift):
    passage, times = brownian(drift).first_passage(2, start=0), np.geomspace(0.1, 1e8, 10)
    assert passage.mean == np.inf
    assert passage.probability == passage.cdf(np.inf) == pytest.approx(np.exp(4 * drift))
    assert_allclose(passage.cdf(times), brownian_cdf(times, 2, drift, 1), atol=TOLERANCE)
    assert passage.quantile(0.5) == pytest.approx(np.inf if drift else stats.levy(0, 4).median())


@pytest.mark.parametrize(("start", "level"), [(1, 0), (-2, 1), (0, 4), (40, 0.5), (0, 1e-6)])
def test_the_ornstein_uhlenbeck_mean_is_siegerts(start, level):
    sign = np.sign(level - start)
    area = integrate.quad(lambda x: special.erfcx(-x), sign * start, sign * level)[0]
    passage = ct.CARProcess(0.25, 1.5, 7).first_passage(7 + 3 * level, 7 + 3 * start)
    assert passage.mean == pytest.approx(np.sqrt(np.pi) * area / 0.25, rel=TOLERANCE)


def test_the_ornstein_uhlenbeck_law_at_its_mean():
    times = np.geomspace(0.05, 10, 8)
    expected = special.erfc(1.5 / np.sqrt(np.expm1(2 * times)))
    assert_allclose(ct.CARProcess(1, 1).first_passage(0, 1.5).cdf(times), expected, atol=TOLERANCE)


@pytest.mark.parametrize("slope", [0.3, 0.05, -0.2])
@pytest.mark.parametrize("level", [2, 0.5])
def test_geometric_brownian_motion(slope, level):
    passage = ct.ThresholdDiffusionProcess(0, slope, 0.5, [], 1).first_passage(level, 1)
    drift, times = (slope - 0.125) * np.sign(level - 1), np.array([0.5, 3, 50])
    assert_allclose(passage.cdf(times), brownian_cdf(times, np.log(2), drift, 0.5), atol=TOLERANCE)
    assert passage.mean == pytest.approx(np.log(2) / drift if drift > 0 else np.inf)


@pytest.mark.parametrize(
    "process",
    [
        *(ct.CTARProcess([0.6, 0.5], [0.1, 1.2], [0.6, 1.3], 1, rule) for rule in "ABC"),
        ct.CTARProcess([1, 2], 1, [1, 2], 1, transition="logistic", width=0.2, powers={3: -0.3}),
        ct.ThresholdDiffusionProcess([2, 1], -1, [0.5, 0.8], 1.4, 0.5),
        ct.ThresholdDiffusionProcess(0.2, -0.3, 1, [], 0.5),
        ct.ThresholdDiffusionProcess(0.1, -0.3, 1, [], 0.25),
        ct.ThresholdDiffusionProcess(1, -1, 0.7, [], 1.5),
    ],
    ids=["A", "B", "C", "smooth", "square roots", "reaches zero", "reflects", "steep"],
)
def test_means_follow_from_the_stationary_law(process):
    """The mean is the integral of the mass behind over half the variance times the density."""
    law = process.stationary
    edges = np.unique([0.5, *process.thresholds, 2.0])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    x = edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2
    weights = np.outer(np.diff(edges), weights) / (volatility(process, x) ** 2 * law.pdf(x))
    for passage, mass in (
        (process.first_passage(2, 0.5), law.cdf),
        (
            process.first_passage(0.5, 2),
            law.sf,
        ),
    ):
        assert passage.mean == pytest.approx((weights * mass(x)).sum(), rel=TOLERANCE)


def test_a_skew_boundary_decides_which_way_a_path_leaves():
    """Far from the threshold a path escapes upward, so the chance is a ratio of scale functions."""
    for rule, power in zip("ABC", (0, -1, -2), strict=True):
        process = ct.CTARProcess([0, 0], [0, 2], [1, 2], 0, rule)
        above = 2.0**power
        assert process.first_passage(-1, 0).probability == pytest.approx(above / (1 + above))


def test_absorption_at_zero_is_a_way_of_never_arriving():
    passage = ct.ThresholdDiffusionProcess(0, 0, 1, [], 0.5).first_passage(4, 1)
    assert passage.probability == pytest.approx(0.25, rel=TOLERANCE)
    assert passage.mean == np.inf


def test_edges_of_the_arguments_and_saving():
    process = ct.CARProcess(1, 1)
    there, passage = process.first_passage(1, 1), process.first_passage(0, 1)
    assert (there.mean, there.cdf(0), there.cdf(2), there.quantile(1)) == (0, 1, 1, 0)
    assert passage.cdf([[-1, 0, np.inf]]).tolist() == [[0, 0, 1]]
    assert passage.quantile([0, 1]).tolist() == [0, np.inf]
    assert pickle.loads(pickle.dumps(passage)).cdf(1) == passage.cdf(1)
    root = ct.ThresholdDiffusionProcess(1, -1, 1, [], 0.5)
    assert root.first_passage(1, 0).mean == pytest.approx(root.first_passage(1, 1e-9).mean)
    for call, message in [
        (lambda: process.first_passage(1), "needs a start"),
        (lambda: process.first_passage(np.nan, 0), "level must lie"),
        (lambda: process.first_passage(1, [0, 0]), "start must be one level"),
        (lambda: passage.quantile(1.5), "between 0 and 1"),
        (lambda: passage.cdf(np.nan), "NaN"),
        (lambda: root.first_passage(0, 1), "positive"),
        (lambda: root.first_passage(1, -1), "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="numbers"):
        passage.cdf(np.timedelta64(3, "D"))
