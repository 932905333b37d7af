"""A fit as the table of a discrete autoregression, to set beside a published one.

Over a gap ``h`` a first-order drift ``const - a1 y + x'beta`` gives ``L1 = exp(-a1 h)``. The other
coefficients are multiplied by ``(1 - L1) / a1``, and ``sigma^2`` by ``(1 - L1^2) / (2 a1)``. Order
``p`` gives an ARMA(p, p - 1), with an autoregressive root ``exp(r h)`` for each root ``r``.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_number
from ctarmodels._typing import FloatArray
from ctarmodels.engines.discrete import recursion
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.numerics import linear
from ctarmodels.results.fitted import FittedModel
from ctarmodels.specification.coefficients import Regimes


def discrete(fitted: FittedModel, gap: Any = None) -> pd.DataFrame:
    """The discrete model that holds between observations ``gap`` apart, with a row for each regime.

    It is ``y[t] = const + L1 y[t-1] + L2 y[t-2] + ... + x[t-1]'beta + sigma e[t]``. A continuous
    model above order 1 also has the terms ``ma.L1 sigma e[t-1]``, and so on. A ``CAR`` has its
    regressors in the mean, so its equation is that of ``y[t] - x[t]'beta``, as in statsmodels'
    ``SARIMAX``. Under ``volatility``, ``sigma`` is that at a factor of one.

    Parameters
    ----------
    gap : float or length of time, optional
        In the time unit; by default the typical gap. A model with ``lags`` has only its own.

    Returns
    -------
    DataFrame

    Raises
    ------
    ValueError
        Where no such equation holds: with ``gamma``, ``powers``, ``average``, measurement error or
        a continuous model's ``transition``, and with regressors in a drift above order 1.

    Warns
    -----
    ApproximationWarning
        If the regime can change within a gap, as that of the present level can. A row then holds
        only for paths that stay in its regime. So too for switching or other shocks above order 1.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> lynx = np.log10(ct.datasets.load_lynx())
    >>> ct.CTAR(lynx, lags=1, k_regimes=1).fit().discrete().round(3)
            const     L1     L2  sigma
    regime
    0       1.058  1.384 -0.748  0.227
    """
    model, regimes, gap = fitted.specification, fitted.regimes, _read_gap(fitted, gap)
    fitted.require_own_dynamics("discrete")
    if model.discrete:
        if not math.isclose(gap, regimes.gap, rel_tol=1e-6):
            raise ValueError(
                f"A model with lags holds only at the gap of its data, {regimes.gap:g}, and not at "
                f"{gap:g}. For one that holds at any gap, use order in place of lags."
            )
        columns: Any = gap * regimes.const, recursion.weights_of(regimes), gap * regimes.beta
        rows, terms = np.column_stack([*columns, regimes.sigma * gap**0.5]), 0
    else:
        _check_sampled(fitted, regimes)
        rows = np.array([_sampled(fitted, regimes, j, gap) for j in range(regimes.count)])
        terms = model.order - 1
    count = rows.shape[1] - len(model.dynamics.exog_names) - terms - 2
    names = ["const", *(f"L{k + 1}" for k in range(count)), *model.dynamics.exog_names]
    names += [*(f"ma.L{k + 1}" for k in range(terms)), "sigma"]
    return pd.DataFrame(rows + 0.0, pd.RangeIndex(regimes.count, name="regime"), names)


def _read_gap(fitted: FittedModel, gap: Any) -> float:
    if gap is None:
        return fitted.typical_gap
    clock = fitted.problem.sample.clock
    if isinstance(gap, str | pd.Timedelta) and clock.nanoseconds is not None:
        return clock.duration(gap)
    return check_number("gap", gap, 0.0, np.inf)


def _check_sampled(fitted: FittedModel, regimes: Regimes) -> None:
    """Refuse a continuous model that has no linear equation, and warn of one that is inexact."""
    model, observation = fitted.specification, fitted.specification.observation
    in_drift = model.order > 1 and not model.is_car and model.dynamics.exog_names
    causes = {
        "gamma": regimes.gamma,
        "powers": regimes.powers,
        "a transition": regimes.smooth,
        "average": observation.window,
        "measurement error": observation.noise or fitted.problem.sample.errors is not None,
        "regressors in a drift above order 1": in_drift,
    }
    if cause := " and ".join(name for name, present in causes.items() if present):
        raise ValueError(
            f"With {cause}, the observations follow no discrete equation of this form. For one, "
            "fit a CTAR with lags."
        )
    if regimes.count > 1 and not (regimes.switching.held and model.order == 1):
        doubt = "Each row holds only for a path that stays in its regime, between observations too."
    elif model.order > 1 and not model.shocks.brownian:
        doubt = "The moving average is that of Brownian shocks, which this model does not have."
    else:
        return
    warn([Note.warning(ApproximationWarning, f"{doubt} A model with lags has an exact table.")])


def _sampled(fitted: FittedModel, regimes: Regimes, j: int, gap: float) -> FloatArray:
    model, params = fitted.specification, fitted.fit.params
    a, nothing = regimes.a[j], np.empty(0)
    process = linear.Linear(0.0, nothing, a, params[model.at("b")], regimes.sigma[j], 0.0)
    ar, ma, variance = linear.sampled_arma(process, gap)
    # This is ar(1) / ap, in a form that holds at a unit root too.
    roots = linear.roots(a) * gap
    gain = np.divide(np.expm1(roots), roots, out=np.ones_like(roots), where=roots != 0)
    gain = float((gap * gain).prod().real)
    beta = params[model.at("beta")] if model.is_car else gain * regimes.beta[j]
    moving = np.pad(ma[1:], (0, len(a) - len(ma)))
    return np.concatenate([[gain * regimes.const[j]], -ar[1:], beta, moving, [variance**0.5]])
