"""The complex numbers at the nodes of a contour, as a pair of `vectors`."""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, type_callable

from ctarmodels.numerics.simd.compiler import intrinsic
from ctarmodels.numerics.simd.vectors import VECTOR, WIDTH, Emitter, MachineType, holds_vectors

STRIDE = 2 * WIDTH


class _ComplexesType(MachineType):
    pass


_PAIR = _ComplexesType("Complexes", ir.LiteralStructType([VECTOR.machine] * 2))


def _split(builder: Any, pair: Any) -> list[Emitter]:
    return [Emitter(builder, builder.extract_value(pair, k)) for k in (0, 1)]


def _join(real: Emitter, imaginary: Emitter) -> Any:
    pair = real.builder.insert_value(_PAIR.machine(ir.Undefined), real.value, 0)
    return real.builder.insert_value(pair, imaginary.value, 1)


def _define(operation: Any, with_pair: Any, with_float: Any = None) -> None:
    """Define an operator, from its rules for ``(a + ib, c + id)`` and ``(a + ib, x)``."""
    accepted: list[tuple[Any, Any]] = [(_PAIR, _PAIR)]
    if with_float is not None:
        accepted += [(_PAIR, types.float64), (types.float64, _PAIR)]

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: _PAIR if (left, right) in accepted else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments if signature.args[0] == _PAIR else arguments[::-1]
        if types.float64 in signature.args:
            number = Emitter(builder, context.cast(builder, right, types.float64, VECTOR))
            return _join(*with_float(*_split(builder, left), number))
        return _join(*with_pair(*_split(builder, left), *_split(builder, right)))

    for sides in accepted:
        lower_builtin(operation, *sides)(generate)


_define(operator.add, lambda a, b, c, d: (a + c, b + d), lambda a, b, x: (a + x, b))
_define(operator.sub, lambda a, b, c, d: (a - c, b - d))
_define(
    operator.mul, lambda a, b, c, d: (a * c - b * d, a * d + b * c), lambda a, b, x: (a * x, b * x)
)


@intrinsic
def divide(typingctx: Any, left: Any, right: Any) -> Any:
    """The quotient, or NaN where ``right`` is zero; numba's own complex ``/`` would raise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (a, b), (c, d) = (_split(builder, pair) for pair in arguments)
        # Scaled first, so that the squares neither overflow nor vanish.
        scale = a.constant(1.0) / (abs(c) + abs(d))
        c, d = c * scale, d * scale
        scale = scale / (c * c + d * d)
        return _join((a * c + b * d) * scale, (b * c - a * d) * scale)

    return _PAIR(_PAIR, _PAIR), generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.mul(arguments[1], arguments[1].type(STRIDE))
    starts = (first, builder.add(first, first.type(WIDTH)))
    return [builder.bitcast(builder.gep(data, [k]), VECTOR.machine.as_pointer()) for k in starts]


@intrinsic
def load_slot(typingctx: Any, array: Any, slot: Any) -> Any:
    """The value in a slot of a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _join(*(Emitter(builder, builder.load(address, align=8)) for address in addresses))

    return (_PAIR(array, types.intp), generate) if holds_vectors(array) else None


@intrinsic
def store_slot(typingctx: Any, array: Any, slot: Any, value: Any) -> Any:
    """Put a value in a slot of a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        for address, part in zip(addresses, _split(builder, arguments[2]), strict=True):
            builder.store(part.value, address, align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _PAIR), generate) if holds_vectors(array) else None


@intrinsic
def filled(typingctx: Any, reals: Any) -> Any:
    """A real vector, or one real number in every lane, as complex numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = Emitter(builder, context.cast(builder, arguments[0], reals, VECTOR))
        return _join(real, real.constant(0.0))

    return _PAIR(reals), generate


@intrinsic
def real_parts(typingctx: Any, value: Any) -> Any:
    """The vector of real parts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_value(arguments[0], 0)

    return VECTOR(_PAIR), generate


@intrinsic
def l1_norms(typingctx: Any, value: Any) -> Any:
    """The vector of ``|real| + |imaginary|``, which is within a factor of 1.42 of the modulus."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imaginary = _split(builder, arguments[0])
        return (abs(real) + abs(imaginary)).value

    return VECTOR(_PAIR), generate
