"""A fit's impulse responses with their intervals, and its half-lives by the size of a jump.

The response at horizon ``h`` to a jump ``d`` from the state ``x`` is
``E[Y(h) | x, level raised by d] - E[Y(h) | x]``. Its interval holds the central part of its values
at the `confidence_draws` of the parameters, from the same states.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from ctarmodels import graphics
from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_REPETITIONS,
    check_alpha,
    check_array,
    check_count,
    check_length,
    check_number,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data import index_by_times, read_future_outside
from ctarmodels.engines import dynamics
from ctarmodels.inference.rates.draws import confidence_draws
from ctarmodels.processes.arguments import read_rng, require_finite
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.responses import (
    MOST_STEPS,
    is_exact,
    is_linear,
    is_proportional,
    require_few,
    responses,
    rough_responses,
    step_counts,
)
from ctarmodels.results import rates
from ctarmodels.results.dynamics import _origin, _origin_at, _origins_in_sample
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.new_data import outside_variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The number of observations over which a response is averaged.
_STARTS = 100
#: The default draws of the parameters, where a response is exact and where it is simulated.
_EXACT_DRAWS, _SIMULATED_DRAWS = 1000, 200
#: The upper end of a half-life is sought up to these multiples of its estimate, in the same cases.
_EXACT_REACH, _SIMULATED_REACH = 1000, 10
#: An exact response that has not halved after this many typical gaps never does.
_NEVER = 1e5
#: A plot has seven curves, so by default each may take only this many simulated steps.
_PLOTTED_STEPS = MOST_STEPS // 4
_COLUMNS = ["estimate", "lower", "upper"]


@dataclass
class _Request:
    """The options that all responses of one call share, with its draws of the parameters."""

    fitted: FittedModel
    alpha: float | None
    draws: int | None
    pairs: int | None
    seed: int

    @classmethod
    def read(cls, fitted: FittedModel, alpha: Any, draws: Any, pairs: Any, rng: Seed) -> _Request:
        return cls(
            fitted,
            None if alpha is None else check_alpha(alpha),
            None if draws is None else check_count("draws", draws, 20, 10_000),
            None if pairs is None else check_count("repetitions", pairs, 100, MAX_REPETITIONS),
            int(read_rng(rng).integers(2**62)),
        )

    @cached_property
    def origin(self) -> Origin:
        return _origin(self.fitted, self.fitted.fit.params)

    @cached_property
    def vectors(self) -> FloatArray:
        assert self.alpha is not None
        fitted, origin = self.fitted, self.origin
        # With regressors in the drift each origin has its own process, which is slower.
        quick = is_linear(origin) or (is_exact(origin) and not np.asarray(origin.regressors).size)
        count = self.draws or (_EXACT_DRAWS if quick else _SIMULATED_DRAWS)
        stretch = rates.critical_value(fitted, self.alpha) / -special.ndtri(self.alpha / 2)
        own, rng = None if origin.regimes.powers else fitted.rates, np.random.default_rng(self.seed)
        return confidence_draws(fitted.problem, fitted.fit, own, count, rng, stretch)

    def estimate(self, origins: Sequence[Origin], sizes: FloatArray, at: FloatArray) -> FloatArray:
        return responses(origins, sizes, at, self.pairs, self.seed)

    def drawn(self, origins: Sequence[Origin], sizes: FloatArray, at: FloatArray) -> FloatArray:
        """The `rough` responses, moved by as much as makes the first of them the `estimate`.

        A diffusion's response never crosses zero, and the grid's error is a share of it. So one
        that is smaller than the first is moved in proportion.
        """
        rough, estimate = self.rough(origins, sizes, at), self.estimate(origins, sizes, at)
        with np.errstate(all="ignore"):
            shares = np.fmin(np.abs(rough[1:] / rough[0]), 1.0) if origins[0].is_diffusion else 1.0
            return np.vstack([estimate[np.newaxis], rough[1:] + shares * (estimate - rough[0])])

    def rough(self, origins: Sequence[Origin], sizes: FloatArray, at: FloatArray) -> FloatArray:
        """The responses at the estimates, and then at each draw."""
        vectors = self.vectors
        if len(shift := self.fitted.specification.at("shift")):  # A drawn floor may pass a start.
            lowest = min(x.level for x in origins) + min(sizes.min(), 0.0)
            vectors = vectors.copy()
            vectors[:, shift] = np.maximum(vectors[:, shift], -lowest)
        check_simulation_size(len(vectors) * len(sizes) * len(at))
        others = [partial(_with_params, self.fitted, params) for params in vectors]
        return rough_responses(origins, others, sizes, at, self.pairs, self.seed)

    def frame(self, origins: Sequence[Origin], size: float, horizons: FloatArray) -> pd.DataFrame:
        """The response to one jump, with any interval."""
        sizes = np.array([size])
        if self.alpha is None:
            table = self.estimate(origins, sizes, horizons)
        elif (decays := self.decays) is not None:
            with np.errstate(all="ignore"):
                ends = size * np.where(horizons > 0, np.exp(-np.outer(decays, horizons)), 1.0)
            table = np.vstack([self.estimate(origins, sizes, horizons), ends])
            table = np.array([table[0], table.min(axis=0), table.max(axis=0)])
        else:
            table = self.with_ends(self.drawn(origins, sizes, horizons)[:, 0])
        return pd.DataFrame(table.T, pd.Index(horizons, name="horizon"), _COLUMNS[: len(table)])

    @property
    def decays(self) -> FloatArray | None:
        """The interval of the rate, if the response is ``exp(-rate horizon)``."""
        regimes = self.origin.regimes
        if self.alpha is None or not is_linear(self.origin) or regimes.order > 1 or regimes.gap:
            return None
        ends = rates.decay_intervals(self.fitted, self.alpha)[0]
        least = 0.0 if regimes.a[0, 0] > 0 else -np.inf
        return None if np.isnan(ends).any() else np.maximum(ends, least)

    def with_ends(self, values: FloatArray) -> FloatArray:
        """The first of ``values``, and the central part of the rest, stretched to hold it.

        The end at ``p`` has the rank ``p (n + 1)``, which a further draw falls below with chance
        ``p``. A draw that overflowed counts as beyond both ends.
        """
        assert self.alpha is not None
        ends = []
        for sign in (1, -1):
            rest = np.nan_to_num(sign * values[1:], nan=-1e300).clip(-1e300, 1e300)
            end = np.quantile(rest, self.alpha / 2, axis=0, method="weibull")
            end = np.where(np.abs(end) > 1e250, np.copysign(np.inf, end), end)
            ends.append(sign * np.minimum(end, sign * values[0]))
        return np.array([values[0], *ends])

    def labelled(self, answer: Any) -> Any:
        exact = answer.attrs["exact"] = is_exact(self.origin)
        if isinstance(answer, pd.DataFrame):
            answer.columns.name = "exact" if exact else "simulated"
        return answer


def _with_params(
    fitted: FittedModel, params: FloatArray, origins: Sequence[Origin]
) -> list[Origin]:
    """The same states and pasts under other parameters."""
    regressors = {np.asarray(x.regressors).tobytes(): x.regressors for x in origins}
    batches = {key: _origin(fitted, params, x).batch for key, x in regressors.items()}
    return [replace(x, batch=batches[np.asarray(x.regressors).tobytes()]) for x in origins]


def _horizons(fitted: FittedModel, steps: Any) -> FloatArray:
    if not pd.api.types.is_list_like(steps):
        return fitted.typical_gap * np.arange(
            check_count("steps", steps, 1, MAX_FORECAST_TIMES) + 1
        )
    check_length("steps", steps, MAX_FORECAST_TIMES)
    if np.asarray(steps).dtype.kind not in "iuf":
        raise TypeError("steps must be a count, or a list of numbers in the time unit.")
    horizons = check_array("steps", steps)
    if horizons.ndim != 1 or not horizons.size or horizons[0] < 0:
        raise ValueError("steps must be a count, or a flat list of horizons from zero on.")
    if (np.diff(horizons) <= 0).any():
        raise ValueError("The horizons in steps must increase.")
    fitted.require_steps(horizons)
    return horizons


def _outside_path(
    fitted: FittedModel, given: Any, steps: Any, horizons: FloatArray
) -> FloatArray | None:
    """The times and values of an outside threshold variable, counted from the end of the data."""
    sample, switching = fitted.problem.sample, fitted.specification.switching
    given = outside_variable(fitted, given)
    if sample.outside is None or fitted.regimes.count == 1:
        return None
    if given is not None and np.ndim(given) == 0:
        return np.array([[0.0], [check_number("threshold_variable", given, -np.inf, np.inf)]])
    if sample.grouped:
        raise ValueError(
            "The regime follows an outside threshold_variable. In a panel give one number at which "
            "it stays, or give a path to the results of get_group."
        )
    path, later = (
        np.array([sample.times - sample.times[-1], sample.outside]),
        horizons[horizons > 0],
    )
    if given is None:
        if horizons[-1] > switching.delay + switching.slack + fitted.typical_gap * (1 + 1e-9):
            raise ValueError(
                "The regime follows an outside threshold_variable, whose future the model does not "
                "know. Give it a value for each horizon after zero, or one constant."
            )
        return path
    labels = pd.Index(later) if pd.api.types.is_list_like(steps) else sample.future(steps)[0]
    values = read_future_outside(index_by_times(sample, given), labels, sample.clock.rounding)
    return np.hstack([path, [later, values]])


def _origins(fitted: FittedModel, start: Any, outside: FloatArray | None) -> list[Origin]:
    params = fitted.fit.params
    if start is None:
        return [replace(x, outside=outside) for x in _origins_in_sample(fitted, params, _STARTS)]
    return [replace(_origin_at(fitted, start, params), outside=outside)]


def impulse_responses(
    fitted: FittedModel,
    steps: Any,
    size: float = 1.0,
    start: ArrayLike | None = None,
    *,
    alpha: float | None = None,
    threshold_variable: Any = None,
    draws: int | None = None,
    repetitions: int | None = None,
    rng: Seed = 0,
) -> Any:
    """The change in the expected path after a jump in the level.

    The jump leaves the derivatives and the volatility as they were. The response is exact for a
    linear model, for linear regimes that an outside variable chooses, and at order 1 for regimes
    of the present level under normal shocks of constant volatility. Otherwise it is the mean
    difference between simulated paths that share their shocks.

    An interval holds at one horizon, and takes the start as known. It is averaged over any
    estimated threshold, and allows for the upward bias of rates as `half_lives` does, so it
    reaches further toward slow decay. With ``powers`` it does not allow for that bias.

    Parameters
    ----------
    steps : int or list of float
        A count of typical gaps, or increasing horizons in the time unit.
    size : float, default 1
        The jump, in the units of the series; it may be negative.
    start : float or array_like, optional
        The level before the jump, with the derivatives at zero, or all of ``Y, DY, ...``.
        Regressors and the volatility are then those of the end of the data. By default the
        response is averaged over the sample, for which 100 observations at evenly spaced
        quantiles of the level stand, each with its own state, past and regressors.
    alpha : float, optional
        Add intervals at the level ``1 - alpha``.
    threshold_variable : float or array_like, optional
        An outside threshold variable at each horizon after zero. As in `get_forecast` it goes on
        from the data, and each value holds until the next. One number holds at all times.
    draws : int, optional
        The draws of the parameters behind an interval; by default 1,000, or 200 if the response
        is simulated or a nonlinear drift has regressors.
    repetitions : int, optional
        The number of pairs of paths, where the response is simulated. The draws share as many
        again. By default it is 20,000, or fewer if those would take more than a few seconds.
    rng : int or numpy.random.Generator, default 0
        The source of randomness; the default makes the response repeatable.

    Returns
    -------
    Series or DataFrame
        Indexed by the horizon in the time unit. After a count it starts at 0, with ``size``. With
        ``alpha`` it has the columns ``estimate``, ``lower`` and ``upper``. It is headed "exact" or
        "simulated", which ``attrs["exact"]`` tells of a Series too.

    Raises
    ------
    ValueError
        If an outside variable's path is missing, or the jump takes a positive process below zero.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> y = ct.CARProcess(0.1, sigma=1).simulate(1000, rng=0)
    >>> results = ct.CAR(y).fit_constrained({"a1": 0.1})
    >>> results.impulse_responses(3, size=2).round(3).tolist()
    [2.0, 1.81, 1.637, 1.482]
    """
    horizons, size = _horizons(fitted, steps), check_number("size", size, -np.inf, np.inf)
    request = _Request.read(fitted, alpha, draws, repetitions, rng)
    origins = _origins(fitted, start, _outside_path(fitted, threshold_variable, steps, horizons))
    frame = request.frame(origins, size, horizons)
    name = fitted.problem.sample.name
    return request.labelled(frame["estimate"].rename(name) if alpha is None else frame)


def plot_impulse_responses(
    fitted: FittedModel,
    steps: Any = None,
    size: float | None = None,
    start: ArrayLike | None = None,
    *,
    alpha: float | None = 0.05,
    threshold_variable: Any = None,
    draws: int | None = None,
    repetitions: int | None = None,
    rng: Seed = 0,
    fig: Figure | None = None,
    ax: Any = None,
) -> Figure:
    """Draw `impulse_responses` by the starting level, and by the size and sign of the jump.

    Each is divided by its jump, so that the curves differ only where the model is not linear.
    If they cannot differ, there is one curve. The second panel averages over the sample, and
    leaves out a fall that would take a positive process below zero.

    Parameters
    ----------
    steps : int or list of float, optional
        As in `impulse_responses`; by default three of the longest finite half-life, up to a
        quarter of the span.
    size : float, optional
        The jump; by default half the standard deviation of the series. The second panel has
        rises and falls of this size and of four times it.
    start : float or list of float, optional
        The starting levels; by default the sample's quantiles at 10%, 50% and 90%.
    alpha : float or None, default 0.05
        One minus the level of the bands, or None for no bands.
    threshold_variable, draws, repetitions, rng
        As in `impulse_responses`. A path of the variable needs ``steps``.
    fig : Figure, optional
    ax : Axes or pair of Axes, optional
        One for the first panel alone, or one for each.

    Returns
    -------
    Figure
    """
    sample = fitted.require_data().net
    request = _Request.read(fitted, alpha, draws, repetitions, rng)
    if steps is None and np.ndim(threshold_variable):
        raise ValueError("A path of threshold_variable needs steps, to say when its values apply.")
    horizons = _plotted_horizons(request, steps)
    outside = _outside_path(fitted, threshold_variable, steps, horizons)
    jump = sample.values.std() / 2 if size is None else size
    if not (jump := check_number("size", jump, -np.inf, np.inf)):
        raise ValueError("size must not be zero, as each response is divided by it.")
    levels = np.quantile(sample.values, [0.1, 0.5, 0.9]) if start is None else start
    check_length("start", levels := check_array("start", levels).ravel(), 6)

    def curve(origins: list[Origin], size: float) -> pd.DataFrame:
        frame = request.frame(origins, size, horizons) / size
        return frame.rename(columns={"estimate": "response"})

    typical = _origins(fitted, None, outside)
    if not is_exact(request.origin) and repetitions is None:
        require_few(step_counts(typical, np.zeros(1), horizons), _PLOTTED_STEPS)
    if is_proportional(request.origin):
        groups, titles = [{"From any level": curve(typical, jump)}], [""]
    else:
        floor = request.origin.regimes.floor - min(x.level for x in typical)
        sizes = [x for x in abs(jump) * np.array([1, -1, 4, -4]) if x >= floor]
        groups = [
            {f"From {x:.4g}": curve(_origins(fitted, x, outside), jump) for x in levels},
            {f"Jump of {x:+.3g}": curve(typical, x) for x in sizes},
        ]
        titles = [f"After a jump of {jump:+.3g}", "Averaged over the sample"]
    labels = {"name": sample.name, "unit": sample.clock.label}
    return graphics.plot_responses(groups, titles, **labels, fig=fig, ax=ax)


def _plotted_horizons(request: _Request, steps: Any) -> FloatArray:
    """The horizons of ``steps``, with more between them where that costs nothing."""
    fitted, origin = request.fitted, request.origin
    if steps is None:
        decays = dynamics.rates(fitted.regimes.about(fitted.require_data().keyed))[0]
        reach = 3 * math.log(2) / decays[decays > 0].min() if decays.max() > 0 else math.inf
        steps = max(round(min(reach, fitted.description.span / 4) / fitted.typical_gap), 5)
        if not is_exact(origin):
            pace = step_counts(_origins(fitted, None, None), np.zeros(1), np.array([origin.gap]))[0]
            steps = max(min(steps, _PLOTTED_STEPS // (2 * int(pace))), 1)
    horizons = _horizons(fitted, steps)
    if pd.api.types.is_list_like(steps) or origin.regimes.gap or not is_linear(origin):
        return horizons
    parts = -(-200 // steps)
    return np.asarray(fitted.typical_gap * (np.arange(parts * steps + 1) / parts))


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
    request = _Request.read(fitted, check_alpha(alpha), draws, repetitions, rng)
    if request.origin.held and request.origin.regimes.switching.rule.outside:
        raise ValueError(
            "The regime follows an outside threshold_variable, so the time to halve depends on its "
            "path. Leave out size for each regime's half-life, or use impulse_responses."
        )
    origin = _at_rest(request, start)
    if request.decays is not None:
        table = np.tile(rates.half_lives(fitted, alpha)[_COLUMNS].to_numpy(), (len(sizes), 1))
    else:
        table = _halving_times(request, origin, sizes).T
    frame = request.labelled(pd.DataFrame(table, pd.Index(sizes, name="size"), _COLUMNS))
    if not is_linear(origin):
        frame.attrs["start"] = origin.level
    return frame


def _at_rest(request: _Request, start: Any) -> Origin:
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


def _simulated_mean(request: _Request, origin: Origin) -> float:
    """The mean over the later three quarters of long paths from the middle of the data."""
    origin = origin.at(np.median(request.fitted.require_data().net.values))
    steps = np.full(MOST_STEPS, origin.gap)
    paths = origin.paths(steps, 128, np.random.default_rng(request.seed))
    return float(require_finite(paths)[:, len(steps) // 4 :].mean())


def _halving_times(request: _Request, origin: Origin, sizes: FloatArray) -> FloatArray:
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
