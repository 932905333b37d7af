import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.series import KINDS, dated, doubts_ignored, fitted, quiet_fit


@pytest.mark.parametrize("method", ["parametric", "regenerative"])
def test_the_spread_matches_the_standard_errors(method):
    y = ct.CARProcess([0.5], 1, mean=2).simulate(np.arange(4000) * 0.05, 0)
    fit = ct.ThresholdDiffusion(y, k_regimes=1).fit()
    replicates = fit.bootstrap(200, method, rng=0, progress=False)
    # 200 replicates give a spread to 5%, and the blocks of one series add about twice that.
    assert_allclose(replicates.bse, fit.bse, rtol=0.35)
    assert_allclose(np.diag(replicates.cov_params()), replicates.bse**2)
    ends = replicates.conf_int()
    assert ((ends.lower < fit.params) & (fit.params < ends.upper)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_resamples_near_its_estimates(kind):
    fit = fitted(kind)
    with doubts_ignored():  # About one replicate of a filter in forty stops short.
        replicates = fit.bootstrap(2, rng=0, progress=False)
    sigma = [name for name in fit.params.index if name.startswith("sigma")][-1]
    assert replicates.params.columns.equals(fit.params.index)
    # Fourteen replicates are compared in all; one lies four standard errors out once in 1,000.
    assert (np.abs(replicates.params[sigma] - fit.params[sigma]) < 4 * fit.bse[sigma]).all()
    assert ("no guarantee" in repr(replicates)) == ("threshold[0]" in fit.params)


def test_the_regenerative_bootstrap_refuses_what_does_not_regenerate():
    with pytest.raises(ValueError, match="Markov"):
        fitted("CTAR(2)").bootstrap(2, "regenerative")
    with pytest.raises(ValueError, match="rises through its median only"):
        quiet_fit(ct.CAR(dated().cumsum())).bootstrap(2, "regenerative")


def numbers(**options):
    fit, options = fitted("diffusion"), {"rng": 1, "progress": False, **options}
    return fit.bootstrap(6, **options).params.to_numpy().tolist(), fit.test_linearity(
        reps=6, **options
    ).simulated.tolist()


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_any_workers_give_the_same_numbers(backend):
    expected = numbers()
    with joblib.parallel_config(backend), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        assert numbers(n_jobs=2) == expected


def test_a_refit_that_stops_short_counts_as_failed():
    stopped = quiet_fit(fitted("CTAR(2)").model, maxiter=1, correct_bias=False)
    with pytest.warns(ct.exceptions.ReplicateWarning, match="2 of 2 replicates did not converge"):
        replicates = stopped.bootstrap(2, rng=0, progress=False)
    assert (replicates.n_failed, replicates.reps) == (2, 2)
    assert replicates.conf_int().isna().all(axis=None)
    assert "2 failed" in repr(replicates)


def test_no_workers_are_refused():
    with pytest.raises(ValueError, match="n_jobs"):
        fitted("CAR").bootstrap(2, n_jobs=0)
