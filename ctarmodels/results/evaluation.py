"""Rolling forecasts of new data at fixed parameters, and their scores.

An *origin* is the last observation that a forecast has seen. A forecast's law ``F``, with density
``f``, is scored at the outcome ``y`` by the log score ``log f(y)``, the probability integral
transform ``F(y)``, and the continuous ranked probability score (CRPS), which is the integral of
``(F(x) - 1(x >= y))^2`` over ``x``. See Gneiting and Raftery (2007), "Strictly proper scoring
rules, prediction and estimation", Journal of the American Statistical Association.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_REPETITIONS,
    MAX_SIMULATED_VALUES,
    check_count,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data import Sample
from ctarmodels.engines.diffusion import inversion, transition
from ctarmodels.engines.diffusion.laws import TransitionLaw
from ctarmodels.engines.diffusion.score_law import ScoreLaw
from ctarmodels.engines.diffusion.tables import tabulate
from ctarmodels.engines.laws import JoinedLaw, Law, NormalLaw, OneShockLaw, SimulatedLaw
from ctarmodels.engines.problem import Problem
from ctarmodels.engines.rounding import normal_terms, without_zeros
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import read_rng
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.forecasts import Future, forecast_law
from ctarmodels.results.groups import by_group, fitted_group
from ctarmodels.results.new_data import read_rows
from ctarmodels.specification import steps as steps_of
from ctarmodels.specification.shock_laws import StudentT

#: The integral of a CRPS is cut at these values of ``asinh((x - median) / half the IQR)``.
_CUTS = np.array([-7.0, -3.0, -1.5, 0.0, 1.5, 3.0, 7.0])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
#: A tail of the exact law that is smaller than this adds nothing to a CRPS, and is slow to find.
_REMOTE = 1e-6
#: A simulated law's density has a t kernel with these degrees of freedom. Each draw's bandwidth is
#: Silverman's, or the range of this many neighbours on each side if that is wider.
_KERNEL_NU, _NEIGHBOURS = 5.0, 10


def evaluate(
    fitted: FittedModel,
    new: Any,
    steps: int = 1,
    *,
    exog: Any = None,
    times: Any = None,
    measurement_error: Any = None,
    threshold_variable: Any = None,
    groups: Any = None,
    repetitions: int = 2000,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Forecast new observations from each one before them, at these parameters, and score that.

    One step ahead the law is the likelihood's own, so that ``log_score`` is the end of
    ``append(new).llf_obs``. Further ahead it is that of `get_forecast` on the data up to the
    origin, with any known measurement error added. No forecast sees a later value of the
    series, but each takes the times, regressors and outside threshold variable up to its
    horizon as known. (GARCH starts from the first 75 shocks, so after a shorter fit the
    one-step law owes a little to the first new values.)

    Parameters
    ----------
    new : array_like
        The observations that follow the data, as in `append`.
    steps : int, default 1
        The furthest horizon, counted in observations. Above 1, each origin runs the filter
        again, and simulates wherever `get_forecast` does.
    exog, times, measurement_error, threshold_variable, groups : array_like, optional
        As in `append`. A panel's table is by group, with the effects that the fit gave.
    repetitions : int, default 2,000
        The number of paths from each origin, where a forecast is simulated. Its log score is
        then that of a kernel estimate, and is rough far in the tails.
    rng : int or numpy.random.Generator, default 0
        The source of randomness; the default makes the scores repeatable.

    Returns
    -------
    DataFrame
        A row for each ``origin``, the time of the last value that was seen, and each
        ``horizon`` from 1 to ``steps`` that the new data reach. The columns are the forecast's
        ``mean``; the ``error``, which is the outcome less that mean; ``log_score``, the log
        density of the outcome, where higher is better; ``crps``, the continuous ranked
        probability score in the series' units, where lower is better; and ``pit``, the chance
        of a value at or below the outcome, which is uniform under the model. With ``lags`` a row
        is NaN if its forecast needs a value that is missing.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> lynx = np.log10(ct.datasets.load_lynx())
    >>> scores = ct.CAR(lynx.iloc[:90], order=2).fit().evaluate(lynx.iloc[90:], steps=2)
    >>> scores.groupby("horizon")["crps"].mean().round(2).to_dict()
    {1: 0.12, 2: 0.22}
    """
    steps = check_count("steps", steps, 1, MAX_FORECAST_TIMES)
    repetitions = check_count("repetitions", repetitions, 100, MAX_REPETITIONS)
    given = exog, times, measurement_error, threshold_variable, groups
    sample = read_rows(fitted, new, *given, extend=True).sample
    table_of = _panel_table if sample.grouped else _series_table
    return table_of(fitted, sample, steps, repetitions, read_rng(rng))


