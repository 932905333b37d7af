"""Names come out as typed from each table, under pdflatex, in a browser and in a spreadsheet."""

import csv
import html
import io
import pickle
import shutil
import subprocess
import unicodedata

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from tests.series import dated

needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex"
)


def fit_with(names):
    y = dated(120).rename(names[0] + "0")
    noise = np.random.default_rng(0).normal(size=(len(y), len(names)))
    return ct.CAR(y, pd.DataFrame(noise, y.index, names)).fit()


def summary_with_added_table(fit):
    summary = fit.summary(title=fit.model.exog_names[0])
    summary.add_table_params(fit)
    return summary


def printed(sources, folder):
    """The text that pdflatex makes of each source, without spaces or twins of Greek letters."""
    body = "\n\\clearpage\n".join(sources)
    (folder / "page.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\pdfpagewidth=40cm\pagestyle{empty}"
        rf"\begin{{document}}{body}\end{{document}}",
        encoding="utf-8",
    )
    options = {"cwd": folder, "capture_output": True, "encoding": "utf-8", "errors": "replace"}
    done = subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], input="", **options)
    assert done.returncode == 0, done.stdout[-600:]
    text = subprocess.run(["pdftotext", "-raw", "page.pdf", "-"], **options).stdout
    pages = unicodedata.normalize("NFKC", text).replace("∆", "Δ").replace(" ", "").split("\f")
    return pages[:-1]


@needs_latex
def test_pdflatex_prints_each_name_in_each_table(tmp_path):
    names = ["*x", "Δy", "a--b", "c---d", "πσΩ", "[z]", "<b>|&#%$$", "u≤v−1", "{w}\\"]
    fit = fit_with(names)
    summary = summary_with_added_table(fit)
    tables = [table.as_latex_tabular() for table in summary.tables[1:]]
    sources = [fit.summary().as_latex(), ct.compare({"*α--β": fit}).as_latex(), *tables]
    facts, *pages = printed([summary.tables[0].as_latex_tabular(), *sources], tmp_path)
    assert "*x0" in facts
    assert "*α--β" in pages[1]
    assert len(pages) == len(sources)
    for page in pages:
        assert [name for name in names if f"\n{name}" not in page] == []


@needs_latex
def test_no_character_stops_pdflatex(tmp_path):
    letters = "".join(map(chr, [*range(1, 0x250), *range(0x370, 0x400), *range(0x2000, 0x20B0)]))
    summary = fit_with(["β\u0302", "x\u0304", "r₁₂", "two\n\nlines", "利率", "ж"]).summary()
    summary.add_extra_txt(" ".join(letters))
    text = "".join(printed([summary.as_latex()], tmp_path))
    for shown in ("r12", "twolines", "[U+5229][U+7387]", "[U+0436]"):
        assert shown in text


def test_each_table_escapes_html_also_after_saving():
    name = "<b>x</b> & y"
    summary = summary_with_added_table(fit_with([name]))
    for table in [*summary.tables, *pickle.loads(pickle.dumps(summary)).tables]:
        for markup in (table.as_html(), table._repr_html_()):
            assert html.escape(name) in markup
            assert "<b>" not in markup
        assert name in table.as_text()


def test_no_cell_of_a_csv_file_is_a_formula():
    names = ["=1+1", "+a", "-b", "@SUM(A1)", " =c"]
    fit = fit_with(names)
    summary = summary_with_added_table(fit)
    summary.add_extra_txt("=2+2")
    parts = [table.as_csv(**given) for table in summary.tables for given in ({}, {"colsep": ","})]
    for text in (summary.as_csv(), *parts):
        cells = [cell.strip() for row in csv.reader(io.StringIO(text)) for cell in row]
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert all(float(cell) <= 0 for cell in cells if cell.startswith(("=", "+", "-", "@")))
    read = pd.read_csv(io.StringIO(summary.tables[1].as_csv()), index_col=0)
    assert read.loc["'-b", "coef"] == pytest.approx(fit.params["-b"], abs=1e-3)  # As printed.
