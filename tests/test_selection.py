import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.series import dated, doubts_ignored


def test_the_table_holds_each_fit():
    y = ct.CARProcess([0.8, 0.5], 1).simulate(400, 0)
    selection = ct.select_order(y, progress=False)
    fit = ct.CAR(y, order=2).fit()
    assert (selection.order, selection.k_regimes, selection.ic) == (2, 1, "bic")
    assert selection.best.params.equals(fit.params)
    row = selection.table.loc[2, 1]
    assert_allclose(
        row[["llf", "aic", "criterion", "naic", "nbic"]].astype(float),
        [fit.llf, fit.aic, fit.bic, fit.aic / 400, fit.bic / 400],
    )
    assert repr(selection).startswith("Best by BIC: CAR(2)")


@pytest.mark.parametrize("ic", ["aic", "bic"])
def test_a_threshold_costs_twice_log_n(ic):
    with doubts_ignored():
        selection = ct.select_order(dated(), max_order=1, max_regimes=2, ic=ic, progress=False)
    row, price = selection.table.loc[1, 2], 2 if ic == "aic" else np.log(400)
    assert row.criterion == pytest.approx(-2 * row.llf + 6 * price + 2 * np.log(400))
    assert isinstance(selection.best.model, ct.CTAR)


def test_candidates_that_fail_are_reported():
    with doubts_ignored(), pytest.warns(ct.exceptions.ReplicateWarning, match="Too few"):
        selection = ct.select_order(dated(25), max_order=1, max_regimes=2, progress=False)
    assert selection.table.warnings[1, 2] == "failed"
    with pytest.raises(ct.exceptions.EstimationError, match="No candidate"):
        ct.select_order(dated(4), progress=False)
    with pytest.raises(ValueError, match="'gaussian', 'piecewise'"):
        ct.select_order(dated(), max_regimes=2, method="arma")
    with pytest.raises(ValueError, match="set max_regimes"):
        ct.select_order(dated(), delay=2)


def test_a_regressor_in_the_drift_does_not_pass_for_a_threshold():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 300))
    for t in range(1, 300):
        y[t] += 0.7 * y[t - 1] + 2 * x[t - 1]
    selection = ct.select_order(y, x, max_order=1, max_regimes=2, progress=False)
    assert selection.k_regimes == 1
    assert selection.best.llf == pytest.approx(ct.CTAR(y, x, k_regimes=1).fit().llf)
