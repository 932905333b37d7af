"""Where the progress bar shows, and an interrupt that comes while it is drawn."""

import io
import subprocess
import sys
import time

import joblib
import pytest
import tqdm

from ctarmodels.inference.jobs import Jobs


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
    assert Jobs(None, progress).map(abs, [-1, 2], "title") == [1, 2]
    written = sys.stderr.getvalue()
    assert "title" in written if progress and watched else written == ""


def test_a_job_needs_no_error_stream(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed, object()):
        monkeypatch.setattr(sys, "stderr", stream)
        assert Jobs(None, True).map(abs, [-1, 2], "title") == [1, 2]


@pytest.mark.lengthy
def test_worker_processes_start_without_standard_streams():
    code = """
import sys
from ctarmodels.inference.jobs import Jobs
sys.stdout = sys.stderr = None
assert Jobs(2, True).map(abs, [-1, 2], "title") == [1, 2]
assert sys.stdout is sys.stderr is None
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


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
