"""The mathematics of ``a(D) X = sigma DW`` and ``Z = b(D) X``; nothing here is validated.

``a(s) = s^p + a1 s^(p-1) + ... + ap`` and ``b(s) = 1 + b1 s + ... + bq s^q``. The *state* is
``(X, DX, ..., D^(p-1) X)``, so that without moving-average terms its first entry is ``Z``.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.numerics.jit import kernel
from ctarmodels.numerics.transitions import transitions

#: Transitions that are held in memory at once.
CHUNK = 16_384


class Linear(NamedTuple):
    """The parameters of ``y = mean + x'beta + Z + noise``, where ``a(D) Z = sigma b(D) DW``."""

    mean: float
    beta: FloatArray
    a: FloatArray
    b: FloatArray
    sigma: float
    noise_sd: float


def roots(a: FloatArray) -> np.ndarray:
    """The complex roots of ``a(s)``, slowest decay first."""
    return _roots(*np.asarray(a, float).tolist()).copy()


@lru_cache(maxsize=16)
def _roots(*a: float) -> np.ndarray:
    """The warnings about one fit ask for the same roots many times."""
    found = np.roots([1.0, *a]).astype(complex)
    return found[np.lexsort((-found.imag, -found.real))]


def readout(b: FloatArray, order: int) -> FloatArray:
    """The vector ``h`` for which ``Z = h'state``; leading axes of ``b`` are kept."""
    b = np.asarray(b)
    vector = np.zeros((*b.shape[:-1], order), np.result_type(b, float))
    vector[..., 0], vector[..., 1 : 1 + b.shape[-1]] = 1.0, b
    return vector


def derivative_rows(b: FloatArray, order: int) -> FloatArray:
    """The weights of the state in ``Z`` and in each derivative that it has."""
    return np.array([np.roll(readout(b, order), k) for k in range(order - len(b))])


