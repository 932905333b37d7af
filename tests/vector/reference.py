"""Simulators and a dense likelihood for several series, which share no code with the package."""

from itertools import pairwise

import numba
import numpy as np
import pandas as pd
from scipy import integrate, linalg

#: Two regimes of the spread with a threshold of 0.5: constants, loadings and covariance.
CONST, LOADINGS = np.array([[0.0, 0.0], [-0.8, 0.0]]), np.array([[-0.1, 0.1], [-0.8, 0.2]])
COVARIANCE, BETA, THRESHOLD = np.array([[1.0, 0.4], [0.4, 1.0]]), np.array([1.0, -1.0]), 0.5


@numba.njit
def _euler(const, loadings, beta, root, thresholds, gaps, parts, held, rng):
    state, path = np.zeros(len(beta)), np.empty((len(gaps), len(beta)))
    for t, gap in enumerate(gaps):
        step, regime = gap / parts, 0
        for part in range(parts):
            level = 0.0
            for i in range(len(beta)):
                level += beta[i] * state[i]
            if part == 0 or not held:
                regime = 0
                for threshold in thresholds:
                    regime += level > threshold
            for j in range(len(beta)):
                shock = rng.standard_normal() * step**0.5
                state[j] += (const[regime, j] + loadings[regime, j] * level) * step
                for i in range(len(beta)):
                    state[i] += root[i, j] * shock
        for i in range(len(beta)):
            path[t, i] = state[i]
    return path


def error_correction(
    rng,
    gaps,
    const=CONST,
    loadings=LOADINGS,
    beta=BETA,
    covariance=COVARIANCE,
    thresholds=(THRESHOLD,),
    parts=200,
    held=False,
):
    """A path of rank 1 by ``parts`` Euler steps a gap; with one, the discrete model's."""
    gaps, levels = np.append(np.ones(30), gaps), np.array(thresholds, float)
    root = np.linalg.cholesky(covariance)
    path = _euler(const, loadings, beta, root, levels, gaps, parts, held, rng)[29:]
    times = np.append(0.0, np.cumsum(gaps[30:]))
    return pd.DataFrame(path, times, list("abcd")[: len(beta)])


def linear(rng, gaps, const, matrix, covariance):
    """A path of a linear system, by exact steps."""
    size, path = len(const), [np.zeros(len(const))]
    laws = {gap: step_law(const, matrix, covariance, gap) for gap in np.unique(gaps)}
    roots = {gap: np.linalg.cholesky(law[2]) for gap, law in laws.items()}
    for gap, shock in zip(gaps, rng.standard_normal((len(gaps), size)), strict=True):
        path.append(laws[gap][0] @ path[-1] + laws[gap][1] + roots[gap] @ shock)
    return pd.DataFrame(path, np.append(0.0, np.cumsum(gaps)), list("abcd")[:size])


def step_law(const, matrix, covariance, gap):
    """The slope, the constant and the covariance of a step, by Van Loan's (1978) exponential."""
    size = len(const)
    both = linalg.expm(np.block([[-matrix, covariance], [0 * matrix, matrix.T]]) * gap)
    mean = linalg.expm(np.block([[matrix, const[:, None]], [np.zeros((1, size + 1))]]) * gap)
    return mean[:size, :size], mean[:size, size], both[size:, size:].T @ both[:size, size:]


def dense_terms(cells, const, matrix, covariance, noise):
    """The log density of each cell given the earlier ones, from their joint normal law.

    A cell is a series, the start and the end of its window, and a value, in order of time. Every
    cell is a constant, plus weights on the first level, plus a stochastic integral, and the
    covariance of two such integrals is found by quadrature. The first level has the package's law.
    """
    series, begins, ends, values = (np.array(x) for x in zip(*cells, strict=True))
    size, origin = len(const), begins.min()
    own = [values[series == at] for at in range(size)]
    first, spread = np.array([x[0] for x in own]), np.diag([x.var() for x in own])
    block = np.block([[matrix, np.eye(size)], [np.zeros((size, 2 * size))]])

    def weights(s):
        """Each cell's response to a jump in the levels at ``s``."""
        rows = np.zeros((len(cells), size))
        for k in np.flatnonzero(ends >= s):
            late = linalg.expm(block * (ends[k] - s))[series[k]]
            rows[k] = late[:size]
            if ends[k] > begins[k]:
                early = linalg.expm(block * max(begins[k] - s, 0.0))[series[k]]
                rows[k] = (late - early)[size:] / (ends[k] - begins[k])
        return rows

    def integrand(s):
        rows = weights(s)
        return np.column_stack([rows @ covariance @ rows.T, rows @ const])

    knots = np.unique(np.append(begins, ends))
    total = sum(
        integrate.fixed_quad(lambda s: np.stack(list(map(integrand, s)), -1), a, b, n=8)[0]
        for a, b in pairwise(knots)
    )
    start = weights(origin)
    joint = total[:, :-1] + start @ spread @ start.T + np.diag(noise[series])
    root = np.linalg.cholesky(joint)
    scores = linalg.solve_triangular(root, values - total[:, -1] - start @ first, lower=True)
    return -0.5 * (np.log(2 * np.pi) + scores**2) - np.log(np.diag(root))
