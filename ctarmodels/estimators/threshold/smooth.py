"""The search under a smooth transition, where thresholds climb with the other parameters.

The likelihood has no narrow peaks, so a few starts take the place of a line through every level.
Each profile is then followed outward from the top.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.closed_form.partition import no_room
from ctarmodels.estimators.optimize.ascent import ARRIVED, Ascent
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.record import PointEstimate, Profile
from ctarmodels.estimators.threshold.line import NEGLIGIBLE, ThresholdLine
from ctarmodels.estimators.threshold.search import LEAST_ROUGHNESS, ThresholdSearch
from ctarmodels.exceptions import EstimationError

#: A profile ends this far below the top, and takes at most so many steps on each side.
_DEPTH, _STEPS = 6.0, 12

#: The further starts for one threshold, as shares of the observations below it.
_SHARES = (0.2, 0.8)


class SmoothSearch(ThresholdSearch):
    #: The ascent in all free parameters, within the room of the best start.
    joint: Ascent
    traced: tuple[Profile, ...] = ()

    def find(self, openings: list[FloatArray]) -> tuple[Point, Ascent]:
        specification = self.specification
        searched = specification.searched
        sets = self.starts.thresholds(None) if len(searched) else [specification.known_thresholds]
        if len(specification.searched) == 1:
            known = specification.known_thresholds
            levels = np.quantile(self.keys, _SHARES)
            sets += [np.where(np.isnan(known), level, known) for level in levels]
        for thresholds in sets:
            tried = np.array(self.starts(thresholds))
            openings.append(tried[np.argmax(self.likelihood.totals(tried))])
        found: list[tuple[Point, Ascent]] = []
        for start in np.array(openings)[np.argsort(-self.likelihood.totals(np.array(openings)))]:
            tops = [point for point, _ in found]
            wanted = max((point.value for point in tops), default=-np.inf)
            with suppress(EstimationError):  # A tied threshold has no room.
                joint = self._joint(start)
                point = joint.climb(
                    start, NEGLIGIBLE / 10, self.options.maxiter, wanted, known=tops
                )
                if not len(searched) or self.room.admits(point.params):
                    found.append((point, joint))
        if not found:
            raise no_room(specification, specification.least_count(len(self.keys)))
        best, self.joint = max(found, key=lambda pair: pair[0].value)
        return best, self.joint

    def confirm(self, top: Point) -> Point:
        self.traced, better = self._trace(top)
        if better.value > top.value + NEGLIGIBLE:
            top = self.joint.climb(better.params, ARRIVED, self.options.maxiter)
            self.traced = self._trace(top)[0]
        return top

    def with_profiles(self, estimate: PointEstimate) -> PointEstimate:
        """A transition without a width is a jump, whose threshold has no standard error."""
        specification, count = self.specification, len(self.specification.searched)
        widths, bounded = specification.at("width"), estimate.bounded
        if (estimate.params[widths] < 1.001 * self.joint.bounds[0][widths]).any():
            bounded = (*bounded, *specification.threshold_positions.tolist())
        return replace(
            estimate, profiles=self.traced[:count], widths=self.traced[count:], bounded=bounded
        )

    def _joint(self, start: FloatArray) -> Ascent:
        ascent, specification = self.ascent, self.specification
        lower, upper = (bound.copy() for bound in ascent.bounds)
        positions, keys = specification.threshold_positions, self.keys
        if specification.plain_thresholds and len(specification.searched) > 1:
            room = specification.least_count(len(keys)) * np.arange(1, len(positions) + 1)
            lower[positions], upper[positions] = keys[room - 1], keys[-room[::-1] - 1]
        else:
            for number in specification.searched:
                line = ThresholdLine(ascent, self.starts, start[positions], number, self.options)
                lower[line.position], upper[line.position] = line.floors[0], line.ceilings[-1]
        return Ascent(ascent.likelihood, np.flatnonzero(specification.free), lower, upper)

    def _trace(self, top: Point) -> tuple[tuple[Profile, ...], Point]:
        """The profiles of the free thresholds and then widths, and the best point on any."""
        profiles, best = [], top
        places = self.specification.at("thresholds", "width")
        for at in places[self.specification.free[places]]:
            points = [*self._walk(top, at, -1)[::-1], top, *self._walk(top, at, 1)]
            best = max([best, *points], key=lambda point: point.value)
            levels = np.array([point.params[at] for point in points])
            drop = np.clip(top.value - np.array([point.value for point in points]), 0.0, 1e4)
            limits = np.array([bound[at] for bound in self.joint.bounds])
            profiles.append(Profile(levels, drop, limits, np.ones(2), False, LEAST_ROUGHNESS))
        return tuple(profiles), best

    def _walk(self, top: Point, at: int, side: int) -> list[Point]:
        """Optima at thresholds ever further to one side, each started in line with the last two."""
        joint, points = self.joint, [top]
        others = Ascent(joint.likelihood, joint.positions[joint.positions != at], *joint.bounds)
        limit, step = joint.bounds[side > 0][at], 0.05 * self.keys.std()
        while len(points) <= _STEPS and points[-1].params[at] != limit:
            last, before = points[-1], points[max(len(points) - 2, 0)]
            level = np.clip(last.params[at] + side * step, *sorted([last.params[at], limit]))
            share = (level - last.params[at]) / ((last.params - before.params)[at] or np.inf)
            starts = np.array([last.params, last.params + share * (last.params - before.params)])
            starts[:, at] = level
            starts = others.clip(starts)
            start = starts[np.argmax(joint.likelihood.totals(starts))]
            points.append(others.climb(start, NEGLIGIBLE, 15))
            roots = np.sqrt(np.maximum(top.value - np.array([last.value, points[-1].value]), 0))
            if roots[1] ** 2 > _DEPTH:
                break
            # The root of the drop is about linear, and each step aims to add 0.7 to it.
            step *= np.clip(0.7 / max(roots[1] - roots[0], 1e-9), 0.5, 3.0)
        return points[1:]


class EffectsSearch(SmoothSearch):
    """Entity effects smooth even a jump and make evaluations dear, so profiles are parabolas."""

    def _trace(self, top: Point) -> tuple[tuple[Profile, ...], Point]:
        specification, profiles = self.specification, []
        scores, variances = self.likelihood.scores(top.params), np.zeros(len(top.params))
        variances[specification.regular] = np.diag(np.linalg.pinv(np.nan_to_num(scores.T @ scores)))
        places = specification.at("thresholds", "width")
        for at in places[specification.free[places]]:
            limits, error = (
                np.array([bound[at] for bound in self.joint.bounds]),
                variances[at] ** 0.5,
            )
            levels = np.unique(np.clip(top.params[at] + error * np.linspace(-4, 4, 33), *limits))
            drop = (levels - top.params[at]) ** 2 / (2 * error**2 + 1e-300)
            profiles.append(Profile(levels, drop, limits, np.ones(2), False, 0.0))
        return tuple(profiles), top
