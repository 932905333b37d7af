from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.estimators.record import Profile
from ctarmodels.inference.thresholds.intervals import (
    hansen_cutoff,
    limit_interval,
    local_law,
    printed_tail,
    tail,
    weighted_interval,
)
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


def test_intervals_allow_for_steps_that_straddle_or_miss_the_threshold():
    covered = []
    for seed in range(40):
        y = ORDER_TWO.simulate(np.arange(60_000) * 0.01, seed)
        ends = quiet_fit(ct.CTAR(y, order=2), "girsanov").conf_int().iloc[-3:]
        true = [*ORDER_TWO.sigma, *ORDER_TWO.thresholds]
        covered.append((ends[0] <= true) & (true <= ends[1]))
    # At 95%, more than 8 misses in 40 have a chance below 0.001.
    assert (np.sum(covered, axis=0) >= 32).all()


def test_the_default_interval_covers_on_paths_of_the_continuous_process():
    paths = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], 4, 0).simulate(
        np.arange(25_000) * 0.02, 0, repetitions=60
    )
    hits = np.zeros(2)
    for _, y in paths.items():
        fit = quiet_fit(ct.ThresholdDiffusion(y, switching_variance=False))
        ends = np.vstack([fit.threshold_conf_int(method=x) for x in (None, "su_chan_continuous")])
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
def test_the_default_draws_on_the_likelihood_where_the_law_fails(process, why):
    y = process.simulate(np.arange(2000) * 0.05, 0)
    model = ct.ThresholdDiffusion(y, switching_variance=why == "sigma jumps")
    with doubts_ignored():
        fit, exact = (model.fit(method) for method in (None, "mle"))
    ends = np.ravel([fit.threshold_conf_int(method="su_chan"), exact.threshold_conf_int()])
    assert_allclose(fit.conf_int().loc["threshold[0]"], [ends.min(), ends.max()])
    assert why in " ".join(fit.notes)
    assert "su_chan and likelihood interval" in fit.summary().as_text()


def profile_of(levels, drop, stepwise=False):
    levels = np.array(levels, float)
    return Profile(levels, np.array(drop, float), levels[[0, -1]], np.ones(2), stepwise)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_the_weighted_interval_has_the_quantiles_of_known_laws(alpha):
    levels, chances = np.linspace(-8, 8, 1601), [alpha / 2, 1 - alpha / 2]
    # Chords of the parabola lie up to 1e-5 above it.
    normal = weighted_interval(profile_of(levels, levels**2 / 2), alpha)
    assert_allclose(normal, stats.norm.ppf(chances), atol=1e-4)
    laplace = weighted_interval(profile_of([-40, 0, 40], [40, 0, 40]), alpha)
    assert_allclose(laplace, stats.laplace.ppf(chances), 1e-9)
    assert_allclose(weighted_interval(profile_of([0, 1], [0, 0]), alpha), chances, 1e-9)


def test_a_weighted_interval_of_steps_takes_whole_cells():
    profile = profile_of([0, 1, 2, 3, 4], [9, 2, 0, 9, 9], stepwise=True)
    assert weighted_interval(profile, 0.05) == (1, 3)
    assert weighted_interval(profile, 0.5) == (2, 3)


def test_a_weak_thresholds_interval_holds_its_top_and_its_weight():
    process = ct.CTARProcess([0.3, 0.3], [0.4, -0.4], 1, 0)
    draws = process.simulate(np.arange(200) * 0.5, 0, repetitions=12)
    wider = []
    for y in draws.T.to_numpy():
        (threshold,) = quiet_fit(ct.CTAR(y))._fit.thresholds
        low, high = threshold.interval(0.05, "profile")
        hull = replace(threshold, by_weight=False).interval(0.05, "profile")
        grid = np.linspace(*threshold.profile.limits, 20_001)
        weights = np.exp(-np.interp(grid, *threshold.profile[:2]))
        outside = weights[grid < low].sum(), weights[grid > high].sum()
        assert max(outside) / weights.sum() < 0.026  # The grid errs by under 0.001.
        assert low <= hull[0] <= hull[1] <= high
        wider.append(high - low > hull[1] - hull[0])
    assert any(wider)
