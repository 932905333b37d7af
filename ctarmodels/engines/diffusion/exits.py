"""The time at which a diffusion leaves an interval, watched always or only at regular looks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion.chain import Axis, Chain, jump_rates
from ctarmodels.engines.diffusion.passage import Cells, ExactPassage, extrapolated
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.specification.coefficients import Regimes


@dataclass(frozen=True, eq=False)
class ExactExit(ExactPassage):
    """The law of the time from ``start`` to the lower ``level`` or the upper ``end``.

    Its transform is the sum of those of reaching each before the other.
    """

    @cached_property
    def _sides(self) -> tuple[ExactPassage, ExactPassage]:
        assert self.end is not None
        pairs = (self.level, self.end), (self.end, self.level)
        lower, upper = (ExactPassage(self.regimes, self.start, *pair) for pair in pairs)
        return lower, upper

    @cached_property
    def probability(self) -> float:
        return 1.0

    @property
    def upper_probability(self) -> float:
        """``(S(start) - S(lower)) / (S(upper) - S(lower))``, for the scale function ``S``."""
        lower, upper = (side.probability for side in self._sides)
        return upper / (lower + upper)

    @cached_property
    def mean(self) -> float:
        means = np.array([_mean_exit(cells) for cells in self._grids])
        return math.exp(extrapolated(*np.log(means))) if np.isfinite(means).all() else math.inf

    def _transform(self, rates: np.ndarray) -> np.ndarray:
        return self._sides[0]._transform(rates) + self._sides[1]._transform(rates)


def _mean_exit(cells: Cells) -> float:
    """From each edge in turn: the mean time until the next one in or the end, and their chances."""
    outward, inward, masses = jump_rates(cells)
    lost, time, times, returns = np.float64(1.0), 0.0, [], []
    with np.errstate(all="ignore"):
        for k in range(len(cells.widths) - 2, 0, -1):
            total = inward[k] + outward[k] * lost
            lost, time = outward[k] * lost / total, (masses[k] + outward[k] * time) / total
            if k <= cells.inner:
                times.append(time)
                returns.append(inward[k] / total)
        return float(np.cumprod([1.0, *returns[:-1]]) @ times)


#: The nodes of the coarser chain, the halvings of a gap, and the doublings that are followed.
_NODES, _HALVINGS, _DOUBLINGS = 250, 5, 40
#: A larger difference in a probability between the two chains brings a warning.
_USABLE = 5e-3


class _Looks:
    """A chain as it is seen at each look, until it is seen outside an interval."""

    def __init__(self, chain: Chain, law: MonitoredPassage, escapes: bool) -> None:
        count = len(chain.levels)
        moves = chain.advance(np.eye(count), law.monitor / 2**_HALVINGS, 0.0)
        for _ in range(_HALVINGS):
            moves = _squared(moves)
        moves /= moves.sum(axis=1, keepdims=True)
        # The node on a level counts as outside by the share of its mass that lies there.
        outside = np.zeros((count, 2))
        if law.lower > -math.inf:
            node = chain.node(law.lower)
            outside[:node, 0], outside[node, 0] = 1.0, 1 - chain.above[node]
        if law.upper < math.inf:
            node = chain.node(law.upper)
            outside[node:, 1], outside[node, 1] = 1.0, chain.above[node]
        inside = 1 - outside.sum(axis=1)
        if escapes:
            inside[-1 if law.upper == math.inf else 0] = 0.0
        kept, start = np.flatnonzero(inside > 0), chain.node(law.start)
        self.start = (kept == start).astype(float)
        stays, leaves = (moves * inside)[np.ix_(kept, kept)], moves[kept] @ outside
        #: Over 1, 2, 4, ... looks: the chances of the moves inside, and of being seen outside.
        self.spans = [(stays, leaves.sum(axis=1))]
        # One less the chance of staying is summed from the other chances, so that nothing cancels.
        system = np.diag(np.diag(stays)) - stays
        np.fill_diagonal(system, moves[kept] @ (1 - inside) - system.sum(axis=1))
        visits = np.linalg.solve(system.T, self.start)
        self.ends, self.mean = visits @ leaves, law.monitor * visits.sum()

    def span(self, doublings: int) -> tuple[FloatArray, FloatArray]:
        while len(self.spans) <= doublings:
            stays, leaves = self.spans[-1]
            self.spans.append((_squared(stays), leaves + stays @ leaves))
        return self.spans[doublings]

    def cdf(self, looks: int) -> float:
        where, total = self.start, 0.0
        for doublings in range(looks.bit_length()):
            if looks >> doublings & 1:
                stays, leaves = self.span(doublings)
                where, total = where @ stays, total + where @ leaves
        return total


def _squared(chances: FloatArray) -> FloatArray:
    chances = np.where(np.abs(chances) < 1e-100, 0.0, chances)  # Subnormal numbers are slow.
    return chances @ chances


@dataclass(frozen=True, eq=False)
class MonitoredPassage:
    """The first multiple of ``monitor`` at which a diffusion lies outside ``(lower, upper)``.

    One end may be infinite. With ``K`` the transition over one gap among the levels inside, the
    chance of staying for ``n`` looks is ``K^n 1``, and their mean number is ``(I - K)^-1 1``.
    """

    regimes: Regimes
    start: float
    lower: float
    upper: float
    monitor: float

    @cached_property
    def _watched(self) -> ExactPassage | None:
        """For one level, the passage of a path that is always watched."""
        levels = [x for x in (self.lower, self.upper) if math.isfinite(x)]
        return ExactPassage(self.regimes, self.start, *levels) if len(levels) == 1 else None

    @property
    def _escapes(self) -> bool:
        return self._watched is not None and self._watched.escapes

    @cached_property
    def _looks(self) -> list[_Looks]:
        axis, ends, marks = Axis(self.regimes, self.start, self.monitor), [], []
        for sign, level in ((-1, self.lower), (1, self.upper)):
            if math.isfinite(level):
                marks.append(float(axis.place(np.array(level))))
                ends.append(axis.reach(marks[-1], sign, self.monitor))
            else:
                ends.append(axis.reach(0.0, sign, 1e10 * self.monitor, escapes=self._escapes))
        chains = axis.chains(ends[0], ends[1], marks, _NODES)
        return [_Looks(chain, self, self._escapes) for chain in chains]

    def _chance(self, coarse: float, fine: float) -> float:
        if not abs(fine - coarse) < _USABLE:
            message = (
                "This law is only approximate, as happens where the drift carries the process many "
                "standard deviations. Check the parameters, or count the looks in simulated paths."
            )
            warn([Note.warning(ApproximationWarning, message)])
        return float(np.clip(extrapolated(coarse, fine), 0.0, 1.0))

    @cached_property
    def probability(self) -> float:
        return self._chance(*(x.ends.sum() for x in self._looks)) if self._escapes else 1.0

    @property
    def upper_probability(self) -> float:
        return self._chance(*(x.ends[1] / x.ends.sum() for x in self._looks))

    @cached_property
    def mean(self) -> float:
        if self._watched is not None and self._watched.mean == math.inf:
            return math.inf
        coarse, fine = (x.mean for x in self._looks)
        if not 0 < min(coarse, fine) <= max(coarse, fine) < self.monitor * 2**_DOUBLINGS:
            return math.inf
        return max(math.exp(extrapolated(math.log(coarse), math.log(fine))), self.monitor)

    def _cdf(self, looks: int) -> float:
        return self._chance(*(x.cdf(min(looks, 2**_DOUBLINGS)) for x in self._looks))

    def cdf(self, times: FloatArray) -> FloatArray:
        """At multiples of ``monitor``."""
        looks, places = np.unique(np.rint(times / self.monitor), return_inverse=True)
        return np.minimum([self._cdf(int(x)) for x in looks], self.probability)[places]

    def quantile(self, chances: FloatArray) -> FloatArray:
        """At ``chances`` between 0 and `probability`."""
        return self.monitor * np.array([self._looks_until(chance) for chance in chances])

    def _looks_until(self, chance: float) -> float:
        low, high = 0, 1
        while self._cdf(high) < chance:
            low, high = high, 2 * high
            if high > 2**_DOUBLINGS:
                return math.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._cdf(middle) < chance else (low, middle)
        return high
