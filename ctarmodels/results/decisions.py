"""What a fit says for a decision: a yield curve, and the levels at which to trade.

Both are computed in `ctarmodels.processes`, from the origins that `results.dynamics` builds.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels import graphics
from ctarmodels._checks import check_array, check_length
from ctarmodels._typing import Seed
from ctarmodels.data.time.clock import Clock
from ctarmodels.processes import trading, yields
from ctarmodels.processes.origin import Origin
from ctarmodels.results import dynamics
from ctarmodels.results.fitted import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def yield_curve(
    fitted: FittedModel,
    maturities: ArrayLike,
    start: ArrayLike | None = None,
    *,
    percent: bool = True,
    risk_price: float = 0.0,
    repetitions: int = yields.PATHS,
    rng: Seed = 0,
) -> pd.DataFrame:
    """The prices and yields of zero-coupon bonds, if the series is the short rate of interest.

    A bond that pays 1 at ``T`` costs ``E exp(-integral of Y dt up to T)``, under the fitted drift
    less ``risk_price`` times the volatility. Its yield is ``-log(price) / T``, which compounds
    continuously. Regressors keep their last values, and a trend goes on. The curve is exact at
    order 1. It is simulated at higher orders, and with ``dist``, ``volatility``, a delay, a trend,
    or a start that measurement error or averages hide.

    Estimated rates of mean reversion are biased upward. So on a short sample the curve is too
    hopeful of a quick return to the long-run mean.

    Parameters
    ----------
    maturities : float or array_like
        In years. Dates say how long a year is, also under ``dt``. Without dates the time unit is
        taken as a year.
    start : float or array_like, optional
        The short rate now, as in `first_passage`; by default that at the end of the data.
    percent : bool, default True
        Whether the series is in percent a year, so that 5 means 5%. The yields are in its units.
    risk_price : float, default 0
        The market price of risk, per root of a year. A negative one raises long yields. A
        simulated curve takes one only with ``gamma=0`` and constant volatility.
    repetitions : int, default 2,000
        The number of paths, where the curve is simulated.
    rng : int or numpy.random.Generator, default 0
        The source of randomness; the default makes the curve repeatable.

    Returns
    -------
    DataFrame
        ``price`` and ``yield`` by maturity, headed "exact" or "simulated", as ``attrs["exact"]``
        also tells. A simulated curve adds ``yield_se``, the standard error of the simulation.

    Raises
    ------
    ValueError
        With ``lags``, or if the regime follows an outside variable.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> rate = ct.CARProcess(0.5, sigma=1, mean=5).simulate(200, rng=0)
    >>> results = ct.CAR(rate).filter([5, 0.5, 1])
    >>> results.yield_curve([1, 10], start=2)["yield"].round(3).tolist()
    [2.638, 4.39]
    """
    _require_path(fitted, "yield_curve")
    origin, years = dynamics.origin_from(fitted, start), _years_per_unit(fitted)
    return yields.yield_curve(origin, years, maturities, percent, risk_price, repetitions, rng)


def plot_yield_curve(
    fitted: FittedModel,
    maturities: ArrayLike | None = None,
    start: ArrayLike | None = None,
    *,
    percent: bool = True,
    risk_price: float = 0.0,
    repetitions: int = yields.PATHS,
    rng: Seed = 0,
    label: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw `yield_curve`. A simulated curve has a band of two standard errors of the simulation.

    Parameters
    ----------
    maturities : array_like, optional
        In years; by default from a day to ten years.
    start : float or list of float, optional
        Up to six short rates, with a curve from each; by default that at the end of the data.
    percent, risk_price, repetitions, rng
        As in `yield_curve`.
    label : str, optional
        The curve's name in the legend.
    ax : Axes, optional
        Curves that are drawn on one ``ax`` differ in style and share its legend.

    Returns
    -------
    Figure
    """
    _require_path(fitted, "yield_curve")
    check_length("start", start, 6)
    starts = [None] if start is None else check_array("start", start).ravel().tolist()
    if not starts:
        raise ValueError("start is an empty list. Give a short rate, or a list of them.")
    terms = 10 * np.linspace(1 / 60, 1, 60) ** 2 if maturities is None else maturities
    arguments = _years_per_unit(fitted), terms, percent, risk_price, repetitions, rng
    origins = (dynamics.origin_from(fitted, x) for x in starts)
    curves = {x.level: yields.yield_curve(x, *arguments).sort_index() for x in origins}
    return graphics.plot_yields(curves, percent=percent, label=label, ax=ax)


def trading_levels(
    fitted: FittedModel, cost: float, *, steps: int = trading.STEPS, rng: Seed = 0
) -> pd.Series:
    """The levels at which to buy and to sell the series, for the most profit per unit of time.

    A position is bought when the path falls to ``entry``, and sold when it next rises to ``exit``.
    The levels maximise ``exit - entry - cost`` over the mean time of a round trip. For the
    Ornstein-Uhlenbeck process they are those of Bertram (2010). The path is the continuous one,
    behind any measurement error or averages, and regressors keep their last values. The levels are
    exact at order 1. They are simulated at higher orders, and with ``dist``, ``volatility`` or a
    delay. As the return is flat near its top, it is then more accurate than the levels.

    Estimated rates of mean reversion are biased upward. So on a short sample the return is too
    hopeful, and the times are too short.

    Parameters
    ----------
    cost : float
        The positive cost of buying and selling once, in the units of the series.
    steps : int, default 400,000
        The number of simulated steps in all, where the levels are simulated.
    rng : int or numpy.random.Generator, default 0
        The source of randomness; the default makes the levels repeatable.

    Returns
    -------
    Series
        ``entry`` and ``exit``; ``return_rate``, the profit per unit of time; and in the time unit
        the means ``holding_time``, from entry to exit, and ``cycle_time``, from entry to entry. It
        is named "exact" or "simulated", as ``attrs["exact"]`` also tells.

    Raises
    ------
    ValueError
        If the process is not stationary; and with ``lags``, a trend or an outside variable.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> spread = ct.CARProcess(0.1, sigma=1).simulate(500, rng=0)
    >>> results = ct.CAR(spread).filter([0, 0.1, 1])
    >>> results.trading_levels(0.5).round(2).tolist()[:3]
    [-1.61, 1.61, 0.07]
    """
    _require_path(fitted, "trading_levels")
    return trading.trading_levels(_stationary_origin(fitted), cost, steps, rng)


def _stationary_origin(fitted: FittedModel) -> Origin:
    """An origin for work in which the start plays no part."""
    return dynamics.origin_from(fitted, max(fitted.regimes.floor + 1, 0.0))


def _require_path(fitted: FittedModel, name: str) -> None:
    fitted.require_own_dynamics(name)
    if fitted.specification.discrete:
        raise ValueError(
            f"A model with lags has no path between its steps, so no {name}. Fit it without lags, "
            "or with a higher order in their place."
        )


def _years_per_unit(fitted: FittedModel) -> float:
    clock = fitted.problem.sample.clock
    if clock.dt is None or clock.kind in ("numbers", "names"):
        return yields.years_per_unit(clock)
    # Under dt, a year has as much model time as the sample's years have on average.
    sample = fitted.require_data().sample
    years = Clock(clock.kind, time_unit="Y", period=clock.period).gaps(sample.index)
    within = np.isfinite(years)
    return float(years[within].sum() / sample.gaps[within].sum())
