"""The owner of parameter names and order: a model's vector of parameters and its coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ctarmodels._checks import MAX_GAMMA, check_array, quoted
from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.processes.regimes import Batch, Regimes

#: Each regime keeps this many observations for each of its parameters.
OBSERVATIONS_PER_PARAMETER = 5
#: The default least share of the observations in each regime of a CTAR.
CTAR_TRIM = 0.02


class Linear(NamedTuple):
    """``y = mean + x'beta + Z + noise``, ``a(D) Z = sigma b(D) DW``; nothing is validated."""

    mean: float
    beta: FloatArray
    a: FloatArray
    b: FloatArray
    sigma: float
    noise_sd: float


@dataclass(frozen=True, kw_only=True)
class Specification:
    """What all models share. ``held`` maps names to the values at which a fit keeps them.

    ``trend`` says that the first regressor is time; see `ctarmodels.data.trend`.
    """

    order: int
    intercept: bool = True
    trend: bool = False
    exog_names: tuple[str, ...] = ()
    held: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def title(self) -> str:
        """The model in a few words."""
        raise NotImplementedError

    @cached_property
    def free(self) -> BoolArray:
        """Which parameters a fit estimates."""
        return np.array([name not in self.held for name in self.names])

    @cached_property
    def regular(self) -> BoolArray:
        """Which parameters have a standard error."""
        return self.free

    @property
    def least_observations(self) -> int:
        """The fewest observations that a fit needs."""
        return int(self.free.sum()) + 2 * self.order

    def hold(self, params: FloatArray) -> FloatArray:
        """A copy of ``params`` with the held values in place."""
        held = np.array(params, dtype=float)
        for name, value in self.held.items():
            held[self.names.index(name)] = value
        return held

    def holding(self, positions: Iterable[int], params: FloatArray) -> Self:
        """This model with the ``params`` at ``positions`` held as well."""
        more = {self.names[at]: float(params[at]) for at in positions}
        return replace(self, held={**self.held, **more})

    def check_names(self, names: Any) -> None:
        """Refuse names that are not parameters."""
        unknown = [name for name in names if name not in self.names]
        if unknown:
            raise ValueError(
                f"Unknown parameters: {quoted(unknown)}. The model has {quoted(self.names)}."
            )

    def read(self, params: Any, argument: str = "params") -> FloatArray:
        """A user's array, Series or dict as a vector in the model's order."""
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            params = params.to_dict()
        if isinstance(params, Mapping):
            self.check_names(params)
            given = {**self.held, **params}
            absent = [name for name in self.names if name not in given]
            if absent:
                raise ValueError(f"{argument} lacks {quoted(absent)}.")
            params = [given[name] for name in self.names]
        vector = check_array(argument, params)
        if vector.shape != (len(self.names),):
            raise ValueError(
                f"{argument} must hold {len(self.names)} values ({quoted(self.names)}), "
                f"not an array of shape {vector.shape}."
            )
        return vector

    def regimes(self, params: FloatArray) -> Regimes:
        """The autoregressive part as a threshold process; a linear one has a single regime."""
        raise NotImplementedError

    def inadmissible(self, params: FloatArray) -> str | None:
        """Why no process has these parameters, if none does. NaN entries are not judged."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class LinearSpecification(Specification):
    """``mean``, regressors, ``a1``..., ``b1``..., ``sigma``, ``noise_sd``.

    ``noise`` says that ``noise_sd`` is a parameter. Known errors belong to the sample.
    """

    ma_order: int = 0
    noise: bool = False
    initialization: str = "stationary"

    @property
    def conditional(self) -> bool:
        """Whether the start is free of the stationary law, so that the process needs none."""
        return self.initialization == "conditional"

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (
            *["mean"] * self.intercept,
            *self.exog_names,
            *(f"a{k + 1}" for k in range(self.order)),
            *(f"b{k + 1}" for k in range(self.ma_order)),
            "sigma",
            *["noise_sd"] * self.noise,
        )

    @property
    def title(self) -> str:
        name = f"CARMA({self.order}, {self.ma_order})" if self.ma_order else f"CAR({self.order})"
        return f"Conditional {name}" if self.conditional else name

    @cached_property
    def positions(self) -> dict[str, slice]:
        """Where each field of `Linear` lies in the vector; an absent one has an empty slice."""
        sizes = [self.intercept, len(self.exog_names), self.order, self.ma_order, 1, self.noise]
        ends = np.cumsum(sizes).tolist()
        return {
            name: slice(end - size, end)
            for name, size, end in zip(Linear._fields, sizes, ends, strict=True)
        }

    def unpack(self, params: FloatArray) -> Linear:
        mean, beta, a, b, sigma, noise = (np.array(params[at]) for at in self.positions.values())
        return Linear(float(mean.sum()), beta, a, b, float(sigma[0]), float(noise.sum()))

    def pack(self, linear: Linear) -> FloatArray:
        params = np.empty(len(self.names))
        for at, value in zip(self.positions.values(), linear, strict=True):
            params[at] = np.asarray(value)
        return params

    def regimes(self, params: FloatArray) -> Regimes:
        linear = self.unpack(params)
        const, sigma = linear.a[-1:] * linear.mean, np.array([linear.sigma])
        return Regimes(linear.a[np.newaxis], const, sigma, np.empty(0), np.empty((1, 0)))

    def inadmissible(self, params: FloatArray) -> str | None:
        linear = self.unpack(params)
        if linear.sigma <= 0:
            return "sigma must be positive"
        return "noise_sd must not be negative" if linear.noise_sd < 0 else None


@dataclass(frozen=True, kw_only=True)
class ThresholdSpecification(Specification):
    """Per regime the drift; then ``sigma``; ``gamma`` if it is None here; then the thresholds.

    ``diffusion`` spells the order-1 drift with ``slope = -a1``. ``thresholds`` is None where
    they are parameters.
    """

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
    def names(self) -> tuple[str, ...]:
        regimes = range(self.k_regimes)
        return (
            *(f"{name}[{j}]" for j in regimes for name in self.drift_names),
            *([f"sigma[{j}]" for j in regimes] if self.switching_variance else ["sigma"]),
            *["gamma"] * (self.gamma is None),
            *(f"threshold[{k}]" for k in range(self.k_regimes - 1) if self.thresholds is None),
        )

    @property
    def title(self) -> str:
        family = "Threshold diffusion" if self.diffusion else f"CTAR({self.order})"
        return f"{family} with {self.k_regimes} regime{'s' * (self.k_regimes > 1)}"

    @cached_property
    def drift_positions(self) -> IntArray:
        """Where the drift coefficients lie in the vector, with a row for each regime."""
        return np.arange(self.k_regimes * len(self.drift_names)).reshape(self.k_regimes, -1)

    @cached_property
    def sigma_positions(self) -> IntArray:
        """Where each regime's ``sigma`` lies; a shared one repeats."""
        return self.drift_positions.size + np.arange(self.k_regimes) * self.switching_variance

    @cached_property
    def gamma_positions(self) -> IntArray:
        return self.sigma_positions[-1] + 1 + np.arange(int(self.gamma is None))

    @cached_property
    def threshold_positions(self) -> IntArray:
        count = self.k_regimes - 1 if self.thresholds is None else 0
        return np.arange(len(self.names) - count, len(self.names))

    @cached_property
    def regular(self) -> BoolArray:
        regular = self.free.copy()
        regular[self.threshold_positions] = False
        return regular

    @cached_property
    def known_thresholds(self) -> FloatArray:
        """Each fixed or held threshold, and NaN for each that a fit searches for."""
        if self.thresholds is not None:
            return np.array(self.thresholds, dtype=float)
        return np.array([self.held.get(self.names[at], np.nan) for at in self.threshold_positions])

    @property
    def searched(self) -> IntArray:
        """The numbers of the thresholds that a fit searches for."""
        return np.flatnonzero(np.isnan(self.known_thresholds))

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

    def with_regimes(self, count: int) -> ThresholdSpecification:
        """This model if it has ``count`` regimes, or else its like with nothing held or fixed."""
        if count == self.k_regimes:
            return self
        return replace(self, k_regimes=count, thresholds=None if count > 1 else (), held={})

    def unpack_batch(self, params: FloatArray) -> Batch:
        """The coefficients for each row of ``params``."""
        lanes, first, last = len(params), int(self.intercept), self.intercept + self.order
        drift = params[:, : self.drift_positions.size].reshape(lanes, self.k_regimes, -1)
        known = self.thresholds
        thresholds = params[:, self.threshold_positions] if known is None else [known] * lanes
        gamma = params[:, self.gamma_positions[0]] if self.gamma is None else [self.gamma] * lanes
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
        return self.unpack_batch(params[np.newaxis])[0]

    regimes = unpack

    def pack(self, regimes: Regimes) -> FloatArray:
        params = np.empty(len(self.names))
        own = -regimes.a if self.diffusion else regimes.a
        drift = np.column_stack([regimes.const, own, regimes.beta])
        params[self.drift_positions] = drift[:, 1 - self.intercept :]
        params[self.sigma_positions] = regimes.sigma
        params[self.gamma_positions] = regimes.gamma
        if self.thresholds is None:
            params[self.threshold_positions] = regimes.thresholds
        return params

    def inadmissible(self, params: FloatArray) -> str | None:
        regimes = self.unpack(params)
        if (regimes.sigma <= 0).any():
            return "each sigma must be positive"
        if regimes.gamma < 0 or regimes.gamma > MAX_GAMMA:
            return f"gamma must lie between 0 and {MAX_GAMMA:g}"
        levels = regimes.thresholds[~np.isnan(regimes.thresholds)]
        if (np.diff(levels) <= 0).any():
            return "the thresholds must increase"
        if regimes.gamma > 0 and (levels <= 0).any():
            return "the thresholds must be positive where gamma is"
        return None
