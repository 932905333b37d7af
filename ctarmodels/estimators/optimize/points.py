"""What a climb returns, whichever method made it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray


class Point(NamedTuple):
    """Parameters and their log-likelihood; ``gain`` is what a further step was predicted to add."""

    params: FloatArray
    value: float
    converged: bool = False
    iterations: int = 0
    gain: float = np.inf


class Points(list[Point]):
    """Points of ``size`` parameters, best first; there may be none."""

    def __init__(self, points: Iterable[Point], size: int) -> None:
        super().__init__(sorted(points, key=lambda point: -point.value))
        self.params = np.array([point.params for point in self]).reshape(len(self), size)
        self.values = np.array([point.value for point in self])
