"""Rolling forecasts and their scores, and the distribution function of a forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning
from tests.series import FORMS, KINDS, doubts_ignored, fitted, quiet_fit


def following(name, count=4):
    """A fit, values that could follow its data, and what they need besides."""
    fit = fitted(name)
    more = {"exog": np.linspace(0, 1, count)} if fit.model.exog_names else {}
    more |= {"threshold_variable": np.linspace(-1, 1, count)} if name == "smooth" else {}
    return fit, fit.simulate(count, rng=1, **more), more


@pytest.mark.parametrize("name", KINDS + FORMS)
def test_one_step_has_the_terms_of_the_likelihood(name):
    fit, new, more = following(name)
    table = fit.evaluate(new, **more)
    assert list(table) == ["mean", "error", "log_score", "crps", "pit"]
    assert list(table.index) == [(t, 1) for t in (fit.resid.index[-1], *new.index[:-1])]
    # The two differ in their standard units, and so in the rounding of the exact density.
    terms = fit.append(new, **more).model.loglikeobs(fit.params)
    assert_allclose(table["log_score"], terms[-4:], atol=1e-7)
    assert_allclose(table["mean"] + table["error"], new)


@pytest.mark.parametrize(
    "name", ["CAR with extras", "CTAR", "CTAR(2)", "shocks", "past change", "smooth"]
)
def test_no_forecast_sees_a_later_value(name):
    fit, new, more = following(name)
    options = more | {"steps": 3, "repetitions": 100}
    with doubts_ignored():
        one, other = (fit.evaluate(y, **options) for y in (new, new + np.array([0, 3, 3, 3])))
    assert len(one) == 3 + 3 + 2 + 1
    assert_allclose(one["mean"].iloc[:6], other["mean"].iloc[:6], atol=1e-7)
    assert np.isfinite(one).all(axis=None)


def test_an_ornstein_uhlenbeck_process_on_irregular_times():
    times = np.random.default_rng(0).exponential(1, 60).cumsum()
    y = ct.CARProcess([0.4], 2, mean=5).simulate(times, 0)
    table = ct.CAR(y.iloc[:50]).filter([5, 0.4, 2]).evaluate(y.to_numpy()[50:], 3, times=times[50:])
    for (origin, horizon), row in table.iterrows():
        at = y.index.get_loc(origin)
        decay, outcome = np.exp(-0.4 * (times[at + horizon] - origin)), y.iloc[at + horizon]
        law = stats.norm(5 + decay * (y.iloc[at] - 5), np.sqrt(5 * (1 - decay**2)))
        expected = law.mean(), law.logpdf(outcome), law.cdf(outcome)
        assert_allclose(row[["mean", "log_score", "pit"]], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "horizon", "shift"),
    [("CAR", 2, 0), ("CTAR", 1, 6), ("diffusion", 2, 0), ("shocks", 1, 0), ("shocks", 1, 6)],
)
def test_scores_are_those_of_the_forecast(name, horizon, shift):
    fit, new, _ = following(name, 2)
    row, outcome = fit.evaluate(new + shift, 2).iloc[horizon - 1], new.iloc[horizon - 1] + shift
    forecast = fit.get_forecast(new.index[horizon - 1 : horizon])
    sides = (np.linspace(outcome, outcome + reach, 301) for reach in (-15, 15))
    crps = sum(
        abs(integrate.simpson((forecast.cdf(x).iloc[0] - step) ** 2, x=x))
        for step, x in enumerate(sides)
    )
    assert row["crps"] == pytest.approx(crps, rel=1e-4)  # Simpson's rule crosses a kink.
    assert row["pit"] == pytest.approx(forecast.cdf(outcome).iloc[0])
    assert row["log_score"] == pytest.approx(np.log(forecast.density(outcome).iloc[0]))


def test_simulated_scores_are_near_the_exact_ones():
    """A regressor without effect makes the same process one that is simulated."""
    y = ct.CARProcess([0.5], 1).simulate(90, 0)
    x = pd.Series(np.sin(np.arange(90)), y.index, name="x")
    exact = ct.CAR(y[:60]).filter([0, 0.5, 1]).evaluate(y[60:], 2)
    simulated = ct.CTAR(y[:60], x[:60], k_regimes=1).filter([0, 0.5, 0, 1])
    errors = (simulated.evaluate(y[60:], 2, exog=x[60:]) - exact).xs(2, level="horizon")
    # Three standard errors of the mean of 29 forecasts from 2,000 paths, and the kernel's bias.
    assert (errors.mean().abs() < [0.013, 0.013, 0.04, 0.008, 0.006]).all()


def test_known_errors_are_part_of_every_forecast():
    y = ct.CARProcess([0.5], 1).simulate(50, 0)
    fit = quiet_fit(ct.CAR(y[:48], measurement_error=0.3))
    row = fit.evaluate(y[48:], 2, measurement_error=[0.1, 2.0]).iloc[1]
    mean, sd = fit.get_forecast(2).summary_frame().iloc[1, :2]
    assert row["log_score"] == pytest.approx(stats.norm(mean, np.hypot(sd, 2)).logpdf(y.iloc[-1]))


def test_outcomes_beyond_the_paths_have_a_finite_score_and_a_warning():
    fit, new, _ = following("CTAR(2)", 8)
    with pytest.warns(ApproximationWarning, match="beyond all 500"):
        table = fit.evaluate(new + 40 * (-1) ** np.arange(8), 2, repetitions=500)
    assert np.isfinite(table).all(axis=None)


def test_refusals():
    fit, new, _ = following("CTAR with regressor")
    with pytest.raises(ValueError, match="pass exog"):
        fit.evaluate(new)
    with pytest.raises(ValueError, match="steps=5 needs"):
        fit.evaluate(new, 5, exog=np.zeros(4))
    with pytest.raises(ValueError, match="steps must be at least 1"):
        fit.evaluate(new, 0)


@pytest.mark.parametrize("name", ["CAR", "CTAR", "CTAR(2)", "diffusion", "shocks"])
def test_the_distribution_function_inverts_the_quantiles(name):
    fit = fitted(name)
    for prediction in (fit.get_forecast(2), fit.get_prediction(start=fit.nobs - 2)):
        levels = prediction.quantile(0.3).to_numpy()
        chances = prediction.cdf([*levels, -1e6, 1e6])
        assert_allclose(np.diag(chances), 0.3, atol=1e-4)  # One path in 20,000.
        assert_allclose(chances.iloc[:, 2:], [[0, 1]] * 2, atol=1e-9)
        pd.testing.assert_series_equal(prediction.cdf(levels[0]), chances.iloc[:, 0])
