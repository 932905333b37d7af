"""The limit laws of a threshold's estimate, against simulations and printed values."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.classic.threshold_law import (
    FiniteGapLaw,
    first_order_smear,
    limit_interval,
    local_law,
    printed_tail,
    share_above,
    tail,
)
from ctarmodels.inference.threshold_intervals import hansen_cutoff
from tests.series import quiet_fit


def test_the_share_of_a_step_above_the_threshold():
    sigma, offsets = np.array([1.0, 3.0]), np.array([-0.5, 0.2])
    met = [
        integrate.quad(lambda u, z=z: 2 * stats.norm.sf(z / np.sqrt(0.1 * u)), 0, 1)[0]
        for z in np.abs(offsets) / sigma
    ]
    assert_allclose(share_above(offsets, sigma, np.array([0.1])), [met[0] / 4, 1 - 3 * met[1] / 4])


@pytest.mark.parametrize("ratio", [1.0, 4.0])
def test_a_vanishing_gap_gives_the_law_of_a_continuous_record(ratio):
    scales, spread = np.array([1.0, ratio**2]), np.array([1.0, ratio])
    law = FiniteGapLaw(scales, spread, first_order_smear(np.sqrt(spread), np.array([1e-12])))
    expected = -np.array(limit_interval(0.0, scales, ratio, 0.05, False))[::-1]
    # An error of 3% from the grids of the heat equation is a quarter of a point of coverage.
    assert_allclose(law.errors(0.05), expected, rtol=0.03)


def test_the_law_is_that_of_the_maximiser_of_the_smeared_process():
    rng, sigma, gap, runs = np.random.default_rng(0), np.array([1.0, 1.5]), np.array([400.0]), 4000
    x = np.arange(-200, 300, 0.25) + 0.125
    share, pace = share_above(x, sigma, gap), np.where(x > 0, 1 / 2.25, 1.0) * 0.25
    noise = np.sqrt(pace * (1 + 1.25 * share)) * rng.standard_normal((runs, len(x)))
    paths = np.cumsum(pace * (0.5 - share) + noise, axis=1)
    law = FiniteGapLaw(np.array([1.0, 2.25**2]), sigma**2, first_order_smear(sigma, gap))
    errors, margin = x[paths.argmax(axis=1)], 3.5 * np.sqrt(0.09 / runs)
    low, high = law.errors(0.2)
    assert_allclose([np.mean(errors < low), np.mean(errors > high)], 0.1, atol=margin)
    near = paths > paths.max(axis=1, keepdims=True) - law.cutoff(0.1)
    covered = near[:, x < 0].any(axis=1) & near[:, x > 0].any(axis=1)
    assert covered.mean() == pytest.approx(0.9, abs=margin)


@pytest.mark.parametrize(("ratio", "point"), [(0.25, 7.909), (1, 11.033), (4, 11.839)])
def test_known_points(ratio, point):
    assert tail(0, ratio) == pytest.approx(ratio / (ratio + 1))
    assert tail(point, ratio) == pytest.approx(0.025, abs=1e-5)


def test_the_law_is_that_of_the_maximiser():
    rng, step, runs = np.random.default_rng(0), 0.05, 4000
    moves = rng.standard_normal((2, runs, 800)) * np.sqrt(step) - step / 2
    # The exact maximum of a Brownian bridge over each step.
    peaks = (
        moves.cumsum(axis=2)
        + (np.sqrt(moves**2 + 2 * step * rng.exponential(size=moves.shape)) - moves) / 2
    )
    # With four times the variance above, that side is four times as tall in its own scale.
    above = 4 * peaks[1].max(axis=1) > peaks[0].max(axis=1)
    for x in (1, 5):
        share = np.mean(above & (peaks[1].argmax(axis=1) * step >= x))
        assert share == pytest.approx(tail(x, 4), abs=3.5 * np.sqrt(0.25 / runs))


def test_the_printed_law():
    def density(u):
        return stats.norm.pdf(u**0.5) / u**0.5 - stats.norm.sf(u**0.5)

    assert printed_tail(4.0) == pytest.approx(integrate.quad(density, 1, np.inf)[0])
    assert_allclose(
        limit_interval(0, np.ones(2), 4, 0.05, True), [-4 * 2.1454, 4 * 2.1454], rtol=1e-3
    )
    assert 1 - 2 * tail(4 * 2.1454, 1) == pytest.approx(0.917, abs=5e-4)


def test_a_side_that_holds_less_than_its_share_ends_at_the_estimate():
    assert limit_interval(1.0, np.ones(2), 0.01, 0.05, False)[0] == 1


def test_hansens_cutoff():
    assert 2 * hansen_cutoff(np.ones(2), 0.05) == pytest.approx(7.35, abs=0.005)
    c = hansen_cutoff(np.array([0.4, 1.6]), 0.1)
    assert (1 - np.exp(-c / 0.4)) * (1 - np.exp(-c / 1.6)) == pytest.approx(0.9)


def test_the_interval_of_a_fit_follows_the_formula():
    true = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], [4, 8], 0)
    y = true.simulate(np.arange(100_000) * 0.01, 0)
    fit = quiet_fit(ct.ThresholdDiffusion(y))
    process, level = fit.process, fit.params["threshold[0]"]
    jump = np.diff(process.const + process.slope * level)[0]
    below, above = process.sigma**2 / (
        y.index[-1] * jump**2 * process.stationary.pdf([level, level + 1e-9])
    )
    lower, upper = fit.threshold_conf_int(method="su_chan_continuous").iloc[0]
    ratio = (process.sigma[1] / process.sigma[0]) ** 2
    assert tail((level - lower) / above, ratio) == pytest.approx(0.025, rel=1e-5)
    assert tail((upper - level) / below, 1 / ratio) == pytest.approx(0.025, rel=1e-5)
    # With a regressor the density is that of the data, which estimates the true law.
    sample, plain = replace(fit.model._sample, exog=np.ones((len(y), 1))), true._regimes
    idle = replace(plain, beta=np.zeros((2, 1)))
    assert_allclose(
        local_law(sample, idle, 0)[0], local_law(fit.model._sample, plain, 0)[0], rtol=0.2
    )
