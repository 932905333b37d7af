"""Series and fits that several test modules share."""

import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import ctarmodels as ct

#: A process whose threshold is easy to find at any spacing: drift and volatility both jump.
CLEAR = ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], [0.8, 1.3], 0)
ORDER_TWO = ct.CTARProcess([[1.181, 0.308], [0.272, 0.452]], [0.345, -0.5], [1.05, 0.645], -0.522)
MODELS = (ct.CAR, ct.CTAR, ct.ThresholdDiffusion)


@contextmanager
def doubts_ignored():
    """Let the package's own warnings pass, while any other is still an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ct.exceptions.CTARModelsWarning)
        yield


def quiet_fit(model, *arguments, **options):
    with doubts_ignored():
        return model.fit(*arguments, **options)


def sandwich_errors(terms, params):
    """White's standard errors, from plain differences of the log-likelihood's ``terms``."""
    params = np.asarray(params)
    scores = approx_fprime(params, terms, centered=True)
    inverse = np.linalg.inv(approx_hess3(params, lambda x: terms(x).sum()))
    return np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))


def dated(count=400, seed=0, gap=0.5):
    """`CLEAR` on business days, as a positive series."""
    values = CLEAR.simulate(np.arange(count) * gap, seed).to_numpy() + 10
    return pd.Series(values, pd.bdate_range("2020-01-01", periods=count), name="rate")


@cache
def fitted(name):
    """A fit of each kind. Tests must not change them."""
    y = dated()
    x = pd.Series(np.sin(np.arange(len(y)) / 7), y.index, name="x")
    smooth = ORDER_TWO.simulate(y.index, 0) + np.random.default_rng(0).normal(10, 0.1, len(y))
    panel = pd.concat({name: y[50 * k : 50 * k + 50] + k for k, name in enumerate("abc")})
    models = {
        "CAR": lambda: ct.CAR(y),
        "CAR with extras": lambda: ct.CAR(smooth + x, x, order=2, measurement_error=0.1),
        "CTAR": lambda: ct.CTAR(y, dt=0.5),
        "CTAR(2)": lambda: ct.CTAR(ORDER_TWO.simulate(300, 1), order=2),
        "CTAR with regressor": lambda: ct.CTAR(y, x, dt=0.5, thresholds=10),
        "diffusion": lambda: ct.ThresholdDiffusion(y, dt=0.5, gamma=0.5),
        "shocks": lambda: ct.CTAR(y, dist="skewt", volatility="garch", weekend="estimate"),
        "band": lambda: ct.CTAR.band(y, dt=0.5, switching_variance=False),
        "past change": lambda: ct.CTAR(y, threshold_variable="change", delay=[7, 14]),
        "smooth": lambda: ct.CTAR(y[:150], threshold_variable=x, delay=7, transition="logistic"),
        "kink": lambda: ct.CTAR(y, dt=0.5, continuous=True),
        "averages": lambda: ct.CAR(y, average=True),
        "averaged regimes": lambda: ct.CTAR(y[:150], dt=0.5, thresholds=9, average=True),
        "panel": lambda: ct.CAR(panel, entity_effects=True),
        "panel of regimes": lambda: ct.CTAR(panel, dt=0.5, thresholds=0, entity_effects=True),
    }
    return quiet_fit(models[name]())


KINDS = ("CAR", "CAR with extras", "CTAR", "CTAR(2)", "CTAR with regressor", "diffusion", "shocks")

#: Further kinds that each saved format holds.
FORMS = ("band", "past change", "smooth", "kink")
OBSERVED = ("averages", "averaged regimes", "panel", "panel of regimes")


def future_exog(results, count):
    return {"exog": np.linspace(0, 1, count)} if results.model.exog_names else {}


def read_tbill(folder):
    return pd.read_csv(folder / "dtb3.csv", index_col=0, parse_dates=True).iloc[:, 0].dropna()
