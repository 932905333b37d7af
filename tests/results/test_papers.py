"""Filtered states, the predictor's plot, and other tools of the source papers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from tests.series import dated, doubts_ignored, fitted, quiet_fit


@pytest.mark.parametrize("noise", [False, 0.3])
def test_states_are_the_dense_conditional_means(noise):
    process, times = (
        ct.CARProcess([0.8, 0.5], 1.3, 4),
        np.cumsum(np.random.default_rng(0).exponential(2, 25)),
    )
    y = process.simulate(times, 0)
    with doubts_ignored():
        states = ct.CAR(y, order=2, measurement_error=noise).filter([4, 0.8, 0.5, 1.3]).states
    for last in (0, 3, 24):
        past = times[: last + 1]
        covariance = process.acovf(past[:, None] - past) + noise**2 * np.eye(last + 1)
        cross = process.derivative_acovf(times[last] - past)[:, :, 0].T
        expected = cross @ np.linalg.solve(covariance, y.iloc[: last + 1] - 4) + [4, 0]
        assert_allclose(states.iloc[last], expected, atol=1e-6)
    assert list(states) == ["level", "derivative1"]


def test_the_predictor_is_the_conditional_mean_and_deviation():
    fit = fitted("CTAR")
    figure = fit.plot_predictor(2.0)
    (levels, mean), (_, sd) = (ax.lines[0].get_data() for ax in figure.axes)
    assert_allclose([mean, sd**2], fit.process.conditional_moments(levels, 2.0))
    plt.close(figure)


def test_the_plots_of_a_held_regime_show_each_regime():
    fit = quiet_fit(ct.CTAR(dated(), threshold_variable="change", delay=7))
    figures = fit.plot_regimes(), fit.plot_drift(), fit.plot_predictor()
    for figure in figures:
        texts = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
        assert [text[:8] for text in texts[:2]] == ["Regime 0", "Regime 1"]
        plt.close(figure)
    spells = sum(len(bars.get_paths()) for bars in figures[0].axes[0].collections)
    assert spells == 1 + np.count_nonzero(np.diff(fit.regimes[:-1].dropna().astype(int)))


def test_the_ks_statistic_is_kolmogorovs_distance():
    fit = fitted("CTAR")
    residuals, test = fit.standardized_resid, fit.test_normality("ks")
    assert test.statistic == pytest.approx(
        stats.kstest(stats.zscore(residuals, ddof=1), "norm").statistic
    )
    heavy = ct.CARProcess([0.5], 1, dist="t", nu=3).simulate(1000, 0)
    assert quiet_fit(ct.CAR(heavy)).test_normality("ks").pvalue < 0.01 < test.pvalue


def test_the_atom_is_where_blocks_are_cut():
    fit, options = fitted("diffusion"), {"method": "regenerative", "rng": 0}
    atoms = None, dated().median(), 9.0
    usual, median, other = (fit.bootstrap(3, atom=atom, **options).params for atom in atoms)
    assert usual.equals(median)
    assert not usual.equals(other)
    with pytest.raises(ValueError, match="atom=99 only 0 times"):
        fit.bootstrap(3, atom=99, **options)
    with pytest.raises(ValueError, match="regenerative"):
        fit.bootstrap(3, atom=9)


def test_selection_follows_the_crossing_filter_and_a_delay():
    with doubts_ignored():
        crossing = ct.select_order(dated(150), max_order=1, max_regimes=2, method="tong_yeung")
        y = ct.CTARProcess([0.4, 1], [0.4, -0.3], [0.5, 1.3], 0.2, delay=2).simulate(400, 0)
        delayed = ct.select_order(y, max_order=1, max_regimes=2, delay=[1, 2, 3])
    assert crossing.table.method.tolist() == ["mle", "tong_yeung"]
    assert (delayed.k_regimes, delayed.best.delay) == (2, 2)
