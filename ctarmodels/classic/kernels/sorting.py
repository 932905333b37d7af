"""A stable bucket sort of the levels, for the threshold search.

We keep our own because numpy's stable sort is 7 times slower at 1e7 points, and alone would pass
the time that ``benchmarks/speed.py`` allows the whole fit.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import kernel

_BUCKETS = 2048
_SHORT = 24


def sort_levels(level: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """The sorted levels, and the row that each came from."""
    keys, rows = np.empty(len(level)), np.empty(len(level), np.uint32)
    _sort(level, keys, rows)
    return keys, rows


@kernel
def _sort(level: FloatArray, keys: FloatArray, rows: np.ndarray) -> None:
    """Spread into equal buckets, spread the long buckets again, and finish by insertion."""
    n = len(level)
    spare_keys, spare_rows = level, rows
    ends = np.empty(_BUCKETS + 1, np.int64)
    pending = [(0, n, True)]
    while pending:
        start, stop, whole = pending.pop()
        size = stop - start
        if not whole:
            if size > len(spare_keys) or len(spare_keys) == n:  # Never overwrite ``level``.
                spare_keys, spare_rows = np.empty(size), np.empty(size, np.uint32)
            for i in range(size):
                spare_keys[i], spare_rows[i] = keys[start + i], rows[start + i]
        low, high = np.inf, -np.inf
        for i in range(size):
            low, high = min(low, spare_keys[i]), max(high, spare_keys[i])
        if low == high and not whole:
            continue
        buckets = min(size, _BUCKETS)
        scale = min((buckets - 0.5) / (high - low), 1e300)
        for bucket in range(buckets + 1):
            ends[bucket] = 0
        for i in range(size):
            ends[int((spare_keys[i] - low) * scale) + 1] += 1
        ends[0] = start
        for bucket in range(buckets):
            if _SHORT < ends[bucket + 1] < size:
                pending.append((ends[bucket], ends[bucket] + ends[bucket + 1], False))
            ends[bucket + 1] += ends[bucket]
        for i in range(size):
            bucket = int((spare_keys[i] - low) * scale)
            keys[ends[bucket]], rows[ends[bucket]] = spare_keys[i], i if whole else spare_rows[i]
            ends[bucket] += 1
    for i in range(1, n):
        key, row, j = keys[i], rows[i], i
        while j > 0 and keys[j - 1] > key:
            keys[j], rows[j] = keys[j - 1], rows[j - 1]
            j -= 1
        keys[j], rows[j] = key, row
