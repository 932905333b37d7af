import re

import numpy as np
import pytest

import ctarmodels as ct
from tests.series import doubts_ignored

JUMPING = ct.ThresholdDiffusionProcess([2, 1], [-1, -1], [0.5, 0.8], 1.4, 0.5)


def test_the_bias_of_sigma_is_measured_and_warned_of():
    y = JUMPING.simulate(np.arange(100_000) * 0.01, 0)
    with pytest.warns(ct.exceptions.CoarseDataWarning, match="method='mle'"):
        fit = ct.ThresholdDiffusion(y, gamma=0.5, thresholds=1.4).fit()
    noted = float(re.search(r"sigma\[0\] by about ([\d.]+)", " ".join(fit.notes))[1])
    # The estimate errs by that bias and by sampling, for which this allows three errors.
    assert (fit.params["sigma[0]"] - 0.5) / fit.bse["sigma[0]"] == pytest.approx(noted, abs=3)
    assert noted > 5


@pytest.mark.parametrize("thresholds", [1.4, pytest.param(None, marks=pytest.mark.lengthy)])
def test_a_jump_in_sigma_does_not_pass_for_gamma(thresholds):
    paths = JUMPING.simulate(np.arange(20_000) * 0.01, 0, repetitions=30)
    models = (
        ct.ThresholdDiffusion(y, gamma="estimate", thresholds=thresholds) for _, y in paths.items()
    )
    with doubts_ignored():
        ends = np.array([model.fit().conf_int().loc["gamma"] for model in models])
    # At 95%, more than 6 misses in 30 have a chance below 0.001.
    assert ((ends[:, 0] < 0.5) & (ends[:, 1] > 0.5)).sum() >= 24
