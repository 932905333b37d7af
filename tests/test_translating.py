"""The rules of docs/translating.rst, against the packages that they translate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tsa.stattools import adfuller

import ctarmodels as ct
from tests.series import quiet_fit


@pytest.mark.parametrize("leverage", [False, True])
def test_garch_parameters_give_the_likelihood_of_arch(leverage):
    arch = pytest.importorskip("arch")
    h, mean, a1, sigma, alpha, rate, tilt, nu = 0.5, 1.0, 0.4, 1.3, 0.1, 0.06, -0.04 * leverage, 7
    y = ct.CARProcess(a1, sigma, mean=mean).simulate(h * np.arange(900), 0)
    model = ct.CAR(y, volatility="garch", dist="t", leverage=leverage)
    fit = model.filter([mean, a1, sigma, alpha, rate, *[tilt] * leverage, nu])

    rho, phi = np.exp(-a1 * h), np.exp(-rate * h)
    omega = (1 - phi) * sigma**2 * (1 - rho**2) / (2 * a1)
    variance = [omega, (alpha + tilt) * phi, *[-2 * tilt * phi] * leverage, (1 - alpha) * phi]
    peer = arch.arch_model(y.to_numpy(), mean="AR", lags=1, o=int(leverage), dist="t")
    fixed = peer.fix([mean * (1 - rho), rho, *variance, nu])

    # The first variances differ by a few percent, and that fades by a factor of 0.87 a step.
    standard = (fit.resid / fit.conditional_volatility).to_numpy()
    assert_allclose(standard[200:], fixed.std_resid[200:], rtol=1e-9)
    assert fit.llf_obs.iloc[1:].sum() == pytest.approx(fixed.loglikelihood, abs=0.1)


@pytest.mark.filterwarnings("ignore:adfuller currently returns:FutureWarning")
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize("lags", [None, 3])
def test_the_unit_root_statistic_is_that_of_adf_at_equal_lags(trend, lags):
    y = ct.CARProcess([0.8, 0.1], 1).simulate(150, 0)
    found = quiet_fit(ct.CAR(y, trend=trend)).test_unit_root(lags=lags, reps=20, rng=0).statistic
    assert found == pytest.approx(adfuller(y, lags or 0, trend, autolag=None)[0], rel=1e-8)
    unitroot = pytest.importorskip("arch.unitroot")
    assert found == pytest.approx(unitroot.ADF(y, lags or 0, trend).stat, rel=1e-8)


def test_a_delay_of_m_less_one_reads_the_variable_at_lag_m():
    m, x = 3, pd.Series(np.random.default_rng(0).normal(size=100))
    y = pd.Series(ct.CARProcess(0.3, 1).simulate(100, 0).to_numpy())
    model = ct.CTAR(y, threshold_variable=x, delay=m - 1, thresholds=0)
    regimes = model.filter([0, 0.3, 0, 0.3, 1, 1]).regimes
    # A row's regime governs the step to the next row, so these are for y[m], y[m + 1], ...
    assert regimes.iloc[m - 1 : -1].tolist() == (x.iloc[:-m] > 0).tolist()


def test_the_restricted_likelihood_integrates_out_the_levels_alone():
    groups, rows, rng = 5, 12, np.random.default_rng(0)
    x, levels = rng.normal(size=groups * rows), np.kron(np.eye(groups), np.ones((rows, 1)))
    y = x + np.concatenate([ct.CARProcess(0.5, 1).simulate(rows, rng) for _ in range(groups)])
    labels = {"groups": levels.argmax(axis=1), "times": np.tile(np.arange(rows), groups)}
    fit = quiet_fit(ct.CAR(y, x, entity_effects=True, **labels))

    def deviance(a1, integrated):
        """Of the contrasts free of the ``integrated`` columns, at the best sigma and slope."""
        within = np.exp(-a1 * np.abs(np.subtract.outer(range(rows), range(rows))))
        root = np.linalg.cholesky(np.kron(np.eye(groups), within))
        design, outcome = (np.linalg.solve(root, z) for z in (np.column_stack([levels, x]), y))
        squares, part = np.linalg.lstsq(design, outcome, rcond=None)[1][0], design[:, :integrated]
        volumes = 2 * np.log(np.diag(root)).sum() + np.linalg.slogdet(part.T @ part)[1]
        return (len(y) - integrated) * np.log(squares) + volumes

    ours, reml = (
        optimize.minimize_scalar(deviance, bounds=(0.01, 5), args=(count,)).x
        for count in (groups, groups + 1)
    )
    assert fit.params["a1"] == pytest.approx(ours, abs=1e-4)  # The accuracy of both searches.
    assert abs(ours - reml) > 1e-3
