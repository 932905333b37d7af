"""`select_model`: a stepwise search over dynamics and shocks, and then thresholds.

Continuous and discrete models are two *families*, each with its own *leader*, the best so far. A
*step* tries the alternatives to one choice of each leader. Candidates get estimates but no standard
errors, and only the winner is fitted in full.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from ctarmodels._checks import MAX_LAGS, MAX_ORDER, MAX_REGIMES, check_choice, check_count
from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import Options
from ctarmodels.estimation.methods import most_accurate
from ctarmodels.exceptions import EstimationError, Note, ReplicateWarning, warn
from ctarmodels.inference import fitting
from ctarmodels.inference.jobs import Failure, Jobs
from ctarmodels.models.base import Model
from ctarmodels.models.car import CAR
from ctarmodels.models.options import regime_fields
from ctarmodels.selection.candidates import Candidate, Models
from ctarmodels.selection.outcome import CRITERIA, Selection, penalty_of

#: The default least share of the steps in a regime, which is Andrews's (1993) for a break.
_TRIM = 0.15
#: Criteria this close are equal, for the accuracy of a search.
_TIE = 0.01
_VOLATILITIES = [("constant", False), *product(("garch", "score"), (False, True))]


def select_model(
    endog: Any,
    exog: Any = None,
    *,
    max_regimes: int = 2,
    ic: str = "bic",
    max_order: int = 2,
    max_lags: int | None = 12,
    trend: str = "c",
    trim: float | None = None,
    groups: Any = None,
    entity_effects: bool = False,
    times: Any = None,
    dt: float | None = None,
    time_unit: Any = None,
    missing: str = "drop",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Selection:
    """Choose among continuous and discrete models, their shocks, and thresholds.

    The search keeps the best continuous model and the best one with ``lags``. It tries, in steps:

    1. each order, moving average and measurement error, and each number of lags;
    2. each ``dist``, each ``volatility`` with and without ``leverage``, and on trading days
       ``weekend="estimate"``; then these and the neighbouring dynamics again, until nothing gains.
       Where there are lags, a volatility that moves takes a moving average in place of noise;
    3. for the best discrete model, a threshold in the level now, one or two steps back, or in the
       last change;
    4. a threshold in the level at order 1, and in the best continuous model if that led, unless the
       discrete model shows too little sign of one;
    5. one ``sigma`` for the best of those, and further regimes while each gains.

    All are scored on the rows that the longest lags leave, with the criterion of `select_order`.
    The winner is then fitted to all its rows. Its intervals take the choice of model as known.

    Parameters
    ----------
    endog, exog : array_like
        The series and its regressors. A `CAR` has them in its mean, and the others in the drift.
    max_regimes : int, default 2
        With 1, no thresholds are tried.
    ic : {"bic", "aic", "hqic"}, default "bic"
    max_order : int, default 2
        Order 3 can take several times as long.
    max_lags : int or None, default 12
        Fewer are tried if these would cost over a fifth of the steps, and none on uneven times or
        for None.
    trim : float, optional
        As in `CTAR`, but 0.15 by default.
    trend, groups, entity_effects, times, dt, time_unit, missing
        As in `CAR`. On business days, without ``dt`` or ``time_unit``, a candidate that does not
        estimate ``weekend`` counts the observed rows, as ``dt=1`` does on ``endog.dropna()``.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all cores. The result does not depend on it.
    progress : bool, default True
        Show a progress bar for each step.

    Returns
    -------
    Selection
        Print it to see the winner, and by how much in fit and in penalty it beat its rivals.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> from ctarmodels.selection import select_model
    >>> lynx = np.log10(ct.datasets.load_lynx())
    >>> select_model(lynx, progress=False).table.index[0]
    'CTAR(lags=1, k_regimes=2, delay=2)'
    """
    max_regimes = check_count("max_regimes", max_regimes, 1, MAX_REGIMES)
    max_order = check_count("max_order", max_order, 1, MAX_ORDER)
    max_lags = None if max_lags is None else check_count("max_lags", max_lags, 0, MAX_LAGS)
    ic, jobs = check_choice("ic", ic, CRITERIA), Jobs(n_jobs, progress)
    fields = regime_fields(max_regimes, None, trim, True, trend, _TRIM)
    clock: Any = {"times": times, "dt": dt, "time_unit": time_unit, "missing": missing}
    first = CAR(endog, exog, trend=trend, groups=groups, entity_effects=entity_effects, **clock)
    if names := first._specification.dynamics.own_lags:
        raise ValueError(f"select_model chooses the lags itself. Leave {names[0]!r} out of exog.")
    models = Models(first, max_lags, {name: fields[name] for name in ("trim", "trim_given")})
    search = _Search(models, ic, jobs, max_order)
    search.linear()
    search.thresholds(max_regimes)
    return search.finish()


class _Score(NamedTuple):
    """A candidate's estimates, and its log-likelihood on the common rows."""

    params: FloatArray
    llf: float
    df_model: int
    converged: bool


