"""A partition of the unit cube that is fine where a rough log-likelihood is high.

Each box is judged at its centre, and is refined by cutting its longest side in three. The search
alternates two rules. One is that of DIRECT (Jones, Perttunen and Stuckman 1993): cut the best box
of each size, so that no rival mode is given up. The other cuts the boxes that bear most on the
integral of the likelihood. The same boxes then give both the maximum and the weights.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ctarmodels._typing import FloatArray

#: The most cuts of a side, after which it is under 1e-4 of its first length.
_MOST_CUTS = 9
#: A round cuts `_FEWEST` boxes by their weight; in several dimensions, up to the budget over
#: `_ROUNDS`, as the weight is then spread over many more.
_ROUNDS, _FEWEST = 30, 8
#: The rounds in each dimension that end the search, and cut only around the best box.
_LAST_ROUNDS = 4


class Box(NamedTuple):
    """``mass`` is the log-likelihood for the integral, ``peak`` that for the maximum."""

    centre: FloatArray
    half: FloatArray
    cuts: int
    mass: float
    peak: float
    found: Any


#: From a centre, and what was found in the box that it was cut from: mass, peak and what is found.
Judge: TypeAlias = Callable[[FloatArray, Any], tuple[float, float, Any]]


def explore(judge: Judge, dimensions: int, side: int, budget: int, jumps: bool) -> list[Box]:
    """About ``budget`` boxes, from a grid of ``side`` in each dimension.

    ``jumps`` says whether the log-likelihood is discontinuous.
    """
    half = np.full(dimensions, 0.5 / side)
    grid = map(np.array, product((np.arange(side) + 0.5) / side, repeat=dimensions))
    # The middle goes first, as a good value found early lets the judge give up on bad ones sooner.
    middle_first = sorted(grid, key=lambda centre: np.abs(centre - 0.5).sum().round(9))
    boxes = [Box(centre, half, 0, *judge(centre, None)) for centre in middle_first]

    def cut(at: int) -> None:
        box = boxes[at]
        shift = np.eye(dimensions)[box.cuts % dimensions] * box.half * 2 / 3
        boxes[at] = box = box._replace(half=box.half - shift, cuts=box.cuts + 1)
        for centre in (box.centre - shift, box.centre + shift):
            boxes.append(Box(centre, box.half, box.cuts, *judge(centre, box.found)))

    def candidates() -> tuple[np.ndarray, ...]:
        cuts, mass, peak = np.array([box[2:5] for box in boxes]).T
        live = np.flatnonzero(np.isfinite(peak) & (cuts < _MOST_CUTS * dimensions))
        return live, cuts[live], mass[live], peak[live]

    def sharpen(axis: int) -> None:
        """Cut the best box. At a jump the maximum may lie in a neighbour, so cut those too."""
        top, live = max(boxes, key=lambda box: box.peak), candidates()[0]
        centres, halves = np.array([box[:2] for box in boxes])[live].swapaxes(0, 1)
        shift = np.eye(dimensions)[axis % dimensions] * top.half * 1.001
        for side in (0, -1, 1) if jumps else (0,):
            for at in live[(np.abs(centres - top.centre - side * shift) < halves).all(axis=1)]:
                cut(at)

    rounds = 0
    while len(boxes) < budget and len((found := candidates())[0]):
        live, cuts, mass, peak = found
        chosen, best = list[int](), -np.inf
        for size in np.unique(cuts):  # A box is passed over if a larger one is as good.
            own = np.flatnonzero(cuts == size)
            if peak[at := own[peak[own].argmax()]] > best:
                chosen, best = [*chosen, at], peak[at]
        # Half the log-likelihood, as the centre of a large box may lie far below its top.
        heaviest = np.argsort(cuts * np.log(3) - mass / 2, kind="stable")
        chosen += list(heaviest[: max(budget // _ROUNDS * (dimensions > 1), _FEWEST)])
        for at in live[np.unique(chosen)]:
            cut(at)
        if jumps:
            sharpen(rounds := rounds + 1)
    for axis in range(_LAST_ROUNDS * dimensions):
        sharpen(axis)
    return boxes
