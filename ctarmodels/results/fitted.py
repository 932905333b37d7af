"""The state of a fitted model, which every member of `Results` reads.

The log-likelihood ``llf`` with ``k = df_model`` parameters and ``n`` observations gives the
criteria ``-2 llf + c k``, where ``c`` is 2 for Akaike's, ``log n`` for Schwarz's and
``2 log log n`` for Hannan and Quinn's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.groups import group_means
from ctarmodels.data.messages import show
from ctarmodels.data.sample import Pool
from ctarmodels.data.time.grid import BETWEEN
from ctarmodels.engines.estimate import Profile
from ctarmodels.engines.forecaster import Forecaster, State
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.inference.by_likelihood import shortfall
from ctarmodels.inference.rates.discrete import DiscreteRates
from ctarmodels.inference.rates.intervals import Exposure, Rates
from ctarmodels.inference.record import FitRecord
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Regimes

#: The attributes of `FittedModel` that need the data, and are kept when the data are removed.
KEPT = ("llf", "shortfall", "description", "state")


@dataclass(eq=False, repr=False)
class FittedModel:
    """A model and its data at the estimates, with the quantities that are computed on first use."""

    #: The public `CAR`, `CTAR` or `ThresholdDiffusion`.
    model: Any
    #: The sample and specification, at the estimated delay, weekend speed and entity effects.
    problem: Problem
    #: The estimates and their accuracy.
    fit: FitRecord
    #: Makes a public model of the same class for another problem.
    model_of: Callable[[Problem], Any]
    #: Whether tests and intervals use the t law, and not the normal one.
    use_t: bool
    #: For a panel whose data were removed, the description and log-likelihood of each group.
    group_summaries: tuple[tuple[Description, float], ...] = ()
    #: For one of several groups that are forecast together, the number of future times in them
    #: all. The limits on size apply to that total.
    panel_times: int = 0
    #: The last intervals for the rates of decay, by critical value; a summary needs them twice.
    decay_intervals: dict[float, FloatArray] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, model: Any, problem: Problem, fit: FitRecord, model_of: Callable[[Problem], Any]
    ) -> FittedModel:
        problem = problem.at_delay(fit.delay).given(fit.params)
        return cls(model, problem, fit, model_of, use_t=fit.cluster_df is not None)

    def with_problem(self, problem: Problem, fit: FitRecord) -> FittedModel:
        """The same kind of model with other data, and with nothing cached."""
        other = FittedModel.of(self.model_of(problem), problem, fit, self.model_of)
        return replace(other, use_t=self.use_t)

    def without_data(self) -> FittedModel:
        """A copy that has only the end of the data, and the quantities in `KEPT`."""
        kept = {name: getattr(self, name) for name in KEPT}
        other = self.with_problem(self.problem.without_data(), self.fit.without_data())
        vars(other).update(kept, group_summaries=self.group_summaries)
        return other

    def require_data(self) -> Problem:
        """`problem`, for work that needs the whole sample."""
        return self.problem.require_data()

    def require_own_dynamics(self, what: str) -> None:
        """Refuse ``what`` if it would hold still regressors that move with the series."""
        if names := self.specification.dynamics.own_lags:
            raise ValueError(
                f"{what} would follow the wrong dynamics, as exog has past values of the series "
                f"itself ({quoted(names)}). Use lags= in their place."
            )

    def require_steps(self, times: FloatArray) -> None:
        """Refuse lengths of time that end between the steps of a discrete model."""
        gap = self.specification.dynamics.gap
        if gap and not np.allclose(times, gap * np.rint(times / gap), rtol=1e-6, atol=0):
            raise ValueError(f"{BETWEEN} A step is {gap:.6g} in the time unit.")

    def require_profiles(self) -> tuple[Profile, ...]:
        if not self.fit.profiles:
            raise ValueError("No threshold was estimated in this fit, so there is no profile.")
        return self.fit.profiles

    @property
    def specification(self) -> Specification:
        return self.problem.specification

    @cached_property
    def names(self) -> pd.Index:
        return pd.Index(self.specification.names)

    @cached_property
    def params(self) -> pd.Series:
        return pd.Series(self.fit.params, self.names, copy=True)

    @property
    def regimes(self) -> Regimes:
        """The coefficients of each regime, in the user's units."""
        return self.specification.regimes(self.fit.params)

    @property
    def forecaster(self) -> Forecaster:
        """The engine's filter and simulator at the estimates, net of any entity effects."""
        effects = self.specification.observation.entity_effects
        return self.fit.forecaster(self.problem.without_effects if effects else self.problem)

    @property
    def observed(self) -> pd.Series:
        sample = self.problem.sample
        return pd.Series(sample.values, sample.index, name=sample.name, copy=False)

    @cached_property
    def one_step(self) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each observation given those before it, in standard units."""
        self.require_data()
        return self.forecaster.one_step()

    @cached_property
    def normal_scores(self) -> FloatArray:
        """The standardised residuals."""
        self.require_data()
        return self.forecaster.normal_scores()

    @cached_property
    def state(self) -> State:
        """The filtered state at the last observation, in standard units.

        A panel's is its `group_levels`. Once its data are removed, the groups' own states follow
        those, with each part stacked over the groups.
        """
        problem = self.require_data()
        if not problem.sample.grouped:
            return self.forecaster.final_state()
        values, exog = group_means(problem.sample)
        levels = np.column_stack([values + problem.levels, exog])
        return (levels * self.specification.observation.entity_effects,)

    @property
    def group_levels(self) -> FloatArray:
        """A row for each group: what its entity effect takes from the values and each regressor."""
        return self.state[0]

    @cached_property
    def pool(self) -> Pool:
        """The moments of a whole panel, net of any entity effects."""
        sample = self.require_data().keyed
        keys = float(sample.variable.mean()), float(sample.variable.var())
        return Pool(*sample.marginal, *keys, sample.panel_size)

    @cached_property
    def description(self) -> Description:
        return Description.of(self.require_data().keyed, self.regimes.thresholds)

    @property
    def typical_gap(self) -> float:
        return self.description.gaps[1]

    @property
    def exposure(self) -> Exposure:
        """What the intervals of half-lives need to know of the sample that gave the estimates."""
        description, problem = self.description, self.problem
        if description.exposure:
            return Exposure(*description.exposure)
        # An earlier release did not save it.
        times = tuple(share * description.span for share in description.shares)
        means = (
            problem.sample.exog.mean(axis=0) if problem.has_data else problem.scaling.exog_centre
        )
        return Exposure(times, description.gaps[0], tuple(means.tolist()), False)

    @cached_property
    def rates(self) -> Rates:
        """Each regime's rate of decay and long-run mean."""
        if self.regimes.powers:
            raise ValueError(
                "With powers the rate of return depends on the level, so a regime has no half-life "
                "or long-run mean of its own. Use impulse_responses or first_passage."
            )
        kind = DiscreteRates if self.specification.discrete else Rates
        return kind(self.specification, self.fit, self.exposure)

    @property
    def nobs(self) -> int:
        """The number of observations, without the missing ones."""
        return self.problem.sample.nobs if self.problem.has_data else self.description.nobs

    @property
    def df_model(self) -> int:
        """The number of estimated parameters, thresholds and scales included."""
        sample, count = self.problem.sample, int(self.specification.free.sum())
        if sample.grouped and self.specification.observation.entity_effects:
            count += len(sample.groups)
        return count

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``."""
        return self.nobs - self.df_model

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom under ``use_t``: `df_resid`, or one less than the clusters."""
        return self.fit.cluster_df or self.df_resid

    @property
    def t_df(self) -> int | None:
        """The degrees of freedom of tests and intervals, or None if they use the normal law."""
        return self.df_resid_inference if self.use_t else None

    @cached_property
    def llf(self) -> float:
        fit, problem = self.fit, self.require_data()
        likelihood = problem.likelihood(fit.likelihood, fit.options.substeps)
        total = float(problem.loglike(likelihood, fit.maximum))
        # A drift with powers can explode within a gap, so that the next value has no density.
        return -math.inf if math.isnan(total) and self.specification.dynamics.powers else total

    @cached_property
    def shortfall(self) -> float:
        """A lower bound on how far `llf` lies below its maximum."""
        fit = self.fit
        if fit.origin != "fit" or fit.method.name == fit.likelihood or math.isnan(self.llf):
            return 0.0
        return shortfall(self.require_data(), fit.params, fit.options)

    @property
    def criteria(self) -> dict[str, float]:
        """``llf``, ``aic``, ``bic`` and ``hqic``."""
        log_n = math.log(self.nobs)
        penalties = {"aic": 2.0, "bic": log_n, "hqic": 2 * math.log(log_n)}
        criteria = {name: c * self.df_model - 2 * self.llf for name, c in penalties.items()}
        return {"llf": self.llf} | criteria

    @property
    def criteria_notes(self) -> tuple[Note, ...]:
        """A warning, if `llf` is too far below its maximum to compare models by."""
        if not self.shortfall > 5 + self.df_model / 2:
            return ()
        size = f"at least {self.shortfall:,.0f}" if self.shortfall < 1e9 else "far"
        message = (
            f"The log-likelihood at these estimates lies {size} below its maximum, so it and the "
            "criteria understate this model. The estimates differ from those at the maximum too, "
            f"as when the volatility has the wrong form. Check with method={self.fit.likelihood!r}."
        )
        return (Note.warning(ApproximationWarning, message),)

    def criterion(self, name: str) -> float:
        """One of `criteria`, after issuing any warning about them."""
        warn(self.criteria_notes)
        return self.criteria[name]

    @property
    def notes(self) -> list[str]:
        """What weakens the fit or was doubtful in the input, and how the method was adapted."""
        notes = self.problem.sample.notes + self.fit.notes + self.fit.deferred_notes
        return list(dict.fromkeys(note.message for note in notes + self.criteria_notes))


