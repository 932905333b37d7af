"""Tests and intervals under clustered errors, and under a fit's own constraints."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import ctarmodels as ct
from ctarmodels.exceptions import FewClustersWarning, RankWarning
from tests.forms import panel
from tests.series import CLEAR, doubts_ignored

LINEAR = ct.CARProcess(0.4, 1)


def test_clustered_errors_use_t_with_one_less_than_the_groups():
    y = panel(LINEAR, [40] * 7, 0)
    fit, law = ct.CAR(y).fit(cov_type="cluster"), stats.t(6)
    bare = pickle.loads(pickle.dumps(fit))
    bare.remove_data()
    for each in (
        fit,
        bare,
        fit.get_group("g001"),
        fit.apply(y[:80]),
        fit.model.filter(fit.params, cov_type="cluster"),
    ):
        assert_allclose(each.pvalues, 2 * law.sf(each.tvalues.abs()))
        assert_allclose(each.conf_int()[1], each.params + law.isf(0.025) * each.bse)
        assert_allclose(each.t_test(np.eye(3)).pvalue, each.pvalues)
        joint = each.wald_test("mean = 0, a1 = 0.4")
        assert joint.pvalue == pytest.approx(stats.f(2, 6).sf(joint.statistic))
        assert "P>|t|" in each.summary().as_text()
        assert "cluster (6 df)" in each.summary().as_text()
    wide = fit.half_lives(), fit.long_run_means()
    fit.use_t, alpha = False, 2 * stats.norm.sf(law.isf(0.025))
    for by_t, normal in zip(wide, (fit.half_lives(alpha), fit.long_run_means(alpha)), strict=True):
        assert_allclose(by_t[["lower", "upper"]], normal[["lower", "upper"]])


@pytest.mark.parametrize("sizes", [[40] * 3, [400] + [20] * 11])
def test_few_or_unequal_clusters_warn(sizes):
    model = ct.CAR(panel(LINEAR, sizes, 1))
    with pytest.warns(FewClustersWarning, match=f"only {len(sizes)} groups"):
        fit = model.fit(cov_type="cluster")
    assert "clustered on only" in fit.summary().as_text()
    assert not model.fit(cov_type="sandwich").notes


def test_clusters_limit_the_rank_of_a_joint_test():
    with doubts_ignored():
        fit = ct.CAR(panel(LINEAR, [40] * 3, 2)).fit(cov_type="cluster")
    with pytest.warns(ValueWarning, match="constraints is 3, but rank is 2"):
        assert fit.wald_test("mean = 0, a1 = 0.4, sigma = 1").df_num == 2


@pytest.fixture(scope="module")
def model():
    return ct.CTAR(CLEAR.simulate(400, 0) + 1000, delay=1, thresholds=1000)


@pytest.mark.parametrize("name", ["wald_test", "f_test"])
@pytest.mark.parametrize(
    ("constraint", "asked", "rest"),
    [
        ("a1[0] = a1[1]", "a1[0] = a1[1], const[0] = const[1]", "const[0] = const[1]"),
        ("a1[0] = a1[1]", "a1[0] = 0.5, a1[1] = 0.5", "a1[0] = 0.5"),
        ("a1[0] + 3 * a1[1] = 2", "sigma[0] = 1, 0.1 * a1[0] + 0.3 * a1[1] = 0.2", "sigma[0] = 1"),
        ("a1[0] = 0.5", "a1[0] = 0.5, a1[1] = 0.3", "a1[1] = 0.3"),
        ("a1[0] = 0.5", "a1[1] = 0.3, 2 * a1[1] = 0.6", "a1[1] = 0.3"),
    ],
)
def test_restrictions_that_a_fit_imposes_are_left_out(model, name, constraint, asked, rest):
    with doubts_ignored():
        test = getattr(model.fit_constrained(constraint), name)
    with pytest.warns(RankWarning, match="rank is 1"):
        found = test(asked)
    assert (found.statistic, found.pvalue) == (test(rest).statistic, test(rest).pvalue)


def test_a_hypothesis_that_the_constraints_settle_has_no_test(model):
    with doubts_ignored():
        fit = model.fit_constrained("a1[0] + 3 * a1[1] = 2")
    with pytest.raises(ValueError, match="nothing to test"):
        fit.wald_test("a1[0] + 3 * a1[1] = 2")
    for asked in ("a1[0] + 3 * a1[1] = 1, sigma[0] = 1", "a1[0] = 0.5, a1[1] = 0.4"):
        with pytest.raises(ValueError, match="contradicts"):
            fit.wald_test(asked)
    for use_t in (False, True):
        with pytest.warns(RankWarning, match="restriction 1,"):
            test = fit.t_test("a1[0] + 3 * a1[1] = 1, sigma[0] = 0", use_t=use_t)
        assert_allclose(test.tvalue, [np.nan, fit.tvalues["sigma[0]"]])
        assert np.isnan(test.summary_frame().iloc[0, 1:]).all()
    with pytest.warns(RankWarning):
        assert np.isnan(fit.t_test("a1[0] + 3 * a1[1] = 2").pvalue)
    with pytest.raises(ValueError, match="constraints fix"), doubts_ignored():
        model.fit_constrained("a1[0] = a1[1]").t_test_pairwise("a1")
