"""Maximising a likelihood from one start, by the method of Berndt, Hall, Hall and Hausman (1974).

A step is ``(sum s s')^-1 sum s`` for the scores ``s`` of the observations, and one run of steps is
a *climb*. A threshold search climbs dozens of times from starts that are already close, so the cost
lies in the first steps. The outer product gives those a good curvature, which a general optimiser
would have to learn. Damped BFGS updates (Powell 1978) correct it where the model is misspecified. A
*gain* is a rise in log-likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.likelihood import Directions, Likelihood, totals_of
from ctarmodels.estimation.kernels import quasi_newton_step
from ctarmodels.exceptions import ConvergenceWarning, Note
from ctarmodels.numerics.newton import Point
from ctarmodels.specification.parameters import Coordinates

#: The most BFGS updates that are remembered, and the most trials in a line search.
_SECANTS, _HALVINGS = 8, 12
#: A step that gains what was predicted leaves at most about this share of that to gain.
_LEFT = 0.15
#: A climb that cannot go on has converged if it predicts less than this gain. It also ends on a
#: flat ridge, where it has made less than this gain in so many steps.
_SLIGHT, _PATIENCE = 1e-3, 10
#: The steps of numerical derivatives, for a smooth and for a rough likelihood.
_FINE_STEP, _LONG_STEP = 1e-6, 0.02
#: Where the line from a start to a known optimum is checked for a valley.
_ON_THE_WAY = np.array([0.05, 0.3, 0.6, 0.85])


def final_tolerance(options: Options) -> float:
    """The predicted gain below which the last climb of a fit has converged."""
    return 1e-4 if options.replicate else 1e-7


#: A rate below this, in standard units, is at its bound of zero.
_VANISHED_RATE = 1e-6


class Slopes(NamedTuple):
    """The sum of the scores, and the sum of their outer products."""

    gradient: FloatArray
    information: FloatArray


class Ascent:
    """Climbs in the parameters at ``positions``. The bounds apply after `Coordinates.link`."""

    def __init__(
        self, likelihood: Likelihood, positions: IntArray, lower: FloatArray, upper: FloatArray
    ) -> None:
        self.likelihood, self.positions = likelihood, positions
        self.bounds = lower, upper
        self.coordinates = Coordinates(likelihood.specification.blocks, positions)
        self.logged = self.coordinates.logged
        self.lower, self.upper = np.sort([self.coordinates.transform(x) for x in self.bounds], 0)
        self._limits = np.full((2, len(lower)), [[-np.inf], [np.inf]])
        self._limits[:, positions] = lower[positions], upper[positions]
        #: Whether the present climb takes central differences.
        self._central = likelihood.rough

    def clip(self, params: FloatArray) -> FloatArray:
        linked = self.coordinates.link(params)
        return self.coordinates.link(
            np.minimum(np.maximum(linked, self._limits[0]), self._limits[1]), -1
        )

    def shifted(self, params: FloatArray, start: FloatArray, end: FloatArray) -> FloatArray:
        """``params`` moved as from ``start`` to ``end``."""
        own, first, last = self._encode(self.clip(np.array([params, start, end])))
        return self._decode(params, self._inside(own + (last - first)))

    def _inside(self, x: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def on_bounds(self, params: FloatArray) -> IntArray:
        """The positions of the parameters that lie on a bound."""
        x = self.coordinates.encode(params)
        return self.positions[(x <= self.lower + 1e-9) | (x >= self.upper - 1e-9)]

    def climb(
        self,
        params: FloatArray,
        tolerance: float,
        maxiter: int,
        wanted: float = -np.inf,
        forgone: float = 0.0,
        terms: FloatArray | None = None,
        known: Iterable[Point] = (),
    ) -> Point:
        """Climb until the predicted gain is below ``tolerance``, or ``wanted`` is out of reach.

        Also stop after a step that gains as predicted, if less than ``forgone`` should remain.
        ``terms`` are those at ``params``, if they are at hand. A climb also ends where it comes
        within a standard error of a better optimum that is ``known``.
        """
        params = self.clip(params)
        x = self._encode(params)
        self._central = self.likelihood.rough
        value, slopes = self._slopes(params, x, terms)
        secants, work = np.empty((0, 2, len(x))), np.empty((2 * len(x) + 2, len(x)))
        converged, iteration, step, values = False, 0, np.empty(len(x)), [value]
        tops = [(self._encode(top.params), top.value) for top in known if top.converged]
        while slopes is not None:
            gradient, information = slopes
            gain = quasi_newton_step(x, self.lower, self.upper, *slopes, secants, work, step)
            converged = gain < tolerance
            if converged or iteration == maxiter or value + 5 * gain + 2 < wanted:
                break
            if any(value < best and (x - top) @ information @ (x - top) < 1 for top, best in tops):
                break
            if len(values) > _PATIENCE and value < values[-1 - _PATIENCE] + _SLIGHT:
                converged = gain < _SLIGHT
                break
            iteration += 1
            last = _LEFT * gain < forgone
            found, enough = None, gain if last else np.nan
            if math.isfinite(gain):  # A nearly singular curvature can overflow.
                found = self._line_search(params, x, value, gradient, step, enough)
            if found is None:
                # The rounding error of the gradient can hide a gain this small.
                converged = gain < _SLIGHT
                if converged or (self._central and not len(secants)):
                    break
                if not len(secants):  # Along a narrow ridge, forward differences are too biased.
                    self._central = True
                    slopes = self._slopes(params, x, None)[1]
                secants = secants[:0]
                continue
            moved, value, slopes = found
            if slopes is not None:
                secant = [[moved - x, gradient - slopes.gradient]]
                secants = np.concatenate([secants[1 - _SECANTS :], secant])
            x = moved
            values.append(value)
        return Point(self._decode(params, x), value, converged, iteration)

    def best_climb(
        self,
        starts: Iterable[FloatArray],
        tolerance: float,
        maxiter: int,
        wanted: float = -np.inf,
        forgone: float = 0.0,
    ) -> Point:
        """The best of the climbs from ``starts``, leaving out those that would repeat another."""
        starts = self.clip(np.array(list(starts)))
        if self.likelihood.uses_outcome:
            return self._best_bounded([self.climb(x, 1e-5, 2 * maxiter, wanted) for x in starts])
        if len(starts) == 1:
            return self.climb(starts[0], tolerance, maxiter, wanted, forgone)
        values = self.likelihood.totals(starts)
        points: list[Point] = []
        order = np.argsort(-values, kind="stable")
        alike = np.isclose(starts[order, np.newaxis], starts[order], 0.03, 0.003).all(axis=2)
        for k in order[~np.tril(alike, -1).any(axis=1)]:
            if not any(self._leads_to(Point(starts[k], values[k]), top) for top in points):
                point = self.climb(starts[k], tolerance, maxiter, wanted, forgone, known=points)
                points.append(point)
        model = self.likelihood.specification
        crosses = model.order > 1 and model.k_regimes > 1 and not model.switching.held
        if crosses and not len(model.searched):
            return self._best_bounded([x for x in points if x.converged] or points)
        return max(points, key=lambda point: point.value)

    def _best_bounded(self, points: list[Point]) -> Point:
        """The best point, where any whose rate has run to its upper bound come last.

        A filter's bias can grow with a rate without limit, which makes that bound a spurious
        maximum.
        """
        at = np.intersect1d(self.positions, self.likelihood.specification.at("drift", "rate"))
        sound = [x for x in points if (x.params < 0.999 * self.bounds[1])[at].all()]
        return max(sound or points, key=lambda point: point.value)

    def _leads_to(self, start: Point, top: Point) -> bool:
        """Whether the likelihood rises all the way to ``top``. Filters have too many modes."""
        if self.likelihood.cheap_in_batches or not self.likelihood.exact:
            return False
        first, last = self._encode(start.params), self._encode(top.params)
        between = self.coordinates.decode(start.params, first + np.outer(_ON_THE_WAY, last - first))
        values = [start.value, *self.likelihood.totals(between), top.value]
        return start.value > -np.inf and bool((np.diff(values) > -0.05).all())

    def poll(self, start: Point, maxiter: int) -> Point:
        """Finish a rough likelihood by a pattern search along the principal axes of the scores."""
        x, value = self._encode(start.params), start.value
        slopes = self._slopes(start.params, x, None)[1]
        if slopes is None or not len(x):
            return start
        curvatures, axes = np.linalg.eigh(slopes.information)
        moves = (axes / np.sqrt(np.maximum(curvatures, 4.0))).T
        length, iteration = 1.0, 0
        while length > 0.03 and iteration < maxiter:
            trials = self._inside(x + length * np.vstack([moves, -moves]))
            values = self.likelihood.totals(self.coordinates.decode(start.params, trials))
            best, iteration = int(np.argmax(values)), iteration + 1
            if values[best] < value + 0.01:
                length /= 2
            if values[best] > value:
                x, value = trials[best], float(values[best])
        params = self._decode(start.params, x)
        return Point(params, value, length <= 0.03, start.iterations + iteration)

    def _decode(self, others: FloatArray, x: FloatArray) -> FloatArray:
        params = self.coordinates.decode(others, x[np.newaxis])[0]
        return self.likelihood.specification.constraints.follow(params)

    def _encode(self, params: FloatArray) -> FloatArray:
        """The coordinates; undoing a link must not move one off its bound by rounding."""
        x = self.coordinates.encode(params)
        for bound in (self.lower, self.upper) if self.coordinates.links else ():
            x = np.where(np.abs(x - bound) < 1e-14 * np.abs(x), bound, x)
        return x

    def _slopes(
        self, base: FloatArray, x: FloatArray, terms: FloatArray | None
    ) -> tuple[float, Slopes | None]:
        """The value at ``x``, whose ``terms`` may be known, and the slopes if they are finite."""
        rough = self.likelihood.rough
        size = np.where(self.logged, 1.0, (0.3 if rough else 1.0) + np.abs(x))
        steps = np.copysign(size * (_LONG_STEP if rough else _FINE_STEP), 0.5 - (x >= self.upper))
        # A row for each point of the differences; the last is ``x`` itself.
        moves = np.eye(len(x) + 1, len(x)) * steps
        moves = np.vstack([moves[:-1], -moves]) if self._central else moves
        points = self.coordinates.decode(base, x + moves)
        behind = points[len(x) : -1] if self._central else None
        directions = Directions(points[: len(x)], steps, behind)
        if self.coordinates.links:  # A link's base may be far smaller than its step.
            directions = directions._replace(tangents=self.coordinates.tangents(points[-1]))
        terms, scores = self.likelihood.terms_and_scores(points[-1], directions, terms)
        with np.errstate(all="ignore"):
            value, slopes = float(terms.sum()), Slopes(scores.sum(axis=1), scores @ scores.T)
        if not math.isfinite(value):
            return -np.inf, None
        return value, slopes if slopes.information.trace() < 1e100 else None

    def _line_search(
        self,
        base: FloatArray,
        x: FloatArray,
        value: float,
        gradient: FloatArray,
        step: FloatArray,
        enough: float,
    ) -> tuple[FloatArray, float, Slopes | None] | None:
        """A better point along ``step`` by Armijo's rule, with its value and slopes; or None.

        If the first trial gains about ``enough``, the slopes are None, which ends the climb.
        """
        length = 1 / max(1.0, (np.abs(step) / np.where(self.logged, 1.0, 1 + np.abs(x))).max())
        at_once = self.likelihood.cheap_in_batches
        for attempt in range(4 if self.likelihood.rough else _HALVINGS):
            slope = gradient @ step * length
            if at_once and attempt:
                return self._shortened(base, x, value, length * step, float(slope))
            trial = self._inside(x + length * step)
            if at_once:
                reached, slopes = self._slopes(base, trial, None)
            else:
                terms = self.likelihood.evaluate(self.coordinates.decode(base, trial[np.newaxis]))
                reached, terms = float(totals_of(terms)[0]), terms[0]
            if attempt == 0 and abs(reached - value - enough) < 0.4 * enough:
                return trial, reached, None
            if value + 1e-4 * slope < reached:
                return trial, reached, slopes if at_once else self._slopes(base, trial, terms)[1]
            shortfall = slope + (value - reached)
            shrink = slope / (2 * shortfall) if shortfall > 0 else 0.1
            shorter, reach = length * min(max(shrink, 0.1), 0.5), self._reach(x, step)
            length = reach if shorter < reach < length else shorter
        return None

    def _reach(self, x: FloatArray, step: FloatArray) -> float:
        """The share of ``step`` that just meets a bound. Shorter ones would only creep up to it."""
        with np.errstate(all="ignore"):
            shares = (np.where(step > 0, self.upper, self.lower) - x) / step
        return (1 + 1e-9) * float(shares[shares > 0].min(initial=np.inf))

    def _shortened(
        self, base: FloatArray, x: FloatArray, value: float, step: FloatArray, slope: float
    ) -> tuple[FloatArray, float, Slopes | None] | None:
        """The best of ever shorter parts of ``step``, all tried at once."""
        shares = np.append(0.4 ** np.arange(-1, _HALVINGS - 1), min(self._reach(x, step), 1.0))
        trials = self._inside(x + np.outer(shares, step))
        values = self.likelihood.totals(self.coordinates.decode(base, trials))
        best = int(np.argmax(values))
        if not values[best] > value + 1e-4 * slope * shares[best]:
            return None
        return trials[best], *self._slopes(base, trials[best], None)


def outcome(
    ascent: Ascent, best: Point, tolerance: float, maxiter: int, stationary: bool = False
) -> PointEstimate:
    """The estimate at the end of a climb, with notes on convergence and on any bounds reached.

    ``stationary`` says that the bounds were set to enforce stationarity.
    """
    specification = ascent.likelihood.specification
    best, idle = _settle(ascent, best, tolerance, maxiter)
    blocks = [block for block in specification.blocks for _ in block.names]
    bounded = [at for at in ascent.on_bounds(best.params).tolist() if at not in idle]
    linked, notes, plain = ascent.coordinates.link(best.params), [], []
    # The likelihood is so flat in a vanishing rate that a climb may stop just above its bound.
    rates = [at for at in ascent.positions.tolist() if blocks[at].per_time and blocks[at].strict]
    bounded += [at for at in rates if linked[at] < _VANISHED_RATE and at not in (*bounded, *idle)]
    if not best.converged:
        message = (
            f"The search stopped at maxiter={maxiter}, short of an optimum. Raise maxiter."
            if best.iterations >= maxiter
            else "The search stopped short of an optimum, where the likelihood is flat or rough."
        )
        notes.append(Note.warning(ConvergenceWarning, message))
    for at in bounded:
        side = int(np.argmin([abs(linked[at] - bound[at]) for bound in ascent.bounds]))
        if note := blocks[at].on_bounds[side]:
            notes.append(note)
        elif stationary and blocks[at].key in ("drift", "rate") and abs(linked[at]) < 0.01:
            message = (
                f"enforce_stationarity stopped {specification.names[at]} just short of zero. It "
                "has no standard error, and the others treat it as known."
            )
            notes.append(Note(message))
        elif blocks[at].key != "thresholds":  # The profile's notes name the edge of a search.
            plain.append(specification.names[at])
    if plain:
        message = (
            f"The search stopped on a bound of {quoted(plain)}. "
            "A parameter on its bound has no standard error, and the others treat it as known."
        )
        notes.append(Note.warning(ConvergenceWarning, message))
    return PointEstimate(*best[:4], tuple(notes), bounded=(*bounded, *idle))


def _settle(ascent: Ascent, best: Point, tolerance: float, maxiter: int) -> tuple[Point, list[int]]:
    """Fix the parameters that another's zero leaves unidentified, and climb again in the rest.

    Also returns the positions of those *idle* parameters, such as ``vol_rate`` at no ``vol_alpha``.
    """
    specification, linked = ascent.likelihood.specification, ascent.coordinates.link(best.params)
    zeros = [at for at in ascent.on_bounds(best.params) if abs(linked[at]) < 1e-7]
    weights, idle = {specification.names[at] for at in zeros}, []
    for at, block in zip(specification.added.tolist(), specification.added_blocks, strict=True):
        if block.needs in weights and specification.free[at]:
            linked[at] = block.idle
            idle.append(at)
    if not idle:
        return best, idle
    params, sigmas = ascent.coordinates.link(linked, -1), specification.at("sigma")
    tried = np.tile(params, (9, 1))
    # GARCH's rate also sets how long its start lasts, so sigma may have to move far with it.
    ratios = best.params[sigmas] / best.params[sigmas].max()
    tried[:, sigmas] = ratios * 4.0 ** np.arange(-6, 3)[:, np.newaxis]
    tried = specification.constraints.impose(np.vstack([tried, params]))
    rest = np.setdiff1d(ascent.positions, [*zeros, *idle])
    others = Ascent(ascent.likelihood, rest, *ascent.bounds)
    settled = others.climb(tried[np.argmax(ascent.likelihood.totals(tried))], tolerance, maxiter)
    # Without vol_alpha, GARCH's rate still says how fast its first variance decays. It stays an
    # estimate if a likelihood-ratio test at 5% rejects a constant volatility against that, unless
    # it has run to zero, where sigma has no estimate.
    decays = best.params[idle[0]] > _VANISHED_RATE
    if decays and 2 * (best.value - settled.value) > special.chdtri(1, 0.05):
        return best, []
    return settled, idle
