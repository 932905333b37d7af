"""Exact maximum likelihood for a CAR, against published fits and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ctarmodels as ct
from ctarmodels.exceptions import ConvergenceWarning, EstimationError
from tests.series import doubts_ignored, quiet_fit


def simulate(process, n, seed=0):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(size=n))
    return process.simulate(times, rng).to_numpy(), times, rng


def check_published(model, coefficients, loglike):
    fit = quiet_fit(model)
    # The reference values were computed elsewhere, and have four digits.
    assert_allclose(fit.params.iloc[1:], coefficients, rtol=4e-4)
    assert_allclose(fit.llf, loglike, atol=0.003)
    assert fit.converged
    assert all(note.startswith("The residuals") for note in fit.notes)


def test_the_series_of_hyndman():
    lynx, sunspots = np.log10(ct.datasets.load_lynx()), ct.datasets.load_sunspots().iloc[49:225]
    check_published(ct.CAR(lynx, order=2), [0.5129, 0.5076, 0.3984], 2.8213)
    check_published(ct.CAR(sunspots, order=2), [0.7899, 0.5004, 30.655], -738.393)
    furnace = ct.CAR(ct.datasets.load_furnace(), time_unit="6min")
    check_published(furnace, [0.12947, 16.226], -19798.74 / 2)


def test_the_ibm_returns(data_folder):
    changes = 100 * pd.read_csv(data_folder / "ibm.csv")["value"].pct_change().to_numpy()[1:219]
    check_published(ct.CAR(changes), [1.563, 1.695], -295.324)


@pytest.mark.parametrize(
    ("options", "held"),
    [
        ({"ma_order": 1, "measurement_error": True}, {}),
        ({"trend": "n", "measurement_error": 0.3}, {}),
        ({"measurement_error": True}, {"a1": 1.0, "x": 0.9}),
        ({"measurement_error": True, "ma_order": 1}, {"b1": 0.5, "noise_sd": 0.3}),
        ({}, {"sigma": 2.0, "mean": 0.2}),
        ({}, {"a1": 2.0, "a2": 1.0}),
    ],
    ids=str,
)
def test_no_general_optimiser_improves_on_the_fit(options, held):
    values, times, rng = simulate(ct.CARProcess([0.8, 0.5], 1.0, b=[0.5]), 150)
    exog = pd.DataFrame({"x": rng.normal(size=150)})
    values = values + exog["x"] + 0.3 * rng.normal(size=150)
    model = ct.CAR(values, exog, times=times, order=2, **options)
    with doubts_ignored():
        fit = model.fit_constrained(held) if held else model.fit()
    assert fit.params[list(held)].to_dict() == held
    assert_allclose(model.loglike(fit.params), fit.llf, rtol=1e-12)  # rounding
    start = 1.1 * fit.params.drop(list(held))

    def loss(free):
        params = dict(zip(start.index, free, strict=True)) | held
        params |= {name: abs(params[name]) for name in ("sigma", "noise_sd") if name in params}
        return min(-model.loglike(params), 1e9)

    found = optimize.minimize(loss, start, method="L-BFGS-B")
    assert -found.fun < fit.llf + 1e-6  # ten times the tolerance of the search


def test_a_long_series_is_fitted_through_subsamples():
    values, times, _ = simulate(ct.CARProcess([0.8, 0.5], 1.0), 30_000)
    model = ct.CAR(values, times=times, order=2)
    fit = model.fit()
    score = model.score(fit.params)
    assert score @ fit.cov_params() @ score < 1e-5  # twice the gain that is left
    assert (np.abs(fit.params - [0, 0.8, 0.5, 1]) < 4 * fit.bse).all()


def test_irregular_times_show_an_oscillation_above_their_average_nyquist_frequency():
    values, times, _ = simulate(ct.CARProcess([0.1, 81.0], 1.0), 120)
    fit = quiet_fit(ct.CAR(values, times=times, order=2))
    # Four standard errors from a continuous record, and its neighbouring aliases are further.
    assert_allclose(np.sqrt(fit.params["a2"]), 9.0, atol=4 * np.sqrt(0.1 / 2 / 120))


def test_nearly_regular_times_give_the_slowest_alias_unless_a_start_asks_for_another():
    times = np.floor(365.25 * np.arange(300)) / 365.25
    model = ct.CAR(ct.CARProcess([0.1, 25.0], 1.0).simulate(times, 0), order=2)
    default, asked = quiet_fit(model), quiet_fit(model, start_params=[0.0, 0.2, 24.0, 1.0])
    found = [fit.process.roots.imag.max() for fit in (default, asked)]
    # Far less than the distance between aliases.
    assert_allclose(found, [2 * np.pi - 5, 5], atol=0.2)


def test_the_likelihood_does_not_fall_as_the_model_grows():
    values, times, _ = simulate(ct.CARProcess([0.5], 1.0), 60)
    orders = [(1, 0), (2, 0), (2, 1), (3, 1)]
    best = [quiet_fit(ct.CAR(values, times=times, order=p, ma_order=q)).llf for p, q in orders]
    assert (np.diff(best) > -2e-3).all()  # the tolerance of the climbs on the way


def test_a_regressor_beside_a_very_smooth_process():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    model = ct.CAR(ct.CARProcess([3e-3, 3e-6, 1e-9], 1e-7).simulate(600, rng) + x, x, order=3)
    assert quiet_fit(model).llf > model.loglike([0, 1, 3e-3, 3e-6, 1e-9, 1e-7])


def test_notes():
    values, times, _ = simulate(ct.CARProcess([0.8, 0.5], 1.0), 100)
    # A smooth series is the opposite of a noisy one.
    silent = quiet_fit(ct.CAR(values, times=times, measurement_error=True))
    assert silent.params["noise_sd"] == 0
    assert silent.bse.isna().tolist() == [False, False, False, True]
    assert "bound of zero" in " ".join(silent.notes)
    with doubts_ignored(), pytest.warns(ConvergenceWarning):
        assert not ct.CAR(values, times=times, order=2).fit(maxiter=1).converged


def test_refusals():
    values, times, _ = simulate(ct.CARProcess([0.5], 1.0), 40)
    with pytest.raises(EstimationError, match="No stationary process"):
        ct.CAR(values, times=times, order=2).fit_constrained({"a1": -1.0})
    with pytest.raises(EstimationError, match="exactly"):
        ct.CAR(values, 2 * values, times=times).fit()


@pytest.mark.parametrize("kind", ["line", "cycle", "noise"])
@pytest.mark.parametrize("huge_gap", [0.0, 1e9])
def test_awkward_series_give_a_finite_fit(kind, huge_gap):
    t = np.arange(30.0)
    noise = np.random.default_rng(0).standard_cauchy(30)
    values = {"line": t, "cycle": np.sin(t), "noise": noise}[kind]
    fit = quiet_fit(ct.CAR(values, times=t + huge_gap * (t > 20), order=2))
    assert np.isfinite([*fit.params, fit.llf]).all()
