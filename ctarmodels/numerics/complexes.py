"""Complex numbers that a kernel treats as one value; `simd.complexes` describes each name.

A contour integral does the same arithmetic at each of its nodes, and a `Complexes` holds ``WIDTH``
of them. It has ``+ - *`` and `divide` with its own kind, and ``+`` and ``*`` with a float. In
memory it fills a *slot* of ``STRIDE`` floats: the real parts, then the imaginary ones.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from ctarmodels.numerics.jit import backend

# This exists in compiled code only.
Complexes: TypeAlias = Any

STRIDE: int = backend.STRIDE
WIDTH = STRIDE // 2
load, store, filled, divide = backend.load_slot, backend.store_slot, backend.filled, backend.divide
real_parts, l1_norms, lane_sum = backend.real_parts, backend.l1_norms, backend.lane_sum
