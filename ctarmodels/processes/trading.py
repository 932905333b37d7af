"""The levels at which to buy and to sell a series that reverts to its mean (Bertram 2010).

They maximise the profit of a round trip over its mean time, ``(exit - entry - cost) / cycle``. For
a diffusion with the stationary density ``p`` and distribution function ``F``, the cycle is the
integral from entry to exit of ``2 / (variance p)``, and the holding time that of the same times
``F``. For another process the round trips are counted on long simulated paths.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, special

from ctarmodels._checks import check_count, check_number
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines import dynamics
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.processes.arguments import read_rng, require_finite
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.simulated_passage import longest_step, roughness
from ctarmodels.specification.coefficients import Regimes

#: The default number of simulated steps, and the paths that share them.
STEPS, _PATHS = 400_000, 16
#: A simulation tries this many levels, and warns if the best pair has fewer round trips than this.
_LEVELS, _FEWEST_TRIPS = 61, 400
#: Steps are halved until they move by this share of the series' spread, or are this many.
_FINE, _MOST_POINTS = 0.2, 4_000_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def trading_levels(origin: Origin, cost: Any, steps: Any, rng: Seed) -> pd.Series:
    """The best levels for the process of ``origin``, for a user's arguments."""
    if not (cost := check_number("cost", cost, -np.inf, np.inf)) > 0:
        raise ValueError(
            f"cost must be positive, not {cost:g}. Without one it pays to trade ever more often, "
            "and no levels are best."
        )
    steps, rng = check_count("steps", steps, 10_000, 20_000_000), read_rng(rng)
    if origin.has_trend:
        raise ValueError("With a trend the series returns to no fixed levels. Fit it without one.")
    if not dynamics.is_stationary(origin.regimes):
        raise ValueError(
            "The process is not stationary, so a path may never return to a level, and a round "
            "trip has no finite mean time. There are no trading levels."
        )
    exact = origin.is_diffusion
    found = _exact(origin.regimes, cost) if exact else _simulated(origin, cost, steps, rng)
    entry, exit_, holding, cycle = found
    levels = pd.Series(
        [entry, exit_, (exit_ - entry - cost) / cycle, holding, cycle],
        ["entry", "exit", "return_rate", "holding_time", "cycle_time"],
        name="exact" if exact else "simulated",
    )
    levels.attrs["exact"] = exact
    return levels


def _too_costly(cost: float) -> ValueError:
    return ValueError(
        f"At cost={cost:g} the best levels lie further out than the process goes. The cost is that "
        "of one round trip, in the units of the series."
    )


def _exact(regimes: Regimes, cost: float) -> tuple[float, float, float, float]:
    """The best pair on a grid that spans the stationary law, and is refined about that pair."""
    law = dynamics.stationary_law(regimes)
    grid = law.ppf(special.ndtr(np.linspace(-7, 7, 2001)))
    grid = grid[np.isfinite(grid) & (grid > regimes.floor)]
    grid = np.union1d(grid, regimes.thresholds.clip(grid[0], grid[-1]))
    for _ in range(4):
        levels, halves = grid, np.diff(grid)[:, np.newaxis] / 2
        points = levels[:-1, np.newaxis] + halves * (1 + _NODES)
        with np.errstate(all="ignore"):
            logs = law.logpdf(points) + 2 * np.log(regimes.volatility(points))
            times = np.fmin(2 * halves * _WEIGHTS * np.exp(-logs), 1e200)
        low, high = _best_pair(levels, times.sum(axis=1), cost)
        near = (levels[np.clip([k - 2, k + 2], 0, len(levels) - 1)] for k in (low, high))
        grid = np.union1d(levels, np.concatenate([np.linspace(a, b, 81) for a, b in near]))
    if high == len(levels) - 1 or (low == 0 and not regimes.positive):
        raise _too_costly(cost)
    times, points = times[low:high], points[low:high]
    return levels[low], levels[high], (times * law.cdf(points)).sum(), times.sum()


