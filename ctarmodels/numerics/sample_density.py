"""A density estimate that has only the modes which the sample supports."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid
from scipy.optimize import isotonic_regression
from scipy.special import digamma, ndtri

from ctarmodels._checks import check_array
from ctarmodels._typing import FloatArray, IntArray

MIN_DRAWS = 10

_CELL_SCORES = 0.06  # width of a cell, in normal scores
_WINDOW_CELLS = 40  # cells on either side that enter a local fit
_VALLEY_STRETCH = 0.35  # normal scores per e-fold of mass, as in a normal tail
_MAX_DEVIANCE = 12.0  # of one cell from the fit: about 3.5 standard errors
_JUMP_RATIO = 4.0  # neighbouring cells that differ by more are not interpolated


class _Valley(NamedTuple):
    """The first rank past a valley, and the number of draws on its floor."""

    rank: int
    floor: int


def sample_density(draws: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Estimate the density of independent draws.

    Parameters
    ----------
    draws : array_like
        At least ten finite values in one dimension, not all equal.

    Returns
    -------
    grid : ndarray
        Unevenly spaced points that span the draws. A repeated point marks a jump.
    density : ndarray
        The estimate, which is linear between the points, zero outside them and integrates to one.

    Notes
    -----
    A kernel estimate with one bandwidth merges distant modes, leaks across a bound and makes a
    mode of each draw in a long tail. Here the spacings of the sorted draws are smoothed instead:
    the log density is fitted by local quadratics in the normal score of the rank, a form that is
    exact for the normal, lognormal and uniform laws. A valley is kept only if it is deeper than
    sampling noise, and the estimate has one mode between valleys. Tied draws are spread over the
    resolution of the data.
    """
    values = check_array("draws", draws)
    if values.ndim != 1:
        raise ValueError(f"draws must have one dimension, not shape {values.shape}.")
    if len(values) < MIN_DRAWS:
        raise ValueError(f"A density needs at least {MIN_DRAWS} draws, not {len(values)}.")
    values.sort()
    if values[0] == values[-1]:
        raise ValueError(f"The draws all equal {values[0]:g}, so they have no density.")

    values = _spread_ties(values)
    valleys = _find_valleys(values)
    scores = _scores(len(values), valleys)
    ranks = _cell_edges(values, scores, valleys)
    edges = values[ranks]
    widths = np.diff(edges)
    heights = _smooth_heights(widths, np.diff(ranks), scores[ranks])
    cuts = np.searchsorted(ranks, [valley.rank for valley in valleys]).clip(max=len(widths))
    for start, stop in pairwise(np.unique(np.r_[0, cuts, len(widths)])):
        heights[start:stop] = _one_mode(heights[start:stop], widths[start:stop])
    grid, density = _join_cells(edges, heights)
    return grid, density / trapezoid(density, grid)


def _spread_ties(values: FloatArray) -> FloatArray:
    """Sorted values with each tie spread evenly, half way to the nearest other value."""
    if (values[1:] > values[:-1]).all():
        return values
    distinct, first, counts = np.unique(values, return_index=True, return_counts=True)
    gaps = np.diff(distinct)
    widths = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    # A tie far larger than its neighbours is a point mass, not rounding. It stays narrow, and
    # within the range of the draws, as it often lies on a bound.
    point_mass = counts >= 10 * np.maximum(np.r_[1, counts[:-1]], np.r_[counts[1:], 1])
    widths[point_mass] /= 1000
    starts = distinct - widths / 2
    starts[point_mass] = np.clip(starts, distinct[0], distinct[-1] - widths)[point_mass]
    tie = np.repeat(np.arange(len(distinct)), counts)
    shares = (np.arange(len(values)) - first[tie] + 0.5) / counts[tie]
    return np.sort(np.where(counts[tie] > 1, starts[tie] + shares * widths[tie], values))


