"""Rolling forecasts of new data, and their scores."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_FORECAST_TIMES,
    MAX_REPETITIONS,
    check_count,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data import Sample
from ctarmodels.engines.diffusion.laws import TransitionLaw
from ctarmodels.engines.laws import Law, NormalLaw, SimulatedLaw
from ctarmodels.engines.problem import Problem
from ctarmodels.engines.rounding import without_zeros
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.arguments import read_rng
from ctarmodels.results.forecasts import ForecastResults
from ctarmodels.results.new_data import NewDataResults
from ctarmodels.results.scores import scores


class EvaluationResults(ForecastResults, NewDataResults):
    """The part of `Results` that scores forecasts out of sample."""

    def evaluate(
        self,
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
            of a value at or below the outcome, which is uniform under the model.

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
        self._problem.require_data()
        longer = self._read(new, exog, times, measurement_error, threshold_variable, groups, True)
        return self._evaluated(longer.sample, steps, repetitions, read_rng(rng))

    def _evaluated(
        self, sample: Sample, steps: int, repetitions: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The table of `evaluate`, for a ``sample`` that is the data followed by the new rows."""
        first = self._problem.sample.nobs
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
        # The standard units stay those of the fit, which the new rows have no part in.
        problem = Problem(sample, self._problem.specification, self._problem.scaling)
        tables = [_one_step(problem, self._fit, first)[:, np.newaxis]]
        if steps > 1:
            tables.append(_further(problem, self._fit, first, steps, repetitions, rng))
        origins, ahead = _within(count, steps)
        mean, logs, crps, pit = np.concatenate(tables, axis=1)[:, ahead, origins]
        mean, scale = problem.scaling.original(mean), problem.scaling.scale
        index = pd.MultiIndex.from_arrays(
            [sample.index[first - 1 + origins], 1 + ahead], names=["origin", "horizon"]
        )
        columns = {"mean": mean, "error": sample.values[first + origins + ahead] - mean}
        columns |= {"log_score": logs - np.log(scale), "crps": crps * scale, "pit": pit}
        return pd.DataFrame(columns, index)


def _within(count: int, steps: int) -> tuple[np.ndarray, ...]:
    """The origins and horizons, both from 0, of the forecasts that reach ``count`` outcomes."""
    return np.nonzero(np.add.outer(np.arange(count), np.arange(steps)) < count)


def _outcomes(problem: Problem) -> FloatArray:
    return without_zeros(problem.standard_sample, problem.specification.positive).values


def _one_step(problem: Problem, fit: FitRecord, first: int) -> FloatArray:
    """Rows of the mean and the `scores` of each observation from ``first`` on."""
    substeps = fit.options.substeps
    process = problem.forecaster(fit.params, fit.likelihood, substeps)
    law = process.one_step_law(process.one_step()).take(slice(first, problem.sample.nobs))
    terms = problem.likelihood(fit.likelihood, substeps).loglikeobs(process.params)
    return np.array([law.moments[0], terms[first:], *scores(law, _outcomes(problem)[first:])[1:]])


def _further(
    problem: Problem, fit: FitRecord, first: int, steps: int, paths: int, rng: np.random.Generator
) -> FloatArray:
    """The same for the horizons from 2, by horizon and origin; NaN past the end of the data."""
    count, outcomes, errors = (
        problem.sample.nobs,
        _outcomes(problem),
        problem.standard_sample.errors,
    )
    table, beyond = np.full((4, steps - 1, count - first), np.nan), 0
    exact: list[TransitionLaw] = []
    for seen in range(first, count - 1):
        rows = slice(seen + 1, min(seen + steps, count))
        origin = _Origin(problem, fit, seen)
        law = origin._ahead(rows.stop - seen, None, None, False, paths, rng, skip=1)[0]
        if isinstance(law, TransitionLaw):
            exact.append(law)
            continue
        if errors is not None:
            law = _with_errors(law, errors[rows], rng)
        found = np.vstack([law.moments[0], scores(law, outcomes[rows])])
        table[:, : found.shape[1], seen - first] = found
        if isinstance(law, SimulatedLaw):
            beyond += int(np.count_nonzero(found[-1] % 1 == 0))
    if exact:  # Many such laws cost little more than one.
        starts, horizons = np.hstack([(each.starts, each.horizons) for each in exact])
        law = TransitionLaw(exact[0].regimes, starts, horizons)
        origins, ahead = _within(count - first - 1, steps - 1)
        found = scores(law, outcomes[first + 1 + origins + ahead])
        table[:, ahead, origins] = np.vstack([law.moments[0], found])
    # Under the model itself, 2 in paths + 1 outcomes do.
    if beyond > 3 + 6 * (steps - 1) * (count - first) / paths:
        message = (
            f"{beyond:,} outcomes lie beyond all {paths:,} simulated paths, so their log scores "
            "are rough. Compare by crps, or raise repetitions."
        )
        warn([Note.warning(ApproximationWarning, message)])
    return table


def _with_errors(law: Law, errors: FloatArray, rng: np.random.Generator) -> Law:
    """The law of readings with these standard deviations."""
    if isinstance(law, SimulatedLaw):
        return SimulatedLaw(law.draws + errors * rng.standard_normal(law.draws.shape))
    assert isinstance(law, NormalLaw)
    return NormalLaw(law.mean, law.variance + errors**2)


class _Origin(ForecastResults):
    """Forecasts from the first ``seen`` rows of a problem to the rows that follow them."""

    def __init__(self, whole: Problem, fit: FitRecord, seen: int) -> None:
        self._whole, self._fit, self._seen = whole, fit, seen
        self._problem = Problem(whole.sample.part(slice(seen)), whole.specification, whole.scaling)

    def _future(
        self, steps: Any, exog: Any, outside: Any
    ) -> tuple[pd.Index, FloatArray, FloatArray]:
        sample, rows = self._whole.standard_sample, slice(self._seen, self._seen + steps)
        others = [] if sample.outside is None else [sample.outside[rows]]
        horizons = sample.gaps[rows.start - 1 : rows.stop - 1].cumsum()
        return sample.index[rows], horizons, np.column_stack([sample.exog[rows], *others])
