"""What a valid sample must also satisfy before a given model can be fitted to it."""

from __future__ import annotations

import numpy as np

from ctarmodels.data.messages import counted, listed, show
from ctarmodels.data.sample import Sample

_LEAST_LEVELS = 3
# Of a regressor scaled to unit length, the least part that those before it must leave unexplained.
_LEAST_INDEPENDENT = 1e-7
# Variances and their products must stay inside the range of a float.
_LARGEST_SCALE = 1e100


def require_estimable(sample: Sample, *, least_observations: int, intercept: bool) -> None:
    """Refuse a series that is too short or too flat, and regressors that are collinear.

    Parameters
    ----------
    sample : Sample
    least_observations : int
        How many observations the model needs.
    intercept : bool
        Whether the model has a mean or a constant of its own.
    """
    values = sample.values
    if sample.nobs < least_observations:
        dropped = f" ({sample.n_missing:,} more are missing)" if sample.n_missing else ""
        raise ValueError(
            f"Too few observations: the series has {sample.nobs:,}{dropped} and this model needs "
            f"at least {least_observations:,}. Use more data or a smaller model."
        )
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise ValueError(f"The series is constant at {low:g}; a model needs values that vary.")
    if not any(((part > low) & (part < high)).any() for part in (values[:100], values)):
        raise ValueError(
            f"The series has only 2 distinct values, {low:g} and {high:g}. A model of a "
            f"continuous quantity needs at least {_LEAST_LEVELS} distinct levels."
        )
    if not 1 / _LARGEST_SCALE < high - low < _LARGEST_SCALE:
        raise ValueError(
            f"The series runs from {low:g} to {high:g}, a range whose square is beyond floating "
            "point. Rescale it, or replace a code for missing values by NaN."
        )
    if sample.span == 0:
        raise ValueError(
            f"All observations are at the one time {show(sample.index[0])}; "
            "a model needs times that differ."
        )
    if sample.exog_names:
        _require_independent(sample, intercept)


def _require_independent(sample: Sample, intercept: bool) -> None:
    exog, names = sample.exog, sample.exog_names
    for name, low, high in zip(names, exog.min(axis=0), exog.max(axis=0), strict=True):
        if low == high == 0:
            raise ValueError(f"The regressor {show(name)} is zero throughout. Drop it.")
        if low == high and intercept:
            raise ValueError(
                f"The regressor {show(name)} is constant, so it is collinear with the model's own "
                'intercept. Drop it: trend="c" supplies the constant, and trend="n" leaves it out.'
            )
    columns = exog - exog.mean(axis=0) if intercept else exog.copy()
    columns /= np.abs(columns).max(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    for position, name in enumerate(names):
        if position < len(triangle) and abs(triangle[position, position]) > _LEAST_INDEPENDENT:
            continue
        weights = np.linalg.solve(triangle[:position, :position], triangle[:position, position])
        others = [names[other] for other in np.flatnonzero(np.abs(weights) > _LEAST_INDEPENDENT)]
        raise ValueError(
            f"The regressors are collinear: {show(name)} is a linear combination of "
            f"{listed(others)}{' and the intercept' if intercept else ''}. Drop one of them."
        )


def require_nonnegative(sample: Sample) -> None:
    """Refuse negative values, where a volatility ``sigma * y**gamma`` has no meaning."""
    if sample.values.min() >= 0:
        return
    negative = sample.values < 0
    row = int(negative.argmax())
    raise ValueError(
        f"With gamma > 0 the series cannot be negative, but it has "
        f"{counted(int(negative.sum()), 'negative value')}, the first ({sample.values[row]:g}) at "
        f"{show(sample.index[row])}. Use gamma=0, end the sample before then, treat them as "
        "missing with y.where(y >= 0), or add a constant to the series."
    )


def require_positive(sample: Sample) -> None:
    """Refuse values at which a negative or fractional power has no meaning."""
    if (bad := sample.values <= 0).any():
        raise ValueError(
            f"With negative or fractional powers the series must be positive, but it has "
            f"{counted(int(bad.sum()), 'value')} that are not, the first at "
            f"{show(sample.index[int(bad.argmax())])}. Leave out those powers, or treat the values "
            "as missing with y.where(y > 0)."
        )


def require_same_unit(sample: Sample, other: Sample) -> None:
    """Refuse ``other`` if rates estimated on ``sample`` would mean something else on it."""
    fitted, new = sample.clock, other.clock
    if (fitted.nanoseconds, fitted.dt is None) != (new.nanoseconds, new.dt is None):
        raise ValueError(
            f"The parameters are in the time unit of the fitted data ({fitted.unit}), but the new "
            f"data have another ({new.unit}). Give them the same kind of index: {fitted.kind} "
            f"such as {show(sample.index[-1])}."
        )
