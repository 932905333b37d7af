import re

import numpy as np
import pytest

import ctarmodels as ct
from tests.forms import panel
from tests.series import dated, doubts_ignored, fitted, quiet_fit


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_decimal_points_line_up_and_no_digits_are_lost(scale):
    fit = quiet_fit(ct.CAR(dated() * scale))
    lines = fit.summary().as_text().splitlines()
    rows = [line for line in lines if line.partition(" ")[0] in fit.params.index]
    assert len({tuple(found.start() for found in re.finditer(r"\.", row)) for row in rows}) == 1
    for row in rows:
        name, estimate, error = row.split()[:3]
        # Half a unit in the last of four digits, and of three.
        assert float(estimate) == pytest.approx(fit.params[name], rel=5e-4, abs=0)
        assert float(error) == pytest.approx(fit.bse[name], rel=5e-3, abs=0)


def test_padding_survives_in_html_and_latex():
    summary = quiet_fit(ct.CAR(dated() * 1e-9)).summary()
    assert "&#8199;</td>" in summary.as_html()
    assert r"\phantom{0" in summary.as_latex()
    assert " ," not in summary.as_csv()


@pytest.mark.parametrize(("gamma", "printed"), [(0.5, r"0\.50+"), (0.123456789, r"0\.123456789")])
def test_a_fixed_value_is_not_rounded(gamma, printed):
    fit = ct.ThresholdDiffusion(dated(), k_regimes=1, gamma=gamma).filter([3, -0.3, 0.5], "mle")
    assert re.search(rf"\ngamma +{printed} ", fit.summary().as_text())


def test_a_printed_threshold_splits_the_data_as_the_threshold_does():
    y = dated().where(np.arange(400) != 7, 10.0)
    text = ct.CTAR(y).filter([6, 0.6, 5, 0.5, 1, 1, 10 - 1e-9]).summary().as_text()
    printed = float(re.search(r"\nthreshold\[0\] +(\S+)", text)[1])
    assert y[y < 10].max() <= printed < 10


def test_nothing_is_nan():
    with doubts_ignored():
        fit = ct.CAR(dated()).filter([10, 50, 100])
        assert np.isnan(fit.bse).any()
        text = fit.summary().as_text()
    assert "n/a" in text
    assert not re.search(r"\bnan\b", text)


def test_rates_have_units_and_each_half_life_comes_once():
    text = fitted("CTAR").summary().as_text()
    assert text.count("a1 per time unit") == text.lower().count("half-life") == 2
    lynx = ct.CAR(np.log(ct.datasets.load_lynx()), order=2).fit().summary().as_text()
    assert re.search(r"a1 per ([a-z ]+), a2 per \1 squared", lynx)


def test_a_regime_that_explodes_has_a_doubling_time():
    with doubts_ignored():
        text = ct.CTAR(dated(), thresholds=9).filter([6, 0.6, -1, -0.1, 1, 1]).summary().as_text()
    assert re.search(r"doubling time\[1\] +6\.93", text)


def test_a_note_on_the_method_becomes_a_word():
    fit = quiet_fit(ct.CAR(panel(ct.CARProcess(0.5, 1), [30] * 4, 0), entity_effects=True))
    text = fit.summary().as_text()
    assert "mle (restricted)" in text
    assert "Entity effects bias" not in text
    assert any("Entity effects bias" in note for note in fit.notes)


def test_a_correction_of_the_filters_bias_becomes_a_word():
    fit, opening = fitted("CTAR(2)"), "The estimates are corrected for the bias"
    text = fit.summary().as_text()
    assert "(bias-corrected)" in text
    assert opening not in text
    assert any(note.startswith(opening) for note in fit.notes)
