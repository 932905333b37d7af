import copy
import html

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

import ctarmodels as ct
from tests.series import KINDS, dated, doubts_ignored, fitted, future_exog, quiet_fit


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:The log-likelihood at these estimates")
def test_everything_is_labelled_and_consistent(kind):
    fit = fitted(kind)
    model, count = fit.model, len(fit.params)
    assert isinstance(fit, LikelihoodModelResults)
    assert isinstance(model, LikelihoodModel)
    with doubts_ignored():
        tables = fit.conf_int(), fit.summary_frame()
    for part in (fit.params, fit.bse, fit.pvalues, fit.cov_params(), *tables):
        assert list(part.index) == model.param_names
    for part in (fit.fittedvalues, fit.resid, fit.standardized_resid, fit.regimes, fit.predict()):
        assert part.index.equals(model.data.row_labels)
    assert_allclose(fit.fittedvalues + fit.resid, model.endog)
    top = (
        quiet_fit(model, correct_bias=False).params if "corrected" in str(fit.notes) else fit.params
    )
    assert_allclose(
        [model.loglike(top.to_dict()), model.loglikeobs(top.iloc[::-1]).sum()],
        fit.llf,
    )
    assert_allclose(
        np.array([fit.aic, fit.bic, fit.hqic]) + 2 * fit.llf,
        count * np.array([2, np.log(fit.nobs), 2 * np.log(np.log(fit.nobs))]),
    )
    assert model.filter(top).llf == pytest.approx(fit.llf, abs=1e-9)
    assert "given, not estimated" in str(model.filter(fit.params).summary())
    assert fit.df_resid == model.nobs - count
    assert type(fit.process).__name__ == type(model).__name__ + "Process"


def test_likelihoods_compare_across_models():
    y = dated()
    linear = fitted("CAR")
    mean, rate, sigma = linear.params
    terms = linear.llf_obs.to_numpy()
    equal = [rate * mean, rate] * 2 + [sigma] * 2
    for method in ("mle", "gaussian", "piecewise"):
        own = ct.CTAR(y, thresholds=10).loglikeobs(equal, method)
        assert_allclose(own[1:], terms[1:], atol=1e-5)
        assert own[0] == pytest.approx(
            -np.log(2 * np.pi * y.var(ddof=0)) / 2
            - (y.iloc[0] - y.mean()) ** 2 / (2 * y.var(ddof=0))
        )


def test_tests_on_the_coefficients_of_a_fit_with_a_threshold():
    fit = fitted("CTAR")
    names, covariance = ["a1[0]", "a1[1]"], fit.cov_params()
    ratio = (
        fit.params[names]
        @ [1, -1]
        / np.sqrt(np.array([1, -1]) @ covariance.loc[names, names] @ [1, -1])
    )
    assert np.squeeze(fit.t_test("a1[0] = a1[1]").tvalue) == pytest.approx(ratio)
    assert fit.wald_test("a1[0] = a1[1]").statistic == pytest.approx(ratio**2)
    assert fit.f_test("a1[0] = a1[1]").fvalue == pytest.approx(ratio**2)
    assert_allclose(fit.t_test(np.eye(7)).pvalue, fit.pvalues)
    assert_allclose(
        fit.wald_test_terms(combine_terms=["a1"]).table.statistic.iloc[:6].astype(float),
        fit.tvalues.iloc[:6] ** 2,
    )
    assert np.isnan(fit.bse["threshold[0]"])
    assert fit.cov_params(column=1) == fit.cov_params(column="a1[0]") == covariance.iloc[1, 1]
    assert (
        fit.conf_int(cols=[6]).to_numpy().tolist() == fit.threshold_conf_int().to_numpy().tolist()
    )
    assert fit.threshold_profile().idxmax() == pytest.approx(fit.thresholds.iloc[0])
    assert "threshold[0]" in summary_col([fit, fitted("CAR")], stars=True).as_text()
    with pytest.raises(ValueError, match="threshold_conf_int"):
        fit.wald_test("threshold[0] = 10")


