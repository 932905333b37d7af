"""How every kernel is compiled.

Numba compiles a function anew for each literal integer or boolean that a kernel passes to it.
Kernels avoid that by writing ``np.intp(0)`` or ``np.bool_(True)``.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import cgutils, types

# An intrinsic is called without its first parameter, which type checkers cannot follow.
intrinsic: Any = extending.intrinsic

_compiler: Any = partial(
    numba.njit,
    nogil=True,
    error_model="numpy",
    # Only flags that keep NaN, infinity and the order of operations intact.
    fastmath={"contract"},
    no_cfunc_wrapper=True,
)

_FILES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _FILES)).digest()


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    try:
        compiled = _compiler(cache=True, **options)(function)
    except RuntimeError:
        return _compiler(**options)(function)
    # Numba stamps a cache with the function's own file, but kernels take code and constants from
    # the whole folder. There is no cache under NUMBA_DISABLE_JIT.
    with suppress(AttributeError):
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _DIGEST
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on disk where some folder is writable."""
    return _cached(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A `kernel` that only kernels may call, which saves compiling its entry from Python."""
    return _cached(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it."""
    return _compiler(forceinline=True, no_cpython_wrapper=True)(function)


def static(size: int) -> tuple[int, ...]:
    """A tuple of length ``size``.

    The length of a tuple is part of its type, so a kernel that takes ``len`` of this argument
    is compiled for that size and its small loops unroll.
    """
    return (0,) * size


@intrinsic
def scratch(typingctx: Any, size: Any) -> Any:
    """Pointer to ``size`` (a literal) floats on the stack, to wrap with ``numba.carray``.

    Unlike a heap array, stack memory can live in registers.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(types.float64)
        return cgutils.alloca_once(builder, element, size=size.literal_value)

    return types.CPointer(types.float64)(size), generate
