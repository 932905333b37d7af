"""The rows that a user adds to a comparison: tests, estimates with intervals, and plain values."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import quoted
from ctarmodels.results.summary.tables import Row

_ENDS = ["lower", "upper"]


def user_rows(rows: Any, fits: Mapping[Any, Any], digits: int) -> tuple[tuple[Row, ...], list[str]]:
    """The rows, each with a second line if a cell needs one, and the notes that they call for."""
    if not isinstance(rows, Mapping):
        raise TypeError(
            "rows must be a dict from labels to cells, such as {'Linearity': {'Band': test}}."
        )
    found: list[Row] = []
    notes = []
    for label, given in rows.items():
        values = _by_column(label, given, fits)
        first, second = zip(*(_cell(label, value, digits) for value in values), strict=True)
        numeric = not all(value is None or isinstance(value, str) for value in values)
        found += [(str(label), first, numeric), *([("", second, True)] if any(second) else [])]
        if any("not robust" in str(getattr(value, "distribution", "")) for value in values):
            notes.append(f"{label}: the test assumes shocks that the residuals reject.")
    return tuple(found), notes


def _by_column(label: Any, given: Any, fits: Mapping[Any, Any]) -> list[Any]:
    if callable(given):
        return [given(results) for results in fits.values()]
    if isinstance(given, Mapping | pd.Series):
        if unknown := [name for name in dict(given) if name not in fits]:
            raise ValueError(
                f"The row {label!r} has cells for {quoted(unknown)}, but the columns are "
                f"{quoted(list(fits))}."
            )
        return [given.get(name) for name in fits]
    if isinstance(given, list | np.ndarray) and len(given) == len(fits):
        return list(given)
    raise ValueError(
        f"The row {label!r} must be a dict by column, such as {{{next(iter(fits))!r}: value}}, a "
        f"list with a value for each of the {len(fits)} columns, or a function of the results."
    )


def _cell(label: Any, value: Any, digits: int) -> tuple[str, str]:
    """The text of a value, and of the line beneath it."""
    if isinstance(value, pd.DataFrame) and len(value) == 1:
        value = value.iloc[0]
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is None or isinstance(value, str):
        return value or "", ""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No", ""
    if isinstance(value, numbers.Integral):
        return f"{value:,}", ""
    if isinstance(value, numbers.Real):
        return _number(float(value), digits), ""
    if isinstance(value, pd.Series) and set(_ENDS) <= set(value.index):
        ends = [_number(float(x), digits) for x in value[_ENDS]]
        interval = "(n.a.)" if "n.a." in ends else f"[{', '.join(ends)}]"
        if "estimate" not in value:
            return interval, ""
        return _number(float(value["estimate"]), digits), interval
    if (test := _test(value)) is not None:
        statistic, pvalue = test
        below = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        return _number(statistic, digits), "(n.a.)" if math.isnan(pvalue) else f"({below})"
    raise TypeError(
        f"The row {label!r} has a {type(value).__name__}. A cell takes a number, text, a test, or "
        "one row of a table with lower, upper and perhaps estimate."
    )


def _test(value: Any) -> tuple[float, float] | None:
    """The statistic and p-value of a test object, or of the triple from ``compare_lr_test``."""
    if hasattr(value, "pvalue") and hasattr(value, "statistic"):
        pair = value.statistic, value.pvalue
    elif isinstance(value, tuple) and len(value) == 3 and _is_lr_test(*value):
        pair = value[0], value[1]
    else:
        return None
    if any(np.size(x) != 1 for x in pair):
        return None
    return float(np.ravel(pair[0])[0]), float(np.ravel(pair[1])[0])


def _is_lr_test(statistic: Any, pvalue: Any, df: Any) -> bool:
    """An estimate with the ends of its interval is a triple too, and must not pass for a test."""
    real = all(isinstance(x, numbers.Real) for x in (statistic, pvalue))
    return real and isinstance(df, numbers.Integral) and 0 <= pvalue <= 1


def _number(value: float, digits: int) -> str:
    """With ``digits`` decimals, or an exponent if they would hide it or it is huge."""
    if math.isnan(value):
        return "n.a."
    plain = not value or math.isinf(value) or 10.0 ** -(digits + 1) * 5 <= abs(value) < 1e9
    return f"{value:z.{digits}f}" if plain else f"{value:.1e}"
