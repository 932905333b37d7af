import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ksone

import ctarmodels as ct
from tests.forms import panel
from tests.series import dated, doubts_ignored, fitted, future_exog, quiet_fit

PLOTS = ("diagnostics", "regimes", "drift", "stationary", "cusum", "spectrum")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["CAR with extras", "CTAR(2)", "diffusion"])
def test_every_plot_draws(kind):
    fit = fitted(kind)
    with doubts_ignored():
        figures = [getattr(fit, f"plot_{name}")() for name in PLOTS]
    figures += [fit.plot_cusum(arrange=True), fit.get_forecast(3, **future_exog(fit, 3)).plot()]
    for figure in figures:
        assert all(ax.has_data() for ax in figure.axes)


def test_plots_draw_the_fit_on_the_given_axes():
    fit, (figure, axes) = fitted("CTAR"), plt.subplots(3)
    assert (
        fit.plot_stationary(ax=axes[0])
        is fit.plot_profile(ax=axes[1])
        is fit.plot_drift(ax=axes[2])
        is figure
    )
    levels, density = max(
        (line.get_data() for line in axes[0].lines), key=lambda data: np.isfinite(data[1]).sum()
    )
    assert_allclose(
        density, fit.process.stationary.pdf(np.nan_to_num(levels)) + 0 * np.asarray(density)
    )
    drops = max((line.get_ydata() for line in axes[1].lines), key=len)
    assert_allclose(drops, -fit.threshold_profile())


def test_a_fit_that_is_not_stationary_says_what_it_draws():
    furnace = ct.CTAR(ct.datasets.load_furnace(), time_unit="6min")
    with pytest.warns(ct.exceptions.NonStationaryWarning, match="stay near the data"):
        furnace.filter([18.3, 0.129, -24.5, -0.04, 13.3, 36.9, 176.1]).plot_stationary()
    with pytest.raises(ValueError, match="not stationary"):
        quiet_fit(
            ct.ThresholdDiffusion(dated() * 1.02 ** np.arange(400), k_regimes=1)
        ).model.filter([0, 0.1, 1]).plot_stationary()


@pytest.mark.parametrize("regular", [True, False])
def test_periodograms_estimate_the_spectrum(regular):
    rng, process = np.random.default_rng(0), ct.CARProcess([0.8, 0.5], 1)
    times = np.cumsum(np.full(3000, 0.5) if regular else rng.uniform(0.4, 0.6, 3000))
    fit = ct.CAR(process.simulate(times, rng), order=2).filter([0, 0.8, 0.5, 1])
    frequencies, power = fit.plot_spectrum().axes[0].lines[-1].get_data()
    low = frequencies < 0.2
    # The ratios are unit exponentials, and there are 300 of them.
    assert np.mean(power[low] / process.spectrum(frequencies[low])) == pytest.approx(1, abs=0.2)


def drawn_data(fit):
    with doubts_ignored():
        bins = [ax.containers[0].lines[0].get_xydata() for ax in fit.plot_drift().axes]
        histogram = fit.plot_stationary().axes[0].patches[0].get_data()
        periodogram = fit.plot_spectrum().axes[0].lines[-1].get_ydata()
    return [*bins, *histogram[:2], periodogram]


@pytest.mark.parametrize("kind", ["CAR with extras", "CTAR(2)", "CTAR with regressor"])
def test_what_is_drawn_as_data_is_the_same_at_other_parameters(kind):
    fit = fitted(kind)
    for one, other in zip(
        *map(drawn_data, (fit, fit.model.filter(1.05 * fit.params))), strict=True
    ):
        assert_allclose(one, other)


@pytest.mark.parametrize("a", [[1.0], [1.0, 2.0]])
def test_the_bins_recover_the_drift_and_volatility_of_dense_data(a):
    y = ct.CARProcess(a, 2, mean=1e6).simulate(np.arange(50_000) * 0.02, 0)
    fit = ct.CAR(y, order=len(a)).filter([1e6, *np.multiply(a, 5), 7])
    drift, volatility = (ax.containers[0].lines[0].get_xydata() for ax in fit.plot_drift(5).axes)
    # Each bin has 200 time units, so its drift has an error of 0.14; the gap biases sigma by 1%.
    assert_allclose(drift[:, 1], -a[-1] * (drift[:, 0] - 1e6), atol=0.45)
    assert_allclose(volatility[:, 1], 2, rtol=0.04)


def test_the_band_of_a_long_cusum_is_the_exact_one():
    fit = ct.CAR(np.sin(np.arange(2004.0))).filter([0, 1, 1])
    _, _, upper, _ = (line.get_ydata() for line in fit.plot_cusum().axes[1].lines)
    # The limit errs by about 1 / n of its value.
    assert upper[-1] - 1 == pytest.approx(ksone.isf(0.025, 1001), rel=1e-3)


def test_the_fan_opens_from_the_last_observation():
    y = dated()
    forecast = quiet_fit(ct.CAR(y)).get_forecast(10)
    (ax,) = forecast.plot(0.1).axes
    (band,) = ax.collections[0].get_paths()
    ends = [y.iloc[-1], *forecast.conf_int(0.1).to_numpy().ravel()]
    assert_allclose(np.unique(band.vertices[:, 1]), np.unique(ends))
    assert ax.get_legend().get_texts()[-1].get_text() == "90% interval"
    regions = forecast.plot(0.1, hdr=True).axes[0]
    assert regions.get_legend().get_texts()[-1].get_text() == "90% region"


def test_a_prediction_within_the_data_is_drawn_among_them():
    (ax,) = quiet_fit(ct.CAR(dated())).get_prediction(start=50, end=60).plot().axes
    observed, predicted = (line.get_xdata() for line in ax.lines)
    assert observed[0] < predicted[0] < predicted[-1] < observed[-1]


def test_periods_are_named_in_words():
    fit = quiet_fit(ct.CAR(dated().set_axis(pd.period_range("1990", periods=400, freq="M"))))
    assert fit.plot_drift().axes[1].get_ylabel() == "Volatility, per √month"
    assert fit.plot_predictor().axes[0].get_ylabel() == "Forecast, 1 month ahead"
    assert fit.plot_predictor(3).axes[0].get_ylabel() == "Forecast, 3 months ahead"


def test_levels_net_of_effects_say_so():
    fit = quiet_fit(ct.CAR(panel(ct.CARProcess(0.5, 1), [30] * 4, 0), entity_effects=True))
    assert fit.plot_stationary().axes[0].get_xlabel() == "y, net of effects"


def test_a_series_with_named_rows_has_a_fan():
    y = dated(60).set_axis([f"row {k}" for k in range(60)])
    assert quiet_fit(ct.CAR(y, dt=1)).get_forecast(3).plot().axes[0].collections
