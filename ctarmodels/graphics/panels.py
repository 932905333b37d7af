"""One small plot for each group of a panel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ctarmodels.graphics import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS, _COLUMNS = 12, 3


def plot_groups(
    labels: Sequence[Any], draw: Callable[[Any, Axes], Any], title: Any, ax: Any = None
) -> Figure:
    """``draw(label, ax)`` for the first groups, which share one legend and one pair of labels."""
    if ax is None:
        shown, columns = (
            labels[:_MOST_GROUPS],
            2 if len(labels) == 4 else min(len(labels), _COLUMNS),
        )
        rows = -(-len(shown) // columns)
        axes = canvas.panels(
            None, None, (rows, columns), (max(2 + 2.6 * columns, 7), 1.2 + 1.9 * rows)
        )
        for spare in axes[len(shown) :]:
            spare.remove()
    else:
        shown, axes = labels, [canvas.one_panel(each) for each in np.ravel(np.array(ax, object))]
        if len(axes) != len(labels):
            raise ValueError(
                f"ax must hold an Axes for each of the {len(labels):,} groups, not {len(axes)}. "
                "Choose some with group=."
            )
    for label, own in zip(shown, axes, strict=False):
        draw(label, own)
    figure = canvas.figure_of(axes[0])
    if ax is not None:
        return figure
    figure.supxlabel(axes[0].get_xlabel(), fontsize="medium", **canvas.LITERAL)
    figure.supylabel(axes[0].get_ylabel(), fontsize="medium", **canvas.LITERAL)
    axes = axes[: len(shown)]
    entries = _take_legends(axes)
    for label, own in zip(shown, axes, strict=True):
        own.set(xlabel="", ylabel="")
        own.tick_params(labelsize="small")
        name = f"{canvas.name_or(title, 'Group')} {label}"
        own.set_title(name, fontsize="small", loc="left", **canvas.LITERAL)
    for which in "xy":
        _match_scales([getattr(own, f"{which}axis") for own in axes])
    heading = (
        f"The first {len(shown)} of {len(labels):,} groups" if len(shown) < len(labels) else ""
    )
    if entries:
        wide = sum(map(len, entries)) > 20 + 22 * columns
        style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title": heading or None}
        style |= {"loc": "outside upper center", "ncols": 2 if wide else 5}
        legend = figure.legend(entries.values(), ["entry"] * len(entries), **style)
        canvas.write_legend(legend, entries)
    elif heading:
        figure.suptitle(heading, fontsize="medium")
    return figure


def _take_legends(axes: Sequence[Axes]) -> dict[str, Any]:
    """Remove the legends of ``axes``, and return the entries of one that serves them all."""
    found = []
    for legend in filter(None, (own.get_legend() for own in axes)):
        texts = (text.get_text() for text in legend.get_texts())
        found.append(dict(zip(texts, legend.legend_handles, strict=True)))
        legend.remove()
    if all(list(own) == list(found[0]) for own in found):
        return found[0] if found else {}
    # The thresholds differ between groups, so the legend keeps only what precedes them.
    return {text.partition(":")[0]: handle for own in found for text, handle in own.items()}


def _match_scales(scales: Sequence[Any]) -> None:
    """Give the x or the y axes one range, unless that would leave a group under a third of it."""
    from matplotlib.ticker import MaxNLocator

    for scale in scales:
        if isinstance(locator := scale.get_major_locator(), MaxNLocator):
            locator.set_params(nbins=4, steps=[1, 2, 5, 10])
    if len({scale.get_scale() for scale in scales}) > 1:
        return
    ends = np.array([scale.get_view_interval() for scale in scales])
    drawn = np.log(ends) if scales[0].get_scale() == "log" else ends
    if 3 * np.diff(drawn).min() >= np.ptp(drawn):
        for scale in scales:
            scale.axes.set(**{f"{scale.axis_name}lim": (ends.min(), ends.max())})
