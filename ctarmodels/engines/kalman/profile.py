"""The linear likelihood, maximised over the regression and, where it can be, over the scale."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.kalman.filter import LinearBatch, LinearFilter, gaussian_loglike
from ctarmodels.engines.kalman.space import SearchSpace

#: A subsample is made of this many stretches, which count as independent.
_STRETCHES = 4
#: Beyond a limit, the likelihood falls by this much per observation and squared excess.
_WALL = 10.0


class ProfileLikelihood:
    """The likelihood of ``values`` with a free coefficient for a constant and for each regressor.

    ``intercept`` says whether the constant is there.
    """

    def __init__(
        self,
        values: FloatArray,
        kalman: LinearFilter,
        regressors: list[FloatArray],
        intercept: bool,
    ) -> None:
        self.values, self.filter, self.gaps = values, kalman, kalman.table.gaps
        self.regressors, self.intercept, self.nobs = regressors, intercept, len(values)

    def subsample(self, size: int) -> ProfileLikelihood:
        """The same likelihood for about ``size`` observations, spread over the sample."""
        length = size // _STRETCHES
        firsts = np.linspace(0, self.nobs - length, _STRETCHES).astype(int)
        rows = (firsts[:, np.newaxis] + np.arange(length)).ravel()
        gaps = self.gaps[rows]
        gaps[::length] = np.inf
        variances = self.filter.variances[rows] if len(self.filter.variances) else None
        regressors = [column[rows] for column in self.regressors]
        kalman = self.filter.like(gaps, variances)
        return ProfileLikelihood(self.values[rows], kalman, regressors, self.intercept)

    @cached_property
    def times(self) -> FloatArray:
        """The time of each observation, with the stretches of a subsample laid end to end."""
        return np.cumsum(np.where(self.gaps < np.inf, self.gaps, 0.0))

    def solve(
        self, dynamics: LinearBatch, concentrated: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each process: ``log L``, the coefficients, and the best or the given ``sigma``."""
        determinants, products = self.filter.moments(dynamics, self.values, self.regressors)
        first, diagonal = 1 if self.intercept else 2, np.einsum("lii->li", products).copy()
        count = self.filter.scored(dynamics.a.shape[1])
        with np.errstate(all="ignore"):
            # Gauss-Jordan elimination, which passes over a column that the others explain.
            for k in range(first, products.shape[1]):
                pivot = products[:, k, k]
                row = (
                    products[:, k]
                    / np.where(pivot > 1e-14 * diagonal[:, k], pivot, np.inf)[:, None]
                )
                products -= products[:, :, k, np.newaxis] * row[:, np.newaxis]
                products[:, k] = row
            # What is left of the squares means nothing if it is within their rounding error.
            squares = np.where(products[:, 0, 0] > 1e-9 * diagonal[:, 0], products[:, 0, 0], np.nan)
            sigma = np.sqrt(squares / count) if concentrated else dynamics.sigma
        values = gaussian_loglike(count, determinants, squares, sigma)
        return np.where(np.isfinite(values), values, -np.inf), products[:, first:, 0], sigma

    def refit(self, dynamics: LinearBatch) -> tuple[ProfileLikelihood, FloatArray] | None:
        """This likelihood with the regression under one process taken out, and its coefficients.

        None if what is left of the regression costs the sums no digits that matter.
        """
        if not (self.regressors or (self.intercept and self.filter.diffuse)):
            return None
        _, products = self.filter.moments(dynamics, self.values, self.regressors)
        whole, (coefficients,) = products[0, 0, 0], self.solve(dynamics, True)[1]
        if whole - products[0, 0, 2 - self.intercept :] @ coefficients > 1e-3 * whole:
            return None
        columns = [*[np.ones(self.nobs)] * self.intercept, *self.regressors]
        values = self.values - coefficients @ columns
        refitted = ProfileLikelihood(values, self.filter, self.regressors, self.intercept)
        return refitted, coefficients

    def objective(self, space: SearchSpace) -> Callable[[FloatArray], FloatArray]:
        """``log L`` at rows of coordinates, less a penalty that begins at the space's limits."""
        lower, upper = space.bounds()

        def function(x: FloatArray) -> FloatArray:
            excess = np.hstack([lower - x, x - upper, space.aliasing(x)]).clip(0.0)
            values = self.solve(space.decode(x), space.concentrated)[0]
            return values - _WALL * self.nobs * (excess * excess).sum(axis=1)

        return function

    def whitened(self, dynamics: LinearBatch) -> FloatArray:
        """The standardised prediction errors under one process, up to a common factor."""
        variance, error, _ = self.filter.run(dynamics, [self.values], rows=3)[0].detail[0]
        with np.errstate(all="ignore"):
            return np.nan_to_num(error / np.sqrt(variance), posinf=0.0, neginf=0.0)
