"""The vector of parameters: its blocks, the coordinates of a search, and its constraints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.exceptions import Note


class Block(NamedTuple):
    """Parameters of one kind, such as the sigma of every regime.

    Attributes
    ----------
    key, names
        What the block is called, and what each of its parameters is.
    lower, upper, strict
        The values that define a process; the two ends are not among them if ``strict``.
    coordinate
        What a search moves: ``"linear"`` for the value, ``"log"`` or ``"inverse"``.
    per_time
        The power of the time unit in a component's parameter: 1 for a rate.
    bounds, starts
        For a component's parameter, in standard units: where a search stays, and what it tries.
    link
        ``(key, power)``: a search moves the value times that power of the last parameter of another
        block, which straightens a ridge or a bound. ``bounds`` and ``starts`` are of that product.
    on_bounds
        What to say if an estimate stops on its lower or upper bound.
    normal_power
        The power of the estimate that is nearest to normal, and in which its interval is symmetric.
    needs, idle
        The block at whose zero this one has no effect, and the value that it then takes. Together
        the ``idle`` values of the shocks' blocks come nearest to Brownian motion.
    """

    key: str
    names: tuple[str, ...]
    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    coordinate: str = "linear"
    per_time: int = 0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    starts: tuple[float, ...] = (math.nan,)
    link: tuple[str, float] | None = None
    on_bounds: tuple[Note | None, Note | None] = (None, None)
    normal_power: float = 1.0
    needs: str | None = None
    idle: float = 0.0

    def violation(self, values: FloatArray) -> str | None:
        """Why ``values`` lie outside the range, if they do. NaN entries are not judged."""
        outside = (values < self.lower) | (values > self.upper)
        if not (outside | (self.strict & ((values == self.lower) | (values == self.upper)))).any():
            return None
        if self.upper < math.inf:
            between = "strictly between" if self.strict else "between"
            return f"{self.key} must lie {between} {self.lower:g} and {self.upper:g}"
        if self.lower == 0:
            return f"{self.key} must {'be positive' if self.strict else 'not be negative'}"
        return f"{self.key} must be above {self.lower:g}"


def positions_of(blocks: Iterable[Block]) -> dict[str, slice]:
    """Where each block lies in the vector; one without parameters has an empty slice."""
    positions, first = {}, 0
    for block in blocks:
        positions[block.key] = slice(first, first := first + len(block.names))
    return positions


def per_parameter(blocks: Iterable[Block], field: str) -> np.ndarray:
    """One field of the blocks, with an entry for each parameter."""
    return np.array([getattr(block, field) for block in blocks for _ in block.names])


class Coordinates:
    """The coordinates in which a search moves the parameters at the positions ``moving``.

    Each is first multiplied by a power of another, if `Block.link` says so, and then transformed.
    """

    def __init__(self, blocks: tuple[Block, ...], moving: IntArray) -> None:
        kinds, places = per_parameter(blocks, "coordinate")[moving], positions_of(blocks)
        self.moving, self.logged, self.inverted = moving, kinds == "log", kinds == "inverse"
        #: The position of each linked parameter, that of its base, and the power.
        self.links: list[tuple[int, int, float]] = []
        for block in blocks:
            if block.link is not None:
                base, power = places[block.link[0]].stop - 1, block.link[1]
                own = range(places[block.key].start, places[block.key].stop)
                # A ratio keeps a bound whatever its base does; a product only straightens a ridge.
                if power < 0 or base in moving:
                    self.links += [(at, base, power) for at in own if at in moving]

    def link(self, params: FloatArray, sign: int = 1) -> FloatArray:
        """A copy of ``params``, or of rows of them, with the links made; for -1, undone."""
        linked = params.copy()
        for at, base, power in self.links:
            with np.errstate(all="ignore"):
                linked[..., at] *= params[..., base] ** (sign * power)
        return linked

    def transform(self, linked: FloatArray) -> FloatArray:
        x = linked[..., self.moving]
        np.log(x, out=x, where=self.logged)
        return np.reciprocal(x, out=x, where=self.inverted)

    def encode(self, params: FloatArray) -> FloatArray:
        return self.transform(self.link(params))

    def decode(self, others: FloatArray, x: FloatArray) -> FloatArray:
        """A vector for each row of ``x``, with the parameters that do not move from ``others``."""
        params, moved = others[np.newaxis].repeat(len(x), axis=0), x.copy()
        np.exp(x, out=moved, where=self.logged)
        params[:, self.moving] = np.reciprocal(x, out=moved, where=self.inverted)
        return self.link(params, -1) if self.links else params

    def tangents(self, params: FloatArray) -> FloatArray:
        """The derivatives of `decode` at ``params``, with a row for each coordinate."""
        linked = self.link(params)[self.moving]
        with np.errstate(all="ignore"):
            slopes = np.where(self.logged, linked, np.where(self.inverted, -linked * linked, 1.0))
            rows = np.eye(len(params))[self.moving] * slopes[:, np.newaxis]
            for at, base, power in self.links:
                pull = power * params[at] / params[base]
                rows[:, at] = rows[:, at] * params[base] ** -power - pull * rows[:, base]
        return rows


#: A parameter's name, a constant, and the name and weight of each parameter that it follows.
Tie: TypeAlias = tuple[str, float, tuple[tuple[str, float], ...]]

#: The weights of some parameters, and the value of their weighted sum.
Equation: TypeAlias = tuple[Mapping[str, float], float]

#: A sum this small against its terms is zero but for rounding.
_CANCELLED = 1e-10


class Constraints:
    """Each parameter is ``held``, ``tied`` to others or ``free``; ``known`` has the held values.

    Besides the linear ``ties``, ``derive`` writes the parameters at ``derived`` in place.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        held: Mapping[str, float],
        ties: tuple[Tie, ...] = (),
        derived: Iterable[int] = (),
        derive: Callable[[FloatArray], None] | None = None,
    ) -> None:
        self.known = np.array([held.get(name, np.nan) for name in names])
        self.held, self.tied = ~np.isnan(self.known), np.zeros(len(names), bool)
        self._ties = [
            (names.index(name), constant, [(names.index(base), w) for base, w in terms])
            for name, constant, terms in ties
        ]
        self.derived = list(derived)
        self.tied[[*(tie[0] for tie in self._ties), *self.derived]] = True
        self.free, self._derive = ~(self.held | self.tied), derive

    def impose(self, params: FloatArray) -> FloatArray:
        """The full vector, or a row of them, that has the free entries of ``params``."""
        params = np.where(self.held, self.known, params)
        for at, constant, terms in self._ties:
            params[..., at] = constant + sum(weight * params[..., base] for base, weight in terms)
        if self._derive is not None:
            self._derive(params)
        return params

    def follow(self, params: FloatArray) -> FloatArray:
        """`impose`, for ``params`` whose held entries are right already."""
        return self.impose(params) if self._ties or self.derived else params

    def nearest(self, params: FloatArray, share: float) -> FloatArray:
        """`impose`, after the parameters that a tie follows absorb this ``share`` of its excess."""
        params = params.copy()
        for at, constant, terms in self._ties:
            excess = params[at] - constant - sum(weight * params[base] for base, weight in terms)
            for base, weight in terms:
                params[base] += share * excess / (weight * len(terms))
        return self.impose(params)

    def jacobian(self, params: FloatArray, variances: FloatArray) -> FloatArray:
        """The derivatives of `impose`, by differences that are small against the ``variances``."""
        jacobian = np.diag(self.free * 1.0)
        for at in np.flatnonzero(self.free):
            size = 1e-2 * np.sqrt(variances[at]) if variances[at] > 0 else 1e-6 * abs(params[at])
            step = (size or 1e-6) * jacobian[:, at]
            change = self.impose(params + step) - self.impose(params - step)
            jacobian[self.tied, at] = change[self.tied] / (2 * step[at])
        return jacobian

    def spread(self, params: FloatArray, covariance: FloatArray) -> FloatArray:
        """The ``covariance`` of the free parameters, extended to tied ones by the delta method."""
        if not self.tied.any():
            return covariance
        variances = np.diag(covariance)
        jacobian = self.jacobian(params, variances)
        full = jacobian @ np.nan_to_num(covariance) @ jacobian.T
        lost = (jacobian[:, np.isnan(variances)] != 0).any(axis=1) | ~jacobian.any(axis=1)
        full[lost] = full[:, lost] = np.nan
        return full


