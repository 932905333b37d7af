"""The bias of the moment filter, and the coverage of a linear model's 95% intervals."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import ORDER_TWO, covers, random_times, study, truth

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
