"""The objects that a fit and its methods return. They are not meant to be built directly."""

from ctarmodels.inference.bootstrap import Bootstrap
from ctarmodels.inference.hypothesis import HypothesisTest
from ctarmodels.results.prediction import Prediction
from ctarmodels.results.results import Results
from ctarmodels.results.tables import Summary

__all__ = ["Bootstrap", "HypothesisTest", "Prediction", "Results", "Summary"]
