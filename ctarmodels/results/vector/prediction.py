"""The forecast of several series."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ctarmodels.data.messages import listed
from ctarmodels.graphics.vector import plot_stacked
from ctarmodels.results.prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VectorPrediction:
    """What ``get_forecast`` returns for several series. ``forecast[name]`` is one's `Prediction`.

    A table has NaN where a series is not forecast, as an average is not within its period.
    """

    def __init__(self, parts: Mapping[str, Prediction]) -> None:
        self._parts = dict(parts)

    def __repr__(self) -> str:
        return f"Prediction of {len(self._parts)} series\n{self.summary_frame()}"

    def __getitem__(self, name: str) -> Prediction:
        if name not in self._parts:
            raise KeyError(f"There is no series {name!r}; the forecast has {listed(self._parts)}.")
        return self._parts[name]

    def _table(self, member: str, *arguments: Any) -> pd.DataFrame:
        found = {name: getattr(part, member) for name, part in self._parts.items()}
        columns = {name: own(*arguments) if arguments else own for name, own in found.items()}
        return pd.concat(columns, axis=1, sort=True)

    @property
    def exact(self) -> bool:
        """Whether every series' law is free of simulation error."""
        return all(part.exact for part in self._parts.values())

    @property
    def predicted_mean(self) -> pd.DataFrame:
        """The mean, with a column for each series."""
        return self._table("predicted_mean")

    @property
    def var_pred_mean(self) -> pd.DataFrame:
        """The variance of each series about that mean."""
        return self._table("var_pred_mean")

    @property
    def se_mean(self) -> pd.DataFrame:
        """The root of `var_pred_mean`."""
        return self._table("se_mean")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime at each time. A held one lasts until the next time."""
        rows = pd.concat([part.regime_probabilities for part in self._parts.values()])
        return rows[~rows.index.duplicated()].sort_index()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each series' ``lower`` and ``upper``, which leave ``alpha / 2`` on each side."""
        return self._table("conf_int", alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each series' mean, standard error and interval, under the names that statsmodels uses."""
        return self._table("summary_frame", alpha)

    def expected_shortfall(self, alpha: float = 0.05, tail: str = "lower") -> pd.DataFrame:
        """Each series' mean in its own ``tail``, as for one `Prediction`."""
        table = self._table("expected_shortfall", alpha, tail)
        table.attrs["exact"] = self.exact
        return table

    def transform(self, f: Callable | Mapping[str, Callable]) -> VectorPrediction:
        """The forecast of an increasing function of each series, as for one `Prediction`.

        A dict has a function for some of the series by name, and leaves the others as they are.
        """
        functions = f if isinstance(f, Mapping) else dict.fromkeys(self._parts, f)
        changed = {name: self[name].transform(own) for name, own in functions.items()}
        return VectorPrediction(self._parts | changed)

    def plot(
        self,
        alpha: float | Sequence[float] = (0.5, 0.2, 0.05),
        *,
        history: int | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Draw a fan chart for each series, as `Prediction.plot` does."""
        parts = list(self._parts.values())
        begins = None
        if history is None and parts[0]._history.index.dtype != object:
            # Series of different frequencies are shown over the same time.
            begins = max(parts, key=lambda part: len(part._history))._shown(None).index[0]

        def draw(number: int, ax: Any) -> None:
            past = parts[number]._history.index
            count = history if begins is None else max(int((past >= begins).sum()), 1)
            parts[number].plot(alpha, history=count, ax=ax)

        return plot_stacked(len(parts), draw, fig)
