"""Stationarity, stationary starting states and simulation of a threshold process of any order.

``regimes.extension`` holds the options beyond linear regimes of the present level, such as a delay,
a smooth transition or powers in the drift. It is None if there are none.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.engines import state_paths
from ctarmodels.engines.diffusion import paths as diffusion_paths
from ctarmodels.engines.diffusion import stationary
from ctarmodels.engines.discrete import recursion
from ctarmodels.numerics import linear
from ctarmodels.specification.coefficients import Regimes

#: The burn-in lasts this many of the slowest time constants, but at most that many of the fastest.
_BURN_IN, _LONGEST_BURN_IN = 20.0, 20_000.0


def is_stationary(regimes: Regimes, shares: FloatArray | None = None) -> bool:
    """Whether the process has a stationary law.

    Above order 1 the two outer regimes decide: far out, the noise and the inner regimes are
    negligible, and the path must return under the outer drifts alone. Under an outside variable
    the regimes' ``shares`` of time decide; without them no regime may be explosive.
    """
    regimes = regimes.unshifted
    if regimes.extension is not None:
        return _extension_is_stationary(regimes, shares)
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
        return _growth_exponent(outer) < 0
    roots = np.array([linear.roots(a)[0] for a in outer])
    # With real roots a path decays on that side. Otherwise it spirals, half a turn on each side.
    return bool((roots.imag == 0).any() or (roots.real / np.abs(roots.imag)).sum() < 0)


def _extension_is_stationary(regimes: Regimes, shares: FloatArray | None) -> bool:
    kind, order = regimes.switching.kind, regimes.order
    if regimes.count > 1 and kind == "outside":
        if regimes.powers:
            return all(is_stationary(regimes.alone(j)) for j in range(regimes.count))
        decays = rates(regimes)[0]
        return bool(decays.min() >= 0 < decays.max() if shares is None else shares @ decays > 0)
    if regimes.gap:
        return recursion.is_stationary(regimes)
    high_order = order > (1 if kind == "past" else 2)
    if regimes.count > 1 and (kind == "change" or (kind != "level" and high_order)):
        return all(is_stationary(regimes.alone(j)) for j in (0, -1))
    if not regimes.powers and order > 1:
        return is_stationary(replace(regimes, extension=None))
    return all(_returns_from(regimes, end) for end in (0, -1))


def leading_power(powers: tuple[float, ...], positive: bool, end: int) -> tuple[int, float] | None:
    """The dominant power at the bottom (0) or top (-1): its index, and the mean-reverting sign."""
    if not powers:
        return None
    if end == 0 and positive:
        return (int(np.argmin(powers)), 1.0) if min(powers) < 0 else None
    sign = -1.0 if end else (-1.0) ** max(powers)
    return (int(np.argmax(powers)), sign) if max(powers) > 1 else None


def _returns_from(regimes: Regimes, end: int) -> bool:
    """Whether a path comes back from the bottom (0) or the top (-1) of its range."""
    coefficients = regimes.power_coefficients[end]
    powers = tuple(np.array(regimes.powers)[coefficients != 0].tolist())
    own, leading = regimes.alone(end), leading_power(powers, regimes.positive, end)
    if leading is not None:
        damped = own.order == 1 or linear.is_stationary(own.a[0, :-1])
        return bool(damped and coefficients[coefficients != 0][leading[0]] * leading[1] > 0)
    if own.order > 1:
        return linear.is_stationary(own.a[0])
    if end:
        return stationary.tail_index(own) > 0
    return (regimes.positive and not own.gamma) or stationary.returns_from_below(own)


def has_known_law(regimes: Regimes) -> bool:
    """Whether the process is a diffusion, so that its stationary density has a formula."""
    crosses = regimes.count == 1 or not regimes.switching.held
    return regimes.order == 1 and crosses and not regimes.gap


def stationary_law(regimes: Regimes) -> stationary.StationaryLaw:
    if regimes.noise_alone:
        return stationary.StationaryLaw(regimes)
    if not is_stationary(regimes):
        raise ValueError(stationary.NOT_STATIONARY)
    return stationary.NumericalLaw(regimes)


def _growth_exponent(outer: FloatArray) -> float:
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
        if turn >= 100:
            growth += np.log(size)
    return float(growth.max())


def rates(regimes: Regimes) -> tuple[FloatArray, FloatArray]:
    """Each regime's slowest rate of decay, negative if it is explosive, and its fastest rate."""
    if regimes.gap:  # Nothing in a discrete model is faster than its step.
        return recursion.decays(regimes), np.full(regimes.count, 1 / regimes.gap)
    roots = np.array([linear.roots(a) for a in regimes.a])
    return -roots.real.max(axis=1), np.abs(roots).max(axis=1)


def draw_starts(regimes: Regimes, paths: int, rng: np.random.Generator) -> FloatArray:
    """States from the stationary law; where there is none, at rest on the middle threshold."""
    check_simulation_size(paths * regimes.order)
    states = np.zeros((paths, regimes.order))
    levels = regimes.thresholds if regimes.switching.on_levels else ()
    states[:, 0] = levels[len(levels) // 2] if len(levels) else regimes.positive - regimes.shift
    if not is_stationary(regimes):
        return states
    if has_known_law(regimes):
        states[:, 0] = stationary_law(regimes).rvs(paths, rng)
        return states
    if regimes.extension is not None:  # The caller runs the burn-in of such a process.
        if not (len(levels) or regimes.powers) and regimes.a[:, -1].sum() > 0:
            states[:, 0] = regimes.const.sum() / regimes.a[:, -1].sum()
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
    levels, shift = states[:, 0] + regimes.shift, regimes.shift
    paths = diffusion_paths.simulate(regimes.unshifted, levels, gaps, rng, intercepts, scheme, step)
    return paths - shift if shift else paths
