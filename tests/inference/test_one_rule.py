"""The default intervals and covariance, rebuilt from plain refits by the manual's formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ctarmodels as ct
from tests.series import doubts_ignored, quiet_fit

OUTSIDE = np.random.default_rng(1).standard_normal(240)


def series(rates, consts, sigmas, thresholds, count=240, **options):
    process = ct.CTARProcess(rates, consts, sigmas, thresholds, **options)
    given = {"threshold_variable": OUTSIDE[:count]} if options.get("threshold_variable") else {}
    return process.simulate(count, rng=3, **given)


def refits(model, names, grid):
    """The weight, estimates and covariance of a plain fit at each row of ``grid``."""
    fits = []
    for row in grid:
        with doubts_ignored():
            fits.append(model.fit_constrained(dict(zip(names, np.atleast_1d(row), strict=True))))
    llf = np.array([x.llf for x in fits])
    covariances = np.nan_to_num([x.cov_params() for x in fits])
    return np.exp(llf - llf.max()), np.array([x.params for x in fits]), covariances


def assert_follows_the_rule(fit, weights, params, covariances, slack):
    """``slack`` is a share of each standard error, and of each interval's width."""
    weights, distances = weights / weights.sum(), params - fit.params.to_numpy()
    expected = np.tensordot(weights, covariances + np.einsum("ki,kj->kij", distances, distances), 1)
    known = fit.bse.notna().to_numpy()
    errors = np.sqrt(np.diag(expected))[known]
    differences = (fit.cov_params().to_numpy() - expected)[np.ix_(known, known)]
    assert np.abs(differences / np.outer(errors, errors)).max() < 2 * slack
    for k, name in enumerate(fit.params.index):
        if name in fit.threshold_conf_int().index:
            order = np.argsort(params[:, k])
            levels, place = np.unique(params[order, k].round(9), return_inverse=True)
            masses = np.bincount(place, weights[order])
            ends = np.interp([0.025, 0.975], np.cumsum(masses) - masses / 2, levels)
        else:
            law = stats.norm(params[:, k], np.sqrt(covariances[:, k, k]) + 1e-12)
            ends = [
                optimize.brentq(lambda x, p=p, law=law: weights @ law.cdf(x) - p, -1e3, 1e3)
                for p in (0.025, 0.975)
            ]
        got = fit.conf_int().loc[name].to_numpy()
        assert np.abs(got - ends).max() < slack * np.ptp(ends), (name, got, ends)


def around(fit, name, count):
    """Even levels across the part of the profile that has any weight."""
    profile = fit.threshold_profile(list(fit.threshold_conf_int().index).index(name))
    inside = np.flatnonzero(profile > -8)
    low, high = profile.index[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(profile) - 1)]
    return low + (high - low) * (np.arange(count) + 0.5) / count


ONE = {
    "held": lambda: ct.CTAR(
        series([0.5] * 2, [-0.25, 0.25], [1, 1.2], 0.2, threshold_variable="outside"),
        threshold_variable=OUTSIDE,
        trim=0.1,
    ),
    "jump in sigma": lambda: ct.CTAR(series([0.3, 0.6], 0, [0.7, 1.2], 0.0), trim=0.1),
    "kink": lambda: ct.CTAR(
        series([0.2, 1.5], 0, 1, 0.0, 1000), continuous=True, switching_variance=False, trim=0.05
    ),
    "transition": lambda: ct.CTAR(
        series(
            [0.6] * 2,
            [-0.8, 0.8],
            1,
            0.2,
            threshold_variable="outside",
            transition="logistic",
            width=0.3,
        ),
        threshold_variable=OUTSIDE,
        transition="logistic",
        width=0.3,
        trim=0.1,
    ),
}


@pytest.mark.parametrize("form", ONE)
def test_one_threshold(form):
    model = ONE[form]()
    fit = quiet_fit(model)
    grid = around(fit, "threshold[0]", 150 if form in ("held", "jump in sigma") else 50)
    # The fit takes V at a few refits. It also takes theta at one end of each gap between values,
    # which matters where sigma jumps and a regime has as few as the 25 steps that it has here.
    slack = 0.125 if form == "jump in sigma" else 0.05
    assert_follows_the_rule(fit, *refits(model, ["threshold[0]"], grid), slack)


