"""The decorators that compile kernels, and the notice that tells a waiting user of compilation.

The backend is `simd` if this numba allows it, and otherwise `plain`. Numba compiles a function anew
for each literal integer or boolean that a kernel passes to it. Kernels avoid that by writing
``np.intp(0)`` or ``np.bool_(True)``.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, NoReturn

import numba
from numba.core import event
from numba.extending import is_jitted

_DISABLED = not is_jitted(numba.njit(lambda: None))


def _choose_backend() -> Any:
    if not _DISABLED:
        try:
            return import_module("ctarmodels.numerics.simd")
        except Exception as error:
            # Not a warning, which a filter could turn into a failed import.
            logging.getLogger("ctarmodels").warning(
                "ctarmodels cannot use its fast kernels with numba %s (%.200r). Results are the "
                "same, but slower. Upgrade ctarmodels, or install an earlier numba.",
                numba.__version__,
                error,
            )
    return import_module("ctarmodels.numerics.plain")


backend = _choose_backend()

#: ``scratch(size)``, with a literal size, is room for that many floats, for ``numba.carray``.
scratch = backend.scratch


def _refuse(*arguments: Any) -> NoReturn:
    raise RuntimeError(
        "ctarmodels needs numba's compiler, which NUMBA_DISABLE_JIT has turned off. "
        "Unset that variable, or set it to 0, and start Python again."
    )


def _compile(function: Callable[..., Any], role: str) -> Any:
    if _DISABLED:
        return _refuse
    # The only fast-math flag that keeps NaN, infinity and the order of operations intact.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    return backend.compile_function(function, role, **options)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on disk where some folder is writable.

    A kernel must not return several arrays: numba then turns Ctrl-C into a ``SystemError``.
    """
    return _compile(function, "kernel")


def subroutine(function: Callable[..., Any]) -> Any:
    """A `kernel` that only kernels may call, which saves compiling its entry from Python."""
    return _compile(function, "subroutine")


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it."""
    return _compile(function, "inlined")


def static(size: int) -> tuple[int, ...]:
    """A tuple of length ``size``.

    The length of a tuple is part of its type, so a kernel that takes ``len`` of this argument
    is compiled for that size and its small loops unroll.
    """
    return (0,) * size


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
    """Prints the message once, when one of the package's kernels is not found in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        module = getattr(getattr(started.data.get("dispatcher"), "py_func", None), "__module__", "")
        ours = str(module).startswith("ctarmodels.") and not str(module).endswith("probe")
        if ours and not self.given and is_watched(sys.stderr):
            self.given = True
            print(_MESSAGE, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", Notice())
