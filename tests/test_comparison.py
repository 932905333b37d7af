"""The table of several fits."""

import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal

import ctarmodels as ct
from ctarmodels import exceptions
from ctarmodels.results.summary.doubts import doubts
from tests.series import FORMS, KINDS, dated, doubts_ignored, fitted, quiet_fit


def cells(table, label):
    """The row with this label, and the one beneath it."""
    rows = [row for _, panel in table.panels for row in panel]
    at = [row[0] for row in rows].index(label)
    return [row[1] for row in rows[at : at + 2]]


def test_the_numbers_are_those_of_the_results():
    linear, threshold = fitted("CAR"), fitted("CTAR")
    table = ct.compare({"linear": linear, "threshold": threshold}, alpha=0.1)
    assert cells(table, "a1") == [
        (f"{linear.params['a1']:.3f}", ""),
        (f"({linear.bse['a1']:.3f})", ""),
    ]
    interval = "[{:.3f}, {:.3f}]".format
    assert cells(table, "threshold[0]")[1] == (
        "",
        interval(*threshold.threshold_conf_int(0.1).iloc[0]),
    )
    life = threshold.half_lives(0.1).iloc[1]
    assert cells(table, "regime 1") == [
        ("", f"{life['estimate']:.3f}"),
        ("", interval(life["lower"], life["upper"])),
    ]
    assert cells(table, "N") == [("400", "400"), (f"{linear.llf:.3f}", f"{threshold.llf:.3f}")]
    assert cells(table, "BIC") == [(f"{linear.bic:.3f}", f"{threshold.bic:.3f}")]
    assert cells(table, "Time unit")[0] == ("1 day", "dt = 0.5 a row")
    assert "90% intervals" in table.notes[0]
    assert "do not compare" not in table.as_text()
    assert "Half-life, in days" in ct.compare({"linear": linear}).as_text()


def test_no_fit_prints_nan():
    fits = {name: fitted(name) for name in KINDS + FORMS}
    model = fitted("CTAR").model
    with doubts_ignored():
        fits["given"] = model.filter(fitted("CTAR").params)
        fits["held"] = ct.ThresholdDiffusion(dated()).fit_constrained({"slope[0]": 0})
        fits["powers"] = ct.ThresholdDiffusion(dated(), k_regimes=1, powers=[2]).fit()
    table = ct.compare(fits)
    for text in (table.as_text(), table.as_html(), table.as_latex()):
        assert not re.search(r"\bnan\b", text, re.IGNORECASE)
    assert cells(table, "slope[0]")[1][-2] == cells(table, "gamma")[1][5] == "(fixed)"
    assert cells(table, "threshold[0]")[1][-3] == "(n.a.)"
    assert r"\infty]$" in table.as_latex()
    assert "given: the parameters were not" in " ".join(table.notes)


@pytest.mark.parametrize("scale", [1e-15, 1e-4, 1e12])
def test_small_and_large_numbers_keep_their_digits(scale):
    fit = ct.CAR(dated() * scale).fit()
    (value,), (error,) = cells(ct.compare({"a": fit}), "sigma")
    assert float(value) == pytest.approx(fit.params["sigma"], abs=0.05 * fit.bse["sigma"])
    assert float(error[1:-1]) == pytest.approx(fit.bse["sigma"], rel=0.05, abs=0)


def test_names_come_out_as_typed():
    name, y = "<b>inf</b> a_b% ^{", dated()
    table = ct.compare({name: ct.CAR(y, np.cos(y).rename(name)).fit()})
    assert table.as_text().count(name) == table.as_html().count(html.escape(name)) == 2
    escaped = (
        r"\textless{}b\textgreater{}inf\textless{}/b\textgreater{} a\_b\% \textasciicircum{}\{"
    )
    assert table.as_latex().count(escaped) == 2
    assert table._repr_html_() == table.as_html()


def test_notes_say_what_does_not_compare():
    y, linear = dated(), fitted("CAR")
    assert "do not compare" in str(ct.compare({"level": linear, "log": ct.CAR(np.log(y)).fit()}))
    assert "A delay or lags leave" in str(ct.compare({"a": linear, "b": fitted("past change")}))
    walk = quiet_fit(ct.CAR(y.cumsum()))
    table = ct.compare({"a": walk, "b": linear, "c": walk})
    assert table.notes[-1].startswith("a, c: the first value is far from the later ones")
    assert "Warning" not in str(table)


