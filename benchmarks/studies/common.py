"""What the studies share: their register, seeded repetition, reference data and designs."""

import os
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ctarmodels as ct

#: Each study by name, with its group. A study takes `Settings` and returns a frame, in which a
#: column "Met" says for each row with a target whether it was reached.
STUDIES = {}

#: The order-2 process on which the moment filter is judged.
ORDER_TWO = ct.CTARProcess([[1.181, 0.308], [0.272, 0.452]], [0.345, -0.5], [1.05, 0.645], -0.522)
#: Su and Chan's two processes.
DESIGN_X = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], 4, 0)
DESIGN_Y = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], [4, 8], 0)


class MissingDataError(Exception):
    """A study needs a series that is not distributed with the package."""


def study(group):
    def register(function):
        STUDIES[function.__name__] = group, function
        return function

    return register


def quietly(function, *arguments):
    """Call ``function`` without warnings: a study counts doubtful fits like any others."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


@dataclass(frozen=True)
class Settings:
    share: float = 1.0
    seed: int = 0
    jobs: int = -1

    def repeat(self, function, runs, label):
        """``function(rng)`` for each run, with seeds that depend only on the seed and label."""
        return self.each(lambda _, rng: function(rng), range(runs), label)

    def each(self, function, cases, label):
        """``function(case, rng)`` for each case, or for the first share of them."""
        cases = cases[: max(int(len(cases) * self.share), 2)]
        seeds = np.random.SeedSequence([self.seed, zlib.crc32(label.encode())]).spawn(len(cases))
        pairs = zip(cases, map(np.random.default_rng, seeds), strict=True)
        return Parallel(self.jobs)(delayed(quietly)(function, *pair) for pair in pairs)


def reference(name):
    folder = os.environ.get("CTARMODELS_TEST_DATA")
    if not folder:
        raise MissingDataError(f"set CTARMODELS_TEST_DATA to the folder that holds {name}")
    return pd.read_csv(Path(folder) / name)


def tbill(end):
    """The daily three-month Treasury bill rate, without holidays."""
    frame = reference("dtb3.csv").dropna()
    return pd.Series(frame.iloc[:, 1].to_numpy(), pd.to_datetime(frame.iloc[:, 0]), name="rate")[
        :end
    ]


def grid(span, gap):
    return np.arange(round(span / gap) + 1) * gap


def random_times(count, gap, rng):
    return np.cumsum(rng.exponential(gap, count))


def truth(process):
    """The parameters of a `CTARProcess`, in the order of a `CTAR` with an estimated threshold."""
    drift = np.column_stack([process.const, process.a]).ravel()
    return np.concatenate([drift, process.sigma, process.thresholds])


def covers(intervals, values):
    lower, upper = np.asarray(intervals).T
    return (lower <= values) & (values <= upper)


def agrees(draws, mean, variance, printed_runs):
    """Whether the mean of ``draws`` is within three Monte Carlo errors of a printed one."""
    error = np.sqrt(np.var(draws, ddof=1) / len(draws) + variance / printed_runs)
    return bool(abs(np.mean(draws) - mean) < 3 * error)
