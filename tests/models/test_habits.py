"""Arguments and settings that users bring from statsmodels."""

import pickle

import pytest

import ctarmodels as ct
from tests.series import dated, doubts_ignored, fitted


def test_keywords_for_printing_change_nothing():
    fit = fitted("CAR")
    assert fit.model.fit(disp=False, full_output=True).params.equals(fit.params)
    assert fit.model.fit_constrained({"mean": 10}, disp=0).params["mean"] == 10


def test_use_t_follows_the_results():
    y = dated()
    fit = ct.CAR(y[:300]).fit()
    fit.use_t = True
    with doubts_ignored():
        moved = fit.append(y[300:]), fit.apply(y), fit.apply(y, refit=True)
    for results in (*moved, pickle.loads(pickle.dumps(fit))):
        assert "P>|t|" in results.summary_frame()


@pytest.mark.parametrize("model", [ct.CTAR, ct.ThresholdDiffusion])
def test_k_regimes_must_agree_with_the_thresholds(model):
    assert model(dated()).k_regimes == 2
    assert model(dated(), thresholds=[9, 11]).k_regimes == 3
    for count, levels in ((2, [9, 11]), (2, []), (3, 10)):
        with pytest.raises(ValueError, match=f"not k_regimes={count}"):
            model(dated(), k_regimes=count, thresholds=levels)
