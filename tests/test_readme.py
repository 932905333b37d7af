"""The README, and the parts of the manual that are not doctests. Any warning fails a test."""

import re
import shutil
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from tests.series import doubts_ignored

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.rst").read_text(encoding="utf-8")


def page(name):
    return (ROOT / "docs" / f"{name}.rst").read_text(encoding="utf-8")


def test_the_first_command_runs_without_a_warning(capsys):
    exec(re.search(r'python -c "(.*)"', README)[1], {})
    assert "threshold[0]" in capsys.readouterr().out


def test_the_example_prints_what_it_shows_and_bears_out_its_text(capsys, monkeypatch):
    code, shown = (
        textwrap.dedent(re.search(rf"code-block:: {kind}\n\n((?:    .*\n)+)", README)[1])
        for kind in ("python", "text")
    )
    # A newcomer must not wait for the filter to compile.
    monkeypatch.delattr("ctarmodels.engines.moments.kernels.recursion.run_block")
    exec(code, names := {})
    printed, number = capsys.readouterr().out, r"\d+\.\d+"
    assert re.sub(number, "", printed).split() == re.sub(number, "", shown).split()
    # The search may take another path on another processor, which moves the last digits.
    found, expected = (list(map(float, re.findall(number, text))) for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.02, abs=0.01)
    fit = names["fit"]
    assert not fit.notes
    assert names["figure"].axes
    assert fit.params["threshold[0]"] == pytest.approx(0.3, abs=0.05)
    assert fit.params["sigma[1]"] / fit.params["sigma[0]"] == pytest.approx(2, abs=0.1)
    calm, rising = fit.long_run_means()["estimate"]
    assert calm == pytest.approx(4.6, abs=0.05)
    assert rising > names["y"].max()


def test_the_links_lead_to_files():
    paths = re.findall(r"<([\w/.]+)>`_", README) + re.findall(r"image:: (\S+)", README)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_table_is_in_the_manual_once():
    manual = "".join(page(path.stem) for path in (ROOT / "docs").glob("*.rst"))
    shown = re.findall(r":file: tables/(\S+)", manual)
    assert sorted(shown) == sorted(path.name for path in (ROOT / "docs" / "tables").glob("*.csv"))


def test_the_translated_calls_make_models():
    y, x, z = (pd.Series(row) for row in np.random.default_rng(0).normal(size=(3, 200)))
    calls = re.findall(r"``(ct\.(?:CAR|CTAR|CTAR\.band)\([^)]*\))", page("translating"))
    assert calls
    for call in calls:
        assert eval(call, {"ct": ct, "y": y, "x": x, "z": z}).nobs == 200


def test_the_manual_gives_hansens_thresholds(reference):
    code = re.search(r"code-block:: python\n\n((?:    .*\n)+)", page("lags"))[1]
    names = {"ct": ct, "production": reference("iipus.csv").growth}
    names["growth"] = 400 * np.log(reference("gnp.csv").gnp).diff()
    with doubts_ignored():
        exec(textwrap.dedent(code), names)
    found = [fit.params["threshold[0]"] for fit in names["fits"]]
    assert found == pytest.approx([0.348262, 0.012572], abs=5e-6)


@pytest.fixture
def recipe(data_folder, tmp_path, monkeypatch):
    """Runs the analysis that reads the file ``name``, on a copy of the reference ``source``."""

    def run(name, source):
        blocks = re.findall(r"code-block:: python\n\n((?:    .*\n|\n)+)", page("analyses"))
        (code,) = (block for block in blocks if name in block)
        shutil.copy(data_folder / source, tmp_path / name)
        monkeypatch.chdir(tmp_path)
        with doubts_ignored():
            exec(textwrap.dedent(code), names := {"np": np, "pd": pd, "ct": ct})
        assert "One regime" in names["latex"]
        assert "Likelihood." in names["methods"]
        return names

    return run


@pytest.mark.lengthy
def test_the_sterling_recipe_bears_out_its_text(recipe):
    found = recipe("sterling.csv", "sterling.csv")
    small, large = found["lives"]["estimate"]
    assert large < small
    assert found["linear"].half_lives()["estimate"].round().item() == 6
    assert found["linear"].bic < found["estar"].bic


@pytest.mark.lengthy
def test_the_treasury_bill_recipe_bears_out_its_text(recipe, tmp_path):
    found = recipe("DTB3.csv", "dtb3.csv")
    assert found["cir"].half_lives()["estimate"].round().item() == 12
    assert found["curve"]["price"].is_monotonic_decreasing
    assert (tmp_path / "yields.pdf").stat().st_size > 0


def test_the_unemployment_recipe_gives_hansens_threshold(recipe):
    found = recipe("unemployment.csv", "unemployment_1960.csv")
    assert found["hansen"].params["threshold[0]"] == pytest.approx(0.30204, abs=5e-6)
    assert "[0.213, 0.426]" in str(found["table"])
