"""The steps that a discrete model can use: those whose lags and delayed values were observed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels._typing import BoolArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.exceptions import DataWarning, Note

if TYPE_CHECKING:
    from ctarmodels.specification.base import Specification

#: A model warns if missing rows cost it this share of the steps that have both their ends.
_MANY = 0.25


def _places(sample: Sample, model: Specification) -> tuple[IntArray, int, list[int]]:
    """Each row's place on the grid, the lags, and the delays in steps. Groups lie out of reach."""
    lags, gap, switching = model.dynamics.lags or 0, model.dynamics.gap, model.switching
    delays = [round(delay / gap) for delay in switching.delays or [switching.delay]]
    lengths = np.minimum(np.rint(sample.gaps / gap), max(lags, *delays) + 2)
    return np.append(0, lengths.cumsum()).astype(np.int64), lags, delays


def unreached(sample: Sample, model: Specification) -> BoolArray:
    """The rows that lack one of their past changes, or a value that a delay reads."""
    places, lags, delays = _places(sample, model)
    lacking = np.ones(sample.nobs, bool)
    lacking[lags:] = places[lags:] - places[: max(sample.nobs - lags, 0)] != lags
    for delay in delays:
        lacking |= places[np.searchsorted(places, places - delay)] != places - delay
    return lacking


def starts(sample: Sample, model: Specification) -> BoolArray:
    """For each gap, whether it is a step of the model."""
    return ~unreached(sample, model)[:-1] & (sample.gaps < 1.5 * model.dynamics.gap)


def has_history(sample: Sample, model: Specification) -> bool:
    """Whether no row is missing among the last ones, which the steps after the data may read."""
    places, lags, delays = _places(sample, model)
    reach = max(lags, *delays)
    return len(places) > reach and places[-1] - places[-1 - reach] == reach


def with_complete_steps(sample: Sample, model: Specification) -> Sample:
    """``sample`` with a ``lead`` of rows that start no step, or else an infinite gap after each."""
    used = starts(sample, model)
    lead = int(used.argmax()) if used.any() else len(used)
    if not sample.grouped and used[lead:].all():
        return replace(sample, lead=lead)
    return replace(sample, gaps=np.where(used, sample.gaps, np.inf), lead=0, broken=True)


def require_steps(sample: Sample, model: Specification, least: int) -> None:
    """Refuse a sample in which fewer than ``least`` steps are complete."""
    if (count := int(starts(sample, model).sum())) < least:
        holes = (sample.gaps[sample.gaps < np.inf] > 1.5 * model.dynamics.gap).any()
        raise ValueError(
            f"lags={model.dynamics.lags} leaves {count:,} steps that have all their past values, "
            f"and this model needs {least:,}. Use fewer lags, a shorter delay or a smaller model"
            + (
                ", or order in place of lags, which loses nothing to missing rows."
                if holes
                else "."
            )
        )


def missing_notes(sample: Sample, model: Specification) -> tuple[Note, ...]:
    """Say how many steps are lost to missing rows, and warn if they are many."""
    gap = model.dynamics.gap
    count = int(starts(sample, model).sum())
    closed = replace(sample, gaps=np.where(sample.gaps < np.inf, gap, np.inf))
    if not (lost := int(starts(closed, model).sum()) - count):
        return ()
    message = (
        f"Missing rows leave {lost:,} of {lost + count:,} steps without a value that they need, "
        "and the fit leaves those out."
    )
    if lost < _MANY * (lost + count):
        return (Note(message),)
    advice = " To use all, give order in place of lags; for trading days, y.dropna() and dt=1."
    return (Note.warning(DataWarning, message + advice),)
