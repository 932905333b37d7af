"""A diffusion as a chain that jumps between neighbouring levels, and the bond prices that it gives.

The levels, or *nodes*, are the edges of the cells of `passage`, in logs for a positive process.
From each node the chain has the diffusion's own chance of reaching the next node up before the next
one down, and its mean time to reach either. So it follows the boundary condition at a threshold.
Its error falls as the squared spacing, and two spacings are extrapolated by Richardson's rule.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, linalg, special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.passage import Cells, Side, extrapolated, halved
from ctarmodels.specification.coefficients import Regimes

#: The nodes end where the chance of getting further is about ``exp(-DEPTH)``.
DEPTH = 25.0
#: A positive process has no nodes where its log moves by one in less than this share of a step.
_INSTANT = 1e-8
#: The (2, 3) Padé approximant of ``exp``, which damps the fastest modes, and its partial fractions.
_ABOVE, _BELOW = Polynomial([1, 2 / 5, 1 / 20]), Polynomial([1, -3 / 5, 3 / 20, -1 / 60])
_POLES = _BELOW.roots().astype(complex)
_RESIDUES = _ABOVE(_POLES) / _BELOW.deriv()(_POLES)


def jump_rates(cells: Cells) -> tuple[FloatArray, FloatArray, FloatArray]:
    """At each edge: the flows outward and inward, and the mass that divides them into rates.

    A flow is one over the rise of the scale function across a cell. The mass is the speed measure
    of the two cells, weighted by the chance of reaching this edge first.
    """
    growth = 2 * cells.tilts * cells.widths
    with np.errstate(all="ignore"):
        near, far = (
            np.where(abs(x) < 1e-4, 0.5 + x / 12, -1 / np.expm1(-x) - 1 / x)
            for x in (growth, -growth)
        )
        outward, inward = (1 / (cells.widths * special.exprel(x)) for x in (-growth, growth))
    speeds = 2 * cells.widths / cells.variances
    masses = np.append(cells.jumps * speeds * near, 0.0) + np.append(0.0, speeds * far)
    return np.append(cells.jumps * outward, 0.0), np.append(0.0, inward), masses


class Chain(NamedTuple):
    """The increasing ``levels``, and the rates of a jump ``up`` and ``down`` from each.

    ``above`` is the share of each node's mass that lies above it.
    """

    levels: FloatArray
    up: FloatArray
    down: FloatArray
    above: FloatArray

    def node(self, level: float) -> int:
        return int(np.abs(self.levels - level).argmin())

    def advance(self, values: FloatArray, time: float, killing: FloatArray | float) -> FloatArray:
        """``E[values(Y(time)) exp(-integral of killing)]`` from each node, over a short time."""
        bands = time * np.array([np.roll(self.up, 1), -self.up - self.down, np.roll(self.down, -1)])
        bands[1] -= time * killing
        # Solving for the change keeps the rounding of fast rates from hiding a small killing.
        rises, slopes = np.diff(values.T), -killing * values.T
        slopes[..., :-1] += self.up[:-1] * rises
        slopes[..., 1:] -= self.down[1:] * rises
        found, source = values.copy(), time * slopes.T
        for residue, pole in zip(_RESIDUES, _POLES, strict=True):
            if pole.imag > -1e-9:  # Of two conjugate terms, one is taken twice.
                shifted = bands - pole * np.array([[0], [1], [0]])
                solved = linalg.solve_banded((1, 1), shifted, source, check_finite=False)
                found += (1 + (pole.imag > 1e-9)) * (residue / pole * solved).real
        return found


class Axis(Side):
    """The coordinate of the nodes, with the drift lowered by ``risk_price`` times the volatility.

    ``step`` is the time over which the chain must be accurate.
    """

    def __init__(self, regimes: Regimes, start: float, step: float, risk_price: float = 0) -> None:
        self.shift, self.step, self.risk_price = regimes.shift, step, risk_price
        super().__init__(regimes.unshifted, start + self.shift, 1.0)
        if self.logs:  # A start at zero moves up to the first node.
            self.level, trials = max(self.level, 1e-60), np.arange(0, 200, 0.25)
            self.level *= math.exp(trials[(~self._is_instant(trials)).argmax()])

    def coefficients(self, distances: FloatArray) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"):
            tilts, variances = super().coefficients(distances)
            return tilts - self.risk_price / np.sqrt(variances), variances

    def place(self, levels: FloatArray) -> FloatArray:
        return self.distance(levels + self.shift)

    def _is_instant(self, places: FloatArray) -> np.ndarray:
        tilts, variances = self.coefficients(places)
        with np.errstate(all="ignore"):
            return ~(np.maximum(np.abs(tilts), 1) * variances * self.step * _INSTANT < 1)

    def _spread(self, place: float) -> float:
        """The standard deviation of a step, in logs at most one."""
        spread = math.sqrt(self.coefficients(np.array([place]))[1][0] * self.step)
        return min(spread, 1.0) if self.logs else spread

    def reach(
        self, place: float, sign: int, time: float, depth: float = DEPTH, escapes: bool = False
    ) -> float:
        """How far a path may get from ``place`` in a ``time``, or if it ``escapes``, return from.

        By Chernoff's bound the chance is at most ``exp(s time) E exp(-s T)``, for the passage time
        ``T``. Here ``s = depth / time``, and each short stretch has its own constant coefficients.
        """
        spread = self._spread(place)
        distances = np.geomspace(1e-6 * spread, 100.0 if self.logs else 1e15 * spread, 2000)
        places = place + sign * distances
        tilts, variances = self.coefficients(places)
        with np.errstate(all="ignore"):
            outward, killing = -np.abs(tilts) if escapes else sign * tilts, 2 * depth / time
            larger = np.sqrt(tilts**2 + killing / variances) + np.abs(tilts)
            decays = np.where(outward > 0, killing / variances / larger, larger)
            beyond = ~(integrate.cumulative_trapezoid(decays, distances, initial=0) < 2 * depth)
        if self.logs:
            beyond |= self._is_instant(places) & (distances > 1)
        return float(places[beyond.argmax() if beyond.any() else -1])

    def chains(
        self, low: float, high: float, marks: Sequence[float], count: int
    ) -> tuple[Chain, Chain]:
        """A chain of about ``count`` nodes, and one of half its spacing.

        The start, the ``marks`` and the thresholds are nodes. The others are shared between an even
        spacing, an even one on the Lamperti scale, and spacings that grow from each of those nodes.
        """
        thresholds = self.regimes.thresholds
        thresholds = self.distance(thresholds[thresholds > 0] if self.logs else thresholds)
        fixed = [low, high]
        for place in (*marks, 0.0, *thresholds[(low < thresholds) & (thresholds < high)]):
            if np.abs(np.subtract(fixed, place)).min() > 1e-6 * self._spread(place):
                fixed.append(place)
        centres = np.array(fixed[2:])[:, np.newaxis]
        scales = np.array([[min(self._spread(x), (high - low) / 20) / 2] for x in fixed[2:]])
        trials = centres + scales * np.sinh(np.linspace(-40, 40, 4001))
        trials = np.union1d(np.linspace(low, high, 2001), trials.clip(low, high))
        roots = np.sqrt(self.coefficients(trials)[1])
        graded = np.arcsinh((trials - centres) / scales).sum(axis=0)
        parts = trials, integrate.cumulative_trapezoid(1 / roots, trials, initial=0), graded
        ranks = count * np.dot([0.15, 0.15, 0.7], [(x - x[0]) / (x[-1] - x[0]) for x in parts])
        edges = [low]
        for ends in pairwise(sorted(fixed)):
            first, last = np.interp(ends, trials, ranks)
            inner = np.linspace(first, last, math.ceil(last - first) + 1)[1:-1]
            edges += [*np.interp(inner, ranks, trials), ends[1]]
        return self._chain(np.array(edges)), self._chain(halved(np.array(edges)))

    def _chain(self, edges: FloatArray) -> Chain:
        cells = self.cells(edges, 0.0)
        up, down, masses = jump_rates(cells)
        above = np.append(cells.jumps * cells.widths / cells.variances, 0.0)
        above /= above + np.append(0.0, cells.widths / cells.variances)
        if self.logs:
            # The first node takes the mass below it, which is infinite if zero absorbs.
            tilts, variances = self.coefficients(edges[0] - np.array([0.0, 1.0]))
            decay = 2 * tilts[0] + math.log(variances[1] / variances[0])
            masses[0] += 2 / (variances[0] * decay) if decay > 0 else math.inf
        levels = self.level * np.exp(edges) if self.logs else self.level + edges
        return Chain(levels - self.shift, up / masses, down / masses, above)


#: The nodes of the coarser chain in each round, and the fewest time steps to a maturity.
_NODES, _STEPS = [200 * 2**k for k in range(7)], 48


def log_prices(
    regimes: Regimes,
    start: float,
    times: FloatArray,
    discount: float,
    risk_price: float,
    tolerance: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """``log E exp(-discount * integral of Y dt)`` up to increasing ``times``, and their errors.

    By Feynman and Kac's formula the price ``P`` solves ``dP/dt = generator P - discount Y P``. Each
    round has a finer and wider chain, until the change from the last is within the ``tolerance``.
    """
    axis = Axis(regimes, start, times[-1], risk_price)

    def solve(chain: Chain) -> FloatArray:
        node, found = chain.node(start), [0.0]
        prices: FloatArray = np.ones(len(chain.levels))
        rates = discount * chain.levels
        forward = rates[node]  # Taking it out keeps the relative accuracy of a small price.
        for earlier, later in pairwise([0.0, *times]):
            count, total = math.ceil(_STEPS * (1 - earlier / later)), found[-1]
            step = (later - earlier) / count
            for _ in range(count):
                prices = chain.advance(prices, step, rates - forward)
                forward -= np.log(prices[node]) / step
                prices /= prices[node]
                total -= forward * step
                if not np.isfinite(prices).all():
                    return np.append(found[1:], np.full(len(times) + 1 - len(found), np.nan))
            found.append(total)
        return np.array(found[1:])

    logs = np.full(len(times), np.nan)
    for number, count in enumerate(_NODES):
        low, high = (axis.reach(0.0, sign, times[-1], DEPTH + 6 * number) for sign in (-1, 1))
        with np.errstate(all="ignore"):
            last, logs = logs, extrapolated(*map(solve, axis.chains(low, high, (), count)))
        if (np.abs(logs - last) < tolerance).all():
            break
    return logs, np.abs(logs - last)
