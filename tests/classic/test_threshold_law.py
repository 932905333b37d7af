import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from ctarmodels.classic.threshold_law import FiniteGapLaw, limit_interval, rough_smear, share_above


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
    law = FiniteGapLaw(scales, spread, rough_smear(np.sqrt(spread), np.array([1e-12])))
    expected = -np.array(limit_interval(0.0, scales, ratio, 0.05, False))[::-1]
    # An error of 3% from the grids of the heat equation is a quarter of a point of coverage.
    assert_allclose(law.errors(0.05), expected, rtol=0.03)


def test_the_law_is_that_of_the_maximiser_of_the_smeared_process():
    rng, sigma, gap, runs = np.random.default_rng(0), np.array([1.0, 1.5]), np.array([400.0]), 4000
    x = np.arange(-200, 300, 0.25) + 0.125
    share, pace = share_above(x, sigma, gap), np.where(x > 0, 1 / 2.25, 1.0) * 0.25
    noise = np.sqrt(pace * (1 + 1.25 * share)) * rng.standard_normal((runs, len(x)))
    paths = np.cumsum(pace * (0.5 - share) + noise, axis=1)
    law = FiniteGapLaw(np.array([1.0, 2.25**2]), sigma**2, rough_smear(sigma, gap))
    errors, margin = x[paths.argmax(axis=1)], 3.5 * np.sqrt(0.09 / runs)
    low, high = law.errors(0.2)
    assert_allclose([np.mean(errors < low), np.mean(errors > high)], 0.1, atol=margin)
    near = paths > paths.max(axis=1, keepdims=True) - law.cutoff(0.1)
    covered = near[:, x < 0].any(axis=1) & near[:, x > 0].any(axis=1)
    assert covered.mean() == pytest.approx(0.9, abs=margin)