@pytest.mark.lengthy
def test_two_thresholds_take_their_joint_weight():
    y = series([0.5] * 3, [-0.9, 0.3, -0.9], 1, [-0.5, 0.5], threshold_variable="outside")
    model = ct.CTAR(y, k_regimes=3, threshold_variable=OUTSIDE, switching_variance=False, trim=0.1)
    fit = quiet_fit(model)
    names = ["threshold[0]", "threshold[1]"]
    grid = np.reshape(np.meshgrid(*(around(fit, name, 28) for name in names)), (2, -1)).T
    grid = grid[np.diff(np.searchsorted(np.sort(OUTSIDE[:-1]), grid))[:, 0] >= 24]
    assert_follows_the_rule(fit, *refits(model, names, grid), slack=0.1)


@pytest.mark.lengthy
def test_a_band_takes_the_joint_weight_of_its_edges():
    y = series([1.0, 0, 1.0], 0, 0.6, [-0.8, 0.8], 600)
    model = ct.CTAR.band(y, target="centre", switching_variance=False)
    fit = quiet_fit(model)
    names = ["centre", "half_width"]
    grid = np.reshape(np.meshgrid(*(around(fit, name, 24) for name in names)), (2, -1)).T
    assert_follows_the_rule(fit, *refits(model, names, grid), slack=0.1)


@pytest.mark.parametrize("cov_type", ["oim", "sandwich"])
@pytest.mark.parametrize("form", ["held", "transition"])
def test_at_a_known_threshold_they_are_the_textbooks(form, cov_type):
    model = ONE[form]()
    fit = quiet_fit(model, cov_type=cov_type, threshold_uncertainty=False)
    known = fit.params.index != "threshold[0]"
    block, scores = np.ix_(known, known), model.score_obs(fit.params)[:, known]
    inverse = np.linalg.inv(model.information(fit.params)[block])
    expected = inverse if cov_type == "oim" else inverse @ scores.T @ scores @ inverse
    errors = np.sqrt(np.diag(expected))
    # Two Hessians by differences agree to a thousandth.
    assert_allclose(fit.bse[known], errors, rtol=2e-3)
    normal = np.add.outer(fit.params[known].to_numpy(), [0, 0]) + np.outer(
        fit.bse[known], [-1, 1]
    ) * stats.norm.ppf(0.975)
    assert_allclose(fit.conf_int()[known], normal)
    assert "taken as known" in fit.summary().as_text()
    default = quiet_fit(model, cov_type=cov_type)
    assert f"averaged {cov_type}" in default.summary().as_text()
    assert default.threshold_conf_int().equals(fit.threshold_conf_int())


def test_half_lives_and_means_mix_their_laws_at_known_thresholds():
    model = ONE["held"]()
    fit = quiet_fit(model)
    with doubts_ignored():
        fits = [model.fit_constrained({"threshold[0]": r}) for r in around(fit, "threshold[0]", 40)]
    weights = np.exp([x.llf - fit.llf for x in fits])
    alphas = np.array([0.001, 0.004, 0.015, 0.05, 0.12, 0.3, 0.6])
    chances = np.concatenate([alphas / 2, 1 - alphas[::-1] / 2])
    for name in ("half_lives", "long_run_means"):
        low, high = getattr(fit, name)().loc[0, ["lower", "upper"]]
        below = []
        for own in fits:
            ends = np.array(
                [getattr(own, name)(a).loc[0, ["lower", "upper"]] for a in alphas], float
            )
            levels = np.concatenate([ends[:, 0], ends[::-1, 1]]).clip(-1e9, 1e9)
            below.append(stats.norm.cdf(np.interp([low, high], levels, stats.norm.ppf(chances))))
        # A twentieth of an interval's width moves a tail of 0.025 by 0.01.
        assert_allclose(np.average(below, 0, weights), [0.025, 0.975], atol=0.01)
