"""Work on several threads gives the results of one, and claims no core that is taken."""

import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctarmodels as ct
from ctarmodels.engines.kalman import kernels as kalman
from ctarmodels.numerics import jit, threads
from tests.series import doubts_ignored

SECOND = ct.CTARProcess([[0.6, 1.0], [1.4, 0.5]], [0.0, 0.0], 1.0, 0.0)
LONG = {
    "linear": (ct.CAR, ct.CARProcess([0.8, 0.5], 1), 60_000, {"order": 2}),
    "exact": (ct.CTAR, ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], [0.8, 1.3], 0), 600, {}),
    "moments": (ct.CTAR, SECOND, 5000, {"order": 2, "thresholds": 0.0}),
}


def long_model(name):
    model, process, count, options = LONG[name]
    rng = np.random.default_rng(3)
    return model(process.simulate(np.cumsum(rng.uniform(0.2, 1.8, count)), rng), **options)


@pytest.mark.parametrize("name", LONG)
def test_a_fit_is_the_same_to_the_bit_on_any_number_of_threads(name, monkeypatch):
    fits, asked = [], []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda n=count: asked.append(n) or n)
        with doubts_ignored():
            fits.append(long_model(name).fit())
    assert 3 in asked
    assert fits[0].llf == fits[1].llf
    assert_array_equal(fits[0].params, fits[1].params)
    assert_array_equal(fits[0].bse, fits[1].bse)


def test_workers_start_no_threads_whatever_limit_they_inherit(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(threads.thread_count).result() == 1
    assert joblib.Parallel(2)([joblib.delayed(threads.thread_count)()]) == [1]


@pytest.mark.parametrize(("limit", "count"), [("1", 1), ("3", 3), ("99", 8), ("0", 1), ("", 8)])
def test_the_limit_is_read_when_a_job_starts(limit, count, monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.setenv("NUMBA_NUM_THREADS", limit)
    assert threads.thread_count() == count


def test_a_job_is_done_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "thread_count", lambda: 5)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert threads.each(abs, range(-9, 0), 1e6) == list(range(9, 0, -1))


@pytest.mark.lengthy
def test_work_at_exit_gives_the_usual_results():
    code = """
import atexit, ctarmodels as ct
y = ct.CARProcess(0.3, 1.0).simulate(100_000, rng=0)
def report():
    print(ct.CTAR(y, thresholds=0).loglike([0, 0.3, 0, 0.4, 1, 1.1]))
    print(ct.CAR(y[:80]).fit().bootstrap(reps=20, rng=0, n_jobs=2).bse.round(6).tolist())
atexit.register(report)
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    y = ct.CARProcess(0.3, 1.0).simulate(100_000, rng=0)
    assert done.stderr == ""
    llf, errors = done.stdout.splitlines()
    expected = ct.CTAR(y, thresholds=0).loglike([0, 0.3, 0, 0.4, 1, 1.1])
    assert float(llf) == pytest.approx(expected, rel=1e-12)
    assert errors == str(ct.CAR(y[:80]).fit().bootstrap(reps=20, rng=0).bse.round(6).tolist())


def test_tasks_keep_their_order_and_their_errors(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    met = threading.Barrier(2, timeout=60)

    def square(x):
        if x < 2:
            met.wait()
        return x * x

    assert threads.each(square, range(9), 1e6) == [x * x for x in range(9)]
    with pytest.raises(ZeroDivisionError):
        threads.each(lambda x: 1 / x, [3, 2, 1, 0], 1e6)


@pytest.mark.parametrize("memory", [0.5, 0.999, 1.0])
def test_parts_equal_one_pass_however_slowly_the_filter_forgets(memory):
    shocks, found = np.random.default_rng(0).normal(size=2001), np.empty(2001)

    def advance(state, first, stop, recorded):
        for t in range(first, stop):
            state[0] = memory * state[0] + shocks[t]
            found[t] = state[0] if recorded else found[t]

    advance(whole := np.ones(1), 0, len(shocks), True)
    expected, found[:] = found.copy(), np.nan
    threads.in_parts(advance, state := np.ones(1), len(shocks), threads.Pace(200, 60, 1.0))
    assert len(threads.ends_of_parts(len(shocks), 200)) == 8
    assert_allclose(found, expected, atol=1e-10)
    assert_allclose(state, whole, atol=1e-10)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "lines"), [(Terminal, 1), (io.StringIO, 0)])
def test_only_a_waiting_user_is_told_of_compiling_and_only_once(stream, lines, monkeypatch):
    monkeypatch.setattr("sys.stderr", written := stream())
    listener = jit.Notice()
    listener.on_start(SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=np.sum)}))
    assert not written.getvalue()
    for _ in range(2):
        listener.on_start(SimpleNamespace(data={"dispatcher": kalman.kalman_filter}))
    assert written.getvalue().count("is compiling") == lines
