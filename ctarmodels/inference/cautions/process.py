"""What weakens a fit, whichever method made it."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.messages import show
from ctarmodels.engines import dynamics
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import Method
from ctarmodels.exceptions import (
    CoarseDataWarning,
    FewClustersWarning,
    NearTieWarning,
    NonStationaryWarning,
    Note,
    WhiteNoiseWarning,
)
from ctarmodels.inference.cautions.threshold import remedy
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear
from ctarmodels.specification.coefficients import Regimes

#: The fastest rate times the typical gap, above which a method for dense data is biased, above
#: which Arató's standard errors are a fifth too small, and above which the rate is unmeasurable.
_COARSE, _COARSE_FOR_ARATO, _UNMEASURABLE = 0.1, 0.35, 20.0
#: The 5% points of the Dickey-Fuller statistic "rate times span", without and with a mean.
_UNIT_ROOT = (8.1, 14.1)
#: Data look like white noise only if the fitted correlation of neighbours is below this.
_WHITE = 0.2
#: With fewer effective clusters than this, a fit warns.
_FEW_CLUSTERS = 6
#: Longer series are judged by this many of their steps.
_ENOUGH = 100_000


def of_spacing(problem: Problem, method: Method, regimes: Regimes, cov_type: str) -> list[Note]:
    """Notes on the bias of a method on coarse data."""
    sample, fastest, notes = problem.standard_sample, dynamics.rates(regimes)[1], []
    coarseness, gaps = float(fastest.max()) * sample.typical_gap, sample.steps.gaps
    spacing = f"The fastest rate times the typical gap is {coarseness:.2g}"
    # The bias of a threshold model's closed form is judged against its own errors.
    judged = method.closed_form and not problem.specification.exog_in_mean
    # A sum counts each gap by its length, so a few long ones can spoil it.
    long = method.dense and gaps[gaps * fastest.max() > 1].sum() > 0.1 * sample.span
    if long and coarseness <= _COARSE:
        spacing = "Over a tenth of the span lies in gaps for which the rate times the gap passes 1"
    if (long or coarseness > _COARSE) and (
        method.dense or method.name in ("piecewise", "tong_yeung")
    ):
        message = f"{spacing}; above 0.1, {method.name!r} is biased.{remedy(problem)}"
        notes.append(Note.warning(CoarseDataWarning, message) if method.dense else Note(message))
    elif coarseness > _COARSE_FOR_ARATO and cov_type == "arato":
        message = (
            f"{spacing}, so Arató's standard errors, which are those of a continuous record, are "
            "too small. Use method='mle' with cov_type='oim', or the bootstrap."
        )
        notes.append(Note.warning(CoarseDataWarning, message))
    elif method.dense and not judged and coarseness / 4 > (2 * sample.nobs) ** -0.5:
        notes.append(
            Note(
                f"At this spacing the drift biases the quadratic variation, and so sigma, by about "
                f"{coarseness / 4:.2%}, which its standard error does not allow for."
            )
        )
    if method.name == "tong_yeung":
        notes.append(
            Note(
                "The crossing filter uses each observation to time the crossing before it, so its "
                "objective is not a density."
            )
        )
    return notes


def of_persistence(problem: Problem, standard: FloatArray) -> list[Note]:
    """The note for a process that is not stationary, or cannot be told from one."""
    specification = problem.standard_specification
    regimes = specification.regimes(standard)
    shares = regimes.shares(problem.standard_sample) if regimes.switching.rule.outside else None
    if not dynamics.is_stationary(regimes, shares):
        message, held = (
            "The fitted process is not stationary",
            specification.regimes(specification.constraints.known),
        )
        if regimes.count > 1 and (held.a[[0, -1], -1] <= 0).all():
            return [Note(f"{message}, as both outer regimes are held at a unit root.")]
        if regimes.count > 1 or regimes.powers:
            message += (
                ": far out, an outer regime does not pull back, so long forecasts are unreliable. "
                "Check the series for a trend, or use fit(enforce_stationarity=True)."
            )
        elif not specification.lacks_start(standard):
            message += ", so its intervals are unreliable. Check the series for a trend."
        else:
            message += (
                ", so it has no likelihood. Use initialization='conditional', or method='mle', "
                "whose fit is always stationary."
            )
        return [Note.warning(NonStationaryWarning, message)]
    reach = float(dynamics.rates(regimes)[0][0]) * problem.standard_sample.span
    if (
        regimes.count == 1
        and not regimes.powers
        and reach < _UNIT_ROOT[specification.dynamics.intercept]
    ):
        cause = f"The data span only {reach:.2g} time constants of the slowest root"
        message = (
            f"{cause if reach > 0 else 'The drift does not pull back'}, so the fit cannot be told "
            "from one that is not stationary, and its intervals are unreliable."
        )
        return [Note.warning(NonStationaryWarning, message)]
    return []


def of_clusters(sample: Sample) -> list[Note]:
    """The note for too few clusters.

    Groups of sizes ``n`` count as ``sum(n)^2 / sum(n^2)`` equal ones: the effective number of
    Carter, Schnepel and Steigerwald (2017), if each observation has the same information.
    """
    sizes = sample.group_sizes.astype(float)
    effective = float(sizes.sum() ** 2 / (sizes @ sizes))
    if effective >= _FEW_CLUSTERS:
        return []
    unequal = f", whose sizes make them count as {effective:.1f}" * (effective < len(sizes) - 0.5)
    message = (
        f"The errors are clustered on only {len(sizes)} groups{unequal}. Tests and intervals use t "
        f"with {len(sizes) - 1} degree{'s' * (len(sizes) > 2)} of freedom, and may still reject "
        "too often. If the model holds in every group, cov_type='sandwich' needs no clusters."
    )
    return [Note.warning(FewClustersWarning, message)]


def of_near_ties(problem: Problem) -> list[Note]:
    """The note for two readings so close in time that their difference decides the fit."""
    sample = problem.standard_sample
    noisy = sample.errors is not None or problem.specification.observation.noise
    if noisy or sample.gaps.min() > 0.01 * sample.typical_gap:
        return []
    squares = np.diff(sample.values) ** 2 / sample.gaps
    close = sample.gaps < 0.01 * sample.typical_gap
    row = int(np.argmax(squares * close))
    if squares[row] < max(100 * squares[~close].mean(), 0.5 * squares[~close].sum()):
        return []
    message = (
        f"The values at {show(sample.index[row])} and the next time differ by far too much for a "
        f"gap of {problem.sample.gaps[row]:.3g}, and that one step distorts the fit. If they are "
        "two readings of one time, average them, or use measurement_error=True."
    )
    return [Note.warning(NearTieWarning, message)]


def of_whiteness(problem: Problem, regimes: Regimes, b: FloatArray) -> list[Note]:
    """The note for a rate that is too high to be measured; ``b`` is any moving average."""
    sample, slowest = problem.standard_sample, dynamics.rates(regimes)[0]
    stride = 1 + sample.nobs // _ENOUGH
    gaps, keys = sample.steps.gaps[::stride], sample.steps.keys
    regime = regimes.regime_of(keys[::stride])
    for j, a in enumerate(regimes.a):
        where = f" in regime {j}" * (regimes.count > 1)
        # A fast oscillation that is barely damped is well determined.
        decay = -linear.roots(a)[-1].real
        if _is_white(a, b, slowest[j], gaps[regime == j] if regimes.count > 1 else gaps, stride):
            message = (
                f"The rate{where} is so high that the data look like white noise at this spacing: "
                "only their mean and variance are determined."
            )
        elif regimes.order > 1 and decay * np.quantile(gaps[gaps > 0], 0.1) > _UNMEASURABLE:
            message = (
                f"One root{where} is too fast for the spacing of the data to determine it. "
                "A lower order fits about as well."
            )
        else:
            continue
        return [Note.warning(WhiteNoiseWarning, message)]
    return []


def _is_white(a: FloatArray, b: FloatArray, slowest: float, gaps: FloatArray, stride: int) -> bool:
    """Whether the correlation over these gaps is both small and within two errors of zero."""
    least = min(4.0 / stride, _WHITE**2 * len(gaps))
    # The slowest decay stands for an oscillation, whose correlation may vanish at one lag.
    if np.exp(-2 * max(slowest, 0.0) * gaps).sum() >= least or not linear.is_stationary(a):
        return False
    covariances = linear.autocovariance(Linear(0.0, b[:0], a, b, 1.0, 0.0), np.append(0.0, gaps))
    return bool(((covariances[1:] / covariances[0]) ** 2).sum() < least)
