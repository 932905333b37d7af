"""A sample and a specification, joined to the standard units in which all the work is done."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.estimators.likelihoods import ThresholdLikelihood, likelihood_of
from ctarmodels.estimators.methods import Method
from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.estimators.scaling import Scaling
from ctarmodels.processes.specification import (
    Specification,
    ThresholdSpecification,
)


class Problem:
    """``sample`` and ``specification`` are in the user's units, as are all ``params`` here."""

    def __init__(
        self, sample: Sample, specification: Specification, scaling: Scaling | None = None
    ) -> None:
        self.sample, self.specification = sample, specification
        self.scaling = scaling or Scaling.of(sample, specification)
        self._likelihoods: dict[tuple[str, int], Any] = {}

    def __reduce__(self) -> tuple:
        return Problem, (self.sample, self.specification, self.scaling)

    @cached_property
    def standard_sample(self) -> Sample:
        return self.scaling.sample(self.sample)

    @cached_property
    def standard_specification(self) -> Any:
        return self.scaling.specification(self.specification)

    def standardise(self, params: FloatArray) -> FloatArray:
        return self.scaling.params(self.specification, params)

    def solve(self, method: Method, options: Options) -> Estimate:
        """The estimate, in standard units."""
        options = self.scaling.options(self.specification, options)
        return method.estimate(self.standard_sample, self.standard_specification, options)

    def restore(self, estimate: Estimate) -> Estimate:
        return self.scaling.restore(self.sample, self.specification, estimate)

    def likelihood(self, name: str, substeps: int = Options.substeps) -> Any:
        """A likelihood in standard units."""
        if (name, substeps) not in self._likelihoods:
            sample, specification = self.standard_sample, self.standard_specification
            self._likelihoods[name, substeps] = likelihood_of(name, sample, specification, substeps)
        return self._likelihoods[name, substeps]

    def loglike(self, likelihood: Any, params: FloatArray) -> float:
        if isinstance(likelihood, ThresholdLikelihood):
            return float(self.loglikeobs(likelihood, params).sum())
        total = likelihood.loglike(self.standardise(params))
        return total - self.sample.nobs * math.log(self.scaling.scale)

    def loglikeobs(self, likelihood: Any, params: FloatArray) -> FloatArray:
        return likelihood.loglikeobs(self.standardise(params)) - math.log(self.scaling.scale)

    def scores(self, likelihood: Any, params: FloatArray) -> FloatArray:
        """The derivatives of `loglikeobs` in the regular parameters."""
        jacobian = self.scaling.jacobian(self.specification, params)
        return likelihood.scores(self.standardise(params)) @ jacobian

    def hessian(self, likelihood: Any, params: FloatArray) -> FloatArray:
        """The second derivatives of `loglike` in the regular parameters; none may be held."""
        specification, standard = self.specification, self.standardise(params)
        jacobian = self.scaling.jacobian(specification, params)
        hessian = jacobian.T @ likelihood.hessian(standard) @ jacobian
        if isinstance(specification, ThresholdSpecification) and specification.gamma is None:
            # The standard sigma is proportional to sigma scale^gamma, which bends in gamma.
            sigmas, at = np.unique(specification.sigma_positions), specification.gamma_positions[0]
            pull = (likelihood.scores(standard).sum(axis=0) * standard[: at + 1])[sigmas]
            log = math.log(self.scaling.scale)
            bend = np.zeros_like(hessian)
            bend[sigmas, at] = bend[at, sigmas] = pull * log / params[sigmas]
            bend[at, at] = pull.sum() * log**2
            hessian += bend
        return hessian
