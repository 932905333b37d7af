"""The Kalman filter of one series and its regressors, for many linear processes at once."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.gap_table import GapTable
from ctarmodels.kernels.jit import static
from ctarmodels.kernels.kalman import kalman_filter
from ctarmodels.processes.linear import readout
from ctarmodels.processes.specification import Linear

#: About this many floats of tables and prediction errors are held at once.
_WORKING_FLOATS = 2_000_000


class Dynamics(NamedTuple):
    """The parameters of `Linear` apart from its regression, with a row for each process."""

    a: FloatArray
    b: FloatArray
    sigma: FloatArray
    noise_sd: FloatArray

    @classmethod
    def of(cls, linear: Linear) -> Dynamics:
        return cls(*(np.array([field], float) for field in linear[2:]))

    def take(self, rows: slice | np.ndarray) -> Dynamics:
        return Dynamics(*(field[rows] for field in self))


class Pass(NamedTuple):
    """What `kalman_filter` leaves, with every variance divided by ``sigma ** 2``."""

    sums: FloatArray
    carried: FloatArray
    detail: FloatArray


class LinearFilter:
    """Filters any series that is observed at one set of times.

    Parameters
    ----------
    gaps
        The time before each observation. It is infinite for the first one.
    variances
        The known part of the noise variance of each observation, if there is one.
    """

    def __init__(self, gaps: FloatArray, variances: FloatArray | None = None) -> None:
        self.table, self.nobs = GapTable(gaps), len(gaps)
        self.variances = np.empty(0) if variances is None else np.array(variances, float)

    def run(
        self, dynamics: Dynamics, columns: list[FloatArray], level: float = 0.0, rows: int = 0
    ) -> list[Pass]:
        """Filter each column less ``level``, and keep ``rows`` rows of detail."""
        lanes, p = dynamics.a.shape
        settings = np.empty((lanes, p + 2))
        settings[:, :p] = readout(dynamics.b, p)
        with np.errstate(all="ignore"):
            settings[:, p] = (dynamics.noise_sd / dynamics.sigma) ** 2
            settings[:, p + 1] = dynamics.sigma**-2.0
        shapes = (lanes, 4), (lanes, p + 2, p + 1), (lanes, rows, self.nobs)
        passes = [Pass(*map(np.zeros, shapes)) for _ in columns]
        extras = static(int(len(self.variances) > 0 or settings[:, 1 : p + 1].any()))
        for stretch in self.table.stretches(dynamics.a):
            for values, (sums, carried, detail) in zip(columns, passes, strict=True):
                arguments = values, level, self.variances, settings, carried, sums, detail
                kalman_filter(static(p), extras, *stretch, *arguments)
        return passes

    def moments(
        self, dynamics: Dynamics, values: FloatArray, regressors: list[FloatArray]
    ) -> tuple[FloatArray, FloatArray]:
        """``log det V`` and ``C' V^-1 C`` for each process, whose covariance is ``sigma^2 V``.

        The columns of ``C`` are ``values``, a constant and the regressors. A process that is not
        stationary, or that leaves an observation no variance, has a NaN determinant.
        """
        lanes, p = dynamics.a.shape
        size, rows = 2 + len(regressors), 3 if regressors else 0
        batch = max(_WORKING_FLOATS // (self.table.rows * 2 * p * p + rows * size * self.nobs), 1)
        determinants, products = np.empty(lanes), np.empty((lanes, size, size))
        for start in range(0, lanes, batch):
            part = slice(start, start + batch)
            first, *others = self.run(dynamics.take(part), [values, *regressors], rows=rows)
            determinants[part] = first.sums[:, 0]
            if not others:
                products[part] = first.sums[:, [1, 2, 2, 3]].reshape(-1, 2, 2)
                continue
            columns = [first.detail[:, 1:], *(other.detail[:, 1:2] for other in others)]
            with np.errstate(all="ignore"):
                whitened = np.concatenate(columns, axis=1) / np.sqrt(first.detail[:, :1])
                products[part] = whitened @ whitened.transpose(0, 2, 1)
        return determinants, products


_FILTERS: WeakKeyDictionary[Sample, LinearFilter] = WeakKeyDictionary()


def filter_of(sample: Sample) -> LinearFilter:
    """The sample's one filter, so that a search, its covariance and its results share a table."""
    if sample not in _FILTERS:
        variances = None if sample.errors is None else sample.errors**2
        _FILTERS[sample] = LinearFilter(np.append(np.inf, sample.gaps), variances)
    return _FILTERS[sample]


def gaussian_loglike(
    nobs: int, determinant: FloatArray, squares: FloatArray, sigma: FloatArray
) -> FloatArray:
    """The log density of ``r`` under ``N(0, sigma^2 V)``, given ``log det V`` and ``r' V^-1 r``."""
    with np.errstate(all="ignore"):
        constant = nobs * (np.log(2.0 * np.pi) + 2.0 * np.log(sigma))
        return -0.5 * (constant + determinant + squares / sigma / sigma)
