"""The moment filter's bias is removed by one deterministic step, and the user is told."""

import zlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from benchmarks.studies.awkward import KINDS, awkward_series
from ctarmodels.exceptions import ApproximationWarning
from tests.forms import Design, paths
from tests.series import ORDER_TWO, doubts_ignored, quiet_fit


def double_well():
    """Return a panel seen at long gaps, and the parameters behind it."""
    well = Design(None, {}, lambda x, v: 0.5 * x[0] - 0.5 * x[0] ** 3, lambda x, v: 0.8)
    rng = np.random.default_rng(0)
    values, _ = paths(well, np.cumsum(rng.exponential(0.8, 300)), 40, rng, step=0.005)
    truth = pd.Series({"const[0]": 0.0, "a1[0]": -0.5, "power3[0]": -0.5, "sigma[0]": 0.8})
    return values.T.stack().rename_axis(["entity", "time"]), truth


@pytest.mark.lengthy
def test_the_exact_likelihood_needs_no_correction_for_a_double_well():
    y, truth = double_well()
    fit = ct.CTAR(y, k_regimes=1, powers=[3]).fit()
    assert ((fit.params - truth).abs() < 2 * fit.bse).all()


@pytest.mark.lengthy
def test_most_of_a_double_wells_bias_is_removed_and_the_rest_is_named():
    y, truth = double_well()
    # A regressor, here one without effect, keeps the model on the moment filter.
    idle = pd.Series(np.random.default_rng(1).normal(size=len(y)), y.index, name="idle")
    model = ct.CTAR(y, k_regimes=1, powers=[3], exog=idle)
    plain = quiet_fit(model, correct_bias=False)
    with pytest.warns(ApproximationWarning, match=r"moves power3\[0\] by \d.\d standard errors"):
        fit = model.fit()
    before, after = ((each.params - truth).abs() for each in (plain, fit))
    assert (after[["a1[0]", "power3[0]"]] < 0.6 * before[["a1[0]", "power3[0]"]]).all()
    assert (after / fit.bse)[["const[0]", "sigma[0]"]].max() < 2
    assert "correct_bias=False" in str(fit.notes)
    assert "corrected" not in str(plain.notes)
    assert model.loglike(plain.params) == pytest.approx(plain.llf)
    assert model.loglike(fit.params) < plain.llf


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (ORDER_TWO.simulate(300, 2), {"order": 2}),
        (
            ct.CTARProcess([0.1], 0, 1, (), powers={3: [-0.2]}).simulate(400, 2),
            {"k_regimes": 1, "powers": [3], "trend": "ct"},
        ),
    ],
)
def test_the_correction_follows_the_data(y, options):
    fit, plain = (quiet_fit(ct.CTAR(y, **options), correct_bias=x) for x in (True, False))
    assert (fit.llf, fit.bic) == pytest.approx((plain.llf, plain.bic))
    assert fit.llf_obs.sum() == pytest.approx(plain.llf)
    assert "from 48 series" in " ".join(fit.methodology().split())
    assert ((fit.params - plain.params).abs() / fit.bse).max() > 0.01
    nudged = quiet_fit(ct.CTAR(y + 1e-9 * (np.arange(len(y)) == 11), **options))
    assert ((nudged.params - fit.params).abs() / fit.bse).max() < 1e-3
    mirrored = quiet_fit(ct.CTAR(-y, **options))
    # The mirror's threshold may end elsewhere between the same two values.
    assert_allclose(mirrored.fittedvalues, -fit.fittedvalues, atol=0.02 * fit.resid.std())


def test_at_known_thresholds_the_covariance_has_the_usual_factor():
    model = ct.CTAR(ORDER_TWO.simulate(300, 2), order=2, thresholds=-0.5)
    fit, plain = (quiet_fit(model, correct_bias=x) for x in (True, False))
    assert_allclose(fit.cov_params(), plain.cov_params() * (1 + 1 / 48))


def test_a_false_top_at_an_infinite_rate_is_passed_over_in_any_units():
    y = np.log10(ct.datasets.load_lynx())
    form = {"order": 2, "threshold_variable": "derivative", "thresholds": 0}
    fits = [quiet_fit(ct.CTAR(y * scale, **form)) for scale in (1, 1 + 1e-9, 7)]
    assert_allclose([x.params["a1[1]"] for x in fits], fits[0].params["a1[1]"], rtol=0.02)
    assert quiet_fit(ct.CTAR(y, **form), correct_bias=False).params["a1[1]"] < 10


def test_an_estimate_on_a_bound_is_left_as_it_is():
    y = ct.CTARProcess([0.2, 0.6], 0, 1, 0).simulate(np.arange(200) * 0.2, 1)
    fit = quiet_fit(ct.CTAR(y.rolling(2).mean(), measurement_error=True, thresholds=0, trend="ct"))
    assert fit.params["noise_sd"] == 0
    assert "left in the estimates, as an estimate lies on a bound" in str(fit.notes)
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf)


@pytest.mark.lengthy
def test_a_correction_leaves_every_sigma_positive_or_says_that_it_is_left_out():
    """On white noise the rates and sigmas of order 2 are huge, and not determined."""
    rng = np.random.default_rng(np.random.SeedSequence([0, zlib.crc32(b"awkward")]).spawn(65)[-1])
    fit = quiet_fit(ct.CTAR(awkward_series(rng.choice(KINDS), rng), order=2))
    record = fit._fitted.fit
    # Which of the flat likelihood's maxima is found decides whether a correction can be made.
    assert "bias is left in the estimates" in str(fit.notes) or record.correction.any()
    assert (record.law.means[:, ["sigma" in name for name in fit.params.index]] > 0).all()
    assert not fit.half_lives().isna().all(axis=None)


@pytest.mark.lengthy
def test_a_long_series_of_averages_is_corrected():
    y = ct.CTARProcess([0.1, 0.4], 0, [1, 1.3], 0).simulate(16_000, 0, average=1.0)
    fit = quiet_fit(ct.CTAR(y, average=True, trend="n", thresholds=0))
    assert "corrected for the bias" in str(fit.notes)


def test_one_huge_gap_is_not_simulated_at_its_length():
    times = np.arange(200.0) + 1e9 * (np.arange(200) >= 100)
    with doubts_ignored():
        model = ct.CTAR(
            ORDER_TWO.simulate(200, 0).to_numpy(), times=times, order=2, thresholds=-0.5
        )
    assert "corrected for the bias" in str(quiet_fit(model).notes)
