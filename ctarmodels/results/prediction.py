"""The law of a series at chosen times, labelled and in the user's units."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels import graphics
from ctarmodels._checks import (
    MAX_DENSITY_CURVES,
    MAX_FORECAST_TIMES,
    MAX_SIMULATED_VALUES,
    check_alpha,
    check_array,
    check_choice,
    check_count,
    check_flag,
    check_length,
    check_number,
)
from ctarmodels._typing import FloatArray
from ctarmodels.data.time.labels import kind_of
from ctarmodels.engines.diffusion.laws import TransitionLaw
from ctarmodels.engines.diffusion.score_law import ScoreLaw
from ctarmodels.engines.laws import JoinedLaw, Law, SimulatedLaw
from ctarmodels.engines.transformed import TransformedLaw, expected_shortfall
from ctarmodels.exceptions import CTARModelsWarning, Note, warn
from ctarmodels.graphics.panels import plot_groups
from ctarmodels.results.groups import by_group
from ctarmodels.specification.scaling import Scaling

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _contains(law: Law, kinds: tuple[type[Law], ...]) -> bool:
    if isinstance(law, JoinedLaw):
        return any(_contains(part, kinds) for part in law.parts)
    if isinstance(law, TransformedLaw):
        return isinstance(law, kinds) or _contains(law.law, kinds)
    return isinstance(law, kinds)


def _on_arrays(f: Any) -> Callable[[FloatArray], FloatArray]:
    """A user's function, with its output checked. Where it is not defined it gives NaN."""
    if not callable(f):
        raise TypeError(f"f must be a function such as np.exp, not {f!r}.")
    needs = "f must take an array and return a number for each entry, as np.exp does"

    def function(levels: FloatArray) -> FloatArray:
        try:
            with np.errstate(all="ignore"):
                images = np.array(f(levels.copy()), dtype=float)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{needs}, but it raised: {error}") from error
        if images.shape != levels.shape:
            raise TypeError(f"{needs}.")
        return images

    return function


