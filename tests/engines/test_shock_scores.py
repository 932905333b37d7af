"""The exact scores of a CAR(1) with other shocks, against differences of the moment filter."""

import numpy as np
import pytest

import ctarmodels as ct
from ctarmodels.data import read_sample
from ctarmodels.engines.moments.likelihood import Filter
from ctarmodels.engines.shock_scores import FirstOrderShocks, linear_recursion
from ctarmodels.estimation.ascent import Ascent
from ctarmodels.specification.linear import LinearSpecification
from ctarmodels.specification.shocks import Shocks

VALUES = {"mean": 0.3, "a1": 0.2, "sigma": 0.9, "vol_alpha": 0.12, "vol_rate": 0.1}
VALUES |= {"slow_alpha": 0.03, "slow_rate": 0.01, "vol_leverage": -0.05, "nu": 5.0, "skew": 0.3}


def likelihoods(shocks, rounded=False, count=300, **options):
    rng = np.random.default_rng(5)
    times = np.cumsum(rng.choice([0.02, 1.0, 1.0, 3.0], count))
    values = ct.CARProcess([0.2], 1.0).simulate(times, rng).to_numpy()
    sample = read_sample(np.round(2 * values) / 2 if rounded else values, None, times=times)
    assert (sample.cells is not None) == rounded
    model = LinearSpecification.of(shocks=shocks, **options)
    own = linear_recursion(sample, model)
    assert type(own) is FirstOrderShocks
    return own, Filter(sample, model, "piecewise"), np.array([VALUES[x] for x in model.names])


def assert_agree(own, other, params):
    terms = other.evaluate(params[np.newaxis])[0]
    assert own.evaluate(params[np.newaxis])[0] == pytest.approx(terms, abs=1e-9)
    assert own.exact_scores(params)[0] == pytest.approx(terms, abs=1e-9)
    # The error of the filter's central differences sets the tolerance.
    assert own.scores(params) == pytest.approx(other.scores(params), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("volatility", ["constant", "garch", "score"])
@pytest.mark.parametrize("dist", ["normal", "t", "skewt"])
def test_terms_and_scores_are_the_filters(dist, volatility, rounded):
    assert_agree(*likelihoods(Shocks(dist, volatility, volatility != "constant"), rounded))


@pytest.mark.parametrize("rate", [0.0, -0.01, 1e-9, 20.0])
def test_scores_hold_at_any_rate_in_a_short_series_without_a_mean(rate):
    own, other, params = likelihoods(Shocks("t", "garch"), count=40, intercept=False)
    params[0] = rate
    assert_agree(own, other, params)


def test_scores_follow_a_tie():
    ties = (("vol_rate", 0.0, (("a1", 0.5),)),)
    assert_agree(*likelihoods(Shocks("t", "garch"), held={"nu": 5.0}, ties=ties))


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("volatility", ["garch", "score"])
def test_hessian_is_the_filters(volatility, rounded):
    own, other, params = likelihoods(Shocks("t", volatility), rounded)
    expected = other._differences(params, 0.002, 0.0003)
    scale = np.sqrt(np.abs(np.outer(expected.diagonal(), expected.diagonal())))
    # The filter's second differences are good to about 1e-4 at these steps, and no better.
    assert own.hessian(params) / scale == pytest.approx(expected / scale, abs=1e-3)


@pytest.mark.parametrize("vol_rate", [0.1, 1e-8])
def test_a_search_has_the_slopes_of_its_own_coordinates(vol_rate):
    """At its bound, the rate to which sigma is linked is a hundredth of a difference's step."""
    own, _, params = likelihoods(Shocks("t", "garch", True))
    params[2], params[4] = 0.3 / vol_rate**0.5, vol_rate
    unbounded = np.full(len(params), 1e-30), np.full(len(params), np.inf)
    ascent = Ascent(own, np.arange(len(params)), *unbounded)
    x = ascent.coordinates.encode(params)
    totals = own.totals(ascent.coordinates.decode(params, x + 1e-7 * np.eye(len(x) + 1, len(x))))
    expected = (totals[:-1] - totals[-1]) / 1e-7
    # A forward difference errs by its step times a curvature of some thousands.
    assert ascent._slopes(params, x, None)[1].gradient == pytest.approx(expected, abs=2e-3)
