"""Validation of the arguments of processes, and the labelling of simulated paths.

The first part serves ``simulate`` and the transition laws. The second, from `read_kind` on, reads
the options of a threshold process or model, and refuses those that do not combine.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_REPETITIONS,
    MAX_SIMULATED_TIMES,
    MAX_TRANSITIONS,
    check_array,
    check_choice,
    check_count,
    check_length,
    check_number,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.classic.chains import CHAINS
from ctarmodels.data.time.clock import Clock
from ctarmodels.specification.coefficients import need_positive
from ctarmodels.specification.switching import EXPONENTIAL, TRANSITIONS, Switching

SCHEMES = ("exact", "euler", "binary", *CHAINS)
_MOST_POWERS, _HIGHEST_POWER = 6, 8.0


def clock_arguments(clock: Clock) -> dict[str, Any]:
    """The keywords that give a process the time unit of a sample."""
    if clock.nanoseconds is None:
        return {"dt": clock.dt}
    unit = clock.time_unit or (clock.period or "D").partition("-")[0]
    # Five business days make a week.
    unit = f"{1.4 * int(unit[:-1] or 1):g}D" if unit.endswith("B") else unit
    return {"time_unit": unit, "weekend": clock.weekend}


@dataclass(frozen=True, eq=False)
class Request:
    """The validated arguments of ``simulate``."""

    index: pd.Index
    gaps: FloatArray
    repetitions: int | None
    rng: np.random.Generator
    scheme: str
    step: float | None

    @property
    def paths(self) -> int:
        return self.repetitions or 1

    def label(self, values: FloatArray) -> pd.Series | pd.DataFrame:
        return label_paths(values, self.index, self.repetitions, "y")


def require_finite(paths: FloatArray) -> FloatArray:
    if not np.isfinite(paths).all():
        raise ValueError(
            "A simulated path left the range of floating point: the process is explosive, "
            "or the step of the chain is too long for its fastest rate. If the volatility grows "
            "faster than the level, hold gamma at 1 or less, or model the logarithm."
        )
    return paths


def label_paths(
    values: FloatArray, index: pd.Index, repetitions: int | None, name: str
) -> pd.Series | pd.DataFrame:
    """A Series for one unnumbered path, or a frame with a column for each row of ``values``."""
    require_finite(values)
    if repetitions is None:
        return pd.Series(values[0], index=index, name=name)
    return pd.DataFrame(values.T, index=index, columns=pd.RangeIndex(repetitions, name="path"))


def read_rng(rng: Seed) -> np.random.Generator:
    """A generator from a seed, or the generator itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}."
        ) from None


def read_repetitions(repetitions: Any) -> int | None:
    if repetitions is None:
        return None
    return check_count("repetitions", repetitions, 1, MAX_REPETITIONS)


def read_request(
    gaps_of: Callable[[pd.Index], FloatArray],
    times: Any,
    rng: Seed,
    repetitions: Any,
    scheme: Any,
    step: Any,
) -> Request:
    """``times`` is a count of unit steps, increasing numbers, or dates."""
    repetitions = read_repetitions(repetitions)
    if isinstance(times, numbers.Integral):
        times = range(check_count("times", times, 1, MAX_SIMULATED_TIMES))
    if not hasattr(times, "__len__") or np.ndim(times[:1]) != 1 or len(times) == 0:
        raise ValueError("times must be a count, or a non-empty list of times.")
    check_length("times", times, MAX_SIMULATED_TIMES)
    check_simulation_size(len(times) * (repetitions or 1))
    index = pd.Index(times)
    dated = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    if dated and index.hasnans:
        raise ValueError("times must not be missing.")
    points = index.asi8 if dated else check_array("times", index)
    if (backward := points[1:] <= points[:-1]).any():
        row = int(np.argmax(backward)) + 1
        raise ValueError(f"times must increase, but {index[row]} follows {index[row - 1]}.")
    gaps = gaps_of(index) if dated else np.diff(points)
    if len(gaps) and not dated:
        # Multiples of one step differ by rounding only, and equal gaps share their transition.
        rounding = 4 * np.spacing(float(max(abs(index[0]), abs(index[-1]))))
        if np.ptp(gaps) <= min(rounding, 1e-6 * gaps[0]):
            gaps[:] = gaps.mean()
    if check_choice("scheme", scheme, SCHEMES) == "exact":
        if step is not None:
            raise ValueError(
                "step belongs to a chain, such as scheme='euler'; 'exact' sets its own."
            )
    elif step is None:
        raise ValueError(f"scheme={scheme!r} needs step, the length of one step of the chain.")
    else:
        step = check_number("step", step, 0.0, np.inf)
    return Request(index, gaps, repetitions, read_rng(rng), scheme, step)


def read_state(initial: Any, order: int) -> FloatArray:
    """A level with its derivatives, which are zero if only the level is given."""
    given = np.atleast_1d(check_array("initial", initial))
    if given.shape not in ((1,), (order,)):
        raise ValueError(
            f"initial must be one value, or the value and its derivatives ({order} numbers in "
            f"all), not an array of shape {given.shape}."
        )
    return np.pad(given, (0, order - len(given)))


def read_starts(x: Any, dt: Any, order: int) -> tuple[tuple[int, ...], FloatArray, FloatArray]:
    """The shape of a result, and a state and a positive time ahead for each of its entries."""
    states, gaps = check_array("x", x), check_array("dt", dt)
    states = states[..., np.newaxis] if order == 1 else states
    if states.shape[-1:] != (order,):
        raise ValueError(
            f"At order {order} there is no transition from a level alone. The last axis of x must "
            f"hold the level and its derivatives, {order} numbers in all."
        )
    _, gaps = np.broadcast_arrays(states[..., 0], gaps)
    check_length("The result", gaps, MAX_TRANSITIONS)
    if (gaps <= 0).any():
        raise ValueError("dt must be positive.")
    rows = np.broadcast_to(states, (*gaps.shape, order)).reshape(-1, order)
    return gaps.shape, rows.copy(), gaps.flatten()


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
    if isinstance(transition, str) and transition == EXPONENTIAL:
        if count != 2 or width is not None:
            raise ValueError(
                "transition='exponential' takes two thresholds and no width: they are the centre "
                "less and plus the half-width. CTAR.band(transition='exponential') fits it."
            )
        return None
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


def read_shift(shift: Any, gamma: float | None, powers: tuple[float, ...]) -> float | None:
    """The shift, or None to estimate it."""
    if isinstance(shift, str) and shift != "estimate":
        raise ValueError(f"shift must be a number or 'estimate', not {shift!r}.")
    read = None if isinstance(shift, str) else check_number("shift", shift, -np.inf, np.inf)
    if read != 0 and gamma == 0:
        raise ValueError(
            "shift enters the volatility sigma (Y + shift)^gamma, so it needs a gamma above 0."
        )
    if read != 0 and powers:
        raise ValueError(
            "shift takes no powers. Leave out one of them, or add the shift to the series."
        )
    return read


def require_compatible(
    switching: Switching,
    order: int,
    ma_order: int,
    hidden: bool,
    powers: tuple[float, ...],
    boundary: str,
) -> None:
    """Refuse options that together define no process, or none that the filter supports."""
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
