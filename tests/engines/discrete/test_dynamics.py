"""What follows from a fit with lags: forecasts, responses, half-lives and stationarity."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma2ma

import ctarmodels as ct
from tests.engines.discrete.reference import TRUTH, fit_of, series
from tests.series import doubts_ignored

Y = series()
#: `TRUTH` as parameters.
PARAMS = [1.3, 0.3, -0.2, 1.0, 0.5, 0.4, 0.7, 1.0, 3.0]


def at(params, y=Y, **options):
    with doubts_ignored():
        return ct.CTAR(y, **options).filter(params)


def continued(history, shocks):
    paths = [np.full(len(shocks), x) for x in history[-2:]]
    for shock in shocks.T:
        const, first, second, sigma = TRUTH[(paths[-2] > 3).astype(int)].T
        paths.append(const + first * paths[-1] + second * paths[-2] + sigma * shock)
    return np.array(paths[2:]).T


@pytest.mark.parametrize("dt", [None, 0.25])
def test_one_regime_is_autoreg(dt):
    x = np.random.default_rng(1).standard_normal(len(Y) + 12)
    fit = fit_of(ct.ThresholdDiffusion, Y, x[:400], lags=3, k_regimes=1, dt=dt)
    peer = AutoReg(Y, 4, exog=np.roll(x, 1)[:400]).fit()  # A regressor acts on the next step.
    assert_allclose(fit.discrete().iloc[0], [*peer.params, peer.sigma2**0.5], rtol=1e-8)
    assert fit.llf_obs.iloc[4:].sum() == pytest.approx(peer.llf)
    assert_allclose(fit.resid.iloc[4:], peer.resid, atol=1e-9)
    theirs = peer.get_prediction(400, 411, exog_oos=x[399:411, None])
    ours = fit.get_forecast(12, exog=x[400:])
    assert ours.predicted_mean.index.equals(theirs.predicted_mean.index)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-8)
    assert_allclose(fit.predict(start=405, end=411, exog=x[400:]), theirs.predicted_mean[5:])
    polynomial = np.append(1, -peer.params.iloc[1:5])
    assert_allclose(fit.impulse_responses(10, 2), 2 * arma2ma(polynomial, [1], 11), atol=1e-9)
    life = (dt or 1) * np.log(2) / np.log(np.abs(peer.roots).min())
    assert fit.half_lives().loc[0, "estimate"] == pytest.approx(life)
    mean = (peer.params.iloc[0] + peer.params.iloc[5] * x[:400].mean()) / polynomial.sum()
    assert fit.long_run_means().loc[0, "estimate"] == pytest.approx(mean)


def test_a_trend_is_that_of_autoreg():
    y = Y + 0.02 * np.arange(400)
    fit, peer = fit_of(ct.CTAR, y, lags=1, k_regimes=1, trend="ct"), AutoReg(y, 2, "ct").fit()
    assert_allclose(fit.forecast(9), peer.forecast(9), rtol=1e-8)
    far = peer.forecast(9).index[[3, 8]]
    assert_allclose(fit.forecast(far), peer.forecast(9)[far], rtol=1e-8)


def test_the_half_life_follows_the_whole_recursion():
    y = lfilter([1], [1, -0.5, -0.45], np.random.default_rng(0).standard_normal(3000))
    lives = fit_of(ct.CTAR, y, lags=1, k_regimes=1).half_lives().iloc[0]
    true = np.log(0.5) / np.log(np.roots([1, -0.5, -0.45]).max())
    assert 12 < lives.lower < true < lives.upper < 40


def test_without_lags_the_half_life_has_the_interval_of_the_continuous_model():
    y = ct.CARProcess(0.05, 1).simulate(300, 0)
    ours, theirs = (fit_of(ct.CTAR, y, lags=x, k_regimes=1) for x in (0, None))
    # One takes its standard error through the rate, and they read the same table by other grids.
    assert_allclose(
        ours.half_lives().iloc[0, :3].astype(float),
        theirs.half_lives().iloc[0, :3].astype(float),
        rtol=0.01,
    )


def test_forecasts_and_responses_are_those_of_a_plain_loop():
    fit, shocks = at(PARAMS, lags=1, delay=1), np.random.default_rng(5).standard_normal((40_000, 6))
    assert_allclose(fit.discrete(), TRUTH, atol=1e-12)
    paths, forecast = continued(Y.to_numpy(), shocks), fit.get_forecast(6, repetitions=40_000)
    # Two means of 40,000 paths differ with a standard error of 0.008, and two shares of 0.0035.
    assert_allclose(forecast.predicted_mean, paths.mean(axis=0), atol=0.03)
    assert_allclose(forecast.se_mean, paths.std(axis=0), atol=0.03)
    assert_allclose(forecast.regime_probabilities[1].iloc[1:], (paths > 3).mean(0)[:-1], atol=0.014)
    expected = (continued([2.5, 4.0], shocks) - continued([2.5, 2.5], shocks)).mean(axis=0)
    assert_allclose(fit.impulse_responses(6, 1.5, start=2.5).iloc[1:], expected, atol=0.03)
    each = [
        continued([a, b + 1.5], shocks[:200]) - continued([a, b], shocks[:200])
        for a, b in zip(Y.iloc[:-1], Y.iloc[1:], strict=True)
    ]
    # A hundred of the observations stand for all.
    assert_allclose(fit.impulse_responses(6, 1.5).iloc[1:], np.mean(each, axis=(0, 1)), atol=0.08)


def test_a_narrow_transition_simulates_as_a_step_does():
    step = at(PARAMS, lags=1, delay=1)
    smooth = at(PARAMS, lags=1, delay=1, transition="linear", width=1e-9)
    assert_allclose(*(x.simulate(30, repetitions=5, rng=0) for x in (step, smooth)), atol=1e-6)


def test_the_bootstrap_runs_through_holes():
    fit = fit_of(ct.CTAR, Y.mask(np.arange(400) % 37 == 5), lags=1, delay=1, thresholds=3)
    draws = fit.bootstrap(60, rng=0, progress=False)
    # A mean of 60 has an error of 0.13 standard errors, and a deviation one of 9%.
    assert ((draws.params.mean() - fit.params).abs() < 0.6 * fit.bse).all()
    assert_allclose(draws.bse, fit.bse, rtol=0.35)


@pytest.mark.parametrize(
    ("lower", "upper", "const", "stationary"),
    [
        (0.5, 0.9, 0, True),
        (-3.0, 0.5, 0, True),
        (-3.0, -0.3, 0, True),
        (-3.0, -0.4, 0, False),
        (0.5, 1.01, 0, False),
        (0.5, 1.0, -1, True),
        (0.5, 1.0, 1, False),
    ],
)
def test_stationarity_is_that_of_chan_and_others(lower, upper, const, stationary):
    fit = at([0, 1 - lower, const, 1 - upper, 1, 1], lags=0, thresholds=3)
    assert ("not stationary" not in str(fit.notes)) == stationary


def test_stationarity_reads_the_lags():
    assert "not stationary" in str(at([0, 0.5, 1.1, 1], lags=1, k_regimes=1).notes)
    assert "not stationary" not in str(at([0, 0.5, 0.9, 1], lags=1, k_regimes=1).notes)


def test_the_unit_root_test_takes_the_lags_of_the_model():
    ours = fit_of(ct.CTAR, Y, lags=3, k_regimes=1).test_unit_root(reps=9, rng=0)
    rows = AutoReg(Y, 4).fit().t_test("y.L1 + y.L2 + y.L3 + y.L4 = 1")
    # AutoReg's variance has the divisor n.
    assert ours.statistic == pytest.approx(rows.tvalue.item() * np.sqrt(1 - 5 / 396))


def test_evaluate_scores_only_the_forecasts_that_have_their_lags():
    fit, new = fit_of(ct.CTAR, Y[:380], lags=1, k_regimes=1), Y[380:].copy()
    whole, new.iloc[5] = fit.evaluate(new, 2), np.nan
    holed = fit.evaluate(new, 2)
    lost = holed.index[holed.log_score.isna()].tolist()
    assert lost == [(Y.index[384], 1), (Y.index[386], 1), (Y.index[386], 2)]
    assert_allclose(holed.loc[Y.index[387] :], whole.loc[Y.index[387] :])
    assert holed.loc[(Y.index[383], 2), "mean"] == pytest.approx(
        fit.append(Y[380:384]).forecast(3).iloc[2]
    )


def test_what_needs_continuous_time_is_refused():
    fit = fit_of(ct.CTAR, Y, lags=1, delay=1)
    for ask in (
        lambda: fit.predict(pd.Timestamp("1990-01-15")),
        lambda: fit.forecast(Y.index[-1] + pd.Timedelta(days=45)),
        lambda: fit.impulse_responses([0.5, 1]),
        lambda: fit.plot_predictor(1.5),
    ):
        with pytest.raises(ValueError, match=r"none between them.*use order"):
            ask()
    for ask, words in [
        (lambda: fit.process, "no continuous process"),
        (lambda: fit.first_passage(3), "no first passage"),
        (lambda: fit.discrete(2), "holds only at the gap of its data, 1,"),
        (lambda: fit.apply(Y.iloc[::3]), "have steps of 3"),
        (lambda: fit.bootstrap(2, "regenerative"), "break lags"),
        (lambda: fit.append([np.nan, 3.0]).forecast(), "last 2 rows, and some of them are missing"),
    ]:
        with pytest.raises(ValueError, match=words):
            ask()


def test_the_plots_follow_the_recursion():
    fit = at([1.0, 0.3, 0.4, 0.8], lags=1, k_regimes=1)
    levels, means = fit.plot_predictor(2).axes[0].lines[0].get_data()
    step = 1.0 - 0.3 * levels
    assert_allclose(means, levels + step * (1 + 1 - 0.3 + 0.4), atol=0.08)  # From 4,000 paths.
    plt.close("all")
