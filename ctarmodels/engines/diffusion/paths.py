"""Simulation of a threshold diffusion. `kernels.paths` describes the schemes."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ctarmodels import _checks
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.engines.diffusion.kernels import paths as kernels
from ctarmodels.numerics import threads
from ctarmodels.specification.coefficients import BOUNDARY_POWER, Regimes

SCHEMES = ("exact", "euler", "binary")

#: The total number of steps is projected, and checked against the limit, after this many.
_STEPS_BEFORE_CHECK = 1 << 22
#: An inner regime whose `_influence` is below this moves no probability by more than about 0.001.
_NEGLIGIBLE = 0.003


def simulate(
    regimes: Regimes,
    start: FloatArray,
    gaps: FloatArray,
    rng: np.random.Generator,
    intercepts: FloatArray | None = None,
    scheme: str = "exact",
    step: float | None = None,
) -> FloatArray:
    """The level at the end of each gap, with a row for each entry of ``start``.

    Parameters
    ----------
    intercepts
        Replaces ``const``, with a row for each gap and a column for each regime.
    scheme
        ``"exact"`` chooses its own steps and follows the boundary condition at each threshold.
        ``"euler"`` and ``"binary"`` are the chains of Hyndman (1992, section 4.6), with normal
        shocks and with shocks of plus or minus one.
    step
        The longest internal step. The chains cut each gap into equal steps no longer than this,
        or into ten if it is not given.

    A path that overflows stays infinite.
    """
    _checks.check_choice("scheme", scheme, SCHEMES)
    longest = math.inf if step is None else _checks.check_number("step", step, 0.0, math.inf)
    _checks.check_simulation_size(float(np.size(start)) * np.size(gaps))
    start, gaps = _checks.check_array("start", start), _checks.check_array("gaps", gaps)
    if start.ndim != 1 or gaps.ndim != 1:
        raise ValueError("start and gaps must be one-dimensional.")
    paths = np.empty((start.size, gaps.size))
    if not paths.size:
        return paths
    if gaps.min() < 0:
        raise ValueError("gaps must not be negative.")
    gamma = float(regimes.gamma)
    if gamma > 0 and start.min() < 0:
        raise ValueError("start must not be negative when gamma > 0.")
    if intercepts is not None and np.shape(intercepts) != (gaps.size, regimes.count):
        raise ValueError("intercepts must have a row for each gap and a column for each regime.")

    kept, edges = lamperti.occupied(regimes)
    consts = regimes.const[None] if intercepts is None else intercepts
    consts = _checks.check_array("The intercepts", consts)
    if scheme == "exact" and len(kept) > 2 and gaps.any():
        typical = float(np.median(gaps[gaps > 0]))
        kept, edges = _without_narrow_regimes(regimes, consts, kept, edges, typical)
    consts, power = np.ascontiguousarray(consts[:, kept]), BOUNDARY_POWER[regimes.boundary]
    table = _table(regimes.a[kept, 0], regimes.sigma[kept], edges, power)
    place = 0, 0, math.inf
    if scheme == "exact":
        if step is not None:
            _checks.check_simulation_size(paths.size, start.size * float(gaps.sum()) / longest)
        arguments = rng, table, consts, gamma or None, start, gaps, longest
        sides, ends = np.empty((kept.size, 2, 4)), gaps.cumsum()
        for steps in itertools.count(threads.STEPS, threads.STEPS):
            path, i, left = place = kernels.exact_paths(
                *arguments, sides, paths, place, threads.STEPS
            )
            if path == start.size:
                break
            # The number of steps depends on where the paths go, so it is projected as they run.
            if steps >= _STEPS_BEFORE_CHECK and ends[-1] > 0:
                share = (path + (ends[i] - min(left, gaps[i])) / ends[-1]) / start.size
                _checks.check_simulation_size(paths.size, steps / max(share, 1e-20))
    else:
        # A gap that is a whole number of steps but for rounding takes that number.
        counts = np.full(gaps.size, 10.0) if step is None else np.ceil(gaps / longest * (1 - 1e-9))
        _checks.check_simulation_size(paths.size, start.size * counts.sum())
        chain = rng, table, consts, gamma, power, scheme == "binary", start, gaps, counts, paths
        threads.resume(kernels.chain_paths, chain, place, start.size)
    return paths


def _without_narrow_regimes(
    regimes: Regimes, consts: FloatArray, kept: IntArray, edges: FloatArray, gap: float
) -> tuple[IntArray, FloatArray]:
    """Divide each negligibly narrow regime between its neighbours; return the regimes and edges.

    Steps near a regime shrink with the square of its width, so it would be slow to simulate. In the
    limit its two thresholds act as one, under the same boundary condition.
    """
    for j in range(len(kept) - 2, 0, -1):
        if _influence(regimes, consts, kept[j - 1 : j + 2], edges[j : j + 2], gap) < _NEGLIGIBLE:
            kept = np.delete(kept, j)
            edges = np.concatenate([edges[:j], [edges[j : j + 2].mean()], edges[j + 2 :]])
    return kept, edges


def _influence(
    regimes: Regimes, consts: FloatArray, three: IntArray, ends: FloatArray, gap: float
) -> float:
    """The relative effect on a step of the middle one of ``three`` regimes, between ``ends``.

    Its volatility adds to the scale and speed measures, here relative to those of the range that a
    step covers in a neighbour. Its drift changes the scale density by ``2 width drift / sigma^2``.
    """
    level, power = ends.mean(), BOUNDARY_POWER[regimes.boundary]
    with np.errstate(all="ignore"):
        volatility = regimes.sigma[three] * level**regimes.gamma
        ratios = volatility[1] / volatility[::2]
        density = np.maximum(np.maximum(ratios**-power, ratios ** (power - 2)), 1.0)
        drift = np.abs(consts[:, three] - regimes.a[three, 0] * level) / volatility**2
        per_width = (density / volatility[::2]).max() / math.sqrt(gap) + 2 * drift.max()
        return float((ends[1] - ends[0]) * per_width)


def _table(rate: FloatArray, sigma: FloatArray, edges: FloatArray, power: int) -> FloatArray:
    """The coefficients as the kernels take them."""
    if not (np.isfinite(rate + sigma).all() and sigma.min() > 0):
        raise ValueError("The coefficients must be finite, and sigma positive.")
    table = np.zeros((rate.size, 5))
    table[:, kernels.RATE], table[:, kernels.SIGMA] = rate, sigma
    table[:, kernels.LOWER], table[:, kernels.UPPER] = edges[:-1], edges[1:]
    table[:-1, kernels.RISE] = 1 / (1 + (sigma[1:] / sigma[:-1]) ** (power - 1))
    return table
