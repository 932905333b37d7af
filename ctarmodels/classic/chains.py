"""Hyndman's (1992, sections 4.5.2 and 4.6) other simulation schemes for order 1.

Four are broken lines, whose noise is plus or minus ``1 / sqrt(step)`` along each segment. The
fifth, ``"lattice"``, is the random walk of 4.6.4. Where ``sigma`` jumps, their limits as the step
shrinks differ: each keeps a different power of ``sigma`` times the density continuous.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._checks import check_simulation_size
from ctarmodels._typing import FloatArray
from ctarmodels.classic.kernels import paths as lines
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.numerics.threads import resume
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Regimes

#: The flags ``alternating``, ``vertex`` and ``bending`` of `lines.broken_lines`, and that power.
_LINES = {
    "telegraph": (True, True, True, 1),
    "exponential": (True, False, False, 3),
    "exponential_vertex": (True, True, False, 1),
    "vertex": (False, True, False, 1),
}
CHAINS = (*_LINES, "lattice")


def simulate(
    regimes: Regimes,
    start: FloatArray,
    gaps: FloatArray,
    rng: np.random.Generator,
    scheme: str,
    step: float,
) -> FloatArray:
    """The level at the end of each gap, with a row for each entry of ``start``."""
    if regimes.order > 1 or regimes.gamma:
        raise ValueError(
            f"scheme={scheme!r} is a chain for order 1 and gamma=0. Use 'euler' or 'binary'."
        )
    paths, edges = np.empty((len(start), len(gaps))), lamperti.bounds(regimes)
    check_simulation_size(paths.size, len(start) * gaps.sum() / step)
    shared = rng, regimes.const, regimes.a[:, 0].copy(), regimes.sigma, edges, step
    if scheme == "lattice":
        counts = np.diff(np.rint(gaps.cumsum() / step), prepend=0.0)
        arguments = *shared, *_lattice(regimes, edges, step, start), counts, paths
        resume(lines.lattice_walk, arguments, (0, 0, math.inf), len(start))
        return paths
    *flags, power = _LINES[scheme]
    if np.ptp(regimes.sigma) and power != BOUNDARY_POWER[regimes.boundary]:
        other = "a law of its own, with sigma^3 times the density continuous"
        limit = "boundary condition B" if power == 1 else other
        message = (
            f"Where sigma jumps, scheme={scheme!r} tends to {limit}, and not to this process's "
            f"condition {regimes.boundary}. 'lattice', 'euler' and 'binary' follow any condition."
        )
        warn([Note.warning(ApproximationWarning, message)])
    states = np.pad(start[:, np.newaxis], ((0, 0), (0, 3)))
    resume(lines.broken_lines, (*shared, *flags, states, gaps, paths), (0, 0, math.inf), len(start))
    return paths


def _lattice(
    regimes: Regimes, edges: FloatArray, step: float, start: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The spacing in each regime, the chance of rising from each threshold, and the starts."""
    spacing = regimes.sigma * math.sqrt(step)
    pieces = np.floor(np.diff(edges)[1:-1] / spacing[1:-1])
    if (pieces < 1).any():
        raise ValueError(
            f"With step={step:g} one move of the lattice is wider than an inner regime. Use a "
            "shorter step."
        )
    spacing[1:-1] = np.diff(edges)[1:-1] / pieces
    ratios = regimes.sigma[1:] / regimes.sigma[:-1]
    odds = spacing[:-1] / spacing[1:] * ratios ** (2 - BOUNDARY_POWER[regimes.boundary])
    if regimes.count > 1:
        regime = regimes.regime_of(start)
        anchors, own = edges[np.maximum(regime, 1)], spacing[regime]
        start = anchors + np.rint((start - anchors) / own) * own
    return spacing, odds / (1 + odds), start.copy()