@pytest.mark.parametrize(("days", "title"), [(5, "Saturday and Sunday"), (6, "Sunday")])
def test_weekday_time_is_told_from_calendar_time(days, title):
    dates = pd.date_range("2020-01-06", periods=200)
    y = dated(200).set_axis(dates)[dates.day_of_week < days]
    plain, slowed = ct.CAR(y).fit(), ct.CAR(y, weekend=0.25).fit()
    table = ct.compare({"a": plain, "b": slowed})
    assert cells(table, "Time unit")[0] == ("1 day", "1 day of weekday time")
    assert "Half-life, in the time unit" in str(table)
    ratio = 7 / (days + 0.25 * (7 - days))
    assert f"on {title}; multiply a half-life by {ratio:.3f} for" in table.notes[1]
    assert "Half-life, in days of weekday time" in str(ct.compare({"b": slowed}))
    assert "a1 per day of weekday time" in str(slowed.summary())
    figure = slowed.plot_impulse_responses(3, alpha=None, fig=Figure())
    assert figure.axes[0].get_xlabel() == "Horizon, in days of weekday time"


def test_removed_data_give_the_same_table():
    bare = pickle.loads(pickle.dumps(fitted("CTAR")))
    bare.remove_data()
    tables = [ct.compare({"a": fitted("CAR"), "b": each}) for each in (fitted("CTAR"), bare)]
    assert tables[0] == tables[1] == pickle.loads(pickle.dumps(tables[0]))


def test_refusals():
    with pytest.raises(TypeError, match="dict from names"):
        ct.compare([fitted("CAR")])
    with pytest.raises(TypeError, match="'a' must be the results"):
        ct.compare({"a": fitted("CAR").model})
    with pytest.raises(ValueError, match="at least one fit"):
        ct.compare({})


def test_one_parameter_has_one_row():
    y = dated()
    fits = {
        "linear": quiet_fit(ct.CTAR(y, k_regimes=1)),
        "shared": quiet_fit(ct.CTAR(y, thresholds=10, switching_variance=False)),
    }
    rows = {label: cells for label, cells, _ in ct.compare(fits).panels[0][1]}
    assert "sigma[0]" not in rows
    assert all(rows["sigma"])
    assert all(rows["a1[0]"])


def test_each_warning_of_a_fit_has_plain_words():
    bases = {"EstimationError", "CTARModelsWarning", "UnscoredStepsWarning"}
    for name in set(exceptions.__all__) - bases - {"RankWarning"}:  # That one is a test's.
        (sentence,) = doubts({"a": [exceptions.Note("Use code=True.", name)]})
        assert not re.search("Warning|code", sentence)


def test_labels_of_the_users_own():
    fits = {"a": fitted("CAR"), "b": fitted("CTAR")}
    kappa = r"$\kappa_1$, 5% <"
    rename = {"a1": kappa, "a1[0]": kappa, "mean": None, "N": "US$ or A$", "regime 1": "High"}
    table = ct.compare(fits, rename=rename | {"Half-life, in the time unit": "Half-life"})
    assert cells(table, kappa)[0] == tuple(
        f"{x:.3f}" for x in (fits["a"].params["a1"], fits["b"].params["a1[0]"])
    )
    assert cells(table, "High") == cells(ct.compare(fits), "regime 1")
    assert not re.search("mean|in the time unit", str(table))
    assert r"$\kappa_1$, 5\% \textless{} &" in table.as_latex()
    assert r"US\$ or A\$ & $400$" in table.as_latex()
    assert pickle.loads(pickle.dumps(table)).as_latex() == table.as_latex()
    with pytest.raises(ValueError, match=r"rename has 'a2', but .* 'a1'"):
        ct.compare(fits, rename={"a2": "x"})
    with pytest.raises(ValueError, match="same label"):
        ct.compare(fits, rename={"a1": "sigma"})
    with pytest.raises(TypeError, match="rename must be a dict"):
        ct.compare(fits, rename=["x"])


