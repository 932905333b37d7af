"""The form of a `CAR`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Batch, Hidden, Regimes
from ctarmodels.specification.parameters import Block
from ctarmodels.specification.scaling import Scaling


@dataclass(frozen=True, kw_only=True)
class LinearSpecification(Specification):
    """The blocks are the fields of `Linear`."""

    exog_in_mean = True

    def _own_features(self) -> set[str]:
        if self.observation.entity_effects and self.ties:
            return {"tied parameters with entity_effects"}
        return set()

    @property
    def conditional(self) -> bool:
        """Whether the start is free of the stationary law, so that the process needs none."""
        return self.dynamics.initialization == "conditional" or not self.shocks.brownian

    @property
    def given(self) -> int:
        if self.observation.window and not (self.conditional or self.observation.entity_effects):
            return 0
        return self.order if self.dynamics.initialization == "conditional" else 1

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return (
            # Near a unit root the mean runs off, while its product with the last of a stays.
            Block(
                "mean",
                ("mean",) * self.dynamics.intercept,
                link=("a", 1.0) if self.conditional else None,
            ),
            Block("beta", self.dynamics.exog_names),
            Block("a", tuple(f"a{k + 1}" for k in range(self.order))),
            Block("b", tuple(f"b{k + 1}" for k in range(self.dynamics.ma_order))),
            self.shocks.rule.sigma(("sigma",)),
            Block("noise_sd", ("noise_sd",) * self.observation.noise, 0.0),
            *self.added_blocks,
        )

    @property
    def title(self) -> str:
        name = (
            f"CARMA({self.order}, {self.dynamics.ma_order})"
            if self.dynamics.ma_order
            else f"CAR({self.order})"
        )
        return self._titled(
            f"Conditional {name}" if self.dynamics.initialization == "conditional" else name
        )

    @property
    def model(self) -> str:
        return "CAR"

    def unpack(self, params: FloatArray) -> Linear:
        fields = (np.array(params[self.positions[key]]) for key in Linear._fields)
        mean, beta, a, b, sigma, noise = fields
        return Linear(float(mean.sum()), beta, a, b, float(sigma[0]), float(noise.sum()))

    def pack(self, process: Linear) -> FloatArray:
        params = np.full(len(self.names), np.nan)
        for key, value in process._asdict().items():
            params[self.positions[key]] = value
        return params

    def regimes(self, params: FloatArray) -> Regimes:
        return Regimes.of_linear(self.unpack(params))

    def scaling_for(self, sample: Sample) -> Scaling:
        bound = "mean" in {*self.held, *self.tied_names}
        return Scaling.of(
            sample, self.dynamics.intercept, self.dynamics.intercept and not bound, True
        )

    def _rescale(self, params: FloatArray, scaling: Scaling) -> FloatArray:
        old, scale = self.unpack(params), scaling.scale
        rates = scaling.unit ** np.arange(1.0, self.order + 1)
        return self.pack(
            Linear(
                float(old.mean - scaling.centre + scaling.exog_centre @ old.beta) / scale,
                old.beta * scaling.exog_scale / scale,
                old.a * rates,
                old.b / rates[: len(old.b)],
                old.sigma * (rates[-1] / scale) / scaling.unit**0.5,
                old.noise_sd / scale,
            )
        )

    def per_regime(self, regressor: str) -> list[str]:
        return [regressor]

    def _batch(self, params: FloatArray) -> Batch:
        mean, beta, a, b, sigma, noise = (params[:, self.positions[key]] for key in Linear._fields)
        const, lanes = a[:, -1:] * mean.sum(axis=1, keepdims=True), len(params)
        plain = not (
            self.dynamics.ma_order
            or self.observation.noise
            or self.dynamics.exog_names
            or self.observation.window
        )
        return Batch(
            a[:, np.newaxis],
            const,
            sigma,
            np.empty((lanes, 0)),
            beta[:, np.newaxis],
            np.zeros(lanes),
            hidden=None if plain else Hidden(b, noise.sum(axis=1)),
            free_start=self.dynamics.initialization == "conditional",
            stationary_start=not self.given,
        )

    def lacks_start(self, params: FloatArray) -> bool:
        return not (self.conditional or linear.is_stationary(params[self.positions["a"]]))

    def strays(self, draw: FloatArray, centre: FloatArray) -> bool:
        drawn, fitted = (linear.is_stationary(x[self.positions["a"]]) for x in (draw, centre))
        return (
            self.dynamics.initialization == "stationary"
            and not drawn
            and (fitted or not self.conditional)
        )

    def implied_by(self, held: Mapping[str, float], sample: Sample) -> dict[str, float]:
        unit_root = self.conditional and held.get(f"a{self.order}") == 0
        mean = (
            {"mean": float(sample.values.mean())} if unit_root and self.dynamics.intercept else {}
        )
        return mean | super().implied_by(held, sample)
