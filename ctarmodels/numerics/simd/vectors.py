"""A numba type for SIMD vectors: several floats, the *lanes*, that one instruction works on.

A compiler does not vectorise a long chain of dependent operations, nor a loop over a handful of
entries. A `Vector` says outright which floats go together, and LLVM splits it into whatever the
processor has. It is ``WIDTH`` floats wide unless it comes from `load_narrow`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from ctarmodels.numerics.simd import elementary
from ctarmodels.numerics.simd.compiler import intrinsic

WIDTH = 16

_LANE = ir.IntType(32)


class MachineType(types.Type):
    """A numba type whose values are single LLVM values of the type ``machine``."""

    def __init__(self, name: str, machine: Any) -> None:
        self.machine = machine
        super().__init__(name)

    def __init_subclass__(cls) -> None:
        register_model(cls)(lambda manager, own: models.PrimitiveModel(manager, own, own.machine))


class _VectorType(MachineType):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector({width})", ir.VectorType(ir.DoubleType(), width))


class _MaskType(MachineType):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Mask({width})", ir.VectorType(ir.IntType(1), width))


VECTOR = _VectorType(WIDTH)


@dataclass
class Emitter:
    """A vector while code is generated: arithmetic on it emits instructions."""

    builder: Any
    value: Any

    def _combine(self, instruction: Callable[..., Any], other: Emitter) -> Emitter:
        return Emitter(self.builder, instruction(self.value, other.value, flags=("contract",)))

    def _apply(self, name: str) -> Emitter:
        machine = self.value.type
        kind, name = ir.FunctionType(machine, [machine]), f"llvm.{name}.v{machine.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Emitter(self.builder, self.builder.call(function, [self.value]))

    def __add__(self, other: Emitter) -> Emitter:
        return self._combine(self.builder.fadd, other)

    def __sub__(self, other: Emitter) -> Emitter:
        return self._combine(self.builder.fsub, other)

    def __mul__(self, other: Emitter) -> Emitter:
        return self._combine(self.builder.fmul, other)

    def __truediv__(self, other: Emitter) -> Emitter:
        return self._combine(self.builder.fdiv, other)

    def __lt__(self, other: Emitter) -> Emitter:
        return Emitter(self.builder, self.builder.fcmp_ordered("<", self.value, other.value))

    def __gt__(self, other: Emitter) -> Emitter:
        return other < self

    def __abs__(self) -> Emitter:
        return self._apply("fabs")

    def sqrt(self) -> Emitter:
        return self._apply("sqrt")

    def constant(self, number: float) -> Emitter:
        """``number`` in each of as many lanes."""
        return Emitter(self.builder, self.value.type([number] * self.value.type.count))

    def shuffled(self, lanes: list[int]) -> Emitter:
        order = ir.VectorType(_LANE, len(lanes))(lanes)
        return Emitter(self.builder, self.builder.shuffle_vector(self.value, self.value, order))


@lower_cast(types.Number, _VectorType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(target.machine(ir.Undefined), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, target.width)(None))


def _shared_type(*kinds: Any) -> Any:
    """The one vector type among ``kinds``, if the others are numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    kind = others.pop() if len(others) == 1 else None
    return kind if isinstance(kind, _VectorType) else None


def _define_binary(function: Callable[..., Any], compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        kind = _shared_type(left, right)
        return _MaskType(kind.width) if compares and kind is not None else kind

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, pairs = _shared_type(*signature.args), zip(arguments, signature.args, strict=True)
        return function(*(Emitter(builder, context.cast(builder, *x, kind)) for x in pairs)).value

    type_callable(function)(lambda context: typer)
    lower_builtin(function, _VectorType, _VectorType)(generate)
    lower_builtin(function, _VectorType, types.Number)(generate)
    lower_builtin(function, types.Number, _VectorType)(generate)


def _define_unary(function: Callable[..., Any], emit: Callable[[Emitter], Emitter]) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(Emitter(builder, arguments[0])).value

    type_callable(function)(lambda context: lambda value: _shared_type(value))
    lower_builtin(function, _VectorType)(generate)


for _name in ("add", "sub", "mul", "truediv"):
    _define_binary(getattr(operator, _name))
    _define_binary(getattr(operator, f"i{_name}"))
_define_binary(operator.lt, compares=True)
_define_binary(operator.gt, compares=True)
_define_unary(abs, abs)
_define_unary(math.sqrt, Emitter.sqrt)
_define_unary(math.exp, elementary.exp)
_define_unary(math.log, elementary.log)


@type_callable(operator.getitem)
def _type_lane(context: Any) -> Any:
    return lambda vector, lane: types.float64 if isinstance(vector, _VectorType) else None


@lower_builtin(operator.getitem, _VectorType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


@intrinsic
def lane_of(typingctx: Any, vector: Any, lane: Any) -> Any:
    """The float in one lane."""
    return types.float64(vector, types.intp), _lane


@intrinsic
def every(typingctx: Any, number: Any) -> Any:
    """``number`` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], number, VECTOR)

    return VECTOR(number), generate


@intrinsic
def where(typingctx: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """``chosen`` in the lanes where ``mask`` holds, and ``other`` in the rest."""
    kind = _VectorType(mask.width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(arguments[0], *(context.cast(builder, *x, kind) for x in pairs))

    return kind(mask, chosen, other), generate


@intrinsic
def some(typingctx: Any, mask: Any) -> Any:
    """Whether ``mask`` holds in any lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


@intrinsic
def lane_sum(typingctx: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves; their number is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, width, shift = Emitter(builder, arguments[0]), vector.width, vector.width // 2
        while shift:
            sums += sums.shuffled([(lane + shift) % width for lane in range(width)])
            shift //= 2
        return builder.extract_element(sums.value, _LANE(0))

    return types.float64(vector), generate


def holds_vectors(array: Any) -> bool:
    """Whether the type is that of a contiguous array of floats."""
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """Where a vector lies that starts at ``array[index]``, the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    pairs = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, *pair, types.intp) for pair in pairs]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    first = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(first, kind.machine.as_pointer())


def _load(kind: Any, array: Any, *rest: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, kind), align=8)

    return (kind(array, *rest), generate) if holds_vectors(array) else None


@intrinsic
def load(typingctx: Any, array: Any, index: Any) -> Any:
    """The floats of a contiguous array from the tuple ``index`` on; it may omit trailing zeros."""
    return _load(VECTOR, array, index)


@intrinsic(prefer_literal=True)
def load_narrow(typingctx: Any, array: Any, index: Any, width: Any) -> Any:
    """As `load`, for a vector of ``width`` (a literal) floats."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    return _load(_VectorType(width.literal_value), array, index, width)


@intrinsic
def store(typingctx: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector of any width where `load` would read it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, vector)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, vector), generate) if holds_vectors(array) else None
