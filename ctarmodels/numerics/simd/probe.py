"""A small kernel that uses each extension once, to show that this numba can compile them."""

from __future__ import annotations

import math

import numba
import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.simd import complexes, tables, vectors
from ctarmodels.numerics.simd.compiler import compile_function, scratch


def _exercise(memory: FloatArray) -> float:
    square, stack = tables.matrix(tables.column((0, 0))), numba.carray(scratch(2), 2)
    square[1, 0] = math.sqrt(abs(vectors.load(memory, (0,)) - 13.0))
    vectors.store(memory, (0,), vectors.where(square[1, 0] > 2.0, square[1, 0], vectors.every(0.0)))
    pair = complexes.load_slot(memory, 0)  # 3 + 4i
    complexes.store_slot(memory, 0, complexes.divide(pair * pair, complexes.filled(2.0)))
    vectors.store(stack, (0,), vectors.load_narrow(memory, (0,), 2))
    if vectors.some(complexes.l1_norms(pair) < 7.0):
        return math.nan
    return stack[1] + vectors.lane_sum(complexes.real_parts(pair)) + len(square)


def check() -> None:
    """Raise an exception unless the kernel compiles and gives the right number."""
    found = compile_function(_exercise, "kernel")(np.full(complexes.STRIDE, 4.0))
    if found != -3.5 + 3 * vectors.WIDTH + 2:
        raise ArithmeticError(f"A trial of vector instructions gave the wrong result, {found}.")
