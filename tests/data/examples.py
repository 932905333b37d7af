"""Small series, and ways to see how a model has read one.

A model does not show its times. But under Brownian motion with ``sigma=1`` the variance of a step
is its length, so the results of that process give the gaps and the horizons of forecasts.
"""

import pickle
import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import ctarmodels as ct

# Quarters are exact in every float type.
VALUES = np.array([5.25, 5.5, 4.75, 6.0, 5.0, 7.25, 6.5, 6.25])
DATES = pd.to_datetime([f"2024-01-{day:02d}" for day in (8, 9, 10, 12, 15, 16, 19, 22)])
GAPS = np.array([1.0, 1, 2, 3, 1, 3, 3])


def series(index=DATES):
    return pd.Series(VALUES, index=index, name="rate", copy=True)


def read(endog, exog=None, **options):
    """A model that admits Brownian motion."""
    return ct.CAR(endog, exog, initialization="conditional", **options)


def brownian_params(model):
    """No drift, and a unit ``sigma``. Each regressor has a coefficient of its own."""
    params = {name: float(k) for k, name in enumerate(model.exog_names or (), 1)}
    params |= {"mean": 0.0, "a1": 0.0, "sigma": 1.0, "noise_sd": 1.0}
    return [params[name] for name in model.param_names]


def brownian(model):
    return model.filter(brownian_params(model))


def reloaded(saved):
    return pickle.loads(pickle.dumps(saved))


def assert_same(model, clean):
    """Equal values, regressors and labels. Equal gaps and errors show in the likelihood."""
    assert_array_equal(model.endog, clean.endog)
    assert_array_equal(model.exog, clean.exog)
    assert list(model.data.row_labels) == list(clean.data.row_labels)
    assert_array_equal(*(each.loglikeobs(brownian_params(clean)) for each in (model, clean)))


def assert_times(variances, expected):
    # The variances pass through the model's standard units, which costs a few roundings,
    # and that of an observed value is a tiny positive number.
    assert_allclose(variances, expected, rtol=2e-15, atol=1e-200)


def assert_gaps(model, expected):
    assert_times(brownian(model).conditional_volatility.iloc[1:] ** 2, expected)


def assert_horizons(results, steps, expected):
    """``results`` are those of `brownian`."""
    assert_times(results.get_forecast(steps).var_pred_mean, expected)


def summary_entry(model, label):
    """What the left column of the summary's head says after ``label``."""
    return re.search(rf"{label}: +(.*?)  ", brownian(model).summary().as_text())[1]


def remarks(model):
    """The notes on the input: all but those that say how badly Brownian motion fits."""
    misfit = "not stationary|No standard errors|nearly a straight line"
    return [note for note in brownian(model).notes if not re.search(misfit, note)]
