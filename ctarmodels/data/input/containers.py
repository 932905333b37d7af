"""Lists, arrays and the tables of other libraries -> numpy arrays and pandas objects."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels.data.messages import listed, show


def is_labelled(data: Any) -> bool:
    """Whether ``data`` has an index of its own."""
    return isinstance(data, pd.Series | pd.DataFrame)


def is_default(index: pd.Index) -> bool:
    """Whether ``index`` is the 0, 1, 2, ... that pandas supplies when given none."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def unwrap(data: Any, subject: str) -> np.ndarray | pd.Series | pd.DataFrame:
    """``data`` as an array, a Series or a DataFrame, without a copy where that is possible."""
    if is_labelled(data):
        return data
    if isinstance(data, np.ma.MaskedArray) and data.dtype.names is None:
        filled = np.array(data.data, dtype=float if data.dtype.kind in "fiub" else object)
        filled[np.ma.getmaskarray(data)] = np.nan
        return filled
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names else np.asarray(data)
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(data)
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(
            f"{subject} must hold the data, not the text {show(str(data))}. "
            "Read a file with pd.read_csv and pass one of its columns."
        )
    if isinstance(data, Mapping):
        return _from_mapping(data, subject)
    if type(data).__module__.partition(".")[0] == "polars":
        return _from_polars(data, subject)
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Sequence) or hasattr(data, "__array__") or pd.api.types.is_number(data):
        try:
            array = np.asarray(data)
        except ValueError:
            raise ValueError(f"The rows of {subject} differ in length.") from None
        return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array
    raise TypeError(
        f"{subject} must be a Series, an array or a list, not of type {type(data).__name__}."
    )


def _from_mapping(data: Mapping[Any, Any], subject: str) -> pd.DataFrame:
    columns = dict(data)
    if all(pd.api.types.is_scalar(column) for column in columns.values()):
        return pd.DataFrame([columns])
    try:
        return pd.DataFrame(columns)
    except ValueError:
        raise ValueError(f"The columns of {subject} differ in length.") from None


def _from_polars(data: Any, subject: str) -> pd.Series | pd.DataFrame:
    """A polars Series or DataFrame by way of numpy, which needs no pyarrow."""
    if hasattr(data, "get_columns"):
        return pd.DataFrame({part.name: _from_polars(part, subject) for part in data.get_columns()})
    if not hasattr(data, "to_numpy"):
        raise TypeError(f"{subject} must hold the data: call .collect() on a lazy frame.")
    series = pd.Series(data.to_numpy(), name=data.name or None)
    zone = getattr(data.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def as_row(series: pd.Series, names: Sequence[str]) -> pd.DataFrame | None:
    """``series`` as a frame of one row if its index has the ``names``, as ``frame.iloc[0]`` has."""
    may_name = series.index.dtype.kind in "OU" or len(series) == len(names)
    if names and may_name and set(names) <= set(map(str, series.index)):
        return pd.DataFrame([series.to_dict()])
    return None


def one_column(data: Any, subject: str) -> np.ndarray | pd.Series:
    """The only column of unwrapped ``data``."""
    if data.ndim == 0:
        return data.reshape(1)
    if data.ndim == 1:
        return data
    if data.ndim == 2 and data.shape[1] == 1:
        return data.iloc[:, 0] if isinstance(data, pd.DataFrame) else data[:, 0]
    raise ValueError(
        f"{subject} must be a single series, but has shape {data.shape}. Pick one column."
    )


def named_column(frame: Any, name: str, argument: str) -> pd.Series:
    """The column or index level of ``frame`` that ``argument=name`` refers to."""
    if isinstance(frame, pd.DataFrame) and name in frame.columns:
        return one_column(frame[name], f"{argument}={name!r}")
    if is_labelled(frame) and name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), index=frame.index)
    if isinstance(frame, pd.DataFrame):
        raise ValueError(
            f"{argument}={name!r} is not a column of the data, whose columns are "
            f"{listed(frame.columns)}."
        )
    raise ValueError(
        f"{argument}={name!r} names a column, but the data are a single series. "
        f"Pass the DataFrame, or the column itself: {argument}=frame[{name!r}]."
    )
