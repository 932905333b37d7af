"""The bias of the moment filter, and the coverage of the default 95% intervals."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import ORDER_TWO, covers, random_times, study, truth

ONE_SIGMA = ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], 1.0, 0)
TWO_SIGMAS = ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], [0.8, 1.3], 0)


@study("accuracy")
def filter_bias(settings):
    def run(rng):
        model = ct.CTAR(ORDER_TWO.simulate(4000, rng), order=2, thresholds=ORDER_TWO.thresholds)
        return model.fit().params

    means, true = pd.DataFrame(settings.repeat(run, 60, "filter")).mean(), truth(ORDER_TWO)[:-1]
    table = pd.DataFrame({"True": true, "Mean": means, "Met": (means - true).abs() < 0.05})
    return table.rename_axis("Parameter").reset_index()


@study("accuracy")
def linear_coverage(settings):
    def run(rng):
        y = ct.CARProcess([0.8, 0.5], 1, mean=2).simulate(random_times(1000, 1, rng), rng)
        return covers(ct.CAR(y, order=2).fit().conf_int(), [2, 0.8, 0.5, 1])

    shares = np.mean(settings.repeat(run, 1000, "linear"), axis=0)
    names = ["mean", "a1", "a2", "sigma"]
    return pd.DataFrame(
        {"Parameter": names, "Coverage": shares, "Met": np.abs(shares - 0.95) <= 0.02}
    )


@study("accuracy")
def weak_thresholds(settings):
    """Order 1, where the drift jumps little and sigma little or not at all."""
    cases = {
        "rates 1 and 0.2": (ct.CTARProcess([1, 0.2], 0, 1, -0.5), 1000, True),
        "the same, one sigma fitted": (ct.CTARProcess([1, 0.2], 0, 1, -0.5), 1000, False),
        "the same, sigmas 1 and 1.2": (ct.CTARProcess([1, 0.2], 0, [1, 1.2], -0.5), 500, True),
        "a jump of 0.5 apart": (ct.CTARProcess([0.4, 0.4], [-0.25, 0.25], 1, 0), 800, True),
        "a jump of 0.8 together": (ct.CTARProcess([0.3, 0.3], [0.4, -0.4], 1, 0), 500, True),
        "a jump of 1.2 apart": (ONE_SIGMA, 400, False),
    }
    rows = []
    for design, (process, count, switching) in cases.items():

        def run(rng, process=process, count=count, switching=switching):
            y = process.simulate(np.arange(count) * 0.5, rng)
            fit = ct.CTAR(y, switching_variance=switching).fit()
            ends = [fit.threshold_conf_int(method=x).iloc[0] for x in ("profile", "hansen")]
            return covers(ends, process.thresholds[0])

        default, hansen = np.mean(settings.repeat(run, 300, f"weak {design}"), axis=0)
        row = {"Design": design, "n": count, "Default": default, '"hansen"': hansen}
        rows.append(row | {"Met": 0.92 <= default <= 0.98})
    return pd.DataFrame(rows)


@study("accuracy")
def threshold_coverage(settings):
    cases = [
        ("mle", "one sigma", ONE_SIGMA, 0.1, 5000, 300),
        ("mle", "one sigma", ONE_SIGMA, 1.0, 2500, 300),
        ("mle", "two sigmas", TWO_SIGMAS, 0.1, 5000, 300),
        ("mle", "two sigmas", TWO_SIGMAS, 1.0, 2500, 300),
        ("gaussian", "order 2", ORDER_TWO, 0.5, 3000, 300),
        ("gaussian", "order 2", ORDER_TWO, 1.0, 2000, 300),
        ("girsanov", "order 2", ORDER_TWO, 0.002, 500_000, 300),
        ("girsanov", "order 2", ORDER_TWO, 0.01, 100_000, 300),
    ]
    rows = []
    for method, design, process, gap, count, runs in cases:

        def run(rng, method=method, process=process, gap=gap, count=count):
            y = process.simulate(np.arange(count) * gap, rng)
            ends = ct.CTAR(y, order=process.order).fit(method).conf_int().to_numpy()
            return [*covers(ends, truth(process)), np.diff(ends[-1])[0]]

        draws = np.array(settings.repeat(run, runs, f"{method} {design} {gap}"))
        *drift, low, high, level = draws[:, :-1].mean(axis=0)
        row = {"Method": method, "Design": design, "h": gap, "n": count, "Runs": len(draws)}
        row |= {"Threshold": level, "Median width": np.median(draws[:, -1])}
        row |= {"Drift": f"{min(drift):.3f} to {max(drift):.3f}", "Sigma": f"{low:.3f}, {high:.3f}"}
        calibrated = 0.93 <= level <= (1 if method == "girsanov" else 0.975)
        rows.append(
            row | {"Met": calibrated and all(0.92 <= x <= 0.98 for x in (*drift, low, high))}
        )
    return pd.DataFrame(rows)
