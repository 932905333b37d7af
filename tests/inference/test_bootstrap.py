import os
import signal
import time
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.inference.bootstrap import _block_starts, _regenerated_sample
from ctarmodels.inference.jobs import Jobs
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
    assert np.abs(np.log(replicates.params[sigma] / fit.params[sigma])).max() < 1.5
    assert ("no guarantee" in repr(replicates)) == ("threshold[0]" in fit.params)


def test_blocks_join_only_where_the_series_rises_through_its_median():
    problem = fitted("CAR")._problem
    values = problem.sample.values
    new = _regenerated_sample(
        problem.sample, _block_starts(problem, None), np.random.default_rng(0)
    ).values
    rows = np.array([np.flatnonzero(values == value)[0] for value in new])
    joins = np.flatnonzero(np.diff(rows) != 1)
    assert len(new) == len(values)
    assert len(joins) > 5
    assert (new[joins] <= np.median(values)).all()
    assert (new[joins + 1] > np.median(values)).all()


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


@pytest.mark.lengthy
def test_a_dask_cluster_gives_the_same_numbers():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        distributed = pytest.importorskip("distributed")
        options = {
            "n_workers": 1,
            "threads_per_worker": 2,
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
        }
        expected = numbers()
        with (
            distributed.LocalCluster(**options) as cluster,
            distributed.Client(cluster),
            joblib.parallel_config("dask"),
        ):
            assert numbers() == expected
            assert os.getpid() not in Jobs(None, False).map(lambda _: os.getpid(), range(2), "")


def test_failures_are_counted():
    def fragile(seed):
        return 1 / (seed.spawn_key[0] % 3)

    with pytest.warns(ct.exceptions.ReplicateWarning, match="2 of 6.*ZeroDivisionError"):
        assert Jobs(None, True).replicate(fragile, 6, 0, "title") == ([1, 0.5, 1, 0.5], 2)
    with pytest.raises(ct.exceptions.EstimationError, match="All 1"):
        Jobs(None, False).replicate(fragile, 1, 0, "title")
    with pytest.raises(ValueError, match="n_jobs"):
        Jobs(0, False)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_the_job(n_jobs):
    started = []

    def task(number):
        started.append(number)
        if number == 3:
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.02)

    with joblib.parallel_config("threading"), pytest.raises(KeyboardInterrupt):
        Jobs(n_jobs, False).map(task, range(500), "")
    assert len(started) < 100


def test_a_refit_that_stops_short_counts_as_failed():
    stopped = quiet_fit(fitted("CTAR(2)").model, maxiter=1, correct_bias=False)
    with pytest.warns(ct.exceptions.ReplicateWarning, match="2 of 2 replicates did not converge"):
        replicates = stopped.bootstrap(2, rng=0, progress=False)
    assert (replicates.n_failed, replicates.reps) == (2, 2)
    assert replicates.conf_int().isna().all(axis=None)
    assert "2 failed" in repr(replicates)
