from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from ctarmodels import datasets
from ctarmodels.data import read_sample
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman.likelihood import LinearLikelihood
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import choose_method
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.linear import roots
from ctarmodels.processes.car import CARProcess
from ctarmodels.specification.linear import LinearSpecification

CAR1, CAR2 = LinearSpecification.of(order=1), LinearSpecification.of(order=2)


def fit(sample, specification, **options):
    """The estimate in the units of the sample, and its log-likelihood there."""
    problem = Problem(sample, specification)
    estimate = choose_method("mle", problem).solve(problem, Options(**options))
    objective = estimate.objective - sample.nobs * np.log(problem.scaling.scale)
    return replace(problem.restore(estimate), objective=objective)


def simulate(process, n, seed=0):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(size=n))
    return process.simulate(times, rng).to_numpy(), times, rng


def check_published(sample, specification, coefficients, loglike):
    estimate = fit(sample, specification)
    # The reference values were computed elsewhere, and have four digits.
    assert_allclose(estimate.params[1:], coefficients, rtol=4e-4)
    assert_allclose(estimate.objective, loglike, atol=0.003)
    assert estimate.converged
    assert not estimate.notes


def test_the_series_of_hyndman():
    lynx = read_sample(np.log10(datasets.load_lynx().to_numpy()), None)
    check_published(lynx, CAR2, [0.5129, 0.5076, 0.3984], 2.8213)
    sunspots = read_sample(datasets.load_sunspots().to_numpy()[49:225], None)
    check_published(sunspots, CAR2, [0.7899, 0.5004, 30.655], -738.393)
    furnace = read_sample(datasets.load_furnace(), None, time_unit="6min")
    check_published(furnace, CAR1, [0.12947, 16.226], -19798.74 / 2)


def test_the_ibm_returns(data_folder):
    changes = 100 * pd.read_csv(data_folder / "ibm.csv")["value"].pct_change().to_numpy()[1:219]
    check_published(read_sample(changes, None), CAR1, [1.563, 1.695], -295.324)


@pytest.mark.parametrize(
    ("settings", "errors"),
    [
        ({"ma_order": 1, "noise": True}, False),
        ({"intercept": False}, True),
        ({"noise": True, "held": {"a1": 1.0, "x": 0.9}}, False),
        ({"noise": True, "ma_order": 1, "held": {"b1": 0.5, "noise_sd": 0.3}}, False),
        ({"held": {"sigma": 2.0, "mean": 0.2}}, False),
        ({"held": {"a1": 2.0, "a2": 1.0}}, False),
    ],
    ids=str,
)
def test_no_general_optimiser_improves_on_the_fit(settings, errors):
    values, times, rng = simulate(CARProcess([0.8, 0.5], 1.0, b=[0.5]), 150)
    exog = pd.DataFrame({"x": rng.normal(size=150)})
    values = values + exog["x"] + 0.3 * rng.normal(size=150)
    sample = read_sample(values, exog, times=times, errors=np.full(150, 0.3) if errors else None)
    specification = LinearSpecification.of(order=2, exog_names=("x",), **settings)
    estimate, likelihood = fit(sample, specification), LinearLikelihood(sample, specification)
    assert_allclose(
        estimate.params, specification.constraints.impose(estimate.params), rtol=1e-12
    )  # rounding
    assert_allclose(likelihood.loglike(estimate.params), estimate.objective, rtol=1e-12)

    def loss(free):
        params = estimate.params.copy()
        params[specification.free] = free
        return np.nan_to_num(-likelihood.loglike(params), nan=1e9)

    found = optimize.minimize(loss, estimate.params[specification.free] * 1.1, method="L-BFGS-B")
    assert -found.fun < estimate.objective + 1e-6  # ten times the tolerance of the search


def test_a_long_series_is_fitted_through_subsamples():
    values, times, _ = simulate(CARProcess([0.8, 0.5], 1.0), 30_000)
    sample = read_sample(values, None, times=times)
    estimate, likelihood = fit(sample, CAR2), LinearLikelihood(sample, CAR2)
    covariance = np.linalg.inv(-likelihood.hessian(estimate.params))
    score = likelihood.scores(estimate.params).sum(axis=0)
    assert score @ covariance @ score < 1e-5  # twice the gain that is left
    assert (np.abs(estimate.params - [0, 0.8, 0.5, 1]) < 4 * np.sqrt(np.diag(covariance))).all()


