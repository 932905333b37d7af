from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ctarmodels as ct
from tests.series import CLEAR, doubts_ignored, quiet_fit, read_tbill

DRIFT = ["const[0]", "slope[0]", "const[1]", "slope[1]"]


def irregular(process, count, gap, seed=0):
    rng = np.random.default_rng(seed)
    return process.simulate(np.cumsum(rng.exponential(gap, count)), rng)


def regression(y, thresholds, variance=1.0):
    """The same sums as a weighted regression in statsmodels."""
    level, gaps = y.to_numpy()[:-1], np.diff(y.index)
    regime = np.searchsorted(thresholds, level)
    columns = [(regime == j) * x for j in range(len(thresholds) + 1) for x in (1, level)]
    return sm.WLS(np.diff(y) / gaps, np.column_stack(columns), gaps / variance)


@pytest.mark.parametrize("k_regimes", [2, 3])
@pytest.mark.parametrize("decimals", [1, 8])
def test_the_search_is_exhaustive(k_regimes, decimals):
    y = irregular(CLEAR, 80, 0.5).round(decimals)
    level = y.to_numpy()[:-1]
    allowed = [
        cuts
        for cuts in combinations(np.unique(level), k_regimes - 1)
        if np.bincount(np.searchsorted(cuts, level), minlength=k_regimes).min() >= 16
    ]
    best = min(allowed, key=lambda cuts: regression(y, cuts).fit().ssr)
    fit = quiet_fit(ct.ThresholdDiffusion(y, k_regimes=k_regimes))
    assert tuple(fit.thresholds) == best
    assert_allclose(fit.params.iloc[: 2 * k_regimes], regression(y, best).fit().params)


def test_covariances_match_statsmodels():
    y = irregular(CLEAR, 2000, 0.05) + 10
    model = ct.ThresholdDiffusion(y, thresholds=10, gamma=0.5)
    assert_allclose(
        quiet_fit(model, cov_type="HC0").bse[DRIFT], regression(y, [10]).fit(cov_type="HC0").bse
    )
    weighted = quiet_fit(model, "weighted")
    level = y.to_numpy()[:-1]
    process, regime = weighted.process, (level > 10) * 1
    # A step's variance is that at the level to which the drift carries it by half way.
    drift = process.const[regime] + process.slope[regime] * level
    steps, lowest = np.diff(y), level <= np.quantile(level, 0.05)
    seen = steps[lowest].sum() / np.diff(y.index)[lowest].sum()
    rise = np.maximum(drift, max(seen, 0) * lowest)
    variance = process.sigma[regime] ** 2 * (level + rise * np.diff(y.index) / 2)
    reference = regression(y, [10], variance).fit()
    assert weighted.converged
    assert_allclose(weighted.params[DRIFT], reference.params)
    assert_allclose(weighted.cov_params(column=DRIFT), reference.normalized_cov_params, atol=1e-10)


def test_held_coefficients_and_candidates():
    y = irregular(CLEAR, 500, 0.2)
    levels = y.quantile([0.3, 0.5, 0.7])
    with doubts_ignored():
        fit = ct.ThresholdDiffusion(y).fit_constrained({"slope[1]": -1}, candidates=[*levels, 9])
    fits = {}
    for level in levels:
        full = regression(y, [level])
        fits[level] = sm.WLS(full.endog + full.exog[:, 3], full.exog[:, :3], full.weights).fit()
    best = min(fits, key=lambda level: fits[level].ssr)
    assert_allclose(fit.params[[*DRIFT, "threshold[0]"]], [*fits[best].params, -1, best])
    assert fit.df_model == 6


