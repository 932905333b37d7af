"""The linear model with initialization="conditional", and the warning that points to it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import ctarmodels as ct
from ctarmodels.exceptions import EstimationError, NonStationaryWarning
from tests.engines.kalman.reference import companion
from tests.series import doubts_ignored, sandwich_errors

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")


def conditional(*data, **options):
    return ct.CAR(*data, initialization="conditional", **options)


def dense_parts(a, b, times):
    """The paths of Z from each unit state, and the covariance of Z from a state of zero."""
    p, matrix = len(a), companion(a)
    h = np.pad([1.0, *b], (0, p - len(b) - 1))
    generator = np.zeros((p * p + 1,) * 2)
    generator[:-1, :-1] = np.kron(matrix, np.eye(p)) + np.kron(np.eye(p), matrix)
    generator[-2, -1] = 1.0
    states = linalg.expm(times[:, None, None] * generator)[:, :-1, -1].reshape(-1, p, p)
    moves = linalg.expm(np.abs(times[:, None] - times)[..., None, None] * matrix)
    earlier = np.where(times[:, None] < times, *np.indices(moves.shape[:2]))
    covariance = np.einsum("i,stij,stjk,k->st", h, moves, states[earlier], h)
    return h @ linalg.expm(times[:, None, None] * matrix), covariance


@pytest.mark.parametrize(
    ("a", "b", "noise"),
    [
        ([0.7], [], 0.3),
        ([0.0], [], 0.0),
        ([-0.2], [], 0.0),
        ([2.0, 1.0], [], 0.0),
        ([0.8, 0.0], [0.5], 0.3),
        ([1.5, 2.0, 0.6], [0.4], 0.1),
        ([1.0, 2.0, -0.1], [], 0.0),
    ],
    ids=str,
)
def test_likelihood_smoother_and_forecast_match_dense_matrices(a, b, noise):
    rng, p, n = np.random.default_rng(0), len(a), 16
    times = np.append(0.0, np.cumsum(rng.uniform(0.3, 1.0, n - 1)))
    x, z = rng.normal(size=n), rng.normal(size=n).cumsum() + 30 * np.exp(-times)
    model = conditional(
        z + 2 + 0.5 * x, x, times=times, order=p, ma_order=len(b), measurement_error=noise > 0
    )
    params = [2.0, 0.5, *a, *b, 1.3, *[noise] * (noise > 0)]
    asked = np.array([0.4 * times[1], times[8] + 0.1, times[-1] + 2])
    paths, covariance = dense_parts(a, b, np.append(times, asked))
    covariance = 1.3**2 * covariance + np.diag(np.append(np.full(n, noise**2), [0, 0, noise**2]))
    # What the first p values leave unexplained does not depend on the start.
    contrasts = np.hstack([-paths[p:] @ np.linalg.inv(paths[:p]), np.eye(n + 3 - p)])
    joint, seen = contrasts @ covariance @ contrasts.T, contrasts[:-3, :n] @ z
    weights = np.linalg.solve(joint[:-3, :-3], joint[:-3, -3:]).T
    mean = weights @ seen - contrasts[-3:, :n] @ z + 2
    variance = np.diag(joint[-3:, -3:] - weights @ joint[:-3, -3:])

    results = model.filter(params)
    laws = results.get_prediction(asked[:2], exog=[0, 0]), results.get_forecast(asked[2:], exog=[0])
    # The dense sums lose about half their digits.
    expected = stats.multivariate_normal(cov=joint[:-3, :-3]).logpdf(seen)
    assert_allclose(results.llf_obs.iloc[p:].sum(), expected, rtol=1e-7)
    assert_allclose([results.llf, model.loglike(params)], results.llf_obs.sum(), rtol=1e-12)
    assert_allclose(np.concatenate([law.predicted_mean for law in laws]), mean, rtol=1e-6)
    assert_allclose(np.concatenate([law.var_pred_mean for law in laws]), variance, rtol=1e-6)


@pytest.mark.parametrize(("rate", "start"), [(2.0, 15.0), (0.0, 0.0), (-0.3, 3.0)])
def test_order_one_is_the_diffusion_with_one_regime(rate, start):
    y = ct.CARProcess([rate], 1.0).simulate(np.arange(400) / 40, 0, initial=start)
    own, other = conditional(y).fit(), ct.ThresholdDiffusion(y, k_regimes=1).fit("mle")
    assert_allclose(own.llf, other.llf, atol=1e-3)  # the tolerance of the threshold search
    slope = -np.log(np.polyfit(y.iloc[:-1], y.iloc[1:], 1)[0]) * 40
    assert abs(own.params["a1"] - slope) < 0.01 * own.bse["a1"]
    assert_allclose(own.bse["a1"], other.bse["slope[0]"], rtol=0.02)  # both are differences


def test_a_random_walk_has_no_mean():
    y = np.random.default_rng(0).normal(size=200).cumsum()
    walk = conditional(y).fit_constrained({"a1": 0})
    sigma = np.sqrt(np.mean(np.diff(y) ** 2))
    assert_allclose(walk.params, [y.mean(), 0, sigma], rtol=1e-12)
    assert (walk.df_model, walk.bse.isna().tolist()) == (1, [True, True, False])
    assert "mean has no effect" in walk.notes[0]
    ahead = walk.get_forecast(4)
    assert_allclose(ahead.predicted_mean, y[-1], rtol=1e-12)
    assert_allclose(ahead.var_pred_mean, sigma**2 * np.arange(1, 5), rtol=1e-12)
    drift = conditional(y, pd.DataFrame({"t": np.arange(200.0)})).fit_constrained({"a1": 0})
    assert_allclose(drift.params["t"], np.diff(y).mean(), rtol=1e-9)
    with pytest.raises(EstimationError, match="initialization='conditional'"):
        ct.CAR(y).fit_constrained({"a1": 0})


@pytest.mark.parametrize("start", [[25.0, 0.0], [0.0, 25.0]], ids=["level", "derivative"])
def test_a_far_start_is_named_and_the_remedy_works(start):
    y = ct.CARProcess([1.0, 1.0], 1.0).simulate(np.arange(600) / 10, 0, initial=start)
    for method in ("mle", "girsanov"):
        with pytest.warns(NonStationaryWarning, match="initialization='conditional'"):
            distorted = ct.CAR(y, order=2).fit(method)
        assert not any("span" in note for note in distorted.notes)
    results = conditional(y, order=2).fit()
    assert not results.notes
    assert (abs(results.params - [0, 1, 1, 1]) < 4 * results.bse).all()


def test_stationary_starts_are_seldom_called_far():
    paths = ct.CARProcess([0.1], 1.0).simulate(100, 0, repetitions=100)
    notes = [note for name in paths for note in ct.CAR(paths[name]).fit().notes]
    assert sum("far out" in note for note in notes) <= 2  # a rate of 1% rarely gives more


def test_the_likelihood_does_not_fall_as_the_order_grows():
    times = np.cumsum(np.random.default_rng(0).exponential(size=80))
    y = ct.CARProcess([0.3], 1.0).simulate(times, 0, initial=20.0)
    orders = [(1, 0), (2, 0), (3, 0), (3, 1)]
    best = [conditional(y, order=p, ma_order=q).fit().llf for p, q in orders]
    assert (np.diff(best) > -2e-3).all()  # the tolerance of the climbs on the way


def integrated_series():
    """A series with a unit root, a far start and measurement error."""
    rng, times = np.random.default_rng(0), np.arange(300) / 5
    y = ct.CARProcess([1.0, 0.0], 1.0).simulate(times, rng, initial=[5.0, 20.0])
    return y + 0.1 * rng.normal(size=300)


@pytest.mark.lengthy
def test_the_bootstrap_has_the_spread_of_the_standard_errors():
    model = conditional(integrated_series().iloc[:280], order=2, measurement_error=True)
    results, free = model.fit_constrained({"a2": 0}), ["a1", "sigma", "noise_sd"]
    # A standard deviation from 200 replicates errs by 5%, and a standard error from one series of
    # 280 observations by about as much. This allows three errors of their ratio.
    draws = results.bootstrap(200, rng=0, progress=False)
    assert_allclose(draws.bse[free], results.bse[free], rtol=0.21)


def test_results_follow_the_option():
    y = integrated_series()
    model = conditional(y.iloc[:280], order=2, measurement_error=True)
    results = model.fit_constrained({"a2": 0})
    free = results.bse.notna().to_numpy()
    assert (abs(results.params - [0, 1, 0, 1, 0.1]) < 4 * results.bse)[free].all()
    assert np.abs(model.score(results.params)[free] * results.bse[free]).max() < 1e-2
    robust = model.fit_constrained({"a2": 0}, cov_type="sandwich")

    def terms(x):
        return model.loglikeobs([results.params["mean"], x[0], 0, *x[1:]])

    # Both are from differences, whose errors are of the order of the squared steps.
    assert_allclose(robust.bse[free], sandwich_errors(terms, results.params[free]), rtol=1e-3)
    # The mean of 12 replicates errs by 0.29 of their spread. This allows four such errors.
    means = results.bootstrap(12, rng=0, progress=False).params.mean()
    assert (abs(means - results.params) < 1.15 * results.bse)[free].all()
    assert abs(results.standardized_resid.std() - 1) < 0.05  # sigma was fitted to them

    longer = results.append(y.iloc[280:])
    assert_allclose(longer.llf_obs.iloc[2:280], results.llf_obs.iloc[2:], atol=1e-8)
    assert_allclose(results.apply(y).llf, longer.llf, rtol=1e-12)
    law = results.get_forecast(3)
    paths = results.simulate(3, repetitions=2000, rng=0, parameter_uncertainty=True)
    # The mean of 2,000 paths errs by 0.022 standard deviations.
    assert (abs(paths.mean(axis=1) - law.predicted_mean) < 0.1 * law.var_pred_mean**0.5).all()
    results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.model.initialization == "conditional"
    assert_allclose(loaded.forecast(3), law.predicted_mean, rtol=1e-12)


def test_refusals():
    y = ct.CARProcess([0.5], 1.0).simulate(50, 0)
    with pytest.raises(ValueError, match="initialization must be"):
        ct.CAR(y, initialization="diffuse")
    for method in ("yule_walker", "yule_walker_derivative", "arma"):
        with pytest.raises(ValueError, match="initialization='conditional'"):
            conditional(y).fit(method)
    with pytest.raises(ValueError, match="cov_type"):
        conditional(y).fit(cov_type="arato")
    with pytest.raises(ValueError, match="no others"):
        conditional(y.iloc[:3], order=3).loglike([0, 3, 3, 1, 1])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("size", [1e-3, 1e-4, 1e-7])
def test_a_nearly_straight_line_is_fitted_and_named(size, order):
    shocks = size * np.random.default_rng(4).normal(size=150)
    y, options = np.cumsum(2 + shocks), {"initialization": "conditional"}
    with pytest.warns(ct.exceptions.CTARModelsWarning) as caught:
        ct.CAR(y, order=order, **options).fit()
    assert any("nearly a straight line" in str(each.message) for each in caught)
    with doubts_ignored():
        mended = ct.CAR(y, trend="ct", **options).fit()
    assert not any("straight" in note for note in mended.notes)
    # The fitted rate moves sigma by half its own size, which is a few hundredths.
    assert mended.params["sigma"] == pytest.approx(shocks.std(), rel=0.1)
