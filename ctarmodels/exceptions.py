"""The package's warnings and errors."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from statsmodels.tools import sm_exceptions

__all__ = [
    "AliasWarning",
    "ApproximationWarning",
    "CTARModelsWarning",
    "CoarseDataWarning",
    "ConvergenceWarning",
    "DataWarning",
    "EmbeddingWarning",
    "EstimationError",
    "FewClustersWarning",
    "HoleWarning",
    "NearTieWarning",
    "NonStationaryWarning",
    "RankWarning",
    "RelationWarning",
    "RepeatedValuesWarning",
    "ReplicateWarning",
    "RoundedZerosWarning",
    "RoundingWarning",
    "ShockWarning",
    "SingularInformationWarning",
    "ThresholdWarning",
    "UnscoredStepsWarning",
    "WanderingRegressorWarning",
    "WhiteNoiseWarning",
]


class EstimationError(ValueError):
    """The method has no estimate for these data."""


class CTARModelsWarning(UserWarning):
    """Base class of the package's warnings."""


class DataWarning(CTARModelsWarning):
    """The input was used, but may not be what was meant."""


class HoleWarning(DataWarning):
    """One gap fills over a third of the span."""


class NearTieWarning(CTARModelsWarning):
    """Two observations are far closer in time than their difference allows."""


class ConvergenceWarning(CTARModelsWarning, sm_exceptions.ConvergenceWarning):
    """The search stopped short of an optimum, or on a bound."""


class ThresholdWarning(CTARModelsWarning):
    """A threshold lies at the edge of its search, or the data barely locate it."""


class ShockWarning(CTARModelsWarning):
    """Fat tails or clustered volatility, which the model leaves out, may pass for a threshold."""


class CoarseDataWarning(CTARModelsWarning):
    """The observations are too far apart for the method."""


class NonStationaryWarning(CTARModelsWarning):
    """The fitted process is not stationary, or cannot be told from one that is not."""


class WhiteNoiseWarning(CTARModelsWarning):
    """A fitted rate is too high for the spacing of the data to determine it."""


class SingularInformationWarning(CTARModelsWarning):
    """Some standard errors do not exist."""


class FewClustersWarning(CTARModelsWarning):
    """The groups are too few, or too unequal in size, for reliable clustered standard errors."""


class RankWarning(CTARModelsWarning, sm_exceptions.ValueWarning):
    """Some restrictions of a hypothesis cannot be tested."""


class WanderingRegressorWarning(CTARModelsWarning):
    """A regressor may have a unit root, so its coefficient need not be the long-run one."""


class AliasWarning(CTARModelsWarning):
    """On regular times, a system with a faster cycle fits as well as the estimated one."""


class EmbeddingWarning(CTARModelsWarning):
    """The discrete fit to several series has no continuous counterpart."""


class RelationWarning(CTARModelsWarning):
    """The data barely determine a cointegrating relation."""


class RepeatedValuesWarning(CTARModelsWarning):
    """The series mostly repeats its last value, which no diffusion does."""


class RoundingWarning(CTARModelsWarning):
    """The values are rounded so coarsely that the estimates may be biased."""


class UnscoredStepsWarning(CTARModelsWarning):
    """Base class of `RoundedZerosWarning`, so that filters under this name still catch it."""


class RoundedZerosWarning(UnscoredStepsWarning):
    """With ``gamma > 0``, exact zeros were taken for small values that were rounded."""


class ApproximationWarning(CTARModelsWarning):
    """A result is less accurate than its method usually is."""


class ReplicateWarning(CTARModelsWarning):
    """Some replicates of a simulation, or candidates of a comparison, failed."""


class Note(NamedTuple):
    """A line for the summary; ``category`` names the warning class that goes with it, if any."""

    message: str
    category: str | None = None

    @classmethod
    def warning(cls, category: type[CTARModelsWarning], message: str) -> Note:
        """A note that also warns."""
        return cls(message, category.__name__)


def warn(notes: Iterable[Note]) -> None:
    """Issue the warnings among ``notes``, attributed to the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.category is not None:
            warnings.warn(note.message, globals()[note.category], stacklevel=level)
