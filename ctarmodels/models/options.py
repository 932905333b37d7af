"""Read the arguments of the models' constructors into the fields of a specification.

In order: those on the shocks and on how the series was observed, which all models take; then those
on the regimes, and on the variable and delay that set them.
"""

from __future__ import annotations

import numbers
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_REGIMES,
    check_count,
    check_flag,
    check_length,
    check_number,
    check_thresholds,
)
from ctarmodels.data import Sample
from ctarmodels.data.input.columns import has_column
from ctarmodels.data.input.values import unwrap
from ctarmodels.data.messages import show
from ctarmodels.data.trend import read_trend, with_trend
from ctarmodels.exceptions import DataWarning, Note
from ctarmodels.processes.arguments import read_kind, read_powers, read_widths, require_compatible
from ctarmodels.specification.observation import Window, with_week
from ctarmodels.specification.shocks import Shocks
from ctarmodels.specification.switching import EXPONENTIAL, Switching, slack_of
from ctarmodels.specification.threshold import ThresholdSpecification

_MOST_DELAYS = 100
# A delay of this share of a gap, as 28 days are of a month, is taken to mean one gap.
_NEARLY_A_GAP = 0.9

#: The share by which a calendar period may differ from the usual one, as February does.
_CALENDAR_SLACK = 0.2


def read_shocks(
    sample: Sample, dist: Any, volatility: Any, leverage: Any, weekend: Any, trend: bool
) -> tuple[Sample, dict[str, Any]]:
    """The sample with its speed of weekends and any trend, and the fields for the shocks."""
    fields = {"shocks": Shocks.read(dist, volatility, leverage), "estimates_weekend": False}
    if not isinstance(weekend, str):
        speed = check_number("weekend", weekend, 0.0, 1e6, closed=True)
        sample = sample if speed == 1 else with_week(sample).with_weekend(speed)
        return with_trend(sample, trend), fields
    if weekend != "estimate":
        raise ValueError(f"weekend must be a number or 'estimate', not {weekend!r}.")
    sample = with_week(sample)
    if trend:
        raise ValueError(
            "weekend='estimate' would change the time in the trend. Give weekend a number, or the "
            "time as a regressor."
        )
    sample.require_weekends()
    return sample, fields | {"estimates_weekend": True}


def read_noise(measurement_error: Any) -> tuple[bool, Any]:
    """Whether to estimate ``noise_sd``, and any known standard deviations of the measurements."""
    flag = isinstance(measurement_error, bool | np.bool_)
    return flag and bool(measurement_error), None if flag else measurement_error


def read_observing(
    sample: Sample, average: Any, entity_effects: Any, weekend: Any, trend: bool
) -> dict[str, Any]:
    """The fields for averaged observations and entity effects."""
    window = _read_window(sample, average)
    if window is not None and weekend != 1:
        raise ValueError(
            "average weighs all of its window alike, which weekend would not. Leave one of them "
            "out; dt= counts trading days alone."
        )
    if sample.grouped and trend:
        raise ValueError(
            "The groups of a panel begin at different times, so it takes no trend='ct' or 't'. "
            "Give the time as a regressor."
        )
    if check_flag("entity_effects", entity_effects):
        _require_variation(sample)
        if isinstance(weekend, str):
            raise ValueError("entity_effects take a number for weekend, and not 'estimate'.")
    window = window and window.allowing(sample.clock.rounding)
    return {"window": window, "entity_effects": bool(entity_effects)}


def _read_window(sample: Sample, average: Any) -> Window | None:
    if isinstance(average, bool | np.bool_):
        return Window(_period(sample), _CALENDAR_SLACK) if average else None
    if isinstance(average, numbers.Real) and not isinstance(average, np.timedelta64):
        return Window(check_number("average", average, 0.0, np.inf))
    try:
        length = sample.clock.duration(average)
    except (TypeError, ValueError):
        raise ValueError(
            f"average must be True, False or a number in the time unit ({sample.clock.unit}), not "
            f"{average!r}. Data on dates, without dt, also take a length such as '1M' or a "
            "Timedelta."
        ) from None
    calendar = isinstance(average, str) and length >= sample.clock.duration("1D")
    return Window(length, _CALENDAR_SLACK) if calendar else Window(length)


def _period(sample: Sample) -> float:
    """The usual length of one step of the index; a business day is one day."""
    clock = sample.clock
    if clock.dt is None and isinstance(clock.step, pd.offsets.BusinessDay) and clock.step.n == 1:
        return clock.duration("1D")
    return float((sample.group(0) if sample.grouped else sample).future(12)[1][-1] / 12)