class Prediction:
    """What ``get_forecast`` and ``get_prediction`` return: a distribution at each time.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> forecast = ct.CAR(ct.datasets.load_sunspots(), order=2).fit().get_forecast(2)
    >>> list(forecast.summary_frame().columns)
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    #: Each regime's probability, where the level does not set the regime; empty if unknown.
    _chances: FloatArray | None = None
    #: For one of several groups, the number of times in them all; the limits on size apply to that.
    _panel_times = 0

    def __init__(
        self,
        law: Law,
        index: pd.Index,
        scaling: Scaling,
        thresholds: FloatArray,
        history: pd.Series,
        chances: FloatArray | None = None,
    ) -> None:
        self._law, self._index, self._scaling = law, index, scaling
        self._thresholds, self._history, self._chances = thresholds, history, chances

    def __repr__(self) -> str:
        return f"Prediction of {self._history.name}\n{self.summary_frame()}"

    @property
    def exact(self) -> bool:
        """Whether the law is free of simulation error at every time."""
        return not _contains(self._law, (SimulatedLaw,))

    @property
    def predicted_mean(self) -> pd.Series:
        """The mean at each time."""
        mean = self._scaling.original(self._law.moments[0])
        return pd.Series(mean, self._index, name="predicted_mean")

    @property
    def var_pred_mean(self) -> pd.Series:
        """The variance of the series about that mean."""
        variance = self._law.moments[1] * self._scaling.scale**2
        return pd.Series(variance, self._index, name="var_pred_mean")

    @property
    def se_mean(self) -> pd.Series:
        """The root of `var_pred_mean`."""
        return np.sqrt(self.var_pred_mean).rename("se_mean")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime at each time. A held one lasts until the next time."""
        regimes = pd.RangeIndex(len(self._thresholds) + 1, name="regime")
        if self._chances is not None:
            if not self._chances.size:
                raise ValueError(
                    "The series' own law does not give this model's regime. The chances are known "
                    "in get_forecast under a delay or an outside threshold_variable; within the "
                    "data, see regimes."
                )
            return pd.DataFrame(self._chances, self._index, regimes)
        below = [self._law.cdf(level) for level in self._scaling.levels(self._thresholds)]
        edges = np.maximum.accumulate(
            [np.zeros(len(self._index)), *below, np.ones(len(self._index))]
        )
        return pd.DataFrame(np.diff(np.minimum(edges, 1.0), axis=0).T, self._index, regimes)

    def quantile(self, q: ArrayLike) -> pd.Series | pd.DataFrame:
        """The quantile at probability ``q``, or a column for each of a list of probabilities."""
        probabilities = [check_number("q", p, 0.0, 1.0) for p in self._columns("q", q)]
        levels = np.array([self._law.quantile(p) for p in probabilities]).T
        frame = pd.DataFrame(self._scaling.original(levels), self._index, probabilities)
        return frame if np.ndim(q) else frame.iloc[:, 0]

    def density(self, x: ArrayLike) -> pd.Series | pd.DataFrame:
        """The density at the level ``x``, or a column for each of a list of levels.

        That of a simulated forecast is smoothed from the paths, and is zero beyond them.
        """
        levels = self._columns("x", x)
        self._require_few_curves(SimulatedLaw)
        density = self._law.pdf(self._scaling.levels(levels)) / self._scaling.scale
        frame = pd.DataFrame(density, self._index, levels)
        return frame if np.ndim(x) else frame.iloc[:, 0]

    def cdf(self, x: ArrayLike) -> pd.Series | pd.DataFrame:
        """The chance of a value at or below the level ``x``, or a column for each of a list.

        That of a simulated forecast is the share of its paths.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> forecast = ct.CAR(ct.datasets.load_sunspots(), order=2).fit().get_forecast(2)
        >>> forecast.cdf(forecast.quantile(0.9).iloc[0]).round(6).tolist()[0]
        0.9
        """
        levels = self._columns("x", x)
        columns = [self._law.cdf(level) for level in self._scaling.levels(levels)]
        chances = np.reshape(columns, (len(levels), len(self._index))).T.clip(0.0, 1.0)
        frame = pd.DataFrame(chances, self._index, levels)
        return frame if np.ndim(x) else frame.iloc[:, 0]

    def expected_shortfall(self, alpha: float = 0.05, tail: str = "lower") -> pd.Series:
        """The mean of the values below the ``alpha`` quantile, at each time.

        With ``tail="upper"`` it is the mean of those above the ``1 - alpha`` quantile. So ``alpha``
        is always the chance of the tail, and one above a half warns. The result is a level of the
        series, and not a loss with its sign turned. It is exact where the forecast is, and
        otherwise comes from the same paths; ``attrs["exact"]`` says which. Estimated rates of mean
        reversion are biased upward, so on a short sample it is too hopeful at long horizons.

        Examples
        --------
        >>> import ctarmodels as ct
        >>> forecast = ct.CAR(ct.datasets.load_sunspots(), order=2).fit().get_forecast(1)
        >>> shortfall = forecast.expected_shortfall(0.05)
        >>> ((shortfall - forecast.predicted_mean) / forecast.se_mean).round(4).tolist()
        [-2.0627]
        """
        alpha, tail = check_alpha(alpha), check_choice("tail", tail, ("lower", "upper"))
        if alpha > 0.5:
            message = (
                f"alpha is the chance of the tail, so this is the mean of the {tail} "
                f"{100 * alpha:g}% of the values. For a tail of {100 * (1 - alpha):g}%, give "
                f"alpha={1 - alpha:g}, with tail='lower' or tail='upper'."
            )
            warn([Note.warning(CTARModelsWarning, message)])
        levels = self._scaling.original(expected_shortfall(self._law, alpha, tail == "upper"))
        shortfall = pd.Series(levels, self._index, name="expected_shortfall")
        shortfall.attrs["exact"] = self.exact
        return shortfall

    def transform(self, f: Callable[[FloatArray], ArrayLike], name: Any = None) -> Prediction:
        """The forecast of ``f`` of the series, such as its level where the model is of its log.

        The quantiles are ``f`` of the quantiles. The mean is that of the transformed law, and not
        ``f`` of the mean. It is exact where the forecast is, and otherwise comes from the same
        paths, as `exact` says. Tails beyond a probability of 1e-12 are left out.

        Parameters
        ----------
        f : callable
            An increasing function that takes and returns an array, such as ``np.exp``.
        name : str, optional
            What plots call the new series; by default, for example, ``"exp(y)"``.

        Returns
        -------
        Prediction

        Raises
        ------
        ValueError
            If ``f`` is not finite and increasing wherever the forecast may lie, which is all but
            tails of 1 in 30,000.

        Warns
        -----
        ApproximationWarning
            If the far tails decide the mean or the variance, as they may for ``np.exp`` under
            ``dist="t"``, where strictly neither exists.

        Examples
        --------
        >>> import numpy as np
        >>> import ctarmodels as ct
        >>> logs = ct.CAR(np.log(ct.datasets.load_lynx()), order=2).fit().get_forecast(1)
        >>> ratio = logs.transform(np.exp).predicted_mean / np.exp(logs.predicted_mean)
        >>> np.allclose(ratio, np.exp(logs.var_pred_mean / 2))
        True
        """
        function, scaling, past = _on_arrays(f), self._scaling, self._history
        law = TransformedLaw.of(self._law, scaling, function)
        if name is None:
            called = getattr(f, "__name__", "")
            name = f"{called if called.isidentifier() else 'f'}({past.name or 'y'})"
        history = pd.Series(function(past.to_numpy(float)), past.index, name=name)
        thresholds = law.forward(scaling.levels(self._thresholds))
        same = replace(scaling, centre=0.0, scale=1.0)
        return Prediction(law, self._index, same, thresholds, history, self._chances)

    def _columns(self, name: str, values: ArrayLike) -> FloatArray:
        """``values`` as the columns of a table with a row for each time; refused if too large."""
        check_length(name, values, MAX_FORECAST_TIMES)
        columns = check_array(name, values).ravel()
        times = self._panel_times or len(self._index)
        if len(columns) > 2 and len(columns) * times > MAX_SIMULATED_VALUES:
            raise ValueError(
                f"{len(columns):,} values of {name} at {times:,} times are past the "
                f"limit of {MAX_SIMULATED_VALUES:,} in all. Ask for fewer of either."
            )
        return columns

    def _require_few_curves(self, *kinds: type[Law]) -> None:
        """Refuse very many times for the ``kinds`` of law that keep a density for each."""
        times = self._panel_times or len(self._index)
        if times > MAX_DENSITY_CURVES and _contains(self._law, kinds):
            raise ValueError(
                f"This needs a whole density at each of {times:,} times, past the limit "
                f"of {MAX_DENSITY_CURVES:,}. Ask for fewer times, or use conf_int or quantile."
            )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The interval that leaves ``alpha / 2`` on each side, as ``lower`` and ``upper``."""
        ends = self.quantile([check_alpha(alpha) / 2, 1 - alpha / 2])
        return ends.set_axis(["lower", "upper"], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, its standard error and `conf_int`, under the names that statsmodels uses."""
        columns = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        return pd.DataFrame(
            columns, self._index, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        )

    def hdr(self, alpha: float = 0.05) -> pd.DataFrame:
        """The highest density region: the shortest set that has probability ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``lower``, ``upper`` and ``probability``, with a row for each time and piece.
        """
        self._require_few_curves(SimulatedLaw, TransitionLaw, ScoreLaw, TransformedLaw)
        regions = self._law.regions(check_alpha(alpha))
        pieces, sizes = np.vstack(regions), [len(region) for region in regions]
        pieces[:, :2] = self._scaling.original(pieces[:, :2])
        levels = [self._index.repeat(sizes), np.concatenate([np.arange(size) for size in sizes])]
        index = pd.MultiIndex.from_arrays(levels, names=[self._index.name or "time", "piece"])
        return pd.DataFrame(pieces, index, ["lower", "upper", "probability"])

    def plot(
        self,
        alpha: float | Sequence[float] = (0.5, 0.2, 0.05),
        *,
        history: int | None = None,
        hdr: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw a fan chart of the intervals of `conf_int`, from the last observation on.

        Parameters
        ----------
        alpha : float or list of float, default (0.5, 0.2, 0.05)
            One minus the probability of each interval.
        history : int, optional
            How many observations to show; by default five for each time, and at least 50. For times
            within the data, by default those around them.
        hdr : bool, default False
            Draw the highest density regions of `hdr` instead, which show a law with several
            modes. Regions that come in pieces are drawn as a bar at each time.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        region = self.hdr if check_flag("hdr", hdr) else self.conf_int
        regions = {float(level): region(level) for level in np.atleast_1d(alpha)}
        shown, kind = self._shown(history), "region" if hdr else "interval"
        return graphics.plot_fan(
            shown, self.predicted_mean, regions, name=shown.name, kind=kind, ax=ax
        )

    def _shown(self, count: int | None) -> pd.Series:
        """The last ``count`` observations, or by default those just before or around the times."""
        history = self._history
        if count is not None:
            return history.iloc[-check_count("history", count, 1, 10**12) :]
        latest = history.iloc[-max(5 * len(self._index), 50) :]
        if kind_of(history.index) == "names":  # Names have no order to search in.
            return latest
        before, through = history.index <= self._index.min(), history.index <= self._index.max()
        if before.all():
            return latest
        return history.iloc[max(before.sum() - 25, 0) : through.sum() + 25]


def _for_each_group(name: str) -> Any:
    """A member of `Prediction` that is computed for each group, with the results joined."""
    member = getattr(Prediction, name)
    function: Callable[..., Any] = getattr(member, "fget", member)

    def joined(self: PanelPrediction, *arguments: Any, **options: Any) -> Any:
        parts = {label: function(x, *arguments, **options) for label, x in self._parts.items()}
        return by_group(parts, self._title)

    joined.__doc__ = member.__doc__
    return property(joined) if isinstance(member, property) else joined


class PanelPrediction(Prediction):
    """A `Prediction` whose tables are indexed by group and time."""

    def __init__(self, parts: Mapping[Any, Prediction], title: Any) -> None:
        self._parts, self._title = dict(parts), title
        times = sum(len(part._index) for part in parts.values())
        for part in parts.values():
            part._panel_times = times

    def __repr__(self) -> str:
        return f"Prediction for {len(self._parts):,} groups\n{self.summary_frame()}"

    predicted_mean = _for_each_group("predicted_mean")
    var_pred_mean = _for_each_group("var_pred_mean")
    se_mean = _for_each_group("se_mean")
    regime_probabilities = _for_each_group("regime_probabilities")
    quantile = _for_each_group("quantile")
    density = _for_each_group("density")
    cdf = _for_each_group("cdf")
    conf_int = _for_each_group("conf_int")
    summary_frame = _for_each_group("summary_frame")
    hdr = _for_each_group("hdr")

    @property
    def exact(self) -> bool:
        """Whether every group's law is free of simulation error."""
        return all(part.exact for part in self._parts.values())

    def expected_shortfall(self, alpha: float = 0.05, tail: str = "lower") -> pd.Series:
        """The mean in a ``tail`` that has the chance ``alpha``, by group and time."""
        parts = {label: x.expected_shortfall(alpha, tail) for label, x in self._parts.items()}
        shortfall = by_group(parts, self._title)
        shortfall.attrs["exact"] = self.exact
        return shortfall

    def transform(self, f: Callable[[FloatArray], ArrayLike], name: Any = None) -> PanelPrediction:
        """The forecast of the increasing function ``f`` of each group's series."""
        parts = {label: x.transform(f, name) for label, x in self._parts.items()}
        return PanelPrediction(parts, self._title)

    def plot(self, *arguments: Any, ax: Any = None, **options: Any) -> Figure:
        """Draw the fan chart of each group, up to twelve; ``ax`` holds an Axes for each."""
        return plot_groups(
            list(self._parts),
            lambda label, own: self._parts[label].plot(*arguments, ax=own, **options),
            self._title,
            ax,
        )
