"""Examples in the docs run as doctests, in which the package's own warnings may pass."""

import os
import sys

import pytest

# A Sphinx extension, which has no examples and needs the packages of the manual.
collect_ignore = ["docs/combinations.py"]

os.environ.setdefault("MPLBACKEND", "Agg")
if "PYTEST_XDIST_WORKER" in os.environ:  # The workers already take every core.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(
                pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")
            )


@pytest.fixture(autouse=True)
def examples_write_elsewhere(request, monkeypatch, tmp_path_factory):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(tmp_path_factory.mktemp("example"))


@pytest.fixture(autouse=True)
def examples_start_without_figures(request):
    """pandas draws on the current axes, which an earlier test may have left open."""
    if isinstance(request.node, pytest.DoctestItem) and "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
