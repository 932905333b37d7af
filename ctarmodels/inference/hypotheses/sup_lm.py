"""Hansen's (1996) sup-LM test for a threshold in the drift.

With ``e`` a step's standardised error and ``x`` the slopes of its prediction, a threshold at ``r``
has the score ``S(r) = sum e x 1(key <= r)``, less its projection on the scores of the one-regime
fit. Its variance is summed from the squared terms, and its null law comes from giving the terms
random signs. So only the mean need be right, though a fitted volatility adds power.

The score of a t would add some more. But under skewed shocks its mean moves with the volatility,
and a volatility that depends on the level then passes for a threshold.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.inference.hypotheses.linear_null import LinearNull
from ctarmodels.inference.hypotheses.outcome import HypothesisTest, simulated_pvalue
from ctarmodels.processes.simulation import read_rng

#: The least share of the steps on each side of a threshold, and the most levels that are tried.
_TRIM, _LEVELS = 0.1, 200
#: The most signs that are held at once.
_CHUNK = 5_000_000


def sup_lm(nulls: list[LinearNull], reps: int, rng: Seed) -> HypothesisTest:
    """The statistic is the largest over the ``nulls``, in all of which a step has the same sign."""
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    count, place = len(nulls[0].rows), np.argsort(nulls[0].rows)
    orders = [place[np.argsort(np.argsort(null.rows))] for null in nulls[1:]]
    first, *others = map(_statistics, nulls)

    def largest(signs: FloatArray) -> FloatArray:
        rest = (each(signs[:, order]) for each, order in zip(others, orders, strict=True))
        return np.max([first(signs), *rest], axis=0)

    observed, size = float(largest(np.ones((1, count)))[0]), max(_CHUNK // max(count, 2000), 1)
    simulated = np.concatenate(
        [
            largest(np.where(rng.random((min(size, reps - done), count)) < 0.5, -1.0, 1.0))
            for done in range(0, reps, size)
        ]
    )
    return HypothesisTest(
        "Robust sup-LM test",
        "1 regime in the drift",
        "2 regimes in the drift" + f", at any of {len(nulls)} delays" * (len(nulls) > 1),
        observed,
        simulated_pvalue(observed, simulated),
        f"{reps} draws of random signs",
        simulated,
    )


def _statistics(null: LinearNull) -> Callable[[FloatArray], FloatArray]:
    """The function that gives the sup-LM statistic for each row of signs."""
    edges, x = _edges(null.keys, null.slopes.shape[1]), null.slopes
    errors = null.shocks - x @ (x.T @ null.shocks)
    terms, parts = x * errors[:, np.newaxis], [slice(*pair) for pair in pairwise(edges)]
    # The slopes are orthonormal, so their running products are the projection.
    projection = np.cumsum([x[at].T @ x[at] for at in parts], axis=0)[:-1]
    squares = np.cumsum([terms[at].T @ terms[at] for at in parts], axis=0)
    mixed = squares[:-1] @ projection
    variance = (
        squares[:-1] - mixed - mixed.transpose(0, 2, 1) + projection @ squares[-1] @ projection
    )
    precision = np.linalg.pinv(variance, 1e-9, hermitian=True)

    def statistics(signs: FloatArray) -> FloatArray:
        sums = np.cumsum([signs[:, at] @ terms[at] for at in parts], axis=0)
        scores = sums[:-1] - sums[-1] @ projection
        return (scores @ precision * scores).sum(axis=2).max(axis=0)

    return statistics


def _edges(keys: FloatArray, width: int) -> IntArray:
    """0, the number of the sorted ``keys`` at or below each level to try, and their count."""
    count, least = len(keys), max(int(_TRIM * len(keys)), 5 * width)
    places = np.linspace(least, count - least, _LEVELS).astype(int)
    below = np.unique(np.searchsorted(keys, keys[np.clip(places, 1, count) - 1], side="right"))
    below = below[(below >= least) & (below <= count - least)]
    if not len(below):
        raise ValueError(
            f"The sup-LM test needs a level with {least} steps from each side, and the {count} "
            "steps of this series have none."
        )
    return np.concatenate([[0], below, [count]])
