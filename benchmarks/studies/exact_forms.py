"""The exact filter: its bias as the sample grows, its threshold under fat tails, and its cost."""

import time

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import study, tbill
from benchmarks.studies.random_designs import named

FORM = [0.3, 1.0], [0.3, -0.8], [0.8, 1.3], [0.3]
POSITIVE = [1.0, 2.0], [-0.4, -0.9], [0.7, 0.4], 2.0
GARCH = {"volatility": "garch", "vol_alpha": 0.15, "vol_rate": 0.15}


def noisy(count, rng):
    y = ct.CTARProcess(*FORM).simulate(count, rng) + 0.25 * rng.standard_normal(count)
    return ct.CTAR(y, measurement_error=True, trim=0.1), named(*FORM) | {"noise_sd": 0.25}


def shocked(count, rng, **shocks):
    y = ct.CTARProcess(*FORM, **shocks).simulate(count, rng)
    options = {name: x for name, x in shocks.items() if isinstance(x, str)}
    return ct.CTAR(y, trim=0.1, **options), named(*FORM)


def logistic(count, rng):
    y = ct.CTARProcess(*FORM, transition="logistic", width=0.15).simulate(count, rng)
    return ct.CTAR(y, transition="logistic", trim=0.1), named(*FORM)


def double_well(count, rng):
    y = ct.CTARProcess(-1.0, 0, 0.716, [], powers={3: -1}).simulate(count, rng)
    return ct.CTAR(y, k_regimes=1, powers=[3]), {"a1[0]": -1, "power3[0]": -1, "sigma[0]": 0.716}


def estar(count, rng):
    process = ct.CTARProcess([1, 0, 1], 0, 1, [-0.8, 0.8], transition="exponential")
    truth = {"rate": 1, "sigma": 1, "centre": 0, "half_width": 0.8}
    return ct.CTAR.band(process.simulate(count, rng), transition="exponential"), truth


def exponents(count, rng):
    y = ct.ThresholdDiffusionProcess(*POSITIVE, gamma=[0.4, 0.9]).simulate(count, rng)
    truth = {"slope[0]": -0.4, "slope[1]": -0.9, "gamma[0]": 0.4, "gamma[1]": 0.9}
    return ct.ThresholdDiffusion(y, switching_gamma=True), truth | {"threshold[0]": 2}


def shifted(count, rng):
    y = ct.ThresholdDiffusionProcess(*POSITIVE, gamma=0.5).simulate(count, rng) - 2
    truth = {"slope[0]": -0.4, "slope[1]": -0.9, "sigma[0]": 0.7, "shift": 2, "threshold[0]": 0}
    return ct.ThresholdDiffusion(y, gamma=0.5, shift="estimate"), truth


DESIGNS = {
    "t shocks": lambda count, rng: shocked(count, rng, dist="t", nu=5),
    "GARCH": lambda count, rng: shocked(count, rng, **GARCH),
    "Measurement error": noisy,
    "Logistic transition": logistic,
    "Double well": double_well,
    "ESTAR": estar,
    "Exponents": exponents,
    "Shift": shifted,
}


@study("accuracy")
def exact_consistency(settings):
    """A consistent estimator's errors shrink by about ``sqrt(10)``, and stay centred on zero."""
    rows = []
    for name, design in DESIGNS.items():
        errors = []
        for count in (300, 3000):

            def run(rng, count=count, design=design):
                model, truth = design(count, rng)
                return (model.fit(threshold_uncertainty=False).params - pd.Series(truth)).dropna()

            errors.append(pd.DataFrame(settings.repeat(run, 6, f"{name} {count}")))
        small, large = (np.sqrt((x**2).mean()) for x in errors)
        ratio, bias = (large / small).median(), (errors[1].mean() / errors[1].sem()).abs().max()
        row = {"Form": name, "Error at 3,000 over 300": round(ratio, 2)}
        # 4.8 is the point of t(5) that one of ten parameters passes with a chance of 5%.
        rows.append(
            row | {"Largest t of a bias": round(bias, 1), "Met": ratio < 0.5 and bias < 4.8}
        )
    return pd.DataFrame(rows)


@study("accuracy")
def random_variance(settings):
    """Each gap has a continuous path whose variance is drawn as a t law with 5 degrees has it."""

    def run(rng):
        level, values = 0.0, []
        for scale in 1.1 * np.sqrt(3 / rng.chisquare(5, 6000) / 100):
            for shock in rng.normal(0, scale, 100).tolist():
                level += (-0.8 - level if level > 0.5 else -0.2 * level) / 100 + shock
            values.append(level)
        normal, t = (ct.CTAR(values, switching_variance=False, dist=x) for x in ("normal", "t"))
        fits = [t.fit(method, threshold_uncertainty=False) for method in ("mle", "gaussian")]
        base = normal.fit(threshold_uncertainty=False).llf
        return [[x.thresholds.iloc[0], t.loglike(x.params, x.method) - base] for x in fits]

    medians = np.median(settings.repeat(run, 10, "random variance"), axis=0)
    table = pd.DataFrame({"Method": ["mle", "gaussian"], "Threshold": medians[:, 0].round(2)})
    table["Gain over normal shocks"] = medians[:, 1].round().astype(int)
    return table.assign(Met=[abs(medians[0, 0] - 0.5) < 0.1, None])


COSTS = {
    "t": (ct.CTAR, {"dist": "t"}),
    "GARCH and t": (ct.CTAR, {"dist": "t", "volatility": "garch"}),
    "Logistic transition": (ct.CTAR, {"transition": "logistic"}),
    "A square in the drift": (ct.CTAR, {"powers": [2]}),
    "Measurement error": (ct.CTAR, {"measurement_error": True}),
    "An exponent per regime": (ct.ThresholdDiffusion, {"switching_gamma": True}),
}


@study("speed")
def exact_cost(settings):
    """The time of the exact fit over that of the moment filter's, without its correction."""
    series, rows = {"Furnace": ct.datasets.load_furnace(), "T-bill": tbill("2007")}, []
    for name, (build, options) in COSTS.items():
        row = {"Form": name}
        for method in ("mle", "gaussian"):  # These load the compiled code.
            build(series["Furnace"].iloc[:100], thresholds=140, **options).fit(method)
        for title, y in series.items():
            seconds = []
            for method in ("mle", "gaussian"):
                start = time.perf_counter()
                build(y, **options).fit(method)
                seconds.append(time.perf_counter() - start)
            row |= {
                f"{title}, s": round(seconds[0], 1),
                f"{title}, ratio": round(np.divide(*seconds), 1),
            }
        rows.append(row | {"Met": max(row["Furnace, ratio"], row["T-bill, ratio"]) <= 3})
    return pd.DataFrame(rows)