def test_irregular_times_show_an_oscillation_above_their_average_nyquist_frequency():
    values, times, _ = simulate(CARProcess([0.1, 81.0], 1.0), 120)
    estimate = fit(read_sample(values, None, times=times), CAR2)
    # Four standard errors from a continuous record, and its neighbouring aliases are further.
    assert_allclose(np.sqrt(estimate.params[2]), 9.0, atol=4 * np.sqrt(0.1 / 2 / 120))


def test_nearly_regular_times_give_the_slowest_alias_unless_a_start_asks_for_another():
    times = np.floor(365.25 * np.arange(300)) / 365.25
    sample = read_sample(CARProcess([0.1, 25.0], 1.0).simulate(times, 0), None)
    default, asked = fit(sample, CAR2), fit(sample, CAR2, start=np.array([0.0, 0.2, 24.0, 1.0]))
    found = [roots(estimate.params[1:3]).imag.max() for estimate in (default, asked)]
    # Far less than the distance between aliases.
    assert_allclose(found, [2 * np.pi - 5, 5], atol=0.2)


def test_the_likelihood_does_not_fall_as_the_model_grows():
    values, times, _ = simulate(CARProcess([0.5], 1.0), 60)
    sample = read_sample(values, None, times=times)
    orders = [(1, 0), (2, 0), (2, 1), (3, 1)]
    best = [fit(sample, LinearSpecification.of(order=p, ma_order=q)).objective for p, q in orders]
    assert (np.diff(best) > -2e-3).all()  # the tolerance of the climbs on the way


def test_a_regressor_beside_a_very_smooth_process():
    rng, times = np.random.default_rng(0), np.arange(600.0)
    exog = pd.DataFrame({"x": rng.normal(size=600)})
    values = CARProcess([3e-3, 3e-6, 1e-9], 1e-7).simulate(times, rng) + exog["x"].to_numpy()
    specification = LinearSpecification.of(order=3, exog_names=("x",))
    sample = read_sample(values.to_numpy(), exog)
    truth = LinearLikelihood(sample, specification).loglike(
        np.array([0, 1, 3e-3, 3e-6, 1e-9, 1e-7])
    )
    assert fit(sample, specification).objective > truth


def test_notes():
    values, times, _ = simulate(CARProcess([0.8, 0.5], 1.0), 100)
    sample = read_sample(values, None, times=times)
    # A smooth series is the opposite of a noisy one.
    silent = fit(sample, LinearSpecification.of(order=1, noise=True))
    assert (silent.params[-1], silent.bounded) == (0.0, (3,))
    assert "bound of zero" in silent.notes[0].message
    hurried = fit(sample, CAR2, maxiter=1)
    assert not hurried.converged
    assert hurried.notes[0].category == "ConvergenceWarning"


def test_refusals():
    values, times, _ = simulate(CARProcess([0.5], 1.0), 40)
    sample = read_sample(values, None, times=times)
    with pytest.raises(EstimationError, match="No stationary process"):
        fit(sample, LinearSpecification.of(order=2, held={"a1": -1.0}))
    with pytest.raises(EstimationError, match="at one time"):
        fit(replace(sample, gaps=np.append(0.0, sample.gaps[1:])), CAR1)
    with pytest.raises(EstimationError, match="exactly"):
        fit(replace(sample, exog=2 * values[:, None]), CAR1.changed(exog_names=("x",)))


@pytest.mark.parametrize("kind", ["line", "cycle", "alternating", "spike", "step", "noise"])
@pytest.mark.parametrize("huge_gap", [0.0, 1e9])
def test_awkward_series_give_a_finite_fit(kind, huge_gap):
    t = np.arange(30.0)
    values = {
        "line": t,
        "cycle": np.sin(t),
        "alternating": t % 2,
        "spike": 1.0 * (t == 7),
        "step": 1.0 * (t > 7),
        "noise": np.random.default_rng(0).standard_cauchy(30),
    }[kind]
    estimate = fit(read_sample(values, None, times=t + huge_gap * (t > 20)), CAR2)
    assert np.isfinite([*estimate.params, estimate.objective]).all()
