"""How a predictive law fares against the outcomes, of which there is one for each time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.diffusion import inversion, transition
from ctarmodels.engines.diffusion.laws import TransitionLaw
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw, OneShockLaw, SimulatedLaw
from ctarmodels.engines.rounding import normal_terms
from ctarmodels.specification.shock_laws import StudentT

#: The integral of a CRPS is cut at these values of ``asinh((x - median) / half the IQR)``.
_CUTS = np.array([-7.0, -3.0, -1.5, 0.0, 1.5, 3.0, 7.0])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
#: A tail of the exact law that is smaller than this adds nothing to a CRPS, and is slow to find.
_REMOTE = 1e-6
#: The kernel of a simulated density is a t with these degrees of freedom, and each draw's is at
#: least as wide as the distance to this many neighbours.
_KERNEL_NU, _NEIGHBOURS = 5.0, 10


@singledispatch
def scores(law: Law, outcomes: FloatArray) -> FloatArray:
    """Three rows: the log density, the CRPS and the distribution function at each outcome."""
    raise NotImplementedError


@scores.register
def _joined(law: JoinedLaw, outcomes: FloatArray) -> FloatArray:
    ends = np.cumsum([len(part.moments[0]) for part in law.parts])
    return np.hstack(list(map(scores, law.parts, np.split(outcomes, ends[:-1]))))


@scores.register
def _normal(law: NormalLaw, outcomes: FloatArray) -> FloatArray:
    errors, below = outcomes - law.mean, law.cdf(outcomes)
    logs = normal_terms(errors, law.variance)
    crps = errors * (2 * below - 1) + 2 * law.variance * np.exp(logs) - law.sd / math.sqrt(math.pi)
    return np.array([logs, crps, below])


@scores.register
def _one_shock(law: OneShockLaw, outcomes: FloatArray) -> FloatArray:
    crps = _crps(law, law.cdf, outcomes, np.zeros(int(law.reflected)))
    return np.array([law.log_density(outcomes), crps, law.cdf(outcomes)])


@scores.register
def _transition(law: TransitionLaw, outcomes: FloatArray) -> FloatArray:
    regimes, starts, gaps = law.regimes, np.array(law.starts), np.array(law.horizons)
    table: Any = inversion.coefficients(regimes)
    low, high = law.quantile(_REMOTE), law.quantile(1 - _REMOTE)

    def cdf(levels: FloatArray) -> FloatArray:
        chances, near = 1.0 * (levels > high), (low <= levels) & (levels <= high)
        rows = np.nonzero(near)[1]
        with np.errstate(all="ignore"):
            steps = starts[rows], levels[near], gaps[rows]
            chances[near] = inversion.tails(regimes, table, *steps, slack=_REMOTE / 10)[0]
        return chances

    kinks = np.append(regimes.thresholds, np.zeros(int(regimes.gamma > 0)))
    logs = transition.log_density(regimes, starts, outcomes, gaps)[0]
    return np.array([logs, _crps(law, cdf, outcomes, kinks), law.cdf(outcomes)])


@scores.register
def _simulated(law: SimulatedLaw, outcomes: FloatArray) -> FloatArray:
    """The CRPS is unbiased. The density is a kernel estimate with tails, so its log is finite."""
    draws, count = np.sort(law.draws, axis=0), len(law.draws)
    ranks, errors = np.arange(count), outcomes - draws
    crps = np.abs(errors).mean(axis=0) - (2 * ranks - count + 1) @ draws / (count * (count - 1))
    spread = draws[3 * count // 4] - draws[count // 4]
    silverman = 0.9 * np.where(spread > 0, spread / 1.349, draws.std(axis=0)) * count**-0.2
    above, below = (draws[np.clip(ranks + k, 0, count - 1)] for k in (_NEIGHBOURS, -_NEIGHBOURS))
    widths = np.maximum(above - below, silverman + 1e-100)
    logs = StudentT().log_density(errors / widths, _KERNEL_NU) - np.log(widths * count)
    return np.array([special.logsumexp(logs, axis=0), crps, law.cdf(outcomes)])


def _crps(
    law: Law, cdf: Callable[[FloatArray], FloatArray], outcomes: FloatArray, kinks: FloatArray
) -> FloatArray:
    """The integral of ``(F(x) - 1(x >= outcome))^2``, in pieces on which that is smooth."""
    lower, median, upper = (law.quantile(p) for p in (0.25, 0.5, 0.75))
    # Most of a law may be absorbed at zero.
    scale = np.maximum((upper - lower) / 2, 1e-6 * np.abs(outcomes - median) + 1e-100)
    own = np.arcsinh((outcomes - median) / scale)
    bends = np.arcsinh((kinks[:, np.newaxis] - median) / scale).clip(_CUTS[0], _CUTS[-1])
    cuts = np.sort(np.vstack([np.tile(_CUTS[:, np.newaxis], len(own)), own, bends]), axis=0)
    total = np.zeros(len(own))
    for start, half in zip(cuts[:-1], np.diff(cuts, axis=0) / 2, strict=True):
        nodes = start + half * (1 + _NODES[:, np.newaxis])
        misses = cdf(median + scale * np.sinh(nodes)) - (start >= own)
        total += half * (_WEIGHTS @ (misses**2 * np.cosh(nodes)))
    return total * scale
