"""Highest density regions of a density or of a sample."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

from ctarmodels._checks import check_alpha, check_array, check_choice
from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.numerics.sample_density import MIN_DRAWS, sample_density

_ROUND_OFF = 1e-11  # heights that agree this closely are equal
_SPLINE_CELLS = 16_384
_FIRST_CELLS = 512
_MAX_EVALUATIONS = 200_000


def hdr(
    values: ArrayLike | Callable[[Any], Any],
    grid: ArrayLike | None = None,
    alpha: float = 0.05,
    *,
    interpolation: str = "linear",
) -> pd.DataFrame:
    """The highest density region: the shortest set that has probability ``1 - alpha``.

    Parameters
    ----------
    values : array_like or callable
        Without ``grid``, a sample of independent draws. With ``grid``, a density: its values on
        the grid, or a function of a number or of an array. It need not integrate to one.
    grid : array_like, optional
        Points in increasing order, at any spacing, that span the distribution. Give a point twice
        to state the density on either side of a jump. A function is also evaluated between the
        points, as finely as its shape requires.
    alpha : float, default 0.05
        The probability outside the region.
    interpolation : {"linear", "spline"}, default "linear"
        How an array of density values is read between the points. A cubic spline is more accurate
        for a smooth density on a coarse grid; it starts afresh at each jump.

    Returns
    -------
    DataFrame
        A row for each piece of the region, from left to right, with its ``lower`` and ``upper``
        ends and its ``probability``.

    Warns
    -----
    ApproximationWarning
        If the grid appears to cut off part of the density. Probabilities are always shares of the
        mass on the grid.

    Notes
    -----
    The region is ``{x : f(x) >= level}``, at the level that gives it the required probability
    [1]_. Where the density is flat at that level the region is not unique: it then takes the flat
    part next to its higher parts or, failing that, the middle.

    The density of a sample is estimated with only those modes that stand out from sampling noise.
    Its region does not reach beyond the draws, so it covers too little unless there are many more
    than ``1 / alpha`` of them.

    References
    ----------
    .. [1] Hyndman, R. J. (1992). Continuous Time Threshold Autoregressive Models. PhD thesis,
       University of Melbourne, chapter 7.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> def density(x):
    ...     return 0.5 * norm.pdf(x) + 0.5 * norm.pdf(x, loc=10)
    >>> hdr(density, grid=np.linspace(-6, 16, 50)).round(3)
           lower  upper  probability
    piece
    0      -1.96   1.96        0.475
    1       8.04  11.96        0.475

    The region of a skewed sample starts at its bound:

    >>> draws = np.random.default_rng(0).exponential(size=100_000)
    >>> hdr(draws, alpha=0.1).round(1)
           lower  upper  probability
    piece
    0        0.0    2.3          0.9
    """
    alpha = check_alpha(alpha)
    check_choice("interpolation", interpolation, ("linear", "spline"))
    if grid is None:
        if callable(values):
            raise TypeError("A density function needs grid=, points that span the distribution.")
        draws = check_array("values", values)
        if draws.ndim == 1 and len(draws) >= MIN_DRAWS and (draws == draws[0]).all():
            return _frame(draws[:1], draws[:1], np.ones(1))
        return _region(_Cells.between(*sample_density(draws)), alpha)

    points = _check_grid(grid)
    if callable(values):
        points, density = _tabulate(values, points, alpha)
    else:
        density = _check_density(check_array("values", values), points)
        if interpolation == "spline":
            points, density = _tabulate_spline(points, density)
    cells = _Cells.between(points, density)
    region = _region(cells, alpha)
    warn(_cut_off_notes(points, density, region, alpha))
    return region


def _check_grid(grid: ArrayLike) -> FloatArray:
    points = check_array("grid", grid)
    if points.ndim == 0:
        raise TypeError(f"grid must be an array of points, not {grid!r}. Did you mean alpha=?")
    if points.ndim != 1:
        raise ValueError(f"grid must have one dimension, not shape {points.shape}.")
    if (np.diff(points) < 0).any():
        raise ValueError("grid must be in increasing order.")
    if len(points) < 2 or points[0] == points[-1]:
        raise ValueError("grid must hold at least two different points.")
    return points


def _check_density(density: FloatArray, points: FloatArray) -> FloatArray:
    if density.shape != points.shape:
        raise ValueError(
            f"The density must have one value for each of the {len(points)} grid points, not "
            f"shape {density.shape}. For a sample, leave out grid."
        )
    invalid = ~np.isfinite(density)
    if not invalid.any():
        invalid = density < -_ROUND_OFF * density.max()
    if invalid.any():
        raise ValueError(
            f"The density must be finite and not negative, but is {density[invalid][0]:g} at "
            f"{points[invalid][0]:g}."
        )
    return np.maximum(density, 0.0)


def _subdivide(points: FloatArray, cells: int) -> FloatArray:
    """Distinct ``points`` with every gap divided equally, to make at least ``cells`` gaps."""
    parts = -(-cells // (len(points) - 1))
    inner = points[:-1, None] + np.diff(points)[:, None] * (np.arange(parts) / parts)
    return np.append(inner, points[-1])


def _tabulate_spline(points: FloatArray, density: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A cubic spline between each two jumps, on a fine grid."""
    jumps = np.flatnonzero(np.diff(points) == 0) + 1
    grids, curves = [], []
    for knots, heights in zip(np.split(points, jumps), np.split(density, jumps), strict=True):
        if len(knots) > 1:
            fine = _subdivide(knots, max(_SPLINE_CELLS * len(knots) // len(points), 1))
            span = knots[-1] - knots[0]
            heights = CubicSpline((knots - knots[0]) / span, heights)((fine - knots[0]) / span)
            knots = fine
        grids.append(knots)
        curves.append(heights)
    return np.concatenate(grids), np.maximum(np.concatenate(curves), 0.0)


def _evaluate(function: Callable[[Any], Any], points: FloatArray) -> FloatArray:
    """``function`` at ``points``, in one call if it takes an array."""
    try:
        density = np.array(function(points.copy()), dtype=float)
        if density.shape == points.shape:
            return density
    except (TypeError, ValueError):
        pass
    return np.array([np.squeeze(function(point)) for point in points.tolist()], dtype=float)


def _tabulate(
    function: Callable[[Any], Any], grid: FloatArray, alpha: float
) -> tuple[FloatArray, FloatArray]:
    """``function`` on a grid whose cells are halved until a straight line fits each."""
    nudge = 1e-14 * np.abs(grid).max()

    def evaluate(points: FloatArray) -> FloatArray:
        density = _evaluate(function, points)
        if density.shape == points.shape and (poles := np.isposinf(density)).any():
            inward = np.where(points[poles] + nudge < grid[-1], nudge, -nudge)
            density[poles] = _evaluate(function, points[poles] + inward)
        return _check_density(density, points)

    points = _subdivide(np.unique(grid), _FIRST_CELLS)
    density = evaluate(points)
    misfit = np.full(len(points) - 1, np.inf)
    tolerance = max(1e-7 * min(alpha, 1 - alpha), 1e-13)
    while len(points) < _MAX_EVALUATIONS:
        widths, chords = np.diff(points), (density[:-1] + density[1:]) / 2
        rough = np.flatnonzero((misfit > tolerance * (widths @ chords)) & (widths > nudge))
        if len(rough) == 0:
            break
        middles = points[rough] + widths[rough] / 2
        heights = evaluate(middles)
        misfit[rough] = np.abs(heights - chords[rough]) * widths[rough] / 2
        misfit = np.insert(misfit, rough + 1, misfit[rough])
        points = np.insert(points, rough + 1, middles)
        density = np.insert(density, rough + 1, heights)
    return points, density


class _Cells(NamedTuple):
    """A density that is linear from ``first`` at ``left`` to ``last`` at ``right`` of each cell."""

    left: FloatArray
    right: FloatArray
    first: FloatArray
    last: FloatArray

    @classmethod
    def between(cls, points: FloatArray, density: FloatArray) -> _Cells:
        """The cells that have some width, with heights that differ by round-off made equal."""
        wide = np.diff(points) > 0
        if not (density[:-1][wide].any() or density[1:][wide].any()):
            raise ValueError("The density is zero all over the grid.")
        heights, position = np.unique(density / density.max(), return_inverse=True)
        distinct = np.r_[True, np.diff(heights) > _ROUND_OFF * heights[1:]]
        density = heights[distinct][np.cumsum(distinct) - 1][position]
        return cls(points[:-1][wide], points[1:][wide], density[:-1][wide], density[1:][wide])

    def share_below(self, level: float) -> FloatArray:
        """The share of each cell's width where the density is strictly below ``level``."""
        low, rise = np.minimum(self.first, self.last), np.abs(self.last - self.first)
        flat = (low < level).astype(float)
        return np.divide(np.clip(level - low, 0, rise), rise, out=flat, where=rise > 0)

    def mass_below(self, level: float) -> float:
        """The integral of the density where it is strictly below ``level``."""
        heights = np.minimum(self.first, level) + np.minimum(self.last, level)
        return float((self.share_below(level) * (self.right - self.left)) @ heights / 2)

    def flat_at(self, level: float) -> FloatArray:
        """The width of each cell that is flat at ``level``, and zero for the others."""
        return (self.right - self.left) * ((self.first == level) & (self.last == level))

    def mass_before(self, ends: FloatArray) -> FloatArray:
        """The integral of the density up to each of ``ends``."""
        widths = self.right - self.left
        before = np.r_[0.0, np.cumsum(widths * (self.first + self.last) / 2)]
        cell = np.searchsorted(self.left, ends, side="right") - 1
        into = ends - self.left[cell]
        rise = (self.last[cell] - self.first[cell]) * (into / widths[cell])
        return before[cell] + into * (self.first[cell] + rise / 2)


def _find_level(cells: _Cells, outside: float) -> tuple[float, float]:
    """The density level with a mass of ``outside`` below it, and the flat length to keep at it."""
    heights = np.unique(np.r_[cells.first, cells.last])
    position = bisect_right(heights, outside, key=cells.mass_below) - 1
    level = float(heights[position])
    reached = cells.mass_below(level) + level * cells.flat_at(level).sum()
    if reached >= outside or position == len(heights) - 1:
        return level, max(reached - outside, 0.0) / level
    # Between two heights of the grid, the mass left out is linear in the square of the level.
    following = float(heights[position + 1])
    share = (outside - reached) / (cells.mass_below(following) - reached)
    return float(np.sqrt(level**2 + share * (following**2 - level**2))), 0.0


def _merge(lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Intervals that do not overlap, in order, with those that touch joined."""
    lower, upper = np.sort(lower[upper > lower]), np.sort(upper[upper > lower])
    starts = np.ones(len(lower), dtype=bool)
    starts[1:] = lower[1:] > upper[:-1]
    return lower[starts], upper[np.roll(starts, -1)]


def _add_flat_parts(
    cells: _Cells, level: float, length: float, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Add ``length`` of the flat stretches at ``level``, first those that touch the pieces."""
    flat = cells.flat_at(level) > 0
    starts, stops = _merge(cells.left[flat], cells.right[flat])
    follows, precedes = np.isin(starts, upper), np.isin(stops, lower)
    touches = follows | precedes
    taken = np.zeros(len(starts))
    for group in (touches, ~touches):
        room = (stops - starts)[group]
        if length > 0 and group.any():
            taken[group] = room * min(length / room.sum(), 1.0)
            length -= room.sum()
    spare = stops - starts - taken
    # What is not taken lies away from the pieces: between two, opposite one, or on both sides.
    both = follows & precedes
    lead = np.where(follows, 0.0, np.where(precedes, spare, spare / 2))
    middles = (starts + stops) / 2
    ends = np.where(both, middles - spare / 2, stops - (spare - lead))
    used = taken > 0
    return _merge(
        np.r_[lower, (starts + lead)[used], (middles + spare / 2)[both & used]],
        np.r_[upper, ends[used], stops[both & used]],
    )


def _region(cells: _Cells, alpha: float) -> pd.DataFrame:
    total = cells.mass_below(np.inf)
    level, flat_length = _find_level(cells, alpha * total)
    inside = np.maximum(cells.first, cells.last) > level
    trimmed = cells.share_below(level) * (cells.right - cells.left)
    rising = cells.first < cells.last
    lower, upper = _merge(
        (cells.left + trimmed * rising)[inside], (cells.right - trimmed * ~rising)[inside]
    )
    if flat_length > 0:
        lower, upper = _add_flat_parts(cells, level, flat_length, lower, upper)
    return _frame(lower, upper, (cells.mass_before(upper) - cells.mass_before(lower)) / total)


def _frame(lower: FloatArray, upper: FloatArray, probability: FloatArray) -> pd.DataFrame:
    return pd.DataFrame(
        {"lower": lower, "upper": upper, "probability": probability},
        index=pd.RangeIndex(len(lower), name="piece"),
    )


def _cut_off_notes(
    points: FloatArray, density: FloatArray, region: pd.DataFrame, alpha: float
) -> list[Note]:
    """A warning if the density seems to go on past an end of the grid."""
    area = trapezoid(density, points)
    negligible = alpha / 10
    if abs(area - 1) <= negligible:
        return []
    cut = []
    for end, inner, bound in ((0, 1, "lower"), (-1, -2, "upper")):
        height, fall = density[end], density[inner] - density[end]
        step = abs(points[end] - points[inner])
        if step == 0 or height == 0:
            continue
        if fall > _ROUND_OFF * height:
            # A tail, whose mass is judged by continuing it exponentially.
            missing = height / fall * step * height > negligible * area
        else:
            # A peak at the end may be a true bound, as zero usually is.
            missing = area < 1 and points[end] != 0 and (region[bound] == points[end]).any()
        if missing:
            cut.append(f"{points[end]:g}")
    if not cut:
        return []
    message = (
        f"The grid appears to cut off the density at {' and '.join(cut)}, so the region covers "
        "less than it states. Widen the grid or, if the distribution is bounded there, scale the "
        "density to integrate to one."
    )
    return [Note.warning(ApproximationWarning, message)]
