"""Small arrays of `vectors` on the stack.

A `Table` is a column or a square matrix. Its shape is part of its type, so loops over it unroll.
"""

from __future__ import annotations

import math
import operator
from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

from ctarmodels.numerics.simd.compiler import intrinsic
from ctarmodels.numerics.simd.vectors import VECTOR, WIDTH, MachineType


class _TableType(MachineType):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        super().__init__(f"Table{shape}", VECTOR.machine.as_pointer())


@type_callable(len)
def _type_length(context: Any) -> Any:
    return lambda table: types.intp if isinstance(table, _TableType) else None


@lower_builtin(len, _TableType)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].shape[0])


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda table, index: VECTOR if isinstance(table, _TableType) else None


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda table, index, value: types.none if isinstance(table, _TableType) else None


def _entry(builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of ``table[index]``. An index must be neither negative nor out of bounds."""
    shape, (table, index) = signature.args[0].shape, arguments[:2]
    if len(shape) == 2:
        row, column = cgutils.unpack_tuple(builder, index)
        index = builder.add(builder.mul(row, row.type(shape[1])), column)
    return builder.gep(table, [index], inbounds=True)


@lower_builtin(operator.getitem, _TableType, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_entry(builder, signature, arguments))


@lower_builtin(operator.setitem, _TableType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = context.cast(builder, arguments[2], signature.args[2], VECTOR)
    builder.store(value, _entry(builder, signature, arguments))
    return context.get_dummy_value()


def _zeros(sized: Any, axes: int) -> Any:
    kind = _TableType((sized.shape[0] if isinstance(sized, _TableType) else len(sized),) * axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = math.prod(kind.shape)
        table = cgutils.alloca_once(builder, VECTOR.machine, size=count)
        cgutils.memset(builder, table, context.get_constant(types.intp, 8 * WIDTH * count), 0)
        return table

    return kind(sized), generate


@intrinsic
def column(typingctx: Any, sized: Any) -> Any:
    """Zeros, as many as ``len`` of a table or tuple. They last until the function returns."""
    return _zeros(sized, 1)


@intrinsic
def matrix(typingctx: Any, sized: Any) -> Any:
    """The square counterpart of `column`."""
    return _zeros(sized, 2)
