"""A diffusion's coefficients as the tables that `kernels.coefficients` describes."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.engines.diffusion.kernels import coefficients as kernel
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Batch, Regimes
from ctarmodels.specification.switching import EXPONENTIAL

NO_CURVES = np.empty((0, 0))
#: Each transition's shape, and the number of widths beyond which its weight is 0 or 1 to rounding.
_SHAPES = {
    "step": (kernel.LINE, 0.0),
    "linear": (kernel.LINE, 1.0),
    "logistic": (kernel.LOGISTIC, 34.0),
}
_BELL_REACH = 6.0


class Tables(NamedTuple):
    """``gamma`` is the volatility's exponent at zero; it is positive if the process is."""

    table: FloatArray
    curves: FloatArray
    gamma: float


def _plain_rows(
    consts: list, rates: list, sigmas: list, thresholds: list, gammas: list, boundary: str
) -> list[list[float]] | None:
    """The table's row for each regime by itself; None if these numbers define no process."""
    edges, power, rows = pairwise([-math.inf, *thresholds, math.inf]), BOUNDARY_POWER[boundary], []
    for const, (rate,), sigma, gamma, ends in zip(
        consts, rates, sigmas, gammas, edges, strict=True
    ):
        if not (math.isfinite(const + rate + gamma) and 1e-150 < sigma < 1e150):
            return None
        if not (ends[0] <= ends[1] and gamma >= 0):
            return None
        rows.append([const, rate, 0.5 * sigma * sigma, *ends, sigma ** (2 - power), gamma, 0.0])
    return rows


def unshifted(batch: Batch) -> tuple[FloatArray, FloatArray]:
    """The constants and the thresholds of ``Y + shift``."""
    if batch.shift is None:
        return batch.const, batch.thresholds
    shift = batch.shift[:, np.newaxis]
    return batch.const + batch.a[:, :, 0] * shift, batch.thresholds + shift


def plain_tables(batch: Batch) -> list[list[list[float]] | None]:
    """The table of ``Y + shift`` in each lane of plain regimes; None where that is no process."""
    (const, thresholds), count = unshifted(batch), batch.const.shape[1]
    lanes = (x.tolist() for x in (const, batch.a, batch.sigma, thresholds, batch.gamma))
    return [
        _plain_rows(consts, rates, sigmas, levels, [gamma] * count, batch.boundary)
        for consts, rates, sigmas, levels, gamma in zip(*lanes, strict=True)
    ]


def tabulate(regimes: Regimes) -> Tables | None:
    """The tables of a process without a shift; None if its parameters define none.

    Under a held regime there is one piece, which the filter rewrites in each gap.
    """
    fields = regimes.const, regimes.a, regimes.sigma, regimes.thresholds, regimes.gammas
    const, a, sigma, thresholds, gammas = (x.tolist() for x in fields)
    if (rows := _plain_rows(const, a, sigma, thresholds, gammas, regimes.boundary)) is None:
        return None
    if regimes.noise_alone:
        return Tables(np.array(rows), NO_CURVES, float(regimes.gamma))
    if (curves := curves_of(regimes)) is None:
        return None
    gamma = max(lamperti.exponent_at_zero(regimes), 1e-12) if regimes.positive else 0.0
    if regimes.switching.held:
        curves[:, kernel.SHAPE] = kernel.HELD
        row = [
            0.0,
            0.0,
            0.5,
            -math.inf,
            math.inf,
            1.0,
            0.0,
            regimes.positive or bool(regimes.powers),
        ]
        return Tables(np.array([row], dtype=float), curves, gamma)
    spans, pieces = curves[1:, kernel.START : kernel.STOP + 1].tolist(), []
    for lower, upper in pairwise(sorted({-math.inf, math.inf}.union(*spans))):
        row = rows[sum(stop <= lower for _, stop in spans)].copy()
        if regimes.powers or any(start < upper and lower < stop for start, stop in spans):
            row[kernel.HALF_VARIANCE], row[kernel.CURVED] = 0.5, 1.0
        row[kernel.LOWER], row[kernel.UPPER] = lower, upper
        pieces.append(row)
    return Tables(np.array(pieces), curves, gamma)


def curves_of(regimes: Regimes) -> FloatArray | None:
    """A row for each regime, with its weight as a function of the threshold variable."""
    extension = regimes.extension
    assert extension is not None
    levels, widths = regimes.thresholds.tolist(), extension.widths.tolist()
    weights = [(0.0, 0.0, 0.0, 0.0, 1.0)]
    if extension.transition == EXPONENTIAL:
        centre, width = (levels[0] + levels[1]) / 2, (levels[1] - levels[0]) / 2
        weights.append((kernel.BELL, centre - _BELL_REACH * width, centre, centre, width))
        weights.append((kernel.TROUGH, centre, centre + _BELL_REACH * width, centre, width))
    else:
        shape, reach = _SHAPES[extension.transition]
        for level, width in zip(levels, widths if reach else [1.0] * len(levels), strict=True):
            weights.append((shape, level - reach * width, level + reach * width, level, width))
    curves = np.zeros((regimes.count, kernel.POWERS + 2 * len(regimes.powers)))
    curves[:, kernel.CONST], curves[:, kernel.RATE] = regimes.const, regimes.a[:, 0]
    curves[:, kernel.SIGMA], curves[:, kernel.GAMMA] = regimes.sigma, regimes.gammas
    curves[:, kernel.SHAPE : kernel.WIDTH + 1] = weights
    if regimes.powers:
        curves[:, kernel.POWERS :: 2] = regimes.powers
        curves[:, kernel.POWERS + 1 :: 2] = regimes.power_coefficients
    return curves if np.isfinite(curves).all() and min(x[-1] for x in weights) > 0 else None
