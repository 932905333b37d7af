"""Samples, arrays and indexes as plain values.

The records are part of the saved format. They hold only dicts, lists, text, numbers, None and
bytes, so that they outlive any version of numpy or pandas. A key may be added, with a default
for its absence; none may be renamed or change its meaning.
"""

from __future__ import annotations

import contextlib
import datetime
import pickle
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import holiday, offsets

from ctarmodels.data.sample import Pool, Sample
from ctarmodels.data.time.clock import Clock
from ctarmodels.data.time.week import Week
from ctarmodels.exceptions import Note

_WEEKDAYS = (holiday.MO, holiday.TU, holiday.WE, holiday.TH, holiday.FR, holiday.SA, holiday.SU)


def array_to_record(array: np.ndarray) -> dict[str, Any]:
    """An array of numbers or booleans as little-endian bytes in C order."""
    array = np.asarray(array)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"Only arrays of numbers can be saved, not of {array.dtype}.")
    dtype = array.dtype.newbyteorder("<")
    data = array.astype(dtype, copy=False).tobytes()
    return {"dtype": dtype.str, "shape": list(array.shape), "data": data}


def array_from_record(record: dict[str, Any]) -> np.ndarray:
    """The writable array that `array_to_record` saved."""
    array = np.frombuffer(record["data"], dtype=record["dtype"]).reshape(record["shape"])
    return array.astype(array.dtype.newbyteorder("="))


def plain(label: Any) -> Any:
    """A label as a builtin value, or as its text if it has no such form."""
    if isinstance(label, np.generic) and label.dtype.kind in "biufU":
        label = label.item()
    if type(label) is tuple:
        return tuple(plain(part) for part in label)
    return label if label is None or type(label) in (str, int, float, bool) else str(label)


def label_to_record(label: Any) -> Any:
    """A label of any type in builtin values.

    One of another class is pickled apart, beside its text, so that the record opens without it.
    """
    if isinstance(label, tuple):
        return tuple(map(label_to_record, label))
    if isinstance(label, pd.Interval):
        return {"ends": [*map(label_to_record, (label.left, label.right))], "closed": label.closed}
    if isinstance(label, pd.Timestamp | pd.Timedelta | pd.Period):
        return {"time": index_to_record(pd.Index([label]))}
    text = plain(label)
    if isinstance(text, str) and type(label) not in (str, np.str_):
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            return {"pickle": pickle.dumps(label, protocol=4), "text": text}
    return text


def label_from_record(record: Any) -> Any:
    """The label that `label_to_record` saved."""
    if isinstance(record, tuple):
        return tuple(map(label_from_record, record))
    if not isinstance(record, dict):
        return record
    if "pickle" in record:
        try:
            return pickle.loads(record["pickle"])
        except (ImportError, AttributeError, ValueError):  # The class, or the member, is gone.
            return record["text"]
    if "time" in record:
        return index_from_record(record["time"])[0]
    return pd.Interval(*map(label_from_record, record["ends"]), closed=record["closed"])