def _panel_table(
    fitted: FittedModel, sample: Sample, steps: int, repetitions: int, rng: np.random.Generator
) -> pd.DataFrame:
    added, tables = sample.group_sizes - fitted.problem.sample.group_sizes, {}
    if (count := int(added @ np.minimum(added, steps))) > MAX_SIMULATED_VALUES:
        raise ValueError(
            f"The groups together would have {count:,} forecasts, past the limit of "
            f"{MAX_SIMULATED_VALUES:,}. Ask for fewer steps, or pass the new rows of some "
            "groups at a time."
        )
    for k in np.flatnonzero(added):
        one, ahead = fitted_group(fitted, sample.groups[k]), min(steps, int(added[k]))
        tables[sample.groups[k]] = _series_table(one, sample.group(int(k)), ahead, repetitions, rng)
    if not tables:
        raise ValueError("All the new values are missing, so there is nothing to evaluate.")
    return by_group(tables, fitted.problem.sample.index.names[0])


def _series_table(
    fitted: FittedModel, sample: Sample, steps: int, repetitions: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The table of `evaluate`, for a ``sample`` that is the data followed by the new rows."""
    first = fitted.problem.sample.nobs
    count = sample.nobs - first
    check_simulation_size(count * steps)
    if count < steps:
        raise ValueError(
            f"steps={steps} needs that many new observations, and there are {count} that are "
            "not missing."
        )
    if steps > 1 and not sample.gaps[first - 1 :].all():
        raise ValueError(
            "Several readings of one time have no forecast beyond one step. Use steps=1, or "
            "average them."
        )
    # Keep the standard units of the fit, so that no forecast depends on later rows.
    problem = Problem(sample, fitted.specification, fitted.problem.scaling)
    tables = [_first_step(problem, fitted.fit, first)[:, np.newaxis]]
    if steps > 1:
        tables.append(_later_steps(fitted, problem, first, steps, repetitions, rng))
    origins, ahead = _origins_and_horizons(count, steps)
    mean, logs, crps, pit = np.concatenate(tables, axis=1)[:, ahead, origins]
    mean, scale = problem.scaling.original(mean), problem.scaling.scale
    index = pd.MultiIndex.from_arrays(
        [sample.index[first - 1 + origins], 1 + ahead], names=["origin", "horizon"]
    )
    columns = {"mean": mean, "error": sample.values[first + origins + ahead] - mean}
    columns |= {"log_score": logs - np.log(scale), "crps": crps * scale, "pit": pit}
    return pd.DataFrame(columns, index)


def _origins_and_horizons(count: int, steps: int) -> tuple[np.ndarray, ...]:
    """The origins and horizons, both from 0, of the forecasts that reach ``count`` outcomes."""
    return np.nonzero(np.add.outer(np.arange(count), np.arange(steps)) < count)


def _outcomes(problem: Problem) -> FloatArray:
    return without_zeros(problem.standard_sample, problem.specification.floor_at_zero).values


def _first_step(problem: Problem, fit: FitRecord, first: int) -> FloatArray:
    """Rows of the mean and the `scores` of each observation from ``first`` on."""
    substeps = fit.options.substeps
    forecaster = problem.forecaster(fit.params, fit.likelihood, substeps)
    law = forecaster.one_step_law(forecaster.one_step()).take(slice(first, problem.sample.nobs))
    terms = problem.likelihood(fit.likelihood, substeps).loglikeobs(forecaster.params)
    table = np.array([law.moments[0], terms[first:], *scores(law, _outcomes(problem)[first:])[1:]])
    if problem.specification.discrete:
        table[:, ~steps_of.starts(problem.sample, problem.specification)[first - 1 :]] = np.nan
    return table


def _later_steps(
    fitted: FittedModel,
    problem: Problem,
    first: int,
    steps: int,
    paths: int,
    rng: np.random.Generator,
) -> FloatArray:
    """The same for horizons of 2 or more, by horizon and origin; NaN past the end of the data."""
    sample, outcomes = problem.standard_sample, _outcomes(problem)
    count, errors = sample.nobs, sample.errors
    table, beyond = np.full((4, steps - 1, count - first), np.nan), 0
    exact: list[TransitionLaw] = []
    for seen in range(first, count - 1):
        rows = slice(seen + 1, min(seen + steps, count))
        past = Problem(problem.sample.part(slice(seen)), problem.specification, problem.scaling)
        future = _future_of(sample, slice(seen, rows.stop))
        if problem.specification.discrete:
            if not steps_of.has_history(past.sample, problem.specification):
                continue
            gaps = problem.sample.gaps[seen - 1 : rows.stop - 1] / problem.scaling.unit
            future = future._replace(horizons=gaps.cumsum())
        law = forecast_law(replace(fitted, problem=past), future, paths, rng, skip=1)[0]
        if isinstance(law, TransitionLaw):
            exact.append(law)
            continue
        if errors is not None:
            law = _add_measurement_error(law, errors[rows], rng)
        found = np.vstack([law.moments[0], scores(law, outcomes[rows])])
        table[:, : found.shape[1], seen - first] = found
        if isinstance(law, SimulatedLaw):
            beyond += int(np.count_nonzero(found[-1] % 1 == 0))
    if exact:  # The exact laws of all origins are scored in one batch, which is faster.
        starts, horizons = np.hstack([(each.starts, each.horizons) for each in exact])
        law = TransitionLaw(exact[0].regimes, starts, horizons)
        origins, ahead = _origins_and_horizons(count - first - 1, steps - 1)
        found = scores(law, outcomes[first + 1 + origins + ahead])
        table[:, ahead, origins] = np.vstack([law.moments[0], found])
    # Under the model, an outcome lies beyond all paths with probability 2 / (paths + 1).
    if beyond > 3 + 6 * (steps - 1) * (count - first) / paths:
        message = (
            f"{beyond:,} outcomes lie beyond all {paths:,} simulated paths, so their log scores "
            "are rough. Compare by crps, or raise repetitions."
        )
        warn([Note.warning(ApproximationWarning, message)])
    return table


def _add_measurement_error(law: Law, errors: FloatArray, rng: np.random.Generator) -> Law:
    """``law`` with normal measurement errors of these standard deviations added."""
    if isinstance(law, SimulatedLaw):
        return SimulatedLaw(law.draws + errors * rng.standard_normal(law.draws.shape))
    assert isinstance(law, NormalLaw)
    return NormalLaw(law.mean, law.variance + errors**2)


def _future_of(sample: Sample, rows: slice) -> Future:
    """Some ``rows`` of a sample in standard units, as the future of the rows before them."""
    outside = [] if sample.outside is None else [sample.outside[rows]]
    horizons = sample.gaps[rows.start - 1 : rows.stop - 1].cumsum()
    return Future(sample.index[rows], horizons, np.column_stack([sample.exog[rows], *outside]))


@singledispatch
def scores(law: Law, outcomes: FloatArray) -> FloatArray:
    """Three rows: the log density, the CRPS and the distribution function at each outcome."""
    raise NotImplementedError


@scores.register
def _joined(law: JoinedLaw, outcomes: FloatArray) -> FloatArray:
    ends = np.cumsum([len(part.moments[0]) for part in law.parts])
    return np.hstack(list(map(scores, law.parts, np.split(outcomes, ends[:-1]))))


@scores.register
def _normal(law: NormalLaw, outcomes: FloatArray) -> FloatArray:
    """The CRPS is ``sd [z (2 Phi(z) - 1) + 2 phi(z) - 1 / sqrt(pi)]``, at the standardised z."""
    errors, below = outcomes - law.mean, law.cdf(outcomes)
    logs = normal_terms(errors, law.variance)
    crps = errors * (2 * below - 1) + 2 * law.variance * np.exp(logs) - law.sd / math.sqrt(math.pi)
    return np.array([logs, crps, below])


@scores.register
def _one_shock(law: OneShockLaw, outcomes: FloatArray) -> FloatArray:
    crps = _crps(law, law.cdf, outcomes, np.zeros(int(law.reflected)))
    return np.array([law.log_density(outcomes), crps, law.cdf(outcomes)])


@scores.register
def _of_scores(law: ScoreLaw, outcomes: FloatArray) -> FloatArray:
    regimes = law.source.regimes
    kinks = np.append(() if regimes.switching.held else regimes.thresholds, regimes.floor)
    crps = _crps(law, law.cdf, outcomes, kinks[kinks > -np.inf])
    return np.array([law.log_density(outcomes), crps, law.cdf(outcomes)])


@scores.register
def _transition(law: TransitionLaw, outcomes: FloatArray) -> FloatArray:
    if shift := law.regimes.shift:
        moved = TransitionLaw(law.regimes.unshifted, law.starts + shift, law.horizons)
        return scores(moved, outcomes + shift)
    regimes, starts, gaps = law.regimes, np.array(law.starts), np.array(law.horizons)
    table: Any = tabulate(regimes)
    low, high = law.quantile(_REMOTE), law.quantile(1 - _REMOTE)

    def cdf(levels: FloatArray) -> FloatArray:
        chances, near = 1.0 * (levels > high), (low <= levels) & (levels <= high)
        rows = np.nonzero(near)[1]
        with np.errstate(all="ignore"):
            steps = starts[rows], levels[near], gaps[rows]
            chances[near] = inversion.tails(regimes, table, *steps, slack=_REMOTE / 10)[0]
        return chances

    kinks = np.append(regimes.thresholds, np.zeros(int(regimes.positive)))
    logs = transition.log_density(regimes, starts, outcomes, gaps)[0]
    return np.array([logs, _crps(law, cdf, outcomes, kinks), law.cdf(outcomes)])


@scores.register
def _simulated(law: SimulatedLaw, outcomes: FloatArray) -> FloatArray:
    """The CRPS is ``E|X - y| - E|X - X'| / 2``, over distinct pairs of draws so as to be unbiased.

    The density is a kernel estimate with fat tails, so that its log is finite at any outcome.
    """
    draws, count = np.sort(law.draws, axis=0), len(law.draws)
    ranks, errors = np.arange(count), outcomes - draws
    crps = np.abs(errors).mean(axis=0) - (2 * ranks - count + 1) @ draws / (count * (count - 1))
    spread = draws[3 * count // 4] - draws[count // 4]
    silverman = 0.9 * np.where(spread > 0, spread / 1.349, draws.std(axis=0)) * count**-0.2
    above, below = (draws[np.clip(ranks + k, 0, count - 1)] for k in (_NEIGHBOURS, -_NEIGHBOURS))
    widths = np.maximum(above - below, silverman + 1e-100)
    logs = StudentT().log_density(errors / widths, _KERNEL_NU) - np.log(widths * count)
    return np.array([special.logsumexp(logs, axis=0), crps, law.cdf(outcomes)])


def _crps(
    law: Law, cdf: Callable[[FloatArray], FloatArray], outcomes: FloatArray, kinks: FloatArray
) -> FloatArray:
    """The CRPS by Gauss-Legendre quadrature, cut at the outcome and at the ``kinks`` of ``cdf``."""
    lower, median, upper = (law.quantile(p) for p in (0.25, 0.5, 0.75))
    # The quartiles coincide if most of the law is absorbed at zero.
    scale = np.maximum((upper - lower) / 2, 1e-6 * np.abs(outcomes - median) + 1e-100)
    own = np.arcsinh((outcomes - median) / scale)
    bends = np.arcsinh((kinks[:, np.newaxis] - median) / scale).clip(_CUTS[0], _CUTS[-1])
    cuts = np.sort(np.vstack([np.tile(_CUTS[:, np.newaxis], len(own)), own, bends]), axis=0)
    total = np.zeros(len(own))
    for start, half in zip(cuts[:-1], np.diff(cuts, axis=0) / 2, strict=True):
        nodes = start + half * (1 + _NODES[:, np.newaxis])
        misses = cdf(median + scale * np.sinh(nodes)) - (start >= own)
        total += half * (_WEIGHTS @ (misses**2 * np.cosh(nodes)))
    return total * scale