def _best_pair(levels: FloatArray, times: FloatArray, cost: float) -> tuple[int, int]:
    """By Dinkelbach's iteration: maximise profit less a rate times the cycle, and update the rate.

    ``times`` are the cycles between neighbouring ``levels``.
    """
    best, rate, middle = (0, len(levels) - 1), 0.0, len(times) // 2
    # Summed outward from the middle, so that the huge times of the tails do not swamp the rest.
    clock = np.r_[-times[:middle][::-1].cumsum()[::-1], 0.0, times[middle:].cumsum()]
    while True:
        worth = levels - rate * clock
        high = int((worth - np.minimum.accumulate(worth)).argmax())
        low = int(worth[: high + 1].argmin())
        profit, cycle = levels[high] - levels[low] - cost, clock[high] - clock[low]
        if not (cycle > 0 and profit / cycle > rate):
            return best
        best, rate = (low, high), profit / cycle


def _simulated(
    origin: Origin, cost: float, steps: int, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    """The best pair among evenly spaced levels, by the round trips that long paths complete."""
    track, step = _turning_points(origin, steps, rng)
    bottom, top = np.quantile(track[::7], [0.001, 0.999])
    levels = np.linspace(bottom, top, _LEVELS)
    # A point's rank counts the levels below it. Only changes of rank matter to a count.
    ranks = np.searchsorted(levels, track).astype(np.int8)
    moves, trips = ranks[np.append(True, np.diff(ranks) != 0)], np.zeros((_LEVELS, _LEVELS))
    for low in range(_LEVELS):
        # Between two visits to the entry level, the position is sold if the peak passes the exit.
        peaks = np.maximum.reduceat(moves, np.flatnonzero(moves <= low))
        trips[low] = np.bincount(peaks, minlength=_LEVELS + 1)[::-1].cumsum()[::-1][1:]
    profits = trips * (levels - levels[:, np.newaxis] - cost)
    low, high = divmod(int(profits.argmax()), _LEVELS)
    if not profits[low, high] > 0 or high == _LEVELS - 1:
        raise _too_costly(cost)
    if (count := trips[low, high]) < _FEWEST_TRIPS:
        message = (
            f"The simulated paths made only {count:.0f} round trips, so these levels are rough and "
            "their return is overstated. Raise steps."
        )
        warn([Note.warning(ApproximationWarning, message)])
    signals = np.flatnonzero((ranks <= low) | (ranks > high))
    held = np.diff(signals)[ranks[signals[:-1]] <= low].sum()
    return levels[low], levels[high], step * held / count, step * len(track) / count


def _turning_points(
    origin: Origin, steps: int, rng: np.random.Generator
) -> tuple[FloatArray, float]:
    """Stationary paths end to end, with their extremes between steps; and the time per point."""
    origin = origin.at(dynamics.draw_starts(origin.regimes, 1, rng)[0, 0])
    step, count = origin.gap if origin.stepwise else longest_step(origin), steps // _PATHS
    gaps, burn = np.full(count + count // 10, step), count // 10
    with np.errstate(all="ignore"):
        paths = require_finite(origin.paths(gaps, _PATHS, rng))
    variances, margins = roughness(origin, paths, np.append(0.0, gaps.cumsum()), paths[:, :-1])
    paths = paths[:, burn:]
    if variances is None:
        spline = interpolate.CubicSpline(np.arange(count + 1), paths, axis=1)
        return spline(np.arange(4 * count) / 4).ravel(), step / 4
    before, after = paths[:, :-1].ravel(), paths[:, 1:].ravel()
    variances, margins = variances[:, burn:].ravel(), margins[:, burn:].ravel()
    while variances.mean() > _FINE**2 * paths.var() and 2 * len(before) <= _MOST_POINTS:
        middle = rng.normal((before + after) / 2, np.sqrt(variances) / 2)
        before, after = (np.column_stack(x).ravel() for x in ((before, middle), (middle, after)))
        variances, margins, step = variances.repeat(2) / 2, margins.repeat(2), step / 2
    # The least and the greatest value of a Brownian bridge; a rising step has the least first.
    change, draws = after - before, rng.standard_exponential((2, len(before)))
    reach = np.maximum(np.sqrt(change**2 + 2 * variances * draws) / 2 - margins, abs(change) / 2)
    extremes = (before + after) / 2 + np.copysign(reach, change) * np.array([[-1.0], [1.0]])
    return np.maximum(extremes.T.ravel(), origin.regimes.floor), step / 2
