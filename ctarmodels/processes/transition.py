"""The exact transition law of a threshold diffusion.

The process is ``dY = (const[j] - a[j, 0] Y) dt + sigma[j] Y^gamma dW`` in regime ``j``. With
``gamma > 0`` it lives on the positive half-line; zero reflects if ``gamma < 1/2`` or the drift
there is positive, and otherwise absorbs. Every function takes one-dimensional arrays of one length.
"""

from __future__ import annotations

import math

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.kernels import laplace
from ctarmodels.processes import lamperti
from ctarmodels.processes.regimes import BOUNDARY_POWER, Regimes

#: A step whose estimated relative error passes this on the shared contour gets its own.
_SMOOTH = 3e-9
#: A result whose estimated relative error passes this is marked as approximate.
_ACCURATE = 1e-5


def log_density(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The log density of each end given its start, and which terms are only approximate.

    Never NaN. Parameters that define no process give ``-inf``, marked as approximate.
    """
    start, end, gaps = _plain(start, end, gaps)
    table = _table(regimes)
    if table is None:
        return np.full(start.size, -np.inf), np.ones(start.size, dtype=bool)
    logs, errors = _invert_together(table, regimes.gamma, start, end, gaps, tails=False)
    approximate = ~(errors < _SMOOTH)
    if approximate.any():
        hard = np.flatnonzero(approximate)
        with np.errstate(all="ignore"):
            logs[hard], approximate[hard] = _hard_density(
                regimes, table, start[hard], end[hard], gaps[hard]
            )
    return logs, approximate


def _plain(*arrays: FloatArray) -> list[FloatArray]:
    """Arrays of the one type that the kernels are compiled for."""
    plain = [np.ascontiguousarray(array, dtype=float) for array in arrays]
    if any(array.shape != (plain[0].size,) for array in plain):
        raise ValueError("Levels and gaps must be one-dimensional and of one length.")
    return [array if array.flags.writeable else array.copy() for array in plain]


def _table(regimes: Regimes) -> FloatArray | None:
    """The coefficients as the kernels take them, or None if they define no process."""
    edges = [-math.inf, *regimes.thresholds.tolist(), math.inf]
    power = 2 - BOUNDARY_POWER[regimes.boundary]
    rows = []
    for const, (rate,), sigma, lower, upper in zip(
        regimes.const.tolist(),
        regimes.a.tolist(),
        regimes.sigma.tolist(),
        edges[:-1],
        edges[1:],
        strict=True,
    ):
        if not (math.isfinite(const + rate) and 1e-150 < sigma < 1e150 and lower <= upper):
            return None
        rows.append((const, rate, 0.5 * sigma * sigma, lower, upper, sigma**power))
    return np.array(rows, dtype=float) if 0 <= regimes.gamma < math.inf else None


def _invert_together(
    table: FloatArray,
    gamma: float,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
) -> tuple[FloatArray, FloatArray]:
    logs, errors = np.empty(start.size), np.empty(start.size)
    order = np.empty(2 * min(start.size, laplace.CHUNK) + 1, dtype=np.int64)
    cells = np.empty(laplace.CELL_SHAPE)
    laplace.invert_together(
        table, float(gamma), start, end, gaps, tails, order, cells, logs, errors
    )
    return logs, errors


def _invert_singly(
    regimes: Regimes,
    table: FloatArray,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    tails: bool,
) -> tuple[FloatArray, FloatArray]:
    logs, errors = np.empty(start.size), np.empty(start.size)
    distances = np.abs(lamperti.distance(regimes, start, end)) / np.sqrt(gaps)
    laplace.invert_singly(
        table, float(regimes.gamma), start, end, gaps, distances, tails, logs, errors
    )
    return logs, errors


def _hard_density(
    regimes: Regimes, table: FloatArray, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The steps that the shared contour does not serve."""
    logs, errors = _invert_singly(regimes, table, start, end, gaps, tails=False)
    approximate = ~(errors < _ACCURATE)
    failed = ~(errors < 0.1)
    if failed.any():
        scores, spreads = _normal_scores(regimes, start[failed], end[failed], gaps[failed])
        crude = -0.5 * scores**2 - np.log(
            math.sqrt(2 * math.pi) * spreads * regimes.volatility(end[failed])
        )
        logs[failed] = np.where(np.isfinite(crude), np.maximum(crude, -1e100), -1e100)
    if regimes.gamma > 0:
        logs[end <= 0], approximate[end <= 0] = -np.inf, False
    return logs, approximate


def _normal_scores(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Standard scores and deviations on the unit-volatility scale, if the start's drift held."""
    decay = regimes.a[regimes.regime_of(start), 0] * gaps
    span = gaps * np.where(decay == 0, 1.0, -np.expm1(-decay) / decay)
    centre = start + regimes.drift(start) * span
    if regimes.gamma > 0:
        centre = np.maximum(centre, 1e-3 * start)
    spreads = np.sqrt(0.5 * span * (1 + np.exp(-decay)))
    return lamperti.distance(regimes, centre, end) / spreads, spreads