def _find_valleys(values: FloatArray) -> list[_Valley]:
    """The dips in the density that noise cannot explain, in windows of every size."""
    size = len(values)
    valleys: list[_Valley] = []
    window = max(4, size // 512)
    while 3 * window <= size:
        starts = np.arange(0, size - window, window // 4)
        lower, upper = values[starts], values[starts + window]
        centres = (lower + upper) / 2
        heights = -np.log(np.maximum(upper - lower, np.finfo(float).tiny))
        # The expected range of the log heights of a flat density, and a margin.
        noise = (2 * np.sqrt(2 * np.log(size / window)) + 1.25) / np.sqrt(window - 1)
        for left, bottom, right in _dips(heights.tolist(), noise):
            if any(centres[left] < values[valley.rank] <= upper[right] for valley in valleys):
                continue
            reach = (centres[right] - centres[left]) / 10
            below, rank, above = np.searchsorted(values, centres[bottom] + [-reach, 0, reach])
            valleys.append(_Valley(int(rank), max(int(above - below), 1)))
        window *= 2
    return sorted(valleys)


def _dips(heights: list[float], depth: float) -> list[tuple[int, int, int]]:
    """Positions of a peak, the bottom and the next peak, for each dip deeper than ``depth``."""
    turns, extreme, direction = [], 0, 1.0
    for position, height in enumerate(heights):
        change = direction * (height - heights[extreme])
        if change > 0:
            extreme = position
        elif change < -depth:
            turns.append(extreme)
            extreme, direction = position, -direction
    turns.append(extreme)
    return list(zip(turns[::2], turns[1::2], turns[2::2], strict=False))


def _scores(size: int, valleys: list[_Valley]) -> FloatArray:
    """Normal scores of the ranks, stretched about each valley as they are in the tails."""
    ranks = np.arange(size)
    scores: FloatArray = ndtri((ranks + 1) / (size + 1))
    for valley in valleys:
        scores += _VALLEY_STRETCH * np.arcsinh((ranks - valley.rank + 0.5) / valley.floor)
    return scores


def _cell_edges(values: FloatArray, scores: FloatArray, valleys: list[_Valley]) -> IntArray:
    """Ranks that bound cells of about equal width in score, and of some width in value."""
    steps = np.flatnonzero(np.diff(np.floor(scores / _CELL_SCORES))) + 1
    cuts = [valley.rank for valley in valleys]
    ranks = np.unique(np.r_[0, steps, cuts, len(values) - 1]).astype(np.int64)
    return ranks[np.r_[True, np.diff(values[ranks]) > 0]]


def _smooth_heights(widths: FloatArray, counts: IntArray, edge_scores: FloatArray) -> FloatArray:
    """The density in each cell, up to a factor."""
    # Width times density is a gamma variable, whose log has this mean and about this precision.
    raw = digamma(counts) - np.log(widths)
    precision = counts - 0.4
    scores = (edge_scores[:-1] + edge_scores[1:]) / 2
    bandwidths = 1.1 * (counts / np.diff(edge_scores)) ** (-1 / 7)

    window = np.arange(len(raw))[:, None] + np.arange(-_WINDOW_CELLS, _WINDOW_CELLS + 1)
    cells = np.clip(window, 0, len(raw) - 1)
    distances = (scores[cells] - scores[:, None]) / bandwidths[:, None]
    weights = (cells == window) * precision[cells] * np.exp(-(distances**2) / 2)
    design = np.stack([np.ones_like(distances), distances, distances**2], axis=1)
    weighted = design * weights[:, None, :]
    gram = weighted @ design.transpose(0, 2, 1) + np.diag([0, 1e-6, 1e-6])
    fitted = np.linalg.solve(gram, weighted @ raw[cells][:, :, None])[:, 0, 0]

    # A cell that the fit cannot explain keeps its own height, so gaps and jumps survive,
    # unless it is only a few draws that lie close together.
    excess = np.clip(fitted + np.log(widths / counts), -50, 50)
    deviance = 2 * counts * (np.expm1(excess) - excess)
    unexplained = (deviance > _MAX_DEVIANCE) & ((excess > 0) | (counts >= 4))
    masses = counts * np.where(unexplained, 1.0, np.exp(excess))
    # Give back the mass that smoothing moved between neighbourhoods.
    nearby = (cells == window) * np.exp(-2 * distances**2)
    masses *= (nearby * counts[cells]).sum(axis=1) / (nearby * masses[cells]).sum(axis=1)
    return masses / widths


def _one_mode(heights: FloatArray, widths: FloatArray) -> FloatArray:
    """The likeliest heights, of the same mass, that rise and then fall."""

    def with_mode(mode: int) -> FloatArray:
        rising = isotonic_regression(heights[:mode], weights=widths[:mode]).x if mode else []
        falling = isotonic_regression(heights[mode:], weights=widths[mode:], increasing=False).x
        return np.r_[rising, falling]

    padded = np.r_[0.0, heights, 0.0]
    peaks = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    return max(map(with_mode, peaks.tolist()), key=lambda fit: (heights * widths) @ np.log(fit))


def _join_cells(edges: FloatArray, heights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A line through the centres of the cells, with a step wherever they differ sharply."""
    jumps = np.flatnonzero(np.abs(np.diff(np.log(heights))) > np.log(_JUMP_RATIO))
    # Each cell has a left edge, a centre and a right edge; edges stay only at jumps and ends.
    points = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    keep = np.zeros(points.shape, dtype=bool)
    keep[:, 1] = keep[0, 0] = keep[-1, 2] = keep[jumps, 2] = keep[jumps + 1, 0] = True
    return points[keep], np.repeat(heights, keep.sum(axis=1))
