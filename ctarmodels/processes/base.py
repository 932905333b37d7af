"""What the public processes share: time units, shocks, ``simulate`` and the decisions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels._checks import check_number, quoted
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data import read_future_outside
from ctarmodels.data.time.clock import Clock, read_time_unit
from ctarmodels.data.time.labels import kind_of
from ctarmodels.data.time.spacing import grid_of
from ctarmodels.data.time.week import Week
from ctarmodels.engines.moments.paths import fresh_averages, fresh_paths
from ctarmodels.processes import trading, yields
from ctarmodels.processes.arguments import Request, read_request
from ctarmodels.processes.first_passage import REPETITIONS, FirstPassage, first_passage
from ctarmodels.processes.origin import Origin
from ctarmodels.specification.coefficients import Batch
from ctarmodels.specification.observation import Window
from ctarmodels.specification.shocks import BROWNIAN, Shocks
from ctarmodels.specification.switching import slack_of

_DEFAULTS = {
    "time_unit": None,
    "dt": None,
    "weekend": 1,
    "dist": "normal",
    "volatility": "constant",
}


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return "[" + ", ".join(map(_text, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key:g}: {_text(item)}" for key, item in value.items()) + "}"
    return repr(value) if isinstance(value, str) else f"{value:.6g}"


class Process:
    #: The names of the arguments that hold the coefficients.
    _coefficients: ClassVar[tuple[str, ...]]

    # Set on the class too, for a process that was pickled without them.
    time_unit: str | None = None
    dt: float | None = None
    weekend: float = 1.0
    _week: Week = Week()  # The fitted data's weekend days, for dates that show none themselves.
    _shocks: Shocks = BROWNIAN
    _shock_values: FloatArray = np.empty(0)

    def _set_clock(self, time_unit: Any, dt: Any, weekend: Any) -> None:
        if time_unit is not None and dt is not None:
            raise ValueError("Give dt or time_unit, not both.")
        self.time_unit = None if time_unit is None else read_time_unit(time_unit)
        self.dt = None if dt is None else check_number("dt", dt, 0.0, np.inf)

        self.weekend = check_number("weekend", weekend, 0.0, 1e6, closed=True)
        if self.weekend != 1 and dt is not None:
            raise ValueError(
                "weekend needs time to follow the dates. Use time_unit in place of dt."
            )

    def _set_shocks(self, dist: Any, volatility: Any, values: dict[str, Any]) -> None:
        leverage = values.pop("leverage", "vol_leverage" in values and volatility != "constant")
        shocks = Shocks.read(dist, volatility, leverage)
        if set(values) != set(shocks.names):
            raise TypeError(
                f"dist={dist!r} and volatility={volatility!r} take the parameters "
                f"{quoted(shocks.names) or 'none'}, but the call has {quoted(values) or 'none'}."
            )
        given = np.array([check_number(x, values[x], -np.inf, np.inf) for x in shocks.names])
        if reason := shocks.violation(given):
            raise ValueError(f"No process has these parameters: {reason}.")
        self._shocks, self._shock_values = shocks, given

    @property
    def dist(self) -> str:
        """The law of the standardised shocks."""
        return self._shocks.dist

    @property
    def volatility(self) -> str:
        """The rule by which the volatility follows past shocks."""
        return self._shocks.volatility

    @property
    def shock_params(self) -> dict[str, float]:
        """The parameters of `dist` and `volatility`, by name."""
        return dict(zip(self._shocks.names, self._shock_values.tolist(), strict=True))

    def _require_brownian(self, missing: str) -> None:
        if not self._shocks.brownian:
            raise ValueError(
                f"With {self._shocks.title} there is no {missing} in closed form. Use simulate, or "
                "get_forecast on a fitted model."
            )

    @property
    def _arguments(self) -> dict[str, Any]:
        """The keywords that make this process."""
        found = {name: getattr(self, name) for name in self._coefficients}
        found |= {k: x for k, usual in _DEFAULTS.items() if (x := getattr(self, k)) != usual}
        return found | self.shock_params

    def __repr__(self) -> str:
        shown = {k: x for k, x in self._arguments.items() if k != "b" or len(x)}
        return f"{type(self).__name__}({', '.join(f'{k}={_text(x)}' for k, x in shown.items())})"

    def simulate(
        self,
        times: Any,
        rng: Seed = None,
        *,
        initial: ArrayLike | None = None,
        repetitions: int | None = None,
        scheme: str = "exact",
        step: float | None = None,
        threshold_variable: Any = None,
        average: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Simulate the process at any times.

        With ``dist`` or ``volatility``, each of the times has one shock. A delayed or outside
        variable holds the regime from each time to the next.

        Parameters
        ----------
        times : int or array_like
            A count of unit steps, increasing numbers in model time, or dates or periods, which
            count by ``time_unit`` or ``dt``.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        initial : float or array_like, optional
            The value at the first time, with the derivatives at zero, or all of ``Y, DY, ...``.
            With moving-average terms the derivatives are those of ``X``, where ``Z = b(D) X``. By
            default a path starts in the stationary law. If there is none it starts at rest: on the
            mean, or the middle threshold, or without either at 0, or at 1 if ``gamma > 0``.
        repetitions : int, optional
            The number of paths, if a frame of them is wanted.
        scheme : str, default "exact"
            ``"exact"`` takes exact transitions, in steps that keep it accurate at any thresholds.
            The others are Hyndman's chains. ``"euler"`` and ``"binary"`` have normal or binary
            increments. The rest are for a threshold process of order 1. ``"lattice"`` is a random
            walk, and like those two follows the process's boundary condition. ``"telegraph"``,
            ``"vertex"`` and ``"exponential_vertex"`` tend to condition B, and ``"exponential"`` to
            the law in which ``sigma^3`` times the density is continuous; they warn of a mismatch.
        step : float, optional
            The longest step of a chain, or the mean of its random steps.
        threshold_variable : array_like, optional
            For a process that follows an outside variable, its value at each time.
        average : float, optional
            Give the means over windows of this length that end at the times. ``initial`` is then
            the value at the start of the first window.

        Returns
        -------
        Series or DataFrame
            Indexed by time, with a column for each repetition.
        """
        request = read_request(self._gaps, times, rng, repetitions, scheme, step)
        batch = self._batch_with_shocks
        switching, outside = batch[0].switching, None
        if switching.rule.outside != (threshold_variable is not None):
            raise ValueError(
                "A process that follows an outside variable needs its value at each time as "
                "threshold_variable, and no other process takes one."
            )
        if self._shocks.brownian and batch.extension is None and average is None:
            return request.label(self._paths(request, initial))
        if scheme != "exact":
            raise ValueError(
                f"scheme={scheme!r} is a chain for Brownian shocks, and for linear regimes of the "
                "present level. With dist, volatility, average or the other options, leave it out."
            )
        if batch.extension is not None and switching.held:
            slack = slack_of(request.gaps, isinstance(request.index, pd.DatetimeIndex))
            extension = replace(batch.extension, switching=replace(switching, slack=slack))
            batch = replace(batch, extension=extension)
        if threshold_variable is not None:
            outside = read_future_outside(threshold_variable, request.index)
        initial = self._default_start if initial is None else initial
        state = None if initial is None else self._state_at(initial)
        if average is None:
            paths = fresh_paths(batch, state, request.gaps, request.paths, request.rng, outside)
            return request.label(paths)
        window = Window(check_number("average", average, 0.0, np.inf))
        if grid := grid_of(request.gaps):
            window = window.allowing(grid[1])
        if window.overlaps(request.gaps) is not None:
            raise ValueError(f"average={average:g} is longer than a gap, so windows would overlap.")
        arguments = request.gaps, request.paths, request.rng, outside
        return request.label(fresh_averages(batch, window, state, *arguments))

    def first_passage(
        self,
        level: float | tuple[float, float],
        start: ArrayLike | None = None,
        *,
        monitor: float | None = None,
        repetitions: int = REPETITIONS,
        rng: Seed = 0,
    ) -> FirstPassage:
        """The law of the time until the path first meets ``level``, or either of a pair.

        It is exact at order 1, and simulated at higher orders and with ``dist``, ``volatility`` or
        a delay. Under those three the process is observed every ``dt``, or else at unit steps,
        and a crossing between two observations counts.

        Parameters
        ----------
        level : float or pair of float
            A pair is the lower and the upper level, with the start between them.
        start : float or array_like
            The level now, with the derivatives at zero, or all of ``Y, DY, ...``, as ``initial``
            is in `simulate`. A process has no data to go on from, so this must be given.
        monitor : float, optional
            Look at the path only this often, in the time unit. The passage is then at the first
            look that finds it at or beyond a level.
        repetitions : int, default 10,000
            The number of paths, where the law is simulated.
        rng : int or numpy.random.Generator, default 0
            The source of randomness; the default makes the law repeatable.

        Returns
        -------
        FirstPassage

        Examples
        --------
        >>> import ctarmodels as ct
        >>> round(ct.CARProcess(1, sigma=1).first_passage(0, start=1).mean, 4)
        1.1472
        """
        unit = Clock("dates", time_unit=self.time_unit).unit if self.time_unit else "time unit"
        origin = self._origin_at(start, "first_passage")
        return first_passage(origin, level, monitor, repetitions, rng, unit)

    def yield_curve(
        self,
        maturities: ArrayLike,
        start: ArrayLike | None = None,
        *,
        percent: bool = True,
        risk_price: float = 0.0,
        repetitions: int = yields.PATHS,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The prices and yields of zero-coupon bonds, if the process is the short rate.

        The arguments and the frame are those of :meth:`ctarmodels.results.Results.yield_curve`,
        but ``start`` must be given. Without ``time_unit``, the unit of time is taken as a year.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> vasicek = ct.CARProcess(0.5, sigma=1, mean=5)
        >>> vasicek.yield_curve([1, 10], start=2)["price"].round(4).tolist()
        [0.974, 0.6447]
        """
        clock = Clock("dates", time_unit=self.time_unit, weekend=self.weekend, week=self._week)
        years = yields.years_per_unit(clock if self.time_unit else Clock())
        origin = self._origin_at(start, "yield_curve")
        return yields.yield_curve(origin, years, maturities, percent, risk_price, repetitions, rng)

    def trading_levels(
        self, cost: float, *, steps: int = trading.STEPS, rng: Seed = 0
    ) -> pd.Series:
        """The levels at which to buy and to sell, for the most profit per unit of time.

        The arguments and the Series are those of :meth:`ctarmodels.results.Results.trading_levels`.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> ct.CARProcess(0.1, sigma=1).trading_levels(0.5).round(2).tolist()[:2]
        [-1.61, 1.61]
        """
        return trading.trading_levels(self._origin, cost, steps, rng)

    @property
    def _origin(self) -> Origin:
        gap, batch = self.dt or 1.0, self._batch_with_shocks
        if (extension := batch.extension) is not None:
            switching = replace(extension.switching, slack=slack_of(np.array([gap]), False))
            batch = replace(batch, extension=replace(extension, switching=switching))
        return Origin.of(batch, gap)

    def _origin_at(self, start: Any, member: str) -> Origin:
        if start is None:
            raise ValueError(f"A process has no data to go on from, so {member} needs a start.")
        return self._origin.at(start)

    @property
    def _batch_with_shocks(self) -> Batch:
        return replace(self._batch, shocks=self._shocks, shock_values=self._shock_values[None])

    @property
    def _batch(self) -> Batch:
        """The coefficients, as a `Batch` of one parameter vector."""
        raise NotImplementedError

    @property
    def _default_start(self) -> float | None:
        """The level at which paths start by default, or None to leave that to the engine."""
        return None

    def _state_at(self, initial: Any) -> FloatArray:
        """``Y, DY, ...`` for the user's ``initial``."""
        raise NotImplementedError

    def _paths(self, request: Request, initial: Any) -> FloatArray:
        """A row for each path, with a value at each time."""
        raise NotImplementedError

    def _gaps(self, dates: pd.Index) -> FloatArray:
        """Model time between increasing dates, durations or periods."""
        if self.dt is not None or len(dates) == 1:
            return np.full(len(dates) - 1, self.dt, dtype=float)
        period = dates.freqstr if isinstance(dates, pd.PeriodIndex) else None
        if self.weekend != 1 and kind_of(dates) != "dates":
            raise ValueError("weekend needs dates or numbers for times, not periods or durations.")
        clock = Clock(kind_of(dates), time_unit=self.time_unit, period=period)
        if self.weekend != 1:
            clock = replace(clock, weekend=self.weekend, week=self._week.of(dates))
        if not (gaps := clock.gaps(dates)).all():
            raise ValueError("With weekend=0 no time passes between some times. Drop weekends.")
        return gaps
