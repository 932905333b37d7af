"""Tests of the rank, and of no cointegration against threshold error correction.

Both take their p-values from a wild bootstrap under the null (Cavaliere, Rahbek and Taylor 2014).
Each simulated sample has the null's own residuals, each row with a random sign, and so the data's
tails and volatility at each time. The relation is estimated again in each.

The law of either statistic depends on whether the common trends drift, and a drift that is only
estimated would distort it. So the simulated ones drift only if Schwarz's criterion keeps that term.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.vector.kalman import KalmanLikelihood
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.estimation.vector.climb import Top
from ctarmodels.estimation.vector.regression import canonical, least_squares, normalised, parts
from ctarmodels.inference.hypotheses.outcome import HypothesisTest, simulated_pvalue
from ctarmodels.inference.jobs import Jobs
from ctarmodels.inference.vector.fitting import linear_top
from ctarmodels.inference.vector.linearity import as_discrete, random_signs
from ctarmodels.processes.arguments import read_rng
from ctarmodels.specification.switching import OWN_LEVEL, Switching
from ctarmodels.specification.vector import System

#: So many values are simulated at a time.
_CHUNK = 2_000_000
#: The number of quantiles that are tried on each side of the median, and the fewest steps.
_QUANTILES, _LEAST = 30, 30


def _without_weak_drift(problem: VectorProblem, system: System) -> System:
    """``system`` without the common trends' last deterministic term, unless that is clear.

    Its part outside the span of the loadings has Wald's statistic, which must pass ``log n`` for
    each common trend.
    """
    model = problem.specification
    lagged = model.size * (model.lags or 0)
    if not (model.intercept or model.trend):
        return system
    system = system._replace(const=system.const.copy(), others=system.others.copy())
    term = system.others[0, :, lagged] if model.trend else system.const[0]
    root = np.linalg.cholesky(system.covariance[0])
    loadings, scaled = np.linalg.solve(root, system.loadings[0]), np.linalg.solve(root, term)
    outside = scaled - loadings @ np.linalg.pinv(loadings) @ scaled
    span = problem.gaps[problem.starts].sum()
    if span * outside @ outside < (model.size - model.rank) * np.log(len(problem.starts)):
        term -= root @ outside
    return system


def _walks(
    null: VectorProblem, beta: FloatArray, reps: int, rng: np.random.Generator
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Batches of designs and changes from the regression with this ``beta``.

    Without lags or levels the rows may be irregular, and are then weighted as `_weighted` does.
    """
    model, starts, size = null.specification, null.starts, null.specification.size
    roots, lags = np.sqrt(null.gaps[starts])[:, np.newaxis], model.lags or 0
    system = least_squares(null, beta, table=_weighted(null, null.design, null.changes))
    shocks = null.changes - roots**2 * (null.design @ system.drift[0].T)
    drift, last = _without_weak_drift(null, system).drift[0].T, 1 + size * (1 + lags)
    follows, batch = np.diff(starts, prepend=-2) == 1, max(_CHUNK // null.design.size, 1)
    for done in range(0, reps, batch):
        count = min(batch, reps - done)
        changes = random_signs(rng, (count, len(starts), 1)).swapaxes(0, 1) * shocks[:, np.newaxis]
        design = null.design[:, np.newaxis].repeat(count, axis=1)
        for t, (row, gap) in enumerate(zip(design, roots**2, strict=True)):
            if follows[t]:
                row[:, 1 : 1 + size] = design[t - 1, :, 1 : 1 + size] + changes[t - 1]
                if lags:
                    row[:, 1 + size : 1 + 2 * size] = changes[t - 1]
                    row[:, 1 + 2 * size : last] = design[t - 1, :, 1 + size : last - size]
            changes[t] += gap * (row @ drift)
        yield design.swapaxes(0, 1), changes.swapaxes(0, 1)


def _weighted(
    problem: VectorProblem, design: FloatArray, changes: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The regression in which a step's drift and variance are in proportion to its gap."""
    roots = np.sqrt(problem.gaps[problem.starts])[:, np.newaxis]
    return design * roots, changes / roots


def _at_rank(problem: VectorProblem, rank: int) -> VectorProblem:
    model = problem.specification.linear(rank=rank, variable=0, switching=OWN_LEVEL)
    return VectorProblem(problem.sample, model)


def rank_tests(problem: VectorProblem, reps: int, rng: Seed, jobs: Jobs) -> pd.DataFrame:
    """Twice the gain of the full rank over each lower one, in the linear model."""
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    size = problem.specification.size
    full, rows = _at_rank(as_discrete(problem), size), []
    for rank in range(size):
        null = _at_rank(full, rank)
        if full.specification.lags is None:
            observed, simulated = _ratio_by_filter(null, reps, rng, jobs)
        else:
            observed, simulated = _trace(null, reps, rng)
        critical = np.quantile(simulated, 0.95)
        rows.append((observed, critical, simulated_pvalue(observed, simulated)))
    columns = ["statistic", "critical_value", "pvalue"]
    return pd.DataFrame(rows, pd.RangeIndex(size, name="rank"), columns)


def _trace(null: VectorProblem, reps: int, rng: np.random.Generator) -> tuple[float, FloatArray]:
    """Johansen's trace statistic, ``-n sum log(1 - eigenvalue)`` past the rank."""
    model = null.specification

    def solve(design: FloatArray, changes: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, vectors = canonical(changes, *parts(design, model.size, model.intercept))
        return -len(null.starts) * np.log1p(-values[..., model.rank :]).sum(axis=-1), vectors

    observed, vectors = solve(null.design, null.changes)
    batches = _walks(null, normalised(vectors, model.rank), reps, rng)
    return float(observed), np.concatenate([solve(*batch)[0] for batch in batches])


def _ratio(null: VectorProblem) -> tuple[float, Top]:
    """The full model is also climbed from the null's maximum, so that it is never the worse."""
    model, top = null.specification, linear_top(null)[1]
    full = null.with_model(model.linear(rank=model.size))
    (climber, best), system = linear_top(full), model.unpack(top.params)
    if not best.value > top.value:
        nested = system._replace(loadings=system.matrix, beta=np.eye(model.size))
        best = climber.climb(full.specification.pack(nested), 200)
    if not np.isfinite(ratio := 2 * (best.value - top.value)):
        raise ValueError("The likelihood is not finite at the start of the search.")
    return max(ratio, 0.0), top


def _ratio_by_filter(
    null: VectorProblem, reps: int, rng: np.random.Generator, jobs: Jobs
) -> tuple[float, FloatArray]:
    """The filter turns the signed innovations back into cells (Stoffer and Wall 1991)."""
    model, likelihood, (observed, top) = null.specification, KalmanLikelihood(null), _ratio(null)
    likelihood.settle(top.params)
    errors, variances = likelihood.innovations(top.params[np.newaxis])
    shocks = (errors / np.sqrt(variances))[0]
    params = model.pack(_without_weak_drift(null, model.unpack(top.params)))

    def replicate(seed: np.random.SeedSequence) -> float:
        signs = random_signs(np.random.default_rng(seed), (len(null.values),))
        values = likelihood.redraw(params, shocks * signs[likelihood.rows])
        sample = replace(null.sample, values=null.units.centre + null.units.scale * values)
        return _ratio(VectorProblem(sample, model, null.units))[0]

    return observed, np.array(jobs.replicate(replicate, reps, rng, f"Rank {model.rank}")[0])


def _complete_rows(problem: VectorProblem, lags: int | None) -> VectorProblem:
    """The null of no relation, on the rows that have every series."""
    sample, model = problem.sample, problem.specification
    if sample.windows.any() or model.noisy:
        raise ValueError(
            "test_cointegration needs point values without measurement error. Use test_rank, "
            "which allows for average and measurement_error."
        )
    kept = np.flatnonzero(sample.observed.all(axis=1))
    if len(kept) < _LEAST + 2 * len(model.terms):
        raise ValueError(
            f"test_cointegration needs {_LEAST + 2 * len(model.terms)} rows that have every "
            f"series, and the data have {len(kept)}. Use test_rank, which takes any pattern."
        )
    sample = sample.take(kept)
    lags = (
        model.lags if lags is None else check_count("lags", lags, 0, len(kept) // (4 * model.size))
    )
    if lags and not sample.is_regular:
        raise ValueError("lags need regular times, and the rows that have every series are not.")
    return VectorProblem(sample, model.linear(rank=0, lags=lags, variable=0, switching=OWN_LEVEL))


def threshold_cointegration(
    problem: VectorProblem, lags: int | None, reps: int, rng: Seed
) -> HypothesisTest:
    """The largest likelihood ratio, over the threshold, for adding two regimes of the relation.

    Each regime has a slope in the relation and, if the model has one, a constant. The regime is set
    by the level of the relation, or by its change if that sets the model's. A ``beta`` that is not
    given is Johansen's. With a given one, this is close to the test of Seo (2006).
    """
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    model = problem.specification
    if model.size == 1 or 1 < model.rank < model.size:
        raise ValueError(
            "test_cointegration is of one relation among several series, which this model does "
            "not have. Use test_rank."
        )
    null, given = _complete_rows(problem, lags), None
    if model.rank == 1 and not len(model.free("beta")):
        given = model.beta(np.nan_to_num(model.constraints.known))[:, 0] * null.units.scale
    statistic = _sup_ratio(null, given, model.switching)
    observed = float(statistic(null.design[np.newaxis], null.changes[np.newaxis])[0])
    batches = _walks(null, np.empty((model.size, 0)), reps, rng)
    simulated = np.concatenate([statistic(*batch) for batch in batches])
    relation = "an estimated" if given is None else "the given"
    variable = "change" if model.switching.kind == "change" else "level"
    return HypothesisTest(
        "Threshold cointegration test",
        "the series are not cointegrated",
        f"they adjust to {relation} relation, in two regimes of its {variable}",
        observed,
        simulated_pvalue(observed, simulated),
        f"{reps} samples with random signs",
        simulated,
    )


def _sup_ratio(
    null: VectorProblem, given: FloatArray | None, switching: Switching
) -> Callable[[FloatArray, FloatArray], FloatArray]:
    """The function that gives the statistic for each of a batch of designs and changes."""
    model, starts, count = null.specification, null.starts, len(null.starts)
    roots = np.sqrt(null.gaps[starts])[:, np.newaxis]
    trim = max(model.trim, 5 / count)
    cuts = np.unique((np.linspace(trim, 0.5, _QUANTILES) * count).astype(int))
    cuts = np.union1d(cuts, count - cuts)  # From both ends, so that the sign of beta is immaterial.
    # The step whose start a change is measured from; at a group's start, its first step.
    read = switching.rows_read(null.sample.rows.times)[starts]
    earlier = np.searchsorted(starts, np.maximum(read, null.sample.firsts[starts]))

    def statistic(design: FloatArray, changes: FloatArray) -> FloatArray:
        levels = design[..., 1 : 1 + model.size]
        design, changes = _weighted(null, design, changes)
        weighted, others = parts(design, model.size, model.intercept)
        beta = canonical(changes, weighted, others)[1][..., :1] if given is None else given[:, None]
        relation = (levels @ beta)[..., 0]
        keys = relation - relation[:, earlier] if switching.kind == "change" else relation
        order = np.argsort(keys, axis=1)[..., np.newaxis]
        relation = (relation - model.intercept * relation.mean(axis=1, keepdims=True))[..., None]
        relation /= np.sqrt((relation**2).mean(axis=1, keepdims=True))
        terms = np.concatenate([relation, np.ones_like(relation)[..., : int(model.intercept)]], -1)
        basis = np.linalg.qr(np.concatenate([others, changes], axis=-1))[0]
        terms, basis = (np.take_along_axis(x, order, axis=1) for x in (terms * roots, basis))
        return count * _best_split(terms, basis, model.size, cuts)

    return statistic


def _best_split(terms: FloatArray, basis: FloatArray, size: int, cuts: np.ndarray) -> FloatArray:
    """The largest fall in the log determinant of the residuals' squares, over the ``cuts``.

    ``basis`` is orthonormal, and spans the null's regressors and then the ``size`` changes. The
    new regressors are the ``terms`` below a cut, and the first of them on all rows.
    """
    columns, edges = np.concatenate([terms, basis], axis=-1), np.append(0, cuts)
    width = terms.shape[-1]
    products = terms[..., np.newaxis] * columns[..., np.newaxis, :]
    sums = np.add.reduceat(products, edges, axis=1).cumsum(axis=1)
    below, whole = sums[:, :-1], np.broadcast_to(sums[:, -1:, :1], sums[:, :-1, :1].shape)
    rows = np.concatenate([below, whole], axis=2)
    last = np.concatenate([below[..., :1], whole[..., :1]], axis=2)
    gram = np.concatenate(
        [np.concatenate([below[..., :width], below[..., :1, :width]], 2), last], 3
    )
    with_others, with_changes = rows[..., width:-size], rows[..., -size:]
    gram = gram - with_others @ with_others.swapaxes(2, 3)
    gram += (
        1e-10 * len(terms[0]) * np.eye(width + 1)
    )  # A regime may have one value of the relation.
    left = gram - with_changes @ with_changes.swapaxes(2, 3)
    return (np.linalg.slogdet(gram)[1] - np.linalg.slogdet(left)[1]).max(axis=1)
