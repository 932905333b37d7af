"""What the three models share: their data, their likelihood and the ways to get results."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample, read_formula
from ctarmodels.data.trend import read_trend
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation.methods import choose_method, most_accurate
from ctarmodels.exceptions import DataWarning, warn
from ctarmodels.inference import fitting
from ctarmodels.inference.record import FitRecord
from ctarmodels.models.arguments import read_constraints, read_options, read_params
from ctarmodels.models.options import outside_of
from ctarmodels.results import Results
from ctarmodels.results.panel import results_of
from ctarmodels.specification.base import Specification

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
        self._attach(Problem(sample, specification))
        warn(note for note in sample.notes if note.category == DataWarning.__name__)

    def _attach(self, problem: Problem) -> None:
        sample, specification = problem.sample, problem.specification
        self._stored, self._sample, self._specification = problem, sample, specification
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
        if not problem.has_data:
            self.endog = self.exog = self.data.endog = self.data.exog = None
            self.data.orig_endog = self.data.orig_exog = None

    @classmethod
    def _from_problem(cls, problem: Problem) -> Self:
        """The model of a problem's sample, with nothing held."""
        model, free = object.__new__(cls), problem.specification.constrained()
        model._attach(Problem(problem.sample, free, None, problem.design, problem.has_data))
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
        outside = outside_of(options.get("threshold_variable"), data)
        companions = {"times": times, "errors": errors, "outside": outside}
        companions["groups"] = options.pop("groups", None)
        parts = read_formula(formula, data, subset=subset, eval_env=environment, **companions)
        if outside is not None:
            options["threshold_variable"] = parts.outside
        if errors is not None:
            options["measurement_error"] = parts.errors
        if not parts.intercept and read_trend(options.setdefault("trend", "n"))["intercept"]:
            raise ValueError(
                f"The formula {formula!r} has no intercept, but trend={options['trend']!r} asks "
                "for one."
            )
        build: Any = cls
        model = build(parts.endog, parts.exog, times=parts.times, groups=parts.groups, **options)
        if not parts.design.order_free:
            opening = f"The formula {formula!r} reads other rows, as shift() and diff() do"
            if model._sample.grouped:
                raise ValueError(
                    f"{opening}, which in a panel may be another group's. Make such columns first, "
                    "with groupby."
                )
            if not np.array_equal(model._sample.values, parts.endog.dropna()):
                raise ValueError(
                    f"{opening}, but the rows are not in time order or repeat. Sort the data and "
                    "drop the repeats first."
                )
        clock = replace(model._sample.clock, times=times if isinstance(times, str) else None)
        sample = replace(model._sample, clock=clock)
        return cls._from_problem(Problem(sample, model._specification, design=parts.design))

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
        design = self._stored.design
        return None if design is None else design.formula

    @property
    def _problem(self) -> Problem:
        return self._stored.require_data()

    def _likelihood(
        self, params: Any, method: str | None, options: dict, stationary: bool = True
    ) -> tuple[Problem, Any, FloatArray]:
        """The problem at the best of any delays, its likelihood, and the vector of ``params``."""
        problem = self._problem
        chosen = choose_method(method, problem)
        substeps = read_options(problem, chosen, options).substeps
        name = chosen.likelihood_for(problem)
        vector = read_params(problem, params, stationary=stationary)
        problem = problem.at_best_delay(name, substeps, problem.standardise(vector))
        return problem, problem.likelihood(name, substeps), vector

    def loglike(self, params: Any, method: str | None = None, **options: Any) -> float:
        """The log density of the observations, in their own units.

        Parameters
        ----------
        params : array_like, Series or dict
            A value for each of `param_names`. Of several delays, the best at these values counts.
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
        total = Problem.loglike(*self._likelihood(params, method, options, False))
        return -math.inf if math.isnan(total) else float(total)

    def loglikeobs(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The terms of `loglike`, one for each observation.

        A threshold model scores its first observation by the normal law with the sample's mean
        and variance, so the other terms sum to its conditional likelihood.
        """
        return Problem.loglikeobs(*self._likelihood(params, method, options))

    def score_obs(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The derivatives of `loglikeobs`, a column for each parameter; NaN as in `score`."""
        scores = np.full((self.nobs, len(self.param_names)), np.nan)
        likelihood = self._likelihood(params, method, options)
        scores[:, self._specification.regular] = Problem.scores(*likelihood)
        return scores

    def score(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The gradient of `loglike`; NaN for a tied parameter, and for a threshold at a jump."""
        return self.score_obs(params, method, **options).sum(axis=0)

    def hessian(self, params: Any, method: str | None = None, **options: Any) -> FloatArray:
        """The second derivatives of `loglike`; NaN as in `score`."""
        regular, likelihood = self._specification.regular, self._likelihood(params, method, options)
        hessian = np.full((len(regular),) * 2, np.nan)
        hessian[np.ix_(regular, regular)] = Problem.hessian(*likelihood)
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
        threshold_variable: Any = None,
    ) -> pd.Series:
        """``filter(params).predict(...)``, with the same arguments."""
        return self.filter(params).predict(
            times, end, start=start, exog=exog, threshold_variable=threshold_variable
        )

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
            which ``"qmle"`` and ``"weighted"`` leave a change out; ``enforce_stationarity``, which
            keeps a threshold model stationary and makes the default method a likelihood;
            ``correct_bias`` (True), whether estimates are corrected for a ``CAR``'s entity effects,
            and for the bias of the moment filter; ``threshold_uncertainty`` (True), whether a
            likelihood's covariance and intervals are averaged over its thresholds, which a closed
            form's never are; ``adjusted`` (True), whether ``"yule_walker"`` divides the
            autocovariance at lag ``k`` by ``n - k``. statsmodels' ``disp``, ``full_output`` and
            ``iprint`` are accepted and change nothing: a fit prints nothing.

        Returns
        -------
        Results
        """
        return self._fit_problem(self._problem, method, cov_type, start_params, options)

    def fit_constrained(
        self,
        constraints: Any,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        **options: Any,
    ) -> Results:
        """Estimate the parameters while some are held, or tied to each other.

        ``constraints`` is a dict such as ``{"a1[1]": 0}``, or linear equations as statsmodels takes
        them: ``"a1[0] = a1[2], threshold[0] = -threshold[1]"``, a list of such texts, or ``(R,
        q)``. A held parameter has no standard error, a tied one has that of what it follows, and
        the information criteria count neither. The other arguments are those of `fit`.
        """
        specification = read_constraints(self._problem, constraints)
        problem = Problem(self._sample, specification, design=self._stored.design)
        return self._fit_problem(problem, method, cov_type, start_params, options)

    def filter(
        self, params: Any, method: str | None = None, cov_type: str | None = None, **options: Any
    ) -> Results:
        """Results at the given parameters, with the likelihood and covariance of a method."""
        problem = self._problem
        chosen = choose_method(method, problem)
        settings = read_options(problem, chosen, options)
        if self._specification.switching.delays:
            problem = self._likelihood(params, method, options)[0]
        fit = fitting.evaluate(problem, chosen, settings, cov_type, read_params(problem, params))
        return self._results(problem, fit)

    def _fit_problem(
        self, problem: Problem, method: str | None, cov_type: str | None, start: Any, options: dict
    ) -> Results:
        chosen = choose_method(method, problem)
        needs_likelihood = options.get("enforce_stationarity") or cov_type == "cluster"
        if method is None and chosen.closed_form and needs_likelihood:
            chosen = most_accurate(problem)
        options = {name: value for name, value in options.items() if name not in _IGNORED}
        settings = read_options(problem, chosen, options | {"start_params": start})
        fit = fitting.fit(problem, chosen, settings, cov_type)
        warn(fitting.notes_to_warn(problem, fit))
        return self._results(problem, fit)

    def _results(self, problem: Problem, fit: FitRecord) -> Results:
        return results_of(self, problem, fit, self._from_problem)
