"""How every kernel is compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba import extending
from numba.core import cgutils, types

# An intrinsic is called without its first parameter, which type checkers cannot follow.
intrinsic: Any = extending.intrinsic

# Only flags that keep NaN, infinity and the order of operations intact.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on disk where some folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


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
