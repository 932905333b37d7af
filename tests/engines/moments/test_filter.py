"""The moment filter, against exact linear terms, an ODE solver and published fits."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from ctarmodels.datasets import load_lynx
from tests.engines.moments.reference import (
    BAND,
    CYCLE,
    LINEAR,
    ROUGH,
    THIRD,
    draw,
    equal_regimes,
    furnace,
    irregular,
    log_density,
    make,
    moment_equations,
    observed,
    slow,
    slow_filter,
)


def terms(sample, regimes, method="gaussian"):
    return regimes.model(sample).loglikeobs(regimes.params, method)[1:]


def filtered(sample, regimes, method="gaussian"):
    return regimes.model(sample).filter(regimes.params, method)


def best_fit(sample, build, start):
    """The least -2 log L, and where it is."""
    model = build(np.array(start)).model(sample)

    def objective(point):
        return -2 * model.loglikeobs(build(point).params, "gaussian")[1:].sum()

    fit = optimize.minimize(objective, start, method="BFGS", options={"gtol": 1e-2, "eps": 1e-6})
    return fit.fun, fit.x


@pytest.mark.parametrize(("roots", "gaps"), LINEAR)
def test_equal_regimes_give_the_exact_linear_terms(roots, gaps):
    sample, expected, forms = equal_regimes(roots, gaps)
    for regimes in forms:
        for method in ("gaussian", "piecewise"):
            # Rounding only, which a short gap magnifies by the path's range over the step's sd.
            assert_allclose(terms(sample, regimes, method), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("regimes", [ROUGH, CYCLE, BAND, slow(THIRD)])
def test_step_error_is_far_below_sampling_error(regimes):
    sample = draw(regimes, np.ones(100))
    expected = log_density(sample, slow_filter(sample, regimes, moment_equations(regimes)))
    # A term has a standard deviation of 0.7 from sample to sample; this is a hundredth of it.
    assert np.sqrt(np.mean((terms(sample, regimes) - expected) ** 2)) < 0.007


@pytest.mark.parametrize("a", [[0.0, 0.0], [-0.1, 0.5], [0.5, -0.1]])
def test_regimes_need_not_be_stationary(a):
    regimes = replace(CYCLE, a=np.array([a, a]))
    assert np.isfinite(terms(draw(CYCLE, irregular(30)), regimes)).all()


def test_a_huge_gap_ends_at_the_fixed_point_of_the_moment_equations():
    sample = observed([0.3, 0.1, -0.4, 0.5, 0.2], [0, 1, 2, 3, 1e12])
    got = filtered(sample, CYCLE)
    mean, cov = moment_equations(CYCLE)(np.zeros(2), np.eye(2), CYCLE.const, 100.0, None)
    # The tolerance of the reference's integrator.
    found = got.fittedvalues.iloc[-1], got.conditional_volatility.iloc[-1] ** 2
    assert_allclose(found, [mean[0], cov[0, 0]], atol=1e-5)


def test_smoother_joins_the_observations_across_thresholds():
    sample = draw(BAND, irregular(30))
    results = filtered(sample, BAND)
    for share, values in (1e-7, sample.values[:-1]), (1 - 1e-7, sample.values[1:]):
        law = results.get_prediction(sample.times[:-1] + share * sample.gaps)
        # The path has a slope of a few units, and 1e-7 of a gap in which to move.
        assert_allclose(law.predicted_mean, values, atol=1e-6)
        assert_allclose(law.var_pred_mean, 0.0, atol=1e-12)


def test_furnace_at_hyndmans_model_a():
    sample = furnace()
    regimes = make([[0.1569], [0.1284]], [21.98, 22.04], [14.22, 53.15], [195.4])
    errors = filtered(sample, regimes, "piecewise").resid.iloc[1:]
    # Independent values, to their last digit.
    assert -2 * terms(sample, regimes, "piecewise").sum() == pytest.approx(19245.64, abs=0.005)
    assert np.mean(errors**2) == pytest.approx(231.4, abs=0.05)


def test_lynx_at_order_two():
    def build(x):
        a = x[:4].reshape(2, 2)
        return make(a, x[4:6] + 6.7 * a[:, 1], np.exp(x[6:8]), x[8:])

    sample = observed(np.log(load_lynx()))
    value, point = best_fit(sample, build, [0.5, 0.5, 0.5, 0.5, 0, 0, 0, 0, 6.1])
    # An independent filter gave 164.6 near 6.1. Its first state, which weighs on one term, differs.
    assert value == pytest.approx(164.6, abs=1.0)
    assert point[-1] == pytest.approx(6.1, abs=0.1)


def test_furnace_by_moments():
    def build(x):
        a = x[:2, None] / 10
        return make(a, 10 * x[2:4] + 150 * a[:, 0], np.exp(x[4:6]), 100 * x[6:])

    sample = furnace()
    value, point = best_fit(sample, build, [0.6, 0.6, 0, -2, 2.6, 3.8, 1.75])
    # Euler steps give 19228.8, 19227.2 and 19227.0 with 30, 300 and 3,000 to a gap. Our own
    # step error is at most 2e-4 a term where sigma triples.
    assert value == pytest.approx(19227.0, abs=2 * 2e-4 * len(sample.values))
    assert 100 * point[-1] == pytest.approx(174.2, abs=0.5)
