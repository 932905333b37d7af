"""Climbs that are hard: along a narrow ridge, and up to a bound."""

import numpy as np
import pytest

import ctarmodels as ct
from tests.series import dated, quiet_fit


@pytest.mark.parametrize("seed", range(3))
def test_a_cubic_drift_fits_as_well_far_from_zero(seed):
    """A cubic stays a cubic under a shift, but its coefficients become nearly collinear."""
    y = ct.CARProcess([0.15], 0.5).simulate(200, seed)
    near, far = (quiet_fit(ct.CTAR(y + x, k_regimes=1, powers=[2, 3])) for x in (0, 10))
    assert far.converged
    # A climb counts as converged once it predicts a gain below 1e-3.
    assert far.llf == pytest.approx(near.llf, abs=5e-3)


def test_a_maximum_on_a_bound_is_reached():
    model = ct.ThresholdDiffusion(dated(200), k_regimes=1, gamma="estimate", dt=0.5)
    fit = quiet_fit(model, method="mle")
    held = quiet_fit(ct.ThresholdDiffusion(dated(200), k_regimes=1, gamma=2, dt=0.5), method="mle")
    assert fit.converged
    assert np.isclose(fit.params["gamma"], 2)
    assert fit.llf == pytest.approx(held.llf, abs=1e-5)