def _score(models: Models, candidate: Candidate) -> _Score:
    problem = models(candidate)._problem
    problem.specification.require_fittable(problem.sample)
    estimate = most_accurate(problem).solve(problem, Options(replicate=True))
    params = problem.restore(estimate).params
    problem = problem.given(params)
    llf = float(problem.loglikeobs(problem.likelihood(), params)[models.rows].sum())
    if not math.isfinite(llf):
        raise EstimationError("The estimates have no likelihood.")
    return _Score(params, llf, int(problem.specification.free.sum()), bool(estimate.converged))


class _Search:
    """The candidates that were tried, each with its step and its score or failure."""

    def __init__(self, models: Models, ic: str, jobs: Jobs, max_order: int) -> None:
        self.models, self.ic, self.jobs = models, ic, jobs
        self.nobs = int(models.rows.sum())
        self.steps: dict[Candidate, str] = {}
        self.scores: dict[Candidate, _Score] = {}
        self.failures: dict[Candidate, str] = {}
        self.dynamics: list[dict[str, Any]] = [
            {"order": order, "ma_order": terms, "measurement_error": noise}
            for order in range(1, max_order + 1)
            for terms, noise in product(range(order), (False, True))
        ]
        self.lags = range(0 if models.most_lags is None else models.most_lags + 1)

    def penalty(self, candidate: Candidate) -> float:
        thresholds = (candidate.k_regimes or 1) - 1
        return penalty_of(self.ic, self.nobs, self.scores[candidate].df_model, thresholds)

    def criterion(self, candidate: Candidate) -> float:
        if candidate not in self.scores:
            return math.inf
        return self.penalty(candidate) - 2 * self.scores[candidate].llf

    def best(self, among: Iterable[Candidate]) -> Candidate:
        return min(among, key=self._rank)

    def _rank(self, candidate: Candidate) -> float:
        """``lags=0`` is often order 1 by another name, and then gives way to it."""
        return self.criterion(candidate) + _TIE * (candidate.lags is not None)

    @property
    def leaders(self) -> list[Candidate]:
        """The best of each family that has a fit."""
        families = ([x for x in self.scores if (x.lags is None) == own] for own in (True, False))
        return [self.best(family) for family in families if family]

    def attempt(self, step: str, candidates: Iterable[Candidate]) -> None:
        new = [x for x in dict.fromkeys(candidates) if x not in self.steps]
        found = (
            self.jobs.map(partial(_score, self.models), new, f"select_model: {step}") if new else []
        )
        for candidate, outcome in zip(new, found, strict=True):
            self.steps[candidate] = step
            if isinstance(outcome, Failure):
                self.failures[candidate] = outcome.reason
            else:
                self.scores[candidate] = outcome

    def vary(self, step: str, changes: Callable[[Candidate], Iterable[dict]]) -> None:
        varied = (x._replace(**new) for x in self.leaders for new in changes(x))
        self.attempt(step, map(self._without_steady_noise, varied))

    def _without_steady_noise(self, candidate: Candidate) -> Candidate:
        """Measurement error does not follow the volatility, so it would put a floor under each
        forecast's variance. On even times a moving average, or lags, can stand in for it.
        """
        if not (self.lags and candidate.measurement_error and candidate.volatility != "constant"):
            return candidate
        order = min(candidate.order + 1, self.dynamics[-1]["order"])
        return candidate._replace(order=order, ma_order=order - 1, measurement_error=False)

    def linear(self) -> None:
        first = [Candidate(**form) for form in self.dynamics]
        self.attempt("start", first + [Candidate(lags=lags, k_regimes=1) for lags in self.lags])
        if not self.scores:
            raise EstimationError(
                f"No candidate could be fitted. The first: {self.failures[first[0]]}"
            )
        before: list[Candidate] = []
        while before != (before := self.leaders):
            self.vary("law", lambda _: ({"dist": x} for x in ("normal", "t", "skewt")))
            self.vary(
                "volatility", lambda _: ({"volatility": x, "leverage": y} for x, y in _VOLATILITIES)
            )
            self.vary("weekend", self._clocks)
            self.vary("dynamics", self._neighbours)

    def _clocks(self, leader: Candidate) -> list[dict]:
        free = self.models.trading_days and leader.lags is None
        model = self.models.linear
        free &= not (model.dynamics.trend or model.observation.entity_effects)
        return [{"weekend": 1}, {"weekend": "estimate"}] * free

    def _neighbours(self, leader: Candidate) -> list[dict]:
        """Any number of lags; or order 1, and the dynamics with each choice at most one away."""
        if leader.lags is not None:
            return [{"lags": lags} for lags in self.lags]
        return [
            form
            for form in self.dynamics
            if form["order"] == 1 or all(abs(x - getattr(leader, k)) <= 1 for k, x in form.items())
        ]

    def thresholds(self, max_regimes: int) -> None:
        if max_regimes == 1:
            return
        winner, tried = self.best(self.scores), []
        discrete = next((x for x in self.leaders if x.lags is not None), None)
        if discrete is not None:
            split, delays = discrete._replace(k_regimes=2), self.lags[:3]
            tried += [split._replace(delay=delay) for delay in delays]
            tried += [split._replace(threshold_variable="change", delay=x) for x in delays[1:2]]
            self.attempt("threshold", tried)
        for leader in (x for x in self.leaders if x.lags is None):
            simplest = leader._replace(order=1, ma_order=0, measurement_error=False)
            forms = [x for x in (simplest, leader) if x in (simplest, winner)]
            forms = [x for x in forms if discrete is None or self._is_promising(x, discrete)]
            # A CTAR has its regressors in the drift, which must not pass for a threshold.
            if self.models.sample.exog_names or self.models.sample.grouped:
                self.attempt("dynamics", [x._replace(k_regimes=1) for x in forms])
            tried += [x._replace(k_regimes=2) for x in forms]
        self.attempt("threshold", tried)
        if not tried:
            return
        # One sigma cannot fit better than two, so it can save only the price of a parameter.
        best, price = self.best(tried), penalty_of(self.ic, self.nobs, 1, 0)
        if self.criterion(best) - price < self.criterion(self.best(self.scores)):
            self.attempt("threshold", [other := best._replace(switching_variance=False)])
            best = self.best([best, other])
        for count in range(3, max_regimes + 1):
            if best == self.best(self.scores):
                self.attempt("threshold", [best := best._replace(k_regimes=count)])

    def _is_promising(self, form: Candidate, discrete: Candidate) -> bool:
        """Whether a threshold in the level of the ``discrete`` leader gained enough to justify the
        far slower search for one in a continuous ``form``: half of what that would have to gain.
        """
        if (split := discrete._replace(k_regimes=2)) not in self.scores:
            return True
        large, small = self.scores[split], self.scores[discrete]
        added = large.df_model - small.df_model - (discrete.lags or 0) + form.order - 1
        # Each further parameter of the discrete model gains about one by chance.
        gain = 2 * (large.llf - small.llf) - ((discrete.lags or 0) - form.order + 1)
        return gain > penalty_of(self.ic, self.nobs, added, 1) / 2

    def finish(self) -> Selection:
        winner = self.best(self.scores)
        model: Model = self.models(winner)
        problem, options = model._problem, Options(start=self.scores[winner].params)
        fit = fitting.fit(problem, most_accurate(problem), options, None)
        if self.failures:
            failed, reason = next(iter(self.failures.items()))
            message = (
                f"{len(self.failures)} of {len(self.steps)} candidates could not be fitted. The "
                f"first, {self.models.name(failed)}: {reason}"
            )
            warn([Note.warning(ReplicateWarning, message)])
        warn(fitting.notes_to_warn(problem, fit))
        ranked = sorted(self.steps, key=self._rank)
        names = pd.Index([self.models.name(x) for x in ranked], name="model")
        table = pd.DataFrame([self._row(x, winner) for x in ranked], names)
        return Selection(
            table, model._results(problem, fit), winner.order, winner.k_regimes or 1, self.ic
        )

    def _row(self, candidate: Candidate, winner: Candidate) -> dict[str, Any]:
        if (score := self.scores.get(candidate)) is None:
            return {"step": self.steps[candidate], "warnings": "failed"}
        return {
            "step": self.steps[candidate],
            "nobs": self.nobs,
            "llf": score.llf,
            "df_model": score.df_model,
            "penalty": self.penalty(candidate),
            "criterion": self.criterion(candidate),
            "behind": max(self.criterion(candidate) - self.criterion(winner), 0.0),
            "warnings": "" if score.converged else "Convergence",
        }