class Description(NamedTuple):
    """What a summary says about the sample, in a form that outlives the data.

    ``gaps`` holds the least, the median and the greatest time between observations. ``shares`` are
    the fractions of time in each regime, and ``levels`` the thresholds as they are printed.
    ``exposure`` has the fields of an `Exposure`. ``sizes`` are a panel's number of groups, and the
    fewest and most rows in one.
    """

    nobs: int
    first: str
    last: str
    span: float
    gaps: tuple[float, ...]
    shares: tuple[float, ...]
    levels: tuple[str, ...]
    exposure: tuple = ()
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(cls, sample: Sample, thresholds: FloatArray) -> Description:
        steps, variable = sample.steps, sample.variable
        gaps = sample.gaps if sample.lead else steps.gaps
        shares = (steps.gaps @ (steps.keys <= level) / sample.span for level in thresholds)
        parts = np.maximum(np.diff([0.0, *shares, 1.0]), 0.0)
        times, means = (tuple(x.tolist()) for x in (parts * sample.span, sample.exog.mean(axis=0)))
        labels, sizes = sample.index.get_level_values(-1), sample.group_sizes
        first, last = (labels.min(), labels.max()) if sample.grouped else (labels[0], labels[-1])
        panel = sample.grouped and bool(sample.breaks)
        return cls(
            sample.nobs,
            show(first),
            show(last),
            float(gaps.sum()),
            (float(gaps.min()), sample.typical_gap, float(gaps.max())),
            tuple(parts.tolist()),
            tuple(_printed(level, variable) for level in thresholds.tolist()),
            tuple(Exposure(times, float(gaps.min()), means, panel)),
            (len(sizes), int(sizes.min()), int(sizes.max())) if sample.grouped else (),
        )


def _printed(threshold: float, values: FloatArray) -> str:
    """``threshold`` in few digits, but enough that it splits ``values`` in the same place.

    An estimate often lies on an observed value or just below one, where plain rounding could move
    that value to the other regime.
    """
    count, fine = np.count_nonzero(values <= threshold), 1e-4 * np.ptp(values)
    for digits in range(5, 17):
        for rounding in (ROUND_HALF_EVEN, ROUND_CEILING, ROUND_FLOOR):
            short = float(Context(digits, rounding).create_decimal(repr(threshold)))
            if abs(short - threshold) < fine and np.count_nonzero(values <= short) == count:
                return f"{short:.{digits}g}"
    return repr(threshold)
