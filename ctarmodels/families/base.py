"""The questions that a fit, its tests and its results put to a family of models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.exceptions import Note
from ctarmodels.forecasting.conditioning import Conditioned
from ctarmodels.inference.covariance.information import Formula, likelihood_covariance
from ctarmodels.inference.record import FitRecord
from ctarmodels.specifications.base import Specification
from ctarmodels.specifications.threshold import ThresholdSpecification


class Section(NamedTuple):
    """Parameters that a summary shows together, followed by ``fixed`` values that are none."""

    caption: str
    positions: IntArray
    fixed: tuple[tuple[str, float], ...] = ()


class Family:
    """``params`` are in the user's units, and ``standard`` are the same in standard ones."""

    def forecaster(self, specification: Specification) -> type[Conditioned]:
        """The class that conditions the model on a sample, under Brownian shocks."""
        raise NotImplementedError

    def cov_types(self, problem: Problem, method: Method) -> list[str]:
        """The covariances that a fit may have, with the default first."""
        # No law of the shocks is exactly right, and the sandwich does not need it to be.
        robust = not problem.specification.shocks.brownian
        return sorted(method.cov_types, key=lambda name: robust and name != "sandwich")

    def covariance_formula(
        self, problem: Problem, method: Method, options: Options, cov_type: str
    ) -> Formula:
        return partial(likelihood_covariance, problem, method.name, options.substeps, cov_type)

    def cautions(
        self, problem: Problem, method: Method, params: FloatArray, cov_type: str
    ) -> list[Note]:
        """What weakens a fit at these parameters."""
        raise NotImplementedError

    def complete(self, problem: Problem, fit: FitRecord, standard: PointEstimate) -> FitRecord:
        """The fit with what only this family knows of its accuracy."""
        return fit

    def gain(self, problem: Problem, standard: FloatArray, options: Options) -> float:
        """How much higher than at ``standard`` a quick search of the best likelihood gets."""
        raise NotImplementedError

    def process(self, specification: Any, params: FloatArray, **options: Any) -> Any:
        """The public process."""
        raise NotImplementedError

    def sections(self, specification: Any, regimes: Sequence[str]) -> list[Section]:
        """The summary of all but the thresholds; ``regimes`` says where each one holds."""
        raise NotImplementedError

    def without_thresholds(self, specification: Any) -> tuple[Specification, str | None]:
        """The one-regime model, and the method by which a test of linearity fits it."""
        raise NotImplementedError

    def with_thresholds(
        self, problem: Problem, method: Method
    ) -> tuple[ThresholdSpecification, str | None]:
        """The model in a form that can take more regimes, and the method for that."""
        raise NotImplementedError
