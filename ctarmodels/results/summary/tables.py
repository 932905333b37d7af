"""Laying out a summary or a comparison as text, HTML and LaTeX, with names escaped for each."""

from __future__ import annotations

import copy
import csv
import html
import io
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ctarmodels.results.summary.markup import csv_cell, latex, latex_source

_WIDTH = 78
#: The rows that fit on a page of LaTeX's article class, with a caption and notes.
_PAGE = 36


class Block(NamedTuple):
    """Rows of the table of estimates, each a name and its cells, under a caption.

    Spaces at the end of a number stand for digits, and keep its decimal point in line.
    """

    caption: str
    rows: list[list[str]]


def _html_number(cell: str) -> str:
    """The cell with a figure space for each space at its end."""
    text = cell.rstrip(" ")
    return html.escape(text) + "&#8199;" * (len(cell) - len(text))


def _latex_number(cell: str) -> str:
    """The cell with the width of a digit for each space at its end."""
    text = cell.rstrip(" ")
    blank = "0" * (len(cell) - len(text))
    if text.lstrip("-").isdigit():
        blank = "." + blank[1:]
    return latex(text) if text == cell else latex(text) + rf"\phantom{{{blank}}}"


def _cells(table: SimpleTable) -> list[list[str]]:
    return [[str(cell.data).strip() for cell in row] for row in table]


