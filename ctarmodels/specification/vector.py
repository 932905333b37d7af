"""A model of several series as data, and the names and order of its parameters.

    dY = (const[j] + loadings[j] beta' Y + others[j] x) dt + L[j] dW,    covariance[j] = L[j] L[j]'

``x`` holds any lagged changes and then the regressors. The first rows of ``beta`` are the identity,
so at full rank it is the identity and the loadings are the whole drift matrix.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.specification.parameters import Block, Constraints, Tie, positions_of
from ctarmodels.specification.switching import OWN_LEVEL, Switching

#: Values of `VectorSpecification.variable` that are not the number of a series.
RELATION, OUTSIDE = -1, -2


class System(NamedTuple):
    """The coefficients as arrays. Each has the leading axes of the parameters that it came from.

    ``const``, ``loadings``, ``others`` and ``covariance`` then have an axis of regimes, and one of
    equations. ``noise`` has the variances of the measurement errors.
    """

    const: FloatArray
    loadings: FloatArray
    others: FloatArray
    beta: FloatArray
    covariance: FloatArray
    noise: FloatArray
    thresholds: FloatArray

    @property
    def matrix(self) -> FloatArray:
        """Each regime's drift matrix, ``loadings beta'``."""
        return self.loadings @ self.beta.swapaxes(-1, -2)[..., np.newaxis, :, :]

    @property
    def drift(self) -> FloatArray:
        """The coefficients of 1, ``Y`` and ``x`` side by side."""
        return np.concatenate([self.const[..., np.newaxis], self.matrix, self.others], axis=-1)


@dataclass(frozen=True, eq=False)
class VectorSpecification:
    """The options of a `VectorCAR` or `VectorCTAR`, checked.

    ``noisy`` lists the series with measurement error. The threshold ``variable`` is the number of a
    series, `RELATION` or `OUTSIDE`, and ``switching`` applies any delay or change to it. A given
    ``beta`` and given thresholds are among the ``held`` parameters.
    """

    series: tuple[str, ...]
    rank: int
    exog_names: tuple[str, ...] = ()
    intercept: bool = True
    trend: bool = False
    lags: int | None = None
    noisy: tuple[int, ...] = ()
    k_regimes: int = 1
    variable: int = 0
    switching: Switching = OWN_LEVEL
    crossing: bool = False
    trim: float = 0.05
    switching_variance: bool = False
    held: tuple[tuple[str, float], ...] = ()
    ties: tuple[Tie, ...] = ()

    @property
    def size(self) -> int:
        """The number of series."""
        return len(self.series)

    @property
    def title(self) -> str:
        kind = "VAR" if self.rank == self.size else "VECM"
        if self.lags is None:
            return f"Continuous-time {'threshold ' if self.k_regimes > 1 else ''}{kind}"
        return f"Threshold {kind}" if self.k_regimes > 1 else kind

    @property
    def relations(self) -> tuple[str, ...]:
        """The names of the columns of ``beta``."""
        if self.rank == self.size:
            return self.series
        return tuple(f"ec{number + 1}" for number in range(self.rank))

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The names of an equation's coefficients."""
        lagged = (f"L{lag + 1}.{name}" for lag in range(self.lags or 0) for name in self.series)
        first, trend = ("const",) * self.intercept, ("trend",) * self.trend
        return (*first, *self.relations, *lagged, *trend, *self.exog_names)

    @property
    def variable_title(self) -> str:
        """The threshold variable in words."""
        name = self.series[self.variable] if self.variable >= 0 else "ec1"
        return self.switching.title(name)

    @property
    def k_covariances(self) -> int:
        return self.k_regimes if self.switching_variance else 1

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        def each(count: int, stems: list[str]) -> tuple[str, ...]:
            return tuple(f"{x}[{j}]" if count > 1 else x for j in range(count) for x in stems)

        series, variances = self.series, self.k_covariances
        drift = [f"{name}.{term}" for name in series for term in self.terms]
        columns = [""] if self.rank == 1 else [f".{name}" for name in self.relations]
        beta = [f"beta.{name}{column}" for name in series[self.rank :] for column in columns]
        pairs = [f"corr.{one}.{other}" for one, other in combinations(series, 2)]
        sigma = each(variances, [f"sigma.{name}" for name in series])
        return (
            Block("drift", each(self.k_regimes, drift)),
            Block("beta", tuple(beta)),
            Block("sigma", sigma, 0.0, strict=True),
            Block("corr", each(variances, pairs), -1.0, 1.0, strict=True),
            Block("noise_sd", tuple(f"noise_sd.{series[at]}" for at in self.noisy), 0.0),
            Block("thresholds", tuple(f"threshold[{j}]" for j in range(self.k_regimes - 1))),
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for block in self.blocks for name in block.names)

    @cached_property
    def positions(self) -> dict[str, slice]:
        return positions_of(self.blocks)

    def check_names(self, given: Iterable[str]) -> None:
        if unknown := [name for name in given if name not in self.names]:
            raise ValueError(
                f"The model has no parameter {quoted(unknown)}. It has {quoted(self.names)}."
            )

    def at(self, key: str) -> IntArray:
        """The positions of a block's parameters."""
        return np.arange(len(self.names))[self.positions[key]]

    @cached_property
    def drift_positions(self) -> IntArray:
        """The positions of the drift's coefficients, by regime, equation and term."""
        return self.at("drift").reshape(self.k_regimes, self.size, len(self.terms))

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.names, dict(self.held), self.ties)

    def free(self, key: str) -> IntArray:
        """The positions of a block's estimated parameters."""
        return self.at(key)[self.constraints.free[self.positions[key]]]

    @cached_property
    def searched(self) -> IntArray:
        """The positions of the estimated parameters that move steps between regimes."""
        moves = self.k_regimes > 1 and self.variable == RELATION
        return np.append(self.free("beta") if moves else [], self.free("thresholds")).astype(int)

    @cached_property
    def regular(self) -> IntArray:
        """The positions of the other estimated parameters, in which the likelihood is smooth."""
        return np.setdiff1d(np.flatnonzero(self.constraints.free), self.searched)

    def binds(self, positions: IntArray) -> bool:
        """Whether a constraint involves any of these parameters."""
        bound = {name for name, _ in self.held}
        bound |= {name for tie in self.ties for name in (tie[0], *dict(tie[2]))}
        return any(self.names[at] in bound for at in positions.flat)

    def least_per_regime(self, steps: int) -> int:
        """The fewest of so many ``steps`` that a regime may have."""
        least = len(self.terms) + 1 + self.size * self.switching_variance
        return max(2 * least, int(self.trim * steps) + 1) if len(self.searched) else least

    def linear(self, **changes: object) -> VectorSpecification:
        """The model with one regime, and no constraints but the held entries of ``beta``."""
        beta = () if "rank" in changes else self.blocks[1].names
        held = tuple(pair for pair in self.held if pair[0] in beta)
        fields: dict = {"k_regimes": 1, "crossing": False, "held": held, "ties": ()} | changes
        return replace(self, **fields)

    @cached_property
    def pairs(self) -> tuple[IntArray, ...]:
        """The two series of each correlation."""
        return np.triu_indices(self.size, 1)

    def beta(self, params: FloatArray) -> FloatArray:
        lead, size, rank = params.shape[:-1], self.size, self.rank
        beta = np.empty((*lead, size, rank))
        beta[..., :rank, :] = np.eye(rank)
        beta[..., rank:, :] = params[..., self.positions["beta"]].reshape(*lead, size - rank, rank)
        return beta

    def unpack(self, params: FloatArray) -> System:
        """The system of a vector of parameters, or of each of several rows."""
        lead, size, at = params.shape[:-1], self.size, self.positions
        drift, first = params[..., self.drift_positions], int(self.intercept)
        sigma = params[..., at["sigma"]].reshape(*lead, self.k_covariances, size)
        corr, (one, other) = np.ones((*sigma.shape, size)), self.pairs
        entries = params[..., at["corr"]].reshape(*lead, self.k_covariances, len(one))
        corr[..., one, other] = corr[..., other, one] = entries
        covariance = corr * sigma[..., np.newaxis] * sigma[..., np.newaxis, :]
        noise = np.zeros((*lead, size))
        noise[..., self.noisy] = params[..., at["noise_sd"]] ** 2
        return System(
            drift[..., 0] * first if self.terms else np.zeros(drift.shape[:-1]),
            drift[..., first : first + self.rank],
            drift[..., first + self.rank :],
            self.beta(params),
            covariance.repeat(self.k_regimes // self.k_covariances, axis=-3),
            noise,
            params[..., at["thresholds"]],
        )

    def pack(self, system: System) -> FloatArray:
        """The parameters of one system. One of a single regime is repeated in each of these."""
        const = system.const[..., np.newaxis][..., : int(self.intercept)]
        drift = np.concatenate([const, system.loadings, system.others], axis=-1)
        covariance = np.resize(system.covariance, (self.k_covariances, self.size, self.size))
        sigma, (one, other) = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)), self.pairs
        parts = (
            np.resize(drift, self.drift_positions.shape),
            system.beta[self.rank :],
            sigma,
            covariance[:, one, other] / (sigma[:, one] * sigma[:, other]),
            np.sqrt(system.noise[list(self.noisy)]),
            np.resize(system.thresholds, self.k_regimes - 1),
        )
        return np.concatenate([part.ravel() for part in parts])

    def inadmissible(self, params: FloatArray) -> str | None:
        """Why ``params`` define no process, if they do not. NaN entries are not judged."""
        for block in self.blocks:
            if reason := block.violation(params[self.positions[block.key]]):
                return reason
        if (np.diff(params[self.positions["thresholds"]]) <= 0).any():
            return "the thresholds must increase"
        unit = params.copy()
        unit[self.positions["sigma"]] = 1.0
        corr = self.unpack(unit).covariance
        if np.isfinite(corr).all() and np.linalg.eigvalsh(corr).min() <= 0:
            return "the correlations must form a positive definite matrix"
        return None
