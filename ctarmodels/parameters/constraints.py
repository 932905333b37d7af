"""The map from the parameters that a fit estimates to the full vector."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray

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
        """`impose`, where the held entries are right already."""
        return self.impose(params) if self.tied.any() else params

    def nearest(self, params: FloatArray, share: float) -> FloatArray:
        """`impose`, where the other side of each tie gives way by this ``share``."""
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
        """The ``covariance`` of the free parameters, with rows for the tied ones as well."""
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
    """The parameters that linear equations hold, and those that they tie to earlier ones."""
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
