"""The two spellings of a threshold process at given parameters."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import (
    MAX_GAMMA,
    MAX_ORDER,
    MAX_TRANSITIONS,
    check_array,
    check_choice,
    check_length,
    check_number,
    check_thresholds,
)
from ctarmodels._typing import FloatArray
from ctarmodels.components.shocks import Shocks
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.processes import dynamics, linear
from ctarmodels.processes.base import Process
from ctarmodels.processes.density import transition
from ctarmodels.processes.regimes import BOUNDARY_POWER, Batch, Regimes
from ctarmodels.processes.simulation import Request, read_state
from ctarmodels.processes.stationary import StationaryLaw


def _per_regime(name: str, value: Any, count: int) -> FloatArray:
    array = check_array(name, value)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} regimes that the "
            f"thresholds make, not an array of shape {array.shape}."
        )
    return array * np.ones(count)


class _ThresholdProcess(Process):
    """What the two spellings share."""

    def __init__(
        self, a: FloatArray, const: Any, sigma: Any, levels: FloatArray, gamma: float, boundary: str
    ) -> None:
        count = len(a)
        const, sigma = _per_regime("const", const, count), _per_regime("sigma", sigma, count)
        if (sigma <= 0).any():
            raise ValueError("Each sigma must be positive.")
        if gamma > 0 and (levels <= 0).any():
            raise ValueError("With gamma > 0 the thresholds must be positive, as the process is.")
        self._regimes = Regimes(a, const, sigma, levels, np.empty((count, 0)), gamma, boundary)

    @property
    def const(self) -> FloatArray:
        """Each regime's constant."""
        return self._regimes.const.copy()

    @property
    def sigma(self) -> FloatArray:
        """Each regime's scale of the noise."""
        return self._regimes.sigma.copy()

    @property
    def thresholds(self) -> FloatArray:
        """The levels between the regimes; one that equals a threshold is in the lower regime."""
        return self._regimes.thresholds.copy()

    @property
    def order(self) -> int:
        """The autoregressive order."""
        return self._regimes.order

    @property
    def k_regimes(self) -> int:
        """The number of regimes."""
        return self._regimes.count

    @property
    def roots(self) -> np.ndarray:
        """The roots of each regime's polynomial: a row for each regime, slowest decay first."""
        return np.array([linear.roots(a) for a in self._regimes.a])

    @cached_property
    def isstationary(self) -> bool:
        """Whether the process has a stationary law; only the outer regimes matter.

        The condition is exact at orders 1 and 2. Above that it follows noiseless paths under the
        outer drifts numerically, which can misjudge a process at the very edge of stationarity.
        """
        return dynamics.is_stationary(self._regimes)

    @cached_property
    def stationary(self) -> StationaryLaw:
        """The stationary law at order 1, with the methods of a frozen scipy distribution."""
        self._require_brownian("stationary law")
        self._require_order_one("no stationary law in closed form")
        return StationaryLaw(self._regimes)

    def transition_density(
        self, x: ArrayLike, y: ArrayLike, dt: ArrayLike, *, log: bool = False
    ) -> FloatArray:
        """The exact density of ``Y(t + dt)`` at ``y`` given ``Y(t) = x``, at order 1.

        Parameters
        ----------
        x, y, dt : array_like
            The start, the end and the positive time between, which are broadcast together.
        log : bool, default False
            Give the logarithm, which stays accurate where the density underflows.

        Returns
        -------
        ndarray
        """
        shape, (start, gaps, end) = self._steps(x, dt, check_array("y", y))
        terms, approximate = transition.log_density(self._regimes, start, end, gaps)
        if (approximate & (log | (terms > -700))).any():
            message = "Some of these steps are too extreme for the exact density, and approximate."
            warn([Note.warning(ApproximationWarning, message)])
        return (terms if log else np.exp(terms)).reshape(shape)[()]

    def conditional_moments(self, x: ArrayLike, dt: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of ``Y(t + dt)`` given ``Y(t) = x``, at order 1.

        Parameters
        ----------
        x, dt : array_like
            The start and the positive time ahead, which are broadcast together.

        Returns
        -------
        mean, variance : ndarray
        """
        shape, (start, gaps) = self._steps(x, dt)
        mean, variance = transition.conditional_moments(self._regimes, start, gaps)
        return mean.reshape(shape)[()], variance.reshape(shape)[()]

    def _paths(self, request: Request, initial: Any) -> FloatArray:
        if initial is None:
            states = dynamics.draw_starts(self._regimes, request.paths, request.rng)
        else:
            states = np.tile(self._state_at(initial), (request.paths, 1))
        values = np.empty((request.paths, len(request.index)))
        values[:, 0] = states[:, 0]
        if len(request.gaps):
            arguments = request.gaps, request.rng, None, request.scheme, request.step
            values[:, 1:] = dynamics.simulate(self._regimes, states, *arguments)
        return values

    def _state_at(self, initial: Any) -> FloatArray:
        state = read_state(initial, self.order)
        self._require_in_range("initial", state[:1])
        return state

    @property
    def _batch(self) -> Batch:
        return Batch.of(self._regimes)

    def _steps(
        self, x: Any, dt: Any, *more: FloatArray
    ) -> tuple[tuple[int, ...], list[FloatArray]]:
        self._require_brownian("transition")
        self._require_order_one("no transition from a level alone")
        arrays = np.broadcast_arrays(check_array("x", x), check_array("dt", dt), *more)
        check_length("The result", arrays[0], MAX_TRANSITIONS)
        if (arrays[1] <= 0).any():
            raise ValueError("dt must be positive.")
        self._require_in_range("x", arrays[0])
        return arrays[0].shape, [array.flatten() for array in arrays]

    def _require_in_range(self, name: str, levels: FloatArray) -> None:
        if self._regimes.gamma > 0 and (levels < 0).any():
            raise ValueError(f"With gamma > 0, {name} must not be negative.")

    def _require_order_one(self, lack: str) -> None:
        if self.order > 1:
            raise ValueError(
                f"A threshold process of order {self.order} has {lack}. Use simulate, or "
                "get_forecast on a fitted model."
            )


class CTARProcess(_ThresholdProcess):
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

    @property
    def a(self) -> FloatArray:
        """The autoregressive coefficients, with a row for each regime."""
        return self._regimes.a.copy()

    @property
    def boundary(self) -> str:
        """The boundary condition."""
        return self._regimes.boundary


class ThresholdDiffusionProcess(_ThresholdProcess):
    """A threshold diffusion.

    In regime ``j``, which holds where ``thresholds[j-1] < Y <= thresholds[j]``::

        dY = (const[j] + slope[j] Y) dt + sigma[j] Y^gamma dW

    Parameters
    ----------
    const, slope, sigma : float or array_like
        One for each regime, from the lowest, or one for all.
    thresholds : float or array_like
        Increasing, and one fewer than the regimes; empty for Vasicek, CIR or CKLS.
    gamma : float, default 0
        The power of the level in the volatility, from 0 to 2.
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
        gamma: float = 0.0,
        *,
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
        a = -_per_regime("slope", slope, len(levels) + 1)[:, np.newaxis]
        gamma = check_number("gamma", gamma, 0.0, MAX_GAMMA, closed=True)
        super().__init__(a, const, sigma, levels, gamma, "A")

    @property
    def slope(self) -> FloatArray:
        """Each regime's slope of the drift."""
        return 0.0 - self._regimes.a[:, 0]

    @property
    def gamma(self) -> float:
        """The power of the level in the volatility."""
        return self._regimes.gamma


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
