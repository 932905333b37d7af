"""What rounding does to a fit."""

from __future__ import annotations

import math

import numpy as np

from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.rounding import NORMAL_WIDTH, WIDE
from ctarmodels.exceptions import Note, RoundingWarning


def of_rounding(process: Forecaster, nobs: int) -> tuple[Note, ...]:
    """Notes for a fit to ``nobs`` rounded values, of which ``process`` has seen the latest.

    Rounding to ``d`` adds a variance of ``d^2 / 12`` to a value, and ``C(2p, p)`` times that to a
    difference of order ``p``. Half of its share of the steps' variance is the relative bias of
    sigma, whose relative standard error is ``1 / sqrt(2 n)``. The fit warns from two of those.
    """
    sample, model = process.sample, process.problem.standard_specification
    cells, shocks = sample.cells[sample.step_ends], model.shocks
    with np.errstate(all="ignore"):
        peak = shocks.law.log_density(
            np.zeros(1), *shocks.shape(model.shock_values(process.params))
        )
        widths = np.sqrt(process.rough_step()[1][sample.step_ends]) / np.exp(peak)
        added = math.comb(2 * model.order, model.order) * cells**2 / 12
        bias = np.mean(np.fmin(added / (widths / NORMAL_WIDTH) ** 2, 1.0)) / 2
    if not (cells.any() and np.isfinite(widths).all()):
        return ()
    unit = np.median(cells[cells > 0]) * process.problem.scaling.scale
    opening = f"The values move in units of {'about ' * bool(np.ptp(cells))}{unit:.3g}"
    notes, narrow = [], np.mean(widths < WIDE * cells)
    if narrow >= 0.005:
        message = (
            f"{opening}, which is coarse against {narrow:.0%} of the steps. The likelihood scores "
            "those by the probability of all the values that round alike."
        )
        notes.append(Note(message))
    if bias > 2 / math.sqrt(2 * nobs) and not (
        model.observation.noise or sample.errors is not None
    ):
        message = (
            f"{opening}, and that rounding acts as noise: it may bias sigma and the rates upward "
            "by more than their standard errors allow. Sampling less often reduces the bias."
        )
        notes.append(Note.warning(RoundingWarning, message))
    return tuple(notes)
