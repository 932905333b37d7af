"""Vector instructions and a guarded disk cache: all that rests on numba's private interfaces.

Importing this folder raises an exception if they do not work. `jit` then takes the same names
from `plain`.
"""

from ctarmodels.kernels.simd import probe
from ctarmodels.kernels.simd.compiler import compile_function, scratch
from ctarmodels.kernels.simd.complexes import (
    STRIDE,
    divide,
    filled,
    load_slot,
    moduli,
    real_parts,
    store_slot,
)
from ctarmodels.kernels.simd.tables import column, matrix
from ctarmodels.kernels.simd.vectors import (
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
    "lane_of",
    "lane_sum",
    "load",
    "load_narrow",
    "load_slot",
    "matrix",
    "moduli",
    "real_parts",
    "scratch",
    "some",
    "store",
    "store_slot",
    "where",
]

probe.check()
