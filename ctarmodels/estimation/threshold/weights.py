"""The weight of each threshold, ``w(r) dr`` with ``w = exp(profile log-likelihood)``.

Intervals and covariances are averages under these weights. With one threshold the integral is a sum
over the cells of its line (see `line`). With several it is a stratified importance sample:

1. Each threshold is weighed along its own line through the maximum.
2. The least certain one is called *free*. The weights of the others are split into strata.
3. The free threshold is weighed along a line through the median of each stratum. Within a stratum,
   the effects of the thresholds on the estimates and the log-likelihood are taken as additive.

Where thresholds may pass each other, one set of levels can be reached with any of them as the free
one. Its weight is then shared among those ways, in proportion to the densities of step 1.
"""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.estimation.threshold.line import Cells
from ctarmodels.estimation.threshold.tolerances import TOLERANCES
from ctarmodels.exceptions import EstimationError
from ctarmodels.numerics.newton import Point

if TYPE_CHECKING:
    from ctarmodels.estimation.threshold.search import ThresholdSearch

#: The most points of a distribution function.
_MOST_POINTS = 401
_GOLDEN = (5**0.5 - 1) / 2


class Weighted(NamedTuple):
    """Rows of estimates at fixed thresholds, with their log-likelihoods (``values``) and weights.

    Each row stands for the searched thresholds within ``reach`` of ``middles``.
    """

    params: FloatArray
    values: FloatArray
    weights: FloatArray
    middles: FloatArray
    reach: FloatArray

    def distribution(self, column: int) -> FloatArray:
        """The distribution function of one searched threshold, as a row of levels and one of
        shares.
        """
        middles, reach = self.middles[:, column], np.maximum(self.reach[:, column], 1e-12)
        levels, place = np.unique(np.append(middles - reach, middles + reach), return_inverse=True)
        density = self.weights / (2 * reach)
        heights = np.cumsum(np.bincount(place, np.append(density, -density)))[:-1]
        below = np.append(0.0, np.cumsum(np.maximum(heights, 0.0) * np.diff(levels)))
        below /= below[-1]
        if len(levels) <= _MOST_POINTS:
            return np.array([levels, below])
        wanted = np.concatenate([[0.0], special.ndtr(np.linspace(-5, 5, _MOST_POINTS - 2)), [1.0]])
        return np.array([np.interp(wanted, below, levels), wanted])


def strata(weights: FloatArray, features: FloatArray, tolerance: float, most: int) -> IntArray:
    """A stratum's label for each row of ``features``.

    The stratum with the greatest weighted sum of squares in any feature is split at that feature's
    mean, until there are ``most`` strata or no such sum exceeds ``tolerance``.
    """

    def spread(rows: IntArray) -> tuple[float, int, float]:
        own = weights[rows] + 1e-300
        mean = own @ features[rows] / own.sum()
        squares = own @ (features[rows] - mean) ** 2
        axis = int(np.argmax(squares))
        return float(squares[axis]), axis, float(mean[axis])

    members = [np.arange(len(weights))]
    spreads = [spread(members[0])]
    while len(members) < most and max(spreads)[0] > tolerance:
        worst = spreads.index(max(spreads))
        rows, (_, axis, mean) = members.pop(worst), spreads.pop(worst)
        above = features[rows, axis] > mean
        members += [rows[~above], rows[above]]
        spreads += [spread(rows[~above]), spread(rows[above])]
    labels = np.empty(len(weights), np.int64)
    for label, rows in enumerate(members):
        labels[rows] = label
    return labels


def weigh(search: ThresholdSearch, top: Point) -> Weighted:
    """The weights around the maximum ``top``. The lines that this adds may find a higher one."""
    numbers = search.specification.searched.tolist()
    own = {number: search.line_at(top, number).weigh(top.value) for number in numbers}
    if len(numbers) == 1:
        (cells,) = own.values()
        parts = [Weighted(*cells[:3], cells.middles[:, np.newaxis], cells.reach[:, np.newaxis])]
    else:
        parts = _nested(search, top, own)
    joined = Weighted(*map(np.concatenate, zip(*parts, strict=True)))
    kept = joined.weights > TOLERANCES.dropped_weight * joined.weights.sum() / len(joined.weights)
    joined = Weighted(*(x[kept] for x in joined))
    return joined._replace(weights=joined.weights / joined.weights.sum())


class _Stratum(NamedTuple):
    """Equally likely values of the other thresholds, around the parameter vector ``node``.

    Each row differs from the node by ``shifts`` in the parameters and ``rises`` in log-likelihood.
    ``volume`` is its importance weight: its integral of the likelihood, over the node's likelihood.
    """

    node: FloatArray
    shifts: FloatArray
    rises: FloatArray
    middles: FloatArray
    reach: FloatArray
    volume: float


