"""Newton's method from many starts at once, for a function that is cheap to evaluate in batches.

The likelihood of a linear model has narrow ridges, and plateaus where a root runs off to infinity.
So derivatives are differenced along the eigenvectors of the last Hessian, each with a step that
suits its curvature, and a move is limited in each of these directions separately. A *gain* is a
rise of the function, and ``bends`` are the eigenvalues of minus the Hessian.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import BoolArray, FloatArray, IntArray

#: The longest first trial along each eigenvector of the Hessian.
_RADIUS = 1.5
#: The step of a finite difference is this share of a standard error, within these lengths.
_SHARE, _SHORTEST, _LONGEST = 2e-3, 1e-10, 5e-3
#: Multiples of a step that are tried when it gains much less, and more, than predicted.
_SHRINK, _STRETCH = np.array([0.4, 0.12, 0.03]), np.array([1.7, 3.0, 5.0])
#: A search stops if this multiple of its last gain would leave it over ``margin`` behind.
_PATIENCE = 10.0
#: A gain within this share of its prediction shows that the function is nearly quadratic.
_EXACT = 0.01


def climb(
    function: Callable[[FloatArray], FloatArray],
    starts: FloatArray,
    tolerance: float,
    maxiter: int,
    margin: float = np.inf,
    values: FloatArray | None = None,
) -> Points:
    """Maximise ``function``, which maps rows of coordinates to values, or to ``-inf``.

    A search ends once its predicted gain is below ``tolerance``. It is dropped if it comes close to
    a better one, and stopped if it cannot get within ``margin`` of the best. ``values`` are those
    at the starts, if they are known.
    """
    x = np.array(starts, float)
    count, size = x.shape
    values = function(x) if values is None else values.copy()
    axes, curvatures = np.tile(np.eye(size), (count, 1, 1)), np.full((count, size), 400.0)
    radii, iterations = np.full(count, _RADIUS), np.zeros(count, np.int64)
    kept, remaining = np.isfinite(values), np.full(count, np.inf if size else 0.0)
    last_predicted = np.zeros(count)
    moving = np.flatnonzero(kept & (size > 0))
    for iteration in range(maxiter):
        if not len(moving):
            break
        here, before = x[moving], values[moving]
        frame = axes[moving], curvatures[moving]
        slopes, bends, turned = _derivatives(function, here, before, *frame)
        axes[moving], curvatures[moving] = turned, bends
        limit = radii[moving, np.newaxis]
        steps = (slopes / np.maximum(np.abs(bends), 1e-12)).clip(-limit, limit)
        predicted = (steps * (slopes - 0.5 * bends * steps)).sum(axis=1)
        expected = np.where(predicted < tolerance, 0.0, predicted)
        x[moving], values[moving] = _move(function, here, before, turned, steps, expected)
        gains = values[moving] - before
        shrunk = 0.3 * _SHRINK[-1] * np.abs(steps).max(axis=1)
        radii[moving] = np.where(gains > 0, np.minimum(8.0 * limit[:, 0], _RADIUS), shrunk)
        iterations[moving] += 1
        # Near a quadratic maximum, estimate the next gain from the last two, to save an iteration.
        miss = np.abs(gains - predicted)
        with np.errstate(all="ignore"):
            next_gain = np.maximum(predicted**2 / last_predicted[moving], 9 * miss**2 / predicted)
        remaining[moving] = np.where(
            miss < _EXACT * predicted, np.fmin(predicted, next_gain), predicted
        )
        last_predicted[moving] = np.where(miss < 5 * _EXACT * predicted, predicted, 0.0)
        hope = _PATIENCE * np.maximum(gains, np.where(gains > 0, 0.0, predicted))
        going = (remaining[moving] >= tolerance) & (radii[moving] > _SHORTEST)
        if iteration > 1:
            going &= values[moving] + hope + margin >= values.max()
        if count > 1:
            kept[moving] &= ~_overtaken(x, np.where(kept, values, -np.inf), moving, turned, bends)
        moving = moving[going & kept[moving]]
    rows = zip(x, values, remaining < tolerance, iterations, remaining, strict=True)
    return Points(compress(map(Point._make, rows), kept), size)


def _derivatives(
    function: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    values: FloatArray,
    axes: FloatArray,
    curvatures: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The gradient along the new axes, the eigenvalues of minus the Hessian, and the axes."""
    count, size = x.shape
    lengths = (_SHARE / np.sqrt(np.abs(curvatures) + 1e-12)).clip(_SHORTEST, _LONGEST)
    moves = axes * lengths[:, :, np.newaxis]
    i, j = np.nonzero(np.tri(size, k=-1))
    points = x[:, np.newaxis] + np.concatenate([moves, -moves, moves[:, i] + moves[:, j]], axis=1)
    rises = function(points.reshape(-1, size)).reshape(count, -1) - values[:, np.newaxis]
    # Beside the edge of the domain, a point beyond it counts as a steep fall.
    rises[~np.isfinite(rises)] = -1.0
    ahead, behind, corners = rises[:, :size], rises[:, size : 2 * size], rises[:, 2 * size :]
    bends = np.empty((count, size, size))
    bends[:, i, j] = bends[:, j, i] = ahead[:, i] + ahead[:, j] - corners
    bends[:, range(size), range(size)] = -ahead - behind
    bends /= lengths[:, :, np.newaxis] * lengths[:, np.newaxis, :]
    curvatures, vectors = np.linalg.eigh(bends)
    slopes = np.einsum("ci,cij->cj", 0.5 * (ahead - behind) / lengths, vectors)
    return slopes, curvatures, vectors.transpose(0, 2, 1) @ axes


