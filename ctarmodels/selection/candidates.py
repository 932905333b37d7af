"""The models that `select_model` may try, and the rows on which all of them are scored."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandas.tseries import offsets

from ctarmodels._typing import BoolArray
from ctarmodels.data import Sample
from ctarmodels.data.time.grid import on_grid
from ctarmodels.data.trend import with_trend, without_trend
from ctarmodels.engines.problem import Problem
from ctarmodels.models.base import Model, require_distinct_names
from ctarmodels.models.car import CAR
from ctarmodels.models.threshold import CTAR
from ctarmodels.specification import steps
from ctarmodels.specification.observation import with_week
from ctarmodels.specification.shocks import Shocks
from ctarmodels.specification.switching import OWN_LEVEL, Switching, slack_of
from ctarmodels.specification.threshold import ThresholdSpecification

#: The lags stop where they would leave under this share of the steps to be scored.
_KEPT = 0.8


class Candidate(NamedTuple):
    """A model by its arguments. ``k_regimes`` is None for a `CAR`, and ``delay`` counts steps."""

    order: int = 1
    ma_order: int = 0
    measurement_error: bool = False
    lags: int | None = None
    k_regimes: int | None = None
    threshold_variable: str | None = None
    delay: int = 0
    switching_variance: bool = True
    dist: str = "normal"
    volatility: str = "constant"
    leverage: bool = False
    weekend: Any = 1


class Models:
    """Makes each `Candidate` on the data of a ``first`` model, which are read only once.

    ``most_lags`` is None if the times allow no discrete model, and ``rows`` are those that every
    candidate predicts. On ``trading_days`` time counts rows, unless weekends are estimated.
    """

    def __init__(self, first: CAR, max_lags: int | None, trim: dict[str, Any]) -> None:
        self.linear, self.calendar, self.trim = first._specification, first._sample, trim
        self.sample, clock = self.calendar, self.calendar.clock
        by_day = isinstance(clock.step, offsets.BusinessDay) and clock.step.n == 1
        self.trading_days = by_day and clock.dt is None and clock.time_unit is None
        if self.trading_days:
            clock = replace(clock, dt=1.0, trailing_missing=0)
            gaps = np.where(self.sample.gaps < np.inf, 1.0, np.inf)
            self.sample = self._retimed(replace(self.sample, gaps=gaps, clock=clock, n_missing=0))
        self.most_lags: int | None = None
        self.rows: BoolArray = np.append(False, self.sample.gaps < np.inf)
        if max_lags is not None:
            with suppress(ValueError):  # The times are uneven.
                self.grid = self._retimed(on_grid(self.sample))
                self._find_lags(max_lags)

    def _retimed(self, sample: Sample) -> Sample:
        trend = self.linear.dynamics.trend
        return with_trend(without_trend(sample, trend), trend)

    def _find_lags(self, most: int) -> None:
        for lags in range(most, -1, -1):
            used = steps.starts(self.grid, self._threshold(Candidate(lags=lags, k_regimes=1), {}))
            enough = np.add.reduceat(np.append(used, False), self.grid.group_starts, dtype=int) > 1
            if used.sum() >= _KEPT * self.rows.sum() and enough.all():
                self.most_lags, self.rows = lags, np.append(False, used)
                return

    def _threshold(self, candidate: Candidate, shared: dict[str, Any]) -> ThresholdSpecification:
        form, effects = self.linear.dynamics, self.linear.observation.entity_effects
        fields = {name: getattr(form, name) for name in ("trend", "exog_names", "own_lags")}
        fields |= {"intercept": form.intercept or effects, "entity_effects": effects}
        fields |= {
            "k_regimes": candidate.k_regimes,
            "levels": () if candidate.k_regimes == 1 else None,
        }
        if candidate.lags is not None:
            gap, switching = self.grid.clock.interval or 1.0, OWN_LEVEL
            if candidate.delay:
                kind, slack = (
                    candidate.threshold_variable or "past",
                    slack_of(np.array([gap]), False),
                )
                switching = Switching(kind, candidate.delay * gap, slack=slack)
            fields |= {"lags": candidate.lags, "gap": gap, "switching": switching}
        variance = {"switching_variance": candidate.switching_variance}
        return ThresholdSpecification.of(**fields | shared | variance | self.trim)

    def __call__(self, candidate: Candidate) -> Model:
        estimated = candidate.weekend == "estimate"
        shocks = Shocks(candidate.dist, candidate.volatility, candidate.leverage)
        shared = {"order": candidate.order, "ma_order": candidate.ma_order, "shocks": shocks}
        shared |= {"noise": candidate.measurement_error, "estimates_weekend": estimated}
        sample = with_week(self.calendar) if estimated else self.sample
        if candidate.k_regimes is None:
            require_distinct_names(linear := self.linear.changed(**shared))
            return CAR._from_problem(Problem(sample, linear))
        require_distinct_names(model := self._threshold(candidate, shared))
        if model.discrete:
            sample = replace(
                self.grid, notes=self.grid.notes + steps.missing_notes(self.grid, model)
            )
        return CTAR._from_problem(Problem(sample, model))

    def name(self, candidate: Candidate) -> str:
        """The call that makes the candidate, without the arguments that all share."""
        given = {k: x for k, x in candidate._asdict().items() if x != Candidate._field_defaults[k]}
        if candidate.delay:
            given["delay"] = float(f"{candidate.delay * (self.grid.clock.interval or 1.0):.10g}")
            given["delay"] = int(given["delay"]) if given["delay"] % 1 == 0 else given["delay"]
        if self.trading_days and candidate.weekend == 1:
            given["dt"] = 1
        arguments = ", ".join(f"{name}={x!r}" for name, x in given.items())
        return f"{'CAR' if candidate.k_regimes is None else 'CTAR'}({arguments})"
