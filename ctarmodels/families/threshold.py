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
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.estimators.threshold.starts import Starts
from ctarmodels.exceptions import Note
from ctarmodels.families.base import Family, Section
from ctarmodels.forecasting.conditioning import Conditioned
from ctarmodels.forecasting.recursive import ConditionedExtended
from ctarmodels.forecasting.threshold import ConditionedThreshold
from ctarmodels.inference import corrections
from ctarmodels.inference.cautions import process as cautions
from ctarmodels.inference.cautions.spacing import of_biases
from ctarmodels.inference.cautions.threshold import of_zeros
from ctarmodels.inference.covariance.information import Formula
from ctarmodels.inference.covariance.regression import regression_covariance
from ctarmodels.inference.record import FitRecord
from ctarmodels.inference.thresholds.additions import with_thresholds
from ctarmodels.processes.threshold import CTARProcess, ThresholdDiffusionProcess
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.threshold import ThresholdSpecification


class ThresholdFamily(Family):
    def forecaster(self, specification: Specification) -> type[Conditioned]:
        return ConditionedExtended if specification.extended else ConditionedThreshold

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
        regimes = problem.standard_specification.unpack(standard).about(problem.standard_sample)
        b = np.empty(0) if regimes.extension is None else regimes.extension.b
        return [
            *cautions.of_persistence(problem, standard),
            *cautions.of_near_ties(problem),
            *cautions.of_whiteness(problem, regimes, b),
            *cautions.of_spacing(problem, method, regimes, cov_type),
            *of_zeros(problem, regimes),
        ]

    def complete(self, problem: Problem, fit: FitRecord, standard: PointEstimate) -> FitRecord:
        specification = problem.standard_specification
        regimes = specification.unpack(standard.params)
        fit = with_thresholds(problem, fit, regimes, problem.restore(standard).profiles)
        if fit.method.closed_form:
            return replace(fit, notes=fit.notes + of_biases(problem, fit, regimes))
        # Over a gap a linear drift of a held regime keeps the state normal, and the filter exact.
        biased = specification.curved or (regimes.count > 1 and not regimes.switching.held)
        if biased and fit.options.correct_bias and fit.method.name == fit.likelihood == "gaussian":
            return corrections.for_filter(problem, fit, bool(standard.bounded))
        return fit

    def gain(self, problem: Problem, standard: FloatArray, options: Options) -> float:
        specification = problem.standard_specification
        likelihood = problem.likelihood(most_accurate(problem).name)
        starts, openings = Starts(problem.standard_sample, specification, False), [standard]
        if len(specification.searched) and not len(specification.added):
            sets = starts.thresholds(options.candidates)
            tried = np.array([start for levels in sets for start in starts(levels)])
            openings.append(tried[np.argmax(likelihood.totals(tried))])
        ascent = Ascent(likelihood, np.flatnonzero(specification.climbed), *starts.bounds(False))
        best = max(ascent.climb(opening, 0.5, 4).value for opening in openings)
        return best - float(likelihood.totals(standard[np.newaxis])[0])

    def process(self, specification: Any, params: FloatArray, **options: Any) -> Any:
        regimes = specification.unpack(params)
        shared = regimes.sigma, regimes.thresholds
        if (extension := regimes.extension) is not None:
            options["powers"] = dict(zip(regimes.powers, regimes.power_coefficients.T, strict=True))
            options |= {"b": extension.b} if len(extension.b) else {}
            if regimes.smooth:
                options |= {"transition": extension.transition, "width": extension.widths}
            if regimes.count > 1 and (kind := extension.switching.kind) != "level":
                options |= {"threshold_variable": kind, "delay": extension.switching.delay}
        if specification.diffusion:
            slope = -regimes.a[:, 0]
            return ThresholdDiffusionProcess(
                regimes.const, slope, *shared, regimes.gammas, **options
            )
        return CTARProcess(regimes.a, regimes.const, *shared, regimes.boundary, **options)

    def sections(self, specification: Any, regimes: Sequence[str]) -> list[Section]:
        sections, at = [], specification.at
        for j in range(specification.k_regimes):
            caption = f"Regime {j}: {regimes[j]}" if regimes else "Process"
            fixed = tuple((f"gamma[{j}]", x) for x in specification.gammas[j : j + 1])
            sections.append(Section(caption, specification.own_positions(j), fixed))
        shown = np.concatenate([section.positions for section in sections])
        fixed = (("gamma", specification.gamma),) * bool(
            specification.gamma and not specification.gammas
        )
        widths = tuple((f"width[{k}]", x) for k, x in enumerate(specification.widths or ()))
        return [
            *sections,
            Section("Return from outside the band", np.setdiff1d(at("rate"), shown)),
            Section("Volatility", np.setdiff1d(at("sigma", "gamma"), shown), fixed),
            Section("Moving average and measurement error", at("b", "noise_sd")),
            Section(f"{specification.transition.capitalize()} transition", at("width"), widths),
        ]

    def without_thresholds(self, specification: Any) -> tuple[Specification, str | None]:
        single = replace(specification.with_regimes(1), boundary="A")
        return single, None if single.diffusion or single.has_linear_steps else "gaussian"

    def with_thresholds(
        self, problem: Problem, method: Method
    ) -> tuple[ThresholdSpecification, str | None]:
        specification: Any = problem.specification
        # The closed forms' test of the drift knows one series, in linear regimes of its level.
        plain = not (method.closed_form and (specification.extended or problem.sample.grouped))
        return specification, (method if plain else most_accurate(problem)).name
