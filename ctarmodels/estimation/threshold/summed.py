"""A threshold's line from running sums, which give the exact profile in every cell at once."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.discrete.sums import Regressions
from ctarmodels.engines.estimate import Options
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.rounding import any_narrow
from ctarmodels.estimation.threshold.line import ThresholdLine
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.numerics.newton import Point

#: A line keeps at most this many cells that have weight, and as many others. With several
#: thresholds the lines are multiplied together, so each keeps fewer.
_MOST_CELLS, _MOST_AMONG_SEVERAL = 1000, 100


def is_exhaustive(likelihood: Likelihood, options: Options) -> bool:
    """Whether one line of sums has the maximum, so that the search needs no starts."""
    plain = likelihood.cells is None and not options.enforce_stationarity
    one = len(likelihood.specification.searched) == 1
    return plain and one and Regressions.of(likelihood) is not None


class SummedLine(ThresholdLine):
    """A `ThresholdLine` that needs no knots if the regimes are `Regressions`.

    The sums know neither bounds nor rounding. If either matters in a cell that has weight, the line
    is searched as any other is.
    """

    def search(self, current: Point | None, wanted: float) -> None:
        regressions = Regressions.of(self.likelihood)
        if regressions is None or not self._sum(regressions):
            super().search(current, wanted)

    def _sum(self, regressions: Regressions) -> bool:
        sample, count = self.likelihood.sample, self.specification.k_regimes
        table, order = (
            regressions.tables(sample.values[np.newaxis]),
            np.argsort(sample.steps.keys, kind="stable"),
        )
        below = np.searchsorted(self.room.keys, self._thresholds(self.floors), "right")
        ends = np.pad(below, ((0, 0), (1, 1)), constant_values=(0, len(order))).T
        if (sizes := np.diff(ends, axis=0)).min() < 1:
            return False
        # The regime above the threshold grows downward from its fixed upper end.
        directions = np.where(np.arange(count) == self.number + 1, -1, 1)
        orders = [
            order[ends[j].min() : ends[j + 1].max()][np.newaxis, ::x]
            for j, x in enumerate(directions)
        ]
        squares = np.array(
            [regressions.sweep(table, j, x)[0][0, sizes[j]] for j, x in enumerate(orders)]
        )
        values = regressions.loglike(squares, sizes)
        cells = self._kept(values)
        drifts = np.array(
            [
                regressions.sweep(table, j, orders[j], sizes[j, cells][::x])[1][0, ::x]
                for j, x in enumerate(directions)
            ]
        )
        variances = regressions.variances(squares, sizes)[:, cells]
        params = regressions.params(drifts.transpose(1, 0, 2), variances.T)
        at = self.specification.threshold_positions
        params[:, at] = self._thresholds(self.floors[cells])
        params = self.specification.constraints.impose(params)
        inside, weighty = (
            self.ascent.clip(params),
            values[cells] > values.max() - TOLERANCES.no_weight,
        )
        cells_of_data = self.likelihood.cells
        if (inside != params)[weighty].any() or (
            cells_of_data is not None and any_narrow(variances[:, weighty], cells_of_data)
        ):
            return False
        found = zip(cells.tolist(), inside, values[cells].tolist(), strict=True)
        self.points = {cell: Point(row, value, True) for cell, row, value in found}
        self.weighed = True
        return True

    def _kept(self, values: FloatArray) -> IntArray:
        """The best cell, and evenly spaced ones among those that have weight and among all."""
        several = len(self.specification.searched) > 1 or self.options.replicate
        most = _MOST_AMONG_SEVERAL if several else _MOST_CELLS
        weighty = np.flatnonzero(values > values.max() - TOLERANCES.no_weight)
        thinned = (
            x[np.linspace(0, len(x) - 1, min(len(x), most)).round().astype(int)]
            for x in (weighty, np.arange(len(values)))
        )
        # With its neighbours, a run of weighty cells stands for no levels beyond its own ends.
        near = np.add.outer(np.append(next(thinned), np.argmax(values)), [-1, 0, 1])
        near = near.ravel() if len(weighty) <= most else near[:, 1]
        return np.union1d(near.clip(0, len(values) - 1), next(thinned))
