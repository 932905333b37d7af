"""The moment filter's bias is removed where it is clear, and the user is told."""

import numpy as np
import pytest

import ctarmodels as ct
from ctarmodels.inference.covariance.filter_bias import _bias
from ctarmodels.likelihoods.moment_filter import Filter
from tests.forms import Design, paths
from tests.series import quiet_fit


@pytest.mark.lengthy
def test_a_double_well_is_recovered_over_long_gaps():
    well = Design(None, {}, lambda x, v: 0.5 * x[0] - 0.5 * x[0] ** 3, lambda x, v: 0.8)
    rng, truth = np.random.default_rng(0), [0.0, -0.5, -0.5, 0.8]
    values, _ = paths(well, np.cumsum(rng.exponential(0.8, 300)), 40, rng, step=0.005)
    model = ct.CTAR(values.T.stack(), k_regimes=1, powers=[3])
    plain, fit = quiet_fit(model, correct_bias=False), quiet_fit(model)
    before, after = ((each.params - truth).abs() for each in (plain, fit))
    assert (after[["a1[0]", "power3[0]"]] < 0.6 * before[["a1[0]", "power3[0]"]]).all()
    assert (after < 2 * fit.bse).all()
    assert "correct_bias=False" in str(fit.notes)
    assert "corrected" not in str(plain.notes)
    assert model.loglike(plain.params) == pytest.approx(plain.llf)
    assert model.loglike(fit.params) < plain.llf


def test_a_simulated_series_on_which_the_filter_overflows_is_left_out(monkeypatch):
    problem = ct.CTAR(ct.CARProcess([0.8, 0.5], 1).simulate(100, 0), order=2)._problem
    params = np.array([0, 0.8, 0.5, 0, 0.8, 0.5, 1, 1, 0])
    values = problem.standard_sample.values
    sound = _bias(problem, params, [values])
    scores, factors = Filter.scores, iter([1e200, 1.0])
    monkeypatch.setattr(Filter, "scores", lambda *given: scores(*given) * next(factors))
    found = _bias(problem, params, [values[::-1], values])
    assert found.share == 1
    assert found.step.tolist() == sound.step.tolist()
