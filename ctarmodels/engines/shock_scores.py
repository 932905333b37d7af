"""The likelihood of a ``CAR(1)`` with fat tails or a moving volatility, and its exact scores.

The level is observed, so the filter has no state but the volatility. A term is
``log f(r / sqrt(v)) - log(v) / 2``, for a prediction error ``r`` of variance ``v``. The law gives
its derivatives in ``r``, ``log v`` and the shape, and `shock_kernels` those of ``r`` and ``log v``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines import shock_kernels as kernels
from ctarmodels.engines.moments.kernels import volatility
from ctarmodels.engines.moments.likelihood import Filter
from ctarmodels.engines.moments.recursion import BACKCAST, SHOCK_ROWS, plain, volatility_rows
from ctarmodels.engines.rounding import score_shocks, score_shocks_and_slopes
from ctarmodels.numerics.logarithm import log_overwriting
from ctarmodels.specification.coefficients import Batch
from ctarmodels.specification.shock_laws import Normal, SkewT, StudentT
from ctarmodels.specification.shocks import Shocks

#: The features of the models that `FirstOrderShocks` serves.
_FEATURES = frozenset(
    {"dist", "volatility", "leverage", "no constant", "initialization='conditional'"}
    | {"held parameters", "tied parameters"}
)
#: A step of the Hessian is at most these shares of a standard error and of a parameter's size.
_SHARE, _LONGEST = 1e-4, 1e-4


def linear_recursion(sample: Sample, specification: Any) -> Filter:
    """The likelihood of a linear model by the moment filter, with exact scores if it has them."""
    single = not (sample.grouped or sample.pool or sample.errors is not None)
    shocks = specification.shocks
    known = type(shocks.law) in (Normal, StudentT, SkewT)
    known &= shocks.volatility in ("constant", "garch", "score")
    served = single and known and specification.features <= _FEATURES
    return (FirstOrderShocks if served else Filter)(sample, specification, "piecewise")


class FirstOrderShocks(Filter):
    """The filter's likelihood, for one series that is observed without error."""

    def __init__(self, sample: Sample, specification: Any, method: str) -> None:
        super().__init__(sample, specification, method)
        self.shocks: Shocks = specification.shocks
        self._values, self._gaps = plain(sample.values), plain(sample.gaps)
        weights = BACKCAST[: len(sample.gaps) * (self.shocks.volatility == "garch")]
        self._backcast = weights / weights.sum()

    def terms(self, batch: Batch) -> FloatArray:
        law, terms = self.shocks.law, np.empty((len(batch), len(self._gaps)))
        known = self._known(
            batch.const[:, 0], batch.a[:, 0, 0], batch.sigma[:, 0], batch.shock_values
        )
        for lane, shape in enumerate(self.shocks.shape(batch.shock_values).T):
            # Starts that differ only in the law's shape share a GARCH recursion.
            if not lane or (known[lane] != known[lane - 1]).any():
                errors, variances = self._predict(known[lane], shape, *np.empty((2, 0, 0)))
                sd = np.sqrt(variances)
                shocks, log_sd = errors / sd, 0.5 * log_overwriting(variances)
            np.subtract(law.log_density(shocks, *shape), log_sd, out=terms[lane])
            if self.cells is not None:
                score_shocks(terms[lane], errors, sd, self.cells, law, shape)
        return terms

    def exact_scores(self, params: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        if self.specification.ties and not self.specification.within_ranges(params[np.newaxis]):
            return None
        terms, by, of_errors, scores = self._chain(params)
        with np.errstate(all="ignore"):
            scores *= by[1]
            scores[:2] += of_errors * by[0]
            for row, own in zip(scores[len(scores) + 2 - len(by) :], by[2:], strict=True):
                row += own
        return terms, scores[-len(params) :]

    def hessian(self, params: FloatArray) -> FloatArray:
        """Forward differences of the exact gradient, along the principal axes of the scores."""
        if self.specification.has_corners or self.specification.ties:
            return super().hessian(params)
        scores, lengths = self.scores(params), self._lengths(params)
        if not np.isfinite(products := scores.T @ scores * np.outer(lengths, lengths)).all():
            return super().hessian(params)
        information, axes = np.linalg.eigh(products)
        steps = _SHARE / np.sqrt(np.maximum(information, (_SHARE / _LONGEST) ** 2))
        moves = ((axes * steps).T * lengths) @ self._directions
        gradients = np.array([self._gradient(params + move) for move in moves])
        bends = (gradients - (np.ones(len(scores)) @ scores) @ self._directions) @ moves.T
        back = axes / steps / lengths[:, np.newaxis]
        return back @ (0.5 * (bends + bends.T)) @ back.T

    def _gradient(self, params: FloatArray) -> FloatArray:
        """The sum of `exact_scores`, for less work."""
        _, by, of_errors, of_variances = self._chain(params)
        gradient = of_variances @ by[1]
        gradient[:2] += of_errors @ by[0]
        gradient[len(gradient) + 2 - len(by) :] += [own.sum() for own in by[2:]]
        return gradient[-len(params) :]

    def _chain(self, params: FloatArray) -> tuple[FloatArray, list, FloatArray, FloatArray]:
        """The terms; their derivatives in ``r``, ``log v`` and the shape; and those of ``r`` and
        ``log v`` in the parameters, which here always begin with a mean.
        """
        params = params if self.specification.dynamics.intercept else np.append(0.0, params)
        law, (mean, a, sigma), shape = self.shocks.law, params[:3], self.shocks.shape(params[3:])
        of_errors, of_variances = (np.empty((k, len(self._gaps))) for k in (2, len(params)))
        with np.errstate(all="ignore"):
            (known,) = self._known(a * mean, a, sigma, params[np.newaxis, 3:])
            known[kernels.MEAN] = mean
            errors, variances = self._predict(known, shape, of_errors, of_variances)
            sd = np.sqrt(variances)
            shocks = errors / sd
            terms, by_shock, *by_shape = law.log_density_and_slopes(shocks, *shape)
            terms -= 0.5 * log_overwriting(variances)
            by = [by_shock / sd, -0.5 - 0.5 * by_shock * shocks, *by_shape]
            if self.cells is not None:
                score_shocks_and_slopes(terms, by, errors, sd, self.cells, law, shape)
        return terms, by, of_errors, of_variances

    def _known(self, const: Any, a: Any, sigma: Any, values: FloatArray) -> FloatArray:
        """The kernels' coefficients, with a row for each row of the shocks' ``values``."""
        known = np.zeros((len(values), kernels.SIZE))
        known[:, : volatility.ROWS] = volatility_rows(self.shocks, values).T
        known[:, kernels.CONST], known[:, kernels.A], known[:, kernels.SIGMA] = const, a, sigma
        return known

    def _predict(
        self, known: FloatArray, shape: FloatArray, of_errors: FloatArray, of_variances: FloatArray
    ) -> FloatArray:
        """The prediction errors and their variances; the last two arguments are the kernels'."""
        data, moments = (self._values, self._gaps, known), np.empty((2, len(self._gaps)))
        places = [kernels.MEAN, kernels.A, kernels.SIGMA]
        places += [SHOCK_ROWS[name] for name in self.shocks.names if name in SHOCK_ROWS]
        if self.shocks.volatility != "score":
            of_variances[len(places) :] = 0.0
            kernels.garch(*data, self._backcast, moments, of_errors, of_variances[: len(places)])
            return moments
        slopes = np.zeros((len(places) + len(shape), kernels.SIZE))
        slopes[range(len(places)), places] = 1.0
        own = self.shocks.law.score_shape_slopes(*shape)
        slopes[len(places) :, volatility.TAIL : volatility.ROWS] = own
        parts = np.zeros((len(slopes), 2))
        kernels.score_driven(*data, slopes, parts, moments, of_errors, of_variances)
        return moments
