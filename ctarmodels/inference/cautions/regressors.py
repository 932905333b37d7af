"""A regressor that wanders, whose coefficient in a `CAR` is not the long-run one.

The likelihood weighs the changes of a persistent series, so it measures how a regressor's change
passes through at once. Where the two are cointegrated, their long-run relation may be another.
"""

from __future__ import annotations

import numpy as np

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import Note, WanderingRegressorWarning

#: For ``n (1 - root)`` of a random walk, about its mean and about a line: the expected value, and
#: Dickey and Fuller's 5% and 1% points.
_ABOUT_MEAN, _ABOUT_LINE = (3.0, 14.1), (7.5, 29.5)
#: A regressor whose fitted root is below this does not wander, however short the sample is.
_PERSISTENT = 0.8
#: A value is a surprise if it misses a cubic through its neighbours by this share of a change.
_SURPRISE = 0.05
#: Smoothness is judged on this many rows.
_ENOUGH = 5000


def of_wandering(problem: Problem) -> list[Note]:
    """The note for regressors that are random, and cannot be told from ones with a unit root."""
    sample, model = problem.standard_sample, problem.specification
    if model.held.get(f"a{model.order}") == 0:  # The model is one of changes, and has no long run.
        return []
    names = [
        name
        for name, column in zip(model.dynamics.exog_names, sample.exog.T, strict=True)
        if name not in model.held and _has_unit_root(column, sample) and _is_random(column, sample)
    ]
    if not names:
        return []
    message = (
        f"A regressor wanders like a random walk: {quoted(names)}. Its coefficient is the "
        "short-run effect, and need not be the long-run or cointegrating one. For that, fit a CTAR "
        "with k_regimes=1 whose regressors are x and its next change, x.diff().shift(-1).fillna(0)"
        f"{' within each group' * sample.grouped}, and divide the coefficient of x by "
        f"a{model.order}[0]."
    )
    return [Note.warning(WanderingRegressorWarning, message)]


def _has_unit_root(column: FloatArray, sample: Sample) -> bool:
    """Whether Dickey and Fuller's coefficient test rejects neither about a mean nor about a line.

    Each group has its own mean and line. The mean of the pooled statistic grows with the number of
    groups, and its spread with the root of that (Harris and Tzavalis 1999).
    """
    starts, sizes = sample.group_starts, sample.group_sizes

    def group_means(x: FloatArray) -> FloatArray:
        return np.repeat(np.add.reduceat(x, starts) / sizes, sizes)

    def passes(x: FloatArray, expected: float, critical: float) -> bool:
        before, changes = x[:-1][sample.steps.rows], np.diff(x)[sample.steps.rows]
        pull, squares = -before @ changes, before @ before
        most = expected * len(starts) + (critical - expected) * len(starts) ** 0.5
        return bool(pull * len(changes) < most * squares)

    centred = column - group_means(column)
    moves = np.diff(centred)[sample.steps.rows]
    # Squared changes are 2 (1 - root) times the squares.
    persistent = moves @ moves < 2 * (1 - _PERSISTENT) * (centred @ centred)
    if not (persistent and passes(centred, *_ABOUT_MEAN)):
        return False
    times = sample.times - group_means(sample.times)
    slopes = group_means(centred * times) / np.maximum(group_means(times**2), 1e-300)
    return passes(centred - slopes * times, *_ABOUT_LINE)


def _is_random(column: FloatArray, sample: Sample) -> bool:
    """Whether over a third of the values are a surprise, both in time and by row.

    Those of a trend, a sinusoid or a dummy for a period are not.
    """
    column, gaps = column[:_ENOUGH], sample.gaps[: _ENOUGH - 1]
    within = gaps < np.inf
    windows = np.convolve(within, np.ones(4), "valid") == 4
    least = max(_SURPRISE * np.diff(column)[within].std(), 1e-9)
    for times in (sample.times[:_ENOUGH], np.arange(len(column), dtype=float)):
        # The fourth divided difference, times the distances of the middle time from the others.
        misses = column
        with np.errstate(all="ignore"):
            for k in range(1, 5):
                misses = np.diff(misses) / (times[k:] - times[:-k])
            for k in (0, 1, 3, 4):
                misses = misses * (times[2:-2] - times[k:][: len(misses)])
        if len(misses) < 5 or (~(np.abs(misses[windows]) < least)).sum() <= windows.sum() / 3:
            return False
    return True