def _move(
    function: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    values: FloatArray,
    axes: FloatArray,
    steps: FloatArray,
    predicted: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The best of the start, the step and, after a poor prediction, steps of other lengths."""
    moved = x + np.einsum("ci,cij->cj", steps, axes)
    reached = function(moved)
    gains = reached - values
    moved[gains <= 0], reached[gains <= 0] = x[gains <= 0], values[gains <= 0]
    short, long = gains < 0.25 * predicted, gains > 1.15 * predicted
    again = np.flatnonzero((short | long) & (predicted > 0))
    if len(again):
        steps = steps[again, np.newaxis]
        limits = np.abs(steps).max(axis=2, keepdims=True) * _SHRINK[:, np.newaxis]
        stretched = steps * _STRETCH[:, np.newaxis]
        trials = np.where(short[again, None, None], steps.clip(-limits, limits), stretched)
        trials = x[again, np.newaxis] + trials @ axes[again]
        found = function(trials.reshape(-1, x.shape[1])).reshape(len(again), -1)
        better, best = found.max(axis=1) > reached[again], found.argmax(axis=1)
        moved[again[better]] = trials[better, best[better]]
        reached[again[better]] = found[better, best[better]]
    return moved, reached


def _overtaken(
    x: FloatArray, values: FloatArray, moving: IntArray, axes: FloatArray, bends: FloatArray
) -> BoolArray:
    """Which moving points have a better one nearby, in coordinates and in standard errors."""
    offsets = (x - x[moving, np.newaxis]) @ axes.transpose(0, 2, 1)
    near = (offsets**2 * (np.abs(bends[:, np.newaxis]) + 4.0)).sum(axis=2) < 0.25
    own = values[moving, np.newaxis]
    ahead = (values > own) | ((values == own) & (np.arange(len(x)) < moving[:, np.newaxis]))
    return (near & ahead).any(axis=1)


class Point(NamedTuple):
    """Parameters and their log-likelihood; ``gain`` is what a further step was predicted to add."""

    params: FloatArray
    value: float
    converged: bool = False
    iterations: int = 0
    gain: float = np.inf


class Points(list[Point]):
    """Points of ``size`` parameters, best first; there may be none."""

    def __init__(self, points: Iterable[Point], size: int) -> None:
        super().__init__(sorted(points, key=lambda point: -point.value))
        self.params = np.array([point.params for point in self]).reshape(len(self), size)
        self.values = np.array([point.value for point in self])
