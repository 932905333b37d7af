"""The weight of each threshold, ``w(r) dr`` with ``w = exp(profile log-likelihood)``.

With one threshold the integral is a sum over the cells of its line. With several it is nested. The
least certain threshold runs along lines, one for each stratum of the others. Those strata come from
the others' own lines through the top, which serve as an importance function. Where thresholds may
pass each other, a set of levels can be reached in several ways, and its weight is shared among them
in proportion to that function.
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
_KNOTS = 401
_GOLDEN = (5**0.5 - 1) / 2


class Weighted(NamedTuple):
    """Rows of estimates at fixed thresholds, with their log-likelihoods and weights.

    Each row stands for the searched thresholds within ``reach`` of ``middles``.
    """

    params: FloatArray
    values: FloatArray
    weights: FloatArray
    middles: FloatArray
    reach: FloatArray

    def distribution(self, column: int) -> FloatArray:
        """A row of levels of one searched threshold, and a row with the weight below each."""
        middles, reach = self.middles[:, column], np.maximum(self.reach[:, column], 1e-12)
        levels, place = np.unique(np.append(middles - reach, middles + reach), return_inverse=True)
        density = self.weights / (2 * reach)
        heights = np.cumsum(np.bincount(place, np.append(density, -density)))[:-1]
        below = np.append(0.0, np.cumsum(np.maximum(heights, 0.0) * np.diff(levels)))
        below /= below[-1]
        if len(levels) <= _KNOTS:
            return np.array([levels, below])
        wanted = np.concatenate([[0.0], special.ndtr(np.linspace(-5, 5, _KNOTS - 2)), [1.0]])
        return np.array([np.interp(wanted, below, levels), wanted])


def strata(weights: FloatArray, features: FloatArray, tolerance: float, most: int) -> IntArray:
    """A label for each row. The stratum with the most weight times variance is split in turn."""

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
    """The weights about ``top``. The lines that this adds to the ``search`` may go higher."""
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
    """A part of the other thresholds' weight, as equally likely rows about a ``node``.

    The rows differ from the node by ``shifts`` in the parameters and ``rises`` in log-likelihood.
    Each stands for a ``volume`` of levels, in which the likelihood is that of the node.
    """

    node: FloatArray
    shifts: FloatArray
    rises: FloatArray
    middles: FloatArray
    reach: FloatArray
    volume: float


def _nested(search: ThresholdSearch, top: Point, own: dict[int, Cells]) -> list[Weighted]:
    sizes = {number: search.room.log_counts(cells.params) for number, cells in own.items()}
    free = max(own, key=lambda k: np.cov(sizes[k].T, aweights=own[k].weights, ddof=0).trace())
    others = {number: cells for number, cells in own.items() if number != free}
    most = TOLERANCES.strata / (1 + search.specification.thresholds_climb)
    layers = []
    for number, cells in others.items():
        labels = strata(
            cells.shares,
            sizes[number],
            TOLERANCES.stratum_spread,
            int(most ** (1 / len(others)) + 1e-9),
        )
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
                parts.append(_across(search, line.weigh(top.value), stratum, free, place))
                if search.may_pass:
                    parts[-1].weights[:] *= _own_share([*others.values()], parts[-1].middles, place)
            elif place != free:
                places.remove(place)
    if any(part.weights.any() for part in parts):
        return parts
    whole = _stratum(search, top, others, tuple(np.arange(len(x.values)) for x in others.values()))
    return [_across(search, own[free], whole, free, free)]


def _stratum(
    search: ThresholdSearch, top: Point, others: dict[int, Cells], rows: tuple[IntArray, ...]
) -> _Stratum:
    """The stratum that has these ``rows`` of each other threshold, with its median as its node."""
    share = np.prod([x.shares[k].sum() for x, k in zip(others.values(), rows, strict=True)])
    count, node = max(round(TOLERANCES.points * float(share)), 8), top.params.copy()
    shifts, rises, volume = np.zeros((count, len(node))), np.zeros(count), float(share) / count
    middles, reach = np.empty((2, count, len(others)))
    for turn, (number, cells) in enumerate(others.items()):
        median, at = (
            _quantiles(cells, rows[turn], 1)[0],
            search.specification.threshold_positions[number],
        )
        # Each threshold goes through its quantiles in an order of its own.
        order = np.argsort(np.arange(count) * turn * _GOLDEN % 1, kind="stable")
        drawn = _quantiles(cells, rows[turn], count)[order]
        node[at], middles[:, turn], reach[:, turn] = (
            cells.params[median, at],
            cells.middles[drawn],
            cells.reach[drawn],
        )
        shifts += cells.params[drawn] - cells.params[median]
        rises += cells.values[drawn] - cells.values[median]
        volume *= cells.weights.sum() * np.exp(min(top.value - cells.values[median], 50.0))
    return _Stratum(node, shifts, rises, middles, reach, volume)


def _across(
    search: ThresholdSearch, line: Cells, stratum: _Stratum, free: int, place: int
) -> Weighted:
    """Each point of a ``line`` with each row of its stratum. Threshold ``free`` is at ``place``."""
    line, shifts = (
        Cells(*(x[line.shares > TOLERANCES.dropped_weight] for x in line)),
        stratum.shifts,
    )
    specification, count = search.specification, len(stratum.rises)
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
    return Weighted(
        params, np.add.outer(line.values, stratum.rises).ravel(), weights, middles, reach
    )


def _quantiles(cells: Cells, rows: IntArray, count: int) -> IntArray:
    """``count`` of these ``rows``, which are about equally likely."""
    below = np.cumsum(cells.weights[rows])
    return rows[np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])]


def _own_share(others: list[Cells], levels: FloatArray, place: int) -> FloatArray:
    """For each row of ``levels``, the share of the way in which column ``place`` runs free."""
    ways = np.ones(levels.shape)
    for column in range(levels.shape[1]):
        for cells, level in zip(others, np.delete(levels, column, axis=1).T, strict=True):
            ways[:, column] *= cells.density(level)
    return np.asarray(ways[:, place] / np.maximum(ways.sum(axis=1), 1e-300))
