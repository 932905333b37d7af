"""Paths that start afresh under fat tails or changing volatility."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.processes import dynamics
from ctarmodels.processes.recursion import Memory, Recursion, Track
from ctarmodels.processes.regimes import Batch

#: A stationary path forgets its Brownian start and its calm volatility over this many gaps.
_BURN_IN = 300
#: The most values that are held at once besides the result.
_CHUNK = 2_000_000


def shock_paths(
    batch: Batch, state: FloatArray | None, gaps: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """``count`` paths of one lane from ``state``, or else near its stationary law if it has one."""
    shocks, values, regimes = batch.shocks, batch.shock_values[0], batch[0]
    typical = float(np.median(gaps)) if len(gaps) else 1.0
    parts = np.array([shocks.rule.rest, 0.0])
    if shocks.rule.sigma_link is not None:
        # At a persistence of almost one, GARCH is nearly always about this far below its mean.
        alpha, decay = values[0], -np.expm1(-values[1] * typical)
        parts[0] = 3 * decay / alpha**2 if decay < 0.01 * alpha**2 else 1.0
    usual = replace(regimes, sigma=regimes.sigma * np.sqrt(shocks.factor(parts)))
    burn = _BURN_IN if state is None and dynamics.is_stationary(regimes) else 0
    states = (
        dynamics.draw_starts(usual, count, rng) if state is None else np.tile(state, (count, 1))
    )
    gaps = np.append(np.full(burn, typical), gaps)
    check_simulation_size(0, 20.0 * count * len(gaps))
    track = Track(np.zeros(len(gaps) + 1), gaps, np.empty((len(gaps) + 1, 0)))
    memory = Memory(np.median(states, axis=0), np.zeros((regimes.order,) * 2), parts)
    readout = np.append(1.0, () if batch.hidden is None else batch.hidden.b[0])
    paths, size = np.empty((count, len(gaps) + 1 - burn)), max(_CHUNK // (len(gaps) + 1), 1)
    for first in range(0, count, size):
        own = states[first : first + size]
        drawn = shocks.law.draw(rng, (len(own), len(gaps)), *shocks.shape(values))
        drawn = Recursion.after(memory, batch, track, typical).paths(drawn, own)
        start = own[:, : len(readout)] @ readout
        paths[first : first + size] = np.column_stack([start, drawn])[:, burn:]
    return paths
