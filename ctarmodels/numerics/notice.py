"""Telling a user who is waiting that a call is compiling."""

from __future__ import annotations

import sys
from typing import Any

from numba.core import event

#: The packages whose streams lead to the cells of a notebook.
_NOTEBOOKS = {"ipykernel", "marimo", "pyodide_kernel"}
_MESSAGE = (
    "ctarmodels is compiling code for this kind of model, which can take some seconds. "
    "Later calls and sessions reuse it."
)


def is_watched(stream: Any) -> bool:
    """Whether ``stream`` leads to a terminal or a notebook, and not to a log or to nowhere."""
    if any(kind.__module__.partition(".")[0] in _NOTEBOOKS for kind in type(stream).__mro__):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False


class Notice(event.Listener):
    """Speaks once, when one of the package's kernels is not found in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        module = getattr(getattr(started.data.get("dispatcher"), "py_func", None), "__module__", "")
        ours = str(module).startswith("ctarmodels.") and not str(module).endswith("probe")
        if ours and not self.given and is_watched(sys.stderr):
            self.given = True
            print(_MESSAGE, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


def listen() -> None:
    event.register("numba:compile", Notice())
