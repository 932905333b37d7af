"""A fit's half-lives: of each regime alone, or of the response to a jump of a given size."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from ctarmodels._checks import (
    check_alpha,
    check_array,
    check_length,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines import dynamics
from ctarmodels.processes.arguments import require_finite
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.responses import (
    MOST_STEPS,
    is_exact,
    is_linear,
    responses,
    rough_responses,
    step_counts,
)
from ctarmodels.results import rates
from ctarmodels.results.dynamics import _origin, _origins_in_sample
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.responses import COLUMNS, Request

#: The upper end of a half-life is sought up to these multiples of its estimate, in the same cases.
_EXACT_REACH, _SIMULATED_REACH = 1000, 10
#: An exact response that has not halved after this many typical gaps never does.
_NEVER = 1e5


def half_lives(
    fitted: FittedModel,
    alpha: float = 0.05,
    *,
    size: ArrayLike | None = None,
    start: ArrayLike | None = None,
    draws: int | None = None,
    repetitions: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """The time in which a deviation halves, with an interval: by regime, or by its ``size``.

    A regime's half-life is ``log(2)`` over the decay of its slowest root, in the time unit: for a
    cycle, the half-life of its amplitude. With ``lags`` that is the largest root of the whole
    recursion. It describes the regime's own drift, as if a path never left the regime.

    With ``size`` it is the first time at which `impulse_responses` to a jump of that size from
    the long-run mean has halved, on paths that may cross thresholds. Between the steps of a model
    that has them, the response is taken to decay exponentially.

    The interval holds near a unit root. It has the rates that a t test does not reject, each
    with the critical values that apply if it is true (Stock 1991). So it is not centred on the
    estimate, which is too short in a short sample. Where the fit is averaged over its
    thresholds, so are the p-values of those tests. With ``size`` it comes from the draws of
    `impulse_responses`, which follow the same tests.

    In a panel the critical values approach the normal ones as the groups grow in number, and
    the test takes each group's first value as given.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level.
    size : float or list of float, optional
        Jumps in the units of the series, which may be negative.
    start : float or array_like, optional
        With ``size``, the level before the jump, in place of the long-run mean. Regressors are
        at their means in the sample, and the volatility at its average.
    draws, repetitions, rng
        With ``size``, as in `impulse_responses`.

    Returns
    -------
    DataFrame
        A row for each regime. ``estimate``, ``lower`` and ``upper`` are infinite where nothing
        decays, and the ends are NaN for a rate that is held or has no standard error.
        ``outside`` marks a regime whose own mean lies beyond its thresholds: a path leaves it
        before it gets there.

        With ``size``, a row for each size and the first three columns, headed "exact" or
        "simulated". Unless the model is linear, ``attrs["start"]`` is the level before the jump.
        Where the response is simulated, an upper end beyond ten times the longest estimate is
        given as infinite.

    Raises
    ------
    ValueError
        Without ``size``, if the drift has ``powers``. With it, if the regime follows an outside
        variable, or if ``start`` is left out and a nonlinear process has no long-run mean.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> y = ct.CARProcess(0.1, sigma=1).simulate(200, rng=0)
    >>> ct.CAR(y).fit().half_lives().round(1)
            estimate  lower  upper  outside
    regime
    0            6.5    4.3   28.7    False
    """
    if size is None:
        if any(x is not None for x in (start, draws, repetitions)):
            raise ValueError("start, draws and repetitions are for half-lives by size. Give size.")
        return rates.half_lives(fitted, alpha)
    check_length("size", sizes := np.atleast_1d(check_array("size", size)), 20)
    if sizes.ndim != 1 or not sizes.size or not sizes.all():
        raise ValueError("size must be a number or a flat list of numbers, none of them zero.")
    request = Request.read(fitted, check_alpha(alpha), draws, repetitions, rng)
    if request.origin.held and request.origin.regimes.switching.rule.outside:
        raise ValueError(
            "The regime follows an outside threshold_variable, so the time to halve depends on its "
            "path. Leave out size for each regime's half-life, or use impulse_responses."
        )
    origin = _at_rest(request, start)
    if request.decays is not None:
        table = np.tile(rates.half_lives(fitted, alpha)[COLUMNS].to_numpy(), (len(sizes), 1))
    else:
        table = _halving_times(request, origin, sizes).T
    frame = request.labelled(pd.DataFrame(table, pd.Index(sizes, name="size"), COLUMNS))
    if not is_linear(origin):
        frame.attrs["start"] = origin.level
    return frame


def _at_rest(request: Request, start: Any) -> Origin:
    """The process at ``start`` or its long-run mean, with the mean regressors and volatility."""
    fitted, params = request.fitted, request.fitted.fit.params
    if is_linear(request.origin):
        return _origins_in_sample(fitted, params, 1)[0]
    origin = _origin(fitted, params, np.array(fitted.exposure.regressors))
    if origin.batch.shocks.rule.blocks:
        fitted.require_data()
        origin = replace(origin, memory=_origins_in_sample(fitted, params, 1)[0].memory)
    if start is not None:
        return origin.at(start)
    regimes, mean = origin.regimes, math.inf
    if not origin.has_trend and dynamics.is_stationary(regimes):
        if origin.is_diffusion:
            mean = dynamics.stationary_law(regimes).mean()
        else:
            mean = _simulated_mean(request, origin)
    if not math.isfinite(mean):
        raise ValueError(
            "The fitted process has a trend or does not return, so it has no long-run mean to jump "
            "from. Give a start."
        )
    return origin.at(mean)


def _simulated_mean(request: Request, origin: Origin) -> float:
    """The mean over the later three quarters of long paths from the middle of the data."""
    origin = origin.at(np.median(request.fitted.require_data().net.values))
    steps = np.full(MOST_STEPS, origin.gap)
    paths = origin.paths(steps, 128, np.random.default_rng(request.seed))
    return float(require_finite(paths)[:, len(steps) // 4 :].mean())


def _halving_times(request: Request, origin: Origin, sizes: FloatArray) -> FloatArray:
    """Rows of the estimate and the two ends, with a column for each size.

    A rough search finds how far the responses must be followed. An exact estimate is then refined.
    """
    exact, stepped = is_exact(origin), bool(origin.regimes.gap) or not is_exact(origin)
    limit = origin.gap * _NEVER
    if not exact:  # Rounding up may add a step at each horizon.
        pace = step_counts([origin], sizes, np.array([origin.gap]))[0]
        limit = origin.gap * max((MOST_STEPS - 400) // pace, 1)

    def horizons_to(reach: float) -> FloatArray:
        """Zero, and then times that grow by a few percent."""
        last = math.ceil(min(reach, limit) / origin.gap)
        if origin.regimes.gap and last <= MOST_STEPS:
            return np.arange(last + 1) * origin.gap
        if stepped and origin.stepwise:
            return np.unique(np.append(0.0, np.geomspace(1, last, 400).round())) * origin.gap
        count = 400 if is_linear(origin) else 80
        return np.append(0.0, np.geomspace(0.02 if exact else 0.2, last, count)) * origin.gap

    reach = 4 * origin.gap
    while True:
        horizons = horizons_to(reach)
        if exact:
            found = rough_responses([origin], [], sizes, horizons, None, request.seed)[0]
        else:
            found = responses([origin], sizes, horizons, 256, request.seed)
        longest = _first_halved(found / sizes[:, np.newaxis], horizons).max()
        if longest < math.inf or reach >= limit:
            break
        reach *= 4
    if longest == math.inf and not exact:
        raise ValueError(
            f"A simulated response has not halved after {limit:.4g} time units, and following it "
            "further would take minutes. Use half_lives without size, or impulse_responses."
        )
    horizons = horizons_to(longest * (_EXACT_REACH if exact else _SIMULATED_REACH))
    try:
        drawable = bool(len(request.vectors))
    except ValueError:  # As in the table by regime, a fit without standard errors has no ends.
        drawable, request.vectors = False, np.empty((0, len(request.fitted.fit.params)))
    curves = (request.rough if exact else request.drawn)([origin], sizes, horizons)
    times = _first_halved(curves / sizes[:, np.newaxis], horizons)
    for k in () if stepped else np.flatnonzero(np.isfinite(times[0])):

        def excess(time: float, size: FloatArray = sizes[k : k + 1]) -> float:
            return float(request.estimate([origin], size, np.array([time]))[0, 0] / size[0] - 0.5)

        after = np.searchsorted(horizons, times[0, k])
        low, high = horizons[max(after - 2, 0)], horizons[min(after + 1, len(horizons) - 1)]
        if excess(low) > 0 > excess(high):
            times[:, k] *= optimize.brentq(excess, low, high, xtol=1e-9 * high) / times[0, k]
    return request.with_ends(times) if drawable else times * np.array([[1], [np.nan], [np.nan]])


def _first_halved(curves: FloatArray, horizons: FloatArray) -> FloatArray:
    """When curves from 1, along the last axis, first reach a half; infinite if they never do.

    They are interpolated in logs, or linearly to a value that is not positive.
    """
    after = np.maximum((curves <= 0.5).argmax(axis=-1), 1)
    high, low = (
        np.take_along_axis(curves, x[..., np.newaxis], -1)[..., 0] for x in (after - 1, after)
    )
    with np.errstate(all="ignore"):
        share = np.where(
            low > 0, np.log(2 * high) / np.log(high / low), (high - 0.5) / (high - low)
        )
        times = horizons[after - 1] + share * np.diff(horizons)[after - 1]
    return np.where(low <= 0.5, times, np.inf)