def index_to_record(index: pd.Index) -> dict[str, Any]:
    """An index with its name, resolution, zone and frequency."""
    record: dict[str, Any]
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        levels, codes = [*map(index_to_record, index.levels)], [*map(array_to_record, index.codes)]
        record = {"kind": "panel", "levels": levels, "codes": codes}
    elif isinstance(index, pd.RangeIndex):
        record = {"kind": "range", "range": [int(index.start), int(index.stop), int(index.step)]}
    elif isinstance(index, pd.PeriodIndex):
        record = {"kind": "periods", "data": array_to_record(index.asi8), "period": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        record = {
            "kind": "dates" if isinstance(index, pd.DatetimeIndex) else "durations",
            "data": array_to_record(index.asi8),
            "unit": index.unit,
            "zone": _zone_to_record(getattr(index, "tz", None)),
            "frequency": _step_to_record(index.freq),
        }
    elif isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        record = {"kind": "numbers", "data": array_to_record(index.to_numpy())}
    else:
        record = {"kind": "names", "data": [label_to_record(label) for label in index]}
    return {**record, "name": plain(index.name)}


def index_from_record(record: dict[str, Any]) -> pd.Index:
    """The index that `index_to_record` saved."""
    kind, name = record["kind"], record["name"]
    if kind == "panel":
        levels = [index_from_record(level).infer_objects() for level in record["levels"]]
        codes = [array_from_record(codes) for codes in record["codes"]]
        return pd.MultiIndex(levels, codes, names=[level.name for level in levels])
    if kind == "range":
        return pd.RangeIndex(*record["range"], name=name)
    if kind == "names":
        labels = [label_from_record(label) for label in record["data"]]
        return pd.Index(labels, dtype=object, name=name, tupleize_cols=False)
    data = array_from_record(record["data"])
    if kind == "numbers":
        return pd.Index(data, name=name)
    if kind == "periods":
        return pd.PeriodIndex.from_ordinals(data, freq=record["period"], name=name)
    index = pd.Index(data.view(f"{'M' if kind == 'dates' else 'm'}8[{record['unit']}]"), name=name)
    zone = record["zone"]
    if isinstance(zone, int):
        zone = datetime.timezone(datetime.timedelta(seconds=zone))
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    try:
        return type(index)(index, freq=_step_from_record(record["frequency"]))
    except ValueError:  # another pandas, or newer zone rules, may see no such frequency in them
        return index


def _zone_to_record(zone: datetime.tzinfo | None) -> str | int | None:
    """The IANA name of a zone, or its fixed offset in seconds; UTC if it has neither."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if match := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?([^/].*)'\)", repr(zone)):
        return match[1]
    offset = zone.utcoffset(None)
    return int(offset.total_seconds()) if offset else "UTC"


def _step_to_record(step: Any) -> Any:
    """An offset by its class and arguments, since pandas renames the short aliases."""
    if not isinstance(step, offsets.BaseOffset):
        return plain(step)
    options: dict[str, Any] = {}
    for key, value in step.kwds.items():
        if key == "holidays":
            options[key] = [str(day) for day in value or ()]
        elif key in ("start", "end"):
            options[key] = [time.strftime("%H:%M") for time in value]
        elif key == "offset":
            options[key] = value.total_seconds()
        elif key == "weekmask":
            options[key] = _weekmask_to_record(value)
        elif key == "calendar":  # It overrides the weekmask and the holidays.
            options[key] = [_weekmask_to_record(value.weekmask), [*map(str, value.holidays)]]
        elif hasattr(value, "weekday"):  # dateutil's FR(3), the third Friday
            options[key] = [int(value.weekday), plain(value.n)]
        else:
            options[key] = plain(value)
    known = next(cls for cls in type(step).__mro__ if hasattr(offsets, cls.__name__))
    return {
        "offset": known.__name__,
        "n": int(step.n),
        "normalize": step.normalize,
        "options": options,
    }


def _weekmask_to_record(weekmask: Any) -> str:
    return str(weekmask) if isinstance(weekmask, str) else "".join(str(int(x)) for x in weekmask)


def _step_from_record(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    options = dict(record["options"])
    if "offset" in options:
        options["offset"] = datetime.timedelta(seconds=options["offset"])
    if "calendar" in options:
        options["calendar"] = np.busdaycalendar(*options["calendar"])
        options["holidays"] = [np.datetime64(day, "D") for day in options["holidays"]]
    if isinstance(weekday := options.get("weekday"), list):
        options["weekday"] = _WEEKDAYS[weekday[0]](weekday[1])
    return getattr(offsets, record["offset"])(record["n"], record["normalize"], **options)


def sample_to_record(sample: Sample) -> dict[str, Any]:
    """A sample with its clock and notes."""
    clock = sample.clock
    return {
        "values": array_to_record(sample.values),
        "gaps": array_to_record(sample.gaps),
        "exog": array_to_record(sample.exog),
        "errors": None if sample.errors is None else array_to_record(sample.errors),
        "outside": None if sample.outside is None else array_to_record(sample.outside),
        "cells": None if sample.cells is None else array_to_record(sample.cells),
        "pool": None if sample.pool is None else [float(x) for x in sample.pool],
        "index": index_to_record(sample.index),
        "clock": {
            "kind": clock.kind,
            "step": _step_to_record(clock.step),
            "dt": clock.dt,
            "time_unit": clock.time_unit,
            "missing": str(clock.missing),
            "times": plain(clock.times),
            "period": clock.period,
            "trailing_missing": int(clock.trailing_missing),
            "weekend": float(clock.weekend),
            "week": tuple(clock.week),
            "rounding": float(clock.rounding),
            "interval": clock.interval,
        },
        "name": str(sample.name),
        "exog_names": [str(name) for name in sample.exog_names],
        "n_missing": int(sample.n_missing),
        "notes": [[note.message, note.category] for note in sample.notes],
    }


def sample_from_record(record: dict[str, Any]) -> Sample:
    """The sample that `sample_to_record` saved."""
    clock = record["clock"]
    parts = {"step": _step_from_record(clock["step"]), "week": Week.from_record(clock.get("week"))}
    return Sample(
        values=array_from_record(record["values"]),
        gaps=array_from_record(record["gaps"]),
        exog=array_from_record(record["exog"]),
        errors=None if record["errors"] is None else array_from_record(record["errors"]),
        index=index_from_record(record["index"]),
        clock=Clock(**clock | parts),
        name=record["name"],
        exog_names=tuple(record["exog_names"]),
        n_missing=record["n_missing"],
        notes=tuple(Note(*note) for note in record["notes"]),
        outside=array_from_record(record["outside"]) if record.get("outside") else None,
        cells=array_from_record(record["cells"]) if record.get("cells") else None,
        pool=Pool(*record["pool"]) if record.get("pool") else None,
    )
