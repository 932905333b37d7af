"""Averaged observations and panels, on paths of the continuous process."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import covers, study
from tests.forms import averaged, panel

RATE = np.log(2) / 6
TWO_RATES = ct.CTARProcess([0.1, 0.4], 0, [1, 1.3], 0)


def rows_of(settings, design, runs, fits, rival, truth):
    """For each rate: its mean bias, that of a ``rival`` fit, and its interval's coverage."""
    truth = pd.Series(truth)

    def run(rng):
        right, wrong = fits(rng)
        estimates = [x.params[truth.index].to_numpy() for x in (right, wrong)]
        return *estimates, covers(right.conf_int().loc[truth.index], truth.to_numpy())

    right, wrong, covered = map(np.array, zip(*settings.repeat(run, runs, design), strict=True))
    for k, name in enumerate(truth.index):
        yield {
            "Design": design,
            "Runs": len(right),
            "Rate": name,
            "Bias, %": round(100 * (right[:, k].mean() / truth[name] - 1), 1),
            "Its error": round(100 * right[:, k].std() / truth[name] / len(right) ** 0.5, 1),
            rival: round(100 * (wrong[:, k].mean() / truth[name] - 1), 1),
            "Coverage": covered[:, k].mean(),
        }


@study("observing")
def averaged_rates(settings):
    two = {"a1[0]": 0.1, "a1[1]": 0.4}
    designs = {
        "CAR(1)": (ct.CAR, ct.CARProcess([RATE], 1), {}, {"a1": RATE}, 300),
        "CAR(2)": (ct.CAR, ct.CARProcess([0.8, 0.5], 1), {"order": 2}, {"a1": 0.8, "a2": 0.5}, 100),
        "CTAR, two rates": (ct.CTAR, TWO_RATES, {"trend": "n", "trim": 0.1}, two, 60),
    }
    rows = []
    for design, (model, process, options, truth, runs) in designs.items():

        def fits(rng, model=model, process=process, options=options):
            y = averaged(process, 1500, rng)
            return [model(y, average=x, **options).fit() for x in (True, False)]

        rows += rows_of(settings, design, runs, fits, "Bias as points, %", truth)
    table = pd.DataFrame(rows)
    return table.assign(Met=table["Bias, %"].abs() < 5)


@study("observing")
def panel_rates(settings):
    linear = ct.CARProcess([0.2], 1)
    shocks = ct.CARProcess([0.2], 1, dist="t", nu=5)
    designs = {
        "CAR(1)": (ct.CAR, linear, {}, {"a1": 0.2}, 500),
        "CAR(1), t shocks": (ct.CAR, shocks, {"dist": "t"}, {"a1": 0.2}, 100),
        "CTAR, one regime": (ct.CTAR, linear, {"k_regimes": 1}, {"a1[0]": 0.2}, 100),
    }
    rows = []
    for design, (model, process, options, truth, runs) in designs.items():

        def fits(rng, model=model, process=process, options=options):
            y = panel(process, [40] * 30, rng, 3.0)
            centred = y - y.groupby(level=0).transform("mean")
            return model(y, entity_effects=True, **options).fit(), model(centred, **options).fit()

        rows += rows_of(settings, design, runs, fits, "Bias less means, %", truth)
    table = pd.DataFrame(rows)
    return table.assign(Met=table["Bias, %"].abs() < 10)
