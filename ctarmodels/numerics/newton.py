"""Newton's method from many starts at once, for a function that is cheap to evaluate in batches.

The likelihood of a linear model has narrow ridges, and plateaus where a root runs off to infinity.
So derivatives are differenced along the eigenvectors of the last Hessian, each with a step that
suits its curvature, and a move is limited in each of these directions separately. A *gain* is a
rise of the function, and ``bends`` are the eigenvalues of minus the Hessian.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray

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
    size = x.shape[1]
    values = function(x) if values is None else values.copy()
    finite = np.flatnonzero(np.isfinite(values)).tolist()
    courses = [_Course(row, np.inf if size else 0.0) for row in finite]
    moving = list(courses) if size else []
    axes: FloatArray = np.eye(size)
    bends: FloatArray = np.full((len(moving), size), 400.0)
    for iteration in range(maxiter):
        if not moving:
            break
        rows = np.array([course.row for course in moving])
        here, before = x[rows], values[rows]
        slopes, bends, axes = _derivatives(function, here, before, axes, bends)
        limit = np.array([[course.radius] for course in moving])
        steps = np.minimum(np.maximum(slopes / np.maximum(np.abs(bends), 1e-12), -limit), limit)
        predicted = (steps * (slopes - 0.5 * bends * steps)).sum(axis=1)
        x[rows], reached = _move(function, here, before, axes, steps, predicted, tolerance)
        values[rows], going = reached, []
        least = values.max() - margin if iteration > 1 else -np.inf
        outcomes = zip(reached.tolist(), before.tolist(), predicted.tolist(), strict=True)
        for course, step, (value, old, expected) in zip(moving, steps, outcomes, strict=True):
            course.record(step, value - old, expected)
            hope = _PATIENCE * (value - old if value > old else max(expected, 0.0))
            unfinished = course.remaining >= tolerance and course.radius > _SHORTEST
            going.append(unfinished and value + hope >= least)
        if len(courses) > 1:
            kept = np.array([course.row for course in courses])
            for k in _overtaken(x[kept], values[kept], kept.searchsorted(rows), axes, bends):
                courses.remove(moving[k])
                going[k] = False
        if not all(going):
            moving, axes, bends = list(compress(moving, going)), axes[going], bends[going]
    points = (
        Point(x[c.row], values[c.row], c.remaining < tolerance, c.iterations, c.remaining)
        for c in courses
    )
    return Points(points, size)


@dataclass(eq=False)
class _Course:
    """The search from the start in this ``row``; ``remaining`` is what it is expected to gain."""

    row: int
    remaining: float
    radius: float = _RADIUS
    iterations: int = 0
    #: The gain that was predicted for the last step, if it came true.
    confirmed: float = 0.0

    def record(self, step: FloatArray, gain: float, predicted: float) -> None:
        self.iterations += 1
        if gain > 0:
            self.radius = min(8.0 * self.radius, _RADIUS)
        else:
            self.radius = 0.3 * _SHRINK[-1] * np.abs(step).max()
        self.remaining, miss = predicted, abs(gain - predicted)
        if miss < _EXACT * predicted and self.confirmed:
            # Near a quadratic maximum, estimate the next gain from the last two, to save a step.
            following = max(predicted * predicted / self.confirmed, 9 * miss * miss / predicted)
            self.remaining = min(predicted, following)
        self.confirmed = predicted if miss < 5 * _EXACT * predicted else 0.0


@cache
def _stencil(size: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The points of the differences in unit steps, and the weights of their rises.

    The weights give the gradient, and then the entries of minus the Hessian.
    """
    axes, (i, j) = np.eye(size), np.tril_indices(size, -1)
    points = np.vstack([axes, -axes, axes[i] + axes[j]])
    ahead, behind, corners = np.split(np.eye(len(points)), [size, 2 * size], axis=1)
    bends = np.empty((len(points), size, size))
    bends[:, i, j] = bends[:, j, i] = ahead[:, i] + ahead[:, j] - corners
    bends[:, range(size), range(size)] = -ahead - behind
    return points, 0.5 * (ahead - behind), bends.reshape(len(points), -1)


def _derivatives(
    function: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    values: FloatArray,
    axes: FloatArray,
    curvatures: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The gradient along the new axes, the eigenvalues of minus the Hessian, and the axes."""
    count, size = x.shape
    offsets, to_slopes, to_bends = _stencil(size)
    lengths = np.maximum(_SHARE / np.sqrt(np.abs(curvatures) + 1e-12), _SHORTEST)
    lengths = np.minimum(lengths, _LONGEST)[:, np.newaxis]
    points = x[:, np.newaxis] + (offsets * lengths) @ axes
    rises = function(points.reshape(-1, size)).reshape(count, 1, -1) - values[:, None, None]
    # Beside the edge of the domain, a point beyond it counts as a steep fall.
    rises[~np.isfinite(rises)] = -1.0
    bends = (rises @ to_bends).reshape(count, size, size) / (lengths * lengths.transpose(0, 2, 1))
    curvatures, vectors = np.linalg.eigh(bends)
    slopes = (rises @ to_slopes / lengths) @ vectors
    return slopes[:, 0], curvatures, vectors.transpose(0, 2, 1) @ axes


def _move(
    function: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    values: FloatArray,
    axes: FloatArray,
    steps: FloatArray,
    predicted: FloatArray,
    tolerance: float,
) -> tuple[FloatArray, FloatArray]:
    """The best of the start, the step and, after a poor prediction, steps of other lengths."""
    moved = x + (steps[:, np.newaxis] @ axes)[:, 0]
    reached, again, lengths = function(moved), [], []
    gains = (reached - values).tolist()
    for k, (gain, expected) in enumerate(zip(gains, predicted.tolist(), strict=True)):
        if gain <= 0:
            moved[k], reached[k] = x[k], values[k]
        if expected >= tolerance and gain < 0.25 * expected:
            limits = np.abs(steps[k]).max() * _SHRINK[:, np.newaxis]
            lengths.append(np.minimum(np.maximum(steps[k], -limits), limits))
        elif expected >= tolerance and gain > 1.15 * expected:
            lengths.append(steps[k] * _STRETCH[:, np.newaxis])
        else:
            continue
        again.append(k)
    if again:
        trials = x[again, np.newaxis] + np.array(lengths) @ axes[again]
        found = function(trials.reshape(-1, x.shape[1])).reshape(len(again), -1)
        for k, tried, own in zip(again, trials, found, strict=True):
            if own[best := own.argmax()] > reached[k]:
                moved[k], reached[k] = tried[best], own[best]
    return moved, reached


def _overtaken(
    x: FloatArray, values: FloatArray, moving: IntArray, axes: FloatArray, bends: FloatArray
) -> IntArray:
    """The places in ``moving`` of the points that have a better one nearby.

    It must be near both in coordinates and in standard errors.
    """
    offsets = (x - x[moving, np.newaxis]) @ axes.transpose(0, 2, 1)
    near = (offsets * offsets) @ (np.abs(bends[:, :, np.newaxis]) + 4.0) < 0.25
    ranks = np.argsort(np.argsort(-values, kind="stable"))
    return np.flatnonzero((near[:, :, 0] & (ranks < ranks[moving, np.newaxis])).any(axis=1))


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
