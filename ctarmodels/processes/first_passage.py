"""The public law of a first passage time, and the choice between its two methods.

It is exact for a diffusion (`engines.diffusion.passage`), and otherwise `simulated_passage`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import MAX_REPETITIONS, check_count, check_length, check_number
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.diffusion.passage import ExactPassage
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.processes.arguments import read_rng
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.simulated_passage import SimulatedPassage, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The default number of paths, with which a probability's standard error is at most 0.005.
REPETITIONS = 10_000
_MOST_POINTS = 10_000


class FirstPassage:
    """The law of the time until a path first meets a level, in the model's time unit.

    ``first_passage`` returns it, on results and on processes. An exact law is right to about 1e-6
    in probability. A simulated one follows its paths to a horizon, past which a stationary process
    passes at a constant rate. If it is not stationary, or too few paths pass to give that rate,
    what depends on later times is NaN, with a warning.

    Attributes
    ----------
    level, start : float
        Where the path ends and begins.

    Examples
    --------
    Brownian motion that drifts toward the level at a speed of 0.5, and then away from it:

    >>> import ctarmodels as ct
    >>> process = ct.ThresholdDiffusionProcess(const=0.5, slope=0, sigma=1, thresholds=[])
    >>> toward, away = process.first_passage(1, start=0), process.first_passage(-1, start=0)
    >>> print(f"{toward.mean:.4f} {toward.cdf(2):.4f} {toward.quantile(0.5):.4f}")
    2.0000 0.7138 1.0285
    >>> print(f"{away.mean} {away.probability:.4f} {away.quantile(0.5)}")
    inf 0.3679 inf
    """

    #: The plotting function. `ctarmodels.results` sets it, as this layer may not import graphics.
    _draw: ClassVar[Callable[..., Figure]]

    def __init__(
        self, law: ExactPassage | SimulatedPassage, level: float, start: float, unit: str
    ) -> None:
        self._law, self.level, self.start, self._unit = law, level, start, unit

    def __repr__(self) -> str:
        kind = "exact" if self.exact else "simulated"
        return f"<First passage from {self.start:.6g} to {self.level:.6g}, {kind}>"

    @property
    def exact(self) -> bool:
        """Whether the law is free of simulation error."""
        return isinstance(self._law, ExactPassage) or not self._law.horizon

    @property
    def probability(self) -> float:
        """The chance that the path ever meets the level."""
        return float(self._warn_if_unknown(self._law.probability))

    @property
    def mean(self) -> float:
        """The expected time. It is infinite if `probability` is below one, and may be otherwise."""
        return float(self._warn_if_unknown(self._law.mean))

    def cdf(self, t: ArrayLike) -> Any:
        """The chance that the path has met the level by a time.

        Parameters
        ----------
        t : float or array_like
            The time from the start, in the time unit.

        Returns
        -------
        float or ndarray
        """
        times = _read("t", t)
        found, inside = np.zeros(times.shape), (times > 0) & (times < np.inf)
        found[times == 0] = self.level == self.start and self.exact
        found[times == np.inf] = self._law.probability
        if inside.any():
            found[inside] = self._law.cdf(times[inside])
        return self._warn_if_unknown(found)[()]

    def quantile(self, q: ArrayLike) -> Any:
        """The time by which the path has met the level with a given chance.

        Parameters
        ----------
        q : float or array_like
            The chance, from 0 to 1.

        Returns
        -------
        float or ndarray
            Infinite from `probability` on.
        """
        chances = _read("q", q)
        if ((chances < 0) | (chances > 1)).any():
            raise ValueError(f"q must lie between 0 and 1, not {q!r}.")
        found = np.where((chances > 0) & (self._law.mean != 0), np.inf, 0.0)
        inside = (chances > 0) & (chances < np.fmin(self._law.probability, 1.0))
        found[inside] = self._law.quantile(chances[inside])
        return self._warn_if_unknown(found)[()]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw `cdf` with the median and the mean, until nine in ten of the passages are made.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        law = self._law
        if law.mean == 0 or law.probability < 1e-6:
            raise ValueError("The path starts on the level or never meets it: there is no curve.")
        if math.isnan(law.probability):
            assert isinstance(law, SimulatedPassage)
            end = float(np.quantile(law.times, 0.9)) if len(law.times) else law.horizon
        else:
            end = law.quantile(np.array([0.9 * law.probability]))[0]
        times = end * np.linspace(0, 1, 81) ** 2
        chances = self.cdf(times)
        marks = {"Median": self.quantile(0.5) if chances[-1] >= 0.5 else math.nan, "Mean": law.mean}
        labels = {"start": self.start, "level": self.level, "unit": self._unit}
        return type(self)._draw(times, chances, marks, law.probability, **labels, ax=ax)

    def _warn_if_unknown(self, values: Any) -> Any:
        if isinstance(law := self._law, SimulatedPassage) and np.isnan(values).any():
            message = (
                f"{law.left:.2%} of the simulated paths had not met the level by the time "
                f"{law.horizon:.4g}, and may never meet it. The law is known up to that time, and "
                "what depends on the rest is NaN. Fewer repetitions are followed for longer."
            )
            warn([Note.warning(ApproximationWarning, message)])
        return values


def _read(name: str, value: Any) -> FloatArray:
    check_length(name, value, _MOST_POINTS)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {value!r}.")
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN.")
    return array.astype(float)


def first_passage(
    origin: Origin, level: Any, repetitions: Any, rng: Seed, unit: str
) -> FirstPassage:
    """The law from ``origin``, for a user's arguments."""
    level, start = check_number("level", level, -np.inf, np.inf), origin.level
    count, rng = check_count("repetitions", repetitions, 100, MAX_REPETITIONS), read_rng(rng)
    if level <= origin.regimes.floor:
        raise ValueError(
            f"The process keeps to {origin.regimes.levels_allowed}, so level={level:g} must be one."
        )
    known = origin.readout @ origin.memory.covariance @ origin.readout <= (1e-7 * start) ** 2
    law: ExactPassage | SimulatedPassage
    if known and math.isclose(level, start, rel_tol=1e-13):
        law, start = SimulatedPassage(np.zeros(1), 1, 0.0, math.nan), level
    elif known and origin.is_diffusion:
        law = ExactPassage(origin.regimes, start, level)
    else:
        law = simulate(origin, level, count, rng)
    return FirstPassage(law, level, start, unit)
