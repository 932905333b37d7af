"""Rounded values have the probability of their cells, so that no sigma collapses onto them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ctarmodels as ct
from ctarmodels.exceptions import RepeatedValuesWarning, RoundingWarning
from tests.series import doubts_ignored, quiet_fit

UNIT, RATE, SIGMA = 0.25, 0.05, 0.11
PHI, SD = np.exp(-RATE), SIGMA * np.sqrt(-np.expm1(-2 * RATE) / (2 * RATE))


def rounded(values, unit=UNIT):
    return np.round(np.asarray(values) / unit) * unit


COARSE = rounded(ct.CARProcess(RATE, SIGMA, mean=3).simulate(300, rng=0))
MEANS = 3 + PHI * (COARSE[:-1] - 3)


def cell_terms(law):
    return np.log((law.cdf(COARSE[1:] + UNIT / 2) - law.cdf(COARSE[1:] - UNIT / 2)) / UNIT)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (ct.CAR(COARSE), [3, RATE, SIGMA]),
        (ct.CTAR(COARSE, k_regimes=1), [3 * RATE, RATE, SIGMA]),
        (ct.CTAR(COARSE, thresholds=3.1, switching_variance=False), [3 * RATE, RATE] * 2 + [SIGMA]),
        (
            ct.CTAR(COARSE, threshold_variable=np.sin(np.arange(300)), thresholds=0),
            [3 * RATE, RATE] * 2 + [SIGMA] * 2,
        ),
    ],
)
def test_each_likelihood_gives_the_normal_probability_of_the_cell(model, params):
    # The exact tails are good to 1e-6.
    assert_allclose(model.loglikeobs(params)[1:], cell_terms(stats.norm(MEANS, SD)), atol=1e-5)


def test_t_shocks_give_the_t_probability():
    expected = cell_terms(stats.t(4, MEANS, SD * np.sqrt(0.5)))
    assert_allclose(ct.CAR(COARSE, dist="t").loglikeobs([3, RATE, SIGMA, 4])[1:], expected)


def test_a_threshold_law_is_integrated_over_the_cell():
    process = ct.CTARProcess([0.1, 0.05], [0.3, 0.15], [0.08, 0.12], 2.875)
    terms = ct.CTAR(COARSE, thresholds=2.875).loglikeobs([0.3, 0.1, 0.15, 0.05, 0.08, 0.12])
    for row in np.flatnonzero(np.isin(COARSE[:-1], [2.75, 3.0]))[:12]:
        grid = COARSE[row + 1] + UNIT * np.linspace(-0.5 + 1e-9, 0.5 - 1e-9, 201)
        chance = integrate.simpson(process.transition_density(COARSE[row], grid, 1), x=grid)
        assert terms[row + 1] == pytest.approx(np.log(chance / UNIT), abs=1e-5)


def test_a_jump_of_sigma_inside_a_cell_is_integrated_over_however_wide_the_law_is():
    """The density at the value would leap by the squared ratio of the sigmas as it is passed."""
    params, rows = [0.3, 0.1, 0.15, 0.05, 0.5, 0.9], np.flatnonzero(COARSE[1:] == 3.0)[:5]
    for level in (2.999, 3.001):
        process = ct.CTARProcess([0.1, 0.05], [0.3, 0.15], [0.5, 0.9], level)
        terms = ct.CTAR(COARSE, thresholds=level).loglikeobs(params)
        for row in rows:
            grids = np.linspace([2.875, level + 1e-12], [level, 3.125], 101).T
            parts = (process.transition_density(COARSE[row], grid, 1) for grid in grids)
            chance = sum(integrate.simpson(y, x=x) for y, x in zip(parts, grids, strict=True))
            assert terms[row + 1] == pytest.approx(np.log(chance / UNIT), abs=1e-5)


def test_moves_that_are_tiny_by_chance_are_no_rounding():
    """Of a million moves some are within 1e-7 of the range, which is what counts as a repeat."""
    y = ct.CARProcess(0.01, 1).simulate(1_000_000, 0).to_numpy()
    assert (np.abs(np.diff(y)) < 1e-7 * np.ptp(y)).any()
    assert ct.CAR(y)._sample.cells is None


def test_a_wide_law_keeps_its_density():
    y = rounded(COARSE + np.random.default_rng(0).normal(0, 0.1, 300), 0.01)
    expected = stats.norm(3 + PHI * (y[:-1] - 3), SD).logpdf(y[1:])
    assert_allclose(ct.CAR(y).loglikeobs([3, RATE, SIGMA])[1:], expected)


@pytest.mark.parametrize("change", [lambda y: 7.3 - y / 3, np.float32, lambda y: 1e6 * y])
def test_the_unit_is_found_in_any_units(change):
    y = change(COARSE * 1.1).astype(float)
    fit, plain = quiet_fit(ct.CAR(y)), quiet_fit(ct.CAR(COARSE))
    assert fit.llf + 300 * np.log(y.std() / COARSE.std()) == pytest.approx(plain.llf, abs=1e-3)


def test_a_coarse_fit_is_a_maximum_and_says_what_rounding_does():
    model = ct.CAR(COARSE)
    with doubts_ignored(), pytest.warns(RoundingWarning, match="units of 0.25"):
        fit = model.fit()
    assert any("probability of all the values that round alike" in x for x in fit.notes)
    assert np.abs(model.score(fit.params) * fit.bse).max() < 0.01


def test_sampling_less_often_removes_the_bias():
    y = pd.Series(rounded(ct.CARProcess(0.01, SIGMA).simulate(6000, rng=1)))
    with doubts_ignored(), pytest.warns(RoundingWarning, match="less often"):
        assert ct.CAR(y).fit().conf_int().loc["sigma", 0] > SIGMA
    low, high = ct.CAR(y[::20]).fit().conf_int().loc["sigma"]
    assert low < SIGMA < high


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("logs", [False, True])
def test_no_regime_shrinks_onto_a_repeated_value(seed, logs):
    y = rounded(ct.CARProcess(0.02, 0.04, mean=2).simulate(500, rng=seed), 0.01)
    fit = quiet_fit(ct.CTAR(np.log(y) if logs else y, k_regimes=3))
    sigmas = fit.params.filter(like="sigma")
    # In a regime of 15 steps, sigma errs by a fifth; the search picks the most extreme of many.
    assert sigmas.min() > sigmas.max() / 4
    assert (fit.llf_obs - np.log(y) * logs).max() < np.log(100)


@pytest.mark.parametrize("sizes", ["quarters", "any", "logs"])
def test_a_t_law_does_not_collapse_on_a_rate_that_seldom_moves(sizes):
    rng = np.random.default_rng(5)
    steps = rng.normal(0, 0.4, 500) * (rng.random(500) < 0.25)
    y = 12 + np.cumsum(steps if sizes == "any" else rounded(steps))
    y = np.log(y) if sizes == "logs" else y
    with doubts_ignored(), pytest.warns(RepeatedValuesWarning):
        fit = ct.CAR(y, dist="t").fit()
    low, high = np.asarray(fit.get_forecast(1).conf_int())[0]
    moves = np.abs(np.diff(y))
    assert (high - low) / 2 > np.quantile(moves[moves > 0], 0.25)


@pytest.mark.parametrize("options", [{"average": 1.0}, {"order": 2}])
def test_a_held_regime_keeps_steps_that_measure_its_sigma(options):
    process = ct.CARProcess([[0.3], [1.2, 0.4]][len({"order"} & set(options))], 0.6)
    for seed in range(6):
        y = process.simulate(np.arange(200.0), rng=seed, average=options.get("average"))
        z = np.random.default_rng(seed).standard_normal(200)
        fit = quiet_fit(ct.CTAR(y, threshold_variable=z, **options))
        regimes = fit.regimes.to_numpy(int)[:-1]
        settled = np.bincount(regimes[1:][regimes[1:] == regimes[:-1]], minlength=2)
        assert settled.min() >= 5 + len(fit.params) // 2 - 1
        assert fit.params.filter(like="sigma").min() > 0.6 / 4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.lengthy
def test_a_filter_gives_no_regime_a_sigma_that_a_path_could_not_enter_by(seed):
    y = ct.CARProcess(0.3, 0.6, dist="t", nu=6).simulate(200, rng=seed)
    fit = quiet_fit(ct.CTAR(y, k_regimes=3, dist="t"), "gaussian", threshold_uncertainty=False)
    assert fit.params.filter(like="sigma").min() > 0.6 / 10
