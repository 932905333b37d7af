"""The parametric bootstrap, and Su and Chan's (2015) regenerative block bootstrap.

The parametric one refits series that are simulated from the fitted process at the data's times. The
regenerative one cuts the data wherever they rise through one level, the *atom*. A Markov path
starts afresh there, so the blocks are independent, and can be drawn with replacement and joined.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import check_alpha, check_choice, check_number
from ctarmodels._typing import FloatArray, IntArray, Seed
from ctarmodels.data import Sample
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import EstimationError, Note, ReplicateWarning, warn
from ctarmodels.inference.jobs import Jobs
from ctarmodels.inference.record import FitRecord

_LEAST_BLOCKS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The estimates from resampled series.

    Attributes
    ----------
    params : DataFrame
        A row for each replicate that succeeded.
    estimates : Series
        The estimates from the data.
    method : str
        ``"parametric"`` or ``"regenerative"``.
    n_failed : int
        The replicates that gave no estimates, or whose search did not converge.
    """

    params: pd.DataFrame
    estimates: pd.Series
    method: str
    n_failed: int
    _has_threshold: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 saved no ``_has_threshold``, so read it from the parameters' names."""
        named = any(name.startswith("threshold[") for name in state["estimates"].index)
        self.__dict__.update({"_has_threshold": named} | state)

    @property
    def reps(self) -> int:
        """The number of replicates, the failed ones included."""
        return len(self.params) + self.n_failed

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each estimate over the replicates."""
        return self.params.std()

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates over the replicates."""
        return self.params.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, in the columns ``lower`` and ``upper``.

        The bootstrap has no guarantee for a threshold (Yu 2014): prefer ``threshold_conf_int``.
        """
        ends = self.params.quantile([check_alpha(alpha) / 2, 1 - alpha / 2])
        return ends.T.set_axis(["lower", "upper"], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates, with the mean, standard deviation and interval of their replicates."""
        columns = {"coef": self.estimates, "mean": self.params.mean(), "std err": self.bse}
        return pd.DataFrame(columns).join(self.conf_int(alpha))

    def __repr__(self) -> str:
        lines = [
            f"{self.method.capitalize()} bootstrap: {self.reps} replicates, {self.n_failed} failed",
            self.summary_frame().to_string(float_format="{:.5g}".format),
        ]
        if self._has_threshold:
            lines.append("The bootstrap has no guarantee for a threshold; see threshold_conf_int.")
        return "\n".join(lines)


def bootstrap(
    problem: Problem,
    fit: FitRecord,
    method: str,
    reps: int,
    rng: Seed,
    jobs: Jobs,
    atom: float | None,
) -> Bootstrap:
    """Refit the model, by the method of ``fit``, to ``reps`` resampled series."""
    draw: Callable[[np.random.Generator], Sample]
    if check_choice("method", method, ("parametric", "regenerative")) == "parametric":
        if atom is not None:
            raise ValueError("atom is the level at which method='regenerative' cuts its blocks.")
        draw = partial(simulated_sample, fit.forecaster(problem))
    else:
        draw = partial(_regenerated_sample, problem.sample, _block_starts(problem, atom))
    rows, failed = jobs.replicate(partial(_refit, problem, fit, draw), reps, rng, "bootstrap")
    converged = [row for row in rows if row is not None]
    if stopped := len(rows) - len(converged):
        message = (
            f"{stopped} of {reps} replicates did not converge, with maxiter={fit.options.maxiter} "
            "as in the fit. They count as failed and are left out."
        )
        warn([Note.warning(ReplicateWarning, message)])
    names = list(problem.specification.names)
    params = pd.DataFrame(converged, columns=names, dtype=float)
    has_threshold = len(problem.specification.threshold_positions) > 0
    return Bootstrap(params, pd.Series(fit.params, names), method, failed + stopped, has_threshold)


def simulated_sample(process: Forecaster, rng: np.random.Generator) -> Sample:
    """A sample with the data's times and regressors, and values simulated from ``process``."""
    values = process.problem.scaling.original(process.resample(rng))
    if not np.ptp(values) < 1e50 * process.problem.scaling.scale:
        raise EstimationError("The simulated series exploded.")
    return process.problem.sample.with_simulated(values)


def _refit(
    problem: Problem, fit: FitRecord, draw: Callable, seed: np.random.SeedSequence
) -> FloatArray | None:
    """The estimates from one resampled series, or None if the search did not converge."""
    replicate = Problem(draw(np.random.default_rng(seed)), problem.specification)
    options = replace(fit.options, replicate=True)
    if "start_params" in fit.method.options:
        options = replace(options, start=fit.params, trusted=True)
    estimate = fit.method.solve(replicate, options)
    if not estimate.converged:
        return None
    return replicate.restore(estimate).params + (0.0 if fit.correction is None else fit.correction)


def _block_starts(problem: Problem, atom: float | None) -> IntArray:
    """The rows that follow an upward crossing of the atom, where the process starts afresh."""
    specification, values = problem.specification, problem.sample.values
    observation = specification.observation
    hidden = observation.noise or observation.window or problem.sample.errors is not None
    if specification.order > 1 or hidden or problem.sample.grouped:
        raise ValueError(
            "The regenerative bootstrap needs one Markov series: order 1, without measurement "
            "error, average or groups. Use method='parametric'."
        )
    if specification.shocks.volatility != "constant" or observation.estimates_weekend:
        raise ValueError(
            "Blocks that are joined at random lose a changing volatility and the days of the week, "
            "so the regenerative bootstrap takes neither volatility nor weekend='estimate'. Use "
            "method='parametric'."
        )
    if specification.switching.held or specification.discrete:
        raise ValueError(
            "Blocks that are joined at random break lags, a delay or an outside "
            "threshold_variable. Use method='parametric'."
        )
    if specification.dynamics.trend:
        raise ValueError(
            "A series with a trend never starts afresh, so it has no regenerative bootstrap. Use "
            "method='parametric'."
        )
    level = np.median(values) if atom is None else check_number("atom", atom, -np.inf, np.inf)
    above = values > level
    starts = np.flatnonzero(above[1:] & ~above[:-1]) + 1
    if len(starts) <= _LEAST_BLOCKS:
        where = "its median" if atom is None else f"atom={atom:g}"
        raise ValueError(
            f"The series rises through {where} only {len(starts)} times, and the regenerative "
            f"bootstrap needs {_LEAST_BLOCKS + 1}. Use method='parametric'."
        )
    return starts


def _regenerated_sample(sample: Sample, starts: IntArray, rng: np.random.Generator) -> Sample:
    """The opening block, random whole blocks and the closing block, cut to the sample's length."""
    count, lengths = sample.nobs, np.diff(starts)
    picks, needed = np.empty(0, dtype=np.int64), starts[-1] - starts[0]
    while lengths[picks].sum() < needed:
        picks = np.append(picks, rng.integers(len(lengths), size=len(lengths)))
    picks = picks[: np.searchsorted(np.cumsum(lengths[picks]), needed) + 1]
    firsts = np.concatenate([[0], starts[picks], starts[-1:]])
    sizes = np.concatenate([starts[:1], lengths[picks], [count - starts[-1]]])
    rows = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    rows = rows[rng.integers(len(rows) - count + 1) :][:count]
    columns = {"values": sample.values[rows], "exog": sample.exog[rows]}
    return replace(sample, **columns, gaps=sample.gaps[rows[:-1]], cells=sample.cells_at(rows))
