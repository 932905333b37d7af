"""What the three models share: their data, their likelihood and the ways to get results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import (
    Design,
    Sample,
    append_sample,
    read_formula,
    read_like,
    require_estimable,
)
from ctarmodels.data.containers import is_labelled
from ctarmodels.data.trend import read_trend, with_trend, without_trend
from ctarmodels.estimators.methods import choose_method, likelihood_named
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options
from ctarmodels.exceptions import DataWarning, warn
from ctarmodels.inference import fit as fitting
from ctarmodels.models.arguments import read_constraints, read_options, read_params
from ctarmodels.processes.specification import Specification
from ctarmodels.results import Results

#: Keywords of statsmodels' ``fit`` that only govern what its optimisers print and keep.
_IGNORED = ("disp", "full_output", "iprint")


def require_distinct_names(specification: Specification) -> None:
    names = specification.names
    if clashes := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(
            f"A regressor has the name of one of the model's parameters: {quoted(clashes)}. "
            "Rename it; a constant is supplied by trend='c'."
        )


class Model(LikelihoodModel):
    """A sample and a specification. Subclasses read their arguments into those two."""

    def __init__(self, sample: Sample, specification: Specification) -> None:
        require_distinct_names(specification)
        self._attach(sample, specification, None, True)
        warn(note for note in sample.notes if note.category == DataWarning.__name__)

    def _attach(
        self, sample: Sample, specification: Specification, design: Design | None, has_data: bool
    ) -> None:
        self._sample, self._specification, self._design = sample, specification, design
        values, regressors = sample.values.view(), sample.exog.view()
        values.flags.writeable = regressors.flags.writeable = False
        endog = pd.Series(values, sample.index, name=sample.name, copy=False)
        exog = (
            pd.DataFrame(regressors, sample.index, sample.exog_names) if regressors.size else None
        )
        super().__init__(endog, exog, hasconst=False)
        self.data.ynames = sample.name
        self.data.param_names = list(specification.names)
        self.data.xnames = list(sample.exog_names)
        if not has_data:
            self.endog = self.exog = self.data.endog = self.data.exog = None
            self.data.orig_endog = self.data.orig_exog = None

    @classmethod
    def _from_parts(
        cls,
        sample: Sample,
        specification: Specification,
        design: Design | None,
        has_data: bool = True,
    ) -> Self:
        model = object.__new__(cls)
        model._attach(sample, specification, design, has_data)
        return model

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, times: Any = None, **options: Any
    ) -> Self:
        """Make a model from a patsy formula, such as ``"np.log(y) ~ x1 + x2"``.

        Parameters
        ----------
        formula : str
            Its intercept is the model's ``mean`` or ``const``; ``- 1`` leaves that out.
        data : DataFrame
        subset : array_like, optional
            A mask, or the labels of the rows to use.
        times : str or array_like, optional
            The column of times; by default the index.
        **options
            The model's other arguments.

        Returns
        -------
        The model.
        """
        import patsy

        environment = patsy.EvalEnvironment.capture(options.pop("eval_env", 0), reference=1)
        errors = options.get("measurement_error")
        errors = None if isinstance(errors, bool | np.bool_) else errors
        parts = read_formula(
            formula, data, times=times, subset=subset, errors=errors, eval_env=environment
        )
        if errors is not None:
            options["measurement_error"] = parts.errors
        if not parts.intercept and read_trend(options.setdefault("trend", "n"))["intercept"]:
            raise ValueError(
                f"The formula {formula!r} has no intercept, but trend={options['trend']!r} asks "
                "for one."
            )
        build: Any = cls
        model = build(parts.endog, parts.exog, times=parts.times, **options)
        if not parts.design.rowwise and not np.array_equal(
            model._sample.values, parts.endog.dropna()
        ):
            raise ValueError(
                f"The formula {formula!r} reads other rows, as shift() and diff() do, but the rows "
                "are not in time order or repeat. Sort the data and drop the repeats first."
            )
        clock = replace(model._sample.clock, times=times if isinstance(times, str) else None)
        return cls._from_parts(
            replace(model._sample, clock=clock), model._specification, parts.design
        )

    def __repr__(self) -> str:
        return f"<{self._specification.title} model of {self._sample.name!r}>"

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self._specification.names)

    @property
    def order(self) -> int:
        """The autoregressive order."""
        return self._specification.order

    @property
    def nobs(self) -> int:
        """The number of observations, without the missing ones."""
        return self._problem.sample.nobs

    @property
    def formula(self) -> str | None:
        """The formula from which the model was made, if any."""
        return None if self._design is None else self._design.formula

    @cached_property
    def _problem(self) -> Problem:
        self._require_data()
        return Problem(self._sample, self._specification)

    def _likelihood(
        self, params: Any, method: str | None, options: dict, stationary: bool = True
    ) -> tuple[Any, FloatArray]:
        problem = self._problem
        chosen = choose_method(method, problem.sample, problem.specification)
        substeps = read_options(problem, chosen, options).substeps
        name = likelihood_named(chosen, problem.sample, problem.specification)
        return problem.likelihood(name, substeps), read_params(
            problem, params, stationary=stationary
        )

    def loglike(self, params: Any, method: str | None = None, **options: Any) -> float:
        """The log density of the observations, in their own units.

        Parameters
        ----------
        params : array_like, Series or dict
            A value for each of `param_names`.
        method : str, optional
            A method of `fit` that maximises a likelihood, such as ``"euler"``, names that one.
            Otherwise it is the model's most accurate, which ``llf`` reports.
        **options
            ``substeps``, for ``"hyndman"``.

        Returns
        -------
        float
            Minus infinity where there is no density, as for a ``CAR`` that is not stationary.
        """
        total = self._problem.loglike(*self._likelihood(params, method, options, False))
        return -math.inf if math.isnan(total) else float(total)

    def loglikeobs(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The terms of `loglike`, one for each observation.

        A threshold model scores its first observation by the normal law with the sample's mean
        and variance, so the other terms sum to its conditional likelihood.
        """
        return self._problem.loglikeobs(*self._likelihood(params, method, options))

    def score_obs(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The derivatives of `loglikeobs`, a column for each parameter; NaN for a threshold."""
        scores = np.full((self.nobs, len(self.param_names)), np.nan)
        likelihood = self._likelihood(params, method, options)
        scores[:, self._specification.regular] = self._problem.scores(*likelihood)
        return scores

    def score(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The gradient of `loglike`; NaN for a threshold, in which it need not be smooth."""
        return self.score_obs(params, method, **options).sum(axis=0)

    def hessian(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The second derivatives of `loglike`; NaN for a threshold."""
        regular, likelihood = self._specification.regular, self._likelihood(params, method, options)
        hessian = np.full((len(regular),) * 2, np.nan)
        hessian[np.ix_(regular, regular)] = self._problem.hessian(*likelihood)
        return hessian

    def information(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The observed information: minus `hessian`."""
        return -self.hessian(params, method, **options)

    def predict(
        self,
        params: Any,
        times: Any = None,
        end: Any = None,
        *,
        start: Any = None,
        exog: Any = None,
    ) -> pd.Series:
        """``filter(params).predict(...)``, with the same arguments."""
        return self.filter(params).predict(times, end, start=start, exog=exog)

    def fit(
        self,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        **options: Any,
    ) -> Results:
        """Estimate the parameters.

        Parameters
        ----------
        method, cov_type : str, optional
            The estimator and its covariance; the model's own docstring lists them.
        start_params : array_like, Series or dict, optional
            A start for a likelihood's search, tried besides its own.
        **options
            ``maxiter`` (200) for a search; ``candidates``, the only levels to try for a threshold;
            ``substeps`` (10) for ``"hyndman"`` and ``"min_mse"``; ``max_increment``, the size from
            which ``"qmle"`` and ``"weighted"`` leave a change out; ``adjusted`` (True), whether
            ``"yule_walker"`` divides the autocovariance at lag k by n - k. statsmodels' ``disp``,
            ``full_output`` and ``iprint`` are accepted and change nothing: a fit prints nothing.

        Returns
        -------
        Results
        """
        return self._fit_problem(self._problem, method, cov_type, start_params, options)

    def fit_constrained(
        self,
        constraints: Mapping[str, float],
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        **options: Any,
    ) -> Results:
        """Estimate the parameters while some are held, as in ``{"a1[1]": 0}``.

        A held parameter has no standard error, and the information criteria do not count it. The
        other arguments are those of `fit`.
        """
        held = read_constraints(self._problem, constraints)
        problem = Problem(self._sample, replace(self._specification, held=held))
        return self._fit_problem(problem, method, cov_type, start_params, options)

    def filter(
        self, params: Any, method: str | None = None, cov_type: str | None = None, **options: Any
    ) -> Results:
        """Results at the given parameters, with the likelihood and covariance of a method."""
        problem = self._problem
        chosen = choose_method(method, problem.sample, problem.specification)
        settings = read_options(problem, chosen, options)
        cov_type = fitting.choose_cov_type(cov_type, problem, chosen)
        fit = fitting.evaluate(problem, chosen, settings, cov_type, read_params(problem, params))
        return Results(self, problem, fit)

    def _fit_problem(
        self, problem: Problem, method: str | None, cov_type: str | None, start: Any, options: dict
    ) -> Results:
        chosen = choose_method(method, problem.sample, problem.specification)
        options = {name: value for name, value in options.items() if name not in _IGNORED}
        settings = read_options(problem, chosen, options | {"start_params": start})
        return self._estimate(problem, chosen.name, cov_type, settings)._warn()

    def _estimate(
        self, problem: Problem, method: str | None, cov_type: str | None, options: Options
    ) -> Results:
        chosen = choose_method(method, problem.sample, problem.specification)
        cov_type = fitting.choose_cov_type(cov_type, problem, chosen)
        self._require_fittable(problem)
        return Results(self, problem, fitting.estimate(problem, chosen, options, cov_type))

    def _require_fittable(self, problem: Problem) -> None:
        """Refuse a sample that is too small to estimate the parameters from."""
        specification = problem.specification
        least = specification.least_observations
        require_estimable(
            problem.sample, least_observations=least, intercept=specification.intercept
        )

    def _require_valid(self, sample: Sample, intercept: bool | None) -> None:
        """Refuse a sample that has no likelihood; for None, let collinear regressors pass."""
        checked = replace(sample, exog_names=()) if intercept is None else sample
        require_estimable(checked, least_observations=3, intercept=bool(intercept))

    def _require_data(self) -> None:
        if self.endog is None:
            raise ValueError(
                "The data were removed, and this needs them. The summary, tests on the parameters "
                "and forecasts still work, and apply(data) attaches data again."
            )

    def _without_data(self) -> Self:
        design = None if self._design is None else self._design.without_data()
        return self._from_parts(self._sample.tail(1), self._specification, design, False)

    def _with_data(self, endog: Any, exog: Any, times: Any, errors: Any, extend: bool) -> Self:
        """This model on its sample followed by new rows if ``extend``, or else on those alone."""
        trend = self._specification.trend
        old, clock = without_trend(self._sample, trend), self._sample.clock
        if self._design is not None:
            if isinstance(endog, pd.DataFrame):
                if times is None and clock.times in endog.columns:
                    times = clock.times
                given = times, errors
                times, errors = (endog.get(x, x) if isinstance(x, str) else x for x in given)
                exog = endog if exog is None and old.exog_names else exog
            endog = self._design.response(endog)
            exog = self._design.regressors(exog) if old.exog_names and exog is not None else exog
        ties = old.errors is not None or getattr(self._specification, "noise", False)
        if extend:
            sample = append_sample(old, endog, exog, times=times, errors=errors, allow_ties=ties)
        else:
            sample = read_like(old, endog, exog, times=times, errors=errors, allow_ties=ties)
        has_times = extend or times is not None or is_labelled(endog)
        sample = with_trend(sample, trend, self._sample if has_times else None)
        self._require_valid(sample, None)
        warn(note for note in sample.notes if note.category == DataWarning.__name__)
        sample = replace(sample, notes=tuple(dict.fromkeys(old.notes * extend + sample.notes)))
        return self._from_parts(sample, self._specification, self._design)
