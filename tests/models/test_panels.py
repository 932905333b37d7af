"""Several series from one process."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import linalg, stats

import ctarmodels as ct
from ctarmodels.exceptions import DataWarning
from ctarmodels.results import Results
from tests.forms import panel
from tests.series import CLEAR, doubts_ignored

LINEAR = ct.CARProcess([0.3], 1)
Y = panel(CLEAR, [40, 55, 30, 45], 0, regular=False)
GROUPS = list(Y.index.levels[0])
TWO = [-0.6, 0.6, 0.6, 0.5, 0.8, 1.3, 0.0]


@pytest.fixture(scope="module")
def mares(reference):
    frame = reference("ovary.csv")
    return frame.assign(sin=np.sin(2 * np.pi * frame.Time), cos=np.cos(2 * np.pi * frame.Time))


def test_the_mares_give_the_figures_of_nlme(mares):
    arguments = "follicles ~ sin + cos", mares
    pooled = ct.CAR.from_formula(*arguments, times="Time", groups="Mare").fit()
    assert pooled.llf == pytest.approx(-783.20381, abs=1e-4)
    assert_allclose(pooled.params[:4], [12.1805, -2.7927, -0.8918, 6.3451], atol=1e-3)

    model = ct.CAR.from_formula(*arguments, times="Time", groups="Mare", entity_effects=True)
    plain, corrected = model.fit(correct_bias=False), model.fit()
    assert plain.llf == pytest.approx(-761.90485, abs=1e-4)
    assert plain.params["a1"] == pytest.approx(13.380, abs=2e-3)
    assert (plain.df_model, len(plain.effects)) == (15, 11)
    assert corrected.params["a1"] < plain.params["a1"]
    assert corrected.llf == pytest.approx(model.loglike(corrected.params))


@pytest.mark.parametrize(
    ("model", "options", "params", "given"),
    [
        (ct.CAR, {"order": 2, "measurement_error": True}, [0.1, 1.5, 0.6, 1.2, 0.2], 0),
        (ct.CAR, {"average": 0.25, "measurement_error": True}, [0.1, 0.5, 1.2, 0.2], 0),
        (ct.CAR, {"order": 2, "dist": "t"}, [0.1, 1.5, 0.6, 1.2, 6], 1),
        (ct.CAR, {"volatility": "score"}, [0.1, 0.6, 1.2, 0.05, 0.3, 0.01, 0.02], 1),
        (ct.CAR, {"dist": "t", "measurement_error": True}, [0.1, 0.6, 1.2, 0.3, 6], 1),
        (ct.CTAR, {}, TWO, 1),
        (ct.CTAR, {"delay": 2}, TWO, 8),
        (ct.CTAR, {"dist": "t", "k_regimes": 1}, [0.1, 0.6, 1.2, 6], 1),
    ],
)
def test_the_terms_are_those_of_the_separate_series(model, options, params, given):
    terms = pd.Series(model(Y, **options).loglikeobs(params), Y.index)
    for group in GROUPS:
        # A filter's vague start follows the sample as a whole.
        alone = model(Y[group], **options).loglikeobs(params)
        assert_allclose(terms[group].to_numpy()[given:], alone[given:], atol=2e-4)


def test_effects_are_those_of_generalised_least_squares():
    x = pd.Series(np.sin(np.arange(len(Y))), Y.index, name="x")
    y = Y + 5 * Y.index.codes[0] + x
    fit = ct.CAR(y, x, entity_effects=True).fit()
    process = ct.CARProcess(fit.params["a1"], fit.params["sigma"])
    times = [Y[group].index.to_numpy() for group in GROUPS]
    covariance = linalg.block_diag(*(process.acovf(t[:, None] - t) for t in times))
    design = np.column_stack([np.eye(4)[Y.index.codes[0]], x])
    dense = sm.GLS(y.to_numpy(), design, covariance).fit()
    assert_allclose([*fit.effects, fit.params["x"]], dense.params, atol=1e-6)
    expected = stats.multivariate_normal(dense.fittedvalues, covariance).logpdf(y)
    assert fit.llf == pytest.approx(expected, abs=1e-6)

    one = fit.get_group(GROUPS[2])
    assert one.params["mean"] == pytest.approx(fit.effects[GROUPS[2]])
    assert_allclose(one.fittedvalues, fit.fittedvalues[GROUPS[2]], atol=1e-9)


def test_a_short_panel_is_corrected():
    y = panel(LINEAR, [20] * 300, 1, spread=3)
    model = ct.CAR(y, entity_effects=True)
    restricted, plain = (model.fit(correct_bias=x) for x in (True, False))
    assert abs(restricted.params["a1"] - 0.3) < 3 * restricted.bse["a1"] < 0.05
    assert plain.params["a1"] > 0.39

    # Integration over a grid gives the same, but for the law of each first value.
    integrated = ct.CTAR(y, k_regimes=1, entity_effects=True).fit()
    assert abs(integrated.params["a1[0]"] - restricted.params["a1"]) < restricted.bse["a1"]
    assert_allclose(integrated.effects, restricted.effects, atol=0.15)


@pytest.mark.lengthy
def test_effects_do_not_blur_a_threshold():
    process = ct.CTARProcess([0.3, 0.3], [-0.3, 0.4], [0.7, 1.3], 0)
    fit = ct.CTAR(panel(process, [40] * 30, 5, spread=3), entity_effects=True, trim=0.15).fit()
    truth = {"a1[0]": 0.3, "a1[1]": 0.3, "sigma[0]": 0.7, "sigma[1]": 1.3}
    truth = pd.Series(truth | {"threshold[0]": -process.stationary.mean()})
    assert ((fit.params - truth) / fit.bse).abs().max(skipna=True) < 3
    assert fit.bse.notna().all()


@pytest.mark.lengthy
def test_thresholds_are_relative_to_each_group():
    levels = pd.Series([0, 1e3, -50, 7], GROUPS)
    with doubts_ignored():
        first, second = (
            ct.CTAR(y, entity_effects=True).fit() for y in (Y, Y.add(levels, level="firm"))
        )
    assert_allclose(first.params, second.params, atol=1e-4)
    assert_allclose(second.effects - first.effects, levels, atol=1e-4)
    assert_allclose(second.forecast(2) - first.forecast(2), levels.repeat(2), atol=1e-3)
    one = second.get_group(GROUPS[1])
    assert_allclose(one.thresholds, second.thresholds + second.effects[GROUPS[1]])
    assert_allclose(one.resid.iloc[1:], second.resid[GROUPS[1]].iloc[1:], atol=1e-7)
    assert_allclose(one.bse["a1[0]"], second.bse["a1[0]"])


def test_clustered_errors_allow_for_groups_that_differ():
    y = panel(LINEAR, [25] * 200, 2, spread=1.5)
    model = ct.CAR(y)
    fit = model.fit(cov_type="cluster")
    bread = np.linalg.inv(model.information(fit.params))
    totals = pd.DataFrame(model.score_obs(fit.params)).groupby(y.index.codes[0]).sum().to_numpy()
    assert_allclose(fit.cov_params(), bread @ totals.T @ totals @ bread * 200 / 199, rtol=2e-3)
    assert fit.bse["mean"] > 1.1 * model.fit().bse["mean"]


def test_any_spelling_of_a_panel_gives_the_same_fit():
    frame, expected = Y.reset_index(), ct.CAR(Y).fit()
    shuffled = frame.sample(frac=1, random_state=0)
    holed = pd.concat([frame, pd.DataFrame({"firm": ["g001", "none"], "time": [99.0, 1.0]})])
    for model in (
        ct.CAR(Y.swaplevel().sort_index()),
        ct.CAR(shuffled, times="time", groups="firm"),
        ct.CAR(holed, times="time", groups="firm"),
        ct.CAR(frame.astype({"firm": "category"}).set_index("time"), groups="firm"),
        ct.CAR(shuffled.y.to_numpy(), times=shuffled.time.to_numpy(), groups=list(shuffled.firm)),
        ct.CAR.from_formula("y ~ 1", shuffled, times="time", groups="firm"),
    ):
        fit = model.fit()
        assert_allclose(fit.params, expected.params, rtol=1e-7)
        assert list(fit.resid.index) == list(Y.index)
    with pytest.warns(DataWarning, match="exactly repeated"):
        assert ct.CAR(pd.concat([Y, Y[:1]])).nobs == len(Y)
    counted = ct.CAR(frame.sort_values("time").reset_index(drop=True)[["y", "firm"]], groups="firm")
    assert counted.fit().llf == pytest.approx(ct.CAR(Y, dt=1).fit().llf)


@pytest.mark.parametrize("effects", [False, True])
def test_results_by_group_survive_new_data_and_saving(effects):
    dates = pd.period_range("2001-01", periods=60, freq="M")
    y = pd.concat({k: CLEAR.simulate(dates[k:], k) + effects * k for k in range(3)}, names=["id"])
    late = y.index.get_level_values(1) > dates[-4]
    with doubts_ignored():
        fit = ct.CTAR(y[~late], entity_effects=effects).fit()
        longer = fit.append(y[late])
        assert_series_equal(longer.resid, fit.apply(y).resid)
    forecast = fit.get_forecast(3)
    assert list(forecast.predicted_mean.index) == list(y[late].index)
    assert_frame_equal(forecast.conf_int().loc[1], fit.get_forecast(3, group=1).conf_int())
    assert_frame_equal(pickle.loads(pickle.dumps(forecast)).hdr(), forecast.hdr())
    paths = fit.simulate(2, repetitions=500, rng=0)
    assert abs(np.corrcoef(paths.iloc[0], paths.iloc[2])[0, 1]) < 0.2
    for remove_data in (False, True):
        fit.save(file := io.BytesIO(), remove_data=remove_data)
        loaded = Results.load(io.BytesIO(file.getvalue()))
        assert loaded.summary().as_text() == fit.summary().as_text()
        assert_series_equal(loaded.forecast(3), forecast.predicted_mean)
    for figure in (fit.plot_regimes(), fit.plot_volatility(), forecast.plot()):
        assert len(figure.axes) == 3
        plt.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.CAR(Y[39:41]), "Too few rows in 2 groups: 'g000', 'g001'"),
        (lambda: ct.CAR(Y[38:42], entity_effects=True), "entity_effects each needs at least 3"),
        (lambda: ct.CTAR(Y[36:44], delay=6), "'g001'.*delay"),
        (lambda: ct.CAR(Y["g000"], entity_effects=True), "needs a panel"),
        (lambda: ct.CAR(Y["g000"]).fit(cov_type="cluster"), "two or more groups"),
        (lambda: ct.CAR(Y, Y.index.codes[0], entity_effects=True), "constant within each group"),
        (lambda: ct.CAR(pd.concat([Y, Y[:1] + 1])), "In the group 'g000'.*two values"),
        (lambda: ct.CAR(Y.to_numpy(), groups=[None] + [1] * 169), "row 0 has no group"),
        (lambda: ct.CAR(Y.to_numpy(), groups=[1, 2]), "groups has 2 rows"),
        (lambda: ct.CAR(Y, trend="ct"), "panel.*trend"),
        (lambda: ct.CAR(Y).fit("yule_walker"), "groups"),
        (lambda: ct.CAR(Y).fit().forecast(group="other"), "'other' is unknown"),
        (lambda: ct.CAR(Y[:95]).fit().append(Y[95:]), "'g002' is unknown"),
        (lambda: ct.CAR(Y).fit().append([1.0]), "need their groups and times"),
    ],
)
def test_bad_panels_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
