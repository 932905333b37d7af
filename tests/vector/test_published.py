"""Values that other programs give on public data."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tsa.api import VAR, VECM

import ctarmodels as ct
from tests.vector.reference import step_law

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.ShockWarning")


def printed(value):
    """A value that is known to six decimals."""
    return pytest.approx(value, abs=1e-6)


def log_determinant(fit):
    return np.linalg.slogdet(fit.shock_cov())[1]


def test_the_continuous_fits_are_those_of_openmx(yields, reference):
    full, reduced = (ct.VectorCAR(yields, rank=rank).fit() for rank in (None, 1))
    assert [full.llf, reduced.llf] == printed([-292.181784, -293.469763])
    assert reduced.params["beta.r12"] == printed(-1.004893)
    drift = full.coefficients()[["r120", "r12"]].to_numpy().ravel()
    assert drift == printed([-0.026114, 0.019079, 0.054395, -0.066248])
    mixed = reference("zeroyld_mixed.csv").drop(columns="month")
    found = [ct.VectorCAR(mixed, times="t", rank=rank).fit().llf for rank in (None, 1)]
    assert found == printed([-416.869092, -418.179723])


def test_the_discrete_form_of_a_continuous_fit_is_statsmodels_var(yields):
    peer = VAR(yields.to_numpy()).fit(1).params.T - np.eye(2, 3, 1)
    assert ct.VectorCAR(yields).fit().discrete().to_numpy() == pytest.approx(peer, abs=1e-7)


@pytest.mark.parametrize(("rank", "llf"), [(2, -244.385572), (1, -245.756717)])
def test_irregular_times_give_the_maximum_of_an_independent_likelihood(reference, rank, llf):
    """OpenMx was reported to give -243.847268 and -245.487980.

    Those are the maxima if the drift matrix is transposed in the covariance of a step, which
    regular times cannot show.
    """
    data = reference("zeroyld_irregular.csv").drop(columns="month")
    values, gaps = data[["r120", "r12"]].to_numpy(), np.diff(data["t"])
    fit = ct.VectorCAR(data, times="t", rank=rank).fit()

    def loss(x):
        matrix = x[2:6].reshape(2, 2) if rank == 2 else np.outer(x[2:4], [1, x[4]])
        root, total = np.array([[x[-3], 0], [x[-2], x[-1]]]), 0.0
        for gap in np.unique(gaps):
            slope, const, covariance = step_law(x[:2], matrix, root @ root.T, gap)
            rows = np.flatnonzero(gaps == gap)
            errors = values[rows + 1] - values[rows] @ slope.T - const
            total -= stats.multivariate_normal(cov=covariance).logpdf(errors).sum()
        return total

    drift, root = fit.coefficients().to_numpy(), np.linalg.cholesky(fit.shock_cov())
    x = np.r_[drift[:, 0], drift[:, 1:].ravel(), fit.beta.iloc[rank:, 0], root[np.tril_indices(2)]]
    assert [fit.llf, -loss(x)] == printed([llf, llf])
    assert np.abs(optimize.approx_fprime(x, loss, 1e-8)).max() < 0.01


@pytest.mark.filterwarnings("ignore:the matrix subclass")  # From older versions of statsmodels.
def test_the_vecm_is_that_of_urca_and_statsmodels(yields, reference):
    fit = ct.VectorCAR(yields, rank=1, lags=1).fit()
    assert [fit.params["beta.r12"], fit.llf] == printed([-1.022065, -275.299457])
    traces = fit.test_rank(reps=19, rng=0)["statistic"]
    assert traces.tolist() == pytest.approx([39.3308, 2.7058], abs=1e-4)
    peer = VECM(yields.to_numpy(), k_ar_diff=1, deterministic="co").fit()
    assert fit.coefficients().iloc[:, 2:].to_numpy() == pytest.approx(peer.gamma, abs=1e-6)
    # statsmodels takes beta as known for the loadings' standard errors.
    errors = ct.VectorCAR(yields, beta=fit.beta, lags=1).fit().bse[["r120.ec1", "r12.ec1"]]
    assert errors.tolist() == pytest.approx(peer.stderr_alpha[:, 0], rel=1e-4)

    money = ct.VectorCAR(
        reference("denmark.csv")[["LRM", "LRY", "IBO", "IDE"]], rank=1, lags=1
    ).fit()
    assert money.beta["ec1"].tolist() == printed([1, -0.975655, 5.408588, -4.162443])
    assert money.llf == printed(644.754211)


def test_hansen_and_seos_model_at_their_values_is_that_of_tsdyn(yields):
    fit = ct.VectorCTAR(yields, beta=[1, -0.984], thresholds=-0.63, lags=1).fit()
    assert (fit.regimes.iloc[1:-1] == 0).sum() == 38
    assert log_determinant(fit) == printed(-4.737148)
    loadings = [*fit.coefficients(0)["ec1"], *fit.coefficients(1)["ec1"]]
    assert loadings == printed([0.341475, 1.411691, -0.001939, 0.061394])


def test_the_joint_search_finds_the_best_mode_and_weighs_its_rival(yields):
    fit = ct.VectorCTAR(yields, rank=1, lags=1).fit()
    assert log_determinant(fit) < -4.73922
    assert fit.params["beta.r12"] == pytest.approx(-0.9786, abs=1e-4)
    assert fit.conf_int().loc["beta.r12", "upper"] > -0.905


@pytest.mark.parametrize(("lags", "statistic"), [(1, 20.5994), (2, 28.2562)])
def test_the_sup_lm_statistic_is_hansens(yields, lags, statistic):
    test = ct.VectorCAR(yields, rank=1, lags=lags).fit().test_linearity(reps=19, rng=0)
    assert test.statistic == pytest.approx(statistic, abs=1e-4)
