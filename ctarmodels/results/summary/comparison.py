"""A table of several fits as text, HTML and LaTeX."""

from __future__ import annotations

import html
import re
import textwrap
from dataclasses import dataclass
from typing import TypeAlias

from ctarmodels.results.summary.markup import latex, latex_source
from ctarmodels.results.summary.tables import _WIDTH

#: A label, a cell for each fit, and whether the cells are numbers and not words.
Row: TypeAlias = tuple[str, tuple[str, ...], bool]


def _mathematics(cell: str) -> str:
    """A cell of numbers in LaTeX."""
    if not re.search(r"\d|inf", cell):
        return cell
    cell = re.sub(r"e([+-]\d+)", lambda found: rf"\times10^{{{int(found[1])}}}", cell)
    return "$" + re.sub(r",(?=\d)", "{,}", cell).replace("inf", r"\infty") + "$"


@dataclass(frozen=True, repr=False)
class Comparison:
    """What ``compare`` returns. Print it, or call `as_html` or `as_latex`.

    Attributes
    ----------
    names : tuple of str
        The heads of the columns.
    panels : tuple
        Each has a caption, which may be empty, and its rows.
    notes : tuple of str
    """

    names: tuple[str, ...]
    panels: tuple[tuple[str, tuple[Row, ...]], ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The table as plain text."""

        def padded(label: str, cells: tuple[str, ...]) -> list[str]:
            """A space in place of a bracket keeps the digits in line."""
            return [label, *(cell + " " * (not cell.endswith((")", "]"))) for cell in cells)]

        head = padded("", self.names)
        panels = [(caption, [padded(*row[:2]) for row in rows]) for caption, rows in self.panels]
        every = [head, *(row for _, rows in panels for row in rows)]
        first, *sizes = (max(map(len, column)) for column in zip(*every, strict=True))
        width = first + sum(sizes) + 3 * len(sizes)

        def line(row: list[str]) -> str:
            cells = (cell.rjust(size + 3) for cell, size in zip(row[1:], sizes, strict=True))
            return row[0].ljust(first) + "".join(cells)

        lines = ["=" * width, line(head)]
        for caption, rows in panels:
            lines += ["-" * width, *[caption] * bool(caption), *map(line, rows)]
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(note, max(width, _WIDTH), break_on_hyphens=False)
        return "\n".join(text.rstrip() for text in lines)

    def as_html(self) -> str:
        """The table as HTML."""
        left, centre = (f'style="text-align: {side}"' for side in ("left", "center"))
        heads = "".join(f"<th {centre}>{html.escape(name)}</th>" for name in self.names)
        lines = ['<table class="simpletable">', f"<thead><tr><th></th>{heads}</tr></thead>"]
        for caption, rows in self.panels:
            lines.append('<tbody style="border-top: 1px solid">')
            if caption:
                cell = f'<td colspan="{len(self.names) + 1}" {left}>'
                lines.append(f"<tr>{cell}<i>{html.escape(caption)}</i></td></tr>")
            for label, cells, numeric in rows:
                texts = (x.replace("inf", "&infin;") if numeric else html.escape(x) for x in cells)
                row = "".join(f"<td {centre}>{text}</td>" for text in texts)
                lines.append(f"<tr><th {left}>{html.escape(label)}</th>{row}</tr>")
            lines.append("</tbody>")
        return "\n".join([*lines, "</table>", *(f"<p>{html.escape(x)}</p>" for x in self.notes)])

    def as_latex(self) -> str:
        """A ``tabular`` and its notes, to go inside a ``table``; it needs ``booktabs``."""

        def line(label: str, cells: tuple[str, ...], numeric: bool) -> str:
            texts = (_mathematics(x) if numeric else latex(x) for x in cells)
            return " & ".join([latex(label), *texts]) + r" \\"

        count = len(self.names)
        lines = [rf"\begin{{tabular}}{{l{'c' * count}}}", r"\toprule", line("", self.names, False)]
        for caption, rows in self.panels:
            lines.append(r"\midrule")
            if caption:
                text = rf"\textit{{{latex(caption)}}}"
                lines.append(rf"\multicolumn{{{count + 1}}}{{l}}{{{text}}} \\")
            lines += [line(*row) for row in rows]
        notes = latex(" ".join(self.notes))
        ending = rf"\par\smallskip{{\footnotesize\raggedright {notes}\par}}"
        return latex_source([*lines, r"\bottomrule", r"\end{tabular}", ending])

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()
