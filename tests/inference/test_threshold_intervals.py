from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.classic.threshold_law import limit_interval, local_law, printed_tail, tail
from ctarmodels.inference.threshold_intervals import hansen_cutoff
from tests.series import ORDER_TWO, doubts_ignored, quiet_fit


@pytest.mark.parametrize(("ratio", "point"), [(0.25, 7.909), (1, 11.033), (4, 11.839)])
def test_known_points(ratio, point):
    assert tail(0, ratio) == pytest.approx(ratio / (ratio + 1))
    assert tail(point, ratio) == pytest.approx(0.025, abs=1e-5)


def test_the_law_is_that_of_the_maximiser():
    rng, step, runs = np.random.default_rng(0), 0.05, 4000
    moves = rng.standard_normal((2, runs, 800)) * np.sqrt(step) - step / 2
    # The exact maximum of a Brownian bridge over each step.
    peaks = (
        moves.cumsum(axis=2)
        + (np.sqrt(moves**2 + 2 * step * rng.exponential(size=moves.shape)) - moves) / 2
    )
    # With four times the variance above, that side is four times as tall in its own scale.
    above = 4 * peaks[1].max(axis=1) > peaks[0].max(axis=1)
    for x in (1, 5):
        share = np.mean(above & (peaks[1].argmax(axis=1) * step >= x))
        assert share == pytest.approx(tail(x, 4), abs=3.5 * np.sqrt(0.25 / runs))


def test_the_printed_law():
    def density(u):
        return stats.norm.pdf(u**0.5) / u**0.5 - stats.norm.sf(u**0.5)

    assert printed_tail(4.0) == pytest.approx(integrate.quad(density, 1, np.inf)[0])
    assert_allclose(
        limit_interval(0, np.ones(2), 4, 0.05, True), [-4 * 2.1454, 4 * 2.1454], rtol=1e-3
    )
    assert 1 - 2 * tail(4 * 2.1454, 1) == pytest.approx(0.917, abs=5e-4)


def test_a_side_that_holds_less_than_its_share_ends_at_the_estimate():
    assert limit_interval(1.0, np.ones(2), 0.01, 0.05, False)[0] == 1


def test_hansens_cutoff():
    assert 2 * hansen_cutoff(np.ones(2), 0.05) == pytest.approx(7.35, abs=0.005)
    c = hansen_cutoff(np.array([0.4, 1.6]), 0.1)
    assert (1 - np.exp(-c / 0.4)) * (1 - np.exp(-c / 1.6)) == pytest.approx(0.9)


def test_the_interval_of_a_fit_follows_the_formula():
    true = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], [4, 8], 0)
    y = true.simulate(np.arange(100_000) * 0.01, 0)
    fit = quiet_fit(ct.ThresholdDiffusion(y))
    process, level = fit.process, fit.params["threshold[0]"]
    jump = np.diff(process.const + process.slope * level)[0]
    below, above = process.sigma**2 / (
        y.index[-1] * jump**2 * process.stationary.pdf([level, level + 1e-9])
    )
    lower, upper = fit.threshold_conf_int(method="su_chan_continuous").iloc[0]
    ratio = (process.sigma[1] / process.sigma[0]) ** 2
    assert tail((level - lower) / above, ratio) == pytest.approx(0.025, rel=1e-5)
    assert tail((upper - level) / below, 1 / ratio) == pytest.approx(0.025, rel=1e-5)
    # With a regressor the density is that of the data, which estimates the true law.
    sample, plain = replace(fit.model._sample, exog=np.ones((len(y), 1))), true._regimes
    idle = replace(plain, beta=np.zeros((2, 1)))
    assert_allclose(
        local_law(sample, idle, 0)[0], local_law(fit.model._sample, plain, 0)[0], rtol=0.2
    )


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
