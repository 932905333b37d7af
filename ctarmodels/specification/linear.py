"""The specification of a `CAR`: ``y = mean + x'beta + Z + noise``, ``a(D) Z = sigma b(D) DW``."""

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
    """A linear model, whose blocks of parameters are the fields of `Linear`."""

    is_car = True

    def _own_features(self) -> set[str]:
        if self.observation.entity_effects and self.ties:
            return {"tied parameters with entity_effects"}
        return set()

    @property
    def conditional(self) -> bool:
        """Whether the first state is free of the stationary law, which then need not exist."""
        return self.dynamics.initialization == "conditional" or not self.shocks.brownian

    @property
    def given(self) -> int:
        if self.observation.window and not (self.conditional or self.observation.entity_effects):
            return 0
        return self.order if self.dynamics.initialization == "conditional" else 1

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        form = self.dynamics
        # Near a unit root the mean diverges, while its product with the last of a stays finite.
        link = ("a", 1.0) if self.conditional else None
        return (
            Block("mean", ("mean",) if form.intercept else (), link=link),
            Block("beta", form.exog_names),
            Block("a", tuple(f"a{k + 1}" for k in range(form.order))),
            Block("b", tuple(f"b{k + 1}" for k in range(form.ma_order))),
            self.shocks.rule.sigma(("sigma",)),
            Block("noise_sd", ("noise_sd",) if self.observation.noise else (), 0.0),
            *self.added_blocks,
        )

    @property
    def title(self) -> str:
        p, q = self.order, self.dynamics.ma_order
        name = f"CARMA({p}, {q})" if q else f"CAR({p})"
        conditional = self.dynamics.initialization == "conditional"
        return self._titled(f"Conditional {name}" if conditional else name)

    @property
    def model(self) -> str:
        return "CAR"

    def unpack(self, params: FloatArray) -> Linear:
        params, at = np.array(params), self.positions
        mean, noise = (float(sum(params[at[key]])) for key in ("mean", "noise_sd"))
        sigma = float(params[at["sigma"].start])
        return Linear(mean, params[at["beta"]], params[at["a"]], params[at["b"]], sigma, noise)

    def pack(self, process: Linear) -> FloatArray:
        params = np.full(len(self.names), np.nan)
        for key, value in process._asdict().items():
            params[self.positions[key]] = value
        return params

    def regimes(self, params: FloatArray) -> Regimes:
        return Regimes.of_linear(self.unpack(params))

    def scaling_for(self, sample: Sample) -> Scaling:
        intercept, constrained = self.dynamics.intercept, "mean" in {*self.held, *self.tied_names}
        return Scaling.of(sample, intercept, intercept and not constrained, True)

    def _rescale(self, params: FloatArray, scaling: Scaling) -> FloatArray:
        rescaled, at, scale = np.array(params, float), self.positions, scaling.scale
        rates = scaling.unit ** np.arange(1.0, self.order + 1)
        mean, beta, a, b, sigma, noise_sd = (rescaled[at[key]] for key in Linear._fields)
        mean[:] = (mean - scaling.centre + scaling.exog_centre @ beta) / scale
        beta[:] = beta * scaling.exog_scale / scale
        a *= rates
        b /= rates[: len(b)]
        sigma[0] = sigma[0] * (rates[-1] / scale) / scaling.unit**0.5
        noise_sd /= scale
        return rescaled

    def per_regime(self, regressor: str) -> list[str]:
        return [regressor]

    def _batch(self, params: FloatArray) -> Batch:
        mean, beta, a, b, sigma, noise = (params[:, self.positions[key]] for key in Linear._fields)
        const, lanes = a[:, -1:] * mean.sum(axis=1, keepdims=True), len(params)
        form, observation = self.dynamics, self.observation
        plain = not (form.ma_order or form.exog_names or observation.noise or observation.window)
        return Batch(
            a[:, np.newaxis],
            const,
            sigma,
            np.empty((lanes, 0)),
            beta[:, np.newaxis],
            np.zeros(lanes),
            hidden=None if plain else Hidden(b, noise.sum(axis=1)),
            free_start=form.initialization == "conditional",
            stationary_start=not self.given,
        )

    def lacks_start(self, params: FloatArray) -> bool:
        return not (self.conditional or linear.is_stationary(params[self.positions["a"]]))

    def strays(self, draw: FloatArray, centre: FloatArray) -> bool:
        drawn, fitted = (linear.is_stationary(x[self.positions["a"]]) for x in (draw, centre))
        required = self.dynamics.initialization == "stationary" and (fitted or not self.conditional)
        return required and not drawn

    def implied_by(self, held: Mapping[str, float], sample: Sample) -> dict[str, float]:
        unit_root = self.conditional and held.get(f"a{self.order}") == 0
        implied = super().implied_by(held, sample)
        if unit_root and self.dynamics.intercept:
            return {"mean": float(sample.values.mean())} | implied
        return implied
