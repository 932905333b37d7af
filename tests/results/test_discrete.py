"""The discrete equation of a continuous fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning
from tests.series import dated, doubts_ignored, fitted


def at(model, params):
    with doubts_ignored():
        return model.filter(params)


@pytest.mark.parametrize(("a", "b"), [([0.4], []), ([0.8, 0.5], [0.7]), ([2, 2.5, 1], [])])
@pytest.mark.parametrize("gap", [None, 0.3, "36h"])
def test_the_equation_has_the_autocovariances_of_the_process(a, b, gap):
    fit = at(ct.CAR(dated(50), order=len(a), ma_order=len(b)), [10, *a, *b, 1.3])
    row, length = fit.discrete(gap).iloc[0], {None: 1, "36h": 1.5}.get(gap, gap)
    ar, ma = np.append(1, -row.filter(regex="^L")), np.append(1, row.filter(like="ma."))
    expected = fit.process.acovf(length * np.arange(6))
    assert_allclose(arma_acovf(ar, ma, 6, row.sigma**2), expected, rtol=1e-7)
    assert row.const / ar.sum() == pytest.approx(10)


def test_a_held_regime_gives_the_fitted_values_even_at_a_unit_root():
    y, x = dated(60).to_numpy(), np.sin(np.arange(60.0))
    model = ct.CTAR(y, x, delay=0.5, dt=0.5, thresholds=10)
    fit = at(model, [0.2, 0.0, 0.5, 4.0, 0.4, -0.3, 0.8, 1.3])
    rows = fit.discrete().to_numpy()[(y[:-2] > 10).astype(int)]
    assert list(fit.discrete()) == ["const", "L1", "x1", "sigma"]
    assert_allclose(rows[:, 0] + rows[:, 1] * y[1:-1] + rows[:, 2] * x[1:-1], fit.fittedvalues[2:])
    assert_allclose(rows[:, 3], fit.conditional_volatility[2:])


def test_a_regime_that_can_change_within_a_gap_warns():
    with pytest.warns(ApproximationWarning, match="stays in its regime"):
        table = fitted("CTAR").discrete()
    assert_allclose(table.L1, np.exp(-0.5 * fitted("CTAR").params[["a1[0]", "a1[1]"]]))


@pytest.mark.parametrize(
    ("kind", "words"), [("diffusion", "With gamma"), ("CAR with extras", "With measurement error")]
)
def test_a_model_without_such_an_equation_is_refused(kind, words):
    with pytest.raises(ValueError, match=words):
        fitted(kind).discrete()
