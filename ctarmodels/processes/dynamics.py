"""The long-run behaviour and the paths of a threshold process of any order."""

from __future__ import annotations

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.processes import linear, stationary
from ctarmodels.processes.paths import diffusion as diffusion_paths
from ctarmodels.processes.paths import states as state_paths
from ctarmodels.processes.regimes import Regimes

#: A path forgets its start over this many time constants of its slowest regime, up to a limit
#: in those of its fastest.
_BURN_IN, _LONGEST_BURN_IN = 20.0, 20_000.0


def is_stationary(regimes: Regimes) -> bool:
    """Whether the process has a stationary law.

    Above order 1 the two outer regimes decide: far out, the noise and the inner regimes are
    negligible, and the path must return under the outer drifts alone.
    """
    if regimes.order == 1:
        return stationary.is_stationary(regimes)
    outer = regimes.a[[0, -1]]
    if regimes.count == 1 or ((outer[0] == outer[1]).all() and outer[0, -1] != 0):
        return linear.is_stationary(outer[0])
    for a, pull in zip(outer, (regimes.const[0], -regimes.const[-1]), strict=True):
        if a[-1] == 0 and not (pull > 0 and linear.is_stationary(a[:-1])):
            return False
        roots = linear.roots(a if a[-1] else a[:-1])
        if ((roots.imag == 0) & (roots.real >= 0)).any():
            return False
    if (outer[:, -1] == 0).any():
        return all(a[-1] == 0 or regimes.order == 2 or linear.is_stationary(a) for a in outer)
    if regimes.order > 2:
        return _growth(outer) < 0
    roots = np.array([linear.roots(a)[0] for a in outer])
    # An overdamped side holds a path for good; otherwise it spirals, half a turn on each side.
    return bool((roots.imag == 0).any() or (roots.real / np.abs(roots.imag)).sum() < 0)


def _growth(outer: FloatArray) -> float:
    """The fastest growth of a noiseless path under ``outer[0]`` below 0 and ``outer[1]`` above."""
    order = outer.shape[1]
    rate = max(np.abs(linear.roots(a)).max() for a in outer)
    below, above = (
        linear.transition(a / rate ** np.arange(1, order + 1), np.array([0.1]))[0][0] for a in outer
    )
    states = np.hstack([np.eye(order), -np.eye(order)])
    growth = np.zeros(2 * order)
    for turn in range(400):
        for _ in range(50):
            states = np.where(states[0] <= 0, below @ states, above @ states)
        size = np.linalg.norm(states, axis=0)
        states /= size
        growth += np.log(size) * (turn >= 100)
    return float(growth.max())


def rates(regimes: Regimes) -> tuple[FloatArray, FloatArray]:
    """Each regime's slowest rate of decay, negative if it is explosive, and its fastest rate."""
    roots = np.array([linear.roots(a) for a in regimes.a])
    return -roots.real.max(axis=1), np.abs(roots).max(axis=1)


def draw_starts(regimes: Regimes, paths: int, rng: np.random.Generator) -> FloatArray:
    """States from the stationary law; where there is none, at rest on the middle threshold."""
    check_simulation_size(paths * regimes.order)
    states = np.zeros((paths, regimes.order))
    levels = regimes.thresholds
    states[:, 0] = levels[len(levels) // 2] if len(levels) else float(regimes.gamma > 0)
    if not is_stationary(regimes):
        return states
    if regimes.order == 1:
        states[:, 0] = stationary.StationaryLaw(regimes).rvs(paths, rng)
        return states
    if regimes.count == 1:
        states[:, 0] = regimes.const[0] / regimes.a[0, -1]
    slowest, fastest = rates(regimes)
    decay = max(np.abs(slowest).min(), fastest.max() * _BURN_IN / _LONGEST_BURN_IN)
    simulate(regimes, states, np.full(int(_BURN_IN), 1 / decay), rng)
    return states


def simulate(
    regimes: Regimes,
    states: FloatArray,
    gaps: FloatArray,
    rng: np.random.Generator,
    intercepts: FloatArray | None = None,
    scheme: str = "exact",
    step: float | None = None,
) -> FloatArray:
    """The level after each gap, for a path from each row of ``states``, which may be changed.

    ``intercepts`` has a row for each gap, to take the place of ``const``.
    """
    if regimes.order > 1:
        return state_paths.simulate_states(regimes, states, gaps, rng, intercepts, scheme, step)
    return diffusion_paths.simulate(
        regimes, states[:, 0].copy(), gaps, rng, intercepts, scheme, step
    )
