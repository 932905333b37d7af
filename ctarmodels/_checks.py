"""Checks of scalar arguments, and the limits on the size of a job."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray

MAX_ORDER = 8
MAX_LAGS = 100
MAX_REGIMES = 6
MAX_GAMMA = 2.0
# These keep a request, with its working copies, within 4 GB.
MAX_SIMULATED_VALUES = 50_000_000
MAX_SIMULATED_TIMES = 20_000_000
MAX_REPETITIONS = 5_000_000
MAX_FORECAST_TIMES = 1_000_000
MAX_TRANSITIONS = 5_000_000
MAX_DENSITY_CURVES = 20_000
MAX_SIMULATION_STEPS = 20_000_000_000
MAX_REPLICATES = 1_000_000


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """``value`` as an integer between ``least`` and ``most``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    count = int(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}.")
    if count > most:
        raise ValueError(f"{name}={count:,} is past the limit of {most:,}.")
    return count


def check_number(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """``value`` as a float strictly between ``low`` and ``high``, or at them if ``closed``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not (low <= number <= high if closed else low < number < high):
        bounds = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise ValueError(f"{name} must lie in {bounds}, not {number:g}.")
    return number


def check_alpha(alpha: Any) -> float:
    """A significance level."""
    return check_number("alpha", alpha, 0.0, 1.0)


def check_flag(name: str, value: Any) -> bool:
    """``value`` as a bool."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def quoted(choices: Iterable[str]) -> str:
    """The choices as a quoted list for a message."""
    return ", ".join(repr(choice) for choice in choices)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """``value`` if it is one of ``choices``."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}, not {value!r}.")
    return value


def check_array(name: str, value: Any) -> FloatArray:
    """A private copy of ``value`` as an array of finite floats."""
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite.")
    return array


def check_thresholds(thresholds: Any) -> FloatArray:
    """A number or a list as increasing levels; None means that there are none."""
    levels = np.atleast_1d(check_array("thresholds", () if thresholds is None else thresholds))
    if levels.ndim != 1 or (np.diff(levels) <= 0).any():
        raise ValueError(f"thresholds must be a number or an increasing list, not {thresholds!r}.")
    if len(levels) >= MAX_REGIMES:
        raise ValueError(f"{len(levels)} thresholds are past the limit of {MAX_REGIMES} regimes.")
    return levels


def check_length(name: str, items: Any, most: int) -> None:
    """Refuse a list of more than ``most`` items, before it is read."""
    length = items.size if isinstance(items, np.ndarray) else operator.length_hint(items)
    if length > most:
        raise ValueError(f"{name} has {length:,} entries, past the limit of {most:,}.")


def check_panel_size(count: int, what: str, most: int) -> None:
    """Refuse a request whose ``count`` over all the groups of a panel is past a limit."""
    if count > most:
        fewer = "times or repetitions" if what == "simulated values" else "times"
        raise ValueError(
            f"The groups together would have at least {count:,} {what}, past the limit of "
            f"{most:,}. Ask for fewer {fewer}, or for some groups at a time with group=."
        )


def check_simulation_size(values: float, steps: float = 0.0) -> None:
    """Refuse a simulation that would return too many ``values`` or take too many ``steps``."""
    if values > MAX_SIMULATED_VALUES:
        raise ValueError(
            f"The simulation would hold {values:,.0f} values, past the limit of "
            f"{MAX_SIMULATED_VALUES:,}. Ask for fewer times or repetitions."
        )
    if steps > MAX_SIMULATION_STEPS:
        raise ValueError(
            f"The simulation would take {steps:.1e} internal steps, past the limit of "
            f"{MAX_SIMULATION_STEPS:.0e}: its span is very long against the fastest rate. "
            "Ask for a shorter span or fewer repetitions."
        )
