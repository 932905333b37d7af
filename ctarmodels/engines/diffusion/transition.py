"""The exact transition law of a threshold diffusion: density, tails, quantiles and moments.

The process is any diffusion that `Regimes` describes, with regimes of its present level. A positive
one lives above ``-shift``, which reflects if ``gamma < 1/2`` or the drift there is positive, and
otherwise absorbs. Densities and tails come from `inversion`. Every function takes one-dimensional
arrays of one length. "Error" here is always numerical error.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.engines.diffusion import inversion, lamperti, quadrature
from ctarmodels.engines.diffusion.tables import Tables, tabulate
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.numerics.roots import find_roots
from ctarmodels.specification.coefficients import Regimes

#: A log density whose estimated error passes this is marked as approximate.
_ACCURATE = 1e-5
#: A tail or moment whose estimated relative error passes this brings a warning.
_USABLE = 1e-3
_BLOCK = 8192


def log_density(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The log density of each end given its start, and which terms are only approximate.

    Never NaN, and silent. Parameters that define no process give ``-inf``, marked as approximate.
    """
    logs, errors = inversion.log_density(
        regimes.unshifted, *_plain(start + regimes.shift, end + regimes.shift, gaps)
    )
    return logs, errors > _ACCURATE


def tail_probabilities(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """``P(Y <= end)`` and ``P(Y > end)``, each with relative accuracy where it is small.

    The first includes any mass absorbed at zero. Warns if some had to be approximated.
    """
    start, end, gaps = _plain(start + regimes.shift, end + regimes.shift, gaps)
    regimes = regimes.unshifted
    table = _checked(regimes, start, gaps)
    with np.errstate(all="ignore"):
        lower, upper, inaccurate = _tails(regimes, table, (start, end, gaps), 0.0)
    _warn_if_any(inaccurate & ~np.isnan(end), "tail probabilities")
    return np.where(np.isnan(end), np.nan, lower), np.where(np.isnan(end), np.nan, upper)


def quantile(
    regimes: Regimes, start: FloatArray, probability: FloatArray, gaps: FloatArray
) -> FloatArray:
    """The level that the process is at or below with each probability; NaN outside [0, 1]."""
    if shift := regimes.shift:
        return quantile(regimes.unshifted, start + shift, probability, gaps) - shift
    start, probability, gaps = _plain(start, probability, gaps)
    table = _checked(regimes, start, gaps)
    positive = regimes.positive
    with np.errstate(all="ignore"):
        # Newton's method on the normal score, which is nearly linear in u = y or log y.
        wanted, smaller = ndtri(probability), np.minimum(probability, 1 - probability)
        u, reach = _first_guess(regimes, start, gaps, wanted)
        floor = u - 230 if positive else np.full(u.size, -np.inf)
        inaccurate = np.zeros(u.size, dtype=bool)

        def newton(items: IntArray, now: FloatArray) -> tuple:
            levels = np.exp(np.fmax(now, floor[items])) if positive else now
            steps = start[items], levels, gaps[items]
            lower, upper, inaccurate[items] = _tails(regimes, table, steps, smaller[items])
            score = np.where(lower < upper, ndtri(lower), -ndtri(upper))
            short = wanted[items] - score
            logs = inversion.log_density(regimes, *steps)[0] + (now if positive else 0.0)
            length = np.abs(short) * np.exp(-0.5 * score**2 - logs) / np.sqrt(2 * np.pi)
            tolerance = np.where(inaccurate[items], 0.05, 1e-5)
            close = (np.abs(short) < tolerance) | (now < floor[items])
            return short, np.where(np.abs(short) < 10, length, np.nan), close

        active = np.flatnonzero(np.isfinite(wanted) & np.isfinite(u))
        low, high = np.full(u.size, -np.inf), np.full(u.size, np.inf)
        inaccurate[find_roots(newton, u, active, reach, low, high)] = True
        inaccurate[u < floor], u[u < floor] = False, -np.inf
        u = np.where(np.isfinite(wanted), u, wanted)
        levels = np.exp(u) if positive else u
    _warn_if_any(inaccurate, "quantiles")
    return levels


def conditional_moments(
    regimes: Regimes, start: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean and the variance at the end of each gap.

    Let ``T(y)`` be the probability of ending beyond ``y``, seen from the start ``x``. Then
    ``E (Y - x)`` is the integral of ``sign(y - x) T(y)``, and ``E (Y - x)^2`` that of
    ``2 |y - x| T(y)``. If there are many steps, the moments are interpolated between a few.

    For ``1 < gamma <= 3/2`` the variance is strictly infinite at every gap. It is returned as
    ``inf`` only if the power tail has begun before the rest of the integral has converged.
    """
    if shift := regimes.shift:
        mean, variance = conditional_moments(regimes.unshifted, start + shift, gaps)
        return mean - shift, variance
    start, gaps = _plain(start, gaps)
    table = _checked(regimes, start, gaps)
    inaccurate = np.zeros(1, dtype=bool)

    def integrate(levels: FloatArray, times: FloatArray) -> FloatArray:
        values = np.empty((2, levels.size))
        for first in range(0, levels.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            values[:, part], failed = _moments(regimes, table, levels[part], times[part])
            inaccurate[0] |= failed
        return values

    with np.errstate(all="ignore"):
        start, gaps = inversion.start_above_zero(regimes, start, gaps)
        if not regimes.positive:
            mean, spread = inversion.normal_step(regimes, start, gaps)
            variance = (spread * regimes.volatility(start)) ** 2
            unknown = ~inversion.stays_inside(regimes, start, gaps, 0.0)
        else:
            mean, variance, unknown = np.zeros(start.size), np.zeros(start.size), start > 0
        regime = regimes.regime_of(start)
        for j in range(regimes.count):
            part = np.flatnonzero(unknown & (regime == j))
            shift, variance[part] = quadrature.interpolate_moments(
                integrate, start[part], gaps[part], regimes.positive
            )
            mean[part] = start[part] + shift
    _warn_if_any(inaccurate, "conditional moments")
    return mean, variance


def _first_guess(
    regimes: Regimes, start: FloatArray, gaps: FloatArray, scores: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Where to begin the search for a quantile, in ``y`` or ``log y``, and how far to step."""
    start, gaps = inversion.start_above_zero(regimes, start, gaps)
    centre, spread = inversion.normal_step(regimes, start, gaps)
    # The drift of the start's regime holds only as far as its thresholds.
    edges, regime = lamperti.bounds(regimes), regimes.regime_of(start)
    centre = np.clip(np.where(np.isfinite(centre), centre, start), edges[regime], edges[regime + 1])
    reach = quadrature.local_scale(regimes, centre, gaps)
    if regimes.positive:
        return np.log(np.where(start > 0, centre, 0.0)), reach
    normal = centre + scores * spread * regimes.volatility(start)
    return np.where(inversion.stays_inside(regimes, start, gaps, 0.0), normal, centre), reach


def _tails(
    regimes: Regimes, table: Tables, steps: inversion.Steps, least: FloatArray | float
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Both tails, with relative accuracy down to ``least``, and which of them miss that."""
    start, end, gaps = steps
    lower, upper, errors = inversion.tails(regimes, table, start, end, gaps, 1e-7 * least)
    # The tail that holds the start is computed as 1 minus the other, and loses digits if it is
    # small. In that case integrate the density.
    for side, small, large in ((-1, lower, upper), (1, upper, lower)):
        inexact = (errors > 1e-6 * np.maximum(small, least)) & (errors < np.inf)
        lost = np.flatnonzero(inexact & (small < 0.5))
        if lost.size:
            mass, error = _integrate_density(regimes, start[lost], end[lost], gaps[lost], side)
            if side < 0 and regimes.positive and not lamperti.reflects(regimes):
                zeros = np.zeros(lost.size)
                absorbed = inversion.tails(regimes, table, start[lost], zeros, gaps[lost])
                mass, error = mass + absorbed[0], error + absorbed[2]
            better = error < errors[lost]
            lost = lost[better]
            small[lost], large[lost], errors[lost] = mass[better], 1 - mass[better], error[better]
    return lower, upper, errors > _USABLE * np.maximum(np.minimum(lower, upper), least)


def _integrate_density(
    regimes: Regimes, start: FloatArray, end: FloatArray, gaps: FloatArray, side: int
) -> FloatArray:
    """Rows of the integral of the density beyond each end, and of its error."""

    def integrand(items: IntArray, levels: FloatArray) -> FloatArray:
        logs, errors = inversion.log_density(regimes, start[items], levels, gaps[items])
        return np.stack((np.exp(logs), np.exp(logs) * np.minimum(errors, 1.0)))

    baseline = np.full((1, start.size), 1e-300)
    return quadrature.integrate_outward(regimes, integrand, end, gaps, side, baseline, 1e-7)


def _moments(
    regimes: Regimes, table: Tables, start: FloatArray, gaps: FloatArray
) -> tuple[FloatArray, bool]:
    """Rows of the mean change and the variance, and whether any is inaccurate."""
    scale = quadrature.local_scale(regimes, start, gaps) * (start if regimes.positive else 1.0)

    def integrand(items: IntArray, levels: FloatArray) -> FloatArray:
        distance = np.abs(levels - start[items])
        slack = 1e-10 / (1 + (distance / scale[items]) ** 2)
        steps = start[items], levels, gaps[items]
        lower, upper, errors = inversion.tails(regimes, table, *steps, slack)
        tail = np.where(levels < start[items], lower, upper)
        return np.stack((tail, 2 * distance * tail, np.where(errors < np.inf, errors, tail)))

    baseline = 0.01 * np.stack((scale, scale**2))
    down, up = (
        quadrature.integrate_outward(regimes, integrand, start, gaps, side, baseline, 1e-9)
        for side in (-1, 1)
    )
    shift, square = up[0] - down[0], up[1] + down[1]
    variance = np.where(square < np.inf, np.maximum(square - shift**2, 0.0), np.inf)
    # The variance is a difference, which magnifies the error if the drift dominates.
    error = ((up[2] + down[2]) / (up[0] + down[0]) + 1e-10) * np.fmax(square / variance, 1.0)
    return np.stack((shift, variance)), not (error < _USABLE).all()


def _checked(regimes: Regimes, start: FloatArray, gaps: FloatArray) -> Tables:
    """Validate the parameters and the steps, and return the kernels' table of coefficients."""
    table = tabulate(regimes)
    if table is None:
        raise ValueError(lamperti.NO_PROCESS)
    if not (np.isfinite(start).all() and np.isfinite(gaps).all() and (gaps > 0).all()):
        raise ValueError("Starting levels must be finite, and gaps finite and positive.")
    if regimes.positive and (start < 0).any():
        raise ValueError("Starting levels must not be negative when gamma > 0.")
    return table


def _warn_if_any(inaccurate: BoolArray, what: str) -> None:
    if inaccurate.any():
        message = (
            f"Some {what} are only approximate, as happens where the drift carries the process "
            "many standard deviations within one gap. Check the parameters, or use shorter gaps."
        )
        warn([Note.warning(ApproximationWarning, message)])


def _plain(*arrays: FloatArray) -> list[FloatArray]:
    """Arrays of the one type that the kernels are compiled for."""
    plain = [np.ascontiguousarray(array, dtype=float) for array in arrays]
    if any(array.shape != (plain[0].size,) for array in plain):
        raise ValueError("Levels and gaps must be one-dimensional and of one length.")
    return [array if array.flags.writeable else array.copy() for array in plain]
