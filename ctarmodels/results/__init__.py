"""The objects that a fit and its methods return. They are not meant to be built directly."""

from ctarmodels.inference.bootstrap import Bootstrap
from ctarmodels.inference.hypotheses.outcome import HypothesisTest
from ctarmodels.processes.first_passage import FirstPassage
from ctarmodels.results.panel import PanelResults
from ctarmodels.results.prediction import Prediction
from ctarmodels.results.results import Results
from ctarmodels.results.summary.tables import Comparison, Summary

__all__ = [
    "Bootstrap",
    "Comparison",
    "FirstPassage",
    "HypothesisTest",
    "PanelResults",
    "Prediction",
    "Results",
    "Summary",
]
