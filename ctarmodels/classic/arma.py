"""Phillips's (1959) estimator, as in section 2 of Brockwell, Davis and Yang (2007)."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize

from ctarmodels._typing import FloatArray
from ctarmodels.classic.yule_walker import matching_variance
from ctarmodels.data import Sample
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.exceptions import ConvergenceWarning, EstimationError, Note
from ctarmodels.numerics.linear import is_stationary
from ctarmodels.specification.linear import LinearSpecification

#: The bound on ``arctanh`` of a partial autocorrelation, which keeps that 4e-9 short of one.
_EDGE = 10.0


def fit(sample: Sample, specification: LinearSpecification, options: Options) -> PointEstimate:
    """Fit an ARMA(p, p - 1) by maximum likelihood, and take the logarithms of its roots.

    A CAR(p) process with roots ``r``, sampled every ``h``, is an ARMA(p, p - 1) with the inverse
    autoregressive roots ``exp(r h)``. The principal logarithm of each root gives the frequencies
    below the Nyquist frequency. ``sigma`` matches the variance of the fitted ARMA, whose moving
    average is not restricted to that of a CAR process. The objective is the ARMA's ``log L``.
    """
    if not sample.is_regular:
        raise EstimationError(
            "method='arma' needs equally spaced observations with none missing. Use method='mle'."
        )
    p, intercept = specification.order, specification.dynamics.intercept
    centre = float(sample.values.mean()) if intercept else 0.0
    values = sample.values - centre

    def objective(free: FloatArray) -> float:
        return -_profile(free, values, intercept)[0] / len(values)

    # statsmodels' ARIMA.fit warns of its start values, and no thread can safely silence that.
    with np.errstate(all="ignore"):
        start, limits = _start(values, p), {"maxiter": options.maxiter, "ftol": 1e-11}
        bounds = [(-_EDGE, _EDGE)] * len(start)
        found = minimize(objective, start, method="L-BFGS-B", bounds=bounds, options=limits)
        llf, mean, variance = _profile(found.x, values, intercept)
    if not 0 < variance < np.inf:
        raise EstimationError(f"The ARMA({p}, {p - 1}) has no finite fit. Use method='mle'.")
    multipliers = np.roots(np.append(1.0, -_coefficients(found.x)[0])).astype(complex)
    negative = multipliers.real[(multipliers.imag == 0) & (multipliers.real <= 0)]
    if len(negative):
        raise EstimationError(
            f"The fitted ARMA({p}, {p - 1}) has no continuous-time counterpart: one of its inverse "
            f"autoregressive roots is {negative[0]:.3g}, and exp(r h) is never real and below "
            "zero. Use method='mle', or a lower order."
        )
    a = np.poly(np.log(multipliers) / sample.gaps[0]).real[1:]
    if not is_stationary(a):
        raise EstimationError(f"The fitted ARMA({p}, {p - 1}) has a unit root. Use method='mle'.")
    # A line search that ends in rounding error has converged if the slope is small.
    exhausted = found.status == 1
    converged = bool(found.success or (not exhausted and np.abs(found.jac).max() < 1e-3))
    remedy = "Raise maxiter, or use" if exhausted else "Use"
    message = f"The ARMA fit did not converge. {remedy} method='mle'."
    notes = () if converged else (Note.warning(ConvergenceWarning, message),)
    params = matching_variance(specification, centre + mean, a, variance)
    return PointEstimate(params, llf, converged, int(found.nit), notes)


def _coefficients(free: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The stationary AR and invertible MA whose partial autocorrelations are ``-tanh(free)``."""
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate as constrain

    ar, ma = np.array_split(np.sinh(free), 2)
    return constrain(ar), -constrain(ma) if len(ma) else ma


def _profile(free: FloatArray, values: FloatArray, intercept: bool) -> tuple[float, float, float]:
    """The exact ``log L`` at the best mean and scale, that mean, and the variance of the ARMA."""
    from statsmodels.tsa.innovations.arma_innovations import arma_innovations

    n, columns = len(values), np.column_stack([values, np.ones(len(values))])
    try:
        residuals, variances = arma_innovations(columns, *_coefficients(free), normalize=True)
    except (np.linalg.LinAlgError, ValueError):
        residuals, variances = columns * np.nan, columns[:, 1]
    series, constant = residuals.T
    mean = series @ constant / (constant @ constant) if intercept else 0.0
    scale = np.mean((series - mean * constant) ** 2)
    llf = -0.5 * (n * (np.log(2 * np.pi * scale) + 1) + np.log(variances).sum())
    # A line search needs a finite value to turn back from.
    return float(llf) if np.isfinite(llf) else -1e3 * n, float(mean), float(scale * variances[0])


def _start(values: FloatArray, p: int) -> FloatArray:
    """Hannan and Rissanen's estimates, with zeros for a part that has a root on the wrong side."""
    from statsmodels.tsa.statespace.tools import unconstrain_stationary_univariate as unconstrain

    def lags(series: FloatArray, count: int) -> FloatArray:
        return sliding_window_view(np.append(np.zeros(count), series), count)[:-1, ::-1]

    def regress(design: FloatArray, first: int) -> FloatArray:
        return np.linalg.lstsq(design[first:], values[first:], rcond=None)[0]

    q, past = p - 1, lags(values, 2 * p - 2)
    shocks = values - past @ regress(past, 2 * q)
    found = regress(np.hstack([lags(values, p), lags(shocks, q)]), max(3 * q, p))
    parts = [unconstrain(part) for part in (found[:p], -found[p:]) if len(part)]
    free = [part if np.isfinite(part).all() else np.zeros(len(part)) for part in parts]
    return np.arcsinh(np.concatenate(free))
