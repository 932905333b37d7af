import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.series import ORDER_TWO, doubts_ignored, quiet_fit


def test_above_order_one_the_law_allows_for_steps_that_straddle_the_threshold():
    covered = 0
    for seed in range(40):
        y = ORDER_TWO.simulate(np.arange(60_000) * 0.01, seed)
        with doubts_ignored():
            low, high = ct.CTAR(y, order=2).fit("girsanov").threshold_conf_int().iloc[0]
        covered += low <= ORDER_TWO.thresholds[0] <= high
    # At 95%, more than 8 misses in 40 have a chance below 0.001.
    assert covered >= 32


def test_the_default_interval_covers_on_paths_of_the_continuous_process():
    paths = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], 4, 0).simulate(
        np.arange(25_000) * 0.02, 0, repetitions=60
    )
    hits = np.zeros(2)
    for _, y in paths.items():
        fit = quiet_fit(ct.ThresholdDiffusion(y, switching_variance=False))
        with doubts_ignored():
            ends = [fit.threshold_conf_int(method=x) for x in (None, "su_chan_continuous")]
        ends = np.vstack(ends)
        hits += (ends[:, 0] <= 0) & (ends[:, 1] >= 0)
    # At 95%, more than 9 misses in 60 have a chance below 0.001.
    assert hits[0] >= 51 > hits[1]


@pytest.mark.parametrize(
    ("process", "why"),
    [
        (ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], [4, 8], 0), "sigma jumps"),
        (ct.ThresholdDiffusionProcess([1, -1], [-0.2, -0.2], 1.0, 0), "toward the threshold"),
    ],
)
def test_the_likelihoods_interval_takes_the_place_of_a_law_that_fails(process, why):
    y = process.simulate(np.arange(6000) * 0.05, 0)
    model = ct.ThresholdDiffusion(y, switching_variance=why == "sigma jumps")
    with doubts_ignored():
        fit, exact = (model.fit(method) for method in (None, "mle"))
        ends = fit.conf_int().loc["threshold[0]"]
    assert_allclose(ends, exact.threshold_conf_int().iloc[0])
    assert why in " ".join(fit.notes)
    assert "mle's integrated interval" in fit.summary().as_text()
    figure = fit.plot_profile()
    (band,) = figure.axes[0].patches
    shown = band.get_window_extent().transformed(figure.axes[0].transData.inverted()).intervalx
    plt.close(figure)
    assert_allclose(shown, ends, atol=1e-9)


def test_a_closed_form_warns_if_the_likelihood_rules_its_threshold_out():
    process = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], [4, 8], 0)
    fit = quiet_fit(ct.ThresholdDiffusion(process.simulate(np.arange(20_000) * 0.01, 0)))
    with pytest.warns(ct.exceptions.ThresholdWarning, match="lies outside its 95% interval"):
        low, high = fit.threshold_conf_int().iloc[0]
    assert low < 0 < high < low + 0.1
    assert f"{low:.5g} to {high:.5g}" in " ".join(fit.notes)


def test_an_end_is_open_where_the_profile_is_high_at_the_limit_of_the_search():
    y = ct.CARProcess(0.3, 1).simulate(200, 0)
    with pytest.warns(ct.exceptions.ThresholdWarning, match="barely locate") as caught:
        fit = ct.CTAR(y, trim=0.2).fit()
    ends, profile = fit.threshold_conf_int().iloc[0], fit.threshold_profile()
    is_open = (profile.iloc[[0, -1]] > -1.92).to_numpy()
    assert is_open.any()
    assert ((ends == [y.min(), y.max()]) == is_open).all()
    assert f"{ends.iloc[0]:.5g} to {ends.iloc[1]:.5g}" in str(caught[0].message)
    assert fit.threshold_conf_int(method="profile").equals(fit.threshold_conf_int())


def test_a_sharp_threshold_at_the_edge_is_not_barely_located():
    y = ct.CTARProcess([0.3, 0.3], 0, [0.4, 1.2], 0).simulate(np.arange(3000) * 0.2, 0)
    with doubts_ignored():
        fit = ct.CTAR(y, trim=min(0.49, (y > 0).mean() + 0.002)).fit()
    assert "lies at the edge" in str(fit.notes)
    assert "barely" not in str(fit.notes)


def test_on_rounded_values_an_interval_spans_the_gap_between_two():
    y = ct.CTARProcess([0.3, 0.3], 0, [0.5, 1.5], 0.07).simulate(3000, 0)
    low, high = quiet_fit(ct.CTAR((y * 5).round() / 5)).threshold_conf_int().iloc[0]
    assert low < 0.07 < high
    assert high - low > 0.94 * 0.2
