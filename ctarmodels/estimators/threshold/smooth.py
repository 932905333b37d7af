"""The search where the likelihood is smooth in the thresholds, which climb with the rest.

That is so under a smooth transition, and where entity effects are integrated out. A few starts then
take the place of a line through every level.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.optimize.ascent import Ascent
from ctarmodels.estimators.optimize.points import Point
from ctarmodels.estimators.threshold.line import NEGLIGIBLE, ThresholdLine
from ctarmodels.estimators.threshold.search import ThresholdSearch
from ctarmodels.exceptions import EstimationError

#: The further starts for one threshold, as shares of the observations below it.
_SHARES = (0.2, 0.8)


class SmoothSearch(ThresholdSearch):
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
        if not found:  # Every climb has left a regime without its observations.
            return self.refine(self.run(openings))
        best = max(found, key=lambda pair: pair[0].value)
        self.points.append(best[0])
        return best

    def refine(self, best: Point) -> tuple[Point, Ascent]:
        joint = self._joint(best.params)
        moved = joint.climb(best.params, NEGLIGIBLE / 10, self.options.maxiter)
        return (moved, joint) if self.room.admits(moved.params) else (best, self.ascent)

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