def _require_variation(sample: Sample) -> None:
    if not sample.grouped:
        raise ValueError(
            "entity_effects needs a panel: give groups, or a MultiIndex of entity and time."
        )
    varies = np.diff(sample.exog, axis=0)[sample.gaps < np.inf].any(axis=0)
    if not varies.all():
        raise ValueError(
            f"The regressor {show(sample.exog_names[varies.argmin()])} is constant within each "
            "group, so entity_effects absorb it. Drop it."
        )


def regime_fields(
    k_regimes: Any, thresholds: Any, trim: Any, switching: Any, trend: Any, default_trim: float
) -> dict:
    """The fields for the regimes, which `CTAR` and `ThresholdDiffusion` share."""
    levels = None if thresholds is None else tuple(check_thresholds(thresholds).tolist())
    implied = 2 if levels is None else len(levels) + 1
    count = implied if k_regimes is None else check_count("k_regimes", k_regimes, 1, MAX_REGIMES)
    if levels is not None and count != implied:
        raise ValueError(
            f"{len(levels)} thresholds make {implied} regimes, not k_regimes={count}. Leave "
            "k_regimes out."
        )
    given = trim is not None
    trim = check_number("trim", trim, 0.0, 0.5, closed=True) if given else default_trim
    if levels is None and trim * count >= 1:
        raise ValueError(f"{count} regimes need a trim below {1 / count:.3g}, not {trim:g}.")
    return {
        "k_regimes": count,
        "levels": () if count == 1 else levels,
        "trim": trim,
        "trim_given": given,
        "switching_variance": check_flag("switching_variance", switching),
        **read_trend(trend),
    }


def shape_fields(count: int, transition: Any, width: Any, continuous: Any, powers: Any) -> dict:
    """The fields for the drift within and between ``count`` regimes."""
    if isinstance(width, str) and width != "estimate":
        raise ValueError(f"width must be a number or 'estimate', not {width!r}.")
    if isinstance(transition, str) and transition == EXPONENTIAL:
        raise ValueError(
            "transition='exponential' is ESTAR: use CTAR.band(y, transition='exponential')."
        )
    widths = read_widths(transition, None if isinstance(width, str) else width, count - 1)
    return {
        "transition": transition,
        "widths": widths or None,
        "continuous": check_flag("continuous", continuous) and count > 1,
        "powers": read_powers(powers),
    }


def outside_of(variable: Any, data: Any, exog: Any = None) -> Any:
    """The argument ``threshold_variable`` if it is another series or a column, and else None."""
    if not (isinstance(variable, str) and variable in ("change", "derivative")):
        return variable
    tables = [] if isinstance(data, pd.Series) else [unwrap(data, "endog")]
    tables += [] if exog is None else [unwrap(exog, "exog")]
    if any(has_column(table, variable) for table in tables):
        raise ValueError(
            f"threshold_variable={variable!r} could be the series' own {variable}, or the column "
            f"of that name. Rename the column; then give its new name, or keep {variable!r} for "
            "the series' own."
        )
    return None


