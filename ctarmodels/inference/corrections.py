"""One step of indirect inference against the bias of the moment filter.

The filter takes the state to be normal, which near a threshold it is not, and the resulting bias
does not shrink as the sample grows. ``S`` series are drawn from the fitted process at the data's
times. Let ``s`` be the mean over them of the filter's score at the estimates, and ``I`` the data's
observed information, both with the thresholds held. Then

    corrected = estimate - I^-1 s

and the covariance is multiplied by ``1 + 1 / S`` (Gouriéroux, Monfort and Renault 1993).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines import dynamics
from ctarmodels.engines.estimate import PointEstimate
from ctarmodels.engines.moments.forecaster import RecursionForecaster
from ctarmodels.engines.moments.paths import FixedNormals
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import ApproximationWarning, Note
from ctarmodels.inference.covariance import invert_information
from ctarmodels.inference.record import FitRecord
from ctarmodels.specification.coefficients import Extension

#: ``S`` is 24,000 over the number of observations, but from 16 to 48.
_FEWEST, _MOST, _VALUES = 16, 48, 24_000
#: A simulation's cost grows with its span, so no gap in it passes this many typical ones.
_LONGEST_GAP = 100.0

_CORRECTED = Note(
    "The estimates are corrected for the bias of the moment filter; fit(correct_bias=False) gives "
    "the likelihood's maximum."
)


class _Fitted(RecursionForecaster):
    """The fitted process, with an empty `Extension` so that it simulates in short steps."""

    def __init__(self, problem: Problem, params: FloatArray, predictor: str, substeps: int) -> None:
        super().__init__(problem, params, predictor, substeps)
        if (batch := self.batch).extension is None:
            none = (
                batch.gamma + 0 * batch.sigma,
                0 * batch.thresholds,
                np.empty((1, 0)),
                np.zeros(1),
            )
            self.batch = replace(batch, extension=Extension(*none))


def remove_filter_bias(problem: Problem, fit: FitRecord, estimate: PointEstimate) -> FitRecord:
    """The fit with the filter's bias removed, or with a note that says why it is left in."""
    specification, standard = problem.standard_specification, estimate.params
    sample, regimes = problem.standard_sample, specification.unpack(standard)
    if not specification.shocks.brownian:
        return _uncorrected(fit, "the shocks are not those of a Brownian motion")
    if specification.observation.entity_effects:
        return _uncorrected(fit, "the groups have effects")
    if estimate.bounded:
        return _uncorrected(fit, "an estimate lies on a bound")
    if not dynamics.is_stationary(regimes, regimes.shares(sample)):
        return _uncorrected(fit, "the fitted process is not stationary")
    if np.isnan(fit.covariance.diagonal()[specification.regular]).all():
        return _uncorrected(fit, "the information matrix is singular")
    count = int(np.clip(_VALUES // sample.nobs, _FEWEST, _MOST))
    try:
        corrected = specification.constraints.impose(standard - _bias(problem, standard, count))
    except ValueError:
        return _uncorrected(fit, "the fitted process cannot be simulated over the whole sample")
    change = problem.original(corrected) - problem.original(standard)
    # The fits at other thresholds move alike, and each must keep a positive sigma.
    sigmas = (fit.law.means + change)[:, specification.at("sigma")]
    if specification.inadmissible(corrected) or (sigmas <= 0).any():
        return _uncorrected(fit, "the correction would leave no valid process", warns=True)
    params, law = problem.specification.constraints.impose(fit.params + change), fit.law
    law = law._replace(means=law.means + change, covariances=law.covariances * (1 + 1 / count))
    return replace(
        fit,
        params=params,
        covariance=law.covariance(params),
        mixture=fit.mixture and law,
        correction=params - fit.params,
        simulations=count,
        notes=(*fit.notes, _CORRECTED, *_large_step_notes(problem, fit, params)),
    )


def _large_step_notes(problem: Problem, fit: FitRecord, params: FloatArray) -> list[Note]:
    """A warning if the correction moves an estimate out of its own 95% normal interval."""
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(params - fit.params) / np.sqrt(np.diag(fit.covariance)))
    at = int(np.argmax(sizes * problem.specification.free))
    if sizes[at] < special.ndtri(0.975):
        return []
    message = (
        f"The correction for the moment filter's bias moves {problem.specification.names[at]} by "
        f"{sizes[at]:.1f} standard errors. Its one step can leave part of a bias that large, and "
        "the intervals do not allow for that part."
    )
    return [Note.warning(ApproximationWarning, message)]


def _uncorrected(fit: FitRecord, cause: str, warns: bool = False) -> FitRecord:
    message = f"The moment filter's bias is left in the estimates, as {cause}."
    note = Note.warning(ApproximationWarning, message) if warns else Note(message)
    return replace(fit, notes=(*fit.notes, note))


def _bias(problem: Problem, standard: FloatArray, count: int) -> FloatArray:
    """``I^-1 s`` from ``count`` simulated series, in standard units."""
    specification = problem.standard_specification
    moving = specification.climbed.copy()
    moving[specification.added] = False
    fixed, observed = np.flatnonzero(specification.free & ~moving), problem
    if (specification.regular != moving).any():
        observed = Problem.standard(problem.standard_sample, specification.holding(fixed, standard))
    inverse = invert_information(-observed.likelihood("gaussian").hessian(standard))
    if not specification.switching.held:
        # Paths that cross a threshold magnify rounding error. Rounding the inputs makes the
        # correction the same in any units of measurement.
        problem = Problem.standard(_simplified(problem.standard_sample), specification)
        digits = np.array([float(f"{x:.2e}") for x in standard.round(4)])
        standard = specification.constraints.impose(np.where(digits == 0, standard, digits))
    held = specification.holding(fixed, standard)
    # The draws take the sign of the skewness, so that -y has the mirrored correction.
    values = problem.standard_sample.values
    normals: Any = FixedNormals(-1.0 if np.mean((values - values.mean()) ** 3) < 0 else 1.0)
    process = _Fitted(problem, problem.original(standard), "gaussian", 0)
    total = np.zeros(moving.sum())
    for series in process.resamples(count, normals):
        drawn = Problem.standard(problem.with_values(series).standard_sample, held)
        scores = drawn.likelihood("gaussian").scores(standard)
        if not np.abs(scores).max(initial=0.0) < 1e50:
            raise ValueError("The filter overflows on a simulated series.")
        total += scores.sum(axis=0)
    bias = np.zeros(len(standard))
    bias[moving] = np.nan_to_num(inverse) @ total / count
    return bias


def _simplified(sample: Sample) -> Sample:
    """The sample rounded to single precision, with its longest gaps shortened."""
    longest = np.where(sample.gaps < np.inf, _LONGEST_GAP * sample.typical_gap, np.inf)
    gaps = np.minimum(sample.gaps, longest)
    arrays = {"values": sample.values, "gaps": gaps, "exog": sample.exog}
    single: Any = {name: x.astype(np.float32).astype(float) for name, x in arrays.items()}
    return replace(sample, **single, cells=None)
