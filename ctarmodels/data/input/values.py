"""Convert lists, arrays and other libraries' tables to numpy and pandas, and columns to floats.

Publishers' marks for a missing value become NaN. Other text is refused, with advice on reading it.
"""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.data.messages import header_advice, listed, place, show
from ctarmodels.data.time.dates import resembles_date

_MISSING_MARKS = frozenset(
    {"", ".", "..", "-", "–", "—", "nd", "na", "n/a", "n.a.", "#n/a", "#na"}
    | {"null", "none", "nan", "nat", "<na>", ":", "...", "…"}
)
# Eurostat's colon may carry flags that say why the value is missing, as in ": c".
_FLAGGED_COLON = re.compile(r": ?@?[a-z]{1,3}")
# A number's last digit and the flags after it, as in "1.2 p", "1.2 (e)" and "1.2*".
_FLAGS = r"(\d) *(\(?[A-Za-z]{1,3}\)?|\*+) *$"
_WITH_SEPARATORS = re.compile(r"[-+−]?[\d.,'’\s]*\d[\d.,'’\s]*([eE][-+]?\d+)?")
_MOST_HEADER_ROWS = 50
# Options of read_csv, and the numbers that they read.
_LOCALES = {
    'thousands=","': r"([1-9]\d{0,2}(,\d\d)*(,\d{3})+|\d*)(\.\d*)?",
    'decimal=","': r"\d*(,\d*)?",
    'decimal="," and thousands="."': r"([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?",
}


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


def is_missing(cell: Any) -> bool:
    """Whether ``cell`` is a missing value, or text that publishers use for one."""
    if isinstance(cell, str):
        text = cell.strip().lower()
        return text in _MISSING_MARKS or (text[0] == ":" and bool(_FLAGGED_COLON.fullmatch(text)))
    return cell is np.ma.masked or pd.isna(cell) is True


def looks_numeric(cell: Any) -> bool:
    """Whether ``cell`` is text made of digits and the separators of some locale."""
    return isinstance(cell, str) and _WITH_SEPARATORS.fullmatch(cell.strip()) is not None


def to_number(cell: Any) -> float | None:
    """``cell`` as a float, or None if it is neither a number nor missing."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if is_missing(cell):
        return np.nan
    if isinstance(cell, str):
        if "_" in cell:
            return None
        if not cell.isascii():  # a typographic minus, or full-width digits
            wide = (unicodedata.east_asian_width(sign) == "F" for sign in cell.strip())
            cell = unicodedata.normalize("NFKC", cell) if all(wide) else cell.replace("−", "-")
    elif isinstance(cell, complex | np.ndarray | np.datetime64 | np.timedelta64):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def read_numbers(column: Any, subject: str, labels: pd.Index | None = None) -> FloatArray:
    """A private float copy of ``column``, a one-dimensional array or Series.

    ``subject`` and ``labels`` name the column and its rows in messages.
    """
    kind = column.dtype.kind
    if kind in "fiub":
        if isinstance(column.dtype, np.dtype):
            return np.array(np.asarray(column), dtype=float, order="C")
        return np.array(column.to_numpy(dtype=float, na_value=np.nan), order="C")
    if kind == "c":
        raise TypeError(f"{subject} holds complex numbers. Pass their real part or their modulus.")
    if kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise TypeError(
            f"{subject} holds times, not numbers. Times belong in the index or in times=."
        )
    cells = np.asarray(column, dtype=object)
    numbers = [to_number(cell) for cell in cells]
    bad_rows = [row for row, number in enumerate(numbers) if number is None]
    if bad_rows:
        raise ValueError(
            f"{subject} has {show(cells[bad_rows[0]])} at {place(labels, bad_rows[0])}, "
            f"which is not a number. {_advice(cells, labels)}".strip()
        )
    return np.array(numbers, dtype=float)


def _advice(cells: np.ndarray, labels: pd.Index | None) -> str:
    """Advice that would make all the cells readable; empty if there is none."""
    header = _count_header_rows(cells, labels)
    advice = [header_advice(header)] if header else []
    body = cells[header:]
    if any(to_number(cell) is None for cell in body):
        advice.append(_locale_advice(body) or _flag_advice(body))
    return " ".join(advice) if all(advice) else ""


def _count_header_rows(cells: np.ndarray, labels: pd.Index | None) -> int:
    """The rows before the first time; without times, those at the top that are mostly words."""
    top = slice(min(_MOST_HEADER_ROWS, len(cells) // 2) + 1)
    if labels is None or isinstance(labels, pd.RangeIndex):
        words = [
            row + 1
            for row, cell in enumerate(cells[top])
            if isinstance(cell, str) and to_number(cell) is None and not looks_numeric(cell)
        ]
        ends = (end for count, end in enumerate(words, 1) if end < min(2 * count, len(cells)))
        return max(ends, default=0)
    timed = (
        row
        for row, label in enumerate(labels[top])
        if not is_missing(label) and (to_number(label) is not None or resembles_date(str(label)))
    )
    return next(timed, 0)


def _flag_advice(cells: np.ndarray) -> str:
    """How to keep flagged values; empty if ``cells`` have other faults too."""
    bare = (re.sub(_FLAGS, r"\1", cell) if isinstance(cell, str) else cell for cell in cells)
    if any(to_number(cell) is None for cell in bare):
        return ""
    return (
        "If what follows the digits is a publisher's flag, and not a unit, keep the values with "
        f'y.replace(r"{_FLAGS}", r"\\1", regex=True).'
    )


def _locale_advice(cells: np.ndarray) -> str:
    """The option under which ``read_csv`` reads every one of ``cells``; empty if there is none."""
    texts = {str(cell).strip() for cell in cells if not is_missing(cell)}
    options = [
        option
        for option, digits in _LOCALES.items()
        if all(re.fullmatch(rf"[-+]?{digits}([eE][-+]?\d+)?", text, re.ASCII) for text in texts)
    ]
    if not options:
        return ""
    advice = f"Pass {options[0]} to read_csv."
    if options[:2] == list(_LOCALES)[:2]:
        advice = (
            'Pass decimal="," to read_csv if the comma is a decimal mark, '
            'or thousands="," if it groups thousands.'
        )
    marks = sorted({cell for cell in cells if isinstance(cell, str) and is_missing(cell)})
    return advice + (f" It takes effect only with na_values={marks!r}." if marks else "")
