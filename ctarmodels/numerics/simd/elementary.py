"""The exponential and the logarithm in vector instructions, to a few units in the last place.

LLVM's versions call the C library once for each lane, and LLVM hoists those calls out of branches.
"""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir

#: Adding this leaves a small integer in the last bits of a float.
_SHIFTER = 1.5 * 2.0**52

#: The log of two in two parts, of which the first times any exponent is exact.
_LOG_TWO = 0.6931471803691238, 1.9082149292705877e-10

_BIAS, _MANTISSA = 1023, 52


def _select(mask: Any, chosen: Any, other: Any) -> Any:
    return type(mask)(mask.builder, mask.builder.select(mask.value, chosen.value, other.value))


def _on_bits(x: Any, *steps: tuple[str, int]) -> Any:
    """The floats whose bits are those of ``x`` after some integer instructions."""
    kind = ir.VectorType(ir.IntType(64), x.value.type.count)
    bits = x.builder.bitcast(x.value, kind)
    for instruction, operand in steps:
        bits = getattr(x.builder, instruction)(bits, kind([operand] * kind.count))
    return type(x)(x.builder, x.builder.bitcast(bits, x.value.type))


def _series(x: Any, coefficients: list[float]) -> Any:
    total = x.constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + x.constant(coefficient)
    return total


def exp(x: Any) -> Any:
    """``2^n exp(r)`` for an `Emitter`; ``2^n`` comes in two halves, so that it may be subnormal."""
    number, shifter = x.constant, x.constant(_SHIFTER)
    x = _select(x < number(-750.0), number(-750.0), _select(x > number(750.0), number(750.0), x))
    n = (x * number(1 / math.log(2)) + shifter) - shifter
    rest = x - n * number(_LOG_TWO[0]) - n * number(_LOG_TWO[1])
    value = _series(rest, [1 / math.factorial(k) for k in range(14)])
    half = (n * number(0.5) + shifter) - shifter
    for part in (half, n - half):
        value = value * _on_bits(part + shifter, ("add", _BIAS), ("shl", _MANTISSA))
    return value


def log(x: Any) -> Any:
    """``n log 2 + 2 atanh((m - 1) / (m + 1))`` for ``x = 2^n m``, with ``m`` near one."""
    number, tiny = x.constant, x < x.constant(1e-300)
    scaled = _select(tiny, x * number(2.0**200), x)
    n = _on_bits(scaled, ("lshr", _MANTISSA), ("or_", (_BIAS + _MANTISSA) << _MANTISSA))
    n = n - _select(tiny, number(2.0**_MANTISSA + _BIAS + 200), number(2.0**_MANTISSA + _BIAS))
    m = _on_bits(scaled, ("and_", (1 << _MANTISSA) - 1), ("or_", _BIAS << _MANTISSA))
    high = m > number(math.sqrt(2))
    m, n = _select(high, m * number(0.5), m), _select(high, n + number(1.0), n)
    ratio = (m - number(1.0)) / (m + number(1.0))
    series = ratio * _series(ratio * ratio, [2 / (2 * k + 1) for k in range(11)])
    value = n * number(_LOG_TWO[0]) + (series + n * number(_LOG_TWO[1]))
    # Minus infinity at zero, and NaN below it; infinity and NaN stay as they are.
    edge = _select(x < number(0.0), number(math.nan), _select(tiny, number(-math.inf), x))
    return _select(x > number(0.0), _select(x < number(math.inf), value, x), edge)
