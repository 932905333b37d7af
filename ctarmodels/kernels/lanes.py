"""Sixteen complex numbers that a kernel treats as one value.

A contour integral does the same arithmetic at each of its nodes. A value of type ``Lanes`` holds
sixteen nodes as two LLVM vectors, so that ``a * b + 2.0 * c`` is a few SIMD instructions on any
processor and allocates nothing. It has ``+``, ``-``, ``*`` and ``/`` with its own kind, and ``+``
and ``*`` with a float. In memory it is ``STRIDE`` floats: the real parts, then the imaginary ones.

Numba does not see that a cached kernel depends on this file: after editing it, delete the cache.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

# An intrinsic is called without its first parameter, which type checkers cannot follow.
intrinsic: Any = extending.intrinsic

WIDTH = 16
STRIDE = 2 * WIDTH

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)


class Lanes(types.Type):
    """The numba type."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


class _Part:
    """The real or the imaginary parts while code is generated; arithmetic emits instructions."""

    def __init__(self, builder: Any, vector: Any) -> None:
        self.builder, self.vector = builder, vector

    def _emit(self, name: str, other: _Part) -> _Part:
        emit = getattr(self.builder, name)
        return _Part(self.builder, emit(self.vector, other.vector, flags=_FUSE))

    def __add__(self, other: _Part) -> _Part:
        return self._emit("fadd", other)

    def __sub__(self, other: _Part) -> _Part:
        return self._emit("fsub", other)

    def __mul__(self, other: _Part) -> _Part:
        return self._emit("fmul", other)

    def __truediv__(self, other: _Part) -> _Part:
        return self._emit("fdiv", other)

    def __abs__(self) -> _Part:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        fabs = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.fabs.v{WIDTH}f64")
        return _Part(self.builder, self.builder.call(fabs, [self.vector]))

    def shuffled(self, order: list[int]) -> _Part:
        mask = ir.Constant(ir.VectorType(_INDEX, WIDTH), order)
        return _Part(self.builder, self.builder.shuffle_vector(self.vector, self.vector, mask))

    def total(self) -> Any:
        part, shift = self, WIDTH // 2
        while shift:
            part = part + part.shuffled([(lane + shift) % WIDTH for lane in range(WIDTH)])
            shift //= 2
        return self.builder.extract_element(part.vector, _INDEX(0))


def _constant(builder: Any, number: float) -> _Part:
    return _Part(builder, ir.Constant(_VECTOR, [number] * WIDTH))


def _spread(builder: Any, number: Any) -> _Part:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0))
    return _Part(builder, first).shuffled([0] * WIDTH)


def _split(builder: Any, pair: Any) -> tuple[_Part, _Part]:
    real, imaginary = (_Part(builder, builder.extract_value(pair, k)) for k in (0, 1))
    return real, imaginary


def _join(real: _Part, imaginary: _Part) -> Any:
    pair = real.builder.insert_value(ir.Constant(_PAIR, ir.Undefined), real.vector, 0)
    return real.builder.insert_value(pair, imaginary.vector, 1)


def _divide(a: _Part, b: _Part, c: _Part, d: _Part) -> tuple[_Part, _Part]:
    # Scaled first, so that the squares neither overflow nor vanish.
    scale = _constant(a.builder, 1.0) / (abs(c) + abs(d))
    c, d = c * scale, d * scale
    scale = scale / (c * c + d * d)
    return (a * c + b * d) * scale, (b * c - a * d) * scale


def _define(operation: Any, with_lanes: Any, with_float: Any = None) -> None:
    """Give ``Lanes`` an operator, from its rules for ``(a + ib, c + id)`` and ``(a + ib, x)``."""
    accepted: list[tuple[Any, Any]] = [(_LANES, _LANES)]
    if with_float is not None:
        accepted += [(_LANES, types.float64), (types.float64, _LANES)]

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: _LANES if (left, right) in accepted else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments if signature.args[0] == _LANES else arguments[::-1]
        if types.float64 in signature.args:
            return _join(*with_float(*_split(builder, left), _spread(builder, right)))
        return _join(*with_lanes(*_split(builder, left), *_split(builder, right)))

    for pair in accepted:
        lower_builtin(operation, *pair)(generate)


_define(operator.add, lambda a, b, c, d: (a + c, b + d), lambda a, b, x: (a + x, b))
_define(operator.sub, lambda a, b, c, d: (a - c, b - d))
_define(
    operator.mul, lambda a, b, c, d: (a * c - b * d, a * d + b * c), lambda a, b, x: (a * x, b * x)
)
_define(operator.truediv, _divide)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.mul(arguments[1], arguments[1].type(STRIDE))
    starts = (first, builder.add(first, first.type(WIDTH)))
    return [builder.bitcast(builder.gep(data, [k]), _VECTOR.as_pointer()) for k in starts]


@intrinsic
def load(typingctx: Any, array: Any, slot: Any) -> Any:
    """The value in a slot of a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _join(*(_Part(builder, builder.load(address, align=8)) for address in addresses))

    return _LANES(array, types.intp), generate


@intrinsic
def store(typingctx: Any, array: Any, slot: Any, value: Any) -> Any:
    """Put a value in a slot of a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        for address, part in zip(addresses, _split(builder, arguments[2]), strict=True):
            builder.store(part.vector, address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), generate


@intrinsic
def filled(typingctx: Any, number: Any) -> Any:
    """One real number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _join(_spread(builder, arguments[0]), _constant(builder, 0.0))

    return _LANES(types.float64), generate


@intrinsic
def moduli(typingctx: Any, value: Any) -> Any:
    """``|real| + |imaginary|`` in each lane, which is within a factor of 1.42 of the modulus."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imaginary = _split(builder, arguments[0])
        return _join(abs(real) + abs(imaginary), _constant(builder, 0.0))

    return _LANES(_LANES), generate


@intrinsic
def real_sum(typingctx: Any, value: Any) -> Any:
    """The sum of the real parts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _split(builder, arguments[0])[0].total()

    return types.float64(_LANES), generate


@intrinsic
def real_at(typingctx: Any, value: Any, lane: Any) -> Any:
    """The real part in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(builder.extract_value(arguments[0], 0), arguments[1])

    return types.float64(_LANES, types.intp), generate
