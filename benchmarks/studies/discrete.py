"""Discrete models: designs drawn at random, and the size of their test of linearity.

Paths come from a plain loop over the levels, which shares no code with the package.
"""

import math

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import study


def draw_weights(rng, count):
    """The coefficients of an AR whose largest root is from 0.4 to 0.97."""
    largest = rng.uniform(0.4, 0.97)
    roots = [largest]
    while len(roots) < count:
        size = largest * rng.uniform(0.1, 0.9)
        if count - len(roots) > 1 and rng.random() < 0.5:
            roots += list(size * np.exp(np.array([1j, -1j]) * rng.uniform(0, math.pi)))
        else:
            roots.append(size * rng.choice([-1, 1]))
    return -np.poly(roots).real[1:]


def path(rng, count, weights, consts, sigmas, delay, shocks=None):
    """A series whose regime is the sign of its value ``delay`` steps before the last."""
    y, width = np.zeros(count + 200), len(weights[0])
    shocks = rng.standard_normal(len(y)) if shocks is None else shocks
    for t in range(20, len(y)):
        j = int(y[t - 1 - delay] > 0)
        y[t] = consts[j] + weights[j] @ y[t - width : t][::-1] + sigmas[j] * shocks[t]
    return y[200:]


def garch_t(rng, count, alpha=0.1, beta=0.87, nu=5):
    shocks, variance = rng.standard_t(nu, count) * math.sqrt(1 - 2 / nu), 1.0
    for t in range(count):
        shocks[t] *= math.sqrt(variance)
        variance = 1 - alpha - beta + alpha * shocks[t] ** 2 + beta * variance
    return shocks


def truth_of(weights, consts, sigmas):
    truth = {"threshold[0]": 0.0, "sigma": sigmas[0]}
    for j, own in enumerate(weights):
        truth |= {f"const[{j}]": consts[j], f"a1[{j}]": 1 - own.sum(), f"sigma[{j}]": sigmas[j]}
        truth |= {f"lag{k}[{j}]": -own[k:].sum() for k in range(1, 13)}
        truth[f"half-life[{j}]"] = math.log(0.5) / math.log(abs(np.roots([1, *-own])).max())
    return truth


def lagged(rng, regimes=2, spare=0, **options):
    """Up to four lags and ``spare`` needless ones, a delay of up to three, 200 to 1,500 rows."""
    count = int(math.exp(rng.uniform(math.log(200), math.log(1500))))
    lags, delay, switching = rng.integers(1, 5), rng.integers(4), rng.random() < 0.5
    while True:  # Two stable regimes need not make a stable process, or one that visits both.
        weights = [draw_weights(rng, lags + 1) for _ in range(regimes)]
        consts = rng.choice([-1, 1]) * rng.uniform(0.15, 0.6) * np.array([1, -1])[:regimes]
        sigmas = np.exp(rng.uniform(-0.35, 0.35, regimes) * switching)
        shocks = garch_t(rng, count + 200) if "volatility" in options else None
        with np.errstate(all="ignore"):
            y = path(rng, count, weights * 2, [*consts] * 2, [*sigmas] * 2, delay, shocks)
        if np.abs(y).max() < 100 and (regimes == 1 or 0.15 < np.mean(y > 0) < 0.85):
            break
    options |= {"k_regimes": regimes, "switching_variance": bool(switching), "delay": int(delay)}
    return ct.CTAR(y, lags=int(lags) + spare, **options), truth_of(weights, consts, sigmas)


LAG_FORMS = {
    "Lags": lagged,
    "Lags, six too many": lambda rng: lagged(rng, spare=6),
    "Lags, one regime": lambda rng: lagged(rng, 1),
    "Lags, GARCH and t": lambda rng: lagged(rng, dist="t", volatility="garch"),
}


@study("tests")
def lag_test_size(settings):
    def rejects(rng, switching, garch):
        count, lags = int(rng.integers(200, 600)), int(rng.integers(0, 7))
        shocks = garch_t(rng, count + 200) if garch else None
        y = path(rng, count, [draw_weights(rng, lags + 1)] * 2, [0, 0], [1, 1], 0, shocks)
        model = ct.CTAR(y, lags=lags, delay=[0, 1, 2], trim=0.15, switching_variance=switching)
        fit = model.fit(threshold_uncertainty=False)
        tests = (fit.test_linearity(name, reps=99, rng=rng) for name in ("sup_lr", "sup_lm"))
        return [test.pvalue <= 0.05 for test in tests]

    rows = []
    for shocks, switching in (("normal", False), ("normal", True), ("GARCH and t", False)):
        label, garch = f"{shocks}, {'two sigmas' if switching else 'one sigma'}", shocks != "normal"
        found = settings.repeat(lambda rng, x=(switching, garch): rejects(rng, *x), 300, label)
        by_lr, by_lm = np.mean(found, axis=0)
        met = all(0.025 <= x <= 0.075 for x in [by_lm, *[by_lr] * (not garch)])
        rows.append({"Series and fit": label, "sup_lr": by_lr, "sup_lm": by_lm, "Met": met})
    return pd.DataFrame(rows)
