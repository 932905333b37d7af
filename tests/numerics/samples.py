"""Numbers from the kernels, to compare between ways of compiling and of batching them."""

import numba
import numpy as np

import ctarmodels as ct
from ctarmodels.classic import hyndman
from ctarmodels.data import read_sample
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.moments import likelihood as filters
from ctarmodels.numerics import complexes, linear, vectors
from ctarmodels.numerics.jit import kernel, scratch
from ctarmodels.specification.coefficients import Batch, Regimes

SERIES = np.sin(0.7 * np.arange(150)) + 0.3 * np.random.default_rng(0).normal(size=150)
SAMPLE = read_sample(SERIES, None)


def regimes(order, gamma=0.0):
    a = np.array([[1.0, 2.0, 0.5], [2.0, 1.0, 1.0]])[:, :order].copy()
    const, sigma = np.array([0.5, 0.3]), np.array([0.6, 1.0])
    return Regimes(a, const, sigma, np.array([0.3]), np.empty((2, 0)), gamma=gamma)


def steps(count):
    """Starts, ends and gaps, some of them far enough apart to need a contour of their own."""
    return np.random.default_rng(1).uniform([0.1, 0.1, 0.02], [4, 4, 0.5], (count, 3)).T


@kernel
def _use_the_other_names(memory):
    table, stack = vectors.matrix(vectors.column((0, 0))), numba.carray(scratch(4), (2, 2))
    table[1, 0] = vectors.every(3.0)
    vectors.store(stack, (1, 0), vectors.load_narrow(memory, (2,), 2) * 0.5)
    value = complexes.load(memory, 0)
    complexes.store(memory, 0, complexes.divide(value * value + 1.0, value - complexes.filled(2.0)))
    total = complexes.lane_sum(complexes.real_parts(value)) + complexes.l1_norms(value)[5]
    return total + stack[1, 1] + vectors.lane_of(table[1, 0], 0) + vectors.some(table[0, 1] < 1.0)


def nothing():
    return [complexes.WIDTH]


def small():
    memory = SERIES[: complexes.STRIDE].copy()
    total = _use_the_other_names(memory)
    moves = linear.increments(np.array([1.0, 2.0]), np.array([0.01, 1.0, 5.0]), root=True)
    return np.hstack([total, memory, np.ravel(moves)]).tolist()


def whole():
    model = ct.CAR(SERIES, order=2, times=np.cumsum(steps(150)[2]))
    parts = [model.loglike(np.array([0.0, 1.0, 2.0, 1.0]))]
    parts += [transition.log_density(regimes(1), *steps(50))[0]]
    for order in (1, 2):
        parts += [filters.terms(SAMPLE, Batch.of(regimes(order)), "gaussian")[0]]
        parts += [hyndman.run(SAMPLE, regimes(order), 4).prediction]
    return np.hstack(parts).tolist()
