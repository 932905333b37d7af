"""The kernels under a broken cache, a changed numba, and no compiler at all."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numpy.testing import assert_allclose

import ctarmodels
from ctarmodels.numerics import jit
from ctarmodels.numerics.simd import cache, compiler, probe, vectors
from tests.numerics import samples

PACKAGE = Path(ctarmodels.__file__).parent


def python(*arguments, **variables):
    done = subprocess.run(
        [sys.executable, "-B", *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def double(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def value_and_hits(x=3):
    """What a new process would find."""
    compiled = compiler.compile_function(double, "kernel")
    return compiled(x), len(compiled.stats.cache_hits)


def test_the_fast_kernels_are_in_use():
    assert jit.backend.__name__ == "ctarmodels.numerics.simd"


@pytest.mark.lengthy
@pytest.mark.parametrize("zipped", [False, True])
def test_the_cache_serves_until_any_file_in_the_folder_changes(tmp_path, zipped):
    if zipped and numba.version_info.short < (0, 61):
        pytest.skip("This numba has no cache for a module in an archive.")
    kernels = tmp_path / "site" / "ctarmodels" / "kernels"
    (kernels / "inner").mkdir(parents=True)
    for package in (kernels.parent, kernels, kernels / "inner"):
        (package / "__init__.py").touch()
    shutil.copy(cache.__file__, kernels)
    (kernels / "caller.py").write_text(
        "import numba\n"
        "from ctarmodels.kernels import cache\n"
        "from ctarmodels.kernels.inner import constants\n"
        "caller = numba.njit(lambda: constants.VALUE)\n"
        "caller._cache = cache.GuardedCache(caller.py_func)\n"
        "print(caller(), len(caller.stats.cache_hits))\n"
    )
    for value, hits in [(1, 0), (1, 1), (2, 0)]:
        (kernels / "inner" / "constants.py").write_text(f"VALUE = {value}")
        site = str(tmp_path / "site")
        if zipped:
            site = shutil.make_archive(site, "zip", site)
        code = f"import sys; sys.path.insert(0, {site!r}); import ctarmodels.kernels.caller"
        found = python("-c", code, XDG_CACHE_HOME=str(tmp_path / "cache")).stdout.split()
        assert found[0] == str(value)
        assert found[1] == str(hits) or (zipped and found[1] == "0")  # Early numba caches no zip.


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:-200] + bytes(100) + content[-100:],
    ],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_file_is_replaced(folder, suffix, damage):
    value_and_hits()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert value_and_hits() == (6, 0)
    assert value_and_hits() == (6, 1)


def test_code_for_another_signature_is_not_served(folder):
    value_and_hits(3), value_and_hits(0.25)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert value_and_hits(0.25) == (0.5, 0)


def test_a_full_cache_is_done_without(folder):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        found = value_and_hits()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == (6, 0)
    assert not list(folder.rglob("*.nbc"))
    assert [value_and_hits(), value_and_hits()] == [(6, 0), (6, 1)]


def test_a_cache_that_is_lost_after_import_is_done_without(folder):
    compiled = compiler.compile_function(double, "kernel")
    shutil.rmtree(folder)
    folder.touch()
    assert compiled(3) == 6


@pytest.mark.lengthy
def test_a_disabled_compiler_is_refused_by_name():
    code = """
import ctarmodels as ct, pytest
y = ct.datasets.load_lynx()
calls = [model(y).fit for model in (ct.CAR, ct.CTAR, ct.ThresholdDiffusion)]
for call in [*calls, lambda: ct.CARProcess(1.0, 1.0).simulate(5)]:
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        call()
"""
    assert python("-c", code, NUMBA_DISABLE_JIT="1").stderr == ""


def test_the_probe_notices_a_wrong_result(monkeypatch):
    monkeypatch.setattr(vectors, "WIDTH", 8)
    with pytest.raises(ArithmeticError, match="wrong result"):
        probe.check()


@pytest.mark.parametrize(
    ("change", "sample"),
    [
        ("import llvmlite.ir; del llvmlite.ir.IRBuilder.shuffle_vector", "small"),
        ("import numba.extending; del numba.extending.models", "nothing"),
        pytest.param(
            "import sys; sys.modules['ctarmodels.numerics.simd'] = None",
            "whole",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["failed probe", "failed import", "every kernel"],
)
@pytest.mark.lengthy
def test_the_plain_kernels_take_over_with_the_same_numbers(tmp_path, change, sample):
    code = f"{change}; from tests.numerics import samples; print(samples.{sample}())"
    done = python("-W", "error::UserWarning", "-c", code, NUMBA_CACHE_DIR=str(tmp_path))
    assert "cannot use its fast kernels" in done.stderr
    # The filters' series are cut at 1e-11, and lanes that run together may take more terms.
    assert_allclose(json.loads(done.stdout), getattr(samples, sample)(), rtol=1e-9, atol=1e-12)


def test_private_interfaces_stay_in_one_folder():
    public = {"numba", "numba.core.event", "numba.extending.is_jitted", "numba.extending.overload"}
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("numerics/simd/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = {prefix + alias.name for alias in node.names} - public
                assert not [name for name in names if name.startswith(("numba", "llvmlite"))], path
