import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.exceptions import CoarseDataWarning
from tests.engines.kalman.reference import from_roots

pytestmark = pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")


def pair(period, damping):
    root = complex(-damping, 2 * np.pi / period)
    return root, root.conjugate()


def series(roots, jitter, noise=0.0):
    """A process of unit variance on half of 400 nights, and its parameters."""
    rng, a = np.random.default_rng(0), from_roots(*roots)
    nights = np.flatnonzero(rng.random(400) < 0.5)
    sigma = 1 / ct.CARProcess(a, 1.0).stationary.std()
    y = ct.CARProcess(a, sigma).simulate(nights + rng.uniform(-jitter, jitter, len(nights)), rng)
    return y + noise * rng.normal(size=len(y)), [0, *a, sigma, *[noise] * (noise > 0)]


def period_of(results):
    return 2 * np.pi / results.process.roots.imag.max()


@pytest.mark.parametrize(
    ("roots", "jitter", "noise"),
    [
        (pair(0.27, 0.04), 0.1, 0.0),
        (pair(0.13, 0.15), 0.15, 0.0),
        (pair(0.37, 0.02), 0.04, 0.0),
        (pair(0.19, 0.03), 0.5, 0.3),
        ((*pair(0.27, 0.03), -0.5), 0.1, 0.0),
        ((*pair(0.27, 0.03), *pair(0.43, 0.03)), 0.15, 0.0),
    ],
    ids=str,
)
def test_periods_below_the_gap_are_found(roots, jitter, noise):
    y, truth = series(roots, jitter, noise)
    model = ct.CAR(y, order=len(roots), measurement_error=noise > 0)
    results = model.fit()
    assert results.llf > model.loglike(truth)
    assert_allclose(period_of(results), 2 * np.pi / roots[0].imag, rtol=0.02)  # aliases: 10%
    assert not any("too fast" in note for note in results.notes)


def test_aliases_that_the_times_cannot_resolve_are_named():
    y, _ = series(pair(0.7, 0.1), 0.01)
    with pytest.warns(CoarseDataWarning, match="aliases"):
        results = ct.CAR(y, order=2).fit()
    (note,) = (note for note in results.notes if "aliases" in note)
    periods = np.array(re.findall(r"\d+\.\d+", note), float)
    assert np.abs(periods / 0.7 - 1).min() < 0.03  # three standard errors
    assert np.abs(periods / period_of(results) - 1).min() < 1e-3  # four digits


@pytest.mark.parametrize("frequency", ["D", "B", "MS", "BME"])
def test_calendar_data_take_the_slowest_alias_in_silence(frequency):
    dates = pd.date_range("2000-01-03", periods=200, freq=frequency)
    step = (dates[1] - dates[0]).days
    y = ct.CARProcess(from_roots(*pair(7 * step, 0.1 / step)), 1.0).simulate(dates, 0)
    results = ct.CAR(y, order=2).fit()
    assert not results.notes
    assert_allclose(period_of(results), 7 * step, rtol=0.12)  # four standard errors


def test_a_larger_model_keeps_the_fast_oscillation():
    y, _ = series(pair(0.27, 0.04), 0.05)
    options = [{}, {"order": 3}, {"ma_order": 1}, {"measurement_error": True}]
    least, *larger = (ct.CAR(y, **{"order": 2} | each).fit().llf for each in options)
    assert min(larger) > least - 2e-3  # the tolerance of the climbs on the way
