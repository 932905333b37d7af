"""Half-lives and long-run means. Their coverage is in ``benchmarks/studies/half_lives.py``."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

import ctarmodels as ct
from tests.series import FORMS, KINDS, ORDER_TWO, dated, doubts_ignored, fitted, quiet_fit

ENDS = ["estimate", "lower", "upper"]


def test_a_long_sample_has_the_normal_intervals():
    fit = ct.CAR(ct.CARProcess(0.1, 1, 3).simulate(100_000, 0)).fit()
    ends, errors = fit.conf_int(0.1), fit.bse
    rates = np.log(2) / fit.half_lives(0.1).loc[0, ["upper", "lower"]].to_numpy(float)
    means = fit.long_run_means(0.1).loc[0, ["lower", "upper"]].to_numpy(float)
    # Over 10,000 time constants the law is shifted by 0.02.
    assert_allclose(rates, ends.loc["a1"], atol=0.05 * errors["a1"])
    assert_allclose(means, ends.loc["mean"], atol=0.05 * errors["mean"])


def test_the_ends_are_those_of_a_grid_bootstrap():
    y, rng = ct.CARProcess(0.05, 1).simulate(400, 1), np.random.default_rng(0)
    shocks = rng.standard_normal((400, 4000))

    def ratios(paths, root):
        lagged, later = (x - x.mean(axis=0) for x in (paths[:-1], paths[1:]))
        size = (lagged**2).sum(axis=0)
        slope = (lagged * later).sum(axis=0) / size
        return (slope - root) * np.sqrt(size / (later - slope * lagged).var(axis=0))

    def excess(root, chance):
        start = np.where(np.arange(400) == 0, (1 - root**2) ** -0.5, 1.0)[:, None]
        paths = signal.lfilter([1], [1, -root], shocks * start, axis=0)
        return ratios(y.to_numpy(), root) - np.quantile(ratios(paths, root), chance)

    roots = [optimize.brentq(excess, 0.8, 0.999, (x,), xtol=1e-4) for x in (0.95, 0.05)]
    fit = ct.CAR(y, initialization="conditional").fit()
    found = np.log(2) / fit.half_lives(0.1).loc[0, ["lower", "upper"]].to_numpy(float)
    # The bootstrap's quantiles err by 0.035 standard errors.
    assert_allclose(found, -np.log(roots), atol=0.15 * fit.bse["a1"])


def test_a_random_walk_has_no_upper_end_and_no_bounded_mean():
    fit = quiet_fit(ct.CAR(np.random.default_rng(0).standard_normal(300).cumsum()))
    assert fit.half_lives().loc[0, "upper"] == np.inf
    assert fit.long_run_means().loc[0, ["lower", "upper"]].tolist() == [-np.inf, np.inf]


def test_white_noise_bounds_the_half_life_by_its_correlation():
    y = np.diff(np.random.default_rng(0).standard_normal(401))
    fit = quiet_fit(ct.CAR(y))
    ends = fit.half_lives().loc[0, ["lower", "upper"]].tolist()
    assert ends == pytest.approx([0, np.log(0.5) / np.log(1.96 / 20)], rel=0.03)
    reach = fit.long_run_means().loc[0, "upper"] - y.mean()
    assert reach == pytest.approx(1.96 * y.std() / 20, rel=0.03)


@pytest.mark.parametrize("kind", [*KINDS, *FORMS])
def test_every_kind_has_them_with_and_without_data(kind):
    fit, bare = fitted(kind), copy.copy(fitted(kind))
    bare.remove_data()
    bare, lives = pickle.loads(pickle.dumps(bare)), fit.half_lives()
    rates = -np.atleast_2d(fit.process.roots)[:, 0].real
    assert_allclose(np.log(2) / lives["estimate"], np.maximum(rates, 0))
    for frame in (lives.dropna(), fit.long_run_means().dropna()):
        assert frame.eval("lower <= estimate <= upper").all()
    assert bare.half_lives().equals(lives)
    assert bare.long_run_means().equals(fit.long_run_means())


@pytest.mark.parametrize("order", [1, 2])
def test_they_follow_the_units(order):
    y = (dated(150) if order == 1 else ORDER_TWO.simulate(150, 0) + 9.5).to_numpy()
    one = quiet_fit(ct.CTAR(y, order=order, thresholds=9, dt=1), correct_bias=False)
    other = quiet_fit(
        ct.CTAR(1e5 + y / 10, order=order, thresholds=1e5 + 0.9, dt=50), correct_bias=False
    )
    # The covariance of a constant and a rate loses twelve digits to the offset.
    assert_allclose(other.half_lives()[ENDS] / 50, one.half_lives()[ENDS], rtol=2e-3)
    means = (other.long_run_means()[ENDS] - 1e5) * 10
    assert_allclose(means, one.long_run_means()[ENDS], rtol=2e-3)


def test_a_mean_beyond_its_threshold_is_marked():
    with doubts_ignored():
        fit = ct.CTAR(dated(), dt=0.5, thresholds=9).filter([6, 0.6, 5, 0.5, 1, 1])
    assert fit.long_run_means()["estimate"].tolist() == [10, 10]
    assert fit.half_lives()["outside"].tolist() == [True, False]
    assert "long-run mean[0]*" in fit.summary().as_text()


def test_held_and_tied_parameters():
    held = ct.CAR(dated()).fit_constrained({"a1": 0.2})
    assert_allclose(held.half_lives()[ENDS], [[np.log(2) / 0.2, np.nan, np.nan]])
    assert_allclose(held.long_run_means()[["lower", "upper"]], held.conf_int().loc[["mean"]])
    level = ct.CAR(dated()).fit_constrained({"mean": 9}).long_run_means()
    assert_allclose(level[ENDS], [[9, np.nan, np.nan]])
    tied = ct.CTAR(dated(), thresholds=9).fit_constrained("a1[0] = a1[1]").half_lives()[ENDS]
    assert_allclose(tied.loc[0], tied.loc[1])
    assert_allclose(fitted("band").half_lives().loc[1, ENDS].tolist(), [np.inf, np.nan, np.nan])


def test_regressors_are_at_their_means():
    x = pd.Series(5 + np.cos(np.arange(400)), dated().index)
    fit = ct.CAR(dated() + 2 * x, x).fit()
    assert fit.long_run_means().loc[0, "estimate"] == pytest.approx(
        fit.params.iloc[:2] @ [1, x.mean()]
    )


def test_other_data_leave_the_intervals_as_they_were():
    fit = fitted("CAR")
    moved = pickle.loads(pickle.dumps(fit.apply(dated(30, seed=1))))
    assert moved.half_lives().equals(fit.half_lives())


def test_what_has_no_meaning_is_refused_and_left_out_of_the_summary():
    trend = ct.CAR(dated(), trend="ct").fit()
    with pytest.raises(ValueError, match="trend"):
        trend.long_run_means()
    assert "long-run" not in trend.summary().as_text()
    curved = quiet_fit(ct.ThresholdDiffusion(dated(), k_regimes=1, powers=[2]))
    with pytest.raises(ValueError, match="powers"):
        curved.half_lives()
    assert "alf-life" not in curved.summary().as_text()
    with pytest.raises(ValueError, match="alpha"):
        trend.half_lives(95)


@pytest.mark.parametrize(
    ("index", "options", "unit"),
    [
        (None, {}, "days"),
        (None, {"time_unit": "Y"}, "years"),
        (None, {"time_unit": "6h"}, "units of 6h"),
        (None, {"dt": 2}, "time units"),
        (pd.period_range("1990", periods=400, freq="M"), {}, "months"),
    ],
)
def test_the_summary_gives_the_unit(index, options, unit):
    fit = ct.CAR(dated() if index is None else dated().set_axis(index), **options).fit()
    estimate, lower, _ = fit.half_lives().loc[0, ENDS]
    row = fit.summary().as_text().partition(f"Time scales, in {unit}\nhalf-life")[2].split()
    # Four digits of the estimate are printed.
    assert_allclose([float(x) for x in row[:2]], [estimate, lower], atol=5e-4 * estimate)
