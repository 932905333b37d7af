"""Forecasts with drawn parameters, where the normal limit reaches processes unlike the fit."""

import numpy as np
import pytest

import ctarmodels as ct
from tests.series import doubts_ignored, quiet_fit


def spread(forecast):
    return np.ptp(forecast.quantile([0.002, 0.998]).iloc[-1].to_numpy())


def weak_upper_regime(rate, **options):
    """A fit whose upper regime has a tenth of the data, and so a vague rate, moved to ``rate``."""
    order = options.get("order", 1)
    y = ct.CARProcess([0.3] if order == 1 else [0.8, 0.5], 1).simulate(200, 1)
    model = ct.CTAR(y - y.quantile(0.9), thresholds=0, switching_variance=False, **options)
    params = quiet_fit(model).params
    params[["const[1]", f"a{order}[1]"]] = -0.3, rate
    with doubts_ignored():
        return model.filter(params)


@pytest.mark.parametrize("options", [{}, {"dist": "t"}, {"delay": 1}, {"order": 2}])
def test_a_regime_with_few_observations_does_not_explode(options):
    fit = weak_upper_regime(0.4, **options)
    assert fit.bse[f"a{options.get('order', 1)}[1]"] > 0.2  # Over 2% of normal draws explode.
    plain, wider = (
        fit.get_forecast(40, parameter_uncertainty=flag, repetitions=4000) for flag in (False, True)
    )
    # If a tenth of the draws were random walks, the upper end would be their 2% point, which is
    # 2 sqrt(40) sigmas out and nearly triples the spread. Explosive draws go far beyond that.
    assert 0.9 < spread(wider) / spread(plain) < 3


def test_the_warning_of_runaway_paths_does_not_vouch_for_the_tails():
    fit = weak_upper_regime(-0.05)
    with pytest.warns(ct.exceptions.ApproximationWarning, match="outer quantiles may be too"):
        fit.get_forecast(20, parameter_uncertainty=True, repetitions=2000)


def test_draws_about_an_explosive_fit_stay_on_both_sides_of_it():
    y = ct.CTARProcess([-0.03], [0.0], 1.0, ()).simulate(120, 0, initial=10)
    fit = quiet_fit(ct.CTAR(y, k_regimes=1))
    plain, wider = (fit.get_forecast(20, parameter_uncertainty=flag) for flag in (False, True))
    shift = (wider.predicted_mean - plain.predicted_mean) / wider.se_mean
    assert abs(shift.iloc[-1]) < 4 / np.sqrt(200)  # Four standard errors of a mean of 200 draws.


def test_a_band_that_may_have_no_width_is_forecast():
    y = ct.CARProcess(0.3, 1).simulate(200, 4)
    fit = quiet_fit(ct.CTAR.band(y))
    assert fit.conf_int().loc["half_width"].iloc[0] < 1e-3
    plain, wider = (
        fit.get_forecast(3, parameter_uncertainty=flag, repetitions=4000) for flag in (False, True)
    )
    assert 0.9 < wider.se_mean.iloc[-1] / plain.se_mean.iloc[-1] < 1.3
