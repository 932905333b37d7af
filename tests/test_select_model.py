"""The stepwise search finds what made the data, and its table is that of plain fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ctarmodels as ct
from ctarmodels.selection import select_model
from tests.engines.discrete.reference import series
from tests.series import doubts_ignored, quiet_fit

SMALL = {"max_order": 1, "max_lags": 2}


def selected(*arguments, **options):
    with doubts_ignored():
        return select_model(*arguments, progress=False, **options)


def refitted(name, *arguments, **options):
    """The fit of the call that names a row of the table."""
    model, _, given = name.partition("(")
    return quiet_fit(getattr(ct, model)(*arguments, **eval(f"dict({given}") | options))


def test_it_finds_a_threshold_and_scores_all_on_the_same_rows():
    y = series(600)
    selection = selected(y, **SMALL)
    table, best = selection.table, selection.best
    assert (table.index[0], selection.k_regimes) == ("CTAR(lags=1, k_regimes=2, delay=1)", 2)
    assert best.summary().as_text() == refitted(table.index[0], y).summary().as_text()
    for name in (table.index[0], "CAR()", "CTAR(lags=2, k_regimes=1)"):
        fit, row = refitted(name, y), table.loc[name]
        assert row.llf == pytest.approx(fit.llf_obs.iloc[3:].sum(), abs=0.01)
        penalty = (fit.df_model + len(fit.thresholds)) * np.log(597)
        assert row.criterion == pytest.approx(penalty - 2 * row.llf)
    assert table.behind.diff().min() > -0.01
    assert "on the same 597 rows" in repr(selection)
    assert repr(pickle.loads(pickle.dumps(selection))) == repr(selection)


def test_on_uneven_times_it_finds_noise_and_tries_no_lags():
    rng = np.random.default_rng(0)
    y = ct.CARProcess(0.1, 1).simulate(rng.exponential(1, 300).cumsum(), rng)
    table = selected(y + rng.standard_normal(300), max_regimes=1, **SMALL).table
    assert table.index[0] == "CAR(measurement_error=True)"
    assert not table.index.str.contains("lags").any()


@pytest.mark.lengthy
def test_it_finds_a_seasonal_lag_and_the_shocks_with_any_number_of_workers():
    shocks = {"dist": "t", "nu": 4, "volatility": "garch", "vol_alpha": 0.2, "vol_rate": 0.05}
    noise = ct.CARProcess(20, 1, **shocks).simulate(1500, 0)
    y = lfilter([1], [1, -0.3, 0, 0, -0.5], noise)
    alone, shared = (selected(y, max_order=1, max_lags=5, n_jobs=x).table for x in (None, 2))
    assert alone.index[0] == "CTAR(lags=3, k_regimes=1, dist='t', volatility='garch')"
    pd.testing.assert_frame_equal(alone, shared)


def test_trading_days_count_as_rows():
    days = pd.bdate_range("2020", periods=320).delete(np.arange(10, 320, 16))
    y = pd.Series(lfilter([1], [1, 0, 0, -0.7], np.random.default_rng(0).normal(size=300)), days)
    selection = selected(y, max_regimes=1, **SMALL)
    assert selection.table.index[0] == "CTAR(lags=2, k_regimes=1, dt=1)"
    assert selection.table.index.str.contains("weekend='estimate'").any()
    assert selection.best.llf == pytest.approx(refitted(selection.table.index[0], y).llf)


def test_a_regressor_in_the_drift_of_a_panel_does_not_pass_for_a_threshold():
    x, noise = np.random.default_rng(0).standard_normal((2, 3, 80))
    y = lfilter([1], [1, -0.7], 2 * np.roll(x, 1) + noise)
    y, x = (pd.DataFrame(each).stack().rename_axis(["firm", "time"]) for each in (y, x))
    selection = selected(y, x.rename("x"), **SMALL)
    assert (type(selection.best.model), selection.k_regimes) == (ct.CTAR, 1)
    assert selection.table.nobs.iloc[0] == 3 * 77


def test_bad_arguments_are_named():
    y = series(60)
    with pytest.raises(ValueError, match="ic must be"):
        selected(y, ic="cv")
    with pytest.raises(ValueError, match="chooses the lags itself"):
        selected(y[1:], y.shift(1)[1:].rename("past"))
    with pytest.raises(ValueError, match="need a trim below"):
        selected(y, max_regimes=3, trim=0.4)
