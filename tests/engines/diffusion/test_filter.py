"""The exact filter's likelihood, against a grid and against the plain model that it tends to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import ctarmodels as ct
from tests.engines.diffusion import grid

PLAIN = {"const[0]": 0.1, "a1[0]": 0.3, "const[1]": -0.6, "a1[1]": 1.0}
PLAIN |= {"sigma[0]": 0.7, "sigma[1]": 1.3, "threshold[0]": 0.5}
POSITIVE = {"const[0]": 0.9, "slope[0]": -0.4, "const[1]": 1.2, "slope[1]": -0.6}
POSITIVE |= {"sigma[0]": 0.5, "sigma[1]": 0.3, "threshold[0]": 2.0}
GARCH = {"vol_alpha": 0.3, "vol_rate": 0.2}


def mixed(weight, low, high):
    return low + weight * (high - low)


def regimes(weight, cubic=0.0):
    return (
        lambda x: mixed(weight(x), 0.1 - 0.3 * x, -0.6 - x) + cubic * x**3,
        lambda x: mixed(weight(x), 0.7, 1.3),
    )


def positive(weight, gammas, shift=0.0, inverse=0.0):
    return (
        lambda x: mixed(weight(x), 0.9 - 0.4 * x, 1.2 - 0.6 * x) + (inverse and inverse / x),
        lambda x: mixed(weight(x), 0.5 * (x + shift) ** gammas[0], 0.3 * (x + shift) ** gammas[1]),
    )


def estar(x, key=None):
    return -1.5 * (x - 0.2) * (1 - np.exp(-((((x if key is None else key) - 0.2) / 0.8) ** 2)))


STEP, LOGISTIC = regimes(lambda x: x > 0.5), regimes(lambda x: expit((x - 0.5) / 0.2))
ESTAR = {"rate": 1.5, "sigma": 0.8, "centre": 0.2, "half_width": 0.8}
#: The model, its options, its parameters, and the drift and volatility.
FORMS = {
    "t": (ct.CTAR, {"dist": "t"}, PLAIN | {"nu": 4}, STEP),
    "garch": (ct.CTAR, {"dist": "t", "volatility": "garch"}, PLAIN | GARCH | {"nu": 5}, STEP),
    "logistic": (ct.CTAR, {"transition": "logistic"}, PLAIN | {"width[0]": 0.2}, LOGISTIC),
    "linear": (
        ct.CTAR,
        {"transition": "linear"},
        PLAIN | {"width[0]": 0.4},
        regimes(lambda x: np.clip((x - 0.1) / 0.8, 0, 1)),
    ),
    "cubic": (
        ct.CTAR,
        {"powers": [3]},
        PLAIN | {"power3[0]": -0.3, "power3[1]": -0.3},
        regimes(lambda x: x > 0.5, -0.3),
    ),
    "noise": (ct.CTAR, {"measurement_error": True}, PLAIN | {"noise_sd": 0.1}, STEP),
    "loud noise": (ct.CTAR, {"measurement_error": True}, PLAIN | {"noise_sd": 1.0}, STEP),
    "all at once": (
        ct.CTAR,
        {"measurement_error": True, "transition": "logistic", "dist": "t", "volatility": "garch"},
        PLAIN | GARCH | {"noise_sd": 0.4, "width[0]": 0.2, "nu": 5},
        LOGISTIC,
    ),
    "estar": (ct.CTAR.band, {"transition": "exponential"}, ESTAR, (estar, lambda x: 0.8 + 0 * x)),
    "held estar": (
        ct.CTAR.band,
        {"transition": "exponential", "delay": 0.6},
        ESTAR,
        (estar, lambda x, key: 0.8 + 0 * x),
    ),
    "exponents": (
        ct.ThresholdDiffusion,
        {"gamma": [0.4, 0.9]},
        POSITIVE,
        positive(lambda x: x > 2, (0.4, 0.9)),
    ),
    "square root under garch": (
        ct.ThresholdDiffusion,
        {"gamma": 0.5, "volatility": "garch"},
        POSITIVE | GARCH,
        positive(lambda x: x > 2, (0.5, 0.5)),
    ),
    "smooth exponents and an inverse": (
        ct.ThresholdDiffusion,
        {"gamma": [0.4, 0.9], "transition": "logistic", "powers": [-1]},
        POSITIVE | {"width[0]": 0.3, "power-1[0]": 0.2, "power-1[1]": 0.2},
        positive(lambda x: expit((x - 2) / 0.3), (0.4, 0.9), inverse=0.2),
    ),
    "shift": (
        ct.ThresholdDiffusion,
        {"gamma": 0.5, "shift": "estimate"},
        POSITIVE | {"shift": 1.0},
        positive(lambda x: x > 2, (0.5, 0.5), shift=1.0),
    ),
}


def first_factor(y, gaps, drift, volatility, noise):
    """GARCH's backcast, from Kalman's filter on the drift's tangent at each start."""
    level, variance, squares = y[0], noise**2, []
    for value, gap in zip(y[1:], gaps, strict=True):
        level = np.array(level)
        rate = (drift(level - 1e-6) - drift(level + 1e-6)) / 2e-6
        mean = level - drift(level) * np.expm1(-rate * gap) / rate
        variance *= np.exp(-2 * rate * gap)
        variance -= volatility(level) ** 2 * np.expm1(-2 * rate * gap) / (2 * rate)
        squares.append((value - mean) ** 2 / (variance + noise**2))
        gain = variance / (variance + noise**2)
        level, variance = mean + gain * (value - mean), gain * noise**2
    return np.average(squares, weights=0.94 ** np.arange(len(squares)))


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_terms_agree_with_a_grid(form, regular):
    build, options, params, (drift, volatility) = FORMS[form]
    rng, diffusion = np.random.default_rng([int(regular), len(form)]), "slope[0]" in params
    gaps = np.full(9, 0.8) if regular else rng.uniform(0.6 if "delay" in options else 0.1, 1.6, 9)
    y = rng.normal(2, 0.3, 10) if diffusion else rng.normal(0.3, 0.45, 10)
    y = (y / 0.02).round() * 0.02 + 0.01
    model = build(pd.Series(y, np.append(0, gaps.cumsum())), **options)
    own, noise = {"nu": params.get("nu")}, params.get("noise_sd", 0.0)
    if "vol_alpha" in params:
        own["garch"] = *GARCH.values(), first_factor(y, gaps, drift, volatility, noise)
    ends = (
        (0.2 if "powers" in options else 0.01, 9.0)
        if diffusion
        else (-4.0, 4.0)
        if form == "cubic"
        else (-7.0, 7.0)
    )
    skip = int("delay" in options)
    own["keys"] = y if skip else None
    expected = grid.terms(y[skip:], gaps[skip:], drift, volatility, ends, noise=noise, **own)
    assert_allclose(model.loglikeobs(params)[1 + skip :], expected, atol=1e-5)


