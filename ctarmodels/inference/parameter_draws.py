"""Parameter vectors as uncertain as the estimates are, for forecasts."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.inference.fit import Fit
from ctarmodels.processes import linear
from ctarmodels.processes.specification import (
    LinearSpecification,
    Specification,
    ThresholdSpecification,
)

_ATTEMPTS = 20


def draw_params(
    specification: Specification, fit: Fit, count: int, rng: np.random.Generator
) -> FloatArray:
    """``count`` admissible vectors: normal, with each threshold weighted by its profile."""
    known = np.isfinite(np.diag(fit.covariance))
    if (specification.regular & ~known).any():
        raise ValueError(
            "Parameter uncertainty needs a standard error for every estimate, and this fit lacks "
            "some. Hold those parameters with fit_constrained, or use a smaller model."
        )
    draws = np.tile(fit.params, (_ATTEMPTS * count, 1))
    if known.any():
        covariance = fit.covariance[np.ix_(known, known)]
        draws[:, known] = linear.draw_states(fit.params[known], covariance, len(draws), rng)
    if isinstance(specification, ThresholdSpecification) and fit.profiles:
        positions = specification.threshold_positions[specification.searched]
        for position, profile in zip(positions, fit.profiles, strict=True):
            weights = profile.weights
            draws[:, position] = rng.choice(profile.levels, len(draws), p=weights / weights.sum())
    kept = []
    for params in draws:
        usable = specification.inadmissible(params) is None
        if usable and isinstance(specification, LinearSpecification):
            usable = linear.is_stationary(specification.unpack(params).a)
        kept += [params] * usable
        if len(kept) == count:
            return np.array(kept)
    raise ValueError(
        "The estimates are too uncertain to draw from: almost no draw gives a valid process. "
        "Use a smaller model, or forecast without parameter_uncertainty."
    )
