"""How the fitted process passes a level and responds to a shock."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels import graphics
from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_REPETITIONS,
    check_alpha,
    check_array,
    check_count,
    check_length,
    check_number,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines import dynamics
from ctarmodels.inference.parameter_draws import draw_params
from ctarmodels.processes.arguments import read_rng
from ctarmodels.processes.first_passage import REPETITIONS, FirstPassage, first_passage
from ctarmodels.processes.moments import is_linear, responses
from ctarmodels.processes.origin import Origin
from ctarmodels.results import origins
from ctarmodels.results.half_lives import HalfLifeResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The observations over which a response is averaged.
_STARTS = 100
#: The same in a plot, with its paths for the estimates and for each draw.
_PLOTTED_STARTS, _PLOTTED_PATHS, _DRAWN_PATHS = 12, 6000, 384

FirstPassage._draw = graphics.plot_passage


class DynamicsResults(HalfLifeResults):
    """The part of `Results` that describes the pace of the process."""

    @property
    def _gap(self) -> float:
        return self._description.gaps[1]

    @property
    def _origin_at_end(self) -> Origin:
        """The process as it stands at the end of the data."""
        state = self._forecaster.uncentred(self._state)
        return origins.origin_at_end(self._problem, self._fit.params, self._gap, state)

    def _origin_at(self, start: Any, params: FloatArray) -> Origin:
        """The process at ``start``, with the regressors and volatility of the end of the data."""
        origin = origins.origin_of(self._problem, params, self._gap)
        return origins.with_volatility(origin, self._state).at(start)

    def _origins_in_sample(self, params: FloatArray, count: int) -> list[Origin]:
        """At the sample's mean volatility. A linear response is the same from any of them."""
        origin = origins.origin_of(self._problem, params, self._gap)
        if is_linear(origin):
            return [origin]
        if not self._problem.has_data:
            raise ValueError(
                "The data were removed, so there is no sample to average over. Give a start."
            )
        found = origins.origins_in_sample(self._problem, params, self._gap, count)
        if not (rule := origin.batch.shocks.rule).blocks:
            return found
        # GARCH's part is a factor on the variance; the score's are logs of one on the scale.
        scale = self._forecaster.mean_scale
        parts = np.array([scale**2, 0.0] if rule.rest else [0.0, math.log(scale)])
        return [replace(x, memory=x.memory._replace(parts=parts)) for x in found]

    def first_passage(
        self,
        level: float,
        start: ArrayLike | None = None,
        *,
        repetitions: int = REPETITIONS,
        rng: Seed = 0,
    ) -> FirstPassage:
        """The law of the time until the path first meets ``level``, at the estimates.

        The path is the continuous one, behind any measurement error or averages, so a crossing
        between two observations counts. Regressors keep their last values, and a trend goes on. The
        law is exact at order 1. It is simulated at higher orders, and with ``dist``,
        ``volatility``, a delay, a trend, or a start that measurement error hides.

        Parameters
        ----------
        level : float
        start : float or array_like, optional
            The level now, with the derivatives at zero, or all of ``Y, DY, ...``. By default the
            path goes on from the end of the data.
        repetitions : int, default 10,000
            The number of paths, where the law is simulated.
        rng : int or numpy.random.Generator, default 0
            The source of randomness; the default makes the law repeatable.

        Returns
        -------
        FirstPassage

        Raises
        ------
        ValueError
            If the regime follows an outside variable, whose future is unknown.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> y = ct.CARProcess(0.1, sigma=1).simulate(1000, rng=0)
        >>> passage = ct.CAR(y).fit().first_passage(0, start=5)
        >>> print(f"{passage.mean:.1f} {passage.quantile(0.5):.1f} {passage.cdf(30):.2f}")
        13.1 10.9 0.95
        """
        origin = self._origin_at_end if start is None else self._origin_at(start, self._fit.params)
        return first_passage(origin, level, repetitions, rng, self._problem.sample.clock.label)

    def _horizons(self, steps: Any) -> FloatArray:
        if not pd.api.types.is_list_like(steps):
            return self._gap * np.arange(check_count("steps", steps, 1, MAX_FORECAST_TIMES) + 1)
        check_length("steps", steps, MAX_FORECAST_TIMES)
        if np.asarray(steps).dtype.kind not in "iuf":
            raise TypeError("steps must be a count, or a list of numbers in the time unit.")
        horizons = check_array("steps", steps)
        if horizons.ndim != 1 or not horizons.size or horizons[0] < 0:
            raise ValueError("steps must be a count, or a flat list of horizons from zero on.")
        if (np.diff(horizons) <= 0).any():
            raise ValueError("The horizons in steps must increase.")
        return horizons

    def impulse_responses(
        self,
        steps: Any,
        size: float = 1.0,
        start: ArrayLike | None = None,
        *,
        repetitions: int = 20_000,
        rng: Seed = 0,
    ) -> pd.Series:
        """The change in the expected path after a jump in the level.

        The jump leaves the derivatives and the volatility as they were. A linear model's response
        is exact, in proportion to ``size`` and the same from every start. A threshold model's is
        exact at order 1 for linear regimes of the present level under Brownian shocks. Otherwise it
        is the mean difference between simulated paths that share their shocks.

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
        repetitions : int, default 20,000
            The number of pairs of paths, where the response is simulated.
        rng : int or numpy.random.Generator, default 0
            The source of randomness; the default makes the response repeatable.

        Returns
        -------
        Series
            Indexed by the horizon in the time unit. After a count it starts at 0, with ``size``.

        Raises
        ------
        ValueError
            If the regime follows an outside variable, or the jump takes a positive process below
            zero.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> y = ct.CARProcess(0.1, sigma=1).simulate(1000, rng=0)
        >>> results = ct.CAR(y).fit_constrained({"a1": 0.1})
        >>> results.impulse_responses(3, size=2).round(3).tolist()
        [2.0, 1.81, 1.637, 1.482]
        """
        horizons, size = self._horizons(steps), check_number("size", size, -np.inf, np.inf)
        paths, params = (
            check_count("repetitions", repetitions, 100, MAX_REPETITIONS),
            self._fit.params,
        )
        seed = int(read_rng(rng).integers(2**62))
        if start is None:
            starts = self._origins_in_sample(params, _STARTS)
        else:
            starts = [self._origin_at(start, params)]
        found = responses(starts, np.array([size]), horizons, paths, seed)[0]
        return pd.Series(found, pd.Index(horizons, name="horizon"), name=self._problem.sample.name)

    def plot_impulse_responses(
        self,
        steps: Any = None,
        size: float | None = None,
        start: ArrayLike | None = None,
        *,
        alpha: float | None = 0.05,
        draws: int = 100,
        rng: Seed = 0,
        fig: Figure | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw `impulse_responses` by the starting level, and by the size and sign of the jump.

        Each is divided by its jump, so that the curves differ only where the model is not linear.
        A linear model has one curve. The second panel averages over 12 quantiles of the sample, and
        leaves out a fall that would take a positive process below zero. The bands are pointwise,
        from draws of the parameters as in `get_forecast`, and can take a minute. Near a unit root
        they lie too low, unlike the intervals of `half_lives`.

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
        draws : int, default 100
            The number of draws of the parameters.
        rng : int or numpy.random.Generator, default 0
        fig : Figure, optional
        ax : Axes or pair of Axes, optional
            One for the first panel alone, or one for each.

        Returns
        -------
        Figure
        """
        fit, sample, rng = self._fit, self._data.net, read_rng(rng)
        horizons, seed = self._plotted_horizons(steps), int(rng.integers(2**62))
        jump = sample.values.std() / 2 if size is None else size
        if not (jump := check_number("size", jump, -np.inf, np.inf)):
            raise ValueError("size must not be zero, as each response is divided by it.")
        levels = np.quantile(sample.values, [0.1, 0.5, 0.9]) if start is None else start
        check_length("start", levels := check_array("start", levels).ravel(), 6)
        vectors, count = [fit.params], check_count("draws", draws, 20, 10_000)
        if alpha is not None:
            tails = [check_alpha(alpha) / 2, 1 - alpha / 2]
            vectors += list(draw_params(self._problem, fit, count, rng))
        typical = self._origins_in_sample(fit.params, _PLOTTED_STARTS)
        floor = -min(x.level for x in typical) if typical[0].regimes.positive else -np.inf
        sizes = np.array([x for x in abs(jump) * np.array([1, -1, 4, -4]) if x >= floor])
        straight = is_linear(typical[0])

        def curves(params: FloatArray) -> FloatArray:
            paths = _PLOTTED_PATHS if params is fit.params else _DRAWN_PATHS
            cases = [([self._origin_at(x, params)], np.array([jump])) for x in levels]
            cases.append((self._origins_in_sample(params, _PLOTTED_STARTS), sizes))
            exact = params is fit.params
            found = (
                responses(*x, horizons, paths, seed, exact) / x[1][:, np.newaxis] for x in cases
            )
            return next(found) if straight else np.vstack(list(found))

        estimate, *drawn = map(curves, vectors)
        columns = {"response": estimate}
        if drawn:
            columns |= zip(("lower", "upper"), np.quantile(drawn, tails, axis=0), strict=True)
        frames = (
            pd.DataFrame({name: x[k] for name, x in columns.items()}, horizons)
            for k in range(len(estimate))
        )
        groups, titles = [{"From any level": next(frames)}] if straight else [], [""]
        if not straight:
            groups.append({f"From {x:.4g}": next(frames) for x in levels})
            groups.append({f"Jump of {x:+.3g}": next(frames) for x in sizes})
            titles = [f"After a jump of {jump:+.3g}", "Averaged over the sample"]
        labels = {"name": sample.name, "unit": sample.clock.label}
        return graphics.plot_responses(groups, titles, **labels, fig=fig, ax=ax)

    def _plotted_horizons(self, steps: Any) -> FloatArray:
        """Those that the user lists, or else some of the steps, more densely at first."""
        if steps is None:
            decays = dynamics.rates(self._regimes.about(self._data.keyed))[0]
            reach = 3 * math.log(2) / decays[decays > 0].min() if decays.max() > 0 else math.inf
            steps = max(round(min(reach, self._description.span / 4) / self._gap), 5)
        horizons = self._horizons(steps)
        if pd.api.types.is_list_like(steps):
            return horizons
        origin = origins.origin_of(self._problem, self._fit.params, self._gap)
        # A response of order 1 has no cycles to resolve, and a linear one costs nothing.
        count = 200 if is_linear(origin) else 14 if origin.regimes.order == 1 else 50
        places = steps * np.linspace(0, 1, count) ** 1.5
        return self._gap * (np.unique(places.round()) if origin.stepwise else places)
