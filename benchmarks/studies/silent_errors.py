"""Varied models, each fitted to a series drawn from it: which estimates are far off, unremarked?"""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import study


def linear_case(rng):
    order = rng.choice([1, 1, 2, 3])
    roots = -np.exp(rng.uniform(-1.5, 0.7, order)).astype(complex)
    if order > 1 and rng.random() < 0.6:
        roots[:2] = roots[0] / 2 + np.array([1j, -1j]) * rng.uniform(0.5, 2)
    process = ct.CARProcess(np.poly(roots).real[1:], rng.uniform(0.5, 2), rng.normal())
    methods = ["mle", "mle", "girsanov", "yule_walker", "yule_walker_derivative", "arma"]
    return process, ct.CAR, {"order": order}, methods, [process.mean, *process.a, process.sigma]


def autoregression_case(rng):
    order, switching = rng.choice([1, 1, 2]), bool(rng.random() < 0.6)
    sigma = rng.uniform(0.6, 1.4, 2) if switching else np.ones(2)
    a, const = rng.uniform(0.3, 1.5, (2, order)), rng.uniform(0.3, 1, 2) * rng.choice([-1, 1])
    process = ct.CTARProcess(a, const * [1, -1], sigma, 0)
    options = {"order": order, "switching_variance": switching}
    options |= {"thresholds": 0} if rng.random() < 0.4 else {}
    methods = ["gaussian", "girsanov", "girsanov", "piecewise", "tong_yeung"]
    methods += ["mle", "mle", "mle", "hyndman"] * bool(order == 1)
    true = [*np.column_stack([process.const, a]).ravel(), *sigma[: 1 + switching]]
    return process, ct.CTAR, options, methods, true


def diffusion_case(rng):
    count, gamma = rng.choice([1, 2]), rng.choice([0.0, 0.5, 0.5, 1.0])
    rate, sigma = rng.uniform(0.4, 1.5, count), rng.uniform(0.3, 1.5 if gamma < 1 else 0.6, count)
    const = rate * rng.uniform(0.7, 1.3, count)
    process = ct.ThresholdDiffusionProcess(const, -rate, sigma, [1.0][: count - 1], gamma)
    estimated = gamma > 0 and rng.random() < 0.3
    options = {"k_regimes": count, "gamma": "estimate" if estimated else gamma}
    true = [*np.column_stack([const, -rate]).ravel(), *sigma, *[gamma] * bool(estimated)]
    return process, ct.ThresholdDiffusion, options, ["qmle", "qmle", "weighted", "mle"], true


def far_estimates(number, rng):
    """Whether the fit has a note, and each estimate over six standard errors from the truth."""
    process, model, options, methods, true = (linear_case, autoregression_case, diffusion_case)[
        number % 3
    ](rng)
    method, gap = str(rng.choice(methods)), rng.choice([0.01, 0.05, 0.3, 1.0])
    quick = model is ct.CAR or method in ("qmle", "weighted", "girsanov")
    count = rng.choice([500, 3000, 20_000] if quick else [300, 800])
    regular = method == "arma" or rng.random() < 0.5
    times = np.arange(count) * gap if regular else np.cumsum(rng.exponential(gap, count))
    y = process.simulate(times, rng)
    if rng.random() < 0.25:
        y = process.simulate(times, rng, initial=y.mean() + 8 * y.std())
    try:
        fit = model(y, **options).fit(method)
    except ValueError as error:
        if not (isinstance(error, ct.exceptions.EstimationError) or "leave regime" in str(error)):
            raise
        return "refused", []
    scores = ((fit.params.iloc[: len(true)] - true) / fit.bse).dropna()
    far = scores[scores.abs() > 6]
    if far.empty or fit.notes:
        return "near" if far.empty else "noted", []
    case = f"{number}: {model.__name__} {options} by {method}, n={count}, h={gap}"
    return "silent", [f"{case}: {name} by {score:.1f}" for name, score in far.items()]


@study("accuracy")
def silent_errors(settings):
    outcomes = settings.each(far_estimates, range(500), "silent")
    kinds, entries = [kind for kind, _ in outcomes], [x for _, rows in outcomes for x in rows]
    row = {
        "Fits": len(kinds),
        "Refused": kinds.count("refused"),
        "Far off, with a note": kinds.count("noted"),
        "Far off, without": "; ".join(entries) or "none",
    }
    return pd.DataFrame([row | {"Met": not entries}])
