import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import ctarmodels as ct
from tests.series import CLEAR, ORDER_TWO, dated, doubts_ignored, quiet_fit, read_tbill


def deviance(fit):
    return -2 * fit.llf_obs.iloc[1:].sum()


def test_furnace():
    y = ct.datasets.load_furnace()
    fit = quiet_fit(ct.CTAR(y, time_unit="6min"))
    assert (fit.method, fit.converged) == ("mle", True)
    assert 170 < fit.params["threshold[0]"] < 200
    assert deviance(fit) <= 19125
    assert 2 * (fit.llf - ct.CAR(y, time_unit="6min").fit().llf) > 500


def test_lynx():
    fit = quiet_fit(ct.CTAR(np.log(ct.datasets.load_lynx()), order=2))
    assert (fit.method, fit.converged) == ("gaussian", True)
    assert deviance(fit) < 165
    assert fit.params["threshold[0]"] == pytest.approx(6.1, abs=0.1)


def test_treasury_bill_has_every_term_finite(data_folder):
    fit = quiet_fit(
        ct.ThresholdDiffusion(read_tbill(data_folder)[:"2007"], dt=0.046, gamma=0.5), "mle"
    )
    assert fit.converged
    assert np.isfinite(fit.llf_obs).all()
    assert np.isfinite(fit.bse.iloc[:-1]).all()


@pytest.mark.parametrize("method", ["mle", "gaussian", "piecewise"])
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # scipy's own SLSQP
def test_the_optimum_and_its_curvature_match_general_tools(method):
    model = ct.CTAR(CLEAR.simulate(np.arange(300) * 0.5, 0), thresholds=0)
    fit = model.fit(method, "oim")
    found = optimize.minimize(
        lambda p: -model.loglike(p, method),
        [-0.6, 0.6, 0.6, 0.5, 0.8, 1.3],
        method="SLSQP",
        bounds=[(-5, 5)] * 4 + [(0.1, 5)] * 2,
    )
    assert model.loglike(fit.params, method) >= -found.fun - 1e-6
    hessian = approx_hess3(fit.params.to_numpy(), lambda p: model.loglike(p, method), 1e-3)
    # A fit by the moment filter adds its bias to the errors; those at given parameters do not.
    given = model.filter(fit.params, method, "oim")
    assert_allclose(given.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=2e-3)
    assert (fit.bse > 0.9999 * given.bse).all()
    assert method == "gaussian" or np.allclose(fit.bse, given.bse, rtol=1e-4)
    scores = approx_fprime(
        fit.params.to_numpy(), lambda p: model.loglikeobs(p, method), 1e-4, centered=True
    )
    sandwich = np.linalg.solve(hessian, scores.T)
    assert_allclose(
        model.filter(fit.params, method, "sandwich").bse,
        np.linalg.norm(sandwich, axis=1),
        rtol=2e-3,
    )


def test_derivatives_in_the_users_units_with_gamma():
    model = ct.ThresholdDiffusion(3 * dated(100), thresholds=30, gamma="estimate", time_unit="W")
    params = np.array([20, -0.7, 25, -0.8, 0.7, 1.1, 0.5])
    assert_allclose(
        model.score(params, "mle"),
        approx_fprime(params, lambda p: model.loglike(p, "mle"), 1e-5, centered=True),
        rtol=1e-4,
    )
    assert_allclose(
        -model.information(params), approx_hess3(params, model.loglike, 1e-3), rtol=2e-3, atol=1e-2
    )


@pytest.mark.parametrize("method", ["mle", "piecewise"])
@pytest.mark.lengthy
def test_the_search_finds_the_best_level(method):
    y = CLEAR.simulate(np.arange(70), 2)
    levels = np.sort(y.to_numpy()[:-1])[14:-14]
    sides = np.concatenate([levels[:-1], levels[1:] - 1e-3 * np.diff(levels)])

    def greatest(model):
        return model.loglike(quiet_fit(model, method).params, method)

    best = max(greatest(ct.CTAR(y, thresholds=level)) for level in sides)
    # The search does not chase gains of a few hundredths.
    assert greatest(ct.CTAR(y)) > best - 0.05


@pytest.mark.lengthy
def test_hansens_interval_ends_where_refits_reach_his_cutoff():
    y = ORDER_TWO.simulate(1000, 0)
    fit = quiet_fit(ct.CTAR(y, order=2))
    for end in fit.threshold_conf_int(method="hansen").iloc[0]:
        fall = 2 * (fit.llf - ct.CTAR(y, order=2, thresholds=end).fit().llf)
        assert fall == pytest.approx(7.35, abs=0.4)


@pytest.mark.lengthy
def test_three_regimes_of_the_credit_spread():
    yields = pytest.importorskip("arch.data.default").load()
    spread = (yields.BAA - yields.AAA).round(2).to_numpy()
    fit = quiet_fit(ct.CTAR(spread, k_regimes=3))
    # The values are rounded to 0.01, so the thresholds lie half way between two of them.
    pairs = [[low, high] for low in (0.975, 0.985, 1.005) for high in (1.555, 2.365, 2.375)]
    refits = [quiet_fit(ct.CTAR(spread, thresholds=pair)).llf for pair in pairs]
    assert fit.llf == pytest.approx(max(refits), abs=1e-3)
    assert_allclose(fit.thresholds, pairs[np.argmax(refits)])


@pytest.mark.parametrize("seed", range(2))
def test_a_larger_model_never_ends_below_a_smaller_one(seed):
    y = np.random.default_rng(seed).standard_t(3, 130).cumsum()
    values = [quiet_fit(ct.CTAR(y, k_regimes=count)).llf for count in (1, 2, 3)]
    assert (np.diff(values) > -1e-6).all()


