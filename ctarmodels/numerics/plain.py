"""The fallback for `simd`, on numba's public interface: slower, with the same results to rounding.

A vector is one float and a mask one boolean. Tables, narrow vectors and the complex numbers of a
contour are arrays. Nothing is cached on disk, as numba's own cache can go stale or fail a call.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from ctarmodels._typing import FloatArray

WIDTH, _NODES = 1, 16
STRIDE = 2 * _NODES


def compile_function(function: Callable[..., Any], role: str, **options: Any) -> Any:
    return numba.njit(**options)(function)


@numba.njit
def scratch(size: int) -> FloatArray:
    return np.empty(size)


@overload(numba.carray, strict=False)
def _view_scratch(memory: Any, shape: Any) -> Any:
    """Let ``numba.carray`` take the array from `scratch` in the place of a pointer."""
    if not isinstance(memory, numba.types.Array):
        return None
    if isinstance(shape, numba.types.Integer):
        return lambda memory, shape: memory[:shape]

    def view(memory: FloatArray, shape: tuple[int, ...]) -> FloatArray:
        size = 1
        for length in shape:
            size *= length
        return memory[:size].reshape(shape)

    return view


@numba.njit
def every(number: float) -> float:
    return float(number)


@numba.njit
def where(mask: bool, chosen: float, other: float) -> float:
    return chosen if mask else other


@numba.njit
def some(mask: bool) -> bool:
    return mask


@numba.njit
def lane_of(vector: float, lane: int) -> float:
    return vector


@numba.njit
def _position(array: FloatArray, index: tuple[Any, ...]) -> int:
    """Where ``array[index]`` starts in the flattened array."""
    position = axis = 0
    for entry in index:
        position += entry * array.strides[axis]
        axis += 1  # noqa: SIM113
    return position // 8


@numba.njit
def load(array: FloatArray, index: tuple[int, ...]) -> float:
    return float(array.flat[_position(array, index)])


@numba.njit
def load_narrow(array: FloatArray, index: tuple[int, ...], width: int) -> FloatArray:
    first = _position(array, index)
    return array.ravel()[first : first + width].copy()


@numba.njit
def store(array: FloatArray, index: tuple[int, ...], vector: Any) -> None:
    first = _position(array, index)
    if isinstance(vector, float):
        array.flat[first] = vector
    else:
        for lane in range(len(vector)):
            array.flat[first + lane] = vector[lane]


@numba.njit
def column(sized: Any) -> FloatArray:
    return np.zeros(len(sized))


@numba.njit
def matrix(sized: Any) -> FloatArray:
    return np.zeros((len(sized), len(sized)))


@numba.njit
def load_slot(array: FloatArray, slot: int) -> np.ndarray:
    value, first = np.empty(_NODES, np.complex128), slot * STRIDE
    for k in range(_NODES):
        value[k] = complex(array[first + k], array[first + _NODES + k])
    return value


@numba.njit
def store_slot(array: FloatArray, slot: int, value: np.ndarray) -> None:
    first = slot * STRIDE
    for k in range(_NODES):
        array[first + k], array[first + _NODES + k] = value[k].real, value[k].imag


@numba.njit
def filled(reals: Any) -> np.ndarray:
    return np.zeros(_NODES, np.complex128) + reals


@numba.njit
def divide(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    quotient = np.empty(_NODES, np.complex128)
    for k in range(_NODES):
        quotient[k] = left[k] / right[k] if right[k] != 0 else complex(np.nan, np.nan)
    return quotient


@numba.njit
def real_parts(value: np.ndarray) -> FloatArray:
    return value.real


@numba.njit
def l1_norms(value: np.ndarray) -> FloatArray:
    return np.abs(value.real) + np.abs(value.imag)


@numba.njit
def lane_sum(reals: FloatArray) -> float:
    return reals.sum()