def test_order_two_pairs_each_derivative_with_the_first_increment_after_it():
    gap = 0.1
    y = ct.CARProcess([1.8, 0.5], 1).simulate(np.arange(500) * gap, 0).to_numpy()
    slope = np.diff(y) / gap
    change, count = np.diff(slope), len(y) - 3
    x = np.column_stack([slope[:count], y[:count]])
    a = -np.linalg.solve(x.T @ x * gap, [x[:, 0] @ change[1:], x[:, 1] @ change[:-1]])
    sigma = np.sqrt(np.mean(change[:-1] ** 2) / (2 / 3 * gap))
    assert_allclose(
        quiet_fit(ct.CAR(y, order=2, trend="n", dt=gap), "girsanov").params, [*a, sigma]
    )


@pytest.mark.parametrize("a", [[1.5], [1.8, 0.5], [2, 2, 0.8]])
@pytest.mark.lengthy
def test_sigma_on_exponential_gaps(a):
    fit = quiet_fit(ct.CAR(irregular(ct.CARProcess(a, 1), 50_000, 0.01), order=len(a)), "girsanov")
    assert fit.params["sigma"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("cov_type", ["sandwich", "HC0"])
def test_standard_errors_of_sigma_and_gamma_match_their_spread(cov_type):
    process = ct.ThresholdDiffusionProcess(0.5, -0.25, [0.2, 0.3], 2, gamma=0.7)
    paths = process.simulate(np.arange(2000) * 0.02, 0, repetitions=100, scheme="euler", step=0.02)
    usable = [y for _, y in paths.items() if 0.1 < (y > 2).mean() < 0.9]
    fits = [
        quiet_fit(ct.ThresholdDiffusion(y, thresholds=2, gamma="estimate"), cov_type=cov_type)
        for y in usable
    ]
    ratios = np.array(
        [((fit.params - [0, 0, 0, 0, 0.2, 0.3, 0.7]) / fit.bse).iloc[4:] for fit in fits]
    )
    # About 100 ratios give their mean to 0.1 and their spread to 0.07; these are 3.5 such errors.
    assert np.abs(ratios.mean(axis=0)).max() < 0.35
    assert np.abs(ratios.std(axis=0) - 1).max() < 0.25


def test_covariances_agree_at_order_two_on_dense_data():
    model = ct.CAR(
        ct.CARProcess([1.8, 0.5], 1, mean=3).simulate(np.arange(200_000) * 0.01, 0), order=2
    )
    errors = [model.fit("girsanov", name).bse for name in ("arato", "sandwich", "HC0")]
    # All estimate one limit, from a span of 2,000, to within a few percent.
    assert_allclose(errors[1:], errors[:1] * 2, rtol=0.07)


def test_weights_that_go_round_are_averaged(data_folder):
    model = ct.ThresholdDiffusion(read_tbill(data_folder)[:"2007"], dt=0.046, gamma=0.5)
    fit = quiet_fit(model, "weighted")
    assert fit.converged
    assert "went round 2 fits" in " ".join(fit.notes)
    with doubts_ignored():
        assert "(mean weights)" in fit.summary().as_text()
    assert not quiet_fit(model, "weighted", maxiter=1).converged


def test_treasury_bill(data_folder):
    rate = read_tbill(data_folder)[:"2009"]
    fit = quiet_fit(ct.ThresholdDiffusion(rate, dt=0.046, gamma=0.5))
    assert fit.params["threshold[0]"] == 6.73
    assert_allclose(fit.params[DRIFT], [0.01819, -0.00382, 0.41663, -0.04804], atol=5e-6)
    assert_allclose(fit.process.sigma**2, [0.0188, 0.0679], atol=5e-5)
    fit = quiet_fit(
        ct.ThresholdDiffusion(rate, dt=0.046, gamma=0.5, thresholds=6.52), max_increment=0.9
    )
    assert_allclose(fit.params[DRIFT[2:]], [0.58723, -0.07132], atol=5e-6)
    assert_allclose(fit.bse[DRIFT], [0.0220, 0.0066, 0.2641, 0.0300], atol=5e-5)
    assert_allclose(fit.process.sigma**2, [0.0187, 0.0572], atol=5e-5)
