"""The coefficients of a threshold process, in the one form that all its mathematics uses."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.components.shocks import BROWNIAN, Shocks
from ctarmodels.components.switching import regime_of
from ctarmodels.processes.linear import Linear

#: Under each boundary condition, ``sigma ** power`` times the density is continuous.
BOUNDARY_POWER = {"A": 2, "B": 1, "C": 0}


@dataclass(frozen=True, eq=False)
class Regimes:
    """``(D^p + a[j, 0] D^(p-1) + ... + a[j, p-1]) Y = const[j] + x'beta[j] + sigma[j] Y^gamma DW``.

    Regime ``j`` holds where ``thresholds[j-1] < Y <= thresholds[j]``. A threshold diffusion is
    the case ``p = 1`` with ``slope = -a[:, 0]``. ``gamma`` and ``boundary`` matter at order 1
    only. Arrays are contiguous, writable and of type float64; nothing here is validated.
    """

    a: FloatArray
    const: FloatArray
    sigma: FloatArray
    thresholds: FloatArray
    beta: FloatArray
    gamma: float = 0.0
    boundary: str = "A"

    @classmethod
    def of_linear(cls, process: Linear) -> Regimes:
        """The autoregressive part of a linear process."""
        const, sigma = process.a[-1:] * process.mean, np.array([process.sigma])
        return cls(process.a[np.newaxis], const, sigma, np.empty(0), np.empty((1, 0)))

    @property
    def order(self) -> int:
        return self.a.shape[1]

    @property
    def count(self) -> int:
        return self.a.shape[0]

    def regime_of(self, values: FloatArray) -> IntArray:
        """The regime in which each value lies."""
        return regime_of(self.thresholds, values)

    def drift(self, values: FloatArray) -> FloatArray:
        """The drift at each level, with derivatives and regressors at zero."""
        regime = self.regime_of(values)
        return self.const[regime] - self.a[regime, -1] * values

    def volatility(self, values: FloatArray) -> FloatArray:
        """``sigma[j] y^gamma`` at each level."""
        return self.sigma[self.regime_of(values)] * values**self.gamma

    def grid(self, low: Any, high: Any, size: int) -> FloatArray:
        """Even levels from each ``low`` to each ``high``, and both sides of each threshold."""
        even = np.linspace(low, high, size, axis=-1)
        sides = np.concatenate([self.thresholds, np.nextafter(self.thresholds, np.inf)])
        return np.sort(np.concatenate([even, np.clip(sides, even[..., :1], even[..., -1:])], -1))

    def intercepts(self, exog: FloatArray) -> FloatArray:
        """``const[j] + x'beta[j]``, with a row for each row of ``exog``."""
        return self.const + exog @ self.beta.T


class Hidden(NamedTuple):
    """What is observed is ``b(D) Y + x'beta + noise``; each field has a row for each lane."""

    b: FloatArray
    noise_sd: FloatArray


@dataclass(frozen=True, eq=False)
class Batch:
    """Many `Regimes` of one shape: each array has a leading axis, whose entries are *lanes*.

    ``shock_values`` are the parameters of ``shocks``, and ``weekend`` the speed of weekends where
    that is a parameter. A linear process may be ``hidden``. With ``free_start`` nothing is assumed
    of its first derivatives.
    """

    a: FloatArray
    const: FloatArray
    sigma: FloatArray
    thresholds: FloatArray
    beta: FloatArray
    gamma: FloatArray
    boundary: str = "A"
    shocks: Shocks = BROWNIAN
    shock_values: FloatArray = field(default_factory=lambda: np.empty((1, 0)))
    weekend: FloatArray | None = None
    hidden: Hidden | None = None
    free_start: bool = False

    @classmethod
    def of(cls, *lanes: Regimes) -> Batch:
        fields = ("a", "const", "sigma", "thresholds", "beta", "gamma")
        a, const, sigma, levels, beta, gamma = (
            np.array([getattr(lane, name) for lane in lanes], float) for name in fields
        )
        return cls(a, const, sigma, levels, beta, gamma, lanes[0].boundary)

    def __len__(self) -> int:
        return len(self.a)

    def __getitem__(self, lane: int) -> Regimes:
        return Regimes(
            self.a[lane],
            self.const[lane],
            self.sigma[lane],
            self.thresholds[lane],
            self.beta[lane],
            float(self.gamma[lane]),
            self.boundary,
        )