def test_rows_take_tests_and_plain_values():
    linear, threshold = fitted("CAR"), fitted("CTAR")
    fits, test, wald = (
        {"a": linear, "b": threshold},
        linear.test_serial_correlation(),
        linear.wald_test("a1 = 0"),
    )
    ratio = linear.compare_lr_test(linear.model.fit_constrained({"mean": 9}))
    rows = {"Normal": {"a": test}, "Wald": [wald, None], "LR": {"a": ratio}, "AIC": lambda x: x.aic}
    rows |= {"Life": {"a": linear.half_lives()}, "Mixed": [-12345, "<b>inf 5%"]}
    table = ct.compare(fits, rows=rows | {"Flags": [True, 2e-7]})
    assert cells(table, "Normal") == [
        (f"{test.statistic:.3f}", ""),
        (f"(p = {test.pvalue:.3f})", ""),
    ]
    assert cells(table, "Wald") == [(f"{wald.statistic:.3f}", ""), ("(p < 0.001)", "")]
    assert cells(table, "LR") == [(f"{ratio[0]:.3f}", ""), (f"(p = {ratio[1]:.3f})", "")]
    assert cells(table, "AIC")[0] == (f"{linear.aic:.3f}", f"{threshold.aic:.3f}")
    assert cells(table, "Life") == cells(table, "linear")
    assert cells(table, "Flags")[0] == ("Yes", "2.0e-07")
    assert r"Mixed & $-12{,}345$ & \textless{}b\textgreater{}inf 5\%" in table.as_latex()
    assert all(x in table.as_html() for x in ("&lt;b&gt;inf 5%", "(p &lt; 0.001)"))
    for row, error, message in [
        ({"c": 1}, ValueError, "cells for 'c'"),
        ([1], ValueError, "each of the 2 columns"),
        (test, ValueError, "dict by column"),
        ({"a": (0.5, 0.2, 0.9)}, TypeError, "has a tuple"),
        ({"b": threshold.half_lives()}, TypeError, "has a DataFrame"),
    ]:
        with pytest.raises(error, match=message):
            ct.compare(fits, rows={"x": row})


@pytest.mark.lengthy
def test_stars_are_the_p_values_and_speeds_have_none():
    fit = fitted("CTAR")
    table = ct.compare({"a": fit}, stars=True)
    for name in ("const[0]", "const[1]"):
        expected = sum(fit.pvalues[name] < level for level in (0.1, 0.05, 0.01))
        assert cells(table, name)[0][0].count("*") == expected
    assert "*" not in cells(table, "sigma[0]")[0][0] + cells(table, "threshold[0]")[0][0]
    assert r"$\rlap{$^{***}$}" in ct.compare({"a": fitted("CAR")}, stars=True).as_latex()
    assert "*" not in str(ct.compare({"a": fit}))
    for kind, speed in [
        ("CAR", "a1"),
        ("CTAR", "a1[1]"),
        ("diffusion", "slope[1]"),
        ("band", "rate"),
    ]:
        table = ct.compare({"a": fitted(kind)}, stars=True)
        assert "*" not in cells(table, speed)[0][0]
        assert "Speeds of reversion have no stars" in table.notes[0]


def test_an_undetermined_sigma_is_left_out():
    shocks = np.random.default_rng(0).standard_normal(500) * np.geomspace(1, 100, 500)
    fit = quiet_fit(ct.CAR(signal.lfilter([1], [1, -0.7], shocks), volatility="garch"))
    table = ct.compare({"a": fit})
    assert cells(table, "sigma") == [("n.d.",), ("",)]
    assert "n.d.: not determined" in table.notes[0]
    assert "persistence of one" in table.notes[-1]


def test_a_held_unit_root_has_no_half_life_and_an_interval_needs_no_estimate():
    with doubts_ignored():
        fit = ct.CTAR(dated().to_numpy(), lags=1).fit_constrained("a1[0] = 0, a1[1] = 0")
    interval = fit.threshold_conf_int()
    table = ct.compare({"a": fit}, rows={"Interval": [interval]})
    assert cells(table, "Interval")[0] == ("[{:.3f}, {:.3f}]".format(*interval.iloc[0]),)
    assert "Half-life" not in str(table)
    assert not re.search("Stock|Fieller", fit.methodology())


def test_large_tables_are_set_to_fit():
    fits = {"a": fitted("CAR")}
    assert ct.compare(fits).as_latex().startswith(r"\begin{tabular}")
    long = ct.compare(fits, rows={f"row {k}": [k] for k in range(40)})
    for table in (long, ct.compare(dict.fromkeys("abcde", fitted("CAR")))):
        assert table.as_latex().startswith(r"{\footnotesize")
    source = long.as_longtable("Rates")
    assert all(x in source for x in (r"\begin{longtable}", r"\caption{Rates}", r"\endhead"))
    assert source.count(r"\\*") == 4  # Three parameters and a half-life keep their accuracy.
