"""Transition densities and tail probabilities, each by the cheapest method that is accurate.

A *step* is a start, an end and the gap of time between them. Its law comes from inverting a Laplace
transform (see `kernels.transforms`): first on a contour shared with similar steps, and if that is
inaccurate on a contour of its own. If both fail, a normal approximation is used.

Arrays are one-dimensional, contiguous and writable. The process has no shift, and ``table`` is the
result of `tabulate`.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.engines.diffusion import lamperti
from ctarmodels.engines.diffusion.kernels import cells as kept
from ctarmodels.engines.diffusion.kernels import saddle_contour, shared_contour
from ctarmodels.engines.diffusion.tables import Tables, tabulate
from ctarmodels.numerics import threads
from ctarmodels.numerics.linear import first_order_step
from ctarmodels.specification.coefficients import Regimes

#: The starts, ends and gaps.
Steps = tuple[FloatArray, FloatArray, FloatArray]


def log_density(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The log density of each step, and a numerical error estimate (infinite if approximated)."""
    table = tabulate(regimes)
    if table is None:
        return np.full(start.size, -np.inf), np.full(start.size, np.inf)
    logs, errors = _invert_together(table, (start, end, gaps), tails=False)
    hard = (errors > shared_contour.TOLERANCE).nonzero()[0]
    if hard.size:
        with np.errstate(all="ignore"):
            steps = start[hard], end[hard], gaps[hard]
            logs[hard], errors[hard] = _density_on_own_contour(regimes, table, *steps)
    return logs, errors


