"""Formatting the summary's numbers: rows share their decimals, unless one needs more digits."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

#: Rows that need more decimals than this do not impose them on the others.
_MOST_SHARED = 6
#: Sizes outside these are written with an exponent.
_SMALL, _LARGE = 1e-3, 1e9
_FIXED = "(fixed)"


class Line(NamedTuple):
    """A row of the summary, with NaN for what it lacks.

    ``error`` is the standard error and ``ratio`` the z or t statistic. If given, ``shown`` is
    printed in place of the estimate, and ``remark`` in place of the standard error.
    """

    name: str
    estimate: float
    error: float = math.nan
    ratio: float = math.nan
    pvalue: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    remark: str = ""
    shown: str = ""
    digits: int = 4

    @classmethod
    def fixed(cls, name: str, value: float) -> Line:
        """A value that was given, and so is printed as it was typed."""
        return cls(name, value, remark=_FIXED, shown=f"{value:.10g}")

    @property
    def size(self) -> float:
        """The magnitude of the row, or 1 if it has none."""
        sizes = _magnitudes(self.estimate, self.error) or _magnitudes(self.lower, self.upper)
        return max(sizes, default=1.0)

    @property
    def decimals(self) -> int:
        """Enough for ``digits`` significant digits, and three of the standard error or interval."""
        if not _magnitudes(self.estimate, self.error, self.lower, self.upper):
            return 0
        spreads = _magnitudes(self.error, self.upper - self.lower)
        needed = max([self.digits - 1 - _exponent(self.size), *(2 - _exponent(x) for x in spreads)])
        return min(needed, 14 - _exponent(self.size))


def _magnitudes(*values: float) -> list[float]:
    return [abs(value) for value in values if 0 < abs(value) < math.inf]


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 0


def _is_scientific(line: Line) -> bool:
    return line.size >= _LARGE or (line.size < _SMALL and line.decimals > _MOST_SHARED)


def _typed_decimals(text: str) -> int:
    return 0 if "e" in text else len(text.partition(".")[2])


def shared_decimals(lines: Sequence[Line]) -> int:
    """The decimals that serve all of ``lines`` but the extreme ones."""
    ordinary = [x for x in lines if not _is_scientific(x)]
    needs = [_typed_decimals(x.shown) for x in ordinary]
    needs += [x.decimals for x in ordinary if x.remark != _FIXED]
    return max([0, *(min(need, _MOST_SHARED) for need in needs)])


def cells(line: Line, shared: int) -> list[str]:
    """The row as text, with ``shared`` decimals unless its size calls for others."""
    scientific = _is_scientific(line)
    # A large value does not take on decimals far beyond its own accuracy.
    decimals = max(min(shared, 10 - _exponent(line.size)), 0)
    if line.remark != _FIXED:
        decimals = max(decimals, line.decimals, _typed_decimals(line.shown))

    def number(value: float) -> str:
        if math.isnan(value):
            return ""
        if scientific:
            return f"{value:.{min(max(line.decimals + _exponent(value), 4), 14)}e}"
        if abs(value) >= 1e4 * max(line.size, 100):  # The far end of a lopsided interval.
            return f"{value:.2e}"
        return f"{value:.{decimals}f}"

    estimate = number(line.estimate)
    if line.shown and (scientific or float(estimate) != float(line.shown)):
        estimate = line.shown
    ratio = f"{line.ratio:.2f}" if abs(line.ratio) < 1e5 else f"{line.ratio:.1e}"
    return [
        line.name,
        estimate or "n/a",
        line.remark or number(line.error),
        "" if math.isnan(line.ratio) else ratio,
        "" if math.isnan(line.pvalue) else f"{line.pvalue:.3f}",
        number(line.lower),
        number(line.upper),
    ]


def align(blocks: Sequence[Sequence[list[str]]]) -> None:
    """Pad the cells on the right, so that each column's decimal points lie in one line.

    A word ends where the shortest number of its block does.
    """
    for column in range(1, len(blocks[0][0])):
        tails = [[_tail(row[column]) for row in rows] for rows in blocks]
        longest = max((tail for own in tails for tail in own if tail is not None), default=0)
        for rows, own in zip(blocks, tails, strict=True):
            shortest = min((tail for tail in own if tail is not None), default=longest)
            for row, tail in zip(rows, own, strict=True):
                if row[column]:
                    row[column] += " " * (longest - (shortest if tail is None else tail))


def _tail(cell: str) -> int | None:
    """How many characters follow the whole part of a number; None for a word."""
    found = re.fullmatch(r"-?\d+(.*)", cell)
    return len(found[1]) if found else None
