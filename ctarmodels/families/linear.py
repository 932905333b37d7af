"""The family of `CAR`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.closed_form.least_squares import as_one_regime
from ctarmodels.estimators.methods import Method, most_accurate
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.exceptions import Note
from ctarmodels.families.base import Family, Section
from ctarmodels.forecasting.averages import ConditionedAverages
from ctarmodels.forecasting.conditioning import Conditioned
from ctarmodels.forecasting.linear import ConditionedLinear
from ctarmodels.inference.cautions import linear as linear_cautions
from ctarmodels.inference.cautions import process as cautions
from ctarmodels.inference.cautions.regressors import of_wandering
from ctarmodels.inference.covariance.information import (
    Formula,
    arato_covariance,
    likelihood_covariance,
    linear_regression_covariance,
)
from ctarmodels.inference.rates.first_values import given_first_values
from ctarmodels.inference.record import FitRecord
from ctarmodels.processes.car import CARProcess
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.threshold import CTAR_TRIM, ThresholdSpecification


class LinearFamily(Family):
    def forecaster(self, specification: Specification) -> type[Conditioned]:
        return ConditionedLinear if specification.by_kalman else ConditionedAverages

    def cov_types(self, problem: Problem, method: Method) -> list[str]:
        specification = problem.standard_specification
        plain = specification.is_pure(problem.sample) and not specification.conditional
        plain = plain and not specification.estimates_weekend
        return [name for name in super().cov_types(problem, method) if plain or name != "arato"]

    def covariance_formula(
        self, problem: Problem, method: Method, options: Options, cov_type: str
    ) -> Formula:
        sample, specification = problem.standard_sample, problem.standard_specification
        if cov_type == "arato":
            return lambda estimate: arato_covariance(sample, specification, estimate.params)
        if method.closed_form:
            return lambda x: linear_regression_covariance(problem, x.params, cov_type == "HC0")
        if specification.concentrates_effects and options.correct_bias:
            return partial(likelihood_covariance, problem, "restricted", options.substeps, cov_type)
        return super().covariance_formula(problem, method, options, cov_type)

    def cautions(
        self, problem: Problem, method: Method, params: FloatArray, cov_type: str
    ) -> list[Note]:
        specification, standard = problem.standard_specification, problem.standardise(params)
        regimes, b = specification.regimes(standard), specification.unpack(standard).b
        if specification.conditional and specification.held.get(f"a{specification.order}") == 0:
            persistent = linear_cautions.of_unit_root(problem)
        else:
            persistent = cautions.of_persistence(problem, standard)
        # A far start makes the fit look persistent, and is then the cause to name.
        far = linear_cautions.of_start(problem, method, standard, bool(persistent))
        notes = [
            *(linear_cautions.of_straight_line(problem, standard) or far or persistent),
            *of_wandering(problem),
            *linear_cautions.of_aliases(problem, method, standard),
            *cautions.of_near_ties(problem),
            *cautions.of_whiteness(problem, regimes, b),
            *linear_cautions.of_moving_average(problem, b),
            *cautions.of_spacing(problem, method, regimes, cov_type),
        ]
        if not any(note.category for note in notes):
            notes += linear_cautions.of_inefficiency(problem, method, standard)
        return notes

    def complete(self, problem: Problem, fit: FitRecord, standard: PointEstimate) -> FitRecord:
        specification: Any = problem.specification
        if fit.panel and not (specification.conditional or specification.entity_effects):
            process = partial(self.forecaster(specification), method=fit.method, substeps=0)
            return given_first_values(
                problem, fit, lambda params: process(problem, params=params).one_step()
            )
        if not (specification.concentrates_effects and fit.options.correct_bias):
            return fit
        message = (
            "Entity effects bias the rates upward, so these estimates maximise the restricted "
            "likelihood; fit(correct_bias=False) maximises the one that is reported."
        )
        return replace(fit, notes=(*fit.notes, Note(message)))

    def gain(self, problem: Problem, standard: FloatArray, options: Options) -> float:
        best = most_accurate(problem).estimate(problem, Options(replicate=True)).objective
        return best - problem.likelihood("mle").loglike(standard)

    def process(self, specification: Any, params: FloatArray, **options: Any) -> CARProcess:
        fitted = specification.unpack(params)
        return CARProcess(fitted.a, fitted.sigma, fitted.mean, fitted.b, **options)

    def sections(self, specification: Any, regimes: Sequence[str]) -> list[Section]:
        count = len(specification.names) - len(specification.added)
        return [Section("Process", np.arange(count))]

    def without_thresholds(self, specification: Any) -> tuple[Specification, str | None]:
        return specification, "mle"

    def with_thresholds(
        self, problem: Problem, method: Method
    ) -> tuple[ThresholdSpecification, str | None]:
        linear: Any = problem.specification
        if linear.ties:
            raise ValueError(
                "A CAR with constraints between its parameters has no threshold version to be "
                "compared with. Use method='sup_lm'."
            )
        single = replace(
            as_one_regime(linear),
            intercept=linear.entity_effects or (linear.intercept and "mean" not in linear.held),
            window=linear.window,
            entity_effects=linear.entity_effects,
            trim=CTAR_TRIM,
            ma_order=linear.ma_order,
            noise=linear.noise,
            known_errors=problem.sample.errors is not None,
            shocks=linear.shocks,
            estimates_weekend=linear.estimates_weekend,
        )
        # The regression belongs to the mean, and is taken out before this model is fitted.
        kept = {name: x for name, x in linear.held.items() if name not in linear.exog_names}
        held = {
            own: kept[base] for own in single.names if (base := own.removesuffix("[0]")) in kept
        }
        return replace(single, held=held), "girsanov" if method.name == "girsanov" else None