def _nested(search: ThresholdSearch, top: Point, own: dict[int, Cells]) -> list[Weighted]:
    """Steps 2 and 3 of the module's description, given each threshold's ``own`` line."""
    sizes = {number: search.room.log_counts(cells.params) for number, cells in own.items()}
    free = max(own, key=lambda k: np.cov(sizes[k].T, aweights=own[k].weights, ddof=0).trace())
    others = {number: cells for number, cells in own.items() if number != free}
    total = TOLERANCES.strata / (2 if search.specification.thresholds_climb else 1)
    most, layers = int(total ** (1 / len(others)) + 1e-9), []
    for number, cells in others.items():
        labels = strata(cells.shares, sizes[number], TOLERANCES.stratum_spread, most)
        layers.append([np.flatnonzero(labels == label) for label in range(labels.max() + 1)])
    found = [_stratum(search, top, others, rows) for rows in product(*layers)]
    places, parts = list(own) if search.may_pass else [free], []
    for stratum in sorted(found, key=lambda x: -len(x.rises)):
        for place in list(places):
            try:
                line = search.line_from(stratum.node, free, place, top.value - TOLERANCES.no_weight)
            except EstimationError:  # There is no room for a threshold in that regime.
                continue
            if line.best.value > top.value - TOLERANCES.no_weight:
                parts.append(_combine(search, line.weigh(top.value), stratum, free, place))
                if search.may_pass:
                    parts[-1].weights[:] *= _own_share([*others.values()], parts[-1].middles, place)
            elif place != free:
                places.remove(place)
    if any(part.weights.any() for part in parts):
        return parts
    whole = _stratum(search, top, others, tuple(np.arange(len(x.values)) for x in others.values()))
    return [_combine(search, own[free], whole, free, free)]


def _stratum(
    search: ThresholdSearch, top: Point, others: dict[int, Cells], rows: tuple[IntArray, ...]
) -> _Stratum:
    """The stratum that has these ``rows`` of each other threshold, with its median as its node."""
    share = np.prod([x.shares[k].sum() for x, k in zip(others.values(), rows, strict=True)])
    count, node = max(round(TOLERANCES.points * float(share)), 8), top.params.copy()
    shifts, rises, volume = np.zeros((count, len(node))), np.zeros(count), float(share) / count
    middles, reach = np.empty((2, count, len(others)))
    for turn, (number, cells) in enumerate(others.items()):
        median = _quantiles(cells, rows[turn], 1)[0]
        at = search.specification.threshold_positions[number]
        # The golden ratio shuffles each threshold's quantiles, so that they are nearly independent.
        order = np.argsort(np.arange(count) * turn * _GOLDEN % 1, kind="stable")
        drawn = _quantiles(cells, rows[turn], count)[order]
        node[at] = cells.params[median, at]
        middles[:, turn], reach[:, turn] = cells.middles[drawn], cells.reach[drawn]
        shifts += cells.params[drawn] - cells.params[median]
        rises += cells.values[drawn] - cells.values[median]
        volume *= cells.weights.sum() * np.exp(min(top.value - cells.values[median], 50.0))
    return _Stratum(node, shifts, rises, middles, reach, volume)


def _combine(
    search: ThresholdSearch, line: Cells, stratum: _Stratum, free: int, place: int
) -> Weighted:
    """Each point of a ``line`` with each row of its stratum. Threshold ``free`` is at ``place``."""
    line = Cells(*(x[line.shares > TOLERANCES.dropped_weight] for x in line))
    specification, count, shifts = search.specification, len(stratum.rises), stratum.shifts
    if place != free:  # The regimes have other numbers, so only the thresholds shift.
        at, shifts = specification.threshold_positions, 0 * shifts
        shifts[:, at] = np.insert(np.delete(stratum.shifts[:, at], free, 1), place, 0, 1)
    params = (line.params[:, np.newaxis] + shifts).reshape(-1, shifts.shape[1])
    has_room = search.room.in_each_regime(search.room.thresholds(params)).all(axis=1)
    column = specification.searched.tolist().index(place)
    middles, reach = (
        np.insert(np.tile(rest, (len(line.values), 1)), column, own.repeat(count), axis=1)
        for rest, own in ((stratum.middles, line.middles), (stratum.reach, line.reach))
    )
    weights = line.weights.repeat(count) * stratum.volume * has_room
    values = np.add.outer(line.values, stratum.rises).ravel()
    return Weighted(params, values, weights, middles, reach)


def _quantiles(cells: Cells, rows: IntArray, count: int) -> IntArray:
    """The ``rows`` at ``count`` evenly spaced quantiles of their weight."""
    below = np.cumsum(cells.weights[rows])
    return rows[np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])]


def _own_share(others: list[Cells], levels: FloatArray, place: int) -> FloatArray:
    """For each row of ``levels``, the share of its weight that has column ``place`` as free."""
    ways = np.ones(levels.shape)
    for column in range(levels.shape[1]):
        for cells, level in zip(others, np.delete(levels, column, axis=1).T, strict=True):
            ways[:, column] *= cells.density(level)
    return np.asarray(ways[:, place] / np.maximum(ways.sum(axis=1), 1e-300))
