"""Routines behind the tests and intervals, and the runner of their replicates."""

import os
import signal
import time
import warnings
from itertools import combinations

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tqdm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.adfvalues import mackinnoncrit

import ctarmodels as ct
from ctarmodels.inference import empirical
from ctarmodels.inference.bootstrap import _block_starts, _regenerated_sample
from ctarmodels.inference.hypotheses.linearity import _recursive_residuals
from ctarmodels.inference.hypotheses.unit_root import unit_root
from ctarmodels.inference.jobs import Jobs
from ctarmodels.inference.rates.laws import RatioLaw, confined_moments, decays, extreme_decays
from tests.inference.hypotheses.test_unit_root import TIMES, WALK, signed_root
from tests.inference.test_bootstrap import numbers
from tests.series import fitted


@pytest.mark.parametrize(("terms", "regression"), [(0, "n"), (1, "c"), (2, "ct")])
def test_at_a_unit_root_the_law_is_dickey_and_fullers(terms, regression):
    found = [RatioLaw(False, terms).quantile(np.array(0.0), x) for x in (2.326, 1.645, 1.282)]
    # The table's 1% point has a standard error of 0.01.
    assert_allclose(found, -mackinnoncrit(1, regression), atol=0.03)


def test_a_regime_has_the_moments_of_a_truncated_normal_law():
    law = stats.truncnorm(-1, 3, 0.5, 0.5)
    found = confined_moments(np.array([2.0]), np.array([1.0]), 0.0, 2.0, centred=True)
    assert_allclose(np.ravel(found), [law.var(), law.stats("k") + 3], rtol=1e-6)


@pytest.mark.parametrize("a", [[3.0, 2.0], [2.0, 1.0], [1.0, 4.0]])
def test_the_extreme_decays_are_those_on_the_ellipse(a):
    covariance, angles = np.array([[0.04, 0.01], [0.01, 0.02]]), np.linspace(0, 2 * np.pi, 20_000)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(covariance).T
    expected = decays(a + 2 * circle)
    _, found = extreme_decays(np.array(a), covariance, np.array([-2.0, 2.0]))
    # Where the roots meet the decay has a cusp, which a search only nears.
    assert_allclose(found, [expected.min(), expected.max()], atol=0.01 * np.ptp(expected))


def test_recursive_residuals_match_statsmodels():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((60, 2)), rng.standard_normal(60)
    assert_allclose(
        _recursive_residuals(x, y)[3:], sm.RecursiveLS(y, x).fit().resid_recursive[3:], atol=1e-7
    )


def test_the_unit_root_test_searches_a_band_with_its_constraints_on_irregular_times():
    levels, start = np.quantile(WALK, [0.1, 0.3, 0.6, 0.85]), WALK[:-1]
    found = unit_root(ct.CTAR.band(pd.Series(WALK, TIMES))._problem, levels, None, 1, 0).statistic
    beyond = (start - start.clip(*edges) for edges in combinations(levels, 2))
    expected = min(signed_root(WALK, [x], gaps=np.diff(TIMES)) for x in beyond)
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_mean_periodogram_of_paths_estimates_the_spectrum():
    process, frequencies = ct.CARProcess([0.8, 0.5], 1), np.arange(1, 300) / 1500
    paths = process.simulate(np.arange(1000) * 0.5, 0, repetitions=100).to_numpy().T
    found = empirical.mean_periodogram(paths, 0.5, frequencies)
    # At the lowest frequencies each value averages two ordinates of each of 100 paths, and so errs
    # by 7%. This allows four such errors.
    assert_allclose(found, process.spectrum(frequencies), rtol=0.28)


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


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_between_results_cancels_the_rest_in_silence(monkeypatch, recwarn, n_jobs):
    def interrupt(bar):
        raise KeyboardInterrupt

    started = []
    monkeypatch.setattr(tqdm.tqdm, "update", interrupt)
    with joblib.parallel_config("threading"), pytest.raises(KeyboardInterrupt):
        Jobs(n_jobs, False).map(lambda k: (started.append(k), time.sleep(0.02)), range(500), "")
    assert len(started) < 500
    assert not recwarn
