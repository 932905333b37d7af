"""Packs of floats that a kernel adds and multiplies with single vector instructions.

The loops of a state-space model run over a handful of entries, which is too few for the compiler
to vectorise. A pack says outright which floats go together. It is read with `load`, written with
`store`, and combines with packs and floats through ``+ - * /`` and `at_least`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ctarmodels._typing import FloatArray

_intrinsic: Callable[[Any], Any] = intrinsic(prefer_literal=True)


def aligned(shape: tuple[int, ...]) -> FloatArray:
    """An empty array that starts on a cache line, so that no pack lies across two."""
    memory = np.empty(math.prod(shape) + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first - 8].reshape(shape)


class Pack(types.Type):
    """The type of ``width`` floats in vector registers."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Pack({width})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(ir.DoubleType(), pack.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pack: Pack) -> Any:
    """Where the pack lies that starts at ``array[index]``, the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(first, context.get_value_type(pack).as_pointer())


@_intrinsic
def load(typingctx: Any, array: Any, index: Any, width: Any) -> Any:
    """The ``width`` (a literal) floats of a contiguous array from the tuple ``index`` on."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    pack = Pack(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, pack), align=8)

    return pack(array, index, width), generate


@_intrinsic
def store(typingctx: Any, array: Any, index: Any, pack: Any) -> Any:
    """Write ``pack`` into a contiguous array from the tuple ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, pack), align=8)
        return context.get_dummy_value()

    return types.none(array, index, pack), generate


def at_least(pack: Any, least: Any) -> Any:
    """The larger of two, float by float; a NaN in the first is kept. For kernels only."""
    raise NotImplementedError


def _define(function: Callable[..., Any], instruction: Callable[[Any, Any, Any], Any]) -> None:
    """Make ``function`` work on a pack and either another pack or a float."""

    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda pack, other: pack if isinstance(pack, Pack) else None

    @lower_builtin(function, Pack, Pack)
    @lower_builtin(function, Pack, types.float64)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (pack, other), (left, right), lane = signature.args, arguments, ir.IntType(32)
        if other != pack:
            first = builder.insert_element(left, right, lane(0))
            right = builder.shuffle_vector(first, first, ir.VectorType(lane, pack.width)(None))
        return instruction(builder, left, right)


_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=["contract"]))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=["contract"]))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=["contract"]))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_define(at_least, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), y, x))