def stationary_covariance(a: FloatArray) -> FloatArray:
    """The covariance of the state at ``sigma = 1``, or NaN if the process is not stationary.

    Routh's recursion splits ``a(s)`` into monic polynomials ``R[k+1] = s R[k] + g[k] R[k-1]``. The
    process is stationary if ``a1`` and each ``g`` are positive. The ``R[k](D) X`` are then
    uncorrelated, with variances that start at ``1 / (2 a1)`` for ``k = p - 1`` and are divided by
    each ``g`` in turn. Leading axes of ``a`` are kept.
    """
    p = np.shape(a)[-1]
    rows = np.multiply(a, 1.0, order="C").reshape(-1, p)
    covariance = np.zeros((len(rows), p, p), rows.dtype)
    _routh(rows, np.empty((p + 1, p // 2 + 1), rows.dtype), covariance)
    return covariance.reshape(*np.shape(a), p)


@kernel
def _routh(a: FloatArray, routh: FloatArray, covariance: FloatArray) -> None:
    """Row ``k`` of ``routh`` gets every other coefficient of ``R[k]`` after its first."""
    p, width = a.shape[1], routh.shape[1]
    for lane in range(len(a)):
        for i in range(width):
            routh[p, i] = a[lane, 2 * i + 1] if 2 * i + 1 < p else 0.0
            routh[p - 1, i] = np.divide(a[lane, 2 * i + 2], a[lane, 0]) if 2 * i + 2 < p else 0.0
        pivot, valid = np.divide(0.5, a[lane, 0]), True
        for k in range(p - 1, -1, -1):
            covariance[lane, k, k], valid = pivot, valid and 0.0 < pivot.real < np.inf
            if k:
                g = routh[k + 1, 0] - routh[k, 0]
                for i in range(1, width):
                    routh[k - 1, i - 1] = np.divide(routh[k + 1, i] - routh[k, i], g)
                pivot, routh[k - 1, width - 1] = np.divide(pivot, g), 0.0
        for k in range(p):
            for j in range(k + 1):
                entry = covariance[lane, k, j] if valid else np.nan
                for term in range(k // 2 if (k - j) % 2 == 0 else 0):
                    entry -= routh[k, term] * covariance[lane, k - 2 - 2 * term, j]
                covariance[lane, k, j] = covariance[lane, j, k] = entry


def is_stationary(a: FloatArray) -> bool:
    """Whether each root has a negative real part, by Routh's criterion."""
    if len(a) <= 2:
        return all(0 < x < np.inf for x in a)
    return not np.isnan(stationary_covariance(a)[0, 0])


def signal_variance(a: FloatArray, b: FloatArray) -> FloatArray:
    """The stationary variance of ``Z`` at ``sigma = 1``; leading axes are kept."""
    vector = readout(b, np.shape(a)[-1])
    return np.einsum("...i,...ij,...j->...", vector, stationary_covariance(a), vector)


def arato_matrix(a: FloatArray) -> FloatArray:
    """The span times the covariance of the estimates of ``a`` from a continuous record.

    This is ``2 M``, where ``m[i, j] = sum_k (-1)^k a[i-1-k] a[j+k]`` for even ``j - i >= 0``, and
    ``a[0] = 1`` (Brockwell, Davis and Yang 2007, equation 4.5).
    """
    p = len(a)
    padded = np.concatenate([[1.0], a, np.zeros(p)])
    matrix = np.zeros((p, p))
    for i in range(1, p + 1):
        k = np.arange(i)
        for j in range(i, p + 1, 2):
            entry = 2.0 * np.sum((-1.0) ** k * padded[i - 1 - k] * padded[j + k])
            matrix[i - 1, j - 1] = matrix[j - 1, i - 1] = entry
    return matrix


def increments(
    a: FloatArray, gaps: FloatArray, *, root: bool = False
) -> tuple[FloatArray, FloatArray]:
    """``F - I`` and ``Q`` of `transition`; with ``root``, the Cholesky factor in place of ``Q``."""
    lane, gaps, p = np.array(a, float, ndmin=2), np.asarray(gaps, float), len(a)
    limit = stationary_covariance(lane) if np.isinf(gaps).any() else np.zeros((1, p, p))
    table = transitions(lane, gaps, limit, factored=root).reshape(len(gaps), 2, p, p)
    change, spread = table[:, 0], table[:, 1]
    if root:
        deviations = np.sqrt(np.einsum("gii->gi", spread))
        np.einsum("gii->gi", spread)[:] = 1.0
        with np.errstate(all="ignore"):
            spread *= deviations[:, np.newaxis, :]
    return change, spread


def transition(a: FloatArray, gaps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Over each gap the state is multiplied by ``F`` and gains noise of covariance ``Q``.

    Both are ``(len(gaps), p, p)``, at ``sigma = 1``. The process need not be stationary.
    """
    change, covariance = increments(a, gaps)
    return change + np.eye(len(a)), np.ascontiguousarray(covariance)


def _look_ahead(linear: Linear, horizons: FloatArray) -> tuple[FloatArray, FloatArray]:
    """``h'F`` and ``sigma^2 h'Q h`` at each horizon."""
    vector = readout(linear.b, len(linear.a))
    loadings, variances = np.empty((len(horizons), len(vector))), np.empty(len(horizons))
    for start in range(0, len(horizons), CHUNK):
        part = slice(start, start + CHUNK)
        change, covariance = increments(linear.a, horizons[part])
        loadings[part] = vector + np.einsum("i,gij->gj", vector, change)
        variances[part] = np.einsum("i,gij,j->g", vector, covariance, vector)
    return loadings, linear.sigma**2 * variances


def autocovariance(linear: Linear, lags: FloatArray) -> FloatArray:
    """``Cov(Z(t + lag), Z(t))`` at any real lags, to about 1e-16 of the variance."""
    lags = np.asarray(lags, float)
    loadings, _ = _look_ahead(linear, np.abs(lags).ravel())
    cross = stationary_covariance(linear.a) @ readout(linear.b, len(linear.a))
    return linear.sigma**2 * (loadings @ cross).reshape(lags.shape)


def spectrum(linear: Linear, frequencies: FloatArray) -> FloatArray:
    """``sigma^2 |b(s) / a(s)|^2`` at ``s = 2 pi i f``: two-sided, in cycles per time unit."""
    s = 2j * np.pi * np.asarray(frequencies, float)
    gain = np.polyval(np.append(1.0, linear.b)[::-1], s) / np.polyval(np.append(1.0, linear.a), s)
    return (linear.sigma * np.abs(gain)) ** 2


def propagate(
    linear: Linear, state_mean: FloatArray, state_cov: FloatArray, horizons: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of ``Z`` at each horizon after a normal state."""
    loadings, added = _look_ahead(linear, np.asarray(horizons, float))
    carried = np.einsum("gi,ij,gj->g", loadings, state_cov, loadings)
    return loadings @ state_mean, np.maximum(carried, 0.0) + added


def sampled_arma(linear: Linear, dt: float) -> tuple[FloatArray, FloatArray, float]:
    """The lag polynomials and innovation variance of ``Z`` sampled every ``dt``.

    The autoregressive polynomial annihilates ``F``, so it turns ``Z`` into a sum of the last ``p``
    state disturbances. The invertible moving average with that sum's autocovariances follows.
    """
    p = len(linear.a)
    ar = np.poly(np.exp(roots(linear.a) * dt)).real
    (move,), (covariance,) = transition(linear.a, np.array([dt]))
    weights = np.tile(readout(linear.b, p), (p, 1))
    for k in range(1, p):
        weights[k] = weights[k - 1] @ move + ar[k] * weights[0]
    products = weights @ covariance @ weights.T
    moments = np.array([np.trace(products, lag) for lag in range(1 - p, p)])
    moments[np.abs(moments) < 1e-16 * moments[p - 1]] = 0.0
    inner = sorted(np.roots(moments), key=abs)[: p - 1]
    ma = np.atleast_1d(np.poly(inner)).real
    return ar, ma, float(linear.sigma**2 * moments[p - 1] / (ma @ ma))


def covariance_root(covariance: FloatArray) -> FloatArray:
    """``R`` with ``R'R = covariance``, which may be singular and have scales far apart."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, np.newaxis])
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T * scale


def draw_states(
    mean: FloatArray, covariance: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """``count`` normal states."""
    return mean + rng.standard_normal((count, len(mean))) @ covariance_root(covariance)


def first_order_step(rate: FloatArray, gaps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """``(1 - e^(-a h)) / a`` and ``(1 - e^(-2 a h)) / (2 a)``, for a rate ``a`` and a gap ``h``.

    At order 1 these are the mean change per unit of initial drift, and the variance at sigma = 1.
    """
    decay = rate * gaps
    lost = -np.expm1(-decay)
    span = gaps * np.divide(lost, decay, out=np.ones_like(lost), where=decay != 0)
    return span, span * (1 - 0.5 * lost)
