"""The family of `CTAR` and `ThresholdDiffusion`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.estimators.methods import Method, most_accurate
from ctarmodels.estimators.optimize.ascent import Ascent
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, Profile
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.exceptions import Note
from ctarmodels.families.base import Family, Section, pace
from ctarmodels.forecasting.threshold import ConditionedThreshold
from ctarmodels.inference.cautions import process as cautions
from ctarmodels.inference.cautions.threshold import of_zeros
from ctarmodels.inference.covariance.filter_bias import burst_bias, filter_bias
from ctarmodels.inference.covariance.information import Formula
from ctarmodels.inference.covariance.regression import regression_covariance
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.thresholds import additions
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.threshold import ThresholdSpecification


class ThresholdFamily(Family):
    forecaster = ConditionedThreshold

    def covariance_formula(
        self, problem: Problem, method: Method, options: Options, cov_type: str
    ) -> Formula:
        if not method.closed_form:
            return super().covariance_formula(problem, method, options, cov_type)
        regression = problem.regression(problem.standard_options(options).max_increment)
        model, flags = (
            problem.standard_specification,
            (method.name == "weighted", cov_type == "HC0"),
        )
        return lambda x: regression_covariance(regression, model, model.unpack(x.params), *flags)

    def cautions(
        self, problem: Problem, method: Method, params: FloatArray, cov_type: str
    ) -> list[Note]:
        standard = problem.standardise(params)
        regimes = problem.standard_specification.unpack(standard)
        return [
            *cautions.of_persistence(problem, standard),
            *cautions.of_near_ties(problem),
            *cautions.of_whiteness(problem, regimes, np.empty(0)),
            *cautions.of_spacing(problem, method, regimes, cov_type, widened=method.closed_form),
            *of_zeros(problem, regimes),
        ]

    def complete(
        self, problem: Problem, fit: FitRecord, standard: FloatArray, profiles: tuple[Profile, ...]
    ) -> FitRecord:
        regimes = problem.standard_specification.unpack(standard)
        fit = additions.with_thresholds(problem, fit, regimes, profiles)
        if fit.method.closed_form:
            return additions.with_spacing_errors(problem, fit, regimes)
        if fit.method.name != "gaussian" or regimes.count == 1:
            return fit
        if problem.specification.shocks.brownian:
            bias = filter_bias(problem, fit.method, standard)[np.newaxis]
            return additions.with_errors(problem, fit, bias, "The filter's approximation")
        # The model's own shocks and bursts on a continuous path count as equally likely.
        bias = np.outer([0.0, 1.0], burst_bias(problem, fit.method, standard))
        return additions.with_errors(problem, fit, bias, "The unseen path within each gap likely")

    def gain(self, problem: Problem, standard: FloatArray, options: Options) -> float:
        specification = problem.standard_specification
        likelihood = problem.likelihood(most_accurate(problem).name)
        starts, openings = Starts(problem.standard_sample, specification, False), [standard]
        if len(specification.searched) and not len(specification.added):
            sets = starts.thresholds(options.candidates)
            tried = np.array([start for levels in sets for start in starts(levels)])
            openings.append(tried[np.argmax(likelihood.totals(tried))])
        ascent = Ascent(likelihood, np.flatnonzero(specification.regular), *starts.bounds(False))
        best = max(ascent.climb(opening, 0.5, 4).value for opening in openings)
        return best - float(likelihood.totals(standard[np.newaxis])[0])

    def process(self, specification: Any, params: FloatArray, **options: Any) -> Any:
        regimes = specification.unpack(params)
        shared = regimes.sigma, regimes.thresholds
        if specification.diffusion:
            slope = -regimes.a[:, 0]
            return ThresholdDiffusionProcess(
                regimes.const, slope, *shared, regimes.gamma, **options
            )
        return CTARProcess(regimes.a, regimes.const, *shared, regimes.boundary, **options)

    def sections(
        self, specification: Any, params: FloatArray, regimes: Sequence[str]
    ) -> list[Section]:
        own, sigmas, sections = specification.switching_variance, specification.sigma_positions, []
        for j, a in enumerate(specification.unpack(params).a):
            caption = f"Regime {j}: {regimes[j]}, {pace(a)}" if regimes else pace(a).capitalize()
            positions = np.append(specification.drift_positions[j], sigmas[j : j + own])
            sections.append(Section(caption, positions))
        shared = np.append(sigmas[: 1 - own], specification.at("gamma"))
        fixed = (("gamma", specification.gamma),) * bool(specification.gamma)
        return [*sections, Section("Volatility", shared, fixed)]

    def without_thresholds(self, specification: Any) -> tuple[Specification, str | None]:
        single = replace(specification.with_regimes(1), boundary="A")
        if not single.diffusion:
            return single, "gaussian"
        return single, None if len(single.added) else "qmle"

    def with_thresholds(
        self, problem: Problem, method: Method
    ) -> tuple[ThresholdSpecification, str | None]:
        specification: Any = problem.specification
        return specification, method.name
