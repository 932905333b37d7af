"""The coefficients of a threshold process, in the form that the engines compute with.

`Regimes` is one process and `Batch` is many. ``keys`` are values of the threshold variable.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.numerics.linear import Linear, readout
from ctarmodels.specification.observation import Window
from ctarmodels.specification.shocks import BROWNIAN, Shocks
from ctarmodels.specification.switching import OWN_LEVEL, Switching, regime_of, shares_of

#: Under each boundary condition, ``sigma ** power`` times the density is continuous.
BOUNDARY_POWER = {"A": 2, "B": 1, "C": 0}


def need_positive(powers: tuple[float, ...]) -> bool:
    """Whether some of these powers have a meaning at positive levels only."""
    return any(power < 0 or power % 1 for power in powers)


@dataclass(frozen=True, eq=False)
class Extension:
    """What takes a process beyond linear regimes of an observed level.

    ``gammas`` has each regime's exponent, and ``widths`` those of the ``transition``. The last
    columns of ``beta`` multiply the level's ``powers``. A ``hidden`` level is seen as ``b(D) Y``
    plus noise, and the regime is that of ``b(D) Y``. In a `Batch` each array has an axis of lanes.

    A discrete model moves in steps of ``gap``. A row of its ``lags`` has a regime's coefficients of
    the past changes.
    """

    gammas: FloatArray
    widths: FloatArray
    b: FloatArray
    noise_sd: FloatArray
    switching: Switching = OWN_LEVEL
    transition: str = "step"
    powers: tuple[float, ...] = ()
    hidden: bool = False
    lags: FloatArray | None = None
    gap: float = 0.0

    def __getitem__(self, lane: int | None) -> Extension:
        """One lane, or for None a batch of this one."""
        arrays = ("gammas", "widths", "b", "noise_sd", *["lags"] * (self.lags is not None))
        lanes: Any = {name: np.asarray(getattr(self, name))[lane] for name in arrays}
        return replace(self, **lanes)


@dataclass(frozen=True, eq=False)
class Regimes:
    """``(D^p + a[j, 0] D^(p-1) + ... + a[j, p-1]) Y = const[j] + x'beta[j] + sigma[j] Y^gamma DW``.

    Regime ``j`` holds where ``thresholds[j-1] < Y <= thresholds[j]``. A threshold diffusion is
    the case ``p = 1`` with ``slope = -a[:, 0]``. ``gamma`` and ``boundary`` matter at order 1
    only. Arrays are contiguous, writable and of type float64; nothing here is validated. Under an
    ``extension``, ``gamma`` is the largest exponent. The volatility is a power of ``Y + shift``.
    """

    a: FloatArray
    const: FloatArray
    sigma: FloatArray
    thresholds: FloatArray
    beta: FloatArray
    gamma: float = 0.0
    boundary: str = "A"
    extension: Extension | None = None
    shift: float = 0.0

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

    @property
    def gammas(self) -> FloatArray:
        return np.full(self.count, self.gamma) if self.extension is None else self.extension.gammas

    @property
    def powers(self) -> tuple[float, ...]:
        return () if self.extension is None else self.extension.powers

    @property
    def power_coefficients(self) -> FloatArray:
        return self.beta[:, self.beta.shape[1] - len(self.powers) :]

    @property
    def switching(self) -> Switching:
        return OWN_LEVEL if self.extension is None else self.extension.switching

    @property
    def gap(self) -> float:
        """The time in a step of a discrete model; zero for a continuous one."""
        return 0.0 if self.extension is None else self.extension.gap

    @property
    def smooth(self) -> bool:
        return self.extension is not None and self.extension.transition != "step"

    @property
    def positive(self) -> bool:
        """Whether ``Y + shift`` keeps to positive levels."""
        return self.gamma > 0 or need_positive(self.powers)

    @property
    def floor(self) -> float:
        """The lower end of the state space."""
        return 0.0 - self.shift if self.positive else -np.inf

    @property
    def levels_allowed(self) -> str:
        """The state space of a positive process, in words."""
        return f"levels above {self.floor:g}" if self.shift else "positive levels"

    @property
    def unshifted(self) -> Regimes:
        """The process of ``Y + shift``."""
        if not self.shift:
            return self
        const, rule = self.const + self.a[:, -1] * self.shift, self.switching.rule
        thresholds = self.thresholds + self.shift * (rule.present + rule.past)
        return replace(self, const=const, thresholds=thresholds, shift=0.0)

    @property
    def noise_alone(self) -> bool:
        """Whether measurement error is all that any extension adds."""
        if self.extension is None:
            return True
        others = self.powers, self.smooth, self.extension.b.size, len(set(self.gammas)) > 1
        return self.switching.kind == "level" and not (any(others) or self.gap)

    def regime_of(self, values: FloatArray) -> IntArray:
        """The regime in which each value of the threshold variable lies."""
        return regime_of(self.thresholds, values)

    def shares(self, sample: Sample) -> FloatArray:
        """The share of the sample's time that starts in each regime."""
        steps = sample.steps
        return np.bincount(self.regime_of(steps.keys), steps.gaps, self.count) / sample.span

    def mix(self, terms: FloatArray, keys: FloatArray) -> FloatArray:
        """Select or blend the regimes' ``terms``, which lie in a last axis, at each of ``keys``."""
        if not self.smooth:
            return np.take_along_axis(terms, self.regime_of(keys)[..., np.newaxis], -1)[..., 0]
        assert self.extension is not None
        shares = shares_of(self.extension.transition, self.thresholds, self.extension.widths, keys)
        return (shares * terms).sum(axis=-1)

    def drifts(self, values: FloatArray) -> FloatArray:
        """Each regime's drift at each level, with derivatives and regressors at zero."""
        levels = values[..., np.newaxis]
        drifts = self.const - self.a[:, -1] * levels
        if self.powers:
            drifts += levels ** np.array(self.powers) @ self.power_coefficients.T
        return drifts

    def drift(self, values: FloatArray, keys: FloatArray | None = None) -> FloatArray:
        """The drift at each level, in the regime set by ``keys`` or else by the level itself."""
        return self.mix(self.drifts(values), values if keys is None else keys)

    def rate(self, values: FloatArray) -> FloatArray:
        """Minus the slope of the drift at each level, apart from any changes of regime."""
        rates, powers = self.a[:, -1] + 0 * values[..., np.newaxis], np.array(self.powers)
        if self.powers:
            rates -= powers * values[..., np.newaxis] ** (powers - 1) @ self.power_coefficients.T
        return self.mix(rates, values)

    def volatility(self, values: FloatArray, keys: FloatArray | None = None) -> FloatArray:
        """``sigma[j] (y + shift)^gamma`` at each level."""
        each = self.sigma * (values[..., np.newaxis] + self.shift) ** self.gammas
        return self.mix(each, values if keys is None else keys)

    @property
    def sides(self) -> FloatArray:
        """The volatility just below and just above each threshold of the level, in two rows."""
        each = (
            np.abs(self.sigma) * np.abs(self.thresholds[:, np.newaxis] + self.shift) ** self.gammas
        )
        return np.array([np.diagonal(each), np.diagonal(each, 1)])

    def take(self, rows: Any, thresholds: FloatArray) -> Regimes:
        """The process whose regimes are these ``rows``, with NaN for any transition widths."""
        own = {name: getattr(self, name)[rows] for name in ("a", "const", "sigma", "beta")}
        extension = self.extension and replace(
            self.extension, gammas=self.gammas[rows], widths=thresholds * np.nan
        )
        if extension is not None and extension.lags is not None:
            extension = replace(extension, lags=extension.lags[rows])
        return replace(self, **own, thresholds=thresholds, extension=extension)

    def alone(self, regime: int) -> Regimes:
        """The process that never leaves one regime."""
        one = replace(self.take([regime], np.empty(0)), gamma=float(self.gammas[regime]))
        if one.extension is None or not (one.powers or one.extension.hidden or one.gap):
            return replace(one, extension=None)
        extension = replace(one.extension, switching=OWN_LEVEL, transition="step")
        return replace(one, extension=extension)

    def about(self, sample: Sample) -> Regimes:
        """`linearised` over the middle half of each regime's observations."""
        if not self.powers:
            return self
        levels, regime = sample.steps.start, self.regime_of(sample.steps.keys)
        parts = (levels[regime == j] if (regime == j).any() else levels for j in range(self.count))
        low, high = np.array([np.quantile(part, [0.25, 0.75]) for part in parts]).T
        return self.linearised(low, high + 1e-6 * np.ptp(levels))

    def linearised(self, low: Any, high: Any) -> Regimes:
        """The process whose powers are replaced by their chords between two levels."""
        if not self.powers:
            return self
        ends = [np.power.outer(end * np.ones(self.count), self.powers) for end in (low, high)]
        first, last = ((x * self.power_coefficients).sum(axis=1) for x in ends)
        slopes, a = (last - first) / (high - low), self.a.copy()
        a[:, -1] -= slopes
        assert self.extension is not None
        const, extension = self.const + first - slopes * low, replace(self.extension, powers=())
        beta = self.beta[:, : -len(self.powers)]
        return replace(self, a=a, const=const, beta=beta, extension=extension)

    def grid(self, low: Any, high: Any, size: int) -> FloatArray:
        """Even levels from each ``low`` to each ``high``, and both sides of each threshold."""
        even = np.linspace(low, high, size, axis=-1)
        sides = np.concatenate([self.thresholds, np.nextafter(self.thresholds, np.inf)])
        return np.sort(np.concatenate([even, np.clip(sides, even[..., :1], even[..., -1:])], -1))

    def intercepts(self, exog: FloatArray) -> FloatArray:
        """``const[j] + x'beta[j]``, with a row for each row of ``exog``."""
        return self.const + exog @ self.beta[:, : exog.shape[-1]].T


