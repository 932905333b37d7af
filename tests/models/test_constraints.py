"""Linear constraints, kinks, bands and enforced stationarity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess3

import ctarmodels as ct
from tests.forms import DESIGNS, TIES, paths
from tests.series import dated, doubts_ignored, quiet_fit


def drawn(name, count):
    return paths(DESIGNS[name], np.arange(count) * 0.5, 1, np.random.default_rng(4), step=0.01)[0][
        0
    ]


BANDED = drawn("Band to its edge", 500)


def test_a_tied_regression_is_that_on_the_sum():
    y = dated()
    x = pd.DataFrame(
        np.random.default_rng(0).normal(size=(len(y), 2)) * [1, 50], y.index, ["u", "v"]
    )
    with doubts_ignored():
        tied, summed = ct.CAR(y, x).fit_constrained("v = 2 * u"), ct.CAR(y, x.u + 2 * x.v).fit()
    assert (tied.llf, tied.df_model) == pytest.approx((summed.llf, summed.df_model), abs=1e-5)
    assert_allclose(tied.bse.drop("v"), summed.bse, rtol=1e-3)
    assert tied.bse["v"] == pytest.approx(2 * tied.bse["u"])


def test_tied_coefficients_reach_the_optimum_with_its_errors():
    model = ct.CTAR(5 + 3 * dated(), dt=0.5, thresholds=35)
    with doubts_ignored():
        fit = model.fit_constrained(["a1[0] = a1[1]", "sigma[1] - sigma[0] = 1.5"])

    def loglike(x):
        return model.loglike([x[0], x[1], x[2], x[1], x[3], x[3] + 1.5])

    free = ["const[0]", "a1[0]", "const[1]", "sigma[0]"]
    best = optimize.minimize(lambda x: -loglike(x), fit.params[free], method="Nelder-Mead")
    assert fit.llf == pytest.approx(-best.fun, abs=1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess3(fit.params[free].to_numpy(), loglike))))
    assert_allclose(fit.bse[free], errors, rtol=0.01)
    assert fit.bse["a1[1]"] == pytest.approx(fit.bse["a1[0]"])


def test_tied_thresholds_beat_a_grid():
    y = drawn("Tied rates and thresholds", 400)
    model = ct.CTAR(y, k_regimes=3, switching_variance=False, trim=0.1)
    with doubts_ignored():
        fit = model.fit_constrained(TIES)
        grid = [
            model.fit_constrained(f"{TIES}, threshold[1] = {x}").llf
            for x in np.arange(0.4, 1.2, 0.1)
        ]
    assert fit.llf > max(grid) - 0.02
    assert fit.params["threshold[1]"] == -fit.params["threshold[0]"]
    ends = fit.conf_int().loc[["threshold[0]", "threshold[1]"]].to_numpy()
    assert_allclose(ends[0], -ends[1, ::-1])
    assert fit.df_model == 5


@pytest.mark.parametrize(
    "options", [{}, {"order": 2}, {"powers": [2]}, {"switching_variance": True}]
)
def test_a_kink_has_no_jump_and_an_ordinary_error(options):
    y = drawn("Kink, one sigma", 400) + 7
    if "order" in options:
        y = ct.CTARProcess([[1, 0.3], [1, 2]], [0.3, 1.15], 1, 0.5).simulate(400, 0) + 7
    model = ct.CTAR(y, continuous=True, trim=0.1, **{"switching_variance": False} | options)
    fit = quiet_fit(model, correct_bias=False)
    process, level = fit.process, fit.params["threshold[0]"]
    curved = sum(each * level**power for power, each in process.powers.items())
    below, above = process.const - process.a[:, -1] * level + curved
    assert below == pytest.approx(above, abs=1e-9)
    assert (fit.bse > 0).all()
    ratio = (level - 7.5) / fit.bse["threshold[0]"]
    assert fit.t_test("threshold[0] = 7.5").pvalue == pytest.approx(2 * stats.norm.sf(abs(ratio)))
    given = fit.params.drop("const[1]").to_dict()
    assert fit.model.loglike(given) == pytest.approx(fit.llf)
    with pytest.raises(ValueError, match=r"ties const\[1\]"):
        fit.model.loglike(given | {"const[1]": 0.0})
    if not options:
        hessian = approx_hess3(
            np.array([*given.values()]),
            lambda x: fit.model.loglike(dict(zip(given, x, strict=True))),
        )
        errors = model.filter(fit.params).bse[list(given)]
        assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.03)


@pytest.mark.parametrize("target", ["edge", "centre"])
def test_a_band_is_three_regimes_under_constraints(target):
    fit = quiet_fit(ct.CTAR.band(BANDED, symmetric=False, target=target))
    below, above, *sigmas, centre, half = fit.params
    low, high = (centre - half, centre + half) if target == "edge" else (centre, centre)
    full = [below * low, below, 0, 0, above * high, above, *sigmas, centre - half, centre + half]
    assert ct.CTAR(BANDED, k_regimes=3).loglike(full) == pytest.approx(fit.llf)
    assert fit.thresholds.tolist() == pytest.approx(full[-2:])
    ends = fit.threshold_conf_int()
    assert ends.index.tolist() == ["centre", "half_width"]
    assert (ends.lower < [centre, half]).all()
    assert (ends.upper > [centre, half]).all()
    assert fit.bse[["centre", "half_width"]].notna().all() == (target == "edge")


def test_a_band_is_found_in_any_units_and_about_a_held_centre():
    model = ct.CTAR.band(BANDED, switching_variance=False)
    fit, moved = (
        quiet_fit(model),
        quiet_fit(ct.CTAR.band(100 + 10 * BANDED, switching_variance=False)),
    )
    assert (((fit.params - [1, 1, 0, 1]) / fit.bse).abs() < 4).all()
    assert_allclose(moved.params, fit.params * [1, 10, 10, 10] + [0, 0, 100, 0], rtol=1e-3)
    assert_allclose(
        moved.conf_int().loc["half_width"], 10 * fit.conf_int().loc["half_width"], rtol=0.02
    )
    with doubts_ignored():
        held = model.fit_constrained({"centre": 0})
        grid = [
            model.fit_constrained({"centre": 0, "half_width": x}).llf for x in (0.6, 0.8, 1, 1.2)
        ]
        assert fit.test_linearity(reps=2, rng=0).statistic > 0
    with pytest.raises(ValueError, match="does not nest"):
        fit.test_linearity(null_regimes=2)
    assert fit.llf >= held.llf > max(grid) - 1e-6
    assert fit.get_forecast(2, parameter_uncertainty=True, repetitions=200).se_mean.gt(0).all()


def test_enforced_stationarity_binds_only_where_it_must():
    furnace = ct.CTAR(ct.datasets.load_furnace(), time_unit="6min")
    with doubts_ignored():
        free, kept = furnace.fit(), furnace.fit(enforce_stationarity=True)
        edge = furnace.fit_constrained({"a1[1]": 0})
    assert kept.process.isstationary
    assert not free.process.isstationary
    assert kept.llf == pytest.approx(edge.llf, abs=0.01)
    assert "enforce_stationarity stopped a1[1]" in kept.notes[0]
    sound = ct.ThresholdDiffusion(BANDED)
    assert quiet_fit(sound, enforce_stationarity=True).params.equals(quiet_fit(sound, "mle").params)
    with pytest.raises(ct.exceptions.EstimationError, match="no stationary fit"):
        furnace.fit_constrained({"a1[1]": -0.1}, enforce_stationarity=True)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2},
        pytest.param({"powers": [2, 3]}, marks=pytest.mark.lengthy),
        {"delay": 1},
        {"k_regimes": 1},
    ],
)
def test_an_explosive_series_is_given_a_stationary_fit(options):
    y = ct.CARProcess([-0.03], 1.0).simulate(120, 0, initial=5)
    assert quiet_fit(ct.CTAR(y, **options), enforce_stationarity=True).process.isstationary


@pytest.mark.parametrize(
    ("constraints", "options", "message"),
    [
        ("a1[0] = a1[1], a1[0] = a1[1] + 1", {}, "contradict"),
        ("a1[0] = 1, a1[0] = 2", {}, "contradict"),
        ("sigma[0] = -sigma[1]", {}, "cannot hold"),
        ("threshold[0] = threshold[1]", {"k_regimes": 3}, "must increase"),
        ("threshold[0] = const[0]", {}, "other thresholds only"),
        ("a1[0] * a1[1] = 1", {}, "must be linear"),
        ("a3[0] = 0", {}, "cannot be read"),
        ("", {}, "cannot be read"),
        ("const[0] = 0, const[1] = 1", {"continuous": True}, "follow each other"),
        ("a1[0] = 1, a1[1] = 2", {"continuous": True, "order": 2}, "contradict"),
    ],
)
def test_constraints_that_cannot_hold_are_refused(constraints, options, message):
    with pytest.raises(ValueError, match=message):
        ct.CTAR(BANDED, **options).fit_constrained(constraints)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.CTAR.band(BANDED, order=2), "takes no 'order'"),
        (lambda: ct.CTAR.band(BANDED, target="middle"), "'edge', 'centre'"),
        (lambda: ct.CTAR.band(BANDED).fit("girsanov"), "does not take a band"),
        (lambda: ct.CTAR.band(BANDED).fit(candidates=[0, 1]), "no candidates"),
        (lambda: ct.CTAR.band(BANDED).fit_constrained({"half_width": 0}), "must be positive"),
        (lambda: ct.CTAR(BANDED, continuous=True, trend="n"), "trend='c'"),
        (lambda: ct.CTAR(BANDED, continuous=True, transition="linear"), "no jump already"),
    ],
)
def test_other_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["mle", "gaussian"])
@pytest.mark.parametrize(
    ("tie", "point"),
    [("sigma[0] = sigma[1] + 2", (2.7, 0.7)), ("sigma[0] + sigma[1] = 0.8", (0.4, 0.4))],
)
def test_a_tie_that_could_make_a_sigma_negative_is_fitted(method, tie, point):
    model = ct.CTAR(BANDED.iloc[:200], thresholds=0)
    with doubts_ignored():
        held = model.fit_constrained(
            dict(zip(("sigma[0]", "sigma[1]"), point, strict=True)), method
        )
        tied = model.fit_constrained(tie, method)
    assert model.loglike(tied.params, method) >= model.loglike(held.params, method)