def test_a_wald_test_does_not_depend_on_the_units():
    statistics = [
        ct.CAR(dated() * scale).fit().wald_test("mean = 0, a1 = 0").statistic
        for scale in (1, 1e-15)
    ]
    assert statistics[0] == pytest.approx(statistics[1], rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_remove_data_keeps_the_report_and_the_forecasts(kind):
    whole = fitted(kind)
    fit, exog = copy.copy(whole), future_exog(whole, 2)
    fit.remove_data()
    assert fit.model.endog is None
    assert whole.model.endog is not None
    assert fit.summary().as_text() == whole.summary().as_text()
    assert fit.forecast(2, **exog).equals(whole.forecast(2, **exog))
    with doubts_ignored():
        assert np.isfinite(fit.simulate(2, parameter_uncertainty=True, rng=0, **exog)).all()
    for name in ("resid", "regimes", "standardized_resid"):
        with pytest.raises(ValueError, match="data were removed"):
            getattr(fit, name)


def test_the_summary_says_what_an_econometrician_needs():
    text = " ".join(fitted("CTAR").summary(0.1).as_text().split())
    fit = fitted("CTAR")
    share = (fit.regimes.iloc[:-1] == 0).mean()
    for part in (
        "dt = 0.5 a row",
        "2020-01-01",
        "exact",
        "[0.05 0.95]",
        f"{share:.1%} of time",
        "integrated interval",
        f"half-life[0] {np.log(2) / fit.params['a1[0]']:.4f}"[:-3],
    ):
        assert part in text
    a1, a2 = (cycle := ct.CAR(np.log(ct.datasets.load_lynx()), order=2).fit()).process.a
    period = f"{2 * np.pi / np.sqrt(a2 - a1**2 / 4):.4f}"[:-3]
    assert f"period {period}" in " ".join(repr(cycle.summary()).split())
    assert "a2" in cycle.summary().as_csv()


def test_a_printed_threshold_splits_the_data_as_the_estimate_does():
    y = dated().round(1)
    summary = ct.CTAR(y).filter([5, 0.5, 5, 0.5, 1, 1, 10 - 1e-9]).summary()
    assert "rate <= 9.9999," in summary.as_text()


def test_a_large_level_keeps_its_digits():
    fit = ct.CAR(dated() + 1e6).fit()
    assert f"{fit.params['mean']:.2f}"[:-1] in fit.summary().as_text()


@pytest.mark.parametrize(
    ("name", "latex"),
    [("<b>x</b>", r"\textless{}b\textgreater{}x"), ("a_b% ^{", r"a\_b\% \textasciicircum{}\{")],
)
def test_names_come_out_as_typed(name, latex):
    y = dated().rename(name)
    summary = quiet_fit(ct.ThresholdDiffusion(y, np.cos(y).rename(name + "2"))).summary()
    assert summary.as_text().count(name) >= 5
    assert summary._repr_html_().count(html.escape(name)) >= 5
    assert "<b>" not in summary.as_html()
    assert summary._repr_latex_().count(latex) >= 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted("CAR").threshold_profile(), "No threshold was estimated"),
        (lambda: fitted("CTAR").threshold_profile(1), r"\[0\]"),
        (lambda: fitted("CTAR").threshold_conf_int(method="wald"), "'su_chan'"),
        (lambda: fitted("CTAR").conf_int(95), "alpha"),
        (lambda: fitted("CTAR").cov_params(np.eye(7), column=1), "column"),
        (lambda: fitted("CTAR").cov_params(other=np.eye(7)), "other"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_pairwise_tests_compare_regimes_and_categories():
    fit = fitted("CTAR")
    row = fit.t_test_pairwise("a1").result_frame.loc["1-0"]
    assert row["P>|z|"] == pytest.approx(fit.t_test("a1[1] = a1[0]").pvalue)
    frame = dated().to_frame().assign(g=list("abcd") * 100)
    linear = ct.CAR.from_formula("rate ~ g", frame).fit()
    table = linear.t_test_pairwise("g", factor_labels="abcd").result_frame
    assert table["coef"]["b-a"] == linear.params["g[T.b]"]
    assert len(table) == 6
    with pytest.raises(ValueError, match="two or more"):
        linear.t_test_pairwise("a1")
    with pytest.raises(ValueError, match="coding"):
        ct.CAR.from_formula("rate ~ C(g, Sum)", frame).fit().t_test_pairwise("C(g, Sum)")
    with pytest.raises(ValueError, match="no standard error"):
        ct.CTAR(dated(), thresholds=10).fit_constrained({"a1[1]": 0.2}).t_test_pairwise("a1")
