"""A column of anything that holds numbers -> floats, with NaN for what is missing."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import FloatArray
from ctarmodels.data.dates import resembles_date
from ctarmodels.data.messages import place, separator_advice, show, stray_row_advice

MISSING_MARKS = frozenset(
    {"", ".", "..", "-", "–", "—", "nd", "na", "n/a", "n.a.", "#n/a", "#na"}
    | {"null", "none", "nan", "nat", "<na>"}
)
_WITH_SEPARATORS = re.compile(r"[-+−]?[\d.,'’\s]*\d[\d.,'’\s]*([eE][-+]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_THOUSANDS_POINT = re.compile(r"[-+−]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})")
_THOUSANDS_OTHER = re.compile(r"\d(['’\s])\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")


def is_missing(cell: Any) -> bool:
    """Whether ``cell`` is a missing value, or text that publishers use for one."""
    if isinstance(cell, str):
        return cell.strip().lower() in MISSING_MARKS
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
            f"which is not a number. {_advice(cells, bad_rows, labels)}"
        )
    return np.array(numbers, dtype=float)


def _advice(cells: np.ndarray, bad_rows: list[int], labels: pd.Index | None) -> str:
    """The ``read_csv`` options that mend the unreadable cells."""
    if not isinstance(cells[bad_rows[0]], str):
        return "Pass one number a row."
    texts = {row: str(cells[row]).strip() for row in bad_rows}
    first, middle = texts[bad_rows[0]], texts[bad_rows[len(bad_rows) // 2]]
    if len(bad_rows) > len(cells) // 2 and (unsplit := separator_advice(middle)):
        return unsplit
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", first):
        return "If it is a negative number, write it with a leading minus sign."
    # Text beside a date is a bad cell, not a header or a footer.
    words = [
        row
        for row, text in texts.items()
        if not looks_numeric(text) and (labels is None or not resembles_date(str(labels[row])))
    ]
    advice = []
    if words and (stray := stray_row_advice(words, len(cells))):
        advice.append(stray)
    if locale := _locale_advice([text for text in texts.values() if looks_numeric(text)]):
        marks = {cell.strip() for cell in cells if isinstance(cell, str) and is_missing(cell)}
        needed = f" It takes effect only with na_values={sorted(marks)!r}." if marks else ""
        advice.append(locale + needed)
    if advice:
        if bad_rows[0] in words and len(words) == 1 and not locale:
            advice.append(f"If it marks a missing value, pass na_values={show(first)}.")
        return " ".join(advice)
    if re.match(r"\d+[-/.]\d+[-/.]\d+", first):
        return "If this column holds dates, pass index_col=0 to read_csv and pick another column."
    if re.search(r"\d", first) and not first.startswith("#"):
        return (
            "Remove what surrounds the number, such as a unit or a footnote mark, "
            'for example with y.str.strip("%$ ").'
        )
    return f"If it marks a missing value, pass na_values={show(first)} to read_csv."


def _locale_advice(texts: list[str]) -> str | None:
    """The option for numbers written with separators that Python does not read."""
    if not texts:
        return None
    for text in texts:
        if _THOUSANDS_POINT.fullmatch(text):
            return 'Pass decimal="," and thousands="." to read_csv.'
        if match := _THOUSANDS_OTHER.search(text):
            decimal = ' and decimal=","' if any("," in other for other in texts) else ""
            return f"Pass thousands={match[1]!r}{decimal} to read_csv."
    thousands = all(_THOUSANDS_COMMA.fullmatch(text) for text in texts)
    decimal_comma = all(_DECIMAL_COMMA.fullmatch(text) for text in texts)
    if thousands and decimal_comma:
        return (
            'Pass decimal="," to read_csv if the comma is a decimal mark, '
            'or thousands="," if it groups thousands.'
        )
    if thousands:
        return 'Pass thousands="," to read_csv.'
    if any(_DECIMAL_COMMA.fullmatch(text) for text in texts):
        return 'Pass decimal="," to read_csv.'
    return None
