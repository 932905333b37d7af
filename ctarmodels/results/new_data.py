"""The same parameters on more data, or on other data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import pandas as pd

from ctarmodels._checks import (
    check_flag,
)
from ctarmodels.data import append_sample, fill_lead, read_like
from ctarmodels.data.groups import without_short_groups
from ctarmodels.data.input.columns import has_column
from ctarmodels.data.input.values import is_labelled
from ctarmodels.data.trend import with_trend, without_trend
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import choose_method
from ctarmodels.exceptions import DataWarning, warn
from ctarmodels.inference import fitting
from ctarmodels.results.base import BaseResults
from ctarmodels.specification.base import Specification


def _allowing(specification: Specification, rounding: float) -> Specification:
    """The model with a delay and a window that match new times to within their ``rounding``."""
    model: Any = specification
    if model.observation.window is not None:
        model = model.changed(window=model.observation.window.allowing(rounding))
    if model.switching.longest and rounding > model.switching.slack:
        model = replace(model, switching=replace(model.switching, slack=rounding))
    return model


class NewDataResults(BaseResults):
    """The part of `Results` that takes new observations."""

    def append(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        measurement_error: Any = None,
        threshold_variable: Any = None,
        groups: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for the data followed by new observations, at the same parameters.

        Parameters
        ----------
        endog : array_like
            The new observations, or for a model from a formula the new rows of its frame. Values
            without times continue the index.
        exog, times, measurement_error, threshold_variable : array_like, optional
            Their regressors, times, known standard deviations and outside threshold variable,
            where the model needs them. The last may be a column of ``endog`` or ``exog``.
        groups : array_like or str, optional
            For a panel, the group of each row, unless the index or the fitted column gives it.
            Entity effects follow all the rows that the results then have.
        refit : bool, default False
            Estimate the parameters again, by the same method.

        Returns
        -------
        Results
        """
        self._problem.require_data()
        return self._moved(
            self._read(endog, exog, times, measurement_error, threshold_variable, groups, True),
            refit,
        )

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = None,
        measurement_error: Any = None,
        threshold_variable: Any = None,
        groups: Any = None,
        refit: bool = False,
    ) -> Self:
        """Results for another series, at the same parameters; the arguments are `append`'s.

        A trend keeps its origin, so it has the same value at the same time in both series. It
        starts again from zero for bare values, and under ``dt`` for labels that do not compare.
        """
        return self._moved(
            self._read(endog, exog, times, measurement_error, threshold_variable, groups, False),
            refit,
        )

    def _read(
        self,
        endog: Any,
        exog: Any,
        times: Any,
        errors: Any,
        outside: Any,
        groups: Any,
        extend: bool,
    ) -> Problem:
        """The problem of the sample followed by new rows if ``extend``, or else of those alone."""
        fitted, specification = self._problem.sample, self._problem.specification
        trend, design = specification.dynamics.trend, self._problem.design
        old, clock = without_trend(fitted, trend), fitted.clock
        outside, switching = self._outside(outside, exog, endog), specification.switching
        if switching.rule.outside and outside is None:
            raise ValueError(
                f"The regime follows {switching.name!r}, so the new rows need its values: pass "
                "threshold_variable."
            )
        if design is None and has_column(endog, switching.name) and endog.shape[1:] > (1,):
            endog = endog.drop(columns=switching.name)
        if design is not None:
            if isinstance(endog, pd.DataFrame):
                if times is None and clock.times in endog.columns:
                    times = clock.times
                if groups is None and old.grouped and old.index.names[0] in endog.columns:
                    groups = old.index.names[0]
                given = times, errors, groups
                times, errors, groups = (
                    endog.get(x, x) if isinstance(x, str) else x for x in given
                )
                exog = endog if exog is None and old.exog_names else exog
            endog = design.response(endog)
            exog = design.regressors(exog) if old.exog_names and exog is not None else exog
        ties = old.errors is not None or specification.observation.noise
        more = {"times": times, "errors": errors, "allow_ties": ties, "outside": outside}
        if groups is not None and extend and not old.grouped:
            raise ValueError("The model is of one series, so append takes no groups.")
        more["groups"] = groups
        if extend:
            sample = append_sample(old, endog, exog, **more)
        else:
            sample = read_like(old, endog, exog, **more, complete=False)
            specification = _allowing(specification, sample.clock.rounding)
            switching, effects = specification.switching, specification.observation.entity_effects
            sample = without_short_groups(sample, effects, switching.unreached(sample))
            specification.require_reach(sample)
            sample = fill_lead(sample, switching.unreached(sample))
            if sample.grouped and not old.grouped:
                raise ValueError(
                    "The model is of one series, and the new data are a panel. Apply it to each "
                    "group, or give the panel's own model these parameters with filter."
                )
        has_times = extend or times is not None or is_labelled(endog)
        sample = with_trend(sample, trend, fitted if has_times else None)
        specification.require_valid(sample, any_regressors=True)
        warn(note for note in sample.notes if note.category == DataWarning.__name__)
        sample = replace(sample, notes=tuple(dict.fromkeys(old.notes * extend + sample.notes)))
        return Problem(sample, specification, design=design)

    def _moved(self, problem: Problem, refit: bool) -> Self:
        fit = self._fit
        if check_flag("refit", refit):
            method = choose_method(fit.method.name, problem)
            fit = fitting.fit(problem, method, fit.options, fit.cov_type)
            warn(fitting.warnings_of(problem, fit))
        elif fit.origin == "fit":
            fit = replace(fit, origin="other data")
        moved = type(self)(self._model_of(problem), problem, fit, self._model_of)
        moved.use_t = self.use_t
        return moved
