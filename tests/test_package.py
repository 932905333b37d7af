"""The public names, and the package in unfriendly surroundings."""

import inspect
import multiprocessing
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import ctarmodels as ct
from ctarmodels import results
from ctarmodels.results import vector
from tests.series import MODELS, dated, fitted

PUBLIC = [
    *(getattr(ct, name) for name in ct.__all__ if name[0] != "_"),
    *(getattr(results, name) for name in results.__all__),
    *(getattr(vector, name) for name in vector.__all__),
]


def test_only_the_intended_names_are_public():
    names = {
        name for name, value in vars(ct).items() if name[0] != "_" and not inspect.ismodule(value)
    }
    assert names == {
        "CAR",
        "CTAR",
        "ThresholdDiffusion",
        "CARProcess",
        "CTARProcess",
        "ThresholdDiffusionProcess",
        "VectorCAR",
        "VectorCTAR",
        "select_model",
        "select_order",
        "hdr",
        "compare",
    }


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_public_member_is_documented(public):
    members = (
        [value for name, value in inspect.getmembers(public) if name[0] != "_"]
        if inspect.isclass(public)
        else []
    )
    documented = [
        member for member in members if inspect.isfunction(member) or isinstance(member, property)
    ]
    assert [member for member in (public, *documented) if not inspect.getdoc(member)] == []


def estimates(model):
    return model.fit().params.tolist()


#: A filter that is set for the whole test, since `doubts_ignored` is not safe in threads.
QUIET = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")


@QUIET
def test_threads_fit_at_once():
    models = [model(dated(150)) for model in MODELS] * 2
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(estimates, models)) == list(map(estimates, models))


@QUIET
@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods()[:2])
def test_worker_processes_fit_and_forecast_from_saved_results(start):
    fit = fitted("CTAR")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
            # Kernels that another process compiled may round differently, and the search's
            # numerical derivatives magnify that to about 1e-8.
            found = pool.submit(estimates, fit.model).result()
            assert found == pytest.approx(fit.params.tolist(), rel=1e-6)
            forecast = pool.submit(results.Results.forecast, fit, 2).result()
            assert forecast.to_dict() == pytest.approx(fit.forecast(2).to_dict(), rel=1e-12)


@pytest.mark.lengthy
def test_a_fit_where_nothing_can_be_written(tmp_path):
    """A file in the place of each cache folder stops even an administrator from writing there."""
    package = shutil.copytree(
        Path(ct.__file__).parent,
        tmp_path / "ctarmodels",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    caches = [file.with_name("__pycache__") for file in package.glob("**/__init__.py")]
    for blocked in (*caches, tmp_path / "home"):
        blocked.touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = (
        "import ctarmodels as ct; y = ct.datasets.load_furnace()\n"
        "print(ct.__file__, ct.ThresholdDiffusion(y, k_regimes=1).fit().summary())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert str(package) in done.stdout
    assert "slope[0]" in done.stdout
    assert not list(tmp_path.rglob("*.nbi"))
