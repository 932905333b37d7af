"""Packs of floats that a kernel adds and multiplies with single vector instructions.

The loops of a state-space model run over a handful of entries, which is too few for the compiler
to vectorise. A pack says outright which floats go together. It is read with `load`, written with
`store`, and combines with packs and floats through ``+ - * /`` and `at_least`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model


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


@intrinsic(prefer_literal=True)
def load(typingctx: Any, array: Any, index: Any, width: Any) -> Any:
    """The ``width`` (a literal) floats of a contiguous array from the tuple ``index`` on."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    pack = Pack(width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, pack), align=8)

    return pack(array, index, width), generate


@intrinsic
def store(typingctx: Any, array: Any, index: Any, pack: Any) -> Any:
    """Write ``pack`` into a contiguous array from the tuple ``index`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, pack), align=8)
        return context.get_dummy_value()

    return types.none(array, index, pack), generate


def _elementwise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on a pack and either another pack or a float."""

    def operation(typingctx: Any, pack: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left, right = arguments
            if other != pack:
                lane = ir.IntType(32)
                first = builder.insert_element(left, right, lane(0))
                right = builder.shuffle_vector(first, first, ir.VectorType(lane, pack.width)(None))
            return instruction(builder, left, right)

        return pack(pack, pack if other == pack else types.float64), generate

    return intrinsic(operation)


def _define(symbol: Callable[[Any, Any], Any], name: str) -> None:
    """Make ``symbol`` on packs the LLVM instruction ``name``."""
    operation = _elementwise(lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"]))

    @overload(symbol, jit_options={"forceinline": True})
    def implement(pack, other):  # type: ignore[no-untyped-def]
        return (lambda pack, other: operation(pack, other)) if isinstance(pack, Pack) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

#: The larger of two, float by float; a NaN in the first is kept.
at_least = _elementwise(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), y, x))
