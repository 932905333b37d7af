"""The arguments that extend a threshold model or process, and the ways in which they combine."""

from __future__ import annotations

from typing import Any

import numpy as np

from ctarmodels._checks import check_array, check_choice
from ctarmodels.specification.coefficients import need_positive
from ctarmodels.specification.switching import TRANSITIONS, Switching

_MOST_POWERS, _HIGHEST_POWER = 6, 8.0


def read_kind(variable: str | None, delays: tuple[float, ...]) -> str:
    """The key of the switching rule, for ``"change"``, ``"derivative"``, ``"outside"`` or None."""
    if variable == "change" and min(delays) == 0:
        raise ValueError(
            "threshold_variable='change' is y(t) - y(t - delay), so it needs a positive delay."
        )
    if variable == "derivative" and max(delays) > 0:
        raise ValueError(
            "threshold_variable='derivative' is the present slope, and takes no delay. For a past "
            "slope, use threshold_variable='change'."
        )
    return variable or ("past" if max(delays) > 0 else "level")


def read_powers(powers: Any) -> tuple[float, ...]:
    given = np.atleast_1d(check_array("powers", powers))
    if given.ndim > 1 or len(set(given)) < len(given) or np.isin(given, (0, 1)).any():
        raise ValueError(
            f"powers must be distinct numbers other than 0 and 1, which the drift has already, not "
            f"{powers!r}."
        )
    if len(given) > _MOST_POWERS or np.abs(given).max(initial=0) > _HIGHEST_POWER:
        raise ValueError(
            f"powers is past the limit of {_MOST_POWERS} numbers, from -{_HIGHEST_POWER:g} to "
            f"{_HIGHEST_POWER:g}."
        )
    return tuple(given.tolist())


def read_widths(transition: Any, width: Any, count: int) -> tuple[float, ...] | None:
    """A width for each of ``count`` thresholds, or None if ``width`` is."""
    if check_choice("transition", transition, TRANSITIONS) == "step" and width is not None:
        raise ValueError("width needs transition='linear' or 'logistic'; a step has none.")
    if width is None:
        return None
    widths = check_array("width", width)
    if widths.shape not in ((), (1,), (count,)) or (widths <= 0).any():
        raise ValueError(
            f"width must be a positive number, or one for each of the {count} thresholds, not "
            f"{width!r}. For no width, use transition='step'."
        )
    return tuple((widths * np.ones(count)).tolist())


def require_compatible(
    switching: Switching,
    order: int,
    ma_order: int,
    hidden: bool,
    powers: tuple[float, ...],
    boundary: str,
) -> None:
    """Refuse options that describe no process together, or none that the filter can follow."""
    derivative = switching.rule.derivative
    if ma_order >= order:
        raise ValueError(f"ma_order must be less than order={order}, or the variance is infinite.")
    if derivative and order - ma_order < 2:
        raise ValueError(
            f"threshold_variable='derivative' needs a path that has one: order={ma_order + 2} or "
            "more. Otherwise use threshold_variable='change' with a delay."
        )
    if powers and (hidden or derivative):
        raise ValueError(
            "powers need an observed level, and a regime that follows the level or is held. So "
            "they take no ma_order, measurement_error, average or threshold_variable='derivative'."
        )
    if need_positive(powers) and order > 1:
        raise ValueError(
            "Above order 1 nothing keeps the level positive, so powers must be whole and positive."
        )
    if boundary != "A":
        raise ValueError(
            f"boundary={boundary!r} is for a step in sigma at the observed level, under a linear "
            "drift. With threshold_variable, delay, transition, powers, measurement_error or "
            "average, use boundary='A'."
        )
