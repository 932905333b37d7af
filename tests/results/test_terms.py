"""Tests of whole terms, and their independence of what a regressor is called."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols

import ctarmodels as ct
from tests.series import dated, doubts_ignored, quiet_fit

RNG = np.random.default_rng(0)
FRAME = (
    dated()
    .to_frame("y")
    .assign(
        g=RNG.choice(["p", "q:r", "s"], 400), h=RNG.integers(3, size=400), age=RNG.normal(size=400)
    )
)


@pytest.mark.parametrize(
    "right",
    [
        "g * age",
        "g:C(h)",
        "C(h, Sum) + g:age + bs(age, df=4, degree=1):h",
        "g:age + g:C(h) + h:age",
    ],
)
def test_the_terms_are_those_of_statsmodels(right):
    theirs = ols(f"y ~ {right}", FRAME).fit().wald_test_terms(True, scalar=True).table
    fit = quiet_fit(ct.CAR.from_formula(f"y ~ {right}", FRAME))
    for results in (fit, pickle.loads(pickle.dumps(fit))):
        ours = results.wald_test_terms(True).table
        assert ours.df_constraint.to_dict() == theirs.df_constraint.to_dict()


def test_each_regime_has_its_terms_and_a_word_combines_them():
    fit = quiet_fit(ct.ThresholdDiffusion.from_formula("y ~ g + age", FRAME, thresholds=9))
    table = fit.wald_test_terms(True, combine_terms=["g", "slope", "ag"]).table
    assert table.df_constraint.to_dict() == {"g[0]": 2, "g[1]": 2, "g": 4, "slope": 2, "ag": 2}
    rows = np.eye(len(fit.params))[fit.params.index.isin(["g[T.q:r][1]", "g[T.s][1]"])]
    assert_allclose(table.statistic["g[1]"], fit.wald_test(rows).statistic)
    with pytest.raises(ValueError, match="none of the terms"):
        fit.wald_test_terms(combine_terms=["sig"])


@pytest.mark.parametrize("name", ["gamma", "noise_sd", "sigma[0]", "threshold[0]"])
def test_a_name_moves_no_quick_test(name):
    plain, named = (quiet_fit(ct.CAR(FRAME.y, FRAME.age.rename(x))) for x in ("x", name))
    assert named.test_linearity("f").pvalue == plain.test_linearity("f").pvalue
    assert "guarantee" not in repr(named.bootstrap(2, rng=0, progress=False))


def test_a_regressor_called_threshold_is_no_threshold():
    def tested(name):
        model = ct.ThresholdDiffusion(FRAME.y, FRAME.age.rename(name), k_regimes=1)
        with doubts_ignored():
            fit = model.fit_constrained({f"{name}[0]": 1.0})
            test = fit.test_linearity(reps=2, rng=0, progress=False)
        return test.name, test.statistic

    assert tested("threshold") == tested("x")


def test_selection_refuses_a_name_that_a_larger_candidate_needs():
    with pytest.raises(ValueError, match="'a2'"):
        ct.select_order(FRAME.y, FRAME.age.rename("a2"), max_order=2, progress=False)
