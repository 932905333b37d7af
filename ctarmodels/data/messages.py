"""Phrases shared by the messages about input."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_LONGEST_QUOTE = 60
_LONGEST_LIST = 6
_MOST_HEADER_ROWS = 50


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


def separator_advice(text: str) -> str | None:
    """The remedy if ``text`` is several cells that were not split."""
    for separator, typed in ((";", ";"), ("\t", r"\t"), ("|", "|")):
        if separator in text:
            return (
                f'The columns were not split: pass sep="{typed}" to read_csv, '
                'with decimal="," if the numbers have decimal commas.'
            )
    if re.match(r"\d+[-/.]\d+[-/.]\d+[^,]*,", text):
        return 'The columns were not split: pass sep="," to read_csv.'
    return None


def stray_row_advice(bad_rows: list[int], length: int) -> str | None:
    """The remedy if the unreadable rows, out of ``length``, begin with a header or are a footer."""
    edge = min(_MOST_HEADER_ROWS, length // 2)
    header = [row for row in bad_rows if row < edge]
    if header and header[0] <= 2 and edge not in bad_rows:
        return (
            "Header rows seem to be left in the data: "
            f"pass skiprows={header[-1] + 1} to read_csv, or add that to the skiprows you have."
        )
    if bad_rows[0] >= length - edge and bad_rows[-1] >= length - 3:
        return (
            "If the file ends with notes or totals, "
            f'pass skipfooter={length - bad_rows[0]} and engine="python" to read_csv.'
        )
    return None
