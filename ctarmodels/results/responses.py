"""A fit's impulse responses with their intervals.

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
from scipy import special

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
from ctarmodels.processes.arguments import read_rng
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
#: A plot has seven curves, so by default each may take only this many simulated steps.
_PLOTTED_STEPS = MOST_STEPS // 4
COLUMNS = ["estimate", "lower", "upper"]


@dataclass
class Request:
    """The options that all responses of one call share, with its draws of the parameters."""

    fitted: FittedModel
    alpha: float | None
    draws: int | None
    pairs: int | None
    seed: int

    @classmethod
    def read(cls, fitted: FittedModel, alpha: Any, draws: Any, pairs: Any, rng: Seed) -> Request:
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
        return pd.DataFrame(table.T, pd.Index(horizons, name="horizon"), COLUMNS[: len(table)])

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
    request = Request.read(fitted, alpha, draws, repetitions, rng)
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
    request = Request.read(fitted, alpha, draws, repetitions, rng)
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


def _plotted_horizons(request: Request, steps: Any) -> FloatArray:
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