LIMITS = [
    ({"dist": "t"}, {"nu": 1e9}),
    ({"dist": "skewt"}, {"nu": 1e9, "skew": 0}),
    ({"volatility": "garch"}, {"vol_alpha": 0, "vol_rate": 1e3}),
    ({"volatility": "score"}, {"vol_alpha": 0, "vol_rate": 1, "slow_alpha": 0, "slow_rate": 0.1}),
    ({"transition": "logistic"}, {"width[0]": 1e-9}),
    ({"transition": "linear"}, {"width[0]": 1e-9}),
    ({"powers": [2, 3]}, {f"power{k}[{j}]": 1e-10 for k in (2, 3) for j in (0, 1)}),
    ({"measurement_error": True}, {"noise_sd": 1e-6}),
]


@pytest.mark.parametrize("unit", [0, 0.8])
@pytest.mark.parametrize(("options", "limit"), LIMITS)
def test_each_form_tends_to_the_plain_model(options, limit, unit):
    """With outliers, short and long gaps, and coarse rounding."""
    rng = np.random.default_rng(0)
    times = np.cumsum(np.exp(rng.uniform(-5, 2, 300)))
    y = ct.CTARProcess([0.3, 1], [0.1, -0.6], [0.7, 1.3], 0.5).simulate(times, rng)
    if unit:
        y = (y.iloc[::4] / unit).round() * unit
    else:
        y.iloc[::50] += 7 * np.sqrt(
            np.minimum(np.diff(times)[::50], np.diff(times, prepend=-9)[::50])
        )
    expected = ct.CTAR(y).loglikeobs(PLAIN)
    assert_allclose(ct.CTAR(y, **options).loglikeobs(PLAIN | limit), expected, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize(
    "options", [{"dist": "skewt", "volatility": "score", "leverage": True}, {"volatility": "garch"}]
)
def test_equal_regimes_are_the_linear_model(options):
    y = ct.CARProcess(0.3, 1, dist="t", nu=4).simulate(np.cumsum([1, 0.4, 2.5] * 60), rng=1)
    one = ct.CTAR(y, k_regimes=1, **options).fit()
    both = {x.replace("[0]", "[1]"): value for x, value in one.params.items()} | dict(one.params)
    two = ct.CTAR(y, **options).filter(both | {"threshold[0]": 0.1})
    assert two.method == "mle"
    for name in ("llf_obs", "standardized_resid", "fittedvalues", "conditional_volatility"):
        assert_allclose(getattr(two, name), getattr(one, name), atol=1e-4, err_msg=name)


def test_noise_with_tied_and_nearly_tied_times_is_kalmans():
    rng = np.random.default_rng(2)
    times = np.cumsum(np.exp(rng.uniform(-7, 1, 200)) * (rng.random(200) > 0.1))
    y = pd.Series(np.sin(times) + 0.5 * rng.standard_normal(200), times)
    one = {"const[0]": 0.1, "a1[0]": 0.3, "sigma[0]": 0.8, "noise_sd": 0.5}
    two = one | {"const[1]": 0.1, "a1[1]": 0.3, "sigma[1]": 0.8, "threshold[0]": 0.0}
    expected = ct.CTAR(y, k_regimes=1, measurement_error=True).loglikeobs(one)
    assert_allclose(ct.CTAR(y, measurement_error=True).loglikeobs(two), expected, atol=1e-4)
