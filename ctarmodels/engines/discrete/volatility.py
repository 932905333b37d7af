"""The factor on a discrete model's variance, by the rules that the continuous models follow."""

from __future__ import annotations

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.discrete import kernels
from ctarmodels.engines.moments.recursion import BACKCAST, STEPS_PER_GROUP, volatility_rows
from ctarmodels.numerics.vectors import in_blocks
from ctarmodels.specification.coefficients import Batch
from ctarmodels.specification.shocks import VOLATILITY_RULES


def first_parts(batch: Batch, errors: FloatArray, edges: IntArray, groups: int) -> FloatArray:
    """The volatility's two parts by lane and series, before the first step of each series."""
    parts = np.zeros((len(errors), len(edges) - 1, 2))
    parts[:, :, 0] = batch.shocks.rule.rest
    if batch.shocks.volatility == "garch":
        sizes = np.diff(edges)
        least = max(len(BACKCAST), STEPS_PER_GROUP * groups) if groups else 1
        for run in np.flatnonzero(sizes >= least):
            weights = BACKCAST[: sizes[run]]
            squares = errors[:, edges[run] : edges[run] + len(weights)] ** 2
            parts[:, run, 0] = np.maximum(squares @ weights / weights.sum(), 1e-100)
    return parts


def factors(
    batch: Batch, errors: FloatArray, edges: IntArray, parts: FloatArray, standardised: bool = False
) -> tuple[FloatArray, FloatArray]:
    """The factor in each step of each row of ``errors``, and the parts at the end of each series.

    The series lie between ``edges``. A ``batch`` of one lane serves all the rows.
    """
    assert batch.extension is not None
    rows, count = volatility_rows(batch.shocks, batch.shock_values), len(errors)
    scalars = in_blocks(np.broadcast_to(rows, (len(rows), count)))
    found, state = in_blocks(errors.T), in_blocks(parts.reshape(count, -1).T)
    state = state.reshape(len(state), -1, 2, state.shape[-1])
    rule = list(VOLATILITY_RULES).index(batch.shocks.volatility)
    kernels.follow_volatility(rule, scalars, batch.extension.gap, edges, state, found, standardised)
    return from_blocks(found, count), from_blocks(state, count)


def from_blocks(blocks: FloatArray, count: int) -> FloatArray:
    """A kernel's output, by block first and lane last, with a row for each of ``count`` lanes."""
    shape = len(blocks) * blocks.shape[-1], *blocks.shape[1:-1]
    return np.moveaxis(blocks, -1, 1).reshape(shape)[:count]
