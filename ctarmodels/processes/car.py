"""The continuous-time autoregression at given parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import (
    MAX_ORDER,
    MAX_TRANSITIONS,
    check_array,
    check_length,
    check_number,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray
from ctarmodels.engines.state_paths import centred_regime, simulate_states
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear
from ctarmodels.processes.arguments import Request, read_starts, read_state
from ctarmodels.processes.base import Process
from ctarmodels.specification.coefficients import Batch, Hidden, Regimes


def _read_coefficients(name: str, value: Any) -> FloatArray:
    coefficients = np.atleast_1d(check_array(name, value))
    if coefficients.ndim != 1:
        raise ValueError(f"{name} must be a flat list, not an array of shape {coefficients.shape}.")
    return coefficients


def _read_only(array: FloatArray) -> FloatArray:
    view = array.view()
    view.flags.writeable = False
    return view


class CARProcess(Process):
    """A continuous-time autoregression, with or without moving-average terms.

    The process is ``Y = mean + Z``, where ``D`` is the time derivative, ``W`` is standard Brownian
    motion and::

        (D^p + a1 D^(p-1) + ... + ap) Z = sigma (1 + b1 D + ... + bq D^q) DW

    Parameters
    ----------
    a : array_like
        ``a1`` to ``ap``. Their number is the order, from 1 to 8.
    sigma : float
        The positive scale of the noise.
    mean : float, default 0
        The level about which the process moves.
    b : array_like, optional
        ``b1`` to ``bq``, fewer than ``a``.
    time_unit : str or Timedelta, optional
        The unit in which `simulate` counts dates and periods, as in `CAR`; by default a day, or
        one period.
    dt : float, optional
        In place of ``time_unit``: successive dates or periods are this far apart in model time.
    weekend, dist, volatility : optional
        As in `CAR`. With other shocks than the default, the process has no closed-form laws.
    **shock_params : float
        The parameters that ``dist`` and ``volatility`` take, such as ``nu=5``, and any
        ``vol_leverage``.

    Examples
    --------
    >>> process = CARProcess(a=[2.0, 1.0], sigma=2.0, mean=10.0)
    >>> process.isstationary
    True
    >>> process.acovf([0.0, 0.5, 2.0]).round(4)
    array([1.    , 0.9098, 0.406 ])
    >>> process.simulate([0.0, 0.1, 2.5], rng=0, repetitions=4).shape
    (3, 4)
    """

    _coefficients = ("a", "sigma", "mean", "b")

    def __init__(
        self,
        a: ArrayLike,
        sigma: float,
        mean: float = 0.0,
        b: ArrayLike = (),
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
        ar, ma = _read_coefficients("a", a), _read_coefficients("b", b)
        if not 1 <= len(ar) <= MAX_ORDER:
            raise ValueError(f"a must hold from 1 to {MAX_ORDER} coefficients, not {len(ar)}.")
        if len(ma) >= len(ar):
            raise ValueError(
                f"b must be shorter than a, or the variance is infinite; b has {len(ma)} "
                f"coefficients and a has {len(ar)}."
            )
        sigma = check_number("sigma", sigma, 0.0, np.inf)
        mean = check_number("mean", mean, -np.inf, np.inf)
        self._linear = Linear(mean, np.empty(0), ar, ma, sigma, 0.0)

    @property
    def a(self) -> FloatArray:
        """The autoregressive coefficients."""
        return _read_only(self._linear.a)

    @property
    def b(self) -> FloatArray:
        """The moving-average coefficients."""
        return _read_only(self._linear.b)

    @property
    def sigma(self) -> float:
        """The scale of the noise."""
        return self._linear.sigma

    @property
    def mean(self) -> float:
        """The level about which the process moves."""
        return self._linear.mean

    @property
    def order(self) -> int:
        """The autoregressive order ``p``."""
        return len(self.a)

    @property
    def ma_order(self) -> int:
        """The moving-average order ``q``."""
        return len(self.b)

    @property
    def roots(self) -> np.ndarray:
        """The complex roots of ``s^p + a1 s^(p-1) + ... + ap``, slowest decay first."""
        return linear.roots(self.a)

    @property
    def isstationary(self) -> bool:
        """Whether each root has a negative real part; from order 3 positive ``a`` is not enough."""
        return linear.is_stationary(self.a)

    @property
    def stationary(self) -> Any:
        """The stationary law of ``Y``, as a frozen `scipy.stats.norm`."""
        from scipy.stats import norm

        self._require_brownian("stationary law")
        self._require_stationary("stationary law")
        return norm(self.mean, self.sigma * np.sqrt(linear.signal_variance(self.a, self.b)))

    @property
    def derivative_covariances(self) -> FloatArray:
        """The matrix of ``Cov(D^j Y, D^k Y)`` for the ``p - q`` derivatives that exist, from 0."""
        self._require_stationary("derivative covariances")
        rows = linear.derivative_rows(self.b, self.order)
        return self.sigma**2 * rows @ linear.stationary_covariance(self.a) @ rows.T

    def derivative_acovf(self, lags: ArrayLike) -> FloatArray:
        """Hyndman's derivative covariance function, ``Cov(D^j Y(t + lag), D^k Y(t))``.

        Parameters
        ----------
        lags : array_like
            Any real lags, in time units.

        Returns
        -------
        ndarray
            For each lag, a matrix like `derivative_covariances`.
        """
        self._require_stationary("derivative covariances")
        lags, rows = check_array("lags", lags), linear.derivative_rows(self.b, self.order)
        moves = linear.transition(self.a, np.abs(lags).ravel())[0]
        ahead = self.sigma**2 * rows @ moves @ linear.stationary_covariance(self.a) @ rows.T
        ahead = np.where(lags.reshape(-1, 1, 1) < 0, ahead.transpose(0, 2, 1), ahead)
        return ahead.reshape(*lags.shape, len(rows), len(rows))

    def acovf(self, lags: ArrayLike) -> FloatArray:
        """The autocovariance ``Cov(Y(t + lag), Y(t))``.

        Parameters
        ----------
        lags : array_like
            Any real lags, in time units. A single number is one lag, not a count of lags.

        Returns
        -------
        ndarray
            Of the shape of ``lags``.
        """
        self._require_stationary("autocovariance")
        return linear.autocovariance(self._linear, check_array("lags", lags))

    def acf(self, lags: ArrayLike) -> FloatArray:
        """The autocorrelation: `acovf` over the variance.

        Parameters
        ----------
        lags : array_like
            Any real lags, in time units.

        Returns
        -------
        ndarray
            Of the shape of ``lags``.
        """
        return self.acovf(lags) / self.acovf(0.0)

    def spectrum(self, frequencies: ArrayLike) -> FloatArray:
        """The spectral density ``sigma^2 |b(2 pi i f) / a(2 pi i f)|^2``.

        It is two-sided: its integral over all real ``f`` is the variance.

        Parameters
        ----------
        frequencies : array_like
            ``f``, in cycles per time unit.

        Returns
        -------
        ndarray
            Of the shape of ``frequencies``.
        """
        self._require_stationary("spectrum")
        return linear.spectrum(self._linear, check_array("frequencies", frequencies))

    def to_arma(self, dt: float) -> Any:
        """The invertible ARMA(p, p - 1) process that ``Y`` is when it is sampled every ``dt``.

        Parameters
        ----------
        dt : float
            The time between observations.

        Returns
        -------
        statsmodels.tsa.arima_process.ArmaProcess
            With two more attributes: ``mean``, and the innovation variance ``sigma2``. The
            parameters of statsmodels' ``ARIMA`` are ``[mean, *arcoefs, *macoefs, sigma2]``.
        """
        from statsmodels.tsa.arima_process import ArmaProcess

        self._require_stationary("ARMA form")
        ar, ma, variance = linear.sampled_arma(self._linear, check_number("dt", dt, 0.0, np.inf))
        process = ArmaProcess(ar, ma)
        process.mean, process.sigma2 = self.mean, variance
        return process

    def conditional_moments(self, x: ArrayLike, dt: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of ``Y(t + dt)`` given the state ``x`` at ``t``.

        Parameters
        ----------
        x, dt : array_like
            The start and the positive time ahead, which are broadcast together. Above order 1 the
            last axis of ``x`` holds ``Y, DY, ...``, as ``initial`` does in `simulate`.

        Returns
        -------
        mean, variance : ndarray
            At order 1, ``mean + (x - mean) exp(-a1 dt)`` and
            ``sigma^2 (1 - exp(-2 a1 dt)) / (2 a1)``.
        """
        self._require_brownian("transition")
        if self.order > 1:
            shape, states, gaps = read_starts(x, dt, self.order)
            states = np.array([self._state_at(row) for row in states]).reshape(states.shape)
            states[:, 0] -= self.mean
            moves, noises = linear.transition(self.a, gaps)
            vector = linear.readout(self.b, self.order)
            mean = self.mean + np.einsum("i,gij,gj->g", vector, moves, states)
            variance = self.sigma**2 * vector @ noises @ vector
            return mean.reshape(shape)[()], variance.reshape(shape)[()]
        start, gaps = check_array("x", x), check_array("dt", dt)
        check_length("The result", np.broadcast_arrays(start, gaps)[0], MAX_TRANSITIONS)
        if (gaps <= 0).any():
            raise ValueError("dt must be positive.")
        change, variance = (m.reshape(gaps.shape) for m in linear.increments(self.a, gaps.ravel()))
        mean = start + change * (start - self.mean)
        return mean, self.sigma**2 * variance * np.ones_like(mean)

    def transition_density(self, x: ArrayLike, y: ArrayLike, dt: ArrayLike) -> FloatArray:
        """The normal density of ``Y(t + dt)`` at ``y`` given ``Y(t) = x``, at order 1.

        Parameters
        ----------
        x, y, dt : array_like
            The start, the end and the positive time between, which are broadcast together.

        Returns
        -------
        ndarray
            The density.
        """
        if self.order > 1:
            raise ValueError(
                f"At order {self.order} there is no transition from a level alone. Use "
                "conditional_moments, which takes the derivatives too."
            )
        mean, variance = self.conditional_moments(x, dt)
        end = check_array("y", y)
        check_length("The result", np.broadcast_arrays(end, mean)[0], MAX_TRANSITIONS)
        squares = (end - mean) ** 2 / variance
        return np.exp(-0.5 * squares) / np.sqrt(2.0 * np.pi * variance)

    def _paths(self, request: Request, initial: Any) -> FloatArray:
        check_simulation_size(request.paths * self.order)
        states = self._initial_states(initial, request.paths, request.rng)
        regime, gaps = centred_regime(self._linear), np.append(0.0, request.gaps)
        scheme = request.scheme, request.step
        values = simulate_states(regime, states, gaps, request.rng, None, *scheme, self.b)
        values += self.mean
        return values

    def _initial_states(self, initial: Any, paths: int, rng: np.random.Generator) -> FloatArray:
        if initial is None and self.isstationary:
            covariance = self.sigma**2 * linear.stationary_covariance(self.a)
            return linear.draw_states(np.zeros(self.order), covariance, paths, rng)
        state = self._state_at(self.mean if initial is None else initial)
        state[0] -= self.mean
        return np.tile(state, (paths, 1))

    def _state_at(self, initial: Any) -> FloatArray:
        state = read_state(initial, self.order)
        state[0] -= self.b @ state[1 : 1 + self.ma_order]
        return state

    @property
    def _default_start(self) -> float | None:
        return None if self.isstationary else self.mean

    @property
    def _batch(self) -> Batch:
        hidden = Hidden(self._linear.b[np.newaxis], np.zeros(1)) if self.ma_order else None
        return replace(Batch.of(Regimes.of_linear(self._linear)), hidden=hidden)

    def _require_stationary(self, missing: str) -> None:
        if not self.isstationary:
            raise ValueError(f"{self!r} is not stationary, so it has no {missing}.")
        if self.volatility == "score" or (self._shocks.leverage and self.dist == "skewt"):
            self._require_brownian(missing)  # The mean of the variance is then not sigma^2.
