"""Intervals of responses, outside variables, and half-lives by size.

The coverage of the intervals is in ``benchmarks/studies/responses.py``.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import ctarmodels as ct
from ctarmodels.engines.diffusion import backward, transition
from ctarmodels.specification.coefficients import Regimes
from tests.results.test_dynamics import given
from tests.series import dated, doubts_ignored, fitted, quiet_fit

ENDS = ["estimate", "lower", "upper"]


def test_at_order_one_a_linear_interval_is_that_of_the_half_life():
    fit = fitted("CAR")
    lives, found = fit.half_lives(0.1)[ENDS], fit.impulse_responses([0, 3], -2, alpha=0.1)
    assert_allclose(found, [[-2] * 3, -2 * 0.5 ** (3 / lives.iloc[0, [0, 2, 1]])])
    assert (found.columns.name, found.attrs) == ("exact", {"exact": True})
    assert_allclose(fit.half_lives(0.1, size=[1, -5]), np.tile(lives, (2, 1)))


def test_draws_allow_for_the_bias_of_a_rate_as_half_lives_do():
    fit = quiet_fit(ct.CTAR(ct.CARProcess(0.06, 1).simulate(400, rng=0), k_regimes=1, lags=0))
    roots, error = 0.5 ** (1 / fit.half_lives(0.2)[ENDS].iloc[0]), fit.bse["a1[0]"]
    # The 10% point of 1,000 draws has an error of 0.055 standard errors.
    assert_allclose(fit.impulse_responses(1, alpha=0.2).iloc[1], roots, atol=0.17 * error)
    assert roots.iloc[1:].mean() - roots.iloc[0] > 0.34 * error
    by_size = fit.half_lives(0.2, size=3, draws=20)["estimate"]
    assert by_size[3] == pytest.approx(fit.half_lives()["estimate"][0])


def test_a_vector_interval_allows_for_the_bias_of_the_slowest_root():
    slow, fast = (ct.CARProcess(a, 1).simulate(400, rng=k) for k, a in enumerate((0.06, 1.0)))
    system = ct.VectorCAR(pd.DataFrame({"a": slow, "b": fast}), lags=0).fit()
    alone = quiet_fit(ct.CTAR(slow, k_regimes=1, lags=0))
    found = system.impulse_responses(1, alpha=0.2).loc[("a", "a", 1.0)]
    roots = 0.5 ** (1 / alone.half_lives(0.2)[ENDS].iloc[0])
    # The bias is over twice this tolerance, as the test above shows.
    assert_allclose(found - found.iloc[0], roots - roots.iloc[0], atol=0.17 * alone.bse["a1[0]"])


def test_relations_are_weighed_by_their_likelihood_over_the_angle():
    trend = np.random.default_rng(1).normal(size=200).cumsum()
    gap = ct.CARProcess(0.08, 1).simulate(200, rng=2).to_numpy()
    data = pd.DataFrame({"a": trend + gap, "b": trend})
    with doubts_ignored():
        fit = ct.VectorCAR(data, rank=1, lags=0).fit()
    levels, changes = (x - x.mean(axis=0) for x in (data.to_numpy()[:-1], np.diff(data, axis=0)))
    angles = np.linspace(0, np.pi, 2000, endpoint=False)
    root = np.linalg.cholesky(fit._fitted.system.covariance[0])
    betas = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.inv(root)
    relations = levels @ betas.T
    squares, products = (relations**2).sum(axis=0), changes.T @ relations
    explained = (products * np.linalg.solve(changes.T @ changes, products)).sum(axis=0) / squares
    weights, loadings = (1 - explained) ** (-199 / 2), products[0] / squares * betas[:, 0]

    mixture, at = fit._fitted.over_relations, fit.params.index.get_loc("a.ec1")
    moves, error = mixture.means[:, at] - fit.params["a.ec1"], fit.bse["a.ec1"]
    for power in (1, 2):
        expected = np.average((loadings - fit.params["a.ec1"]) ** power, weights=weights)
        # A refit's log-likelihood, and so its weight, has a tolerance of 5%.
        assert mixture.weights @ moves**power == pytest.approx(expected, rel=0.05)
    assert mixture.weights @ moves > 0.1 * error


@pytest.mark.lengthy
def test_an_interval_keeps_its_relative_accuracy_as_the_response_dies_out():
    model = ct.CTAR(ct.CARProcess(0.5, 1).simulate(300, rng=0), thresholds=0)
    with doubts_ignored():
        fit = model.fit_constrained("a1[0] = a1[1], const[0] = const[1], sigma[0] = sigma[1]")
    near, far = fit.impulse_responses([1, 20], start=0, alpha=0.05, draws=39).to_numpy()
    # Each draw's response is exp(-rate horizon). The grid's steps lose a few percent by then.
    assert_allclose(far, near**20, rtol=0.1)


@pytest.mark.parametrize(("gamma", "boundary"), [(0.0, "A"), (0.0, "C"), (0.5, "B")])
def test_the_grid_has_the_means_of_the_exact_law(gamma, boundary):
    a, const, sigma = np.array([[0.2], [1.0]]), np.array([0.9, 2.5]), np.array([0.5, 1.0])
    regimes = Regimes(a, const, sigma, np.array([3.0]), np.empty((2, 0)), gamma, boundary)
    starts, horizons = np.array([1.0, 2.9, 3.0, 6.0]), np.array([0.1, 1.0, 10.0])
    found = backward.conditional_means([regimes] * 2, np.tile(starts, (2, 1)), horizons, 0.5)
    exact = transition.conditional_moments(regimes, starts.repeat(3), np.tile(horizons, 4))[0]
    # The grid promises about three digits, and the levels reach 6.
    assert_allclose(found, [exact.reshape(4, 3)] * 2, atol=0.006)


@pytest.mark.lengthy
def test_a_threshold_interval_agrees_with_the_delta_method_in_a_long_sample():
    y = ct.CTARProcess([0.3, 1.0], 0, 1, 0).simulate(8000, rng=0)
    model = ct.CTAR(y, thresholds=0, switching_variance=False)
    fit = model.fit()

    def response(params):
        return given(model, params).impulse_responses([2], 1.5, -0.5).iloc[0]

    root = np.linalg.cholesky(fit.cov_params()).T
    error = np.linalg.norm([response(fit.params + x) - response(fit.params) for x in root])
    estimate, *ends = fit.impulse_responses([2], 1.5, -0.5, alpha=0.2, draws=400).iloc[0]
    # The 10% point of 400 draws has an error of 0.085 standard errors.
    assert_allclose((np.array(ends) - estimate) / error, [-1.28, 1.28], atol=0.3)


def test_the_average_gives_each_start_its_own_regressors():
    y = dated(20)
    x = pd.Series(np.linspace(-3, 3, 20), y.index, name="x")
    rates, consts = [0.2, 1.5], np.array([2.0, 15.0])
    model = ct.CTAR(y, x, dt=0.5, thresholds=y.median())
    fit = given(model, [2, 0.2, 1, 15, 1.5, 1, 1, 1])
    each = []
    for level, push in zip(y, x, strict=True):
        process = ct.CTARProcess(rates, consts + push, 1, y.median())
        each.append(np.diff(process.conditional_moments(np.array([level, level + 1]), 1.0)[0]))
    assert fit.impulse_responses([1.0]).iloc[0] == pytest.approx(np.mean(each))


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("form", [{}, {"order": 2}, {"lags": 0}], ids=str)
def test_an_outside_path_chooses_the_regime_of_each_step(form, delay):
    y = dated(60)
    z = pd.Series(np.resize([1.0, -1.0, -1.0], 60), y.index)
    a = np.array([[0.9, 0.2], [1.4, 0.7]])[:, -form.get("order", 1) :]
    model = ct.CTAR(y, threshold_variable=z, thresholds=0, delay=delay, dt=1, **form)
    fit = given(model, [1, *a[0], 2, *a[1], 1, 2])
    drifts = [np.vstack([np.eye(len(x))[1:], -x[::-1]]) for x in a]
    steps = [np.eye(1) + x if "lags" in form else linalg.expm(x) for x in drifts]
    path, state, expected = [1.0, 1.0, -1.0, 1.0, -1.0], 2 * np.eye(a.shape[1])[0], [2.0]
    for key in np.append(z, path)[59 - delay :][:5]:
        state = steps[int(key > 0)] @ state
        expected.append(state[0])
    by_date = pd.Series(path, pd.bdate_range(y.index[-1], periods=6)[1:])[::-1]
    for own in (path, by_date):
        assert_allclose(fit.impulse_responses(5, 2, threshold_variable=own), expected, atol=1e-4)
    known = fit.impulse_responses(1 + delay, 2)
    assert_allclose(known, expected[: 2 + delay], atol=1e-4)
    assert known.attrs["exact"]
    high = [np.linalg.matrix_power(steps[1], k)[0, 0] for k in range(4)]
    assert_allclose(fit.impulse_responses(3, threshold_variable=5), high, atol=1e-4)
    with pytest.raises(ValueError, match="a value for each horizon"):
        fit.impulse_responses(2 + delay)
    with pytest.raises(ValueError, match="must have shape"):
        fit.impulse_responses(4, threshold_variable=path)
    with pytest.raises(ValueError, match="depends on its path"):
        fit.half_lives(size=1)


@pytest.mark.lengthy
def test_a_half_life_by_size_halves_the_response_from_the_long_run_mean():
    fit = fitted("band")
    lives = fit.half_lives(size=[0.2, -3], draws=20)
    assert lives.attrs["start"] == pytest.approx(fit.process.stationary.mean())
    for size, life in lives["estimate"].items():
        response = fit.impulse_responses([life], size, lives.attrs["start"])
        assert response.iloc[0] == pytest.approx(size / 2, rel=1e-6)
    assert (lives["lower"] < lives["estimate"]).all()
    assert (lives["estimate"] < lives["upper"]).all()


def test_a_response_that_explodes_never_halves():
    fit = given(ct.CTAR(dated() - 9, thresholds=0), [0, 0.3, 0, -0.1, 1, 1])
    assert fit.half_lives(size=5, start=3, draws=20)["estimate"].tolist() == [np.inf]


def test_at_order_two_it_is_the_first_time_that_the_response_has_halved():
    fit = given(ct.CAR(dated(), order=2), [9, 0.2, 1.0, 1])
    step = np.array([[0, 1], [-1.0, -0.2]])
    life = optimize.brentq(lambda t: linalg.expm(step * t)[0, 0] - 0.5, 0, 2)
    held = fit.model.fit_constrained({"a1": 0.2, "a2": 1.0})
    assert_allclose(held.half_lives(size=-2, draws=20), [[life] * 3], rtol=1e-3)


@pytest.mark.lengthy
@pytest.mark.parametrize("options", [{}, {"delay": 1}, {"lags": 1}], ids=str)
def test_intervals_follow_the_units(options):
    y = dated().reset_index(drop=True)
    with doubts_ignored():
        one, two = (ct.CTAR(x, thresholds=x.median(), **options).fit() for x in (y, 5 + 100 * y))
    for ask in (
        lambda fit, unit: fit.impulse_responses(3, unit, alpha=0.1, draws=20) / unit,
        lambda fit, unit: fit.half_lives(size=unit, draws=20),
    ):
        assert_allclose(ask(two, 100), ask(one, 1), rtol=0.01)
    assert one.impulse_responses(1).attrs["exact"] == (not options)


@pytest.mark.lengthy
def test_refusals():
    fit = fitted("CTAR")
    for ask, message in [
        (lambda: fit.half_lives(size=[1, 0]), "none of them zero"),
        (lambda: fit.half_lives(start=9), "Give size"),
        (lambda: fit.impulse_responses(2, alpha=5), "alpha"),
        (lambda: fit.impulse_responses(2, threshold_variable=1), "follows no outside series"),
        (lambda: fitted("past change").impulse_responses(5000, start=9), "may take minutes"),
        (lambda: given(fit.model, [2, 0.2, -1, -0.2, 1, 1, 9]).half_lives(size=1), "not return"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()
