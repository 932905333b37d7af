"""Slow, independent computations for the linear model, in 150 digits or with dense matrices."""

import mpmath
import numpy as np
from scipy import linalg


def companion(a):
    matrix = np.eye(len(a), k=1)
    matrix[-1] = -np.asarray(a)[::-1]
    return matrix


def from_roots(*roots):
    return np.poly(roots).real[1:]


def lyapunov(a):
    noise = np.zeros((len(a), len(a)))
    noise[-1, -1] = 1.0
    return linalg.solve_continuous_lyapunov(companion(a), -noise)


def dense_covariance(a, b, sigma, times):
    """The covariance of Z at the times, from scipy's matrix exponential."""
    h = np.pad([1.0, *b], (0, len(a) - len(b) - 1))
    lags, codes = np.unique(np.abs(np.subtract.outer(times, times)), return_inverse=True)
    values = h @ linalg.expm(lags[:, None, None] * companion(a)) @ lyapunov(a) @ h
    return sigma**2 * values[codes].reshape(len(times), len(times))


@mpmath.workdps(150)
def precise_loglike(a, b, gaps, values, noise_sd=0.0):
    """The dense log-likelihood at sigma = 1, with the autocovariance as a sum of residues.

    A shift of 1e-60 in the last coefficient parts repeated roots and changes nothing else.
    """
    ar = [mpmath.mpf(1), *map(mpmath.mpf, a)]
    ar[-1] *= 1 + mpmath.mpf(10) ** -60
    ma = [*map(mpmath.mpf, b[::-1]), mpmath.mpf(1)]
    matrix = mpmath.matrix(companion(a).tolist())
    matrix[len(a) - 1, 0] = -ar[-1]
    roots = mpmath.eig(matrix, right=False) if len(a) > 1 else [-ar[1]]

    def value(polynomial, s):
        return sum(c * s**k for k, c in enumerate(polynomial[::-1]))

    weights = [
        value(ma, r) * value(ma, -r) / value(ar, -r) / mpmath.fprod(r - s for s in roots if s != r)
        for r in roots
    ]
    n = len(values)
    times = [mpmath.fsum(gaps[:k]) for k in range(n)]
    covariance = mpmath.eye(n) * mpmath.mpf(noise_sd) ** 2
    for i in range(n):
        for j in range(i + 1):
            terms = zip(weights, roots, strict=True)
            covariance[i, j] += sum(
                w * mpmath.exp(r * (times[i] - times[j])) for w, r in terms
            ).real
            covariance[j, i] = covariance[i, j]
    lower, whitened = mpmath.cholesky(covariance), []
    for i in range(n):
        known = mpmath.fsum(lower[i, j] * whitened[j] for j in range(i))
        whitened.append((mpmath.mpf(values[i]) - known) / lower[i, i])
    terms = (mpmath.log(2 * mpmath.pi * lower[i, i] ** 2) + whitened[i] ** 2 for i in range(n))
    return float(-mpmath.fsum(terms) / 2)


def transitions(a, gaps):
    """For each gap, the state's transition matrix and the covariance added at sigma = 1."""
    moves, stationary = linalg.expm(gaps[:, None, None] * companion(a)), lyapunov(a)
    return moves, stationary - moves @ stationary @ moves.transpose(0, 2, 1)
