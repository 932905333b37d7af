"""Tables 1 to 4 of Brockwell, Davis and Yang (2007), at T = 500, and their sums at other orders."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import agrees, grid, random_times, study

GAPS = (0.01, 0.1)


def table(settings, label, process, estimate, names, true, printed, exact=True):
    """``printed`` has the means and the variances for each gap."""

    def run(rng):
        path = process.simulate(grid(500, GAPS[0]), rng)
        return [estimate(path.iloc[:: round(gap / GAPS[0])]) for gap in GAPS]

    draws, rows = np.array(settings.repeat(run, 4000 if exact else 1000, label)), []
    for g, (gap, (means, variances)) in enumerate(zip(GAPS, printed, strict=True)):
        for k, name in enumerate(names):
            own = draws[:, g, k]
            row = {"h": gap, "Parameter": name, "True": true[k], "Printed mean": means[k]}
            row |= {"Mean": own.mean(), "Printed variance": variances[k], "Variance": own.var()}
            rows.append(
                row | {"Met" if exact else "Agrees": agrees(own, means[k], variances[k], 1000)}
            )
    return pd.DataFrame(rows)


def known_threshold(order):
    def estimate(y):
        model = ct.CTAR(y, order=order, thresholds=0, trend="n", switching_variance=False)
        return model.fit("girsanov").params.to_numpy()[:-1]

    return estimate


@study("replication")
def bdy_table_1(settings):
    def estimate(y):
        return ct.CAR(y, order=2, trend="n").fit("girsanov").params.to_numpy()[:2]

    printed = [((1.7727, 0.5007), (0.006484, 0.003799)), ((1.5465, 0.4588), (0.004781, 0.003217))]
    return table(
        settings, "1", ct.CARProcess([1.8, 0.5], 1), estimate, ["a1", "a2"], [1.8, 0.5], printed
    )


@study("replication")
def bdy_table_2(settings):
    process = ct.CTARProcess([6, 1.5], 0, 1, 0)
    printed = [((5.8472, 1.4875), (0.06785, 0.00883)), ((4.7085, 1.3682), (0.04506, 0.00711))]
    return table(settings, "2", process, known_threshold(1), ["a1[0]", "a1[1]"], [6, 1.5], printed)


@study("replication")
def bdy_table_3(settings):
    process = ct.CTARProcess([[1.5, 0.4], [4.6, 2]], 0, 1, 0)
    names = ["a1[0]", "a2[0]", "a1[1]", "a2[1]"]
    printed = [
        ((1.5163, 0.4135, 4.3480, 2.0025), (0.01095, 0.00473, 0.03746, 0.08509)),
        ((1.4928, 0.3851, 2.7014, 1.5599), (0.00805, 0.00411, 0.01874, 0.05221)),
    ]
    return table(settings, "3", process, known_threshold(2), names, process.a.ravel(), printed)


@study("replication")
def bdy_table_4(settings):
    """The paper gives no search range, on which these means depend, so they have no target."""

    def estimate(y):
        fit = ct.CTAR(y, trim=0.2, switching_variance=False).fit("girsanov")
        const_low, a_low, const_high, a_high, sigma, level = fit.params
        return a_low, a_low * level - const_low, a_high, a_high * level - const_high, sigma, level

    process = ct.CTARProcess([6, 1.5], [59.5, 14.6], 1, 10)
    names, true = ["a1[0]", "c[0]", "a1[1]", "c[1]", "b", "r"], [6, 0.5, 1.5, 0.4, 1, 10]
    printed = [
        (
            (5.7507, 0.3235, 1.5567, 0.3227, 0.9913, 9.9807),
            (0.1834, 0.1699, 0.0538, 0.0357, 4.55e-6, 0.0058),
        ),
        (
            (4.1087, 0.2834, 1.5924, 0.2658, 0.9208, 10.038),
            (0.1587, 0.2287, 0.0805, 0.1003, 4.6e-5, 0.0191),
        ),
    ]
    return table(settings, "4", process, estimate, names, true, printed, exact=False)


@study("accuracy")
def girsanov_sigma(settings):
    """The corrected quadratic variation at a mean gap of 0.01, for a true sigma of 1."""
    rows = []
    for a in ([1.5], [1.8, 0.5], [2.0, 2.0, 0.8]):
        for spacing in ("regular", "exponential"):

            def run(rng, a=a, spacing=spacing):
                times = grid(200, 0.01) if spacing == "regular" else random_times(20_000, 0.01, rng)
                y = ct.CARProcess(a, 1).simulate(times, rng)
                return ct.CAR(y, order=len(a)).fit("girsanov").params["sigma"]

            mean = np.mean(settings.repeat(run, 100, f"sigma {a} {spacing}"))
            rows.append(
                {"Order": len(a), "Gaps": spacing, "Mean": mean, "Met": abs(mean - 1) < 0.02}
            )
    return pd.DataFrame(rows)


@study("accuracy")
def exact_bias(settings):
    """Their Example 3 on coarse data, by the exact likelihood and by their sums."""
    process, rows = ct.CTARProcess([6, 1.5], 0, 1, 0), []
    for gap, span, limit in ((0.1, 500, 2), (0.5, 2500, 5)):

        def run(rng, gap=gap, span=span):
            y = process.simulate(grid(span, gap), rng)
            model = ct.CTAR(y, thresholds=0, trend="n", switching_variance=False)
            return [model.fit(method).params.to_numpy()[:2] for method in ("mle", "girsanov")]

        means = np.mean(settings.repeat(run, 300, f"bias {gap}"), axis=0)
        for k, true in enumerate((6, 1.5)):
            exact, sums = 100 * (means[:, k] / true - 1)
            row = {"h": gap, "T": span, "Parameter": f"a1[{k}]", "True": true, "mle": means[0, k]}
            row |= {"mle bias, %": exact, "girsanov": means[1, k], "girsanov bias, %": sums}
            rows.append(row | {"Met": abs(exact) < limit})
    return pd.DataFrame(rows)
