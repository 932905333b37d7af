"""Hyndman's (1992) order-selection Tables 2 and 3, and his Example 6.2.1."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import study, truth

EXAMPLE = ct.CTARProcess([0.5, 1.0], 0, [0.5, 1.0], 0)
NAMES = ["const[0]", "a1[0]", "const[1]", "a1[1]", "sigma[0]", "sigma[1]", "threshold[0]"]
#: Of 1,000 runs, those in which AIC and BIC chose the true order, and those that gave any fit.
TABLE_2 = {
    50: {
        0.1: (957, 975, 997),
        0.5: (928, 968, 1000),
        1: (889, 939, 996),
        2: (638, 836, 902),
        3: (437, 489, 781),
    },
    100: {
        0.1: (985, 990, 999),
        0.5: (979, 988, 1000),
        1: (966, 981, 1000),
        2: (753, 810, 965),
        3: (429, 453, 793),
    },
    1000: {0.1: (1000,) * 3, 0.5: (1000,) * 3, 1: (1000,) * 3, 2: (1000,) * 3, 3: (860, 861, 999)},
}
TABLE_3 = {
    0.1: {0.1: (515, 515, 1000), 0.5: (850, 849, 999), 1: (902, 901, 1000), 2: (520, 437, 992)},
    0.5: {0.1: (803, 803, 1000), 0.5: (995, 1000, 1000), 1: (993, 993, 1000), 2: (630, 523, 1000)},
    1: {0.5: (1000,) * 3, 1: (1000,) * 3, 2: (762, 646, 1000)},
    2: {0.5: (999, 999, 1000), 1: (996, 999, 1000), 2: (726, 571, 1000)},
}


def selection_row(settings, a, count, printed):
    def run(rng):
        y = ct.CARProcess(a, 1).simulate(count, rng)
        try:
            table = ct.select_order(y, method="yule_walker", progress=False).table
        except ct.exceptions.EstimationError:
            return False, False, False
        return (*(table[ic].idxmin()[0] == len(a) for ic in ("aic", "bic")), True)

    shares = np.mean(settings.repeat(run, 100, f"order {a} {count}"), axis=0)
    row = {}
    for label, theirs, ours in zip(("AIC", "BIC", "any fit"), printed, shares, strict=True):
        row |= {f"Printed, {label}": round(theirs / 10), f"Here, {label}": round(100 * ours)}
    return row


@study("replication")
def hyndman_table_2(settings):
    return pd.DataFrame(
        {"n": count, "a1": a, **selection_row(settings, [a], count, printed)}
        for count, cells in TABLE_2.items()
        for a, printed in cells.items()
    )


@study("replication")
def hyndman_table_3(settings):
    return pd.DataFrame(
        {"a1": a1, "a2": a2, **selection_row(settings, [a1, a2], 100, printed)}
        for a2, cells in TABLE_3.items()
        for a1, printed in cells.items()
    )


def example_fits(settings, count, runs, methods, trim):
    def run(rng):
        model = ct.CTAR(EXAMPLE.simulate(count, rng), trim=trim)
        return [model.fit(method).params.to_numpy() for method in methods]

    return np.array(settings.repeat(run, runs, f"example {count}")).transpose(1, 0, 2)


@study("replication")
def hyndman_example(settings):
    """Medians, since at n = 100 a few fits run far off; he dropped those by hand."""
    table = pd.DataFrame({"Parameter": NAMES, "True": truth(EXAMPLE)})
    piecewise, chain, exact = example_fits(
        settings, 100, 100, ("piecewise", "hyndman", "mle"), 0.15
    )
    table["Printed A"] = [-0.099, 0.706, 0.245, 2.796, 0.580, 1.113, 0.016]
    table["piecewise"] = np.median(piecewise, axis=0)
    table["Printed B"] = [-0.004, 0.503, 0.074, 1.147, 0.467, 0.921, -0.044]
    return table.assign(hyndman=np.median(chain, axis=0), mle=np.median(exact, axis=0))


@study("accuracy")
def exact_rmse(settings):
    """The same example at n = 1,000, with the threshold estimated."""
    fits = example_fits(settings, 1000, 200, ("mle", "piecewise"), 0.02)
    exact, piecewise = np.sqrt(np.mean((fits - truth(EXAMPLE)) ** 2, axis=1))
    table = pd.DataFrame(
        {"Parameter": NAMES, "True": truth(EXAMPLE), "mle": exact, "piecewise": piecewise}
    )
    return table.assign(
        Met=pd.Series(exact < piecewise, dtype=object).where(table.Parameter.str.match("a1|sigma"))
    )
