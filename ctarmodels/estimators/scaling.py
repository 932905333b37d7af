"""The change of units under which every fit is made, so that none depends on the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.processes.specification import (
    Linear,
    LinearSpecification,
    Specification,
    ThresholdSpecification,
)

AnySpecification = TypeVar("AnySpecification", bound=Specification)
#: The mean and spread of a longer series come from this many of its values.
_ENOUGH = 200_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """``y = centre + scale z``, ``t = unit s`` and ``x = exog_centre + exog_scale w``."""

    centre: float
    scale: float
    unit: float
    exog_centre: FloatArray
    exog_scale: FloatArray

    @classmethod
    def of(cls, sample: Sample, specification: Specification) -> Scaling:
        """Unit variance and unit typical gap, as far as the model keeps its form under them."""
        held = set(specification.held)
        shift = shift_exog = specification.intercept
        stretch = True
        if isinstance(specification, ThresholdSpecification):
            own = "slope" if specification.diffusion else f"a{specification.order}"
            tied = [j for j in range(specification.k_regimes) if f"const[{j}]" in held]
            shift = shift and specification.gamma == 0 and all(f"{own}[{j}]" in held for j in tied)
            shift_exog = shift_exog and not tied
            sigmas = {specification.names[at] for at in specification.sigma_positions}
            stretch = specification.gamma is not None or not held & sigmas
        else:
            shift_exog = shift_exog and "mean" not in held
        values = sample.values[:: 1 + sample.nobs // _ENOUGH]
        size = float(np.abs(values).max()) or 1.0
        spread = size * float((values / size).std()) or float(np.ptp(sample.values)) or size
        exog_spread = sample.exog.std(axis=0)
        return cls(
            float(values.mean()) if shift else 0.0,
            spread if stretch else 1.0,
            sample.typical_gap,
            sample.exog.mean(axis=0) * shift_exog,
            np.where(exog_spread > 0, exog_spread, 1.0),
        )

    @property
    def inverse(self) -> Scaling:
        return Scaling(
            -self.centre / self.scale,
            1 / self.scale,
            1 / self.unit,
            -self.exog_centre / self.exog_scale,
            1 / self.exog_scale,
        )

    def levels(self, values: FloatArray) -> FloatArray:
        """Levels of the series in the new units."""
        levels = values - self.centre
        levels /= self.scale
        return levels

    def original(self, levels: FloatArray) -> FloatArray:
        """The inverse of `levels`."""
        return self.centre + self.scale * levels

    def regressors(self, exog: FloatArray) -> FloatArray:
        return (exog - self.exog_centre) / self.exog_scale

    def sample(self, sample: Sample) -> Sample:
        return replace(
            sample,
            values=self.levels(sample.values),
            gaps=sample.gaps if self.unit == 1 else sample.gaps / self.unit,
            exog=self.regressors(sample.exog),
            errors=None if sample.errors is None else sample.errors / self.scale,
        )

    def params(self, specification: Specification, params: FloatArray) -> FloatArray:
        """The parameters of the same process in the new units."""
        rates = self.unit ** np.arange(1.0, specification.order + 1)
        force = rates[-1] / self.scale
        if isinstance(specification, LinearSpecification):
            linear = specification.unpack(params)
            return specification.pack(
                Linear(
                    float(linear.mean - self.centre + self.exog_centre @ linear.beta) / self.scale,
                    linear.beta * self.exog_scale / self.scale,
                    linear.a * rates,
                    linear.b / rates[: len(linear.b)],
                    linear.sigma * force / self.unit**0.5,
                    linear.noise_sd / self.scale,
                )
            )
        assert isinstance(specification, ThresholdSpecification)
        regimes = specification.unpack(params)
        const = regimes.const - regimes.a[:, -1] * self.centre + regimes.beta @ self.exog_centre
        return specification.pack(
            replace(
                regimes,
                a=regimes.a * rates,
                const=const * force,
                sigma=regimes.sigma * force / self.unit**0.5 * self.scale**regimes.gamma,
                thresholds=self.levels(regimes.thresholds),
                beta=regimes.beta * self.exog_scale * force,
            )
        )

    def specification(self, specification: AnySpecification) -> AnySpecification:
        """The specification with its held values and fixed thresholds in the new units."""
        changes: dict = {}
        if specification.held:
            params = self.params(
                specification, specification.hold(np.zeros(len(specification.names)))
            )
            changes["held"] = {
                name: float(params[specification.names.index(name)]) for name in specification.held
            }
        if isinstance(specification, ThresholdSpecification) and specification.thresholds:
            changes["thresholds"] = tuple(self.levels(np.array(specification.thresholds)).tolist())
        return replace(specification, **changes) if changes else specification

    def options(self, specification: Specification, options: Options) -> Options:
        start, limit, candidates = options.start, options.max_increment, options.candidates
        return replace(
            options,
            start=None if start is None else self.params(specification, specification.hold(start)),
            # A change of exactly the limit is left out, however the two values round.
            max_increment=None if limit is None else limit / self.scale * (1 - 1e-9),
            candidates=None if candidates is None else self.levels(candidates),
        )

    def restore(self, sample: Sample, specification: Specification, estimate: Estimate) -> Estimate:
        """An estimate in the units of ``sample`` and ``specification``; its objective is kept."""
        params = self.inverse.params(specification, estimate.params)
        if isinstance(specification, ThresholdSpecification):
            for at in specification.threshold_positions:
                params[at] = self._same_split(sample.values, estimate.params[at])
        profiles = tuple(
            profile._replace(
                levels=self.original(profile.levels), limits=self.original(profile.limits)
            )
            for profile in estimate.profiles
        )
        return replace(estimate, params=specification.hold(params), profiles=profiles, between=None)

    def jacobian(self, specification: Specification, params: FloatArray) -> FloatArray:
        """The derivatives of `params` at ``params``, among the regular parameters."""
        # The map is linear in each but gamma, so long steps lose least to rounding.
        lengths = np.abs(params) + np.abs(self.inverse.params(specification, np.ones(len(params))))
        if isinstance(specification, ThresholdSpecification):
            lengths[specification.gamma_positions] = 1e-5
        regular = specification.regular
        columns = [
            (self.params(specification, params + step) - self.params(specification, params - step))
            / (2 * step.sum())
            for step in np.diag(np.where(lengths > 0, lengths, 1.0))[regular]
        ]
        return np.array(columns).reshape(-1, len(params)).T[regular]

    def restore_covariance(
        self, specification: Specification, params: FloatArray, covariance: FloatArray
    ) -> FloatArray:
        """The covariance of the regular ``params``, both in the new units, in the old units.

        A parameter that depends on one without a variance has none either.
        """
        jacobian = self.inverse.jacobian(specification, params)
        restored = jacobian @ np.nan_to_num(covariance) @ jacobian.T
        lost = (jacobian[:, np.isnan(np.diag(covariance))] != 0).any(axis=1)
        restored[lost] = restored[:, lost] = np.nan
        return (restored + restored.T) / 2

    def _same_split(self, values: FloatArray, threshold: float) -> float:
        """``threshold`` in the old units, with each of ``values`` on the side that it was on."""
        level = self.centre + self.scale * threshold
        slack = 8 * np.spacing(abs(level) + abs(self.centre))
        near = values[(values >= level - slack) & (values <= level + slack)]
        below = self.levels(near) <= threshold
        if below.any():
            return float(near[below].max())
        return float(np.nextafter(near.min(), -np.inf)) if len(near) else level
