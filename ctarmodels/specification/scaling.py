"""The change to standard units, in which every fit is made so that none depends on the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.sample import Pool

#: The mean and spread of a longer series come from this many of its values.
_ENOUGH = 200_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """``y = centre + scale z``, ``t = unit s`` and ``x = exog_centre + exog_scale w``.

    ``key_units`` are the centre and scale of the threshold variable, if they are not the series'.
    """

    centre: float
    scale: float
    unit: float
    exog_centre: FloatArray
    exog_scale: FloatArray
    key_units: tuple[float, float] | None = None

    @classmethod
    def of(cls, sample: Sample, shift: bool, shift_exog: bool, stretch: bool) -> Scaling:
        """A unit typical gap and, where the flags allow, a zero mean and unit variance."""
        values = sample.values[:: 1 + sample.nobs // _ENOUGH]
        size = float(np.abs(values).max()) or 1.0
        spread = size * float((values / size).std()) or float(np.ptp(sample.values)) or size
        exog_spread = sample.exog.std(axis=0)
        return cls(
            float(values.mean()) if shift else 0.0,
            spread if stretch else 1.0,
            sample.typical_gap,
            sample.exog.mean(axis=0) if shift_exog else np.zeros(len(exog_spread)),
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
            self.key_units and (-self.keys.centre / self.keys.scale, 1 / self.keys.scale),
        )

    @property
    def keys(self) -> Scaling:
        """The scaling whose levels are those of the threshold variable."""
        if self.key_units is None:
            return self
        return replace(self, centre=self.key_units[0], scale=self.key_units[1], key_units=None)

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
            keys=None if sample.keys is None else self.keys.levels(sample.keys),
            cells=None if sample.cells is None else sample.cells / self.scale,
            pool=None if sample.pool is None else self.pool(sample.pool),
        )

    def pool(self, pool: Pool) -> Pool:
        """A panel's moments in the new units."""
        return Pool(
            (pool.mean - self.centre) / self.scale,
            pool.variance / self.scale**2,
            (pool.key_mean - self.keys.centre) / self.keys.scale,
            pool.key_variance / self.keys.scale**2,
            pool.groups,
        )

    def same_split(self, values: FloatArray, threshold: float) -> float:
        """``threshold`` in the old units, adjusted so that rounding moves no value across it."""
        level = self.centre + self.scale * threshold
        slack = 8 * np.spacing(abs(level) + abs(self.centre))
        near = values[(values >= level - slack) & (values <= level + slack)]
        below = self.levels(near) <= threshold
        if below.any():
            return float(near[below].max())
        return float(np.nextafter(near.min(), -np.inf)) if len(near) else level
