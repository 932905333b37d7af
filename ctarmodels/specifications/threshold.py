"""The form of a `CTAR` or a `ThresholdDiffusion`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.components.volatility import power_of_level
from ctarmodels.data import Sample, require_nonnegative
from ctarmodels.parameters.blocks import Block
from ctarmodels.processes.regimes import Batch, Regimes
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.scaling import Scaling

#: Each regime keeps this many observations for each of its parameters.
OBSERVATIONS_PER_PARAMETER = 5
#: The default least share of the observations in each regime of a CTAR.
CTAR_TRIM = 0.02


@dataclass(frozen=True, kw_only=True)
class ThresholdSpecification(Specification):
    """``diffusion`` spells the order-1 drift with ``slope = -a1``.

    ``gamma`` and ``thresholds`` are None where they are parameters.
    """

    family = "threshold"
    exog_in_mean = False

    k_regimes: int = 2
    thresholds: tuple[float, ...] | None = None
    trim: float = 0.0
    switching_variance: bool = True
    gamma: float | None = 0.0
    boundary: str = "A"
    diffusion: bool = False

    @cached_property
    def drift_names(self) -> tuple[str, ...]:
        """The coefficients of one regime's drift, without the regime's number."""
        own = ["slope"] if self.diffusion else [f"a{k + 1}" for k in range(self.order)]
        return (*["const"] * self.intercept, *own, *self.exog_names)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        regimes = range(self.k_regimes)
        sigmas = tuple(self.per_regime("sigma")) if self.switching_variance else ("sigma",)
        levels = tuple(f"threshold[{k}]" for k in regimes[:-1] if self.thresholds is None)
        return (
            Block("drift", tuple(f"{name}[{j}]" for j in regimes for name in self.drift_names)),
            self.shocks.rule.sigma(sigmas),
            power_of_level(estimated=self.gamma is None),
            *self.added_blocks,
            Block("thresholds", levels),
        )

    def per_regime(self, regressor: str) -> list[str]:
        return [f"{regressor}[{j}]" for j in range(self.k_regimes)]

    @property
    def title(self) -> str:
        family = "Threshold diffusion" if self.diffusion else f"CTAR({self.order})"
        return self._titled(f"{family} with {self.k_regimes} regime{'s' * (self.k_regimes > 1)}")

    @property
    def positive(self) -> bool:
        return self.gamma != 0

    @property
    def model(self) -> str:
        return "ThresholdDiffusion" if self.diffusion else "CTAR"

    @cached_property
    def drift_positions(self) -> IntArray:
        """Where the drift coefficients lie in the vector, with a row for each regime."""
        return np.arange(self.k_regimes * len(self.drift_names)).reshape(self.k_regimes, -1)

    @cached_property
    def sigma_positions(self) -> IntArray:
        """Where each regime's ``sigma`` lies; a shared one repeats."""
        return self.drift_positions.size + np.arange(self.k_regimes) * self.switching_variance

    @cached_property
    def known_thresholds(self) -> FloatArray:
        """Each fixed or held threshold, and NaN for each that a fit searches for."""
        return self.unpack(self.constraints.known).thresholds

    @property
    def least_per_regime(self) -> int:
        """The fewest steps that start in a regime, whatever ``trim`` is."""
        return OBSERVATIONS_PER_PARAMETER * (len(self.drift_names) + self.switching_variance)

    @property
    def least_observations(self) -> int:
        if self.k_regimes == 1:
            return super().least_observations
        return self.k_regimes * self.least_per_regime + 2 * self.order - 1

    def least_count(self, steps: int) -> int:
        """The fewest of ``steps`` that the search leaves in a regime."""
        return max(int(np.ceil(self.trim * steps - 1e-9)), self.least_per_regime)

    def require_valid(self, sample: Sample, any_regressors: bool = False) -> None:
        super().require_valid(sample, any_regressors)
        if self.gamma != 0:
            require_nonnegative(sample)

    def require_fittable(self, sample: Sample) -> None:
        super().require_fittable(sample)
        self.require_occupied(sample, self.least_per_regime)

    def require_occupied(self, sample: Sample, least: int) -> None:
        """Refuse fixed thresholds that leave fewer than ``least`` steps to start in a regime."""
        known, starts = self.known_thresholds, self.switch_at_steps(sample)
        numbers = np.flatnonzero(~np.isnan(known))
        if not len(numbers):
            return
        below = [np.count_nonzero(starts <= level) for level in known[numbers]]
        counts = np.diff(below, prepend=0, append=len(starts))
        needed = least * np.diff(numbers, prepend=-1, append=len(known))
        if (counts < needed).any():
            part, ordered = int(np.argmax(counts < needed)), np.sort(starts)
            state = f"with {counts[part]} of the {needed[part]} observations that it needs"
            raise ValueError(
                f"The fixed thresholds {known[numbers].tolist()} leave regime "
                f"{np.append(0, numbers + 1)[part]} {state if counts[part] else 'empty'}. The "
                f"valid range is from {ordered[least - 1]:g} to below {ordered[-least]:g}."
            )

    def with_regimes(self, count: int) -> ThresholdSpecification:
        """This model if it has ``count`` regimes, or else its like with no threshold fixed.

        That holds what all regimes share, and what is held at one value in each of them.
        """
        if count == self.k_regimes:
            return self
        other = replace(self, k_regimes=count, thresholds=None if count > 1 else ())
        held = {name: value for name, value in self.held.items() if not name.endswith("]")}
        for name in (*self.drift_names, "sigma") if self.held else ():
            values = {self.held.get(own) for own in self.per_regime(name)}
            if len(values) == 1 and (value := values.pop()) is not None:
                held |= dict.fromkeys(other.per_regime(name), value)
        return replace(other, held=held)

    def _batch(self, params: FloatArray) -> Batch:
        lanes, first, last = len(params), int(self.intercept), self.intercept + self.order
        drift = params[:, : self.drift_positions.size].reshape(lanes, self.k_regimes, -1)
        known = self.thresholds
        thresholds = params[:, self.threshold_positions] if known is None else [known] * lanes
        gamma = (
            params[:, self.positions["gamma"].start] if self.gamma is None else [self.gamma] * lanes
        )
        fields = (
            drift[:, :, first:last] * (-1.0 if self.diffusion else 1.0),
            drift[:, :, :first].sum(axis=2),
            params[:, self.sigma_positions],
            thresholds,
            drift[:, :, last:],
            gamma,
        )
        a, const, sigma, levels, beta, power = (np.array(x, float, order="C") for x in fields)
        return Batch(a, const, sigma, levels, beta, power, self.boundary)

    def unpack(self, params: FloatArray) -> Regimes:
        return self._batch(params[np.newaxis])[0]

    regimes = unpack

    def pack(self, regimes: Regimes) -> FloatArray:
        params = np.full(len(self.names), np.nan)
        own = -regimes.a if self.diffusion else regimes.a
        drift = np.column_stack([regimes.const, own, regimes.beta])
        params[self.drift_positions] = drift[:, 1 - self.intercept :]
        params[self.sigma_positions] = regimes.sigma
        params[self.positions["gamma"]] = regimes.gamma
        if self.thresholds is None:
            params[self.threshold_positions] = regimes.thresholds
        return params

    def inadmissible(self, params: FloatArray) -> str | None:
        regimes = self.unpack(params)
        levels = regimes.thresholds[~np.isnan(regimes.thresholds)]
        if (np.diff(levels) <= 0).any():
            return "the thresholds must increase"
        if regimes.gamma > 0 and (levels <= 0).any():
            return "the thresholds must be positive where gamma is"
        return super().inadmissible(params)

    def scaling_for(self, sample: Sample) -> Scaling:
        # A shift of the series moves a constant with its rate, and a scale moves sigma with gamma.
        rate, held = "slope" if self.diffusion else f"a{self.order}", self.held
        tied = [j for j in range(self.k_regimes) if f"const[{j}]" in held]
        shift = self.intercept and self.gamma == 0 and all(f"{rate}[{j}]" in held for j in tied)
        stretch = self.gamma is not None or bool(self.free[self.sigma_positions].all())
        return Scaling.of(sample, shift, self.intercept and not tied, stretch)

    def _rescale(self, params: FloatArray, scaling: Scaling) -> FloatArray:
        old, rates = self.unpack(params), scaling.unit ** np.arange(1.0, self.order + 1)
        const = old.const - old.a[:, -1] * scaling.centre + old.beta @ scaling.exog_centre
        force = rates[-1] / scaling.scale
        return self.pack(
            replace(
                old,
                a=old.a * rates,
                const=const * force,
                sigma=old.sigma * force / scaling.unit**0.5 * scaling.scale**old.gamma,
                thresholds=scaling.levels(old.thresholds),
                beta=old.beta * scaling.exog_scale * force,
            )
        )

    def rescaled(self, scaling: Scaling) -> Self:
        fixed = self.thresholds and tuple(scaling.levels(np.array(self.thresholds)).tolist())
        return replace(super().rescaled(scaling), thresholds=fixed)

    def bend_draws(self, draws: FloatArray, centre: FloatArray) -> None:
        """With an estimated gamma, it is the log of each sigma that is normal."""
        if self.gamma is None:
            at = self.positions["sigma"]
            draws[:, at] = centre[at] * np.exp(draws[:, at] / centre[at] - 1)
        super().bend_draws(draws, centre)