def _csv(tables: list[SimpleTable], remarks: list[str]) -> str:
    """The tables and remarks as CSV, with rows padded to one length for strict parsers."""
    rows: list[list[str]] = []
    for table in tables:
        rows += [[table.title], *_cells(table)] if table.title else _cells(table)
    rows += [[remark] for remark in remarks]
    width, text = max(map(len, rows), default=0), io.StringIO()
    padded = ([*map(csv_cell, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue()


class _Table(SimpleTable):
    """statsmodels' table, with the escaping of text that it lacks."""

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        table = plain_table(self)
        table.title, table._colwidths = escape(self.title or ""), {}
        for cell in (cell for row in table for cell in row if isinstance(cell.data, str)):
            cell.data = escape(cell.data)
        return table

    def as_csv(self, **formats: Any) -> str:
        return self._escaped(csv_cell).as_csv(**formats) if formats else _csv([self], [])

    def as_html(self, **formats: Any) -> str:
        return self._escaped(html.escape).as_html(**formats)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        formats = {"replacements": {}} | formats
        return latex_source([self._escaped(latex).as_latex_tabular(center, **formats)])


def plain_table(table: SimpleTable) -> SimpleTable:
    """A copy of ``table`` that is of statsmodels' own class."""
    table = copy.deepcopy(table)
    table.__class__ = SimpleTable
    return table


def escaping(table: SimpleTable) -> SimpleTable:
    """``table`` itself, which from now on escapes its text in each format."""
    table.__class__ = _Table
    return table


class Summary(summary.Summary):
    """The report of a fit. Print it, or call `as_html`, `as_latex` or `as_csv`.

    ``tables`` holds the facts and the estimates as statsmodels' ``SimpleTable``. Tables and text
    that are added come out in every format.

    Names are escaped in each format, by the summary and by its tables. In LaTeX, Greek letters
    become mathematics, and a character that the document cannot set, as Chinese under plain
    pdflatex, prints as its code, such as ``[U+5229]``. In CSV, an apostrophe comes before text
    that a spreadsheet would run as a formula.
    """

    def __init__(
        self,
        title: str,
        left: list[tuple[str, str]],
        right: list[tuple[str, str]],
        header: list[str],
        blocks: list[Block],
        notes: list[str],
    ) -> None:
        super().__init__()
        self._title, self._header, self._blocks = title, ["", *header], blocks
        self._facts = [
            [*one, *other] for one, other in zip_longest(left, right, fillvalue=("", ""))
        ]
        notes = [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
        rows = [row for block in blocks for row in block.rows]
        self.tables = [
            _Table(self._facts, title=title),
            _Table([row[1:] for row in rows], header, [row[0] for row in rows]),
        ]
        self.extra_txt = "\n".join(["Notes:", *notes]) if notes else None
        self._own = list(self.tables)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 did not tell the summary's own tables from added ones."""
        self.__dict__.update({"_own": state["tables"][:2]} | state)

    def __repr__(self) -> str:
        return self.as_text()

    @property
    def _added(self) -> list[SimpleTable]:
        return [table for table in self.tables if not any(table is own for own in self._own)]

    @property
    def _remarks(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    @property
    def _paragraphs(self) -> list[str]:
        """The remarks for HTML and LaTeX, where the notes need no heading."""
        return [remark for remark in self._remarks if remark != "Notes:"]

    def add_extra_txt(self, etext: list[str] | str) -> None:
        """Add lines of text at the end. The notes on the fit stay."""
        self.extra_txt = "\n".join(
            [*self._remarks, *([etext] if isinstance(etext, str) else etext)]
        )

    def add_table_params(
        self,
        res: Any,
        yname: Any = None,
        xname: Any = None,
        alpha: float = 0.05,
        use_t: bool | None = None,
    ) -> None:
        """Add statsmodels' table of the estimates in ``res``, which may be another fit."""
        if xname is None and isinstance(res.params, pd.Series):
            xname = list(res.params.index)
        super().add_table_params(res, yname, xname, alpha, res.use_t if use_t is None else use_t)
        self.tables[-1] = escaping(self.tables[-1])

    def add_table_2cols(self, *arguments: Any, **options: Any) -> None:
        """Add statsmodels' table of facts, in two columns."""
        super().add_table_2cols(*arguments, **options)
        self.tables[-1] = escaping(self.tables[-1])

    def as_csv(self) -> str:
        """The summary as comma-separated values."""
        return _csv(self.tables, self._remarks)

    def as_text(self) -> str:
        """The summary as plain text."""
        rows = [self._header, *(row for block in self._blocks for row in block.rows)]
        sizes = [max(len(row[k]) for row in rows) + 2 * (k > 0) for k in range(len(self._header))]
        halves = [max(len(row[k]) + len(row[k + 1]) + 2 for row in self._facts) for k in (0, 2)]
        width = max(_WIDTH, sum(sizes), sum(halves) + 4)
        spare = (width - sum(sizes)) // len(sizes)
        sizes[1:] = [size + spare for size in sizes[1:]]
        left = halves[0] + (width - sum(halves) - 4) // 2

        def line(row: list[str]) -> str:
            cells = "".join(cell.rjust(size) for cell, size in zip(row[1:], sizes[1:], strict=True))
            return row[0].ljust(width - len(cells)) + cells

        lines = [self._title.center(width), "=" * width]
        for label, value, second_label, second_value in self._facts:
            start = f"{label}{value.rjust(left - len(label))}    {second_label}"
            lines.append(start + second_value.rjust(width - len(start)))
        lines += ["=" * width, line(self._header)]
        for block in self._blocks:
            lines += ["-" * width, *textwrap.wrap(block.caption, width), *map(line, block.rows)]
        lines += ["=" * width, *map(str, self._added)]
        for note in self._remarks:
            lines += textwrap.wrap(
                note, width, subsequent_indent="    ", break_on_hyphens=False
            ) or [""]
        return "\n".join(text.rstrip() for text in lines)

    def as_html(self) -> str:
        """The summary as HTML tables."""

        def line(row: list[str], labels: tuple[int, ...]) -> str:
            cells = (
                f'<th style="text-align: left">{html.escape(cell)}</th>'
                if k in labels
                else f"<td>{_html_number(cell)}</td>"
                for k, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        table, columns = '<table class="simpletable">', len(self._header)
        lines = [table, f"<caption>{html.escape(self._title)}</caption>"]
        lines += [*(line(row, (0, 2)) for row in self._facts), "</table>", table]
        lines.append(
            f"<tr>{''.join(f'<th>{html.escape(cell)}</th>' for cell in self._header)}</tr>"
        )
        for block in self._blocks:
            cell = f'<td colspan="{columns}" style="text-align: left">'
            lines.append(f"<tr>{cell}<i>{html.escape(block.caption)}</i></td></tr>")
            lines += [line(row, (0,)) for row in block.rows]
        lines.append("</table>")
        for added in self._added:
            lines += [table, f"<caption>{html.escape(added.title or '')}</caption>"]
            lines += [*(line(row, (0,)) for row in _cells(added)), "</table>"]
        return "\n".join([*lines, *(f"<p>{html.escape(note)}</p>" for note in self._paragraphs)])

    def as_latex(self) -> str:
        """The summary as LaTeX tables, which need the ``booktabs`` package."""

        def line(row: list[str]) -> str:
            return " & ".join(latex(cell) for cell in row) + r" \\"

        columns = len(self._header)
        lines = [r"\begin{center}", rf"\textbf{{{latex(self._title)}}}\par\smallskip"]
        lines += [r"\begin{tabular}{lrlr}", r"\toprule", *map(line, self._facts), r"\bottomrule"]
        lines += [r"\end{tabular}\par\smallskip", rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}"]
        lines += [r"\toprule", line(self._header)]
        for block in self._blocks:
            caption = rf"\textit{{{latex(block.caption)}}}"
            lines += [r"\midrule", rf"\multicolumn{{{columns}}}{{l}}{{{caption}}} \\"]
            for name, *numbers in block.rows:
                lines.append(" & ".join([latex(name), *map(_latex_number, numbers)]) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}"]
        for added in self._added:
            rows = _cells(added)
            lines.append(rf"\par\smallskip {latex(added.title or '')}\par")
            lines.append(rf"\begin{{tabular}}{{l{'r' * (max(map(len, rows)) - 1)}}}")
            lines += [r"\toprule", *map(line, rows), r"\bottomrule", r"\end{tabular}"]
        lines.append(r"\end{center}")
        lines += [rf"\noindent{{\small {latex(note)}}}\par" for note in self._paragraphs]
        return latex_source(lines)

    def _repr_latex_(self) -> str:
        return self.as_latex()


#: A label, a cell for each fit, and whether the cells are numbers and not words.
Row: TypeAlias = tuple[str, tuple[str, ...], bool]


_NUMBER = r"-?(inf|\d[\d,.]*(e[+-]\d+)?)"
#: A cell of numbers, with any brackets, the start of a p-value, and stars.
_NUMBERS = re.compile(rf"[(\[]?(p [<=] )?{_NUMBER}(, {_NUMBER})?[)\]]?\**")
#: Mathematics between dollar signs, which must touch what they enclose.
_DOLLARS = re.compile(r"(\$[^\s$](?:[^$]*[^\s$])?\$)")


def _mathematics(cell: str) -> str:
    """A cell of numbers in LaTeX. Stars take no width, so that the digits stay in line."""
    if not _NUMBERS.fullmatch(cell):
        return latex(cell)
    if stars := "*" * cell.count("*"):
        return _mathematics(cell.rstrip("*")) + rf"\rlap{{$^{{{stars}}}$}}"
    cell = re.sub(r"e([+-]\d+)", lambda found: rf"\times10^{{{int(found[1])}}}", cell)
    return "$" + re.sub(r",(?=\d)", "{,}", cell).replace("inf", r"\infty") + "$"


@dataclass(frozen=True, repr=False)
class Comparison:
    """What ``compare`` returns. Print it, or call `as_html`, `as_latex` or `as_longtable`.

    Attributes
    ----------
    names : tuple of str
        The heads of the columns.
    panels : tuple
        Each has a caption, which may be empty, and its rows.
    notes : tuple of str
    typeset : tuple of str
        The user's own labels, in which LaTeX takes ``$...$`` as mathematics.
    shrinks : bool
        Whether LaTeX sets a large table in smaller type. One saved in format 1 or 2 keeps its size.
    """

    names: tuple[str, ...]
    panels: tuple[tuple[str, tuple[Row, ...]], ...]
    notes: tuple[str, ...]
    typeset: tuple[str, ...] = ()
    shrinks: bool = False

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The table as plain text."""

        cells = [cell for _, rows in self.panels for row in rows if row[2] for cell in row[1]]
        room = max(1, *(len(cell) - len(cell.rstrip("*")) for cell in [*cells, ""]))

        def padded(label: str, cells: tuple[str, ...]) -> list[str]:
            """Spaces in place of a bracket or stars keep the digits in line."""
            tails = (1 if x.endswith((")", "]")) else len(x) - len(x.rstrip("*")) for x in cells)
            return [label, *(x + " " * (room - tail) for x, tail in zip(cells, tails, strict=True))]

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
            lines += ["-" * width, *([caption] if caption else []), *map(line, rows)]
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
                texts = (
                    html.escape(x).replace("inf", "&infin;")
                    if numeric and _NUMBERS.fullmatch(x)
                    else html.escape(x)
                    for x in cells
                )
                row = "".join(f"<td {centre}>{text}</td>" for text in texts)
                lines.append(f"<tr><th {left}>{html.escape(label)}</th>{row}</tr>")
            lines.append("</tbody>")
        return "\n".join([*lines, "</table>", *(f"<p>{html.escape(x)}</p>" for x in self.notes)])

    def as_latex(self) -> str:
        """A ``tabular`` and its notes, to go inside a ``table``; it needs ``booktabs``.

        A table that is too long or too wide for a page in ordinary type is set in smaller type.
        """
        return self._latex("tabular", [])

    def as_longtable(self, caption: str) -> str:
        """A LaTeX table that runs over pages; it needs ``longtable`` and ``booktabs``.

        It goes outside any ``table``. The ``caption`` is LaTeX, and may hold a ``\\label``.
        """
        return self._latex("longtable", [rf"\caption{{{caption}}} \\"])

    def _latex(self, kind: str, title: list[str]) -> str:
        def own(label: str) -> str:
            parts = _DOLLARS.split(label) if label in self.typeset else [label]
            return "".join(x if k % 2 else latex(x) for k, x in enumerate(parts))

        def line(label: str, cells: tuple[str, ...], numeric: bool) -> str:
            texts = (_mathematics(x) if numeric else latex(x) for x in cells)
            return " & ".join([own(label), *texts]) + r" \\"

        count = len(self.names)
        head = [r"\toprule", line("", self.names, False)]
        lines = [rf"\begin{{{kind}}}{{l{'c' * count}}}", *title, *head]
        lines += [r"\endfirsthead", *head, r"\midrule", r"\endhead"] if title else []
        for caption, rows in self.panels:
            lines.append(r"\midrule")
            if caption:
                text = rf"\textit{{{own(caption)}}}"
                lines.append(rf"\multicolumn{{{count + 1}}}{{l}}{{{text}}} \\")
            for row in rows:
                if title and not row[0]:  # No page ends between a value and its accuracy.
                    lines[-1] += "*"
                lines.append(line(*row))
        lines += [r"\bottomrule", rf"\end{{{kind}}}"]
        if self.shrinks and (len(lines) > _PAGE + 4 or self.as_text().index("\n") > _WIDTH):
            lines = [r"{\footnotesize\setlength{\tabcolsep}{3pt}%", *lines, r"\par}"]
        notes = latex(" ".join(self.notes))
        ending = rf"\par\smallskip{{\footnotesize\raggedright {notes}\par}}"
        return latex_source([*lines, ending])

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()