def test_a_hopeless_start_changes_nothing():
    model = ct.CTAR(dated(150))
    wild = quiet_fit(model, start_params=[1e4, 1e3, -1e4, 1e3, 1e-3, 1e-3, 10])
    assert wild.params.equals(quiet_fit(model).params)


def test_a_band_without_drift_gives_both_thresholds():
    y = ct.CTARProcess([2, 0, 2], 0, 1, [-1, 1]).simulate(np.arange(6000) * 0.1, 0)
    model = ct.CTAR(y, k_regimes=3, switching_variance=False)
    with doubts_ignored():
        fit = model.fit_constrained({"const[1]": 0, "a1[1]": 0})
    # The drift jumps by 2, which over this span locates a threshold to about 0.05.
    assert_allclose(fit.thresholds, [-1, 1], atol=0.25)
    assert fit.params[["const[1]", "a1[1]"]].tolist() == [0, 0]
    assert "(fixed)" in fit.summary().as_text()


@pytest.mark.parametrize("boundary", ["B", "C"])
def test_boundary_conditions_are_recovered(boundary):
    y = ct.CTARProcess([0.5, 1], 0, [0.5, 1], 0, boundary).simulate(1500, 0)
    fits = {name: quiet_fit(ct.CTAR(y, thresholds=0, trend="n", boundary=name)) for name in "ABC"}
    assert max(fits, key=lambda name: fits[name].llf) == boundary
    fit = fits[boundary]
    assert (np.abs(fit.params - [0.5, 1, 0.5, 1]) < 3.5 * fit.bse).all()


def test_the_two_spellings_give_one_fit():
    y = dated(200)
    ctar, diffusion = quiet_fit(ct.CTAR(y, trim=0.2)), quiet_fit(ct.ThresholdDiffusion(y), "mle")
    assert_allclose(diffusion.params * [1, -1, 1, -1, 1, 1, 1], ctar.params, rtol=1e-3)
    assert diffusion.llf == pytest.approx(ctar.llf, abs=1e-4)


def test_regressors_enter_the_drift_until_the_next_observation():
    rng, values = np.random.default_rng(0), np.zeros(1500)
    x = rng.standard_normal(1500)
    for row in range(1499):
        rest = 2 * x[row] / 0.5
        values[row + 1] = (
            rest + (values[row] - rest) * np.exp(-0.5) + rng.normal(0, np.sqrt(1 - np.exp(-1)))
        )
    fit = ct.CTAR(values, x, thresholds=0).fit()
    assert fit.method == "gaussian"
    assert (np.abs(fit.params - [0, 0.5, 2, 0, 0.5, 2, 1, 1]) < 3.5 * fit.bse).all()


def test_hyndmans_methods_improve_their_own_objectives():
    model = ct.CTAR(CLEAR.simulate(np.arange(300) * 0.5, 0), thresholds=0)
    chain, squares = (quiet_fit(model, name, substeps=8) for name in ("hyndman", "min_mse"))
    exact = model.fit()
    own, other = (model.loglike(fit.params, "hyndman", substeps=8) for fit in (chain, exact))
    assert own >= other
    assert (squares.resid**2).sum() <= (chain.resid**2).sum()
    assert squares.llf == model.loglike(squares.params, "mle")


def test_with_one_regime_the_errors_of_hyndmans_chain_are_the_exact_ones():
    model = ct.CTAR(ct.CARProcess([0.5], 1).simulate(np.arange(2000) * 0.5, 0), k_regimes=1)
    # Twelve Euler steps a gap understate the rate by 1%, and sigma by half that.
    assert_allclose(model.fit("hyndman", substeps=12).bse, model.fit("mle", "sandwich").bse, 0.03)


def test_tong_and_yeung_on_ibm(data_folder):
    change = np.loadtxt(data_folder / "ibm.csv", delimiter=",", skiprows=1, usecols=-1)[:219]
    change = np.diff(change) / change[:-1]
    y = (change - change.mean()) / change.std(ddof=1)
    with pytest.warns(ct.exceptions.CTARModelsWarning) as caught:
        fit = ct.CTAR(y, trend="n").fit("tong_yeung", candidates=[-4 / 7])
    assert ct.exceptions.ConvergenceWarning in [warning.category for warning in caught]
    assert_allclose(fit.params, [0, 10.20, 0.699, 4.08, -4 / 7], rtol=0.01)
    assert np.isnan(fit.bse["a1[0]"])
    assert "not a density" in " ".join(fit.notes)


@pytest.mark.parametrize("seed", range(2))
def test_two_regimes_fit_no_worse_than_one_on_data_too_rough_for_the_order(seed):
    rng = np.random.default_rng(seed)
    y, times = rng.standard_normal(120), np.cumsum(rng.exponential(size=120))
    one, two = (quiet_fit(ct.CTAR(y, order=2, k_regimes=k, times=times)) for k in (1, 2))
    # The search stops on a plateau where a root runs off, a little short of its height.
    assert two.llf > one.llf - 1


@pytest.mark.parametrize("seed", [0, 2])
def test_the_top_is_found_where_the_coefficients_change_fast_with_the_threshold(seed):
    """A gap is several time constants, and interpolation between the first knots hides the peak."""
    y = ct.CTARProcess([2.5, 1.0], [-1, 1], [1, 2], 0).simulate(400, seed)
    fit = quiet_fit(ct.CTAR(y))
    levels = np.sort(y.to_numpy()[:-1])[200:250:2]
    best = max(quiet_fit(ct.CTAR(y, thresholds=[level])).llf for level in levels)
    assert fit.llf > best - 0.02  # The search forgoes no more.
