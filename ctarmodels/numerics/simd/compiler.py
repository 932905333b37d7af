"""Compiling with numba's undocumented options, and memory on the stack."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba import extending
from numba.core import cgutils, types

from ctarmodels.numerics.simd.cache import GuardedCache

# An intrinsic is called without its first parameter, which type checkers cannot follow.
intrinsic: Any = extending.intrinsic


def compile_function(function: Callable[..., Any], role: str, **options: Any) -> Any:
    """``numba.njit`` for a ``"kernel"``, a ``"subroutine"`` or an ``"inlined"`` helper."""
    options["no_cfunc_wrapper"], options["no_cpython_wrapper"] = True, role != "kernel"
    # A module whose loops allocate nothing may say so, and is spared numba's reference counts.
    if function.__globals__.get("NO_ALLOCATION"):
        options["_nrt"] = False
    compiled: Any = numba.njit(forceinline=role == "inlined", **options)(function)
    if role != "inlined":
        # Numba raises this where no folder can be written.
        with suppress(RuntimeError):
            compiled._cache = GuardedCache(function)
    return compiled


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
