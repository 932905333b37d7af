"""The three likelihoods against independent ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import ctarmodels as ct
from ctarmodels.engines.vector.bridge import bridge_moments
from ctarmodels.specification.coefficients import Regimes
from tests.vector import reference

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")


@pytest.mark.parametrize("rank", [3, 1, 0])
def test_averages_noise_and_separate_times_have_the_dense_likelihood(rank):
    rng = np.random.default_rng(rank)
    times = {
        "a": np.sort(rng.uniform(0, 9, 9)),
        "b": np.array([1.0, 2, 3, 5, 6, 7, 8, 9]),
        "c": np.sort(np.append(np.arange(7) * 1.3 + 0.45, 9.0)),
    }
    windows = {"a": 0.0, "b": 1.0, "c": 0.6}
    data = {name: pd.Series(rng.standard_normal(len(own)), own) for name, own in times.items()}
    model = ct.VectorCAR(
        data, rank=rank, average={"b": True, "c": 0.6}, measurement_error={"a": True, "c": True}
    )
    params = pd.Series(rng.uniform(0.1, 0.5, len(model.param_names)), model.param_names)
    params[params.index.str.contains(r"^(?:a\.a|b\.b|c\.c)|ec1$")] *= -2
    fit = model.filter(params)
    drift = fit.coefficients().to_numpy()
    noise = np.array([params["noise_sd.a"], 0.0, params["noise_sd.c"]]) ** 2
    cells = [
        (at, time - windows[name], time, value)
        for at, (name, series) in enumerate(data.items())
        for time, value in series.items()
    ]
    cells.sort(key=lambda cell: cell[2])
    system = drift[:, 0], drift[:, 1:] @ fit.beta.T.to_numpy(), fit.shock_cov().to_numpy()
    terms = reference.dense_terms(cells, *system, noise)
    firsts = np.unique([cell[0] for cell in cells], return_index=True)[1]
    assert fit.llf == pytest.approx(np.delete(terms, firsts).sum(), abs=1e-7)


def test_one_column_is_the_conditional_car():
    y = ct.CARProcess(0.4, sigma=2, mean=3).simulate(300, rng=0)
    y = y[np.random.default_rng(0).random(300) < 0.7]
    vector, scalar = (
        ct.VectorCAR(y.to_frame("y")).fit(),
        ct.CAR(y, initialization="conditional").fit(),
    )
    rate = -vector.params["y.y"]
    found = [vector.params["y.const"] / rate, rate, vector.params["sigma.y"]]
    assert found == pytest.approx(scalar.params.tolist(), rel=1e-5)
    assert vector.llf_obs.iloc[1:].tolist() == pytest.approx(
        scalar.llf_obs.iloc[1:].tolist(), abs=1e-4
    )
    assert vector.forecast(3)["y"].tolist() == pytest.approx(scalar.forecast(3).tolist(), rel=1e-5)


def test_a_held_regime_with_regressors_and_a_delay_is_a_normal_step_in_each_gap():
    rng = np.random.default_rng(1)
    gaps = rng.choice([1.0, 2.0], 80)
    data = reference.error_correction(rng, gaps, parts=5)
    x = pd.Series(rng.standard_normal(81), data.index, name="x")
    options = {"rank": 1, "thresholds": 0.0, "delay": 2, "switching_variance": True}
    fit = ct.VectorCTAR(data, x, **options).fit()
    values, beta, total = data.to_numpy(), fit.beta["ec1"].to_numpy(), 0.0
    for t, gap in enumerate(gaps):
        if (read := np.searchsorted(data.index, data.index[t] - 2, "right") - 1) >= 0:
            j = int(values[read] @ beta > 0)
            const, loadings, slopes = fit.coefficients(j).to_numpy().T
            system = (
                const + slopes * x.iloc[t],
                np.outer(loadings, beta),
                fit.shock_cov(j).to_numpy(),
            )
            slope, shift, covariance = reference.step_law(*system, gap)
            total += stats.multivariate_normal(slope @ values[t] + shift, covariance).logpdf(
                values[t + 1]
            )
    assert fit.llf == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"lags": 1}, {"average": {"b": True}, "measurement_error": True}]
)
def test_a_panel_adds_the_likelihoods_of_its_groups(options):
    rng = np.random.default_rng(2)
    one = reference.error_correction(rng, np.ones(60), parts=5)
    # Groups with the same values in another order have the panel's variance.
    groups = {"p": one, "q": one.iloc[::-1].set_axis(one.index)}
    fit = ct.VectorCAR(pd.concat(groups), rank=1, **options).fit()
    apart = [ct.VectorCAR(own, rank=1, **options).filter(fit.params) for own in groups.values()]
    assert fit.llf == pytest.approx(sum(each.llf for each in apart), abs=1e-8)
    pd.testing.assert_frame_equal(fit.forecast(2, group="q"), apart[1].forecast(2))


def test_the_moments_along_a_step_are_those_of_simulated_paths():
    """Paths from one start are binned by their end, and so are the moments at those ends."""
    rng, count, parts = np.random.default_rng(3), 40_000, 100
    const, rates, level = np.array([0.0, -0.8]), np.array([0.2, 1.0]), np.full(count, 0.8)
    integrals = np.zeros((count, 3))
    for _ in range(parts):
        above = (level > 0.5).astype(int)
        move = (const[above] - rates[above] * level) / parts + 0.11 * rng.standard_normal(count)
        for z in (level, level + move):
            integrals += np.column_stack([z, z > 0.5, z * (z > 0.5)]) / (2 * parts)
        level = level + move
    process = Regimes(rates[:, None], const, np.full(2, 1.1), np.array([0.5]), np.zeros((2, 0)))
    mean, covariance = bridge_moments(process, np.full(count, 0.8), level, np.ones(count))
    for rows in np.array_split(np.argsort(level), 4):
        errors = integrals[rows] - mean[rows]
        # The integrals have standard deviations near 0.25, so their means have errors near 0.003.
        assert errors.mean(axis=0) == pytest.approx(0, abs=0.012)
        assert np.cov(errors.T) == pytest.approx(covariance[rows].mean(axis=0), abs=0.008)


def test_crossings_between_equal_regimes_give_the_linear_likelihood():
    rng = np.random.default_rng(4)
    const, loadings = np.tile([0.1, 0.0, -0.1], (2, 1)), np.tile([-0.3, 0.1, 0.1], (2, 1))
    design = const, loadings, np.array([1.0, -0.5, -0.5]), 0.7 * np.eye(3) + 0.3
    data = reference.error_correction(rng, rng.uniform(0.2, 2, 260), *design, parts=20) + 50
    data = data.drop(data.index[np.r_[20:30, 100:150]])
    linear = ct.VectorCAR(data, rank=1).fit()
    model = ct.VectorCTAR(data, rank=1)
    level = float((data @ linear.beta["ec1"]).median())
    both = model.filter([linear.params.get(x.partition("[")[0], level) for x in model.param_names])
    # The lattice leaves an error of about 1e-4 a step.
    assert model.crossing
    assert both.llf == pytest.approx(linear.llf, abs=0.03)
    np.testing.assert_allclose(both.standardized_resid, linear.standardized_resid, atol=0.01)


@pytest.mark.parametrize("switching_variance", [False, True])
def test_running_sums_find_the_best_of_every_pair_of_thresholds(switching_variance):
    data = reference.error_correction(np.random.default_rng(5), np.ones(70), parts=1)
    options = {"k_regimes": 3, "trim": 0.2, "switching_variance": switching_variance}
    fit = ct.VectorCTAR(data, beta=[1, -1], lags=0, **options).fit()
    spread = (data["a"] - data["b"]).to_numpy()[:-1]
    order, changes = np.argsort(spread), np.diff(data, axis=0)

    def llf(cuts):
        squares, counts = [], np.diff([0, *cuts, 70])
        for rows in np.split(order, cuts):
            x = np.vander(spread[rows], 2)
            left = changes[rows] - x @ linalg.lstsq(x, changes[rows])[0]
            squares.append(left.T @ left)
        own = np.array(squares) / counts[:, None, None]
        logs = np.linalg.slogdet(own if switching_variance else [sum(squares) / 70] * 3)[1]
        return -counts @ (logs + 2 * np.log(2 * np.pi * np.e)) / 2

    best = max(llf([i, j]) for i in range(15, 41) for j in range(i + 15, 56))
    assert fit.llf == pytest.approx(best, abs=1e-8)


@pytest.mark.lengthy
def test_the_search_and_its_interval_follow_the_profile_at_every_threshold():
    rng = np.random.default_rng(6)
    data = reference.error_correction(rng, np.ones(120), parts=20, held=True)
    data.iloc[5::7, 0] = np.nan
    options = {"beta": [1, -1], "trim": 0.15}
    fit = ct.VectorCTAR(data, **options).fit()
    levels = np.sort((data["a"].ffill() - data["b"]).to_numpy()[:-1])[18:102]
    middles = (levels[1:] + levels[:-1]) / 2
    profile = np.array([ct.VectorCTAR(data, thresholds=x, **options).fit().llf for x in middles])
    assert fit.llf == pytest.approx(profile.max(), abs=1e-6)
    below = np.append(0, np.cumsum(np.exp(profile - profile.max()) * np.diff(levels)))
    ends = np.interp([0.25, 0.75], below / below[-1], levels)
    assert fit.threshold_conf_int(0.5).iloc[0].tolist() == pytest.approx(ends, abs=0.02)


def test_a_constrained_fit_is_the_maximum_and_has_the_hessians_errors():
    rng = np.random.default_rng(7)
    matrix = np.array([[-0.4, 0.2], [0.1, -0.2]])
    data = reference.linear(rng, np.ones(1000), np.array([1.0, 0]), matrix, reference.COVARIANCE)
    model = ct.VectorCAR(data.mask(rng.random(data.shape) < 0.2))
    fit = model.fit_constrained("b.const = 0, sigma.a = sigma.b")
    free = fit.params.drop(["b.const", "sigma.b"])

    def llf(x):
        params = dict(zip(free.index, x, strict=True))
        return model.loglike(params | {"b.const": 0.0, "sigma.b": params["sigma.a"]})

    def gradient(x):
        return optimize.approx_fprime(x, llf, 1e-6)

    errors = fit.bse[free.index].to_numpy()
    assert np.abs(gradient(free) * errors).max() < 0.005
    hessian = optimize.approx_fprime(free, gradient, 1e-4)
    # The two estimates of the information differ by terms of the order of n^-1/2.
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(-hessian))), rel=0.08)
    assert fit.bse["sigma.b"] == pytest.approx(fit.bse["sigma.a"])
    assert np.isnan(fit.bse["b.const"])


def test_the_sandwich_of_a_regression_is_whites():
    import statsmodels.api as sm

    data = reference.error_correction(np.random.default_rng(8), np.ones(200), parts=1)
    fit = ct.VectorCAR(data, lags=0).fit(cov_type="sandwich")
    peer = sm.OLS(np.diff(data["b"]), sm.add_constant(data.to_numpy()[:-1])).fit(cov_type="HC0")
    assert fit.bse[["b.const", "b.a", "b.b"]].tolist() == pytest.approx(peer.bse, rel=1e-4)
