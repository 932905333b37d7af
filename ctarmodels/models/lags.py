"""Read the argument ``lags``, and notice regressors that are the series' own past values."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ctarmodels._checks import MAX_LAGS, check_count, quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.time.grid import on_grid
from ctarmodels.data.trend import without_trend
from ctarmodels.engines.catalogue import DISCRETE
from ctarmodels.exceptions import DataWarning, Note
from ctarmodels.specification.base import Specification

#: A regressor is compared with every combination of this many past values, and with any single one.
_COMBINED = 24
#: The number of stretches of the sample in which that is done, and the spare rows in each.
_STRETCHES, _SPARE = 9, 16
#: The share of a regressor's spread that is left by an exact fit, even in single precision.
_EXACT = 1e-5


def read_lags(sample: Sample, lags: Any, weekend: Any) -> tuple[Sample, dict[str, Any]]:
    """For a count of ``lags``, the sample on its even steps and the fields of a discrete model."""
    if lags is None:
        return sample, {}
    lags = check_count("lags", lags, 0, MAX_LAGS)
    if isinstance(weekend, str) or weekend != 1:
        raise ValueError("lags counts steps and not the time in them, so it takes no weekend.")
    sample = on_grid(sample)
    return sample, {"lags": lags, "gap": sample.clock.interval}


def require_discrete(model: Specification, sample: Sample) -> None:
    """Refuse the options that need continuous time, and a delay that falls between two steps."""
    refused = {"order" if "order " in x else x for x in model.features - DISCRETE.supports}
    refused |= {"threshold_variable='derivative'"} if model.switching.rule.derivative else set()
    if refused:
        raise ValueError(
            f"lags gives a discrete model, which takes no {' or '.join(sorted(refused))}. Leave "
            "out one or the other."
        )
    gap = model.dynamics.gap
    for delay in model.switching.delays or [model.switching.delay]:
        if abs(delay - gap * round(delay / gap)) > max(1e-6 * gap, sample.clock.rounding):
            raise ValueError(
                f"With lags a delay must be a whole number of steps, but delay={delay:g} is "
                f"{delay / gap:.4g} of them: a step is {gap:.6g}, in units of {sample.clock.unit}."
            )


def with_own_lags(sample: Sample, model: Specification) -> tuple[Sample, Any]:
    """The sample with a warning, and the model with their names, if regressors are own lags."""
    given = without_trend(sample, model.dynamics.trend)
    pairs = zip(given.exog_names, given.exog.T, strict=True)
    if not (names := tuple(name for name, x in pairs if _is_own_lag(x, sample.values))):
        return sample, model
    message = (
        f"exog has past values of the series itself ({quoted(names)}). The model takes them as "
        "given, so it has no half-lives, responses, simulations or forecasts beyond one step, and "
        "a closed form's sigma and standard errors are too large. Use lags= of a CTAR or "
        "ThresholdDiffusion in their place, with k_regimes=1 for a linear model."
    )
    notes = (*sample.notes, Note.warning(DataWarning, message))
    return replace(sample, notes=notes), model.changed(own_lags=names)


def _is_own_lag(column: FloatArray, values: FloatArray) -> bool:
    """Whether ``column`` is a linear function of earlier ``values`` in some stretch of rows.

    Stretches are short, so that most are clear of missing rows and of the ends of a panel's groups.
    """
    if (room := len(values) - _SPARE) < 4:
        return False
    values = (values - values.mean()) / values.std()
    for depth in dict.fromkeys([min(room // 2 - 1, x) for x in (3, _COMBINED)]):
        size = depth + 2 + _SPARE
        for stop in np.linspace(depth + size, len(values), _STRETCHES).astype(int):
            own = column[stop - size : stop]
            if np.count_nonzero(np.diff(own)) < _SPARE // 2:  # A dummy could match by chance.
                continue
            past = sliding_window_view(values[stop - size - depth : stop], depth + 1)
            # What is all but the present value would let the past mop up the rest by chance.
            if _explains(past, own, _EXACT) and not _explains(past[:, -1:], own, 100 * _EXACT):
                return True
            if depth == 3 and _repeats(values[max(stop - 5000, 0) : stop], own):
                return True
    return False


def _explains(columns: FloatArray, target: FloatArray, share: float) -> bool:
    columns, target = columns - columns.mean(axis=0), target - target.mean()
    weights, _, rank, _ = np.linalg.lstsq(columns, target, rcond=1e-9)
    left = np.linalg.norm(target - columns @ weights)
    return bool(rank == columns.shape[1] and left < share * np.linalg.norm(target))


def _repeats(values: FloatArray, target: FloatArray) -> bool:
    """Whether ``target`` is in proportion to an earlier run of ``values``, or of their changes."""
    low, high = target.argmin(), target.argmax()
    shares = (target - target[low]) / np.ptp(target)
    for series in (values[:-1], np.diff(values)):
        if len(series) >= len(target):
            runs = sliding_window_view(series, len(target))
            for at, share in enumerate(shares):  # Few runs pass the first of these tests.
                spread = runs[:, high] - runs[:, low]
                miss = runs[:, at] - runs[:, low] - share * spread
                runs = runs[np.abs(miss) < _EXACT * np.abs(spread)]
            if len(runs):
                return True
    return False
