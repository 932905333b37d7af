"""Conditional moments and autocovariances of a threshold process.

They are exact at order 1 for regimes of the present level, and otherwise simulated. With
``m(x, t) = E(Y(t) | Y(0) = x)``, the autocovariance is ``E (Y - mean) (m(Y, lag) - mean)`` under
the stationary law.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.engines import dynamics
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.moments.paths import continued_paths, fresh_paths
from ctarmodels.engines.moments.recursion import Memory, Recursion
from ctarmodels.engines.moments.track import Track
from ctarmodels.processes.origin import Origin
from ctarmodels.specification.coefficients import Batch, Regimes

#: The number of simulated paths. A mean's standard error is then 0.3% of a standard deviation.
PATHS = 100_000

#: For an exact autocovariance: the quadrature nodes in each regime, and the largest normal score.
_NODES, _TAIL = 96, 6.0


def is_exact(regimes: Regimes) -> bool:
    return regimes.order == 1 and not (regimes.switching.held or regimes.gap)


def conditional_moments(
    regimes: Regimes, states: FloatArray, gaps: FloatArray, paths: int = PATHS
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of the level at each gap after its row of ``states``.

    They are exact at order 1, and wherever no threshold is within reach. Otherwise they are
    simulated, with the same random numbers for each row, so that a curve of them is smooth.
    """
    if is_exact(regimes):
        return transition.conditional_moments(regimes, states[:, 0].copy(), gaps)
    check_simulation_size(0, 50.0 * paths * len(gaps))
    found = np.array([_moments(regimes, *row, paths) for row in zip(states, gaps, strict=True)])
    return found[:, 0], found[:, 1]


def _moments(regimes: Regimes, state: FloatArray, gap: float, paths: int) -> tuple[float, float]:
    if regimes.gap:
        origin, steps = Origin.of(Batch.of(regimes), regimes.gap), round(gap / regimes.gap)
        drawn = origin.at(state).paths(np.full(steps, regimes.gap), paths, np.random.default_rng(0))
        return drawn[:, -1].mean(), drawn[:, -1].var(ddof=1)
    memory = Memory(state, np.zeros((len(state),) * 2), np.zeros(2))
    track, batch = Track(np.zeros(2), np.array([gap]), np.empty((2, 0))), Batch.of(regimes)

    def filtered(process: Regimes) -> FloatArray:
        return np.ravel(next(Recursion.after(memory, Batch.of(process), track, gap).blocks()))

    # If the moment filter agrees with one regime alone, no threshold is within reach. It gives the
    # residual of an observation of zero, which is minus the mean.
    if not (regimes.positive or regimes.powers):
        residual, variance = filtered(regimes)
        for j in range(regimes.count):
            own = filtered(regimes.alone(j))
            if max(abs(own[0] - residual) / np.sqrt(variance), abs(own[1] / variance - 1)) < 1e-7:
                return -own[0], own[1]
    rng, starts = np.random.default_rng(0), np.tile(state, (paths, 1))
    if regimes.extension is None:
        ends = dynamics.simulate(regimes, starts, track.gaps, rng)
    else:
        ends = continued_paths(batch, memory, track, gap, paths, rng, starts)
    return ends.mean(), ends.var(ddof=1)


def autocovariance(regimes: Regimes, lags: FloatArray) -> FloatArray:
    times, position = np.unique(np.append(0.0, np.abs(lags)), return_inverse=True)
    method = _exact_autocovariance if is_exact(regimes) else _simulated_autocovariance
    return method(regimes, times)[position[1:]].reshape(lags.shape)


def _exact_autocovariance(regimes: Regimes, times: FloatArray) -> FloatArray:
    """By Gauss-Legendre quadrature over the normal scores of the stationary level."""
    law = dynamics.stationary_law(regimes)
    if not np.isfinite(law.var()):
        raise ValueError(
            "The stationary law has no finite variance, so there is no autocovariance."
        )
    inner = np.clip(special.ndtri(law.cdf(regimes.thresholds)), -_TAIL, _TAIL)
    edges = np.unique(np.concatenate([[-_TAIL], inner, [_TAIL]]))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    halves = np.diff(edges)[:, np.newaxis] / 2
    scores = (edges[:-1, np.newaxis] + halves * (1 + nodes)).ravel()
    levels, mean = law.ppf(special.ndtr(scores)), law.mean()
    masses = (halves * weights).ravel() * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    gaps = (np.full(len(levels), lag) for lag in times[1:])
    means = (transition.conditional_moments(regimes, levels, gap)[0] for gap in gaps)
    return np.array([law.var(), *(masses @ ((levels - mean) * (m - mean)) for m in means)])


def _simulated_autocovariance(regimes: Regimes, times: FloatArray) -> FloatArray:
    """From stationary paths, each of which runs through the lags many times."""
    decays = dynamics.rates(regimes)[0]
    rest, rounds = 1 / decays[decays > 0].min(initial=np.inf) or 1.0, 100
    gaps, rng = np.tile(np.append(np.diff(times), rest), rounds), np.random.default_rng(0)
    count = int(np.clip(2e6 / len(gaps), 16, PATHS // rounds))
    if regimes.extension is None:
        states = dynamics.draw_starts(regimes, count, rng)
        first = states[:, 0].copy()
        paths = np.column_stack([first, dynamics.simulate(regimes, states, gaps, rng)])
    else:
        paths = fresh_paths(Batch.of(regimes), None, gaps, count, rng)
    deviations = (paths[:, :-1] - paths.mean()).reshape(-1, len(times))
    return deviations[:, 0] @ deviations / len(deviations)
