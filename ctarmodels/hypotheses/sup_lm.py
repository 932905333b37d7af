"""Hansen's (1996) sup-LM test for a threshold in the drift.

With ``x`` the slopes of a step's prediction and ``psi = -d log f / de`` the score of its shock, a
threshold at ``r`` has the score ``S(r) = sum psi x 1(key <= r)``, less its projection on the
scores of the one-regime fit. Its variance is summed from the squared terms, and its null law comes
from giving the terms random signs. So neither the law of the shocks nor their volatility need be
right, though the test has more power if they are.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.hypotheses.linear_null import LinearNull, basis_of
from ctarmodels.hypotheses.outcome import HypothesisTest, simulated_pvalue
from ctarmodels.processes.simulation import read_rng

#: The least share of the steps on each side of a threshold, and the most levels that are tried.
_TRIM, _LEVELS = 0.1, 200
#: The most signs that are held at once.
_CHUNK = 5_000_000


def sup_lm(null: LinearNull, reps: int, rng: Seed) -> HypothesisTest:
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    count, width = null.slopes.shape
    edges = _edges(null.keys, width)
    psi, curvature = _scores(null)
    # Under a wrong law psi has a mean of its own, which the column of ones takes up.
    nuisance = basis_of(np.column_stack([null.slopes, np.ones(count)]))
    columns = np.hstack([null.slopes, nuisance])

    def running(weights: FloatArray) -> FloatArray:
        parts = (slice(*pair) for pair in pairwise(edges))
        return np.cumsum([columns[at].T * weights[at] @ columns[at] for at in parts], axis=0)

    slopes, squares = running(curvature), running(psi**2)
    own, rest = slice(width), slice(width, None)
    projection = slopes[:-1, own, rest] @ np.linalg.pinv(slopes[-1, rest, rest])
    mixed = squares[:-1, own, rest] @ projection.transpose(0, 2, 1)
    variance = squares[:-1, own, own] - mixed - mixed.transpose(0, 2, 1)
    variance += projection @ squares[-1, rest, rest] @ projection.transpose(0, 2, 1)
    precision, terms = np.linalg.pinv(variance, 1e-9, hermitian=True), columns * psi[:, np.newaxis]

    def statistics(signs: FloatArray) -> FloatArray:
        sums = np.cumsum([signs[:, a:b] @ terms[a:b] for a, b in pairwise(edges)], axis=0)
        scores = sums[:-1, :, own] - sums[-1, :, rest] @ projection.transpose(0, 2, 1)
        return (scores @ precision * scores).sum(axis=2).max(axis=0)

    observed, size = float(statistics(np.ones((1, count)))[0]), max(_CHUNK // max(count, 2000), 1)
    simulated = np.concatenate(
        [
            statistics(np.where(rng.random((min(size, reps - first), count)) < 0.5, -1.0, 1.0))
            for first in range(0, reps, size)
        ]
    )
    return HypothesisTest(
        "Robust sup-LM test",
        "1 regime in the drift",
        "2 regimes in the drift",
        observed,
        simulated_pvalue(observed, simulated),
        f"{reps} draws of random signs",
        simulated,
    )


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


def _scores(null: LinearNull) -> tuple[FloatArray, FloatArray]:
    """``psi`` at each shock, and its derivative."""
    specification, step = null.process.problem.specification, 1e-3
    shocks = specification.shocks
    shape = shocks.shape(specification.shock_values(null.process.params))
    low, middle, high = (shocks.law.log_density(null.shocks + x, *shape) for x in (-step, 0, step))
    return (low - high) / (2 * step), (2 * middle - low - high) / step**2
