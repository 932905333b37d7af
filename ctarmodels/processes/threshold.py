"""The constructors of the two threshold processes. Their methods are in `threshold_base`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import (
    MAX_GAMMA,
    MAX_ORDER,
    check_array,
    check_choice,
    check_number,
    check_thresholds,
)
from ctarmodels._typing import FloatArray
from ctarmodels.processes.threshold_base import ThresholdProcess, per_regime
from ctarmodels.specification.coefficients import BOUNDARY_POWER
from ctarmodels.specification.shocks import Shocks


class CTARProcess(ThresholdProcess):
    """A continuous-time threshold autoregression.

    In regime ``j``, which holds where ``thresholds[j-1] < Y <= thresholds[j]``::

        (D^p + a[j][0] D^(p-1) + ... + a[j][p-1]) Y = const[j] + sigma[j] DW

    Parameters
    ----------
    a : array_like
        A row for each regime, from the lowest, with ``a1`` to ``ap``. A flat list with an entry
        for each regime means order 1.
    const, sigma : float or array_like
        One for each regime, or one for all.
    thresholds : float or array_like
        Increasing, and one fewer than the regimes.
    boundary : {"A", "B", "C"}, default "A"
        Hyndman's condition at a threshold where ``sigma`` jumps, at order 1: the density times
        ``sigma**2`` (A, the Itô solution), times ``sigma`` (B) or by itself (C) is continuous.
    b : array_like, optional
        Moving-average coefficients. The equation is then that of ``X``, and ``Y = b(D) X`` is what
        is seen and sets the regime.
    threshold_variable : {None, "change", "derivative", "outside", "past"}, default None
        ``"past"`` holds the regime from one time to the next even without a delay.
    delay, transition, width : optional
        As in `CTAR`. An outside variable's values are an argument of `simulate`. The transition
        ``"exponential"`` is that of `CTAR.band`, between three regimes: the middle one has the
        weight ``exp(-z^2)``, where ``z`` is -1 and 1 at the thresholds.
    powers : dict, optional
        For each further power of the level in the drift, its coefficients: one for each regime, or
        one for all.
    time_unit, dt, weekend, dist, volatility, **shock_params : optional
        As in `CARProcess`.

    Examples
    --------
    >>> process = CTARProcess(a=[[0.5], [1.0]], const=0, sigma=[0.5, 1.0], thresholds=0)
    >>> process.isstationary
    True
    >>> round(float(process.stationary.cdf(0.0)), 3)
    0.739
    >>> process.simulate([0.0, 0.1, 2.5], rng=0).shape
    (3,)
    """

    _coefficients = ("a", "const", "sigma", "thresholds", "boundary")

    def __init__(
        self,
        a: ArrayLike,
        const: ArrayLike,
        sigma: ArrayLike,
        thresholds: ArrayLike,
        boundary: str = "A",
        *,
        b: ArrayLike = (),
        threshold_variable: str | None = None,
        delay: float = 0.0,
        transition: str = "step",
        width: ArrayLike | None = None,
        powers: Mapping[float, ArrayLike] | None = None,
        time_unit: Any = None,
        dt: float | None = None,
        weekend: float = 1.0,
        dist: str = "normal",
        volatility: str = "constant",
        **shock_params: float,
    ) -> None:
        self._set_clock(time_unit, dt, weekend)
        self._set_shocks(dist, volatility, shock_params)
        levels, rows = check_thresholds(thresholds), check_array("a", a)
        count = len(levels) + 1
        if rows.ndim < 2 and count in (1, rows.size):
            rows = rows.reshape(count, -1)
        if rows.ndim != 2 or len(rows) != count or not 1 <= rows.shape[1] <= MAX_ORDER:
            raise ValueError(
                f"a must have a row for each of the {count} regimes that the thresholds make, "
                f"with 1 to {MAX_ORDER} coefficients in each, not shape {rows.shape}."
            )
        check_boundary(boundary, rows.shape[1], self._shocks)
        super().__init__(rows, const, sigma, levels, 0.0, boundary)
        self._set_options(0.0, b, threshold_variable, delay, transition, width, powers)

    @property
    def a(self) -> FloatArray:
        """The autoregressive coefficients, with a row for each regime."""
        return self._regimes.a.copy()

    @property
    def b(self) -> FloatArray:
        """The moving-average coefficients."""
        return np.empty(0) if self._regimes.extension is None else self._regimes.extension.b.copy()

    @property
    def boundary(self) -> str:
        """The boundary condition."""
        return self._regimes.boundary


class ThresholdDiffusionProcess(ThresholdProcess):
    """A threshold diffusion.

    In regime ``j``, which holds where ``thresholds[j-1] < Y <= thresholds[j]``::

        dY = (const[j] + slope[j] Y) dt + sigma[j] (Y + shift)^gamma dW

    Parameters
    ----------
    const, slope, sigma : float or array_like
        One for each regime, from the lowest, or one for all.
    thresholds : float or array_like
        Increasing, and one fewer than the regimes; empty for Vasicek, CIR or CKLS.
    gamma : float or array_like, default 0
        The power of the level in the volatility, from 0 to 2: one for all regimes, or one for each.
    shift : float, default 0
        With ``gamma > 0`` the process stays above ``-shift``.
    threshold_variable, delay, transition, width, powers : optional
        As in `CTARProcess`.
    time_unit, dt, weekend, dist, volatility, **shock_params : optional
        As in `CARProcess`.

    Examples
    --------
    >>> process = ThresholdDiffusionProcess([-2, 3], slope=[-4, -3], sigma=4, thresholds=0)
    >>> mean, variance = process.conditional_moments(3.0, dt=0.01)
    >>> round(float(mean), 3)
    2.941
    """

    _coefficients = ("const", "slope", "sigma", "thresholds", "gamma")

    def __init__(
        self,
        const: ArrayLike,
        slope: ArrayLike,
        sigma: ArrayLike,
        thresholds: ArrayLike,
        gamma: ArrayLike = 0.0,
        *,
        shift: float = 0.0,
        threshold_variable: str | None = None,
        delay: float = 0.0,
        transition: str = "step",
        width: ArrayLike | None = None,
        powers: Mapping[float, ArrayLike] | None = None,
        time_unit: Any = None,
        dt: float | None = None,
        weekend: float = 1.0,
        dist: str = "normal",
        volatility: str = "constant",
        **shock_params: float,
    ) -> None:
        self._set_clock(time_unit, dt, weekend)
        self._set_shocks(dist, volatility, shock_params)
        levels = check_thresholds(thresholds)
        a = -per_regime("slope", slope, len(levels) + 1)[:, np.newaxis]
        gammas = read_gammas(gamma, len(a))
        super().__init__(a, const, sigma, levels, max(gammas), "A")
        self._set_options(gammas, (), threshold_variable, delay, transition, width, powers, shift)

    @property
    def slope(self) -> FloatArray:
        """Each regime's slope of the drift."""
        return 0.0 - self._regimes.a[:, 0]

    @property
    def shift(self) -> float:
        """What is added to the level in the volatility."""
        return self._regimes.shift

    @property
    def gamma(self) -> Any:
        """The power of the level in the volatility; an array if the regimes' differ."""
        gammas = self._regimes.gammas
        return gammas.copy() if np.ptp(gammas) else self._regimes.gamma


def read_gammas(gamma: Any, count: int) -> tuple[float, ...]:
    """An exponent for each regime, from one number or a list."""
    given = per_regime("gamma", gamma, count).tolist() if np.ndim(gamma) else [gamma] * count
    return tuple(check_number("gamma", x, 0.0, MAX_GAMMA, closed=True) for x in given)


def check_boundary(boundary: Any, order: int, shocks: Shocks) -> str:
    """A boundary condition that has a meaning at this order, and under these shocks."""
    if check_choice("boundary", boundary, BOUNDARY_POWER) != "A" and order > 1:
        raise ValueError(
            f"boundary={boundary!r} applies at order 1 only. Above it a path is smooth where it "
            "crosses a threshold, so there is one solution; use the default 'A'."
        )
    if boundary != "A" and not shocks.brownian:
        raise ValueError(
            f"boundary={boundary!r} is a condition on Brownian paths, so it needs dist='normal' "
            "and volatility='constant'. Use boundary='A'."
        )
    return boundary
