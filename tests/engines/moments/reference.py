"""Threshold processes, series from them, and slow filters that share no code with the package."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import ctarmodels as ct
from tests.engines.kalman.reference import companion


@dataclass(frozen=True)
class Coefficients:
    """Those of a CTAR, with a row for each regime."""

    a: np.ndarray
    const: np.ndarray
    sigma: np.ndarray
    thresholds: np.ndarray
    beta: np.ndarray
    boundary: str = "A"

    @property
    def order(self):
        return self.a.shape[1]

    @property
    def params(self):
        drifts = np.column_stack([self.const, self.a, self.beta])
        return np.concatenate([drifts.ravel(), self.sigma, self.thresholds])

    def regime_of(self, levels):
        return np.searchsorted(self.thresholds, levels)

    def intercepts(self, exog):
        return self.const + exog @ self.beta.T

    def model(self, sample):
        """The model of this form for a `Sample`."""
        exog = sample.exog if sample.exog.size else None
        form = {"order": self.order, "k_regimes": len(self.a), "boundary": self.boundary}
        return ct.CTAR(sample.values, exog, times=sample.times, **form)


class Sample(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    exog: np.ndarray

    @property
    def gaps(self):
        return np.diff(self.times)


def observed(values, times=None, exog=None):
    """A sample, by default at unit gaps and without regressors."""
    times = np.arange(len(values)) if times is None else times
    exog = np.empty((len(values), 0)) if exog is None else exog
    return Sample(np.array(values, float), np.array(times, float), exog)


def furnace():
    """The furnace series, in units of six minutes."""
    y = ct.datasets.load_furnace().dropna()
    return observed(y, (y.index - y.index[0]) / np.timedelta64(6, "m"))


class Filtered(NamedTuple):
    """The mean and variance of each value after the first, and those of the last state."""

    prediction: np.ndarray
    variance: np.ndarray
    state_mean: np.ndarray
    state_cov: np.ndarray


def make(a, const, sigma, thresholds=(), beta=None):
    beta = np.zeros((len(a), 0)) if beta is None else beta
    return Coefficients(*(np.array(x, float) for x in (a, const, sigma, thresholds, beta)))


CYCLE = make([[1.181, 0.308], [0.272, 0.452]], [0.345, -0.5], [1.05, 0.645], [-0.522])


BAND = make(
    [[0.9, 0.8], [0.3, -0.2], [0.6, 0.5]],
    [0.2, 0.0, -0.3],
    [1.0, 0.6, 0.8],
    [-0.6, 0.4],
    [[0.5], [0.0], [-0.3]],
)


ROUGH = make([[0.5], [1.0]], [0.2, -0.1], [0.5, 1.0], [0.0], [[0.3], [-0.2]])


THIRD = make([[2.0, 2.0, 0.8], [1.5, 2.5, 1.2]], [0.3, -0.2], [1.5, 1.0], [0.1])


def slow(*values):
    """A case above order 2. Each order has a kernel of its own, which takes seconds to compile."""
    return pytest.param(*values, marks=pytest.mark.slow)


def draw(regimes, gaps, seed=0):
    """A sample by Euler steps. It need only look like the process."""
    rng = np.random.default_rng(seed)
    exog = rng.normal(size=(len(gaps) + 1, regimes.beta.shape[1]))
    state, values = np.zeros(regimes.order), [0.0]
    drifts = [companion(a) for a in regimes.a]
    for gap, forces in zip(gaps, regimes.intercepts(exog), strict=False):
        width = min(gap, 4.0) / 20
        for shock in rng.normal(size=20) * width**0.5:
            j = regimes.regime_of(state[0])
            state = state + width * drifts[j] @ state
            state[-1] += width * forces[j] + regimes.sigma[j] * shock
        values.append(state[0])
    times = np.append(0.0, np.cumsum(gaps))
    return observed(values, times, exog)


def irregular(count):
    return np.random.default_rng(1).uniform(0.05, 1.6, count)


def slow_filter(sample, regimes, advance):
    """A textbook filter from the stationary law of the average regime, given the first value."""
    edges = np.r_[-np.inf, regimes.thresholds, np.inf]
    shares = np.diff(stats.norm.cdf(edges, sample.values.mean(), sample.values.std()))
    drift, last = companion(shares @ regimes.a), np.eye(regimes.order)[-1]
    forces = regimes.intercepts(sample.exog)
    mean = linalg.solve(drift, -last * (shares @ forces[0]))
    cov = linalg.solve_continuous_lyapunov(drift, -np.diag(last) * (shares @ regimes.sigma**2))
    predicted = []
    for t, value in enumerate(sample.values):
        if t:
            mean, cov = advance(mean, cov, forces[t - 1], sample.gaps[t - 1], value)
            predicted.append((mean[0], cov[0, 0]))
        gain = cov[0] / cov[0, 0]
        mean, cov = mean + gain * (value - mean[0]), cov - np.outer(gain, cov[0])
        mean[0] = value
    return Filtered(*np.transpose(predicted), mean, cov)


def moment_equations(regimes):
    """The moment equations from truncated normal moments, without Stein's lemma."""
    p, edges = regimes.order, np.r_[-1e3, regimes.thresholds, 1e3]
    slopes = regimes.a[:, ::-1]

    def rates(root_time, packed, forces):
        mean, cov = packed[:p], packed[p:].reshape(p, p)
        sd = np.sqrt(max(cov[0, 0], 1e-30))
        z = (edges - mean[0]) / sd
        density = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
        mass, first = np.diff(special.ndtr(z)), -np.diff(density)
        second = mass - np.diff(z * density)
        along = cov[0] / sd
        level, tilt = forces - slopes @ mean, -slopes @ along
        across = cov - np.outer(along, along)
        cross = along * (level @ first + tilt @ second) - across @ (mass @ slopes)
        half = np.vstack([cov[1:], cross])
        half[-1, -1] += 0.5 * mass @ regimes.sigma**2
        change = np.concatenate([mean[1:], [level @ mass + tilt @ first], (half + half.T).ravel()])
        return 2 * root_time * change

    def advance(mean, cov, forces, gap, value):
        packed = np.append(mean, cov)
        end = integrate.odeint(
            rates, packed, [0, gap**0.5], (forces,), tfirst=True, rtol=1e-6, atol=1e-9, mxstep=9999
        )[-1]
        return end[:p], end[p:].reshape(p, p)

    return advance


