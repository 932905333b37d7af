"""The form of a band of inaction: three regimes of a `CTAR`, spelled in fewer parameters."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.specification.coefficients import Batch, Regimes
from ctarmodels.specification.features import option
from ctarmodels.specification.parameters import Block
from ctarmodels.specification.scaling import Scaling
from ctarmodels.specification.threshold import OBSERVATIONS_PER_PARAMETER, ThresholdSpecification

#: From the centre and the half-width to the lower and upper edges.
TO_EDGES = np.array([[1.0, 1.0], [-1.0, 1.0]])


@dataclass(frozen=True, kw_only=True)
class BandSpecification(ThresholdSpecification):
    """No drift between the edges, and outside them ``rate`` times the distance to the ``target``.

    Under the exponential transition the pull toward the centre sets in smoothly, which is ESTAR.
    The last two parameters are the centre and the half-width, or if ``by_edges`` the thresholds.
    """

    band = True

    symmetric: bool = option(True, "a band")
    target: str = option("edge", "a band")
    by_edges: bool = option(False, "a band")

    @cached_property
    def unrestricted(self) -> ThresholdSpecification:
        """The model in which each regime has a drift of its own."""
        shared = {field.name: getattr(self, field.name) for field in fields(ThresholdSpecification)}
        return replace(ThresholdSpecification(**shared), held={}, ties=())

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        _, *others, edges = self.unrestricted.blocks
        rates = Block("rate", ("rate",) if self.symmetric else ("rate[0]", "rate[2]"))
        place = edges if self.by_edges else Block(edges.key, ("centre", "half_width"))
        return rates, Block("lags", self.lag_names), *others, place

    @property
    def lag_positions(self) -> IntArray:
        return self.at("lags")

    @property
    def regime_size(self) -> int:
        """The regimes share the coefficients of any past changes."""
        return super().regime_size - len(self.lag_names)

    @property
    def far_regimes(self) -> dict[int, str]:
        if not self.thresholds.smooth:
            return {}
        return {0: "far out"} if self.symmetric else {0: "far below", 2: "far above"}

    @property
    def title(self) -> str:
        if self.thresholds.smooth:
            name = "Discrete exponential" if self.discrete else "Exponential"
            return self._titled(f"{name} smooth transition (ESTAR)")
        name = "Discrete band" if self.discrete else "Band"
        return self._titled(f"{name} of inaction, with a return to its {self.target}")

    @property
    def thresholds_have_standard_errors(self) -> bool:
        continuous = self.target == "edge" and not self.switching.held
        return continuous or self.thresholds_climb

    @property
    def least_per_regime(self) -> int:
        """ESTAR's rate acts at every level, so its regimes need no data of their own."""
        return 1 if self.thresholds.smooth else super().least_per_regime

    @property
    def least_observations(self) -> int:
        return (
            max(super().least_observations, OBSERVATIONS_PER_PARAMETER * len(self.names))
            if self.thresholds.smooth
            else super().least_observations
        )

    @property
    def plain_thresholds(self) -> bool:
        return self.by_edges

    def scaling_of(self, position: int, keys: Scaling) -> Scaling:
        return replace(keys, centre=0.0) if self.names[position] == "half_width" else keys

    def with_regimes(self, count: int) -> ThresholdSpecification:
        if count == self.k_regimes:
            return self
        return replace(self.unrestricted, held=self.held).with_regimes(count)

    def _batch(self, params: FloatArray) -> Batch:
        rates = params[:, self.positions["rate"]]
        edges = params[:, -2:] if self.by_edges else params[:, -2:] @ TO_EDGES
        targets = edges if self.target == "edge" else edges.mean(axis=1, keepdims=True)
        drift = np.zeros((len(params), 3, len(self.drift_names)))
        drift[:, :, 2:] = params[:, np.newaxis, self.positions["lags"]]
        drift[:, ::2, 0], drift[:, ::2, 1] = rates * targets, rates
        others = params[:, self.positions["lags"].stop : -2]
        return self.unrestricted._batch(np.hstack([drift.reshape(len(params), -1), others, edges]))

    def pack(self, regimes: Regimes) -> FloatArray:
        full, rates = self.unrestricted.pack(regimes), regimes.a[::2, 0]
        with np.errstate(invalid="ignore"):
            place = full[-2:] if self.by_edges else TO_EDGES @ full[-2:] / 2
        # The last regime's lags stand for all, and the other parameters follow them.
        others = full[2 * len(self.drift_names) + 2 : -2]
        return np.concatenate([[rates.mean()] if self.symmetric else rates, others, place])

    def inadmissible(self, params: FloatArray) -> str | None:
        if not self.by_edges and params[-1] <= 0:
            return "half_width must be positive"
        return super().inadmissible(params)
