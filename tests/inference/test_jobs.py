"""Where the progress bar shows."""

import io
import subprocess
import sys

import pytest

from tests.series import fitted


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("progress", [True, False])
@pytest.mark.parametrize(
    ("kind", "watched"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_the_bar_shows_only_where_someone_watches(monkeypatch, progress, kind, watched):
    monkeypatch.setattr(sys, "stderr", kind())
    assert len(fitted("CAR").bootstrap(2, rng=0, progress=progress).params) == 2
    written = sys.stderr.getvalue()
    assert "bootstrap" in written if progress and watched else written == ""


def test_a_job_needs_no_error_stream(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed, object()):
        monkeypatch.setattr(sys, "stderr", stream)
        assert len(fitted("CAR").bootstrap(2, rng=0, progress=True).params) == 2


@pytest.mark.lengthy
def test_worker_processes_start_without_standard_streams():
    code = """
import sys
import ctarmodels as ct
fit = ct.CAR(ct.CARProcess(0.5, 1).simulate(200, 0)).fit()
sys.stdout = sys.stderr = None
assert len(fit.bootstrap(2, rng=0, n_jobs=2, progress=True).params) == 2
assert sys.stdout is sys.stderr is None
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
