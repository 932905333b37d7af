"""A number type for kernels that do the same arithmetic on a block of lanes at once.

A `Block` is ``WIDTH`` floats in vector registers. It takes the arithmetic operators, with plain
numbers too; a comparison gives a `Mask` for `where` and `some`; ``block[k]`` is one lane. A
`Table` is a small vector or matrix of blocks on the stack, with its shape in its type, so that
loops over it unroll. LLVM splits the vectors into whatever the processor has.

A filter is one long chain of dependent operations, which a compiler will not vectorise by itself.
This module only emits single instructions. After a change to it, delete the cached kernels.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 16

# These exist in compiled code only.
Block: TypeAlias = Any
Mask: TypeAlias = Any
Table: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _BlockType(types.Type):
    pass


class _MaskType(types.Type):
    pass


class _TableType(types.Type):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        super().__init__(f"Table{shape}")


_BLOCK, _MASK = _BlockType("Block"), _MaskType("Mask")


def _instruction(function: Callable[..., Any]) -> Any:
    """An intrinsic, whose callers leave out the first argument; type checkers cannot see that."""
    return intrinsic(function)


def _represent(kind: type, machine_type: Any) -> None:
    register_model(kind)(lambda manager, own: models.PrimitiveModel(manager, own, machine_type))


_represent(_BlockType, _VECTOR)
_represent(_MaskType, ir.VectorType(ir.IntType(1), WIDTH))
_represent(_TableType, _VECTOR.as_pointer())


@lower_cast(types.Number, _BlockType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _as_blocks(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    return [context.cast(builder, *pair, _BLOCK) for pair in zip(values, kinds, strict=True)]


def _define_binary(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        numeric = all(isinstance(side, _BlockType | types.Number) for side in (left, right))
        return result if numeric and _BLOCK in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_as_blocks(context, builder, arguments, signature.args))

    type_callable(function)(lambda context: typer)
    for sides in (_BlockType, _BlockType), (_BlockType, types.Number), (types.Number, _BlockType):
        lower_builtin(function, *sides)(lower)


def _define_unary(function: Any, name: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        instruction = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(instruction, arguments)

    type_callable(function)(lambda context: lambda value: _BLOCK if value == _BLOCK else None)
    lower_builtin(function, _BlockType)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_binary(getattr(operator, _name), _BLOCK, _arithmetic(_code))
    _define_binary(getattr(operator, f"i{_name}"), _BLOCK, _arithmetic(_code))
for _name, _code in {"lt": "<", "gt": ">", "ne": "!="}.items():
    _define_binary(getattr(operator, _name), _MASK, _comparison(_code))
_define_unary(abs, "fabs")
_define_unary(math.sqrt, "sqrt")


@type_callable(len)
def _type_length(context: Any) -> Any:
    return lambda table: types.intp if isinstance(table, _TableType) else None


@lower_builtin(len, _TableType)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_constant(types.intp, signature.args[0].shape[0])


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    def typer(owner: Any, index: Any) -> Any:
        if isinstance(owner, _TableType):
            return _BLOCK
        return types.float64 if owner == _BLOCK else None

    return typer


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
    value = context.cast(builder, arguments[2], signature.args[2], _BLOCK)
    builder.store(value, _entry(builder, signature, arguments))
    return context.get_dummy_value()


@lower_builtin(operator.getitem, _BlockType, types.Integer)
def _read_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _zeros(sized: Any, axes: int) -> Any:
    kind = _TableType((sized.shape[0] if isinstance(sized, _TableType) else len(sized),) * axes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = math.prod(kind.shape)
        table = cgutils.alloca_once(builder, _VECTOR, size=count)
        cgutils.memset(builder, table, context.get_constant(types.intp, 8 * WIDTH * count), 0)
        return table

    return kind(sized), generate


@_instruction
def vector(typingctx: Any, sized: Any) -> Any:
    """Zeros, as many as ``len`` of a table or tuple. They last until the function returns."""
    return _zeros(sized, 1)


@_instruction
def matrix(typingctx: Any, sized: Any) -> Any:
    """The square counterpart of `vector`."""
    return _zeros(sized, 2)


@_instruction
def every(typingctx: Any, number: Any) -> Any:
    """``number`` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], signature.args[0], _BLOCK)

    return _BLOCK(number), generate


@_instruction
def where(typingctx: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """``chosen`` in the lanes where ``mask`` holds, and ``other`` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _as_blocks(context, builder, arguments[1:], signature.args[1:])
        return builder.select(arguments[0], *values)

    return _BLOCK(_MASK, chosen, other), generate


@_instruction
def some(typingctx: Any, mask: Any) -> Any:
    """Whether ``mask`` holds in any lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_MASK), generate


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [*cgutils.unpack_tuple(builder, arguments[1]), context.get_constant(types.intp, 0)]
    address = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(address, _VECTOR.as_pointer())


def _holds_blocks(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index) + 1


@_instruction
def load(typingctx: Any, array: Any, index: Any) -> Any:
    """``array[index]``, for a tuple that leaves out a last axis of length ``WIDTH``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return (_BLOCK(array, index), generate) if _holds_blocks(array, index) else None


@_instruction
def store(typingctx: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``: the counterpart of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _BLOCK), generate) if _holds_blocks(array, index) else None
