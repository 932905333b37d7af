"""The intervals of `Rates` for a discrete model, whose decay is ``-log |largest root| / h``.

That a polynomial has the root ``z`` is a linear restriction on its coefficients: one equation for a
real ``z`` and two for a complex one. So the Wald distance from the estimates to the nearest model
with a root of modulus ``r`` is a minimum over the angle of ``z``. It is the t ratio of ``r``.
At ``z = 1`` it is that of the augmented Dickey-Fuller test.

Where many roots lie outside ``r``, one of them can reach it cheaply although all of them cannot. If
``c`` roots lie outside, the product ``P`` of their moduli must fall to ``r^c``. So from three roots
on, the ratio is at least the normal score of ``((P - r^c) / se(P))^2``, by the delta method. That
square is referred to a chi-square with ``c`` degrees of freedom, one for each root that must move.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.discrete import recursion
from ctarmodels.inference.rates.intervals import Rates

#: The moduli that are tried, in standard errors from the estimate to each side.
_AWAY = np.geomspace(0.02, 300, 50)
#: The angles that are tried: an even grid, and these offsets from each of the largest roots.
_ANGLES, _OFFSETS, _LARGEST = np.linspace(0, np.pi, 33), np.geomspace(3e-4, 0.3, 10), 4


class DiscreteRates(Rates):
    """A row of ``coefficients`` has a regime's lags, its ``a1`` and its constant."""

    def _coefficients(self, params: FloatArray) -> FloatArray:
        model: Any = self.specification
        regimes = model.regimes(model.constraints.follow(params))
        constants = regimes.intercepts(np.array(self.exposure.regressors))
        return np.column_stack([regimes.extension.lags, regimes.a, constants])

    @cached_property
    def roots(self) -> np.ndarray:
        return recursion.roots_of(self.regimes)

    def _slowest_decays(self) -> FloatArray:
        return recursion.decays(self.regimes)

    def _is_cycle(self, j: int) -> bool:
        root = self.roots[j, 0]
        return bool(root.imag and abs(np.angle(root)) > abs(np.log(abs(root)))) or root.real < 0

    def _fast_part(self, j: int) -> float:
        return float(np.abs(1 - self.roots[j, 1:]).prod())

    def _root_and_error(self) -> None:
        return None

    def decay_interval(self, j: int, score: float) -> tuple[float, float]:
        if self.roots[j, 0] == 1 and not self.covariance[j, -2, -2]:  # It is held there.
            return np.nan, np.nan
        low, high = super().decay_interval(j, score)
        return low, high if high < 1e50 else np.inf

    def _decays_at(self, j: int, radii: FloatArray) -> FloatArray:
        roots, size = self.roots[j], abs(self.roots[j, 0])
        angles = np.abs(np.angle(roots[:_LARGEST]))
        near = np.add.outer(angles[(angles > 0) & (angles < np.pi)], [0, *_OFFSETS, *-_OFFSETS])
        angles = np.unique(np.append(_ANGLES, near).clip(0, np.pi))
        error = min(1e-7 / (self._distances(j, np.array([size + 1e-7]), angles)[0] + 1e-300), 0.1)
        larger, smaller = size + error * _AWAY, np.maximum(size - error * _AWAY, 1e-12)
        # On the way to a modulus, the largest root passes each one in between.
        above, below = (self._distances(j, x, angles) for x in (larger, smaller))
        below = np.fmax(below, self._product_ratios(j, smaller))
        above, below = np.maximum.accumulate([above, below], axis=1)
        moduli = np.interp(radii, [*-above[::-1], 0, *below], [*larger[::-1], size, *smaller])
        with np.errstate(divide="ignore"):
            return -np.log(moduli * (moduli > 1e-12)) / self.regimes.gap

    def _weights(self, j: int) -> tuple[FloatArray, FloatArray]:
        """A regime's polynomial, and the covariance of its weights."""
        weights = recursion.weights_of(self.regimes)[j]
        # The weights are differences of (a1, lags, 0), and the coefficients have a1 last.
        count = len(weights)
        jacobian = np.roll(np.eye(count, k=1) - np.eye(count), -1, axis=1) * self.regimes.gap
        return np.append(1.0, -weights), jacobian @ self.covariance[j, :-1, :-1] @ jacobian.T

    def _product_ratios(self, j: int, moduli: FloatArray) -> FloatArray:
        """The normal score of the roots' product at each modulus; zero for under three roots."""
        (polynomial, covariance), roots = self._weights(j), self.roots[j]
        counts = (np.abs(roots) > moduli[:, np.newaxis]).sum(axis=1)
        with np.errstate(all="ignore"):
            slopes = roots * np.polyval(np.polyder(polynomial), roots)
            of_logs = np.cumsum((np.vander(roots) / slopes[:, np.newaxis]).real, axis=0)
            errors = np.sqrt(np.einsum("ij,ij->i", of_logs @ covariance, of_logs))[counts - 1]
            shortfall = 1 - moduli**counts / np.cumprod(np.abs(roots))[counts - 1]
            tails = np.maximum(special.chdtrc(counts, (shortfall / errors) ** 2), 1e-300)
            return np.where(counts > 2, -special.ndtri(tails / 2), 0.0)

    def _distances(self, j: int, moduli: FloatArray, angles: FloatArray) -> FloatArray:
        """The Wald distance to the nearest model with a root of each modulus."""
        polynomial, covariance = self._weights(j)
        z = np.outer(moduli, np.exp(1j * angles))
        powers = np.vander(z.ravel(), len(polynomial))
        value, powers = powers @ polynomial, powers[:, 1:]
        real, imaginary = powers.real.copy(), powers.imag.copy()
        first, second = real @ covariance, imaginary @ covariance
        a, b, c = (
            np.einsum("ij,ij->i", *x)
            for x in ((first, real), (first, imaginary), (second, imaginary))
        )
        on_axis = np.tile((angles == 0) | (angles == np.pi), len(moduli))
        with np.errstate(all="ignore"):
            left = np.maximum(c - b * b / a, 1e-14 * c + 1e-300)
            extra = (value.imag - b / a * value.real) ** 2 / left
            squares = value.real**2 / a + np.where(on_axis, 0.0, extra)
        return np.sqrt(np.nan_to_num(squares, nan=1e300).reshape(z.shape).min(axis=1))
