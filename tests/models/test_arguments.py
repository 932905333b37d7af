import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels import exceptions
from tests.models.test_inputs import X, Y, warned
from tests.series import MODELS, dated, doubts_ignored, quiet_fit, read_tbill


def test_parameter_names_and_order():
    assert ct.CAR(Y, X, order=2, ma_order=1, measurement_error=True).param_names == [
        "mean",
        "x",
        "a1",
        "a2",
        "b1",
        "sigma",
        "noise_sd",
    ]
    assert ct.CTAR(Y, X, trend="n", switching_variance=False).param_names == [
        "a1[0]",
        "x[0]",
        "a1[1]",
        "x[1]",
        "sigma",
        "threshold[0]",
    ]
    assert ct.ThresholdDiffusion(Y, gamma="estimate").param_names[-5:] == [
        "slope[1]",
        "sigma[0]",
        "sigma[1]",
        "gamma",
        "threshold[0]",
    ]
    three = ct.CTAR(Y, thresholds=[19, 21])
    assert (three.k_regimes, three.order, three.param_names[-1], three.formula) == (
        3,
        1,
        "sigma[2]",
        None,
    )
    assert (ct.CAR(Y).ma_order, repr(ct.CAR(Y))) == (0, "<CAR(1) model of 'y'>")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.CAR(Y, order=9), "limit of 8"),
        (lambda: ct.CAR(Y, order=1.5), "whole number"),
        (lambda: ct.CAR(Y, ma_order=1), "less than order"),
        (lambda: ct.CAR(Y, X).fit("girsanov"), "regressors.*can use 'mle'"),
        (lambda: ct.CAR(Y, X).fit(cov_type="arato"), "'oim', 'sandwich'"),
        (lambda: ct.CAR(Y.drop(Y.index[5])).fit("arma"), "not take irregular times"),
        (lambda: ct.CAR(Y).fit("girsanov", start_params=[0, 1, 1]), "start_params"),
        (lambda: ct.CAR(Y).filter([0, -1, 1]), "stationary"),
        (lambda: ct.CAR(Y).loglike([0, 1, 0]), "sigma must be positive"),
        (lambda: ct.CAR(Y).loglike([0, 1]), "3 values"),
        (lambda: ct.CAR(Y).loglike({"mean": 0, "a1": 1}), "lacks 'sigma'"),
        (lambda: ct.CAR(Y).fit_constrained({"a2": 0}), "Unknown parameters: 'a2'"),
        (lambda: ct.CAR(Y).fit_constrained(0), "dict"),
        (lambda: ct.CTAR(Y).fit_constrained({"sigma[0]": 0}), "cannot hold"),
        (lambda: ct.CTAR(Y).fit_constrained({"threshold[0]": 99}), "empty"),
        (lambda: ct.CTAR(Y, k_regimes=7), "limit of 6"),
        (lambda: ct.CTAR(Y, k_regimes=4, thresholds=20), "not k_regimes=4"),
        (lambda: ct.CTAR(Y, thresholds=99), "regime 1 empty. The valid range"),
        (lambda: ct.CTAR(Y, thresholds=Y.nlargest(3).iloc[-1]).fit(), "2 of the 3"),
        (lambda: ct.CTAR(Y, switching_variance=1), "True or False"),
        (lambda: ct.CTAR(Y, order=2).fit("mle"), "not take order above 1.*'gaussian'"),
        (lambda: ct.CTAR(Y, X).fit("mle"), "not take regressors"),
        (lambda: ct.CTAR(Y, order=3).fit("hyndman"), "not take order above 2"),
        (lambda: ct.CTAR(Y, boundary="B").fit("gaussian"), "not take boundary conditions"),
        (lambda: ct.CTAR(Y).fit("hyndman", substeps=99), "limit"),
        (lambda: ct.CTAR(Y).fit(candidates=[99]), "range of the data"),
        (lambda: ct.CTAR(Y).fit(candidates=[Y.min()]), "No candidate thresholds"),
        (lambda: ct.CTAR(Y, thresholds=20).fit(candidates=[20]), "estimates none"),
        (lambda: ct.CTAR(Y, k_regimes=3).loglike([0, 1] * 3 + [1] * 3 + [21, 19]), "increase"),
        (lambda: ct.ThresholdDiffusion(Y, k_regimes=5), "trim below 0.2"),
        (lambda: ct.ThresholdDiffusion(Y, gamma="cir"), "'estimate'"),
        (lambda: ct.ThresholdDiffusion(Y, gamma=0.5, thresholds=0), "must be positive"),
        (lambda: ct.ThresholdDiffusion(Y - 20, gamma=0.5), "negative values, the first"),
        (
            lambda: ct.ThresholdDiffusion(Y, 1.0 * (Y > 22), thresholds=20).fit(),
            "regime 0 is not determined",
        ),
        (lambda: ct.ThresholdDiffusion(Y).fit(max_increment=1e-9), "No candidate|all zero"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_linear_process_that_is_not_stationary_has_no_density():
    assert ct.CAR(Y, order=3).loglike([20, 1, 1, 2, 1]) == -np.inf


def test_a_moving_average_root_at_zero_is_noted():
    fit = ct.CAR(Y, order=2, ma_order=1).filter([20, 1, 0.2, 1e5, 1e-5])
    assert "root is at zero" in " ".join(fit.notes)


def test_one_time_with_two_values_is_valid_with_measurement_error():
    fit = quiet_fit(ct.CAR(pd.concat([Y, Y.iloc[:5] + 0.5]), measurement_error=True))
    assert fit.nobs == 95
    assert fit.params["noise_sd"] > 0.1


@pytest.mark.parametrize("method", ["qmle", "weighted", "mle"])
def test_exact_zeros_are_counted(method):
    y = ct.ThresholdDiffusionProcess(0.5, -0.25, 0.5, (), 0.5).simulate(np.arange(400) * 0.2, 0)
    y.iloc[[50, 200]] = 0.0
    fit = warned(
        lambda y: ct.ThresholdDiffusion(y, gamma=0.5, k_regimes=1),
        y,
        exceptions.RoundedZerosWarning,
        method=method,
    )
    assert "2 exact zeros" in " ".join(fit.notes)
    assert np.isfinite([*fit.llf_obs, *fit.bse, *fit.standardized_resid]).all()


def test_the_treasury_bill_has_negative_values(data_folder):
    with pytest.raises(ValueError, match=r"8 negative values.*2015-09"):
        ct.ThresholdDiffusion(read_tbill(data_folder), gamma=0.5)


def test_doubtful_thresholds_warn():
    # The furnace's threshold is near its 95th percentile, which this search cannot reach.
    furnace = ct.datasets.load_furnace()
    edge = warned(lambda y: ct.CTAR(y, trim=0.1), furnace, exceptions.ThresholdWarning)
    assert "its search" in " ".join(edge.notes)
    noise = ct.CARProcess([0.05], 1).simulate(300, 0)
    loose = warned(ct.ThresholdDiffusion, noise, exceptions.ThresholdWarning, method="mle")
    assert noise.min() <= loose.threshold_conf_int(1e-9).to_numpy().min()


def test_singular_information_gives_nan_with_a_reason():
    y = ct.CARProcess([0.5], 1).simulate(60, 0)
    fit = ct.CTAR(y, thresholds=0).filter([0, 0.5, 0, 0.5, 50, 50])
    assert fit.bse.isna().any()
    assert "No standard errors for" in " ".join(fit.notes)
    with pytest.raises(ValueError, match="standard error for every"):
        fit.get_forecast(parameter_uncertainty=True)


@pytest.mark.parametrize("model", MODELS)
def test_a_constraint_at_the_estimate_changes_nothing_else(model):
    built = model(dated(200))
    free = quiet_fit(built)
    for name in free.params.index[[0, 1, -1]]:
        with doubts_ignored():
            held = built.fit_constrained(free.params[[name]])
        assert held.params[name] == free.params[name]
        assert np.isnan(held.bse[name])
        assert held.df_model == free.df_model - 1
        assert held.llf_obs.sum() == pytest.approx(free.llf_obs.sum(), abs=0.02)


@pytest.mark.parametrize("model", MODELS)
@doubts_ignored()
def test_formulas(model):
    frame = pd.DataFrame({"date": Y.index, "y": Y.to_numpy(), "x": X.to_numpy()})

    def twice(x):
        return 2 * x

    built = model.from_formula("np.log(y) ~ twice(x)", frame, frame.index < 85, times="date")
    fit, plain = quiet_fit(built), quiet_fit(model(np.log(Y.iloc[:85]), 2 * X.iloc[:85]))
    assert built.formula == "np.log(y) ~ twice(x)"
    assert_allclose(fit.params, plain.params)
    assert_allclose(
        fit.forecast(2, exog=frame.iloc[85:87]), plain.forecast(2, exog=2 * X.iloc[85:87])
    )
    assert fit.append(frame.iloc[85:]).llf == pytest.approx(plain.apply(np.log(Y), 2 * X).llf)
    assert model.from_formula("y ~ x - 1", frame, times="date").param_names[0][0] in "xas"
    with pytest.raises(ValueError, match="no intercept"):
        model.from_formula("y ~ x - 1", frame, trend="c")


def test_a_formula_takes_error_bars_by_name():
    frame = pd.DataFrame({"y": Y, "sd": 0.2 + X**2})
    assert ct.CAR.from_formula("y ~ 1", frame, measurement_error="sd").loglike(
        [20, 0.4, 2]
    ) == ct.CAR(Y, measurement_error=frame.sd).loglike([20, 0.4, 2])


def test_a_formula_that_reads_other_rows_needs_them_in_order():
    frame = dated().cumsum().to_frame()
    fit = ct.CAR.from_formula("rate.diff() ~ 1", frame).fit()
    assert_allclose(fit.params, ct.CAR(frame["rate"].diff()).fit().params)
    with pytest.raises(ValueError, match="Sort the data"):
        ct.CAR.from_formula("rate.diff() ~ 1", frame[::-1])


def test_an_appended_series_goes_through_the_formula():
    y = dated()
    fit = ct.CAR.from_formula("np.log(rate) ~ 1", y[:300].to_frame()).fit()
    assert fit.append(y[300:]).llf == pytest.approx(ct.CAR(np.log(y)).loglike(fit.params))


def test_no_default_method_knows_other_boundaries_with_regressors():
    with pytest.raises(ValueError, match="method='hyndman'"):
        ct.CTAR(dated(), np.arange(400), boundary="B").fit()


def test_one_huge_gap_spoils_the_sums_but_not_the_likelihood():
    times = np.arange(600) * 0.05 + 1e6 * (np.arange(600) >= 300)
    y = ct.CARProcess([0.5], 1).simulate(times, 0)
    sums, exact = ct.ThresholdDiffusion(y, k_regimes=1), ct.CTAR(y, k_regimes=1)
    with pytest.warns(exceptions.HoleWarning, match="hole"):
        car = ct.CAR(y).fit()
    with doubts_ignored(), pytest.warns(exceptions.CoarseDataWarning, match="tenth of the span"):
        sums.fit()
    assert quiet_fit(exact).params["sigma[0]"] == pytest.approx(car.params["sigma"], rel=0.01)
