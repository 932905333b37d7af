"""Whether a diffusion is stationary, and its stationary distribution.

The density is the normalised speed density, ``exp(integral of 2 drift / variance) / variance``.
`StationaryLaw` has the inner integral in closed form, and `NumericalLaw` tabulates it. Both work in
``u``, the level or for a positive process its log, and integrate the density by a Gauss-Legendre
rule on fixed intervals, the *panels*. That gives 1,000 probabilities thousands of times faster than
scipy's ``quad``, and in logs, so that far tails keep their relative accuracy.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import check_count, check_simulation_size
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.engines.diffusion.quadrature import NODES, WEIGHTS
from ctarmodels.numerics.roots import find_roots
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Regimes

# The quadrature is exact to rounding on a panel across which the log density varies this much.
_VARIATION = 12.0
# Below the peak by this much, a density is zero in floating point.
_DEPTH = 750.0
_BLOCK = 4096

NOT_STATIONARY = "The process is not stationary: it drifts away, or is absorbed at zero."


def is_stationary(regimes: Regimes) -> bool:
    """Whether a process of order 1 has a stationary density.

    With ``gamma = 0`` the drift must point inward at both infinities (Hyndman 1992, Theorem
    4.2.1). With ``gamma > 0`` the speed measure must be finite and zero must not absorb; from
    ``gamma > 1/2`` volatility alone can bring the process back from high levels.
    """
    return bool(returns_from_below(regimes) and tail_index(regimes) > 0)


def returns_from_below(regimes: Regimes) -> bool:
    """Whether the path neither drifts to minus infinity nor stays at zero."""
    bottom = lamperti.occupied(regimes)[0][0]
    const, rate, gamma = regimes.const[bottom], regimes.a[bottom, 0], regimes.gamma
    if gamma == 0:
        return bool(rate > 0 or (rate == 0 and const > 0))
    if gamma >= 1 and const == 0:
        return bool(rate < (-0.5 * regimes.sigma[bottom] ** 2 if gamma == 1 else 0))
    return lamperti.reflects(regimes)


def tail_index(regimes: Regimes) -> float:
    """The order from which the moments of the speed measure diverge at high levels."""
    top = lamperti.occupied(regimes)[0][-1]
    const, rate, gamma = regimes.const[top], regimes.a[top, 0], regimes.gamma
    half_variance = 0.5 * regimes.sigma[top] ** 2
    if gamma == 1:
        return 1 + rate / half_variance
    if gamma > 1 or (rate == 0 and gamma > 0.5):
        return 2 * gamma - 1
    if rate == 0 and gamma == 0.5:
        return -const / half_variance
    return math.inf if rate > 0 or (rate == 0 and const < 0) else 0.0


class StationaryLaw:
    """The stationary distribution of a threshold diffusion, with the methods of scipy's laws.

    In regime ``j`` the density is ::

        k[j] y^(-2 gamma) exp(integral of 2 (const[j] - a[j] y) / (sigma[j]^2 y^(2 gamma)))

    which is piecewise normal at ``gamma = 0`` (Hyndman 1992, 4.3.5) and piecewise gamma at
    ``gamma = 1/2`` (Su and Chan 2015, equation 3). The constants ``k`` keep ``sigma^2``, ``sigma``
    or 1 times the density continuous, under boundary condition A, B or C.

    Raises
    ------
    ValueError
        If the process is not stationary.

    Examples
    --------
    Hyndman's Example 4.3.1:

    >>> regimes = Regimes(
    ...     a=np.array([[0.5], [1.0]]),
    ...     const=np.zeros(2),
    ...     sigma=np.array([0.5, 1.0]),
    ...     thresholds=np.zeros(1),
    ...     beta=np.zeros((2, 0)),
    ... )
    >>> law = StationaryLaw(regimes)
    >>> print(f"{law.cdf(0.0):.4f} {law.mean():.4f} {law.std():.4f}")
    0.7388 -0.1474 0.5418
    """

    #: The tables are those of ``Y + shift``.
    _shift = 0.0

    def __init__(self, regimes: Regimes) -> None:
        self._shift, regimes = regimes.shift, regimes.unshifted
        if regimes.order != 1:
            raise ValueError("The stationary law has a closed form at order 1 only.")
        if not is_stationary(regimes):
            raise ValueError(NOT_STATIONARY)
        kept, edges = lamperti.occupied(regimes)
        const, rate, sigma = regimes.const[kept], regimes.a[kept, 0], regimes.sigma[kept]
        self._gamma = gamma = float(regimes.gamma)
        self._tail_index = tail_index(regimes)
        self._levels = edges[1:-1]

        # Each regime measures u from its own origin, the zero of its drift if that lies inside it,
        # so that no large terms cancel. _push and _pull scale the drift's constant and its slope.
        with np.errstate(all="ignore"):
            origins = np.clip(const / rate, edges[:-1], edges[1:])
            spare = np.where(edges[1:] < np.inf, edges[1:], np.maximum(edges[:-1], 1.0))
            origins = np.where((edges[0] < origins) & (origins < np.inf), origins, spare)
            self._cuts, self._origins = self._to_u(self._levels), self._to_u(origins)
            scale = 2 / (sigma * origins**gamma) ** 2
            if gamma == 0:
                self._push, self._pull = scale * (const - rate * origins), scale * rate
            else:
                self._push, self._pull = scale * const * origins, scale * rate * origins**2
            self._offsets = np.zeros(kept.size)
            below = np.arange(kept.size - 1)
            jumps = self._log_kernel(self._cuts, below) - self._log_kernel(self._cuts, below + 1)
            jumps -= BOUNDARY_POWER[regimes.boundary] * np.diff(np.log(sigma))
            self._offsets[1:] = np.cumsum(jumps)
            self._offsets -= self._offsets.max()
        self._normalise()

    def _normalise(self) -> None:
        with np.errstate(all="ignore"):
            self._edges = self._panels(0)
            logs = self._log_masses(self._edges)[1]
            log_total = _log_sum(logs)
            self._offsets -= log_total
            masses = np.exp(logs - log_total).sum(axis=1)
        self._below = np.concatenate(([0.0], np.cumsum(masses)))
        self._above = np.concatenate((np.cumsum(masses[::-1])[::-1], [0.0]))

    def __repr__(self) -> str:
        return f"StationaryLaw(mean={self.mean():.6g}, std={self.std():.6g})"

    def logpdf(self, x: ArrayLike) -> Any:
        """Log of the density. A threshold belongs to the regime below it."""
        x = np.asarray(x, dtype=float) + self._shift
        with np.errstate(all="ignore"):
            u = self._to_u(x)
            logs = self._log_kernel(u, np.searchsorted(self._levels, x))
            if self._gamma > 0:
                logs = np.where(x > 0, logs - u, -np.inf)
        return np.where(np.isnan(x), np.nan, logs)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of ``x`` or less, with relative accuracy where it is small."""
        return self._blockwise(self._tail, x, upper=False)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of more than ``x``, with relative accuracy where it is small."""
        return self._blockwise(self._tail, x, upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantiles; NaN for a probability outside [0, 1]."""
        return self._blockwise(self._quantile, q) - self._shift

    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Seed = None) -> Any:
        """Independent draws."""
        if size is not None:
            check_simulation_size(np.prod(size, dtype=float))
        return self.ppf(np.maximum(np.random.default_rng(rng).random(size), 2.0**-54))

    def mean(self) -> float:
        """The mean; ``inf`` if the upper tail is too heavy."""
        return self._mean - self._shift

    def var(self) -> float:
        """The variance; ``inf`` if the upper tail is too heavy, and NaN if the mean is ``inf``."""
        return self._moment(2, self._mean) if self._mean < math.inf else math.nan

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def moment(self, order: int) -> float:
        """The mean of ``Y ** order``; ``inf`` if the upper tail is too heavy."""
        order = check_count("order", order, 0, 100)
        if not self._shift or order >= self._tail_index:
            return self._moment(order, 0.0) if order else 1.0
        own = [1.0, *(self._moment(k, 0.0) for k in range(1, order + 1))]
        return sum(
            math.comb(order, k) * x * (-self._shift) ** (order - k) for k, x in enumerate(own)
        )

    @cached_property
    def _mean(self) -> float:
        return self._moment(1, 0.0)

    def _moment(self, order: int, centre: float) -> float:
        if order >= self._tail_index:
            return math.inf
        with np.errstate(all="ignore"):
            if self._gamma == 0:
                u, logs = self._log_masses(self._edges)
                return float(np.sum(np.exp(logs) * (u - centre) ** order, where=logs > -_DEPTH))
            # A heavy tail can contribute at levels that overflow, so stay with logarithms.
            u, logs = self._log_masses(self._panels(order))
            pivot = np.log(centre)
            spread = np.maximum(u, pivot) + np.log(-np.expm1(-np.abs(u - pivot)))
            return float(np.exp(_log_sum(logs + order * spread)))

    def _to_u(self, levels: FloatArray) -> FloatArray:
        return np.log(np.maximum(levels, 0.0)) if self._gamma > 0 else levels

    def _log_kernel(self, u: FloatArray, regime: IntArray) -> FloatArray:
        """The log density of ``u``."""
        shift, push, pull = u - self._origins[regime], self._push[regime], self._pull[regime]
        if self._gamma == 0:
            logs = shift * (push - 0.5 * pull * shift)
        else:
            power = 1 - 2 * self._gamma
            logs = power * shift
            for weight, rate in ((push, power), (-pull, power + 1)):
                integral = np.expm1(rate * shift) / rate if rate else shift
                logs = logs + np.where(weight == 0, 0.0, weight * integral)
        # Terms overflow against each other only far out, where a stationary density vanishes.
        return np.where(logs < np.inf, logs + self._offsets[regime], -np.inf)

    def _steepness(self, u: FloatArray, regime: IntArray, tilt: int = 0) -> FloatArray:
        """One over the length on which ``exp(tilt u)`` times the density changes its shape."""
        shift, push, pull = u - self._origins[regime], self._push[regime], self._pull[regime]
        if self._gamma == 0:
            return np.abs(push - pull * shift) + 2 * np.sqrt(np.abs(pull))
        power = 1 - 2 * self._gamma
        push = np.where(push == 0, 0.0, push * np.exp(power * shift))
        pull = np.where(pull == 0, 0.0, pull * np.exp((power + 1) * shift))
        bends = np.abs(power * push), np.abs((power + 1) * pull)
        rates = np.maximum(abs(power) * (bends[0] > 1e-15), abs(power + 1) * (bends[1] > 1e-15))
        return np.abs(power + tilt + push - pull) + 2 * np.sqrt(bends[0] + bends[1]) + 2 * rates

    def _panels(self, order: int) -> FloatArray:
        """Edges of panels that resolve the density, and its product with ``exp(order u)``."""
        anchors = np.unique(np.concatenate((self._cuts, self._origins)))
        outer = self._steepness(anchors[[0, -1]], np.array([0, self._cuts.size]))
        reach = 4.0 ** np.arange(40)[:, None] / np.maximum(outer, 1.0 if self._gamma else 0.0)
        edges = np.concatenate((anchors[0] - reach[::-1, 0], anchors, anchors[-1] + reach[:, 1]))
        for _ in range(60):
            ends, widths = np.stack((edges[:-1], edges[1:])), np.diff(edges)
            regime = np.searchsorted(self._cuts, edges[1:])
            logs = self._log_kernel(ends, regime)
            live = np.zeros(widths.size, dtype=bool)
            steepness = np.zeros(widths.size)
            for tilt in {0, order}:
                tilted = (logs + tilt * ends).max(axis=0)
                counts = tilted > tilted.max() - (60.0 if order else _DEPTH)
                needed = self._steepness(ends, regime, tilt).max(axis=0)
                steepness = np.maximum(steepness, np.where(counts, needed, 0.0))
                live |= counts
            parts = np.fmin(1 + widths * steepness / _VARIATION, 32).astype(int)
            if parts.max() == 1:
                break
            index = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
            inner = np.repeat(edges[:-1], parts) + index * np.repeat(widths / parts, parts)
            edges = np.unique(np.append(inner, edges[-1]))
        first, last = np.flatnonzero(live)[[0, -1]]
        return edges[first : last + 2] if parts.max() == 1 else edges

    def _log_masses(self, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Quadrature nodes, with a row for each panel, and the log of each node's probability."""
        widths = np.diff(edges)[:, None]
        u = edges[:-1, None] + widths * NODES
        regime = np.searchsorted(self._cuts, edges[1:])[:, None]
        return u, self._log_kernel(u, regime) + np.log(widths * WEIGHTS)

    def _mass(self, edge: FloatArray, u: FloatArray, regime: IntArray) -> FloatArray:
        """The probability between two points of one panel."""
        nodes = edge[:, None] + (u - edge)[:, None] * NODES
        return np.abs(u - edge) * (np.exp(self._log_kernel(nodes, regime[:, None])) @ WEIGHTS)

    def _tail(self, x: FloatArray, upper: bool) -> FloatArray:
        edges = self._edges
        u = np.clip(self._to_u(x + self._shift), edges[0], edges[-1])
        panel = np.clip(np.searchsorted(edges, u) - 1, 0, edges.size - 2)
        regime = np.searchsorted(self._cuts, edges[panel + 1])
        # Sum the smaller tail, so that the other one reaches exactly 1.
        high = self._below[panel] > 0.5
        whole = np.where(high, self._above[panel + 1], self._below[panel])
        tail = np.minimum(whole + self._mass(edges[panel + high], u, regime), 1.0)
        return np.where(high == upper, tail, 1 - tail)

    def _quantile(self, q: FloatArray) -> FloatArray:
        edges, high = self._edges, q > 0.5
        from_top, from_bottom = np.searchsorted(-self._above, q - 1), self._below.searchsorted(q)
        panel = np.clip(np.where(high, from_top, from_bottom) - 1, 0, edges.size - 2)
        regime = np.searchsorted(self._cuts, edges[panel + 1])
        wanted = np.where(high, 1 - q - self._above[panel + 1], q - self._below[panel])
        edge, width = edges[panel + high], edges[panel + 1 - high] - edges[panel + high]
        first = np.exp(self._log_kernel(edge, regime)) * np.abs(width)

        def newton(items: IntArray, share: FloatArray) -> tuple:
            """A step in the share of the panel, exact if the density is flat or exponential."""
            u = edge[items] + share * width[items]
            mass = self._mass(edge[items], u, regime[items])
            density = np.exp(self._log_kernel(u, regime[items])) * np.abs(width[items])
            short = wanted[items] - mass
            growth = (density - first[items]) / mass * short / density
            length = np.abs(short) / density * np.where(growth == 0, 1.0, np.log1p(growth) / growth)
            return short, length, length < 1e-8

        share, reach, low, top = np.outer([0.5, 1.0, 0.0, 1.0], np.ones(q.size))
        find_roots(newton, share, np.flatnonzero((q > 0) & (q < 1)), reach, low, top)
        # A root on an edge of its panel is approached by halves, and still lacks its last step.
        if len(ends := np.flatnonzero((np.minimum(share, 1 - share) < 2e-8) & (q > 0) & (q < 1))):
            short, length, _ = newton(ends, share[ends])
            share[ends] = np.clip(share[ends] + np.nan_to_num(np.sign(short) * length), 0.0, 1.0)
        u = np.where(q == 0, -np.inf, np.where(q == 1, np.inf, edge + share * width))
        return np.where((q >= 0) & (q <= 1), np.exp(u) if self._gamma > 0 else u, np.nan)

    @staticmethod
    def _blockwise(function: Any, values: ArrayLike, **options: bool) -> Any:
        """Apply a function that needs many temporaries to an array of any shape and size."""
        array = np.asarray(values, dtype=float)
        flat, result = array.ravel(), np.empty(array.size)
        with np.errstate(all="ignore"):
            for first in range(0, flat.size, _BLOCK):
                result[first : first + _BLOCK] = function(flat[first : first + _BLOCK], **options)
        return result.reshape(array.shape)[()]


def _log_sum(logs: FloatArray) -> float:
    peak = logs.max()
    return peak + np.log(np.exp(logs - peak).sum())


#: The table ends where the log density is this far below the peak, or at this log of the level.
_KNOT_DEPTH, _FARTHEST = 120.0, 100.0
#: The most that the log density varies across a panel.
_KNOT_VARIATION = 3.0
#: Panels end at these multiples of the transition's width from each threshold.
_MARKS = np.append(0.0, np.outer([-1, 1], 2.0 ** np.arange(-1, 6)))


class NumericalLaw(StationaryLaw):
    """The stationary law under smooth transitions, powers in the drift, or several exponents.

    The integral of ``2 drift / variance`` is tabulated at the panels' edges, the *knots*.
    """

    def __init__(self, regimes: Regimes) -> None:
        self.regimes, self._gamma, self._shift = regimes, float(regimes.positive), regimes.shift
        regimes = self._unshifted = regimes.unshifted
        assert regimes.extension is not None
        steep = max(regimes.powers, default=0.0) > 1
        self._tail_index = math.inf if steep else tail_index(regimes.alone(-1))
        # No regime needs a formula of its own, so the base class sees only one.
        self._levels = self._cuts = np.empty(0)
        marks = regimes.thresholds[:, np.newaxis] + np.outer(regimes.extension.widths, _MARKS)
        marks = marks[(marks > 0) | (not regimes.positive)]
        with np.errstate(all="ignore"):
            self._tabulate(np.unique(self._to_u(marks)) if marks.size else np.zeros(1))
        self._normalise()

    def _to_level(self, u: FloatArray) -> FloatArray:
        return np.exp(u) if self._gamma else u

    def _integral(self, start: FloatArray, end: FloatArray) -> FloatArray:
        """The integral of twice the drift over the variance, within one panel."""
        levels = self._to_level(start[..., np.newaxis] + (end - start)[..., np.newaxis] * NODES)
        slopes = 2 * self._unshifted.drift(levels) / self._unshifted.volatility(levels) ** 2
        return (end - start) * ((slopes * levels if self._gamma else slopes) @ WEIGHTS)

    def _tabulate(self, marks: FloatArray) -> None:
        """Lay panels far out on both sides, drop those without mass, and split the wide ones."""
        reach = 1.5 ** np.arange(-60, 12 if self._gamma else 100)
        reach = np.minimum(reach, _FARTHEST) if self._gamma else reach
        knots = np.unique(np.concatenate([marks[0] - reach, marks, marks[-1] + reach]))
        for _ in range(60):
            rises = self._integral(knots[:-1], knots[1:])
            rises = np.nan_to_num(rises, posinf=1e200, neginf=-1e200)
            # Summed outward from the peak, so that no huge terms cancel.
            peak = int(np.searchsorted(knots, marks[0]).clip(0, len(rises)))
            for _ in range(3):
                sums = np.r_[-rises[:peak][::-1].cumsum()[::-1], 0, rises[peak:].cumsum()]
                logs = sums + self._log_factor(knots)
                peak = int(np.nanargmax(logs))
            live = np.flatnonzero(np.maximum(logs[:-1], logs[1:]) > logs[peak] - _KNOT_DEPTH)
            kept = slice(live[0], live[-1] + 2)
            knots, self._sums = knots[kept], sums[kept]
            middles = (knots[:-1] + knots[1:]) / 2
            left, right = self._integral(knots[:-1], middles), self._integral(middles, knots[1:])
            variation = np.abs(left) + np.abs(right)
            wide = ~(variation < _KNOT_VARIATION) | (np.diff(knots) * self._gamma > 1)
            wide &= np.isin(np.arange(len(wide)) + live[0], live)
            self._knots, self._offsets = knots, np.array([-logs[peak]])
            if not wide.any():
                return
            knots = np.union1d(knots, middles[wide])

    def _log_factor(self, u: FloatArray) -> FloatArray:
        return self._gamma * u - 2 * np.log(np.abs(self._unshifted.volatility(self._to_level(u))))

    def _panels(self, order: int) -> FloatArray:
        return self._knots

    def _log_kernel(self, u: FloatArray, regime: IntArray) -> FloatArray:
        u, knots = np.asarray(u), self._knots
        panel = np.clip(np.searchsorted(knots, u) - 1, 0, len(knots) - 1)
        logs = self._sums[panel] + self._integral(knots[panel], u) + self._log_factor(u)
        return np.where(logs < np.inf, logs + self._offsets[0], -np.inf)
