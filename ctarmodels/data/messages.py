"""Phrases shared by the messages about input."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_LONGEST_QUOTE = 60
_LONGEST_LIST = 6


def show(value: Any) -> str:
    """A label or a cell as a user would type it."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, str):
        return repr(value if len(value) <= _LONGEST_QUOTE else value[:_LONGEST_QUOTE] + "...")
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def listed(items: Iterable[Any]) -> str:
    """The first few of ``items``, separated by commas."""
    shown = [show(item) for item in items]
    return ", ".join(shown[:_LONGEST_LIST]) + (", ..." if len(shown) > _LONGEST_LIST else "")


def counted(count: int, noun: str) -> str:
    """``"1 row"`` or ``"2 rows"``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(labels: pd.Index | None, row: int) -> str:
    """A row by its position and, if that says more, by its label."""
    if labels is None or show(labels[row]) == str(row):
        return f"row {row}"
    return f"row {row} ({show(labels[row])})"


def header_advice(count: int) -> str:
    """The remedy if the first ``count`` rows are what is left of a file's header."""
    return (
        f"The data begin with {counted(count, 'header row')}. Leave them out with .iloc[{count}:], "
        f"or with skiprows={list(range(1, count + 1))} in read_csv if they directly follow the "
        "first line of the file."
    )
