"""Vector instructions and a guarded disk cache: all that rests on numba's private interfaces.

Importing this folder raises an exception if they do not work. `jit` then takes the same names from
`plain`.
"""

from __future__ import annotations

from ctarmodels.numerics.simd import probe
from ctarmodels.numerics.simd.compiler import compile_function, scratch
from ctarmodels.numerics.simd.complexes import (
    STRIDE,
    divide,
    filled,
    l1_norms,
    load_slot,
    real_parts,
    store_slot,
)
from ctarmodels.numerics.simd.tables import column, matrix
from ctarmodels.numerics.simd.vectors import (
    WIDTH,
    every,
    lane_of,
    lane_sum,
    load,
    load_narrow,
    some,
    store,
    where,
)

__all__ = [
    "STRIDE",
    "WIDTH",
    "column",
    "compile_function",
    "divide",
    "every",
    "filled",
    "l1_norms",
    "lane_of",
    "lane_sum",
    "load",
    "load_narrow",
    "load_slot",
    "matrix",
    "real_parts",
    "scratch",
    "some",
    "store",
    "store_slot",
    "where",
]

probe.check()
