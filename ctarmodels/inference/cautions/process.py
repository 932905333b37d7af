"""Warnings that apply to linear and threshold models alike.

They concern the fitted dynamics (a unit root, or white noise), the sample (near ties, few clusters,
rounding), and the bias of methods that assume dense data. Rates and gaps are in standard units.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.classic.least_squares import unit_variance
from ctarmodels.classic.regression import (
    Regression,
    coefficient_positions,
    coefficients_of,
    regression_of,
)
from ctarmodels.classic.threshold_law import share_above
from ctarmodels.data import Sample
from ctarmodels.data.messages import show
from ctarmodels.data.time.spacing import stride_for
from ctarmodels.engines import dynamics
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.engines.rounding import NORMAL_WIDTH, WIDE
from ctarmodels.estimation.methods import Method
from ctarmodels.exceptions import (
    CoarseDataWarning,
    FewClustersWarning,
    NearTieWarning,
    NonStationaryWarning,
    Note,
    RoundingWarning,
    WhiteNoiseWarning,
)
from ctarmodels.inference.cautions.threshold import remedy
from ctarmodels.inference.record import FitRecord
from ctarmodels.numerics import linear
from ctarmodels.numerics.linear import Linear
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.threshold import ThresholdSpecification

#: Limits on the fastest rate times the typical gap. Above the first a method for dense data is
#: biased; above the second Arató's standard errors are a fifth too small; above the third the rate
#: cannot be measured.
_COARSE, _COARSE_FOR_ARATO, _UNMEASURABLE = 0.1, 0.35, 20.0
#: The 5% points of the Dickey-Fuller statistic "rate times span", without and with a mean.
_UNIT_ROOT = (8.1, 14.1)
#: Data look like white noise only if the fitted correlation of neighbours is below this.
_WHITE = 0.2
#: With fewer effective clusters than this, a fit warns.
_FEW_CLUSTERS = 6
#: Longer series are judged by this many of their steps.
_ENOUGH = 100_000

#: Keeps an observation that lies on a level below it, however the two round in standard units.
_ROUNDING = 1e-8
#: Half the inverse of the mean absolute value of a standard normal step.
_SPIKE = (np.pi / 8) ** 0.5


def stationarity_notes(problem: Problem, standard: FloatArray) -> list[Note]:
    """Warn if the process is not stationary, or if one regime cannot be told from a unit root.

    The latter is Dickey and Fuller's coefficient test at 5%, on the slowest rate times the span.
    """
    specification = problem.standard_specification
    regimes = specification.regimes(standard)
    shares = regimes.shares(problem.standard_sample) if regimes.switching.rule.outside else None
    if not dynamics.is_stationary(regimes, shares):
        message = "The fitted process is not stationary"
        if _is_imposed(specification, regimes) and not specification.lacks_start(standard):
            where = "an outer regime is" if regimes.count > 1 else "it is"
            return [Note(f"{message}, as {where} held at a unit root, or beyond one.")]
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
    critical = _UNIT_ROOT[specification.dynamics.intercept]
    if regimes.count == 1 and not regimes.powers and reach < critical:
        cause = f"The data span only {reach:.2g} time constants of the slowest root"
        message = (
            f"{cause if reach > 0 else 'The drift does not pull back'}, so the fit cannot be told "
            "from one that is not stationary, and its intervals are unreliable."
        )
        return [Note.warning(NonStationaryWarning, message)]
    return []


def _is_imposed(specification: Specification, regimes: Regimes) -> bool:
    """Whether the only outer regimes that do not pull back are those which constraints keep so."""
    held = specification.regimes(specification.constraints.known).a[[0, -1], -1] <= 0
    pulls = dynamics.rates(regimes)[0][[0, -1]] > 0
    return bool(held.any() and (held | pulls).all() and not regimes.powers)


def white_noise_notes(problem: Problem, regimes: Regimes, b: FloatArray) -> list[Note]:
    """Warn of a rate that is too high to measure at these gaps; ``b`` is any moving average."""
    sample, slowest = problem.standard_sample, dynamics.rates(regimes)[0]
    stride = 1 + sample.nobs // _ENOUGH
    gaps, keys = sample.steps.gaps[::stride], sample.steps.keys
    regime = regimes.regime_of(keys[::stride]) if regimes.count > 1 else 0
    for j, a in enumerate(regimes.a):
        where = f" in regime {j}" if regimes.count > 1 else ""
        # A fast oscillation that is barely damped is well determined.
        decay = -linear.roots(a)[-1].real
        if _is_white(a, b, slowest[j], gaps[regime == j] if regimes.count > 1 else gaps, stride):
            message = (
                f"The rate{where} is so high that the data look like white noise at this spacing: "
                "only their mean and variance are determined."
            )
        elif regimes.order > 1 and _is_unmeasurable(decay, gaps):
            message = (
                f"One root{where} is too fast for the spacing of the data to determine it. "
                "A lower order fits about as well."
            )
        else:
            continue
        return [Note.warning(WhiteNoiseWarning, message)]
    return []


def _is_unmeasurable(decay: float, gaps: FloatArray) -> bool:
    """Whether this rate is too fast for all but the shortest tenth of the gaps."""
    if decay * gaps.max() <= _UNMEASURABLE:  # This spares most fits the quantile.
        return False
    return bool(decay * np.quantile(gaps[gaps > 0], 0.1) > _UNMEASURABLE)


def _is_white(a: FloatArray, b: FloatArray, slowest: float, gaps: FloatArray, stride: int) -> bool:
    """Whether the fitted correlations over these gaps are small, and not significant.

    That is ``sum(rho^2) < 4`` over all steps (two standard errors), with a mean square below 0.2^2.
    """
    least = min(4.0 / stride, _WHITE**2 * len(gaps))
    # Test the envelope of the slowest root first, as a cycle's correlation may vanish at one lag.
    # The first gaps alone mostly settle it.
    envelopes = (np.exp(-2 * max(slowest, 0.0) * some).sum() for some in (gaps[:500], gaps))
    if any(total >= least for total in envelopes) or not linear.is_stationary(a):
        return False
    covariances = linear.autocovariance(Linear(0.0, b[:0], a, b, 1.0, 0.0), np.append(0.0, gaps))
    return bool(((covariances[1:] / covariances[0]) ** 2).sum() < least)


def near_tie_notes(problem: Problem) -> list[Note]:
    """Warn if one step, of under 1% of the typical gap, dominates the estimate of sigma.

    Its ``dy^2 / h`` must be 100 times the mean, and half the sum, of those at ordinary gaps.
    """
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


def cluster_notes(sample: Sample) -> list[Note]:
    """Warn of fewer than six effective clusters.

    Groups of sizes ``n`` count as ``sum(n)^2 / sum(n^2)`` equal ones: the effective number of
    Carter, Schnepel and Steigerwald (2017), if each observation has the same information.
    """
    sizes = sample.group_sizes.astype(float)
    effective = float(sizes.sum() ** 2 / (sizes @ sizes))
    if effective >= _FEW_CLUSTERS:
        return []
    unequal = ""
    if effective < len(sizes) - 0.5:
        unequal = f", whose sizes make them count as {effective:.1f}"
    degrees = "1 degree" if len(sizes) == 2 else f"{len(sizes) - 1} degrees"
    message = (
        f"The errors are clustered on only {len(sizes)} groups{unequal}. Tests and intervals use t "
        f"with {degrees} of freedom, and may still reject too often. If the model holds in every "
        "group, cov_type='sandwich' needs no clusters."
    )
    return [Note.warning(FewClustersWarning, message)]


def rounding_notes(process: Forecaster, nobs: int) -> tuple[Note, ...]:
    """Notes on a fit to ``nobs`` rounded values; ``process`` is given the latest of them.

    Rounding to ``d`` adds a variance of ``d^2 / 12`` to a value, and ``C(2p, p)`` times that to a
    difference of order ``p``. Half of its share of the steps' variance is the relative bias of
    sigma, whose relative standard error is ``1 / sqrt(2 n)``. The fit warns from two of those.
    """
    sample, model = process.sample, process.problem.standard_specification
    cells, shocks = sample.cells[sample.step_ends], model.shocks
    with np.errstate(all="ignore"):
        shape = shocks.shape(model.shock_values(process.params))
        peak = shocks.law.log_density(np.zeros(1), *shape)
        widths = np.sqrt(process.rough_step()[1][sample.step_ends]) / np.exp(peak)
        added = math.comb(2 * model.order, model.order) * cells**2 / 12
        bias = np.mean(np.fmin(added / (widths / NORMAL_WIDTH) ** 2, 1.0)) / 2
    if not (cells.any() and np.isfinite(widths).all()):
        return ()
    unit = np.median(cells[cells > 0]) * process.problem.scaling.scale
    opening = f"The values move in units of {'about ' if np.ptp(cells) else ''}{unit:.3g}"
    notes, narrow = [], np.mean(widths < WIDE * cells)
    if narrow >= 0.005:
        message = (
            f"{opening}, which is coarse against {narrow:.0%} of the steps. The likelihood scores "
            "those by the probability of all the values that round alike."
        )
        notes.append(Note(message))
    noisy = model.observation.noise or sample.errors is not None
    if bias > 2 / math.sqrt(2 * nobs) and not noisy:
        message = (
            f"{opening}, and that rounding acts as noise: it may bias sigma and the rates upward "
            "by more than their standard errors allow. Sampling less often reduces the bias."
        )
        notes.append(Note.warning(RoundingWarning, message))
    return tuple(notes)


def coarse_data_notes(
    problem: Problem, method: Method, regimes: Regimes, cov_type: str
) -> list[Note]:
    """Warn if the fastest rate times the typical gap is too large for the method or covariance.

    Below that limit, a closed form's sigma still has a relative bias of about a quarter of that
    product. It is noted if it passes sigma's relative standard error, ``1 / sqrt(2 n)``.
    """
    sample, fastest, notes = problem.standard_sample, dynamics.rates(regimes)[1], []
    coarseness, gaps = float(fastest.max()) * sample.typical_gap, sample.steps.gaps
    spacing = f"The fastest rate times the typical gap is {coarseness:.2g}"
    # `spacing_bias_notes` has a better estimate of the bias for a threshold model's closed form.
    judged = method.closed_form and not problem.specification.is_car
    # A closed form weights each step by its gap, so a few long ones can bias it.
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
        message = (
            "At this spacing the drift biases the quadratic variation, and so sigma, by about "
            f"{coarseness / 4:.2%}, which its standard error does not allow for."
        )
        notes.append(Note(message))
    if method.name == "tong_yeung":
        message = (
            "The crossing filter uses each observation to time the crossing before it, so its "
            "objective is not a density."
        )
        notes.append(Note(message))
    return notes


def spacing_bias_notes(problem: Problem, fit: FitRecord, regimes: Regimes) -> tuple[Note, ...]:
    """Report the drift coefficient and the sigma of a closed form that the spacing biases most.

    Standard errors exclude these biases. There is a note from 0.8 standard errors, where a 95%
    interval covers 87%, and a warning from 1.5.
    """
    specification, regular = problem.standard_specification, problem.specification.regular
    regression = regression_of(problem, problem.standard_options(fit.options).max_increment)
    if (stride := stride_for(len(regression.level) // 25)) > 1:
        regression = regression.select(np.arange(0, len(regression.level), stride))
    biases, notes = np.zeros((2, len(fit.params))), []
    if regimes.order == 1 and regimes.count > 1 and not regimes.switching.held:
        at, signs = coefficient_positions(specification)
        moved = drift_bias(regression, specification, regimes) * signs
        biases[0, at[signs != 0]] = moved[signs != 0]
    relative = variation_bias(regression, regimes, specification.dynamics.switching_variance)
    biases[1, specification.sigma_positions] = regimes.sigma * relative
    jacobian = specification.jacobian(problem.standardise(fit.params), problem.scaling.inverse)
    biases[:, regular] = biases[:, regular] @ jacobian.T
    causes = "Steps that cross a threshold bias {} by at least", "The spacing biases {} by about"
    for cause, bias in zip(causes, biases, strict=True):
        ratios = np.nan_to_num(np.abs(bias) / np.sqrt(np.diag(fit.covariance)))
        name, ratio = specification.names[int(np.argmax(ratios))], ratios.max()
        message = f"{cause.format(name)} {ratio:.1f} standard errors.{remedy(problem)}"
        if ratio > 0.8:
            notes.append(Note.warning(CoarseDataWarning, message) if ratio > 1.5 else Note(message))
    return tuple(notes)


def variation_bias(regression: Regression, regimes: Regimes, switching: bool) -> FloatArray:
    """The relative bias of each regime's sigma, as estimated from the quadratic variation.

    Over a gap ``h`` the drift adds ``(drift^2 - a1 sigma^2) h^2`` to a squared increment. And a
    step that ends across a threshold spends part of its time there: two thirds at order 1 if those
    that cross and return are counted in, and above it half the ``p`` steps that an increment spans.
    """
    start, thresholds = regression.level, regimes.thresholds
    regime, energy = regimes.regime_of(regression.key), unit_variance(regression, regimes.gamma)
    drift = np.einsum("ij,ij->i", regression.regressors, coefficients_of(regimes)[regime])
    rates = regimes.a[regime, 0]
    for k, power in enumerate(regimes.powers if regimes.order == 1 else ()):
        rates = rates - regimes.power_coefficients[regime, k] * power * start ** (power - 1)
    damping = rates * regimes.sigma[regime] ** 2 * energy / regression.energy
    excess = np.bincount(regime, (drift**2 - damping) * regression.weight**2, regimes.count)
    first = regimes.order == 1
    end = start + (regression.response if first else regression.extra[:, 0] * regression.weight)
    for number, level in enumerate(() if regimes.switching.held else thresholds):
        crossed = (start > level) != (end > level + _ROUNDING)
        # Half of the crossings go each way.
        time = regression.energy[crossed].sum() * (1 / 3 if first else regimes.order / 4)
        jump = np.diff(regimes.sigma[number : number + 2] ** 2) * level ** (2 * regimes.gamma)
        excess[number : number + 2] += time * jump * [1.0, -1.0]
        if first:
            # A jump in the drift is a spike in -a1, and the crossings count the time spent on it.
            step = np.diff(regimes.drifts(np.array(level)))[number]
            spike = step * level**regimes.gamma * np.sum(regression.weight[crossed] ** 1.5)
            excess[number : number + 2] += spike * regimes.sigma[number : number + 2] * _SPIKE
    variation = regimes.sigma**2 * np.bincount(regime, energy, regimes.count)
    if not switching:
        return np.full(regimes.count, excess.sum() / (2 * variation.sum()))
    return np.divide(excess, 2 * variation, out=np.zeros(regimes.count), where=variation > 0)


def drift_bias(
    regression: Regression, specification: ThresholdSpecification, regimes: Regimes
) -> FloatArray:
    """At order 1, the bias of the regression coefficients from steps that cross a threshold.

    A step of length ``h`` spends an expected share ``g`` of its time above the threshold, and is
    counted wholly on the side where it starts. That omits ``(g - 1(above)) h`` times the jump of
    the drift from its mean. The bias is the regression of this term on the regressors.
    """
    jumps, missed = np.diff(coefficients_of(regimes), axis=0), np.zeros(len(regression.level))
    for number, level in enumerate(regimes.thresholds):
        volatility = regimes.sigma[number : number + 2] * level**regimes.gamma
        offsets = (regression.level - level) / np.sqrt(regression.weight)
        near = np.abs(offsets) < 4 * volatility.max()
        share = share_above(offsets[near], volatility, np.ones(1)) - (offsets[near] > 0)
        missed[near] += share * (regression.regressors[near] @ jumps[number])
    missed *= regression.weight
    bias = replace(regression, response=missed, paired=0 * regression.paired + missed[:, None])
    return bias.solve(regimes.thresholds, 0 * coefficients_of(specification.held_regimes))[0]
