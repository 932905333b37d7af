"""The moment filter's kernel: its steps, its lanes, its last state and the terms of "tong_yeung".

A lane is one of the parameter vectors that the kernel filters at once.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize

import ctarmodels as ct
from ctarmodels.data import read_sample
from ctarmodels.engines.moments import likelihood as filters
from ctarmodels.engines.moments import recursion
from ctarmodels.engines.moments.recursion import METHODS
from ctarmodels.specification.coefficients import Batch, Regimes
from tests.engines.kalman.reference import companion
from tests.engines.moments import reference
from tests.engines.moments.reference import (
    LINEAR,
    equal_regimes,
    irregular,
    linear_step,
    log_density,
    moment_equations,
    slow,
    slow_filter,
)

METHODS = list(METHODS)


def as_regimes(x):
    return Regimes(x.a, x.const, x.sigma, x.thresholds, x.beta, boundary=x.boundary)


def as_sample(x):
    return read_sample(x.values, x.exog if x.exog.size else None, times=x.times)


def make(*coefficients):
    return as_regimes(reference.make(*coefficients))


def draw(regimes, gaps):
    return as_sample(reference.draw(regimes, gaps))


BAND, CYCLE = as_regimes(reference.BAND), as_regimes(reference.CYCLE)
ROUGH, THIRD = as_regimes(reference.ROUGH), as_regimes(reference.THIRD)


def terms(sample, regimes, method="gaussian"):
    return filters.terms(sample, Batch.of(regimes), method)[0]


@pytest.mark.parametrize(("roots", "gaps"), LINEAR)
def test_equal_regimes_give_the_exact_linear_terms_by_tong_and_yeung(roots, gaps):
    sample, expected, forms = equal_regimes(roots, gaps)
    for regimes in forms:
        found = terms(as_sample(sample), as_regimes(regimes), "tong_yeung")
        # Rounding only, which a short gap magnifies by the path's range over the step's sd.
        assert_allclose(found, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("regimes", [ROUGH, BAND, slow(THIRD)])
def test_short_steps_solve_the_moment_equations(regimes, monkeypatch):
    knots = np.linspace(0.0, 1e3, 400) ** 2
    for name in "_ROUGH_PATHS", "_SMOOTH_PATHS":
        monkeypatch.setattr(recursion, name, recursion._Steps(knots, knots[-1]))
    sample = draw(regimes, irregular(25))
    expected = slow_filter(sample, regimes, moment_equations(regimes))
    for got, wanted in zip(filters.run(sample, regimes, "gaussian"), expected, strict=True):
        # The error is of second order: 1e-2 with four steps, so 1e-5 at most with 400.
        assert_allclose(got, wanted, atol=2e-5, rtol=0)


@pytest.mark.parametrize("regimes", [ROUGH, BAND, slow(THIRD)])
def test_the_exact_step_far_from_thresholds_changes_nothing(regimes):
    sample = draw(regimes, 0.05 * irregular(300))
    # A lane with a fast root keeps its whole block from the short cut.
    lanes = Batch.of(regimes, replace(regimes, a=1e3 * np.abs(regimes.a)))
    stepped = filters.terms(sample, lanes, "gaussian")[0]
    assert (stepped != terms(sample, regimes)).any()
    assert_allclose(terms(sample, regimes), stepped, atol=1e-9, rtol=0)  # the promised smoothness


@pytest.mark.parametrize("regimes", [ROUGH, BAND, slow(THIRD)])
@pytest.mark.parametrize("method", ["piecewise", "tong_yeung"])
def test_switching_filters_match_a_textbook_filter(regimes, method):
    def advance(mean, cov, forces, gap, value):
        start, end = mean[0], value if method == "tong_yeung" else mean[0]
        crossed = [r for r in regimes.thresholds if min(start, end) < r < max(start, end)]
        for early, late in pairwise([0, *sorted((r - start) / (end - start) for r in crossed), 1]):
            j = regimes.regime_of(start + (end - start) * (early + late) / 2)
            mean, cov = linear_step(regimes, j, forces[j], (late - early) * gap, mean, cov)
        return mean, cov

    # Rounded values tie with each other and with the thresholds, and leap over a regime.
    sample = draw(regimes, irregular(50))
    exog = sample.exog if sample.exog.size else None
    sample = read_sample(np.round(1.5 * sample.values, 1), exog, times=sample.times)
    sample = replace(sample, cells=None)
    expected = slow_filter(sample, regimes, advance)
    for got, wanted in zip(filters.run(sample, regimes, method), expected, strict=True):
        assert_allclose(got, wanted, atol=1e-10, rtol=1e-10)  # rounding
    assert_allclose(terms(sample, regimes, method), log_density(sample, expected), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_units_and_level_do_not_matter(method):
    sample, scale, level, clock = draw(BAND, irregular(40)), 1e5, 3e5, 1e-7
    moved = read_sample(level + scale * sample.values, sample.exog, times=clock * sample.times)
    a = BAND.a / [clock, clock**2]
    regimes = make(
        a,
        BAND.const * scale / clock**2 + level * a[:, 1],
        BAND.sigma * scale / clock**1.5,
        level + scale * BAND.thresholds,
        BAND.beta * scale / clock**2,
    )
    expected = terms(sample, BAND, method) - np.log(scale)
    assert_allclose(terms(moved, regimes, method), expected, atol=1e-9, rtol=0)  # rounding


@pytest.mark.parametrize("method", METHODS)
def test_lanes_are_independent_and_wild_ones_are_not_finite(method):
    sample = draw(CYCLE, irregular(30))
    tame = [replace(CYCLE, a=CYCLE.a * 1.3**k, thresholds=np.array([k / 20])) for k in range(-9, 9)]
    wild = [
        *(replace(CYCLE, a=np.full((2, 2), x)) for x in (1e300, -1e6, np.inf, np.nan)),
        *(replace(CYCLE, sigma=np.full(2, x)) for x in (0.0, 1e200, np.nan)),
        replace(CYCLE, const=np.array([np.inf, 0.0])),
        replace(CYCLE, thresholds=np.array([np.nan])),
    ]
    together = filters.terms(sample, Batch.of(*wild, *tame), method)
    assert not (together[: len(wild)].sum(axis=1) > -np.inf).any()
    # A block takes the exact step only if all its lanes are clear, which moves the last digits.
    alone = [terms(sample, lane, method) for lane in tame]
    assert_allclose(together[len(wild) :], alone, rtol=1e-10, atol=1e-10)


def test_thresholds_out_of_order_give_nan():
    sample = draw(BAND, irregular(10))
    for method in METHODS:
        assert np.isnan(terms(sample, replace(BAND, thresholds=np.array([1.0, 0.0])), method)).all()


@pytest.mark.parametrize("field", ["a", "const", "sigma", "thresholds"])
def test_likelihood_is_smooth(field):
    sample = draw(CYCLE, np.ones(40))

    def along(factors):
        lanes = (replace(CYCLE, **{field: getattr(CYCLE, field) * x}) for x in factors)
        return filters.terms(sample, Batch.of(*lanes), "gaussian").sum(axis=1)

    # Over a short range, second differences are rounding noise.
    assert np.abs(np.diff(along(1 + 1e-8 * np.arange(32)), 2)).max() < 1e-10
    # Over a range in which steps are added, the slope has no jump: halving the spacing divides
    # third differences by 8, where a kink would give 2.
    values = along(np.linspace(0.5, 3.0, 4001))
    assert np.abs(np.diff(values[::2], 3)).max() > 6 * np.abs(np.diff(values, 3)).max()


@pytest.mark.parametrize("a", [[0.8], [0.7, 1.1], slow([2.0, 2.0, 0.8])])
def test_smoother_matches_dense_conditioning(a):
    regimes = make([a, a], [0.4, 0.4], [1.2, 1.2], [0.1])
    sample, p = draw(regimes, irregular(12)), len(a)
    row = np.array([5, 0, 5, 12, 3, 11, 5, 7, 12])
    offset = np.append(sample.gaps, 1.0)[row] * [0.7, 0.5, 0.2, 2.5, 0.0, 0.9, 0.7, 1.0, 0.0]
    mean, variance = filters.smooth(sample, regimes, row, offset)

    drift, centre = companion(regimes.a[0]), 0.4 / a[-1]
    stationary = linalg.solve_continuous_lyapunov(drift, -np.diag(np.eye(p)[-1]) * 1.2**2)
    times = np.append(sample.times, sample.times[row] + offset)
    lags = np.abs(times[:, None] - times[:13])
    cov = (linalg.expm(drift * lags[..., None, None]) @ stationary)[..., 0, 0]
    weights = linalg.solve(cov[:13], cov[13:].T).T
    # Rounding in the dense solve, whose condition number reaches 1e6.
    assert_allclose(mean, centre + weights @ (sample.values - centre), atol=1e-9)
    assert_allclose(variance, stationary[0, 0] - (weights * cov[13:]).sum(axis=1), atol=1e-9)
    assert_array_equal(mean[[4, 7, 8]], sample.values[[3, 8, 12]])
    assert_array_equal(variance[[4, 7, 8]], 0.0)


def test_bad_arguments_are_refused():
    sample = draw(CYCLE, np.ones(9))
    with pytest.raises(ValueError, match="method must be one of"):
        terms(sample, CYCLE, "euler")
    with pytest.raises(ValueError, match="regressors"):
        terms(sample, BAND)
    for row, offset in (-1, 0.0), (10, 0.0), (2, -0.1), (2, np.nan), (2, 1.5):
        with pytest.raises(ValueError, match="offset"):
            filters.smooth(sample, CYCLE, np.array([row]), np.array([offset]))


def best_fit(sample, build, start, method):
    """The least -2 log L, and where it is."""

    def objective(point):
        points = point + 1e-6 * np.vstack([np.zeros(len(point)), np.eye(len(point))])
        totals = -2 * filters.terms(sample, Batch.of(*map(build, points)), method).sum(axis=1)
        return totals[0], (totals[1:] - totals[0]) / 1e-6

    fit = optimize.minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-2})
    return fit.fun, fit.x


def test_ibm_by_tong_and_yeung(data_folder):
    changes = pd.read_csv(data_folder / "ibm.csv")["value"].pct_change().to_numpy()[1:219]
    sample = read_sample((changes - changes.mean()) / changes.std(ddof=1), None)

    def build(x):
        return make([[0.0], [x[0]]], [0, 0], np.exp(x[1:]), [-4 / 7])

    _, point = best_fit(sample, build, [10.0, -0.4, 1.4], "tong_yeung")
    # Independent values, to three digits.
    assert_allclose([point[0], *np.exp(point[1:])], [10.20, 0.699, 4.08], rtol=5e-3)


def test_thresholds_out_of_order_have_no_likelihood_under_a_held_regime():
    likelihood = ct.CTAR(np.sin(np.arange(150)), delay=1, k_regimes=3)._problem.likelihood("mle")
    assert isinstance(likelihood, filters.HeldRegime)
    params = np.array([[0, 0.5] * 3 + [1, 1, 1, 0.5, -0.5]], float)
    assert likelihood.totals(params) == -np.inf