def solve(
    names: tuple[str, ...], equations: Iterable[Equation]
) -> tuple[dict[str, float], tuple[Tie, ...]]:
    """The parameters that equations hold, and those tied to earlier ones, by elimination."""
    rows: dict[int, FloatArray] = {}

    def less(row: FloatArray, pivot: int, other: FloatArray) -> FloatArray:
        rest = row - row[pivot] * other
        return np.where(np.abs(rest) <= _CANCELLED * np.abs(row), 0.0, rest)

    for weights, value in equations:
        row = np.array([*(weights.get(name, 0.0) for name in names), value])
        for pivot, other in rows.items():
            row = less(row, pivot, other)
        if not row[:-1].any():
            if row[-1]:
                terms = " + ".join(f"{weight:g} {name}" for name, weight in weights.items())
                raise ValueError(
                    f"The constraints contradict each other: {terms or 0} = {value:g} cannot hold "
                    "beside the others.".replace("+ -", "- ")
                )
            continue
        pivot = int(np.flatnonzero(row[:-1])[-1])
        row = row / row[pivot]
        rows = {at: less(other, pivot, row) for at, other in rows.items()} | {pivot: row}
    held, ties = {}, []
    for at, row in sorted(rows.items()):
        bases = tuple((names[k], -float(row[k])) for k in np.flatnonzero(row[:-1]) if k != at)
        if bases:
            ties.append((names[at], float(row[-1]), bases))
        else:
            held[names[at]] = float(row[-1]) + 0.0
    return held, tuple(ties)
