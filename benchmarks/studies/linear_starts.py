"""Does the default CAR fit find the best optimum that many random starts find?"""

import numpy as np
import pandas as pd

from benchmarks.studies.common import reference, study
from ctarmodels.data import Sample, read_sample
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.kalman import mle as linear_mle
from ctarmodels.engines.kalman.filter import filter_of
from ctarmodels.numerics.newton import climb
from ctarmodels.processes.car import CARProcess
from ctarmodels.specification.linear import LinearSpecification

SERIES = ("v22174", "asth", "quasar")
STARTS = 200


def standardised(values: np.ndarray, times: np.ndarray) -> Sample:
    return read_sample(
        (values - values.mean()) / values.std(), None, times=times / np.median(np.diff(times))
    )


def best_of_random(sample: Sample, order: int, starts: int, rng: np.random.Generator) -> float:
    """The highest log-likelihood that is reached from random roots, each start climbed in full.

    Rates are log-uniform from one over the span to ten per typical gap. Two thirds of the pairs
    oscillate, at up to the highest frequency that a fit considers.
    """
    specification = LinearSpecification.of(order=order)
    free = specification.unpack(np.full(len(specification.names), np.nan))
    space = linear_mle.space_of(sample, free)
    profile, _ = linear_mle.profile_of(sample, free, filter_of(sample, specification))
    top, slow = space.limits.frequency, -np.log(sample.span)
    x = rng.uniform(slow, np.log(10), (starts, order))
    for k in range(0, order - 1, 2):
        first, second = np.exp(x[:, k]), np.exp(x[:, k + 1])
        kind = rng.integers(3, size=starts)
        spread = np.exp(rng.uniform(slow, np.log(top), starts))
        frequency = np.where(kind == 1, rng.uniform(0, top, starts), spread)
        x[:, k] = np.log(np.where(kind == 0, first + second, 2 * first))
        x[:, k + 1] = np.log(np.where(kind == 0, first * second, first**2 + frequency**2))
    return float(climb(profile.objective(space), x, 1e-6, 200).values[0])


def shortfall(sample: Sample, order: int, rng: np.random.Generator) -> tuple[float, float]:
    """The default fit's log-likelihood, and how far it lies below the best random start."""
    default = linear_mle.fit(sample, LinearSpecification.of(order=order), Options()).objective
    return default, best_of_random(sample, order, STARTS, rng) - default


def simulated(rng: np.random.Generator) -> Sample:
    """A CAR(2) series of 30 to 100 points on exponential gaps, from heavy to light damping."""
    frequency, ratio = np.exp(rng.uniform(np.log([0.2, 0.05]), np.log([5.0, 2.0])))
    times = np.cumsum(rng.exponential(size=rng.integers(30, 101)))
    process = CARProcess([2 * ratio * frequency, frequency**2], 1.0)
    return standardised(process.simulate(times, rng).to_numpy(), times)


@study("accuracy")
def linear_starts(settings):
    rng, rows = np.random.default_rng(settings.seed), []
    for name in SERIES:
        times, values = reference(f"{name}.csv").to_numpy().T[:2]
        found = [shortfall(standardised(values, times), order, rng) for order in range(1, 5)]
        defaults, shortfalls = np.transpose(found)
        met = shortfalls.max() < 0.01 and np.diff(defaults).min() > -0.05
        rows.append((f"{name}, orders 1 to 4", (shortfalls < 0.01).sum(), 4, met))
    runs = settings.repeat(lambda rng: shortfall(simulated(rng), 2, rng)[1] < 0.01, 100, "starts")
    rows.append(("simulated CAR(2), 30 to 100 points", sum(runs), len(runs), np.mean(runs) >= 0.97))
    return pd.DataFrame(rows, columns=["Series", "Within 0.01", "Fits", "Met"])
