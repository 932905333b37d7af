"""The half-life and long-run mean of each regime, as tables with intervals.

If ``-decay`` is the largest real part among the roots of a regime's autoregressive polynomial, its
half-life is ``log(2) / decay``. Its long-run mean is ``const / a_p``. The intervals, Stock's (1991)
and Fieller's (1954), are computed in `ctarmodels.inference.rates`.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy import special

from ctarmodels._checks import check_alpha
from ctarmodels._typing import FloatArray
from ctarmodels.results import parameters
from ctarmodels.results.fitted import FittedModel


def _critical_value(fitted: FittedModel, alpha: float) -> float:
    tail = check_alpha(alpha) / 2
    if fitted.use_t:
        return -float(special.stdtrit(fitted.df_resid_inference, tail))
    return -float(special.ndtri(tail))


def _decay_intervals(fitted: FittedModel, alpha: float) -> FloatArray:
    """A row for each regime, with the ends of the interval for its rate of decay."""
    rates, critical = fitted.rates, _critical_value(fitted, alpha)
    ends = fitted.decay_intervals.get(critical)
    if ends is None:
        ends = np.array([rates.decay_interval(j, critical) for j in range(len(rates.decays))])
        fitted.decay_intervals = {critical: ends}
    return ends


def _by_regime(fitted: FittedModel, estimates: FloatArray, ends: FloatArray) -> pd.DataFrame:
    index = pd.RangeIndex(len(estimates), name="regime")
    columns = {"estimate": estimates, "lower": ends[:, 0], "upper": ends[:, 1]}
    return pd.DataFrame(columns | {"outside": index.isin(fitted.rates.outside)}, index)


def half_lives(fitted: FittedModel, alpha: float = 0.05) -> pd.DataFrame:
    """The time in which each regime halves a deviation, with an interval.

    It is ``log(2)`` over the decay of the regime's slowest root, in the time unit: for a cycle,
    the half-life of its amplitude. With ``lags`` that is the largest root of the whole recursion.
    It describes the regime's own drift; for a path that crosses thresholds, see
    `impulse_responses` and `first_passage`.

    The interval holds near a unit root. It has the rates that a t test does not reject, each
    with the critical values that apply if it is true (Stock 1991). So it is not centred on the
    estimate, which is too short in a short sample. Where the fit is averaged over its
    thresholds, so are the p-values of those tests.

    In a panel the critical values approach the normal ones as the groups grow in number, and
    the test takes each group's first value as given.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level.

    Returns
    -------
    DataFrame
        A row for each regime. ``estimate``, ``lower`` and ``upper`` are infinite where nothing
        decays, and the ends are NaN for a rate that is held or has no standard error.
        ``outside`` marks a regime whose own mean lies beyond its thresholds: a path leaves it
        before it gets there.

    Raises
    ------
    ValueError
        If the drift has ``powers``.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> y = ct.CARProcess(0.1, sigma=1).simulate(200, rng=0)
    >>> ct.CAR(y).fit().half_lives().round(1)
            estimate  lower  upper  outside
    regime
    0            6.5    4.3   28.7    False
    """
    fitted.require_own_dynamics("half_lives")
    decays = np.column_stack([fitted.rates.decays, _decay_intervals(fitted, alpha)[:, ::-1]])
    with np.errstate(divide="ignore"):
        lives = np.where(decays <= 0, np.inf, math.log(2) / decays)
    return _by_regime(fitted, lives[:, 0], lives[:, 1:])


def long_run_means(fitted: FittedModel, alpha: float = 0.05) -> pd.DataFrame:
    """The level at which each regime alone would settle, with an interval.

    Regressors are at their means in the sample. The interval is Fieller's, with a critical
    value that allows for a root near one. It is unbounded if the regime may not return at all.
    The mean of the whole process is ``process.stationary.mean()``. Under entity effects each
    mean counts from a group's own level.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level.

    Returns
    -------
    DataFrame
        As from `half_lives`. ``estimate`` is NaN for a regime that does not return, and the
        ends are NaN for a mean that is held or has no standard error.

    Raises
    ------
    ValueError
        If the model has a trend or ``powers``.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> y = ct.CARProcess(0.1, sigma=1, mean=5).simulate(1000, rng=0)
    >>> ct.CAR(y).fit().long_run_means().round(1)
            estimate  lower  upper  outside
    regime
    0            4.5    3.9    5.1    False
    """
    fitted.require_own_dynamics("long_run_means")
    rates, critical = fitted.rates, _critical_value(fitted, alpha)
    specification = fitted.specification
    if specification.dynamics.trend:
        raise ValueError("With a trend the mean moves, so there is no long-run mean.")
    least = _decay_intervals(fitted, alpha)[:, 0]
    ends = np.array([rates.mean_interval(j, critical, x) for j, x in enumerate(least)])
    if getattr(specification, "target", None) == "centre" and "centre" in fitted.names:
        # The outer regimes return to the band's centre, which has a threshold's interval.
        ends[::2] = parameters.intervals(fitted, alpha).loc["centre"].to_numpy()
    return _by_regime(fitted, rates.means, ends)