def linear_step(regimes, j, force, width, mean, cov):
    """The moment equations of one regime are linear: sum the series of their solution."""
    drift, last = companion(regimes.a[j]), np.eye(regimes.order)[-1]
    shift, spread = mean, cov
    for k in range(1, 50):
        shift = (drift @ shift + (k == 1) * force * last) * width / k
        spread = drift @ spread + (k == 1) * np.diag(last) * regimes.sigma[j] ** 2 / 2
        spread = (spread + spread.T) * width / k
        mean, cov = mean + shift, cov + spread
    return mean, cov


def log_density(sample, filtered):
    return stats.norm.logpdf(sample.values[1:], filtered.prediction, filtered.variance**0.5)


@cache
def exact_linear(roots, gaps, mean, sigma):
    """A path of the stationary CAR, and its terms from the dense covariance in 150 digits."""
    times = np.append(0.0, np.cumsum(gaps))
    with mp.workdps(150):
        # Splitting repeated roots by 1e-20 changes nothing that a float holds.
        z = [mp.mpc(root) * (1 + k * mp.mpf("1e-20")) for k, root in enumerate(roots)]
        weights = [
            sigma**2 / mp.fprod([r - s for s in z if s is not r] + [-r - s for s in z]) for r in z
        ]
        cov = mp.matrix(len(times))
        for i, j in zip(*np.tril_indices(len(times)), strict=True):
            lag = mp.mpf(times[i]) - times[j]
            total = mp.fdot(weights, [mp.exp(r * lag) for r in z]).real
            cov[int(i), int(j)] = cov[int(j), int(i)] = total
        root = mp.cholesky(cov)
        shocks = mp.matrix(np.random.default_rng(2).normal(size=len(times)).tolist())
        values = np.array([float(x + mean) for x in root * shocks])
        shocks = mp.lu_solve(root, mp.matrix([mp.mpf(x) - mean for x in values]))
        logs = [float(mp.log(mp.npdf(x) / root[i, i])) for i, x in enumerate(shocks)]
    return observed(values, times), logs[1:]


EXTREME = [0.3, 1e-6, 1.1, 1e4, 0.02, 7.0, 1e-3, 0.6, 40.0, 1.0]


LINEAR = [
    ([-1.0], EXTREME),
    ([-1.0], [1e-6] * 8),
    ([-1.0, -1.0], EXTREME),
    ([-0.05 + 1j, -0.05 - 1j], EXTREME),
    ([-1e-3, -1e2], EXTREME),
    ([-1.0, -1e12], [1.0, 0.3] * 4),
    ([-1.0, -2.0], [1e-4] * 8),
    slow([-1.0, -1.0, -1.0], EXTREME),
    slow([-0.5, -0.2 + 2j, -0.2 - 2j], [0.01] * 8),
    *(slow([-0.5 - 0.2 * k for k in range(p)], irregular(14)) for p in range(4, 9)),
]


def equal_regimes(roots, gaps):
    """A path of a CAR, its exact terms, and the same process as one regime and as three."""
    a = np.poly(roots).real[1:]
    sigma = 1.3 * a[-1]  # so that the path's range is like its mean, whatever the roots
    sample, expected = exact_linear(tuple(roots), tuple(gaps), 0.7, sigma)
    levels = np.quantile(sample.values, [0.3, 0.6])
    forms = [make([a] * k, [0.7 * a[-1]] * k, [sigma] * k, levels[: k - 1]) for k in (1, 3)]
    return sample, expected, forms
