"""The predictions of a panel's groups, side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ctarmodels.graphics.panels import plot_groups
from ctarmodels.results.prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_group(parts: Mapping[Any, Any], title: Any) -> Any:
    """One Series or frame, with a first level of the index for the groups."""
    # pandas would spread a tuple over several levels, so the groups are joined by their numbers.
    joined = pd.concat(list(parts.values()), keys=range(len(parts)), names=[title])
    labels = pd.Index(list(parts), tupleize_cols=False)
    return joined.set_axis(joined.index.set_levels([labels], level=[0]))


def _joined(name: str) -> Any:
    """A member of `Prediction`, taken of each group."""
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
            part._times_of_panel = times

    def __repr__(self) -> str:
        return f"Prediction for {len(self._parts):,} groups\n{self.summary_frame()}"

    predicted_mean = _joined("predicted_mean")
    var_pred_mean = _joined("var_pred_mean")
    se_mean = _joined("se_mean")
    regime_probabilities = _joined("regime_probabilities")
    quantile = _joined("quantile")
    density = _joined("density")
    cdf = _joined("cdf")
    conf_int = _joined("conf_int")
    summary_frame = _joined("summary_frame")
    hdr = _joined("hdr")

    def plot(self, *arguments: Any, ax: Any = None, **options: Any) -> Figure:
        """Draw the fan chart of each group, up to twelve; ``ax`` holds an Axes for each."""
        return plot_groups(
            list(self._parts),
            lambda label, own: self._parts[label].plot(*arguments, ax=own, **options),
            self._title,
            ax,
        )