def read_switching(sample: Sample, variable: Any, delay: Any) -> tuple[Sample, Switching]:
    """The rule that sets the regime, and the sample with any warning about the delay."""
    given = list(delay) if pd.api.types.is_list_like(delay) and np.ndim(list(delay)) else [delay]
    check_length("delay", given, _MOST_DELAYS)
    delays = tuple(sorted({_read_delay(sample, each) for each in given}))
    if not delays:
        raise ValueError("delay is an empty list. Give a time, or a list of times to search.")
    name = variable if isinstance(variable, str) else getattr(variable, "name", None)
    if isinstance(variable, pd.DataFrame):
        name = variable.columns[0]
    if sample.outside is not None and np.array_equal(sample.outside, sample.values):
        sample, variable = replace(sample, outside=None), "past"  # Forecasts can simulate that.
    outside = sample.outside is not None
    name = "threshold_variable" if name is None else str(name)
    dated = sample.clock.kind in ("dates", "periods")
    switching = Switching(
        read_kind("outside" if outside else variable, delays),
        delays[0],
        delays if len(delays) > 1 else (),
        max(slack_of(sample.steps.gaps, dated), sample.clock.rounding) if delays[-1] else 0.0,
        name if outside else "",
    )
    if not delays[-1]:
        return sample, switching
    unit = (
        f"A delay counts in the time unit ({sample.clock.unit}), in which the typical gap is "
        f"{sample.typical_gap:.4g}."
    )
    if sample.clock.nanoseconds is not None:
        unit += " Set time_unit, or write the delay as a length such as '12M'."
    for shorter, longer in pairwise(delays):
        rows = [switching.rows_read(sample.times, each) for each in (shorter, longer)]
        if np.array_equal(rows[0], rows[1]) and rows[0][-1] >= 0:
            raise ValueError(
                f"The delays {shorter:g} and {longer:g} read the same observations. {unit}"
            )
    if outside and sample.lost_outside:
        message = (
            "Where the series is missing, the row of threshold_variable is dropped too, and the "
            "delay reads the one before. To keep it, shift the variable yourself and use delay=0."
        )
        sample = replace(sample, notes=(*sample.notes, Note.warning(DataWarning, message)))
    if doubt := _doubt_about_unit(sample, given):
        # Lags among the regressors are missing as far back as the delay was meant to reach.
        if not np.isfinite(sample.exog[~switching.unreached(sample)]).all():
            raise ValueError(doubt)
    elif delays[-1] < 0.5 * sample.typical_gap:
        doubt = f"delay={delays[-1]:g} is so short that it reads the observation before. {unit}"
    if doubt:
        sample = replace(sample, notes=(*sample.notes, Note.warning(DataWarning, doubt)))
    return sample, switching


def _doubt_about_unit(sample: Sample, given: list[Any]) -> str:
    """A warning if a whole-number delay on dates is below every gap, and so may mean a lag."""
    gaps, typical, clock = sample.steps.gaps, sample.typical_gap, sample.clock
    limit = min(float(np.min(gaps, where=gaps > 0, initial=np.inf)), _NEARLY_A_GAP * typical)
    bare = [x for x in given if isinstance(x, numbers.Real) and not isinstance(x, np.timedelta64)]
    counts = [int(x) for x in map(float, bare) if x.is_integer() and 1 < x < limit]
    if clock.nanoseconds is None or not counts:
        return ""
    count = max(counts)
    return (
        f"delay={count} counts in the time unit ({clock.unit}), in which the typical gap is "
        f"{typical:.4g}, so it reads only the observation before. For {count} observations back, "
        f"write delay={clock.in_steps(count, typical)!r}; for the one before, "
        f"delay={clock.in_steps(1, typical)!r}."
    )


def _read_delay(sample: Sample, delay: Any) -> float:
    if isinstance(delay, numbers.Real) and not isinstance(delay, np.timedelta64):
        return check_number("delay", delay, 0.0, 1e300, closed=True)
    try:
        return sample.clock.duration(delay)
    except (TypeError, ValueError):
        raise ValueError(
            f"delay must be a number in the time unit ({sample.clock.unit}) or a list of them, not "
            f"{delay!r}. Data on dates, without dt, also take a length such as '12M' or a "
            "Timedelta."
        ) from None


def require_consistent(model: ThresholdSpecification) -> None:
    """Refuse options that do not go together."""
    if not model.plain_regimes:
        dynamics = model.dynamics
        options = model.order, dynamics.ma_order, model.hidden, dynamics.powers, dynamics.boundary
        require_compatible(model.switching, *options)
    if model.observation.entity_effects and model.curved:
        raise ValueError(
            "entity_effects shift the level of each group, on which gamma and powers depend. Leave "
            "out one or the other, or take logarithms."
        )
    if model.switching.longest and model.observation.estimates_weekend:
        raise ValueError(
            "weekend='estimate' would change the observations that a delay reads. Give weekend a "
            "number."
        )
    if model.thresholds.continuous and (model.switching.held or model.dynamics.ma_order):
        raise ValueError(
            "continuous=True joins the drifts along the variable that sets the regime, which must "
            "be a term of the drift: the present level, or its derivative. So it takes no delay, "
            "no other threshold_variable and no ma_order. transition='linear' also removes the "
            "jump."
        )
    if model.thresholds.continuous and model.thresholds.smooth:
        raise ValueError(
            f"transition={model.thresholds.transition!r} has no jump already. Leave out "
            "continuous=True."
        )
    if model.thresholds.continuous and not model.dynamics.intercept:
        raise ValueError(
            "continuous=True joins the drifts by their constants. Use trend='c' or 'ct'."
        )
    if model.positive_thresholds and (model.known_thresholds <= 0).any():
        raise ValueError("With gamma > 0 the thresholds must be positive, as the series is.")
