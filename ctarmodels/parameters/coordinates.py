"""The coordinates in which a search moves some of the parameters."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.parameters.blocks import Block, per_parameter, positions_of


class Coordinates:
    """Each parameter at ``moving`` is first linked as its block says, and then transformed."""

    def __init__(self, blocks: tuple[Block, ...], moving: IntArray) -> None:
        kinds, places = per_parameter(blocks, "coordinate")[moving], positions_of(blocks)
        self.moving, self.logged, self.inverted = moving, kinds == "log", kinds == "inverse"
        #: The position of each linked parameter, that of its base, and the power.
        self.links: list[tuple[int, int, float]] = []
        for block in blocks:
            if block.link is not None:
                base, power = places[block.link[0]].stop - 1, block.link[1]
                own = range(places[block.key].start, places[block.key].stop)
                # A ratio keeps a bound whatever its base does; a product only straightens a ridge.
                if power < 0 or base in moving:
                    self.links += [(at, base, power) for at in own if at in moving]

    def link(self, params: FloatArray, sign: int = 1) -> FloatArray:
        """A copy of ``params``, or of rows of them, with the links made; for -1, undone."""
        linked = params.copy()
        for at, base, power in self.links:
            with np.errstate(all="ignore"):
                linked[..., at] *= params[..., base] ** (sign * power)
        return linked

    def transform(self, linked: FloatArray) -> FloatArray:
        x = linked[self.moving]
        x[self.logged] = np.log(x[self.logged])
        x[self.inverted] = 1 / x[self.inverted]
        return x

    def encode(self, params: FloatArray) -> FloatArray:
        return self.transform(self.link(params))

    def decode(self, others: FloatArray, x: FloatArray) -> FloatArray:
        """A vector for each row of ``x``, with the parameters that do not move from ``others``."""
        params, moved = np.repeat(others[np.newaxis], len(x), axis=0), x.copy()
        np.exp(x, out=moved, where=self.logged)
        params[:, self.moving] = np.reciprocal(x, out=moved, where=self.inverted)
        return self.link(params, -1) if self.links else params
