"""Newton's method for many increasing functions at once, kept safe by bisection.

It is ours because scipy 1.13 has no bracketing solver for arrays, and ``brentq`` on one quantile at
a time is 70 to 500 times slower.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray


def find_roots(
    newton: Callable[[IntArray, FloatArray], tuple[FloatArray, FloatArray, BoolArray]],
    x: FloatArray,
    active: IntArray,
    reach: FloatArray,
    low: FloatArray,
    high: FloatArray,
) -> IntArray:
    """Move the ``active`` entries of ``x`` to their roots, and return those that did not arrive.

    ``newton(items, x)`` gives how far each function falls short of its target, the length of
    Newton's step (NaN if it is not to be trusted), and whether that step is the last. A step is
    at most ``reach``, which doubles each time, and stays between ``low`` and ``high``.
    """
    for _ in range(100):
        if not active.size:
            break
        now = x[active]
        short, length, close = newton(active, now)
        least = low[active] = np.where(short > 0, now, low[active])
        most = high[active] = np.where(short > 0, high[active], now)
        reach[active] *= 2
        new = now + np.sign(short) * np.minimum(length, reach[active])
        blind = np.where(
            most - least < np.inf, (least + most) / 2, now + np.sign(short) * reach[active]
        )
        x[active] = np.where((least < new) & (new < most), new, np.where(close, now, blind))
        active = active[~(close | (x[active] == now))]
    return active
