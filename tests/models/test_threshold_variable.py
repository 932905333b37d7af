"""Regimes that follow another series, a past level, a past change or the slope."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import ctarmodels as ct
from tests.forms import DESIGNS, ORDER_TWO, TWO, paths
from tests.series import doubts_ignored, quiet_fit


def drawn(name, count=400, regular=True):
    rng = np.random.default_rng(3)
    times = np.arange(count) * 0.5 if regular else np.cumsum(rng.exponential(0.5, count))
    values, outside = paths(DESIGNS[name], times, 1, rng, step=0.02)
    return values[0].rename("y"), outside[0].rename("x")


Y, X = drawn("Outside variable")


def test_the_likelihood_at_order_two_is_that_of_a_dense_normal_law():
    y, x = (part.iloc[:40] for part in drawn("Outside variable", regular=False))
    values, gaps, params = y.to_numpy(), np.diff(y.index), ORDER_TWO
    # The state is (1, Y, DY), as loads on the first slope and on each gap's two shocks.
    mean, loads, rows = np.array([1, values[0], 0.0]), np.zeros((3, 2 * len(y))), []
    loads[2, 0] = 1.0
    for row, gap in enumerate(gaps):
        const, a1, a2 = (
            params[f"{name}[{int(x.iloc[row] > 0.2)}]"] for name in ("const", "a1", "a2")
        )
        drift = np.array([[0, 0, 0], [0, 0, 1], [const, -a2, -a1]])
        block = linalg.expm(gap * np.block([[-drift, np.diag([0, 0, 1])], [0 * drift, drift.T]]))
        move = block[3:, 3:].T
        mean, loads = move @ mean, move @ loads
        loads[1:, 2 * row + 2 : 2 * row + 4] = np.linalg.cholesky((move @ block[:3, 3:])[1:, 1:])
        rows.append((mean[1], loads[1].copy()))
    means, loads = map(np.array, zip(*rows, strict=True))
    root = np.linalg.qr(loads.T, mode="r").T
    errors = linalg.solve_triangular(root, values[1:] - means, lower=True)
    dense = stats.norm.logpdf(errors) - np.log(np.abs(np.diag(root)))
    model = ct.CTAR(y, order=2, threshold_variable=x, switching_variance=False)
    # After twenty observations the law of the first slope is forgotten.
    assert_allclose(model.loglikeobs(params)[21:], dense[20:], atol=1e-6)
    assert model.filter(params).method == "mle"


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize("name", ["Outside variable", "Past level, delay searched"])
def test_known_parameters_and_the_delay_are_found(name, regular):
    design = DESIGNS[name]
    with doubts_ignored():
        fit = design.fit(*drawn(name, 1200, regular))
    truth = pd.Series(design.truth)
    assert fit.delay == truth.get("delay", 0)
    assert not (((fit.params - truth) / fit.bse).abs() > 4).any()
    assert fit.params["threshold[0]"] == pytest.approx(0.2, abs=0.15)
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf)
    assert fit.model.filter(fit.params).delay == fit.delay


def test_delays_are_compared_on_the_same_steps():
    y = drawn("Past level, delay searched")[0]
    listed = ct.CTAR(y, delay=[1, 2]).fit()
    alone = ct.CTAR(y.iloc[2:], delay=1).fit()
    assert listed.llf_obs.iloc[5:].sum() == pytest.approx(alone.llf_obs.iloc[3:].sum(), abs=0.05)
    assert listed.regimes.isna().sum() == 4
    assert "y(t - 1)" in listed.summary().as_text()
    assert quiet_fit(ct.ThresholdDiffusion(y, delay=[0.5, 1, 2])).delay == 1


def test_the_tests_take_the_largest_statistic_over_the_delays():
    y = drawn("Past level, delay searched", 200)[0]
    both, single = (quiet_fit(ct.CTAR(y, delay=delay)) for delay in ([0.5, 1], 1))
    for name in ("sup_lm", "sup_lr"):
        tests = [fit.test_linearity(name, reps=3, rng=0) for fit in (both, single)]
        assert "any of 2 delays" in tests[0].alternative
        assert tests[0].statistic == pytest.approx(tests[1].statistic, abs=0.1)
        if name == "sup_lm":
            assert tests[0].simulated.mean() >= tests[1].simulated.mean() - 1e-9
    assert both.test_linearity("f").pvalue == pytest.approx(2 * single.test_linearity("f").pvalue)


def test_each_way_to_give_an_outside_variable_is_the_same_fit():
    frame, expected = pd.concat([Y, X], axis=1), ct.CTAR(Y, threshold_variable=X).fit()
    for model in (
        ct.CTAR(frame, threshold_variable="x"),
        ct.CTAR(Y.iloc[::-1], threshold_variable=X.sample(frac=1, random_state=0)),
        ct.CTAR(Y, threshold_variable=X.to_numpy()),
        ct.CTAR.from_formula("y ~ 1", frame, threshold_variable="x"),
    ):
        assert_allclose(model.fit().params, expected.params, rtol=1e-9)
    scaled = ct.CTAR(1e3 * Y, threshold_variable=1e6 + 1e-2 * X).fit()
    assert scaled.regimes.equals(expected.regimes)
    earlier = ct.CTAR.from_formula("y ~ 1", frame.loc[:150], threshold_variable="x").filter(
        expected.params
    )
    longer = pickle.loads(pickle.dumps(earlier)).append(frame.loc[150.5:])
    assert longer.llf == pytest.approx(expected.llf)
    assert expected.apply(frame).llf == pytest.approx(expected.llf)


def test_a_forecast_follows_the_outside_variable():
    fit, future = ct.CTAR(Y, threshold_variable=X).filter(TWO), [1.0, -1.0, 1.0, 1.0]
    mean, variance, expected = Y.iloc[-1], 0.0, []
    for value in (X.iloc[-1], *future[:-1]):
        const, rate, sigma = (
            TWO[f"{name}[{int(value > 0.2)}]"] for name in ("const", "a1", "sigma")
        )
        kept = np.exp(-rate / 2)
        mean = kept * mean + (1 - kept) * const / rate
        variance = kept**2 * variance + sigma**2 * (1 - kept**2) / (2 * rate)
        expected.append((mean, variance))
    forecast = fit.get_forecast(4, threshold_variable=future)
    assert_allclose(forecast.predicted_mean, np.array(expected)[:, 0], rtol=1e-8)
    assert_allclose(forecast.var_pred_mean, np.array(expected)[:, 1], rtol=0.04)  # Four errors.
    assert forecast.regime_probabilities[1].tolist() == [1, 0, 1, 1]
    assert fit.forecast(1).iloc[0] == pytest.approx(expected[0][0])
    with pytest.raises(ValueError, match="pass threshold_variable"):
        fit.forecast(2)
    with pytest.raises(ValueError, match="pass threshold_variable"):
        fit.append([0.1])
    with pytest.raises(ValueError, match="see regimes"):
        _ = fit.get_prediction().regime_probabilities


def test_a_forecast_simulates_a_past_change_with_or_without_the_data():
    fit = ct.CTAR(Y, threshold_variable="change", delay=1).filter(TWO)
    rng, values = np.random.default_rng(0), [np.full(100_000, y) for y in Y.iloc[-3:]]
    for _ in range(6):
        upper = values[-1] - values[-3] > 0.2
        const, rate, sigma = (
            np.where(upper, TWO[f"{k}[1]"], TWO[f"{k}[0]"]) for k in ("const", "a1", "sigma")
        )
        kept = np.exp(-rate / 2)
        spread = sigma * np.sqrt((1 - kept**2) / (2 * rate))
        values.append(rng.normal(kept * values[-1] + (1 - kept) * const / rate, spread))
    forecast = fit.get_forecast(6)
    # The errors of 20,000 paths are 0.008 in a mean, and 0.004 in a chance.
    assert_allclose(forecast.predicted_mean, np.mean(values[3:], axis=1), atol=0.035)
    chance = np.mean(values[-1] - values[-3] > 0.2)
    assert forecast.regime_probabilities.iloc[-1, 1] == pytest.approx(chance, abs=0.015)
    fit.remove_data()
    assert_allclose(fit.forecast(6), forecast.predicted_mean, rtol=1e-9)
    assert fit.forecast([forecast.predicted_mean.index[-1]]).iloc[0] == pytest.approx(
        np.mean(values[-1]), abs=0.035
    )


@pytest.mark.lengthy
def test_the_slope_sets_the_regime():
    y = drawn("Derivative", 1000)[0]
    fit = quiet_fit(
        ct.CTAR(
            y, order=2, threshold_variable="derivative", thresholds=0.2, switching_variance=False
        )
    )
    assert not (((fit.params - pd.Series(ORDER_TWO)) / fit.bse).abs() > 4).any()
    assert (fit.regimes == (fit.states["derivative1"] > 0.2)).all()
    slower = ct.CTAR(
        y.set_axis(2 * y.index),
        order=2,
        threshold_variable="derivative",
        thresholds=0.1,
        switching_variance=False,
    )
    assert quiet_fit(slower).llf == pytest.approx(fit.llf, abs=1e-4)


def test_a_delay_in_the_wrong_unit_is_caught():
    monthly = Y.set_axis(pd.date_range("1980", periods=len(Y), freq="MS"))
    with pytest.warns(ct.exceptions.DataWarning, match="'12M'"):
        ct.CTAR(monthly, delay=12)
    with pytest.raises(ValueError, match="read the same observations"):
        ct.CTAR(monthly, delay=[1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold_variable": X.iloc[:100]}, "threshold_variable is not aligned"),
        ({"threshold_variable": X.to_numpy()[1:]}, "threshold_variable has 399 rows"),
        ({"threshold_variable": X.shift(1)}, "missing or infinite in 1 row"),
        ({"threshold_variable": 0 * X}, "is constant"),
        ({"threshold_variable": "z"}, "names a column"),
        ({"threshold_variable": "change"}, "positive delay"),
        ({"threshold_variable": "derivative"}, "order=2"),
        ({"threshold_variable": "derivative", "order": 2, "delay": 1}, "takes no delay"),
        ({"delay": 500}, "too long"),
        ({"delay": 195}, "leaves 10 of the observations"),
        ({"delay": -1}, "delay must lie"),
        ({"delay": []}, "empty"),
        ({"delay": "2D"}, "must be a number"),
        ({"delay": 1, "continuous": True}, "takes no delay"),
        ({"delay": 1, "boundary": "B"}, "boundary='A'"),
        ({"delay": 1, "exog": X.shift(3)}, "'x' is missing"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ct.CTAR(Y, **options).fit()


def test_values_of_the_variable_that_go_unused_are_named():
    fit, path = (
        ct.CTAR(Y, threshold_variable=X).filter(TWO),
        pd.Series(1.0, np.arange(400, 410) / 2),
    )
    with pytest.warns(ct.exceptions.DataWarning, match="9 rows between"):
        fit.forecast([204.5], threshold_variable=path)
    with pytest.warns(ct.exceptions.DataWarning, match="9 rows between"):
        ct.CTAR(Y, X, thresholds=0).fit().forecast([204.5], exog=path)
    with pytest.warns(ct.exceptions.DataWarning, match="dropped too"):
        ct.CTAR(Y.mask(Y > 1), threshold_variable=X, delay=1)


def test_the_series_as_its_own_variable_is_held_and_simulated():
    fit = ct.CTAR(Y, threshold_variable=Y).filter(TWO)
    assert fit.llf == pytest.approx(ct.CTAR(Y).loglike(TWO, "piecewise"))
    assert fit.forecast(3).notna().all()
    assert pickle.loads(pickle.dumps(fit.process)).threshold_variable == "past"
