"""Does the default CAR fit find the best optimum that many random starts find?

Run ``python benchmarks/studies/linear_starts.py``. The three real series are read from the folder
in ``CTARMODELS_TEST_DATA``, and are left out where there is none.
"""

from __future__ import annotations

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ctarmodels.data import Sample, read_sample
from ctarmodels.estimators import linear_mle
from ctarmodels.estimators.newton import climb
from ctarmodels.estimators.record import Options
from ctarmodels.processes.car import CARProcess
from ctarmodels.processes.specification import LinearSpecification

SERIES = ("v22174", "asth", "quasar")


def standardised(values: np.ndarray, times: np.ndarray) -> Sample:
    return read_sample(
        (values - values.mean()) / values.std(), None, times=times / np.median(np.diff(times))
    )


def best_of_random(sample: Sample, order: int, starts: int, rng: np.random.Generator) -> float:
    """The highest log-likelihood that is reached from random roots, each start climbed in full.

    Rates are log-uniform from one over the span to ten per typical gap. Two thirds of the pairs
    oscillate, at up to the highest frequency that a fit considers.
    """
    specification = LinearSpecification(order=order)
    free = specification.unpack(np.full(len(specification.names), np.nan))
    chart, (profile, _) = linear_mle.chart_of(sample, free), linear_mle.profile_of(sample, free)
    top, slow = chart.limits.frequency, -np.log(sample.span)
    x = rng.uniform(slow, np.log(10), (starts, order))
    for k in range(0, order - 1, 2):
        first, second = np.exp(x[:, k]), np.exp(x[:, k + 1])
        kind = rng.integers(3, size=starts)
        spread = np.exp(rng.uniform(slow, np.log(top), starts))
        frequency = np.where(kind == 1, rng.uniform(0, top, starts), spread)
        x[:, k] = np.log(np.where(kind == 0, first + second, 2 * first))
        x[:, k + 1] = np.log(np.where(kind == 0, first * second, first**2 + frequency**2))
    return float(climb(profile.objective(chart), x, 1e-6, 200).values[0])


def compare(sample: Sample, order: int, starts: int, rng: np.random.Generator) -> dict:
    began = time.process_time()
    default = linear_mle.fit(sample, LinearSpecification(order=order), Options()).objective
    seconds = time.process_time() - began
    best = best_of_random(sample, order, starts, rng)
    return {
        "order": order,
        "nobs": sample.nobs,
        "default": default,
        "random": best,
        "matched": default > best - 0.01,
        "seconds": seconds,
    }


def simulated(rng: np.random.Generator) -> Sample:
    """A CAR(2) series of 30 to 100 points on exponential gaps, from heavy to light damping."""
    frequency, ratio = np.exp(rng.uniform(np.log([0.2, 0.05]), np.log([5.0, 2.0])))
    times = np.cumsum(rng.exponential(size=rng.integers(30, 101)))
    process = CARProcess([2 * ratio * frequency, frequency**2], 1.0)
    return standardised(process.simulate(times, rng).to_numpy(), times)


def run(runs: int = 100, starts: int = 200, seed: int = 0) -> pd.DataFrame:
    """A row for each real series at orders 1 to 4, and for each of ``runs`` simulated series."""
    rng, rows = np.random.default_rng(seed), []
    folder = os.environ.get("CTARMODELS_TEST_DATA")
    for name in SERIES if folder else ():
        times, values = pd.read_csv(Path(folder) / f"{name}.csv").to_numpy().T[:2]
        sample = standardised(values, times)
        rows += [{"series": name, **compare(sample, p, starts, rng)} for p in range(1, 5)]
    rows += [
        {"series": "simulated", **compare(simulated(rng), 2, starts, rng)} for _ in range(runs)
    ]
    return pd.DataFrame(rows)


if __name__ == "__main__":
    table = run()
    real = table["series"] != "simulated"
    print(table[real].round(3).to_string(index=False))
    print(f"simulated: {table['matched'][~real].sum()} of {(~real).sum()} matched")
