"""The exact likelihood of the linear model, its derivatives, and its smoother."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.kalman import kernels as kalman
from ctarmodels.engines.kalman.filter import (
    EffectsFilter,
    LinearBatch,
    LinearFilter,
    Pass,
    filter_of,
    gaussian_loglike,
    state_variances,
)
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.linear import CHUNK, Linear, increments, propagate, readout
from ctarmodels.specification.linear import LinearSpecification

if TYPE_CHECKING:
    from ctarmodels.data import Sample

#: Differences are taken again along the eigenvectors if the scaled Hessian has an eigenvalue below
#: this, since the inverse would magnify their errors.
_WELL_CONDITIONED = 0.02
#: No difference changes a parameter by more than this share of its size.
_LONGEST_STEP = 0.01
_STEP_TRIALS = 6
#: The imaginary part of a parameter, as a share of its size, that carries a derivative.
_IMAGINARY = 1e-50


class LinearLikelihood:
    """``log L = -1/2 sum(log(2 pi v) + e^2 / v)``, for prediction errors ``e`` of variance ``v``.

    Each method takes the whole vector of parameters, and gives NaN where the process has no law to
    start from or leaves some observation no variance.

    In a conditional model the *opening*, the observations at the first ``p`` times, fixes the
    state. Its terms do not depend on the parameters, but on ``fit(sample, smaller)``, which gives
    the estimates of a smaller model.

    Entity effects are concentrated out. If ``restricted``, `loglike` and `hessian` are those of the
    contrasts within groups.
    """

    def __init__(
        self,
        sample: Sample,
        specification: LinearSpecification,
        fit: Callable | None = None,
        restricted: bool = False,
    ) -> None:
        self.sample, self.specification, self._fit = sample, specification, fit
        self._values = np.array(sample.values, float)
        self._regressors = [np.array(column, float) for column in sample.exog.T]
        self._filter = filter_of(sample, specification, restricted)
        self._scored = self._filter.scored(specification.order)
        self.opening = slice(0, sample.nobs - self._scored if specification.conditional else 0)
        if not self._scored:
            raise EstimationError(
                f"initialization='conditional' takes the observations at the first "
                f"{specification.order} times as given, and the series has no others."
            )
        # The parameters before this position belong to the regression.
        self._split = specification.positions["a"].start

    def loglike(self, params: FloatArray) -> float:
        """The log-likelihood."""
        linear = self.specification.unpack(params)
        determinant, squares = self._run(linear).sums[0, :2]
        sigma = np.array(linear.sigma)
        total = gaussian_loglike(self._scored, determinant, squares, sigma)
        return float(total + self.opening_terms.sum())

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        """The log density of each observation given those before it."""
        return np.append(self.opening_terms, self.later_terms(params))

    def later_terms(self, params: FloatArray) -> FloatArray:
        """`loglikeobs` after the opening."""
        linear = self.specification.unpack(params)
        variance, error, _ = self._run(linear, 3).detail[0, :, self.opening.stop :]
        with np.errstate(all="ignore"):
            sigma = np.array(linear.sigma)
            return gaussian_loglike(1, np.log(variance), error * error / variance, sigma)

    @cached_property
    def _opening_law(self) -> tuple[FloatArray, FloatArray]:
        """The mean and variance by which each observation of the opening is predicted.

        They are those of the fitted model of one order less, and below order 1 the sample's. So
        models of all orders score every observation, and a higher order loses nothing by it.
        """
        specification, rows = self.specification, self.opening
        if not specification.conditional:
            return np.empty(0), np.empty(0)
        lower = specification.brownian.changed(order=specification.order - 1, ma_order=0, held={})
        if self._fit and lower.order and self.sample.nobs >= lower.least_observations:
            with suppress(EstimationError):
                params = self._fit(self.sample, lower)
                mean, variance = LinearLikelihood(self.sample, lower, self._fit).innovations(params)
                return mean[rows], variance[rows]
        return np.full(rows.stop, self._values.mean()), np.full(rows.stop, self._values.var())

    @cached_property
    def opening_terms(self) -> FloatArray:
        mean, variance = self._opening_law
        squares = (self._values[self.opening] - mean) ** 2 / variance
        return gaussian_loglike(1, np.log(variance), squares, np.ones(1))

    def innovations(self, params: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each observation given those before it."""
        linear = self.specification.unpack(params)
        variance, error, _ = self._run(linear, 3).detail[0]
        mean = np.where(np.isnan(variance), np.nan, self._values - error)
        variance = linear.sigma**2 * variance
        mean[self.opening], variance[self.opening] = self._opening_law
        return mean, variance

    def effects(self, params: FloatArray) -> FloatArray:
        """Each group's level, under entity effects."""
        linear, kalman = self.specification.unpack(params), self._filter
        assert isinstance(kalman, EffectsFilter)
        return kalman.levels(LinearBatch.of(linear), self._without_regressors(linear))

    def initial_state(self, params: FloatArray) -> FloatArray:
        """The estimate of a conditional model's state at the first time, given all the data."""
        linear = self.specification.unpack(params)
        known = LinearFilter(self._filter.table.gaps, self._filter.variances)
        return self._regress_on_start(linear, known, self._without_regressors(linear))[2]

    def _regress_on_start(
        self, linear: Linear, known: LinearFilter, values: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Treat the diffuse start as the coefficients of the ``p`` noiseless paths (de Jong 1991).

        Returns the series less its mean, followed by those paths; the filter's detail for each;
        the estimate of the start; and a root of its covariance over ``sigma^2``.
        """
        p, dynamics = len(linear.a), LinearBatch.of(linear)
        times = np.append(0.0, np.cumsum(known.table.gaps[1:]))
        unit = linear._replace(sigma=1.0)
        paths = [propagate(unit, start, np.zeros((p, p)), times)[0] for start in np.eye(p)]
        columns = np.array([values - linear.mean, *paths])
        # Any covariance adds nothing to a diffuse one, and a small one costs no digits.
        small = state_variances(dynamics.a, self.sample.typical_gap)
        passes = known.run(
            dynamics, list(columns), 0.0, 3 + p if len(known.variances) else 3, small
        )
        details = np.array([each.detail[0] for each in passes])
        whitened = details[:, 1] / np.sqrt(details[0, 0])
        prior = np.diag(self._filter.initial(dynamics.a)[0]) ** -0.5
        orthogonal, triangle = np.linalg.qr(np.vstack([whitened[1:].T, np.diag(prior)]))
        root = np.linalg.inv(triangle)
        return columns, details, root @ (whitened[0] @ orthogonal[:-p]), root

    def final_state(self, params: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and covariance of the state at the last time, given all the data."""
        linear = self.specification.unpack(params)
        p, (sums, (carried,), _) = len(linear.a), self._run(linear)
        if np.isnan(sums[0, 0]):
            return np.full(p, np.nan), np.full((p, p), np.nan)
        lower = np.tril(carried[:p, :p], -1) + np.eye(p)
        return carried[p, :p], linear.sigma**2 * (lower * np.diag(carried[:p, :p])) @ lower.T

    def smooth(
        self, params: FloatArray, row: IntArray, offset: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The signal's mean and variance at ``sample.times[row] + offset``, given all the data."""
        linear, n = self.specification.unpack(params), self.sample.nobs
        gaps, rows, observed, asked = _merge_times(self.sample, row, offset)
        known = np.zeros(n) if self.sample.errors is None else self._filter.variances
        variances = np.where(observed, known[rows], kalman.UNOBSERVED * linear.sigma**2)
        values = self._without_regressors(linear)[rows]
        merged = LinearFilter(gaps, variances)
        if self.specification.conditional:
            columns, details, start, root = self._regress_on_start(linear, merged, values)
            smoothed = np.array([_smooth(linear, gaps, detail)[:, asked] for detail in details])
            unexplained = -smoothed[1:, 0]
            mean = columns[0, asked] + smoothed[0, 0] + start @ unexplained
            variance = smoothed[0, 1] + ((root.T @ unexplained) ** 2).sum(axis=0)
        else:
            dynamics = LinearBatch.of(linear)
            (forward,) = merged.run(dynamics, [values], linear.mean, 3 + len(linear.a))
            change, variance = _smooth(linear, gaps, forward.detail[0])[:, asked]
            mean = (values[asked] - linear.mean) + change
        return mean, linear.sigma**2 * np.maximum(variance, 0.0)

    def hessian(self, params: FloatArray) -> FloatArray:
        """The second derivatives of `loglike` in the regular parameters.

        Those in the regression are exact, and so are those in ``sigma`` if there is no noise. The
        others are central differences, with steps that are fitted to the curvature.
        """
        params, regular = np.array(params, float), self.specification.regular
        with np.errstate(all="ignore"):
            hessian = _Expansion(self, params).hessian()
        return hessian[np.ix_(regular, regular)]

    def scores(self, params: FloatArray) -> FloatArray:
        """The derivatives of `loglikeobs` in the regular parameters, with a column for each.

        Those in the regression have a closed form, and so has that in ``sigma`` without noise. For
        the others the filter runs at ``x + i h``, with a tiny ``h``. The imaginary part of a term
        is then ``h`` times its derivative, to rounding error (Squire and Trapp 1998).
        """
        params, model = np.array(params, float), self.specification
        regular, at = model.regular, model.positions
        linear, scores = model.unpack(params), np.zeros((len(params), self.sample.nobs))
        variance, error, unit = self._run(linear, 3).detail[0]
        others = self._filter.run(LinearBatch.of(linear), self._regressors, rows=3)
        columns = [unit] if model.dynamics.intercept else []
        columns += [other.detail[0, 1] for other in others]
        with np.errstate(all="ignore"):
            weighted = error / variance / linear.sigma**2
            for position, column in enumerate(columns):
                scores[position] = weighted * column
            by_scale = weighted * error - 1.0
            scores[at["sigma"]] = by_scale / linear.sigma
            values = [self._without_regressors(linear)]
            for k in [k for k in self._filtered if regular[k]]:
                step, point = _IMAGINARY * (abs(params[k]) or 1.0), params.astype(complex)
                point[k] += 1j * step
                dynamics = self._dynamics(point[np.newaxis])
                moved = self._filter.run(dynamics, values, linear.mean, 3)[0].detail[0].imag
                scores[k] += (0.5 * by_scale * moved[0] / variance - weighted * moved[1]) / step
        scores[:, self.opening] = 0.0
        return scores[regular].T

    @cached_property
    def _filtered(self) -> list[int]:
        """The positions of the parameters on which the filter's gains depend."""
        model = self.specification
        noisy = model.observation.noise or self.sample.errors is not None
        return model.at("a", "b", *(("sigma", "noise_sd") if noisy else ())).tolist()

    def _dynamics(self, points: np.ndarray) -> LinearBatch:
        """The process at each row of parameters."""
        a, b, sigma, noise_sd = (
            points[:, self.specification.positions[x]] for x in LinearBatch._fields
        )
        return LinearBatch(a.copy(), b, sigma[:, 0], noise_sd.sum(axis=1))

    def _without_regressors(self, linear: Linear) -> FloatArray:
        return self._values - self.sample.exog @ linear.beta if self._regressors else self._values

    def _run(self, linear: Linear, rows: int = 0) -> Pass:
        values = self._without_regressors(linear)
        return self._filter.run(LinearBatch.of(linear), [values], linear.mean, rows)[0]


class _Expansion:
    """The log-likelihood to second order around ``params``, by differences only where needed.

    One pass of the filter gives the value together with the exact derivatives in the others, so a
    mixed derivative costs no further pass.
    """

    def __init__(self, likelihood: LinearLikelihood, params: FloatArray) -> None:
        specification = likelihood.specification
        linear = specification.unpack(params)
        self.likelihood, self.params, self.split = likelihood, params, likelihood._split
        self.residuals = likelihood._without_regressors(linear) - linear.mean
        self.sigma = specification.positions["sigma"].start
        self.exact = [k for k in (*range(self.split), self.sigma) if k not in likelihood._filtered]
        regular: list[int] = np.flatnonzero(specification.regular).tolist()
        self.differenced = [k for k in regular if k not in self.exact]
        # b and noise_sd may lie at zero, and so may a in a conditional model.
        self.sizes = np.abs(params)
        self.sizes[specification.positions["b"]] += 0.1 ** np.arange(1, len(linear.b) + 1)
        self.sizes[specification.positions["noise_sd"]] += 1e-3
        if specification.conditional:
            powers = np.arange(1.0, specification.order + 1)
            self.sizes[specification.positions["a"]] += likelihood.sample.span**-powers
        self.axes = np.diag(self.sizes)[self.differenced]
        (self.centre,), (self.products,) = self.evaluate(np.zeros((1, len(params))))

    def evaluate(self, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At each step, the value and exact gradient in a row; and ``C' V^-1 C / sigma^2``."""
        likelihood, points = self.likelihood, self.params + steps
        dynamics = likelihood._dynamics(points)
        sigma, nobs = dynamics.sigma, likelihood._scored
        determinants, products = likelihood._filter.cross_products(
            dynamics, self.residuals, likelihood._regressors
        )
        values = gaussian_loglike(nobs, determinants, products[:, 0, 0], sigma)
        products /= sigma[:, np.newaxis, np.newaxis] ** 2
        regression = products[:, 0, products.shape[1] - self.split :]
        rows = np.column_stack([values, regression, (products[:, 0, 0] - nobs) / sigma])
        return rows[:, : 1 + len(self.exact)], products

    def fit_steps(self, directions: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A step along each direction, and what `evaluate` gives ahead and behind.

        A step should lower the likelihood by far more than its rounding error, which grows with
        the sample, and yet be a small part of a standard error.
        """
        nobs = self.likelihood.sample.nobs
        wanted = 1e-6 * np.sqrt(nobs)
        units = directions / np.abs(directions / self.sizes.clip(1e-300)).max(axis=1, keepdims=True)
        lengths = np.full(len(units), min(3.0 * np.sqrt(wanted / nobs), _LONGEST_STEP))
        steps = np.empty_like(units)
        ahead, behind = np.empty((2, len(units), len(self.centre)))
        again = np.ones(len(units), bool)
        for _ in range(_STEP_TRIALS):
            if not again.any():
                break
            steps[again] = units[again] * lengths[again, np.newaxis]
            both, _ = self.evaluate(np.concatenate([steps[again], -steps[again]]))
            ahead[again], behind[again] = both.reshape(2, -1, both.shape[1])
            drop = np.abs(ahead[:, 0] + behind[:, 0] - 2.0 * self.centre[0])
            factor = np.where(np.isfinite(drop), np.sqrt(wanted / drop), 0.01)
            factor = np.minimum(factor, _LONGEST_STEP / lengths)
            again = (factor < 0.1) | (factor > 10.0)
            lengths[again] *= factor[again]
        return steps, ahead, behind

    def curvature(self, directions: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The steps, and in units of them the second and the mixed derivatives."""
        steps, ahead, behind = self.fit_steps(directions)
        own = ahead[:, 0] + behind[:, 0] - 2.0 * self.centre[0]
        second, (i, j) = np.diag(own), np.nonzero(np.tri(len(steps), k=-1))
        corners, _ = self.evaluate(np.concatenate([steps[i] + steps[j], -steps[i] - steps[j]]))
        joint = corners[: len(i), 0] + corners[len(i) :, 0] - 2.0 * self.centre[0]
        second[i, j] = second[j, i] = 0.5 * (joint - own[i] - own[j])
        return steps, second, 0.5 * (ahead - behind)[:, 1:]

    def hessian(self) -> FloatArray:
        """The Hessian in all parameters, with zeros for held ones that would need differences."""
        size, split, differenced = len(self.params), self.split, self.differenced
        if not np.isfinite(self.centre[0]):
            return np.full((size, size), np.nan)
        hessian, first = np.zeros((size, size)), len(self.products) - split
        hessian[:split, :split] = -self.products[first:, first:]
        if self.sigma in self.exact:
            sigma, nobs = self.params[self.sigma], self.likelihood._scored
            mixed = -2.0 * self.products[0, first:] / sigma
            hessian[self.sigma, :split] = hessian[:split, self.sigma] = mixed
            hessian[self.sigma, self.sigma] = (nobs - 3.0 * self.products[0, 0]) / sigma**2
        if not differenced:
            return hessian
        steps, second, mixed = self.curvature(self.axes)
        scale = np.sqrt(np.abs(second.diagonal()))
        scaled = second / np.outer(scale, scale)
        if np.isfinite(scaled).all():
            values, vectors = np.linalg.eigh(scaled)
            if np.abs(values).min() < _WELL_CONDITIONED:
                steps, second, mixed = self.curvature(vectors.T / scale @ steps)
        sizes = self.sizes[differenced]
        inverse = np.linalg.inv(steps[:, differenced] / sizes) / sizes[:, np.newaxis]
        block = inverse @ second @ inverse.T
        hessian[np.ix_(differenced, differenced)] = 0.5 * (block + block.T)
        hessian[np.ix_(differenced, self.exact)] = inverse @ mixed
        hessian[np.ix_(self.exact, differenced)] = (inverse @ mixed).T
        return hessian


def _smooth(linear: Linear, gaps: FloatArray, detail: FloatArray) -> FloatArray:
    """Two rows: the smoothed signal less the filtered series, and its variance over ``sigma^2``."""
    p, vector = len(linear.a), readout(linear.b, len(linear.a))
    out, following = np.empty((2, len(gaps))), np.append(gaps[1:], 0.0)
    carried = np.zeros(p), np.zeros((p, p)), np.empty((3, p, p))
    for start in reversed(range(0, len(gaps), CHUNK)):
        distinct, codes = np.unique(following[start : start + CHUNK], return_inverse=True)
        changes = np.ascontiguousarray(increments(linear.a, distinct)[0][codes])
        kalman.smooth(changes, vector, detail, start, *carried, out)
    out[0] -= detail[1]
    return out


def _merge_times(
    sample: Sample, row: IntArray, offset: FloatArray
) -> tuple[FloatArray, IntArray, np.ndarray, IntArray]:
    """Put the times ``sample.times[row] + offset`` among those of the observations.

    Returns, for each merged time, the gap before it, the row at or before it (the first row for
    earlier times) and whether it is observed; and then where the given times went.
    """
    n, row, offset = sample.nobs, np.array(row, np.int64), np.array(offset, float)
    lengths = np.append(sample.gaps, np.inf)
    outside = (offset < 0) | (offset > lengths[row])
    times = sample.times[row[outside]] + offset[outside]
    row[outside] = np.maximum(np.searchsorted(sample.times, times, side="right") - 1, 0)
    offset[outside] = np.minimum(times - sample.times[row[outside]], lengths[row[outside]])
    rows, offsets = np.append(np.arange(n), row), np.append(np.zeros(n), offset)
    # Complex numbers sort by their real part first, and a merge sort is linear on sorted runs.
    order = np.argsort(rows + 1j * offsets, kind="stable")
    rows, offsets = rows[order], offsets[order]
    gaps = np.where(np.diff(rows) > 0, lengths[rows[:-1]], offsets[1:]) - offsets[:-1]
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order))
    return np.append(np.inf, gaps), rows, order < n, positions[n:]
