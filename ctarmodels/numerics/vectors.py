"""SIMD vectors of floats for kernels; `simd.vectors` and `simd.tables` describe each name.

A `Vector` has ``WIDTH`` floats, its *lanes*; a kernel must work for any ``WIDTH``, even 1. It takes
``+ - * /``, with plain numbers too, and `abs`, `math.sqrt`, `math.exp` and `math.log`; ``<`` and
``>`` give a `Mask` for `where` and `some`. A `Table` is a small column or square matrix of vectors.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import backend

# These exist in compiled code only.
Vector: TypeAlias = Any
Mask: TypeAlias = Any
Table: TypeAlias = Any

WIDTH: int = backend.WIDTH
every, where, some, lane_of = backend.every, backend.where, backend.some, backend.lane_of
load, load_narrow, store = backend.load, backend.load_narrow, backend.store
column, matrix = backend.column, backend.matrix


def aligned(shape: tuple[int, ...]) -> FloatArray:
    """An empty array that starts on a cache line, so that no load takes a line more than needed."""
    memory = np.empty(math.prod(shape) + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first - 8].reshape(shape)


def in_blocks(rows: FloatArray) -> FloatArray:
    """``rows`` with its columns cut into blocks of lanes; spare lanes repeat the last."""
    lanes = rows.shape[1]
    slots = np.minimum(np.arange(-(-lanes // WIDTH) * WIDTH), lanes - 1).reshape(-1, WIDTH)
    return np.ascontiguousarray(rows[:, slots].transpose(1, 0, 2))