def _density_on_own_contour(
    regimes: Regimes, table: Tables, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    start, gaps = start_above_zero(regimes, start, gaps)
    logs, errors = _invert_singly(regimes, table, (start, end, gaps), tails=False)
    failed = ~(errors < 0.1)
    if failed.any():
        centre, spread = normal_step(regimes, start, gaps)
        scores = lamperti.distance(regimes, centre, end) / spread
        guess = -0.5 * scores**2 - np.log(math.sqrt(2 * math.pi) * spread * regimes.volatility(end))
        # A contour sum that cancelled to rounding error still bounds the density from above.
        guess = np.fmin(np.where(guess < np.inf, guess, -np.inf), logs + np.log(10 * errors))
        logs[failed], errors[failed] = np.maximum(guess[failed], -1e100), np.inf
        impossible = np.isinf(end)
        if regimes.positive:
            impossible |= (end <= 0) | (start == 0)
        logs[impossible], errors[impossible] = -np.inf, 0.0
    return logs, errors


def tails(
    regimes: Regimes,
    table: Tables,
    start: FloatArray,
    end: FloatArray,
    gaps: FloatArray,
    slack: FloatArray | float = 0.0,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """``P(Y <= end)``, ``P(Y > end)``, and an estimate of their absolute numerical error.

    The tail on the far side of ``end`` from the start has relative accuracy, unless an absolute
    error of ``slack`` is allowed. The error is infinite where the normal approximation was used.
    """
    start, gaps = start_above_zero(regimes, start, gaps)
    lower, upper, errors = np.zeros(start.size), np.ones(start.size), np.zeros(start.size)
    centre, spread = normal_step(regimes, start, gaps)
    scores = lamperti.distance(regimes, centre, end) / spread
    if not regimes.positive:
        known = stays_inside(regimes, start, gaps, scores) | np.isinf(end)
        lower, upper = ndtr(scores), ndtr(-scores)
    else:
        certain = (end == np.inf) | ((start == 0) & (end >= 0))
        known = certain | (end < 0) | ((end == 0) & lamperti.reflects(regimes))
        lower[certain], upper[certain] = 1.0, 0.0
        # The mass that zero has absorbed is the limit of the lower tail.
        end = np.where(end == 0, 1e-14 * start, end)

    rest = np.flatnonzero(~known)
    start, end, gaps, scores = start[rest], end[rest], gaps[rest], scores[rest]
    logs, relative = _invert_together(table, (start, end, gaps), tails=True)
    allowed = slack if isinstance(slack, float) else slack[rest]
    hard = np.flatnonzero(~((relative < 1e-7) | (relative * np.exp(logs) < allowed)))
    if hard.size:
        steps = start[hard], end[hard], gaps[hard]
        logs[hard], relative[hard] = _invert_singly(regimes, table, steps, tails=True)
    beyond = np.minimum(np.exp(logs), 1.0)
    failed, rising = ~(relative < np.inf), start <= end
    lower[rest] = np.where(failed, ndtr(scores), np.where(rising, 1 - beyond, beyond))
    upper[rest] = np.where(failed, ndtr(-scores), np.where(rising, beyond, 1 - beyond))
    errors[rest] = np.where(failed, np.inf, relative * beyond)
    if failed.any():
        # A tail that starts 60 standard deviations beyond the drift's reach underflows to 0.
        drifts = (regimes.drifts(y) for y in (start, end))
        units = regimes.sigma * np.minimum(start, end)[:, None] ** regimes.gammas
        side = np.where(rising, 1.0, -1.0)[:, None]
        carried = np.maximum(*(side * drift / units for drift in drifts)).max(axis=1).clip(0) * gaps
        remote = np.abs(lamperti.distance(regimes, start, end)) - carried > 60 * np.sqrt(gaps)
        settled = rest[failed & remote]
        upper[settled] = 1.0 - rising[failed & remote]
        lower[settled], errors[settled] = 1 - upper[settled], 0.0
    errors[rest] += np.where(beyond > 0.5, 1e-15, 0.0)
    return lower, upper, errors


def normal_step(
    regimes: Regimes, start: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean if the regime did not change, and the standard deviation at unit volatility."""
    span, variance = first_order_step(regimes.rate(start), gaps)
    centre = start + regimes.drift(start) * span
    if regimes.positive:
        centre = np.maximum(centre, 1e-3 * start)
    return centre, np.sqrt(variance)


def stays_inside(
    regimes: Regimes, start: FloatArray, gaps: FloatArray, scores: FloatArray | float
) -> BoolArray:
    """At ``gamma = 0``, whether a step is linear: its regime is, and the chance of reaching a
    threshold is negligible beside the normal tail at ``scores``.
    """
    if not regimes.noise_alone:
        return np.zeros(len(start), bool)
    regime, edges = regimes.regime_of(start), lamperti.bounds(regimes)
    centre, spread = normal_step(regimes, start, gaps)
    room = np.minimum(
        np.minimum(start, centre) - edges[regime], edges[regime + 1] - np.maximum(start, centre)
    )
    # The path has about one independent try at the threshold in each time constant.
    tries = 1 + np.abs(regimes.a[regime, 0]) * gaps
    needed = np.sqrt(np.minimum(np.square(scores), 1600) + 60 + 2 * np.log(tries))
    return room > needed * spread * regimes.sigma[regime]


def start_above_zero(
    regimes: Regimes, start: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Move each start at a reflecting zero just above it, and shorten its gap to match."""
    gamma = regimes.gamma if regimes.noise_alone else min(regimes.gamma, 0.5)
    if not regimes.positive or start.all() or not lamperti.reflects(regimes):
        return start, gaps
    bottom = lamperti.occupied(regimes)[0][0]
    const, rate, sigma = regimes.const[bottom], regimes.a[bottom, 0], regimes.sigma[bottom]
    time = gaps / (1 + abs(rate) * gaps)
    if gamma <= 0.5:
        level = (1e-11 * sigma**2 * time) ** (0.5 / (1 - gamma))
        return np.where(start == 0, level, start), gaps
    # The drift alone acts at first. Follow it while the noise is below a millionth of the whole.
    noise = np.maximum(sigma**2 * const ** (2 * gamma - 2) * time ** (2 * gamma - 1), 1.0)
    lead = time * (1e-6 / noise) ** (1 / (2 * gamma + 1))
    lead = np.minimum(lead, 0.5 * lamperti.occupied(regimes)[1][1] / const)
    level = const * (-np.expm1(-rate * lead) / rate if rate else lead)
    return np.where(start == 0, level, start), np.where(start == 0, gaps - lead, gaps)


def _invert_together(table: Tables, steps: Steps, tails: bool) -> tuple[FloatArray, FloatArray]:
    start, end, gaps = steps
    logs, errors = np.empty(start.size), np.empty(start.size)
    indices = np.empty((3, 2 * min(start.size, shared_contour.CHUNK) + 1), dtype=np.int64)
    cells, work = np.empty(kept.CELLS_SHAPE), np.empty(kept.WORK)
    arguments = *table, start, end, gaps, tails, indices, cells, work, logs, errors
    threads.resume(shared_contour.invert_together, arguments, (0, 0, 0, 0), start.size)
    return logs, errors


def _invert_singly(
    regimes: Regimes, table: Tables, steps: Steps, tails: bool
) -> tuple[FloatArray, FloatArray]:
    start, end, gaps = steps
    logs, errors = np.empty(start.size), np.empty(start.size)
    distances = np.abs(lamperti.distance(regimes, start, end)) / np.sqrt(gaps)
    work = np.empty(saddle_contour.WORK)
    arguments = *table, start, end, gaps, distances, tails, work, logs, errors
    place = 0, saddle_contour.RESERVE, saddle_contour.CALL_LIMIT + 20.0 * start.size
    threads.resume(saddle_contour.invert_singly, arguments, place, start.size)
    return logs, errors
