"""Square-root processes that come close to zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from benchmarks.studies.closed_forms import square_root_path
from tests.series import doubts_ignored, quiet_fit


def model_of(y, gamma=0.5):
    return ct.ThresholdDiffusion(y, dt=1 / 12, k_regimes=1, gamma=gamma)


def test_a_zero_has_the_chance_of_rounding_to_it():
    y = square_root_path(0.5, np.random.default_rng(0), 400).round(4)
    const, rate, sigma = 0.02, 0.5, 0.08**0.5
    scale = sigma**2 * -np.expm1(-rate / 12) / (4 * rate)
    centre = np.where(y[:-1] == 0, 0.25e-4, y[:-1]) * np.exp(-rate / 12) / scale
    law = stats.ncx2(4 * const / sigma**2, centre, scale=scale)
    expected = np.where(y[1:] == 0, np.log(law.cdf(0.5e-4) / 1e-4), law.logpdf(y[1:]))
    assert (y == 0).sum() > 5
    assert_allclose(model_of(y).loglikeobs([const, -rate, sigma])[1:], expected, atol=1e-6)


@pytest.mark.parametrize(("method", "digits"), [("weighted", 12), ("weighted", 4), ("mle", 4)])
def test_intervals_cover_the_constant(method, digits):
    rng = np.random.default_rng(0)
    paths = (square_root_path(0.5, rng, 500).round(digits) for _ in range(15))
    ends = np.array([quiet_fit(model_of(y), method).conf_int().iloc[0] for y in paths])
    # At 95%, more than 4 misses in 15 have a chance below 0.001.
    assert ((ends[:, 0] < 0.02) & (ends[:, 1] > 0.02)).sum() >= 11


def test_the_default_criteria_prefer_the_true_volatility():
    y = square_root_path(0.5, np.random.default_rng(0))
    with doubts_ignored():
        root, normal = (model_of(y, gamma).fit() for gamma in (0.5, 0))
        assert root.aic < normal.aic - 100
        assert root.llf == root.model.loglike(root.params, "mle")
    assert root.model.loglike(root.params, "euler") < root.llf_obs.sum() - 100


def test_gamma_held_at_zero_is_the_normal_model():
    y = square_root_path(0.5, np.random.default_rng(0), 200).round(4)
    with doubts_ignored():
        held = model_of(y, "estimate").fit_constrained({"gamma": 0}, "mle")
        assert held.llf == pytest.approx(model_of(y, 0).fit("mle").llf, abs=1e-4)
