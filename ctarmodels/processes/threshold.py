"""The two spellings of a threshold process at given parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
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
from ctarmodels.components.switching import Switching
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.processes import dynamics, linear, moments
from ctarmodels.processes.base import Process
from ctarmodels.processes.density import transition
from ctarmodels.processes.extension import read_kind, read_powers, read_widths, require_compatible
from ctarmodels.processes.paths import chains
from ctarmodels.processes.regimes import BOUNDARY_POWER, Batch, Extension, Regimes
from ctarmodels.processes.simulation import Request, read_starts, read_state
from ctarmodels.processes.stationary import StationaryLaw

_MOST_LAGS = 10_000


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
        self, a: FloatArray, const: Any, sigma: Any, levels: FloatArray, gamma: Any, boundary: str
    ) -> None:
        count = len(a)
        const, sigma = _per_regime("const", const, count), _per_regime("sigma", sigma, count)
        if (sigma <= 0).any():
            raise ValueError("Each sigma must be positive.")
        self._regimes = Regimes(a, const, sigma, levels, np.empty((count, 0)), gamma, boundary)

    def _extend(
        self,
        gammas: Any,
        b: Any,
        variable: Any,
        delay: Any,
        transition: Any,
        width: Any,
        powers: Any,
    ) -> None:
        """Take the options beyond linear regimes of the present level."""
        regimes, count = self._regimes, self._regimes.count
        if variable is not None:
            check_choice(
                "threshold_variable", variable, ("change", "derivative", "outside", "past")
            )
        delay = check_number("delay", delay, 0.0, 1e300, closed=True)
        switching = Switching(read_kind(variable, (delay,)), delay)
        if (widths := read_widths(transition, width, count - 1)) is None and transition != "step":
            raise ValueError(f"transition={transition!r} needs a width.")
        if not isinstance(powers := {} if powers is None else powers, Mapping):
            raise TypeError(
                "powers must map each power to its coefficients, as {2: [-1, -3]} does."
            )
        b, terms = np.ravel(check_array("b", b)), read_powers(list(powers))
        beta = np.array([_per_regime(f"powers[{k}]", x, count) for k, x in powers.items()])
        extension = Extension(
            gammas * np.ones(count),
            np.array(widths or [0.0] * (count - 1)),
            b,
            np.zeros(()),
            switching,
            transition if count > 1 else "step",
            terms,
            len(b) > 0,
        )
        extended = replace(regimes, beta=beta.reshape(-1, count).T.copy(), extension=extension)
        if not extended.noise_alone:
            require_compatible(
                switching, regimes.order, len(b), len(b) > 0, terms, regimes.boundary
            )
            self._regimes = extended
        on_levels = switching.kind in ("level", "past")
        if extended.positive and on_levels and (regimes.thresholds <= 0).any():
            raise ValueError("With gamma > 0 the thresholds must be positive, as the process is.")

    @property
    def _arguments(self) -> dict[str, Any]:
        options = {"delay": 0, "threshold_variable": None, "transition": "step"}
        found = {k: x for k, usual in options.items() if (x := getattr(self, k)) != usual}
        found |= {k: x for k in ("width", "powers", "b") if len(x := getattr(self, k, ()))}
        return super()._arguments | found

    @property
    def threshold_variable(self) -> str | None:
        """What sets the regime: None for the level, "change", "derivative" or "outside"."""
        kind = self._regimes.switching.kind
        return None if kind == "level" or (kind == "past" and self.delay) else kind

    @property
    def delay(self) -> float:
        """How long ago the threshold variable is read."""
        return self._regimes.switching.delay

    @property
    def transition(self) -> str:
        """How the coefficients pass from one regime to the next."""
        return "step" if self._regimes.extension is None else self._regimes.extension.transition

    @property
    def width(self) -> FloatArray:
        """The width of each transition; a step has none."""
        extension = self._regimes.extension
        return extension.widths.copy() if extension and self._regimes.smooth else np.empty(0)

    @property
    def powers(self) -> dict[float, FloatArray]:
        """For each further power of the level in the drift, its coefficient in each regime."""
        regimes = self._regimes
        return dict(zip(regimes.powers, regimes.power_coefficients.T.copy(), strict=True))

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
        Under a change, each outer regime must be stationary on its own; under an outside variable,
        some regime must be and none may be explosive.
        """
        return dynamics.is_stationary(self._regimes)

    @cached_property
    def stationary(self) -> StationaryLaw:
        """The stationary law at order 1, with the methods of a frozen scipy distribution."""
        self._require_brownian("stationary law")
        self._require_order_one("no stationary law in closed form")
        self._require_markov("stationary law in closed form")
        return dynamics.stationary_law(self._regimes)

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
        self._require_brownian("transition")
        self._require_order_one("no transition from a level alone")
        if self._regimes.extension is not None:
            raise ValueError(
                "The exact density is known for linear regimes of the present level, with steps "
                "between them and one gamma. Use conditional_moments or simulate."
            )
        end = check_array("y", y)
        x, dt, end = np.broadcast_arrays(check_array("x", x), check_array("dt", dt), end)
        check_length("The result", end, MAX_TRANSITIONS)
        shape, states, gaps = read_starts(x, dt, 1)
        start, end = states[:, 0], end.flatten()
        self._require_in_range("x", start)
        terms, approximate = transition.log_density(self._regimes, start, end, gaps)
        if (approximate & (log | (terms > -700))).any():
            message = "Some of these steps are too extreme for the exact density, and approximate."
            warn([Note.warning(ApproximationWarning, message)])
        return (terms if log else np.exp(terms)).reshape(shape)[()]

    def conditional_moments(self, x: ArrayLike, dt: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of ``Y(t + dt)`` given the state ``x`` at ``t``.

        They are exact at order 1 for linear regimes with steps between them, and wherever no
        threshold is within reach. Otherwise they come from 100,000 repeatable paths, and err by
        about 0.3% of the standard deviation and 0.5% of the variance.

        Parameters
        ----------
        x, dt : array_like
            The start and the positive time ahead, which are broadcast together. Above order 1 the
            last axis of ``x`` holds ``Y, DY, ...``, as ``initial`` does in `simulate`.

        Returns
        -------
        mean, variance : ndarray
        """
        self._require_brownian("transition")
        self._require_markov("transition from a state alone")
        shape, states, gaps = read_starts(x, dt, self.order)
        self._require_in_range("x", states[:, 0])
        mean, variance = moments.conditional_moments(self._regimes, self._behind(states), gaps)
        return mean.reshape(shape)[()], variance.reshape(shape)[()]

    def acovf(self, lags: ArrayLike) -> FloatArray:
        """The autocovariance ``Cov(Y(t + lag), Y(t))``.

        It is exact where `conditional_moments` always is. Otherwise it comes from repeatable
        paths, and errs by about 1% of the variance.

        Parameters
        ----------
        lags : array_like
            Any real lags, in time units. A single number is one lag, not a count of lags.

        Returns
        -------
        ndarray
            Of the shape of ``lags``.
        """
        self._require_brownian("autocovariance")
        self._require_markov("autocovariance of its own")
        if not self.isstationary:
            raise ValueError("The process is not stationary, so it has no autocovariance.")
        check_length("lags", lags, _MOST_LAGS)
        return moments.autocovariance(self._regimes, check_array("lags", lags))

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
        given = check_array("lags", lags)
        found = self.acovf(np.append(0.0, given))
        return (found[1:] / found[0]).reshape(given.shape)

    def _paths(self, request: Request, initial: Any) -> FloatArray:
        if initial is None:
            states = dynamics.draw_starts(self._regimes, request.paths, request.rng)
        else:
            states = np.tile(self._state_at(initial), (request.paths, 1))
        values = np.empty((request.paths, len(request.index)))
        values[:, 0] = states[:, 0]
        if request.scheme in chains.CHAINS:
            assert request.step is not None
            chain = request.gaps, request.rng, request.scheme, request.step
            values[:, 1:] = chains.simulate(self._regimes, states[:, 0].copy(), *chain)
        elif len(request.gaps):
            arguments = request.gaps, request.rng, None, request.scheme, request.step
            values[:, 1:] = dynamics.simulate(self._regimes, states, *arguments)
        return values

    def _state_at(self, initial: Any) -> FloatArray:
        state = read_state(initial, self.order)
        self._require_in_range("initial", state[:1])
        return self._behind(state)

    def _behind(self, states: FloatArray) -> FloatArray:
        """``X, DX, ...`` for ``Y, DX, ...``, where ``Y = b(D) X``."""
        if (extension := self._regimes.extension) is not None:
            states[..., 0] -= states[..., 1 : 1 + len(extension.b)] @ extension.b
        return states

    @property
    def _batch(self) -> Batch:
        return Batch.of(self._regimes)

    def _require_markov(self, missing: str) -> None:
        if self._regimes.switching.held and self.k_regimes > 1:
            raise ValueError(
                f"Under a delay or an outside threshold_variable the law depends on the times of "
                f"observation, so the process has no {missing}. Use simulate."
            )

    def _require_in_range(self, name: str, levels: FloatArray) -> None:
        if self._regimes.positive and (levels < 0).any():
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
    b : array_like, optional
        Moving-average coefficients. The equation is then that of ``X``, and ``Y = b(D) X`` is what
        is seen and sets the regime.
    threshold_variable : {None, "change", "derivative", "outside", "past"}, default None
        ``"past"`` holds the regime from one time to the next even without a delay.
    delay, transition, width : optional
        As in `CTAR`. An outside variable's values are an argument of `simulate`.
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
        self._extend(0.0, b, threshold_variable, delay, transition, width, powers)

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
    gamma : float or array_like, default 0
        The power of the level in the volatility, from 0 to 2: one for all regimes, or one for each.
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
        a = -_per_regime("slope", slope, len(levels) + 1)[:, np.newaxis]
        gammas = read_gammas(gamma, len(a))
        super().__init__(a, const, sigma, levels, max(gammas), "A")
        self._extend(gammas, (), threshold_variable, delay, transition, width, powers)

    @property
    def slope(self) -> FloatArray:
        """Each regime's slope of the drift."""
        return 0.0 - self._regimes.a[:, 0]

    @property
    def gamma(self) -> Any:
        """The power of the level in the volatility; an array if the regimes' differ."""
        gammas = self._regimes.gammas
        return gammas.copy() if np.ptp(gammas) else self._regimes.gamma


def read_gammas(gamma: Any, count: int) -> tuple[float, ...]:
    """An exponent for each regime, from one number or a list."""
    given = _per_regime("gamma", gamma, count).tolist() if np.ndim(gamma) else [gamma] * count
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
