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


def critical_value(fitted: FittedModel, alpha: float) -> float:
    tail = check_alpha(alpha) / 2
    if fitted.use_t:
        return -float(special.stdtrit(fitted.df_resid_inference, tail))
    return -float(special.ndtri(tail))


def decay_intervals(fitted: FittedModel, alpha: float) -> FloatArray:
    """A row for each regime, with the ends of the interval for its rate of decay."""
    rates, critical = fitted.rates, critical_value(fitted, alpha)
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
    """The table by regime of `ctarmodels.results.halving.half_lives`."""
    fitted.require_own_dynamics("half_lives")
    decays = np.column_stack([fitted.rates.decays, decay_intervals(fitted, alpha)[:, ::-1]])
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
    rates, critical = fitted.rates, critical_value(fitted, alpha)
    specification = fitted.specification
    if specification.dynamics.trend:
        raise ValueError("With a trend the mean moves, so there is no long-run mean.")
    least = decay_intervals(fitted, alpha)[:, 0]
    ends = np.array([rates.mean_interval(j, critical, x) for j, x in enumerate(least)])
    if getattr(specification, "target", None) == "centre" and "centre" in fitted.names:
        # The outer regimes return to the band's centre, which has a threshold's interval.
        ends[::2] = parameters.intervals(fitted, alpha).loc["centre"].to_numpy()
    return _by_regime(fitted, rates.means, ends)
