"""The public law of a first passage time, and the choice between its two methods.

It is exact for a diffusion (`engines.diffusion.passage` and `exits`), and otherwise
`simulated_passage`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ctarmodels._checks import MAX_REPETITIONS, check_count, check_length, check_number
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.diffusion.exits import ExactExit, MonitoredPassage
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
_NARROW = Note.warning(
    ApproximationWarning,
    "The path leaves these levels within one gap between observations, on average. The simulation "
    "does not resolve that, so the law is rough and its times are too long. Give monitor to count "
    "only what is observed.",
)

PassageLaw = ExactPassage | MonitoredPassage | SimulatedPassage


class FirstPassage:
    """The law of the time until a path first meets a level, or either of two, in the time unit.

    ``first_passage`` returns it, on results and on processes. An exact law is right to about 1e-6
    in probability, or 1e-4 with ``monitor``. A simulated one follows its paths to a horizon, past
    which a stationary process passes at a constant rate. If it is not stationary, or too few paths
    pass to give that rate, what depends on later times is NaN, with a warning.

    Attributes
    ----------
    level : float or pair of float
        Where the path ends.
    start : float
        Where it begins.
    monitor : float or None
        The time between looks at the path, of which the passage time is then a multiple.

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
        self, law: PassageLaw, level: Any, start: float, unit: str, monitor: float | None = None
    ) -> None:
        self._law, self.level, self.start, self._unit = law, level, start, unit
        self.monitor = monitor

    def __repr__(self) -> str:
        kind = "exact" if self.exact else "simulated"
        levels = " or ".join(f"{x:.6g}" for x in np.atleast_1d(self.level))
        looks = f", looked at every {self.monitor:.6g}" if self.monitor else ""
        return f"<First passage from {self.start:.6g} to {levels}{looks}, {kind}>"

    @property
    def exact(self) -> bool:
        """Whether the law is free of simulation error."""
        return not (isinstance(self._law, SimulatedPassage) and self._law.horizon)

    @property
    def upper_probability(self) -> float:
        """For a pair of levels, the chance that the path meets the upper one first."""
        if not np.ndim(self.level):
            raise ValueError(
                "upper_probability needs a pair of levels. For one level, see probability."
            )
        law: Any = self._law
        known = math.isfinite(law.probability) or law.left < 0.001
        return float(self._warn_if_unknown(law.upper_probability if known else math.nan))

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
        if self.monitor:
            times = self.monitor * np.floor(times / self.monitor + 1e-9)
        found, inside = np.zeros(times.shape), (times > 0) & (times < np.inf)
        found[times == 0] = self.exact and self.start in np.atleast_1d(self.level)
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
        if self.monitor:  # A staircase, with a step at each look if they are few.
            looks = np.unique(np.ceil(np.linspace(0, 1, 201) ** 1.5 * end / self.monitor - 1e-9))
            times = self.monitor * np.append(looks, looks[-1] + 0.5)
        chances = self.cdf(times)
        marks = {"Median": self.quantile(0.5) if chances[-1] >= 0.5 else math.nan, "Mean": law.mean}
        labels = {"start": self.start, "level": self.level, "unit": self._unit}
        return type(self)._draw(
            times, chances, marks, law.probability, **labels, steps=bool(self.monitor), ax=ax
        )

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


def _read_levels(origin: Origin, level: Any) -> FloatArray:
    """One level, or a lower and an upper one that hold the start."""
    given = list(level) if np.ndim(level) else [level]
    if np.ndim(level) and len(given) != 2:
        raise ValueError(f"level must be a number or a pair (lower, upper), not {level!r}.")
    levels = np.array([check_number("level", x, -np.inf, np.inf) for x in given])
    if len(levels) == 2 and levels[0] >= levels[1]:
        raise ValueError(
            f"The levels must be (lower, upper), but {levels[0]:g} is not below {levels[1]:g}."
        )
    if levels[0] <= origin.regimes.floor:
        raise ValueError(
            f"The process keeps to {origin.regimes.levels_allowed}, so level={levels[0]:g} must "
            "be one."
        )
    return levels


def first_passage(
    origin: Origin, level: Any, monitor: Any, repetitions: Any, rng: Seed, unit: str
) -> FirstPassage:
    """The law from ``origin``, for a user's arguments."""
    levels, start, regimes = _read_levels(origin, level), origin.level, origin.regimes
    count, rng = check_count("repetitions", repetitions, 100, MAX_REPETITIONS), read_rng(rng)
    monitor = None if monitor is None else check_number("monitor", monitor, 0.0, np.inf)
    ends, pair = levels.tolist(), len(levels) == 2
    met = [x for x in ends if origin.is_known and math.isclose(x, start, rel_tol=1e-13)]
    if pair and not (met or ends[0] <= start <= ends[1]):
        raise ValueError(
            f"The path starts at {start:g}, which is not between the levels {ends[0]:g} and "
            f"{ends[1]:g}. Give one level, or a start between them."
        )
    law: PassageLaw
    if met:
        start = met[0]
        law = SimulatedPassage(np.zeros(1), 1, 0.0, math.nan, 0.0, float(start == ends[-1]))
    elif not (origin.is_known and origin.is_diffusion):
        law = simulate(origin, levels, monitor or 0.0, count, rng)
        if pair and origin.stepwise and not monitor and law.mean < origin.gap:
            warn([_NARROW])
    elif monitor:
        lower, upper = ends if pair else sorted([ends[0], math.copysign(math.inf, start - ends[0])])
        law = MonitoredPassage(regimes, start, lower, upper, monitor)
    else:
        law = (ExactExit if pair else ExactPassage)(regimes, start, *ends)
    return FirstPassage(law, tuple(ends) if pair else ends[0], start, unit, monitor)
