"""Plots of arrays and frames. matplotlib is imported when the first one is drawn.

Each function returns its Figure, and these arguments mean the same in all. ``name`` is that of the
series, and ``unit`` the unit of time, such as ``"1 day"`` or ``"6min"``. ``thresholds`` increase,
and may be empty. A plot goes on a new figure, unless it is given ``fig`` to add its panels to, or
``ax``: an Axes for each panel, or one for the first panel alone.
"""

from ctarmodels.graphics.diagnostics import (
    plot_cusum,
    plot_diagnostics,
    plot_spectrum,
    plot_stationary,
    plot_volatility,
)
from ctarmodels.graphics.dynamics import plot_passage, plot_responses, plot_yields
from ctarmodels.graphics.fan import plot_fan
from ctarmodels.graphics.thresholds import (
    plot_drift,
    plot_predictor,
    plot_profile,
    plot_regimes,
    plot_spells,
)

__all__ = [
    "plot_cusum",
    "plot_diagnostics",
    "plot_drift",
    "plot_fan",
    "plot_passage",
    "plot_predictor",
    "plot_profile",
    "plot_regimes",
    "plot_responses",
    "plot_spectrum",
    "plot_spells",
    "plot_stationary",
    "plot_volatility",
    "plot_yields",
]
