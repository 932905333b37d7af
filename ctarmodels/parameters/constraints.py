"""The map from the parameters that a fit estimates to the full vector."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ctarmodels._typing import FloatArray


class Constraints:
    """``known`` has each held value and NaN elsewhere, which is where ``free`` is true."""

    def __init__(self, names: tuple[str, ...], held: Mapping[str, float]) -> None:
        self.known = np.array([held.get(name, np.nan) for name in names])
        self.free = np.isnan(self.known)

    def impose(self, params: FloatArray) -> FloatArray:
        """The full vector, or a row of them, that has the free entries of ``params``."""
        return np.where(self.free, params, self.known)
