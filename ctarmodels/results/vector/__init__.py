"""What a fit to several series and its methods return. They are not meant to be built directly."""

from ctarmodels.results.vector.prediction import VectorPrediction
from ctarmodels.results.vector.results import VectorResults

__all__ = ["VectorPrediction", "VectorResults"]
