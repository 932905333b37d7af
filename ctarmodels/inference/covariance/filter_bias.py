"""The bias of the moment filter's estimates, from its scores on series of the fitted process.

The filter takes the state to be normal, which it is not near a threshold. The bias that this causes
does not shrink as the series grows.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.components.shocks import Shocks
from ctarmodels.data import Sample
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.forecasting.conditioning import Conditioned
from ctarmodels.forecasting.recursive import ConditionedRecursion
from ctarmodels.inference.covariance.information import invert_information
from ctarmodels.processes import dynamics
from ctarmodels.processes.recursion import Memory, Recursion
from ctarmodels.processes.track import Track

#: The simulated series hold about this many observations in all, in up to this many series.
_OBSERVATIONS, _MOST_SERIES = 24_000, 12
#: The same where the bias may be taken out of the estimates, which asks for more accuracy.
_FOR_CORRECTION = 48_000, 32
#: Their cost grows with their span, so no gap passes this many typical ones. Past this many of the
#: fastest time constants in all, the data cannot measure that rate, and the bias is left out.
_LONGEST_GAP, _AFFORDABLE = 100.0, 2e6
#: A continuous path under fat tails takes this many steps a gap.
_SUBSTEPS = 10


class Bias(NamedTuple):
    """A ``step`` of scoring, and its ``variance`` from the simulation.

    ``evidence`` is its chi-square statistic, and ``share`` the data's size over the simulation's.
    """

    step: FloatArray
    variance: FloatArray
    evidence: float = 0.0
    share: float = 0.0

    @property
    def shrunk(self) -> FloatArray:
        """Each bias less what the simulation's error accounts for."""
        return np.sign(self.step) * np.sqrt(np.maximum(self.step**2 - self.variance, 0.0))


def filter_bias(
    problem: Problem,
    forecaster: type[Conditioned],
    method: Method,
    standard: FloatArray,
    truth: FloatArray | None = None,
) -> Bias:
    """How far from the ``standard`` parameters the estimates lie, if they or a ``truth`` hold."""
    sample, specification = _rounded_sample(problem.standard_sample), problem.standard_specification
    rounded, own = _rounded(problem, standard), Problem.standard(sample, specification)
    if specification.switching.held:  # A delay counts in the user's time.
        sample, own = problem.standard_sample, problem
    drawn = rounded if truth is None else _rounded(problem, truth)
    process = forecaster(own, method, 0, own.original(drawn))
    # With one seed for all data, the error of the simulation would be a bias of its own.
    rises = np.diff(problem.sample.values[:65]) > 0
    rng = np.random.default_rng([truth is not None, *rises.tolist()])
    count = _count(sample, *_FOR_CORRECTION) if specification.extended else _count(sample)
    regimes = specification.unpack(rounded).about(sample)
    if dynamics.rates(regimes)[1].max() * sample.span * _count(sample) < _AFFORDABLE:
        with suppress(ValueError):  # The simulation is past its limit.
            found = _bias(own, rounded, process.resamples(count, rng))
            if truth is None:
                return found
            return found._replace(step=found.step + (rounded - standard) - (drawn - truth))
    return Bias(*np.zeros((2, len(standard))))


def burst_bias(problem: Problem, method: Method, standard: FloatArray) -> FloatArray:
    """The bias if a large shock is a burst of volatility within its gap, on a continuous path.

    The model adds one shock of a fixed shape to the mean. A continuous path has the same law far
    from a threshold, but is skewed where it may cross one, and a t fit follows the centre of a law
    and not its mean. The data can hardly tell the two apart.
    """
    specification, sample = problem.standard_specification, problem.standard_sample
    own = Problem.standard(sample, specification)
    scale = ConditionedRecursion(own, method, 0, standard).mean_scale
    # The paths have the sample's mean volatility, and a t is a normal with a random variance.
    steady = replace(
        specification.brownian, shocks=Shocks("t" if "nu" in own.specification.names else "normal")
    )
    kept = [specification.names.index(name) for name in steady.names]
    params, sigmas = standard[kept], steady.at("sigma")
    params[sigmas] *= scale
    steady = steady.holding(np.flatnonzero(specification.constraints.held[kept]), params)
    sample = _rounded_sample(sample.tail(_OBSERVATIONS // 8))
    own, rng = Problem.standard(sample, steady), np.random.default_rng(0)
    params, size = _rounded(own, params), (_count(sample), len(sample.gaps))
    shocks = rng.standard_normal((*size, _SUBSTEPS))
    for nu in params[steady.at("nu")]:
        shocks *= np.sqrt((nu - 2) / special.chdtri(nu, rng.random((*size, 1))))
    exog = np.repeat(sample.exog, _SUBSTEPS, axis=0)[: size[1] * _SUBSTEPS + 1]
    gaps = np.minimum(sample.gaps, _LONGEST_GAP * sample.typical_gap)  # One path for all groups.
    track = Track(np.zeros(len(exog)), np.repeat(gaps / _SUBSTEPS, _SUBSTEPS), exog)
    start = sample.values[0] * np.eye(steady.order)[0]
    memory = Memory(start, np.zeros((steady.order,) * 2), np.zeros(2))
    recursion = Recursion.after(
        memory, steady.unpack_batch(params[np.newaxis]), track, 1 / _SUBSTEPS
    )
    paths = recursion.paths(shocks.reshape(size[0], -1))[:, _SUBSTEPS - 1 :: _SUBSTEPS]
    paths, bias = np.insert(paths, 0, start[0], axis=1), np.zeros(len(standard))
    found = _bias(own, params, paths).shrunk
    found[sigmas] /= scale
    bias[kept] = found
    return bias


def _count(sample: Sample, observations: int = _OBSERVATIONS, most: int = _MOST_SERIES) -> int:
    return int(np.clip(observations // sample.nobs, 2, most))


def _rounded(problem: Problem, standard: FloatArray) -> FloatArray:
    """Rounding keeps the paths the same in any units, and when the estimates change a little."""
    rounded = np.array([float(f"{value:.2e}") for value in np.round(standard, 4)])
    rounded = np.where(rounded == 0, standard, rounded)
    return problem.standard_specification.constraints.impose(rounded)


def _rounded_sample(sample: Sample) -> Sample:
    longest = np.where(sample.gaps < np.inf, _LONGEST_GAP * sample.typical_gap, np.inf)
    sample = replace(sample, gaps=np.minimum(sample.gaps, longest))
    arrays = {name: getattr(sample, name).astype(np.float32) for name in ("values", "gaps", "exog")}
    return replace(sample, **{name: array.astype(float) for name, array in arrays.items()})


def _bias(problem: Problem, params: FloatArray, series: Iterable[FloatArray]) -> Bias:
    """One scoring step from ``params``, on the ``series`` that stay near the sample's range."""
    regular = problem.standard_specification.regular
    total, products, used = np.zeros(regular.sum()), np.zeros((regular.sum(),) * 2), 0
    for values in series:
        if np.ptp(values) < 10 * np.ptp(problem.standard_sample.values):
            likelihood = problem.with_values(values).likelihood("gaussian")
            scores = np.nan_to_num(likelihood.scores(params))
            if np.abs(scores).max(initial=0.0) < 1e50:  # Else the filter has overflowed.
                total, products = total + scores.sum(axis=0), products + scores.T @ scores
                used += 1
    inverse, (step, variance) = (
        np.nan_to_num(invert_information(products)),
        np.zeros((2, len(params))),
    )
    step[regular], variance[regular] = inverse @ total, np.diag(inverse)
    return Bias(step, variance, float(total @ step[regular]), 1 / max(used, 1))