class Hidden(NamedTuple):
    """What is observed is ``b(D) Y + x'beta + noise``; each field has a row for each lane."""

    b: FloatArray
    noise_sd: FloatArray


@dataclass(frozen=True, eq=False)
class Batch:
    """Many `Regimes` of one shape: each array has a leading axis, whose entries are *lanes*.

    ``shock_values`` are the parameters of ``shocks``, and ``weekend`` the speed of weekends where
    that is a parameter. A linear process may be ``hidden``. With ``free_start`` nothing is assumed
    of its first derivatives, and with ``stationary_start`` all of its first state has the
    stationary law. Under a ``window`` the values are means over it.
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
    extension: Extension | None = None
    window: Window | None = None
    stationary_start: bool = False
    shift: FloatArray | None = None

    @classmethod
    def of(cls, *lanes: Regimes) -> Batch:
        fields = ("a", "const", "sigma", "thresholds", "beta", "gamma")
        arrays: Any = {x: np.array([getattr(lane, x) for lane in lanes], float) for x in fields}
        extension = lanes[0].extension and lanes[0].extension[None]
        assert extension is None or len(lanes) == 1
        shift = np.array([lane.shift for lane in lanes]) if lanes[0].shift else None
        return cls(**arrays, boundary=lanes[0].boundary, extension=extension, shift=shift)

    @property
    def readout(self) -> FloatArray:
        """The weights of the state in the first lane's signal, ``b(D) Y``."""
        reading = self.hidden or self.extension
        return readout(np.empty(0) if reading is None else reading.b[0], self.a.shape[2])

    @property
    def is_hidden(self) -> bool:
        """Whether the observed values differ from the level ``Y``."""
        return bool(self.hidden or self.window or (self.extension and self.extension.hidden))

    @property
    def powers(self) -> tuple[float, ...]:
        return () if self.extension is None else self.extension.powers

    @property
    def switching(self) -> Switching:
        return OWN_LEVEL if self.extension is None else self.extension.switching

    @property
    def positive(self) -> bool:
        """Whether some lane keeps to positive levels."""
        return bool(self.gamma.any()) or need_positive(self.powers)

    def __len__(self) -> int:
        return len(self.a)

    def lanes(self, rows: Any) -> Batch:
        """Some lanes of a batch of plain regimes."""
        own = self.a, self.const, self.sigma, self.thresholds, self.beta, self.gamma
        a, const, sigma, thresholds, beta, gamma = (x[rows] for x in own)
        shift = None if self.shift is None else self.shift[rows]
        return Batch(a, const, sigma, thresholds, beta, gamma, self.boundary, shift=shift)

    def __getitem__(self, lane: int) -> Regimes:
        arrays = self.a[lane], self.const[lane], self.sigma[lane], self.thresholds[lane]
        gamma, extension = float(self.gamma[lane]), self.extension and self.extension[lane]
        shift = 0.0 if self.shift is None else float(self.shift[lane])
        return Regimes(*arrays, self.beta[lane], gamma, self.boundary, extension, shift)
