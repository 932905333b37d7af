"""Warnings name the true cause, and their advice works."""

import numpy as np
import pytest

import ctarmodels as ct
from ctarmodels import exceptions
from tests.series import CLEAR, doubts_ignored, quiet_fit


@pytest.mark.parametrize("criterion", ["llf", "aic", "bic", "hqic"])
def test_criteria_far_below_their_maximum_say_so(criterion):
    model = ct.ThresholdDiffusion(CLEAR.simulate(3000, 0), thresholds=0)
    fit = quiet_fit(model)
    with pytest.warns(exceptions.ApproximationWarning, match="below its maximum.*'mle'"):
        getattr(fit, criterion)
    assert "below its maximum" in " ".join(fit.summary().as_text().split())
    exact = model.fit("mle")
    assert exact.llf > fit.llf_obs.sum() + 8
    assert exact.notes == []


def test_two_readings_a_moment_apart():
    y = ct.CARProcess([0.5], 1).simulate(200, 0)
    y.loc[100 + 1e-6] = y.loc[100] + 1
    with pytest.warns(exceptions.CTARModelsWarning) as caught:
        ct.CAR(y).fit()
    assert exceptions.NearTieWarning in [warning.category for warning in caught]
    assert quiet_fit(ct.CAR(y, measurement_error=True)).params["sigma"] < 1.5


@pytest.mark.parametrize(
    ("count", "trim", "advice"),
    [(60, None, "must keep 15"), (60, 0.02, "must keep 3"), (400, 0.3, "Lower trim")],
)
def test_an_edge_names_the_limit_that_binds(count, trim, advice):
    # The steps grow so fast at the end that the best threshold is the highest one allowed.
    y = 1 / np.arange(count + 1.0, 1, -1) + 1e-6 * np.random.default_rng(0).normal(size=count)
    with (
        doubts_ignored(),
        pytest.warns(exceptions.ThresholdWarning, match=f"at the edge.*{advice}"),
    ):
        ct.ThresholdDiffusion(y, trim=trim).fit()


def test_a_clear_correlation_is_not_white_noise():
    fit = ct.CAR(ct.CARProcess([1.08], 1).simulate(25, 0)).filter([0, 1.08, 1])
    assert "white noise" not in " ".join(fit.notes)
