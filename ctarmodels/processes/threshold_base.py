"""The base class of `CTARProcess` and `ThresholdDiffusionProcess`, with all their methods.

Both hold their coefficients as `Regimes`, and hand each computation to an engine.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import (
    MAX_TRANSITIONS,
    check_array,
    check_choice,
    check_length,
    check_number,
)
from ctarmodels._typing import FloatArray
from ctarmodels.classic import chains
from ctarmodels.engines import dynamics
from ctarmodels.engines.diffusion import transition
from ctarmodels.engines.diffusion.stationary import StationaryLaw
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.numerics import linear
from ctarmodels.processes import moments
from ctarmodels.processes.arguments import (
    Request,
    read_kind,
    read_powers,
    read_shift,
    read_starts,
    read_state,
    read_widths,
    require_compatible,
)
from ctarmodels.processes.base import Process
from ctarmodels.specification.coefficients import Batch, Extension, Regimes
from ctarmodels.specification.switching import EXPONENTIAL, Switching

_MOST_LAGS = 10_000
_VARIABLES = ("change", "derivative", "outside", "past")


def per_regime(name: str, value: Any, count: int) -> FloatArray:
    array = check_array(name, value)
    if array.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} regimes that the "
            f"thresholds make, not an array of shape {array.shape}."
        )
    return array * np.ones(count)


class ThresholdProcess(Process):
    def __init__(
        self, a: FloatArray, const: Any, sigma: Any, levels: FloatArray, gamma: Any, boundary: str
    ) -> None:
        count = len(a)
        const, sigma = per_regime("const", const, count), per_regime("sigma", sigma, count)
        if (sigma <= 0).any():
            raise ValueError("Each sigma must be positive.")
        self._regimes = Regimes(a, const, sigma, levels, np.empty((count, 0)), gamma, boundary)

    def _set_options(
        self,
        gammas: Any,
        b: Any,
        variable: Any,
        delay: Any,
        transition: Any,
        width: Any,
        powers: Any,
        shift: Any = 0.0,
    ) -> None:
        """Validate and store the options beyond linear regimes of the present level."""
        regimes, count = self._regimes, self._regimes.count
        if variable is not None:
            check_choice("threshold_variable", variable, _VARIABLES)
        delay = check_number("delay", delay, 0.0, 1e300, closed=True)
        switching = Switching(read_kind(variable, (delay,)), delay)
        given = read_widths(transition, width, count - 1)
        if transition == EXPONENTIAL:
            given = (float(np.ptp(regimes.thresholds)) / 2,) * 2
        if given is None and transition != "step":
            raise ValueError(f"transition={transition!r} needs a width.")
        if not isinstance(powers := {} if powers is None else powers, Mapping):
            raise TypeError(
                "powers must map each power to its coefficients, as {2: [-1, -3]} does."
            )
        b, terms = np.ravel(check_array("b", b)), read_powers(list(powers))
        shift = read_shift(check_number("shift", shift, -np.inf, np.inf), regimes.gamma, terms)
        regimes = self._regimes = replace(regimes, shift=shift)
        beta = np.array([per_regime(f"powers[{k}]", x, count) for k, x in powers.items()])
        gammas, widths = gammas * np.ones(count), np.array(given or [0.0] * (count - 1))
        transition, hidden = transition if count > 1 else "step", len(b) > 0
        extension = Extension(gammas, widths, b, np.zeros(()), switching, transition, terms, hidden)
        extended = replace(regimes, beta=beta.reshape(-1, count).T.copy(), extension=extension)
        if not extended.noise_alone:
            require_compatible(switching, regimes.order, len(b), hidden, terms, regimes.boundary)
            self._regimes = extended
        on_levels = switching.kind in ("level", "past")
        if on_levels and (regimes.thresholds <= extended.floor).any():
            bound = f"above {extended.floor:g}" if shift else "positive"
            raise ValueError(f"With gamma > 0 the thresholds must be {bound}, as the process is.")

    @property
    def _arguments(self) -> dict[str, Any]:
        options = {"delay": 0, "threshold_variable": None, "transition": "step"}
        found = {k: x for k, usual in options.items() if (x := getattr(self, k)) != usual}
        found |= {k: x for k in ("width", "powers", "b") if len(x := getattr(self, k, ()))}
        if self.transition == EXPONENTIAL:
            del found["width"]
        return super()._arguments | found | ({"shift": x} if (x := self._regimes.shift) else {})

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
        self._require_markov("transition from a level alone")
        end = check_array("y", y)
        x, dt, end = np.broadcast_arrays(check_array("x", x), check_array("dt", dt), end)
        check_length("The result", end, MAX_TRANSITIONS)
        shape, states, gaps = read_starts(x, dt, 1)
        start, end = states[:, 0], end.flatten()
        self._require_in_range("x", start)
        terms, approximate = transition.log_density(self._markov, start, end, gaps)
        if (approximate & (log | (terms > -700))).any():
            message = "Some of these steps are too extreme for the exact density, and approximate."
            warn([Note.warning(ApproximationWarning, message)])
        return (terms if log else np.exp(terms)).reshape(shape)[()]

    def conditional_moments(self, x: ArrayLike, dt: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of ``Y(t + dt)`` given the state ``x`` at ``t``.

        They are exact at order 1, and wherever no threshold is within reach.
        Otherwise they come from 100,000 paths with a fixed seed, whose
        standard errors are about 0.3% of the standard deviation and 0.5% of the variance.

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
        states = self._autoregressive_state(states)
        mean, variance = moments.conditional_moments(self._markov, states, gaps)
        return mean.reshape(shape)[()], variance.reshape(shape)[()]

    def acovf(self, lags: ArrayLike) -> FloatArray:
        """The autocovariance ``Cov(Y(t + lag), Y(t))``.

        It is exact where `conditional_moments` always is. Otherwise it comes from paths with a
        fixed seed, and is accurate to about 1% of the variance.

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
        return moments.autocovariance(self._markov, check_array("lags", lags))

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
            shift, unshifted = self._regimes.shift, self._regimes.unshifted
            values[:, 1:] = chains.simulate(unshifted, states[:, 0] + shift, *chain) - shift
        elif len(request.gaps):
            arguments = request.gaps, request.rng, None, request.scheme, request.step
            values[:, 1:] = dynamics.simulate(self._regimes, states, *arguments)
        return values

    def _state_at(self, initial: Any) -> FloatArray:
        state = read_state(initial, self.order)
        self._require_in_range("initial", state[:1])
        return self._autoregressive_state(state)

    def _autoregressive_state(self, states: FloatArray) -> FloatArray:
        """Turn the user's ``Y, DX, ...`` into ``X, DX, ...`` in place, where ``Y = b(D) X``."""
        if (extension := self._regimes.extension) is not None:
            states[..., 0] -= states[..., 1 : 1 + len(extension.b)] @ extension.b
        return states

    @property
    def _batch(self) -> Batch:
        return Batch.of(self._regimes)

    @property
    def _markov(self) -> Regimes:
        """The coefficients, without a delay that one regime makes idle."""
        return self._regimes.alone(0) if self.k_regimes == 1 else self._regimes

    def _require_markov(self, missing: str) -> None:
        if self._regimes.switching.held and self.k_regimes > 1:
            raise ValueError(
                f"Under a delay or an outside threshold_variable the law depends on the times of "
                f"observation, so the process has no {missing}. Use simulate."
            )

    def _require_in_range(self, name: str, levels: FloatArray) -> None:
        if (levels < (floor := self._regimes.floor)).any():
            raise ValueError(
                f"With gamma > 0, {name} must not be {f'below {floor:g}' if floor else 'negative'}."
            )

    def _require_order_one(self, lack: str) -> None:
        if self.order > 1:
            raise ValueError(
                f"A threshold process of order {self.order} has {lack}. Use simulate, or "
                "get_forecast on a fitted model."
            )
